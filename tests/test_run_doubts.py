"""Runs that would mislead: jumps with a density, long fixed steps, coarse meshes and underflow."""

import numpy as np
import pytest
from helpers import scalar

import fvepp
from fvepp.analysis.series.patterns import dominant_wavenumber
from fvepp.view import words


def line(size, h):
    return {"shape": "interval", "size": size, "h": h}


def notes(case, overrides=()):
    return " ".join(fvepp.run(case, overrides).summary["notes"])


def test_a_delayed_relay_has_its_exact_period():
    observed = fvepp.run(scalar("where(u(t - 1) > 0.5, 0, 1) - u", 0.2, 30)).summary["observed"]
    assert observed["period"] == pytest.approx(2 * np.log(2 * np.e - 1), rel=1e-4)


def test_a_density_caught_at_a_threshold_is_at_rest():
    case = scalar("u*(1 - u) - where(u > 0.5, 0.6*u, 0)", "0.3 + 0.1*cos(x)", 10, 0.1, line(3, 0.5))
    result = fvepp.run(case)
    assert result.summary["observed"] == {"behaviour": "steady", "period": None, "uniform": True}
    assert result.field("u") == pytest.approx(0.5, abs=2e-3)


def test_a_cycle_that_eulers_errors_keep_alive_gets_a_warning():
    """The delay is below π/2, so the true oscillation dies out."""
    case = scalar("u*(1 + 0.01*x - u(t - 1.5))", 1.1, 100)
    assert "make or hide a cycle" in notes(case, {"time.scheme": "imex-euler", "time.step": 0.15})
    assert not notes(case, {"time.step": 0.15})


@pytest.mark.parametrize(("step", "warns"), [(1, True), (0.9, True), (0.3, True), (0.2, False)])
def test_a_step_that_cannot_follow_the_seasons_gets_a_warning(step, warns):
    case = scalar("u*(1 + cos(2*pi*t)/2 - u)/10", 1, 50, time={"step": step})
    assert ("changes too fast" in " ".join(fvepp.check(case)["notes"])) == warns


def test_a_crash_too_deep_to_follow_is_said():
    case = scalar("where(t < 5, -r, r)*u", 1, 10, parameters={"r": 100})
    assert "fell below 1e-200" in notes(case)
    assert not notes(case, {"parameters.r": 10})


@pytest.mark.parametrize("reaction", ["u*(1 - u)*(u - 0.3)", "u*(1 - u)"])
def test_a_mesh_too_coarse_for_a_front_gets_a_warning(reaction):
    case = scalar(reaction, "where(x < 3, 1, 0)", 30, 0.01, line(20, 1))
    assert "mesh may be too coarse" in notes(case)
    assert not notes(case, {"domain.h": 0.04})


@pytest.mark.parametrize("seed", range(6))
def test_a_wave_that_does_not_fit_the_walls_has_its_own_wavenumber(seed):
    random = np.random.default_rng(seed)
    sides = [np.linspace(0, 40, 161), np.linspace(0, 30, 121)][: 1 + seed % 2]
    points = np.column_stack([axis.ravel() for axis in np.meshgrid(*sides)])
    wave = random.uniform(0.7, 1.5, len(sides))
    values = np.sin(points @ wave + random.uniform(0, 6))
    assert dominant_wavenumber(points, values, 0.25) == pytest.approx(
        np.hypot.reduce(wave), rel=3e-3
    )


def test_a_row_of_spikes_has_the_wavenumber_of_their_spacing():
    x = np.linspace(0, 60, 601)
    spikes = np.exp(30 * np.cos(0.2 * np.pi * x))
    assert dominant_wavenumber(x[:, None], spikes, 0.1) == pytest.approx(0.2 * np.pi, rel=3e-3)


def test_the_stage_solver_does_not_stir_up_a_population_at_rest():
    case = scalar("u*(1 - u)", "0.5 + 0.1*cos(x)", 100, 0.1, line(3, 0.3000000003))
    assert fvepp.run(case).summary["observed"]["behaviour"] == "steady"
    case["species"]["u"]["reaction"] = "u*(1 - u - v/2)"
    case["species"]["v"] = {"reaction": "v*(1 - v - 0.98*u)", "diffusion": 0.1, "initial": 1e-9}
    assert fvepp.run(case).summary["species"]["u"]["highest"] < 1 + 3e-4


@pytest.mark.parametrize(("offset", "noted"), [(0, False), (1e-6, True)])
def test_a_history_that_rounds_below_zero_on_the_rim_is_not_negative(offset, noted):
    disk = {"shape": "disk", "radius": 5, "h": 1}
    case = scalar("u*(1 - u)", f"1 - (x^2 + y^2)/25 - {offset}", 0.1, 1, disk)
    assert ("negative in places" in notes(case)) == noted


def test_the_prediction_names_the_state_that_it_is_about():
    summary = fvepp.run(scalar("u*(3 - u)", 1, 0.1)).summary
    assert words.regime(summary["prediction"]).endswith("at the rate 3 (near u = 3)")


@pytest.mark.parametrize("end", [600, 1000])
def test_a_community_is_at_rest_while_one_member_dies_out(end):
    """A virus with two immune responses. Without W, I = 4 and V = 5 I/3."""
    reactions = {
        "T": ("10 - 0.1*T - 0.01*T*V", 100),
        "I": ("0.009*T(t - 2)*V(t - 2) - 0.5*I - 0.1*I*Z", 0),
        "V": ("5*I - 3*V - 0.1*V*W", "1 + 0.5*cos(pi*x)"),
        "Z": ("0.05*I*Z - 0.2*Z", 0.1),
        "W": ("0.01*V*W - 0.3*W", 0.1),
    }
    species = {
        name: {"reaction": reaction, "initial": start, "diffusion": 0.1 if name == "V" else 0.01}
        for name, (reaction, start) in reactions.items()
    }
    result = fvepp.run({"species": species, "domain": line(1, 0.067), "time": {"end": end}})
    assert result.summary["observed"]["behaviour"] == "steady"
    assert result.field("V") == pytest.approx(20 / 3, rel=1e-4)


@pytest.mark.parametrize("response", ["(1 - exp(-u))", "log(1 + u)"])
def test_a_saturating_response_keeps_its_digits_at_tiny_densities(response):
    result = fvepp.run(scalar(f"u - 2*{response}", 1e-12, 50))
    assert result.field("u") == pytest.approx(1e-12 * np.exp(-50), rel=1e-2, abs=0)


def test_a_burnt_out_epidemic_evens_out_and_its_prediction_admits_the_continuum():
    reactions = {"S": ("-S*I/2", 1), "I": ("S*I/2 - I/5", "0.01*exp(-x^2)"), "R": ("I/5", 0)}
    species = {
        n: {"reaction": r, "initial": u, "diffusion": 0.1} for n, (r, u) in reactions.items()
    }
    summary = fvepp.run({"species": species, "domain": line(20, 0.2), "time": {"end": 600}}).summary
    assert summary["observed"]["uniform"]
    assert "one of a continuum" in words.regime(summary["prediction"])


@pytest.mark.parametrize("tau", [1.5705, 1.571])
def test_a_faint_oscillation_beside_the_threshold_is_not_yet_a_cycle(tau):
    case = scalar(f"u*(1 - u(t - {tau}))", "1.003 + 0.001*cos(pi*x/3)", 400, 0.2, line(3, 0.3))
    assert fvepp.run(case).summary["observed"]["behaviour"] in ("changing", "settling")
