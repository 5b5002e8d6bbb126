"""A matrix whose eigenvalues approximate the characteristic roots of one mode.

It is d/dθ on Chebyshev points of the past. A gamma kernel has no end, and gets stages of its own
instead. Their eigenvalues may be no roots, so every one must be tried on the true equation.
"""

import math
from dataclasses import dataclass

import numpy as np

from fvepp.analysis.linear.linearization import Linear
from fvepp.model.filters import Filter
from fvepp.model.quadrature import chebyshev_rule
from fvepp.model.spreads import Gamma, Spread
from fvepp.runtime.types import Array

_MOST_STAGES = 40  # a gamma kernel of higher shape is as good as a window
_POLES = 24  # that stand for the fractional part of a shape


def _has_stages(one: Filter) -> bool:
    return isinstance(one, Gamma) and one.shape <= _MOST_STAGES and one.mean > 0


def _paths(system: Linear) -> list[list[Filter]]:
    responses = system.responses
    return [responses.along(path) for path in responses.paths] if responses else []


def longest_lag(system: Linear) -> float:
    """Of what the Chebyshev points must cover."""

    def reach(one: Filter) -> float:
        if isinstance(one, Spread):
            return 0.0 if _has_stages(one) or not one.lags[-1] else float(one.edges()[-1])
        return float(sum(one.lags))

    if not system.responses:
        return float(system.lags.max())
    return max(sum(map(reach, path)) for path in _paths(system))


@dataclass(frozen=True)
class _Stages:
    """y' = matrix y + entry x, with the output exit · y."""

    matrix: Array
    entry: Array
    exit: Array


def _stages(kernel: Gamma, offset: float) -> list[_Stages]:
    """In series, with the response of the kernel at λ + `offset`."""
    rate, (fraction, whole) = 1 / float(kernel.scale), math.modf(float(kernel.shape))
    found = [_Stages(np.array([[-rate - offset]]), np.array([rate]), np.ones(1))] * int(whole)
    if fraction > 1e-9:
        from scipy.special import roots_jacobi

        with np.errstate(invalid="ignore", divide="ignore"):
            nodes, weights = roots_jacobi(_POLES, -fraction, fraction - 1)
        rates = 2 * rate / (1 + nodes)
        found.append(_Stages(np.diag(-rates - offset), rates, weights / weights.sum()))
    return found


def _parts(system: Linear, k: int, count: int) -> tuple[Array, Array, list[_Stages]]:
    """Path `k` as lags with weights, followed by stages."""
    if not (responses := system.responses):
        return system.lags[k : k + 1], np.ones(1), []
    lags, weights, stages = np.zeros(1), 1 / responses.sizes[k : k + 1], []
    for one in responses.along(responses.paths[k]):
        offset = float(responses.shift)
        own, shares = np.array([float(sum(one.lags[-1:]))]), np.ones(1)
        if isinstance(one, Spread) and one.lags[-1] > 0:
            offset = float(responses.offset(one))
            if isinstance(one, Gamma) and _has_stages(one):
                stages += _stages(one, offset)
                continue
            ends = one.edges()[[0, -1]]
            more = min(int(math.sqrt(20 * abs(offset) * np.ptp(ends))), 1000)
            own, shares = chebyshev_rule(one.rule, ends[0], ends[1], count + 8 + more)
        lags = np.add.outer(lags, own).ravel()
        weights = np.outer(weights, shares * np.exp(-offset * own)).ravel()
    return lags, weights, stages


def generator(system: Linear, nodes: int) -> Array:
    """For mode 0, whose present is in the first rows."""
    size, longest = system.size, longest_lag(system)
    points: Array
    weights: Array
    derivative: Array
    points, weights, derivative = np.zeros(1), np.ones(1), np.zeros((1, 1))
    if longest:
        points = longest * (np.cos(np.pi * np.arange(nodes + 1) / nodes) - 1) / 2
        weights = (-1.0) ** np.arange(nodes + 1)
        weights[[0, -1]] /= 2
        derivative = weights / weights[:, None] / (points[:, None] - points + np.eye(nodes + 1))
        derivative -= np.diag(derivative.sum(axis=1))
    matrix = np.kron(derivative, np.eye(size))
    matrix[:size] = 0
    matrix[:size, :size] = system.instant
    for k, block in enumerate(system.delayed):
        lags, shares, stages = _parts(system, k, nodes)
        gaps = -lags[:, None] - points
        interpolate = weights / np.where(gaps == 0, 1e-200, gaps)
        seen = np.flatnonzero(block.any(axis=0))
        output = np.kron(
            shares @ (interpolate / interpolate.sum(axis=1)[:, None]), np.eye(size)[seen]
        )
        for part in stages:
            known, eye = len(matrix), np.eye(len(seen))
            matrix = np.pad(matrix, (0, len(part.entry) * len(seen)))
            matrix[known:, : output.shape[1]] = np.kron(part.entry[:, None], output)
            matrix[known:, known:] = np.kron(part.matrix, eye)
            output = np.hstack([np.zeros((len(seen), known)), np.kron(part.exit, eye)])
        matrix[:size, : output.shape[1]] += block[:, seen] @ output
    return matrix
