"""`observed` and the speed of fronts, on kinds of motion whose answers are known."""

import numpy as np
import pytest
from helpers import ROOT, command, scalar, write_case
from scipy.spatial import Delaunay

import fvepp
from fvepp.analysis.series.fronts import front_speed
from fvepp.analysis.series.trajectory import Trajectory
from fvepp.analysis.series.verdict import judge
from fvepp.view.words.runs import behaviour

TURN = 2 * np.pi
X = np.linspace(0, TURN, 13)[:-1]


def verdict(formula, end, scale=1.0):
    """On a field given exactly as a function of time and place."""
    t = np.linspace(0, end, int(12 * end) + 50)

    def field(times):
        return scale * (formula(times[:, None], X) + 0 * X)[:, :, None]

    values, slopes = field(t), field(t + 1e-30j).imag / 1e-30
    size = abs(values).max(axis=1)
    change = abs(np.diff(values, axis=0, prepend=values[:1])).max(axis=1)
    path = Trajectory(t, values, slopes, values.min(axis=1), size, change, 1e-7 * change)
    found = judge(path, size.max(axis=0), 1e-20 * size.max(axis=0), 1e-5, 0)
    return found.behaviour, found.period, all(found.uniform)


def hopf(rate, t):
    """Solves a' = rate a - a^3 from a = 0.3, and swings with that amplitude."""
    return 1 + np.sin(t) / np.sqrt(1 / rate + (1 / 0.09 - 1 / rate) * np.exp(-2 * rate * t))


# The field, the end, and the right behaviour, period and uniformity.
MOTIONS = {
    "rest": (lambda t, x: 1 + np.exp(-t) * np.cos(x), 60, "steady", None, True),
    "faint pattern": (lambda t, x: 1 + 1e-3 * np.cos(x) + np.exp(-t), 60, "steady", None, False),
    "slow approach": (lambda t, x: 1 + np.exp(-t / 100), 200, "settling", None, True),
    "extinction": (lambda t, x: np.exp(-t) * (2 + np.cos(x)), 60, "steady", None, True),
    "slow damping": (lambda t, x: 2 + np.exp(-t / 500) * np.sin(t), 400, "settling", None, True),
    "just below a Hopf point": (lambda t, x: hopf(-1e-3, t), 800, "settling", None, True),
    "just above a Hopf point": (lambda t, x: hopf(2e-4, t), 800, "changing", None, True),
    "slow swelling": (lambda t, x: 9 + np.exp(t / 500) * np.sin(t), 400, "changing", None, True),
    "faint growth": (lambda t, x: 1 + 1e-12 * np.exp(t / 5), 40, "changing", None, True),
    "growth": (lambda t, x: np.exp(t), 50, "changing", None, True),
    "ever slower growth": (lambda t, x: np.log(2 + t), 200, "changing", None, True),
    "too short": (lambda t, x: 2 + np.sin(t), 4, "changing", None, True),
    "cycle": (lambda t, x: 2 + np.sin(t), 60, "oscillating", TURN, True),
    "spikes": (lambda t, x: np.exp(9 * np.sin(t / 3)), 150, "oscillating", 3 * TURN, True),
    "doubled": (lambda t, x: np.sin(t) + np.sin(t / 2) / 30, 200, "oscillating", 2 * TURN, True),
    "days": (lambda t, x: np.sin(t) + np.sin(t / 80) / 5, 2600, "oscillating", 80 * TURN, True),
    "few days": (lambda t, x: np.sin(t) + np.sin(t / 80) / 5, 700, "changing", None, True),
    "standing": (lambda t, x: 2 + np.sin(t) * np.cos(x), 60, "oscillating", TURN, False),
    "rotating": (lambda t, x: 2 + np.sin(x - t), 60, "oscillating", TURN, False),
    "two tones": (lambda t, x: np.sin(t) + np.sin(1.618034 * t), 400, "irregular", None, True),
    "fading beats": (
        lambda t, x: np.sin(t) + np.exp(-t / 100) * np.sin(1.27 * t),
        300,
        "changing",
        None,
        True,
    ),
}


@pytest.mark.parametrize("name", MOTIONS)
def test_each_kind_of_motion_is_named_in_any_units(name):
    formula, end, behaviour, period, uniform = MOTIONS[name]
    for scale in (1e-15, 1e12):
        found = verdict(formula, end, scale)
        assert found == (behaviour, period and pytest.approx(period, rel=1e-4), uniform)


def test_a_seasonal_run_has_the_period_of_its_seasons():
    case = scalar("u*(1 - u) - 0.8*u*(mod(t, 5) < 1)", initial=0.3, end=60)
    expected = {"behaviour": "oscillating", "period": pytest.approx(5, rel=1e-4), "uniform": True}
    assert fvepp.run(case).summary["observed"] == expected


def test_a_cycle_that_a_loose_tolerance_roughens_is_not_irregular():
    case = scalar("u*(1 - u(t - 2))", initial=0.5, end=200, time={"tolerance": 1e-3})
    observed = fvepp.run(case).summary["observed"]
    assert observed["behaviour"] in ("oscillating", "changing")
    assert observed["period"] in (None, pytest.approx(8.8055, rel=0.02))


def test_the_verdict_is_the_same_after_resuming_on_two_ranks(tmp_path):
    domain = {"shape": "interval", "size": 6, "h": 0.1}
    case = scalar("1 + sin(x - t)/2 - u", end=60, diffusion=0.1, domain=domain)
    case["output"] = {"picture": False}
    whole, folder = fvepp.run(case).summary["observed"], tmp_path / "out"
    fvepp.run(case, {"time.end": 58}, out=folder)
    out, _ = command("run", write_case(tmp_path, case), "--out", folder, "--resume", ranks=2)
    assert "oscillating with period 6.283" in out
    assert "patterned in space" in out
    period = pytest.approx(TURN, rel=1e-4)
    assert whole == {"behaviour": "oscillating", "period": period, "uniform": False}
    assert fvepp.Result(folder).summary["observed"] == whole | {"period": period}


def test_a_released_result_has_no_verdict_and_gets_none_made_up():
    assert "not judged" in behaviour(fvepp.Result(ROOT / "tests/stored/result-1").summary)


def step(z):
    return (1 - np.tanh(z)) / 2


# The density by time and distance from the source, and the right speed.
FRONTS = {
    "advance": (lambda t, r: step(r - 1.5 * t), 1.5),
    "retreat": (lambda t, r: step(r - 20 + t), -1),
    "pulse": (lambda t, r: np.exp(-((r - 1.5 * t) ** 2) / 4), 1.5),
    "standstill": (lambda t, r: step(r - 10), None),
    "filled habitat": (lambda t, r: step(r - 6 * t), None),
    "plain diffusion": (lambda t, r: np.exp(-(r**2) / (4 * t)) / t, None),
}


@pytest.mark.parametrize("shape", ["line", "oblique", "circle"])
@pytest.mark.parametrize("name", FRONTS)
def test_front_speeds(name, shape):
    formula, speed = FRONTS[name]
    if shape == "line":
        points = np.linspace(0, 30, 151)[:, None]
        cells, distances = np.arange(150)[:, None] + [0, 1], 30 - points[:, 0]
    else:
        points = np.mgrid[0:30:76j, 0:30:76j].reshape(2, -1).T
        cells = Delaunay(points).simplices
        distances = np.hypot(*points.T) if shape == "circle" else points[:, 0]
        points = points @ [[0.8, 0.6], [-0.6, 0.8]]  # so that no front follows an axis
    times = np.linspace(5, 10, 6)
    profiles = np.array([formula(t, distances) for t in times])
    found = front_speed(points, cells, times, profiles)
    assert found == (speed and pytest.approx(speed, rel=0.01))


def test_a_front_in_a_plane_has_the_speed_of_the_nagumo_equation():
    strip = {"shape": "rectangle", "size": [30, 1], "h": 0.4}
    case = scalar("u*(1 - u)*(u - 0.25)", "x < 6", end=30, diffusion=1, domain=strip)
    front = fvepp.run(case).summary["species"]["u"]["front"]
    assert front["speed"] == pytest.approx(2**0.5 * (0.5 - 0.25), rel=0.01)
