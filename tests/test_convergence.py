"""Orders of accuracy against exact and manufactured solutions."""

import itertools

import numpy as np
import pytest
import sympy
from helpers import scalar, script, slope

import fvepp

example1 = script("demos/burger/convergence.py")
ORDERS = {"imex-euler": 1, "imex2": 2, "imex3": 3, "imex4": 4, "rk4": 4}
x, y, z, t, U, V = sympy.symbols("x y z t u v")
SIDES = {
    "left": (x, -1),
    "right": (x, 1),
    "bottom": (y, -1),
    "top": (y, 1),
    "front": (z, -1),
    "back": (z, 1),
}
HABITATS = {
    1: ("interval", 1, [1 / 8, 1 / 16, 1 / 32]),
    2: ("square", 1, [1 / 5, 1 / 10, 1 / 20]),
    3: ("box", [1, 1, 1], [1 / 4, 1 / 6, 1 / 12]),
}


@pytest.mark.parametrize("form", ["lumped", "consistent"])
def test_example_1_in_space(form):
    rows = list(example1.in_space(form, [0.35, 0.18, 0.09]))
    assert example1.orders(rows) == [pytest.approx([2, 1], abs=0.05)] * 2
    for (_, error, _, longest), (paper_h, paper_error) in zip(
        rows, example1.PAPER.items(), strict=True
    ):
        assert longest >= paper_h
        assert error < paper_error


@pytest.mark.parametrize("factor", [pytest.param(1, marks=pytest.mark.slow), 0.73])
def test_example_1_in_time(factor):
    reference = example1.time_reference()
    for scheme, step in example1.STEPS.items():
        steps, errors, _ = np.transpose(list(example1.in_time(scheme, factor * step, reference)))
        assert slope(steps, errors) == pytest.approx(ORDERS[scheme], abs=0.1)


def manufactured(exact, diffusion, kind, dimension):
    """Species whose reactions and boundaries make `exact` the solution."""
    axes, known, species = (x, y, z)[:dimension], dict(zip((U, V), exact, strict=False)), {}
    for (symbol, solution), row in zip(known.items(), diffusion, strict=True):
        flux = {
            a: sum(sympy.S(d).subs(known) * e.diff(a) for d, e in zip(row, exact, strict=True))
            for a in axes
        }
        source = solution.diff(t) - sum(f.diff(a) for a, f in flux.items()) + solution**2
        boundary = {}
        for side, (axis, sign) in list(SIDES.items())[: 2 * dimension]:
            inward = sign * flux[axis] + (2 * (solution - symbol) if kind == "robin" else 0)
            boundary[side] = {"value": str(solution)} if kind == "value" else {"flux": str(inward)}
        species[str(symbol)] = {
            "reaction": f"{source} - {symbol}^2",
            "diffusion": {str(other): str(d) for other, d in zip(known, row, strict=True)},
            "initial": str(solution),
            "boundary": {} if kind == "none" else boundary,
        }
    return species


def error_of(result, exact):
    coordinates = [*result.points.T, 0, 0][:3]
    values = [
        sympy.lambdify((x, y, z, t), e, "numpy")(*coordinates, result.times[-1]) for e in exact
    ]
    return max(
        np.sqrt(np.average((result.field(n) - v)[result.cells].ravel() ** 2))
        for n, v in zip(result.species, values, strict=True)
    )


def orders_in_space(exact, diffusion, kind, dimension, form="lumped"):
    """Between each mesh and the next: a single fit would hide an error that stagnates."""
    shape, size, spacings = HABITATS[dimension]
    exact = [e.subs(dict.fromkeys((x, y, z)[dimension:], 0)) for e in exact]
    diffusion = [
        [sympy.S(d).subs(dict.fromkeys((x, y, z)[dimension:], 0)) for d in row] for row in diffusion
    ]
    case = {"species": manufactured(exact, diffusion, kind, dimension), "solver": {"form": form}}
    case |= {"time": {"end": 0.2, "step": 0.01}, "output": {"every": 1, "series_every": 1}}
    runs = [fvepp.run(case | {"domain": {"shape": shape, "size": size, "h": h}}) for h in spacings]
    errors = [error_of(result, exact) for result in runs]
    return np.diff(np.log(errors)) / np.diff(np.log(spacings))


WAVY = 2 + sympy.sin(2 * x + y - z + t)


@pytest.mark.parametrize("dimension", [1, 2, 3])
@pytest.mark.parametrize("kind", ["none", "value", "flux", "robin"])
def test_second_order_for_each_boundary(kind, dimension):
    bump = sympy.cos(sympy.pi * x) * sympy.cos(sympy.pi * y) * sympy.cos(sympy.pi * z)
    exact = 2 + sympy.exp(-t) * bump if kind == "none" else WAVY
    orders = orders_in_space([exact], [[0.5]], kind, dimension)
    assert 1.8 < min(orders) <= max(orders) < 2.6


@pytest.mark.parametrize("kind", ["value", "robin"])
def test_second_order_for_the_consistent_form(kind):
    orders = orders_in_space([WAVY], [[0.5]], kind, 2, "consistent")
    assert 1.8 < min(orders) <= max(orders) < 2.9


DIFFUSIONS = {
    "variable": [[1 + x * y + x**2 + t]],
    "nonlinear": [[U**2 / 4]],
    "cross": [[1, 0.4], [-0.2, 0.5]],
    "taxis": [[1 + V / 4, -U / 8], [0, 0]],
}


@pytest.mark.parametrize(
    ("name", "dimension"),
    [
        *itertools.product(DIFFUSIONS, [1, 2]),
        *itertools.product(["variable", "cross", "taxis"], [3]),
        pytest.param("nonlinear", 3, marks=pytest.mark.slow),  # taxis is nonlinear too
    ],
)
def test_second_order_for_each_diffusion(name, dimension):
    diffusion = DIFFUSIONS[name]
    exact = [WAVY, 2 + sympy.cos(x - y + z) * sympy.exp(-t)][: len(diffusion)]
    orders = orders_in_space(exact, diffusion, "flux", dimension)
    assert 1.8 < min(orders) <= max(orders) < 2.6


def order_in_time(case, exact, scheme, first):
    steps = [first, first / 2, first / 4]
    runs = [fvepp.run(case, {"time.scheme": scheme, "time.step": step}) for step in steps]
    return slope(steps, [error_of(result, [exact]) for result in runs])


@pytest.mark.parametrize("scheme", ORDERS)
@pytest.mark.parametrize(
    "lags", [(0.37, 2**0.5), (0.003, 0.61)], ids=["long", "shorter than the step"]
)
def test_order_in_time_with_two_unrelated_delays(scheme, lags):
    exact = 2 + sympy.sin(2 * t)
    past = exact.subs(t, t - lags[0]) * exact.subs(t, t - lags[1])
    reaction = f"{exact.diff(t) + past / 2} - u(t - {lags[0]})*u(t - {lags[1]})/2"
    order = order_in_time(scalar(reaction, str(exact), 3), exact, scheme, 0.047)
    assert order == pytest.approx(ORDERS[scheme], abs=0.35)


@pytest.mark.parametrize("scheme", ["imex-euler", "imex2", "imex3", "imex4"])
@pytest.mark.parametrize("kind", ["value", "flux"])
def test_order_in_time_with_boundaries_that_vary(scheme, kind):
    exact = 2 + (1 + x) * sympy.sin(3 * t) / 2  # linear in x, so exact in space
    case = {"species": manufactured([exact], [[0.5]], kind, 1), "time": {"end": 1}}
    case["domain"] = {"shape": "interval", "size": 1, "h": 0.1}
    assert order_in_time(case, exact, scheme, 0.02) > ORDERS[scheme] - 0.3


def test_a_jump_in_the_history_returns_exactly():
    result = fvepp.run(scalar("u(t - 1)", "where(t < 0, 0, 1)", 3, time={"step": 0.3}))
    assert result.field("u") == pytest.approx(3.5, rel=1e-10)  # 1 + (t - 1) + (t - 2)²/2


@pytest.mark.parametrize(
    ("pulse", "total"),
    [
        ("where(500 < t < 500.1, 10, 0)", 1),
        ("where(mod(t - 0.001, 100) < 0.002, 500, 0)", 10),
        ("(1 + x)*exp(-((t - 333.3)/0.02)^2)/(0.02*sqrt(pi))", 1.5),
    ],
)
def test_a_short_pulse_in_time_is_not_missed(pulse, total):
    assert fvepp.run(scalar(pulse, 1, 1000)).series["u_mean"][-1] == pytest.approx(
        1 + total, rel=1e-4
    )


def test_a_short_pulse_in_the_history_is_not_missed():
    case = scalar(0, "exp(-((t + 4.3)/0.05)^2)/(0.05*sqrt(pi))", 10)
    case["species"]["v"] = {"reaction": "u(t - 10)", "initial": 1, "diffusion": 0}
    assert fvepp.run(case).field("v") == pytest.approx(2, rel=1e-4)


@pytest.mark.parametrize("lag", [0, 1e-9, 1e-3, 0.05])
def test_a_short_delay_does_not_shorten_the_steps(lag):
    from scipy.special import lambertw

    rate = float(lambertw(-0.1 * lag).real / lag) if lag else -0.1
    result = fvepp.run(scalar("-0.1*u(t - lag)", f"exp({rate}*t)", 50, parameters={"lag": lag}))
    assert result.field("u") == pytest.approx(np.exp(50 * rate), rel=1e-3)
    assert result.summary["steps"] < 100


@pytest.mark.parametrize("scheme", ["imex2", "imex3", "imex4", "rk4"])
def test_error_control_follows_the_tolerance(scheme):
    exact = 1 / (1 + 99 * np.exp(-6))
    for tolerance in (1e-4, 1e-6):
        result = fvepp.run(
            scalar("u*(1 - u)", 0.01, 6, time={"scheme": scheme, "tolerance": tolerance})
        )
        assert abs(result.field("u")[0] / exact - 1) < 50 * tolerance


def test_a_layered_habitat_has_the_exact_steady_state():
    sides = {"left": {"value": 0}, "right": {"value": 1}}
    domain = {
        "shape": "rectangle",
        "size": [2, 1],
        "h": 0.2,
        "subdomains": {"slow": [[-1, -1], [1, -1], [1, 2], [-1, 2]]},
    }
    case = scalar(
        0, 0, 40, "d", domain, boundary=sides, parameters={"d": {"slow": 1, "default": 3}}
    )
    result = fvepp.run(case)
    assert result.field("u") == pytest.approx(
        np.interp(result.points[:, 0], [0, 1, 2], [0, 0.75, 1]), abs=1e-7
    )


@pytest.mark.parametrize("form", ["lumped", "consistent"])
def test_a_source_in_a_subdomain_adds_exactly_its_area(form):
    domain = {
        "shape": "square",
        "size": 2,
        "h": 0.3,
        "subdomains": {"plot": [[0.5, 0.5], [1.5, 0.5], [1, 1.7]]},
    }
    case = scalar(
        "1/k",
        1,
        1,
        0.1,
        domain,
        parameters={"k": {"plot": 0.25, "default": 2}},
        solver={"form": form},
    )
    assert fvepp.run(case).series["u_mean"][-1] == pytest.approx(
        1 + (0.6 * 4 + 3.4 / 2) / 4, rel=1e-9
    )


@pytest.mark.parametrize(
    ("domain", "method"),
    [
        ({"shape": "square", "size": 1, "h": 0.025}, "factorization"),
        ({"shape": "box", "size": [1, 1, 1], "h": 0.04}, "multigrid"),
    ],
)
def test_stiff_diffusion_takes_few_iterations(domain, method):
    case = scalar("-u", "2 + cos(pi*x)", 0.3, 1, domain, time={"step": 0.1}, output={"every": 1})
    result = fvepp.run(case)
    plain = fvepp.run(case, {"solver.petsc.pc_type": "jacobi", "solver.petsc.ksp_rtol": 1e-12})
    assert result.field("u") == pytest.approx(plain.field("u"), rel=1e-8)
    assert plain.summary["krylov"]["most_iterations"] > 80
    assert result.summary["krylov"]["method"].startswith(method)
    assert result.summary["krylov"]["most_iterations"] < 40
