"""Follows an equilibrium while one parameter varies."""

import bisect
import copy
from collections.abc import Mapping
from enum import StrEnum

import numpy as np

from fvepp.analysis.continuation.arclength import Stalled
from fvepp.analysis.continuation.equilibrium_curve import EquilibriumCurve
from fvepp.analysis.linear.finest import limit_of
from fvepp.analysis.linear.linearization import Linear
from fvepp.analysis.uniform.kinetics import Kinetics
from fvepp.runtime.errors import InputError
from fvepp.runtime.types import Array


class End(StrEnum):
    """Why an equilibrium cannot be followed further, in the report's words."""

    FOLD = "it merges with another equilibrium: a fold, or the side branch of a pitchfork"
    EXTINCTION = "a population reaches zero"
    UNBOUNDED = "it grows without bound"
    KINK = "it meets a kink or a jump of the reactions"
    NOT_CONVERGED = "it could not be followed further (not converged)"


class Branch:
    """The equilibrium through `state` at the case's own value of `parameter`.

    `bounded_below` says which species cannot be negative. Methods take the parameter's values as
    `points`, and give a column or a system for each.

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
        self.ends: dict[float, End] = {}  # where it cannot be followed further, and why
        self._bridges: list[tuple[float, float]] = []  # over the places where another crosses it
        self._still: Array | None = None
        self._paired = False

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
        """The linearizations there. `states` spares solving for the equilibria again."""
        points = np.asarray(points, dtype=float)
        states = self.states(points) if states is None else states
        system = self.kinetics.linearize(states, self.constants(points))
        system = system.with_modes_times(self.shrink(points)) if self._stretch else system
        system = system.paired() if self._paired else system
        return system if self._still is None else limit_of(system, self._still)

    def paired(self) -> "Branch":
        """The same equilibria, with systems that are `paired`."""
        branch = copy.copy(self)
        branch._paired = True
        return branch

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
        if any(
            self.ends[end] is End.FOLD and abs(end - self.start) <= 1e-9 * abs(end) for end in ends
        ):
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
            signs = np.sign(row) * (abs(row) > 1e-10 * abs(row[own]))  # less is rounding
            gaps = np.flatnonzero(signs[:-1] * signs[1:] < 0)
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
        if self.ends.get(end) is End.UNBOUNDED:
            return min(1e-6 * max(abs(end), abs(self.start)), 1e-3 * width)
        return (1e-6 if end in self.ends else 1e-8) * (abs(end) or 1e-2 * width)

    def _extend(self, side: int, target: float) -> None:
        """From the known point at that `side`, 0 or -1."""
        here, state = self._points[side], self._states[side]
        start = np.append(state, here)
        curve = EquilibriumCurve(
            self.kinetics, self.parameter, self._totals, self._bounded_below, start, target
        )
        size, extent = curve.size, curve.extent
        try:
            for point, tangent in curve.points():
                solved, there = point[:-1], float(point[-1])
                # A high power is huge long before its pole, which must therefore be close too.
                steep = abs(tangent[:-1]).max() * 1e-8 * size > abs(solved).max()
                if abs(solved).max() > (1e8 if steep else 1e60) * (extent.max() + 1):
                    self._end(here, End.UNBOUNDED, size)
                    return
                self._add(there, solved)
                here, state = there, solved
                if (room := curve.room(point, tangent)) < 1e-7 * size:
                    end = here + room * tangent[-1]
                    # Juveniles vanish with their stage's duration, and that is no extinction.
                    if not (self.sets_lag and abs(end) < 1e-7 * size):
                        self._end(end, End.EXTINCTION, size)
                    return
                if here == target:
                    return
        except Stalled:
            self._end(here, self._why_it_ends(here, state, extent, side, size), size)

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

    def _end(self, point: float, why: End, size: float) -> None:
        """A model is often singular where a parameter is 0, and is followed only nearly there."""
        self.ends[0.0 if abs(point) < 1e-7 * size else float(point)] = why

    def _why_it_ends(
        self, point: float, state: Array, extent: Array, side: int, size: float
    ) -> End:
        system = self.kinetics.linearize(state, self.constants(np.asarray(point)))
        # So near a fold the state has all but stopped, while a weak power keeps on growing.
        before = self.states(np.asarray(point + 1e-6 * size * (-1 if side else 1)))
        grows = abs(state) > np.minimum(1e5 * extent.max(), 1.1 * np.maximum(abs(before), extent))
        if grows.any() or not np.isfinite(system.undelayed).all():
            return End.UNBOUNDED
        slowest = abs(np.linalg.eigvals(system.undelayed)).min()
        if slowest < 1e-3 * self.at(self.start).rate:
            return End.FOLD
        if self.kinetics.obstacle(state, self.constants(np.asarray(point))):
            return End.KINK
        return End.NOT_CONVERGED
