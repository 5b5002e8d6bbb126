"""The four delay papers' thresholds, as recomputed independently, to the digits known."""

from decimal import Decimal

import numpy as np
import pytest
from helpers import LV, SMALL

import fvepp
from fvepp.analysis.resolve import resolve
from fvepp.case.case import load

CF, HT, RD = ({"model": name} for name in ("cavani-farkas", "holling-tanner", "ratio-dependent"))
SONG = RD | {"domain": {"shape": "interval", "size": "pi"}}


def digits(*texts):
    """Equal to within one unit of the last digit given."""
    values = [
        pytest.approx(float(text), abs=10.0 ** Decimal(text).as_tuple().exponent) for text in texts
    ]
    return values if len(values) > 1 else values[0]


def with_mode(case, mu):
    return case | {"domain": {"shape": "interval", "size": np.pi / np.sqrt(mu)}}


def hopf(report, mode):
    return [c for c in report["crossings"] if c["mode"] == mode and c["kind"] == "hopf"]


def selected(report):
    [chosen] = [item for item in report["equilibria"] if item["selected"]]
    return list(chosen["values"].values())


def test_lotka_volterra_on_the_square_of_example_2():
    report = fvepp.analyze(LV | {"domain": {"shape": "square", "size": 60}})
    critical = report["critical"]
    assert [list(item["values"].values()) for item in report["equilibria"]] == [
        [0, 0],
        pytest.approx([25 / 7, 18 / 7]),
        [10, 0],
    ]
    assert report["modes"][:4] == pytest.approx(np.array([0, 1, 1, 2]) * (np.pi / 60) ** 2)
    assert [c["value"] for c in hopf(report, 0)] == digits("1.8828123", "10.439471")
    assert (critical["kind"], critical["mu"], critical["direction"]) == ("hopf", 0, "supercritical")
    assert [critical["omega"], *critical["speed"].values()] == digits(
        "0.7343036", "0.0920913", "-0.1828459"
    )
    scale = critical["eigenvector"]["prey"]["re"] ** 2
    assert [part / scale for part in critical["c1"].values()] == digits("-0.0080981", "-0.0150352")
    assert [critical["l1"], critical["amplitude"]["prey"]] == digits("-0.0082976", "6.744481")
    assert critical["period"] + critical["period_slope"] * (1.89 - critical["value"]) == digits(
        "8.5863"
    )
    assert {c["kind"] for c in report["crossings"]} == {"hopf"}


@pytest.mark.parametrize(
    ("tau", "root"),
    [
        (1.8, ("-0.0080370", "0.7497120")),
        (5, ("0.0733234", "0.4103389")),
        (12, ("0.0536956", "0.2100360")),
    ],
)
def test_lotka_volterra_roots(tau, root):
    rightmost = fvepp.analyze(SMALL, {"parameters.tau": tau})["rightmost"]
    assert [rightmost["re"], rightmost["im"]] == digits(*root)


@pytest.mark.parametrize(("mu", "delay"), [(1, "2.6106932"), (2, "3.9516086"), (3, "8.3095335")])
def test_lotka_volterra_non_uniform_modes(mu, delay):
    assert resolve(load(with_mode(LV, mu), ["parameters.tau=hopf(0, mode=1)"])).values[
        "tau"
    ] == digits(delay)


@pytest.mark.parametrize(("mu", "crosses"), [(3.492324, True), (3.492326, False)])
def test_lotka_volterra_last_mode_that_can_cross(mu, crosses):
    assert bool(hopf(fvepp.analyze(with_mode(LV, mu), range=(0, 2e4)), 1)) == crosses


@pytest.mark.parametrize(
    ("parameters", "state", "stable"),
    [
        ((0.5, 0.1, 0.5, 0.1, 5), ("0.2100", "0.1360"), True),
        ((0.1065, 0.0085, 0.1065, 1.6, 35.35), ("15.1736", "131.0240"), False),
    ],
)
def test_kovacs_example_1(parameters, state, stable):
    names = ("beta", "gamma", "delta", "epsilon", "K")
    case = CF | {"parameters": dict(zip(names, parameters, strict=True)) | {"tau": 0}}
    report = fvepp.analyze(case, {"analysis.near.prey": state[0]})
    assert selected(report) == digits(*state)
    assert (report["regime"] == "stable") == stable != report["unstable_without_delay"]
    assert {check["name"]: check["holds"] for check in report["theorems"]}["Allee zone"]


def test_kovacs_examples_2_and_3():
    report = fvepp.analyze(with_mode(CF, 16 * np.pi**2 / (9 * 55**2)))
    assert selected(report) == digits("0.4486422", "3.0249816")
    assert [report["critical"][key] for key in ("value", "omega", "l1")] == digits(
        "1.9090143", "0.0897654", "-1.677346"
    )
    assert hopf(report, 1)[0]["value"] == digits("3.4351973")


def test_kovacs_hexagon():
    report = fvepp.analyze(CF | {"domain": {"shape": "hexagon", "side": 55}})
    unit = [0, 4.04323, 4.04323, 10.8715, 10.8715, 17.54596, 17.54596, 24.899]
    assert np.array(report["modes"][:8]) * 55**2 == pytest.approx(unit, rel=1e-4)
    assert report["modes_error"] < 1e-3
    assert report["critical"]["value"] == digits("1.9090143")
    assert hopf(report, 1)[0]["value"] == pytest.approx(2.25660, rel=1e-4)
    assert hopf(report, 1)[0]["direction"] == "repeated"


@pytest.mark.parametrize(
    ("parameters", "expected"),
    [
        (
            (0.08, 1.55, 0.1, 0.1, 3.68),
            "0.2456571 1.001635 1.345099 1.16546 0.0093808 0.6993932 1.836267",
        ),
        (
            (0.08, 1.31, 0.2, 0.1, 3.68),
            "0.2456571 0.840591 1.473495 1.12725 0.0329775 0.7639306 1.747578",
        ),
        (
            (0.05, 0.5, 0.3, 0.25, 3),
            "0.2000000 0.410406 1.193692 0.71506 0.1332107 0.3068728 0.333333",
        ),
    ],
)
def test_xie(parameters, expected):
    values = dict(zip(("d", "s", "tau", "Du", "Dv"), parameters, strict=True))
    report = fvepp.analyze(HT | {"parameters": values, "domain": {"shape": "square", "size": 60}})
    curve, small = report["dispersion"], report["small_delay"]
    found = [
        selected(report)[0],
        *curve["unstable_k"][0],
        *curve["fastest"].values(),
        hopf(report, 0)[0]["value"],
        small["tau_c"],
    ]
    assert found == digits(*expected.split())
    assert small["limit"] == pytest.approx(1 / values["s"])
    assert small["dispersion"]["unstable_k"][0] == pytest.approx(curve["unstable_k"][0])
    assert (report["regime"], report["critical"], report["unstable_without_delay"]) == (
        "pattern",
        None,
        True,
    )


def test_song_hopf_points_and_normal_forms():
    report = fvepp.analyze(SONG, range=(0, 40))
    for mode, expected in enumerate(
        (
            "4.9501365 27.076533 0.2839679 0.0281268 0.0982236",
            "9.9936185 38.934537 0.2171039 0.0040754 0.0510066",
        )
    ):
        first, second = hopf(report, mode)
        found = [
            first["value"],
            second["value"],
            first["omega"],
            first["speed"]["re"],
            first["amplitude"]["prey"],
        ]
        assert found == digits(*expected.split())
        assert first["direction"] == "supercritical"
    assert len(report["crossings"]) == 4
    assert [item["linearizable"] for item in report["equilibria"]] == [False, True, True]


def test_song_with_turing_instability():
    report = fvepp.analyze(SONG, {"parameters.b": 1.1, "parameters.tau": 1.8}, range=(0, 40))
    assert [hopf(report, mode)[0]["value"] for mode in (0, 3)] == digits("1.8399480", "37.651492")
    assert [mode["roots"][0]["re"] > 0 for mode in report["roots"][:4]] == [
        False,
        True,
        True,
        False,
    ]


@pytest.mark.slow
def test_song_chart_has_the_papers_lines():
    chart = fvepp.analyze(
        SONG, {"parameters.tau": 0}, vary="a", range=(0.01, 1.3), chart=("b", 0.5, 1.1)
    )["chart"]
    for column in chart["columns"]:
        b, found = (
            column["value"],
            {(c["kind"], c["mode"]): c["value"] for c in column["crossings"]},
        )
        assert found["turing", 1] == pytest.approx(28 * b / 55 - 1 / 50)
        if b > 1.01:
            assert found["hopf", 0] == pytest.approx(16 * b / 25 - 6 / 25)


@pytest.mark.parametrize(
    ("case", "holding"),
    [
        (LV, {"feasibility", "a-priori bounds"}),
        (LV | {"parameters": {"b12": 0.2}}, {"feasibility", "a-priori bounds", "global stability"}),
        (LV | {"parameters": {"a1": 0.1}}, {"a-priori bounds"}),
        (LV | {"species": {"prey": {"reaction": "prey*(a1 - b11*prey^2 - b12*predator)"}}}, set()),
        (CF, {"feasibility", "Allee zone", "delay-induced Hopf bifurcation"}),
        (RD, {"feasibility", "persistence"}),
        (RD | {"parameters": {"a": 0.1, "b": 0.9, "c": 0.2}}, set()),
        (RD | {"parameters": {"c": 1.2}}, {"predator extinction"}),
    ],
)
def test_theorems(case, holding):
    report = fvepp.analyze(case)
    assert {check["name"] for check in report["theorems"] if check["holds"]} == holding
    if "global stability" in holding:
        assert report["stable_for_every_delay"]


@pytest.mark.parametrize("case", [SMALL, SONG], ids=["lotka-volterra", "ratio-dependent"])
def test_simulation_confirms_the_threshold(case):
    check = fvepp.analyze(case, verify=True)["verification"]
    assert len(check["rows"]) == 6
    assert max(row["error"] for row in check["rows"]) < 0.05
