"""Rules for integrals over the lags of a distributed delay."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev, legendre

from fvepp.runtime.types import Array

_POINTS, _WEIGHTS = legendre.leggauss(12)
_FIRST_PARTS, _HALVINGS, _MOST_PARTS = 64, 200, 20_000
_TOLERANCE = 1e-13


def gauss_rule(edges: Array) -> tuple[Array, Array]:
    """Nodes and weights, with a Gauss rule between each two of the rising `edges`."""
    nodes, weights = _gauss(edges[:-1], edges[1:])
    return nodes.ravel(), weights.ravel()


def _gauss(low: Array, high: Array) -> tuple[Array, Array]:
    half = (high - low)[:, None] / 2
    return low[:, None] + half * (1 + _POINTS), half * _WEIGHTS


def resolving_edges(
    weight: Callable[[Array], Array], low: float, high: float
) -> tuple[Array, bool]:
    """Edges for `gauss_rule` that close in on the kinks, jumps and singularities of a function,
    and whether its integral converged."""

    def integrals(first: Array, last: Array) -> Array:
        nodes, widths = _gauss(first, last)
        return np.asarray((weight(nodes) * widths).sum(axis=1))

    def is_settled(first: Array, last: Array) -> tuple[Array, Array]:
        # Unequal parts, since halves would agree with the whole on a jump near their middle.
        cut, whole = first + 0.382 * (last - first), integrals(first, last)
        ends = np.column_stack([first, last])
        values = np.nan_to_num(
            weight(np.hstack([_gauss(first, last)[0], ends])), posinf=0, neginf=0
        )
        unseen = abs(values[:, :-2] @ _TO_ENDS - values[:, -2:]).max(axis=1) * (last - first) / 100
        return abs(integrals(first, cut) + integrals(cut, last) - whole) + unseen, whole

    edges = np.linspace(low, high, _FIRST_PARTS + 1)
    first, last = edges[:-1], edges[1:]
    allowed = _TOLERANCE * abs(integrals(first, last)).sum()
    errors, wholes = is_settled(np.array([low]), np.array([high]))
    if errors[0] + abs(wholes[0] - integrals(first, last).sum()) <= allowed:
        return edges[[0, -1]], True
    for _ in range(_HALVINGS):
        errors = is_settled(first, last)[0]
        if not np.isfinite(errors).all() or len(edges) > _MOST_PARTS:
            return edges, False
        divisible = last - first > 1e-14 * last
        if (errors[~divisible] > 1e7 * allowed).any():
            return edges, False
        first, last = (ends[(errors > allowed) & divisible] for ends in (first, last))
        if not len(first):
            return edges, True
        middle = (first + last) / 2
        edges = np.union1d(edges, middle)
        first, last = np.append(first, middle), np.append(middle, last)
    return edges, False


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
