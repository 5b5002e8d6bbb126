"""A mesh distributed over the ranks, with DOLFINx's linear elements on it."""

from functools import cached_property

import numpy as np

from fvepp.habitat.mesh import Mesh, measures, row_keys
from fvepp.habitat.partition import partition
from fvepp.habitat.sides import Patch
from fvepp.native.lattice import row_order, without_rounding
from fvepp.runtime.errors import InputError
from fvepp.runtime.parallel import reduce
from fvepp.runtime.types import Array, Comm, Sparse
from fvepp.system.compat import (
    Form,
    Function,
    SparseMatrix,
    Ufl,
    abstract_mesh,
    abstract_space,
    bind_form,
    compile_form,
    create_index_map,
    create_mesh,
    dolfinx,
    geometry_cells,
    ufl,
    with_corners,
)

_CELLS_PER_RANK = 4
_SAMPLED_VERTICES = 2000  # enough to find the weights that a lattice repeats


class Halo:
    """Values with a row per vertex: this rank's own, then copies of its neighbours'."""

    def __init__(self, grid: "Grid", width: int) -> None:
        self._vector = dolfinx.la.vector(grid.index_map, width)
        self._shared = grid.comm.size > 1
        self.array: Array = self._vector.array.reshape(-1, width)
        self.owned = self.array[: grid.owned]

    def share(self) -> None:
        """Refresh the copies."""
        if self._shared:
            self._vector.scatter_forward()

    def collect(self) -> None:
        """Add what the copies hold to their owners."""
        if self._shared:
            self._vector.scatter_reverse(dolfinx.la.InsertMode.add)


class Grid:
    """Only rank 0 needs to give the mesh. `zones` names the subdomains that formulas use.

    `vertices` counts those with a value of their own, and `listed` those of the whole mesh, which
    has the vertices of joined sides twice. A single point is computed as one interval.
    """

    def __init__(self, comm: Comm, mesh: Mesh | None, zones: list[str]) -> None:
        self.comm = comm
        joins = mesh and (len(mesh.points), mesh.periods, mesh.originals)
        self.listed, periods, self._originals = comm.bcast(joins)
        self.periods = np.pad(np.array(periods, float), (0, 3 - len(periods)))
        if mesh is not None and not mesh.dimension:
            mesh = Mesh(np.array([[0.0], [1.0]]), np.array([[0, 1]]))
        kinds, kind_zones = _kinds(mesh, zones) if mesh else (None, None)
        facts = mesh and (mesh.dimension, len(mesh.points), len(mesh.cells), kind_zones)
        self.dimension, self.vertices, cell_count, self.kind_zones = comm.bcast(facts)
        if comm.size > max(1, cell_count // _CELLS_PER_RANK):
            raise InputError(
                f"a mesh of {cell_count} cells is too small for {comm.size} ranks. Use at most "
                f"{max(1, cell_count // _CELLS_PER_RANK)}, or a smaller h."
            )
        # Building the mesh needs every rank, so the form goes first, while one compiles kernels.
        stiffness, coefficient = _stiffness(self.dimension)
        compiled = compile_form(comm, stiffness)
        points, numbers = self._distribute(mesh if comm.rank == 0 else None, kinds)
        self.space = dolfinx.fem.functionspace(self.mesh, ("Lagrange", 1))
        self.cell_space = dolfinx.fem.functionspace(self.mesh, ("DG", 0))
        self._coefficient = dolfinx.fem.Function(self.cell_space)
        self._stiffness_form = bind_form(compiled, self.space, {coefficient: self._coefficient})
        self._matrix = dolfinx.fem.create_matrix(self._stiffness_form)
        self.index_map = self._matrix.index_map(1)
        self.owned: int = self.index_map.size_local
        self.cells: Array = self.space.dofmap.list
        self.x = np.zeros((self.owned + self.index_map.num_ghosts, 3))
        self.x[self.cells], numbers, by_cell = points, np.zeros(len(self.x), np.int64), numbers
        numbers[self.cells] = by_cell
        self._number_along_rows()
        numbers[: self.owned] = numbers[self.dofs]
        self._all_numbers = numbers
        self.numbers = numbers[: self.owned] % self.listed  # in the whole mesh, whatever the ranks
        nodes = geometry_cells(self.mesh)
        self.cell_volumes = measures(self.mesh.geometry.x[:, : self.dimension], nodes)
        dual = Halo(self, 1)
        shares = np.repeat(self.cell_volumes / (self.dimension + 1), self.dimension + 1)
        dual.array[:, 0] = np.bincount(self.cells.ravel(), shares, len(self.x))
        dual.collect()
        self.volumes = dual.owned[:, 0].copy()  # of the dual cells
        self.measure = float(reduce(comm, "SUM", [self.volumes.sum()])[0])

    def _distribute(self, mesh: Mesh | None, kinds: Array | None) -> tuple[Array, Array]:
        """Sets `mesh`, and each local cell's kind and number in the whole mesh. Returns the place
        and the number of each of its corners."""
        comm, kept, merged, shares = self.comm, None, None, []
        if self._originals is not None:
            kept, merged = np.unique(self._originals, return_inverse=True)
            self.vertices = len(kept)
        if mesh is not None and kinds is not None:
            points = mesh.points if kept is None else mesh.points[kept]
            cells = mesh.cells if merged is None else merged[mesh.cells]
            blocks = zip(np.array_split(points, comm.size), partition(mesh, comm.size), strict=True)
            shares = [(block, cells[part], part, kinds[part]) for block, part in blocks]
        points, cells, part, part_kinds = comm.scatter(shares) if comm.size > 1 else shares[0]
        del shares
        self.mesh = create_mesh(comm, points, cells)
        given = np.asarray(self.mesh.topology.original_cell_index) - (comm.exscan(len(part)) or 0)
        self._cell_numbers: Array = part[given]
        self.cell_kind: Array = part_kinds[given]
        nodes, geometry = geometry_cells(self.mesh), self.mesh.geometry
        places, numbers = geometry.x[nodes], np.asarray(geometry.input_global_indices)[nodes]
        if kept is None:
            return places, numbers
        wrapped = places.max(axis=1, keepdims=True) - places > self.periods / 2
        self.mesh = with_corners(
            self.mesh, (places + wrapped * self.periods)[..., : self.dimension]
        )
        return places, kept[numbers]

    def corners(self) -> Array:
        """[cell, corner, axis]. Across a joined side they lie beside each other, unlike `x`."""
        return np.asarray(self.mesh.geometry.x[geometry_cells(self.mesh)])

    def spans(self, first: Array, second: Array) -> Array:
        """From each of some vertices to a neighbour, across a joined side if that is shorter."""
        spans, joined = self.x[second] - self.x[first], self.periods > 0
        spans[:, joined] -= self.periods[joined] * np.round(spans[:, joined] / self.periods[joined])
        return np.asarray(spans)

    def middles(self, first: Array, second: Array) -> Array:
        """Of those edges."""
        direct = self.x[second] - self.x[first]
        return (self.x[first] + self.x[second] + abs(self.spans(first, second) - direct)) / 2

    def edge_geometry(self) -> tuple[Array, Array]:
        """Each edge's span, and the places of their middles. One lies in a subdomain if both of
        its ends do. Collective."""
        ends, places = (self.edge_rows, self.neighbours), Halo(self, len(self.vertex_places))
        places.owned[:] = self.vertex_places.T
        places.share()
        self.x[:] = places.array[:, :3]  # the cells here do not reach every neighbour
        zones = np.minimum(places.array[ends[0], 3:], places.array[ends[1], 3:]).T
        return self.spans(*ends)[:, : self.dimension], np.vstack([self.middles(*ends).T, zones])

    def _number_along_rows(self) -> None:
        """Replace DOLFINx's order of the vertices by that of lattice.py, and list the edges."""
        owned, starts = self.owned, self._matrix.indptr[: self.owned + 1]
        rows = np.repeat(np.arange(owned, dtype=np.int32), np.diff(starts))
        links = np.flatnonzero(self._matrix.indices[: starts[-1]] != rows)
        rows, columns = rows[links], self._matrix.indices[links]
        self.dofs = row_order(self.x, rows, columns, owned)  # each vertex's number in `space`
        renumbered = np.arange(len(self.x), dtype=np.int32)
        renumbered[self.dofs] = renumbered[:owned].copy()
        rows, columns = renumbered[rows], renumbered[columns]
        order = np.argsort(rows * np.int64(len(self.x)) + columns, kind="stable")
        # The edges that leave each owned vertex, and their places in the matrix.
        self.edge_rows, self.neighbours, self._links = rows[order], columns[order], links[order]
        self.cells, self.x[:owned] = renumbered[self.cells], self.x[self.dofs]
        shared = Halo(self, 1)
        shared.owned[:, 0] = self.index_map.local_range[0] + renumbered[:owned]
        shared.share()
        ghosts = shared.array[owned:, 0].astype(np.int64)
        self.index_map = create_index_map(self.comm, owned, ghosts, self.index_map.owners)

    def _edge_values(self, form: Form) -> Array:
        self._matrix.data[:] = 0
        dolfinx.fem.assemble_matrix(self._matrix, form)
        self._matrix.scatter_reverse()
        return self._matrix.data[self._links]

    def conductances(self, coefficient: Array | float) -> Array:
        """Per edge, -∫ coefficient ∇φ_i·∇φ_j, for a coefficient that is constant on each cell.
        It may be a matrix there."""
        if np.ndim(coefficient) == 3:
            tensor, form = self._tensor_form
            tensor.x.array.reshape(np.shape(coefficient))[self.cell_space.dofmap.list[:, 0]] = (
                coefficient
            )
            return -self._edge_values(form)
        self._coefficient.x.array[self.cell_space.dofmap.list[:, 0]] = coefficient
        return -self._edge_values(self._stiffness_form)

    @cached_property
    def _tensor_form(self) -> tuple[Function, Form]:
        space = dolfinx.fem.functionspace(self.mesh, ("DG", 0, (self.dimension,) * 2))
        tensor = dolfinx.fem.Function(space)
        trial, test = ufl.TrialFunction(self.space), ufl.TestFunction(self.space)
        form = ufl.inner(tensor * ufl.grad(trial), ufl.grad(test)) * ufl.dx
        return tensor, bind_form(compile_form(self.comm, form), self.space, {tensor: tensor})

    @cached_property
    def unit_conductances(self) -> Array:
        """Those for a coefficient of 1, without the mesher's rounding. Collective."""
        return self.regular(self.conductances(1.0))

    def regular(self, edge_values: Array) -> Array:
        """With the sizes that a lattice repeats made exactly equal. Collective."""
        sampled = self.numbers % (self.vertices // _SAMPLED_VERTICES + 1) == 0
        sizes = without_rounding(self.comm, abs(edge_values), sampled[self.edge_rows])
        return np.asarray(np.copysign(sizes, edge_values))

    def obtuse_fraction(self) -> float:
        """The share of edges along which diffusion runs uphill. A Delaunay mesh has none."""
        unit = self.unit_conductances
        uphill = unit < -1e-9 * self.row_sums(abs(unit))[self.edge_rows]
        counts = reduce(self.comm, "SUM", [int(uphill.sum()), len(unit)])
        return float(counts[0] / counts[1])

    def overlaps(self) -> Array:
        """Per edge, ∫ φ_i φ_j. The diagonal is the dual cell's volume less its row of these."""
        mass = ufl.inner(ufl.TrialFunction(self.space), ufl.TestFunction(self.space)) * ufl.dx
        return self._edge_values(bind_form(compile_form(self.comm, mass), self.space))

    def integral(self, values: Array) -> float:
        """Over the habitat, of values at the owned vertices. Collective."""
        return float(reduce(self.comm, "SUM", [values @ self.volumes])[0])

    def vertex_pairs(self, matrix: SparseMatrix) -> tuple[Array, Array]:
        """The vertices that each entry joins, in the owned rows of a DOLFINx matrix on `space`."""
        starts, own = matrix.indptr[: self.owned + 1], self._matrix.index_map(1)
        rows = np.repeat(np.argsort(self.dofs), np.diff(starts))
        # Each matrix lists its ghost columns in an order of its own.
        columns = matrix.index_map(1).local_to_global(matrix.indices[: starts[-1]].astype(np.int32))
        known = np.append(own.local_range[0] + self.dofs, own.ghosts)
        order = np.argsort(known)
        return rows, order[np.searchsorted(known[order], columns)]

    def facets(self, cells: Array, opposite: Array) -> Array:
        """Rows of a local cell and one of its facets. They are given as `cells` of the whole mesh,
        each with its vertex `opposite` the facet; those on other ranks are left out."""
        whole = self._cell_numbers
        mine, order = np.isin(cells, whole), np.argsort(whole)
        local = order[np.searchsorted(whole[order], cells[mine])]
        opposite = opposite if self._originals is None else self._originals[opposite]
        corner = (self._all_numbers[self.cells[local]] == opposite[mine, None]).argmax(axis=1)
        # DOLFINx numbers a facet as the corner opposite it, but an interval's ends as themselves.
        rows = np.column_stack([local, 1 - corner if self.dimension == 1 else corner])
        return rows[np.argsort(local, kind="stable")]

    def row_sums(self, edge_values: Array) -> Array:
        """For each of this rank's own vertices, the sum over the edges that leave it."""
        return np.bincount(self.edge_rows, edge_values, self.owned)

    def places(self, points: Array, kinds: Array) -> Array:
        """Rows x, y, z and then one per subdomain, as formulas take them."""
        return np.vstack([points.T, self.kind_zones[kinds].T])

    @cached_property
    def cell_places(self) -> Array:
        """As `places`, for the centroids."""
        return self.places(self.corners().mean(axis=1), self.cell_kind)

    def patch_places(self, patch: Patch) -> Array:
        """As `places`, for those of a patch's vertices that this rank owns."""
        mine, vertices = self.find(patch.vertices)
        return np.vstack([self.x[vertices].T, patch.zones[:, mine]])

    @cached_property
    def vertex_places(self) -> Array:
        """As `places`, for the owned vertices. One on a subdomain's edge counts as inside it."""
        if not self.kind_zones.size:
            return np.ascontiguousarray(self.x[: self.owned].T)
        touching = Halo(self, self.kind_zones.shape[1])
        np.add.at(touching.array, self.cells, self.kind_zones[self.cell_kind][:, None, :])
        touching.collect()
        return np.vstack([self.x[: self.owned].T, touching.owned.T > 0])

    def kind_shares(self) -> Array:
        """A row for each kind of cell, with its part of each owned dual cell. Collective."""
        shares = Halo(self, len(self.kind_zones))
        parts = self.cell_volumes[:, None] / (self.dimension + 1)
        np.add.at(shares.array, (self.cells, self.cell_kind[:, None]), parts)
        shares.collect()
        return np.asarray(shares.owned.T / self.volumes)

    def find(self, numbers: Array) -> tuple[Array, Array]:
        """Which of the whole mesh's vertices `numbers` this rank owns, and their local numbers."""
        numbers = numbers if self._originals is None else self._originals[numbers]
        mine = np.isin(numbers, self.numbers)
        return mine, self._by_number[np.searchsorted(self.numbers[self._by_number], numbers[mine])]

    def listing(self) -> tuple[Array, Array]:
        """The vertices of the whole mesh whose values this rank has, and their local numbers."""
        if self.listed == self.vertices:
            return self.numbers, np.arange(self.owned)
        mine, local = self.find(np.arange(self.listed))
        return np.flatnonzero(mine), local

    def columns_of(self, matrix: Sparse) -> Sparse:
        """A matrix with a column for each vertex of the whole mesh, for this rank's own."""
        from scipy.sparse import csr_matrix

        numbers, local = self.listing()
        choice = csr_matrix((np.ones(len(local)), (numbers, local)), (self.listed, self.owned))
        return (matrix @ choice).tocsr()

    @cached_property
    def _by_number(self) -> Array:
        return np.argsort(self.numbers)


def _stiffness(dimension: int) -> tuple[Form, Ufl]:
    """The form ∫ coefficient ∇u·∇v on any mesh, and its coefficient, constant on each cell."""
    mesh = abstract_mesh(dimension)
    space = abstract_space(mesh, "Lagrange", 1)
    trial, test = ufl.TrialFunction(space), ufl.TestFunction(space)
    coefficient = ufl.Coefficient(abstract_space(mesh, "DG", 0))
    return coefficient * ufl.inner(ufl.grad(trial), ufl.grad(test)) * ufl.dx, coefficient


def _kinds(mesh: Mesh, zones: list[str]) -> tuple[Array, Array]:
    """Subdomains may overlap, so each cell has a kind: one combination of them."""
    member = np.zeros((len(mesh.cells), len(zones)), np.int8)
    if not zones:
        return np.zeros(len(mesh.cells), np.int8), np.zeros((1, 0))
    for column, name in enumerate(zones):
        member[mesh.zones[name], column] = 1
    _, first, kinds = np.unique(row_keys(member), return_index=True, return_inverse=True)
    return kinds.astype(np.int32), member[first].astype(float)
