"""A case's equation on one mesh, and fields carried from one mesh to another."""

from functools import cached_property

import numpy as np

from fvepp.habitat.mesh import Mesh, components, locate
from fvepp.habitat.sides import patches, with_condition
from fvepp.model.equation import Part
from fvepp.model.model import Model
from fvepp.runtime.parallel import reduce
from fvepp.runtime.types import Array, Comm
from fvepp.system.assembly import DiscreteSystem
from fvepp.system.boundary import Prescribed
from fvepp.system.grid import Grid, Halo
from fvepp.system.matrix import Matrix
from fvepp.system.weighing import VertexFormula, Weighing


class Space:
    """All that no parameter changes. Every rank has the `mesh`. Fields have a row for each owned
    vertex and a column for each species."""

    def __init__(self, comm: Comm, model: Model, mesh: Mesh, constants: Array) -> None:
        self.comm, self.model, self.mesh, self.notes = comm, model, mesh, list[str]()
        self.grid = grid = Grid(comm, mesh if comm.rank == 0 else None, list(model.zones or {}))
        equation, found = model.equation, patches(mesh, model) if mesh.dimension else []
        self.width, self.volumes = equation.size, grid.volumes[:, None]
        self.fixed, inflows, self.outflows = (
            with_condition(found, model, kind) for kind in (Part.VALUE, Part.INFLOW, Part.OUTFLOW)
        )
        signed = [False] * len(equation.inputs)
        self.system = DiscreteSystem(
            grid, model, constants, inflows, None, "lumped", signed, signed
        )
        held = self.prescribed(constants)
        self.free = (
            np.ones((grid.owned, self.width), bool) if held is None else held.free[: grid.owned] > 0
        )
        self.weighing = Weighing(grid, model, mesh, self.free * 1.0, self.notes)
        operands = [equation.operand(item) for item in equation.past]
        self.operands = [VertexFormula(grid, model, operand) for operand in operands]
        self.operand_slopes = [
            {j: VertexFormula(grid, model, operand.diff(equation.symbols[j])) for j in own.used}
            for operand, own in zip(operands, self.operands, strict=True)
        ]
        self.matrices: dict[bool, Matrix] = {}  # for complex numbers or not; see Pencil
        self._halos: dict[int, Halo] = {}

    def prescribed(self, constants: Array) -> Prescribed | None:
        parts = self.grid, self.model, constants, self.fixed
        return Prescribed(*parts, Halo(self.grid, self.width)) if self.fixed else None

    def shared(self, table: Array) -> Array:
        """With the rows of the neighbours' copies too."""
        if self.comm.size == 1:
            return table
        plain = (
            np.ascontiguousarray(table)
            .reshape(len(table), np.prod(table.shape[1:], dtype=int))
            .view(float)
        )
        if (width := plain.shape[1]) not in self._halos:
            self._halos[width] = Halo(self.grid, width)
        (halo := self._halos[width]).owned[:] = plain
        halo.share()
        return halo.array.copy().view(table.dtype).reshape(-1, *table.shape[1:])

    def total(self, values: Array) -> Array:
        """The sum over the ranks, of real or complex numbers."""
        if self.comm.size == 1:
            return np.asarray(values)
        if np.iscomplexobj(values):
            return np.asarray(self.total(np.real(values)) + 1j * self.total(np.imag(values)))
        return reduce(self.comm, "SUM", values)

    def highest(self, field: Array) -> Array:
        """Of each column."""
        return reduce(self.comm, "MAX", field.max(axis=0, initial=-np.inf))

    def size(self, field: Array) -> float:
        """The largest modulus; infinite if any entry is not a number."""
        largest = float(abs(field).max(initial=0))
        return float(reduce(self.comm, "MAX", [np.inf if np.isnan(largest) else largest])[0])

    def mean(self, field: Array) -> Array:
        return np.asarray(self.total(self.grid.volumes @ field) / self.grid.measure)

    def dot(self, first: Array, second: Array) -> complex:
        """The mean over the habitat of the first's conjugate times the second, summed."""
        return complex(self.total(np.vdot(first * self.volumes, second))) / self.grid.measure

    def whole(self, field: Array, grid: Grid | None = None) -> Array:
        """On every rank, in the mesh's own order. It may be on another `grid` of this mesh."""
        numbers, local = (grid or self.grid).listing()
        table = np.zeros((self.grid.listed, *field.shape[1:]), field.dtype)
        table[numbers] = field[local]
        return self.total(table)

    def interpolated(self, mesh: Mesh, table: Array, stretched: bool = False) -> Array:
        """From a `table` on another mesh, which may first be `stretched` to this one's extent."""
        same = mesh.cells is self.mesh.cells
        if same or (
            len(mesh.points) == len(self.mesh.points)
            and np.array_equal(mesh.points, self.mesh.points)
        ):
            return table[self.grid.numbers]
        points = self.grid.x[: self.grid.owned, : mesh.dimension]
        if stretched:
            ours, theirs = self.mesh.points, mesh.points
            points = (points - ours.min(axis=0)) / np.ptp(ours, axis=0)
            points = points * np.ptp(theirs, axis=0) + theirs.min(axis=0)
        if not len(points):
            return table[:0]
        corners, weights, _ = locate(mesh, points)
        return np.einsum("vc,vcs->vs", weights, table[corners])

    def adopted(self, field: Array, other: "Space") -> Array:
        """A field of the `other` space."""
        return field if other is self else self.interpolated(other.mesh, other.whole(field), True)

    @cached_property
    def on_the_shore(self) -> Array:
        """For each owned vertex."""
        return np.isin(self.grid.numbers, self.mesh.exterior if self.mesh.dimension else [])

    @cached_property
    def pieces(self) -> int:
        """How many separate ones the habitat has."""
        return (
            int(components(self.mesh.cells, len(self.mesh.points)).max()) + 1
            if self.mesh.dimension
            else 1
        )

    def gradient(self, field: Array) -> Array:
        """[axis, vertex, species], exact for a linear field away from the shore."""
        grid, shared = self.grid, self.shared(field)
        rises = grid.unit_conductances[:, None] * (shared[grid.neighbours] - shared[grid.edge_rows])
        parts = [
            [grid.row_sums(span * rise) for rise in rises.T] for span in grid.edge_geometry()[0].T
        ]
        return np.asarray(np.swapaxes(parts, 1, 2) / (2 * self.volumes))

    def close(self) -> None:
        """PETSc's objects are not collected with Python's."""
        while self.matrices:
            self.matrices.popitem()[1].petsc.destroy()
