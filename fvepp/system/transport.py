"""What the stepper treats implicitly: diffusion and the fluxes through the boundary."""

from collections.abc import Sequence

import numpy as np

from fvepp.model.equation import Part
from fvepp.model.evaluate import vectorize, with_limits
from fvepp.model.model import TIME, Model
from fvepp.native.compiler import Struct
from fvepp.native.kernels import Kernels, diffusion_terms
from fvepp.native.lattice import CHUNK, pack, without_rounding
from fvepp.runtime.parallel import reduce
from fvepp.runtime.types import Array
from fvepp.system.boundary import Flux
from fvepp.system.grid import Grid
from fvepp.system.matrix import edge_pattern

_SAMPLED_VERTICES = 2000


class Transport:
    """The load -K(t, u) u + boundary fluxes. Coefficients are taken at the cells' centroids.

    `kernel` lets compiled code compute that load per volume of dual cell, and `diffusion` the
    same without the boundary's part.
    """

    def __init__(
        self,
        grid: Grid,
        model: Model,
        constants: Array,
        kernels: Kernels,
        fluxes: list[Flux],
        free: Array | None,
        positive: Sequence[bool],
    ) -> None:
        self.grid, self.width, self.free = grid, len(model.species), free
        self._terms, self._fluxes, self._constants = diffusion_terms(model), fluxes, constants
        self._lowest = np.where(positive, 0, -np.inf)
        formulas = model.equation.formulas(Part.FLUX)
        fields = [f for f, (*_, column) in zip(formulas, self._terms, strict=True) if column]
        values = dict(zip(model.parameters, constants, strict=True))
        self._scales = np.array(
            [
                1.0 if t[2] else model.constant(f, values)
                for f, t in zip(formulas, self._terms, strict=True)
            ]
        )
        sampled = grid.numbers % (grid.vertices // _SAMPLED_VERTICES + 1) == 0
        unit = without_rounding(grid.comm, grid.conductances(1.0), sampled[grid.edge_rows])
        self._columns = [unit, *(np.empty(0) for _ in fields)]
        symbols = [*model.equation.state, *model.place, TIME, *model.constants]
        self._coefficients = with_limits(vectorize(fields, symbols), self.width) if fields else None
        self._changing = [f.has(TIME, *model.equation.state) for f in fields]
        if fields:
            self._places = grid.places(grid.x[grid.cells].mean(axis=1), grid.cell_kind)
        self._load = np.zeros((grid.owned, self.width)) if fluxes else None
        self._slopes: list[Array] = []
        self._ready = False
        self.varies = any(self._changing) or any(flux.varies for flux in fluxes)
        self.matrix_varies = any(self._changing) or any(flux.bends for flux in fluxes)
        self.matrix_is_diffusion = not any(self._changing) and not any(f.uses for f in fluxes)
        self.symmetric = all(s == r for s, r, _ in self._terms) and all(
            flux.uses in ([], [flux.species]) for flux in fluxes
        )
        self.backward: int | None = None  # a species whose diffusion was found negative
        self._pack(kernels)

    def _pack(self, kernels: Kernels) -> None:
        """Lay the edges out as `struct edges` of kernels.c."""
        grid = self.grid
        constant = self._columns[0] if len(self._columns) == 1 else None
        runs = pack(grid.edge_rows, grid.neighbours, grid.owned, constant)
        self._edges, self._weights = runs.edges, np.zeros((len(runs.edges), len(self._columns)))
        self._weigh(0)
        own = np.zeros((CHUNK, self.width))
        for scale, (s, r, _) in zip(self._scales, self._terms, strict=True):
            own[:, s] += scale * (s == r)
        layout = runs.blocks, runs.bounds, runs.starts, runs.offsets * self.width, self._weights
        members = *layout, 1 / grid.volumes, self._scales, own
        self.kernel = Struct(kernels.diffuse, Struct(*members, self._load))
        self.diffusion = Struct(kernels.diffuse, Struct(*members, None))

    def _weigh(self, column: int) -> None:
        self._weights[:, column] = np.append(self._columns[column], 0.0)[self._edges]

    def obtuse_fraction(self) -> float:
        """The share of edges along which diffusion runs uphill. A Delaunay mesh has none."""
        unit = self._columns[0]
        uphill = unit < -1e-9 * self.grid.row_sums(abs(unit))[self.grid.edge_rows]
        counts = reduce(self.grid.comm, "SUM", [int(uphill.sum()), len(unit)])
        return float(counts[0] / counts[1])

    def update(self, t: float, state: Array) -> None:
        """Evaluate the coefficients that vary. `state` includes the neighbours' copies."""
        if self._ready and not self.varies:
            return
        state = np.maximum(state, self._lowest)
        if self._coefficients is not None and (not self._ready or any(self._changing)):
            means = sum(state[corner] for corner in self.grid.cells.T) / self.grid.cells.shape[1]
            values = self._coefficients(*means.T, *self._places, t, *self._constants)
            lowest = reduce(self.grid.comm, "MIN", values.min(axis=1, initial=0))
            negative = [s for s, r, c in self._terms if c and s == r and lowest[c - 1] < -1e-14]
            self.backward = negative[0] if negative else None
            for column, changes in enumerate(self._changing):
                if changes or not self._ready:
                    self._columns[column + 1] = self.grid.conductances(values[column])
                    self._weigh(column + 1)
        if self._load is not None:
            self._load[:] = 0
            self._slopes = []
            for flux in self._fluxes:
                load, *slopes = flux(t, state[flux.vertices])
                self._load[flux.vertices, flux.species] += load
                self._slopes += [np.nan_to_num(slope, posinf=0, neginf=0) for slope in slopes]
        self._ready = True

    def inflow(self) -> Array | float:
        """The rate of change that the boundary's fluxes caused at the last `update`."""
        return 0.0 if self._load is None else self._load / self.grid.volumes[:, None]

    def pattern(self) -> tuple[Array, Array]:
        """Where `values` go in the matrix K less the fluxes' derivatives."""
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

    def gershgorin(self) -> tuple[Array, Array]:
        """That matrix's diagonal, and the sums of magnitudes along its rows off the diagonal."""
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
        """Whether that matrix is symmetric and has no negative eigenvalue."""
        feeds = [any((slope > 0).any() for slope in self._slopes)]
        return self.symmetric and not (self._slopes and reduce(self.grid.comm, "MAX", feeds)[0])
