"""One additive Runge-Kutta step: explicit in the reactions, implicit in the transport."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fvepp.runtime.types import Array
from fvepp.space.boundary import Prescribed
from fvepp.space.grid import Halo
from fvepp.stepping.history import History
from fvepp.stepping.stages import StageSolver
from fvepp.stepping.tableaux import Tableau
from fvepp.stepping.vectors import Vectors

Reaction = Callable[[float, Array, Array, Array], None]


@dataclass(frozen=True)
class Span:
    """One step. Formulas are evaluated between `earliest` and `latest`, which lie just inside it
    at a breakpoint, so that a jump is seen from the step's own side."""

    start: float
    end: float
    length: float
    earliest: float
    latest: float

    def at(self, fraction: float) -> float:
        return min(max(self.start + fraction * self.length, self.earliest), self.latest)


class RungeKutta:
    """`rates[stage]` holds the reactions' rate and the transport's. Stage 0 is the step's start."""

    def __init__(
        self,
        tableau: Tableau,
        reaction: Reaction,
        solver: StageSolver,
        prescribed: Prescribed | None,
        history: History,
        vectors: Vectors,
    ) -> None:
        self.tableau, self.solver, self.prescribed = tableau, solver, prescribed
        self._reaction, self.history, self.vectors = reaction, history, vectors
        grid, width = solver.transport.grid, solver.transport.width
        self.state = Halo(grid, width)
        self._rows = np.zeros((2 * tableau.stages, grid.owned, width))
        self.rates = self._rows.reshape(tableau.stages, 2, grid.owned, width)
        self._guess, self.error = np.zeros((2, grid.owned, width))
        self.past = np.zeros((len(history.wanted), grid.owned))
        self._weights_for: tuple[float, bool] | None = None
        self._speeds = np.zeros((0, tableau.stages))

    def is_stiff(self, length: float) -> bool:
        return length * self.tableau.diagonal * self.solver.fastest > 2

    def begin(self, span: Span) -> None:
        if self.prescribed is not None:
            self._speeds = self.prescribed.speeds(span.earliest, span.latest, self.tableau.nodes)

    def evaluate(self, t: float, out: Array, stage: int) -> None:
        """Both rates at `state`, which is at the time of `stage`."""
        self.state.share()
        self.react(t, out[0])
        fixed = None
        if self.prescribed is not None:
            fixed, index = self._guess, self.prescribed.index
            fixed.flat[index] = self._speeds[:, stage] - out[0].flat[index]
        self.solver.evaluate(t, self.state.array, out[1], fixed)

    def react(self, t: float, out: Array) -> None:
        self.history.fill(t, self.state.array, self.past)
        self._reaction(t, self.state.array, self.past, out)

    def take(self, span: Span, start: Array, bounds: Array, tolerance: float) -> None:
        """Leaves the result in `state`, and its estimated error in `error`."""
        tableau, state = self.tableau, self.state
        c, weights = span.length * tableau.diagonal, self._weights(span.length)
        if c:
            self.solver.prepare(c)
        for stage in range(1, tableau.stages):
            t, rates = span.at(tableau.nodes[stage]), self.rates[stage]
            self.vectors.combine(
                self._rows, weights[stage], start, state.owned, self._guess if c else None
            )
            if not c:
                self.evaluate(t, rates, stage)
                continue
            if self.prescribed is not None:
                self._prescribe(t, stage, c)
            self.solver.solve(t, state, self._guess, bounds, tolerance, rates[1])
            self.react(t, rates[0])
            if self.prescribed is not None:
                index = self.prescribed.index
                rates[0].flat[index] = self._speeds[:, stage] - rates[1].flat[index]
        self.vectors.combine(self._rows, weights[-1], start, state.owned, self.error)

    def _prescribe(self, t: float, stage: int, c: float) -> None:
        """Step the prescribed densities by the same split as their neighbours: the reaction
        explicitly, the rest of their known rate implicitly. Exact values at each stage would not
        match the neighbours' stage errors, and would lower the order."""
        assert self.prescribed is not None
        index, state, reaction = self.prescribed.index, self.state, self.rates[stage, 0]
        known = state.owned.flat[index] - c * self._guess.flat[index]
        state.owned.flat[index] = self.prescribed.at(t)
        state.share()
        self.react(t, reaction)
        rate = self._speeds[:, stage] - reaction.flat[index]
        self._guess.flat[index], state.owned.flat[index] = rate, known + c * rate

    def _weights(self, length: float) -> list[Array]:
        """Per stage, the weights of the earlier rates in the guesses of its state and its rate;
        last, those of the result and the error."""
        stiff = self.is_stiff(length)
        if self._weights_for != (length, stiff):
            tableau, self._weights_for, self._table = self.tableau, (length, stiff), [np.empty(0)]
            for stage in range(1, tableau.stages):
                known = tableau.matrix[stage, :stage]
                rate = np.outer(tableau.predictor[stage, :stage], [0, 1])
                if stiff:  # extrapolating would magnify the fast modes: start from the last state
                    rate = (tableau.matrix[stage - 1, :stage] - known) / tableau.diagonal
                guess = known + tableau.diagonal * rate
                self._table.append(np.array([length * guess, rate * (tableau.diagonal > 0)]))
            self._table.append(length * np.array([tableau.matrix[-1], tableau.error]))
        return self._table
