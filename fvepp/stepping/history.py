"""The past of the delayed species, kept over the longest lag."""

import bisect
import itertools
from collections.abc import Callable, Sequence

import numpy as np

from fvepp.runtime.types import Array
from fvepp.stepping.vectors import Node, Vectors

_MOST_BREAKPOINTS = 400


def breakpoints(lags: Sequence[float], jumps: Sequence[float], order: int) -> list[float]:
    """The times at which a derivative that matters jumps: each jump returns after every sum of
    lags, one derivative smoother per lag."""
    found = level = {0.0, *jumps}
    for _ in range(order):
        level = {time + lag for time, lag in itertools.product(level, lags) if time + lag > 0}
        if len(level) > _MOST_BREAKPOINTS + len(jumps) * len(lags):
            break
        found = found | level
    times = sorted(time for time in found if time > 0)
    return [b for a, b in itertools.pairwise([0.0, *times]) if b - a > 1e-10 * b]


class History:
    """Piecewise cubic Hermite. `wanted` lists the (species, lag) that the reactions read.

    Nodes hold a row per delayed species. Where the slope jumps, two nodes share one time.
    `before(species, t)` gives the densities at t ≤ 0.
    """

    def __init__(
        self,
        wanted: Sequence[tuple[int, float]],
        before: Callable[[int, float], Array],
        lowest: Array,
        vectors: Vectors,
    ) -> None:
        self.wanted, self._before, self._lowest, self._vectors = wanted, before, lowest, vectors
        self.species = sorted({species for species, lag in wanted if lag > 0})
        self.lags = sorted({lag for _, lag in wanted if lag > 0})
        self.nodes: list[Node] = []
        self._times: list[float] = []

    def push(self, node: Node) -> None:
        """Keep the delayed species of a node that has a column per species."""
        if self.species:
            rows = (np.ascontiguousarray(a.T[self.species]) for a in (node.values, node.slopes))
            self.restore(Node(node.t, *rows))

    def restore(self, node: Node) -> None:
        self.nodes.append(node)
        self._times.append(node.t)

    def truncate(self, count: int) -> None:
        del self.nodes[count:], self._times[count:]

    def forget_before(self, t: float) -> None:
        """Drop what no time from `t` on can look back to."""
        if self.species:
            stale = max(0, bisect.bisect_left(self._times, t - self.lags[-1]) - 2)
            del self.nodes[:stale], self._times[:stale]

    def fill(self, t: float, state: Array, past: Array) -> None:
        """A row of `past` for each of `wanted`. A lag of zero reads `state`."""
        for row, (species, lag) in zip(past, self.wanted, strict=True):
            if lag == 0:
                row[:] = state[: len(row), species]
            else:
                self.read(species, t - lag, row)

    def read(self, species: int, t: float, out: Array) -> None:
        """Past the last node this extrapolates, as a step longer than a lag first needs."""
        if t <= 0:
            out[:] = self._before(species, t)
            return
        row, times = self.species.index(species), self._times
        index = min(bisect.bisect_left(times, t), len(times) - 1)
        end = self.nodes[index]
        start = self.nodes[max(index - 1, 0)]
        if t - end.t >= 3 * (end.t - start.t):
            out[:] = end.values[row]
            return
        self._vectors.blend(
            Node(start.t, start.values[row], start.slopes[row]),
            Node(end.t, end.values[row], end.slopes[row]),
            t,
            out,
            self._lowest[species],
        )
