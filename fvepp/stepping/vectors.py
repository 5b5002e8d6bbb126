"""The compiled operations of vectors.c and fused.c, on NumPy arrays."""

import struct
from importlib import resources

import numpy as np

from fvepp.runtime import compiler
from fvepp.runtime.compiler import Struct, address
from fvepp.runtime.types import Array
from fvepp.space.lattice import BLOCK

_SIGNATURES = {
    "combine": "pnnpdpp",
    "correct": "npdpp",
    "blend": "pnnp",
    "column": "npp",
    "measure": "nppppppd",
    "track": "pndpppp",
    "summarize": "pnppnpp",
    "residual": "pnppppppp",
    "relax": "pnppdp",
    "stage": "ppndpnpppppppdpp",
}
_pack_piece = struct.Struct("4P4d").pack


class Node:
    """The solution and its rate of change at one time."""

    __slots__ = ("addresses", "slopes", "t", "values")

    def __init__(self, t: float, values: Array, slopes: Array) -> None:
        self.t, self.values, self.slopes = t, values, slopes
        self.addresses = address(values), address(slopes)


def hermite_weights(x: float, step: float) -> tuple[float, float, float]:
    """Those of the rise and of the two slopes in the cubic, at the fraction x of a step."""
    return x * x * (3 - 2 * x), step * x * (1 - x) ** 2, -step * x * x * (1 - x)


def constant_piece(values: Array) -> bytes:
    return _pack_piece(*[address(values)] * 4, 0.0, 0.0, 0.0, -np.inf)


def source(width: int) -> str:
    files = resources.files("fvepp.stepping")
    parts = (files.joinpath(n).read_text("utf-8") for n in ("vectors.h", "vectors.c", "fused.c"))
    return f"#define WIDTH {width}\n#define BLOCK {BLOCK}\n{''.join(parts)}"


class Vectors:
    """Arrays must be contiguous. With `linear`, interpolation ignores the slopes."""

    def __init__(self, width: int, linear: bool) -> None:
        self.library = compiler.load(source(width), _SIGNATURES)
        self._width, self._linear = width, linear

    def combine(
        self, sums: Struct, base: Array, step: float, first: Array, second: Array | None
    ) -> None:
        outputs = address(first), address(second)
        self.library.combine(sums.address, 0, base.size, address(base), step, *outputs)

    def correct(self, change: Array, factor: float, state: Array, rate: Array) -> None:
        self.library.correct(change.size, address(change), factor, address(state), address(rate))

    def copy_columns(self, node: Node, species: list[int], rows: Node) -> None:
        count = len(node.values)
        for start, out in zip(node.addresses, rows.addresses, strict=True):
            for row, column in enumerate(species):
                self.library.column(count, start + 8 * column, out + 8 * count * row)

    def piece(
        self, start: Node, end: Node, t: float, lowest: float = -np.inf, skip: int = 0
    ) -> bytes:
        """The interpolant at `t` as a `struct piece`, without its first `skip` bytes of data."""
        weights = 0.0, 0.0, 0.0
        if t != start.t:
            step = end.t - start.t
            x = (t - start.t) / step
            weights = (x, 0.0, 0.0) if self._linear else hermite_weights(x, step)
        (u0, s0), (u1, s1) = start.addresses, end.addresses
        return _pack_piece(u0 + skip, s0 + skip, u1 + skip, s1 + skip, *weights, lowest)

    def blend(self, piece: bytes, out: Array) -> None:
        self.library.blend(piece, 0, out.size, address(out))

    def measure(self, start: Node, step: float, new: Array, drift: Array, floors: Array) -> Array:
        out = np.empty((7, self._width))
        arrays = map(address, (new, drift, floors, out))
        self.library.measure(new.size, *start.addresses, *arrays, step)
        return out

    def track(self, start: Node, end: Node, lowest: Array, volumes: Array, record: Array) -> Array:
        """`record` holds the lowest values, the highest and the total variations."""
        out, step = np.empty(self._width), 0.0 if self._linear else end.t - start.t
        arrays = map(address, (lowest, volumes, record, out))
        self.library.track(self.piece(start, end, start.t), volumes.size, step, *arrays)
        return out

    def summarize(self, piece: bytes, lowest: Array, volumes: Array, vertices: Array) -> Array:
        out = np.empty((3 + len(vertices), self._width))
        chosen = len(vertices), address(vertices), address(out)
        self.library.summarize(piece, volumes.size, address(lowest), address(volumes), *chosen)
        return out
