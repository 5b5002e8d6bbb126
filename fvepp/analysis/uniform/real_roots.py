"""The real roots of an irreducible polynomial, by Descartes' rule of signs in exact arithmetic.

FLINT's Python interface offers only all the complex roots, which takes a hundred times longer.
"""

import itertools

import flint


def real_roots(polynomial: flint.fmpq_poly) -> list[flint.arb]:
    """As balls, at the working precision."""
    if polynomial.degree() == 1:
        return [flint.arb(-polynomial[0] / polynomial[1])]
    mirrored = polynomial(flint.fmpq_poly([0, -1]))
    return [-root for root in _positive_roots(mirrored)] + _positive_roots(polynomial)


def _positive_roots(polynomial: flint.fmpq_poly) -> list[flint.arb]:
    sizes = [(k, c.bit_length()) for k, c in enumerate(polynomial.numer().coeffs()) if c]
    (degree, leading), constant = sizes[-1], sizes[0][1]
    # Fujiwara's bound on the roots, and on their reciprocals, as powers of two.
    highest = 3 + max((bits - leading) // (degree - k) for k, bits in sizes[:-1])
    lowest = -3 - max((bits - constant) // k for k, bits in sizes[1:])
    roots, intervals = [], [(flint.fmpq(2) ** lowest, flint.fmpq(2) ** highest)]
    while intervals:
        low, high = intervals.pop()
        changes = _sign_changes(polynomial, low, high)
        if changes == 1 and high <= 2 * low:
            roots.append(_refined(polynomial, low, high))
        elif changes:
            octaves = (high / low).floor().bit_length() - 1
            middle = low * 2 ** (octaves // 2) if octaves > 1 else (low + high) / 2
            intervals += [(middle, high), (low, middle)]
    return roots


def _sign_changes(polynomial: flint.fmpq_poly, low: flint.fmpq, high: flint.fmpq) -> int:
    """At least the number of roots in the interval, and exactly that if it is 0 or 1."""
    unit = polynomial(flint.fmpq_poly([low, high - low])).numer()
    turned = flint.fmpz_poly(unit.coeffs()[::-1])(flint.fmpz_poly([1, 1]))
    signs = [coefficient > 0 for coefficient in turned.coeffs() if coefficient]
    return sum(first != second for first, second in itertools.pairwise(signs))


def _refined(polynomial: flint.fmpq_poly, low: flint.fmpq, high: flint.fmpq) -> flint.arb:
    bits, rises = flint.ctx.prec, polynomial(low) < 0
    with flint.ctx.workprec(2 * bits):
        balls = flint.arb_poly(polynomial.numer().coeffs())
        for _ in range(bits):
            middle = (low + high) / 2
            value = balls(flint.arb(middle))
            negative = polynomial(middle) < 0 if value.contains(0) else value < 0
            low, high = (middle, high) if negative == rises else (low, middle)
    return flint.arb(low).union(flint.arb(high))
