"""One additive Runge-Kutta step: explicit in the reactions, implicit in the transport."""

import math

import numpy as np

from fvepp.native.bindings import aligned_zeros
from fvepp.native.vectors import Node, Rows, Sums, Vectors
from fvepp.runtime.types import Array
from fvepp.solvers.preconditioners import Kind
from fvepp.stepping.history import History
from fvepp.stepping.scheme import Scheme, Span
from fvepp.stepping.stages import StageSolver
from fvepp.stepping.tableaux import EXPLICIT_LIMIT, TABLEAUX, Tableau
from fvepp.system.boundary import Prescribed
from fvepp.system.grid import Halo
from fvepp.system.operators import Source

_LAST_STAGE = -2  # in RungeKutta.rates


class Rates:
    """At one stage: the reactions' rate and the transport's. An explicit scheme needs only their
    sum, and keeps it in `reacting`."""

    def __init__(self, shape: tuple[int, int], summed: bool) -> None:
        self.reacting, self.moving = aligned_zeros(*shape), aligned_zeros(*shape)
        self._summed = summed

    def total(self, out: Array | None = None) -> Array:
        return np.add(self.reacting, 0.0 if self._summed else self.moving, out=out)


class RungeKutta(Scheme):
    """Steps with `source` explicit, and with the transport of `solver` implicit.

    `prescribed` has the fixed densities, if any. `rates` has an entry per stage, of which 0 is the
    step's start, and one for its result. Other schemes share its equations, state and `drift`.
    """

    magnifies_slopes = True

    def __init__(
        self,
        tableau: Tableau,
        source: Source,
        solver: StageSolver,
        prescribed: Prescribed | None,
        history: History,
        vectors: Vectors,
    ) -> None:
        self.tableau, self.solver, self.prescribed = tableau, solver, prescribed
        self.source, self.history, self.vectors = source, history, vectors
        self.order, self.accuracy = max(tableau.order, 2), tableau.order
        self.name = next(name for name, known in TABLEAUX.items() if known is tableau)
        grid, width = solver.transport.grid, solver.transport.width
        self.state = Halo(grid, width)
        self.rates = [
            Rates((grid.owned, width), not tableau.diagonal) for _ in range(tableau.stages + 1)
        ]
        self._rows = Rows([row for rates in self.rates for row in (rates.reacting, rates.moving)])
        self._guess, self.drift = (aligned_zeros(grid.owned, width) for _ in range(2))
        self._tables: dict[tuple[bool, bool], Sums] = {}
        self._speeds, self._nodes = np.zeros((0, tableau.stages)), tableau.nodes.tolist()
        # A stage with no weight in the result acts only through later ones, more weakly.
        self._slack = [1 if weight else 6 for weight in tableau.matrix[-1, :, 1]]

    @property
    def is_costly(self) -> bool:
        return self.solver.is_costly

    def ready(self, now: Node) -> float:
        self.solver.refresh()
        explicit = not self.tableau.diagonal and self.solver.fastest > 0
        return EXPLICIT_LIMIT / self.solver.fastest if explicit else math.inf

    def stiffness(self, length: float) -> float:
        return length * self.tableau.diagonal * self.solver.fastest

    def end_slopes(self) -> Array:
        return self.rates[_LAST_STAGE].total()

    def finish(self, span: Span, disturbed: bool, slopes: Array) -> None:
        rates, final = self.rates, _LAST_STAGE
        if self.tableau.weights is not None or disturbed or self.prescribed:
            final = self.tableau.stages
            self.evaluate(span.latest, final)
        if self.is_stiff(span.length):
            # The transport's rate at the result magnifies stiff errors; the last stage's does not.
            np.add(rates[final].reacting, rates[_LAST_STAGE].moving, out=slopes)
        else:
            rates[final].total(slopes)
        self._start_with(final)

    def _start_with(self, stage: int) -> None:
        """Make that stage's rates the next step's first."""
        rates, stage = self.rates, stage % len(self.rates)
        rates[0], rates[stage] = rates[stage], rates[0]
        for part in (0, 1):
            self._rows.swap(part, 2 * stage + part)

    def is_stiff(self, length: float) -> bool:
        return self.stiffness(length) > 2

    def start(self, span: Span, previous: Node | None, now: Node, known: bool) -> None:
        if self.prescribed is not None:
            self._speeds = self.prescribed.speeds(span.earliest, span.latest, self.tableau.nodes)
        resplit = self.solver.transport.split(self.is_stiff(span.length))
        if resplit or not known or (self.prescribed is not None and self.prescribed.varies):
            if self.prescribed is not None:
                now.values.flat[self.prescribed.index] = self.prescribed.at(span.earliest)
            self.state.owned[:] = now.values
            self.evaluate(span.earliest, 0)
        if previous is None:
            self.rates[0].total(now.slopes)

    def total(self, t: float, state: Halo, out: Array) -> None:
        """All the rates of change at any `state`, in the lumped form. Prescribed densities rest."""
        state.share()
        self._explicit(t, state.array, out)
        self.solver.evaluate(t, state.array, self._guess, None)
        out += self._guess
        if (free := self.solver.transport.free) is not None:
            out[free[: len(out)] == 0] = 0

    def evaluate(self, t: float, stage: int) -> None:
        """Set `rates[stage]` to those at `state`."""
        out = self.rates[stage]
        self.state.share()
        self.react(t, out.reacting)
        fixed = None
        if self.prescribed is not None:
            fixed, index = self._guess, self.prescribed.index
            speeds = self._speeds[:, min(stage, self.tableau.stages - 1)]
            fixed.flat[index] = speeds - out.reacting.flat[index]
        self.solver.evaluate(t, self.state.array, out.moving, fixed)
        if not self.tableau.diagonal:
            out.reacting += out.moving

    def react(self, t: float, out: Array) -> None:
        """The explicit rates of change at `state`."""
        self._explicit(t, self.state.array, out)

    def _explicit(self, t: float, state: Array, out: Array) -> None:
        transport = self.solver.transport
        self.source(t, state, past := self.history.past(t, state), out)
        if transport.aside:
            transport.add_aside(t, state, past, out)
        self._weigh(out)

    def reaction(self, t: float, state: Array, past: Array, out: Array) -> None:
        """The rates of change that the source causes, at any state and past."""
        self.source(t, state, past, out)
        self._weigh(out)

    def _weigh(self, rates: Array) -> None:
        if (mass := self.solver.mass) is not None:
            mass.correct(rates, rates * self.solver.transport.grid.volumes[:, None])

    def steady(self, slopes: Array, start: Array, length: float) -> None:
        """Replaces the stiff modes' part of the `slopes` at `state` by the chord from `start`.

        A stage's slope magnifies those modes, and a memory that acts on itself would pass that on
        from lag to lag. Smooth modes change by the cube of the step, which keeps the order.
        """
        stiff = slopes - (self.state.owned - start) / length
        for _ in range(2):
            stiff -= self.solver.diffused(stiff, length * self.tableau.diagonal)
        if (free := self.solver.transport.free) is not None:
            stiff *= free[: len(stiff)]
        slopes -= stiff

    def take(self, span: Span, start: Node, bounds: Array, tolerance: float, again: bool) -> None:
        tableau, state, solver = self.tableau, self.state, self.solver
        c, stiff = span.length * tableau.diagonal, self.is_stiff(span.length)
        if c:
            solver.prepare(c)
        # Extrapolating magnifies the fast modes: if they are very fast, start from the last state.
        cautious = stiff and (solver.kind is not Kind.CHEBYSHEV or solver.transport.matrix_varies)
        sums = self._sums(again, cautious)
        for stage in range(1, tableau.stages):
            t, rates = span.at(self._nodes[stage]), self.rates[stage]
            guess = self._guess if c else None
            self.vectors.combine(sums, stage, start.values, span.length, state.owned, guess)
            if not c:
                self.evaluate(t, stage)
                continue
            if self.prescribed is not None:
                self._prescribe(t, stage, c)
            allowed = tolerance * (1 if stiff else self._slack[stage])
            solver.solve(t, state, self._guess, bounds, allowed, rates.moving)
            self.react(t, rates.reacting)
            if self.prescribed is not None:
                index = self.prescribed.index
                rates.reacting.flat[index] = self._speeds[:, stage] - rates.moving.flat[index]
        self.vectors.combine(
            sums, tableau.stages, start.values, span.length, state.owned, self.drift
        )

    def _prescribe(self, t: float, stage: int, c: float) -> None:
        """Step the prescribed densities by the same split as their neighbours: the reaction
        explicitly, the rest of their known rate implicitly. Exact values at each stage would not
        match the neighbours' stage errors, and would lower the order."""
        assert self.prescribed is not None
        index, state, reaction = self.prescribed.index, self.state, self.rates[stage].reacting
        known = state.owned.flat[index] - c * self._guess.flat[index]
        state.owned.flat[index] = self.prescribed.at(t)
        state.share()
        self.react(t, reaction)
        rate = self._speeds[:, stage] - reaction.flat[index]
        self._guess.flat[index], state.owned.flat[index] = rate, known + c * rate

    def _sums(self, again: bool, cautious: bool) -> Sums:
        """Per stage, the known rates' weights in the guesses of its state and its rate; last,
        those in the result and the error."""
        if (key := (again, cautious)) not in self._tables:
            tableau = self.tableau
            table = [np.empty((2, 0, 2))]
            for stage in range(1, tableau.stages):
                known = tableau.matrix[stage, : stage + 1].copy()
                known[stage] = 0
                rate = np.outer(tableau.predictor[stage, : stage + 1], [0, 1])
                if again:
                    rate = np.outer(np.arange(stage + 1) == stage, [0, 1])
                elif cautious:
                    rate = (tableau.matrix[stage - 1, : stage + 1] - known) / tableau.diagonal
                table.append(np.array([known + tableau.diagonal * rate, rate]))
            table.append(np.array([tableau.matrix[-1], tableau.error]))
            used = [1, tableau.diagonal > 0]
            self._tables[key] = Sums(self._rows, [weights * used for weights in table])
        return self._tables[key]
