"""Where modes meet. The expected values are exact, or come from DDE-BIFTOOL, an independent
reduction, or simulation."""

import numpy as np
import pytest
from helpers import ROOT, interval, system
from scipy.integrate import solve_ivp
from scipy.optimize import minimize_scalar
from scipy.special import j1

import fvepp
from fvepp.analysis.linear.modes import Box, Disk

slow = pytest.mark.slow
MEMORY = system(
    {"tau": 4, "d21": 3.6},
    u=("u*(1 - u) - 0.3*u*v/(1 + u)", 0.6),
    v=("-0.1*v + 0.3*u*v/(1 + u)", {"v": 0.8, "u(t - tau)": "-d21*v"}),
)
TANNER = system(
    {"r": 3, "tau": 0.3},
    u=("u*(1 - u) - u*v/(u + 0.1)", 0.1),
    v=("r*v*(1 - v(t - tau)/u(t - tau))", 10),
) | interval("5*pi")


def brusselator(x=1.0, **domain):
    """x is A over the root of D."""
    case = system({"B": 2}, u=("3 - (B + 1)*u + u^2*v", 1), v=("B*u - u^2*v", 9 / x**2))
    return case | ({"domain": domain} if domain else {})


def meeting(report, kind):
    return next(own for own in report["meetings"] if own["kind"] == kind)


def by_name(report):
    return {own["name"]: own for own in report["critical"]["patterns"]}


@pytest.mark.parametrize(
    ("modes", "indices"),
    [
        (Box((1.0, 1.0)), [1, 2]),
        (Box((2.0,), frozenset({"left"})), [1]),
        (Box((3.0,), periodic=(0,)), [0, 1, 2]),
        (Disk(1.5), [0, 3, 4]),
        (Disk(1.0, fixed=True), [1, 2]),
    ],
)
def test_products_obey_green_s_identity(modes, indices):
    """The mean of φ²|∇φ|² is μ/3 times that of φ⁴, so φ² has the mean eigenvalue 4μ/3."""
    mu, products = modes.up_to(0.0)[indices], modes.products(indices)
    squares = np.einsum("aan->an", products.pairs) ** 2
    assert squares @ products.mu == pytest.approx(
        4 / 3 * mu * squares.sum(axis=1), rel=1e-4, abs=1e-9
    )


def test_rotating_and_standing_waves_on_a_ring():
    report = fvepp.analyze(
        MEMORY | {"domain": {"shape": "interval", "size": "4*pi", "periodic": True}}
    )
    found = by_name(report)
    assert report["critical"]["value"] == pytest.approx(5.103283, rel=1e-6)
    assert report["critical"]["direction"] == "repeated"
    assert {name: (own["direction"], own["stable"]) for name, own in found.items()} == {
        "rotating": ("supercritical", True),
        "standing": ("supercritical", False),
    }
    sizes = [found[name]["amplitude"]["u"] for name in ("rotating", "standing")]
    assert sizes == pytest.approx([0.174392, 0.220501], rel=1e-5)


def test_stripes_on_a_square_are_the_pattern_of_an_interval():
    found = by_name(fvepp.analyze(brusselator(shape="square", size="pi"), vary="B"))
    line = fvepp.analyze(brusselator(shape="interval", size="pi"), vary="B")["critical"]
    assert found["stripes"]["amplitude"] == pytest.approx(line["amplitude"])
    assert (found["stripes"]["stable"], found["squares"]["stable"]) == (True, False)


@slow
def test_a_meshed_square_has_the_patterns_of_the_exact_one():
    corners = [[0, 0], [np.pi, 0], [np.pi, np.pi], [0, np.pi]]
    exact, meshed = (
        fvepp.analyze(brusselator(**domain), vary="B", range=(2, 4.2))["critical"]["patterns"]
        for domain in ({"shape": "square", "size": "pi"}, {"shape": "polygon", "points": corners})
    )
    for one, other in zip(exact, meshed, strict=True):
        assert other["amplitude"] == pytest.approx(one["amplitude"], rel=2e-3)
        assert other["stable"] == one["stable"]


@pytest.mark.parametrize(("x", "first"), [(0.75, "spots"), (1, "stripes"), (1.3, "holes")])
def test_the_brusselator_in_the_plane(x, first):
    found = fvepp.analyze(brusselator(x), vary="B")["planar"]
    assert (found["value"], found["k"] ** 2) == pytest.approx(((1 + x) ** 2, x), rel=1e-6)
    ratio = 9 * (5 * x + 7 * x**2 - 3 - 3 * x**3) / (38 * x + 5 * x**2 - 8 - 8 * x**3)
    assert (found["first"], found["cross_over_self"]) == (first, pytest.approx(ratio, rel=1e-5))


@slow
@pytest.mark.parametrize(
    ("name", "s", "simulated"), [("spots", 1.55, "holes"), ("stripes", 0.5, "stripes")]
)
def test_the_patterns_of_xie(name, s, simulated):
    found = fvepp.analyze(ROOT / f"demos/xie/{name}.toml", vary="s", range=(0.3, 5))["planar"]
    ranges = {key: span for key, span in found["stable"].items() if span}
    assert [key for key, (low, high) in ranges.items() if (low or 0) < s < high] == [simulated]


def test_one_species_with_a_kernel_in_the_plane():
    """The growth rate is -dk² - 2 J₁(k)/k."""
    case = system({"d": 0.01}, u=("u*(1 - K(u))", "d"))
    case["kernels"] = {"K": {"space": "uniform", "radius": 1}}
    case["domain"] = {"shape": "square", "size": 2, "periodic": True}
    found = fvepp.analyze(case, vary="d", range=(0.003, 0.02))["planar"]
    best = minimize_scalar(lambda k: 2 * j1(k) / k**3, bounds=(4, 6), options={"xatol": 1e-9})
    assert (found["value"], found["k"]) == pytest.approx((-best.fun, best.x), rel=1e-6)
    assert (found["side"], found["is_first"]) == ("below", True)


def test_oblique_stripes_are_stripes():
    case = brusselator(shape="square", size="2*pi*sqrt(2)", periodic=True)
    found = by_name(fvepp.analyze(case, vary="B", range=(3, 4.05)))
    assert {name: own["stable"] for name, own in found.items()} == {
        "stripes": True,
        "squares": False,
    }


def test_the_ranges_of_swift_and_hohenberg():
    """u' = p u - (1 + Δ)²u + u²/10 - u³, with a fast second species for Δu. There a = 0.2, and
    g and h differ from 3 and 6 by a few percent."""
    case = system(
        {"p": -0.1},
        u=("p*u - w + 0.1*u^2 - u^3", {"w": -1}),
        w=("1e6*(u - w)", {"u": 1e6}),
    )
    case["analysis"] = {"near": {"u": 0, "w": 0}}
    found = fvepp.analyze(case, vary="p", range=(-0.2, 0.3))["planar"]
    assert (found["value"], found["k"], found["first"]) == (
        pytest.approx(0, abs=1e-8),
        pytest.approx(1, rel=1e-4),
        "spots",
    )
    assert found["stable"]["spots"] == pytest.approx([-0.04 / 60, 0.04 * 12 / 9], rel=0.04)
    assert found["stable"]["stripes"] == [pytest.approx(0.04 / 3, rel=0.04), None]


@slow
def test_the_double_hopf_point_of_two_neurons():
    case = system(
        {"a": 0.2, "tau": 8},
        p="-p/2 - tanh(p(t - tau)) + tanh(q(t - 0.2))",
        q="-q/2 - tanh(q(t - tau)) + a*tanh(p(t - 0.2))",
    )
    found = meeting(fvepp.analyze(case, range=(7, 10), chart=("a", 0.1, 0.3)), "double-hopf")
    assert found["values"] == pytest.approx({"a": 0.2072963, "tau": 8.6340742}, rel=1e-6)
    assert [mode["omega"] for mode in found["modes"]] == pytest.approx([0.3287154, 0.9157116])
    assert (found["theta"], found["delta"]) == pytest.approx((1.0605, 3.7719), rel=1e-4)


@slow
def test_a_bogdanov_takens_point_with_a_delay():
    case = system(
        {"beta": 0.45, "delta": 0.6},
        u="(u + 0.02)*(1 - u - 0.02) - u*v/(v/2 + u) - 0.098",
        v="delta*v*(beta - v(t - 0.78125)/u(t - 0.78125))",
    ) | {"analysis": {"near": {"u": 0.39, "v": 0.18}}}
    report = fvepp.analyze(case, vary="beta", range=(0.4, 0.55), chart=("delta", 0.3, 1))
    found = meeting(report, "bogdanov-takens")
    assert found["values"] == pytest.approx({"beta": 0.5, "delta": 0.64})
    assert found["state"] == pytest.approx({"u": 0.28, "v": 0.14})
    assert found["a"] * found["b"] > 0


@slow
@pytest.mark.parametrize(
    ("reactions", "near", "kind", "expected"),
    [
        (
            {"p": "q", "q": "m - 1 + (n - 2)*q + 2*p^2 - 3*p*q"},
            [-0.5, 0],
            "bogdanov-takens",
            {"a": 2, "b": -3},
        ),
        ({"p": "m - 1 + (n - 2)*p - 2*p^3"}, [-0.5], "cusp", {"c": -2}),
        (
            {
                "p": "(m - 1 + (n - 2 - p^2 - q^2)*(p^2 + q^2))*p - q",
                "q": "(m - 1 + (n - 2 - p^2 - q^2)*(p^2 + q^2))*q + p",
            },
            [0, 0],
            "bautin",
            {"l2": -4},  # since p² + q² is 2|z|²
        ),
        (
            {
                "w": "1 - m - w^2 - p^2 - q^2",
                "p": "(n - 2 + 2*w)*p - q",
                "q": "p + (n - 2 + 2*w)*q",
            },
            [0.5, 0, 0],
            "zero-hopf",
            {"b": -1, "c": -2},
        ),
    ],
)
def test_normal_forms_give_back_their_coefficients(reactions, near, kind, expected):
    case = system({"m": 0.7, "n": 1.6}, **reactions)
    case["analysis"] = {"near": dict(zip(reactions, near, strict=True))}
    found = meeting(fvepp.analyze(case, vary="m", range=(0.6, 1.3), chart=("n", 1.5, 2.6)), kind)
    assert found["values"] == pytest.approx({"m": 1, "n": 2})
    assert {key: found[key] for key in expected} == pytest.approx(expected, rel=1e-4)


@slow
def test_two_modes_cross_together_under_memory():
    report = fvepp.analyze(MEMORY | interval("2*pi"), range=(0, 8), chart=("d21", 3, 6))
    found = meeting(report, "double-hopf")
    assert found["values"] == pytest.approx({"d21": 4.1354265, "tau": 4.0276294}, rel=1e-6)
    assert [mode["index"] for mode in found["modes"]] == [1, 2]


@slow
def test_a_resonance_is_named():
    case = system({"B": 2, "D": 9}, u=("3 - (B + 1)*u + u^2*v", 1), v=("B*u - u^2*v", "D"))
    report = fvepp.analyze(case | interval(4.5), vary="B", range=(3, 7), chart=("D", 5, 25))
    found = meeting(report, "turing-turing")
    assert [mode["index"] for mode in found["modes"]] == [1, 2]
    assert found["obstacle"] == "resonant" and "regions" not in found


@pytest.fixture(scope="module")
def turing_hopf():
    return meeting(fvepp.analyze(TANNER, range=(0.3, 0.5), chart=("r", 2.8, 3)), "turing-hopf")


def test_the_turing_hopf_point(turing_hopf):
    assert turing_hopf["values"] == pytest.approx({"r": 2.8645815, "tau": 0.4567232}, rel=1e-6)
    hopf, turing = turing_hopf["modes"]
    assert (hopf["omega"], turing["index"]) == (pytest.approx(2.889896), 5)
    found = [complex(turing_hopf[key]["re"], turing_hopf[key]["im"]) for key in ("g11", "g12")]
    assert found == pytest.approx([-8.80588 - 14.30407j, -2.29325 + 0.44696j], rel=1e-5)
    assert (turing_hopf["g21"], turing_hopf["g22"]) == pytest.approx(
        (-0.078938, -1.643390), rel=1e-5
    )


@slow
@pytest.mark.parametrize("number", range(6))
def test_each_region_round_it_does_what_is_said(turing_hopf, number):
    """From a mixture of both modes, the run follows the amplitude equations towards that state."""
    region, g = turing_hopf["regions"][number], [turing_hopf[f"g{n}"] for n in (11, 12, 21, 22)]
    g = np.reshape([g[0]["re"], g[1]["re"], *g[2:]], (2, 2))
    changes = {f"parameters.{key}": value for key, value in region["point"].items()}
    changes |= {f"species.{own}.initial": "equilibrium*(1.03 + 0.04*cos(x))" for own in "uv"}
    changes |= {"domain.h": "pi/40", "time.end": 1600, "time.step": 0.07, "output.picture": False}
    series = fvepp.run(TANNER, changes | {"output.series_every": 0.14}).series
    own = fvepp.analyze(TANNER, {"parameters.r": turing_hopf["values"]["r"]})["critical"]
    pattern = fvepp.analyze(TANNER, vary="r", range=(2.8, 3))["critical"]
    units = (
        4 * abs(complex(*own["eigenvector"]["u"].values())),
        2 * pattern["amplitude"]["u"] * abs(pattern["coefficient"] / pattern["speed"]["re"]) ** 0.5,
    )

    def amplitudes(t):
        near = abs(series["t"] - t) < 11
        spread = (series["u_max"] - series["u_min"])[near].mean()
        return np.array([np.ptp(series["u_mean"][near]), spread]) / units

    def rates(t, r):
        return r * (region["growth_rates"] + g @ r**2)

    times = 1588, 1e7
    soon, last = solve_ivp(
        rates, (100, 1e7), amplitudes(100), "LSODA", times, rtol=1e-8, atol=1e-12
    ).y.T
    assert amplitudes(1588) == pytest.approx(soon, rel=0.1)
    assert [last] == [pytest.approx(r, abs=1e-5) for r in region["amplitudes"].values()]


@slow
def test_the_branches_beside_it_meet_the_predicted_points(turing_hopf):
    r, own = 2.86, turing_hopf["values"]
    lines = {line["what"]: line["direction"] for line in turing_hopf["boundaries"]}
    line = lines["an oscillating pattern branches off the steady pattern of mode 5"]
    predicted = own["tau"] + (r - own["r"]) * line["tau"] / line["r"]
    changes = {"parameters.r": r, "parameters.tau": 0.45, "domain.h": "pi/200"}
    report = fvepp.branches(TANNER, changes, range=(0.45, 0.48), branches=6)
    steady = [
        n for n, b in enumerate(report["branches"]) if b["kind"] == "steady" and not b["uniform"]
    ]
    found = next(s for s in report["special"] if s["branch"] in steady)
    assert found["value"] - own["tau"] == pytest.approx(predicted - own["tau"], rel=0.03)
    line = lines["an oscillating pattern branches off the uniform cycle"]
    predicted = (r - own["r"]) * line["tau"] / line["r"]
    found = next(s for s in report["special"] if s["kind"] == "cycle-branch" and s["mu"])
    assert found["value"] - own["tau"] == pytest.approx(predicted, rel=0.3)


@pytest.mark.parametrize(
    ("case", "vary", "name"),
    [
        (brusselator(shape="square", size="pi"), "B", "stripes"),
        pytest.param(brusselator(shape="disk", radius=1.85), "B", "sectors", marks=slow),
        pytest.param(
            MEMORY | {"domain": {"shape": "disk", "radius": 3.6}}, "tau", "rotating", marks=slow
        ),
    ],
)
def test_verify_confirms_the_stable_pattern(case, vary, name):
    found = fvepp.analyze(case, vary=vary, verify=True)["verification"]
    assert found["agrees"] and f"became: {name}" in found["notes"][-1]
    assert found["rows"][-2]["quantity"].startswith("amplitude")
