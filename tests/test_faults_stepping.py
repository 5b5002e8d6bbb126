"""Error control near a steady state, unstable steps, and undefined reactions."""

import re

import numpy as np
import pytest
from helpers import ROOT, command, scalar

import fvepp
from fvepp.runtime.errors import suggest
from fvepp.stepping.guard import StepGuard
from fvepp.stepping.stepper import Stepper

FAULTS = ROOT / "tests/faults"
SPIKE = FAULTS / "stalls-at-a-pattern.toml"


def test_steps_grow_as_a_pattern_settles():
    result = fvepp.run(SPIKE, {"output.picture": False})
    assert result.field("a").max() == pytest.approx(4.845381, rel=1e-6)
    assert result.summary["steps"] < 2500


@pytest.mark.parametrize("reaction", ["max(0, sqrt(u - 2))", "max(sqrt(u - 2), 0)"])
@pytest.mark.parametrize("action", [fvepp.run, fvepp.check])
def test_max_of_an_undefined_argument_is_refused_in_either_order(action, reaction):
    with pytest.raises(fvepp.InputError, match=r"species\.u\.reaction: at the start .* root"):
        action(FAULTS / "order-of-max.toml", {"species.u.reaction": reaction})


@pytest.mark.parametrize("reaction", ["max(0, sqrt(u - 2))", "max(sqrt(u - 2), 0)"])
def test_analysis_finds_no_rest_where_max_is_undefined_in_either_order(reaction):
    """If the undefined root were ignored, the reaction would also vanish at u = 1."""
    report = fvepp.analyze(
        FAULTS / "order-of-max.toml", {"species.u.reaction": f"{reaction} + 1 - u"}
    )
    assert report["equilibria"] == []


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["imex2", "imex3"])
def test_schemes_of_lower_order_reach_the_pattern(scheme):
    result = fvepp.run(SPIKE, {"time.scheme": scheme})
    assert result.field("a").max() == pytest.approx(4.845381, rel=1e-6)


def test_a_run_that_accuracy_slows_is_not_stopped_as_stiff():
    """Euler's first steps suggest that a million more are needed, but the kinetics are slow."""

    class Enough(Exception):
        pass

    def advance(stepper, original=Stepper.advance):
        if stepper.tally.steps > 6000:
            raise Enough
        original(stepper)

    with pytest.MonkeyPatch.context() as patch, pytest.raises(Enough):
        patch.setattr(Stepper, "advance", advance)
        fvepp.run(SPIKE, {"time.scheme": "imex-euler"})


@pytest.mark.parametrize(
    ("case", "settings", "cause"),
    [
        (SPIKE, {"time.scheme": "rk4"}, "diffusion on this mesh .* Use the default scheme;"),
        (scalar("-1e7*(u - 2)", 3, 10), {"time.scheme": "rk4"}, r"rate of 1e\+07\. [^U]*$"),
        (scalar("where(u > 1, -1, 1)", 1, 1e7), {}, "has a switch"),
        (scalar("u*(1 - u(t - 2))", 2, 1e7), {"time.scheme": "imex-euler"}, "order is higher"),
    ],
)
def test_a_run_that_would_never_end_is_told_why(case, settings, cause):
    with pytest.raises(fvepp.RunError) as stop:
        fvepp.run(case, settings)
    assert re.search(cause, str(stop.value).splitlines()[0])


def limit_in(error):
    return float(re.search(r"below about (\S+)\. ", str(error))[1])


@pytest.mark.parametrize("ranks", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_an_unstable_step_is_refused_with_its_limit(tmp_path, ranks):
    case = FAULTS / "unstable-step.toml"
    _, err = command("run", case, "--out", tmp_path / "out", status=2, ranks=ranks)
    assert "diffusion on this mesh needs one below about 0.00696." in err


def test_the_limit_on_triangles_parts_steps_that_damp_noise_from_those_that_do_not(monkeypatch):
    square = {"shape": "square", "size": 1, "h": 0.1}
    case = scalar(0, "1 + 1e-6*noise", 0.5, 1, square, time={"scheme": "rk4", "step": 0.01})
    with pytest.raises(fvepp.InputError) as refusal:
        fvepp.run(case)
    limit = limit_in(refusal.value)
    assert np.ptp(fvepp.run(case, {"time.step": 0.99 * limit}).field("u")) < 1e-7
    for check in ("at_start", "after_step"):
        monkeypatch.setattr(StepGuard, check, lambda *_: None)
    assert np.ptp(fvepp.run(case, {"time.step": 1.02 * limit}).field("u")) > 1e-5


@pytest.mark.parametrize(
    ("scheme", "diffusion", "limit", "cause"),
    [
        ("imex-euler", 0, 2 / 50, "the reaction of u needs"),
        ("imex2", 0, 2.5127 / 50, "the reaction of u needs"),  # 1 + z + z²/2 + z³/6 = -1
        ("rk4", 0, 2.7853 / 50, "the reaction of u needs"),
        ("rk4", 3, 2.7853 / (50 + 4 * 3 / 0.5**2), "of u together with diffusion"),
    ],
)
def test_a_step_that_reactions_make_unstable_is_refused(scheme, diffusion, limit, cause):
    case = scalar("50*(1 - u)", "1 + 1e-3*noise", 8, diffusion, time={"scheme": scheme})
    with pytest.raises(fvepp.InputError, match=cause) as refusal:
        fvepp.run(case, {"time.step": 1.02 * limit})
    assert limit_in(refusal.value) == pytest.approx(limit, rel=0.005)
    assert fvepp.run(case, {"time.step": 0.98 * limit}).field("u") == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize(
    ("case", "scheme", "step", "cause"),
    [
        (scalar("u*(1 - u)", 0.05, 200), "imex-euler", 2.04, "the reaction of u"),
        (scalar("u*(1 - u)", 0.05, 200), "rk4", 2.85, "the reaction of u"),
        (scalar("u*(1 - u)", 0.7, 200), "imex3", 3.0, "at rest, though"),
        (scalar("u*(1 - u)", 0.7, 200), "imex3", 3.1, "zigzags"),
        (scalar("50*(1 - u)", "1 + 1e-3*noise", 8, 1), "imex2", 0.049, "the reaction of u"),
        (scalar("where(x > 0.9, 25, 1)*(1 - u)", 1.001, 3), "imex-euler", 0.1, "about 0.0(8|79)"),
        (scalar("30*(1 - u(t - 0.001))", 1.001, 5), "imex4", 0.3, "the reaction of u"),
        (scalar("1e-6*x^2", 1, 60, "1 + t/50"), "rk4", 0.1, "diffusion on this mesh"),
    ],
)
def test_a_step_that_becomes_unstable_ends_the_run(case, scheme, step, cause):
    with pytest.raises(fvepp.FveppError, match=cause):
        fvepp.run(case, {"time.scheme": scheme, "time.step": step})


@pytest.mark.parametrize("scheme", ["imex-euler", "imex2", "imex3", "imex4"])
def test_the_step_that_a_refusal_names_is_stable_with_diffusion_too(scheme):
    line = {"shape": "interval", "size": 1, "h": 0.05}
    case = scalar("50*(1 - u)", "1 + 1e-3*noise", 20, 1, line, time={"scheme": scheme})
    with pytest.raises(fvepp.InputError) as refusal:
        fvepp.run(case, {"time.step": 0.2})
    result = fvepp.run(case, {"time.step": 0.98 * limit_in(refusal.value)})
    assert result.field("u") == pytest.approx(1, abs=1e-6)


def test_a_fast_reaction_that_implicit_diffusion_damps_is_accepted():
    line = {"shape": "interval", "size": 1, "h": 0.1}
    case = scalar("where(x > 0.95, 60, 1)*(1 - u)", 2, 10, 10, line)
    result = fvepp.run(case, {"time.scheme": "imex-euler", "time.step": 0.1})
    assert result.field("u") == pytest.approx(1, abs=1e-6)


def test_a_step_that_outweighs_a_weak_damping_gets_a_warning():
    case = scalar("u*(1 - 0.02*u - v)", 1.1, 10, time={"scheme": "imex-euler"})
    case["species"]["v"] = {"reaction": "v*(u - 1)", "initial": 1, "diffusion": 0}
    # The roots are -0.01 ± 0.99i, so |1 + step × root| passes 1 at a step of 0.0204.
    assert "amplifies an oscillation" in fvepp.check(case, {"time.step": 0.022})["notes"][0]
    assert not fvepp.check(case, {"time.step": 0.019})["notes"]


def test_a_long_list_of_known_names_says_what_it_leaves_out():
    assert suggest("?", [f"p{n}" for n in range(45)]).endswith("p39 and 5 more.")


NEAR_REST = "equilibrium*(1 + 0.1*noise)"


@pytest.mark.parametrize("action", [fvepp.run, fvepp.check])
def test_zeros_from_a_search_that_may_have_failed_are_refused(action):
    """Growth is positive only within 0.01 of u = 700, and the search finds only the origin."""
    case = scalar("u*(2*exp(-((u - 700)/0.01)^2) - 1)", NEAR_REST)
    with pytest.raises(fvepp.InputError, match=r"would be zero .* Set analysis\.near"):
        action(case)


@pytest.mark.parametrize(("near", "expected"), [(700.01, 700 + 0.01 * np.log(2) ** 0.5), (0, 0)])
def test_the_remedies_for_refused_zeros_work(near, expected):
    case = scalar("u*(2*exp(-((u - 700)/0.01)^2) - 1)", "equilibrium", 1e-4)
    result = fvepp.run(case, {"analysis.near.u": near})
    assert result.field("u") == pytest.approx(expected, abs=1e-6)
    assert not any("zero for every" in note for note in result.summary["notes"])


def test_zeros_that_are_the_only_equilibrium_run_with_a_warning():
    result = fvepp.run(scalar("u*(0.5 - u) - 0.7*u", NEAR_REST))  # harvested faster than it grows
    assert not result.field("u").any()
    assert any("as that is the only equilibrium" in note for note in result.summary["notes"])


@pytest.mark.parametrize("loss", ["2*u*max(0, u - 1)^2", "where(u > 2, 1, 0)", "(sqrt(u) - 1)/10"])
def test_a_model_that_is_not_smooth_comes_to_rest_without_jitter(loss):
    line = {"shape": "interval", "size": 11.37, "h": 0.57}
    reaction = f"u*(1 - u(t - 0.83)) - {loss}"
    result = fvepp.run(scalar(reaction, "1 + 0.11*cos(0.55*x + 1.23)", 95, 56, line))
    assert result.summary["observed"] == {"behaviour": "steady", "period": None, "uniform": True}
    assert np.ptp(result.field("u")) < 1e-8
