"""Assembles the forms: the residual, and its Jacobian by each input. Everything is collective."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fvepp.habitat.sides import Patch
from fvepp.model.equation import Input, Part, Term
from fvepp.model.filters import NOW, Filter
from fvepp.model.model import Model
from fvepp.runtime.types import Array
from fvepp.system.boundary import Prescribed
from fvepp.system.compat import Form, PETSc, dolfinx, prepare_form
from fvepp.system.currents import Currents
from fvepp.system.fields import Fields
from fvepp.system.forms import WeakForm
from fvepp.system.grid import Grid, Halo
from fvepp.system.matrix import Matrix


class Entries(NamedTuple):
    """Of a sparse matrix, numbered as `Matrix` takes them. Those in one place add up."""

    rows: Array
    columns: Array
    values: Array


NO_ENTRIES = Entries(np.zeros(0, int), np.zeros(0, int), np.zeros(0))


class DiscreteSystem:
    """M du/dt = residual, for a model on a grid. Vectors and matrices are in the grid's order.

    `inflows` are the patches with a flux, `prescribed` has the fixed densities if there are any,
    and `form` is "lumped" or "consistent". `floored` and `positive` are as for Fields.
    The `currents` are in the residual, but in none of the forms.
    """

    def __init__(
        self,
        grid: Grid,
        model: Model,
        constants: Array,
        inflows: Sequence[Patch],
        prescribed: Prescribed | None,
        form: str,
        floored: Sequence[bool],
        positive: Sequence[bool],
        currents: Currents | None = None,
    ) -> None:
        self.currents = currents
        self.grid, self.model, self.prescribed, equation = grid, model, prescribed, model.equation
        self.fields = Fields(grid, model, constants, floored, positive)
        terms = {(term.species, term.side): term for term in equation.terms_of(Part.INFLOW)}
        sides = [terms[patch.species, patch.side] for patch in inflows]
        self.weak = WeakForm(equation, self.fields, sides, form)
        self._facets = [grid.facets(patch.cells, patch.opposite) for patch in inflows]
        self._vector = dolfinx.fem.Function(self.fields.space).x
        self._halo = Halo(grid, equation.size)
        self._loads: dict[Form, list[Form]] = {}
        self._slopes: dict[tuple[Form, Filter | Input], list[_Slopes]] = {}

    def load(self, form: Form) -> Array:
        """One of the forms of `weak` at the present `fields`: a row for each owned vertex."""
        if form not in self._loads:
            self._loads[form] = prepare_form(self.grid.comm, form, self._facets)
        self._vector.array[:] = 0
        for part in self._loads[form]:
            dolfinx.fem.assemble_vector(self._vector.array, part)
        self._vector.scatter_reverse(dolfinx.la.InsertMode.add)
        return self._vector.array.reshape(-1, self.model.equation.size)[self.grid.dofs]

    def slopes(self, form: Form, through: Filter | Input, terms: Sequence[Term]) -> Entries:
        """The derivative of `load(form)` by the densities through a filter, with no constraints.
        `terms` are those in the form: species that they do not couple get no entries."""
        grid, equation = self.grid, self.model.equation
        if (form, through) not in self._slopes:
            pairs = np.array(equation.couplings(terms, through), int).reshape(-1, 2)
            parts = prepare_form(grid.comm, self.weak.jacobian(form, through), self._facets)
            self._slopes[form, through] = [_Slopes(grid, p, pairs, equation.size) for p in parts]
        found = [NO_ENTRIES, *(part.assemble() for part in self._slopes[form, through])]
        return Entries(*map(np.concatenate, zip(*found, strict=True)))

    def residual(self, t: float, state: Array, past: Array) -> Array:
        """The load on each dual cell. For a prescribed density it is what that lacks of its value.

        `state` has a row for each vertex, and `past` one for each input of the past.
        """
        self.move_to(t, state, past)
        residual = self.load(self.weak.residual)
        if self.currents:
            residual += self.currents.load(self._halo.array)
        if (fixed := self.prescribed) is not None:
            residual.flat[fixed.index] = fixed.at(t) - state.flat[fixed.index]
        return residual

    def move_to(self, t: float, state: Array, past: Array) -> None:
        """The fields and the currents. The arguments are as for `residual`."""
        self.fields.move_to(t, state, past)
        if self.currents:
            self._halo.owned[:] = state[: self.grid.owned]
            self._halo.share()
            self.currents.update(t, self._halo.array)

    def with_currents(self, entries: Entries) -> Entries:
        """Those derivatives by the present densities, and the currents'."""
        if not self.currents:
            return entries
        return Entries(*map(np.concatenate, zip(entries, self.currents.slopes(), strict=True)))

    def jacobians(self, t: float, state: Array, past: Array) -> dict[Filter | Input, PETSc.Mat]:
        """The derivatives of `residual` by the densities through each filter, `NOW` included.

        A perturbation exp(λt) w that local filters pass obeys λ M w = Σ exp(-λ lag) J w. The
        caller destroys the matrices.
        """
        self.move_to(t, state, past)
        equation, matrices = self.model.equation, {}
        fixed = self.prescribed.index if self.prescribed else np.zeros(0, int)
        for through in self.fields.seen:
            terms = equation.terms_of(Part.SOURCE, Part.FLUX, Part.INFLOW)
            entries = self.slopes(self.weak.residual, through, terms)
            rows, columns, values = self.with_currents(entries) if through == NOW else entries
            values = np.where(np.isin(rows, fixed), 0.0, values)
            pattern = np.append(rows, fixed), np.append(columns, fixed)
            matrix = Matrix(self.grid, equation.size, *pattern, None)
            matrix.set_values(np.append(values, np.full(len(fixed), -float(through == NOW))))
            matrices[through] = matrix.petsc
        return matrices


class _Slopes:
    """One part of a bilinear form, between those `pairs` of `width` species."""

    def __init__(self, grid: Grid, form: Form, pairs: Array, width: int) -> None:
        self._form, self._pairs, self._width = form, pairs, width
        self._matrix = dolfinx.fem.create_matrix(form)
        rows, columns = grid.vertex_pairs(self._matrix)
        self._blocks = len(rows)
        self._rows = np.add.outer(rows * width, pairs[:, 0]).ravel()
        self._columns = np.add.outer(columns * width, pairs[:, 1]).ravel()

    def assemble(self) -> Entries:
        self._matrix.data[:] = 0
        dolfinx.fem.assemble_matrix(self._matrix, self._form)
        self._matrix.scatter_reverse()
        blocks = self._matrix.data.reshape(-1, self._width, self._width)[: self._blocks]
        return Entries(self._rows, self._columns, blocks[:, *self._pairs.T].ravel())
