"""Syntax tree to SymPy expression. A scope says what the names mean."""

import functools
import math
import re
import unicodedata
from collections.abc import Callable, Sequence
from typing import Protocol

import sympy
from lark import Token, Tree

from fvepp.model.functions import Both, Floor, IsNegative, IsZero, Larger, Magnitude, Where
from fvepp.model.grammar import DECIMAL_COMMA, Formula
from fvepp.runtime import limits
from fvepp.runtime.errors import suggest

type Expr = sympy.Expr
type Node = Tree[Token]


def _sign(value: Expr) -> Expr:
    return IsNegative(-value) - IsNegative(value)


def _angle(y: Expr, x: Expr) -> Expr:
    """atan2, from pieces that are each smooth and finite where they are used."""
    on_axis = sympy.pi * IsNegative(x)
    if y == 0 or x == 0:
        return on_axis if y == 0 else _sign(y) * sympy.pi / 2
    beside = Where(IsZero(y), on_axis, _sign(y) * sympy.pi / 2 - sympy.atan(x / y))
    return Where(IsNegative(-x), sympy.atan(y / x), beside)


_FUNCTIONS: dict[str, tuple[int | None, Callable[..., Expr]]] = {
    **{
        name: (1, getattr(sympy, name))
        for name in ("exp", "log", "sqrt", "sin", "cos", "tan", "tanh", "cosh", "sinh", "atan")
    },
    **{name: (1, getattr(sympy, name)) for name in ("asin", "acos", "erf")},
    "ln": (1, sympy.log),
    "log10": (1, lambda value: sympy.log(value) * exact(1 / math.log(10))),
    "sech": (1, lambda value: 1 / sympy.cosh(value)),
    "atan2": (2, _angle),
    "sign": (1, _sign),
    "heaviside": (1, lambda value: (1 + _sign(value)) / 2),
    "abs": (1, Magnitude),
    "floor": (1, Floor),
    "mod": (2, lambda value, period: value - period * Floor(value / period)),
    "where": (3, Where),
    "max": (None, lambda *values: functools.reduce(Larger, values)),
    "min": (None, lambda *values: -functools.reduce(Larger, [-value for value in values])),
}
_RELATIONS: dict[str, Callable[[Expr], Expr]] = {
    "<": IsNegative,
    ">": lambda gap: IsNegative(-gap),
    "<=": lambda gap: 1 - IsNegative(-gap),
    ">=": lambda gap: 1 - IsNegative(gap),
    "==": IsZero,
    "!=": lambda gap: 1 - IsZero(gap),
}
_TYPESET_RELATIONS = {"≤": "<=", "≥": ">=", "≠": "!="}


class Scope(Protocol):
    """Both methods raise NameProblem to refuse a name."""

    def value(self, name: str) -> Expr: ...

    def call(self, name: str, arguments: list[Node], read: "Reader") -> Expr | None:
        """The value of `name(arguments)`, or None to leave it to the standard functions."""


class NameProblem(Exception):
    """A name is unknown or out of place; the reader adds the position."""


def exact(value: float) -> sympy.Rational:
    """The decimal that prints as `value`, so that algebra on parameters is exact."""
    return sympy.Rational(repr(float(value)))


def signed(parts: Sequence[Node | Token]) -> list[tuple[Token, Node]]:
    """Operators and their operands, which alternate in `parts`, as pairs."""
    signs = [part for part in parts if isinstance(part, Token)]
    return list(zip(signs, [part for part in parts if isinstance(part, Tree)], strict=True))


def is_function(name: str) -> bool:
    return name.lower() in _FUNCTIONS


class Reader:
    """Turns one formula into an expression."""

    def __init__(self, formula: Formula, scope: Scope) -> None:
        self._formula, self._scope, self._depth = formula, scope, 0

    def read(self) -> Expr:
        return self(self._formula.tree())

    def __call__(self, node: Node) -> Expr:
        self._depth += 1
        if self._depth > 2 * limits.FORMULA_NESTING:
            raise self._formula.too_deep()
        try:
            result = self._checked(getattr(self, f"_{node.data}")(*node.children))
        except (NameProblem, ArithmeticError) as problem:
            tokens = [child for child in node.children if isinstance(child, Token)]
            raise self._formula.error(
                str(problem), tokens[0].start_pos if tokens else None
            ) from None
        self._depth -= 1
        return result

    @staticmethod
    def _checked(result: Expr) -> Expr:
        """Fold constants to floats at once: exact towers such as 9^9^9 would never finish."""
        if result.has(sympy.zoo, sympy.nan, sympy.oo, -sympy.oo, sympy.AccumBounds):
            raise NameProblem("this is not a finite number (a division by zero, or log 0)")
        factor, rest = (result, sympy.S.One) if result.is_number else result.as_coeff_Mul()
        if result.has(sympy.I) or not factor.is_real:
            raise NameProblem("this is not a real number")
        if not math.isfinite(float(factor)):
            raise NameProblem("this number is too large (the limit is 1e308)")
        if factor.is_Rational and max(abs(factor.p), factor.q).bit_length() < 256:
            return result
        return exact(float(factor)) * rest

    def _number(self, token: Token) -> Expr:
        value = float(re.sub("[−–]", "-", token))
        if not math.isfinite(value):
            raise NameProblem("this number is too large (the limit is 1e308)")
        return exact(value)

    def _name(self, token: Token) -> Expr:
        return self._scope.value(str(token))

    def _keyword(self, name: Token, _value: Node) -> Expr:
        raise NameProblem(f"unexpected '{name}='; to compare, write '=='")

    def _call(self, name: Token, *arguments: Node) -> Expr:
        result = self._scope.call(str(name), list(arguments), self)
        if result is not None:
            return result
        if not is_function(name):
            raise NameProblem(f"unknown function '{name}'. {suggest(name, _FUNCTIONS)}")
        count, function = _FUNCTIONS[name.lower()]
        following = self._formula.text[name.end_pos :].split(")")[0]
        maybe_decimal = re.search(r"(?<![\w.])\d+,\d+(?![\w.])", following)
        hint = f"; {DECIMAL_COMMA}" if maybe_decimal else ""
        if len(arguments) != count and (count or len(arguments) < 2):
            wanted = count or "at least 2"
            raise NameProblem(f"{name} takes {wanted} argument(s), not {len(arguments)}{hint}")
        if count is None and len(arguments) > 2 and maybe_decimal:
            raise NameProblem(
                f"'{maybe_decimal[0]}' is ambiguous: put a space after the comma, or {hint[2:]}"
            )
        return function(*map(self, arguments))

    def _negative(self, _sign: Token, operand: Node) -> Expr:
        return -self(operand)

    def _positive(self, _sign: Token, operand: Node) -> Expr:
        return self(operand)

    def _sum(self, first: Node, *rest: Node | Token) -> Expr:
        terms = [self(first)]
        for sign, term in signed(rest):
            terms.append(self(term) if sign.type == "PLUS" else -self(term))
        return sympy.Add(*terms)

    def _product(self, first: Node, *rest: Node | Token) -> Expr:
        factors = [self(first)]
        for sign, factor in signed(rest):
            factors.append(self(factor) if sign.type == "TIMES" else 1 / self(factor))
        return sympy.Mul(*factors)

    def _power(self, base: Node, _sign: Token, exponent: Node) -> Expr:
        return _raise(self(base), self(exponent))

    def _superscript(self, base: Node, digits: Token) -> Expr:
        text = unicodedata.normalize("NFKC", digits).replace("−", "-")
        return _raise(self(base), sympy.Integer(int(min(max(float(text), -1e9), 1e9))))

    def _comparison(self, *parts: Node | Token) -> Expr:
        values = [self(part) for part in parts if isinstance(part, Tree)]
        signs = [_TYPESET_RELATIONS.get(str(sign), str(sign)) for sign in parts[1::2]]
        return sympy.Mul(*(_RELATIONS[s](values[i] - values[i + 1]) for i, s in enumerate(signs)))

    def _both(self, left: Node, right: Node) -> Expr:
        return Both(self(left), self(right))

    def _either(self, left: Node, right: Node) -> Expr:
        return 1 - Both(IsZero(self(left)), IsZero(self(right)))


def _raise(base: Expr, exponent: Expr) -> Expr:
    too_large = NameProblem(f"the exponent is too large (the limit is {limits.EXPONENT})")
    if abs(exponent.as_coeff_Add()[0]) > limits.EXPONENT:
        raise too_large
    factor, rest = base.as_coeff_Mul()
    if exponent.is_Rational and not exponent.is_Integer and abs(factor) not in (0, 1):
        # SymPy would factorize the number in search of an exact root.
        try:
            scale = exact(abs(float(factor)) ** float(exponent))
        except OverflowError:
            raise NameProblem("this number is too large (the limit is 1e308)") from None
        return scale * _raise(sympy.sign(factor) * rest, exponent)
    result = base**exponent
    if any(p.exp.is_Rational and abs(p.exp) > limits.EXPONENT for p in result.atoms(sympy.Pow)):
        raise too_large
    return result
