"""A whole Runge-Kutta step in one call, by fused.c."""

from typing import NamedTuple

import numpy as np

from fvepp.native.bindings import Struct, ffi, pointer
from fvepp.native.kernels import DiffusionKernel, SourceKernel
from fvepp.native.nodes import NodeTable
from fvepp.native.vectors import Rows, Sums, Vectors
from fvepp.runtime.types import Array


class Stages(NamedTuple):
    """What a scheme's stages are, and the vectors in which they work."""

    nodes: Array  # their times, as fractions of the step
    slack: list[int]  # multiples of the tolerance that their defects may reach
    implicit: bool
    rates: Rows  # two for each: the sources', then the transport's
    states: tuple[Array, Array]  # with the neighbours' copies
    guesses: tuple[Array, Array]  # of the transport's rates; the stages use them in turn
    drift: Array  # takes the estimated error per time


class FusedStep:
    """`exchange` is None on one rank."""

    def __init__(
        self,
        vectors: Vectors,
        diffusion: DiffusionKernel,
        source: SourceKernel,
        history: NodeTable,
        exchange: Struct | None,
        stages: Stages,
    ) -> None:
        self._library, self._step = vectors.library, ffi.new("struct step *")
        self._method = Struct(
            "method",
            transport=diffusion.struct,
            reaction=source.struct,
            exchange=exchange,
            history=history.struct,
            vertices=len(stages.drift),
            stages=len(stages.nodes),
            implicit=stages.implicit,
            nodes=stages.nodes,
            slack=np.array(stages.slack, float),
            rates=stages.rates.c,
            states=stages.states,
            guesses=stages.guesses,
            drift=stages.drift,
        )

    def evaluate(self, t: float, stage: int) -> None:
        """Set that stage's rates to those at the first state."""
        self._library.evaluate(self._method.c, t, stage)

    def begin(
        self,
        sums: Sums,
        base: Array,
        bounds: Array,
        times: tuple[float, float, float, float],
        c: float,
        tolerance: float,
    ) -> None:
        """Describe a step from the state `base`. `times` are its start and length, and the
        earliest and latest time for formulas; `c` is the step times the scheme's diagonal."""
        self._step[0] = sums.c, pointer(base), pointer(bounds), *times, c, tolerance

    def attempt(self, solved: int) -> int:
        """Go on from the stage `solved`, or from the start for 0. Returns the next stage that the
        caller must solve, in the second state; or 0, with the result in the first."""
        return self._library.attempt(self._method.c, self._step, solved)
