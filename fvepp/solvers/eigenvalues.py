"""Sparse eigenproblems, by SLEPc."""

import numpy as np

from fvepp.runtime.errors import RunError
from fvepp.runtime.types import Array, Comm, Sparse
from fvepp.solvers.direct import Operator, Shell
from fvepp.system.compat import PETSc

_SPARE_VECTORS, _MOST_RESTARTS = 24, 30


def lowest_eigenpairs(
    stiffness: Sparse, mass: Sparse, count: int, scale: float
) -> tuple[Array, Array]:
    """The first `count` solutions of stiffness x = μ mass x, with a column for each x. `scale` is
    about the least μ that is not zero. On one rank."""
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


def largest_eigenpairs(
    comm: Comm, operator: Operator, start: Array, count: int, tolerance: float
) -> tuple[list[tuple[complex, Array]], float]:
    """Those of largest modulus, of a real `operator` that need not be symmetric, and one of each
    conjugate pair; and a bound on the others. There are at least `count`, unless they do not
    converge or the next lies well within the unit circle. Collective."""
    from slepc4py import SLEPc

    others = np.inf

    def watch(_: SLEPc.EPS, restart: int, converged: int, values: Array, errors: Array) -> None:
        nonlocal others
        if converged < len(values):
            bound = abs(values[converged]) + errors[converged]
            # Each restart would have brought a larger one further out.
            others = bound if bound < min(0.8, 0.1 * 2 ** min(restart - 1, 3)) else np.inf

    def stop(_: SLEPc.EPS, restart: int, most: int, converged: int, wanted: int) -> int:
        reasons = SLEPc.EPS.ConvergedReason
        if converged >= wanted or others < 1:
            return int(reasons.CONVERGED_USER)
        return int(reasons.DIVERGED_ITS if restart >= most else reasons.ITERATING)

    matrix, solver = Shell(operator).matrix(comm, start.size), SLEPc.EPS().create(comm)
    real, imaginary = matrix.createVecs()
    try:
        solver.setOperators(matrix)
        solver.setProblemType(SLEPc.EPS.ProblemType.NHEP)
        size = matrix.getSize()[0]
        solver.setDimensions(min(count, size), min(2 * count + _SPARE_VECTORS, size))
        solver.setConvergenceTest(SLEPc.EPS.Conv.ABS)
        solver.setTolerances(tolerance, _MOST_RESTARTS)
        real.array_w[:] = start
        solver.setInitialSpace([real])
        solver.setMonitor(watch)
        solver.setStoppingTest(stop)
        solver.solve()
        found = []
        for index in range(solver.getConverged()):
            if (value := complex(solver.getEigenpair(index, real, imaginary))).imag >= 0:
                found.append((value, real.array_r + 1j * imaginary.array_r))
        return found, min([others, *(abs(value) for value, _ in found)])
    finally:
        for item in (solver, matrix, real, imaginary):
            item.destroy()
