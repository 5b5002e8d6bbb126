"""A sparse system over all species, solved by a PETSc Krylov method whose result is checked."""

import itertools
from collections.abc import Mapping

import numpy as np

from fvepp.runtime.errors import InputError, RunError
from fvepp.runtime.types import Array
from fvepp.space.grid import Grid

# isort: split
from petsc4py import PETSc

LEVELS = "fvepp_gamg_levels"  # an option of our own, as PETSc has none for this
_numbers = itertools.count()


def has_package(name: str) -> bool:
    return bool(PETSc.Sys.hasExternalPackage(name))


class Krylov:
    """Unknown number vertex × width + species. `rows` and `columns` are local, and may repeat.

    Solves for `load` into `solution`. Rows and columns where `free` is 0 keep only a diagonal.
    """

    def __init__(
        self, grid: Grid, width: int, rows: Array, columns: Array, free: Array | None
    ) -> None:
        self._comm, self._prefix = grid.comm, f"fvepp{next(_numbers)}_"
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
        self.matrix = PETSc.Mat().createAIJ([(size, total)] * 2, csr=self._pattern, comm=self._comm)
        self.load, self.solution = np.zeros((2, grid.owned, width))
        self._diagonal = np.zeros((grid.owned, width))
        self._vectors = [
            PETSc.Vec().createWithArray(array.reshape(-1), (size, None), comm=self._comm)
            for array in (self.load, self.solution, self._diagonal)
        ]
        self._ksp: PETSc.KSP | None = None
        self._options: dict[str, str] = {}

    def set_values(self, values: Array) -> None:
        summed = np.bincount(self._slot, values * self._keep, len(self._pattern[1]))
        self.matrix.setValuesCSR(*self._pattern, summed)
        self.matrix.assemble()

    def set_diagonal(self, values: Array) -> None:
        self._diagonal[:] = values
        self._touch(self._vectors[2])
        self.matrix.setDiagonal(self._vectors[2])

    def configure(self, options: Mapping[str, str], fresh: bool = True) -> None:
        """Use these PETSc options: in a new solver, or to adjust the present one."""
        if fresh:
            self._release()
            self._ksp = PETSc.KSP().create(self._comm)
            self._ksp.setOptionsPrefix(self._prefix)
            self._ksp.setOperators(self.matrix)
        assert self._ksp is not None
        database = PETSc.Options(self._prefix)
        for key, value in options.items():
            database[key] = value
        self._options |= options
        try:
            self._ksp.setFromOptions()
            if fresh and LEVELS in options:
                self._ksp.getPC().setGAMGLevels(int(options[LEVELS]))
        except PETSc.Error as error:
            raise InputError(f"solver.petsc: PETSc refuses these options: {_gist(error)}") from None

    def unused(self, keys: list[str]) -> list[str]:
        database = PETSc.Options(self._prefix)
        return [key for key in keys if hasattr(database, "used") and not database.used(key)]

    def solve(self, rtol: float | None = None, iterations: int | None = None) -> int:
        """Returns the number of iterations."""
        ksp = self._ksp
        assert ksp is not None
        ksp.setTolerances(rtol=rtol, max_it=iterations)
        self._touch(self._vectors[0])
        try:
            ksp.solve(*self._vectors[:2])
        except PETSc.Error as error:
            raise RunError(f"PETSc failed: {_gist(error)}") from None
        if (code := ksp.getConvergedReason()) < 0:
            reasons = vars(PETSc.KSP.ConvergedReason).items()
            reason = next((name for name, value in reasons if value == code), code)
            raise RunError(
                f"the linear solver ({ksp.getType()} with {ksp.getPC().getType()}) did not "
                f"converge in {ksp.getIterationNumber()} iterations: {reason}. Change or remove "
                "solver.petsc, or use a smaller step."
            )
        return ksp.getIterationNumber()

    @staticmethod
    def _touch(vector: PETSc.Vec) -> None:
        """PETSc caches norms, and cannot see writes through NumPy."""
        vector.stateIncrease()

    def _release(self) -> None:
        if self._ksp is not None:
            self._ksp.destroy()
        database = PETSc.Options(self._prefix)
        for key in self._options:
            database.delValue(key)
        self._ksp, self._options = None, {}

    def close(self) -> None:
        self._release()
        for item in (self.matrix, *self._vectors):
            item.destroy()


def _gist(error: Exception) -> str:
    lines = [line.partition("] ")[2].strip() for line in str(error).splitlines()]
    return " ".join(line for line in lines if line and "() at " not in line) or str(error)


def edge_pattern(grid: Grid, width: int, pairs: list[tuple[int, int]]) -> tuple[Array, Array]:
    """Rows and columns for each pair of species in turn: the edges, then the vertices."""
    own = np.arange(grid.owned, dtype=np.int32)
    rows, columns = np.concatenate([grid.edge_rows, own]), np.concatenate([grid.neighbours, own])
    return (
        np.concatenate([rows[:0], *(rows * width + row for row, _ in pairs)]),
        np.concatenate([rows[:0], *(columns * width + column for _, column in pairs)]),
    )
