"""Steps that are implicit throughout, for stiff reactions and for patterns that have settled."""

import math

import numpy as np

from fvepp.native.bindings import aligned_zeros
from fvepp.native.vectors import Node, Rows, Sums
from fvepp.runtime.parallel import largest
from fvepp.runtime.types import Array
from fvepp.stepping.accuracy import Accuracy
from fvepp.stepping.fastest import local_jacobians
from fvepp.stepping.newton_matrix import NewtonMatrix
from fvepp.stepping.runge_kutta import RungeKutta
from fvepp.stepping.scheme import Scheme, Span
from fvepp.stepping.stages import NOT_FINITE, StageFailure
from fvepp.stepping.tableaux import TABLEAUX

_TABLEAU = TABLEAUX["imex4"]  # its implicit half is ESDIRK4(3)7L[2]SA, with the same estimate
_MOST_ITERATIONS = 8
_UNSOLVED = 0.3  # of the tolerance, at the worst vertex
_BETWEEN = 10  # how many times the step's own error its interpolant may have
_STALE = 1.5  # further iterations per stage, from which a new Jacobian pays


class Implicit(Scheme):
    """Newton's method on the equations of `method`, whose prescribed densities must be constant.

    `jacobians` are the reactions', which are kept while they serve; None if new ones are due.
    """

    name, anchors = "esdirk4", True

    def __init__(self, method: RungeKutta, accuracy: Accuracy) -> None:
        self._method, self._accuracy, shape = method, accuracy, method.drift.shape
        self.matrix, self._solver = NewtonMatrix(method.solver), method.solver
        self._slopes = [aligned_zeros(*shape) for _ in range(_TABLEAU.stages)]
        self._guess, self._rates, self._zeros = (aligned_zeros(*shape) for _ in range(3))
        rows = Rows(self._slopes)
        self._sums = {again: Sums(rows, _weights(again)) for again in (False, True)}
        self._nodes, self._iterations = _TABLEAU.nodes.tolist(), 0
        self.jacobians: Array | None = None
        self._earlier: Node | None = None

    @property
    def is_costly(self) -> bool:
        return self.matrix.is_costly

    def ready(self, now: Node) -> float:
        transport = self._solver.transport
        transport.split(True)
        if transport.matrix_varies:
            self._method.state.owned[:] = now.values
            self._method.total(now.t * (1 + 1e-12), self._method.state, self._rates)
            self._solver.refresh()
            self.jacobians = None
        return math.inf

    def rejected(self, now: Node, length: float) -> None:
        self.jacobians = None

    def is_stiff(self, length: float) -> bool:
        return True

    def stiffness(self, length: float) -> float:
        return length * _TABLEAU.diagonal * self._solver.fastest

    def start(self, span: Span, previous: Node | None, now: Node, known: bool) -> None:
        """Elsewhere the last step's slope stands for the first stage's, which would magnify the
        error in the stiff modes."""
        if previous is None:
            self._method.state.owned[:] = now.values
            self._method.total(span.earliest, self._method.state, now.slopes)
        self._slopes[0][:] = now.slopes
        usable = previous is not None and now.t - previous.t > span.length / 10
        self._earlier = previous if usable else None

    def take(self, span: Span, start: Node, bounds: Array, tolerance: float, again: bool) -> None:
        method, c, sums = self._method, span.length * _TABLEAU.diagonal, self._sums[again]
        if self.jacobians is None:
            self.jacobians = local_jacobians(method, self._accuracy, start)
        self.matrix.update(c, self.jacobians)
        self._iterations, self._contraction = 0, 1.0
        state = method.state.owned
        for stage in range(1, _TABLEAU.stages):
            method.vectors.combine(sums, stage, start.values, span.length, state, self._guess)
            self._solve(span.at(self._nodes[stage]), c, bounds)
            self._slopes[stage][:] = self._guess
        method.vectors.combine(
            sums, _TABLEAU.stages, start.values, span.length, state, method.drift
        )
        if self._earlier:
            between = self._interpolation_error(self._earlier, start, span.length)
            np.maximum(abs(method.drift), between / (_BETWEEN * span.length), out=method.drift)

    def _interpolation_error(self, earlier: Node, start: Node, length: float) -> Array:
        """In the middle of the step, from how far its cubic misses an `earlier` node. This scheme's
        steps can be longer than a cubic follows, and both the output and the history use that."""
        x, change = (earlier.t - start.t) / length, self._method.state.owned - start.values
        bend = length * ((1 - x) * self._slopes[0] - x * self._slopes[-1]) - (1 - 2 * x) * change
        missed = start.values + x * (change + (1 - x) * bend) - earlier.values
        return np.asarray(abs(missed) / (4 * x * (1 - x)) ** 2)

    def _solve(self, t: float, c: float, bounds: Array) -> None:
        """Corrects the state and its slope together, until what remains is small everywhere."""
        method, matrix, solver = self._method, self.matrix, self._solver
        allowed, previous = _UNSOLVED * self._accuracy.tolerance, math.inf
        for count in range(1, _MOST_ITERATIONS + 1):
            method.total(t, method.state, self._rates)
            self._rates -= self._guess
            change = matrix.solve(self._rates)
            method.vectors.correct(change, 1 / c, method.state.owned, self._guess)
            arrays = method.state.array, change, self._zeros, self._zeros, None, bounds, self._rates
            size = largest(solver.transport.grid.comm, method.vectors.defect(None, *arrays))
            if not math.isfinite(size):
                raise StageFailure(NOT_FINITE)
            if count > 1:
                self._contraction = size / previous
            if size * min(1, 3 * self._contraction + 0.01) <= allowed:
                self._iterations += count - 1
                solver.count(count, True)
                return
            if count > 2 and self._contraction > 0.9:
                break
            previous = size
        raise StageFailure("Newton's method did not converge")

    def end_slopes(self) -> Array:
        return self._slopes[-1]

    def finish(self, span: Span, disturbed: bool, slopes: Array) -> None:
        slopes[:] = self._slopes[-1]
        if not self.is_costly or self._iterations > _STALE * (_TABLEAU.stages - 1):
            self.jacobians = None

    def close(self) -> None:
        self.matrix.close()


def _weights(again: bool) -> list[Array]:
    """Per stage, the slopes' weights in the guesses of its state and its slope; last, those in
    the result and the error."""
    table = [np.empty((2, 0))]
    for stage in range(1, _TABLEAU.stages):
        known = np.append(_TABLEAU.matrix[stage, :stage, 1], 0)
        guess = np.eye(stage + 1)[stage] if again else _TABLEAU.predictor[stage, : stage + 1]
        table.append(np.array([known + _TABLEAU.diagonal * guess, guess]))
    return [*table, np.array([_TABLEAU.matrix[-1, :, 1], _TABLEAU.error[:, 1]])]
