"""The range that is searched along a parameter when none is given."""

import numpy as np

from fvepp.analysis.continuation.branch import Branch
from fvepp.analysis.thresholds.crossings import Span
from fvepp.runtime.types import Array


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
