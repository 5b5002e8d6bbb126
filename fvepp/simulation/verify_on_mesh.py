"""Checks a threshold of a state that varies in space, by simulating just below and just above it.

The runs are on the mesh that was searched, and so lie beside that mesh's own threshold.
"""

from contextlib import closing
from dataclasses import replace

import numpy as np

from fvepp.analysis.spatial.convergence import Findings
from fvepp.analysis.spatial.events import Event, Tracker
from fvepp.analysis.spatial.pencil import Pencil
from fvepp.analysis.spatial.report import critical_number
from fvepp.analysis.stability import Bifurcation
from fvepp.runtime.errors import InputError
from fvepp.runtime.types import Array
from fvepp.simulation.comparison import NO_THRESHOLD, Trial, Verification, compare, offset_for
from fvepp.simulation.disturbed import sampled_run


def verify_on_mesh(found: Findings, critical: Bifurcation | None) -> Verification:
    number = critical_number(found) if found.scan else None
    if critical is None or critical.speed is None or critical.form is None or number is None:
        raise InputError(NO_THRESHOLD)
    event = found.events[number].on(found.searched)
    point = event.point
    offset = offset_for(critical, Pencil(point).rate, point.sizes)
    offset = max(offset, 0.02 * abs(event.value) * found.ladder.rough)
    with closing(Tracker(found.ladder, found.searched, found.events[number].unit)) as tracker:
        trials = [
            _Trial(found, tracker.moved(event, event.value + side * offset)) for side in (-1, 1)
        ]
    verification = compare(critical, trials, offset)
    vertices = point.space.grid.listed
    note = f"the runs have {vertices:,} vertices, on which the threshold is {event.value:.7g}"
    return replace(verification, notes=[*verification.notes, note])


class _Trial(Trial):
    """Started along the mode of an `event` beside the threshold, and observed where it peaks."""

    def __init__(self, found: Findings, event: Event) -> None:
        space, pencil = event.point.space, Pencil(event.point)
        self.value, self.root, self._space = event.value, event.root, space
        self._state, mode = space.whole(event.point.u), space.whole(event.vector + 0j)
        peak = int(abs(mode / event.point.scales).argmax())
        self._vertex, self.species = divmod(peak, mode.shape[1])
        self._mode = mode / mode[self._vertex, self.species]
        self.level = float(event.point.scales[self.species])
        self.beat = 2 * np.pi / (event.root.imag or pencil.rate) / 8
        self._longest_lag = 2 * pencil.longest_lag + 1 / pencil.rate
        self._case = found.ladder.case_at(event.value)
        self.name = self._case.model.names[self.species]

    def signal(self, size: float, samples: Array, tolerance: float) -> Array:
        given = (
            self._state,
            size * self._mode,
            self.root.imag,
            samples,
            tolerance,
            self._longest_lag,
        )
        fields = sampled_run(self._case, self._space, *given)
        return np.array([(own - self._state)[self._vertex, self.species] for own in fields])
