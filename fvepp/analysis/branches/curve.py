"""What the four kinds of branch share: Newton's method in a plane, and what a walk asks of them."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from fvepp.analysis.branches.records import Spectrum, Stop
from fvepp.results.solution import Solution
from fvepp.runtime.errors import FveppError
from fvepp.runtime.types import Array

type Solve = Callable[[Array], Array]

FAILURES = FveppError, RuntimeError, np.linalg.LinAlgError  # SuperLU and ARPACK raise the second
_MOST_ITERATIONS = 14
_QUICK = 0.2  # a change beside the one before, below which the Jacobian is kept
_BEND, _KINK = 0.35, 2e-3  # a point may miss its guess by that part of the step, and this much
_FLOOR = 0.3  # of a species' size at the start, below which its steps are no longer relative


@dataclass(frozen=True)
class Axis:
    """The parameter and its range, with a typical size for each species, and which of those are
    `populations`, that cannot be negative."""

    name: str
    low: float
    high: float
    scales: Array
    populations: Array

    def unit(self, value: float) -> float:
        """The change of the parameter that counts as large there."""
        width = self.high - self.low
        return min(width, 4 * abs(value)) if self.low * self.high > 0 else width

    def scales_for(self, solutions: Sequence[Solution]) -> Array:
        return np.asarray(np.max([_FLOOR * self.scales, *(own.sizes for own in solutions)], axis=0))


def magnification(solution: Solution, scales: Array) -> float:
    """Of the densities in a step's length, so that it is short beside a small cycle or pattern."""
    spread = (np.ptp(solution.u, axis=(0, 1)) / scales).max()
    return float(np.clip(0.6 / (spread + 1e-300), 1, solution.zoom))


class Curve:
    """For the arclength driver. A point has entries of order 1, and then the parameter's value.
    A `loose` curve takes a point that lies far from its guess, as the first of a branch may."""

    weights: Array
    longest = 0.05  # step
    tolerance = 1e-9
    loose = False

    def __init__(self, axis: Axis) -> None:
        self.axis = axis

    def vector(self, solution: Solution) -> Array:
        raise NotImplementedError

    def solution(self, point: Array) -> Solution:
        raise NotImplementedError

    def residual(self, point: Array) -> Array:
        raise NotImplementedError

    def solver(self, point: Array, residual: Array, normal: Array, stack: ExitStack) -> Solve:
        """Gives the change, within the plane of that `normal`, that would cause a residual."""
        raise NotImplementedError

    def length(self, change: Array) -> float:
        return float(np.linalg.norm(change * self.weights))

    def by_parameter(self, point: Array, residual: Array) -> Array:
        """The residual's derivative, from within the range."""
        inward = np.copysign(1e-7, self.axis.low + self.axis.high - 2 * point[-1])
        moved = np.append(point[:-1], point[-1] + inward / self.weights[-1])
        return np.asarray((self.residual(moved) - residual) / (moved[-1] - point[-1]))

    def solved(self, guess: Array, normal: Array | None = None) -> Array | None:
        """The point in the plane through `guess`; without a `normal`, at its parameter."""
        plane = np.append(0 * guess[:-1], self.weights[-1]) if normal is None else normal
        plane = plane / np.linalg.norm(plane / self.weights)
        point, solve, last = guess.copy(), None, np.inf
        with ExitStack() as stack, np.errstate(all="ignore"):
            for count in range(_MOST_ITERATIONS):
                try:
                    if not np.isfinite(residual := self.residual(point)).all():
                        return None
                    if not residual.any():
                        return point
                    fresh, solve = (
                        solve is None,
                        solve or self.solver(point, residual, plane, stack),
                    )
                    change = solve(residual)
                except FAILURES:
                    return None
                change[-1] *= normal is not None
                size = float(np.append(abs(change[:-1]), abs(change[-1]) * self.weights[-1]).max())
                if not size < 10 or (
                    fresh and count > 2 and size > max(last, 100 * self.tolerance)
                ):
                    return None
                if fresh or size < last:
                    point -= change
                # What is left after a quick step is far less than that step.
                left = size * min(1, 3 * size / last) if count else size
                if left < self.tolerance or (
                    fresh and last / 2 < size < max(1e-6, 10 * self.tolerance)
                ):
                    return point
                if size > _QUICK * last:
                    solve = None
                    stack.close()
                last = size
        return None

    def correct(self, here: Array, guess: Array, normal: Array) -> Array | None:
        low, high = self.axis.low, self.axis.high
        found = self.solved(guess, normal) if low <= guess[-1] <= high else guess
        allowed = 0.5 if self.loose else _BEND * self.length(guess - here) + _KINK
        if found is None or self.length(found - guess) > allowed:
            return None
        if low <= found[-1] <= high:
            return found
        end = np.clip(found[-1], low, high)
        guess = here + (found - here) * (end - here[-1]) / (found[-1] - here[-1])
        found = self.solved(np.append(guess[:-1], end))
        return found if found is not None and self.length(found - guess) <= allowed else None

    def next_step(self, point: Array, tangent: Array, step: float) -> float:
        return step


class Family(Protocol):
    """Steady states or cycles, either uniform or on the mesh. Two solutions that differ by less
    than `precision` may be one."""

    precision: float

    def curve(self, *near: Solution) -> Curve:
        """Suited to the first solution, and able to hold the others."""

    def examine(self, solution: Solution, modes: Sequence[float] | None = None) -> Spectrum:
        """In those modes only, if any are given."""

    def finer(self, solution: Solution, spectrum: Spectrum | None) -> Solution | None:
        """A guess to solve from again, if that one is not accurate enough."""

    def obstacle(self, solution: Solution) -> Stop | None:
        """Why its branch must end before this solution."""

    def disturbance(self, solution: Solution, mu: float, omega: float) -> Array:
        """The mode with the exponent i `omega`, laid out as the densities are."""
