"""Analyses that a search on samples gets wrong."""

import numpy as np
import pytest
from helpers import ROOT, command, final, interval, system
from scipy.optimize import brentq

import fvepp

FAULTS = ROOT / "tests/faults"


def states(report):
    return np.array([list(item["values"].values()) for item in report["equilibria"]])


def test_a_stage_structured_chain_has_four_equilibria():
    report = fvepp.analyze(FAULTS / "chain.toml")
    assert len(report["equilibria"]) == 4
    assert list(report["state"]["mean"].values()) == pytest.approx(
        [0.754214, 0.245786, 0.457862], abs=1e-6
    )
    assert (report["regime"], report["exhaustive"], report["unresolved"]) == ("stable", True, [])


def test_a_predator_without_food_is_in_no_equilibrium():
    u, v, w = states(fvepp.analyze(FAULTS / "false-equilibrium.toml")).T
    assert not w[v == 0].any()
    assert v[w > 0] == pytest.approx([1 / 18])
    assert u[v == 0] == pytest.approx([0, 1])


def test_a_run_starts_from_the_positive_equilibrium():
    end = final(fvepp.run(FAULTS / "only-origin.toml", {"output.picture": False}))
    assert end.mean(axis=1) == pytest.approx([0.319448, 0.574069, 0.532414], abs=1e-4)


def test_a_kink_in_the_second_derivative_makes_a_hopf_point_degenerate():
    critical = fvepp.analyze(FAULTS / "hidden-kink.toml", vary="m", range=(-1, 1))["critical"]
    assert (critical["value"], critical["direction"], critical["l1"]) == (0, "degenerate", None)
    assert "no second derivative" in critical["reason"]


@pytest.mark.parametrize(
    ("term", "direction"),
    [
        ("max(b, 0)^2", "degenerate"),
        ("abs(b)^3", "degenerate"),
        ("where(a > 0, b^3, 2*b^3)", "degenerate"),
        ("abs(b)^2.5", "degenerate"),
        ("b^3 + abs(b)^5", "supercritical"),
        ("b^3 + max(b - 0.5, 0)", "supercritical"),
    ],
)
def test_only_a_kink_that_reaches_the_cubic_terms_is_degenerate(term, direction):
    case = system({"m": -0.1}, a="b", b=f"m*b - a - ({term})") | {"analysis": {"near": {"a": 0}}}
    assert fvepp.analyze(case, vary="m", range=(-1, 1))["critical"]["direction"] == direction


def test_a_delay_that_sets_survival_is_searched_from_zero():
    report = fvepp.analyze(FAULTS / "stage-structure.toml")
    assert report["range"][0] == 0
    assert report["critical"]["value"] == pytest.approx(0.396168, abs=1e-6)

    def phase_gap(tau):
        slope = np.log(300) - 0.2 * tau - 1
        return tau * np.sqrt(slope**2 - 1) - np.arccos(-1 / slope)

    ends = [brentq(phase_gap, 0, 10), brentq(phase_gap, 10, 18.5)]
    assert [crossing["value"] for crossing in report["nearest"]] == pytest.approx(ends, rel=1e-8)


def test_the_report_leads_with_the_nearest_thresholds():
    lines = command("analyze", FAULTS / "stage-structure.toml")[0].splitlines()
    assert lines[0].endswith("is unstable.")
    assert lines[1].startswith("  nearest threshold below: tau = 0.396168")


def test_the_last_turing_mode_of_a_long_habitat():
    report = fvepp.analyze(FAULTS / "turing-edge.toml", vary="b", range=(0, 10))
    assert report["stable"][-1] == pytest.approx([1.027582, 10], abs=1e-6)
    assert [crossing["mode"] for crossing in report["nearest"]] == [39]
    assert not any("diffusion" in note for note in report["notes"])


def test_a_turing_window_within_a_wide_range():
    report = fvepp.analyze(FAULTS / "turing-window.toml", vary="b", range=(0, 5))
    assert np.ravel(report["stable"]) == pytest.approx([0, 0.430092, 0.776602, 5], abs=1e-6)
    assert report["regime"] == "pattern"


@pytest.mark.parametrize(("length", "high"), [(30, 5), (3000, 5), (300, 5000)])
def test_a_window_that_barely_opens_is_found_at_any_size_and_range(length, high):
    speed, mu = 13.68, (np.arange(1, length) * np.pi / length) ** 2

    def least_determinant(b):
        u = 0.2 + b
        return ((mu + 1 - 2 * b / u) * (speed * mu + u**2) + 2 * b * u).min()

    grid = np.linspace(0.3, 1, 701)
    flips = np.flatnonzero(np.diff([least_determinant(b) < 0 for b in grid]))
    ends = [brentq(least_determinant, grid[i], grid[i + 1]) for i in flips]
    assert len(ends) == 2
    case = system({"b": 2}, u=("0.2 - u + u^2*v", 1), v=("b - u^2*v", speed)) | interval(length)
    stable = fvepp.analyze(case, vary="b", range=(0, high))["stable"]
    assert np.ravel(stable) == pytest.approx([0, *ends, high], rel=1e-7)


def test_zero_is_named_as_the_state_where_the_shore_is_hostile():
    report = fvepp.analyze(FAULTS / "hump.toml")
    assert report["state"]["max"] == {"u": 0}
    assert any("is u = 0" in note and "populated" in note for note in report["notes"])
    assert "populated" in command("check", FAULTS / "hump.toml")[0]


def test_a_state_that_grows_without_bound_has_no_fold():
    case = system({"m": 0.1}, u="0.2*u(t - 2)/(1 + u(t - 2)^10) - m*u")
    report = fvepp.analyze(case, vary="m", range=(0, 0.3))
    assert np.ravel(report["stable"]) == pytest.approx([0, 0.2])
    assert [crossing["value"] for crossing in report["crossings"]] == pytest.approx([0.2])
