"""What a diagram is made of."""

from dataclasses import dataclass, field
from enum import StrEnum

from fvepp.results.solution import Solution
from fvepp.runtime.types import Array


class Kind(StrEnum):
    FOLD = "fold"
    BRANCH = "branch"
    HOPF = "hopf"
    CYCLE_FOLD = "cycle-fold"
    CYCLE_BRANCH = "cycle-branch"
    DOUBLING = "doubling"
    TORUS = "torus"


LEADING = Kind.BRANCH, Kind.HOPF, Kind.CYCLE_BRANCH, Kind.DOUBLING  # to another branch


class Stop(StrEnum):
    """Why a branch ends, in the report's words."""

    RANGE = "it reaches the end of the range"
    JOINS = "it ends on another branch"
    CLOSED = "it closes on itself"
    DRAWN = "it goes on as a branch that is already drawn"
    EXTINCTION = "a population reaches zero"
    UNBOUNDED = "the densities grow without bound"
    LONG_PERIOD = "its period grows without bound, as it comes to pass through a steady state"
    COARSE = "the mesh no longer resolves it: give a smaller domain.h"
    SHARP = "it changes too sharply in time to be resolved"
    UNSTABLE = "six or more of its modes grow"
    WAITING = "a conserved total includes those who are waiting out a delay: not supported"
    BOUNDARY = 'it leaves the fixed boundary values: set analysis.state = "populated"'
    LONG = "it has the most points that a branch may have: give a narrower range"
    NOT_CONVERGED = "it could not be followed further (not converged)"


@dataclass(frozen=True)
class Spectrum:
    """`exponents` are roots, or the logarithms of multipliers: by mode, rightmost first, with both
    of a pair and without the trivial ones. Only a uniform cycle has other modes than 0. A real part
    below `noise` does not count as growth. `stable` is None where it is not known."""

    stable: bool | None
    exponents: dict[float, Array]
    noise: float = 0.0
    complete: bool = True  # no exponent that grows is missing
    error: float = 0.0  # of a cycle's trivial multiplier

    def growing(self, mode: float) -> int:
        return int((self.exponents[mode].real > self.noise).sum())


@dataclass(frozen=True, eq=False)
class Node:
    """A solution on a branch. A special point has no `spectrum`."""

    number: int
    solution: Solution
    spectrum: Spectrum | None


@dataclass
class Special:
    """At `node`, the mode `mu` has the exponent i `omega`. The node `neighbour` lies on the same
    branch. `depth` says how unstable the branch is there already: 0 if it is stable on one side.
    On a mesh, `value` may come from finer ones than the node's."""

    kind: Kind
    value: float
    node: int
    neighbour: int
    omega: float
    depth: int
    mu: float = 0.0
    multiplicity: int = 1
    error: float | None = None
    branch: int = -1


@dataclass(frozen=True, eq=False)
class Start:
    """A branch leaves `origin` towards each of the `guesses`, which lie near it. Unless it
    `is_special`, the origin is an ordinary point of that branch."""

    origin: Solution
    guesses: list[Solution]
    is_special: bool = True


@dataclass
class Walk:
    """The nodes found in one direction from an origin. The last `repeats` lie on known branches."""

    nodes: list[int]
    stop: Stop | None = None
    repeats: int = 0


@dataclass
class Branch:
    """`origin` is the number of the special point at which it starts, and `ends` has a reason for
    its last node, or for its first and its last. `joins` has any special point at each.
    It `passes` those of other branches, its origin too: each is a node and that point's number."""

    nodes: list[int]
    ends: list[Stop]
    joins: list[int | None]
    passes: list[list[int]]
    origin: int | None
    doublings: int = 0


@dataclass
class Progress:
    """All that a diagram needs to be resumed, besides its nodes. A job is the start, the search for
    patterns, or a special point, and may give several branches."""

    nodes: int = 0
    walks: dict[str, Walk] = field(default_factory=dict)
    branches: list[Branch] = field(default_factory=list)
    specials: list[Special] = field(default_factory=list)
    done: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
