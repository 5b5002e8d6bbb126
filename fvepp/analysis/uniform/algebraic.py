"""The equilibria of algebraic kinetics: rational, piecewise, or with simple fractional powers."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction

import flint
import numpy as np
import sympy

from fvepp.analysis.uniform.elimination import (
    Eliminator,
    Imprecise,
    OutOfReach,
    Polynomial,
    has_one_sign,
    unknowns_of,
)
from fvepp.model.functions import IsNegative, Larger, Magnitude, Where
from fvepp.model.model import Model
from fvepp.runtime.types import Array

type Ratio = tuple[Polynomial, Polynomial]

# Past these sizes elimination can take minutes, and the numerical search takes over.
_MOST_SWITCHES, _MOST_TERMS, _HIGHEST_POWER, _FINEST_ROOT = 5, 3000, 60, 10
_MOST_FREE_TO_VANISH = 9  # each such species doubles the number of systems
_PRECISIONS = 512, 4096  # in bits


def candidates(
    model: Model, values: Mapping[str, float], bounded_below: Sequence[bool]
) -> tuple[list[Array], bool]:
    """States that may be equilibria, and whether every equilibrium is certainly among them.

    A few are not equilibria: zeros of a piece outside its range, and points with 0/0.
    """
    for precision in _PRECISIONS:
        try:
            with flint.ctx.workprec(precision):
                return _candidates(_Converter(model, values), bounded_below)
        except Imprecise:
            continue
        except OutOfReach:
            break
    return [], False


def _candidates(converter: "_Converter", bounded_below: Sequence[bool]) -> tuple[list[Array], bool]:
    size, roots = len(bounded_below), converter.roots
    positive = {x for x in range(size) if bounded_below[x] or roots[x] > 1}
    eliminator, points = Eliminator(positive), []
    for rates in converter.pieces():
        unknowns = converter.context.gens()[:size]
        if sum((r[0] % x).is_zero() for r, x in zip(rates, unknowns, strict=True)) > (
            _MOST_FREE_TO_VANISH
        ):
            raise OutOfReach
        singular = [unknowns_of(below) for _, below in rates if not below[(0,) * (size + 1)]]
        optional = sorted(positive.union(*singular))
        for absent in _absences([above for above, _ in rates], optional, positive, set()):
            limits = [_limit(rate, absent) for rate in rates]
            nonzero = [unknowns[x] for x in optional if x not in absent]
            nonzero += [below for _, below in limits]
            equations = [above for above, _ in limits]
            for zero in eliminator.solve(equations, nonzero, set(range(size)) - absent):
                points.append(np.array([float(zero.get(x, 0) ** roots[x]) for x in range(size)]))
    return points, eliminator.complete


def _absences(
    numerators: list[Polynomial], undecided: list[int], positive: set[int], absent: set[int]
) -> Iterator[set[int]]:
    """The sets of absent species, less those that leave some rate with gains or losses alone."""
    for numerator in numerators:
        one_sided = unknowns_of(numerator) <= positive and has_one_sign(numerator)
        if one_sided and not numerator.subs(dict.fromkeys(undecided, 0)).is_zero():
            return
    if not undecided:
        yield absent
        return
    x, *rest = undecided
    yield from _absences(numerators, rest, positive, absent)
    yield from _absences([n.subs({x: 0}) for n in numerators], rest, positive, absent | {x})


def _limit(rate: Ratio, absent: set[int]) -> Ratio:
    """The rate without these species. At 0/0 they vanish together, as in a simulation."""
    context, zeros = rate[0].context(), dict.fromkeys(absent, 0)
    if not (below := rate[1].subs(zeros)).is_zero():
        return rate[0].subs(zeros), below
    *unknowns, small = context.gens()
    path = [small if x in absent else unknown for x, unknown in enumerate(unknowns)]
    above, below = (part.compose(*path, small) for part in rate)
    if below.is_zero():
        raise OutOfReach
    common, last = above.gcd(below), {len(unknowns): 0}
    return (above / common).subs(last), (below / common).subs(last)


class _Converter:
    """Turns the reactions into ratios of polynomials. Unknown number x is a density's root of
    order `roots[x]`. One further unknown serves for limits."""

    def __init__(self, model: Model, values: Mapping[str, float]) -> None:
        self._model, self._values, self._state = model, values, set(model.equation.state)
        self._formulas = model.equation.steady_sources
        self._definitions = {model.parameters[n]: rule for n, rule in model.definitions.items()}
        self.context = flint.fmpq_mpoly_ctx.get(("x", len(model.equation.state) + 1), "lex")
        self.roots = [1] * len(model.equation.state)
        for power in self._varying(sympy.Pow):
            order = self._exponent(power).denominator
            for x, symbol in enumerate(model.equation.state):
                self.roots[x] = math.lcm(self.roots[x], order if power.base.has(symbol) else 1)
        self._known: dict[sympy.Expr, Ratio] = {}
        self._sides: dict[sympy.Expr, int] = {}

    def _varying(self, *kinds: type) -> list[sympy.Expr]:
        parts = set().union(*(formula.atoms(*kinds) for formula in self._formulas))
        return sorted(
            (p for p in parts if p.free_symbols & self._state), key=sympy.default_sort_key
        )

    def _exponent(self, power: sympy.Pow) -> Fraction:
        if power.exp.free_symbols & self._state:
            raise OutOfReach
        value = self._model.constant(power.exp, self._values)
        if not abs(value) <= _HIGHEST_POWER:
            raise OutOfReach
        exponent = Fraction(value).limit_denominator(_FINEST_ROOT)
        if float(exponent) != value:
            raise OutOfReach
        return exponent

    def pieces(self) -> Iterator[list[Ratio]]:
        """The rates for each choice of a side at every switch."""
        switches = self._varying(IsNegative, Larger, Magnitude)
        if len(switches) > _MOST_SWITCHES:
            raise OutOfReach
        for sides in itertools.product((0, 1), repeat=len(switches)):
            self._known, self._sides = {}, dict(zip(switches, sides, strict=True))
            yield [self._ratio(formula) for formula in self._formulas]

    def _ratio(self, formula: sympy.Expr) -> Ratio:
        if formula not in self._known:
            self._known[formula] = self._convert(formula)
        return self._known[formula]

    def _convert(self, formula: sympy.Expr) -> Ratio:
        one, parts = self.context.constant(1), formula.args
        if formula in self._state:
            x = self._model.equation.state.index(formula)
            return self.context.gen(x) ** self.roots[x], one
        if formula.is_Rational:
            return one * flint.fmpq(formula.p, formula.q), one
        if formula in self._definitions:  # so that 1 - p and p add up to exactly 1
            return self._ratio(self._definitions[formula])
        if formula.is_Add or formula.is_Mul:
            above, below = self._ratio(parts[0])
            for top, bottom in map(self._ratio, parts[1:]):
                above = above * bottom + top * below if formula.is_Add else above * top
                above, below = _reduced(above, below * bottom)
            return above, below
        varies = bool(formula.free_symbols & self._state)
        if formula.is_Pow and (varies or (formula.exp.is_Integer and abs(formula.exp) < 4)):
            return self._power(self._ratio(formula.base), self._exponent(formula))
        if not varies:
            return one * _rational(self._model.constant(formula, self._values)), one
        if isinstance(formula, Where):
            condition = self._ratio(parts[0])[0]
            if unknowns_of(condition):
                raise OutOfReach
            return self._ratio(parts[2 if condition.is_zero() else 1])
        if (side := self._sides.get(formula)) is None:
            raise OutOfReach
        if isinstance(formula, IsNegative):
            return one * side, one
        return self._ratio(parts[side] if isinstance(formula, Larger) else (-1) ** side * parts[0])

    def _power(self, base: Ratio, exponent: Fraction) -> Ratio:
        above, below = (self._root(part, exponent.denominator) for part in base)
        above, below = (above, below) if exponent > 0 else (below, above)
        power = abs(exponent.numerator)
        if math.comb(max(len(above), len(below)) + power, power) > 10 * _MOST_TERMS:
            raise OutOfReach
        return _reduced(above**power, below**power)

    def _root(self, polynomial: Polynomial, order: int) -> Polynomial:
        if order == 1 or polynomial.is_zero():
            return polynomial
        (powers, factor), *others = polynomial.terms()
        if others or factor < 0 or any(power % order for power in powers):
            raise OutOfReach
        scale = _rational(float(flint.arb(factor).root(order)))
        return self.context.from_dict({tuple(power // order for power in powers): scale})


def _reduced(above: Polynomial, below: Polynomial) -> Ratio:
    if below.is_zero() or max(len(above), len(below)) > _MOST_TERMS:
        raise OutOfReach
    common = above.gcd(below) * below.leading_coefficient()
    return above / common, below / common


def _rational(value: float) -> flint.fmpq:
    """The decimal that prints as `value`."""
    if not math.isfinite(value):
        raise OutOfReach
    return flint.fmpq(*Fraction(repr(value)).as_integer_ratio())
