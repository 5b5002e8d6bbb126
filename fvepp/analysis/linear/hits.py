"""Places along a parameter where the number of unstable roots of a mode changes."""

from dataclasses import dataclass

import numpy as np

from fvepp.runtime.types import Array


@dataclass(frozen=True)
class Hits:
    """Parallel arrays."""

    value: Array
    mode: Array  # an index
    omega: Array
    speed: Array  # dλ/dvalue
    change: Array  # in the number of unstable roots, as the value rises

    @classmethod
    def simple(cls, value: Array, mode: Array, omega: Array, speed: Array) -> "Hits":
        change = np.sign(np.nan_to_num(speed.real)) * np.where(omega > 0, 2, 1)
        return cls(value, mode, omega, speed, change.astype(int))

    def __len__(self) -> int:
        return len(self.value)

    def __getitem__(self, index: Array) -> "Hits":
        return Hits(*(column[index] for column in vars(self).values()))

    def __add__(self, other: "Hits") -> "Hits":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Hits(*(np.concatenate(pair) for pair in pairs))

    def sorted(self) -> "Hits":
        return self[np.argsort(self.value, kind="stable")]

    def changes_before(self, value: Array, mode: Array) -> Array:
        """For each pair of a value and a mode, the sum of that mode's changes at lower values."""
        modes = np.concatenate([mode, self.mode])
        order = np.lexsort((np.concatenate([value, self.value]), modes))
        changes = np.concatenate([np.zeros(len(value), int), self.change])[order]
        running = np.cumsum(changes) - changes
        before = np.empty_like(running)
        before[order] = running - running[np.searchsorted(modes[order], modes[order])]
        return before[: len(value)]
