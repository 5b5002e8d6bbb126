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
        self._tables: dict[tuple[float, bool, bool], list[Array]] = {}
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

    def take(self, span: Span, start: Array, bounds: Array, tolerance: float, again: bool) -> None:
        """Leaves the result in `state`, and its estimated error in `error`. `again` says that
        `rates` are from a pass over this same step, and so the best guess."""
        tableau, state = self.tableau, self.state
        c = span.length * tableau.diagonal
        if c:
            self.solver.prepare(c)
        weights = self._weights(span.length, again)
        for stage in range(1, tableau.stages):
            t, rates = span.at(tableau.nodes[stage]), self.rates[stage]
            guess = self._guess if c else None
            self.vectors.combine(self._rows, weights[stage], start, state.owned, guess)
            if not c:
                self.evaluate(t, rates, stage)
                continue
            if self.prescribed is not None:
                self._prescribe(t, stage, c)
            # A stage with no weight in the result acts only through later ones, more weakly.
            slack = 1 if tableau.matrix[-1, stage, 1] or self.is_stiff(span.length) else 6
            self.solver.solve(t, state, self._guess, bounds, slack * tolerance, rates[1])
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

    def _weights(self, length: float, again: bool) -> list[Array]:
        """Per stage, the weights of the known rates in the guesses of its state and its rate;
        last, those of the result and the error."""
        # Extrapolating magnifies the fast modes: if they are very fast, start from the last state.
        cautious = self.is_stiff(length) and (
            self.solver.method != "chebyshev" or self.solver.transport.matrix_varies
        )
        if (key := (length, again, cautious)) not in self._tables:
            if len(self._tables) > 50:
                self._tables.clear()
            tableau = self.tableau
            table = self._tables[key] = [np.empty(0)]
            for stage in range(1, tableau.stages):
                known = tableau.matrix[stage, : stage + 1].copy()
                known[stage] = 0
                rate = np.outer(tableau.predictor[stage, : stage + 1], [0, 1])
                if again:
                    rate = np.outer(np.arange(stage + 1) == stage, [0, 1])
                elif cautious:
                    rate = (tableau.matrix[stage - 1, : stage + 1] - known) / tableau.diagonal
                guess = known + tableau.diagonal * rate
                table.append(np.array([length * guess, rate * (tableau.diagonal > 0)]))
            table.append(length * np.array([tableau.matrix[-1], tableau.error]))
        return self._tables[key]
