"""Each rate as gains less losses. Their sum is the size that a residual is judged against."""

import numpy as np
import sympy

from fvepp.model.evaluate import vectorize, with_limits
from fvepp.model.model import Model
from fvepp.runtime.types import Array


class Budget:
    """Sums are taken apart, through products too; any other part counts as one term."""

    def __init__(self, model: Model) -> None:
        self._formulas, self._parts = model.equation.steady_sources, dict[sympy.Expr, int]()
        for formula in self._formulas:
            self._collect(formula)
        self._values = vectorize(list(self._parts), [*model.equation.state, *model.constants])
        self._split = with_limits(self._raw, len(model.equation.state))

    def _collect(self, formula: sympy.Expr) -> None:
        if formula.is_Add or formula.is_Mul:
            for part in formula.args:
                self._collect(part)
        else:
            self._parts.setdefault(formula, len(self._parts))

    def __call__(self, state: Array, constants: Array) -> Array:
        """The gains, then the losses: each with a row per species, and not negative."""
        return self._split(*state, *constants)

    def _raw(self, *arguments: Array) -> Array:
        values = self._values(*arguments)
        above, below = np.maximum(values, 0), np.maximum(-values, 0)

        def split(formula: sympy.Expr) -> tuple[Array, Array]:
            if formula in self._parts:
                return above[self._parts[formula]], below[self._parts[formula]]
            (gain, loss), *others = map(split, formula.args)
            for plus, minus in others:
                if formula.is_Add:
                    gain, loss = gain + plus, loss + minus
                else:
                    gain, loss = gain * plus + loss * minus, gain * minus + loss * plus
            return gain, loss

        with np.errstate(all="ignore"):
            return np.array([split(formula) for formula in self._formulas]).swapaxes(0, 1)
