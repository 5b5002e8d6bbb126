import itertools
from contextlib import closing

import numpy as np
import pytest
from helpers import scalar

import fvepp
from fvepp.case.case import load
from fvepp.runtime.parallel import world
from fvepp.simulation.plan import make_plan
from fvepp.simulation.problem import build_problem
from fvepp.stepping.history import breakpoints
from fvepp.stepping.tableaux import TABLEAUX
from fvepp.system import dual

DISK = {"shape": "disk", "radius": 1, "h": 0.4}


@pytest.mark.parametrize(
    ("dimension", "row"),
    [(1, [3 / 8, 1 / 8]), (2, np.array([22, 7, 7]) / 108), (3, np.array([75, 23, 23, 23]) / 576)],
)
def test_integrals_of_the_basis_over_a_dual_cell(dimension, row):
    assert dual.second_moments(dimension).sum(axis=2)[0] == pytest.approx(row, rel=1e-14)


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_the_consistent_rule_agrees_with_sampling_the_dual_cells(dimension):
    random = np.random.default_rng(dimension)
    points, form = (
        random.dirichlet(np.ones(dimension + 1), 400_000),
        random.uniform(size=(dimension + 1,) * 2),
    )
    nodes, weights = dual.rule(dimension, "consistent")
    at_nodes = np.eye(dimension + 1)[nodes].mean(axis=1)
    values = ((points @ form) * points).sum(axis=1)
    sampled = np.bincount(points.argmax(axis=1), values) / len(points)
    assert weights @ ((at_nodes @ form) * at_nodes).sum(axis=1) == pytest.approx(sampled, rel=0.01)


def polygon_integrals(corners):
    """Of 1 and of x y over a polygon, by Green's theorem."""
    (x, y), (xn, yn) = corners.T, np.roll(corners, -1, axis=0).T
    cross = x * yn - xn * y
    return np.sign(cross.sum()) * np.array(
        [cross.sum() / 2, cross @ (x * yn + 2 * x * y + 2 * xn * yn + xn * y) / 24]
    )


def test_dual_cells_agree_with_the_polygons_that_define_them():
    case = load(scalar(0, domain=DISK))
    with closing(build_problem(case, *make_plan(case), world())) as problem:
        grid = problem.grid
    expected = np.zeros((grid.owned, 2))
    for cell, shift in itertools.product(grid.cells, range(3)):
        a, b, c = grid.x[np.roll(cell, -shift), :2]
        expected[cell[shift]] += polygon_integrals(
            np.array([a, (a + b) / 2, (a + b + c) / 3, (a + c) / 2])
        )
    rule = dual.quadrature(grid, "consistent")
    assert grid.volumes == pytest.approx(expected[:, 0], rel=1e-12)
    assert rule.integrate @ (rule.places[0] * rule.places[1]) == pytest.approx(
        expected[:, 1], abs=1e-14
    )


@pytest.mark.parametrize("form", ["lumped", "consistent"])
@pytest.mark.parametrize("diffusion", [0.05, 500, "0.1 + u^2 + x^2"])
def test_diffusion_conserves_mass(form, diffusion):
    case = scalar(
        0, "where(x < 0, 1 + 0.5*noise, 0)", diffusion=diffusion, domain=DISK, solver={"form": form}
    )
    result = fvepp.run(case)
    assert result.series["u_mean"] == pytest.approx(result.series["u_mean"][0], rel=1e-9)
    assert np.ptp(result.field("u")) < 0.9 * np.ptp(result.field("u", 0))


def order_defects(tableau, weights, order):
    """The additive order conditions: one per rooted tree and choice of part at each node."""
    parts, c = [tableau.matrix[:-1, :, k] for k in (0, 1)], tableau.nodes
    trees = [(1, c**0, 1), (2, c, 2), (3, c**2, 3), (4, c**3, 4)]
    for a, other in itertools.product(parts, repeat=2):
        trees += [(3, a @ c, 6), (4, c * (a @ c), 8), (4, a @ c**2, 12), (4, a @ other @ c, 24)]
    return np.array(
        [b @ tree - 1 / density for size, tree, density in trees if size <= order for b in weights]
    )


@pytest.mark.parametrize("name", TABLEAUX)
def test_each_tableau_has_its_order_and_an_estimate_of_another(name):
    tableau = TABLEAUX[name]
    assert tableau.matrix[:-1, :, 1].sum(axis=1) == pytest.approx(tableau.nodes, abs=1e-13)
    assert abs(order_defects(tableau, tableau.matrix[-1].T, tableau.order)).max() < 1e-13
    assert set(np.diag(tableau.matrix[:-1, :, 1])[1:]) == {tableau.diagonal}
    if tableau.order > 1:
        embedded = [np.array(tableau.embedded)]
        assert abs(order_defects(tableau, embedded, tableau.order - 1)).max() < 1e-13
        assert abs(order_defects(tableau, embedded, tableau.order)).max() > 1e-5


def test_breakpoints_are_the_sums_of_the_lags():
    assert breakpoints([1, 1.5], [], 2) == [1, 1.5, 2, 2.5, 3]
    assert breakpoints([0.1, 0.3], [], 3) == pytest.approx([0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.9])


def test_the_history_holds_one_lag_however_long_the_run():
    case = load(scalar("u*(1 - u(t - 2))", 0.5, 200, time={"step": 0.1}))
    with closing(build_problem(case, *make_plan(case), world())) as problem:
        while problem.stepper.now.t < 200:
            problem.stepper.advance()
        assert 21 <= len(problem.stepper.history.nodes) <= 25
