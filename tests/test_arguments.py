"""What the Python interface does with arguments of the wrong type."""

from fractions import Fraction

import numpy as np
import pytest
from helpers import scalar

import fvepp
from fvepp import analysis

CASE = scalar("r*u*(1 - u)", 0.5, diffusion=1, parameters={"r": 1})


def test_none_means_no_overrides(tmp_path):
    for function in (fvepp.analyze, fvepp.check, fvepp.waves):
        assert repr(function(CASE, None)) == repr(function(CASE))
    assert fvepp.run(CASE, None).summary["status"] == "finished"
    assert (
        len(fvepp.sweep(CASE, {"r": np.array([1, 2])}, None, out=tmp_path, analyze=True)["rows"])
        == 2
    )


@pytest.mark.parametrize(
    ("function", "given", "name", "values"),
    [
        (fvepp.analyze, {}, "case", [None, 3, [CASE], b"a.toml", "a\0"]),
        (fvepp.check, {"case": CASE}, "overrides", [3, {1: 2}, [("time.end", 2)], b"a=1"]),
        (fvepp.analyze, {"case": CASE}, "vary", [3, ["r"]]),
        (fvepp.analyze, {"case": CASE}, "range", [3, "12", (1, None), (1, 2, 3)]),
        (fvepp.analyze, {"case": CASE}, "chart", ["r", (1, 2, 3), ("r", "a", 2)]),
        (fvepp.analyze, {"case": CASE}, "verify", ["no"]),
        (fvepp.waves, {"case": CASE}, "speed", [[1], 1j]),
        (fvepp.waves, {"case": CASE}, "start", [1, [1, None]]),
        (fvepp.run, {"case": CASE}, "out", [3]),
        (fvepp.run, {"case": CASE}, "overwrite", ["false"]),
        (fvepp.sweep, {"case": CASE, "out": "x"}, "vary", [None, "r", {"r": 1}, {"r": "12"}]),
        (fvepp.sweep, {"case": CASE, "vary": {"r": [1]}}, "out", [None]),
        (fvepp.sweep, {"case": CASE, "vary": {"r": [1]}, "out": "x"}, "progress", [True]),
        (fvepp.plot, {}, "result", [None, CASE]),
        (fvepp.diagnose, {"result": "x"}, "column", [0]),
        (fvepp.diagnose, {"result": "x", "column": "u"}, "after", [[1]]),
        (fvepp.Result, {}, "folder", [None]),
        (analysis.power_spectrum, {"times": [0, 1]}, "values", [None, "ab"]),
        (analysis.cluster_dimension, {}, "points", [3, [[1], [1, 2]]]),
        (analysis.kaplan_yorke, {}, "spectrum", [[0.9, 0, -14]]),
    ],
)
def test_a_wrong_type_is_named(function, given, name, values):
    for value in values:
        with pytest.raises(fvepp.InputError, match=name):
            function(**given, **{name: value})


def test_what_stands_in_for_a_type_is_accepted():
    plain = fvepp.analyze(CASE, {"parameters.r": 2}, vary="r", range=(1, 3))
    for overrides, ends in [
        ("parameters.r=2", np.array([1, 3])),
        (iter(["parameters.r=2"]), map(float, "13")),
        (("parameters.r=2",), [Fraction(1), np.float32(3)]),
    ]:
        assert fvepp.analyze(CASE, overrides, vary="r", range=ends, verify=0) == plain
    times = np.arange(64.0)
    listed = analysis.autocorrelation(times.tolist(), np.sin(times).tolist())
    assert np.array_equal(listed, analysis.autocorrelation(times, np.sin(times)))


def test_a_results_members_name_a_wrong_type():
    with pytest.raises(fvepp.InputError, match="snapshot"):
        fvepp.run(CASE).field("u", 0.5)
