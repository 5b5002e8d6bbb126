"""The equations of a cycle at the Radau points of its clock, and their derivative.

Radau's points, unlike Gauss's, damp a mesh's stiff modes, which so give no false multipliers. The
unknowns x are by [time, vertex, species]: a density's logarithm, or the density over its scale.
"""

import functools
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy
from scipy import sparse

from fvepp.analysis.branches.bodies import Body, twin
from fvepp.model.equation import Input
from fvepp.model.filters import Lag
from fvepp.model.spreads import Spread
from fvepp.results.clock import Clock
from fvepp.runtime.errors import RunError
from fvepp.runtime.types import Array, Sparse

_TAIL = 1e-8  # of a kernel's mass is left out of the derivative
_MOST_PERIODS = 80


@functools.lru_cache(maxsize=256)
def slope_of(formula: sympy.Expr, symbol: sympy.Symbol) -> sympy.Expr:
    return formula.diff(symbol)


@functools.lru_cache(maxsize=2)
def _waves(clock: Clock) -> tuple[Array, Array]:
    """Even phases that resolve the clock, and each of their harmonics at its nodes."""
    count = 2 ** math.ceil(math.log2(np.clip(2 * clock.degree / clock.widths.min(), 256, 4096)))
    orders = np.arange(count // 2)
    harmonics = np.exp(2j * np.pi * np.outer(clock.nodes, orders)) * (1 + (orders > 0)) / count
    return np.arange(count) / count, harmonics


@dataclass(frozen=True, eq=False)
class Collocation:
    body: Body
    clock: Clock
    logs: Array
    scales: Array
    x: Array
    period: float
    value: float

    def densities(self, x: Array, species: int | slice = slice(None)) -> Array:
        return np.asarray(np.exp(x, out=x * self.scales[species], where=self.logs[:, species]))

    @cached_property
    def u(self) -> Array:
        return self.densities(self.x)

    @cached_property
    def units(self) -> Array:
        """du/dx."""
        return np.where(self.logs, self.u, self.scales)

    def _formula(self, formula: sympy.Expr, inputs: Array) -> Array:
        return self.body.formula(formula, inputs, self.value)

    def operand(self, item: Input, inputs: Array) -> Array:
        """What the filter interpolates in time."""
        if item.species is None:
            return self._formula(item.formula, inputs)
        return (self.x if isinstance(item.filter, Lag) else self.u)[..., item.species]

    def phases_read(self, lag: Lag, inputs: Array) -> Array:
        """That it reads, by [time, vertex or 1]."""
        if not lag.varies:
            lags = twin(self.body, lag, self.value).lags[0]
        elif not ((lags := self._formula(lag.length, inputs)) >= 0).all():
            raise RunError("a lag is negative")
        return np.asarray(self.clock.nodes[:, None] - lags / self.period)

    def read(self, values: Array, phases: Array, slope: bool = False) -> Array:
        columns, weights = self.clock.stencil(phases, slope)
        vertices = np.arange(values.shape[1])[:, None]
        return np.asarray((values[columns % len(values), vertices] * weights).sum(axis=-1))

    @cached_property
    def inputs(self) -> Array:
        equation = self.body.model.equation
        inputs = np.zeros((len(equation.inputs), *self.x.shape[:2]))
        inputs[: equation.size] = self.u.transpose(2, 0, 1)
        for row, item in enumerate(equation.past):
            values = self.operand(item, inputs)
            if isinstance(item.filter, Lag):
                values = self.read(values, self.phases_read(item.filter, inputs))
                values = values if item.species is None else self.densities(values, item.species)
            elif isinstance(item.filter, Spread):
                phases, harmonics = _waves(self.clock)
                waves = np.fft.rfft(self.clock.at(values, phases), axis=0)[:-1]
                roots = 2j * np.pi * np.arange(len(waves))[:, None] / self.period
                gains = twin(self.body, item.filter, self.value).response(roots, 0.0)
                values = (harmonics @ (waves * gains)).real
            inputs[equation.size + row] = self.body.weighed(row, values, self.value)
        return inputs

    @cached_property
    def rates(self) -> Array:
        """dx/dt, as the model gives it."""
        return np.asarray(self.body.rates(self.inputs, self.value) / self.units)

    @cached_property
    def motion(self) -> Array:
        """The slope of x by the phase."""
        return self.clock.at(self.x, self.clock.nodes, slope=True)

    @property
    def residual(self) -> Array:
        return np.where(self.body.free, self.motion - self.period * self.rates, self.rates)


class Derivative:
    """Of the residual, for a disturbance that need not be periodic. The columns run through the x
    of some earlier `periods`, and then of this one."""

    def __init__(self, cycle: Collocation) -> None:
        self._cycle, self._equation, clock = cycle, cycle.body.model.equation, cycle.clock
        self._times, self._vertices, _ = cycle.x.shape
        self._rules = {
            item: self._rule(item)
            for item in self._equation.past
            if isinstance(item.filter, Spread)
        }
        self.periods = self._periods()
        self._columns = (self.periods + 1) * cycle.x.size
        free = np.broadcast_to(cycle.body.free, cycle.x.shape).ravel()
        slopes = self._in_time(*clock.stencil(clock.nodes[:, None], True), cycle.x[0].size)
        own = np.where(free, (cycle.period * cycle.rates * cycle.logs).ravel(), 1.0)
        present = sparse.diags(own, self._columns - cycle.x.size, slopes.shape)
        self._plain = sparse.diags(1.0 * free) @ slopes + present
        self._passed: Sparse | None = None

    def _rule(self, item: Input) -> tuple[Array, Array]:
        """A kernel's lags and weights."""
        cycle = self._cycle
        kernel = twin(cycle.body, item.filter, cycle.value)
        assert isinstance(kernel, Spread)
        spacing = cycle.period * np.clip(3 * cycle.clock.widths.min(), 0.02, 0.2)
        reach = min(kernel.edges()[-1], 2 * _MOST_PERIODS * cycle.period)
        lags, weights = kernel.rule(np.arange(0, reach, spacing))
        kept = np.cumsum(abs(weights[::-1]))[::-1] > _TAIL * abs(weights).sum()
        return lags[kept], weights[kept]

    def _periods(self) -> int:
        cycle, equation = self._cycle, self._equation
        back = dict.fromkeys(equation.state, 0.0)
        for item in equation.past:
            own = self._rules[item][0].max(initial=0) / cycle.period if item in self._rules else 0.0
            if isinstance(item.filter, Lag):
                own = (
                    cycle.clock.nodes[:, None] - cycle.phases_read(item.filter, cycle.inputs)
                ).max()
            parts = equation.operand(item), *item.filter.lags
            earlier = (far for s, far in back.items() if any(part.has(s) for part in parts))
            back[item.symbol] = own + cycle.clock.widths.max() + max(earlier, default=0.0)
        if not max(back.values()) < _MOST_PERIODS:
            raise RunError(f"the past reaches back over more than {_MOST_PERIODS} periods")
        return int(max(back.values())) + 1

    def _in_time(self, columns: Array, weights: Array, count: int) -> Sparse:
        """From stencils by [time, vertex or 1, entry], for `count` values at each time."""
        own = np.arange(count)[:, None]
        rows, columns, weights = np.broadcast_arrays(
            np.arange(self._times)[:, None, None] * count + own,
            (columns + self.periods * self._times) * count + own,
            weights,
        )
        shape = self._times * count, (self.periods + 1) * self._times * count
        return sparse.csr_matrix((weights.ravel(), (rows.ravel(), columns.ravel())), shape)

    def _species(self, species: int, factors: Array, periods: int) -> Sparse:
        """Those multiples of its x, in the last so many periods."""
        values, width = np.tile(factors.ravel(), periods), self._equation.size
        columns = self._columns - width * np.arange(len(values), 0, -1) + species
        starts = np.arange(len(values) + 1)
        return sparse.csr_matrix((values, columns, starts), (len(values), self._columns))

    def _chained(self, formula: sympy.Expr, known: list[Sparse], periods: int) -> Sparse:
        """A formula's change in the last so many periods, given that of the earlier inputs."""
        cycle, size = self._cycle, self._cycle.x.size
        total = sparse.csr_matrix((periods * self._times * self._vertices, self._columns))
        for symbol, change in zip(self._equation.symbols, known, strict=False):
            if formula.has(symbol):
                slopes = cycle.body.formula(slope_of(formula, symbol), cycle.inputs, cycle.value)
                own = sparse.diags(np.nan_to_num(slopes.ravel(), posinf=0, neginf=0)) @ change
                shifts = (sparse.eye(self._columns, k=-n * size) for n in range(periods)[::-1])
                total += sparse.vstack([own @ shift for shift in shifts])
        return total

    def _lagged(self, number: int, known: list[Sparse]) -> Sparse:
        cycle, item, every = self._cycle, self._equation.inputs[number], self.periods + 1
        lag = item.filter
        assert isinstance(lag, Lag)
        phases = cycle.phases_read(lag, cycle.inputs)
        reading = self._in_time(*cycle.clock.stencil(phases), self._vertices)
        if item.species is None:
            change = reading @ self._chained(item.formula, known, every)
        else:
            change = reading @ self._species(item.species, np.ones(cycle.x.shape[:2]), every)
        if lag.varies:
            speed = cycle.read(cycle.operand(item, cycle.inputs), phases, True) / cycle.period
            change -= sparse.diags(speed.ravel()) @ self._chained(lag.length, known, 1)
        if item.species is None:
            return change
        own = cycle.logs[:, item.species], cycle.inputs[number], cycle.scales[item.species]
        return sparse.diags(np.where(*own).ravel()) @ change

    def _spread(self, item: Input, known: list[Sparse], mu: float) -> Sparse:
        cycle, (lags, masses) = self._cycle, self._rules[item]
        kernel = twin(cycle.body, item.filter, cycle.value)
        assert isinstance(kernel, Spread)
        columns, weights = cycle.clock.stencil(cycle.clock.nodes[:, None] - lags / cycle.period)
        weights *= (masses * np.exp(-mu * kernel.diffusion * lags))[:, None]
        width = (self.periods + 1) * self._times
        places = (
            columns + self.periods * self._times + width * np.arange(self._times)[:, None, None]
        )
        matrix = np.bincount(places.ravel(), weights.ravel(), self._times * width).reshape(
            -1, width
        )
        reading = sparse.kron(sparse.csr_matrix(matrix), sparse.eye(self._vertices), "csr")
        return reading @ self._chained(self._equation.operand(item), known, self.periods + 1)

    def _inputs(self, mu: float) -> Sparse:
        cycle, equation = self._cycle, self._equation
        known = [self._species(s, cycle.units[..., s], 1) for s in range(equation.size)]
        for row, item in enumerate(equation.past):
            if isinstance(item.filter, Lag):
                known.append(self._lagged(len(known), known))
            elif isinstance(item.filter, Spread):
                known.append(self._spread(item, known, mu))
            else:
                weights = sparse.csr_matrix(cycle.body.weights(row, cycle.value, mu))
                weighing = sparse.kron(sparse.eye(self._times), weights, "csr")
                known.append(weighing @ self._chained(equation.operand(item), known, 1))
        return sparse.vstack(known, "csr")

    def matrix(self, mu: float = 0.0) -> Sparse:
        """For a uniform cycle, in that mode of the habitat."""
        cycle = self._cycle
        if self._passed is None or not self._equation.is_local:
            self._passed = self._inputs(mu)
        slopes = cycle.body.slopes(cycle.inputs, cycle.value, mu) @ self._passed
        found = (self._plain - sparse.diags(cycle.period / cycle.units.ravel()) @ slopes).tocsr()
        if not np.isfinite(found.data).all():
            raise RunError("the equations have no derivative there")
        return found
