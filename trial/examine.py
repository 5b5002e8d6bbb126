"""Puts one case through fvepp and every comparison."""

import signal
import traceback
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from trial import compare, product
from trial.compare.on_the_mesh import dense_eigenvalues
from trial.compare.refusals import reason_not_to_analyse
from trial.compare.trajectories import reason_to_refuse, refusal
from trial.findings import Finding, Outcome, checked
from trial.reference.system import Json, System, Unsure
from trial.reference.terms import system_of

CPU_SECONDS = 90  # for one call of fvepp, or one comparison


class _OutOfTime(BaseException):
    """Not an Exception, so that nothing on the way can swallow it."""


@contextmanager
def _time_limit() -> Iterator[None]:
    def stop(*_: object) -> None:
        raise _OutOfTime

    before = signal.signal(signal.SIGPROF, stop)
    signal.setitimer(signal.ITIMER_PROF, CPU_SECONDS)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, before)


def findings_of(comparison: Callable[[Any], Iterable[Finding]], subject: Any) -> list[Finding]:
    found: list[Finding] = []
    try:
        with _time_limit(), np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            for finding in comparison(subject):
                found.append(finding)  # those before an exception are kept
    except (Unsure, _OutOfTime) as reason:
        found.append(Finding(comparison.__name__, str(reason) or "out of time", Outcome.UNSURE))
    except Exception:
        found.append(Finding("a comparison failed", traceback.format_exc(), Outcome.FAILS))
    return found


def _excused(findings: list[Finding], admissions: list[str]) -> list[Finding]:
    """A disagreement is not silent where fvepp has said that the answer is in doubt."""
    return [
        replace(f, outcome=Outcome.UNRESOLVED, detail=f"{f.detail} (it warns: {admissions[0]})")
        if admissions and f.outcome is Outcome.DISAGREES
        else f
        for f in findings
    ]


def _analysis(system: System) -> list[Finding]:
    with np.errstate(all="ignore"):
        obstacle = reason_not_to_analyse(system)
    try:
        with _time_limit():
            analysis = product.analyze(system)
    except product.Refusal as reason:
        if obstacle and any(word in str(reason) for word in obstacle[1]):
            return [checked("analyses rightly refused")]
        return [Finding("analysis refused", str(reason), Outcome.UNRESOLVED)]
    if obstacle and "mesh" in analysis.report:
        return [checked("analyses rightly moved to the mesh")]
    if obstacle:
        return [Finding("analysis not refused", f"it gives a report despite {obstacle[0]}")]
    doubts = analysis.report.get("unresolved", [])
    found = [f for comparison in compare.OF_ANALYSES for f in findings_of(comparison, analysis)]
    return _excused(found, doubts) + [Finding("unresolved", d, Outcome.UNRESOLVED) for d in doubts]


def _on_the_mesh(case: Json) -> list[Finding]:
    try:
        with _time_limit():
            report = product.report(case)
    except product.Refusal as reason:
        return [Finding("analysis refused", str(reason), Outcome.UNRESOLVED)]
    found, doubts = findings_of(dense_eigenvalues, (case, report)), report["unresolved"]
    return _excused(found, doubts) + [Finding("unresolved", d, Outcome.UNRESOLVED) for d in doubts]


def _run(system: System) -> list[Finding]:
    try:
        with _time_limit():
            run = product.run(system)
    except product.Refusal as reason:
        return findings_of(lambda message: [refusal(system, message)], str(reason))
    with np.errstate(all="ignore"):
        fault = reason_to_refuse(system)
    if fault:
        found = [Finding(fault[0], "the run finished, though it should have been refused")]
    else:
        found = [f for comparison in compare.OF_RUNS for f in findings_of(comparison, run)]
    doubts = [note for note in run.summary["notes"] if note.startswith("warning")]
    # Both sides use one mesh, so its coarseness excuses nothing.
    return _excused(found, [note for note in doubts if "wavelength" not in note])


def examine(case: Json) -> list[Finding]:
    """A case is analysed if it has [analysis], and run if it has [time]."""
    populated, found = case.get("analysis", {}).get("state") == "populated", []
    for section, command, step in (("analysis", "analyze", _analysis), ("time", "run", _run)):
        if section not in case:
            continue
        try:
            findings = _on_the_mesh(case) if populated else step(system_of(case))
        except _OutOfTime:
            findings = [Finding("time-out", f"over {CPU_SECONDS} s of CPU time", Outcome.FAILS)]
        except Exception:
            findings = [Finding("traceback", traceback.format_exc(), Outcome.FAILS)]
        found += [replace(finding, command=command) for finding in findings]
    return found
