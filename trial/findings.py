"""What can come of trying one model."""

from dataclasses import dataclass
from enum import IntEnum


class Outcome(IntEnum):
    """A model's outcome is the gravest among its findings."""

    AGREES = 0
    UNSURE = 1
    UNRESOLVED = 2
    DISAGREES = 3
    FAILS = 4

    @property
    def label(self) -> str:
        return (
            "agrees",
            "reference unsure",
            "unresolved or refused",
            "silent disagreement",
            "traceback or time-out",
        )[self]


@dataclass(frozen=True)
class Finding:
    kind: str  # a few fixed words, by which findings are counted
    detail: str = ""
    outcome: Outcome = Outcome.DISAGREES
    command: str = "analyze"


def checked(what: str) -> Finding:
    """Records that a comparison was made, so that the totals show how much was tried."""
    return Finding(what, outcome=Outcome.AGREES)
