"""Every isolated real zero of a polynomial system, by exact elimination with FLINT.

Unknowns are eliminated one at a time, over the rationals, and their values then follow in ball
arithmetic. So no zero is lost or invented, however badly the coefficients are scaled.
"""

import math
from collections.abc import Iterable, Sequence

import flint

from fvepp.analysis.uniform.real_roots import real_roots

type Polynomial = flint.fmpq_mpoly
type Zero = dict[int, flint.arb]  # by the number of the unknown

# Limits on the work, rather than on the time, so that every machine gives the same answer. Each
# amounts to a few seconds.
_MOST_ELIMINATIONS = 6000
_LARGEST_RESULTANT = 4e8  # in bits, estimated
_HIGHEST_DEGREE = 400


class OutOfReach(Exception):
    """The system is too large, or too degenerate, for this method."""


class Imprecise(OutOfReach):
    """The balls have grown too wide to tell a value from zero."""


def unknowns_of(polynomial: Polynomial) -> set[int]:
    return {index for index, degree in enumerate(polynomial.degrees()) if degree > 0}


def has_one_sign(polynomial: Polynomial) -> bool:
    return len({coefficient > 0 for coefficient in polynomial.coeffs()}) == 1


class Eliminator:
    """Only zeros at which the unknowns `positive` exceed zero are sought. `complete` turns false
    once a system may have had zeros that are not isolated."""

    def __init__(self, positive: Iterable[int]) -> None:
        self._positive, self._eliminations, self.complete = set(positive), 0, True

    def solve(
        self, equations: Sequence[Polynomial], nonzero: list[Polynomial], unknowns: set[int]
    ) -> list[Zero]:
        """The zeros of `equations`. Some of those where one of `nonzero` vanishes are left out."""
        if any(condition.is_zero() for condition in nonzero):
            return []
        choices = []
        for equation in sorted((e for e in equations if not e.is_zero()), key=len):
            if equation.total_degree() > 3 * _HIGHEST_DEGREE:  # its factors would take minutes
                raise OutOfReach
            choices.append([f for f, _ in equation.factor()[1] if self._may_vanish(f, nonzero)])
            if not choices[-1]:
                return []
        return self._branch(choices, [], nonzero, unknowns)

    def _may_vanish(self, factor: Polynomial, nonzero: list[Polynomial]) -> bool:
        own = unknowns_of(factor)
        if not own or (own <= self._positive and has_one_sign(factor)):
            return False
        return not any((condition % factor).is_zero() for condition in nonzero)

    def _branch(
        self,
        choices: list[list[Polynomial]],
        chosen: list[Polynomial],
        nonzero: list[Polynomial],
        unknowns: set[int],
    ) -> list[Zero]:
        """One irreducible factor of each equation must vanish."""
        if not choices:
            return self._eliminate(chosen, nonzero, unknowns)
        factors, *rest = choices
        if any(factor in chosen for factor in factors):
            return self._branch(rest, chosen, nonzero, unknowns)
        return [
            zero
            for number, factor in enumerate(factors)
            if factor not in nonzero
            for zero in self._branch(rest, [*chosen, factor], nonzero + factors[:number], unknowns)
        ]

    def _eliminate(
        self, equations: list[Polynomial], nonzero: list[Polynomial], unknowns: set[int]
    ) -> list[Zero]:
        if not equations:
            self.complete &= not unknowns
            return [] if unknowns else [{}]
        alone = [own.pop() for own in map(unknowns_of, equations) if len(own) == 1]
        if len(set(alone)) < len(alone):
            return []  # different irreducible polynomials in one unknown share no root
        self._eliminations += 1
        if self._eliminations > _MOST_ELIMINATIONS:
            raise OutOfReach
        pivot, x = self._pivot(equations)
        others = [equation for equation in equations if equation is not pivot]
        reduced = [_resultant(pivot, other, x) for other in others]
        if pivot.degrees()[x] > 1:
            kept = [condition for condition in nonzero if x not in unknowns_of(condition)]
            involved = [pivot, *(other for other in others if x in unknowns_of(other))]
            return [
                zero | {x: root}
                for zero in self.solve(reduced, kept, unknowns - {x})
                for root in _common_roots(involved, x, zero)
                if x not in self._positive or root > 0
            ]
        constant, slope = _coefficients(pivot, x)
        kept = [slope, *(_resultant(pivot, condition, x) for condition in nonzero)]
        kept = [condition for condition in kept if condition.is_zero() or unknowns_of(condition)]
        zeros = []
        for zero in self.solve(reduced, kept, unknowns - {x}):
            if (divisor := _value(slope, zero)) != 0:
                root = -_value(constant, zero) / divisor
                zeros += [zero | {x: root}] if x not in self._positive or root > 0 else []
        if unknowns_of(slope):
            zeros += self.solve([slope, constant, *others], nonzero, unknowns)
        return zeros

    def _pivot(self, equations: list[Polynomial]) -> tuple[Polynomial, int]:
        """The equation and the unknown whose elimination makes the others grow least."""
        degrees = [equation.degrees() for equation in equations]
        totals = [sum(column) for column in zip(*degrees, strict=True)]
        *_, row, x = min(
            (degree, (totals[x] - degree) * len(equation) * equation.total_degree(), row, x)
            for row, equation in enumerate(equations)
            for x, degree in enumerate(degrees[row])
            if degree > 0
        )
        return equations[row], x


def _resultant(pivot: Polynomial, other: Polynomial, x: int) -> Polynomial:
    own, its = int(pivot.degrees()[x]), int(other.degrees()[x])
    if its <= 0:
        return other
    degrees = [
        int(its * first + own * second)
        for index, (first, second) in enumerate(zip(pivot.degrees(), other.degrees(), strict=True))
        if index != x
    ]
    terms = min(math.prod(degree + 1 for degree in degrees), len(pivot) ** its * len(other) ** own)
    if terms * (its * _bits(pivot) + own * _bits(other)) * own**2 > _LARGEST_RESULTANT:
        raise OutOfReach
    return pivot.resultant(other, x)


def _bits(polynomial: Polynomial) -> int:
    return max(coefficient.height_bits() for coefficient in polynomial.coeffs())


def _coefficients(polynomial: Polynomial, x: int) -> list[Polynomial]:
    """Of the powers of x, from the zeroth."""
    parts: list[dict] = [{} for _ in range(polynomial.degrees()[x] + 1)]
    for powers, coefficient in polynomial.terms():
        parts[powers[x]][(*powers[:x], 0, *powers[x + 1 :])] = coefficient
    return [polynomial.context().from_dict(part) for part in parts]


def _value(polynomial: Polynomial, zero: Zero) -> flint.arb:
    """Exactly 0 if the ball holds it, and is narrow enough beside the terms to mean it."""
    terms = [
        math.prod(
            (zero[x] ** int(power) for x, power in enumerate(powers) if power),
            start=flint.arb(coefficient),
        )
        for powers, coefficient in polynomial.terms()
    ]
    total = sum(terms, flint.arb(0))
    if total.rel_accuracy_bits() > 80:
        return total
    size = sum(map(abs, terms), flint.arb(0))
    if not total.contains(0) or not total.rad() <= size * flint.arb(2) ** (-flint.ctx.prec // 3):
        raise Imprecise
    return flint.arb(0)


def _common_roots(polynomials: list[Polynomial], x: int, zero: Zero) -> list[flint.arb]:
    """The real x at which all vanish, given the other unknowns."""
    for polynomial in polynomials:
        if (roots := _real_roots(polynomial, x, zero)) is not None:
            others = [other for other in polynomials if other is not polynomial]
            return [r for r in roots if all(_value(o, zero | {x: r}) == 0 for o in others)]
    raise Imprecise


def _real_roots(polynomial: Polynomial, x: int, zero: Zero) -> list[flint.arb] | None:
    """None if it vanishes for every x, or has a repeated root that balls cannot isolate."""
    parts = _coefficients(polynomial, x)
    if len(parts) > _HIGHEST_DEGREE:
        raise OutOfReach
    if unknowns_of(polynomial) == {x}:
        exact = flint.fmpq_poly([sum(part.coeffs(), flint.fmpq(0)) for part in parts])
        return real_roots(exact)
    values = [_value(part, zero) for part in parts]
    used = [power for power, value in enumerate(values) if value != 0]
    if not used:
        return None
    try:
        reduced = flint.acb_poly(values[used[0] : used[-1] + 1])
        roots = reduced.roots(tol=flint.arb(2) ** (-2 * flint.ctx.prec // 3))
    except ValueError:
        return None
    return [flint.arb(0)] * (used[0] > 0) + [root.real for root in roots if root.imag.contains(0)]
