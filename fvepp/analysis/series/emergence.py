"""Finds oscillations that grow out of a quiet stretch of a series."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fvepp.runtime.types import Array

_SWINGS = 5  # in a row, to be an oscillation: two periods, after one that may be a drift
_GRADUAL = 0.3  # its first swings beside its largest
_QUIET_PERIODS = 2


class Emergence(NamedTuple):
    quiet_since: float
    shows_at: float
    period: float


def emergences(t: Array, values: Array, visible: float) -> Iterator[Emergence]:
    """Only swings of more than `visible` count."""
    moves = np.flatnonzero(np.diff(values))
    turns = moves[1:][np.diff(np.sign(np.diff(values)[moves])) != 0]
    swings = abs(np.diff(values[turns]))
    lengths = np.diff(t[turns])
    # A swing far slower than both of its neighbours is the drift between two oscillations.
    pause = lengths > 2 * _QUIET_PERIODS * np.maximum(np.roll(lengths, 1), np.roll(lengths, -1))
    edges = np.flatnonzero(np.diff((swings > visible) & ~pause, prepend=False, append=False))
    quiet_since = float(t[0])
    for first, last in edges.reshape(-1, 2):
        if last - first < _SWINGS:
            continue
        shows_at = float(t[turns[first + 1]])
        period = float(t[turns[first + _SWINGS]] - shows_at) / 2
        grows = swings[first : first + 3].min() < _GRADUAL * swings[first + 3 : last].max()
        if grows and shows_at - quiet_since > _QUIET_PERIODS * period:
            yield Emergence(quiet_since, shows_at, period)
        quiet_since = float(t[turns[last]])
