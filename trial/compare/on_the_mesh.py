"""Holds the analysis of a state that varies in space to dense eigenvalues."""

from collections.abc import Iterator

import numpy as np

from trial.findings import Finding, checked
from trial.reference.system import Json
from trial.reference.uneven_line import UnevenLine

_SAMPLES = 7


def dense_eigenvalues(subject: tuple[Json, Json]) -> Iterator[Finding]:
    case, report = subject
    line, means = UnevenLine(case), list(report["state"]["mean"].values())
    if not np.allclose(means, line.means, 2e-3, 1e-5):
        yield Finding("wrong state on the mesh", f"the means are {line.means}, not {means}")
        return
    yield checked("states on the mesh")
    root, said = line.rightmost(case["parameters"]["tau"]), report["rightmost"]
    if abs(root - complex(said["re"], said["im"])) > 2e-3 * (1 + abs(root)):
        yield Finding("wrong root on the mesh", f"the rightmost is {root}, not {said}")
    for tau in np.linspace(report["range"][0], report["range"][1], _SAMPLES + 2)[1:-1]:
        growth = line.rightmost(tau).real
        stable = any(low <= tau <= high for low, high in report["stable"])
        if abs(growth) > 1e-3 and stable != (growth < 0):
            yield Finding("wrong interval on the mesh", f"at {tau:g} the growth is {growth:g}")
    edges = {end for span in report["stable"] for end in span}
    for crossing in (one for one in report["crossings"] if one["value"] in edges):
        ends = crossing["value"] * (1 + np.array([-1, 1]) * (crossing["error"] + 2e-6))
        if line.rightmost(ends[0]).real * line.rightmost(ends[1]).real > 0:
            yield Finding("wrong threshold on the mesh", f"there is none within {ends}")
        yield checked("thresholds on the mesh")
