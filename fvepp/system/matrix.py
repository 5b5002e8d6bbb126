"""A sparse PETSc matrix over all species. Unknown number vertex × width + species."""

import numpy as np

from fvepp.runtime.types import Array
from fvepp.system.compat import PETSc
from fvepp.system.grid import Grid


class Matrix:
    """`rows` and `columns` are local, and may repeat. Where `free` is 0, only a diagonal stays.
    With `blocked`, PETSc is told which unknowns share a vertex."""

    def __init__(
        self,
        grid: Grid,
        width: int,
        rows: Array,
        columns: Array,
        free: Array | None,
        blocked: bool = False,
    ) -> None:
        size = grid.owned * width
        vertices = grid.index_map.local_to_global(np.arange(len(grid.x), dtype=np.int32))
        numbers = (vertices[:, None] * width + np.arange(width)).ravel()
        total = grid.vertices * width
        keys, self._slot = np.unique(rows * np.int64(total) + numbers[columns], return_inverse=True)
        self._keep = 1.0
        if free is not None:
            self._keep = (free.ravel()[rows] * free.ravel()[columns] > 0) | (rows == columns)
        starts = np.searchsorted(keys, np.arange(size + 1) * np.int64(total))
        self._pattern = starts.astype(PETSc.IntType), (keys % total).astype(PETSc.IntType)
        self.petsc = PETSc.Mat().createAIJ(
            [(size, total)] * 2, width if blocked else 1, csr=self._pattern, comm=grid.comm
        )

    def set_values(self, values: Array) -> None:
        """One for each of the `rows` and `columns`. Those in one place add up. Collective."""
        summed = np.bincount(self._slot, values * self._keep, len(self._pattern[1]))
        self.petsc.setValuesCSR(*self._pattern, summed)
        self.petsc.assemble()

    def set_diagonal(self, values: Array) -> None:
        """`values` has a row for each of this rank's own vertices, and a column per species."""
        vector = self.petsc.createVecLeft()
        vector.setArray(values.ravel())
        self.petsc.setDiagonal(vector)
        vector.destroy()


def edge_pattern(grid: Grid, width: int, pairs: list[tuple[int, int]]) -> tuple[Array, Array]:
    """Rows and columns for each pair of species in turn: the edges, then the vertices."""
    own = np.arange(grid.owned, dtype=np.int32)
    rows, columns = np.concatenate([grid.edge_rows, own]), np.concatenate([grid.neighbours, own])
    return (
        np.concatenate([rows[:0], *(rows * width + row for row, _ in pairs)]),
        np.concatenate([rows[:0], *(columns * width + column for _, column in pairs)]),
    )
