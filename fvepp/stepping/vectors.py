"""The compiled vector operations of vectors.c, on NumPy arrays."""

from importlib import resources
from typing import NamedTuple

import numpy as np

from fvepp.runtime import compiler
from fvepp.runtime.types import Array

_SIGNATURES = {
    "combine": "nnnppppp",
    "correct": "npdpp",
    "blend": "nppppddddp",
    "measure": "nppppp",
    "track": "nppppdpppp",
    "summarize": "nppp",
}


class Node(NamedTuple):
    """The solution and its rate of change at one time."""

    t: float
    values: Array
    slopes: Array


def _at(*arrays: Array) -> list[int]:
    return [array.ctypes.data for array in arrays]


class Vectors:
    """Arrays must be contiguous. With `linear`, interpolation ignores the slopes."""

    def __init__(self, width: int, linear: bool) -> None:
        source = resources.files("fvepp.stepping").joinpath("vectors.c").read_text("utf-8")
        self._library = compiler.load(f"#define WIDTH {width}\n{source}", _SIGNATURES)
        self._width, self._linear = width, linear

    def combine(
        self, rows: Array, weights: Array, base: Array, first: Array, second: Array | None
    ) -> None:
        count, other = weights.size // 2, None if second is None else second.ctypes.data
        stride = rows.strides[0] // rows.itemsize
        self._library.combine(base.size, stride, count, *_at(rows, weights, base, first), other)

    def correct(self, change: Array, factor: float, state: Array, rate: Array) -> None:
        self._library.correct(change.size, change.ctypes.data, factor, *_at(state, rate))

    def blend(self, start: Node, end: Node, t: float, out: Array, lowest: float = -np.inf) -> None:
        step = end.t - start.t
        x = (t - start.t) / step
        weights = (x * x * (3 - 2 * x), step * x * (1 - x) ** 2, -step * x * x * (1 - x))
        arrays = _at(start.values, start.slopes, end.values, end.slopes)
        self._library.blend(
            out.size, *arrays, *((x, 0, 0) if self._linear else weights), lowest, out.ctypes.data
        )

    def measure(self, old: Array, new: Array, error: Array, floors: Array) -> Array:
        out = np.empty((5, self._width))
        self._library.measure(old.size, *_at(old, new, error, floors, out))
        return out

    def track(self, start: Node, end: Node, lowest: Array, record: Array) -> None:
        """`record` holds the lowest values, the highest and the total variations."""
        arrays = _at(start.values, start.slopes, end.values, end.slopes)
        step = 0.0 if self._linear else end.t - start.t
        self._library.track(end.values.size, *arrays, step, *_at(lowest, *record))

    def summarize(self, values: Array, volumes: Array) -> Array:
        out = np.empty((3, self._width))
        self._library.summarize(values.size, *_at(values, volumes, out))
        return out
