"""Keeps the trajectory from which a run's outcome is judged.

It follows the solver's own steps, so no output setting can alias a period or hide an event.
"""

import numpy as np

from fvepp.analysis.series.trajectory import Trajectory
from fvepp.analysis.series.verdict import REMEMBERED
from fvepp.native.vectors import Node
from fvepp.runtime.parallel import reduce
from fvepp.runtime.types import Array, Json
from fvepp.stepping.stepper import Stepper

_VERTICES = 48
_MOST_ROWS = 8192  # 6.5 MB per species
_STEPS_PER_BATCH = 1024
_GOLDEN = (5**0.5 - 1) / 2


def _sampled_vertices(total: int) -> Array:
    """Evenly spread over the numbers, and in step with the rows of no grid."""
    if total <= _VERTICES:
        return np.arange(total)
    return np.unique((np.arange(_VERTICES) * _GOLDEN % 1 * total).astype(int))


class Sampler:
    """Every rank calls every method. Rank 0 holds the trajectory."""

    def __init__(self, stepper: Stepper) -> None:
        self._stepper, self._comm = stepper, stepper.grid.comm
        self._mine, self._vertices = stepper.grid.find(_sampled_vertices(stepper.grid.listed))
        # A step takes two rows if it starts at a breakpoint, and a record starts with one more.
        shape = (2 * _STEPS_PER_BATCH + 1, 2, len(self._vertices), len(stepper.names))
        self._samples = np.empty(shape)
        self._times: list[float] = []
        self._bounds: list[float] = []  # by row and species: least, size, change and error
        self._kept: Trajectory | None = None
        self.restore(None)

    def restore(self, stored: Json | None) -> None:
        """Carry on from a `state`. With none, the record begins at the present time."""
        now = self._stepper.now
        self._times, self._bounds = [], []
        self._slopes_jump = self._stepper.at_breakpoint
        least = reduce(self._comm, "MIN", now.values.min(axis=0, initial=np.inf))
        size = reduce(self._comm, "MAX", abs(now.values).max(axis=0, initial=0))
        self._extremes = list(zip(least.tolist(), size.tolist(), strict=True))
        self._kept = Trajectory(**stored) if stored and self._comm.rank == 0 else None
        if not stored:
            self._add_unmoved(now)

    def after_step(self) -> None:
        stepper = self._stepper
        if self._slopes_jump:
            self._add_unmoved(stepper.previous)
        self._slopes_jump = stepper.at_breakpoint
        self._add(stepper.now)
        self._extremes = []
        for own in stepper.accuracy.measured:
            self._bounds += -own.deficit, own.size, own.change, own.error
            self._extremes.append((-own.deficit, own.size))
        # By the count of steps, not the clock, so that a resumed run forgets the same.
        if stepper.tally.steps % _STEPS_PER_BATCH == 0:
            self.collect()
            self._forget()

    def _add_unmoved(self, node: Node) -> None:
        self._add(node)
        for least, size in self._extremes:
            self._bounds += least, size, 0.0, 0.0

    def _add(self, node: Node) -> None:
        row = self._samples[len(self._times)]
        node.values.take(self._vertices, 0, row[0], "clip")
        node.slopes.take(self._vertices, 0, row[1], "clip")
        self._times.append(node.t)

    def collect(self) -> None:
        """Bring the pending rows to rank 0."""
        count, width = len(self._times), self._samples.shape[-1]
        if not count:
            return
        samples = np.zeros((count, 2, len(self._mine), width))
        samples[:, :, self._mine] = self._samples[:count]
        samples = reduce(self._comm, "SUM", samples)
        if self._comm.rank == 0:
            bounds = np.reshape(self._bounds, (count, width, 4)).transpose(2, 0, 1)
            batch = Trajectory(np.array(self._times), samples[:, 0], samples[:, 1], *bounds)
            self._kept = self._kept.followed_by(batch) if self._kept else batch
        self._times, self._bounds = [], []

    def _forget(self) -> None:
        """Drop what no later end could need; then, if need be, detail and the oldest steps."""
        if self._kept is None:
            return
        now = self._stepper.now.t
        self._kept = self._kept.since((1 - REMEMBERED) * now)
        if len(self._kept.t) > _MOST_ROWS:
            thinned = self._kept.thinned(longest=2 * now / _MOST_ROWS)
            self._kept = thinned.rows(slice(-3 * _MOST_ROWS // 4, None))

    @property
    def trajectory(self) -> Trajectory | None:
        """As of the last `collect`; None on the other ranks."""
        return self._kept

    def state(self) -> Json | None:
        return vars(self._kept) if self._kept else None
