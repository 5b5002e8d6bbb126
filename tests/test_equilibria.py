"""Finding equilibria, against answers worked by hand."""

import itertools

import flint
import numpy as np
import pytest
from helpers import system

import fvepp
from fvepp.analysis.uniform.equilibria import find_equilibria
from fvepp.analysis.uniform.kinetics import Kinetics
from fvepp.analysis.uniform.real_roots import real_roots
from fvepp.case.case import load


def states(report):
    return np.array([list(item["values"].values()) for item in report["equilibria"]])


def equilibria(**reactions):
    case = load(system(**reactions))
    result = find_equilibria(Kinetics(case.model), case.values)
    return np.array([item.state for item in result.found]), result.exhaustive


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


@pytest.mark.parametrize("seed", range(6))
def test_competitors_have_one_equilibrium_for_each_feasible_community(seed):
    random, size = np.random.default_rng(seed), 2 + seed % 4
    units = 10.0 ** random.uniform(-6, 6, size)
    effects = (np.eye(size) + random.uniform(0, 1.2, (size, size)) * (1 - np.eye(size))) / units
    reactions = {
        f"n{i}": f"n{i}*(1 - {' - '.join(f'{a:.17g}*n{j}' for j, a in enumerate(row))})"
        for i, row in enumerate(effects)
    }
    expected = []
    for present in map(np.array, itertools.product([False, True], repeat=size)):
        state = np.zeros(size)
        state[present] = np.linalg.solve(effects[np.ix_(present, present)], np.ones(present.sum()))
        expected += [tuple(state)] * bool((state >= 0).all())
    found, exhaustive = equilibria(**reactions)
    assert found == pytest.approx(np.array(sorted(expected)), rel=1e-9, abs=0)
    assert exhaustive


@pytest.mark.parametrize(
    ("reaction", "expected"),
    [
        ("u*(u - 1)*(1.000000001 - u)", [0, 1, 1.000000001]),
        ("u*(1e-12 - u)*(u - 1e12)", [0, 1e-12, 1e12]),
        ("-u*(1 - u)^2", [0, 1]),
        ("u*(1 - u) - min(0.21, u)", [0, 0.3, 0.7]),
        ("sqrt(u) - 3*u", [0, 1 / 9]),
        ("u*(u/(1 + u) - 1)", [0]),
    ],
)
def test_close_distant_repeated_and_piecewise_equilibria(reaction, expected):
    found, exhaustive = equilibria(u=reaction)
    assert found.ravel() == pytest.approx(expected, rel=1e-13, abs=0)
    assert exhaustive


@pytest.mark.parametrize(
    ("reaction", "expected"),
    [("u*exp(-u)", [0]), ("u*(tanh(u) - 1)", [0]), ("1e-20*u*log(1e9/u)", [0, 1e9])],
)
def test_a_rate_that_is_merely_small_is_no_equilibrium(reaction, expected):
    found, exhaustive = equilibria(u=reaction)
    assert found.ravel() == pytest.approx(expected, rel=1e-9, abs=0)
    assert not exhaustive


def test_a_line_of_equilibria_is_called_degenerate():
    report = fvepp.analyze(system(s="i - 2*s*i", i="2*s*i - i"))
    assert any("not isolated" in note for note in report["notes"])
    assert not report["exhaustive"]


@pytest.mark.parametrize("seed", range(5))
def test_real_roots_are_those_that_flint_finds_among_the_complex_ones(seed):
    random = np.random.default_rng(seed)
    sizes = [int(random.integers(1, 99)) * 10 ** int(random.integers(12)) for _ in range(14)]
    polynomial = flint.fmpz_poly([size * int(random.choice([-1, 1])) for size in sizes])
    expected = sorted(float(z.real) for z, _ in polynomial.complex_roots() if z.imag == 0)
    found = sorted(map(float, real_roots(flint.fmpq_poly(polynomial))))
    assert found == pytest.approx(expected, rel=1e-12, abs=0)
