"""The compiled vector operations of vectors.c, on NumPy arrays."""

from importlib import resources
from typing import NamedTuple

import numpy as np

from fvepp.runtime import compiler
from fvepp.runtime.compiler import address
from fvepp.runtime.types import Array

_SIGNATURES = {
    "combine": "nnnppppp",
    "correct": "npdpp",
    "blend": "nppppddddp",
    "measure": "nppppppd",
    "track": "nppppdpppppp",
    "summarize": "nppppdddppp",
}


class Node(NamedTuple):
    """The solution and its rate of change at one time."""

    t: float
    values: Array
    slopes: Array


def hermite_weights(x: float, step: float) -> tuple[float, float, float]:
    """Those of the rise and of the two slopes in the cubic, at the fraction x of a step."""
    return x * x * (3 - 2 * x), step * x * (1 - x) ** 2, -step * x * x * (1 - x)


class Vectors:
    """Arrays must be contiguous. With `linear`, interpolation ignores the slopes."""

    def __init__(self, width: int, linear: bool) -> None:
        source = resources.files("fvepp.stepping").joinpath("vectors.c").read_text("utf-8")
        self._library = compiler.load(f"#define WIDTH {width}\n{source}", _SIGNATURES)
        self._width, self._linear = width, linear

    def combine(
        self, rows: Array, weights: Array, base: Array, first: Array, second: Array | None
    ) -> None:
        arrays = map(address, (rows, weights, base, first, second))
        self._library.combine(base.size, base.size, weights.size // 2, *arrays)

    def correct(self, change: Array, factor: float, state: Array, rate: Array) -> None:
        self._library.correct(change.size, address(change), factor, address(state), address(rate))

    def weights(self, start: Node, end: Node, t: float) -> tuple[float, float, float]:
        """Those of the rise and of the two slopes in the interpolant at `t`."""
        if t == start.t:
            return 0.0, 0.0, 0.0
        step = end.t - start.t
        x = (t - start.t) / step
        return (x, 0.0, 0.0) if self._linear else hermite_weights(x, step)

    def blend(self, start: Node, end: Node, t: float, out: Array, lowest: float = -np.inf) -> None:
        weights = self.weights(start, end, t)
        self._library.blend(out.size, *_ends(start, end), *weights, lowest, address(out))

    def measure(self, start: Node, step: float, new: Array, error: Array, floors: Array) -> Array:
        out = np.empty((7, self._width))
        arrays = map(address, (start.values, new, error, floors, start.slopes, out))
        self._library.measure(new.size, *arrays, step)
        return out

    def track(self, start: Node, end: Node, lowest: Array, volumes: Array, record: Array) -> Array:
        """`record` holds the lowest values, the highest and the total variations."""
        out, step = np.empty(self._width), 0.0 if self._linear else end.t - start.t
        arrays = map(address, (lowest, volumes, *record, out))
        self._library.track(volumes.size, *_ends(start, end), step, *arrays)
        return out

    def summarize(self, start: Node, end: Node, t: float, lowest: Array, volumes: Array) -> Array:
        out, weights = np.empty((3, self._width)), self.weights(start, end, t)
        arrays = map(address, (lowest, volumes, out))
        self._library.summarize(volumes.size, *_ends(start, end), *weights, *arrays)
        return out


def _ends(start: Node, end: Node) -> list[int | None]:
    return [address(start.values), address(start.slopes), address(end.values), address(end.slopes)]
