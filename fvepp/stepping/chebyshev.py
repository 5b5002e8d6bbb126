"""The coefficients of stabilized explicit schemes of order 2: the Runge-Kutta-Chebyshev schemes of
Sommeijer, Shampine and Verwer (1998).

Every stage is stable and of second order itself. So unlike those of rock.py they bear any number
of stages, and stiff modes that the past or a nonlinear flux keeps stirring.
"""

import functools
import math

import numpy as np

from fvepp.native.stabilized import Recurrence

FEWEST_STAGES, MOST_STAGES = 6, 200
_DAMPING = 0.5  # three times the usual, since a delay feeds the stiff modes back
_REACH = 0.62


def reach(stages: int) -> float:
    """Of step × decay rate."""
    return _REACH * (stages**2 - 1)


def stages_for(stiffness: float) -> int:
    """The fewest whose `reach` is at least that."""
    return max(FEWEST_STAGES, math.ceil(math.sqrt(stiffness / _REACH + 1) - 1e-9))


@functools.cache
def scheme(stages: int) -> Recurrence:
    """The one with that many stages."""
    angle, degrees = math.acosh(1 + _DAMPING / stages**2), np.arange(stages + 1)
    place, values = math.cosh(angle), np.cosh(degrees * angle)
    slopes = degrees * np.sinh(degrees * angle) / math.sinh(angle)
    bends = (degrees**2 * values - place * slopes) / math.sinh(angle) ** 2
    scale, weights = (
        slopes[-1] / bends[-1],
        (bends[2:] / slopes[2:] ** 2)[np.maximum(degrees - 2, 0)],
    )
    ratios, echoes = 2 * weights[2:] / weights[1:-1], weights[2:] / weights[:-2]
    gains = scale * np.append(weights[1], ratios)
    pulls = np.array([1 - place * ratios + echoes, (weights * values - 1)[1:-1] * gains[1:]])
    nodes = scale * weights * slopes
    middle = round(0.68 * stages)  # near half of the step
    inner, last = nodes[middle], nodes[-2]
    # The local error is step³ u‴/15, and the slopes' second divided difference is step² u‴/2.
    error = np.array([1 / last / inner, 1 / inner / (inner - last), 1 / last / (last - inner)])
    pulls = np.vstack([[0, 0], pulls.T]).copy()
    echoes = np.append(0, echoes)
    return Recurrence(nodes[:-1], gains, echoes, error * 2 / 15, pulls=pulls, middle=middle)
