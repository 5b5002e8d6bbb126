"""The list of equilibria, and the one that is analysed."""

from collections.abc import Iterator

import numpy as np

from trial.compare.subjects import AT_REST, Analysis, intended_state
from trial.findings import Finding, checked
from trial.reference.equilibria import is_isolated, residual, same


def listed_points(analysis: Analysis) -> Iterator[Finding]:
    system, report = analysis.system, analysis.report
    listed = [analysis.vector(entry["values"]) for entry in report["equilibria"]]
    for state in listed:
        yield checked("equilibria")
        if not (size := residual(system, state)) < AT_REST:
            yield Finding("equilibrium invented", f"at {state} a rate is {size:.2g} of its terms")
    for state in analysis.equilibria:
        if is_isolated(system, state) and not any(same(state, other) for other in listed):
            claim = "said to be" if report["exhaustive"] else "not said to be"
            yield Finding("equilibrium lost", f"{state} is not in the list, {claim} exhaustive")


def analysed_state(analysis: Analysis) -> Iterator[Finding]:
    system, report, state = analysis.system, analysis.report, analysis.selected
    intended = intended_state(system, analysis.equilibria)
    chosen = state is not None and intended is not None and same(state, intended)
    if system.zero_boundary:
        yield checked("zero boundary values")
        announced = any("populated" in note for note in report["notes"])
        if state is not None and state.any():
            yield Finding("wrong state", f"{state} does not take the boundary values")
        elif intended is not None and not announced:
            yield Finding("wrong state", "zero is analysed, with no note of a populated state")
    elif intended is not None and is_isolated(system, intended) and not chosen:
        yield Finding("wrong state", f"the case selects {intended}, but it analysed {state}")
    if state is not None and (said := report.get("state")):
        parts = [analysis.vector(said[key]) for key in ("min", "max", "mean")]
        if not (said["uniform"] and np.allclose(parts, state, rtol=1e-9, atol=0)):
            yield Finding("wrong state", f"`state` is {said}, but the selected one is {state}")
