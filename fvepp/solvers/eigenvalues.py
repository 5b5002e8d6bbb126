"""Sparse symmetric eigenproblems on one rank, by SLEPc."""

import numpy as np

from fvepp.runtime.errors import RunError
from fvepp.runtime.types import Array, Sparse
from fvepp.system.compat import PETSc


def lowest_eigenpairs(
    stiffness: Sparse, mass: Sparse, count: int, scale: float
) -> tuple[Array, Array]:
    """The first `count` solutions of stiffness x = μ mass x, with a column for each x. `scale` is
    about the least μ that is not zero."""
    from slepc4py import SLEPc

    matrices = [
        PETSc.Mat().createAIJ(m.shape, csr=(m.indptr, m.indices, m.data), comm=PETSc.COMM_SELF)
        for m in (stiffness.sorted_indices(), mass.sorted_indices())
    ]
    solver, vector = SLEPc.EPS().create(PETSc.COMM_SELF), matrices[0].createVecRight()
    try:
        solver.setOperators(*matrices)
        solver.setProblemType(SLEPc.EPS.ProblemType.GHEP)
        solver.setDimensions(count, mpd=min(count + 15, 200, stiffness.shape[0]))
        solver.setTolerances(1e-9, 200 + count)
        solver.setTarget(-scale)
        solver.setWhichEigenpairs(SLEPc.EPS.Which.TARGET_MAGNITUDE)
        solver.getST().setType("sinvert")
        solver.solve()
        if solver.getConverged() < count:
            raise RunError(f"not converged: SLEPc found {solver.getConverged()} of {count} modes")
        values, vectors = np.empty(count), np.empty((stiffness.shape[0], count))
        for index in range(count):
            values[index] = solver.getEigenpair(index, vector).real
            vectors[:, index] = vector.array_r
    finally:
        for item in (solver, vector, *matrices):
            item.destroy()
    return values, vectors
