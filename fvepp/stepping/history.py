"""The past of the delayed species, kept over the longest lag."""

import bisect
import struct
from array import array
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from fvepp.native.compiler import address
from fvepp.native.vectors import Node, Vectors
from fvepp.runtime.types import Array

# Later returns of a jump are followed if they have this few delays, or add this few steps.
_FEW_DELAYS, _FEW_STEPS = 16, 20_000
_pack_history = struct.Struct("3l3P").pack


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


class History:
    """Piecewise cubic Hermite. `wanted` lists the (species, lag) that the reactions read.

    Nodes hold a row per delayed species. Where the slope jumps, two nodes share one time.
    `before(species, t)` gives the densities at t ≤ 0; `varies(species)` says if they change.
    """

    def __init__(
        self,
        wanted: Sequence[tuple[int, float]],
        before: Callable[[int, float], Array],
        varies: Callable[[int], bool],
        lowest: Array,
        vectors: Vectors,
        vertices: int,
    ) -> None:
        self.wanted, self._before, self._vectors = wanted, before, vectors
        self.species = sorted({species for species, lag in wanted if lag > 0})
        self.lags = sorted({lag for _, lag in wanted if lag > 0})
        # A constant history equals the first node, which the compiled code extends backwards.
        self._formulas_until = max((lag for s, lag in wanted if varies(s)), default=0.0)
        self.nodes: list[Node] = []
        self._times, self._addresses = array("d"), array("L")
        self._wanted = np.array(
            [
                (s, lag, bisect.bisect_left(self.species, s) * vertices, lowest[s])
                for s, lag in wanted
            ]
        )
        self._constants = int(vectors.linear), len(wanted), address(self._wanted)
        self._unused: list[Node] = []  # fresh memory is slow to touch, so nodes are reused

    def push(self, node: Node) -> None:
        """Keep the delayed species of a node that has a column per species."""
        if not self.species:
            return
        shape = (2, len(self.species), len(node.values))
        rows = self._unused.pop() if self._unused else Node(node.t, *np.empty(shape))
        rows.t = node.t
        self._vectors.copy_columns(node, self.species, rows)
        self.restore(rows)

    def restore(self, node: Node) -> None:
        self.nodes.append(node)
        self._times.append(node.t)
        self._addresses.extend(node.addresses)

    def truncate(self, count: int) -> None:
        del self.nodes[count:], self._times[count:], self._addresses[2 * count :]

    def forget_before(self, t: float) -> None:
        """Drop what no time from `t` on can look back to."""
        if self.species:
            stale = max(0, bisect.bisect_left(self._times, t - self.lags[-1]) - 2)
            self._unused = (self._unused + self.nodes[:stale])[-2:]
            del self.nodes[:stale], self._times[:stale], self._addresses[: 2 * stale]

    def fill(self, t: float, state: Array, past: Array) -> None:
        """A row of `past` for each of `wanted`. A lag of zero reads `state`."""
        for row, (species, lag) in zip(past, self.wanted, strict=True):
            if lag == 0:
                row[:] = state[: len(row), species]
            else:
                self.read(species, t - lag, row)

    def read(self, species: int, t: float, out: Array) -> None:
        if t <= 0:
            out[:] = self._before(species, t)
            return
        row = [wanted for wanted, _ in self.wanted].index(species)
        self._vectors.library.recall(self.table(), row, t, out.size, address(out))

    def in_table(self, t: float) -> bool:
        """Whether `table` holds all the past that the reactions read from the time `t` on."""
        return not self.species or (t > self._formulas_until and bool(self.nodes))

    def table(self) -> bytes:
        """A `struct history` of vectors.h, valid until the nodes change."""
        (times, nodes), (addresses, _) = self._times.buffer_info(), self._addresses.buffer_info()
        linear, lagged, wanted = self._constants
        return _pack_history(nodes, linear, lagged, times, addresses, wanted)
