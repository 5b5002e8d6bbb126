"""Branches of steady states on the mesh."""

from collections.abc import Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import replace

import numpy as np

from fvepp.analysis.branches.curve import Axis, Curve, Solve, magnification
from fvepp.analysis.branches.meshed import Meshed
from fvepp.analysis.branches.records import Kind, Special, Spectrum, Stop
from fvepp.analysis.spatial.events import Event, Tracker, carried
from fvepp.analysis.spatial.pencil import Pencil, Resolvent
from fvepp.analysis.spatial.problem import Point
from fvepp.analysis.spatial.steady import relax, shift_for
from fvepp.analysis.spatial.walk import LISTED, sample
from fvepp.results.solution import Solution
from fvepp.runtime.errors import FveppError, RunError
from fvepp.runtime.types import Array

_FINEST = {1: 10_000, 2: 8000, 3: 14_000}  # vertices to which a special point is carried


class MeshStates:
    """A `Family`."""

    def __init__(self, axis: Axis, mesh: Meshed) -> None:
        self._axis, self._mesh = axis, mesh
        # Beyond one dimension, a mesh does not quite keep the habitat's symmetries.
        self.precision = 1e-4 if mesh.ladder.dimension == 1 else 3e-3

    def _point(self, solution: Solution) -> Point:
        return self._mesh.point(solution.u[0], solution.value, self._axis.scales_for([solution]))

    def curve(self, *near: Solution) -> Curve:
        return _States(self._axis, self._mesh, near)

    def examine(self, solution: Solution, modes: Sequence[float] | None = None) -> Spectrum:
        found = sample(solution.value, self._point(solution))
        roots = np.concatenate([found.roots, found.roots[found.roots.imag > 0].conj()])
        roots = roots[np.argsort(-roots.real, kind="stable")]
        rest = min(found.rest, -0.01 * found.scale)  # stands for the roots that were not found
        roots = np.append(roots, [max(rest, -found.scale)] * 2 * (found.above < LISTED))
        noise, complete = float(1e-7 * found.scale), found.above < LISTED
        return Spectrum(not found.above, {0.0: roots}, noise, complete)

    def finer(self, solution: Solution, spectrum: Spectrum | None) -> None:
        return None

    def obstacle(self, solution: Solution) -> Stop | None:
        return None

    def _event(self, solution: Solution, omega: float) -> Event:
        found = sample(solution.value, self._point(solution))
        gaps = abs(found.roots - 1j * omega) + np.where(
            (found.roots.imag > 0) != (omega > 0), 1e99, 0
        )
        if not gaps.min(initial=np.inf) < 1e99:
            raise RunError("its critical root was not found again")
        return found.root(int(gaps.argmin()))

    def disturbance(self, solution: Solution, mu: float, omega: float) -> Array:
        event = self._event(solution, omega)
        mode = self._mesh.ordered(event.vector, event.point.space)
        return np.asarray(mode / mode.flat[abs(mode).argmax()])[None]

    def relaxed(self, guess: Solution) -> Solution:
        """The steady state to which it leads without delays."""
        return self._mesh.solution(relax(self._point(guess), self._axis.populations), guess.value)

    def _as_invasion(self, event: Event) -> Event:
        """If a population vanishes there, it is followed on the branch without it."""
        point = event.point
        lost = point.present & self._axis.populations & (point.sizes < 1e-3 * self._axis.scales)
        if event.root.imag or not lost.any():
            return event
        without = replace(point, u=point.u * ~lost, present=point.present & ~lost)
        return replace(event, point=without, moving=~without.present)

    def extrapolated(self, special: Special, at: Solution, beside: Solution) -> Special:
        """With the value that ever finer meshes approach, by Richardson's rule, and its error. If
        they do not show the point, it has no error."""
        ladder, level, unit = self._mesh.ladder, self._mesh.level, self._axis.unit(at.value)
        values = [at.value]
        with suppress(FveppError):
            with closing(Tracker(ladder, level, unit)) as tracker:
                event = self._event(at, special.omega)
                if special.kind is Kind.FOLD:
                    toward = float(np.sign(at.value - beside.value))
                    event = replace(event, point=self._point(beside), toward=toward)
                    event = tracker.moved(event, beside.value)
                else:
                    event = tracker.with_speed(self._as_invasion(event))
            while len(values) < 3 and ladder.vertices(level + 1) <= _FINEST[ladder.dimension]:
                event = carried(event, ladder, level := level + 1, unit)
                values.append(event.value)
        if len(values) == 1 or abs(values[1] - values[0]) > 0.05 * max(unit, abs(at.value)):
            return replace(special, error=None)
        changes = np.diff(values)
        limits = values[1:] + changes / 3
        error = abs(changes[-1]) * (2 if ladder.has_jumps else 1 / 3)
        if len(limits) == 2 and not ladder.has_jumps:
            error = abs(limits[1] - limits[0])
        size = max(abs(limits[-1]), 1e-3 * unit)
        return replace(special, value=float(limits[-1]), error=float(error / size + 1e-6))


class _States(Curve):
    longest, tolerance = 0.1, 1e-8

    def __init__(self, axis: Axis, mesh: Meshed, near: Sequence[Solution]) -> None:
        super().__init__(axis)
        self._mesh, self._scales = mesh, axis.scales_for(near)
        own = np.repeat(np.sqrt(mesh.shares), len(self._scales))
        self._zoom, own = near[0].zoom, own * magnification(near[0], self._scales)
        self.weights = np.append(own, 1 / axis.unit(near[0].value))

    def vector(self, solution: Solution) -> Array:
        return np.append(solution.u / self._scales, solution.value)

    def solution(self, point: Array) -> Solution:
        x = point[:-1].reshape(self._mesh.free.shape)
        u = x * (abs(x).max(axis=0) > self.tolerance) * self._scales + 0.0
        return Solution(float(point[-1]), u[None], zoom=self._zoom)

    def _point(self, point: Array) -> Point:
        u = point[:-1].reshape(self._mesh.free.shape) * self._scales
        own = self._mesh.point(u, float(point[-1]), self._scales)
        return replace(own, u=own.problem.held(own.u))

    def residual(self, point: Array) -> Array:
        own = self._point(point)
        return -self._mesh.ordered(own.problem.load(own.u), own.space).ravel()

    def solved(self, guess: Array, normal: Array | None = None) -> Array | None:
        """The prescribed densities follow the parameter, and are no unknowns."""
        if (found := super().solved(guess, normal)) is None:
            return None
        return self.vector(self._mesh.solution(self._point(found), found[-1]))

    def solver(self, point: Array, residual: Array, normal: Array, stack: ExitStack) -> Solve:
        own, shape = self._point(point), self._mesh.free.shape
        pencil = Pencil(own, delayed=False)
        resolvent = stack.enter_context(closing(Resolvent(pencil, shift_for(pencil))))

        def inverse(load: Array) -> Array:
            found = resolvent(load.reshape(shape)[self._mesh.places(own.space)])
            return np.asarray(self._mesh.ordered(found, own.space) / self._scales).ravel()

        along = np.append(-inverse(self.by_parameter(point, residual)), 1.0)

        def solve(load: Array) -> Array:
            change = np.append(inverse(load), 0.0)
            return np.asarray(change - along * (normal @ change) / (normal @ along))

        return solve
