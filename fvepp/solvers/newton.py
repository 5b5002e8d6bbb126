"""Newton's method, by PETSc's SNES."""

import math
from collections.abc import Callable

import numpy as np

from fvepp.runtime.types import Array, Comm
from fvepp.solvers.direct import Operator, Shell, Unsolved
from fvepp.system.compat import PETSc

_MOST_ITERATIONS = 25
_CONVERGED, _ROUNDING = 1e-10, 1e-6  # of a step beside the solution; at the second it may stall
_QUICK = 0.05  # a step beside the one before, below which the Jacobian is kept


def newton(
    comm: Comm, start: Array, residual: Operator, inverse_at: Callable[[Array], Operator]
) -> Array:
    """The zero of `residual` near a flat `start`, whose entries are of order 1. `inverse_at` gives
    the inverse of its Jacobian at a point. Collective."""
    inverses: list[Operator] = []
    steps = [math.inf]

    def evaluate(_: PETSc.SNES, point: PETSc.Vec, value: PETSc.Vec) -> None:
        value.array_w[:] = residual(point.array_r.copy())

    def linearize(_: PETSc.SNES, point: PETSc.Vec, *matrices: PETSc.Mat) -> None:
        if len(steps) < 3 or steps[-1] > _QUICK * steps[-2]:
            try:
                inverses[:] = [inverse_at(point.array_r.copy())]
            except Unsolved:
                inverses.clear()

    def solve(load: Array) -> Array:
        try:
            return inverses[0](load)
        except (Unsolved, IndexError):
            return np.full_like(load, np.nan)  # which ends the iteration; PETSc cannot unwind

    def judge(solver: PETSc.SNES, count: int, norms: tuple[float, float, float]) -> int:
        reasons = PETSc.SNES.ConvergedReason
        if not count:
            return int(reasons.CONVERGED_FNORM_ABS if norms[2] == 0 else reasons.ITERATING)
        steps.append(step := solver.getSolutionUpdate().norm(PETSc.NormType.INFINITY))
        stalls = step > 0.7 * steps[-2]
        if step < _CONVERGED or (stalls and step < _ROUNDING):
            return int(reasons.CONVERGED_SNORM_RELATIVE)
        lost = not step < 1e3 or count >= _MOST_ITERATIONS or (count > 3 and step > steps[-3])
        return int(reasons.DIVERGED_MAX_IT if lost else reasons.ITERATING)

    solver, matrix = PETSc.SNES().create(comm), Shell(lambda x: x).matrix(comm, start.size)
    point, value = matrix.createVecs()
    try:
        solver.setFunction(evaluate, value)
        solver.setJacobian(linearize, matrix)
        solver.getKSP().setType("preonly")
        Shell(solve).precondition(solver.getKSP())
        solver.setConvergenceTest(judge)
        solver.setOptionsPrefix("fvepp_newton_")
        PETSc.Options()["fvepp_newton_snes_linesearch_type"] = "basic"
        solver.setFromOptions()
        point.array_w[:] = start
        solver.solve(None, point)
        if solver.getConvergedReason() <= 0:
            raise Unsolved("Newton's method did not converge")
        return np.array(point.array_r)
    finally:
        for item in (solver, matrix, point, value):
            item.destroy()
