"""SymPy formulas as UFL expressions, with the same values and with finite derivatives."""

import functools
import operator
from collections.abc import Callable, Mapping

import sympy

from fvepp.model.evaluate import NEGLIGIBLE
from fvepp.system.compat import Ufl, ufl

_ROUNDER = 1.5 * 2.0**52  # adding this leaves no binary digit after the point
_SATURATED = 40.0  # tanh is 1 from here on, and UFL's formula for its slope soon overflows


class Translator:
    """`leaves` gives each symbol's expression. `frozen` gives equal ones by which no derivative
    is taken, and `nan` is a constant that is not a number."""

    def __init__(
        self, leaves: Mapping[sympy.Expr, Ufl], frozen: "Translator | None", nan: Ufl
    ) -> None:
        self._known, self._frozen, self._nan = dict(leaves), frozen or self, nan
        self._rules: dict[str, Callable[..., Ufl]] = {
            **{name: getattr(ufl, name) for name in ("exp", "sin", "cos", "tan", "cosh", "sinh")},
            "Add": lambda *terms: functools.reduce(operator.add, terms),
            "Mul": lambda *factors: functools.reduce(operator.mul, factors),
            "Pow": _power,
            "log": ufl.ln,
            **{name: getattr(ufl, name) for name in ("atan", "asin", "acos", "erf")},
            "cot": lambda angle: 1 / ufl.tan(angle),
            "tanh": lambda x: ufl.tanh(
                _when(ufl.gt(abs(x), _SATURATED), _SATURATED * ufl.sign(x), x)
            ),
            "Expm1": lambda x: _when(
                ufl.lt(abs(x), 1), 2 * ufl.exp(x / 2) * ufl.sinh(x / 2), ufl.exp(x) - 1
            ),
            "Log1p": _log1p,
            "Over": operator.truediv,
            "Abs": _magnitude,
            "Magnitude": _magnitude,
            "Larger": lambda a, b: _when(ufl.Or(ufl.lt(a, b), ufl.ne(b, b)), b, a),
            "IsNegative": lambda gap: self._if_defined(gap, _when(ufl.lt(gap, 0), 1.0, 0.0)),
            "IsZero": lambda gap: self._if_defined(gap, _when(ufl.eq(gap, 0), 1.0, 0.0)),
            "Where": lambda test, yes, no: self._if_defined(test, _when(ufl.eq(test, 0), no, yes)),
            "Both": self._both,
        }

    def __call__(self, formula: sympy.Expr) -> Ufl:
        if formula not in self._known:
            name = formula.func.__name__
            if formula.is_number:
                result = ufl.as_ufl(float(formula))
            elif name == "Floor":
                result = _floor(self._frozen(formula.args[0]))
            else:
                result = ufl.as_ufl(self._rules[name](*map(self, formula.args)))
            self._known[formula] = result
        return self._known[formula]

    def _if_defined(self, test: Ufl, value: Ufl) -> Ufl:
        return _when(ufl.ne(test, test), self._nan, value)

    def _both(self, first: Ufl, second: Ufl) -> Ufl:
        holds = self._if_defined(first, self._if_defined(second, 1.0))
        return _when(ufl.Or(ufl.eq(first, 0), ufl.eq(second, 0)), 0.0, holds)


def with_limit(value: Ufl, nearby: Ufl) -> Ufl:
    """`value`, or where that is undefined, its limit from densities of almost zero: `nearby`."""
    return _when(ufl.ne(value, value), _when(ufl.lt(abs(nearby), NEGLIGIBLE), 0.0, nearby), value)


def _when(condition: Ufl, yes: Ufl, no: Ufl) -> Ufl:
    return ufl.conditional(condition, yes, no)


def _magnitude(x: Ufl) -> Ufl:
    return _when(ufl.lt(x, 0), -x, x)


def _power(base: Ufl, exponent: Ufl) -> Ufl:
    if isinstance(exponent, ufl.classes.ScalarValue) and float(exponent).is_integer():
        whole = int(float(exponent))
        return base**whole if whole > 0 else 1 / base**-whole
    # A root's slope at zero is infinite. Times a zero gradient, it would spoil a whole entry.
    return _when(ufl.And(ufl.eq(base, 0), ufl.gt(exponent, 0)), 0.0, base**exponent)


def _log1p(x: Ufl) -> Ufl:
    series = functools.reduce(lambda rest, k: 1 / k - x * rest, range(7, 0, -1), 1 / 8)
    return _when(ufl.lt(abs(x), 0.01), x * series, ufl.ln(1 + x))


def _floor(x: Ufl) -> Ufl:
    """UFL has none. The condition also keeps a compiler from cancelling the two roundings."""
    nearest = _when(ufl.lt(abs(x), _ROUNDER / 3), x + _ROUNDER, _ROUNDER) - _ROUNDER
    return _when(ufl.lt(abs(x), _ROUNDER / 3), nearest - _when(ufl.gt(nearest, x), 1.0, 0.0), x)
