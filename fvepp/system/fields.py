"""What formulas read, as DOLFINx functions and constants: inputs, place, time and parameters."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
import sympy

from fvepp.model.data import Datum
from fvepp.model.equation import Input
from fvepp.model.evaluate import ALMOST_ZERO, vectorize
from fvepp.model.filters import NOW, Filter
from fvepp.model.functions import Log1p, without_cancellation, without_underflow
from fvepp.model.model import SPACE, TIME, Model
from fvepp.runtime.types import Array
from fvepp.system.compat import Function, Ufl, dolfinx, ufl
from fvepp.system.grid import Grid
from fvepp.system.translate import Translator, with_limit


class Fields:
    """`seen` has the densities through each filter, and each filtered formula, as a function with
    ghost vertices. A formula is the first component of its own.

    Formulas read a `positive` input as at least zero; the sources do so only for a `floored`
    one, unless they would be undefined. Gradients are always those of the densities as they are.
    """

    def __init__(
        self,
        grid: Grid,
        model: Model,
        constants: Array,
        floored: Sequence[bool],
        positive: Sequence[bool],
    ) -> None:
        self._grid, self._model, self._floored, self._positive = grid, model, floored, positive
        self.space = dolfinx.fem.functionspace(grid.mesh, ("Lagrange", 1, (len(model.species),)))
        assert np.array_equal(self.space.dofmap.list, grid.space.dofmap.list)
        groups = dict.fromkeys(item.group for item in model.equation.inputs)
        self.seen: dict[Filter | Input, Function] = {
            group: dolfinx.fem.Function(self.space) for group in groups
        }
        self._numbers = dolfinx.fem.Constant(grid.mesh, np.array([0.0, np.nan, *constants]))
        self._frozen = {f: dolfinx.fem.Function(self.space, x=u.x) for f, u in self.seen.items()}
        self._constants, self._t = constants, 0.0
        self._data: dict[tuple[Datum, bool], tuple[Function, Array]] = {}

    def set_constants(self, constants: Array) -> None:
        self._constants = self._numbers.value[2:] = constants

    def _datum(self, datum: Datum, at_centroids: bool) -> Function:
        """Exact where the forms read it: at the centroids, or else at the vertices and the middles
        of the edges."""
        if (datum, at_centroids) not in self._data:
            space = dolfinx.fem.functionspace(self._grid.mesh, ("DG", 0 if at_centroids else 2))
            self._data[datum, at_centroids] = (
                dolfinx.fem.Function(space),
                space.tabulate_dof_coordinates().T,
            )
            self._fill(datum, *self._data[datum, at_centroids])
        return self._data[datum, at_centroids][0]

    def _fill(self, datum: Datum, function: Function, points: Array) -> None:
        read = vectorize([datum], [*SPACE, TIME, *self._model.constants])
        function.x.array[:] = read(*points, self._t, *self._constants)[0]

    def move_to(self, t: float, state: Array, past: Array) -> None:
        """Collective. `state` has a row per vertex, and `past` one per input of the past."""
        grid, equation = self._grid, self._model.equation
        self._numbers.value[0] = self._t = t
        for (datum, _), held in self._data.items():
            if datum.has(TIME):
                self._fill(datum, *held)
        tables = {f: u.x.array.reshape(-1, equation.size) for f, u in self.seen.items()}
        tables[NOW][grid.dofs] = state[: grid.owned]
        for item, row in zip(equation.past, past, strict=True):
            tables[item.group][grid.dofs, item.species or 0] = row
        for function in self.seen.values():
            function.x.scatter_forward()

    def in_source(self, formula: sympy.Expr) -> Ufl:
        return self._translated(without_cancellation(formula), self._floored)

    def in_flux(self, formula: sympy.Expr, at_centroids: bool = False) -> Ufl:
        """Within the habitat, or through a side."""
        return self._translated(formula, self._positive, at_centroids)

    def _translated(
        self, formula: sympy.Expr, clamped: Sequence[bool], at_centroids: bool = False
    ) -> Ufl:
        def density(value: Ufl, number: int) -> Ufl:
            return ufl.conditional(ufl.lt(value, 0), 0.0, value) if clamped[number] else value

        def nudged(value: Ufl, number: int) -> Ufl:
            size = value if self._positive[number] else abs(value)
            return ufl.conditional(ufl.lt(size, ALMOST_ZERO), ALMOST_ZERO, value)

        safe = without_underflow(formula, self._model.equation.symbols)
        data = {datum: self._datum(datum, at_centroids) for datum in formula.atoms(Datum)}
        value = self._translator(density, data)(safe)
        if _may_be_undefined(formula, self._model.equation.symbols):
            return with_limit(value, self._translator(nudged, data)(safe))
        return value

    def _translator(
        self, read: Callable[[Ufl, int], Ufl], data: dict[Datum, Function]
    ) -> Translator:
        model, dimension, zero = self._model, self._grid.dimension, ufl.as_ufl(0.0)
        padding = [zero] * (len(SPACE) - dimension)
        time, nan, *constants = self._numbers
        x = ufl.SpatialCoordinate(self._grid.mesh)
        values = [*x, *padding, *self._cell_zones, time, *constants]
        leaves = dict(zip([*model.place, TIME, *model.constants], values, strict=True)) | data
        translator = None
        for functions in (self._frozen, self.seen):
            for number, item in enumerate(model.equation.inputs):
                density = functions[item.group][item.species or 0]
                leaves[item.symbol] = read(density, number)
                leaves |= zip(item.gradient, [*ufl.grad(density), *padding], strict=True)
            translator = Translator(leaves, translator, nan)
        assert translator is not None
        return translator

    @cached_property
    def to_centroid(self) -> Ufl:
        """From a point to the centroid of its cell."""
        grid = self._grid
        centroids = grid.cell_places[: grid.dimension].T
        centroid = ufl.as_vector([self._by_cell(column) for column in centroids.T])
        return centroid - ufl.SpatialCoordinate(grid.mesh)

    @cached_property
    def _cell_zones(self) -> list[Ufl]:
        return [self._by_cell(column) for column in self._grid.kind_zones[self._grid.cell_kind].T]

    def _by_cell(self, values: Array) -> Function:
        function = dolfinx.fem.Function(self._grid.cell_space)
        function.x.array[self._grid.cell_space.dofmap.list[:, 0]] = values
        return function


def _may_be_undefined(formula: sympy.Expr, densities: Sequence[sympy.Symbol]) -> bool:
    """Whether a density is under a division, a root or a logarithm."""
    return any(
        part.args[0].has(*densities) and not (part.is_Pow and part.exp.is_Integer and part.exp > 0)
        for part in formula.atoms(sympy.Pow, sympy.log, sympy.cot, Log1p)
    )
