"""Keeping to one equilibrium where there are several, or where two cross."""

import numpy as np
import pytest
from helpers import interval, system
from scipy.optimize import brentq

import fvepp
from fvepp.view import words

BUDWORM = "r*u*(1 - u/10) - u^2/(1 + u^2)"


def budworm_fold(low, high):
    """From the textbook's parametric form, r = 2u³/(1 + u²)² and q = 2u³/(u² - 1)."""
    u = brentq(lambda u: 2 * u**3 / (u**2 - 1) - 10, low, high)
    return 2 * u**3 / (1 + u**2) ** 2


@pytest.mark.parametrize("span", [[0.1, 0.6], [0.3, 2], None])
@pytest.mark.parametrize(("near", "bracket"), [(7, (2, 9)), (0.5, (1.01, 2))])
def test_critical_follows_the_equilibrium_that_near_names(near, bracket, span):
    case = system({"r": "0.999*critical()"}, u=BUDWORM)
    case["analysis"] = {"vary": "r", "near": {"u": near}} | ({"range": span} if span else {})
    report = fvepp.analyze(case)
    assert report["parameters"]["r"] == pytest.approx(0.999 * budworm_fold(*bracket), rel=1e-7)
    assert any("belongs to the equilibrium" in note for note in report["notes"])


def test_near_with_one_species_does_not_lose_the_other():
    case = system({"K": "critical()"}, u="u*(1 - u/K) - u*v/(1 + u)", v="v*(u/(1 + u) - 0.25)")
    case["analysis"] = {"near": {"u": 0.4}}
    assert fvepp.analyze(case)["parameters"]["K"] == pytest.approx(1 + 2 / 3, rel=1e-8)


@pytest.mark.parametrize("seed", range(4))
def test_a_threshold_is_exact_where_the_state_passes_through_zero(seed):
    death, times, lag = np.random.default_rng(seed).uniform([0.05, 1.3, 0.5], [2, 2.8, 3])
    case = system({"b": death * times}, u=f"b*u(t - {lag})*(1 - u(t - {lag})) - {death}*u")
    report = fvepp.analyze(case, vary="b")
    [crossing] = [c for c in report["crossings"] if c["kind"] != "hopf"]
    assert crossing["value"] == pytest.approx(death, rel=1e-8)
    assert (crossing["kind"], crossing["direction"]) == ("steady", "transcritical")
    assert crossing["coefficient"] == pytest.approx(-death / (1 + death * lag), rel=1e-5)
    assert any("has u < 0" in note for note in report["notes"])
    assert not report["unresolved"]


def test_an_epidemic_with_delayed_incidence_has_its_threshold_at_one():
    infection = "b*S(t - 2)*J(t - 2)"
    case = system({"b": 0.5}, S=f"0.1 - 0.1*S - {infection}", J=f"{infection} - 0.3*J")
    report = fvepp.analyze(case, vary="b", range=(0.05, 0.6))
    assert report["stable"][0][0] == pytest.approx(0.3, rel=1e-8)


def test_two_positive_branches_that_cross():
    case = system({"p": 0.5}, u="-u*(u - p^2 - 1)*(u - 3*sqrt(p))") | {
        "analysis": {"near": {"u": 2}}
    }
    [crossing] = fvepp.analyze(case, vary="p", range=(0.2, 3))["crossings"]
    expected = brentq(lambda p: p**2 + 1 - 3 * np.sqrt(p), 1, 3)
    assert crossing["value"] == pytest.approx(expected, rel=1e-8)
    assert crossing["direction"] == "transcritical"


@pytest.mark.parametrize("half", [0.11, 0.15, 0.17, 0.2])
def test_a_line_of_equilibria_is_no_transcritical_point(half):
    first, second = "S/(0.5 + S)", f"0.63*S/({half} + S)"
    case = system(
        {"D": 0.1},
        S=f"D*(1 - S) - x1*{first} - x2*{second}",
        x1=f"x1*({first} - D)",
        x2=f"x2*({second} - D)",
    ) | {"analysis": {"near": {"x1": 0, "x2": 1}}}
    critical = fvepp.analyze(case, vary="D", range=(0.05, 0.65))["critical"]
    food = (0.63 * 0.5 - half) / 0.37
    assert critical["value"] == pytest.approx(food / (0.5 + food), rel=1e-8)
    assert critical["direction"] == "degenerate"


def test_crossings_that_accumulate_at_a_pole_are_cut_short_and_said_to_be():
    case = system({"a": 0.3}, u="u*(1 - u(t - 0.5) + a*v)", v="v*(1 - v(t - 0.5) + 0.8*u)")
    report = fvepp.analyze(case, vary="a", range=(0.1, 2.5))
    assert report["ends"][0]["value"] == pytest.approx(1.25, rel=1e-6)
    assert any("searched only" in note for note in report["notes"])
    a, root = report["critical"]["value"], 1j * report["critical"]["omega"]
    u, v = np.array([1 + a, 1.8]) / (1 - 0.8 * a)
    lagged = np.exp(-0.5 * root)
    assert (root + u * lagged) * (root + v * lagged) == pytest.approx(0.8 * a * u * v, rel=1e-7)
    assert not report["unresolved"]


def test_modes_that_cross_just_before_a_fold_leave_nothing_unresolved():
    case = system({"F": 0.07}, u=("F*(1 - u) - u*v^2", 2e-5), v=("u*v^2 - (F + 0.058)*v", 1e-5)) | {
        "analysis": {"near": {"v": 0.5}},
        "domain": {"shape": "interval", "size": 2.5},
    }
    report = fvepp.analyze(case, vary="F", range=(0.04, 0.2))
    fold = brentq(lambda feed: feed - 4 * (feed + 0.058) ** 2, 0.07, 0.2)
    assert report["crossings"][-1]["value"] == pytest.approx(fold, rel=1e-9)
    assert not report["unresolved"]


def test_a_state_that_is_stable_on_the_way_to_a_pole_is_called_so_only_where_searched():
    """Cooperative, so delays cannot destabilize it; but its roots crowd the axis."""
    case = system({"a": 0.5}, u="u*(1 - u + a*v(t - 1))", v="v*(1 - v + 1.5*u(t - 1))")
    report = fvepp.analyze(case, vary="a", range=(0, 1))
    assert report["stable"] == [report["range"]]
    assert 0.65 < report["range"][1] < report["ends"][0]["value"] == pytest.approx(2 / 3)
    assert any("searched only" in note for note in report["notes"])


def test_finer_modes_alone_may_cross_on_the_way_to_a_pole():
    reactions = {"u": "u*(1 - u(t - 1) + a*v)", "v": "v*(1 - v + 1.5*u(t - 1))"}
    case = system({"a": 0.5}, **{name: (text, 0.1) for name, text in reactions.items()})
    first = fvepp.analyze(case | interval(3), vary="a", range=(0, 1))["critical"]
    a, root = first["value"], 1j * first["omega"]
    u, v = np.array([1 + a, 2.5]) / (1 - 1.5 * a)
    damped, lagged = root + 0.1 * np.pi**2, np.exp(-root)
    assert (damped + u * lagged) * (damped + v) == pytest.approx(1.5 * a * u * v * lagged, rel=1e-7)


def test_past_a_fold_the_state_is_gone_and_not_unstable():
    case = system({"h": 0.2}, u="u*(1 - u) - h") | {"analysis": {"near": {"u": 0.8}}}
    text = "\n".join(words.analysis(fvepp.analyze(case, vary="h", range=(0, 0.4))))
    assert "the state ends there" in text
    assert "ceases to exist above h = 0.25" in text
    assert "unstable above" not in text


def test_an_extinction_is_not_called_an_instability():
    case = system({"m": 0.5}, u="u*(1 - u - v)", v="v*(u - m)")
    text = "\n".join(words.analysis(fvepp.analyze(case, vary="m", range=(0.1, 2))))
    assert "the state ends there: a population reaches zero" in text
    assert "unstable above" not in text


def test_juveniles_that_vanish_with_the_delay_do_not_turn_negative():
    matured = "3*exp(-0.4*tau)*u(t - tau)*v(t - tau)"
    case = system(
        {"tau": 3}, u="u*(1 - u - v)", j=f"3*u*v - 0.4*j - {matured}", v=f"{matured} - v/2"
    )
    case["analysis"] = {"near": {"u": 0.55, "j": 1, "v": 0.45}}
    report = fvepp.analyze(case, vary="tau", range=(0, 6))
    assert report["stable"] == [pytest.approx([0, np.log(6) / 0.4])]
