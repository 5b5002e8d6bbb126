"""The range that is searched along a parameter when none is given."""

import numpy as np

from fvepp.analysis.continuation.branch import Branch
from fvepp.analysis.linear.bounds import strength_of_memory
from fvepp.analysis.thresholds.crossings import Span
from fvepp.runtime.types import Array

_STRONGEST_MEMORY = 0.99


def default_span(branch: Branch) -> Span:
    """From 0 for a delay, and otherwise a factor of five either way; no lag becomes negative."""
    start = branch.start
    low, high = sorted((start / 5, start * 5)) if start else (-1.0, 1.0)
    if not branch.sets_lag:
        return low, high
    if start >= 0 and _lags(branch, 0.0).min() >= 0:
        low, high = 0.0, (3 if branch.is_delay else 5) * start
        if branch.is_delay or not start:
            high = float(f"{max(high, 15 / branch.at(start).rate):.2g}")
    return _with_lags(branch, low), _with_lags(branch, high)


def _lags(branch: Branch, value: float) -> Array:
    return branch.at(value, branch.states(np.asarray(branch.start))).lags


def _with_lags(branch: Branch, end: float) -> float:
    """`end`, or the value on the way there at which a lag reaches zero."""
    if not _lags(branch, end).min() < 0:
        return end
    inside = branch.start
    for _ in range(60):
        middle = (inside + end) / 2
        inside, end = (inside, middle) if _lags(branch, middle).min() < 0 else (middle, end)
    return inside


def well_posed_part(branch: Branch, low: float, high: float) -> Span:
    """The part of a range, about the case's own value, in which diffusion clearly outweighs any
    memory. Close to that limit, the modes that could grow are without number."""
    if not branch.kinetics.model.equation.has_memory:
        return low, high
    inside = float(np.clip(branch.start, low, high))
    own = float(strength_of_memory(branch.at(inside)))
    most = max(_STRONGEST_MEMORY, (1 + own) / 2)

    def last_allowed(start: float, end: float) -> float:
        for _ in range(6):
            points = np.linspace(start, end, 65)
            if not len(over := np.flatnonzero(strength_of_memory(branch.at(points)) > most)):
                return end
            start, end = points[max(over[0] - 1, 0)], points[over[0]]
        return start

    return (last_allowed(inside, low), last_allowed(inside, high)) if own < 1 else (low, high)
