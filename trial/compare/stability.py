"""Stability at the case's own values, and along a parameter."""

import itertools
import re
from collections.abc import Iterator

import numpy as np

from trial.compare.subjects import Analysis
from trial.findings import Finding, checked
from trial.reference.roots import confirm, mode_past, root_error
from trial.reference.system import Json, Linear

_MARGINAL = 1e-8  # of the fastest rate: a root this near the axis contradicts no claim
_THRESHOLD = 1e-4  # the relative accuracy asked of a threshold
_ROOT = 1e-5  # and of a root
_SAMPLES = 40  # evenly spaced, and as many in geometric progression
_MOST_EDGES = 12


def _contradiction(linear: Linear | None, stable: bool) -> str | None:
    """Why the equilibrium is not as claimed, once two methods agree on that."""
    if linear is None:
        return "the equilibrium does not exist" if stable else None
    line = _MARGINAL * linear.rate * (1 if stable else -1)
    mu = mode_past(linear, line, every=not stable)
    if (mu is None) == stable:
        return None
    growth = confirm(linear, line, mu)
    return (
        f"the mode μ = {mu:.6g} grows at the rate {growth:.3g}" if stable else "every mode decays"
    )


def regime(analysis: Analysis) -> Iterator[Finding]:
    if analysis.selected is None:
        return
    yield checked("regimes" + analysis.system.suffix)
    linear = analysis.system.linearize(analysis.selected, {})
    said, top = analysis.report["regime"], analysis.report["rightmost"]
    claims = {"stable": [True], "neutral": [True, False]}.get(said, [False])
    for stable in claims:
        if why := _contradiction(linear, stable):
            yield Finding("wrong regime", f"it is said to be {said}, but {why}")
            return
    if top["mu"] is None:  # a limit of ever finer modes
        return
    root = complex(top["re"], top["im"])
    line = root.real + 1e-3 * abs(root.real) + _ROOT * linear.rate
    lowest = (linear.first_mode * np.pi / (linear.length or 1)) ** 2
    kind = "oscillation" if root.imag else "pattern" if top["mu"] > 1.001 * lowest else "departure"
    if root_error(linear, root, top["mu"]) > _ROOT:
        yield Finding("wrong rightmost root", f"{top} is not a root")
    elif (mu := mode_past(linear, line, every=True)) is not None:
        growth = confirm(linear, line, mu)
        yield Finding("wrong rightmost root", f"it gives {top}, but μ = {mu:.6g} has {growth:.6g}")
    elif claims == [False] and said != kind:
        yield Finding("wrong regime", f"it is said to be {said}, but {top} means {kind}")


def default_range(analysis: Analysis) -> Iterator[Finding]:
    """A delay's range starts at 0, so that the first loss of stability is in it."""
    report, system = analysis.report, analysis.system
    if report.get("parameter") in system.lags and "range" not in system.case.get("analysis", {}):
        yield checked("default ranges of a delay")
        if (low := report["range"][0]) != 0:
            yield Finding("misleading headline", f"the delay's default range starts at {low:.6g}")


def _margin(analysis: Analysis, value: float) -> float:
    low, high = analysis.report["range"]
    return _THRESHOLD * max(abs(value), 1e-2 * (high - low))


def _samples(analysis: Analysis, edges: list[float]) -> list[float]:
    """Values across the range, on both sides of each edge, and between the edges."""
    assert analysis.branch is not None
    (low, high), own = analysis.report["range"], analysis.branch.own
    values = [own, *np.linspace(low, high, _SAMPLES)]
    if high > 0:
        values += [*np.geomspace(max(low, 1e-3 * high), high, _SAMPLES)]
    ends = sorted({low, high, *edges})
    for left, right in list(itertools.pairwise(ends))[:_MOST_EDGES]:
        values += [left + 2 * _margin(analysis, left), right - 2 * _margin(analysis, right)]
        values += [*np.linspace(left, right, 5)]
    clear = [v for v in values if all(abs(v - end) > _margin(analysis, end) for end in ends)]
    return sorted((v for v in clear if low < v < high), key=lambda value: abs(value - own))


def stable_intervals(analysis: Analysis) -> Iterator[Finding]:
    if analysis.branch is None:
        return
    yield checked("stable intervals" + analysis.system.suffix)
    intervals, name = analysis.report["stable"], analysis.branch.parameter
    for value in _samples(analysis, [edge for pair in intervals for edge in pair]):
        stable = any(low < value < high for low, high in intervals)
        if why := _contradiction(analysis.linear_at(value), stable):
            kind = "unstable window missed" if stable else "stable window missed"
            yield Finding(kind, f"`stable` is {intervals}, but at {name} = {value:.7g} {why}")
            return
    for claim, stable in (("stable_for_every_delay", True), ("unstable_for_every_delay", False)):
        if analysis.report.get(claim):
            for value in analysis.report["range"][1] * np.array([0.01, 0.5, 2.0, 5.0]):
                if why := _contradiction(analysis.linear_at(value), stable):
                    yield Finding("false claim for every delay", f"{claim}, but at {value} {why}")


def crossings(analysis: Analysis) -> Iterator[Finding]:
    """Each is a root on the imaginary axis, unless the equilibrium ends there."""
    if analysis.branch is None:
        return
    listed = analysis.report["crossings"]
    for entry in listed[:: 1 + len(listed) // _MOST_EDGES]:
        value, margin = entry["value"], _margin(analysis, entry["value"])
        sides = [analysis.linear_at(value + side) for side in (-margin, margin)]
        if entry["mu"] is None or sides.count(None) == 1 or _said_negative(analysis, value):
            continue
        yield checked("crossings" + analysis.system.suffix)
        linear, root = analysis.linear_at(value), 1j * entry["omega"]
        if linear is None:
            yield Finding("false crossing", f"the equilibrium does not exist at {value:.7g}")
        elif root_error(linear, root, entry["mu"]) > _ROOT and not _jumps(analysis, value):
            yield Finding("false crossing", f"at {value:.7g}, μ = {entry['mu']} has no root {root}")


def _said_negative(analysis: Analysis, value: float) -> bool:
    """Whether a note says that a density is negative there, where the reference does not go."""
    own = analysis.report["parameters"][analysis.report["parameter"]]
    zeros = re.findall(r"= (\S+) the equilibrium has \S+ < 0", " ".join(analysis.report["notes"]))
    return any((value - float(zero)) * (own - float(zero)) < 0 for zero in zeros)


def _jumps(analysis: Analysis, value: float) -> bool:
    """Whether the equilibrium passes a kink, where roots jump across the axis."""
    below, above = (analysis.linear_at(value * (1 + side)) for side in (-1e-6, 1e-6))
    if below is None or above is None:
        return False
    change = below.matrix(0.0, 0.0) - above.matrix(0.0, 0.0)
    return bool(abs(np.linalg.eigvals(change)).max() > 1e-3 * below.rate)


def _is_no_edge(analysis: Analysis, entry: Json) -> str | None:
    value, margin = entry["value"], 2 * _margin(analysis, entry["value"])
    sides = [analysis.linear_at(max(value + side, value / 2)) for side in (-margin, margin)]
    if None in sides:
        return None
    neighbours = [edge for pair in analysis.report["stable"] for edge in pair if edge != value]
    if any(abs(edge - value) < 2 * margin for edge in neighbours):
        return None
    for stable, word in ((True, "unstable"), (False, "stable")):
        if all(_contradiction(side, stable) for side in sides):
            return f"the equilibrium is {word} on both sides of {value:.7g}"
    return None


def critical(analysis: Analysis) -> Iterator[Finding]:
    """The first loss of stability, by `stable`, which has its own comparison."""
    report = analysis.report
    if analysis.branch is None:
        return
    entry, values = report["critical"], [item["value"] for item in report["crossings"]]
    edges = [pair[side] for side in (1, 0) for pair in report["stable"] if pair[side] in values]
    if edges and (entry is None or entry["value"] != edges[0]):
        yield Finding("misleading headline", f"`critical` is not the first loss, {edges[0]:.7g}")
    elif entry and (why := _is_no_edge(analysis, entry)):
        yield Finding("misleading headline", f"`critical` is no threshold: {why}")


def nearest(analysis: Analysis) -> Iterator[Finding]:
    report = analysis.report
    if analysis.branch is None or "nearest" not in report:
        return
    own, (low, high) = analysis.branch.own, report["range"]
    if not low < own < high:
        return
    yield checked("nearest")
    said = [entry["value"] for entry in report["nearest"]]
    edges = [edge for pair in report["stable"] for edge in pair if low < edge < high]
    below, above = [v for v in said if v < own], [v for v in said if v >= own]
    if said != sorted(said) or max(len(below), len(above)) > 1:
        yield Finding("wrong nearest", f"{said} do not lie on either side of {own}")
        return
    left, right = max(below, default=low), min(above, default=high)
    for edge in edges:
        margin = _margin(analysis, edge)
        if left + margin < edge < right - margin and _is_crossing(analysis, edge):
            yield Finding("wrong nearest", f"it gives {said}, but {edge:.7g} is nearer to {own}")
    for entry in report["nearest"]:
        if why := _is_no_edge(analysis, entry):
            yield Finding("wrong nearest", why)


def _is_crossing(analysis: Analysis, edge: float) -> bool:
    """An interval may also end where the equilibrium runs off, with no crossing to list."""
    margin = _margin(analysis, edge)
    listed = any(abs(entry["value"] - edge) < margin for entry in analysis.report["crossings"])
    return listed or all(analysis.linear_at(edge + side) for side in (-margin, margin))
