"""The fast path for the transport: sums along the edges, by the native kernel."""

from collections.abc import Sequence

import numpy as np

from fvepp.habitat.sides import Patch
from fvepp.model.equation import Part
from fvepp.model.model import TIME
from fvepp.native.generate import EdgeTerm, edge_terms
from fvepp.native.kernels import DiffusionKernel, Kernels
from fvepp.native.lattice import pack
from fvepp.native.vectors import Vectors
from fvepp.runtime.parallel import reduce
from fvepp.runtime.types import Array
from fvepp.system.boundary import Flux
from fvepp.system.centroids import Centroids
from fvepp.system.currents import Currents
from fvepp.system.grid import Grid
from fvepp.system.matrix import edge_pattern
from fvepp.system.operators import BACKWARD, Past, Transport


class EdgeTransport(Transport):
    """The load -K u + inflow + that of the fluxes which follow the past. Where a coefficient keeps
    changing, its part of K u is summed over the cells, and K is found only for a matrix.

    K leaves out how the coefficients change with the densities, and so stays symmetric but for
    the `currents`. `inflows` are the patches with a flux, and a `positive` input enters formulas as
    at least 0.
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
        past: Past,
        currents: Currents | None,
    ) -> None:
        model = kernels.model
        equation = model.equation
        terms = equation.terms_of(Part.FLUX, Part.INFLOW)
        in_matrix = [term for term in terms if (term.driver or 0) < equation.size]
        super().__init__(grid, model, free, in_matrix, currents)
        self._terms, self._vectors, self._remembers = (
            edge_terms(model),
            vectors,
            equation.has_memory,
        )
        lowest, symbols = np.where(positive, 0, -np.inf), [item.symbol for item in equation.past]
        self._fluxes = [Flux(grid, model, constants, patch, lowest) for patch in inflows]
        looks_back = self._remembers or any(term.formula.has(*symbols) for term in terms)
        self._past = past if looks_back else None
        self._fields = [term for term in self._terms if term.column and term.coefficients]
        self._changing = [
            term
            for term in self._fields
            if any(formula.has(TIME, *equation.symbols) for formula in term.coefficients.values())
        ]
        self._by_cells = [term for term in self._terms if term.by_cells]
        self._tensors = [term for term in self._changing if not term.by_cells]
        self._may_turn = any(term.species == term.driver for term in self._changing)
        self._centroids, self._variables = None, (TIME, *equation.symbols, *model.place)
        if self._fields or self._remembers:
            self._centroids = Centroids(grid, kernels, constants, lowest)
        values = dict(zip(model.parameters, constants, strict=True))
        scales = [
            1 if t.column else model.constant(t.coefficients[()], values) for t in self._terms
        ]
        self._scales = np.array(scales, float)
        count = 1 + max((term.column for term in self._terms if not term.by_cells), default=0)
        self._columns = [grid.unit_conductances] * (count + len(self._by_cells))
        loaded = inflows or self._remembers or self._by_cells
        self._load = np.zeros((grid.owned, self.width)) if loaded else None
        self._inflows: list[Array] = []
        self._ready, self._per_volume = False, np.repeat(1 / grid.volumes[:, None], self.width, 1)
        self._edges, self._weights = np.empty(0, int), np.zeros((0, count))
        # Weights that never change are found now, since equal ones can then be shared.
        self._least = np.zeros(self.width)  # of each species' own coefficient, if below 0
        if self._centroids:
            self._conduct([t for t in self._fields if t not in self._changing], self._centroids)
            self._check_forward()
        steady = not self._tensors and not (currents and currents.varies)
        if currents and not currents.varies:
            self._carry(currents, 0.0, np.zeros((len(grid.x), self.width)))
        runs = pack(
            grid.edge_rows,
            grid.neighbours,
            grid.owned,
            np.array(self._columns[:count]) if steady else None,
        )
        self._edges, self._weights = runs.edges, np.zeros((len(runs.edges), count))
        for column, weights in enumerate(self._columns):
            self._weigh(column, weights)
        drain = currents.drain if currents else None
        layout = kernels, runs, self._weights, self._scales, grid.volumes, drain
        self.kernel: DiffusionKernel = DiffusionKernel(*layout, self._load)
        if steady and not self._by_cells and not any(flux.uses for flux in self._fluxes):
            self.matrix_kernel = DiffusionKernel(*layout, None)
        self._others_vary = any(
            term.formula.has(TIME, *equation.symbols)
            for term in (*in_matrix, *equation.terms_of(Part.CURRENT))
        )
        self._separable = self._remembers and not equation.memory_loops

    def split(self, stiff: bool) -> bool:
        if not self._separable or self.aside != stiff:
            return False
        self.aside, self._ready = not stiff, False
        self.varies = stiff or self._others_vary
        return True

    def add_aside(self, t: float, state: Array, past: Array, rates: Array) -> None:
        assert self._centroids is not None
        self._centroids.move_to(t, state, past)
        rates += self._centroids.load(None, memory=True) * self._per_volume

    def _carry(self, currents: Currents, t: float, state: Array) -> None:
        currents.update(t, state)
        carried = [term for term in self._terms if not term.coefficients]
        for term, weights in zip(carried, currents.weights, strict=True):
            self._weigh(term.column, weights)

    def _weigh(self, column: int, values: Array) -> None:
        self._columns[column] = values
        if column < self._weights.shape[1]:
            self._weights[:, column] = np.append(values, 0.0)[self._edges]

    def update(self, t: float, state: Array) -> None:
        if self._ready and not self.varies:
            return
        past = self._past(t, state) if self._past else None
        if self._centroids:
            self._centroids.move_to(t, state, past)
            self._least.fill(0)
            self._conduct(self._tensors, self._centroids)
        if self.currents and self.currents.varies:
            self._carry(self.currents, t, state)
        if self._load is not None:
            remembers = self._remembers and not self.aside
            by_cells = self._centroids if remembers or self._by_cells else None
            self._load[:] = by_cells.load(self._least, remembers) if by_cells else 0
            self._inflows = [flux(t, state, past) for flux in self._fluxes]
            self._add_inflows(self._load)
        if self._may_turn:
            self._check_forward()
        self._ready = True

    def _check_forward(self) -> None:
        negative = np.flatnonzero(reduce(self.grid.comm, "MIN", self._least) < BACKWARD)
        self.backward = int(negative[0]) if len(negative) else None

    def _conduct(self, terms: Sequence[EdgeTerm], centroids: Centroids) -> None:
        least, dimension = self._least, self.grid.dimension
        for term in terms:
            values = centroids.values(list(term.coefficients.values()))
            coefficient = weakest = values[0]
            if () not in term.coefficients:
                coefficient = np.zeros((len(weakest), dimension, dimension))
                for (row, column), entry in zip(term.coefficients, values, strict=True):
                    coefficient[:, row, column] = entry
                spread = np.linalg.eigvalsh(np.nan_to_num(coefficient))
                weakest = spread[:, 0] + 1e-12 * spread[:, -1]
            if term.species == term.driver:
                least[term.species] = weakest.min(initial=0)
            weights = self.grid.conductances(coefficient)
            even = not any(f.has(*self._variables) for f in term.coefficients.values())
            self._weigh(term.column, self.grid.regular(weights) if even else weights)

    def _add_inflows(self, load: Array) -> None:
        for flux, (amounts, *_) in zip(self._fluxes, self._inflows, strict=True):
            np.add.at(load[:, flux.species], flux.vertices, amounts)

    @property
    def _slopes(self) -> list[Array]:
        """Of each flux through a side, by each species that it uses."""
        return [np.nan_to_num(s, posinf=0, neginf=0) for _, *own in self._inflows for s in own]

    def rates(self, state: Array, out: Array) -> None:
        self._vectors.diffuse(self.kernel, state, out)

    def inflow(self) -> Array | float:
        load = np.zeros((self.grid.owned, self.width))
        self._add_inflows(load)
        return load / self.grid.volumes[:, None]

    def pattern(self) -> tuple[Array, Array]:
        couples = [(term.species, term.driver) for term in self._terms]
        rows, columns = edge_pattern(self.grid, self.width, couples)
        pairs = [(f.vertices * self.width, f.species, use) for f in self._fluxes for use in f.uses]
        return (
            np.concatenate([rows, *(base + species for base, species, _ in pairs)]),
            np.concatenate([columns, *(base + use for base, _, use in pairs)]),
        )

    def _own_entries(self, term: EdgeTerm, weights: Array) -> Array:
        drain = (
            self.currents.drain[:, term.species] if self.currents and not term.coefficients else 0
        )
        return self.grid.row_sums(weights) + drain

    def values(self) -> Array:
        parts = [np.empty(0)]
        for scale, term in zip(self._scales, self._terms, strict=True):
            weights = scale * self._columns[term.column]
            parts += [-weights, self._own_entries(term, weights)]
        return np.concatenate([*parts, *(-slope for slope in self._slopes)])

    def linearize(self) -> tuple[Array, Array]:
        if self._centroids:
            self._conduct(self._by_cells, self._centroids)
        diagonal, radius = np.zeros((2, self.grid.owned, self.width))
        along: dict[tuple[int, int], Array] = {}
        for scale, term in zip(self._scales, self._terms, strict=True):
            weights, pair = scale * self._columns[term.column], (term.species, term.driver)
            along[pair] = along.get(pair, 0) + weights
            if term.species == term.driver:
                diagonal[:, term.species] += self._own_entries(term, weights)
        for (species, driver), weights in along.items():
            radius[:, species] += self.grid.row_sums(abs(weights)) * (1 if species == driver else 2)
        uses = [(flux, use) for flux in self._fluxes for use in flux.uses]
        for slope, (flux, use) in zip(self._slopes, uses, strict=True):
            own = use == flux.species
            target = (diagonal if own else radius)[:, flux.species]
            np.add.at(target, flux.vertices, -slope if own else abs(slope))
        return diagonal, radius

    def dissipates(self) -> bool:
        slopes = self._slopes
        feeds = [any((slope > 0).any() for slope in slopes)]
        return self._symmetric and not (slopes and reduce(self.grid.comm, "MAX", feeds)[0])
