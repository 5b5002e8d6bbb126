"""Chooses the way of analysis: by the habitat's modes where they separate, and else on a mesh."""

from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING

from fvepp.analysis import stability
from fvepp.analysis.setting import Setting
from fvepp.analysis.thresholds.crossings import Span
from fvepp.case.case import Case
from fvepp.runtime.errors import NeedsMesh
from fvepp.runtime.parallel import require_solver
from fvepp.runtime.types import Comm

if TYPE_CHECKING:
    from fvepp.analysis.spatial.convergence import Findings
    from fvepp.analysis.spatial.problem import Point


@dataclass(frozen=True)
class Analysis:
    """It has a `setting` if the modes separate, and else `findings`."""

    report: stability.Stability
    setting: Setting | None = None
    findings: "Findings | None" = None


def asks_for_mesh(case: Case) -> bool:
    """Whether the state cannot be known without one."""
    return case.on_mesh or case.state not in (None, "uniform")


def analyze(case: Case, vary: str | None, span: Span | None, comm: Comm | None = None) -> Analysis:
    """Every rank of `comm` calls it. Without one, this rank works alone."""
    parameter, span = stability.varied(case, vary, span)
    if not asks_for_mesh(case):
        try:
            return _separated(case, parameter, span)
        except NeedsMesh:
            if case.domain is None:
                raise
    require_solver("the analysis of a state on a mesh")
    from fvepp.analysis.spatial import convergence, entry, report, state

    with entry.ladder_for(case, parameter, comm) as ladder:
        states = state.States(ladder)
        if not case.on_mesh and (uniform := as_uniform(case, states.on(states.level))):
            with suppress(NeedsMesh):
                return _separated(uniform, parameter, span)
        findings = convergence.converged(ladder, states, span)
        return Analysis(report.stability(findings), findings=findings)


def as_uniform(case: Case, point: "Point") -> Case | None:
    """The case that selects that state among the equilibria, if it asked for it and it is one."""
    from fvepp.analysis.spatial.report import is_uniform

    # With a species absent, only the mesh's way follows the state that it would invade.
    complete = point.present.all() or case.domain is None
    if not (asks_for_mesh(case) and complete and is_uniform(point)):
        return None
    near = dict(zip(case.model.names, point.space.mean(point.u).tolist(), strict=True))
    return case.with_keys("analysis", {"near": near, "state": "uniform"})


def _separated(case: Case, parameter: str | None, span: Span | None) -> Analysis:
    return Analysis(stability.analyze(setting := Setting(case), parameter, span), setting)
