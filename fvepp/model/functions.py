"""The formula language's piecewise functions, as SymPy functions with one-sided derivatives.

SymPy's own Piecewise, Min and Max try to reason about their arguments, which can take minutes.
A comparison is a number here: 1 where it holds and 0 elsewhere. What is undefined (NaN) makes a
whole formula so, except in a branch that is not taken.
"""

import functools

import sympy


class Comparison(sympy.Function):
    """Compares its argument with zero."""

    operator = ""

    @classmethod
    def eval(cls, gap: sympy.Expr) -> sympy.Expr | None:
        return sympy.Integer(bool(sympy.Rel(gap, 0, cls.operator))) if gap.is_Rational else None

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        return sympy.S.Zero


class IsNegative(Comparison):
    operator = "<"


class IsZero(Comparison):
    operator = "=="


class Where(sympy.Function):
    @classmethod
    def eval(cls, condition: sympy.Expr, yes: sympy.Expr, no: sympy.Expr) -> sympy.Expr | None:
        if yes == no:
            return yes
        return (no if condition == 0 else yes) if condition.is_Rational else None

    def _eval_derivative(self, symbol: sympy.Symbol) -> sympy.Expr:
        condition, yes, no = self.args
        return Where(condition, yes.diff(symbol), no.diff(symbol))


class Both(sympy.Function):
    """0 if either condition fails, even where the other is undefined: one may guard the other."""

    @classmethod
    def eval(cls, first: sympy.Expr, second: sympy.Expr) -> sympy.Expr | None:
        if first == 0 or second == 0:
            return sympy.S.Zero
        return sympy.S.One if first.is_Rational and second.is_Rational else None

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        return sympy.S.Zero


class Larger(sympy.Function):
    @classmethod
    def eval(cls, first: sympy.Expr, second: sympy.Expr) -> sympy.Expr | None:
        return max(first, second) if first.is_Rational and second.is_Rational else None

    def _eval_derivative(self, symbol: sympy.Symbol) -> sympy.Expr:
        first, second = self.args
        return Where(IsNegative(first - second), second.diff(symbol), first.diff(symbol))


class Magnitude(sympy.Function):
    @classmethod
    def eval(cls, value: sympy.Expr) -> sympy.Expr | None:
        return abs(value) if value.is_Rational else None

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        return 1 - 2 * IsNegative(self.args[0])


def switches(expression: sympy.Expr) -> list[sympy.Expr]:
    """Expressions that are zero exactly where `expression` has a kink or a jump."""
    found = [
        call.args[0] - call.args[1] if isinstance(call, Larger) else call.args[0]
        for call in expression.atoms(Comparison, Larger, Magnitude)
    ]
    found += [sympy.sin(sympy.pi * call.args[0]) for call in expression.atoms(Floor)]
    return sorted(found, key=sympy.default_sort_key)


class Floor(sympy.Function):
    @classmethod
    def eval(cls, value: sympy.Expr) -> sympy.Expr | None:
        return sympy.floor(value) if value.is_Rational else None

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        return sympy.S.Zero


class Expm1(sympy.Function):
    """exp(x) - 1."""


class Log1p(sympy.Function):
    """log(1 + x)."""


def without_cancellation(formula: sympy.Expr) -> sympy.Expr:
    """With Expm1 and Log1p. At a tiny density, Ivlev's 1 - exp(-u) would be all rounding, and no
    step could keep its error in proportion."""
    if not formula.has(sympy.exp, sympy.log):
        return formula
    formula = formula.func(*map(without_cancellation, formula.args))
    if isinstance(formula, sympy.log) and 1 in sympy.Add.make_args(formula.args[0]):
        return Log1p(formula.args[0] - 1)
    for term in formula.args if formula.is_Add else ():
        for factor in sympy.Mul.make_args(term):
            if isinstance(factor, sympy.exp) and -(weight := term / factor) in formula.args:
                return formula - term + weight + weight * Expm1(*factor.args)
    return formula


class Over(sympy.Function):
    """A quotient that SymPy leaves as it is."""


@functools.lru_cache(maxsize=512)
def without_underflow(formula: sympy.Expr, densities: tuple[sympy.Symbol, ...]) -> sympy.Expr:
    """With each ratio of densities in terms of their shares. Otherwise the product in u v/(u + v)
    would be zero at densities of 1e-170, and the reciprocal infinite at 1e-310."""
    if not formula.has(*densities) or formula.is_Atom:
        return formula
    factors = [factor.as_base_exp() for factor in sympy.Mul.make_args(formula)]
    below = [b for b, power in factors if power.is_negative and _least_degree(b, densities)]
    if not below:
        return formula.func(*(without_underflow(part, densities) for part in formula.args))
    own = tuple(symbol for symbol in densities if any(base.has(symbol) for base in below))
    size, parts, degree = sympy.Add(*map(Magnitude, own)), [], sympy.S.Zero
    for base, power in factors:
        if power.is_Rational and (least := _least_degree(base, own)):
            terms = (
                weight
                * size ** (sum(orders) - least)
                * sympy.Mul(*(Over(s, size) ** n for s, n in zip(own, orders, strict=True)))
                for orders, weight in base.as_poly(*own).terms()
            )
            parts.append(sympy.Add(*terms) ** power)
            degree += least * power
        else:
            parts.append(without_underflow(base**power, densities))
    for number, part in enumerate(parts):  # the other densities take what is left of the divisor
        base, power = part.as_base_exp()
        if base in densities and power.is_Rational and (shared := min(power, -degree)) > 0:
            parts[number] = Over(base, size) ** shared * base ** (power - shared)
            degree += shared
    return sympy.Mul(*parts, size**degree)


def _least_degree(formula: sympy.Expr, symbols: tuple[sympy.Symbol, ...]) -> int:
    """Among the terms of a polynomial in the symbols; 0 for any other formula."""
    if not formula.has(*symbols) or formula.xreplace(dict.fromkeys(symbols, sympy.S.Zero)) != 0:
        return 0
    simple = all(
        p.exp.is_Integer and abs(p.exp) <= 8 for p in formula.atoms(sympy.Pow) if p.base.is_Add
    )
    if not (simple and formula.is_polynomial(*symbols)):
        return 0
    return int(min(map(sum, formula.as_poly(*symbols).monoms())))
