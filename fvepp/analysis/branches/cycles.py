"""Branches of cycles, well mixed or on a mesh."""

import functools
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace

import numpy as np

from fvepp.analysis.branches.bodies import Body
from fvepp.analysis.branches.by_mode import ByMode
from fvepp.analysis.branches.collocation import Collocation, Derivative, slope_of
from fvepp.analysis.branches.curve import Axis, Curve, Solve, magnification
from fvepp.analysis.branches.period_map import PeriodMap
from fvepp.analysis.branches.records import Spectrum, Stop
from fvepp.model.filters import Lag
from fvepp.results.clock import Clock
from fvepp.results.solution import Solution
from fvepp.runtime.types import Array, Sparse

# Each pair is for a uniform cycle, and for one on a mesh.
_DEGREE, _TOLERANCE = (6, 4), (1e-5, 5e-4)
_FEWEST, _MOST = (10, 8), (240, 64)  # intervals
_ACCURATE = 2e-5, 1e-3  # the trivial multiplier, or the clock is made finer ...
_FINEST = 1e-9, 1e-5  # ... down to this tolerance
_TRUSTED = 2e-2  # beyond that error, stability is not known
_GROWTH = 3.0  # e-folds in an interval, at most: Radau's rule would damp far more
_KEPT = 12  # multipliers of a mode


class Cycles:
    """A `Family`. `modes` are those of the habitat, for uniform cycles."""

    def __init__(self, axis: Axis, body: Body, modes: ByMode | None = None) -> None:
        self._axis, self._body, self._modes = axis, body, modes
        self._on_mesh = len(body.shares) > 1
        self._collocated = functools.lru_cache(4)(self._collocation)
        self.precision = 1e-3 if self._on_mesh else 1e-4
        self.precision = 3e-3 if body.model.has_switches else self.precision

    def clock(self) -> Clock:
        """For a cycle that is just born."""
        own = self._on_mesh
        return Clock(np.linspace(0, 1, _FEWEST[own] + 1), _DEGREE[own], _TOLERANCE[own])

    def _totals(self, solution: Solution) -> Array:
        return _totals(self._body, solution)

    def _as_it_is(self, solution: Solution) -> "_Cycles":
        assert solution.clock is not None
        logs = np.broadcast_to(solution.logs, solution.u.shape[1:])
        parts = solution.clock, logs, self._axis.scales_for([solution]), self._totals(solution)
        return _Cycles(self._axis, self._body, *parts, solution)

    def _collocation(self, solution: Solution) -> Collocation:
        curve = self._as_it_is(solution)
        return curve.collocated(curve.vector(solution))

    def _excess(self, cycle: Collocation) -> Array:
        """By what factor each interval is too wide."""
        equation, clock = self._body.model.equation, cycle.clock
        operands = [
            cycle.operand(item, cycle.inputs)
            for item in equation.past
            if item.filter.lags and not (isinstance(item.filter, Lag) and item.species is not None)
        ]
        values = [cycle.x, *(own[..., None] / (abs(own).max() or 1) for own in operands)]
        growth = [
            self._body.formula(slope_of(source, own), cycle.inputs, cycle.value)
            for source, own in zip(equation.sources, equation.state, strict=True)
        ]
        rates = np.nan_to_num(np.stack(growth, 2) - cycle.rates * cycle.logs, posinf=0)
        fastest = (rates * self._body.free).reshape(len(clock.widths), -1).max(axis=1)
        by_growth = fastest * cycle.period * clock.widths / _GROWTH
        return np.maximum(clock.excess(np.concatenate(values, 2)), by_growth)

    def curve(self, *near: Solution) -> Curve:
        first, own = near[0], self._on_mesh
        assert first.clock is not None
        density = self._excess(self._collocated(first)) / first.clock.widths
        # A sharp stretch moves a little in a step, and so needs room on either side.
        density = np.max([density, *(0.6 * np.roll(density, side) for side in (1, -1))], axis=0)
        clock = first.clock.divided(np.maximum(1.1 * density, _FEWEST[own]), _MOST[own])
        lows = np.min([solution.at(clock.nodes).min(axis=0) for solution in near], axis=0)
        totals, free = self._totals(first), self._body.free
        clear = (lows > 1e-4 * first.sizes) | first.logs
        logs = free & (lows > 0) & (clear | ~free).all(axis=0) & self._axis.populations
        scales = self._axis.scales_for(near)
        return _Cycles(
            self._axis, self._body, clock, logs & (not len(totals)), scales, totals, first
        )

    def finer(self, solution: Solution, spectrum: Spectrum | None) -> Solution | None:
        clock, own = solution.clock, self._on_mesh
        assert clock is not None
        if len(clock.widths) >= _MOST[own]:
            return None
        if spectrum is None:
            return solution if self._excess(self._collocated(solution)).max() > 1.3 else None
        if spectrum.error < _ACCURATE[own] or clock.tolerance < 2 * _FINEST[own]:
            return None
        return replace(solution, clock=replace(clock, tolerance=clock.tolerance / 8))

    def obstacle(self, solution: Solution) -> Stop | None:
        assert solution.clock is not None
        if len(totals := self._totals(solution)):
            means = np.einsum("v,tvs->ts", self._body.shares, solution.u)
            if (np.ptp(means @ totals.T, axis=0) > 1e-5 * abs(totals) @ solution.sizes).any():
                return Stop.WAITING
        crowded = len(solution.clock.widths) >= _MOST[self._on_mesh]
        return (
            Stop.SHARP if crowded and self._excess(self._collocated(solution)).max() > 2 else None
        )

    def _own_multipliers(
        self, solution: Solution, cycle: Collocation, period_map: PeriodMap, vectors: bool
    ) -> tuple[Array, Array, float]:
        """With their histories, and the error of the trivial one."""
        along = period_map.periodic(cycle.motion)
        along /= np.linalg.norm(along)
        totals = [
            period_map.latest(np.outer(self._body.shares, row * cycle.scales))
            for row in self._totals(solution)
        ]
        motions = _slides(cycle)
        values, modes = period_map.multipliers([along, *totals], vectors or bool(motions))
        for motion in motions:  # the mesh breaks a symmetry slightly, so it is known by its mode
            own = period_map.periodic(motion)
            own -= along * (along @ own)
            likeness = abs(own @ modes) / np.linalg.norm(own) * (abs(values - 1) < 0.1)
            kept = (np.arange(len(values)) != likeness.argmax()) | (likeness < 0.7)
            values, modes = values[kept], modes[:, kept]
        # What leaves the cycle's own direction may be greatly magnified, as along a canard.
        trivial, largest = along @ (image := period_map.advanced(along)), abs(values).max(initial=1)
        returned = along @ period_map.advanced(image - trivial * along) / largest
        return values, modes, float((abs(trivial - 1) + abs(returned)) / largest)

    def examine(self, solution: Solution, modes: Sequence[float] | None = None) -> Spectrum:
        cycle, error = self._collocated(solution), 0.0
        derivative, found = Derivative(cycle), dict[float, Array]()

        def exponents(mode: float) -> Array:
            nonlocal error
            if mode not in found:
                mu = mode * self._modes.shrink(solution.value) if self._modes else 0.0
                period_map = _period_map(cycle, derivative.matrix(mu))
                if mode:
                    values = period_map.multipliers([], False)[0]
                else:
                    values, _, error = self._own_multipliers(solution, cycle, period_map, False)
                found[mode] = np.log(values[:_KEPT] + 1e-300)
            return found[mode]

        for mode in [0.0] if modes is None else modes:
            exponents(mode)
        if modes is None and self._modes:
            self._modes.search(cycle, lambda mode: float(exponents(mode)[0].real))
        noise = 1e-8 + 2 * error
        top = max((own.real.max(initial=-np.inf) for own in found.values()), default=-np.inf)
        known = error < _TRUSTED and (abs(top) > noise or (self._on_mesh and error < _ACCURATE[1]))
        own = found.get(0.0, np.zeros(0))
        complete = error < _TRUSTED and (own.real > noise).sum() < 6
        return Spectrum(bool(top <= noise) if known else None, found, noise, bool(complete), error)

    def disturbance(self, solution: Solution, mu: float, omega: float) -> Array:
        cycle = self._collocated(solution)
        period_map = _period_map(cycle, Derivative(cycle).matrix(mu))
        if mu:
            values, modes = period_map.multipliers([], True)
        else:
            values, modes, _ = self._own_multipliers(solution, cycle, period_map, True)
        history = modes[:, abs(values - np.exp(1j * omega)).argmin()]
        history = (history / history[abs(history).argmax()]).real
        along = period_map.periodic(cycle.motion)
        if not mu and omega:  # restore the part along the cycle, which was left out
            history = history - along * (along @ period_map.advanced(history)) / (2 * along @ along)
        found = period_map.response(history).reshape(cycle.x.shape)
        if not mu and not omega:  # there, that part grows evenly in time
            drift = along @ period_map.advanced(history) / (along @ along)
            found -= drift * cycle.clock.nodes[:, None, None] * cycle.motion
        return np.asarray(found * cycle.units)


def _period_map(cycle: Collocation, matrix: Sparse) -> PeriodMap:
    on_mesh = len(cycle.body.shares) > 1
    return PeriodMap(matrix, cycle.clock.degree * cycle.x[0].size * on_mesh)


def _slides(cycle: Collocation) -> list[Array]:
    """How symmetries move it, other than as time does a rotating wave."""
    found = []
    for motion in cycle.body.motions(cycle.u, cycle.value):
        own, along = motion / cycle.units, cycle.motion * motion.any(axis=0)  # none on the shore
        across = own - along * np.vdot(along, own) / np.vdot(along, along)
        found += [across] * bool(np.linalg.norm(across) > 0.3 * np.linalg.norm(own))
    return found


@functools.lru_cache(maxsize=8)
def _totals(body: Body, solution: Solution) -> Array:
    return body.totals(solution.u[-1], solution.value)


class _Cycles(Curve):
    """A point is x, the period's logarithm and the parameter. The phase is held, as are conserved
    `totals` and the place of a pattern that could slide: each by a force that ends as zero."""

    def __init__(
        self,
        axis: Axis,
        body: Body,
        clock: Clock,
        logs: Array,
        scales: Array,
        totals: Array,
        like: Solution,
    ) -> None:
        super().__init__(axis)
        self._body, self._clock, self._logs, self._scales = body, clock, logs, scales
        self._totals, self._on_mesh = totals, len(body.shares) > 1
        self._shape = len(clock.nodes), *logs.shape
        self._shares = np.outer(clock.shares, body.shares)[..., None] * np.ones(self._shape)
        depths = np.ptp(self.vector(like)[:-2].reshape(self._shape), axis=0).max(axis=0)
        own = np.sqrt(self._shares) / np.where(logs, np.maximum(1.5, depths / 2), 1.0)
        self._zoom, own = like.zoom, own * magnification(like, scales)
        self.weights = np.append(own, [0.5, 1 / axis.unit(like.value)])
        self.longest, self.tolerance = (0.15, 1e-5 / like.zoom) if self._on_mesh else (0.06, 1e-9)

    def vector(self, solution: Solution) -> Array:
        u = solution.u if solution.clock is self._clock else solution.at(self._clock.nodes)
        with np.errstate(all="ignore"):
            x = np.log(u, out=u / self._scales, where=self._logs)
        return np.append(x, [np.log(solution.period), solution.value])

    def collocated(self, point: Array) -> Collocation:
        own = point[:-2].reshape(self._shape), float(np.exp(point[-2])), float(point[-1])
        return Collocation(self._body, self._clock, self._logs, self._scales, *own)

    def solution(self, point: Array) -> Solution:
        cycle = self.collocated(point)
        present = abs(cycle.u).max(axis=(0, 1)) > self.tolerance * self._scales
        rounding = ~self._body.free & (abs(cycle.u) < 1e-12 * self._scales)
        u = np.where(self._logs | (present & ~rounding), cycle.u, 0.0)
        return Solution(cycle.value, u, cycle.period, self._clock, self._logs, self._zoom)

    def residual(self, point: Array) -> Array:
        return self.collocated(point).residual.ravel()

    def solved(self, guess: Array, normal: Array | None = None) -> Array | None:
        found = super().solved(guess, normal)
        moves = found is not None and np.ptp(found[:-2].reshape(self._shape), axis=0).max() > 1e-7
        return found if moves else None

    def solver(self, point: Array, residual: Array, normal: Array, stack: ExitStack) -> Solve:
        cycle, size = self.collocated(point), len(residual)
        longer = point + 1e-7 * (np.arange(len(point)) == size)
        columns = [(self.residual(longer) - residual) / 1e-7, self.by_parameter(point, residual)]
        held = [cycle.motion * self._shares]
        for row in self._totals * self._scales:
            columns.append((np.ones(self._shape) * row).ravel())
            held.append(self._shares * row * (self._clock.nodes > 1 - 1e-12)[:, None, None])
        for motion in _slides(cycle):
            columns.append(motion.ravel())
            held.append(motion * self._shares)
        rows = np.zeros((len(columns), size + len(columns)))
        rows[0, : len(normal)] = normal
        rows[1:, :size] = [own.ravel() / np.linalg.norm(own) for own in held]
        solve = _period_map(cycle, Derivative(cycle).matrix()).bordered(np.array(columns), rows)
        return lambda load: solve(load)[: len(point)]
