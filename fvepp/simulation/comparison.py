"""Sets what runs beside a threshold do against what the analysis predicts."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fvepp.analysis.normal_forms.centre_manifold import Direction
from fvepp.analysis.stability import Bifurcation
from fvepp.runtime.types import Array

AGREEMENT = 0.05
NO_THRESHOLD = "--verify needs a Hopf, Turing or steady threshold in the range, and there is none"


@dataclass(frozen=True)
class Comparison:
    """Of one `quantity`, at the parameter's `value`. The `error` is relative."""

    value: float
    quantity: str
    predicted: float
    observed: float
    error: float


@dataclass(frozen=True)
class Verification:
    rows: list[Comparison]
    agrees: bool
    notes: list[str]


class Trial:
    """The case at one `value` of the parameter, started along the critical mode, whose `root` that
    is. It is observed in one `species`, of that `name` and typical `level`, once in each `beat`."""

    value: float
    root: complex
    species: int
    name: str
    level: float
    beat: float

    def signal(self, size: float, samples: Array, tolerance: float) -> Array:
        """The deviation at the times `samples`, from a disturbance of that `size`."""
        raise NotImplementedError

    def growth(self) -> complex:
        """The root that a small perturbation follows, by Prony's method."""
        samples = self.beat * np.arange(80, 241)
        size = 1e-5 * self.level
        signal = self.signal(size, samples, tolerance=1e-7)
        if not self.root.imag:
            return complex(np.polyfit(samples, np.log(abs(signal)), 1)[0])
        a, b = np.linalg.lstsq(np.column_stack([signal[1:-1], signal[:-2]]), signal[2:])[0]
        factor = np.roots([1, -a, -b])[0]
        return complex(np.log(abs(factor)), abs(np.angle(factor))) / self.beat

    def saturation(self, size: float) -> tuple[float, float]:
        """The half-range and period that a perturbation of that size grows to."""
        end = 3.5 / self.root.real
        samples = np.linspace(end - 24 * self.beat, end, 601)
        signal = self.signal(size, samples, tolerance=1e-5)
        if not self.root.imag:
            return abs(signal[-1]), np.inf
        rising = np.flatnonzero((signal[:-1] < 0) & (signal[1:] >= 0))
        zeros = samples[rising] - signal[rising] * np.diff(samples)[0] / np.diff(signal)[rising]
        return float(np.ptp(signal) / 2), float(np.diff(zeros).mean())


def offset_for(critical: Bifurcation, rate: float, state: Array) -> float:
    """Close enough for the normal form to hold, and far enough for the runs to be short."""
    assert critical.speed is not None and critical.form is not None
    omega, amplitude = critical.omega, critical.form.amplitude
    offset = min(
        0.004 * (omega or rate) / abs(critical.speed.real), 0.02 * abs(critical.value) or np.inf
    )
    sizes = np.array(list(amplitude.values())) if amplitude else 0 * state
    if (present := (state != 0) & (sizes > 0)).any():
        offset = min(
            offset, ((0.15 if omega else 0.06) * abs(state[present]) / sizes[present]).min() ** 2
        )
    return float(offset)


def compare(
    critical: Bifurcation, trials: Sequence[Trial], offset: float, obstacle: str | None = None
) -> Verification:
    """The two `trials` lie that far below and above. An `obstacle` rules out the amplitude."""
    form, rows, notes = critical.form, [], []
    assert critical.speed is not None and form is not None
    if form.direction is not Direction.SUPERCRITICAL:
        obstacle = f"the bifurcation is {form.direction}, so no small stable state is predicted"
    for side, run in zip((-1, 1), trials, strict=True):
        observed = run.growth()
        pairs = [("growth rate", run.root.real, observed.real)]
        if critical.omega:
            pairs.append(("period", 2 * np.pi / run.root.imag, 2 * np.pi / observed.imag))
        if side * critical.speed.real > 0 and obstacle:
            notes.append(f"no amplitude: {obstacle}")
        elif side * critical.speed.real > 0 and form.amplitude:
            predicted = form.amplitude[run.name] * np.sqrt(offset)
            size, period = run.saturation(predicted / 2)
            pairs.append((f"amplitude of {run.name}", predicted, size))
            if cycle := form.cycle:
                pairs.append(
                    (
                        "period of the cycle",
                        cycle.period + cycle.period_slope * side * offset,
                        period,
                    )
                )
        rows += [
            Comparison(run.value, what, one, other, abs(other / one - 1))
            for what, one, other in pairs
        ]
    return Verification(rows, all(row.error <= AGREEMENT for row in rows), notes)
