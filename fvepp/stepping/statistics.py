"""Gathers this rank's part of a run's statistics, by observer.c."""

import struct

import numpy as np

from fvepp.native.compiler import Struct, address
from fvepp.runtime.types import Array
from fvepp.stepping.stepper import Stepper


class Observer:
    """Keeps `record` up to date: per vertex and species, the lowest value, the highest and the
    total variation. A row has, per species: minus the least density, the greatest, the integral,
    the density at each of `vertices`, and the integral of the total variation."""

    def __init__(self, stepper: Stepper, record: Array, vertices: Array) -> None:
        self._stepper, self._record, width = stepper, record, record.shape[-1]
        self._variation, self._rows = np.zeros(width), np.empty((64, 4 + len(vertices), width))
        volumes, self.count = np.repeat(stepper.grid.volumes, width), 0
        self._struct = Struct(
            volumes.size, len(vertices), vertices, stepper.lowest, volumes, record, self._variation
        )
        self.reread()

    def reread(self) -> None:
        """Take in a `record` that was set from outside."""
        self._variation[:] = self._stepper.grid.volumes @ self._record[2]

    def observe(self, fractions: list[float], moved: bool) -> None:
        """Add rows at these fractions of the last step. `moved` says that the step is new."""
        stepper, first, count = self._stepper, self.count, len(fractions)
        self.count += count
        if self.count > len(self._rows):
            self._rows = np.resize(self._rows, (2 * self.count, *self._rows.shape[1:]))
        vectors, out = stepper.method.vectors, address(self._rows) + first * self._rows.strides[0]
        end = stepper.now
        piece = vectors.piece(stepper.previous if moved else end, end, end.t)
        places = struct.pack(f"{count}d", *fractions)
        vectors.library.observe(self._struct.address, piece, moved, count, places, out)

    def take(self) -> Array:
        """The rows since the last call."""
        count, self.count = self.count, 0
        return self._rows[:count].copy()
