"""Roots, thresholds and normal forms with memory, kernels and lags that vary."""

import numpy as np
import pytest
from helpers import BRUSSELATOR, dirichlet, interval, system
from scipy.optimize import brentq, fsolve
from scipy.special import j1
from terms import AVERAGE, NAKATA, NEEDHAM, STRONG, TWO_LAGS, gamma, memory, window

import fvepp

VERIFIED = pytest.mark.parametrize("verify", [False, pytest.param(True, marks=pytest.mark.slow)])


def critical(case, **options):
    report = fvepp.analyze(case, **options)
    assert not report["unresolved"]
    return report["critical"]


def roots(case, mode=0):
    found = fvepp.analyze(case)["roots"][mode]["roots"]
    return np.array([complex(root["re"], root["im"]) for root in found])


# The values are from computations that use no code of fvepp's.
@pytest.mark.parametrize(
    ("case", "value", "omega", "amplitude"),
    [
        (memory(3.6), 5.103283, 0.3275906, [0.220501, 1.28748]),
        (memory(6), 1.839766, 0.865195, [0.31477, 4.0059]),
        (AVERAGE, 1.485288, 0.516882, [9.830, 11.083]),
    ],
)
@VERIFIED
def test_memory_and_an_average(case, value, omega, amplitude, verify):
    report = fvepp.analyze(case, range=(0, 6), verify=verify)
    found = report["critical"]
    assert not report["unresolved"]
    assert [found["value"], found["omega"]] == pytest.approx([value, omega], rel=2e-6)
    assert (found["mu"] > 0, found["direction"]) == (True, "supercritical")
    assert list(found["amplitude"].values()) == pytest.approx(amplitude, rel=1e-4)
    assert not verify or report["verification"]["agrees"]
    if case is AVERAGE:
        uniform = next(c for c in report["crossings"] if c["mu"] == 0)
        assert (found["mode"], uniform["value"]) == (1, pytest.approx(1.575898, rel=1e-6))


@pytest.mark.parametrize(
    ("case", "vary", "value", "omega"),
    [
        (STRONG, None, 4, 0.5),
        (NAKATA, "r", np.pi**2 / 2, np.pi),
        (TWO_LAGS, "kappa", 4.273670, None),
    ],
)
@VERIFIED
def test_distributed_and_varying_lags(case, vary, value, omega, verify):
    report = fvepp.analyze(case, vary=vary, verify=verify)
    found = min(report["crossings"], key=lambda crossing: abs(crossing["value"] - value))
    assert not report["unresolved"]
    assert found["value"] == pytest.approx(value, rel=2e-7)
    assert not verify or report["verification"]["agrees"]
    if omega:
        assert found["omega"] == pytest.approx(omega, rel=1e-8)
        assert found["direction"] == "supercritical"
    if omega and verify:
        assert any("amplitude" in row["quantity"] for row in report["verification"]["rows"])
    if case is NAKATA:
        assert found["period_slope"] == pytest.approx(0, abs=1e-8)


def test_a_top_hat_makes_patterns_where_needham_et_al_say():
    report = fvepp.analyze(NEEDHAM, vary="D", verify=True)
    found = report["critical"]
    assert [found["value"], found["mu"] ** 0.5] == pytest.approx(
        [0.00296912378, 8.1562995], rel=1e-8
    )
    assert (found["kind"], found["multiplicity"], found["unstable_side"]) == ("turing", 2, "below")
    assert report["verification"]["agrees"]


def test_a_disk_shaped_kernel_has_bessels_gain():
    domain = {"shape": "rectangle", "size": [3, 2], "periodic": True}
    k = 2 * np.pi * np.hypot(*np.meshgrid(np.arange(12) / 3, np.arange(12) / 2)).ravel()[1:]
    expected = (-2 * j1(k / 2) / (k / 2) / k**2).max()
    found = critical(NEEDHAM | {"domain": domain}, vary="D", range=(5e-4, 4e-3))
    assert found["value"] == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("shape", [1.3, 2.5, 3, 60])
def test_gamma_of_any_shape(shape):
    angle = np.pi / 2 / shape
    omega = np.cos(angle) ** shape
    case = STRONG | {"kernels": {"G": gamma("tau", shape)}}
    found = critical(case, range=(0, 80))
    assert [found["value"], found["omega"]] == pytest.approx([shape * np.tan(angle) / omega, omega])
    case["parameters"] = {"tau": "critical()"}
    assert roots(case)[0] == pytest.approx(1j * omega, abs=1e-8)


def test_the_weak_kernel_is_stable_and_has_only_its_two_roots():
    case = STRONG | {"kernels": {"G": gamma("tau", 1)}}
    assert not fvepp.analyze(case, range=(0, 200))["crossings"]
    assert roots(case) == pytest.approx(np.roots([1, 1, 1]))


def test_a_kernel_adds_no_false_root():
    kernels = {"kernels": {"G": gamma(4, 2)}}
    assert roots(system(u="-3*u*(1 + G(u))") | kernels) == pytest.approx([-3])
    # Two chains feed one equation, and make the roots of one.
    found = roots(system(u="-2*u - G(u) + G(v)", v="-3*v") | kernels)
    expected = [*np.roots(np.polyadd(np.polymul([1, 2], [4, 4, 1]), [1])), -3]
    assert np.sort_complex(found) == pytest.approx(np.sort_complex(expected))


def test_a_formula_is_taken_as_written():
    """The weight adds up to 2, so the equilibrium is 1/2. A triangle is a window on a window."""
    triangle = window(0, "2*tau", "2*(1 - abs(s/tau - 1))/tau")
    report = fvepp.analyze(STRONG | {"kernels": {"G": triangle}}, range=(0.2, 3))
    nested = system({"tau": 1}, u="u*(1 - 2*W(W(u)))") | {"kernels": {"W": window(0, "tau")}}
    other = critical(nested, range=(0.2, 3))
    assert report["state"]["mean"]["u"] == pytest.approx(0.5, rel=1e-12)
    assert report["critical"]["value"] == pytest.approx(np.pi**3 / 16, rel=1e-8)
    assert [other["value"], other["l1"]] == pytest.approx([np.pi**3 / 16, report["critical"]["l1"]])


def test_a_formula_under_a_kernel_equals_its_chain_of_species():
    prey = ("u*(1 - u/3) - u*v/(1 + u)", 0.3)
    hidden = system({"tau": 0.1}, u=prey, v=("2*G(u*v/(1 + u)) - 1.1*v", 0.2))
    hidden |= {"kernels": {"G": gamma("tau", 2)}}
    chain = {"a": "2*(u*v/(1 + u) - a)/tau", "b": "2*(a - b)/tau"}
    plain = system({"tau": 0.1}, u=prey, v=("2*b - 1.1*v", 0.2), **chain)
    first, second = (critical(case, vary="tau", range=(0.01, 3)) for case in (hidden, plain))
    for key in ("value", "omega", "period_slope"):
        assert first[key] == pytest.approx(second[key], rel=1e-7)
    assert first["amplitude"]["v"] == pytest.approx(second["amplitude"]["v"], rel=1e-7)


def test_diffusion_during_the_lag_damps_each_mode():
    case = dirichlet("-u + p*J(u*exp(-u))", interval(np.pi)["domain"], p=2)
    for kernel, gain in (({"delay": "fixed", "lag": 2}, np.exp(-0.6)), (gamma(2, 2), 1.3**-2)):
        found = critical(case | {"kernels": {"J": kernel | {"diffusion": 0.3}}}, vary="p")
        assert found["value"] == pytest.approx(2 / gain)


def test_a_weight_with_diffusion_has_roots_far_to_the_left():
    kernel = window(0, "T", "2*(T - s)/T^2", diffusion=0.24)
    case = system({"T": 5.65}, u=("15*G(u*exp(-3*u)) - G(u)/99 - u", 0.09)) | interval(2.7)
    report = fvepp.analyze(case | {"kernels": {"G": kernel}}, range=(1, 6))
    u = report["state"]["mean"]["u"]
    for mode in report["roots"]:
        root = complex(mode["roots"][0]["re"], mode["roots"][0]["im"])
        x = 5.65 * (root + 0.24 * mode["mu"])
        gain = (15 * np.exp(-3 * u) * (1 - 3 * u) - 1 / 99) * 2 * (x + np.expm1(-x)) / x**2
        assert root + 1 + 0.09 * mode["mu"] == pytest.approx(gain, abs=1e-7)


def test_memory_adds_no_root_to_the_uniform_mode():
    case = system(u=("4*u*(1 - u)", {"u": 1, "G(u)": 0.3})) | interval(3)
    for shape in (1, 1.5):
        assert roots(case | {"kernels": {"G": gamma(1, shape)}}) == pytest.approx([-4])


def test_memory_through_a_kernel_may_outweigh_diffusion():
    """λ + 1 + μ + dμ/(1 + λ/2)² has imaginary roots where 4 + 4a = ω², with a = 1 + μ."""
    case = system({"d": 3}, u=("u*(1 - u)", {"u": 1, "G(u)": "d*u"})) | interval(np.pi)
    case |= {"kernels": {"G": gamma(1, 2)}}
    mu = np.arange(1, 50) ** 2
    expected = ((3 + mu) ** 2 / mu).min()
    assert critical(case, vary="d", range=(1, 20))["value"] == pytest.approx(expected)


@pytest.mark.parametrize(("strength", "mu"), [(20, 4), (7, 4)])
def test_the_rightmost_root_may_be_a_memorys_alone(strength, mu):
    case = system(u=("u*(1 - u)", {"u": 1, "G(u)": f"{strength}*u"})) | interval(np.pi)
    found = fvepp.analyze(case | {"kernels": {"G": gamma(1, 2)}})["rightmost"]
    expected = np.roots(np.polyadd(np.polymul([1, mu + 1], [0.25, 1, 1]), [strength * mu]))
    assert [found["re"], found["mu"]] == pytest.approx([expected.real.max(), mu])


@pytest.mark.parametrize("reaction", ["u*(1 - u)", "u*(1 - u(t - 0.3))"])
def test_ever_finer_modes_decay_as_the_memory_lets_them(reaction):
    case = system({"tau": 1}, u=(reaction, {"u": 1, "u(t - tau)": "0.9*u"})) | interval(np.pi)
    report = fvepp.analyze(case, range=(0, 2))
    root, mu = (
        complex(report["rightmost"]["re"], report["rightmost"]["im"]),
        report["rightmost"]["mu"],
    )
    if "0.3" in reaction:  # then one mode does a little better than the limit
        assert root.real > np.log(0.9)
        assert root + mu * (1 + 0.9 * np.exp(-root)) == pytest.approx(-np.exp(-0.3 * root))
    else:
        assert (root.real, mu) == (pytest.approx(np.log(0.9)), None)
    assert not report["unresolved"]


@pytest.mark.parametrize("diffusion", [0, 1e-7])
def test_a_top_hat_with_little_or_no_diffusion(diffusion):
    case = system({"a": 0.5}, u=("u*(1 + a - a*u - K(u))", diffusion)) | interval(10)
    case |= {"kernels": {"K": {"space": "uniform", "radius": 1, "walls": "reflect"}}}
    k = np.arange(1, 99) * np.pi / 10
    highest = (-np.sin(k) / k - diffusion * k**2).max()
    report = fvepp.analyze(case, vary="a")
    assert [report["critical"]["value"], report["rightmost"]["re"]] == pytest.approx(
        [highest, highest - 0.5]
    )


@pytest.mark.slow
def test_perception_at_a_distance_gathers_animals():
    case = system({"chi": 1}, u=("u*(1 - u)", {"u": 0.1, "K(u)": "-chi*u"})) | interval(4)
    case |= {"kernels": {"K": {"space": "gaussian", "radius": 0.4, "walls": "reflect"}}}
    mu = (np.arange(1, 30) * np.pi / 4) ** 2
    report = fvepp.analyze(case, vary="chi", range=(0.1, 2), verify=True)
    assert report["critical"]["value"] == pytest.approx(((0.1 + 1 / mu) * np.exp(0.08 * mu)).min())
    assert report["verification"]["agrees"]


@pytest.mark.slow
def test_a_lag_that_depends_on_the_density_changes_the_amplitude():
    fixed = critical(system({"tau": 1}, u="u*(1 - u(t - tau))"))
    case = system({"tau": 1}, u="u*(1 - u(t - tau - 0.2*(u - 1) + (u - 1)^2/5))")
    report = fvepp.analyze(case | {"analysis": {"near": {"u": 1}}}, range=(0.5, 3), verify=True)
    assert report["critical"]["value"] == pytest.approx(np.pi / 2)
    assert abs(report["critical"]["amplitude"]["u"] / fixed["amplitude"]["u"] - 1) > 0.1
    rows = report["verification"]["rows"]
    assert next(row for row in rows if "amplitude" in row["quantity"])["error"] < 0.02


def test_memory_that_outweighs_diffusion_is_ill_posed():
    case = system({"d": 0.5, "tau": 1}, u=("u*(1 - u)", {"u": 1, "u(t - tau)": "d*u"})) | interval(
        3
    )
    with pytest.raises(fvepp.InputError, match=r"1\.2 times, so the problem is ill-posed"):
        fvepp.analyze(case, {"parameters.d": -1.2})
    report = fvepp.analyze(case, vary="d")
    assert report["stable"] == [pytest.approx([0.1, 0.99])]
    assert any("ill-posed" in note for note in report["notes"])


def test_a_delayed_average_and_a_window_together():
    case = system({"tau": 1}, u=("u*(1.5 - mean(W(u)) - u(t - 1)/2)", 0.1)) | interval(2)
    case |= {"kernels": {"W": window("tau", "tau + 1")}}

    def parts(x):
        root = 1j * x[1]
        total = root + np.exp(-root * x[0]) * -np.expm1(-root) / root + np.exp(-root) / 2
        return total.real, total.imag

    found = critical(case, range=(0, 5))
    expected = fsolve(parts, [0.6, 1.4], xtol=1e-12)
    assert [found["value"], found["omega"]] == pytest.approx(expected)
    assert roots(case, 1)[0].real == pytest.approx(
        fsolve(lambda z: _parts(z, 0.1 * np.pi**2 / 4), [-1, 1], xtol=1e-12)[0]
    )


def _parts(z, damping):
    total = complex(*z) + damping + np.exp(-complex(*z)) / 2
    return total.real, total.imag


def test_a_heavy_tail_bounds_the_decay():
    case = system(u="-10*u + c*G(u)") | {"kernels": {"G": gamma(0.5, 0.5)}}
    root = brentq(lambda z: z + 10 - 5 / np.sqrt(1 + z), -0.99, 0)
    assert roots(case | {"parameters": {"c": 5}})[0] == pytest.approx(root)
    assert roots(case | {"parameters": {"c": -1}})[0] == pytest.approx(-1)


def test_a_tensor_rescales_the_habitat():
    case = BRUSSELATOR | {"parameters": {"a": 2, "b": 4, "D": 5}}
    plain = critical(case | {"domain": {"shape": "rectangle", "size": [3.5, 2]}}, vary="D")
    tensors = {
        "species.u.diffusion": [[4, 0], [0, 1]],
        "species.v.diffusion": [["4*D", 0], [0, "D"]],
    }
    stretched = case | {"domain": {"shape": "rectangle", "size": [7, 2]}}
    report = fvepp.analyze(stretched, tensors, vary="D", verify=True)
    found = report["critical"]
    assert [found["value"], found["coefficient"]] == pytest.approx(
        [plain["value"], plain["coefficient"]]
    )
    assert found["wavevector"] == pytest.approx([np.pi / 7, 0, 0])
    assert report["verification"]["agrees"] and not report["unresolved"]


def test_an_oblique_tensor_and_a_current_on_a_torus():
    """Klausmeier's stripes on a slope, against the eigenvalues of every mode."""
    case = system({"q": 5}, n=("w*n^2 - 0.45*n", [[1, 0.3], [0.3, 0.6]]), w=("1.2 - w - w*n^2", 2))
    case["species"]["w"]["advection"] = ["q", 0]
    case |= {"domain": {"shape": "rectangle", "size": [40, 25], "periodic": True}}
    n = (1.2 + np.sqrt(1.44 - 0.81)) / 0.9
    k = 2 * np.pi * np.mgrid[-12:13, -12:13].reshape(2, -1).T / [40, 25]

    def rightmost(q):
        matrices = np.tile([[0.45 + 0j, n**2], [-0.9, -1 - n**2]], (len(k), 1, 1))
        matrices[:, 0, 0] -= np.einsum("mi,ij,mj->m", k, [[1, 0.3], [0.3, 0.6]], k)
        matrices[:, 1, 1] -= 2 * (k**2).sum(axis=1) + 1j * q * k[:, 0]
        return np.linalg.eigvals(matrices).real.max(axis=1)

    report = fvepp.analyze(
        case | {"analysis": {"near": {"n": n}}}, vary="q", range=(1, 60), verify=True
    )
    found, expected = report["critical"], brentq(lambda q: rightmost(q).max(), 1, 60)
    assert (found["value"], found["kind"]) == (pytest.approx(expected), "hopf")
    assert abs(np.array(found["wavevector"][:2])) == pytest.approx(
        abs(k[rightmost(expected).argmax()])
    )
    assert report["rightmost"]["re"] == pytest.approx(rightmost(5).max())
    assert report["verification"]["agrees"] and not report["unresolved"]


def test_a_current_on_a_ring_brings_a_delayed_cycle_forward():
    """λ + μ/100 + ik + exp(-λτ) = 0, so the wave k = 1 has ω = 1 + sqrt(1 - 1e-4)."""
    case = system({"tau": 0.3}, u=("u*(1 - u(t - tau))", 0.01))
    case["species"]["u"]["advection"] = 1
    case |= {"domain": {"shape": "interval", "size": 2 * np.pi, "periodic": True}}
    k = np.arange(1, 10)
    delays = np.arccos(-0.01 * k**2) / (k + np.sqrt(1 - 1e-4 * k**4))
    found = critical(case, range=(0, 0.5))
    assert (found["value"], found["multiplicity"]) == (pytest.approx(delays.min()), 2)


def test_a_mean_beside_fixed_sides_is_analysed_on_the_mesh():
    case = dirichlet("u*(1 - mean(u))", interval(4)["domain"])
    assert fvepp.analyze(case)["state"]["mean"]["u"] == pytest.approx(1 - np.pi**2 / 16, rel=1e-3)


def test_a_lag_that_varies_in_time_is_refused():
    case = system(u="u*(1 - u(t - 1 - sin(t)/2))")
    with pytest.raises(fvepp.InputError, match="a lag varies in time"):
        fvepp.analyze(case)


def on_a_ring(length, **kernels):
    return {"kernels": kernels, "domain": {"shape": "interval", "size": length, "periodic": True}}


def test_perception_through_a_window_needs_diffusion():
    """λ = -1 - g k sin k has no upper bound."""
    case = system({"g": 1e-3}, u=("u*(1 - u)", {"K(u)": "g*u"}))
    with pytest.raises(fvepp.InputError, match="ill-posed"):
        fvepp.analyze(case | on_a_ring(7.3, K={"space": "uniform", "radius": 1}))


def test_perception_of_a_map_that_does_not_move():
    case = system({"g": 0.1}, u=("u*(1 - u)", {"u": 0.1, "K(v)": "g*u"}), v=("u - v", 0))
    case |= on_a_ring(7, K={"space": "uniform", "radius": 1})
    k = 2 * np.pi / 7 * np.arange(1, 500)
    # A real root is zero where 1 + μ/10 + g k sin k = 0.
    expected = ((1 + k**2 / 10) / np.maximum(-k * np.sin(k), 1e-9)).min()
    assert critical(case, vary="g", range=(0, 1))["value"] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("diffusion", "kernel", "limit", "root"),
    [
        ({"K(u)": "-g*u"}, {"space": "exponential", "radius": 0.5}, 0.25, 2e-5),
        ({"u": 1, "K(u)": "-g*u"}, gamma(1, 2), 1, 2 * np.sqrt(1 + 2e-5) - 2),
    ],
)
def test_a_filter_in_a_flux_has_a_threshold_in_ever_finer_modes(diffusion, kernel, limit, root):
    """There λ = 4g - 1, and (1 + λ/2)² = g."""
    case = system({"g": limit * (1 + 2e-5)}, u=("u*(1 - u)", diffusion)) | on_a_ring(10, K=kernel)
    report = fvepp.analyze(case, vary="g", range=(0, 2 * limit))
    assert (report["regime"], report["rightmost"]["re"]) == ("pattern", pytest.approx(root))
    assert report["dispersion"]["fastest"] == {"k": None, "growth": pytest.approx(root)}
    assert report["critical"]["value"] == pytest.approx(limit, rel=1e-9)
    assert report["critical"]["mu"] is None and not report["unresolved"]


def test_two_remembered_lags():
    case = system({"d": 0.3}, u=("u*(1 - u)", {"u": 1, "u(t - 1)": "d*u", "u(t - 1.5)": "0.3*u"}))
    report = fvepp.analyze(case | interval(np.pi), vary="d", range=(0, 0.4))
    root, mu = (
        complex(report["rightmost"]["re"], report["rightmost"]["im"]),
        report["rightmost"]["mu"],
    )
    assert abs(root + 1 + mu * (1 + 0.3 * np.exp(-root) + 0.3 * np.exp(-1.5 * root))) < 1e-8
    assert report["stable"] == [[0, 0.4]]
    assert any("anywhere up to that line" in note for note in report["notes"])
