"""The nodes of the history, in a table that C can search."""

from collections.abc import Sequence

import numpy as np

from fvepp.native.bindings import Struct, ffi, pointer
from fvepp.native.vectors import Node, Vectors
from fvepp.runtime.types import Array

_SPARE_ENTRIES = 64  # so that a short table too is seldom rebuilt


class NodeTable:
    """`nodes` are in order of time, with a row of `vertices` entries for each of `species`.

    `readings` lists the (species, lag) that are read, and `lowest` is each species' least value.
    """

    def __init__(
        self,
        vectors: Vectors,
        species: Sequence[int],
        readings: Sequence[tuple[int, float]],
        lowest: Array,
        vertices: int,
    ) -> None:
        self.nodes: list[Node] = []
        self._library, self._species = vectors.library, pointer(np.array(species, int))
        self._shape, self._entries = (len(species), vertices), ffi.new("struct node[]", 0)
        self._unused: list[Node] = []  # fresh memory is slow to touch, so nodes are reused
        rows = {one: row for row, one in enumerate(species)}
        entries = [(s, rows.get(s, 0), lag, lowest[s]) for s, lag in readings]
        self.struct = Struct(
            "history",
            nodes=None,
            readings=ffi.new("struct reading[]", entries),
            first=0,
            end=0,
            lagged=len(readings),
            vertices=vertices,
            linear=vectors.linear,
            anchor=0.0,
        )

    def append_empty(self, t: float) -> Node:
        """A further node, for the caller to fill."""
        node = self._unused.pop() if self._unused else Node(t, *np.empty((2, *self._shape)))
        node.t, table = t, self.struct.c
        if table.end == len(self._entries):
            self._entries = ffi.new("struct node[]", 2 * len(self.nodes) + _SPARE_ENTRIES)
            self._entries[0 : len(self.nodes)] = [(old.t, *old.pointers) for old in self.nodes]
            table.nodes, table.first, table.end = self._entries, 0, len(self.nodes)
        self._entries[table.end] = t, *node.pointers
        table.end += 1
        self.nodes.append(node)
        return node

    def append(self, whole: Node) -> None:
        """Copy the kept species of a node that has a column for every species."""
        count, vertices = self._shape
        for given, out in zip(whole.pointers, self.append_empty(whole.t).pointers, strict=True):
            self._library.columns(vertices, given, count, self._species, out)

    def truncate(self, count: int) -> None:
        """Keep the first `count` nodes."""
        del self.nodes[count:]
        self.struct.c.end = self.struct.c.first + len(self.nodes)

    def drop(self, count: int) -> None:
        """Forget the first `count` nodes."""
        self._unused = (self._unused + self.nodes[:count])[-2:]
        del self.nodes[:count]
        self.struct.c.first = self.struct.c.end - len(self.nodes)

    def recall(self, reading: int, t: float, out: Array) -> None:
        """The species of that reading, at the time `t`."""
        self._library.recall(self.struct.c, reading, t, pointer(out))

    def recall_anchored(self, reading: int, t: float, state: Array, out: Array) -> None:
        """That reading at the time `t`, as `state` plus the interpolant's change over the lag."""
        self._library.recall_anchored(self.struct.c, reading, t, pointer(state), pointer(out))
