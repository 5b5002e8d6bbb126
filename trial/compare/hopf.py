"""The direction of Hopf bifurcations."""

from collections.abc import Iterator

import numpy as np

from trial.compare.subjects import Analysis
from trial.findings import Finding, Outcome, checked
from trial.reference import term_hopf
from trial.reference.equilibria import is_isolated
from trial.reference.hopf import has_kink, lyapunov_coefficient
from trial.reference.system import Json
from trial.reference.terms import TermSystem

_MOST_POINTS = 4
_ACCURACY = 1e-3  # of the terms that l1 sums


def directions(analysis: Analysis) -> Iterator[Finding]:
    report = analysis.report
    if analysis.branch is None:
        return
    entries = [report["critical"], *report.get("nearest", []), *report["crossings"]]
    points = {e["value"]: e for e in entries if e and e["kind"] == "hopf" and "direction" in e}
    for entry in list(points.values())[:_MOST_POINTS]:
        yield from _direction(analysis, entry)


def _direction(analysis: Analysis, entry: Json) -> Iterator[Finding]:
    assert analysis.branch is not None and analysis.selected is not None
    system, said, mu = analysis.system, entry["direction"], entry["mu"]
    state = analysis.branch.state(entry["value"])
    if state is None or not is_isolated(system, analysis.selected):
        return
    changed = {analysis.branch.parameter: np.float64(entry["value"])}
    where = f"at {analysis.branch.parameter} = {entry['value']:.7g} it says {said}"
    if not isinstance(system, TermSystem) and has_kink(system, state, changed):
        yield checked("Hopf points at a kink")
        if said in ("supercritical", "subcritical"):
            yield Finding("Hopf direction at a kink", f"{where}, but a derivative jumps there")
        return
    if system.zero_boundary:
        return
    if isinstance(system, TermSystem):
        l1, size = term_hopf.lyapunov_coefficient(system, state, changed, entry["omega"], mu)
    elif mu and not system.diffusion_is_constant:
        return
    else:
        l1, size = lyapunov_coefficient(system, state, changed, entry["omega"], mu)
    if abs(l1) < 1e-5 * size or said in ("repeated", "resonant"):
        return
    yield checked("Hopf directions" + system.suffix)
    if said not in ("supercritical", "subcritical"):
        detail = f"{where} ({entry.get('reason')}), but l1 = {l1:.6g}"
        yield Finding("Hopf direction withheld", detail, Outcome.UNRESOLVED)
    elif (said == "supercritical") != (l1 < 0) or abs(entry["l1"] - l1) > _ACCURACY * size:
        yield Finding("wrong Hopf direction", f"{where} with l1 = {entry['l1']:.6g}, not {l1:.6g}")
