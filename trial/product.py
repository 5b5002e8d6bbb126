"""The only module that calls fvepp, and only as its manual describes."""

import json
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import tomli_w

import fvepp
from trial.compare.subjects import Analysis, Run
from trial.reference.system import Json, System

Refusal = fvepp.FveppError
LOCATION = Path(fvepp.__file__).parent


def report(case: Json) -> Json:
    return json.loads(json.dumps(fvepp.analyze(case)))


def analyze(system: System) -> Analysis:
    return Analysis(system, report(system.case))


def run(system: System) -> Run:
    result, names = fvepp.run(system.case), system.names
    summary, series = dict(result.summary), result.series
    if "observed" not in summary:
        summary["observed"] = _closing_sentence(system.case)
    order = np.argsort(result.points[:, 0]) if "domain" in system.case else [0]
    fields = [[result.field(name, n)[order] for name in names] for n in range(len(result.times))]
    columns = [f"at_{probe}" for probe in system.case["output"].get("probes", [])] or ["mean"]
    probes = [[series[f"{name}_{column}"] for column in columns] for name in names]
    return Run(
        system,
        summary,
        np.array(result.times),
        np.array(fields),
        series["t"],
        np.array(probes).transpose(2, 0, 1),
    )


def _closing_sentence(case: Json) -> Json:
    """For a version whose summary has no `observed`: what the command prints instead."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "case.toml").write_text(tomli_w.dumps(case), encoding="utf-8")
        words = ["-m", "fvepp", "run", f"{folder}/case.toml", "--out", f"{folder}/result"]
        printed = subprocess.check_output([sys.executable, *words], cwd=LOCATION.parent, text=True)
    said = re.search(r"At the end: (\w+)(?: with period (\S+))?, (\w+) in space", printed)
    assert said, printed
    period = float(said[2]) if said[2] else None
    return {"behaviour": said[1], "period": period, "uniform": said[3] == "uniform"}
