"""`fvepp analyze`."""

from collections.abc import Sequence

from fvepp.analysis import stability
from fvepp.analysis.chart import chart
from fvepp.analysis.linear.modes import Modes
from fvepp.analysis.setting import Setting
from fvepp.case.case import Case, checked_range
from fvepp.runtime.errors import InputError
from fvepp.runtime.records import plain
from fvepp.runtime.types import Json


def analyze(
    case: Case,
    vary: str | None,
    span: Sequence[float] | None,
    across: tuple[str, float, float] | None,
    verifies: bool,
) -> tuple[Json, Modes]:
    """The report, and the modes for its pictures. The arguments are the command's options."""
    ends = None if span is None else checked_range(tuple(map(float, span)), "--range")
    setting = Setting(case)
    found = stability.analyze(setting, vary, ends)
    # These keys are there even if nothing could be analysed.
    report = {"rightmost": None, "critical": None, "crossings": [], "nearest": []} | plain(found)
    along = found.along
    if across:
        if along is None:
            raise InputError("a chart needs thresholds along a first parameter: give --vary")
        second = case.parameter_name(across[0], "--chart"), checked_range(across[1:], "--chart")
        report["chart"] = plain(chart(case, along.parameter, along.range, *second))
    if verifies:
        from fvepp.simulation.verify import verify  # only this needs DOLFINx

        critical = along.critical.bifurcation if along and along.critical else None
        report["verification"] = plain(verify(setting, critical))
    return report, setting.modes
