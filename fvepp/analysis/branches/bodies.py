"""The equation as cycles need it: at many times at once, well mixed or on a mesh."""

from collections.abc import Sequence
from functools import cached_property
from typing import Protocol

import numpy as np
import sympy
from scipy.sparse import csr_matrix

from fvepp.analysis.uniform.kinetics import Kinetics
from fvepp.model.evaluate import vectorize, with_limits
from fvepp.model.filters import Filter
from fvepp.model.functions import without_cancellation, without_underflow
from fvepp.model.model import Model
from fvepp.runtime.errors import InputError
from fvepp.runtime.types import Array, Sparse


class Body(Protocol):
    """`inputs` are by [input, time, vertex], and `value` is the parameter's. `row` numbers an input
    of the past. `shares` are the vertices' weights in a mean, and `free` is false, by [vertex,
    species], where a density is prescribed."""

    model: Model
    shares: Array
    free: Array

    def __hash__(self) -> int: ...

    def constants(self, value: float) -> Array: ...

    def formula(self, formula: sympy.Expr, inputs: Array, value: float) -> Array:
        """By [time, vertex]."""

    def rates(self, inputs: Array, value: float) -> Array:
        """By [time, vertex, species]; where a density is prescribed, its excess."""

    def slopes(self, inputs: Array, value: float, mu: float) -> Sparse:
        """Of the flattened `rates` by the flattened inputs, in that mode."""

    def weighed(self, row: int, values: Array, value: float) -> Array:
        """What a filter does in space, along the last axis."""

    def weights(self, row: int, value: float, mu: float) -> Array:
        """The same as a matrix, for a filter that is not local."""

    def totals(self, u: Array, value: float) -> Array:
        """Rows of weights for the species, under which their mean is conserved near that state."""

    def motions(self, u: Array, value: float) -> list[Array]:
        """How the habitat's continuous symmetries would move those densities."""


def twin(body: Body, through: Filter, value: float) -> Filter:
    """The filter given its numbers."""
    found = body.model.twin(
        through, dict(zip(body.model.parameters, body.constants(value), strict=True))
    )
    for fault, holds in found.faults().items():
        if holds:
            raise InputError(f"at the value {value:g}, {fault}")
    return found


class Mixed:
    """A uniform solution, as one vertex."""

    def __init__(self, kinetics: Kinetics, parameter: str) -> None:
        self.model, self._kinetics, self._parameter = kinetics.model, kinetics, parameter
        self.shares, self.free = np.ones(1), np.ones((1, kinetics.size), bool)
        symbols = self.model.equation.symbols
        self._sources = [
            without_underflow(without_cancellation(source), symbols)
            for source in self.model.equation.sources
        ]

    def constants(self, value: float) -> Array:
        return self.model.along(self._parameter, np.asarray(value))

    def _table(self, formulas: Sequence[sympy.Expr], inputs: Array, value: float) -> Array:
        function = vectorize(formulas, [*self.model.equation.symbols, *self.model.constants])
        return with_limits(function, len(inputs))(*inputs, *self.constants(value))

    def formula(self, formula: sympy.Expr, inputs: Array, value: float) -> Array:
        return np.asarray(self._table([formula], inputs, value)[0])

    def rates(self, inputs: Array, value: float) -> Array:
        return self._table(self._sources, inputs, value).transpose(1, 2, 0)

    @cached_property
    def _entries(self) -> tuple[Array, Array, list[sympy.Expr]]:
        """Each slope's species and input, and the formulas: the sources', then the fluxes'."""
        equation = self.model.equation
        fluxes = equation.diffusion.row_join(
            sympy.zeros(equation.size, len(equation.inputs) - equation.diffusion.cols)
        )
        places = [
            (species, number)
            for species, source in enumerate(equation.sources)
            for number, symbol in enumerate(equation.symbols)
            if source.has(symbol) or fluxes[species, number] != 0
        ]
        reacting = [equation.sources[s].diff(equation.symbols[n]) for s, n in places]
        species, numbers = np.array(places, int).reshape(-1, 2).T
        return species, numbers, [*reacting, *(fluxes[place] for place in places)]

    def slopes(self, inputs: Array, value: float, mu: float) -> Sparse:
        (species, numbers, formulas), times = self._entries, np.arange(inputs.shape[1])
        reacting, moving = np.split(self._table(formulas, inputs, value)[..., 0], 2)
        rows = species[:, None] + times * self.free.size
        columns = numbers[:, None] * len(times) + times
        shape = len(times) * self.free.size, inputs.size
        values = reacting - mu * moving if mu else reacting
        return csr_matrix((values.ravel(), (rows.ravel(), columns.ravel())), shape)

    def weighed(self, row: int, values: Array, value: float) -> Array:
        return values

    def weights(self, row: int, value: float, mu: float) -> Array:
        return np.reshape(twin(self, self.model.equation.past[row].filter, value).gain(mu), (1, 1))

    def totals(self, u: Array, value: float) -> Array:
        return self._kinetics.conserved(self.constants(value))

    def motions(self, u: Array, value: float) -> list[Array]:
        return []
