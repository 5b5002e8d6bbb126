"""The step of attempt.py in one call to fused.c, where no stage needs Python: for reactions that
act vertex by vertex, constant transport that is not stiff, and no prescribed densities."""

import struct
from typing import Any

import numpy as np

from fvepp.native.compiler import Struct, address, aligned_zeros
from fvepp.runtime.types import Array
from fvepp.stepping.exchange import exchange
from fvepp.stepping.runge_kutta import RungeKutta, Span
from fvepp.system.grid import Halo

_pack_step = struct.Struct("3P6d").pack


class FusedRungeKutta(RungeKutta):
    """`kinetics` is the reactions' kernel; the other arguments are those of RungeKutta."""

    def __init__(self, kinetics: Struct, *arguments: Any) -> None:
        super().__init__(*arguments)
        transport, tableau = self.solver.transport, self.tableau
        grid, width = transport.grid, transport.width
        self._spare = Halo(grid, width)
        self._guesses = self._guess, aligned_zeros(grid.owned, width)
        self._method = Struct(
            transport.kernel, kinetics, exchange(grid, width), grid.owned,
            tableau.stages, int(tableau.diagonal > 0), tableau.nodes, np.array(self._slack, float),
            self._rows, self.state.array, self._spare.array, *self._guesses, self.drift,
        )  # fmt: skip

    def evaluate(self, t: float, stage: int) -> None:
        if self.history.in_table(t):
            self.vectors.library.evaluate(self._method.address, self.history.table(), t, stage)
        else:
            super().evaluate(t, stage)

    def take(self, span: Span, start: Array, bounds: Array, tolerance: float, again: bool) -> None:
        solver, c = self.solver, span.length * self.tableau.diagonal
        in_table = self.history.in_table(span.earliest)
        if not in_table or (c and not solver.sweep_suffices(c, tolerance)):
            super().take(span, start, bounds, tolerance, again)
            return
        step = _pack_step(
            self._sums(again, False).address, address(start), address(bounds),
            span.start, span.length, span.earliest, span.latest, c, tolerance,
        )  # fmt: skip
        arguments = self._method.address, self.history.table(), step
        stage, swept = 0, self.tableau.stages - 1
        while stage := int(self.vectors.library.attempt(*arguments, stage)):
            solver.prepare(c)
            t, guess = span.at(self._nodes[stage]), self._guesses[stage % 2]
            allowed = self._slack[stage] * tolerance
            solver.solve(t, self._spare, guess, bounds, allowed, self.rates[stage].moving)
            swept -= 1
        solver.solves += swept if c else 0
