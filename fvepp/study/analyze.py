"""`fvepp analyze`."""

import functools
from collections.abc import Sequence
from typing import TYPE_CHECKING

from fvepp.analysis import route
from fvepp.analysis.chart import chart
from fvepp.analysis.linear.modes import Modes
from fvepp.case.case import Case, checked_range
from fvepp.runtime.errors import InputError
from fvepp.runtime.records import plain
from fvepp.runtime.types import Comm, Json

if TYPE_CHECKING:
    from fvepp.results.shapes import Shapes


def analyze(
    case: Case,
    vary: str | None,
    span: Sequence[float] | None,
    across: tuple[str, float, float] | None,
    verifies: bool,
    comm: Comm | None = None,
) -> tuple[Json, "Modes | Shapes"]:
    """The report, and the modes or the fields for its pictures. The arguments are the command's
    options. The ranks of `comm` share the work on a mesh."""
    ends = None if span is None else checked_range(tuple(map(float, span)), "--range")
    analysis = route.analyze(case, vary, ends, comm)
    # These keys are there even if nothing could be analysed.
    report: Json = {"rightmost": None, "critical": None, "crossings": [], "nearest": []}
    report |= plain(analysis.report)
    along, setting, findings = analysis.report.along, analysis.setting, analysis.findings
    if across:
        if along is None:
            raise InputError("a chart needs thresholds along a first parameter: give --vary")
        second = case.parameter_name(across[0], "--chart"), checked_range(across[1:], "--chart")
        on_mesh = None
        if findings:
            from fvepp.analysis.spatial.entry import column

            on_mesh = functools.partial(column, comm=comm)
        own = setting.case if setting else case
        report["chart"] = plain(drawn := chart(own, along.parameter, along.range, *second, on_mesh))
        report["meetings"] = []
        if setting:
            from fvepp.analysis.meetings.atlas import atlas

            more = plain(atlas(setting, drawn))
            report["chart"] |= {key: more[key] for key in ("curves", "regions")}
            report |= {"meetings": more["meetings"], "notes": report["notes"] + more["notes"]}
        else:
            report["notes"].append("for a state that varies in space, meetings are not sought")
    critical = along.critical.bifurcation if along and along.critical else None
    if findings:
        from fvepp.analysis.spatial.entry import shapes
        from fvepp.simulation.verify_on_mesh import verify_on_mesh

        if verifies:
            report["verification"] = plain(verify_on_mesh(findings, critical))
        return report, shapes(findings)
    assert setting is not None
    if verifies:
        from fvepp.simulation.verify import verify  # only this needs DOLFINx

        checked = verify(setting, critical)
        if critical and critical.form and critical.form.patterns:
            from fvepp.simulation.verify_patterns import with_pattern

            checked = with_pattern(checked, setting, critical)
        report["verification"] = plain(checked)
    return report, setting.modes
