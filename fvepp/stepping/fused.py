"""The same step as attempt.py's in fewer passes over memory, for the usual problem: reactions that
act vertex by vertex, no prescribed densities, and diffusion that is not stiff."""

from typing import Any

import numpy as np

from fvepp.runtime.compiler import Struct, address, aligned_zeros
from fvepp.runtime.types import Array
from fvepp.space.grid import Halo
from fvepp.stepping.attempt import Rates, RungeKutta, Span


class FusedRungeKutta(RungeKutta):
    """One pass finds a stage's rates, checks its defect and forms the next stage in a spare array.

    With an explicit tableau, the reactions' rates include the transport's, whose own stay zero.
    """

    def __init__(self, kinetics: Struct, *arguments: Any) -> None:
        super().__init__(*arguments)
        transport = self._transport = self.solver.transport
        self._spare, self._spare_guess = Halo(transport.grid, transport.width), aligned_zeros(*self._guess.shape)
        self._kernels = transport.kernel.address, kinetics.address, transport.grid.owned
        self._explicit = not self.tableau.diagonal

    def _parts(self) -> Array:
        return super()._parts() if self.tableau.diagonal else np.array([1.0, 0.0])

    def evaluate(self, t: float, out: Rates, stage: int) -> None:
        self._share(t)
        self._pass(t, out, 0, 0, 0, 0, 0.0, 0, 0)

    def _share(self, t: float) -> None:
        self.state.share()
        self._transport.update(t, self.state.array)

    def _pass(self, t: float, out: Rates, *rest: float) -> float:
        """`rest` are the arguments of `stage` in fused.c, from `guess` on."""
        state = self.state
        past = self.history.pieces(t, state.array, self.past)
        reacting, moving = out.addresses
        return self.vectors.library.stage(
            *self._kernels, t, state.address, len(self.past), past,
            reacting, 0 if self._explicit else moving, *rest,
        )  # fmt: skip

    def take(self, span: Span, start: Array, bounds: Array, tolerance: float, again: bool) -> None:
        tableau, solver, length = self.tableau, self.solver, span.length
        c = length * tableau.diagonal
        if c and not solver.relaxes(c, tolerance):
            super().take(span, start, bounds, tolerance, again)
            return
        sums, last = self._sums(again, cautious=False), tableau.stages - 1
        self.vectors.combine(sums[1], start, length, self.state.owned, self._guess if c else None)
        limits, base = address(bounds), address(start)
        guess = following = 0
        for stage in range(1, last + 1):
            t, rates = span.at(self._nodes[stage]), self.rates[stage]
            self._share(t)
            if c:
                guess, following = address(self._guess), address(self._spare_guess)
                solver.relax(c, self.state, guess, self._spare)
                self.state, self._spare = self._spare, self.state
                self._share(t)
            second = address(self.drift) if stage == last else following
            onward = sums[stage + 1].address, base, length, self._spare.address, second
            worst = self._pass(t, rates, guess, limits, *onward)
            if c:
                allowed = self._slack[stage] * tolerance
                if not solver.accepts(c, worst, allowed):
                    solver.prepare(c)
                    solver.solve(t, self.state, self._guess, bounds, allowed, rates.moving)
                    self._pass(t, rates, 0, 0, *onward)
                self._guess, self._spare_guess = self._spare_guess, self._guess
            self.state, self._spare = self._spare, self.state
