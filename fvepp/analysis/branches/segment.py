"""The stretch of a branch between two of its solutions."""

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from fvepp.analysis.branches.curve import Family
from fvepp.results.solution import Solution
from fvepp.runtime.errors import RunError
from fvepp.runtime.types import Array


class Segment:
    """A place on it runs from 0 at `first` to 1 at `last`. Its methods raise RunError."""

    def __init__(self, family: Family, first: Solution, last: Solution) -> None:
        self._ends, self._curve = {0.0: first, 1.0: last}, family.curve(last, first)
        self._points = {place: self._curve.vector(own) for place, own in self._ends.items()}
        self._chord = self._points[1.0] - self._points[0.0]

    def _point(self, place: float) -> Array:
        if place not in self._points:
            below = max(own for own in self._points if own < place)
            above = min(own for own in self._points if own > place)
            share = (place - below) / (above - below)
            guess = (1 - share) * self._points[below] + share * self._points[above]
            found = self._curve.solved(guess, self._chord * self._curve.weights**2)
            if found is None or self._is_far(found - guess, 0.5):
                raise RunError("a point between two others did not converge")
            self._points[place] = found
        return self._points[place]

    def _is_far(self, change: Array, share: float) -> bool:
        return self._curve.length(change) > share * self._curve.length(self._chord) + 2e-3

    def at(self, place: float) -> Solution:
        return self._ends.get(place) or self._curve.solution(self._point(place))

    def value(self, place: float) -> float:
        """The parameter's."""
        return float(self._point(place)[-1])

    def extreme(self, sign: float) -> float:
        """The place at which the parameter, times `sign`, is largest."""
        found = minimize_scalar(
            lambda place: -sign * self.value(place), bounds=(0, 1), options={"xatol": 0.02}
        )
        return float(found.x)

    def reaching(self, value: float, low: float = 0.0, high: float = 1.0) -> tuple[float, Solution]:
        """The solution at exactly that value, which lies between those of two places."""
        for precision in (0.05, 1e-3, 1e-6):
            place = brentq(lambda own: self.value(own) - value, low, high, xtol=precision)
            guess = np.append(self._point(place)[:-1], value)
            found = self._curve.solved(guess)
            if found is not None and not self._is_far(found - guess, 2 * precision):
                return place, self._curve.solution(found)
        raise RunError("it did not converge")
