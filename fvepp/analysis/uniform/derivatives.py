"""Derivatives of formulas at a uniform state, and whether they exist there."""

import itertools
from collections.abc import Sequence

import numpy as np
import sympy

from fvepp.model.evaluate import Function, vectorize
from fvepp.model.functions import Comparison, Floor, IsNegative, Larger, Magnitude
from fvepp.model.model import Model
from fvepp.runtime.types import Array

# A switch this close to a state, beside the size of its terms, is taken to pass through it.
_TOUCHING = 1e-7


class Derivatives:
    """The partial derivatives of one order of some formulas, kept sparse."""

    def __init__(self, formulas: Sequence[sympy.Expr], model: Model, order: int) -> None:
        variables = [*model.equation.symbols]
        entries: dict[tuple[int, ...], sympy.Expr] = {(i,): f for i, f in enumerate(formulas)}
        for _ in range(order):
            entries = {
                (*key, index): derivative
                for key, formula in entries.items()
                for index, variable in enumerate(variables)
                if index >= max(key[1:], default=0)
                and formula.has(variable)
                and (derivative := formula.diff(variable)) != 0
            }
        self.values = vectorize(
            [model.equation.at_rest(formula) for formula in entries.values()],
            [*model.equation.state, *model.constants],
        )
        self.rows = len(formulas)
        terms = [
            (number, key[0], *shuffled)
            for number, key in enumerate(entries)
            for shuffled in sorted(set(itertools.permutations(key[1:])))
        ]
        self.terms = np.array(terms, dtype=int).reshape(-1, order + 2).T

    def at(self, state: Array, constants: Array, moduli: bool = False) -> Function:
        """The multilinear form. Its arguments have an entry for each input."""
        entry, row, *columns = self.terms
        coefficients = self.values(*state, *constants)[entry]
        coefficients = abs(coefficients) if moduli else coefficients

        def form(*vectors: Array) -> Array:
            factors = [vector[column] for vector, column in zip(vectors, columns, strict=True)]
            result = np.zeros(self.rows, complex)
            np.add.at(result, row, coefficients * np.prod(factors, axis=0))
            return result

        return form


class Pieces:
    """Compares the smooth pieces that meet at a state. A derivative by the densities, present or
    delayed, exists there if all of those pieces agree on it."""

    def __init__(self, formulas: Sequence[sympy.Expr], model: Model) -> None:
        self._formulas, self._model = formulas, model
        self._variables = [*model.equation.symbols]
        resting = [model.equation.at_rest(symbol) for symbol in self._variables]
        self._resting = resting, [*model.equation.state, *model.constants]
        kinds = Comparison, Floor, Larger, Magnitude
        calls = set().union(*(formula.atoms(*kinds) for formula in formulas))
        self._calls = sorted(
            (call for call in calls if call.has(*self._variables)), key=sympy.default_sort_key
        )
        arguments = [
            c.args[0] - c.args[1] if isinstance(c, Larger) else c.args[0] for c in self._calls
        ]
        self._gaps = vectorize(arguments, [*self._variables, *model.constants])

    def lowest_break(self, state: Array, constants: Array, order: int) -> int | None:
        """The lowest derivative, up to `order`, on which the pieces differ; 0 for a jump."""
        if not self._calls:
            return None
        point = vectorize(*self._resting)(*state, *constants)
        steps = np.array([isinstance(call, Floor) for call in self._calls])
        nudges = np.random.default_rng(0).normal(size=(len(point), 32))
        nudges = np.hstack([nudges, -nudges]) * _TOUCHING * np.where(point, point, 1e-30)[:, None]
        gaps = self._gaps(*np.column_stack([point, point[:, None] + nudges]), *constants)
        sides = np.where(steps[:, None], np.floor(gaps), np.sign(gaps))
        sides = np.unique(sides[:, np.isfinite(sides).all(axis=0)], axis=1)
        if sides.shape[1] < 2:
            return None
        pieces = {tuple(self._piece(f, side) for f in self._formulas) for side in sides.T}
        for degree in range(order + 1):
            # The state is only near the switch, so smooth pieces differ by the next derivative.
            values, higher = (
                np.array([self._tensor(list(piece), n, state, constants) for piece in pieces])
                for n in (degree, degree + 1)
            )
            drift = np.nan_to_num(abs(higher), posinf=0).max(axis=0) @ abs(point)
            allowed = 10 * _TOUCHING * (drift + abs(values).max(axis=0))
            if (np.nanmax(values, axis=0) - np.nanmin(values, axis=0) > allowed).any():
                return degree
        return None

    def _piece(self, formula: sympy.Expr, sides: Array) -> sympy.Expr:
        if not formula.has(*self._calls):
            return formula
        parts = [self._piece(part, sides) for part in formula.args]
        if formula not in self._calls:
            return formula.func(*parts)
        side = int(sides[self._calls.index(formula)])
        if isinstance(formula, Larger):
            return parts[side < 0]
        if isinstance(formula, Magnitude):
            return -parts[0] if side < 0 else parts[0]
        if isinstance(formula, Floor):
            return sympy.Integer(side)
        return sympy.Integer(side < 0 if isinstance(formula, IsNegative) else side == 0)

    def _tensor(
        self, formulas: list[sympy.Expr], order: int, state: Array, constants: Array
    ) -> Array:
        derivatives = Derivatives(formulas, self._model, order)
        entry, *place = derivatives.terms
        tensor = np.zeros((len(formulas), *[len(self._variables)] * order))
        tensor[tuple(place)] = derivatives.values(*state, *constants)[entry]
        return tensor
