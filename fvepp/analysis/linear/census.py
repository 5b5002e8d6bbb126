"""How many roots of each mode are unstable, for one system."""

import numpy as np

from fvepp.analysis.linear.family import Family
from fvepp.analysis.linear.linearization import Linear
from fvepp.analysis.linear.scan import zeros_on_axis
from fvepp.analysis.linear.winding import count_right_of_axis
from fvepp.runtime.types import Array

_COUNTED_ONE_BY_ONE = 300


def count_in_modes(systems: Linear, mu: Array) -> Array:
    """Two rows: the roots that grow, and those that grow or are neutral. `systems` is one, or a
    stack as long as `mu`."""
    systems = systems.paired()
    edge = systems.neutral_width(mu)
    blocks = systems.in_mode(mu).blocks()
    counts = [[count_right_of_axis(one.shifted(side * edge)) for side in (1, -1)] for one in blocks]
    return np.asarray(np.sum(counts, axis=0))


def census(system: Linear, mu: Array) -> Array:
    """`count_in_modes` for sorted modes. Of many, only those beside a change are counted."""
    system = system.simplified()
    if len(mu) <= _COUNTED_ONE_BY_ONE or not len(system.lags) or system.steering:
        return count_in_modes(system, mu)
    zeros = zeros_on_axis(Family.over_modes(system, mu[1], mu[-1]), np.zeros(1))
    after = np.searchsorted(mu, np.concatenate([part.value for part in zeros]))
    marks = np.concatenate([[0, 1, len(mu) - 1], *(after + shift for shift in (-2, -1, 0, 1))])
    marks, counts = np.unique(marks.clip(0, len(mu) - 1)), np.zeros((2, len(mu)), int)
    known, new = marks, marks
    while len(new):
        counts[:, new] = count_in_modes(system, mu[new])
        differ = np.diff(counts[:, known]).any(axis=0) & (np.diff(known) > 1)
        new = (known[:-1] + known[1:])[differ] // 2
        known = np.union1d(known, new)
    return counts[:, known[np.searchsorted(known, np.arange(len(mu)), "right") - 1]]


def unstable_counts(system: Linear, mu: Array) -> Array:
    return census(system, mu)[0]
