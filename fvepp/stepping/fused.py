"""The step of runge_kutta.py in one call to C, wherever no stage needs Python."""

from fvepp.native.bindings import Struct, aligned_zeros
from fvepp.native.exchange import can_exchange, exchange
from fvepp.native.fused import FusedStep, Stages
from fvepp.native.vectors import Node, Vectors
from fvepp.runtime.types import Array
from fvepp.stepping.history import History
from fvepp.stepping.runge_kutta import RungeKutta
from fvepp.stepping.scheme import Span
from fvepp.stepping.stages import StageSolver
from fvepp.stepping.tableaux import Tableau
from fvepp.system.boundary import Prescribed
from fvepp.system.grid import Grid, Halo
from fvepp.system.operators import Source


def neighbours(grid: Grid, width: int) -> Struct | None:
    """How C reaches the other ranks, if there are any."""
    copies = grid.index_map
    # The mesh's own copy of the communicator keeps these messages apart from all others.
    return exchange(grid.mesh.comm, range(*copies.local_range), copies.ghosts, copies.owners, width)


class FusedRungeKutta(RungeKutta):
    """Fuses a step if the sources act vertex by vertex, the transport is constant and not stiff,
    and no density is prescribed. Otherwise it is its base class."""

    def __init__(
        self,
        tableau: Tableau,
        source: Source,
        solver: StageSolver,
        prescribed: Prescribed | None,
        history: History,
        vectors: Vectors,
    ) -> None:
        super().__init__(tableau, source, solver, prescribed, history, vectors)
        transport, self._fused = solver.transport, None
        grid, width = transport.grid, transport.width
        if prescribed or transport.varies or history.derived:
            return
        if not (source.kernel and transport.kernel and can_exchange(grid.comm)):
            return
        self._spare, ranks = Halo(grid, width), neighbours(grid, width)
        self._guesses = self._guess, aligned_zeros(grid.owned, width)
        states, implicit = (self.state.array, self._spare.array), tableau.diagonal > 0
        stages = Stages(
            tableau.nodes, self._slack, implicit, self._rows, states, self._guesses, self.drift
        )
        self._fused = FusedStep(
            vectors, transport.kernel, source.kernel, history.table, ranks, stages
        )

    def evaluate(self, t: float, stage: int) -> None:
        if self._fused and self.history.in_table(t):
            self._fused.evaluate(t, stage)
        else:
            super().evaluate(t, stage)

    def take(self, span: Span, start: Node, bounds: Array, tolerance: float, again: bool) -> None:
        fused, solver, c = self._fused, self.solver, span.length * self.tableau.diagonal
        if (
            not fused
            or not self.history.in_table(span.earliest)
            or (c and not solver.sweep_suffices(c, tolerance))
        ):
            super().take(span, start, bounds, tolerance, again)
            return
        times = span.start, span.length, span.earliest, span.latest
        fused.begin(self._sums(again, False), start.values, bounds, times, c, tolerance)
        stage, swept = 0, self.tableau.stages - 1
        while stage := fused.attempt(stage):
            solver.prepare(c)
            t, guess = span.at(self._nodes[stage]), self._guesses[stage % 2]
            allowed = self._slack[stage] * tolerance
            solver.solve(t, self._spare, guess, bounds, allowed, self.rates[stage].moving)
            swept -= 1
        solver.solves += swept if c else 0
