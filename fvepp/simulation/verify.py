"""Checks a threshold by simulating just below and just above it.

The linear behaviour of a mode depends only on its μ, so each run uses an interval with that mode.
"""

from contextlib import closing
from dataclasses import dataclass

import numpy as np

from fvepp.analysis.linear.linearization import null_vectors
from fvepp.analysis.linear.roots import roots
from fvepp.analysis.normal_forms.centre_manifold import Direction
from fvepp.analysis.setting import Setting
from fvepp.analysis.stability import Bifurcation
from fvepp.case.case import Case
from fvepp.model.filters import Nearby
from fvepp.runtime.errors import InputError
from fvepp.runtime.types import Array
from fvepp.simulation.plan import make_plan
from fvepp.simulation.problem import build_problem
from fvepp.system.compat import MPI

AGREEMENT = 0.05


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


def verify(setting: Setting, critical: Bifurcation | None) -> Verification:
    """`critical` is the threshold that the analysis of `setting` found, if it found one."""
    if critical is None or critical.speed is None or (form := critical.form) is None:
        raise InputError(
            "--verify needs a Hopf, Turing or steady threshold in the range, and there is none"
        )
    if critical.mode is None:
        raise InputError("--verify cannot simulate a threshold that belongs to ever finer modes")
    if critical.mu and "x" in setting.case.values:
        raise InputError("--verify needs the name x for the coordinate; rename that parameter")
    name, value, mu, omega = critical.parameter, critical.value, critical.mu, critical.omega
    branch, slope = setting.branch(name), critical.speed.real
    # Close enough for the normal form to hold, and far enough for the runs to be short.
    offset = min(0.004 * (omega or branch.at(value).rate) / abs(slope), 0.02 * abs(value) or np.inf)
    state, amplitude = branch.states(np.asarray(value)), form.amplitude
    sizes = np.array(list(amplitude.values())) if amplitude else 0 * state
    if (present := (state != 0) & (sizes > 0)).any():
        offset = min(
            offset, ((0.15 if omega else 0.06) * abs(state[present]) / sizes[present]).min() ** 2
        )
    rows, notes = [], []
    for side in (-1, 1):
        trial = value + side * offset
        stretched = float(mu * branch.shrink(np.asarray(trial)) / branch.shrink(np.asarray(value)))
        run = _Trial(setting, name, trial, stretched, omega, critical.wavevector)
        observed = run.growth()
        rows.append(_row(run, "growth rate", run.root.real, observed.real))
        if omega:
            rows.append(_row(run, "period", 2 * np.pi / run.root.imag, 2 * np.pi / observed.imag))
        if side * slope < 0:
            continue
        if form.direction is not Direction.SUPERCRITICAL:
            notes.append(
                f"no amplitude: the bifurcation is {form.direction}, so no small stable"
                " state is predicted"
            )
        elif mu and not _like_a_cosine(setting, critical.mode):
            notes.append("no amplitude: this mode's shape is not that of an interval's")
        else:
            predicted = sizes[run.species] * np.sqrt(offset)
            size, period = run.saturation(predicted / 2)
            rows.append(
                _row(run, f"amplitude of {setting.case.model.names[run.species]}", predicted, size)
            )
            if form.cycle:
                rows.append(
                    _row(
                        run,
                        "period of the cycle",
                        form.cycle.period + form.cycle.period_slope * side * offset,
                        period,
                    )
                )
    return Verification(rows, all(row.error <= AGREEMENT for row in rows), notes)


def _like_a_cosine(setting: Setting, mode: int) -> bool:
    square = setting.modes.square(mode)
    return (
        setting.modes.no_flux
        and abs(square.skew) < 1e-6
        and abs(square.weights.sum() - 0.75) < 1e-4
    )


def _row(run: "_Trial", quantity: str, predicted: float, observed: float) -> Comparison:
    return Comparison(run.value, quantity, predicted, observed, abs(observed / predicted - 1))


class _Trial:
    """The case at one value of the parameter, started along the critical mode."""

    def __init__(
        self,
        setting: Setting,
        name: str,
        value: float,
        mu: float,
        omega: float,
        direction: Array | None,
    ) -> None:
        branch, self.value, self._mu = setting.branch(name), value, mu
        self._case, self._state = (
            setting.case.with_parameters({name: value}),
            branch.states(np.asarray(value)),
        )
        self._direction = (
            None if direction is None or not mu else direction / np.linalg.norm(direction)
        )
        system, own = (
            setting.kinetics.linearize(self._state, branch.constants(np.asarray(value))),
            mu,
        )
        if self._direction is not None:
            own = float(setting.kinetics.compass.names(self._direction[None] * np.sqrt(mu))[0])
            system = system.for_mode(own)
        found = roots(system, own)
        self.root = complex(found[np.argmin(abs(found - 1j * omega))])
        # A row for the cosine and, if a current carries the mode, one for the sine.
        vector = null_vectors(system.characteristic(self.root, own))[1].reshape(
            -1, len(self._state)
        )
        self.species = int(np.argmax(abs(vector[0]) > 1e-3))
        self._vector = vector / vector[0, self.species]
        self._longest_lag = 2 * float(system.lags.max(initial=0)) + 1 / system.rate
        self._beat = 2 * np.pi / (omega or system.rate) / 8

    def _turned(self, keys: dict[str, object]) -> dict[str, object]:
        """A species' keys, with its tensor and its current as the mode feels them along x."""
        unit = np.ones(3) if self._direction is None else self._direction

        def along(entry: object) -> object:
            if isinstance(entry, dict):
                return {key: along(value) for key, value in entry.items()}
            if not isinstance(entry, list):
                return entry
            return " + ".join(
                f"{float(n)!r}*({along(e)})" for n, e in zip(unit, entry, strict=False)
            )

        speeds = keys.get("advection", 0.0)
        speed = (
            along(speeds if isinstance(speeds, list) else [speeds])
            if len(self._vector) > 1
            else 0.0
        )
        return keys | {
            "diffusion": along(keys.get("diffusion", 0.0)),
            "advection": [speed, *[0.0] * self._across],
        }

    @property
    def _across(self) -> int:
        """The further dimensions that its spatial kernels need."""
        filters = self._case.model.equation.filters
        return max((one.dimension - 1 for one in filters if isinstance(one, Nearby)), default=0)

    def _habitat(self, k: float) -> dict[str, object]:
        """Half a wave between mirrors, or a whole one that travels. A spatial kernel needs its own
        number of dimensions, in which the habitat is then a thin ring."""
        kernels = {
            name: keys | {"walls": "reflect"} if "space" in keys else keys
            for name, keys in self._case.document.get("kernels", {}).items()
        }
        if not k:
            return {"kernels": kernels}
        more, travels = self._across, len(self._vector) > 1
        h = np.pi / k / (200, 100, 40)[more]
        domain = {
            "shape": ("interval", "rectangle", "box")[more],
            "size": [np.pi / k * (1 + travels), *[3 * h] * more],
            "periodic": ["x", "y", "z"][1 - travels : 1 + more],
            "h": h,
        }
        return {"kernels": kernels, "domain": domain}

    def _signal(self, size: float, samples: Array, tolerance: float) -> Array:
        """The critical mode's coefficient at the times `samples`."""
        document, k = self._case.document, float(np.sqrt(self._mu))
        species = {}
        for (name, content), rest, parts in zip(
            document["species"].items(), self._state, self._vector.T, strict=True
        ):
            waves = (
                f"{float(size * abs(part))!r}*cos({self.root.imag!r}*t + {float(np.angle(part))!r})"
                f"*{profile}({k!r}*x)"
                for part, profile in zip(parts, ("cos", "sin"), strict=False)
            )
            kept = {key: content[key] for key in content.keys() - {"boundary", "positive"}}
            species[name] = self._turned(kept) | {
                "initial": " + ".join([repr(float(rest)), *waves])
            }
        time = {"end": float(samples[-1]), "tolerance": tolerance, "longest_lag": self._longest_lag}
        changed = {
            "parameters": document["parameters"],
            "species": species,
            "time": time,
            **self._habitat(k),
        }
        case = Case(changed, self._case.source, self._case.folder).to_run()
        plan, mesh = make_plan(case, with_prediction=False)
        with closing(build_problem(case, plan, mesh, MPI.COMM_SELF)) as problem:
            stepper, grid, signal = problem.stepper, problem.grid, []
            shape, values = np.cos(k * grid.x[:, 0]), np.empty_like(problem.stepper.now.values)
            for t in samples:
                while stepper.now.t < t * (1 - 1e-12):
                    stepper.advance()
                stepper.interpolate(t, values)
                deviation = values[:, self.species] - self._state[self.species]
                signal.append((shape * grid.volumes) @ deviation / (shape**2 @ grid.volumes))
        return np.array(signal)

    def growth(self) -> complex:
        """The root that a small perturbation follows, by Prony's method."""
        samples = self._beat * np.arange(80, 241)
        size = 1e-5 * (abs(self._state[self.species]) or 1)
        signal = self._signal(size, samples, tolerance=1e-7)
        if not self.root.imag:
            return complex(np.polyfit(samples, np.log(abs(signal)), 1)[0])
        a, b = np.linalg.lstsq(np.column_stack([signal[1:-1], signal[:-2]]), signal[2:])[0]
        factor = np.roots([1, -a, -b])[0]
        return complex(np.log(abs(factor)), abs(np.angle(factor))) / self._beat

    def saturation(self, size: float) -> tuple[float, float]:
        """The half-range and period that a perturbation of that size grows to."""
        end = 3.5 / self.root.real
        samples = np.linspace(end - 24 * self._beat, end, 601)
        signal = self._signal(size, samples, tolerance=1e-5)
        if not self.root.imag:
            return abs(signal[-1]), np.inf
        rising = np.flatnonzero((signal[:-1] < 0) & (signal[1:] >= 0))
        zeros = samples[rising] - signal[rising] * np.diff(samples)[0] / np.diff(signal)[rising]
        return float(np.ptp(signal) / 2), float(np.diff(zeros).mean())
