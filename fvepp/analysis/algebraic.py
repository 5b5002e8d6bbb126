"""Every real zero of small rational kinetics, by exact elimination."""

import itertools
import math

import numpy as np
import sympy

from fvepp.runtime.types import Array

# Past these sizes elimination can take minutes, and the numerical search takes over.
_MOST_OPERATIONS, _MOST_SYSTEMS, _MOST_ZEROS = 400, 256, 40


def real_zeros(formulas: list[sympy.Expr], symbols: list[sympy.Symbol]) -> list[Array] | None:
    """The common real zeros of the numerators; None if they are not finite or not within reach."""
    for formula in formulas:
        powers = [power.exp for power in formula.atoms(sympy.Pow)]
        if (
            formula == 0
            or formula.atoms(sympy.Function, sympy.NumberSymbol)
            or formula.has(sympy.zoo, sympy.nan, sympy.I)
            or not all(power.is_Integer and abs(power) <= 12 for power in powers)
            or sympy.count_ops(formula) > _MOST_OPERATIONS
            or _degree(formula) > _MOST_ZEROS
        ):
            return None
    choices = [_factors(formula, symbols) for formula in formulas]
    if math.prod(map(len, choices)) > _MOST_SYSTEMS:
        return None
    zeros = []
    for system in itertools.product(*choices):
        found = _solve(list(system), symbols)
        if found is None:
            return None
        zeros += found
    return zeros


def _degree(formula: sympy.Expr) -> int:
    """A bound on the degree over a common denominator, found without expanding."""
    if formula.is_Pow:
        return _degree(formula.base) * abs(int(formula.exp))
    parts = [_degree(part) for part in formula.args]
    fractions = any(power.exp < 0 for power in formula.atoms(sympy.Pow))
    return max(parts) if formula.is_Add and not fractions else sum(parts) + formula.is_Symbol


def _factors(formula: sympy.Expr, symbols: list[sympy.Symbol]) -> list[sympy.Poly]:
    numerator = sympy.Poly(sympy.together(formula).as_numer_denom()[0], *symbols, domain="QQ")
    return [numerator] if numerator.is_zero else [part for part, _ in numerator.factor_list()[1]]


def _solve(system: list[sympy.Poly], symbols: list[sympy.Symbol]) -> list[Array] | None:
    if math.prod(part.total_degree() for part in system) > _MOST_ZEROS:
        return None
    candidates: dict[sympy.Symbol, list[float]] = {}
    for symbol in symbols:
        if symbol in candidates:
            continue
        order = [*(other for other in symbols if other != symbol), symbol]
        basis = sympy.groebner([part.as_expr() for part in system], *order, order="grevlex")
        if basis.exprs == [1]:
            return []
        if not basis.is_zero_dimensional:
            return None
        # With `symbol` last, a lexicographic basis holds a polynomial in it alone.
        for member in basis.fglm("lex").exprs:
            if len(member.free_symbols) == 1:
                single = sympy.Poly(member).sqf_part()
                candidates[single.gen] = _real_roots(single)
    points = np.array(list(itertools.product(*(candidates[symbol] for symbol in symbols))))
    return [point for point in points if all(_vanishes(part, point) for part in system)]


def _real_roots(polynomial: sympy.Poly) -> list[float]:
    tight = sympy.Rational(1, 10**40)
    return [
        float((low + high) / 2) for (low, high), _ in polynomial.intervals(eps=tight, fast=True)
    ]


def _vanishes(polynomial: sympy.Poly, point: Array) -> bool:
    terms = [float(factor) * np.prod(point**powers) for powers, factor in polynomial.terms()]
    return bool(abs(sum(terms)) <= 1e-11 * sum(map(abs, terms)))
