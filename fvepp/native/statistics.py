"""Gathers this rank's part of a run's statistics, by statistics.c."""

import numpy as np

from fvepp.native.bindings import Struct, pointer
from fvepp.native.vectors import Node, Vectors
from fvepp.runtime.types import Array


class Statistics:
    """Keeps `record` up to date: per vertex and species, the lowest value, the highest and the
    total variation. A row has, per species: minus the least density, the greatest, the integral,
    the density at each of `vertices`, and the integral of the total variation.

    `volumes` are those of the dual cells, and `lowest` is each species' least value.
    """

    def __init__(
        self, vectors: Vectors, record: Array, vertices: Array, volumes: Array, lowest: Array
    ) -> None:
        self._vectors, self._record, self._volumes, width = vectors, record, volumes, len(lowest)
        self._variation, self._rows = np.zeros(width), np.empty((64, 4 + len(vertices), width))
        self._count = 0
        self._struct = Struct(
            "statistics",
            n=volumes.size * width,
            count=len(vertices),
            vertices=vertices,
            bounds=lowest,
            volumes=np.repeat(volumes, width),
            record=record,
            variation=self._variation,
        )
        self.reread()

    def reread(self) -> None:
        """Take in a `record` that was set from outside."""
        self._variation[:] = self._volumes @ self._record[2]

    def observe(self, start: Node, end: Node, fractions: list[float]) -> None:
        """Take in a new step, and add rows at these fractions of it. If `start` is `end`, there
        is no step to take in."""
        first, count = self._count, len(fractions)
        self._count += count
        if self._count > len(self._rows):
            self._rows = np.resize(self._rows, (2 * self._count, *self._rows.shape[1:]))
        piece, out = self._vectors.piece(start, end, end.t), pointer(self._rows[first:])
        self._vectors.library.observe(
            self._struct.c, piece, start is not end, count, fractions, out
        )

    def take(self) -> Array:
        """The rows since the last call."""
        count, self._count = self._count, 0
        return self._rows[:count].copy()
