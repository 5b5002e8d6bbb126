"""Runs with memory, kernels, currents and lags that vary: ranks, resuming, mass and refusals."""

import copy
import json
import math
import pickle
import re

import numpy as np
import pytest
from helpers import LV, command, final, scalar, write_case
from scipy.integrate import solve_ivp
from terms import gamma, line, window

import fvepp
from fvepp.case.case import load
from fvepp.view import typeset

EVERYTHING = {
    "kernels": {
        "G": gamma(0.8, 2),
        "F": gamma(0.1, 1.5),
        "W": window(0.1, 0.6, "4*s/0.7", diffusion=0.2),
        "J": {"delay": "fixed", "lag": 0.4, "diffusion": 0.5},
        "K": {"space": "uniform", "radius": 0.8},
    },
    "species": {
        "u": {
            "reaction": "J(u) - u*K(F(u)) - u*v/(1 + mean(u(t - 0.3)))",
            "diffusion": [[0.2, 0.05], [0.05, 0.1]],
            "advection": ["0.3 + 0.1*sin(t)", "-0.1*y"],
            "initial": "1 + 0.3*cos(pi*x/2 + t) + 0.05*noise",
            "boundary": {"bottom": {"value": 0.5}, "top": {"outflow": True}},
        },
        "v": {
            "reaction": "G(u*v) - v*W(v)/2 - v*v(t - 0.5 - u/5)/3",
            "diffusion": {"v": "0.3 + u(t - 0.3)/10", "G(u)": "-0.1*v", "u(t - 0.3)": "-0.05*v"},
            "initial": "0.5 + y/10",
            "boundary": {"top": {"flux": "-v*u(t - 0.3)/10"}},
        },
    },
    "domain": {"shape": "rectangle", "size": [4, 3], "h": 0.5, "periodic": ["x"]},
    "time": {"end": 1, "step": 0.1, "longest_lag": 1},
    "output": {"picture": False, "probes": {"seam": [3.9, 1]}},
}


def test_every_term_resumes_on_other_ranks_and_on_the_forms(tmp_path):
    whole = fvepp.run(EVERYTHING)
    path, out = write_case(tmp_path, EVERYTHING), tmp_path / "out"
    command("run", path, "--out", out, "--set", "time.end=0.6", ranks=2)
    resumed = fvepp.run(path, out=out, resume=True)
    assert final(resumed) == pytest.approx(final(whole), rel=1e-8)
    assert resumed.series["u_at_seam"][-1] == pytest.approx(whole.series["u_at_seam"][-1])
    forms = fvepp.run(EVERYTHING, {"solver.assembly": "forms"})
    assert final(forms) == pytest.approx(final(whole), rel=1e-4)
    left, right = (final(whole)[:, whole.points[:, 0] == x] for x in (0, 4))
    assert (left == right).all()
    with pytest.raises(fvepp.InputError, match=r"kernels\.G\.shape was 2"):
        fvepp.run(path, {"kernels.G.shape": 3, "time.end": 2}, out=out, resume=True)


def test_start_from_carries_on_a_kernels_past(tmp_path):
    kernels = {"G": gamma(2, 3), "W": window(0, 1)}
    case = scalar("u*(2 - G(u) - W(u^2))", "0.3 + x/5", 6, 0.1, line(1, 8), kernels=kernels)
    case["output"] = {"picture": False}
    fvepp.run(case, {"time.end": 3}, out=tmp_path)
    later = {"start_from": str(tmp_path), "species.u.initial": "previous", "time.end": 3}
    continued = fvepp.run(case, later)
    assert final(continued) == pytest.approx(final(fvepp.run(case)), rel=1e-4)
    assert not any("only back" in note for note in continued.summary["notes"])
    halved = fvepp.run(case, later | {"species.u.initial": "previous/2"})
    assert any("only back" in note for note in halved.summary["notes"])


@pytest.mark.parametrize("dimension", [1, 2, 3])
@pytest.mark.parametrize("periodic", [False, True])
def test_a_strong_current_keeps_mass_and_sign_and_owns_to_its_diffusion(dimension, periodic):
    shape = ("interval", "rectangle", "box")[dimension - 1]
    domain = {"shape": shape, "size": [1] * dimension, "h": 0.1, "periodic": periodic}
    case = scalar(0, "x < 0.35", 0.4, 0.001, domain, time={"tolerance": 1e-4})
    case["species"]["u"]["advection"] = [2, "sin(2*pi*x + t)", -0.5][:dimension]
    result = fvepp.run(case)
    assert np.ptp(result.series["u_mean"]) < 1e-12
    assert result.summary["species"]["u"]["amount_corrected"] < 1e-5
    [warning] = [note for note in result.summary["notes"] if "numerical diffusion" in note]
    assert 0.09 < float(re.search(r"up to ([\d.]+\d)", warning)[1]) < 0.16


def test_a_current_leaves_the_other_species_alone():
    wave = {"reaction": 0, "diffusion": 0.1, "initial": "2 + cos(x)"}
    domain = line(2 * np.pi, 200, periodic=True)
    case = {
        "species": {"u": wave | {"advection": 1}, "v": wave},
        "domain": domain,
        "time": {"end": 1},
    }
    result = fvepp.run(case)
    exact = 2 + np.exp(-0.1) * np.cos(result.points[:, 0] - [[1], [0]])
    assert final(result) == pytest.approx(exact, abs=2e-3)


@pytest.mark.parametrize("form", ["lumped", "consistent"])
def test_memory_and_dispersal_conserve_mass(form):
    kernels = {"K": {"space": "exponential", "radius": 0.2}, "G": gamma(0.5, 1)}
    domain = {"shape": "square", "size": 2, "h": 0.2, "periodic": True}
    flux = {"u": 0.1, "G(u)": "u/5", "K(u)": "-u/20"}
    case = scalar(
        "K(u) - u", "1 + noise/2", 1, flux, domain, kernels=kernels, solver={"form": form}
    )
    assert np.ptp(fvepp.run(case).series["u_mean"]) < 1e-9


@pytest.mark.parametrize("step", [0.1, 0.37])
def test_memory_on_a_fine_mesh_stays_stable_with_a_fixed_step(step):
    """The mode falls to 0.9 of itself in each lag, by jumps that only the first step divides."""
    flux, domain = {"u": 1, "u(t - 1)": 0.9}, line(2 * np.pi, 600, periodic=True)
    result = fvepp.run(scalar(0, "2 + cos(30*x)/10", 20, flux, domain, time={"step": step}))
    assert abs(result.field("u") - 2).max() < (0.11 * 0.9**20 if step == 0.1 else 0.05)


def test_a_fixed_step_too_long_for_a_memory_stops_the_run():
    case = scalar(
        0, "2 + cos(x)", 8, {"u": 0.1, "G(u)": 3}, line(np.pi, 600), kernels={"G": gamma(1, 1)}
    )
    with pytest.raises(fvepp.RunError, match=r"does not converge\. Use a smaller time\.step"):
        fvepp.run(case, {"time.step": 0.5})


def test_juveniles_that_wander_spread_at_the_linear_speed():
    """With u_t = u_xx - u + 3 J(u), a front exp(-k(x - ct)) has ck = k² - 1 + 3 exp(k² - ck)."""
    from scipy.optimize import brentq

    def speed(k):
        return brentq(lambda c: c * k - k**2 + 1 - 3 * np.exp(k**2 - c * k), 0, 50)

    kernels = {"J": {"delay": "fixed", "lag": 1, "diffusion": 1}}
    case = scalar("3*J(u*exp(-u)) - u", "x < 5", 60, 1, line(130, 390), kernels=kernels)
    found = fvepp.run(case).summary["species"]["u"]["front"]["speed"]
    assert 0.95 < found / min(map(speed, np.linspace(0.3, 2, 100))) < 1


@pytest.mark.parametrize("mean", [1e-4, 0.3, 500])
def test_a_gamma_kernel_of_any_mean_equals_its_chain(mean):
    case = scalar("u*(1 - G(u))", 0.1, 12, kernels={"G": gamma(mean, 2)})
    del case["domain"]

    def rates(_, y):
        return y[0] * (1 - y[2]), *(2 / mean * (y[:2] - y[1:]))

    exact = solve_ivp(rates, (0, 12), [0.1] * 3, "LSODA", rtol=1e-10, atol=1e-12).y[0, -1]
    result = fvepp.run(case)
    assert result.field("u") == pytest.approx([exact], rel=5e-4)
    assert result.summary["steps"] < 150


def test_a_switch_under_a_kernel_is_resolved():
    """u = t, so the window has seen the switch for a time t - 0.7."""
    species = {"u": {"reaction": 1, "initial": 0}, "v": {"reaction": "W(u > 0.7)", "initial": 1}}
    result = fvepp.run({"kernels": {"W": window(0, 5)}, "species": species, "time": {"end": 3}})
    assert result.field("v") == pytest.approx([1 + 2.3**2 / 10], rel=1e-4)


@pytest.mark.parametrize(
    "formula",
    [
        "mean(u*inside(A))",
        "K(u*inside(A))",
        "inside(A)*G(u*inside(A))",
        "inside(A)*u(t - inside(A))",
    ],
)
def test_a_subdomain_under_a_kernel_counts_its_own_area(formula):
    species = {"u": {"reaction": 0, "initial": 1}, "v": {"reaction": formula, "initial": 0}}
    domain = line(1, 20, subdomains={"A": "0.4 < x < 0.6"})
    kernels = {"G": gamma(1, 2), "K": {"space": "gaussian", "radius": 0.3, "walls": "reflect"}}
    result = fvepp.run(
        {"species": species, "domain": domain, "kernels": kernels, "time": {"end": 1}}
    )
    assert result.series["v_mean"][-1] == pytest.approx(0.2, rel=1e-9)


def test_a_hostile_shore_killed_juveniles_in_the_history_too():
    shore = {"reaction": 0, "initial": 1, "boundary": {"all": {"value": 0}}}
    case = {
        "species": {"u": shore, "v": {"reaction": "J(u)", "initial": 0}},
        "domain": line(1, 100),
    }
    case |= {"kernels": {"J": {"delay": "fixed", "lag": 1, "diffusion": 0.1}}, "time": {"end": 1}}
    result, n = fvepp.run(case), np.pi * np.arange(1, 9, 2)
    exact = np.sin(result.points * n) @ (4 / n * np.exp(-0.1 * n**2))
    assert result.field("v") == pytest.approx(exact, abs=2e-4)


@pytest.mark.parametrize(
    ("weight", "total"),
    [
        ("exp(-s) + 1000*exp(-((s - 3.21)/0.0005)^2)", 1 - np.exp(-10) + np.sqrt(np.pi) / 2),
        ("1 + 1e6*(abs(s - 7.77) < 1e-6)", 12),
        ("1/sqrt(s)", 2 * np.sqrt(10)),
        ("max(0, 1 - abs(s - pi))", 1),
    ],
)
def test_a_weight_keeps_its_whole_mass(weight, total):
    case = scalar("1 - G(u)", "equilibrium", kernels={"G": window(0, 10, weight)})
    assert fvepp.run(case).field("u") == pytest.approx(1 / total, rel=1e-8)


def test_a_well_mixed_run_needs_no_habitat(tmp_path):
    case = LV | {"parameters": {"tau": 2.5}, "time": {"end": 400}}
    path, out = write_case(tmp_path, case), tmp_path / "out"
    summary = json.loads(command("run", path, "--out", out, "--json", ranks=2)[0])
    assert (summary["vertices"], summary["dimension"]) == (1, 0)
    assert summary["observed"]["period"] == pytest.approx(11.062035, rel=1e-4)
    assert fvepp.plot(out)[-1].name == "report.html"
    assert fvepp.check(case)["cost"]["vertices"] == 1
    later = {"start_from": str(out), "domain": line(1, 4), "time": {"end": 1e-9}}
    starts = {f"species.{name}.initial": "previous" for name in ("prey", "predator")}
    spread = final(fvepp.run(case | later, starts))
    assert spread == pytest.approx(np.tile(final(fvepp.Result(out)), 5))


def test_the_new_functions():
    values = {
        "sign(-x) + 2*sign(0*x)": -1,
        "heaviside(x) + heaviside(x - 0.3) + heaviside(-x)": 1.5,
        "erf(x)": math.erf(0.3),
        "log10(x)": math.log10(0.3),
        "sech(x)": 1 / math.cosh(0.3),
        "asin(x) - acos(x)": math.asin(0.3) - math.acos(0.3),
        **{f"atan2({a}*x, {b}*x)": math.atan2(a, b) for a in (-2, 0, 1) for b in (-1, 0, 3)},
    }
    parameters = {f"p{n}": text for n, text in enumerate(values)} | {"x": 0.3, "mean": 2, "Erf": 1}
    found = load({"parameters": parameters, "species": {"u": {"reaction": "mean*u"}}}).values
    assert [found[f"p{n}"] for n in range(len(values))] == pytest.approx(list(values.values()))


def test_the_report_typesets_every_term():
    page = "".join(typeset.equations(load(EVERYTHING).model))
    text = re.sub("<[^>]*>|&#160;", "", page)
    for part in (
        "∇G(u)",
        "∇u(t−0.3)",
        "leaveswiththecurrent",
        "gammaofmean0.8andshape2",
        "e0.5·0.4Δ",
        "radius0.8",
    ):
        assert part in text
    assert page.count("<mtable>") == 2


def changed(**keys):
    case = copy.deepcopy(
        scalar("u*(1 - G(u))", 1.2, 3, 1, {"shape": "square", "size": 2, "h": 0.5})
    )
    case["kernels"] = {"G": keys.pop("G", gamma(1, 2))}
    for section in ("time", "domain"):
        case[section] |= keys.pop(section, {})
    case["species"]["u"] |= keys
    return case


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"G": window(1, 1)}, "kernels.G: .* no mass"),
        ({"G": window(2, 1)}, "kernels.G: .* no mass"),
        ({"G": window(0, 2, "1 - s")}, "kernels.G: it has no mass"),
        ({"G": window(0, 2, "1/s")}, "with a finite integral"),
        ({"G": window(-1, 1)}, "'from' cannot be negative"),
        ({"G": gamma(1, 0)}, "shape must be greater than zero"),
        ({"G": gamma("u", 1)}, "a kernel cannot depend on a species"),
        ({"G": {"delay": "gama", "mean": 1, "shape": 1}}, "Did you mean 'gamma'"),
        ({"G": {"delay": "gamma", "mean": 1}}, "'shape' is missing"),
        ({"G": {"space": "uniform", "radius": 0}}, "no mass"),
        ({"G": {"space": "uniform", "radius": 1, "mean": 2}}, "kernels.G.mean: does not apply"),
        ({"initial": "sqrt(2 + t)"}, "not a finite number.*look back to t = -16"),
        ({"initial": "exp(-2*t)"}, "does not converge"),
        ({"reaction": "-u(t - u)"}, "needs time.longest_lag"),
        ({"reaction": "-u(t - cos(t))", "time": {"longest_lag": 2}}, "is negative"),
        ({"reaction": "-u(t - u)", "time": {"longest_lag": 1}}, "past time.longest_lag"),
        ({"diffusion": [[1, 2], [2, 1]]}, "not positive: it has the eigenvalue -1"),
        ({"diffusion": [["u", 2], [2, 1]]}, "not positive"),
        ({"diffusion": [[1, 0.2], [0, 1]]}, "must be symmetric"),
        ({"diffusion": [[1]]}, "this tensor 1 row"),
        ({"diffusion": {"u": 1, "u(t - 1)": "-u"}}, "1.2 times, so the problem is ill-posed"),
        ({"diffusion": {"2*u(t - 1)": 1}}, "what the movement follows"),
        ({"advection": 1}, "a list of 2"),
        ({"advection": ["u", 0]}, "a current cannot depend on a species"),
        ({"domain": {"periodic": ["z"]}}, "no axis 'z'"),
        ({"domain": {"periodic": ["x"]}, "boundary": {"left": {"value": 0}}}, "periodic there"),
    ],
)
def test_bad_input_names_its_cause(keys, message):
    with pytest.raises(fvepp.InputError, match=message):
        fvepp.run(changed(**keys))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"reaction": "u(t - u)", "time": {"longest_lag": 2}}, r"reaches 2\.\d+, past time"),
        ({"reaction": "1", "diffusion": {"u": 1, "u(t - 0.1)": "u/2"}}, "ill-posed"),
        ({"reaction": "-1 + u(t - u)/99", "time": {"longest_lag": 2}}, "is negative"),
    ],
)
def test_a_run_stops_where_its_terms_lose_their_meaning(keys, message, tmp_path):
    case = changed(**keys)
    case["time"]["max_step"] = 0.02
    _, err = command(
        "run", write_case(tmp_path, case), "--out", tmp_path / "out", ranks=2, status=1
    )
    assert re.search(message, err)


@pytest.mark.parametrize("assembly", ["native", "forms"])
@pytest.mark.parametrize(
    ("ratio", "share"), [("u*v/(u + v)", 2 / 3), ("u*v^2/(u^2 + v^2)", 0.8), ("v^2/u", 4)]
)
def test_a_ratio_of_tiny_densities_does_not_underflow(assembly, ratio, share):
    species = {
        "u": {"reaction": f"-{ratio}", "initial": 1e-170, "diffusion": "v/(u + v)"},
        "v": {"reaction": f"-{share}*v", "initial": 2e-170},
    }
    case = {
        "species": species,
        "domain": line(1, 2),
        "time": {"end": 0.5},
        "solver": {"assembly": assembly},
    }
    assert fvepp.run(case).field("u") * 1e170 == pytest.approx([np.exp(-share / 2)] * 3, rel=1e-3)


@pytest.mark.parametrize("assembly", ["native", "forms"])
def test_a_flux_by_subdomain_lets_in_its_share(assembly):
    domain = {
        "shape": "square",
        "size": 2,
        "h": 0.5,
        "subdomains": {"a": [[0, 0], [1, 0], [1, 1], [0, 1]]},
    }
    sides, solver = {"bottom": {"flux": "inside(a)"}}, {"assembly": assembly}
    result = fvepp.run(scalar(0, 0, 1, 1, domain, boundary=sides, solver=solver))
    assert 4 * result.series["u_mean"][-1] == pytest.approx(1, rel=1e-9)


def test_the_forms_bear_a_coefficient_whose_slope_overflows():
    case = scalar(0, "1000 + cos(pi*x)", 1, "0.1 + 1/(1 + exp(u - 50))", line(1, 20))
    field = fvepp.run(case, {"solver.assembly": "forms", "time.tolerance": 1e-8}).field("u")
    assert np.ptp(field) / 2 == pytest.approx(np.exp(-0.1 * np.pi**2), rel=1e-2)


def test_a_report_can_be_pickled_and_copied():
    report = fvepp.analyze(LV)
    loaded = pickle.loads(pickle.dumps(report))
    assert (loaded, repr(loaded)) == (report, repr(report))
    assert copy.deepcopy(report).figures().keys() == report.figures().keys()
    with pytest.raises(fvepp.InputError, match="pickled"):
        loaded.figures()


def test_a_sweep_that_was_stopped_resumes_with_more_steps(tmp_path):
    case, vary = scalar("-k*u", parameters={"k": 1}), {"parameters.k": [1, 2]}
    assert (
        fvepp.sweep(case, vary, {"time.max_steps": 2}, out=tmp_path)["rows"][0]["status"]
        == "failed"
    )
    with pytest.raises(fvepp.InputError, match=r"at species\.u\.initial"):
        fvepp.sweep(case, vary, {"species.u.initial": 2}, out=tmp_path, resume=True)
    rows = fvepp.sweep(case, vary, out=tmp_path, resume=True)["rows"]
    assert [row["status"] for row in rows] == ["finished"] * 2


@pytest.mark.parametrize("size", [80, [80, 1]])
def test_a_front_that_crosses_the_joined_sides_keeps_its_speed(size, tmp_path):
    shape = "interval" if size == 80 else "rectangle"
    start = "where(abs(x - 68) < 6, 1, 0)"
    case = {
        "species": {"u": {"reaction": "u*(1 - u)*(u - 0.25)", "diffusion": 1, "initial": start}},
        "domain": {"shape": shape, "size": size, "h": 0.25, "periodic": True},
        "time": {"end": 40},
        "output": {"picture": False},
    }
    front = fvepp.run(case, out=tmp_path / "r").summary["species"]["u"]["front"]
    assert front["speed"] == pytest.approx(np.sqrt(2) / 4, rel=0.01)
