"""Where to stop a search on the way to a value at which the equilibrium grows without bound."""

import numpy as np

from fvepp.analysis.continuation.branch import Branch, End
from fvepp.analysis.linear.census import unstable_counts
from fvepp.analysis.linear.linearization import Linear

_MANY_ROOTS, _SPEED_UP = 20, 30


def short_of_a_pole(branch: Branch, end: float, inside: float, other: float) -> float:
    """How far to search towards an end. Where the rates grow without bound beside a fixed lag,
    roots may cross without number, and the search stops once many have. They may also cross in
    finer modes alone, or only crowd the axis, so it stops too once the delayed terms are very fast.
    """
    if branch.ends.get(end) is not End.UNBOUNDED or not branch.kinetics.model.equation.lags:
        return inside
    zero, far = np.zeros(1), branch.at(other)
    many = _MANY_ROOTS + unstable_counts(far, zero)[0]
    usual = max(1.0, _turns(far), _turns(branch.at(branch.start)))
    for distance in np.geomspace((other - end) / 2, inside - end, 20):
        system = branch.at(end + distance)
        fast = system.rate * system.lags.max() > _MANY_ROOTS
        if fast and unstable_counts(system, zero)[0] >= many:
            return float(end + distance)
        if _turns(system) > _SPEED_UP * usual:
            return float(end + distance)
    return inside


def _turns(system: Linear) -> float:
    """The delayed terms' rate times their lag, whatever the species' units. About so many roots
    can lie near the axis."""
    instant, delayed = abs(system.instant), abs(system.delayed).sum(axis=0)
    with_lags, without = (abs(np.linalg.eigvals(m)).max() for m in (instant + delayed, instant))
    return float((with_lags - without) * system.lags.max())
