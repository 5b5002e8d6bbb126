"""The coefficients of stabilized explicit schemes of order 4, after Abdulle (2002): ROCK4.

All but the last four stages follow the recurrence of orthogonal polynomials, which damps a stretch
of the negative axis that grows as the square of their number. The last four restore the order.
"""

import functools
import math

import numpy as np

from fvepp.native.stabilized import Recurrence
from fvepp.runtime.types import Array

ORDER = 4
# The last stages magnify rounding by (step × rate)⁴ / 60, which is 3e5 with the most stages. They
# also magnify the stiff modes of the past, and with a delay that soon feeds on itself.
FEWEST_STAGES, MOST_STAGES, MOST_WITH_A_PAST = 5, 14, 8
# What the exact solution has for each rooted tree up to order 4, in the order of `_slope`.
_EXACT = 1 / np.array([1, 2, 3, 6, 4, 8, 12, 24])
# The order conditions leave two weights free. Near these, all nodes lie within the step, and the
# errors are small.
_FIRST_GUESS = np.array([-0.15, 0.9, -0.55, -0.3, 0.25, 0.65, 0.4, -0.2, 0.25, 0.25])
_ESTIMATE = 4e-4  # times (step × rate)⁴, so that a tolerance buys the same accuracy as with imex4


def reach(stages: int) -> float:
    """Of step × decay rate. Up to this, a step damps every stiff mode by a tenth or more."""
    return 0.348 * stages**2 - 2.8


def stages_for(stiffness: float) -> int:
    """The fewest whose `reach` is at least that."""
    return max(FEWEST_STAGES, math.ceil(math.sqrt((stiffness + 2.8) / 0.348) - 1e-9))


@functools.cache
def scheme(stages: int) -> Recurrence:
    """The one with that many stages."""
    quartic = np.array([0.75**k / math.factorial(k) for k in range(ORDER + 1)])
    for _ in range(8):  # each round gains two digits, which matter only for the stability
        gains, echoes = _recurrence(stages - ORDER, reach(stages), quartic)
        quartic = _completion(gains, echoes)
    series = [np.zeros(len(_EXACT))] * 2
    for gain, echo in zip(gains, echoes, strict=True):
        series.append(series[-1] + gain * _slope(series[-1]) + echo * (series[-1] - series[-2]))
    weights = _finishing(series[-1])
    series += _finished(series[-1], weights)[1:-1]
    slopes = np.array([_slope(stage) for stage in series[-5:]])
    error = np.linalg.solve(slopes[:, [0, 1, 2, 3, 7]].T, [0, 0, 0, 0, _ESTIMATE])
    end = np.append(0, np.linalg.solve(slopes[1:, :4].T, _slope(_EXACT)[:4]))
    finishing = np.zeros((ORDER, 5))
    finishing[:, 1:][np.tril_indices(ORDER)] = weights
    return Recurrence(np.array(series)[1:, 0].copy(), gains, echoes, error, end, finishing)


def _recurrence(count: int, length: float, quartic: Array) -> tuple[Array, Array]:
    """Of the polynomials that are 1 at 0, and orthogonal on [-length, 0] with Chebyshev's weight
    times the square of the `quartic`. By Stieltjes's procedure."""
    points = count + ORDER + 2
    z = length * (np.cos(np.pi * (np.arange(points) + 0.5) / points) - 1) / 2
    current = np.polyval(quartic[::-1], z)
    before, current, link, ratio, found = 0 * z, current / np.linalg.norm(current), 0.0, 1.0, []
    for _ in range(count):
        centre = z * current @ current
        ratio, earlier = -centre - link**2 / ratio, ratio
        found.append((1 / ratio, link**2 / (ratio * earlier)))
        following = (z - centre) * current - link * before
        link = float(np.linalg.norm(following))
        before, current = current, following / link
    gains, echoes = np.array(found).T.copy()
    return gains, echoes


def _completion(gains: Array, echoes: Array) -> Array:
    """The quartic whose product with the recurrence's polynomial is exp(z), to order 4."""
    before = current = np.eye(ORDER + 1)[0]
    for gain, echo in zip(gains, echoes, strict=True):
        change = gain * np.append(0, current[:-1]) + echo * (current - before)
        before, current = current, current + change
    quartic = np.zeros(ORDER + 1)
    for k in range(ORDER + 1):
        quartic[k] = 1 / math.factorial(k) - quartic[:k] @ current[k:0:-1]
    return quartic


def _slope(stage: Array) -> Array:
    """The B-series of step × f(Y), given that of Y."""
    a, b, c, d = stage[:4]
    return np.array([1 + 0 * a, a, a**2, b, a**3, a * b, c, d])


def _finished(start: Array, weights: Array) -> list[Array]:
    """The B-series of the last four stages, and of the result. Both may have a further axis."""
    series, slopes = [start + 0 * weights[0]], []
    for row in np.split(weights, [1, 3, 6]):
        slopes.append(_slope(series[-1]))
        series.append(start + sum(map(np.multiply, row, slopes)))
    return series


def _finishing(start: Array) -> Array:
    """Newton's method on the order conditions, with derivatives by a complex step."""
    weights, nudges = _FIRST_GUESS, 1e-30j * np.eye(len(_FIRST_GUESS))
    for _ in range(7):
        result = _finished(start[:, None], weights[:, None] + nudges)[-1]
        weights = weights - np.linalg.lstsq(1e30 * result.imag, result[:, 0].real - _EXACT)[0]
    return weights
