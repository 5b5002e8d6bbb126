"""The compiled operations of this folder's C files, on NumPy arrays."""

import struct
from importlib import resources

import numpy as np

from fvepp.native import compiler
from fvepp.native.compiler import address
from fvepp.native.lattice import BLOCK
from fvepp.runtime.types import Array

_SIGNATURES = {
    "combine": "pnnpdpp",
    "correct": "npdpp",
    "blend": "pnnp",
    "recall": "pndnp",
    "column": "npp",
    "measure": "nppppppd",
    "observe": "ppnnpp",
    "residual": "pnppppppp",
    "multiply": "pnppdp",
    "evaluate": "ppdn",
    "attempt": "pppn",
}
_pack_piece = struct.Struct("4P3d").pack
_FILES = "vectors.h", "vectors.c", "statistics.c", "exchange.c", "fused.c"


class Node:
    """The solution and its rate of change at one time."""

    __slots__ = ("addresses", "slopes", "t", "values")

    def __init__(self, t: float, values: Array, slopes: Array) -> None:
        self.t, self.values, self.slopes = t, values, slopes
        self.addresses = address(values), address(slopes)


def source(width: int) -> compiler.Source:
    files = resources.files("fvepp.native")
    parts = (files.joinpath(n).read_text("utf-8") for n in _FILES)
    text = f"#define WIDTH {width}\n#define BLOCK {BLOCK}\n{''.join(parts)}"
    # Every hot loop asks to be vectorized, so more optimization would only take longer.
    return compiler.Source(text, ("-O1", "-fexpensive-optimizations"))


class Vectors:
    """Arrays must be contiguous. With `linear`, interpolation ignores the slopes."""

    def __init__(self, width: int, linear: bool) -> None:
        self.library = compiler.load(source(width), _SIGNATURES)
        self._width, self.linear = width, linear

    def combine(
        self, sums: int, base: Array, step: float, first: Array, second: Array | None
    ) -> None:
        outputs = address(first), address(second)
        self.library.combine(sums, 0, base.size, address(base), step, *outputs)

    def correct(self, change: Array, factor: float, state: Array, rate: Array) -> None:
        self.library.correct(change.size, address(change), factor, address(state), address(rate))

    def copy_columns(self, node: Node, species: list[int], rows: Node) -> None:
        count = len(node.values)
        for start, out in zip(node.addresses, rows.addresses, strict=True):
            for row, column in enumerate(species):
                self.library.column(count, start + 8 * column, out + 8 * count * row)

    def piece(self, start: Node, end: Node, t: float, lowest: float = -np.inf) -> bytes:
        """The interpolant at `t`, as a `struct piece`."""
        step = end.t - start.t
        x = (t - start.t) / step if step else 0.0
        return _pack_piece(*start.addresses, *end.addresses, x, 0 if self.linear else step, lowest)

    def blend(self, piece: bytes, out: Array) -> None:
        self.library.blend(piece, 0, out.size, address(out))

    def measure(self, start: Node, step: float, new: Array, drift: Array, floors: Array) -> Array:
        out = np.empty((7, self._width))
        arrays = map(address, (new, drift, floors, out))
        self.library.measure(new.size, *start.addresses, *arrays, step)
        return out
