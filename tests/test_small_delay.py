"""The small-delay threshold, against traces worked out by hand."""

import pytest
from helpers import interval, system

import fvepp
from fvepp.view import words


def predators(**more):
    """At u = v = 1 and mode μ, the approximation's trace is τ - 0.1 - 0.2 μ."""
    reactions = {"u": ("u*(1.1 - 0.1*u - v)", 0.1), "v": ("v*(u(t - tau) - 1)", 0.1)}
    return system({"tau": 0.05}, **reactions | more) | interval("pi")


def test_it_belongs_to_the_first_mode_that_the_habitat_has():
    case = predators()
    assert fvepp.analyze(case)["small_delay"]["tau_c"] == pytest.approx(0.1)
    for species in case["species"].values():
        species["boundary"] = {"all": {"value": 1}}
    assert fvepp.analyze(case)["small_delay"]["tau_c"] == pytest.approx(0.3)


def test_there_is_none_where_the_delay_sets_a_coefficient():
    case = predators(v=("v*(exp(-tau)*u(t - tau) - 0.5)", 0.1))
    assert fvepp.analyze(case)["small_delay"]["tau_c"] is None


def test_neither_a_singularity_nor_a_neutral_saddle_is_a_threshold():
    rivals = system({"tau": 0.5}, u="u*(1 - u(t - tau) - v/2)", v="v*(1 - v(t - tau) - u/2)")
    assert fvepp.analyze(rivals)["small_delay"]["tau_c"] is None
    # The trace is τ - 1 and the determinant -1, whatever the delay.
    saddle = system({"tau": 0.5}, u="2 - u - v", v="1 - u(t - tau)")
    assert fvepp.analyze(saddle)["small_delay"]["tau_c"] is None


def test_with_two_lags_the_report_says_which_it_means():
    case = predators(u=("u*(1.1 - 0.1*u - v(t - 2*tau))", 0.1))
    text = "\n".join(words.analysis(fvepp.analyze(case)))
    assert "for the longest lag, with all scaled alike" in text
