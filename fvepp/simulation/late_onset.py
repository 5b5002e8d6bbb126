"""Warns of an oscillation that grew out of a stretch in which the steps were too long for it.

Those steps left errors in place of the true disturbance, which decides when the oscillation shows.
This needs only the run's own record, so it serves every kind of state and term.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from fvepp.analysis.series.emergence import emergences
from fvepp.case.case import Case
from fvepp.runtime.types import Array

_STRETCHES = 256
_VISIBLE = 100  # tolerances; steps at the edge of their stability leave ripples below this
_FAINT = 1e-3  # of a species' peak; a mean that is smaller may be all rounding
_NOT_FOLLOWED = 1.0  # step × frequency


@dataclass
class LongestSteps:
    """The longest step that ended in each stretch of the run."""

    width: float
    lengths: list[float] = field(default_factory=list)

    @staticmethod
    def until(end: float) -> "LongestSteps":
        return LongestSteps(end / _STRETCHES)

    def add(self, start: float, end: float) -> None:
        while (stretch := int(end / self.width)) >= 2 * _STRETCHES:  # a resumed run goes further
            self.lengths = [max(self.lengths[n : n + 2]) for n in range(0, len(self.lengths), 2)]
            self.width *= 2
        self.lengths += [0.0] * (stretch + 1 - len(self.lengths))
        self.lengths[stretch] = max(self.lengths[stretch], end - start)

    def between(self, start: float, end: float) -> float:
        first, last = int(start / self.width), int(end / self.width)
        return max(self.lengths[first : last + 1], default=0.0)


def unreliable_onset(onset: str, max_step: float) -> str:
    return (
        f"warning: {onset} that the long steps did not follow. They may show at a wrong time, with "
        f"the wrong sign, or not at all. To follow them, set time.max_step = "
        f"{max_step:.1g}"
    )


def unwatched(case: Case, steps: LongestSteps) -> list[str]:
    """A note if the steps were long, and the run could not be linearized for what they may hide."""
    equation, longest = case.model.equation, max(steps.lengths, default=0.0)
    others = [item.filter for item in equation.past if item.filter.lags and not item.is_plain]
    lags = [
        case.model.constant(lag, case.values) if case.model.is_constant(lag) else case.longest_lag
        for one in (equation.filters if equation.has_memory else others)
        for lag in one.lags[-1:]
    ]
    if not (lags and case.time and not case.time.max_step and longest > min(lags) / 2):
        return []
    return [
        f"the solution is still changing, and steps were up to {longest:.2g} long. With memory, "
        "or a distributed or varying lag, fvepp cannot tell whether those hid an oscillation "
        "that is starting. If a parameter drifts, compare with a run with a short time.max_step"
    ]


def late_onset(
    t: Array,
    columns: list[Array],
    sizes: Array,
    steps: LongestSteps,
    jumps: Array,
    tolerance: float,
) -> list[str]:
    """A warning, or none. `sizes` are the species' peaks. At the `jumps`, a formula may start an
    oscillation by itself."""
    for values, size in zip(columns, sizes, strict=True):
        visible = min(_VISIBLE * tolerance, 0.02) * max(
            float(np.median(abs(values))), _FAINT * size
        )
        for quiet_since, shows_at, period in emergences(t, values, visible):
            kicked = ((shows_at - 2 * period < jumps) & (jumps < shows_at)).any()
            frequency = 2 * math.pi / period
            if not kicked and steps.between(quiet_since, shows_at) * frequency > _NOT_FOLLOWED:
                onset = f"near t = {shows_at:.3g} an oscillation grew out of disturbances"
                return [unreliable_onset(onset, 0.1 / frequency)]
    return []
