"""Bifurcation diagrams. The expected values are exact, or come from DDE-BIFTOOL, AUTO, an
independent collocation, or SciPy's integration."""

import csv
import json
import shutil
import signal
import time

import numpy as np
import pytest
from helpers import LV, ROOT, command, dirichlet, interval, start, system, write_case
from scipy.integrate import solve_ivp

import fvepp
from fvepp.results.clock import Clock

HUTCHINSON = system({"tau": 1}, u="u*(1 - u(t - tau))")
MACKEY_GLASS = system({"tau": 0.3}, u="2*u(t - tau)/(1 + u(t - tau)^10) - u")
ROSENZWEIG = system({"K": 2}, u="u*(1 - u/K) - u*v/(1 + u)", v="v*(u/(1 + u) - 0.5)")
SCHNAKENBERG = system({"d": 8}, u=("0.1 - u + u^2*v", 1), v=("0.9 - u^2*v", "d")) | interval(12)
slow = pytest.mark.slow


def at(report, value, branch):
    [point] = [p for p in report["branches"][branch]["points"] if p["value"] == value]
    return point


def special(report, kind, branch=None):
    found = report["special"]
    return [s["value"] for s in found if s["kind"] == kind and branch in (None, s["branch"])]


def leading(point):
    return complex(point["multipliers"][0]["re"], point["multipliers"][0]["im"])


def test_a_clock_reproduces_a_periodic_function_in_any_period():
    dice = np.random.default_rng(3)
    clock = Clock(np.sort([0, 1, *dice.uniform(0, 1, 60)]), 6, 1e-5)
    values, phases = np.sin(2 * np.pi * clock.nodes), dice.uniform(-3, 3, 50)
    assert clock.at(values, phases) == pytest.approx(np.sin(2 * np.pi * phases), abs=1e-7)
    slopes = 2 * np.pi * np.cos(2 * np.pi * phases)
    assert clock.at(values, phases, slope=True) == pytest.approx(slopes, abs=1e-4)
    assert clock.shares @ values**2 == pytest.approx(0.5)


def test_hutchinson():
    report = fvepp.branches(HUTCHINSON, range=(1, 2.1), at=[2])
    point = at(report, 2, 1)
    assert special(report, "hopf") == pytest.approx([np.pi / 2])
    assert (point["stable"], report["branches"][1]["parent"]) == (True, 0)
    assert point["period"] == pytest.approx(8.805487, rel=1e-6)
    assert (point["min"]["u"], point["max"]["u"]) == pytest.approx((0.0685296, 2.901815), rel=1e-5)
    assert point["mean"]["u"] == pytest.approx(1, rel=1e-6)
    assert leading(point) == pytest.approx(0.0887689, rel=1e-4)


def test_mackey_and_glass_double_twice():
    report = fvepp.branches(MACKEY_GLASS, range=(0.3, 1.6), at=[1], branches=3)
    assert at(report, 1, 1)["period"] == pytest.approx(3.116544, rel=1e-6)
    assert leading(at(report, 1, 1)) == pytest.approx(-0.534280, rel=1e-4)
    assert special(report, "doubling") == pytest.approx([1.3249215, 1.5792962], rel=1e-5)


def test_the_uniform_cycle_of_the_main_paper():
    report = fvepp.branches(LV, range=(0, 12), at=[2.5, 5, 12], branches=2)
    first = at(report, 2.5, 1)
    assert first["period"] == pytest.approx(11.062035, rel=1e-6)
    prey = first["min"]["prey"], first["max"]["prey"]
    assert prey == pytest.approx((0.278140, 8.058609), rel=1e-5)
    found = [leading(at(report, tau, 1)) for tau in (2.5, 5, 12)]
    assert found == pytest.approx([0.431055, 0.0927279, 0.01067], rel=1e-3)


@pytest.mark.parametrize(
    ("mu", "expected"),
    [
        pytest.param(0.03, (0.99293, 0.98756), marks=slow),
        pytest.param(0.1, (0.97256, 0.94380), marks=slow),
        (0.3, (0.89385, 0.76196)),
    ],
)
def test_its_multipliers_by_mode(mu, expected):
    report = fvepp.branches(LV | interval(np.pi / mu**0.5), range=(0, 12), at=[5, 12], branches=2)
    points = [at(report, tau, 1) for tau in (5, 12)]
    assert [leading(point) for point in points] == pytest.approx(expected, rel=1e-4)
    assert points[0]["multipliers"][0]["mu"] == pytest.approx(mu)


@slow
def test_the_delayed_duffing_oscillator():
    case = system({"tau": 7.2}, p="q", q="-0.05*q - 0.5*p - p^3 - 0.6*(p - p(t - tau))")
    report = fvepp.branches(case, range=(0.5, 8))
    assert special(report, "hopf")[1] == pytest.approx(7.3195, abs=1e-4)
    assert 7.044 < special(report, "torus", 2)[0] < 7.127
    assert special(report, "cycle-fold", 2) == pytest.approx([0.934], abs=1e-3)


@pytest.mark.parametrize(
    ("shape", "fold"), [("interval", 3.513830719), pytest.param("square", 6.808124423, marks=slow)]
)
def test_bratu(shape, fold):
    case = dirichlet("lam*exp(u)", {"shape": shape, "size": 1}, lam=3)
    report = fvepp.branches(case, vary="lam", range=(3, 7))
    [found], [branch] = report["special"], report["branches"]
    assert found["kind"] == "fold"
    assert abs(found["value"] / fold - 1) < min(found["error"], 1e-4)
    stable = [point["stable"] for point in branch["points"]]
    assert stable == [n < found["index"] for n in range(len(stable))]


@slow
def test_the_brusselator_on_a_growing_line():
    case = system({"L": 0.4}, u=("u^2*v - 6.45*u + 2", 0.008), v=("5.45*u - u^2*v", 0.004))
    for name, value in (("u", 2), ("v", 2.725)):
        case["species"][name]["boundary"] = {"all": {"value": value}}
    report = fvepp.branches(case | interval("L"), vary="L", range=(0.3, 1.85), branches=2)
    assert special(report, "hopf")[0] == pytest.approx(0.5130199, rel=1e-6)
    assert special(report, "cycle-branch", 1) == pytest.approx([1.239], abs=1e-3)
    assert special(report, "torus", 1) == pytest.approx([1.785], abs=2e-3)


def test_an_invasion_and_the_cycle_after_it_agree_with_integration():
    report = fvepp.branches(ROSENZWEIG, vary="K", range=(0.5, 4), at=[4])
    assert special(report, "branch") + special(report, "hopf") == pytest.approx([1, 3])
    alone = report["branches"][1]["points"]
    assert [p["stable"] for p in alone] == [p["value"] < 1 for p in alone]
    assert {p["value"] for p in alone} > {0.5, 4}

    def rates(t, y):
        return y[0] * (1 - y[0] / 4 - y[1] / (1 + y[0])), y[1] * (y[0] / (1 + y[0]) - 0.5)

    run = solve_ivp(
        rates, (0, 600), (1, 1), "DOP853", events=lambda t, y: y[0] - 1, rtol=1e-11, atol=0
    )
    assert at(report, 4, 2)["period"] == pytest.approx(np.ptp(run.t_events[0][-3:]), rel=1e-6)


def test_a_fold_has_three_states_beside_it():
    case = system({"r": 0.3}, u="r*u*(1 - u/10) - u^2/(1 + u^2)")
    [branch] = fvepp.branches(case, vary="r", range=(0.1, 0.8), at=[0.5])["branches"]
    found = [(p["max"]["u"], p["stable"]) for p in branch["points"] if p["value"] == 0.5]
    exact = zip((4 - 11**0.5, 2, 4 + 11**0.5), (True, False, True), strict=True)
    assert found == [(pytest.approx(u), stable) for u, stable in exact]


@pytest.mark.parametrize(
    ("case", "span", "reason"),
    [
        (system({"a": 0.8}, u="u*(u - 0.2)*(1 - u) - u*v", v="v*(u - a)"), (0.3, 0.9), "period"),
        (system({"a": 1.1}, p="q + p - p^3/3", q="a - p"), (-1.2, 1.2), "another branch"),
    ],
)
def test_one_branch_of_cycles_ends_with_its_reason(case, span, reason):
    report = fvepp.branches(case, vary="a", range=span)
    [cycles] = [branch for branch in report["branches"] if branch["kind"] == "cycle"]
    assert reason in cycles["ends"][0]


@slow
def test_a_canard_gives_no_false_special_points():
    case = system({"a": 1.1}, p="(q + p - p^3/3)/0.05", q="a - p")
    report = fvepp.branches(case, vary="a", range=(0.9, 1.2))
    assert [own["kind"] for own in report["special"]] == ["hopf"]
    assert False not in [point["stable"] for point in report["branches"][1]["points"]]


def test_a_gamma_kernel_has_the_cycle_of_its_chain():
    kernel = system({"T": 3}, u="u*(1 - G(u))")
    kernel["kernels"] = {"G": {"delay": "gamma", "mean": "T", "shape": 2}}
    chain = system({"T": 3}, u="u*(1 - b)", a="2*(u - a)/T", b="2*(a - b)/T")
    one, other = (
        at(fvepp.branches(case, vary="T", range=(3, 4.5)), 4.5, 1) for case in (kernel, chain)
    )
    assert one["period"] == pytest.approx(other["period"], rel=1e-6)
    assert leading(one) == pytest.approx(leading(other), rel=1e-4)


def run_from(case, folder, point, name, initial="previous", **time):
    species = {key: own | {"initial": initial} for key, own in case["species"].items()}
    changes = {"species": species, "start_from": str(folder / point["start_from"])}
    changes["time"] = {"tolerance": 1e-8, **time}
    output = {"picture": False, "series_every": time["end"] / 400}
    return fvepp.run(case | changes | {"output": output}, {f"parameters.{name}": point["value"]})


def test_runs_stay_on_a_stable_cycle_and_leave_an_unstable_one_by_its_multiplier(tmp_path):
    report = fvepp.branches(MACKEY_GLASS, range=(0.3, 1.45), at=[1, 1.45], out=tmp_path, branches=2)
    for tau, size in ((1, 0), (1.45, 1e-5)):
        point = at(report, tau, 1)
        initial, end = f"previous*(1 + {size})", 10 * point["period"]
        u = run_from(MACKEY_GLASS, tmp_path, point, "tau", initial, end=end).series["u_mean"]
        changes = np.diff(u[::40])
        if point["stable"]:
            assert abs(changes).max() < 1e-6
        else:
            assert changes[-1] / changes[-2] == pytest.approx(leading(point).real, rel=0.01)


@slow
def test_runs_stay_on_a_stable_pattern_and_leave_an_unstable_one_at_its_root(tmp_path):
    case = SCHNAKENBERG | {"domain": {"shape": "interval", "size": 12, "h": 0.1}}
    report = fvepp.branches(case, vary="d", range=(5, 20), out=tmp_path)
    assert special(report, "branch")[0] == pytest.approx(8.8382862)
    stable, unstable = (report["branches"][n]["points"][-1] for n in (1, 2))
    assert (stable["stable"], unstable["stable"]) == (True, False)
    kept = run_from(case, tmp_path, stable, "d", end=100)
    assert kept.series["u_max"] == pytest.approx(stable["max"]["u"], rel=1e-6)
    state = {"analysis.state": str(tmp_path / unstable["start_from"]), "parameters.d": 20}
    rate = fvepp.analyze(case, state)["rightmost"]["re"]
    left = run_from(case, tmp_path, unstable, "d", "previous*(1 + 1e-7*x)", end=8 / rate)
    gaps = [abs(left.field("u", n) - left.field("u", 0)).max() for n in (-6, -1)]
    observed = np.log(gaps[1] / gaps[0]) / (left.times[-1] - left.times[-6])
    assert observed == pytest.approx(rate, rel=0.02)


@slow
def test_runs_stay_on_a_stable_cycle_on_a_disk_and_leave_an_unstable_one(tmp_path):
    case = system({"tau": 1.5}, u=("u*(1 - u(t - tau))", 0.03))
    case["domain"] = {"shape": "disk", "radius": 1, "h": 0.14}
    report = fvepp.branches(case, range=(1.5, 2), out=tmp_path, branches=4)
    stable, unstable = report["branches"][2]["points"][-1], report["branches"][3]["points"][5]
    assert stable["stable"] and not (unstable["stable"] or report["branches"][2]["uniform"])
    u = run_from(case, tmp_path, stable, "tau", end=10 * stable["period"]).series["u_max"][::40]
    assert u == pytest.approx(u[0], rel=2e-3)
    one, other = (
        run_from(case, tmp_path, unstable, "tau", own, end=35 * unstable["period"])
        for own in ("previous", "previous + 1e-5")
    )
    late = range(len(one.times) // 2, len(one.times))
    gaps = [np.linalg.norm(one.field("u", n) - other.field("u", n)) for n in late]
    rate = np.polyfit(one.times[late], np.log(gaps), 1)[0]
    assert rate * unstable["period"] == pytest.approx(np.log(abs(leading(unstable))), rel=0.1)


@slow
def test_the_runs_of_song_lie_on_its_diagram():
    cases = [ROOT / f"demos/song/{name}.toml" for name in ("steady-pattern", "large-cycle")]
    report = fvepp.branches(cases[1], range=(1.7, 2.5), at=[1.8, 2.4])
    for case, tau, kind in zip(cases, (1.8, 2.4), ("steady", "cycle"), strict=True):
        series = fvepp.run(case, {"parameters.tau": tau}).series
        highest = series["prey_max"][series["t"] > 3600].max()
        points = [p for b in report["branches"] if b["kind"] == kind for p in b["points"]]
        peaks = [p["max"]["prey"] for p in points if p["value"] == tau]
        assert pytest.approx(highest, rel=2e-3) in peaks


def test_a_killed_diagram_resumes_to_the_same_tables(tmp_path):
    case, out = write_case(tmp_path, MACKEY_GLASS), tmp_path / "out"
    words = "branches", case, "--range", 0.3, 1.5, "--out", out, "--json"
    process = start(*words)
    while len(list(out.glob("points/*.npz"))) < 35 and process.poll() is None:
        time.sleep(0.002)
    process.send_signal(signal.SIGKILL)
    process.communicate()
    with pytest.raises(fvepp.InputError, match="differs in range"):
        fvepp.branches(case, range=(0.3, 1.4), out=out, resume=True)
    resumed = json.loads(command(*words, "--resume")[0])
    whole = fvepp.branches(case, range=(0.3, 1.5))
    assert resumed == json.loads((out / "branches.json").read_text()) == dict(whole)
    rows = list(csv.DictReader((out / "branches.csv").read_text().splitlines()))
    points = [point for branch in whole["branches"] for point in branch["points"]]
    assert [float(row["u_max"]) for row in rows] == [point["max"]["u"] for point in points]
    assert (out / "diagram.png").stat().st_size > 10_000


def test_a_stored_diagram_opens(tmp_path):
    folder = shutil.copytree(ROOT / "tests/stored/diagram-1", tmp_path / "diagram")
    stored = json.loads((folder / "branches.json").read_text())
    again = fvepp.branches(HUTCHINSON, range=(1.565, 1.572), out=folder, resume=True)
    point = again["branches"][1]["points"][-1]
    assert point["period"] == stored["branches"][1]["points"][-1]["period"]
    u = run_from(HUTCHINSON, folder, point, "tau", end=point["period"]).series["u_mean"]
    assert u.max() == pytest.approx(point["max"]["u"], rel=1e-5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"range": (-1, 2)}, "cannot be negative"),
        ({"range": (1, 2), "at": [3]}, "outside"),
        ({"vary": "tua"}, "not a parameter"),
        ({"branches": 0}, "whole number"),
        ({"sweep": "."}, "not the folder of a sweep"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(fvepp.InputError, match=message):
        fvepp.branches(HUTCHINSON, **options)


def test_a_small_branch_of_large_densities_keeps_its_fold():
    """r' = r(a + r² - r⁴), round the densities (300, 300)."""
    case = system({"a": -0.1, "p": "u - 300", "q": "v - 300"}, u="g*p - q", v="g*q + p")
    case["parameters"]["g"] = "a + p^2 + q^2 - (p^2 + q^2)^2"
    case["analysis"] = {"near": {"u": 300, "v": 300}}
    report = fvepp.branches(case, vary="a", range=(-0.5, 0.5))
    assert [own["kind"] for own in report["special"]] == ["hopf", "cycle-fold"]
    assert special(report, "cycle-fold") == pytest.approx([-0.25])
