"""The stabilized and the fully implicit schemes, and the choice among them."""

import numpy as np
import pytest
from helpers import ROOT, command, final, scalar, slope, write_case
from scipy.integrate import solve_ivp
from scipy.special import lambertw

import fvepp
from fvepp.stepping import chebyshev, rock
from fvepp.stepping.choice import Choice

NEW = ["rock4", "rkc2", "esdirk4"]
LINE = {"shape": "interval", "size": 6, "h": 0.125}
TAXIS = {
    "species": {
        "u": {"reaction": "u*(1 - u)", "diffusion": {"u": 1, "v": "-5*u"}, "initial": 1},
        "v": {"reaction": "u - v", "diffusion": 1, "initial": "1 + 0.3*cos(pi*x/3)"},
    },
    "domain": LINE,
    "time": {"end": 8},
}
# A pattern that settles, with a short delay and a fast species: each scheme has its turn.
SETTLING = {
    "species": {
        "u": {"reaction": "0.1 - u + u^2*w", "diffusion": 1, "initial": "1 + 0.1*cos(x/2)"},
        "v": {"reaction": "0.9 - u(t - 0.001)^2*v", "diffusion": 20, "initial": 0.9},
        "w": {"reaction": "50*(v - w)", "diffusion": 0, "initial": 0.9},
    },
    "domain": {"shape": "rectangle", "size": ["4*pi", 1], "h": 0.25},
    "time": {"end": 2000},
    "output": {"picture": False},
}


def one_step(scheme, rate, start, length):
    """By the recurrence as its docstring states it."""
    before = now = start
    slopes, count = [], len(scheme.nodes)
    for stage, node in enumerate(scheme.nodes):
        slopes.append(rate(node * length, now))
        if scheme.finishing is not None and stage >= count - 4:
            base = now if stage == count - 4 else base  # noqa: F821
            now = base + length * sum(
                map(np.multiply, scheme.finishing[stage - count + 4], slopes[count - 5 :])
            )
            continue
        change = scheme.gains[stage] * length * slopes[-1] + scheme.echoes[stage] * (now - before)
        if scheme.pulls is not None:
            pull, push = scheme.pulls[stage]
            change += pull * (start - now) + push * length * slopes[0]
        before, now = now, now + change
    return now


@pytest.mark.parametrize(
    ("family", "order", "stages"),
    [(rock, 4, s) for s in range(rock.FEWEST_STAGES, rock.MOST_STAGES + 1)]
    + [(chebyshev, 2, s) for s in (6, 7, 20, 200)],
)
def test_order_and_stability(family, order, stages):
    scheme, lengths = family.scheme(stages), np.array([0.04, 0.02, 0.01])
    errors = [
        abs(one_step(scheme, lambda t, u: u**2 * np.exp(t), 1.0, h) - 1 / (2 - np.exp(h)))
        for h in lengths
    ]
    assert slope(lengths, errors) > order + 0.8
    rates = np.linspace(0, family.reach(stages), 20_000)
    factors = abs(one_step(scheme, lambda _, u: -rates * u, np.ones_like(rates), 1.0))
    assert factors.max() <= 1 + 1e-12
    assert factors[rates > 3].max() < 0.95


@pytest.mark.parametrize("scheme", [*NEW, "auto"])
def test_taxis_against_a_method_of_lines(scheme):
    x, volumes = np.linspace(0, 6, 49), np.array([0.5, *[1] * 47, 0.5]) / 64

    def rates(_, state):
        u, v = state.reshape(2, -1)
        flows = [np.diff(u) - 2.5 * (u[1:] + u[:-1]) * np.diff(v), np.diff(v)]
        moved = np.diff(flows, prepend=0, append=0) / volumes
        return (moved + np.array([u * (1 - u), u - v])).ravel()

    start = np.append(np.ones(49), 1 + 0.3 * np.cos(np.pi * x / 3))
    exact = solve_ivp(rates, (0, 8), start, "LSODA", rtol=1e-11, atol=1e-13).y[:, -1]
    for tolerance in (1e-4, 1e-6):
        result = fvepp.run(TAXIS, {"time.scheme": scheme, "time.tolerance": tolerance})
        assert final(result).ravel() == pytest.approx(exact, rel=50 * tolerance)
    assert scheme == "auto" or list(result.summary["schemes"]) == [scheme]


@pytest.mark.parametrize("scheme", NEW)
def test_steps_far_longer_than_the_delay_keep_its_effect(scheme):
    root = float(lambertw(-0.003).real / 0.003)
    case = scalar("-u(t - 0.003)", f"exp({root}*t)", 10, time={"scheme": scheme})
    result = fvepp.run(case)
    assert result.field("u") == pytest.approx(np.exp(10 * root), rel=2e-3)  # the delay makes 3%
    assert result.summary["steps"] < 10 / 0.003 / (2 if scheme == "rkc2" else 10)


@pytest.mark.parametrize("scheme", NEW)
def test_a_total_is_conserved_and_stays_positive(scheme):
    case = {
        "species": {
            "a": {"reaction": "b - 300*a*b", "diffusion": "0.1 + a", "initial": "x > 1"},
            "b": {"reaction": "300*a*b - b", "diffusion": 0.05, "initial": "y > 1.5"},
        },
        "domain": {"shape": "square", "size": 2, "h": 0.2},
        "time": {"end": 0.5, "scheme": scheme, "tolerance": 1e-4},
    }
    result = fvepp.run(case)
    total = result.series["a_mean"] + result.series["b_mean"]
    assert total[-1] == pytest.approx(total[0], rel=1e-10)
    assert final(result).min() >= 0


def test_a_population_is_washed_out_of_a_river_at_the_right_rate():
    domain = {"shape": "interval", "size": 1, "h": 0.01}
    case = scalar("u*(1 - u)", 0.5, 10, 0.01, domain, boundary={"right": {"outflow": True}})
    case["species"]["u"]["advection"] = 1
    fine = fvepp.run(case, {"time.scheme": "imex4", "time.step": 0.002}).field("u").max()
    assert fine < 1e-30
    assert fvepp.run(case).field("u").max() / fine == pytest.approx(1, abs=0.15)


def test_the_oregonator():
    # The values are those of Hairer and Wanner (1996).
    result = fvepp.run(ROOT / "benchmarks/cases/stiff.toml", {"time.tolerance": 1e-7})
    assert final(result)[:, 0] == pytest.approx([1.000814870, 1228.178522, 132.0554943], rel=1e-4)


def test_very_stiff_kinetics_turn_implicit():
    result = fvepp.run(scalar("-1e8*(u - 2 - cos(t))", 3, 10))
    assert result.field("u") == pytest.approx(2 + np.cos(10), rel=1e-5)
    assert result.summary["schemes"]["esdirk4"] >= 100
    assert result.summary["steps"] < 5000


def test_the_choice_survives_resuming_and_more_ranks(tmp_path):
    whole = fvepp.run(SETTLING)
    assert len(whole.summary["schemes"]) >= 3
    assert sum(whole.summary["schemes"].values()) == whole.summary["steps"] < 5000
    steps = whole.summary["steps"]
    for count in (steps // 3, steps - 5):
        with pytest.raises(fvepp.RunError, match="max_steps"):
            fvepp.run(SETTLING, {"time.max_steps": count}, out=tmp_path / "a", resume=True)
    resumed = fvepp.run(SETTLING, out=tmp_path / "a", resume=True)
    assert resumed.summary["schemes"] == whole.summary["schemes"]
    assert final(resumed) == pytest.approx(final(whole), rel=1e-12)
    command("run", write_case(tmp_path, SETTLING), "--out", tmp_path / "b", ranks=2)
    assert final(fvepp.Result(tmp_path / "b")) == pytest.approx(final(whole), rel=1e-4)


@pytest.mark.parametrize("scheme", ["rock4", "rkc2"])
@pytest.mark.parametrize("diffusion", [0.5, "0.5 + u"])
def test_compiled_stages_agree_with_the_forms_on_a_mesh_of_many_blocks(scheme, diffusion):
    domain = {"shape": "disk", "radius": 3, "h": 0.1}
    case = scalar("u*(1 - u(t - 0.02))", "1 + cos(x*y)/2", 0.1, diffusion, domain)
    case["time"] |= {"scheme": scheme, "tolerance": 1e-4}
    native, forms = (fvepp.run(case, {"solver.assembly": way}) for way in ("native", "forms"))
    assert final(native) == pytest.approx(final(forms), rel=1e-7)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"time.step": 0.1}, "needs error control"),
        ({"species.u.advection": 1}, "does not support a current"),
        ({"solver.form": "consistent"}, "does not support the consistent form"),
    ],
)
def test_a_named_scheme_is_never_replaced(changes, message):
    with pytest.raises(fvepp.InputError, match=message):
        fvepp.run(TAXIS, changes | {"time.scheme": "rock4"})


@pytest.mark.parametrize("scheme", ["auto", "imex4", "esdirk4"])
def test_a_tiny_oscillation_grows_while_another_species_drifts(scheme):
    species = {
        "u": {"reaction": "(u - 1) - 30*(v - 1)", "initial": "1 + 1e-9"},
        "v": {"reaction": "30*(u - 1) + (v - 1)", "initial": 1},
        "z": {"reaction": "0.05*z*(2 - z)", "initial": 1},
    }
    result = fvepp.run({"species": species, "time": {"end": 8, "scheme": scheme}})
    assert np.hypot(*(final(result)[:2, 0] - 1)) == pytest.approx(1e-9 * np.exp(8), rel=0.02)
    assert not any("warning" in note for note in result.summary["notes"])


@pytest.mark.parametrize("scheme", ["auto", "imex4", "esdirk4"])
def test_a_tiny_pattern_grows_while_another_species_drifts(scheme):
    species = {
        "u": {"reaction": "0.1 - u + u^2*v", "diffusion": 1, "initial": "1 + 1e-9*cos(pi*x/6)"},
        "v": {"reaction": "0.9 - u^2*v", "diffusion": 12, "initial": 0.9},
        "z": {"reaction": "0.005*z*(2 - z)", "diffusion": 1, "initial": 1},
    }
    result = fvepp.run({"species": species, "domain": LINE, "time": {"end": 80, "scheme": scheme}})
    mu = (16 * np.sin(np.pi / 96)) ** 2
    rates, vectors = np.linalg.eig([[0.8 - mu, 1], [-1.8, -1 - 12 * mu]])
    exact = (vectors @ (np.exp(80 * rates) * np.linalg.solve(vectors, [1e-9, 0])))[0]
    assert np.ptp(result.field("u")) / 2 == pytest.approx(exact, rel=0.02)


def test_a_drift_through_a_hopf_point_is_not_passed_over():
    result = fvepp.run(scalar("20*u*(1 + 0.02*t - u(t - 0.05))", 1, 55))  # rounding grows e⁵⁰-fold
    (warning,) = (note for note in result.summary["notes"] if "became unstable" in note)
    onset = (np.pi / 2 - 1) / 0.02
    assert onset <= float(warning.split("t = ")[1].split()[0]) < onset + 4
    assert result.summary["species"]["u"]["highest"] > 3


def test_a_drift_through_a_hopf_point_is_noticed_in_any_state():
    growth, predation = "u*(1 - u/(2 + 0.3*cos(x) + 0.004*t))", "u*v/(1 + mean(u))"
    species = {
        "u": {"reaction": f"{growth} - {predation}", "diffusion": 1, "initial": 1},
        "v": {"reaction": f"{predation} - v/2", "diffusion": 1, "initial": 1},
    }
    domain = {"shape": "interval", "size": "pi", "h": 0.3}
    case = {"species": species, "domain": domain, "time": {"end": 640, "scheme": "esdirk4"}}
    misled, followed = fvepp.run(case), fvepp.run(case, {"time.max_step": 1})
    assert abs(final(misled) - final(followed)).max() > 0.1
    assert any("grew out of" in note for note in misled.summary["notes"])
    assert not any("warning" in note for note in followed.summary["notes"])


@pytest.mark.parametrize(("last", "unstable"), [(2, True), (1.4, False)])
def test_long_steps_do_not_hold_an_unstable_state_in_silence(last, unstable):
    species = {  # the uniform state would oscillate from r = π/2
        "u": {"reaction": "r*u*(1 + 0.1*cos(x) - u(t - 1))", "diffusion": 0.3, "initial": 0.9},
        "r": {"reaction": f"0.0005*({last} - r)", "initial": 1},
    }
    case = {"species": species, "domain": LINE | {"h": 0.5}, "time": {"end": 20_000}}
    assert any("become unstable" in note for note in fvepp.run(case).summary["notes"]) == unstable


@pytest.mark.slow
def test_a_slow_passage_into_waves_gets_a_warning():
    """The reactions alone are stable throughout: it takes diffusion to start these waves."""
    gain = "(0.41 + 0.00005*t)*(u - 2) - (u - 2)^3 + 4 - v - w + 0.3*cos(pi*x/5)"
    species = {
        "u": {"reaction": gain, "diffusion": 0.02, "initial": "2 + 0.02*cos(4*pi*x/5)"},
        "v": {"reaction": "u - 2 - 0.2*(v - 2)", "diffusion": 0.001, "initial": 2},
        "w": {"reaction": "10*(u - w)", "diffusion": 10, "initial": 2},
    }
    domain = {"shape": "interval", "size": 5, "h": 0.1251}
    result = fvepp.run({"species": species, "domain": domain, "time": {"end": 2000}})
    assert any("become unstable" in note for note in result.summary["notes"])


def test_a_slow_passage_that_a_mean_decides_gets_a_warning():
    growth = "1 + 0.2*cos(2*pi*x) + a*u - 0.5*u^2 - (1 + a)*mean(u)"
    species = {
        "u": {"reaction": f"u*({growth})", "diffusion": 0.05, "initial": "0.7 + 0.01*cos(pi*x)"},
        "a": {"reaction": 0.0005, "initial": 1.12},
    }
    case = {"species": species, "domain": {"shape": "interval", "size": 1, "h": 0.034}}
    assert any("unstable" in note for note in fvepp.run(case, "time.end=1400").summary["notes"])
    assert not any("warning" in note for note in fvepp.run(case, "time.end=150").summary["notes"])


@pytest.mark.parametrize("own", ["{}", "G({})"])
def test_a_choice_that_errors_may_decide_gets_a_warning(own):
    species = {  # beyond a = 1 the two exclude each other, and by then hardly differ
        "u": {
            "reaction": f"u*(1 + 0.2*cos(x) - {own.format('u')} - a*v)",
            "diffusion": 1,
            "initial": 0.6,
        },
        "v": {
            "reaction": f"v*(1 + 0.2*cos(x) - {own.format('v')} - a*u)",
            "diffusion": 1,
            "initial": 0.5,
        },
        "a": {"reaction": 0.001, "initial": 0.7},
    }
    case = {"species": species, "domain": LINE | {"h": 0.5}, "time": {"end": 600}}
    case["kernels"] = {"G": {"delay": "gamma", "mean": 0.1, "shape": 1}}
    assert any("become unstable" in note for note in fvepp.run(case).summary["notes"])
    assert not any("warning" in note for note in fvepp.run(case, "time.end=290").summary["notes"])


TERMS = {
    "a short and a long lag": {"reaction": "v*(u(t - 0.004) - v(t - 0.7))"},
    "memory": {"diffusion": {"v": 0.2, "u(t - 0.5)": "-0.5*v"}},
    "a lag in a coefficient": {"diffusion": "0.1 + u(t - 0.5)^2"},
    "taxis": {"diffusion": {"v": 0.2, "u": "-0.3*v"}},
    "a seasonal coefficient": {"diffusion": "0.2 + 0.1*sin(3*t)"},
    "a current": {"advection": "0.3*cos(t)", "boundary": {"right": {"outflow": True}}},
    "sides": {"boundary": {"left": {"value": 0.8}, "right": {"flux": "sin(t)^2 - v*u(t - 0.5)"}}},
    "kernels": {"reaction": "v*(G(u) - K(v) + mean(u) - J(v))", "diffusion": {"G(u)": -0.05}},
    "pulses": {"reaction": "v*(u - v - where(mod(t, 1) > 0.9, 3, 0))"},
}


@pytest.mark.parametrize("turn", [1, -1])
@pytest.mark.parametrize("term", TERMS)
def test_every_term_bears_a_change_of_scheme(term, turn, monkeypatch):
    def rotate(choice, now, *_):
        choice.ledger.steps += 1
        choice.fastest.measure(now)
        names = list(choice._makers)
        following = names[(names.index(choice.ledger.scheme) + turn) % len(names)]
        return choice.ledger.steps == 3 and choice._change(following, 0.0)

    prey = {"reaction": "u*(1 - u - v/2)", "diffusion": 0.1, "initial": "0.7 + 0.2*cos(pi*x/3)"}
    predator = {"reaction": "v*(u - v)", "diffusion": 0.2, "initial": 0.8} | TERMS[term]
    case = {"species": {"u": prey, "v": predator}, "domain": LINE, "time": {"end": 2.5}}
    if term == "kernels":
        predator["diffusion"] = predator["diffusion"] | {"v": 0.2}
        case["kernels"] = {
            "G": {"delay": "gamma", "mean": 0.5, "shape": 2},
            "K": {"space": "gaussian", "radius": 0.5},
            "J": {"delay": "fixed", "lag": 0.4, "diffusion": 0.5},
        }
    fine = fvepp.run(case, {"time.scheme": "imex4", "time.tolerance": 1e-8})
    monkeypatch.setattr(Choice, "after_step", rotate)
    mixed = fvepp.run(case, {"time.tolerance": 1e-6})
    assert len(mixed.summary["schemes"]) == (2 if term == "a current" else 4)
    assert final(mixed) == pytest.approx(final(fine), rel=3e-5)


@pytest.mark.parametrize("scheme", ["imex4", "esdirk4"])
def test_output_between_long_steps_is_smooth_and_accurate(scheme):
    domain = {"shape": "interval", "size": 10, "h": 0.02}
    case = scalar("u*(1 - u(t - 0.5))", "exp(-x)", 10, 0.5, domain, output={"every": 0.2})
    fine, result = (
        fvepp.run(case, {"time.scheme": scheme, "time.tolerance": tolerance})
        for tolerance in (1e-8, 1e-5)
    )
    assert max(abs(result.field("u", k) - fine.field("u", k)).max() for k in range(5, 51)) < 5e-4


def test_hutchinsons_cycle_has_its_amplitude_to_three_digits():
    case = scalar("1.3*u*(1 - u(t - 1.3))", 1.2, 80, time={"scheme": "imex4"})
    fine = fvepp.run(case, {"time.step": 0.02}).summary["species"]["u"]["highest"]
    assert fvepp.run(case).summary["species"]["u"]["highest"] == pytest.approx(fine, rel=2e-3)


def test_a_species_that_is_always_negative_gets_no_warning():
    assert not any("warning" in note for note in fvepp.run(scalar(0, -1.2)).summary["notes"])
