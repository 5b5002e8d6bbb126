"""Solves with a sparse matrix by its factors, and with what it leaves out by GMRES."""

from collections.abc import Callable

import numpy as np

from fvepp.runtime.errors import RunError
from fvepp.runtime.types import Array, Comm
from fvepp.solvers.krylov import Krylov, has_package
from fvepp.system.compat import PETSc
from fvepp.system.grid import Grid

type Operator = Callable[[Array], Array]  # on this rank's part of a vector

_MUMPS_FROM = 8000  # unknowns in two dimensions or more; below, PETSc's own factors are quicker
_GMRES_TOLERANCE, _GMRES_ITERATIONS = 1e-11, 300


class Unsolved(RunError):
    """A matrix is singular, or an iteration has not converged."""


class Factors:
    """Of a copy of the `matrix`, which has `width` unknowns at each vertex. Collective."""

    def __init__(self, grid: Grid, width: int, matrix: PETSc.Mat) -> None:
        options, large = (
            {"ksp_type": "preonly", "pc_type": "lu"},
            grid.vertices * width > _MUMPS_FROM,
        )
        if has_package("mumps") and grid.dimension > 1 and large:
            options |= {"pc_factor_mat_solver_type": "mumps", "mat_mumps_icntl_14": "60"}
        elif grid.comm.size > 1:
            options["pc_type"] = "redundant"
        self._krylov = Krylov(grid, width)
        self._krylov.configure(options, copy := matrix.copy())
        copy.destroy()

    def solve(self, load: Array) -> Array:
        self._krylov.load[:] = load.reshape(self._krylov.load.shape)
        try:
            self._krylov.solve()
        except RunError:
            raise Unsolved("a linearized equation is singular") from None
        return self._krylov.solution.reshape(load.shape).copy()

    def close(self) -> None:
        self._krylov.close()


class Shell:
    """Lets PETSc use an operator as a matrix or as a preconditioner."""

    def __init__(self, operator: Operator) -> None:
        self._operator = operator

    def mult(self, _owner: object, given: PETSc.Vec, image: PETSc.Vec) -> None:
        image.array_w[:] = self._operator(given.array_r.copy()).ravel()

    apply = mult

    def matrix(self, comm: Comm, size: int) -> PETSc.Mat:
        """`size` is the length of this rank's part."""
        matrix = PETSc.Mat().createPython([(size, None)] * 2, self, comm=comm)
        matrix.setUp()
        return matrix

    def precondition(self, ksp: PETSc.KSP) -> None:
        ksp.getPC().setType("python")
        ksp.getPC().setPythonContext(self)


class Gmres:
    """For an `operator` on flat vectors, with an approximate `inverse`. Collective."""

    def __init__(self, comm: Comm, size: int, operator: Operator, inverse: Operator) -> None:
        self._matrix, self._ksp = Shell(operator).matrix(comm, size), PETSc.KSP().create(comm)
        self._vectors = self._matrix.createVecs()
        self._ksp.setOperators(self._matrix)
        self._ksp.setType("gmres")
        self._ksp.setGMRESRestart(_GMRES_ITERATIONS // 2)
        self._ksp.setTolerances(_GMRES_TOLERANCE, 0.0, max_it=_GMRES_ITERATIONS)
        Shell(inverse).precondition(self._ksp)

    def solve(self, load: Array) -> Array:
        given, solution = self._vectors
        given.array_w[:] = load.ravel()
        self._ksp.solve(given, solution)
        # Rounding may stop it short of its tolerance, beside a large solution.
        if not self._ksp.getResidualNorm() <= 1e-8 * solution.norm():
            raise Unsolved("GMRES did not converge on the kernels' part of a linearized equation")
        return np.array(solution.array_r).reshape(load.shape)

    def close(self) -> None:
        for item in (self._ksp, self._matrix, *self._vectors):
            item.destroy()
