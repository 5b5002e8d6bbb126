"""Advection, as Scharfetter and Gummel's fluxes along the edges. Everything is collective.

They conserve mass and keep densities positive at any Péclet number, and are of second order where
it is small. They join the forms and the native kernels alike.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import sympy

from fvepp.habitat.sides import Patch
from fvepp.model.equation import Part
from fvepp.model.evaluate import vectorize, with_limits
from fvepp.model.model import TIME, Model
from fvepp.runtime.parallel import reduce
from fvepp.runtime.types import Array
from fvepp.system.grid import Grid
from fvepp.system.matrix import edge_pattern


class Smearing(NamedTuple):
    """The largest diffusion that the fluxes have added, and its largest ratio to the true one."""

    added: float
    ratio: float


class Currents:
    """A current loads a vertex with Σ weight × (neighbour - own) - drain × own.

    `weights` has an entry per edge for each of `species`, and `drain` a row per owned vertex.
    `outflows` are the patches through which a current may pass.
    """

    def __init__(
        self, grid: Grid, model: Model, constants: Array, outflows: Sequence[Patch]
    ) -> None:
        self._grid, self._model, self._constants, self._outflows = grid, model, constants, outflows
        self.species = sorted(model.equation.currents)
        self.weights = np.zeros((len(self.species), len(grid.edge_rows)))
        self.drain = np.zeros((grid.owned, len(model.species)))
        self._smearing = np.zeros((len(self.species), 2))
        self._own = [self._own_diffusion(species) for species in self.species]
        formulas = [*self._own, *model.equation.formulas(Part.CURRENT)]
        self.varies = any(formula.has(TIME, *model.equation.state) for formula in formulas)
        self._spans, self._middles = grid.edge_geometry()
        self._conductances: dict[int, Array] = {}
        self._ready, self.skew = False, 0.0  # bounds the imaginary parts of the rates

    def _own_diffusion(self, species: int) -> sympy.Expr:
        """Of a tensor, the coefficient along the current."""
        equation = self._model.equation
        current, total = equation.currents[species], sympy.S.Zero
        square = sum(speed**2 for speed in current) + sympy.Float(1e-300)
        for term in equation.terms_of(Part.FLUX, species=species):
            if term.driver == species:
                along = sympy.Mul(*(current[axis] for axis in term.axes))
                total += term.formula * along / square if term.axes else term.formula
        return equation.at_rest(total)

    def update(self, t: float, state: Array) -> None:
        """Move to this time and state, which includes the neighbours' copies."""
        if self._ready and not self.varies:
            return
        grid, skew, self._ready = self._grid, 0.0, True
        for row, species in enumerate(self.species):
            speeds = self._speeds(species, self._middles, t)
            flows = grid.unit_conductances * np.einsum("ae,ea->e", speeds, self._spans)
            if all(map(self._model.is_constant, self._model.equation.currents[species])):
                across = 1e-8 * np.linalg.norm(speeds, axis=0) * np.linalg.norm(self._spans, axis=1)
                flows = grid.regular(flows * (abs(flows) > across * abs(grid.unit_conductances)))
            own, half = np.maximum(self._conductance(row, t, state), 0), abs(flows) / 2
            with np.errstate(all="ignore"):
                peclet = np.where(half > 0, half / own, 0)  # half of it
                added = np.where(peclet < 1e-4, half * peclet / 3, half / np.tanh(peclet) - own)
            self.weights[row] = added - flows / 2
            self.drain[:, species] = grid.row_sums(flows)
            for patch in (patch for patch in self._outflows if patch.species == species):
                mine, vertices = grid.find(patch.vertices)
                leaving = self._speeds(species, grid.patch_places(patch), t).T * patch.normals[mine]
                np.add.at(self.drain[:, species], vertices, leaving.sum(axis=1))
            skew = max(skew, (grid.row_sums(half) / grid.volumes).max(initial=0))
            self._note_smearing(row, added, own)
        self.skew = float(reduce(grid.comm, "MAX", [skew])[0])

    def _speeds(self, species: int, places: Array, t: float) -> Array:
        model = self._model
        speeds = vectorize(model.equation.currents[species], [*model.place, TIME, *model.constants])
        return speeds(*places, t, *self._constants)

    def _conductance(self, row: int, t: float, state: Array) -> Array:
        grid, model, formula = self._grid, self._model, self._own[row]
        if row not in self._conductances or formula.has(TIME, *model.equation.state):
            symbols = [*model.equation.state, *model.place, TIME, *model.constants]
            means = np.maximum(state[grid.cells].mean(axis=1), 0)
            function = with_limits(vectorize([formula], symbols), len(model.species))
            values = function(*means.T, *grid.cell_places, t, *self._constants)[0]
            even = model.is_constant(formula)
            self._conductances[row] = (
                values[0] * grid.unit_conductances if even else grid.conductances(values)
            )
        return self._conductances[row]

    def _note_smearing(self, row: int, added: Array, own: Array) -> None:
        unit = self._grid.unit_conductances
        real = unit > 1e-6 * self._grid.row_sums(abs(unit))[self._grid.edge_rows]
        with np.errstate(all="ignore"):
            found = np.nan_to_num([(added / unit)[real], (added / own)[real]], posinf=np.inf)
        self._smearing[row] = np.maximum(self._smearing[row], found.max(axis=1, initial=0))

    def smearing(self) -> dict[int, Smearing]:
        """By species, over the run so far."""
        found = reduce(self._grid.comm, "MAX", self._smearing).tolist()
        return dict(zip(self.species, map(Smearing._make, found), strict=True))

    def load(self, state: Array) -> Array:
        """A row for each owned vertex. `state` includes the neighbours' copies."""
        grid = self._grid
        load = -self.drain * state[: grid.owned]
        for weights, species in zip(self.weights, self.species, strict=True):
            rises = state[grid.neighbours, species] - state[grid.edge_rows, species]
            load[:, species] += grid.row_sums(weights * rises)
        return np.asarray(load)

    def slopes(self) -> tuple[Array, Array, Array]:
        """The load's derivative, as rows, columns and values that `Matrix` takes. How the weights
        change with the densities is left out."""
        grid, values = self._grid, []
        for weights, species in zip(self.weights, self.species, strict=True):
            values += [weights, -grid.row_sums(weights) - self.drain[:, species]]
        pairs = [(species, species) for species in self.species]
        return *edge_pattern(grid, self.drain.shape[1], pairs), np.concatenate(values)
