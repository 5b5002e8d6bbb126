"""Data within a formula: as SymPy functions, and their values and bounds on arrays."""

from collections.abc import Callable

import numpy as np
import sympy

from fvepp.data.field import Field, field_of
from fvepp.runtime.types import Array

type Bounds = tuple[Array, Array]


class Datum(sympy.Function):
    """Datum(key, t, x, y, z) is a `Field` there. What it does not vary with is 0."""

    @property
    def field(self) -> Field:
        return field_of(self.args[0])

    @property
    def when(self) -> sympy.Expr:
        return self.args[1]

    def _eval_derivative(self, symbol: sympy.Symbol) -> sympy.Expr:
        if symbol in self.args[2:]:
            raise NotImplementedError("data have no derivative by place")
        return Trend(*self.args) * self.when.diff(symbol)


class Trend(sympy.Function):
    """The derivative of that Datum by its time. Only its bounds are ever needed."""


class Row(sympy.Function):
    """Row(key, t) counts the field's times that have come, and so changes at each of its kinks."""

    def _eval_derivative(self, symbol: sympy.Symbol) -> sympy.Expr:
        return self.args[1].diff(symbol)  # the direction in which it changes


def timed(formula: sympy.Expr) -> list[Datum]:
    """The data in a formula that vary in time."""
    found = (datum for datum in formula.atoms(Datum) if datum.field.times is not None)
    return sorted(found, key=sympy.default_sort_key)


VALUES = {
    "Datum": lambda key, *where: field_of(key)(*where),
    "Row": lambda key, t: field_of(key).row(t).astype(float),
}


def _ends(key: Bounds, t: Bounds, place: tuple[Bounds, ...]) -> tuple[Array, Array, Array]:
    """The values at both ends of a span, and whether it is linear in between, at one place."""
    field = field_of(key[0])
    simple = field.row(t[0]) == field.row(t[1])
    for low, high in place:
        simple = simple & (low == high)
    if not simple.any():
        return np.zeros(()), np.zeros(()), simple
    where = [np.nan_to_num(low, posinf=0, neginf=0) for low, _ in place]
    return field(t[0], *where), field(t[1], *where), simple


def _value_bounds(key: Bounds, t: Bounds, *place: Bounds) -> Bounds:
    (first, last, simple), (low, high) = _ends(key, t, place), field_of(key[0]).bounds
    return np.where(simple, np.minimum(first, last), low), np.where(
        simple, np.maximum(first, last), high
    )


def _trend_bounds(key: Bounds, t: Bounds, *place: Bounds) -> Bounds:
    first, last, simple = _ends(key, t, place)
    slope = np.nan_to_num((last - first) / (t[1] - t[0]))
    return np.where(simple, slope, -np.inf), np.where(simple, slope, np.inf)


BOUNDS: dict[str, Callable[..., Bounds]] = {
    "Datum": _value_bounds,
    "Trend": _trend_bounds,
    "Row": lambda key, t: (1.0 * field_of(key[0]).row(t[0]), 1.0 * field_of(key[0]).row(t[1])),
}
