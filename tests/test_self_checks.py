"""A fault put into one method must be mended, or admitted, by the check of another."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import system

import fvepp
from fvepp.analysis import prediction, resolve, stability
from fvepp.analysis.linear import dispersion, tally
from fvepp.analysis.linear.scan import Zeros
from fvepp.analysis.thresholds import search as thresholds
from fvepp.case.case import load

HUTCHINSON = system({"r": 1.0, "tau": 1.0}, u="r*u*(1 - u(t - tau))")


def corrupt(monkeypatch, module, name, change):
    original = getattr(module, name)
    monkeypatch.setattr(module, name, lambda *given: change(original(*given)))


def test_crossings_that_the_scan_loses_are_found_by_counting(monkeypatch):
    nothing = Zeros(np.zeros(0), np.zeros(0, int), np.zeros(0))
    monkeypatch.setattr(tally, "zeros_on_axis", lambda *_: (nothing, nothing))
    report = fvepp.analyze(HUTCHINSON, vary="r", range=(0.5, 10))
    values = [crossing["value"] for crossing in report["crossings"]]
    assert values == pytest.approx([np.pi / 2, 5 * np.pi / 2], rel=1e-8)
    assert not report["unresolved"]


def test_a_misplaced_crossing_is_admitted(monkeypatch):
    corrupt(
        monkeypatch,
        thresholds,
        "delay_crossings",
        lambda hits: replace(hits, value=hits.value * 1.01),
    )
    report = fvepp.analyze(HUTCHINSON)
    assert "no root was confirmed" in report["unresolved"][0]
    assert str(report).startswith("UNRESOLVED")


def test_a_root_that_is_not_the_rightmost_is_admitted(monkeypatch):
    corrupt(monkeypatch, dispersion, "rightmost", lambda found: (found[0] - 0.01, found[1]))
    assert "not confirmed by counting" in fvepp.analyze(HUTCHINSON)["unresolved"][0]
    assert prediction.predict(load(HUTCHINSON)).regime is None


def test_a_regime_that_contradicts_the_intervals_is_admitted(monkeypatch):
    corrupt(monkeypatch, stability, "find_thresholds", lambda found: replace(found, stable=[]))
    assert "say the opposite" in fvepp.analyze(HUTCHINSON)["unresolved"][0]


@pytest.mark.parametrize("query", ["critical()", "hopf(0)"])
def test_an_unresolved_threshold_gives_a_parameter_no_value(monkeypatch, query):
    corrupt(monkeypatch, resolve, "find_thresholds", lambda found: replace(found, unresolved=["x"]))
    with pytest.raises(fvepp.InputError, match="not converged"):
        fvepp.analyze(HUTCHINSON, {"parameters.tau": query})


def test_a_sweep_passes_on_what_is_unresolved(monkeypatch, tmp_path):
    corrupt(monkeypatch, thresholds, "_thresholds", lambda found: replace(found, unresolved=["x"]))
    table = fvepp.sweep(HUTCHINSON, {"tau": [1, 2]}, out=tmp_path, analyze=True)
    assert [row["message"] for row in table["rows"]] == ["unresolved: x"] * 2
    assert table["thresholds"] == []
    assert table["notes"] == ["no thresholds for tau from 1 to 2: x"]
