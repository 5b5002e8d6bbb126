"""Rules for integrals over the lags of a distributed delay."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev, legendre

from fvepp.model.intervals import Bounds
from fvepp.runtime.types import Array

_POINTS, _WEIGHTS = legendre.leggauss(12)
_FIRST_PARTS, _HALVINGS, _MOST_PARTS = 64, 200, 20_000
_TOLERANCE, _HIDDEN = 1e-13, 1e-7  # of the mass


def gauss_rule(edges: Array) -> tuple[Array, Array]:
    """Nodes and weights, with a Gauss rule between each two of the rising `edges`."""
    nodes, weights = _gauss(edges[:-1], edges[1:])
    return nodes.ravel(), weights.ravel()


def _gauss(low: Array, high: Array) -> tuple[Array, Array]:
    half = (high - low)[:, None] / 2
    return low[:, None] + half * (1 + _POINTS), half * _WEIGHTS


def resolving_edges(
    weight: Callable[[Array], Array],
    bounds: Callable[[Array, Array], Bounds],
    low: float,
    high: float,
) -> tuple[Array, bool]:
    """Edges for `gauss_rule` that close in on a function's kinks, jumps and peaks, and whether its
    integral converged. `bounds` encloses it between any two lags, so that no peak can hide."""

    def integrals(first: Array, last: Array) -> Array:
        nodes, widths = _gauss(first, last)
        return np.asarray((weight(nodes) * widths).sum(axis=1))

    def examined(first: Array, last: Array) -> tuple[Array, Array]:
        """Each part's error, and the mass that may lie unseen between its nodes."""
        # Unequal parts, since halves would agree with the whole on a jump near their middle.
        cut, width = first + 0.382 * (last - first), last - first
        error = abs(integrals(first, cut) + integrals(cut, last) - integrals(first, last))
        values = weight(np.column_stack([_gauss(first, last)[0], first, last]))
        values = np.nan_to_num(values, posinf=0, neginf=0)
        error += abs(values[:, :-2] @ _TO_ENDS - values[:, -2:]).max(axis=1) * width / 100
        (least, most), seen = bounds(first, last), np.ptp(values, axis=1)
        with np.errstate(invalid="ignore"):
            return error, np.nan_to_num((most - least - 4 * seen) * width, posinf=np.inf)

    edges = np.linspace(low, high, _FIRST_PARTS + 1)
    first, last, levels = edges[:-1], edges[1:], list[tuple[Array, Array, Array]]()
    parts = integrals(first, last)
    mass = abs(parts).sum()
    while len(first):
        (errors, hidden), divisible = examined(first, last), last - first > 1e-14 * last
        if not np.isfinite(errors).all() or len(levels) > _HALVINGS or len(first) > _MOST_PARTS:
            return edges, False
        mass = max(mass, abs(integrals(first, last)).sum())
        if (errors[~divisible] > 1e-6 * mass).any():
            return edges, False
        rough = errors > _TOLERANCE * mass
        sought = (hidden > _HIDDEN * mass) & (last - first > 1e-14 * high)
        halved = (rough | sought) & divisible
        first, last = first[halved], last[halved]
        levels.append((rough, halved, middle := (first + last) / 2))
        first, last = np.append(first, middle), np.append(middle, last)
    # A cut is kept only on the way to a part that needed one.
    needed, cuts = np.zeros(0, bool), []
    for rough, halved, middle in reversed(levels):
        below, needed = needed.reshape(2, -1).any(axis=0), rough.copy()
        needed[halved] |= below
        cuts.append(middle[needed[halved]])
    ends = edges[:1], edges[-1:]
    whole = examined(*ends)[0][0] + abs(integrals(*ends)[0] - parts.sum())
    if not needed.any() and whole <= _TOLERANCE * mass:
        return edges[[0, -1]], True
    return np.union1d(edges, np.concatenate(cuts)), True


# From the values at the Gauss points to those of their polynomial at both ends.
_TO_ENDS = np.linalg.solve(
    legendre.legvander(_POINTS, len(_POINTS) - 1).T,
    legendre.legvander(np.array([-1.0, 1.0]), len(_POINTS) - 1).T,
)


def chebyshev_rule(
    rule: Callable[[Array], tuple[Array, Array]], low: float, high: float, count: int
) -> tuple[Array, Array]:
    """`count` Chebyshev points, with weights that integrate every polynomial of lower degree as
    `rule` does. That takes the cuts between which such a polynomial is smooth."""
    from scipy.fft import dct

    half, angles = (high - low) / 2, np.pi * (np.arange(count) + 0.5) / count
    nodes, weights = rule(low + half * (1 - np.cos(np.linspace(0, np.pi, count // 2 + 1))))
    moments = np.zeros(count)
    for part in np.array_split(np.arange(len(nodes)), 1 + len(nodes) * count // 4_000_000):
        moments += weights[part] @ chebyshev.chebvander((nodes[part] - low) / half - 1, count - 1)
    return low + half * (1 + np.cos(angles)), dct(moments, 3) / count
