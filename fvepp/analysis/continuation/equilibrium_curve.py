"""Uniform equilibria along a parameter, as a curve for the arclength driver."""

from collections.abc import Iterator

import numpy as np

from fvepp.analysis.continuation.arclength import follow
from fvepp.analysis.uniform.kinetics import Kinetics
from fvepp.runtime.types import Array

_FIRST, _SHORTEST = 1e-6, 1e-12  # steps, as parts of the parameter's size
_LEAST_POINTS = 40


class EquilibriumCurve:
    """A point is the densities and then the parameter's value. It runs from `start` to `target`.

    Only the parameter has weight, since thresholds need one state for each value. The conserved
    `totals` stay as they are, and `bounded_below` says which species cannot be negative.
    """

    def __init__(
        self,
        kinetics: Kinetics,
        parameter: str,
        totals: Array,
        bounded_below: list[bool],
        start: Array,
        target: float,
    ) -> None:
        self._kinetics, self._parameter, self._totals = kinetics, parameter, totals
        self._bounded_below, self._start, self._target = np.array(bounded_below), start, target
        self._span, self._has_tangent = abs(target - start[-1]), False
        self.weights = np.eye(len(start))[-1]
        # What changes of the parameter and of the densities are judged against.
        self.size = float(max(abs(start[-1]), 1e-3 * self._span))
        self.extent = abs(start[:-1]) + 1e-6 * abs(start[:-1]).max()

    def points(self) -> Iterator[tuple[Array, Array]]:
        """As `arclength.follow`. The caller stops at the target."""
        direction = self.weights * (self._target - self._start[-1])
        return follow(self, self._start, direction, _FIRST * self.size, _SHORTEST * self.size, 3)

    def _constants(self, value: float) -> Array:
        return self._kinetics.model.along(self._parameter, np.asarray(value))

    def correct(self, here: Array, guess: Array, normal: Array) -> Array | None:
        state, there = here[:-1], guess[-1]
        if (there - self._target) * normal[-1] >= 0:
            guess = here + (guess - here) * (self._target - here[-1]) / (there - here[-1])
            there = self._target
        guess = guess[:-1]
        solved = self._kinetics.newton(guess, self._constants(there), self._totals)
        # Staying close to the prediction keeps to this branch where another crosses it.
        allowed = 0.3 * abs(guess - state) + 1e-4 * (abs(state) + 1e-2 * self.extent) + 1e-300
        close = (abs(solved - guess) <= (allowed if self._has_tangent else np.inf)).all()
        smooth = close and there != here[-1] and self._is_smooth(here[-1], state, there, solved)
        return np.append(solved, there) if smooth else None

    def next_step(self, point: Array, tangent: Array, step: float) -> float:
        self._has_tangent = True
        least = 1e-4 * min(self._span, self.size)
        longest = min(self._span / _LEAST_POINTS, 0.1 * max(abs(point[-1]), least))
        growth = 2.5 if step > 1e-3 * self.size else 8
        # Close in on a vanishing population by halves: the kinetics may be singular there.
        return float(min(growth * step, longest, self.room(point, tangent) / 2))

    def room(self, point: Array, tangent: Array) -> float:
        """How far along the tangent a population reaches zero."""
        state, slope = point[:-1], tangent[:-1]
        falling = self._bounded_below & (slope < 0) & (state > 1e-13 * self.extent)
        return float((state[falling] / -slope[falling]).min(initial=np.inf))

    def _is_smooth(self, here: float, state: Array, there: float, solved: Array) -> bool:
        """Whether the tangent at the new point agrees with the step. Past the tip of a pitchfork
        the prediction lands right on the middle branch, and only this tells."""
        kinetics, nudge = self._kinetics, 1e-7 * max(abs(there), abs(there - here))
        ahead, behind = (
            kinetics.raw_rates(*solved, *self._constants(there + s)) for s in (nudge, -nudge)
        )
        drift = (ahead - behind) / (2 * nudge)
        tangent = kinetics.correction(solved, self._constants(there), drift, self._totals)
        scale, moved = self.extent + abs(solved) + 1e-300, solved - state
        missed = abs(moved - tangent * (there - here)) / scale
        return not missed.max() > 0.4 * (abs(moved) / scale).max() + 1e-7
