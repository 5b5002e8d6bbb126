"""Follows an equilibrium while one parameter varies."""

import bisect
import copy
from collections.abc import Mapping

import numpy as np

from fvepp.analysis.linear.finest import limit_of
from fvepp.analysis.linear.linearization import Linear
from fvepp.analysis.uniform.kinetics import Kinetics
from fvepp.runtime.errors import InputError
from fvepp.runtime.types import Array


class Branch:
    """The equilibrium through `state` at the case's own value of `parameter`.

    `stretch` is the power of the parameter that the habitat's lengths are proportional to.
    Stretching the habitat rescales its modes, which is how it is treated.
    """

    def __init__(
        self,
        kinetics: Kinetics,
        values: Mapping[str, float],
        parameter: str,
        state: Array,
        bounded_below: list[bool],
        stretch: float = 0.0,
    ) -> None:
        self.kinetics, self.parameter, self.start = kinetics, parameter, values[parameter]
        self._bounded_below, self._stretch = bounded_below, stretch
        model = kinetics.model
        self._moves = model.depends_on(model.equation.steady_sources, parameter)
        self._points, self._states = [self.start], [state]
        self._totals = kinetics.conserved(model.vector(values))  # held fixed along the branch
        self.ends: dict[float, str] = {}  # where it cannot be followed further, and why
        self._bridges: list[tuple[float, float]] = []  # over the places where another crosses it
        self._still: Array | None = None

    @property
    def sets_lag(self) -> bool:
        model = self.kinetics.model
        return model.depends_on(list(model.equation.lags), self.parameter)

    @property
    def is_delay(self) -> bool:
        """Whether the parameter changes nothing but lags."""
        model = self.kinetics.model
        return self.sets_lag and not model.sets_coefficient(self.parameter) and not self._stretch

    def constants(self, points: Array) -> Array:
        return self.kinetics.model.along(self.parameter, points)

    def shrink(self, points: Array) -> Array:
        """The habitat's eigenvalues at `points`, over those at the case's own value."""
        return (points / self.start) ** (-2 * self._stretch) if self._stretch else points * 0 + 1

    def states(self, points: Array) -> Array:
        columns = np.array(self._states).T
        guess = np.array([np.interp(points, self._points, column) for column in columns])
        if not self._moves:
            return guess
        solved = self.kinetics.newton(guess, self.constants(points), self._totals)
        singular = np.isnan(solved)  # Newton fails only there
        for low, high in self._bridges:
            singular |= (low < points) & (points < high)
        return np.where(singular, guess, solved)

    def absent(self, point: Array) -> Array:
        """Which species are zero there, and cannot be negative."""
        return np.array(self._bounded_below) & (self.states(point) == 0)

    def on_boundary(self, point: Array) -> Array:
        """The state at an end, with the populations that vanish there set to zero."""
        state = self.states(point)
        return np.where(abs(state) < 2e-3 * abs(self.states(np.asarray(self.start))), 0.0, state)

    def at(self, points: Array | float, states: Array | None = None) -> Linear:
        points = np.asarray(points, dtype=float)
        states = self.states(points) if states is None else states
        system = self.kinetics.linearize(states, self.constants(points))
        system = system.with_modes_times(self.shrink(points)) if self._stretch else system
        return system if self._still is None else limit_of(system, self._still)

    def in_finest_modes(self, still: Array) -> "Branch":
        """The same equilibria, with the systems that the `still` species obey in that limit."""
        branch = copy.copy(self)
        branch._still = still
        return branch

    def follow(self, low: float, high: float) -> tuple[float, float]:
        """Follow the equilibrium over the range; returns the part on which it exists."""
        if not self._moves:
            return low, high
        for side, target in ((-1, high), (0, low)):
            if (target - self._points[side]) * (1 if side else -1) > 0:
                self._extend(side, target)
        self._bridge_crossings()
        ends = list(self.ends)
        if any(self.ends[end] == FOLD and abs(end - self.start) <= 1e-9 * abs(end) for end in ends):
            raise InputError(
                f"at {self.parameter} = {self.start:.7g} the equilibrium lies on a fold, where two "
                f"branches meet. Give {self.parameter} a value beside it, and choose the branch "
                "with analysis.near"
            )
        reached_low = max([low, *(end for end in ends if end < self.start)])
        reached_high = min([high, *(end for end in ends if end >= self.start)])
        if reached_low >= reached_high:
            raise InputError(
                f"the selected equilibrium does not reach {self.parameter} = {low:g} to {high:g}: "
                + "; ".join(f"at {end:.7g} {why}" for end, why in self.ends.items())
            )
        return reached_low, reached_high

    def turns_negative(self, low: float, high: float) -> dict[str, float]:
        """The species that are positive at the start and not throughout, each with the nearest
        value at which it passes zero."""
        points, found = np.array(self._points), {}
        states, own = np.array(self._states).T, self._points.index(self.start)
        for number, (name, row) in enumerate(zip(self.kinetics.model.names, states, strict=True)):
            gaps = np.flatnonzero(row[:-1] * row[1:] < 0)
            gaps = gaps[(points[gaps + 1] > low) & (points[gaps] < high)]
            if len(gaps) and row[own] > 0:
                from scipy.optimize import brentq

                gap = gaps[np.argmin(abs(gaps + 0.5 - own))]
                found[name] = brentq(
                    lambda value, number=number: self.states(np.asarray(value))[number],
                    *points[gap : gap + 2],
                )
        return {name: value for name, value in found.items() if low < value < high}

    def inside(self, end: float, width: float) -> float:
        """How far to stay from an end of a range of that width, where the model may be singular."""
        if self.ends.get(end) == UNBOUNDED:
            return min(1e-6 * max(abs(end), abs(self.start)), 1e-3 * width)
        return (1e-6 if end in self.ends else 1e-8) * (abs(end) or 1e-2 * width)

    def _extend(self, side: int, target: float) -> None:
        here, state = self._points[side], self._states[side]
        span = abs(target - here)
        size = max(abs(here), 1e-3 * span)
        step, slope = np.copysign(1e-6 * size, target - here), None
        extent = abs(state) + 1e-6 * abs(state).max()
        while here != target:
            there = target if abs(step) >= abs(target - here) else here + step
            guess = state if slope is None else state + slope * (there - here)
            solved = self.kinetics.newton(guess, self.constants(np.asarray(there)), self._totals)
            # Staying close to the prediction keeps to this branch where another crosses it.
            allowed = 0.3 * abs(guess - state) + 1e-4 * (abs(state) + 1e-2 * extent) + 1e-300
            close = (abs(solved - guess) <= (np.inf if slope is None else allowed)).all()
            if not (close and self._is_smooth(here, state, there, solved, extent)):
                step /= 3
                if abs(step) < 1e-12 * size:
                    self._end(here, self._why_it_ends(here, state, extent, side, size), size)
                    return
                continue
            # A high power is huge long before its pole, which must therefore be close too.
            steep = abs(solved - state).max() * 1e-8 * size > abs(solved).max() * abs(there - here)
            if abs(solved).max() > (1e8 if steep else 1e60) * (extent.max() + 1):
                self._end(here, UNBOUNDED, size)
                return
            self._add(there, solved)
            slope, here, state = (solved - state) / (there - here), there, solved
            longest = min(span / 40, 0.1 * max(abs(here), 1e-4 * min(span, size)))
            # Close in on a vanishing population by halves: the kinetics may be singular there.
            falling = np.array(self._bounded_below) & (slope * step < 0) & (state > 1e-13 * extent)
            if falling.any():
                room = (state[falling] / abs(slope[falling])).min()
                if room < 1e-7 * size:
                    end = here + np.copysign(room, step)
                    # Juveniles vanish with their stage's duration, and that is no extinction.
                    if not (self.sets_lag and abs(end) < 1e-7 * size):
                        self._end(end, EXTINCTION, size)
                    return
                longest = min(longest, room / 2)
            growth = 2.5 if abs(step) > 1e-3 * size else 8
            step = np.copysign(min(growth * abs(step), longest), step)

    def _orientation(self, points: Array, states: Array) -> Array:
        """det J without the conserved totals. It changes sign where another branch crosses, and
        has the opposite sign on that one."""
        jacobian = np.nan_to_num(self.kinetics.jacobian(states, self.constants(points)))
        values = np.linalg.eigvals(jacobian)
        values = np.take_along_axis(values, np.argsort(abs(values)), -1)[:, len(self._totals) :]
        return values.prod(axis=-1).real

    def _bridge_crossings(self) -> None:
        """Beside a crossing branch, Newton's method keeps to this one only from a very good guess.
        So the known points close in on it, and the last gap is interpolated."""
        points, states = np.array(self._points), np.array(self._states).T
        signs = self._orientation(points, states)
        moves = (np.diff(states) != 0).any(axis=0)
        for gap in np.flatnonzero((signs[:-1] * signs[1:] < 0) & moves):
            ends, values = points[gap : gap + 2], signs[gap : gap + 2]
            if any(low <= ends.mean() <= high for low, high in self._bridges):
                continue
            narrow = 1e-5 * max(*abs(ends), 1e-2 * np.ptp(ends))
            while np.ptp(ends) > narrow and (closer := self._closer(ends, values)):
                ends, values = closer
            if np.ptp(ends) <= 100 * narrow:
                self._bridges.append((ends[0], ends[1]))

    def _closer(self, ends: Array, values: Array) -> tuple[Array, Array] | None:
        """Adds two points around the zero of the orientation, and returns them with its values."""
        zero = ends[0] + np.ptp(ends) * values[0] / (values[0] - values[1])
        for share in (0.1, 0.25, 0.4):
            inner = (zero + share * np.ptp(ends) * np.array([-1, 1])).clip(*ends)
            states = self.states(inner)
            found = self._orientation(inner, states)
            if (found * values > 0).all():
                for point, state in zip(inner, states.T, strict=True):
                    if point not in ends:
                        self._add(point, state)
                return inner, found
        return None

    def _add(self, point: float, state: Array) -> None:
        position = bisect.bisect(self._points, point)
        self._points.insert(position, point)
        self._states.insert(position, state)

    def _end(self, point: float, why: str, size: float) -> None:
        """A model is often singular where a parameter is 0, and is followed only nearly there."""
        self.ends[0.0 if abs(point) < 1e-7 * size else float(point)] = why

    def _is_smooth(
        self, here: float, state: Array, there: float, solved: Array, extent: Array
    ) -> bool:
        """Whether the tangent at the new point agrees with the step. Past the tip of a pitchfork
        the prediction lands right on the middle branch, and only this tells."""
        nudge, constants = (
            1e-7 * max(abs(there), abs(there - here)),
            self.constants(np.asarray(there)),
        )
        ahead, behind = (
            self.kinetics.raw_rates(*solved, *self.constants(np.asarray(there + s)))
            for s in (nudge, -nudge)
        )
        tangent = self.kinetics.correction(
            solved, constants, (ahead - behind) / (2 * nudge), self._totals
        )
        scale = extent + abs(solved) + 1e-300
        moved, missed = (
            (solved - state) / scale,
            (solved - state - tangent * (there - here)) / scale,
        )
        return not abs(missed).max() > 0.4 * abs(moved).max() + 1e-7

    def _why_it_ends(
        self, point: float, state: Array, extent: Array, side: int, size: float
    ) -> str:
        system = self.kinetics.linearize(state, self.constants(np.asarray(point)))
        # So near a fold the state has all but stopped, while a weak power keeps on growing.
        before = self.states(np.asarray(point + 1e-6 * size * (-1 if side else 1)))
        grows = abs(state) > np.minimum(1e5 * extent.max(), 1.1 * np.maximum(abs(before), extent))
        if grows.any() or not np.isfinite(system.undelayed).all():
            return UNBOUNDED
        slowest = abs(np.linalg.eigvals(system.undelayed)).min()
        if slowest < 1e-3 * self.at(self.start).rate:
            return FOLD
        if self.kinetics.obstacle(state, self.constants(np.asarray(point))):
            return "it meets a kink or a jump of the reactions"
        return "it could not be followed further (not converged)"


FOLD = "it merges with another equilibrium: a fold, or the side branch of a pitchfork"
EXTINCTION = "a population reaches zero"
UNBOUNDED = "it grows without bound"
