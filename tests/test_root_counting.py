"""Counts of roots and bounds on them, against collocation and plain eigenvalues."""

import numpy as np
import pytest
from helpers import ROOT, interval, system

import fvepp
from fvepp.analysis.linear.bounds import frequency_bound, mode_bound
from fvepp.analysis.linear.census import unstable_counts
from fvepp.analysis.linear.linearization import Linear
from fvepp.analysis.linear.roots import roots


def random_system(seed):
    random = np.random.default_rng(seed)
    size, lags = 1 + seed % 4, 1 + seed % 2
    units = 10.0 ** random.uniform(-3, 3, size)
    ratios = units[:, None] / units
    return Linear(
        (random.normal(size=(size, size)) - np.eye(size)) * ratios,
        random.normal(size=(lags, size, size)) * ratios,
        random.uniform(0.1, 4, lags),
        np.diag(10 ** random.uniform(-1, 1, size)),
    )


def test_the_winding_number_counts_the_roots_that_collocation_finds():
    mu, total = np.array([0.0, 0.3, 2.0]), 0
    for linear in map(random_system, range(16)):
        expected = [int((roots(linear, value).real > 0).sum()) for value in mu]
        assert list(unstable_counts(linear, mu)) == expected
        total += sum(expected)
    assert total > 50


def test_no_delayed_factor_in_the_unit_disk_gives_a_root_beyond_the_bounds():
    random = np.random.default_rng(0)
    for linear in map(random_system, range(40)):
        factors = np.exp(2j * np.pi * random.random((300, len(linear.lags))))
        matrices = linear.instant + np.einsum("nk,kij->nij", factors, linear.delayed)
        values = np.linalg.eigvals(matrices)
        assert abs(values[values.real >= 0].imag).max(initial=0) <= frequency_bound(linear)
        beyond = matrices - 1.001 * mode_bound(linear) * linear.diffusion
        assert np.linalg.eigvals(beyond).real.max() < 0


def test_twins_cross_together_as_a_repeated_root():
    report = fvepp.analyze(system({"tau": 1}, u="u*(1 - u(t - tau))", v="v*(1 - v(t - tau))"))
    assert np.ravel(report["stable"]) == pytest.approx([0, np.pi / 2])
    assert (report["critical"]["direction"], report["unresolved"]) == ("degenerate", [])


def test_a_species_that_does_not_move_leaves_ever_finer_modes_unstable():
    """At fine scales u is alone, and grows for a > 0; the well-mixed system only for a > 2."""
    case = system({"a": -1}, u=("a*u - v", 0), v=("5*u - 2*v", 1)) | interval(10)
    report = fvepp.analyze(case, vary="a", range=(-2, 3))
    assert np.ravel(report["stable"]) == pytest.approx([-2, 0], abs=1e-3)
    assert any("does not diffuse" in note for note in report["notes"])


@pytest.mark.parametrize(("gain", "always"), [(0.0199, True), (0.0201, False)])
def test_stability_for_every_delay_is_decided_by_a_narrow_resonance(gain, always):
    """|1 - ω² + 0.02 iω| is least, 0.019999, within a band of ω that is 0.002 wide."""
    case = system({"tau": 0.01}, a="b", b=f"-a - 0.02*b - {gain}*a(t - tau)")
    report = fvepp.analyze(case, range=(0, 0.02))
    assert np.ravel(report["stable"]) == pytest.approx([0, 0.02])
    assert report["stable_for_every_delay"] is always


@pytest.mark.parametrize(("gain", "always"), [(0.49, True), (0.52, False)])
def test_stability_for_every_delay_with_two_lags(gain, always):
    case = system({"tau": 0.1}, u=f"-u - {gain}*u(t - tau) - {gain}*u(t - 1.5*tau)")
    assert fvepp.analyze(case, range=(0, 0.2))["stable_for_every_delay"] is always


def test_a_triple_root_at_zero_is_neutral_and_not_rounding():
    """The determinant is λ(λ - 1 + exp(-λ)), which begins with λ³/2."""
    prediction = fvepp.check(ROOT / "demos/burger/example1.toml")["prediction"]
    assert prediction["regime"] == "neutral"
    assert prediction["rightmost"] == {"re": 0, "im": 0, "mu": 0}
