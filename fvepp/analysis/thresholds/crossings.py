"""What a search along a parameter finds: crossings, and the stable intervals between them."""

from dataclasses import dataclass, field
from enum import StrEnum, auto

import numpy as np

from fvepp.analysis.continuation.branch import End

type Span = tuple[float, float]
EVER_FINER = -1  # in place of a mode's index


class Kind(StrEnum):
    HOPF = auto()
    TURING = auto()
    STEADY = auto()  # a real root in mode 0
    JUMP = auto()  # roots leap over the axis


class Side(StrEnum):
    ABOVE = auto()
    BELOW = auto()


class Verdict(StrEnum):
    STABLE = auto()
    UNSTABLE = auto()


@dataclass(frozen=True)
class Crossing:
    """At the parameter's `value`, the mode `mu` has the root i `omega`."""

    value: float
    kind: Kind
    mu: float
    omega: float
    mode: int  # its first index in the list of eigenvalues
    multiplicity: int
    speed: complex  # dλ/d(parameter); NaN at a fold
    ends_branch: bool = False  # the equilibrium does not exist beyond it
    sampled: bool = False  # its wavenumber stands in for modes that were not listed

    @property
    def is_fold(self) -> bool:
        return bool(np.isnan(self.speed))


@dataclass(frozen=True)
class Thresholds:
    """All that is known along `parameter` within `range`."""

    parameter: str
    range: Span
    crossings: list[Crossing]
    stable: list[Span]
    neutral: list[Span]  # no root grows, and one stays on the axis
    for_every_delay: Verdict | None = None  # where that is proved
    unstable_without_delay: bool = False
    ends: dict[float, End] = field(default_factory=dict)  # of the equilibrium, with the reasons
    notes: list[str] = field(default_factory=list)
    unresolved: list[str] = field(default_factory=list)

    @property
    def _calm(self) -> list[Span]:
        return self.stable or self.neutral

    def _at(self, value: float) -> list[Crossing]:
        """The crossing there, if any. Of several, the one that does not end the branch."""
        found = [crossing for crossing in self.crossings if crossing.value == value]
        return sorted(found, key=lambda crossing: crossing.ends_branch)[:1]

    @property
    def critical(self) -> Crossing | None:
        """The first loss of stability as the parameter rises, or failing that, as it falls."""
        edges = [interval[edge] for edge in (1, 0) for interval in self._calm]
        return next((crossing for value in edges for crossing in self._at(value)), None)

    def nearest(self, value: float) -> list[Crossing]:
        """The crossings that bound the interval, stable or not, in which `value` lies."""
        if not self.range[0] <= value <= self.range[1]:
            return []
        slack = 1e-9 * abs(value)  # a value that critical() gave lies at a stable interval's end
        for low, high in self._calm:
            if low - slack <= value <= high + slack:
                return self._at(low) + self._at(high)
        edges = [end for interval in self._calm for end in interval]
        edges += [crossing.value for crossing in self.crossings if crossing.ends_branch]
        below = max((edge for edge in edges if edge < value), default=np.nan)
        above = min((edge for edge in edges if edge > value), default=np.nan)
        return self._at(below) + self._at(above)

    def unstable_side(self, crossing: Crossing) -> Side:
        """Of a crossing that bounds a stable interval."""
        return Side.ABOVE if any(high == crossing.value for _, high in self._calm) else Side.BELOW
