"""Mancas and Choudhury's systems, as recomputed independently; diagnostics on known answers."""

import numpy as np
import pytest
from helpers import LV, ROOT, scalar, system

import fvepp
from fvepp import analysis


def waves(letter, **options):
    return fvepp.waves({"model": f"wave-{letter}"}, **options)


@pytest.mark.parametrize(
    ("letter", "rest", "hopf", "stable"),
    [
        ("b", (1, 1.25), (2, 0.7071068, -0.1602485), [[pytest.approx(2), None]]),
        ("c", (1.272727, 1.090909), (0.3739788, 1.087115, -0.0036395), []),
        ("d", (1.555556, 2.222222), (5.033223, 0.5773503, 0.0014426), []),
    ],
)
def test_hopf_speeds(letter, rest, hopf, stable):
    report = waves(letter)
    [point] = [p["values"] for p in report["fixed_points"] if p["selected"]]
    forward, backward = report["hopf"]
    assert list(point.values()) == pytest.approx(rest, abs=1e-6)
    assert (forward["speed"], forward["omega"]) == pytest.approx(hopf[:2], abs=1e-6)
    assert forward["l1"] == pytest.approx(hopf[2], abs=1e-7)
    assert (backward["speed"], backward["l1"]) == pytest.approx((-forward["speed"], -forward["l1"]))
    assert report["stable"] == stable


def test_system_a_is_degenerate_and_decays_to_zero():
    report = waves("a", speed=0.1, start=[0.5, 0, 0.6, 0])
    [point] = report["hopf"]
    assert (point["speed"], point["direction"], point["omega"]) == (
        0,
        "degenerate",
        pytest.approx(0.8694417),
    )
    assert (report["stable"], report["orbit"]["kind"]) == ([], "fixed point")
    assert not any(report["orbit"]["point"].values())


def test_system_e_has_a_neutral_saddle_and_no_chaos():
    report = waves("e", speed=-1.1, start=[0.19, 0, 0.63, 0])
    [point] = [p["values"] for p in report["fixed_points"] if p["selected"]]
    assert list(point.values()) == pytest.approx([0.1903647, 0.6325018], abs=1e-7)
    assert (report["hopf"], report["stable"]) == ([], [])
    assert report["neutral_saddles"] == pytest.approx([1.797664, -1.797664], abs=1e-6)
    assert (report["orbit"]["kind"], report["orbit"]["at"]) == (
        "blow-up",
        pytest.approx(6.455, abs=1e-3),
    )


def test_system_b_wave_train(tmp_path):
    report = waves("b", speed=1.9, start=[1.1, 0, 1.25, 0])
    orbit, train = report["orbit"], report["wave_trains"][0]["points"][::-1]
    assert orbit["kind"] == "periodic"
    found = orbit["period"], orbit["lowest"]["prey"], orbit["highest"]["prey"]
    assert found == pytest.approx((8.953366, 0.7342011, 1.366504), abs=1e-6)
    assert orbit["lyapunov"] == pytest.approx([0, -0.03483, -1.4076, -1.4076], abs=2e-5)
    assert (orbit["kaplan_yorke"], orbit["diagnostics"]["cluster"]["dimension"]) == (
        1,
        pytest.approx(1, abs=0.05),
    )
    near = [point for point in train if point["speed"] > 1.8]
    assert np.interp(
        1.9, [p["speed"] for p in near], [p["wavelength"] for p in near]
    ) == pytest.approx(8.953366, rel=1e-4)
    assert [path.stem for path in report.plot(tmp_path)] == [
        "wave-train",
        "profile",
        "phase",
        "diagnostics",
    ]


def test_system_b_coefficients_and_routh_hurwitz():
    assert waves("b", speed=2, length=1)["at_speed"]["coefficients"] == pytest.approx(
        [3, 3.5, 1.5, 1.5]
    )
    above, below = (waves("b", speed=v, start=[1.1, 1.25]) for v in (2.2, -1.9))
    assert (above["orbit"]["kind"], min(above["at_speed"]["hurwitz"]) > 0) == ("fixed point", True)
    assert (below["orbit"]["at"], below["at_speed"]["divergence"]) == pytest.approx(
        (3.385, 2.85), abs=1e-3
    )


@pytest.mark.parametrize(("speed", "where"), [(-0.2, 16.21), (1.2, 8.065)])
def test_system_d_blows_up(speed, where):
    assert waves("d", speed=speed, start=[1.5, 0, 2.2, 0])["orbit"]["at"] == pytest.approx(
        where, rel=3e-4
    )


def test_minimal_speeds():
    assert fvepp.waves(system(u="u*(1 - u)", v=("-v", 1)))["fronts"] == []  # u cannot move
    fronts = fvepp.waves(ROOT / "demos/waves/front.toml")["fronts"]
    assert [front["minimal_speed"] for front in fronts] == pytest.approx([2 * 3**0.5, 4])
    assert fvepp.waves(system(u=("2*u*(1 - u)", "3 + u")))["fronts"][0][
        "minimal_speed"
    ] == pytest.approx(2 * 6**0.5)


def test_a_species_that_does_not_diffuse_has_a_first_order_equation():
    report = fvepp.waves(system(u=("u + 2*w + u^3", 1), w="-u - w/2"), {"analysis.near.u": 0})
    assert report["variables"] == ["u", "u'", "w"]
    # (λ² + vλ + 1)(vλ - 1/2) + 2 = 0 has the roots ±iω at ω² = 1/2 and v² = 7/2.
    assert (report["hopf"][0]["speed"], report["hopf"][0]["omega"]) == pytest.approx(
        (3.5**0.5, 0.5**0.5)
    )


def test_delayed_models_are_refused_and_ill_posed_ones_do_not_run():
    with pytest.raises(fvepp.InputError, match="with a delay"):
        fvepp.waves(LV)
    with pytest.raises(fvepp.InputError, match="ill-posed"):
        fvepp.run(
            {"model": "wave-d", "domain": {"shape": "interval", "size": 1}, "time": {"end": 1}}
        )


def lorenz(s):
    return np.array([10 * (s[1] - s[0]), s[0] * (28 - s[2]) - s[1], s[0] * s[1] - 8 / 3 * s[2]])


def lorenz_jacobian(s):
    return np.array([[-10, 10, 0], [28 - s[2], -1, -s[0]], [s[1], s[0], -8 / 3]])


def test_the_lorenz_attractor():
    orbit = analysis.classify_orbit(lorenz, lorenz_jacobian, [1, 1, 20], 300)
    assert orbit.kind == "chaotic"
    assert orbit.spectrum.exponents == pytest.approx([0.906, 0, -14.572], abs=0.04)
    assert analysis.kaplan_yorke(orbit.spectrum) == pytest.approx(2.06, abs=0.01)
    assert analysis.cluster_dimension(orbit.states.T)["dimension"] == pytest.approx(2.06, abs=0.1)
    assert analysis.cluster_dimension(analysis.embed(orbit.times, orbit.states[0]))[
        "dimension"
    ] == pytest.approx(2.06, abs=0.2)


def linear(*blocks):
    from scipy.linalg import block_diag

    matrix = block_diag(*([[decay, -omega], [omega, decay]] for decay, omega in blocks))
    return (lambda state: matrix @ state), (lambda _: matrix)


@pytest.mark.parametrize(
    ("blocks", "kind"),
    [
        ([(0, 1)], "periodic"),
        ([(0, 1), (0, 2**0.5)], "quasi-periodic"),
        ([(-1e-4, 1), (-1, 2)], "undecided"),
        ([(-0.1, 1)], "fixed point"),
    ],
)
def test_a_circle_a_torus_and_spirals(blocks, kind):
    assert analysis.classify_orbit(*linear(*blocks), np.ones(2 * len(blocks)), 150).kind == kind


@pytest.mark.parametrize("dimension", [1, 2])
def test_cluster_dimension_of_a_circle_and_a_torus_from_one_series(dimension):
    t = np.linspace(0, 3000, 30_000)
    series = np.sin(t) + (dimension - 1) * np.sin((1 + 5**0.5) / 2 * t)
    assert analysis.cluster_dimension(analysis.embed(t, series))["dimension"] == pytest.approx(
        dimension, abs=0.1
    )


def test_spectrum_and_autocorrelation_of_a_probe():
    result = fvepp.run(scalar("2*cos(2*t)", 3, 200, output={"probes": {"p": [0]}}))
    found = fvepp.diagnose(result, "u_at_p")
    lags, values = found["autocorrelation"].values()
    assert found["period"] == pytest.approx(np.pi, rel=0.01)
    assert values == pytest.approx(np.cos(2 * np.array(lags)), abs=0.03)
    assert np.trapezoid(
        found["spectrum"]["power"], found["spectrum"]["frequency"]
    ) == pytest.approx(0.5, rel=0.01)
