"""The matrix of a stage that is implicit in the reactions too, and its solution by PETSc."""

import math

import numpy as np

from fvepp.runtime.errors import RunError
from fvepp.runtime.types import Array
from fvepp.solvers.krylov import Krylov
from fvepp.solvers.preconditioners import MILD, Kind, Method, choose
from fvepp.stepping.stages import StageFailure, StageSolver
from fvepp.system.matrix import Matrix

_GAIN = 100  # of each Chebyshev solve; Newton's method does the rest
_BY_VERTEX = {"ksp_type": "chebyshev", "ksp_norm_type": "none", "pc_type": "pbjacobi"}


def by_vertex(solver: StageSolver, c: float) -> bool:
    """Whether the transport is so mild that each vertex's own block is preconditioner enough."""
    mild = 1 + c * solver.fastest <= MILD and solver.is_definite(c)
    return mild and solver.transport.grid.dimension > 1


class NewtonMatrix:
    """M/c + K - M J, with K as `solver` last took it and the reactions' Jacobian J. Collective."""

    def __init__(self, solver: StageSolver) -> None:
        self._solver, transport = solver, solver.transport
        self._grid, self._width = transport.grid, transport.width
        self._volumes = np.repeat(self._grid.volumes[:, None], self._width, axis=1)
        if transport.free is not None:
            self._volumes_if_free = self._volumes * transport.free[: self._grid.owned]
        else:
            self._volumes_if_free = self._volumes
        self._krylov, self._method = Krylov(self._grid, self._width), Method(Kind.USERS)
        self._matrix: Matrix | None = None
        self._c, self._jacobians = 0.0, np.empty(0)
        self._iterations: int | None = None

    @property
    def is_costly(self) -> bool:
        """Whether a new one costs more than the iterations that it saves."""
        return self._grid.dimension > 1 and self._grid.vertices > 500

    def update(self, c: float, jacobians: Array) -> None:
        """`jacobians` is as `local_jacobians` gives it, and a new array whenever J or K is new."""
        solver, grid = self._solver, self._grid
        if c == self._c and jacobians is self._jacobians:
            return
        if not math.isfinite(solver.fastest):
            raise StageFailure("a diffusion coefficient or a boundary flux is not finite")
        matrix = self._matrix = self._matrix or self._create()
        local = (np.eye(self._width)[:, None] / c - jacobians) * self._volumes
        matrix.set_values(np.append(solver.transport.values(), local))
        self._c, self._jacobians, self._iterations = c, jacobians, None
        if by_vertex(solver, c):
            method, (bounds, gain) = Method(Kind.CHEBYSHEV), solver.spectrum(c)
            self._iterations = math.ceil(math.acosh(_GAIN) / gain)
            # A copy, since a matrix keeps the blocks that PETSc once inverted, whatever changes.
            self._krylov.configure(_BY_VERTEX | bounds, copy := matrix.petsc.copy())
            copy.destroy()
        else:
            condition = max(1 + c * solver.fastest, 2 * MILD)
            method, options = choose(condition, grid, self._width, False, True, {})
            if method != self._method:
                self._krylov.configure(options, matrix.petsc)
        self._method = method

    def _create(self) -> Matrix:
        transport, width = self._solver.transport, self._width
        drivers, vertices, species = np.indices((width, self._grid.owned, width)).reshape(3, -1)
        local = vertices * width + species, vertices * width + drivers
        rows, columns = map(np.append, transport.pattern(), local)
        return Matrix(self._grid, width, rows, columns, transport.free, blocked=True)

    def solve(self, defect: Array) -> Array:
        """The change of the state that removes that `defect` of its rates. It holds until the next
        call."""
        krylov = self._krylov
        assert self._matrix is not None
        np.multiply(defect, self._volumes_if_free, out=krylov.load)
        self._solver.used = self._method
        try:
            spent = krylov.solve(None if self._iterations else 1e-4, self._iterations)
        except RunError:
            self._method, self._c = Method(Kind.USERS), 0.0  # PETSc would remember the failure
            raise StageFailure("the matrix of Newton's method is singular") from None
        self._solver.iterations += spent - 1
        if self._method.kind is not Kind.FACTORIZATION:
            # What is left unsolved would otherwise change the totals that the equations conserve.
            krylov.solution += self._c * krylov.residual() / self._volumes
        return krylov.solution

    def close(self) -> None:
        self._krylov.close()
        if self._matrix:
            self._matrix.petsc.destroy()
