"""What the stepper asks of a scheme."""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

from fvepp.native.vectors import Node
from fvepp.runtime.types import Array


class Span(NamedTuple):
    """One step. Formulas are evaluated between `earliest` and `latest`, which lie just inside it
    at a breakpoint, so that a jump is seen from the step's own side."""

    start: float
    end: float
    length: float
    earliest: float
    latest: float

    @property
    def times(self) -> tuple[float, float, float, float]:
        return self.start, self.end, self.earliest, self.latest

    def at(self, fraction: float) -> float:
        return min(max(self.start + fraction * self.length, self.earliest), self.latest)


class Scheme(ABC):
    """All of a run's schemes work in one state, where each leaves its result, and one `drift`: the
    estimated error per time. Every method is collective."""

    name: str  # as in time.scheme
    order = 4  # its error estimate shrinks as the step to this power
    accuracy = 4  # the order of the scheme itself
    anchors = False  # whether it reads a short lag as the stage plus a difference of the past
    magnifies_slopes = False  # whether the stiff modes of diffusion spoil its slopes

    @property
    def is_costly(self) -> bool:
        """Whether a new step length costs several steps."""
        return False

    def ready(self, now: Node) -> float:
        """Comes before the attempts at a step from `now`. Returns the longest that is stable."""
        return math.inf

    def rejected(self, now: Node, length: float) -> None:
        """Learn from a step that failed."""
        return

    @abstractmethod
    def is_stiff(self, length: float) -> bool:
        """Whether a step that long outruns the fastest modes."""

    @abstractmethod
    def start(self, span: Span, previous: Node | None, now: Node, known: bool) -> None:
        """Begins an attempt. The last step was this scheme's own if its rates are `known`. At a
        breakpoint there is no `previous` node, and the slopes of `now` are set to the rates on its
        right."""

    def stiffness(self, length: float) -> float:
        """The part of the stage matrix by which the stages' rounding grows."""
        return 0.0

    @abstractmethod
    def take(self, span: Span, start: Node, bounds: Array, tolerance: float, again: bool) -> None:
        """The step. Stages are solved to `tolerance`, on the scale of `bounds`. `again` says that
        the last call was for this same step."""

    @abstractmethod
    def end_slopes(self) -> Array:
        """Of the step just taken."""

    def finish(self, span: Span, disturbed: bool, slopes: Array) -> None:
        """Accepts the step, and sets its last `slopes`. If `disturbed`, its result or its past has
        been changed since it was taken."""
        slopes[:] = self.end_slopes()

    def close(self) -> None:
        """Frees what is its own, and that Python would not collect."""
        return
