"""`fvepp waves`."""

from collections.abc import Sequence

from fvepp.analysis.travelling import analyze_waves
from fvepp.analysis.waves.orbits import Orbit
from fvepp.case.case import Case
from fvepp.runtime.records import plain
from fvepp.runtime.types import Json


def waves(
    case: Case, speed: float | None, start: Sequence[float] | None, length: float | None
) -> tuple[Json, Orbit | None]:
    """The report, and the orbit for its pictures. The arguments are the command's options."""
    found, orbit = analyze_waves(case, speed, start, length)
    # These keys are there even if no fixed point could be analysed.
    return {"hopf": [], "stable": []} | plain(found), orbit
