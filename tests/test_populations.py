"""Reference runs, positivity, singular kinetics, and runs that cannot finish."""

import json

import numpy as np
import pytest
from helpers import LV, ROOT, SMALL, final, scalar
from scipy.integrate import solve_ivp

import fvepp
from fvepp.stepping.stepper import Stepper


def test_the_smooth_nonlinear_check():
    case = LV | {
        "species": {
            "prey": {"initial": "25/7 + 0.5*cos(pi*x/5)*cos(pi*y/5)"},
            "predator": {"initial": "18/7 + 0.2 + 0.3*cos(pi*x/5)"},
        },
        "domain": {"shape": "square", "size": 10, "h": 0.15},
        "time": {"end": 20},
        "output": {"probes": {"centre": [5, 5]}},
    }
    series = fvepp.run(case).series
    last = [
        series[f"{name}_{kind}"][-1]
        for kind in ("at_centre", "mean")
        for name in ("prey", "predator")
    ]
    assert last == pytest.approx([1.9232, 3.4610, 3.2572, 2.5962], rel=1e-3)


def uniform_cycle(tau, end, kick):
    case = LV | {
        "parameters": {"tau": tau},
        "species": {
            "prey": {"initial": f"equilibrium + {kick}"},
            "predator": {"initial": "equilibrium"},
        },
        "domain": {"shape": "interval", "size": 10, "h": 5},
        "time": {"end": end},
        "output": {"series_every": 0.1},
    }
    series = fvepp.run(case).series
    times, prey = series["t"][-1500:], series["prey_mean"][-1500:]
    up = np.flatnonzero((prey[:-1] < 3.5) & (prey[1:] >= 3.5))
    return (
        prey.min(),
        prey.max(),
        np.diff(times[up] + 0.1 * (3.5 - prey[up]) / np.diff(prey)[up]).mean(),
    )


@pytest.mark.parametrize(
    ("tau", "expected"), [(5, (2.481e-4, 9.70197, 20.6064)), (12, (3.506e-12, 9.98990, 45.6182))]
)
def test_large_uniform_cycles(tau, expected):
    low, *others = uniform_cycle(tau, 500, 0.5)
    assert low / expected[0] == pytest.approx(1, rel=1e-3 if tau == 5 else 1e-2)
    assert others == pytest.approx(expected[1:], rel=1e-3)


@pytest.mark.slow
def test_the_small_uniform_cycle():
    low, high, period = uniform_cycle(1.89, 5000, 0.7)
    assert ((high - low) / 2, period) == pytest.approx((0.5693, 8.5863), rel=1e-3)


def test_a_tiny_perturbation_grows_at_the_predicted_rate():
    wave = "1e-8*exp(0.0733234*t)*cos(0.4103389*t)"
    case = scalar("u*(1 - u(t - 2))", f"1 + {wave}", 100)
    series = fvepp.run(case).series
    root = fvepp.analyze(case)["rightmost"]
    late = series["t"] > 30
    basis = np.exp((root["re"] + 1j * root["im"]) * series["t"][late])
    fit = np.linalg.lstsq(np.column_stack([basis.real, basis.imag]), series["u_mean"][late] - 1)
    assert np.sqrt(fit[1][0]) < 1e-3 * np.linalg.norm(series["u_mean"][late] - 1)


@pytest.mark.parametrize("diffusion", [0.01, 100])
def test_a_rare_population_beside_a_common_one_keeps_its_relative_accuracy(diffusion):
    domain = {"shape": "interval", "size": 3000 * diffusion**0.5, "h": 2 * diffusion**0.5}
    case = scalar(
        "2*u*(1 - u)", f"where(x < {20 * diffusion**0.5}, 1, 1e-12)", 10, diffusion, domain
    )
    assert fvepp.run(case).field("u")[-1] == pytest.approx(1e-12 * np.exp(20), rel=2e-3)


@pytest.fixture
def stepped(monkeypatch):
    """Each step's least densities, which unlike the output are not clipped."""
    least, advance = [], Stepper.advance

    def watched(stepper):
        advance(stepper)
        least.append(stepper.now.values.min(axis=0))

    monkeypatch.setattr(Stepper, "advance", watched)
    return least


def test_exact_zeros_in_the_history_need_only_negligible_corrections(stepped):
    patches = {
        "prey": {"initial": "where(x < 2, 3, 0)"},
        "predator": {"initial": "where(y < 2, 2, 0)"},
    }
    result = fvepp.run(SMALL | {"species": patches}, {"parameters.tau": 12, "time.end": 60})
    assert np.min(stepped) >= 0
    for entry in result.summary["species"].values():
        assert entry["amount_corrected"] < 1e-15  # rounding, beside densities of about 1
    assert final(result).min() > 0


def test_corrections_are_counted_and_large_ones_reported(stepped):
    """Euler's first step takes all three vertices from 1 to -0.5."""
    summary = fvepp.run(scalar("-15*u", time={"step": 0.1, "scheme": "imex-euler"})).summary
    assert not np.any(stepped)
    assert summary["species"]["u"]["positivity_corrections"] == 3
    assert summary["species"]["u"]["amount_corrected"] == pytest.approx(0.5)
    assert any("large corrections" in note for note in summary["notes"])


def test_a_correction_keeps_the_total():
    """Euler's step gives (1, 1, -0.5), on dual cells of lengths 1/4, 1/2 and 1/4."""
    time = {"step": 0.1, "scheme": "imex-euler"}
    result = fvepp.run(scalar("-where(x > 0.9, 15, 0)*u", 1, 0.1, time=time))
    assert result.field("u") == pytest.approx(np.where(result.points[:, 0] > 0.9, 0, 5 / 6))
    entry = result.summary["species"]["u"]
    assert (entry["positivity_corrections"], entry["amount_corrected"]) == (1, pytest.approx(1 / 8))


@pytest.mark.parametrize("positive", [False, True])
def test_an_undershoot_is_either_reported_or_corrected(stepped, positive):
    """The consistent form undershoots beside a jump. The total is that of the interpolant."""
    line = {"shape": "interval", "size": 1, "h": 0.1}
    case = scalar(0, "where(x < 0.45, 1, 0)", 0.01, 0.1, line, solver={"form": "consistent"})
    result = fvepp.run(case, {"species.u.positive": True} if positive else {})
    entry = result.summary["species"]["u"]
    assert result.field("u")[result.cells].mean() == pytest.approx(0.45, rel=1e-6)
    assert entry["lowest"] == pytest.approx(np.min(stepped), rel=0.02)
    assert (entry["lowest"] < -0.01) != positive
    assert (entry["amount_corrected"] > 1e-3) == positive
    assert any("u fell to -0.0" in note for note in result.summary["notes"]) != positive


def test_the_lowest_density_is_found_between_steps_and_in_the_history(stepped):
    summary = fvepp.run(scalar("2*(t - 1)", 1.25, 2, time={"step": 0.7})).summary
    assert np.min(stepped) == pytest.approx(0.34)
    assert summary["species"]["u"]["lowest"] == pytest.approx(0.25)  # of (t - 1)² + 1/4
    assert fvepp.run(scalar("u(t - 1)", "2 + t")).summary["species"]["u"]["lowest"] == 1


@pytest.mark.parametrize(("reaction", "expected"), [("-1", -1), ("-u(t - 1)", -0.5), ("-2*t", -3)])
def test_a_species_that_can_change_sign_is_left_alone(reaction, expected):
    assert fvepp.run(scalar(reaction, 1, 2)).field("u") == pytest.approx(expected, abs=1e-6)


def test_changes_of_sign_are_foreseen_in_any_units_and_at_the_boundary():
    assert fvepp.run(scalar("-1e-14 - u", 1e-14)).field("u") * 1e14 == pytest.approx(
        2 / np.e - 1, rel=1e-4
    )
    large = scalar("2000 - w", 0)
    large["species"]["w"] = {"reaction": 0, "initial": 5000, "diffusion": 0}
    assert fvepp.run(large).field("u") == pytest.approx(-3000)
    drained = scalar(0, 0, 5, 1, boundary={"right": {"flux": "0.97 - x"}})
    assert fvepp.run(drained).series["u_mean"][-1] == pytest.approx(-0.15)


def test_the_invasion_front_is_pulled_at_the_right_speed_and_nothing_grows_ahead():
    result = fvepp.run(ROOT / "demos/waves/front.toml", {"output.every": 4})
    predator = result.summary["species"]["predator"]
    assert predator["front"] == pytest.approx({"speed": 3.977, "from": 40, "to": 80}, rel=0.002)
    assert predator["amount_corrected"] < 1e-23  # less than the tail
    assert result.field("predator")[result.points[:, 0] > 380].max() < 1e-23  # the exact tail
    assert final(result)[:, 1000] == pytest.approx([1, 1.25], rel=1e-3)


def test_ratio_dependence_where_both_species_vanish():
    patch = {
        name: {"initial": "where(x < 1, 0.2, 0)", "diffusion": 0} for name in ("prey", "predator")
    }
    case = {
        "model": "ratio-dependent",
        "species": patch,
        "domain": {"shape": "interval", "size": 2, "h": 0.5},
    }
    end = final(fvepp.run(case, {"time.end": 600, "parameters.tau": 1}))
    assert end[:, 0] == pytest.approx([0.272, 0.0725333], rel=1e-4)
    assert not end[:, -1].any()


def test_ratio_dependent_collapse_is_followed_to_tiny_densities():
    parameters = {"a": 0.1, "b": 0.9, "c": 0.2, "tau": 1}
    start = {name: {"initial": 0.5} for name in ("prey", "predator")}
    case = {"model": "ratio-dependent", "parameters": parameters, "species": start}
    case |= {"domain": {"shape": "interval", "size": 3, "h": 1}, "time": {"end": 200}}
    end = final(fvepp.run(case))

    def rates(t, logs, past):
        (u, v), (u_past, v_past) = np.exp(logs), np.exp(past(t - 1))
        return 0.1 * (1 - u / 0.9) - v / (u + v / 0.9), u_past / (u_past + v_past / 0.9) - 0.2

    def past(_):
        return np.log([0.5, 0.5])

    for t in range(200):  # the method of steps, in logarithms
        past = solve_ivp(rates, (t, t + 1), past(t), args=[past], rtol=1e-9, dense_output=True).sol
    assert end / np.exp(past(200))[:, None] == pytest.approx(1, rel=0.01)
    assert end.max() < 1e-12


@pytest.mark.parametrize(
    ("reaction", "initial", "end", "expected"),
    [
        ("-sqrt(u)", 1, 1, 0.25),
        ("-sqrt(u)", 1, 3, 0),
        ("-u*log(u)", 0, 1, 0),
        ("sin(u)/u - 1", 0, 2, 0),
        ("max(t - 1, 0)", 0, 2, 0.5),
        ("t^6", 0, 1, 1 / 7),
    ],
)
def test_kinetics_that_are_singular_at_zero(reaction, initial, end, expected):
    result = fvepp.run(scalar(reaction, initial, end))
    assert result.field("u") == pytest.approx(expected, abs=1e-5)
    assert result.summary["species"]["u"]["amount_corrected"] < 1e-5  # or zero would prove nothing


def test_a_dead_core_forms_in_few_steps():
    case = scalar("-u^0.5", "1 + cos(pi*x)", 3, 0.001, {"shape": "interval", "size": 1, "h": 0.02})
    result = fvepp.run(case)
    assert result.field("u").max() < 1e-8
    assert result.summary["species"]["u"]["amount_corrected"] < 1e-3  # of a total of 1
    assert result.summary["steps"] < 5000


def test_moderately_stiff_kinetics_finish_correctly():
    result = fvepp.run(scalar("-1000*(u - cos(t)) - sin(t)", 1, 2, positive=False))
    assert result.field("u") == pytest.approx(np.cos(2), abs=1e-4)


def test_very_stiff_kinetics_stop_explicit_reactions_with_advice():
    with pytest.raises(fvepp.RunError, match=r"of u are too stiff.*esdirk4.*time\.max_steps"):
        fvepp.run(scalar("-1e8*(u - 2 - cos(t))", 3, 10, time={"scheme": "imex4"}))


@pytest.mark.parametrize("time", [{}, {"step": 0.01}])
def test_a_blow_up_names_the_time_and_species_and_keeps_the_output(tmp_path, time):
    case = scalar("u^2", 1, 2, time=time, output={"every": 0.25})
    case["species"] = {"calm": {"reaction": "-calm", "initial": 1, "diffusion": 0}} | case[
        "species"
    ]
    with pytest.raises(fvepp.RunError, match=r"^u blew up.* at t = (1|0\.999).*(step|sign)"):
        fvepp.run(case, out=tmp_path)
    assert json.loads((tmp_path / "summary.json").read_text())["status"] == "failed"
    assert fvepp.Result(tmp_path).field("u", 3) == pytest.approx(4, rel=1e-3)


def test_a_solver_that_does_not_converge_is_reported():
    options = {"ksp_type": "cg", "pc_type": "none", "ksp_max_it": 1, "ksp_rtol": 1e-14}
    with pytest.raises(fvepp.RunError, match="did not converge"):
        fvepp.run(SMALL | {"solver": {"petsc": options}})


def test_petsc_options_change_the_method_but_not_the_result():
    chosen = fvepp.run(SMALL | {"solver": {"petsc": {"ksp_type": "gmres", "pc_type": "ilu"}}})
    assert chosen.summary["krylov"]["method"] == "solver.petsc"
    assert final(chosen) == pytest.approx(final(fvepp.run(SMALL)), rel=1e-5)


@pytest.mark.parametrize("tau", [0, 3])
def test_the_lyapunov_functional_decreases_where_the_theorem_says(tau):
    case = SMALL | {
        "parameters": {"b12": 0.15, "tau": tau},
        "species": {"prey": {"initial": "1 + x"}},
    }
    record = fvepp.run(case, {"output.every": 0.5}).summary["lyapunov"]
    assert record["decreasing"]
    assert record["value"][-1] < 0.1 * record["value"][0]
    assert "lyapunov" not in fvepp.run(SMALL).summary


def test_a_turing_pattern_has_a_wavenumber_in_the_predicted_band():
    case = {
        "model": "holling-tanner",
        "domain": {"shape": "interval", "size": 60, "h": 0.3},
        "time": {"end": 500},
    }
    assert 1.001635 < fvepp.run(case).summary["species"]["prey"]["wavenumber"] < 1.345099
    coarse = fvepp.check(case, {"domain.h": 2})
    assert any("too coarse" in note for note in coarse["notes"])
