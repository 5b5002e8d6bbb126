"""The fast path for the transport: sums along the edges, by the native kernel."""

from collections.abc import Sequence

import numpy as np

from fvepp.habitat.sides import Patch
from fvepp.model.equation import Part
from fvepp.model.evaluate import vectorize, with_limits
from fvepp.model.model import TIME
from fvepp.native.generate import diffusion_terms
from fvepp.native.kernels import DiffusionKernel, Kernels
from fvepp.native.lattice import pack
from fvepp.native.vectors import Vectors
from fvepp.runtime.parallel import reduce
from fvepp.runtime.types import Array
from fvepp.system.boundary import Flux
from fvepp.system.grid import Grid
from fvepp.system.matrix import edge_pattern
from fvepp.system.operators import BACKWARD, Transport


class EdgeTransport(Transport):
    """The load -K u + inflow, for the fluxes that `generate.covers_flux`.

    K leaves out how the diffusion coefficients change with the densities, and so stays symmetric.
    `inflows` are the patches with a flux, and a `positive` species enters formulas as at least 0.
    """

    def __init__(
        self,
        grid: Grid,
        kernels: Kernels,
        vectors: Vectors,
        constants: Array,
        inflows: Sequence[Patch],
        free: Array | None,
        positive: Sequence[bool],
    ) -> None:
        super().__init__(grid, model := kernels.model, free)
        self._terms, self._constants, self._vectors = diffusion_terms(model), constants, vectors
        self._fluxes = [Flux(grid, model, constants, patch) for patch in inflows]
        self._lowest = np.where(positive, 0, -np.inf)
        formulas = model.equation.formulas(Part.FLUX)
        fields = [formula for formula in formulas if not model.is_constant(formula)]
        values = dict(zip(model.parameters, constants, strict=True))
        scales = [1.0 if f in fields else model.constant(f, values) for f in formulas]
        self._scales = np.array(scales, float)
        self._columns = [grid.unit_conductances, *(np.empty(0) for _ in fields)]
        symbols = [*model.equation.state, *model.place, TIME, *model.constants]
        self._coefficients = with_limits(vectorize(fields, symbols), self.width) if fields else None
        self._changing = [f.has(TIME, *model.equation.state) for f in fields]
        if fields:
            self._places = grid.places(grid.x[grid.cells].mean(axis=1), grid.cell_kind)
        self._load = np.zeros((grid.owned, self.width)) if inflows else None
        self._slopes: list[Array] = []
        self._ready = False
        runs = pack(
            grid.edge_rows, grid.neighbours, grid.owned, None if fields else self._columns[0]
        )
        self._edges, self._weights = runs.edges, np.zeros((len(runs.edges), len(self._columns)))
        self._weigh(0)
        layout = kernels, runs, self._weights, self._scales, grid.volumes
        self.kernel: DiffusionKernel = DiffusionKernel(*layout, self._load)
        if not any(self._changing) and not any(flux.uses for flux in self._fluxes):
            self.matrix_kernel = DiffusionKernel(*layout, None)

    def _weigh(self, column: int) -> None:
        self._weights[:, column] = np.append(self._columns[column], 0.0)[self._edges]

    def update(self, t: float, state: Array) -> None:
        if self._ready and not self.varies:
            return
        if self._coefficients is not None and (not self._ready or any(self._changing)):
            means = sum(state[corner] for corner in self.grid.cells.T) / self.grid.cells.shape[1]
            means = np.maximum(means, self._lowest)
            values = self._coefficients(*means.T, *self._places, t, *self._constants)
            lowest = reduce(self.grid.comm, "MIN", values.min(axis=1, initial=0))
            negative = [s for s, r, c in self._terms if c and s == r and lowest[c - 1] < BACKWARD]
            self.backward = negative[0] if negative else None
            for column, changes in enumerate(self._changing):
                if changes or not self._ready:
                    self._columns[column + 1] = self.grid.conductances(values[column])
                    self._weigh(column + 1)
        if self._load is not None:
            self._load[:] = 0
            self._slopes = []
            for flux in self._fluxes:
                load, *slopes = flux(t, np.maximum(state[flux.vertices], self._lowest))
                self._load[flux.vertices, flux.species] += load
                self._slopes += [np.nan_to_num(slope, posinf=0, neginf=0) for slope in slopes]
        self._ready = True

    def rates(self, state: Array, out: Array) -> None:
        self._vectors.diffuse(self.kernel, state, out)

    def inflow(self) -> Array | float:
        return 0.0 if self._load is None else self._load / self.grid.volumes[:, None]

    def pattern(self) -> tuple[Array, Array]:
        rows, columns = edge_pattern(self.grid, self.width, [term[:2] for term in self._terms])
        pairs = [(f.vertices * self.width, f.species, use) for f in self._fluxes for use in f.uses]
        return (
            np.concatenate([rows, *(base + species for base, species, _ in pairs)]),
            np.concatenate([columns, *(base + use for base, _, use in pairs)]),
        )

    def values(self) -> Array:
        parts = [np.empty(0)]
        for scale, (*_, column) in zip(self._scales, self._terms, strict=True):
            weights = scale * self._columns[column]
            parts += [-weights, self.grid.row_sums(weights)]
        return np.concatenate([*parts, *(-slope for slope in self._slopes)])

    def linearize(self) -> tuple[Array, Array]:
        diagonal, radius = np.zeros((2, self.grid.owned, self.width))
        for scale, (s, r, column) in zip(self._scales, self._terms, strict=True):
            weights = scale * self._columns[column]
            radius[:, s] += self.grid.row_sums(abs(weights)) * (1 if s == r else 2)
            diagonal[:, s] += self.grid.row_sums(weights) * (s == r)
        uses = [(flux, use) for flux in self._fluxes for use in flux.uses]
        for slope, (flux, use) in zip(self._slopes, uses, strict=True):
            own = use == flux.species
            (diagonal if own else radius)[flux.vertices, flux.species] += (
                -slope if own else abs(slope)
            )
        return diagonal, radius

    def dissipates(self) -> bool:
        feeds = [any((slope > 0).any() for slope in self._slopes)]
        return self._symmetric and not (self._slopes and reduce(self.grid.comm, "MAX", feeds)[0])
