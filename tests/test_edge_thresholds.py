"""Thresholds at the edges of the theory: still species, jumps, ends and degenerate points."""

import numpy as np
import pytest
from helpers import dirichlet, interval, system

import fvepp
from fvepp.view.words.stability import analysis


def words(report):
    return "\n".join(analysis(report))


def scalar_threshold(instant, delayed):
    """Where w' = -instant w - delayed w(t - τ) first has a root on the axis."""
    return np.arccos(-instant / delayed) / np.sqrt(delayed**2 - instant**2)


@pytest.mark.parametrize(("delayed", "turnover"), [(0.5002, 100), (0.502, 50)])
def test_a_species_that_does_not_diffuse_is_unstable_in_the_finest_modes(delayed, turnover):
    prey = f"u*(1 - {delayed}*u(t - tau) - {1 - delayed}*u - 5*v)"
    case = system({"tau": 1}, u=(prey, 0), v=(f"{turnover}*v*(u - v)", 1)) | interval(10)
    report, expected = fvepp.analyze(case), scalar_threshold((1 - delayed) / 6, delayed / 6)
    assert not report["stable_for_every_delay"]
    assert report["critical"]["value"] == pytest.approx(expected, rel=1e-6)
    assert report["critical"]["mu"] is None
    assert "ever finer modes" in words(report)
    beyond = fvepp.analyze(case, {"parameters.tau": 1.2 * expected})
    assert (beyond["regime"], beyond["unresolved"]) == ("oscillation", [])


def test_the_limit_of_fine_modes_is_exact_along_any_parameter():
    case = system(
        {"tau": 1, "r": 1}, u=("r*u*(1 - u(t - tau)) + (u - v)/2", 0), v=("5*(u - v)", 1)
    ) | interval(10)
    assert fvepp.analyze(case)["critical"]["value"] == pytest.approx(
        scalar_threshold(-0.5, 1), rel=1e-7
    )
    rate = fvepp.analyze(case, vary="r", range=(0.8, 3))["critical"]["value"]
    assert scalar_threshold(-0.5, rate) == pytest.approx(1, rel=1e-7)


def test_a_conserved_total_is_followed_along_a_coefficient():
    case = system({"b": 0.5}, S="-b*S*J", J="b*S*J - J", R="J")
    case["analysis"] = {"near": {"S": 1, "J": 0, "R": 0}}
    report = fvepp.analyze(case, vary="b")
    assert report["neutral"] == [[pytest.approx(0.1), pytest.approx(1, rel=1e-6)]]


@pytest.mark.parametrize("space", [{}, interval(30)])
def test_roots_that_leap_at_a_kink_are_no_hopf_point(space):
    case = system({"tau": 1.8, "T": 0.5}, u=("u*(1 - u(t - tau)) - max(u - T, 0)/2", 1)) | space
    report = fvepp.analyze(case, vary="T", range=(0.1, 2))
    [jump] = [crossing for crossing in report["crossings"] if crossing["value"] > 0.99]
    assert (jump["kind"], jump["speed"], jump["direction"]) == ("jump", None, "degenerate")
    assert report["critical"]["value"] == jump["value"] == pytest.approx(1, rel=1e-8)
    assert not report["unresolved"]


def test_a_coefficient_that_cancels_is_not_read_as_transcritical():
    """At a = 1 the equilibria form a line, so every coefficient of the normal form is zero."""
    case = system({"a": 0.5}, u="u*(1 - u - a*v)", v="v*(1 - v - a*u)")
    critical = fvepp.analyze(case, vary="a")["critical"]
    assert (critical["value"], critical["direction"]) == (pytest.approx(1), "degenerate")


@pytest.mark.parametrize(
    ("reaction", "reason"), [("1 - h - u", "reaches zero"), ("1 - (1 - h)*u", "without bound")]
)
def test_the_headline_says_where_the_state_ends(reaction, reason):
    report = fvepp.analyze(system({"h": 0.5}, u=reaction), vary="h")
    [end] = report["ends"]
    assert end["value"] == pytest.approx(1, rel=1e-6)
    headline = words(report).split("\n\n")[0]
    assert reason in headline
    assert "2.5" not in headline


def test_a_centre_without_delay_is_a_threshold_and_not_unstable():
    report = fvepp.analyze(system({"tau": 0}, u="u*(1 - v)", v="v*(u(t - tau) - 1)"))
    assert (report["regime"], report["unstable_without_delay"]) == ("neutral", False)
    assert "no threshold changes" not in words(report)


def test_a_case_on_a_fold_has_no_one_branch():
    with pytest.raises(fvepp.InputError, match="lies on a fold"):
        fvepp.analyze(system({"h": 0.25}, u="u*(1 - u) - h"), vary="h")


def test_a_pattern_of_an_absent_population_is_marked():
    case = dirichlet("u*(r - u^2)", {"shape": "interval", "size": np.pi}, r=0.5)
    first, second = fvepp.analyze(case, vary="r", range=(0.1, 5))["crossings"]
    assert (first["value"], second["value"]) == pytest.approx((1, 4))
    assert (first.get("negative"), second["negative"]) == (None, ["u"])


def test_a_default_range_keeps_every_lag_positive():
    report = fvepp.analyze(system({"tau": 2}, u="u*(1 - u(t - (3 - tau)))"))
    assert report["stable"] == [pytest.approx([3 - np.pi / 2, 3])]


def test_an_equilibrium_on_a_kink_is_listed_once():
    case = system({"T": 1 - 1e-12}, u="u*(1 - u) - 0.3*max(u - T, 0)")
    assert len(fvepp.analyze(case)["equilibria"]) == 2


def test_a_state_that_grows_as_a_square_is_followed_to_its_pole():
    case = system({"b": 1.2}, u="0.1 + u^2/v - b*u", v="3.5*(u^2 - v)")
    report = fvepp.analyze(case, vary="b", range=(0, 2))
    assert (report["stable"], report["ends"][0]["value"]) == ([[0, 2]], 0)


def test_a_meeting_at_which_every_coefficient_vanishes_is_confirmed():
    case = system({"K": 206.7, "tau": 0.08}, u="6.577*u*(1 - u(t - tau)/K)*(u - 100.8)/K")
    report = fvepp.analyze(case, {"analysis.near.u": 206.7}, vary="K", range=(60.7, 553))
    assert (report["critical"]["value"], report["unresolved"]) == (pytest.approx(100.8), [])


def test_cross_diffusion_that_alone_closes_a_loop_makes_no_false_resonance():
    """Keller-Segel with logistic growth: the pitchfork of the first cosine, by hand."""
    case = system({"chi": 1}, u=("u*(1 - u)", {"u": 0.1, "c": "-chi*u"}), c=("u - c", 1))
    found = fvepp.analyze(case | interval(7 / 3), vary="chi", range=(0, 5))["critical"]
    mu = (3 * np.pi / 7) ** 2
    chi, c1 = (1 + 0.1 * mu) * (1 + mu) / mu, 1 / (1 + mu)
    u2 = (chi * mu * c1 - 0.5) / (1 + 0.4 * mu - 4 * chi * mu / (1 + 4 * mu))
    cubic = 1 - u2 + chi * mu * (u2 / (1 + 4 * mu) - c1 * u2 / 2 - c1 / 2)
    assert found["value"] == pytest.approx(chi)
    assert found["amplitude"]["u"] == pytest.approx(np.sqrt(-mu * c1 / cubic), rel=1e-5)


def test_with_too_many_crossings_the_stable_intervals_are_still_found(monkeypatch):
    monkeypatch.setattr("fvepp.analysis.linear.scan._MOST_WORK", 5e6)
    case = dirichlet("30*exp(-tau/20)*u(t - tau) - 0.4*u - u^2", interval(30)["domain"], tau=5)
    report = fvepp.analyze(case, range=(0, 100))
    threshold = 20 * np.log(30 / (0.4 + (np.pi / 30) ** 2))
    assert report["stable"] == [[pytest.approx(threshold), 100]]
    assert report["nearest"][0]["value"] == pytest.approx(threshold)
    assert any("left out" in note for note in report["notes"])
