"""The fluxes' coefficients at the centroids, and the load of those that keep changing."""

import itertools
from collections.abc import Sequence

import numpy as np
import sympy

from fvepp.model.equation import Part
from fvepp.model.evaluate import vectorize, with_limits
from fvepp.model.functions import without_underflow
from fvepp.model.model import TIME
from fvepp.native.cells import CellKernel
from fvepp.native.generate import compiled_by_cells, edge_terms
from fvepp.native.kernels import Kernels
from fvepp.runtime.parallel import together
from fvepp.runtime.types import Array
from fvepp.system.grid import Grid, Halo


class Centroids:
    """`lowest` is the least value with which each input enters a formula. All is collective."""

    def __init__(self, grid: Grid, kernels: Kernels, constants: Array, lowest: Array) -> None:
        model, self._library = kernels.model, kernels.library
        self._grid, self._model, self._constants, self._lowest = grid, model, constants, lowest
        equation = model.equation
        terms = equation.terms_of(Part.FLUX)
        self._memory = [term for term in terms if (term.driver or 0) >= equation.size]
        self._compiled = compiled_by_cells(model)
        self._others = [t for t in edge_terms(model) if t.by_cells and t not in self._compiled]
        self._rows = [
            row
            for row, item in enumerate(equation.past)
            if any(t.driver == equation.size + row or t.formula.has(item.symbol) for t in terms)
        ]
        self._past = Halo(grid, len(self._rows)) if self._rows else None
        self._load = Halo(grid, equation.size)
        self._state, self._t = np.empty(0), 0.0
        self._steady: dict[sympy.Expr, Array] = {}
        with together(grid.comm):
            self._kernel = CellKernel(grid.cells, _conductances(grid))

    def move_to(self, t: float, state: Array, past: Array | None) -> None:
        """`state` includes the neighbours' copies, and `past` has a row per input of the past."""
        self._state, self._t = state, t
        if self._past is not None and past is not None:
            for column, row in enumerate(self._rows):
                self._past.owned[:, column] = past[row]
            self._past.share()

    def _column(self, number: int) -> tuple[Array, int]:
        if (row := number - self._model.equation.size) < 0:
            return self._state, number
        assert self._past is not None
        return self._past.array, self._rows.index(row)

    def values(self, formulas: Sequence[sympy.Expr]) -> list[Array]:
        """Each formula, with an entry per cell."""
        return [self._value(formula) for formula in formulas]

    def _value(self, formula: sympy.Expr) -> Array:
        if formula in self._steady:
            return self._steady[formula]
        model, inputs = self._model, self._model.equation.symbols
        used = [number for number, symbol in enumerate(inputs) if symbol in formula.free_symbols]
        means = [self._kernel.means(*self._column(n), self._lowest[n]) for n in used]
        symbols = [*(inputs[number] for number in used), *model.place, TIME, *model.constants]
        function = with_limits(vectorize([without_underflow(formula, inputs)], symbols), len(used))
        found = function(*means, *self._grid.cell_places, self._t, *self._constants)[0]
        if not used and not formula.has(TIME):
            self._steady[formula] = found
        return found

    def load(self, least: Array | None, memory: bool) -> Array:
        """A row for each owned vertex: of the fluxes that follow the past, if `memory`; and given
        `least`, of the edge terms that are found by cells. It is lowered to each species' own
        coefficient."""
        kernel, load, terms = self._kernel, self._load.array, self._others
        load.fill(0)
        if least is not None and self._compiled:
            given = self._constants, self._lowest, self._state, self._t
            if not kernel.add_model_flows(self._library, *given, load, least):
                load.fill(0)  # a coefficient may have a limit where it is undefined
                terms = terms + self._compiled
        for own in terms if least is not None else ():
            values = self._value(own.coefficients[()])
            kernel.add_flows(values, self._state, own.driver, load, own.species)
            if least is not None and own.species == own.driver:
                least[own.species] = values.min(initial=0)
        for term in self._memory if memory else ():
            driver = self._column(term.driver or 0)
            kernel.add_flows(self._value(term.formula), *driver, load, term.species)
        self._load.collect()
        return self._load.owned


def _conductances(grid: Grid) -> Array:
    corners = grid.corners()[..., : grid.dimension]
    slopes = np.linalg.inv(corners[:, 1:] - corners[:, :1]).swapaxes(1, 2)
    slopes = np.concatenate([-slopes.sum(axis=1, keepdims=True), slopes], axis=1)
    first, second = np.array(list(itertools.combinations(range(grid.dimension + 1), 2))).T
    return np.asarray(-(slopes[:, first] * slopes[:, second]).sum(-1) * grid.cell_volumes[:, None])
