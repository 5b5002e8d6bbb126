"""The stepper's operations on whole vectors, which depend on the model only by its width."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from fvepp.native import compiler
from fvepp.native.bindings import Pointer, ffi, pointer
from fvepp.native.lattice import BLOCK
from fvepp.runtime.types import Array

if TYPE_CHECKING:  # it needs SymPy, and the compiler starts on this module's files before that
    from fvepp.native.kernels import DiffusionKernel

_FILES = "vectors.h", "vectors.c", "statistics.c", "exchange.c", "fused.c", "stabilized.c"
_MEASURES = 7  # rows that `measure` writes


def source(width: int) -> compiler.Source:
    """For that many species."""
    # Every hot loop asks to be vectorized, so more optimization would only take longer.
    optimization = "-O1", "-fexpensive-optimizations"
    return compiler.assemble({"WIDTH": width, "BLOCK": BLOCK}, *_FILES, optimization=optimization)


class Node:
    """The solution and its rate of change at one time. The arrays may be filled, not replaced."""

    __slots__ = ("pointers", "slopes", "t", "values")

    def __init__(self, t: float, values: Array, slopes: Array) -> None:
        self.t, self.values, self.slopes = t, values, slopes
        self.pointers = pointer(values), pointer(slopes)


class Rows:
    """A list of vectors as C reads it."""

    def __init__(self, vectors: Sequence[Array]) -> None:
        self._pointers = list(map(pointer, vectors))
        self.c: Pointer = ffi.new("double *[]", self._pointers)

    def swap(self, first: int, second: int) -> None:
        self.c[first], self.c[second] = self.c[second], self.c[first]


class Sums:
    """Weighted sums of the first of `rows`. Each of `weights` has two rows, for two sums."""

    def __init__(self, rows: Rows, weights: Sequence[Array]) -> None:
        self._kept = rows, weights
        entries = [(pair[0].size, rows.c, pointer(pair)) for pair in weights]
        self.c: Pointer = ffi.new("struct sums[]", entries)


class Vectors:
    """For `width` species. Arrays must be contiguous, with a row per vertex and a column per
    species. With `linear`, interpolation ignores the slopes."""

    def __init__(self, width: int, linear: bool) -> None:
        self.library = compiler.load(source(width))
        self._width, self.linear = width, linear
        self._piece = ffi.new("struct piece *")

    def combine(
        self, sums: Sums, entry: int, base: Array, step: float, first: Array, second: Array | None
    ) -> None:
        """first = base + step × the first sum of that `entry`, and second = its other sum."""
        outputs = pointer(first), pointer(second)
        self.library.combine(sums.c, entry, 0, base.size, pointer(base), step, *outputs)

    def correct(self, change: Array, factor: float, state: Array, rate: Array) -> None:
        """Adds `change` to `state`, and `factor` times it to `rate`."""
        self.library.correct(change.size, pointer(change), factor, pointer(state), pointer(rate))

    def piece(self, start: Node, end: Node, t: float, lowest: float = -np.inf) -> Pointer:
        """The interpolant at `t`, for C. It holds until the next call."""
        step = end.t - start.t
        x = (t - start.t) / step if step else 0.0
        self._piece[0] = *start.pointers, *end.pointers, x, 0 if self.linear else step, lowest
        return self._piece

    def blend(self, start: Node, end: Node, t: float, lowest: float, out: Array) -> None:
        """The interpolant at `t`, but at least `lowest`."""
        self.library.blend(self.piece(start, end, t, lowest), 0, out.size, pointer(out))

    def measure(self, start: Node, step: float, new: Array, drift: Array, floors: Array) -> Array:
        """This rank's part of the `Measures` of a step from `start` to `new`, a row for each.
        `drift` is the estimated error per time."""
        out = np.empty((_MEASURES, self._width))
        arrays = map(pointer, (new, drift, floors, out))
        self.library.measure(new.size, *start.pointers, *arrays, step)
        return out

    def diffuse(self, kernel: "DiffusionKernel", state: Array, rates: Array) -> None:
        """`state` includes the neighbours' copies."""
        unused = [ffi.NULL] * 5
        self.library.residual(kernel.struct.c, len(rates), pointer(state), pointer(rates), *unused)

    def defect(
        self,
        kernel: "DiffusionKernel | None",
        state: Array,
        rates: Array,
        guess: Array,
        volumes: Array,
        free: Array | None,
        bounds: Array,
        out: Array,
    ) -> float:
        """Sets out = (rates - guess) × volumes, or 0 where `free` is, and returns its size on this
        rank, by the floors and caps of `bounds`. A `kernel` computes `rates` in the same pass."""
        arrays = map(pointer, (state, rates, guess, volumes, free, bounds, out))
        return self.library.residual(kernel.struct.c if kernel else ffi.NULL, len(rates), *arrays)

    def multiply(
        self, kernel: "DiffusionKernel", x: Array, volumes: Array, shift: float, out: Array
    ) -> None:
        """out = volumes × (shift x - kernel(x)), where `x` includes the neighbours' copies."""
        self.library.multiply(
            kernel.struct.c, len(volumes), pointer(x), pointer(volumes), shift, pointer(out)
        )
