"""Orders of convergence with memory, kernels, currents, tensors and lags that vary."""

import numpy as np
import pytest
from helpers import scalar, slope
from scipy.integrate import quad
from scipy.special import j1
from terms import NAKATA, gamma, line, window

import fvepp
from fvepp.case.case import load
from fvepp.model.evaluate import vectorize
from fvepp.model.model import SPACE, TIME

PI = np.pi


def error(case):
    """At the end, against the history's formula, which is the exact solution."""
    result = fvepp.run(case)
    exact = vectorize([load(case).model.species[0].initial], [*SPACE, TIME])
    points = np.pad(result.points, [(0, 0), (0, 3 - result.points.shape[1])])
    gaps = result.field("u") - exact(*points.T, case["time"]["end"])[0]
    return np.sqrt(np.mean(gaps**2))


def box(dimension, length, **more):
    shape = ("interval", "square", "box")[dimension - 1]
    return {"shape": shape, "size": [length] * 3 if dimension == 3 else length, **more}


def filtered(kernel, response, dimension, phase=0, **domain):
    """u = 2 + exp(-t) φ, where the kernel multiplies exp(-t) φ by `response`."""
    mode = "*".join(f"cos({axis} - {phase})" for axis in "xyz"[:dimension])
    reaction = f"K(u) - 2 + ({dimension - 1 - response})*(u - 2)"
    length = 2 * PI if domain else PI
    case = scalar(reaction, f"2 + exp(-t)*{mode}", 0.3, 1, box(dimension, length, **domain))
    return case | {"kernels": {"K": kernel}}


def nearby(profile, radius=0.7, **more):
    return {"space": profile, "radius": radius, **more}


def wave(dimension):
    """A wave that drifts round a torus."""
    speeds = [1, -0.5, 0.3][:dimension]
    phase = "+".join(f"({axis} - {q}*t)" for axis, q in zip("xyz", speeds, strict=False))
    domain = box(dimension, 2 * PI, periodic=True)
    case = scalar(0, f"2 + exp(-{dimension}*t)*sin({phase})", 0.3, 1, domain)
    case["species"]["u"]["advection"] = speeds
    return case


def swirl():
    """A rigid turn of the disk, with the exact values on its rim."""
    exact = "2 + exp(-t)*cos(x*cos(t) + y*sin(t))"
    case = scalar(
        0, exact, 0.3, 1, {"shape": "disk", "radius": 2}, boundary={"all": {"value": exact}}
    )
    case["species"]["u"]["advection"] = ["-y", "x"]
    return case


def river():
    """No gradient at the outflow, and so u = 2 + exp(-t) cos x with a source."""
    sides = {"left": {"flux": "0.8*u"}, "right": {"outflow": True}}
    case = scalar("-0.8*exp(-t)*sin(x)", "2 + exp(-t)*cos(x)", 0.3, 1, box(2, PI), boundary=sides)
    case["species"]["u"]["advection"] = [0.8, 0]
    return case


def remembering(dimension):
    """div(u grad w)/10 with w = u(t - 1/2), along x."""
    lost = "(2*cos(x) + exp(-t)*cos(2*x))*exp(0.5 - t)/10"
    flux = {"u": 1, "u(t - 0.5)": "u/10"}
    return scalar(lost, "2 + exp(-t)*cos(x)", 0.8, flux, box(dimension, PI))


X2, X3 = 0.7 * np.sqrt(2), 0.7 * np.sqrt(3)
SPACE_CASES = {
    "memory 1": remembering(1),
    "memory 2": remembering(2),
    "memory 3": remembering(3),
    "mean": scalar("-mean(u^2) + 4 + exp(-2*t)/2", "2 + exp(-t)*cos(x)", 0.3, 1, box(2, PI)),
    "top hat 1": filtered(nearby("uniform", 2), np.sin(2) / 2, 1, 1, periodic=True),
    "top hat 2": filtered(nearby("uniform", walls="reflect"), 2 * j1(X2) / X2, 2),
    "top hat 3": filtered(
        nearby("uniform", walls="reflect"), 3 * (np.sin(X3) - X3 * np.cos(X3)) / X3**3, 3
    ),
    "gaussian": filtered(nearby("gaussian"), np.exp(-(X2**2) / 2), 2, 1, periodic=True),
    "exponential": filtered(nearby("exponential"), (1 + X2**2) ** -1.5, 2, 1, periodic=True),
    "wander 1": filtered({"delay": "fixed", "lag": 0.2, "diffusion": 3}, np.exp(-0.4), 1),
    "wander 2": filtered({"delay": "fixed", "lag": 0.2, "diffusion": 3}, np.exp(-1), 2),
    "wandering gamma": filtered(gamma(0.3, 2, diffusion=3), 1.3**-2, 1),
    "wandering window": filtered(window(0, 0.4, diffusion=1), -np.expm1(-0.4) / 0.4, 2),
    "current 1": wave(1),
    "current 2": wave(2),
    "current 3": wave(3),
    "swirl": swirl(),
    "river": river(),
    "tensor 2": scalar(
        0, "2 + exp(-2.3*t)*sin(x + y)", 0.3, [[1, 0.4], [0.4, 0.5]], box(2, 2 * PI, periodic=True)
    ),
    "tensor 3": scalar(
        0,
        "2 + exp(-2.2*t)*sin(x + z)",
        0.3,
        [[1, 0, 0.1], [0, 2, 0], [0.1, 0, 1]],
        box(3, 2 * PI, periodic=True),
    ),
    "delayed shore": scalar(
        0,
        "exp(t + x)",
        0.8,
        1,
        box(1, 1),
        boundary={
            "left": {"flux": "-exp(0.5)*u(t - 0.5)"},
            "right": {"flux": "exp(0.3)*u(t - 0.3)"},
        },
    ),
    "lag by place": scalar(
        "(u(t - 0.5 - x/9) - 2)*exp(-0.5 - x/9) - (u - 2)",
        "2 + exp(-t)*cos(x)",
        0.8,
        1,
        box(2, PI),
        time={"longest_lag": 1},
    ),
}


@pytest.mark.parametrize("name", SPACE_CASES)
def test_second_order_in_space(name):
    case = SPACE_CASES[name]
    domain = case["domain"]
    length = np.max(domain.get("size", 4))
    sizes = length / np.array([6, 9, 13] if domain["shape"] == "box" else [10, 20, 40])
    time = case["time"] | {"tolerance": 1e-6}
    errors = [error(case | {"domain": domain | {"h": h}, "time": time}) for h in sizes]
    assert slope(sizes, errors) > 1.7
    assert errors[-1] < 0.03


@pytest.mark.parametrize("walls", ["rescale", "truncate"])
def test_a_kernel_beside_a_curved_shore(walls):
    """v' = K(u) with u = x, against the integral over the lens where two disks overlap."""

    def expected(x):
        def chord(s, power):
            return 2 * s**power * np.sqrt(max(min(1 - s**2, 0.25 - (s - x) ** 2), 0))

        area, moment = (quad(chord, x - 0.5, min(x + 0.5, 1), (p,), limit=200)[0] for p in (0, 1))
        return moment / (area if walls == "rescale" else PI / 4)

    species = {"u": {"reaction": 0, "initial": "x"}, "v": {"reaction": "K(u)", "initial": 0}}
    case = {"species": species, "kernels": {"K": nearby("uniform", 0.5, walls=walls)}}
    radii, errors, sizes = np.linspace(0, 1, 101), [], [0.12, 0.06, 0.03]
    table = [expected(r) for r in radii]
    for h in sizes:
        result = fvepp.run(
            case | {"domain": {"shape": "disk", "radius": 1, "h": h}, "time": {"end": 1}}
        )
        r = np.hypot(*result.points.T)
        exact = np.interp(r, radii, table) * result.points[:, 0] / np.maximum(r, 1e-9)
        errors.append(np.sqrt(np.mean((result.field("v") - exact) ** 2)))
    assert slope(sizes, errors) > 1.7
    assert errors[-1] < 1e-3


def forced(kernel, transform, operand="u"):
    """u = 2 + sin t. `transform(z)` is the kernel's."""
    total, once, twice = transform(0).real, transform(1j), transform(2j)
    sine = f"({once.real}*sin(t) + {once.imag}*cos(t))"
    seen = f"{2 * total} + {sine}"
    if operand == "u^2":
        seen = f"{4.5 * total} + 4*{sine} - ({twice.real}*cos(2*t) - {twice.imag}*sin(2*t))/2"
    case = scalar(f"cos(t) + {seen} - G({operand})", "2 + sin(t)", 2.4, kernels={"G": kernel})
    del case["domain"]
    return case


def triangle(z):
    parts = (
        quad(lambda s, f=f: 2 * (1 - s) * f(np.exp(-z * s)), 0, 1)[0] for f in (np.real, np.imag)
    )
    return complex(*parts)


def lagged(lag, exact_lag):
    case = scalar(f"cos(t) + 2 + sin(t - ({exact_lag})) - u(t - ({lag}))", "2 + sin(t)", 2.4)
    return {"species": case["species"], "time": case["time"] | {"longest_lag": 2}}


TIME_CASES = {
    "weak": forced(gamma(1, 1), lambda z: 1 / (1 + z + 0j)),
    "strong, of a formula": forced(gamma(1, 2), lambda z: (1 + z / 2 + 0j) ** -2, "u^2"),
    "fractional": forced(gamma(1, 1.5), lambda z: (1 + z / 1.5 + 0j) ** -1.5),
    "singular": forced(gamma(0.5, 0.5), lambda z: (1 + z + 0j) ** -0.5),
    "window": forced(
        window(0.3, 1), lambda z: (np.exp(-0.3 * z) - np.exp(-z)) / (0.7 * z) if z else 1 + 0j
    ),
    "formula": forced(window(0, 1, "2*(1 - s)"), triangle, "u^2"),
    "seasonal lag": lagged("1 + sin(t)/2", "1 + sin(t)/2"),
    "lag by state": lagged("u/3", "(2 + sin(t))/3"),
}


@pytest.mark.parametrize("name", TIME_CASES)
@pytest.mark.parametrize(
    ("scheme", "order"), [("imex-euler", 1), ("imex2", 2), ("imex3", 3), ("imex4", 4)]
)
def test_the_schemes_order_in_time(name, scheme, order):
    case, steps = TIME_CASES[name], [0.1, 0.05, 0.025]
    errors = [error(case | {"time": case["time"] | {"step": s, "scheme": scheme}}) for s in steps]
    assert slope(steps, errors) > order - 0.3


@pytest.mark.parametrize("name", TIME_CASES)
@pytest.mark.parametrize("tolerance", [1e-5, 1e-8])
def test_error_control(name, tolerance):
    case = TIME_CASES[name]
    assert error(case | {"time": case["time"] | {"tolerance": tolerance}}) < 30 * tolerance


@pytest.mark.parametrize(
    "name", ["memory 1", "top hat 1", "wandering gamma", "current 1", "delayed shore", "mean"]
)
def test_order_in_time_on_a_mesh(name):
    case = SPACE_CASES[name]
    case = case | {"domain": case["domain"] | {"h": np.max(case["domain"]["size"]) / 5}}
    steps = np.array([0.1, 0.05, 0.025, 0.005]) / (4 if "shore" in name else 1)
    *ends, last = (fvepp.run(case, {"time.step": step}).field("u") for step in steps)
    assert slope(steps[:-1], [abs(end - last).max() for end in ends]) > 3.6


def test_a_lag_that_depends_on_the_state_and_a_history_that_jumps():
    time = {"end": 1, "longest_lag": 25}
    species = {"u": {"reaction": "5 - u(t - 2 - u^2)", "initial": "where(t < -1, 4.5, -0.5)"}}
    series = fvepp.run({"species": species, "time": time}).series
    assert series["u_mean"] == pytest.approx((series["t"] - 1) / 2, abs=1e-6)


def test_a_seasonal_lag_keeps_the_order_from_a_constant_history():
    species = {"u": {"reaction": "u*(1 - u(t - 1 - sin(2*t)/3))", "initial": 0.3}}
    case, steps = (
        {"species": species, "time": {"end": 6, "longest_lag": 2}},
        [0.1, 0.05, 0.025, 0.005],
    )
    *ends, last = (fvepp.run(case, {"time.step": step}).field("u")[0] for step in steps)
    assert slope(steps[:-1], abs(np.subtract(ends, last))) > 3.6


@pytest.mark.parametrize(("lag", "speed"), [("5 + t/2", 0.5), ("5 + v", 1)])
def test_a_lag_that_varies_meets_a_short_pulse_of_the_history(lag, speed):
    species = {
        "u": {"reaction": f"v(t - ({lag}))", "initial": 1},
        "v": {"reaction": 0, "initial": "where(abs(t + 3.3) < 0.02, 10, 0)"},
    }
    result = fvepp.run({"species": species, "time": {"end": 5, "longest_lag": 8}})
    assert result.field("u") == pytest.approx([1 + 0.4 / speed], rel=1e-3)


def test_a_current_reaches_its_exact_profile():
    sides = {"left": {"value": 0}, "right": {"value": 1}}
    case = scalar(0, "x", 3, 1, line(1, 10), boundary=sides, output={"probes": {"p": 0.5}})
    case["species"]["u"]["advection"] = 2
    assert fvepp.run(case).series["u_at_p"][-1] == pytest.approx(1 / (1 + np.e), abs=1e-6)


def test_nakatas_cycle_has_period_two():
    case = NAKATA | {"time": {"end": 60, "tolerance": 1e-6}}
    observed = fvepp.run(case, {"parameters.r": 7, "species.u.initial": 1.5}).summary["observed"]
    assert (observed["behaviour"], observed["period"]) == (
        "oscillating",
        pytest.approx(2, rel=1e-5),
    )
