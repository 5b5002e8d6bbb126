"""The formula language's piecewise functions, as SymPy functions with one-sided derivatives.

SymPy's own Piecewise, Min and Max try to reason about their arguments, which can take minutes.
A comparison is a number here: 1 where it holds and 0 elsewhere. What is undefined (NaN) makes a
whole formula so, except in a branch that is not taken.
"""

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
