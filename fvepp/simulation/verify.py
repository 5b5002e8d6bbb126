"""Checks a threshold by simulating just below and just above it.

The linear behaviour of a mode depends only on its μ, so each run uses an interval with that mode.
"""

from contextlib import closing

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
from fvepp.simulation.comparison import NO_THRESHOLD, Trial, Verification, compare, offset_for
from fvepp.simulation.plan import make_plan
from fvepp.simulation.problem import build_problem
from fvepp.system.compat import MPI


def verify(setting: Setting, critical: Bifurcation | None) -> Verification:
    """`critical` is the threshold that the analysis of `setting` found, if it found one."""
    if critical is None or critical.speed is None or critical.form is None:
        raise InputError(NO_THRESHOLD)
    if critical.mode is None:
        raise InputError("--verify cannot simulate a threshold that belongs to ever finer modes")
    if critical.mu and "x" in setting.case.values:
        raise InputError("--verify needs the name x for the coordinate; rename that parameter")
    name, value, mu, omega = critical.parameter, critical.value, critical.mu, critical.omega
    branch, trials = setting.branch(name), []
    offset = offset_for(critical, branch.at(value).rate, branch.states(np.asarray(value)))
    for trial in (value - offset, value + offset):
        stretched = float(mu * branch.shrink(np.asarray(trial)) / branch.shrink(np.asarray(value)))
        trials.append(_Trial(setting, name, trial, stretched, omega, critical.wavevector))
    supercritical = critical.form.direction is Direction.SUPERCRITICAL
    unlike = supercritical and mu and not _like_a_cosine(setting, critical.mode)
    return compare(
        critical,
        trials,
        offset,
        "this mode's shape is not that of an interval's" if unlike else None,
    )


def _like_a_cosine(setting: Setting, mode: int) -> bool:
    square = setting.modes.square(mode)
    return (
        setting.modes.no_flux
        and abs(square.skew) < 1e-6
        and abs(square.weights.sum() - 0.75) < 1e-4
    )


class _Trial(Trial):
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
        self.name, self.level = (
            setting.case.model.names[self.species],
            abs(self._state[self.species]) or 1,
        )
        self.beat = 2 * np.pi / (omega or system.rate) / 8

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

    def signal(self, size: float, samples: Array, tolerance: float) -> Array:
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
