"""The habitat's modes, in closed form and on a mesh."""

import numpy as np
import pytest
from helpers import BRUSSELATOR, LV, dirichlet
from scipy.special import jn_zeros, jnp_zeros

import fvepp
from fvepp.analysis.linear.modes import Box


@pytest.mark.parametrize("fixed", [False, True])
def test_modes_of_the_disk(fixed):
    case = (
        dirichlet("-u", {"shape": "disk", "radius": 2})
        if fixed
        else LV | {"domain": {"shape": "disk", "radius": 2}}
    )
    zeros = [(jn_zeros if fixed else jnp_zeros)(abs(order), 3) for order in range(-6, 7)]
    expected = np.sort(np.append(zeros, [] if fixed else [0])) ** 2 / 4
    assert fvepp.analyze(case)["modes"][:10] == pytest.approx(expected[:10])


@pytest.mark.parametrize("fixed", [(), ("left",), ("right",), ("left", "right")])
@pytest.mark.parametrize("index", [0, 1, 6])
def test_the_square_of_a_mode_on_an_interval_agrees_with_quadrature(fixed, index):
    modes, x = Box((3.0,), frozenset(fixed)), (np.arange(6000) + 0.5) / 2000
    profile = np.sin if "left" in fixed else np.cos
    phi = profile(np.sqrt(modes.up_to(0.0)[index]) * x)
    square = modes.square(index)
    psi = profile(np.outer(np.sqrt(square.mu), x))
    weights = (psi @ phi**2) ** 2 / (psi**2).sum(axis=1) / (phi @ phi)
    assert square.weights == pytest.approx(weights, abs=1e-6)
    assert square.weights.sum() == pytest.approx((phi**4).sum() / (phi @ phi), abs=0.002)
    assert square.skew == pytest.approx((phi**3).sum() / (phi @ phi), abs=1e-6)


def as_polygon(width, height):
    return {"shape": "polygon", "points": [[0, 0], [width, 0], [width, height], [0, height]]}


def test_modes_and_normal_forms_on_a_mesh_match_the_closed_form():
    exact, meshed = (
        fvepp.analyze(LV | {"domain": domain})
        for domain in ({"shape": "rectangle", "size": [5, 3.1]}, as_polygon(5, 3.1))
    )
    assert meshed["modes"][:10] == pytest.approx(exact["modes"][:10], rel=1e-5)
    assert len(meshed["crossings"]) == len(exact["crossings"]) > 5
    for first, second in zip(meshed["crossings"], exact["crossings"], strict=True):
        assert (first["value"], first["l1"]) == pytest.approx(
            (second["value"], second["l1"]), rel=1e-3
        )


def test_the_l_shaped_membrane_is_within_its_error_estimate():
    shape = {"shape": "polygon", "points": [[-1, -1], [1, -1], [1, 0], [0, 0], [0, 1], [-1, 1]]}
    report = fvepp.analyze(dirichlet("-u", shape))
    assert abs(report["modes"][0] / 9.6397238440 - 1) < report["modes_error"] < 1e-3


def test_a_habitat_with_too_many_modes_still_gets_its_thresholds():
    hexagon = {"domain": {"shape": "hexagon", "side": 80}, "analysis": {"modes": 30}}
    assert fvepp.analyze(LV | hexagon)["critical"]["l1"] == pytest.approx(-0.0082976, rel=1e-5)
    report = fvepp.analyze(BRUSSELATOR | hexagon, vary="D")
    assert (report["critical"]["value"], report["critical"]["direction"]) == (
        pytest.approx(4, rel=1e-4),
        "unresolved",
    )
    assert any("too many modes" in note for note in report["notes"])
