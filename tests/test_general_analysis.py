"""Thresholds and normal forms of models that no paper here covers, against independent answers."""

import numpy as np
import pytest
from helpers import BRUSSELATOR, LV, dirichlet, interval, system
from scipy.optimize import brentq, fsolve

import fvepp
from fvepp.analysis.linear.census import unstable_counts
from fvepp.analysis.linear.linearization import Linear
from fvepp.analysis.resolve import resolve
from fvepp.case.case import load


def test_hutchinsons_equation():
    critical = fvepp.analyze(system({"r": 1.0}, u="r*u*(1 - u(t - 1))"), vary="r")["critical"]
    assert (critical["value"], critical["omega"]) == pytest.approx((np.pi / 2, np.pi / 2))
    assert critical["amplitude"]["u"] == pytest.approx(np.sqrt(40 / (3 * np.pi - 2)))


def test_a_subcritical_hopf_point():
    rotation = system({"m": -0.3}, a="m*a - 2*b + a*(a^2 + b^2)", b="2*a + m*b + b*(a^2 + b^2)")
    critical = fvepp.analyze(rotation, vary="m", range=(-1, 1))["critical"]
    assert critical["value"] == pytest.approx(0, abs=1e-9)
    assert (critical["direction"], critical["branch_side"]) == ("subcritical", "below")
    assert (critical["l1"], critical["amplitude"]["a"]) == pytest.approx((1, 1))


def test_stability_switches_of_a_damped_oscillator():
    report = fvepp.analyze(
        system({"tau": 1}, a="b", b="-0.1*b - a - 0.2*a(t - tau)"), range=(0, 12)
    )
    slow, fast = np.sqrt(np.sort(np.roots([1, 0.01 - 2, 1 - 0.04])))
    lose, gain = (np.arctan2(0.1 * w, w**2 - 1) / w for w in (fast, slow))
    expected = [[0, lose], [gain, lose + 2 * np.pi / fast], [gain + 2 * np.pi / slow, 12]]
    assert np.array(report["stable"]) == pytest.approx(np.array(expected))
    assert [c["destabilizing"] for c in report["crossings"]] == [True, False, True, False]
    assert report["critical"]["direction"] == "degenerate"  # it is linear


def test_three_species_in_a_loop():
    report = fvepp.analyze(system({"tau": 1}, a="-a - 3*tanh(c(t - tau))", b="a - b", c="b - c"))
    omega = np.sqrt(3 ** (2 / 3) - 1)
    assert report["critical"]["value"] == pytest.approx((np.pi - 3 * np.arctan(omega)) / omega)
    assert not report["exhaustive"]


def test_two_delays():
    case = system({"first": 1, "second": 0.4}, u="u*(1.5 - u(t - first) - 0.5*u(t - second))")

    def characteristic(unknowns):
        omega, lag = unknowns
        value = 1j * omega + np.exp(-1j * omega * lag) + 0.5 * np.exp(-0.4j * omega)
        return value.real, value.imag

    critical = fvepp.analyze(case, vary="first")["critical"]
    assert (critical["omega"], critical["value"]) == pytest.approx(fsolve(characteristic, [1, 1.8]))


def test_a_delay_that_moves_the_equilibrium():
    case = system({"tau": 1}, u="-u + 30*exp(-0.2*tau)*u(t - tau)*exp(-u(t - tau))")

    def phase(tau):
        gain = 1 - (np.log(30) - 0.2 * tau)
        return tau * np.sqrt(gain**2 - 1) - np.arccos(1 / gain)

    report = fvepp.analyze(case, range=(0, 20))
    expected = [[0, brentq(phase, 0.5, 3)], [brentq(phase, 3, 7), 5 * np.log(30)]]
    assert np.array(report["stable"]) == pytest.approx(np.array(expected))


def test_a_turing_threshold_in_a_diffusion_coefficient():
    critical = fvepp.analyze(BRUSSELATOR | interval(10), vary="D")["critical"]
    mu = (np.arange(1, 6) * np.pi / 10) ** 2
    each = 4 * (1 + mu) / (mu * (3 - mu))
    assert (critical["kind"], critical["value"], critical["mu"]) == (
        "turing",
        pytest.approx(each.min()),
        pytest.approx(mu[each.argmin()]),
    )
    assert resolve(load(BRUSSELATOR | interval(10), ["parameters.D=critical()"])).values[
        "D"
    ] == pytest.approx(each.min())
    square = fvepp.analyze(BRUSSELATOR | {"domain": {"shape": "square", "size": np.pi}}, vary="D")
    assert (square["critical"]["direction"], square["critical"]["amplitude"]) == ("repeated", None)


@pytest.mark.parametrize(
    "diffusion",
    [1, "0.2 + 0.2*u^2", {"u": "1 + 0.3*(v - 2)", "v": "0.1*u"}],
    ids=["constant", "nonlinear", "cross"],
)
def test_the_pitchfork_amplitude_is_that_of_a_simulated_pattern(diffusion):
    report = fvepp.analyze(
        BRUSSELATOR | interval(3),
        {"species.u.diffusion": diffusion},
        vary="D",
        range=(1, 15),
        verify=True,
    )
    assert "amplitude" in report["verification"]["rows"][-1]["quantity"]
    assert report["verification"]["agrees"], report


def test_cross_diffusion_alone_can_make_a_pattern():
    case = system({"chi": 1}, u=("u*(1 - u)", {"u": 1, "v": "-chi*u"}), v=("u - v", 1)) | interval(
        np.pi
    )
    assert fvepp.analyze(case, vary="chi")["critical"]["value"] == pytest.approx(4)  # (1 + μ)²/μ


def test_the_critical_patch_size():
    case = dirichlet("4*u*(1 - u)", {"shape": "interval", "size": "L"}, L=1)
    critical = fvepp.analyze(case, vary="L")["critical"]
    assert (critical["value"], critical["mu"]) == pytest.approx((np.pi / 2, 4))
    assert critical["direction"] == "transcritical"
    assert critical["coefficient"] == pytest.approx(-4 * 8 / (3 * np.pi))


def test_a_pitchfork_with_zero_boundaries():
    case = dirichlet("r*u - u^3", {"shape": "interval", "size": np.pi / 2}, "left", r=0.5)
    critical = fvepp.analyze(case, vary="r")["critical"]
    assert (critical["value"], critical["coefficient"]) == pytest.approx((1, -0.75), rel=1e-5)


def test_a_fold_and_a_choice_among_equilibria():
    case = system({"harvest": 0.1}, u="u*(1 - u) - harvest")
    with pytest.raises(fvepp.InputError, match=r"(?s)several positive.*0\.1127017.*0\.8872983"):
        fvepp.analyze(case)
    critical = fvepp.analyze(case, {"analysis.near.u": 1}, vary="harvest")["critical"]
    assert (critical["value"], critical["kind"], critical["direction"]) == (
        pytest.approx(0.25),
        "steady",
        "fold",
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"parameters.a1": "2 + sin(t)"}, "vary in time"),
        ({"parameters.d1": -1}, "ill-posed"),
        ({"parameters.b12": 0.1, "parameters.tau": "critical()"}, "stable for every delay"),
        ({"parameters.tau": "hopf(0, mode=9)"}, "has no value"),
    ],
)
def test_where_there_is_no_answer_it_says_so(change, message):
    with pytest.raises(fvepp.InputError, match=message):
        fvepp.analyze(LV | interval(5), change)


@pytest.mark.parametrize(
    ("change", "uniform"),
    [
        ({"parameters.d1": "1 + x"}, True),
        ({"species.prey.boundary.left.value": 0}, False),
        ({"species.prey.boundary.all.flux": "-prey"}, False),
        ({"species.prey.boundary.all.value": 1, "species.predator.boundary.all.value": 1}, False),
    ],
)
def test_where_modes_do_not_separate_the_state_is_where_a_run_ends(change, uniform):
    keys = change | {"parameters.tau": 0.5, "domain.h": 0.1}
    state = fvepp.analyze(LV | interval(5), keys, range=(0.4, 0.6))["state"]
    starts = {"species.prey.initial": 1, "species.predator.initial": 1, "time.end": 200}
    series = fvepp.run(LV | interval(5), keys | starts).series
    assert state["uniform"] == uniform
    assert state["mean"] == pytest.approx({n: series[f"{n}_mean"][-1] for n in state["mean"]}, 1e-4)


def test_a_centre_is_not_called_stable():
    report = fvepp.analyze(system({"r": 1}, u="u*(r - v)", v="v*(u - 1)"), vary="r")
    assert (report["regime"], report["stable"], report["crossings"]) == ("neutral", [], [])


def count_by_winding(instant, blocks, lags):
    """Roots to the right of the axis, by the argument principle round a large half disk."""
    radius = 1 + sum(np.linalg.norm(m, 2) for m in (instant, *blocks))
    arc = radius * np.exp(1j * np.linspace(-np.pi / 2, np.pi / 2, 2000))
    s = np.concatenate([arc, 1j * np.linspace(radius, -radius, 30_000)])[:, None, None]
    matrices = (
        s * np.eye(len(instant))
        - instant
        - sum(b * np.exp(-s * lag) for b, lag in zip(blocks, lags, strict=True))
    )
    angle = np.unwrap(np.angle(np.linalg.det(matrices)))
    return round((angle[-1] - angle[0]) / (2 * np.pi))


@pytest.mark.parametrize("seed", range(16))
def test_random_models_agree_with_an_independent_root_count(seed):
    random = np.random.default_rng(seed)
    size, delays = 1 + seed % 3, 1 + seed % 2
    instant, blocks = (
        random.normal(size=(size, size)) - 1.3 * np.eye(size),
        random.normal(size=(delays, size, size)),
    )
    diffusion, lags = random.uniform(0.5, 2, size), ["tau", "0.7"][:delays]
    species = {
        f"s{i}": (
            " + ".join(
                f"({instant[i, j]})*s{j}"
                + "".join(
                    f" + ({b[i, j]})*s{j}(t - {lag})" for b, lag in zip(blocks, lags, strict=True)
                )
                for j in range(size)
            ),
            diffusion[i],
        )
        for i in range(size)
    }
    report = fvepp.analyze(system({"tau": 1}, **species) | interval(3), range=(0, 6))
    mu = (np.arange(5) * np.pi / 3) ** 2

    def counts(tau):
        return np.array(
            [
                count_by_winding(instant - m * np.diag(diffusion), blocks, [tau, 0.7][:delays])
                for m in mu
            ]
        )

    before = counts(0)
    for tau in random.uniform(0, 6, 2):
        counted = counts(tau)
        linear = Linear(instant, blocks, np.array([tau, 0.7][:delays]), np.diag(diffusion))
        assert list(unstable_counts(linear, mu)) == list(counted)
        passed = sum(
            2 if c["destabilizing"] else -2 for c in report["crossings"] if c["value"] < tau
        )
        assert passed == (counted - before).sum()
        assert any(low < tau < high for low, high in report["stable"]) == (not counted.any())


def test_the_diagrams_are_drawn(tmp_path):
    report = fvepp.analyze(LV | {"domain": {"shape": "disk", "radius": 2}}, chart=("a1", 1, 3))
    assert [path.stem for path in report.plot(tmp_path)] == [
        "dispersion",
        "spectrum",
        "crossings",
        "modes",
        "chart",
    ]
    assert "supercritical" in str(report)


def test_roots_that_the_delay_cannot_move_hide_no_crossing():
    report = fvepp.analyze(system({"tau": 1}, a="-a(t - tau)", b="b", c="-c"), range=(0, 9))
    assert [c["value"] for c in report["crossings"]] == pytest.approx([np.pi / 2, 5 * np.pi / 2])
    assert report["unstable_for_every_delay"]


TOGGLE = system({"k": 1}, a="k/(1 + b^2) - a", b="k/(1 + a^2) - b")


def test_a_pitchfork_of_uniform_states_from_its_middle_branch():
    critical = fvepp.analyze(TOGGLE, vary="k")["critical"]
    assert (critical["value"], critical["direction"]) == (pytest.approx(2), "supercritical")
    assert critical["amplitude"]["a"] == pytest.approx(1, rel=1e-3)  # a = (k ± sqrt(k² - 4))/2


@pytest.mark.parametrize(
    ("case", "end"),
    [
        (TOGGLE | {"parameters": {"k": 3}, "analysis": {"near": {"a": 3}}}, 2),
        (system({"k": 2}, a="tanh(k*a) - a"), 1),
    ],
)
def test_a_side_branch_of_a_pitchfork_ends_there(case, end):
    report = fvepp.analyze(case, vary="k")
    assert report["stable"][0][0] == pytest.approx(end, rel=1e-4)
    assert all(crossing["direction"] == "fold" for crossing in report["crossings"])


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_units_change_neither_equilibria_nor_amplitudes(unit):
    brusselator = system({"b": 1, "s": unit}, u="1 - (b + 1)*u + u^2*v/s", v="s*b*u - u^2*v")
    assert fvepp.analyze(brusselator, vary="b")["critical"]["amplitude"]["u"] == pytest.approx(
        2 / 3**0.5
    )
    nerve = system({"s": unit}, v="v - v^3/3 - w/s + 0.1", w="0.08*(s*(v + 0.7) - 0.8*w)")
    assert len(fvepp.analyze(nerve)["equilibria"]) == 1


def test_a_fast_species_hides_no_slow_crossing():
    case = system({"tau": 0.01, "r": 1}, u="r*u*(1 - v(t - tau))", v="1e7*(u - v)")
    assert fvepp.analyze(case)["critical"]["value"] == pytest.approx(np.pi / 2, rel=1e-5)


def test_critical_is_the_first_loss_even_far_from_the_trial_values():
    selkov = system({"b": "critical()"}, u="-u + 0.08*v + u^2*v", v="3*b - 0.08*v - u^2*v")
    assert resolve(load(selkov)).values["b"] == pytest.approx(0.12**0.5 / 3)
    patch = dirichlet("4*u*(1 - u)", {"shape": "interval", "size": "L"}, L="critical()")
    assert resolve(load(patch)).values["L"] == pytest.approx(np.pi / 2)
    rich = system({"K": "critical()"}, u="u*(1 - u/K) - u*v/(100 + u)", v="v*(u/(100 + u) - 0.5)")
    assert resolve(load(rich)).values["K"] == pytest.approx(300)


def test_a_conserved_total_does_not_hide_the_hopf_point():
    case = system({"tau": 1}, S="-3*S*I + R(t - tau)", I="3*S*I - I", R="I - R(t - tau)")
    report = fvepp.analyze(case | {"analysis": {"near": dict.fromkeys("SIR", "1/3")}}, range=(0, 3))
    root = 1j * report["critical"]["omega"]
    delayed = np.exp(-root * report["critical"]["value"])
    assert abs((root + 1) * (root + delayed) + 1) < 1e-6
    assert report["stable"] == []


def test_a_range_may_start_where_diffusion_vanishes():
    case = BRUSSELATOR | interval(10) | {"parameters": {"a": 2, "b": 4, "D": 3, "slow": 1}}
    report = fvepp.analyze(case, {"species.u.diffusion": "slow"}, vary="slow", range=(0, 1))
    assert (report["critical"]["value"], report["critical"]["unstable_side"]) == (
        pytest.approx(0.75, rel=0.02),
        "below",
    )
