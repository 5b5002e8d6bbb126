"""When a kink of the past returns through the delays, so that steps can end there."""

import numpy as np
import sympy

from fvepp.case.case import Case
from fvepp.model.evaluate import vectorize
from fvepp.model.filters import Lag
from fvepp.model.model import TIME
from fvepp.model.spreads import Window
from fvepp.runtime.types import Array
from fvepp.stepping.history import breakpoints, returns_followed
from fvepp.stepping.tableaux import tableau_for

_SAMPLES = 200_000  # of a lag that varies in time
_MOST_RETURNS = 20_000  # through the lags that vary


def returning_times(case: Case, jumps: Array, lags: list[float], notes: list[str]) -> list[float]:
    """`jumps` are the times at which a formula switches or peaks, and `lags` the constant ones."""
    assert case.time is not None
    model, order = case.model, tableau_for(case.time.scheme).order
    windows = [one for one in model.equation.filters if isinstance(one, Window)]
    ends = (model.constant(lag, case.values) for one in windows for lag in one.lags)
    lags = sorted({*lags, *(end for end in ends if end > 0)})
    returns = returns_followed(lags, len(jumps), order)
    if returns < order:
        effect = "lower the scheme's order" if case.time.step else "are left to error control"
        notes.append(
            f"with so many lags, steps end only where a kink returns after up to {returns} of "
            f"them; its later, smoother returns {effect}"
        )
    varying = [one.length for one in model.equation.filters if isinstance(one, Lag) and one.varies]
    found = breakpoints(lags, jumps, returns)
    if not varying:
        return found
    timed = [lag for lag in varying if lag.free_symbols <= {TIME, *model.constants}]
    latest = np.union1d([0.0, *found], jumps)
    for _ in range(order if timed else 0):
        latest = np.concatenate([_met(case, lag, latest) for lag in timed])
        if len(latest) > _MOST_RETURNS:
            break
        found += latest.tolist()
    if (
        len(timed) < len(varying)
        and not case.time.step
        and (gaps := np.diff(jumps[jumps < 0])).size
    ):
        # When such a lag will meet the history's pulses is unknown, so none must fit in a step.
        reach = min(case.longest_lag, case.time.end)
        found += np.arange(0, reach, max(gaps.min() / 2, reach / _MOST_RETURNS)).tolist()
    return breakpoints([], found, 0)


def _met(case: Case, lag: sympy.Expr, marks: Array) -> Array:
    """The times t at which t - lag passes one of the `marks`."""
    assert case.time is not None
    function, marks = vectorize([TIME - lag], [TIME, *case.model.constants]), np.sort(marks)
    constants, times = case.model.vector(case.values), np.linspace(0, case.time.end, _SAMPLES)
    passed = np.searchsorted(marks, function(times, *constants)[0])
    counts = abs(np.diff(passed))
    span = np.repeat(np.arange(len(counts)), counts)[: _MOST_RETURNS + 1]
    within = np.arange(len(span)) - (np.cumsum(counts) - counts)[span]
    wanted = marks[np.minimum(passed[span], passed[span + 1]) + within]
    low, high, rises = times[span], times[span + 1], passed[span + 1] > passed[span]
    for _ in range(50):
        middle = (low + high) / 2
        beyond = (function(middle, *constants)[0] > wanted) == rises
        low, high = np.where(beyond, low, middle), np.where(beyond, middle, high)
    return np.asarray(high[high > 1e-12 * case.time.end])
