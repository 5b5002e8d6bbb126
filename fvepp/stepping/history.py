"""The past of the delayed species, kept over the longest lag."""

import bisect
from collections.abc import Callable, Mapping, Sequence
from operator import attrgetter
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fvepp.native.nodes import NodeTable
from fvepp.native.vectors import Node, Vectors
from fvepp.runtime.types import Array, Comm
from fvepp.stepping.derived import Derived, Rule

# Later returns of a jump are followed if they have this few delays, or add this few steps.
_FEW_DELAYS, _FEW_STEPS = 16, 20_000
_ANCHORED = 0.51  # of the step: the longest lag that is
_TIME = attrgetter("t")


def breakpoints(lags: Sequence[float], jumps: ArrayLike, returns: int) -> list[float]:
    """The times at which a derivative that matters jumps: each jump returns after every sum of
    up to `returns` lags, one derivative smoother per lag."""
    found = [np.append(jumps, 0.0)]
    for _ in range(returns):
        found.append(_distinct(np.add.outer(found[-1], lags)))
    return list(_distinct(np.concatenate(found)).tolist())


def returns_followed(lags: Sequence[float], jumps: int, order: int) -> int:
    """How many returns of each jump the steps can end on. With many lags, all would be too many."""
    delays = np.zeros(1)
    for returns in range(order):
        delays = np.append(_distinct(np.add.outer(delays, [0, *lags])), 0.0)
        if returns and len(delays) > max(_FEW_DELAYS, _FEW_STEPS / (jumps + 1)):
            return returns
    return order


def _distinct(times: Array) -> Array:
    """The positive ones in order, less those that rounding alone tells apart."""
    times = np.sort(times[times > 0])
    return times[np.diff(times, prepend=0) > 1e-10 * times]


class Reading(NamedTuple):
    """A species at a constant lag, which is that `row` of the past."""

    species: int
    lag: float
    row: int


class History:
    """Piecewise cubic Hermite. Where the slope jumps, two nodes share one time.

    `before(species, t)` gives the densities at t ≤ 0, and `varies(species)` says if they change.
    `lowest` is each species' least value, and `vertices` the number of this rank's own. The
    `rules` give the other inputs, by their numbers.
    """

    def __init__(
        self,
        readings: Sequence[Reading],
        before: Callable[[int, float], Array],
        varies: Callable[[int], bool],
        lowest: Array,
        vectors: Vectors,
        vertices: int,
        rules: Mapping[int, Rule],
        comm: Comm,
    ) -> None:
        self.readings, self._before = readings, before
        wanted = [(reading.species, reading.lag) for reading in readings]
        self.species = sorted({species for species, lag in wanted if lag > 0})
        self.lags = sorted({lag for _, lag in wanted if lag > 0})
        # A constant history equals the first node, which the compiled code extends backwards.
        self._formulas_until = max((lag for s, lag in wanted if varies(s)), default=0.0)
        self.table = NodeTable(vectors, self.species, wanted, lowest, vertices)
        self.nodes = self.table.nodes  # with a row for each of `species`
        self._past = np.zeros((len(readings) + len(rules), vertices))
        self._by_number = {len(lowest) + reading.row: reading for reading in readings}
        self.derived = Derived(comm, rules, lowest, self._lagged, vectors.linear) if rules else None
        self.may_anchor = False

    @property
    def tracks(self) -> Derived | None:
        """`derived`, if any of its inputs keeps a past of its own."""
        return self.derived if self.derived and self.derived.tracked else None

    @property
    def anchor(self) -> float:
        return float(self.table.struct.c.anchor)

    def anchor_for(self, t: float, length: float) -> None:
        """Anchor the lags that are short beside a step from the time `t`."""
        self.table.struct.c.anchor = min(length * _ANCHORED, t) if self.may_anchor else 0.0

    @property
    def rows(self) -> int:
        """How many values it holds for each vertex."""
        return 2 * len(self.nodes) * len(self.species) + (self.tracks.rows if self.tracks else 0)

    def _lagged(self, number: int, times: Array, present: Callable[[int], Array]) -> Array:
        species, lag, _ = self._by_number[number]
        if lag == 0:
            return present(species)
        rows = np.empty((len(times), self._past.shape[1]))
        for t, row in zip(times, rows, strict=True):
            self.read(species, t - lag, row)
        return rows

    def push(self, node: Node) -> None:
        """Keep the delayed species of a node that has a column per species."""
        if self.species:
            self.table.append(node)

    def forget_before(self, t: float) -> None:
        """Drop what no time from `t` on can look back to."""
        if self.species:
            needed = bisect.bisect_left(self.nodes, t - self.lags[-1], key=_TIME)
            self.table.drop(max(0, needed - 2))

    def past(self, t: float, state: Array) -> Array:
        """A row for each input, which holds until the next call. A lag of zero reads `state`.

        A lag up to `anchor` is read as `state` plus the interpolant's change over that lag. In a
        far longer step, the result then hardly depends on that interpolant, which is a guess.
        """
        for reading, (species, lag, number) in enumerate(self.readings):
            row = self._past[number]
            if lag == 0:
                row[:] = state[: len(row), species]
            elif lag <= self.anchor:
                self.table.recall_anchored(reading, t, state, row)
            else:
                self.read(species, t - lag, row)
        if self.derived:
            self.derived.fill(t, state, self._past)
        return self._past

    def read(self, species: int, t: float, out: Array) -> None:
        """The densities of a delayed species at the time `t`."""
        if t <= 0:
            out[:] = self._before(species, t)
        else:
            self.table.recall([one.species for one in self.readings].index(species), t, out)

    def in_table(self, t: float) -> bool:
        """Whether `table` holds all the past that is read from the time `t` on."""
        return not self.species or (t > self._formulas_until and bool(self.nodes))
