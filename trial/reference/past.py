"""Formulas with kernels and lags, from records of the past at even steps."""

from collections.abc import Callable
from typing import Any

import numpy as np

from trial.reference.kernels import Delay, Spread
from trial.reference.line import Line
from trial.reference.system import Array, Unsure, evaluate
from trial.reference.terms import TermSystem

Field = Callable[[int], Any]  # from the number of a step to values at the vertices


class _Record:
    """Steps must be asked for in order. The latest is taken afresh, since it may be a guess."""

    def __init__(self, field: Field, depth: int) -> None:
        self._field, self._depth = field, depth
        self._rows, self._first = np.empty((0, 0)), 0

    def until(self, step: int) -> Array:
        """As [steps back, vertex]."""
        if not len(self._rows):
            self._first = step - self._depth + 1
            self._rows = np.array([self._field(n) for n in range(self._first, step + 1)])
        if (row := step - self._first) == len(self._rows):
            self._rows = np.concatenate([self._rows, np.empty_like(self._rows)])
        self._rows[row] = self._field(step)
        return self._rows[row - self._depth + 1 : row + 1][::-1]


class Past:
    """Every record is linear between the steps, and the kernels weigh that line exactly."""

    def __init__(
        self, system: TermSystem, line: Line, step: float, state: Field, fixed: Array
    ) -> None:
        self.system, self.line, self.step, self._state, self._fixed = (
            system,
            line,
            step,
            state,
            fixed,
        )

    def field(self, formula: str | float, middles: bool = False) -> Field:
        """At the vertices, or else with each input averaged to the middles of the cells."""
        text, calls = self.system.split(formula)
        parts = {place: self._call(*call) for place, call in calls.items()}
        x = self.line.middles if middles else self.line.x
        names, zero = self.system.values | {"x": x}, np.zeros(len(x))

        def at(n: int) -> Array:
            inputs = dict(zip(self.system.names, self._state(n), strict=True))
            inputs |= {place: part(n) for place, part in parts.items()}
            if middles:
                inputs = {name: value @ self.line.average for name, value in inputs.items()}
            return evaluate(text, names | inputs | {"t": n * self.step}) + zero

        return at

    def _call(self, name: str, argument: str) -> Field:
        inner = self.field(argument)
        if name in self.system.names:
            return self._lagged(self.system.names.index(name), argument, inner)
        kernel = self.system.kernel(name, {})
        if isinstance(kernel, Spread):
            matrix = self.line.spread(kernel)
            return lambda n: inner(n) @ matrix
        return self._weighted(kernel, inner)

    def _lagged(self, row: int, argument: str, when: Field) -> Field:
        lag = self.system.values.get(argument.removeprefix("t - "))
        depth = (
            int((self.system.case["time"]["longest_lag"] if lag is None else lag) / self.step) + 3
        )
        record, vertices = (
            _Record(lambda n: self._state(n)[row], depth),
            np.arange(len(self.line.x)),
        )

        def at(n: int) -> Array:
            back = n - when(n) / self.step
            if not -1e-9 < back.min() <= back.max() < depth - 1:
                raise Unsure("a lag leaves its bounds")
            rows, whole = record.until(n), back.astype(int)
            near = rows[whole, vertices]
            return near + (back - whole) * (rows[whole + 1, vertices] - near)

        return at

    def _weighted(self, kernel: Delay, inner: Field) -> Field:
        lags, masses = kernel.rule(self.step)
        mu, into, out = self.line.modes(self._fixed)
        damped = np.exp(-kernel.diffusion * np.outer(lags, mu if kernel.diffusion else 0))
        whole, part = np.divmod(lags / self.step, 1)
        weights = np.zeros((int(whole.max()) + 2, damped.shape[1]))
        for later, share in enumerate((1 - part, part)):
            np.add.at(weights, whole.astype(int) + later, (share * masses)[:, None] * damped)
        weights *= kernel.total
        if not kernel.diffusion:
            record = _Record(inner, len(weights))
            return lambda n: weights[::-1, 0].copy() @ record.until(n)[::-1]
        record = _Record(lambda n: inner(n) @ into, len(weights))
        return lambda n: np.einsum("sm,sm->m", weights, record.until(n)) @ out
