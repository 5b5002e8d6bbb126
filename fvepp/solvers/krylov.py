"""A PETSc Krylov method whose result is checked."""

import itertools
import re
from collections.abc import Mapping

import numpy as np

from fvepp.native.bindings import aligned_zeros
from fvepp.runtime.errors import InputError, RunError
from fvepp.runtime.types import Array
from fvepp.system.compat import PETSc
from fvepp.system.grid import Grid

LEVELS = "fvepp_gamg_levels"  # an option of our own, as PETSc has none for this
_numbers = itertools.count()
# Such an option's value says where to print, so PETSc would take "true" for a kind of file.
_PRINTS = re.compile(r"(^|_)(monitor|view|converged_reason|converged_rate)(_|$)")
_ON, _OFF = ("", "true", "yes", "on", "1"), ("false", "no", "off", "0")


def has_package(name: str) -> bool:
    return bool(PETSc.Sys.hasExternalPackage(name))


class Krylov:
    """Solves for `load` into `solution`, which have a row per vertex and a column per species."""

    def __init__(self, grid: Grid, width: int) -> None:
        if (unknowns := grid.vertices * width) > np.iinfo(PETSc.IntType).max:
            raise InputError(
                f"{unknowns:,} unknowns are too many for this PETSc's indices. Use a larger h, or"
                " a PETSc built with 64-bit indices."
            )
        self._comm, self._prefix = grid.comm, f"fvepp{next(_numbers)}_"
        self.load, self.solution = (aligned_zeros(grid.owned, width) for _ in range(2))
        self._vectors = [
            PETSc.Vec().createWithArray(array.reshape(-1), (array.size, None), comm=self._comm)
            for array in (self.load, self.solution)
        ]
        self._ksp: PETSc.KSP | None = None
        self._options: dict[str, str] = {}
        self._used: set[str] = set()  # by earlier solvers, or rightly kept from PETSc

    def configure(self, options: Mapping[str, str], *matrices: PETSc.Mat) -> None:
        """Use these PETSc options: to adjust the present solver, or in a new one for `matrices`.
        A second matrix is the same operator in the form that the preconditioner needs."""
        if fresh := bool(matrices):
            self._release()
            self._ksp = PETSc.KSP().create(self._comm)
            self._ksp.setOptionsPrefix(self._prefix)
            self._ksp.setOperators(*matrices)
        assert self._ksp is not None
        database = PETSc.Options(self._prefix)
        for key, value in options.items():
            prints = _PRINTS.search(key)
            if prints and value.lower() in _OFF:
                self._used.add(key)
            else:
                database[key] = None if prints and value.lower() in _ON else value
        self._options |= options
        try:
            self._ksp.setFromOptions()
            if fresh and LEVELS in options:
                self._ksp.getPC().setGAMGLevels(int(options[LEVELS]))
        except PETSc.Error as error:
            raise InputError(f"solver.petsc: PETSc refuses these options: {_gist(error)}") from None

    def unused(self, keys: list[str]) -> list[str]:
        """Those of the user's options that PETSc never read."""
        database = PETSc.Options()
        if not hasattr(database, "used"):  # an older petsc4py cannot tell
            return []
        # Unlike its other methods, `used` does not add the prefix.
        return [key for key in keys if not (key in self._used or database.used(self._prefix + key))]

    def solve(self, rtol: float | None = None, iterations: int | None = None) -> int:
        """Returns the number of iterations."""
        ksp = self._ksp
        assert ksp is not None
        ksp.setTolerances(rtol=rtol, max_it=iterations)
        self._vectors[0].stateIncrease()  # PETSc caches norms, and cannot see NumPy's writes
        try:
            ksp.solve(*self._vectors)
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

    def residual(self) -> Array:
        """What the last solution leaves of the load."""
        assert self._ksp is not None
        load, solution = self._vectors
        product = load.duplicate()
        self._ksp.getOperators()[0].mult(solution, product)
        left = self.load - product.array_r.reshape(self.load.shape)
        product.destroy()
        return np.asarray(left)

    def _release(self) -> None:
        if self._ksp is not None:
            self._ksp.destroy()
        self._used |= set(self._options) - set(self.unused(list(self._options)))
        database = PETSc.Options(self._prefix)
        for key in self._options:
            database.delValue(key)
        self._ksp, self._options = None, {}

    def close(self) -> None:
        self._release()
        for vector in self._vectors:
            vector.destroy()


def _gist(error: Exception) -> str:
    lines = [line.partition("] ")[2].strip() for line in str(error).splitlines()]
    return " ".join(line for line in lines if line and "() at " not in line) or str(error)
