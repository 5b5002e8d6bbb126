"""The forms: against the native kernels, against differences, and in whole simulations."""

import json

import numpy as np
import pytest
import random_systems
from helpers import LV, ROOT, command, final, scalar, script, slope, write_case

import fvepp

example1 = script("demos/burger/convergence.py")
FORMS = {"solver.assembly": "forms"}
# The first six have each dimension with each form.
SEEDS = [*range(6), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(6, 42))]


@pytest.mark.parametrize("seed", SEEDS)
def test_kernels_equal_the_forms_and_jacobians_equal_differences(seed):
    shared = command(seed, ranks=2, program=[ROOT / "tests/random_systems.py"])[0]
    for kernels, (present, *past) in (random_systems.gaps(seed), json.loads(shared)):
        assert max(kernels) < 1e-13
        assert present < 1e-7
        # The past acts only in the sources; the differences carry the larger fluxes' rounding.
        assert max(past) < 1e-4


@pytest.mark.parametrize("form", ["lumped", pytest.param("consistent", marks=pytest.mark.slow)])
def test_example_1_in_space_on_the_forms(form):
    rows = list(example1.in_space(form, [0.35, 0.18, 0.09], FORMS))
    assert example1.orders(rows) == [pytest.approx([2, 1], abs=0.05)] * 2


@pytest.mark.slow
def test_example_1_in_time_on_the_forms():
    reference = example1.time_reference()
    for order, (scheme, step) in enumerate(example1.STEPS.items(), start=1):
        steps, errors, _ = np.transpose(list(example1.in_time(scheme, step, reference, FORMS)))
        assert slope(steps, errors) == pytest.approx(order, abs=0.1)


TAXIS = LV | {
    "species": {
        "prey": {"boundary": {"left": {"value": "2 + sin(t)"}, "top": {"flux": "-prey/9"}}},
        "predator": {"diffusion": {"predator": "0.2 + prey/50", "prey": "-predator/40"}},
    },
    "parameters": {"tau": 0.7},
    "domain": {"shape": "square", "size": 4, "h": 0.5},
    "time": {"end": 2, "step": 0.05},
    "output": {"picture": False},
}


def test_a_run_on_the_forms_compiles_no_kernel_and_equals_the_native_one(monkeypatch):
    native = fvepp.run(TAXIS)
    monkeypatch.delattr("fvepp.native.generate.source")
    result = fvepp.run(TAXIS, FORMS)
    assert (native.summary["assembly"], result.summary["assembly"]) == ("native", "forms")
    assert final(result) == pytest.approx(final(native), rel=1e-8)


def test_a_native_run_resumes_on_the_forms_and_on_two_ranks(tmp_path):
    fvepp.run(TAXIS, {"time.end": 1}, out=tmp_path / "out")
    words = "--out", tmp_path / "out", "--resume", "--set", "solver.assembly=forms"
    command("run", write_case(tmp_path, TAXIS), *words, ranks=2)
    assert final(fvepp.Result(tmp_path / "out")) == pytest.approx(final(fvepp.run(TAXIS)), rel=1e-8)


def test_the_forms_follow_a_front_with_degenerate_diffusion():
    """Barenblatt's solution of u' = (√u u')', whose coefficient has no slope at the front."""
    exact = "max(0, 1 - 0.1*x^2*(1 + t)^-0.8)^2 * (1 + t)^-0.4"
    domain = {"shape": "interval", "size": 6, "h": 0.05}
    result = fvepp.run(scalar(0, exact, 1, "sqrt(u)", domain), FORMS)
    expected = np.maximum(0, 1 - 0.1 * result.points[:, 0] ** 2 * 2**-0.8) ** 2 * 2**-0.4
    assert result.field("u") == pytest.approx(expected, abs=2e-4)


def test_the_forms_run_without_diffusion_and_keep_a_tiny_density_exact():
    result = fvepp.run(scalar("1 - exp(-u)", 1e-120, 2), FORMS)
    assert result.field("u") / 1e-120 == pytest.approx(np.exp(2), rel=1e-4)


def test_the_forms_stop_where_diffusion_turns_negative():
    case = scalar(1, 0.5, 2, "1 - u")
    with pytest.raises(fvepp.RunError, match="diffusion of u is negative"):
        fvepp.run(case, FORMS)
