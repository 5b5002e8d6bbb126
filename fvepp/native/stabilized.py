"""The stages of a stabilized explicit scheme, by stabilized.c."""

from typing import NamedTuple

import numpy as np

from fvepp.native.bindings import Struct, aligned_zeros, ffi, pointer
from fvepp.native.kernels import DiffusionKernel, SourceKernel
from fvepp.native.nodes import NodeTable
from fvepp.native.vectors import Node, Rows, Sums, Vectors
from fvepp.runtime.types import Array


class Recurrence(NamedTuple):
    """Stage j, at the time `nodes`[j], gives the next as Y + `gains`[j] × step × f(Y) +
    `echoes`[j] × (Y - the stage before). `error` weighs some of those f to give the step's error
    per time. `end` gives its last slope, which unlike f of the result magnifies no stiff mode.

    Either the last four stages are instead the recurrence's result plus a row of `finishing`, which
    like `error` and `end` weighs the last five f.

    Or each stage also adds a row of `pulls` times (the start - Y) and step × f(the start). Then
    `error` weighs the first f, that of the stage `middle`, and the last. There is no `end`:
    the last slope is a parabola's, through the start, the result, and that stage or an earlier one.
    """

    nodes: Array
    gains: Array
    echoes: Array
    error: Array
    end: Array | None = None
    finishing: Array | None = None
    pulls: Array | None = None
    middle: int = 0


class Kernels(NamedTuple):
    """With these, C can find every rate by itself. `exchange` is None on one rank, and
    `reaches` is as lattice.py gives it."""

    diffusion: DiffusionKernel
    source: SourceKernel
    exchange: Struct | None
    reaches: Array


class StabilizedStep:
    """Works in three `states`, which include the neighbours' copies, and leaves its result in the
    first, with its error per time in `drift` and its slope in `slopes`. Where `free` is 0 nothing
    changes."""

    def __init__(
        self,
        vectors: Vectors,
        kernels: Kernels | None,
        history: NodeTable,
        states: list[Array],
        drift: Array,
        free: Array | None,
    ) -> None:
        self._library, self._step = vectors.library, ffi.new("struct step *")
        self._states, self._free, self.slopes = states, free, aligned_zeros(*drift.shape)
        self._reaches = kernels.reaches if kernels else None
        self._rows = Rows([aligned_zeros(*drift.shape) for _ in range(5)])
        self._schemes: dict[int, tuple[Struct, Sums]] = {}
        self._method = Struct(
            "method",
            transport=kernels and kernels.diffusion.struct,
            reaction=kernels and kernels.source.struct,
            exchange=kernels and kernels.exchange,
            history=history.struct,
            vertices=len(drift),
            stages=0,
            implicit=0,
            nodes=None,
            slack=None,
            rates=self._rows.c,
            states=(states[0], None),
            guesses=(None, None),
            drift=drift,
        )

    def _learn(self, scheme: Recurrence) -> tuple[Struct, Sums]:
        members = {
            name: value
            for name, value in scheme._asdict().items()
            if name not in ("finishing", "end")
        }
        struct = Struct(
            "recurrence",
            stages=len(scheme.nodes),
            free=self._free,
            reaches=self._reaches,
            states=tuple(self._states[1:]),
            slopes=self.slopes,
            earlier=None,
            when=0,
            **members,
        )
        weights = []
        if scheme.finishing is not None:
            weights = [np.array([row, scheme.error]) for row in scheme.finishing]
            weights.append(np.array([scheme.end] * 2))
        return struct, Sums(self._rows, weights)

    def begin(
        self, scheme: Recurrence, earlier: Node | None, base: Array, times: tuple[float, ...]
    ) -> None:
        """Describe a step, as `FusedStep.begin` does. Its schemes must differ in their stages.
        Given an `earlier` node, a scheme with pulls finds its last slope from that."""
        if (stages := len(scheme.nodes)) not in self._schemes:
            self._schemes[stages] = self._learn(scheme)
        self._scheme, sums = self._schemes[stages]
        self._scheme.c.earlier = earlier.pointers[0] if earlier else ffi.NULL
        self._scheme.c.when = (earlier.t - times[0]) / times[1] if earlier else 0
        self._step[0] = sums.c, pointer(base), ffi.NULL, *times, 0, 0

    def take(self) -> None:
        """The whole step. This needs the kernels."""
        self._library.stabilized_step(self._method.c, self._scheme.c, self._step)

    def state_of(self, stage: int) -> int:
        """Which of the states holds that stage. The caller puts stage 0 there."""
        found = self._library.stage_state(self._method.c, self._scheme.c, stage)
        return next(k for k, state in enumerate(self._states) if pointer(state) == found)

    def advance(self, stage: int, rates: Array) -> None:
        """Form the next stage, given the `rates` at this one."""
        arguments = self._method.c, self._scheme.c, self._step, stage, pointer(rates)
        self._library.stabilized_stage(*arguments)
