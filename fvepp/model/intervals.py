"""Interval arithmetic: bounds on a formula over whole boxes, where samples could miss a feature.

The bounds hold up to rounding, for the values that are defined. They are NaN where none is.
"""

import functools
import importlib
from collections.abc import Callable, Mapping

import numpy as np
import sympy

from fvepp.model.data import BOUNDS
from fvepp.runtime.types import Array

type Bounds = tuple[Array, Array]  # the lowest and highest values; a number will do for an array


def enclose(formula: sympy.Expr, boxes: Mapping[sympy.Expr, Bounds]) -> Bounds:
    """`boxes` bounds every symbol, and any part of the formula that is already known."""
    known = dict(boxes)

    def visit(part: sympy.Expr) -> Bounds:
        if part not in known:
            if part.is_Atom:
                known[part] = (np.float64(float(part) if part.is_extended_real else np.nan),) * 2
            else:
                known[part] = _RULES[part.func.__name__](*map(visit, part.args))
        return known[part]

    with np.errstate(all="ignore"):
        return visit(formula)


def _undefined(*bounds: Bounds) -> Array:
    return functools.reduce(np.logical_or, [np.isnan(low) for low, _ in bounds])


def _bounds(low: Array, high: Array, undefined: Array) -> Bounds:
    return np.where(undefined, np.nan, low), np.where(undefined, np.nan, high)


def _plus(first: Bounds, second: Bounds) -> Bounds:
    # Where infinities cancel, the sum could be anything.
    low, high = np.fmax(first[0] + second[0], -np.inf), np.fmin(first[1] + second[1], np.inf)
    return _bounds(low, high, _undefined(first, second))


def _times(first: Bounds, second: Bounds) -> Bounds:
    corners = [np.where((a == 0) | (b == 0), 0.0, a * b) for a in first for b in second]
    low, high = functools.reduce(np.minimum, corners), functools.reduce(np.maximum, corners)
    return _bounds(low, high, _undefined(first, second))


def _rising(function: Callable[[Array], Array]) -> Callable[[Bounds], Bounds]:
    return lambda value: (function(value[0]), function(value[1]))


def _magnitude(value: Bounds) -> Bounds:
    low, high = value
    return np.maximum(np.maximum(low, -high), 0.0), np.maximum(-low, high)


def _log(value: Bounds) -> Bounds:
    return _bounds(np.log(np.maximum(value[0], 0.0)), np.log(value[1]), value[1] < 0)


def _reciprocal(value: Bounds) -> Bounds:
    low, high = value
    return (
        np.where((low < 0) & (high >= 0), -np.inf, 1 / (high + 0.0)),
        np.where((low <= 0) & (high > 0), np.inf, 1 / np.where(low == 0, 0.0, low)),
    )


def _power(base: Bounds, exponent: Bounds) -> Bounds:
    low, high = exponent
    if np.ndim(low) or low != high:
        lowest, highest = _rising(np.exp)(_times(_log(_magnitude(base)), exponent))
        return np.where(base[0] < 0, -highest, lowest), highest  # the exponent may be whole
    if low < 0:
        return _reciprocal(_power(base, (-low, -low)))
    if low % 2 == 0:
        base = _magnitude(base)
    elif low % 1:
        base = _bounds(np.maximum(base[0], 0.0), base[1], base[1] < 0)
    return np.power(base[0], low), np.power(base[1], low)


def _reaches(value: Bounds, phase: float, period: float) -> Array:
    return np.ceil((value[0] - phase) / period) <= np.floor((value[1] - phase) / period)


def _wave(function: Callable[[Array], Array], crest: float) -> Callable[[Bounds], Bounds]:
    def rule(angle: Bounds) -> Bounds:
        ends = function(angle[0]), function(angle[1])
        return (
            np.where(_reaches(angle, crest + np.pi, 2 * np.pi), -1.0, np.minimum(*ends)),
            np.where(_reaches(angle, crest, 2 * np.pi), 1.0, np.maximum(*ends)),
        )

    return rule


def _tan(angle: Bounds) -> Bounds:
    pole = _reaches(angle, np.pi / 2, np.pi)
    return np.where(pole, -np.inf, np.tan(angle[0])), np.where(pole, np.inf, np.tan(angle[1]))


def _arcsine(value: Bounds) -> Bounds:
    low, high = (np.arcsin(np.clip(end, -1, 1)) for end in value)
    return _bounds(low, high, (value[0] > 1) | (value[1] < -1))


def _is_zero(gap: Bounds) -> Bounds:
    low, high = gap
    return _bounds((low == 0) & (high == 0), (low <= 0) & (high >= 0), _undefined(gap))


def _where(condition: Bounds, yes: Bounds, no: Bounds) -> Bounds:
    always_zero, maybe_zero = _is_zero(condition)
    yes, no = _bounds(*yes, always_zero != 0), _bounds(*no, maybe_zero != 1)
    return np.fmin(yes[0], no[0]), np.fmax(yes[1], no[1])


def _both(first: Bounds, second: Bounds) -> Bounds:
    (never, maybe_not), (other_never, other_maybe_not) = _is_zero(first), _is_zero(second)
    fails = (maybe_not == 1) | (other_maybe_not == 1)
    high = np.nan_to_num((1 - never) * (1 - other_never))
    return _bounds(~fails, high, _undefined(first, second) & ~fails)


_QUARTER_TURN = np.array(np.pi / 2), np.array(np.pi / 2)
_RULES: dict[str, Callable[..., Bounds]] = {
    "Add": lambda *terms: functools.reduce(_plus, terms),
    "Mul": lambda *factors: functools.reduce(_times, factors),
    "Pow": _power,
    **{name: _rising(getattr(np, name)) for name in ("exp", "tanh", "sinh")},
    "atan": _rising(np.arctan),
    "asin": _arcsine,
    "acos": lambda value: _plus(_arcsine((-value[1], -value[0])), _QUARTER_TURN),
    "erf": _rising(lambda value: importlib.import_module("scipy.special").erf(value)),
    "Floor": _rising(np.floor),
    "log": _log,
    "cosh": lambda value: _rising(np.cosh)(_magnitude(value)),
    "sin": _wave(np.sin, np.pi / 2),
    "cos": _wave(np.cos, 0.0),
    "tan": _tan,
    "cot": lambda angle: _tan((np.pi / 2 - angle[1], np.pi / 2 - angle[0])),
    "Abs": _magnitude,
    "Magnitude": _magnitude,
    "Larger": lambda a, b: (np.maximum(a[0], b[0]), np.maximum(a[1], b[1])),
    "IsNegative": lambda gap: _bounds(gap[1] < 0, gap[0] < 0, _undefined(gap)),
    "IsZero": _is_zero,
    "Where": _where,
    "Both": _both,
    **BOUNDS,
}
