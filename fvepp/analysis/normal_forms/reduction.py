"""The centre manifold of several critical modes at once.

With u = Σ z_a q_a φ_a, the equation of the mode i is dz_i/dt = λz_i + Q(z, z)/2 + G(z, z, z)/6. An
oscillating mode counts twice, as itself and as its conjugate. Every integral with gradients follows
from the modes' eigenvalues, by Green's identity.
"""

from typing import NamedTuple

import numpy as np

from fvepp.analysis.linear.products import Products
from fvepp.analysis.normal_forms.centre_manifold import Degenerate, Direction, Expansion
from fvepp.analysis.normal_forms.varying_lags import Wave
from fvepp.runtime.types import Array


class Part(NamedTuple):
    """A critical `wave` with that eigenvalue of -Δ, and the numbers of its `shapes` in Products."""

    wave: Wave
    mu: float
    shapes: list[int]

    @staticmethod
    def of(terms: Expansion, shapes: list[int]) -> "Part":
        return Part(terms.q, terms.point.mu, shapes)

    def conjugate(self) -> "Part":
        return self._replace(wave=self.wave.conjugate())


def _source(terms: Expansion, a: Part, b: Part, mu: Array) -> Array:
    """B(a, b) in each mode `mu`, per unit of that mode in the product of their shapes."""
    base, first, second = (terms.quadratic(a.wave, b.wave, *w) for w in ((0, 0), (1, 0), (0, 1)))
    gap = (b.mu - a.mu) / 2
    return base + np.outer(mu / 2 + gap, first - base) + np.outer(mu / 2 - gap, second - base)


def quadratic(target: Expansion, a: Part, b: Part) -> complex:
    """Q, for shapes whose triple product is 1. It is exactly 0 if its terms cancel."""
    parts = target.adjoint * _source(target, a, b, np.array([target.point.mu]))[0]
    return complex(parts.sum()) * (abs(parts.sum()) > 1e-7 * (abs(parts).sum() + target.size(2)))


def kernel(target: Expansion, a: Part, b: Part, c: Part, mu: Array, weights: Array) -> Array:
    """What `a` and `b` give the target through each mode `mu`, on meeting `c`. G is the sum of this
    over the three ways to choose `c`. A mode may be resonant only if its weight is negligible."""
    root, own = a.wave.root + b.wave.root, target.point.mu
    inputs = target.responses(_source(target, a, b, mu), root, mu, weights)
    units = [Wave(unit, root) for unit in np.eye(inputs.shape[1])]
    base, ahead, behind = (
        inputs @ [target.adjoint @ target.quadratic(c.wave, unit, *w) for unit in units]
        for w in ((0, 0), (1, 0), (0, 1))
    )
    across = (own + c.mu - mu) / 2
    met = base + (own - across) * (ahead - base) + across * (behind - base)
    return np.asarray(met + direct(target, a, b, c, mu))


def direct(target: Expansion, a: Part, b: Part, c: Part, mu: Array) -> Array:
    """The part of `kernel` that the cubic terms give by themselves."""
    local, flux = target.third(a.wave, b.wave, c.wave), target.bent(a.wave, b.wave, c.wave)
    across = (target.point.mu + c.mu - mu) / 2
    found = target.adjoint @ local / 3 - across * (target.adjoint @ flux)
    if not np.isfinite(found).all():
        raise Degenerate(Direction.DEGENERATE, "the reactions have no third derivative there")
    return np.asarray(found)


def cubic(products: Products, target: Expansion, own: list[int], *parts: Part) -> Array:
    """G, by the target's `own` shapes and then by those of each of the three parts."""
    total = np.zeros([len(own), *(len(part.shapes) for part in parts)], complex)
    for turn, order in enumerate(("abc", "bca", "cab")):
        a, b, c = (*parts[turn:], *parts[:turn])
        first, second = (
            products.pairs[np.ix_(*p)] for p in ((a.shapes, b.shapes), (c.shapes, own))
        )
        weights = abs(first).max(axis=(0, 1)) * abs(second).max(axis=(0, 1))
        if (kept := weights > 1e-13).any():
            through = kernel(target, a, b, c, products.mu[kept], weights[kept])
            formula = f"{order[:2]}n,{order[2]}in->iabc"
            total += np.einsum(formula, first[..., kept] * through, second[..., kept])
    return total
