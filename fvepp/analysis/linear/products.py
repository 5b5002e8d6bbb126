"""How the products of a few modes spread over all the modes of a habitat."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from fvepp.runtime.types import Array

_NEGLIGIBLE = 1e-10


@dataclass(frozen=True)
class Products:
    """Every mode has a mean square of 1. `pairs[a, b, n]` is the mean of φ_a φ_b times the mode
    whose eigenvalue is `mu[n]`, and `triples[a, b, c]` that of φ_a φ_b φ_c. `samples` has each φ at
    enough places to show a peak. `generators` say how each continuous symmetry mixes the φ, and
    on a box each has its row of `wavevectors`."""

    mu: Array
    pairs: Array
    triples: Array
    samples: Array
    generators: list[Array] = field(default_factory=list)
    wavevectors: Array | None = None


class Factor(NamedTuple):
    """Of modes that separate, along one coordinate: the points' `shares` in a mean, and rows for
    the `chosen` modes and for all `others`, whose part of μ is `mu`."""

    shares: Array
    chosen: Array
    others: Array
    mu: Array

    def unit(self, rows: Array) -> Array:
        return np.asarray(rows / np.sqrt(rows**2 @ self.shares)[:, None])


def separated(factors: Sequence[Factor]) -> tuple[Array, Array, Array]:
    """`mu`, `pairs` and `triples`."""
    count = len(factors[0].chosen)
    mu, pairs, triples = np.zeros(1), np.ones((count, count, 1)), np.ones((count,) * 3)
    for factor in factors:
        chosen = factor.unit(factor.chosen)
        weighed = chosen[:, None] * chosen * factor.shares
        own = weighed @ factor.unit(factor.others).T
        kept = abs(own).max(axis=(0, 1)) > _NEGLIGIBLE
        pairs = (pairs[..., None] * own[:, :, None, kept]).reshape(count, count, -1)
        mu, triples = np.add.outer(mu, factor.mu[kept]).ravel(), triples * (weighed @ chosen.T)
    kept = abs(pairs).max(axis=(0, 1)) > _NEGLIGIBLE
    return mu[kept], pairs[..., kept], triples


def shift(labels: Array, partners: Array, speeds: Array) -> Array:
    """The generator that turns each mode, at its speed, into the one with its partner's label."""
    return np.asarray(np.isclose(labels[:, None], partners).all(axis=2) * speeds)
