"""The matrix of an implicit stage, M/c + K: assembled, or applied by the diffusion kernel."""

import numpy as np

from fvepp.native.kernels import DiffusionKernel
from fvepp.native.vectors import Vectors
from fvepp.runtime.types import Array
from fvepp.solvers.mass import Mass
from fvepp.system.compat import PETSc
from fvepp.system.grid import Halo
from fvepp.system.matrix import Matrix
from fvepp.system.operators import Transport


class Assembled:
    """For any transport and any preconditioner."""

    def __init__(self, transport: Transport, mass: Mass | None) -> None:
        self._transport, self._mass, grid = transport, mass, transport.grid
        own = np.arange(grid.owned * transport.width, dtype=np.int32)
        patterns = transport.pattern(), (own, own) if mass is None else mass.pattern
        rows, columns = map(np.concatenate, zip(*patterns, strict=True))
        self._matrix = Matrix(grid, transport.width, rows, columns, transport.free)
        self.petsc, self._diagonal = self._matrix.petsc, np.empty(0)

    def update(self, c: float, diagonal: Array) -> None:
        """`diagonal` is that of K, and a new array whenever K has changed."""
        transport = self._transport
        if self._mass is not None:
            self._matrix.set_values(np.concatenate([transport.values(), self._mass.values / c]))
            return
        if diagonal is not self._diagonal:
            self._matrix.set_values(np.append(transport.values(), np.zeros(diagonal.size)))
        self._matrix.set_diagonal(diagonal + transport.grid.volumes[:, None] / c)
        self._diagonal = diagonal


class MatrixFree:
    """For the lumped form and a K that is constant diffusion. It needs no memory or set-up, and
    multiplies several times faster than PETSc's own formats, but allows only Jacobi's scaling."""

    def __init__(
        self, transport: Transport, kernel: DiffusionKernel, volumes: Array, vectors: Vectors
    ) -> None:
        grid, self._kernel, self._volumes, self._vectors = transport.grid, kernel, volumes, vectors
        self._halo, self._c, self._diagonal = Halo(grid, transport.width), 0.0, np.empty(0)
        free = np.ones(0) if transport.free is None else transport.free[: grid.owned]
        self._fixed = np.flatnonzero(free == 0)
        sizes = volumes.size, grid.vertices * transport.width
        self.petsc = PETSc.Mat().createPython([sizes, sizes], self, comm=grid.comm)
        self.petsc.setUp()

    def update(self, c: float, diagonal: Array) -> None:
        self._c, self._diagonal = c, diagonal
        self.petsc.stateIncrease()

    # PETSc calls these two.

    def mult(self, _matrix: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        """As in Matrix, the rows and columns of prescribed densities keep only a diagonal."""
        given, product, fixed = x.array_r, y.array_w, self._fixed
        values = self._halo.owned.reshape(-1)
        values[:], values[fixed] = given, 0
        self._halo.share()
        self._vectors.multiply(self._kernel, self._halo.array, self._volumes, 1 / self._c, product)
        if len(fixed):
            diagonal = self._diagonal.flat[fixed] + self._volumes.flat[fixed] / self._c
            product[fixed] = diagonal * given[fixed]

    def getDiagonal(self, _matrix: PETSc.Mat, out: PETSc.Vec) -> None:
        out.array_w[:] = (self._diagonal + self._volumes * (1 / self._c)).ravel()
