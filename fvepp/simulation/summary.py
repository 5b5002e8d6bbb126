"""What summary.json holds. docs/results.md describes each field."""

from dataclasses import dataclass
from enum import StrEnum, auto

from fvepp.analysis.prediction import Prediction
from fvepp.analysis.series.verdict import Behaviour
from fvepp.runtime.records import inline, optional, renamed


class Status(StrEnum):
    RUNNING = auto()
    FINISHED = auto()
    INTERRUPTED = auto()
    FAILED = auto()


@dataclass(frozen=True)
class Front:
    """Its speed, between the times `start` and `end`."""

    speed: float
    start: float = renamed("from")
    end: float = renamed("to")


@dataclass(frozen=True)
class Shape:
    """Of a species' last field."""

    wavenumber: float | None = None
    front: Front | None = optional()


@dataclass(frozen=True)
class SpeciesSummary:
    lowest: float
    highest: float
    positive: bool
    positivity_corrections: int
    amount_corrected: float
    shape: Shape | None = inline()  # once the run has finished


@dataclass(frozen=True)
class SolverWork:
    method: str | None
    solves: int
    stages: int
    petsc_solves: int | None
    iterations: int
    most_iterations: int


@dataclass(frozen=True)
class Observed:
    behaviour: Behaviour
    period: float | None
    uniform: bool


@dataclass(frozen=True)
class Lyapunov:
    """The values of a functional that a theorem says must decrease."""

    t: list[float]
    value: list[float]
    decreasing: bool


@dataclass(frozen=True)
class Summary:
    format: int
    status: Status
    t: float
    end: float
    parameters: dict[str, float]
    vertices: int
    dimension: int
    measure: float
    ranks: int
    scheme: str
    schemes: dict[str, int]
    form: str
    assembly: str
    steps: int
    rejected_steps: int
    krylov: SolverWork
    species: dict[str, SpeciesSummary]
    notes: list[str]
    versions: dict[str, str]
    prediction: Prediction
    timings: dict[str, float]  # in seconds
    lyapunov: Lyapunov | None = optional()
    crs: str | None = optional()
    message: str | None = optional()
    observed: Observed | None = optional()
