"""Switches, pulses and signs, and the interval arithmetic that finds them."""

import numpy as np
import pytest
from helpers import ROOT, scalar

import fvepp
from fvepp.case.case import Case
from fvepp.model import positivity
from fvepp.model.evaluate import vectorize
from fvepp.model.intervals import enclose
from fvepp.model.model import TIME
from fvepp.simulation import jumps
from fvepp.simulation.plan import make_plan
from fvepp.stepping.history import returns_followed

FAULTS = ROOT / "tests/faults"
QUIET = {"output.picture": False}


def case_of(document):
    return Case(document, "case", ROOT)


def random_formula(random, depth):
    if not depth:
        return str(random.choice(["t", "u", "t", "(t - 1.3)", "(0.7 - u)"]))
    shapes = [
        *(f"{name}(A)" for name in ("exp", "log", "sqrt", "sin", "cos", "tan", "tanh", "cosh")),
        *(f"{name}(A)" for name in ("sinh", "atan", "abs", "floor")),
        *("(A + B)", "(A*B)", "(A/B)", "(A)^2", "(A)^3", "(A)^(-2)", "(A)^1.5", "(A)^(B)"),
        *("max(A, B)", "min(A, B)", "mod(A, 0.7)", "where(A < B, A, 2)", "tan(A + pi/2)"),
        *("(A > 1 and B <= 1)", "(A > 1 or B != 0)"),
    ]
    first, second = (random_formula(random, depth - 1) for _ in range(2))
    return str(random.choice(shapes)).replace("A", first).replace("B", second)


def test_bounds_hold_every_value_of_random_formulas():
    random, finite = np.random.default_rng(0), 0
    for _ in range(100):
        text = random_formula(random, random.integers(1, 4))
        try:
            model = case_of(scalar(text)).model
        except fvepp.InputError:  # it divides by zero
            continue
        formula, symbols = model.equation.sources[0], [TIME, *model.equation.state]
        low = random.uniform(-4, 4, (2, 60))
        high = low + 10 ** random.uniform(-3, 1, low.shape)
        least, most = enclose(formula, {s: (low[i], high[i]) for i, s in enumerate(symbols)})
        points = low + (high - low) * random.uniform(size=(50, *low.shape))
        values = vectorize([formula], symbols)(*points.swapaxes(0, 1))[0]
        with np.errstate(all="ignore"):
            slack = 1e-9 * (1 + abs(values))
            inside = (least <= values + slack) & (values - slack <= most)
            finite += np.mean(np.isfinite(most - least))
        assert inside[np.isfinite(values)].all(), text
    assert finite > 60  # infinite bounds would hold too


def test_every_one_of_many_pulses_counts():
    result = fvepp.run(
        FAULTS / "pulses.toml", QUIET | {"time.scheme": "imex-euler", "time.step": 1}
    )
    assert result.field("u") == pytest.approx(14601, rel=1e-8)


def test_all_switches_of_random_schedules_are_found():
    random = np.random.default_rng(1)
    for _ in range(8):
        period, share = 10 ** random.uniform(-1, 2), 10 ** random.uniform(-5, -1)
        level = float(np.cos(np.pi * share))
        reaction = f"where(cos(2*pi*t/{period}) > {level}, 1, 0)"
        found = make_plan(case_of(scalar(reaction, 1, 300.25 * period)), 1, False)[0].jumps
        edges = np.add.outer(np.arange(301), [-share / 2, share / 2]).ravel()[1:] * period
        assert abs(found[:, None] - edges).min(axis=0).max() < 1e-4 * share * period


@pytest.mark.parametrize(
    ("reaction", "expected"),
    [
        ("where(500 < t < 500.00001, 1e5, 0)", 2),
        ("where(t > 5, where(sqrt(t - 5) < 0.01, 1e4, 0), 0)", 2),
        ("t/500000 + exp(-((t - 333.3)/1e-4)^2)/(1e-4*sqrt(pi))", 3),
        ("500*u*tanh((t - 400)/1e-4) - 500*u*tanh((t - 400.001)/1e-4)", np.e),
        ("where(abs(t - 300 - 100*x) < 0.001, 500, 0)", 2),
        ("exp(-((t - 333.3 - x)/1e-3)^2)/(1e-3*sqrt(pi))", 2),
        ("-2*exp(-((t - 333.3)/1e-3)^2)/(1e-3*sqrt(pi))", -1),
    ],
)
def test_pulses_that_no_sample_would_hit(reaction, expected):
    assert fvepp.run(scalar(reaction, 1, 1000), QUIET).field("u") == pytest.approx(expected, 2e-4)


@pytest.mark.parametrize(
    ("reaction", "cause"),
    [
        ("where(mod(t, 1e-5) < 1e-6, 1, 0)", "more than 2,000,000 times"),
        ("where(500 < t < 500 + 1e-9, 1e9, 0)", "at t = 500 lasts 1e-09"),
    ],
)
def test_forcing_that_cannot_be_followed_is_refused(reaction, cause):
    with pytest.raises(fvepp.InputError, match=rf"species\.u\.reaction: .*{cause}"):
        fvepp.check(scalar(reaction, 1, 1000))


def test_what_is_left_out_is_said(monkeypatch):
    narrow = scalar("exp(-((t - 3.3)/1e-3)^2)", 1, 10, time={"step": 0.1})
    assert "pulses shorter than a step" in " ".join(fvepp.check(narrow)["notes"])
    assert not fvepp.check(narrow, {"time.step": 1e-4})["notes"]
    moving = scalar("where(abs(x - t) < 0.01, 1, 0)")
    assert not fvepp.check(moving, {"domain.h": 0.01})["notes"]
    monkeypatch.setattr(jumps, "_MOVING_WORK", 1)
    assert "only 16 of 101 places" in fvepp.check(moving, {"domain.h": 0.01})["notes"][0]
    lags = np.random.default_rng(0).uniform(1, 2, 40).tolist()
    assert [returns_followed(lags[:count], 0, 4) for count in (2, 20, 40)] == [4, 4, 3]


def test_a_short_removal_takes_the_species_below_zero():
    assert fvepp.run(FAULTS / "short-removal.toml", QUIET).field("u") == pytest.approx(-1)


def signs_of(document, places=((0.0, 0.5, 1.0), (0, 0, 0), (0, 0, 0))):
    case = case_of(document)
    return positivity.signs(case.model, case.values, lambda *_: np.array(places), 1000)


@pytest.mark.parametrize(
    ("reaction", "expected"),
    [
        ("u*(1 - u) - u*v/(u + v) + v(t - 1)*(1 + sin(t))", "KEPT"),
        ("-where(u > 0, 1, 0)", "KEPT"),
        ("-where(0.6 < x < 0.7, 1, 0)", "KEPT"),  # no place lies there
        ("v^2 - v + 1", "PRESUMED"),
        ("-where(2 < v < 2.00001, 1, 0)", "FREE"),
        ("-v*where(x > 0.9 and 77 < t < 77.0001, 1, 0)", "FREE"),
        ("1 - 2*exp(-((t - 100*x - 3)/1e-5)^2)", "FREE"),
    ],
)
def test_losses_at_zero_are_found_or_ruled_out(reaction, expected):
    document = scalar(reaction)
    document["species"]["v"] = {"reaction": "-v"}
    assert signs_of(document)[0].name == expected


def test_a_removal_at_one_vertex_of_many_is_found():
    domain = {"shape": "interval", "size": 1, "h": 5e-5}
    case = scalar("-where(abs(x - 0.3) < 1e-5, 2, 0)", 1, 1, domain=domain)
    assert fvepp.run(case, QUIET).field("u").min() == pytest.approx(-1)


def test_a_loss_that_was_not_foreseen_stops_the_run(monkeypatch):
    monkeypatch.setattr(positivity, "_HALVINGS", 1)
    with pytest.raises(fvepp.RunError, match=r"at t = 500\.\d+ .* remove u where none is left"):
        fvepp.run(scalar("-where(500.01 < t < 500.0101, 2e4, 0)", 1, 1000), QUIET)


def test_a_brief_negative_history_is_not_clipped():
    case = scalar(0, "where(-4.31 < t < -4.3, -200, 0)", 10)
    case["species"]["v"] = {"reaction": "u(t - 10)", "initial": 1, "diffusion": 0}
    assert fvepp.run(case, QUIET).field("v") == pytest.approx(-1)
