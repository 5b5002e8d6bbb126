"""Finding equilibria, against answers worked by hand."""

import numpy as np
import pytest
from helpers import system

import fvepp


def states(report):
    return np.array([list(item["values"].values()) for item in report["equilibria"]])


def test_negative_equilibria_are_listed_only_where_they_mean_something():
    assert states(fvepp.analyze(system(u="u - u^3"))).ravel() == pytest.approx([0, 1])
    assert states(
        fvepp.analyze(system(u="u - u^3"), {"analysis.near.u": -2})
    ).ravel() == pytest.approx([-1, 0, 1])
    assert states(fvepp.analyze(system(u="u^2 - 2"))).ravel() == pytest.approx([-(2**0.5), 2**0.5])


def test_every_equilibrium_of_a_food_chain():
    chain = system(
        a="a*(1 - a) - 5*a*b/(1 + 3*a)",
        b="5*a*b/(1 + 3*a) - 0.1*b*c/(1 + 2*b) - 0.4*b",
        c="0.1*b*c/(1 + 2*b) - 0.01*c",
    )
    report = fvepp.analyze(chain)
    a, low = max(np.roots([3, -2, -0.375])), 0.4 / 3.8
    expected = [
        [0, 0, 0],
        [low, (1 - low) * (1 + 3 * low) / 5, 0],
        [a, 0.125, 12.5 * (5 * a / (1 + 3 * a) - 0.4)],
        [1, 0, 0],
    ]
    assert states(report) == pytest.approx(np.array(expected))
    assert report["exhaustive"]


def test_transcendental_kinetics():
    ivlev = fvepp.analyze(system(u="u*(1 - u/3) - v*(1 - exp(-u))", v="v*(0.5 - exp(-u))"))
    u = np.log(2)
    assert states(ivlev) == pytest.approx(np.array([[0, 0], [u, 2 * u * (1 - u / 3)], [3, 0]]))
