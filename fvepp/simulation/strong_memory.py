"""Stops a run whose memory outweighs its diffusion, where the finest waves grow the fastest."""

import math

import numpy as np
import sympy

from fvepp.analysis.linear.bounds import memory_strength
from fvepp.case.case import Case
from fvepp.model.equation import Part
from fvepp.model.evaluate import vectorize, with_limits
from fvepp.model.filters import Lag
from fvepp.model.model import Model
from fvepp.runtime.parallel import reduce
from fvepp.runtime.types import Array
from fvepp.stepping.stepper import Stepper

_SAMPLED_VERTICES, _EVERY = 500, 10  # the latter in steps
_NEAR_THE_LIMIT = 0.95  # from here on, the default scheme can be unstable in a stiff step
_TOLERATED_GROWTH = math.log(100)  # a brief excess does no harm
_ADVICE = (
    "so the problem is ill-posed: every short wave grows, and any pattern would be the mesh's own. "
    "Weaken the memory, raise the diffusion, or remember through a kernel"
)


def may_be_ill_posed(model: Model) -> bool:
    """Whether a species' movement can come to follow its own gradient at a lag."""
    return any(isinstance(item.filter, Lag) for item in model.equation.memory_loops)


class MemoryWatch:
    """Collective. A short wave is multiplied by the memory's strength once in every lag."""

    def __init__(self, case: Case, stepper: Stepper) -> None:
        model, equation, grid = case.model, case.model.equation, stepper.grid
        self._stepper, self._constants = stepper, model.vector(case.values)
        self._chosen = grid.numbers % (grid.vertices // _SAMPLED_VERTICES + 1) == 0
        self._places = grid.vertex_places[:, self._chosen]
        lagged = [
            one
            for one in equation.filters
            if isinstance(one, Lag) and (one.varies or model.constant(one.length, case.values))
        ]
        entries = np.full((1 + len(lagged), equation.size, equation.size), sympy.S.Zero)
        for term in equation.terms_of(Part.FLUX):
            item = equation.inputs[term.driver or 0]
            if (item.is_plain or item.filter in lagged) and term.axes in ((), (0, 0)):
                layer = 1 + lagged.index(item.filter) if item.filter in lagged else 0
                entries[layer, term.species, item.species] += term.formula
        self._shape = entries.shape
        function = vectorize(entries.ravel().tolist(), model.arguments)
        self._matrices = with_limits(function, len(equation.inputs))
        self._lag, self._t = max(float(case.reaches.max()), 1e-300), stepper.now.t
        self._growth = np.zeros(self._places.shape[1])

    def _strengths(self) -> Array:
        now = self._stepper.now
        inputs = np.vstack([now.values.T, self._stepper.history.past(now.t, now.values)])
        values = self._matrices(*inputs[:, self._chosen], *self._places, now.t, *self._constants)
        matrices = np.nan_to_num(values.T.reshape(-1, *self._shape))
        return memory_strength(matrices[:, 0], matrices[:, 1:])

    def at_start(self, notes: list[str]) -> str | None:
        """Why the run should not begin, if the memory is too strong in most of the habitat."""
        strengths, comm = self._strengths(), self._stepper.grid.comm
        strong, total = reduce(comm, "SUM", [int((strengths > 1).sum()), len(strengths)])
        most = reduce(comm, "MAX", [strengths.max(initial=0)])[0]
        if self._stepper.controller.fixed and most > _NEAR_THE_LIMIT:
            notes.append(
                "warning: time.step may be too large: with memory so nearly as strong as "
                "diffusion, a fixed step can slowly amplify short waves. Compare with none"
            )
        return _too_strong(most) if 2 * strong > total else None

    def after_step(self) -> str | None:
        """Why the run should end."""
        stepper = self._stepper
        if stepper.tally.steps % _EVERY:
            return None
        strengths, elapsed, self._t = self._strengths(), stepper.now.t - self._t, stepper.now.t
        self._growth += np.log(np.maximum(strengths, 1e-3)) * elapsed / self._lag
        np.maximum(self._growth, 0, out=self._growth)
        local = [self._growth.max(initial=0), strengths.max(initial=0)]
        growth, most = reduce(stepper.grid.comm, "MAX", local)
        return _too_strong(most) if growth > _TOLERATED_GROWTH else None


def _too_strong(strength: float) -> str:
    ratio = f" {strength:.3g} times" if strength < 1e6 else ""
    return f"movement by memory outweighs diffusion{ratio}, {_ADVICE}"
