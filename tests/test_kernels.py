"""The compiled shortcuts, each against the plain computation that it replaces."""

from contextlib import closing

import numpy as np
import pytest
from helpers import LV, command, final, scalar, write_case
from hypothesis import given, settings
from hypothesis import strategies as st

import fvepp
from fvepp.case.case import load
from fvepp.native import lattice
from fvepp.native.bindings import Struct
from fvepp.native.vectors import Vectors
from fvepp.runtime.parallel import world
from fvepp.simulation.plan import make_plan
from fvepp.simulation.problem import build_problem
from fvepp.stepping.fused import FusedRungeKutta
from fvepp.stepping.runge_kutta import RungeKutta
from fvepp.stepping.stage_matrices import Assembled, MatrixFree
from fvepp.system.compat import bind_form, compile_form, dolfinx, ufl

SQUARE = {"shape": "square", "size": 20, "h": 0.47}
LATTICES = {
    "interval": {"shape": "interval", "size": 30, "h": 0.1},
    "square": SQUARE,
    "hexagon": {"shape": "hexagon", "side": 10, "h": 0.4},
    "box": {"shape": "box", "size": [15, 4, 3], "h": 0.5},
}
CROSSED = np.array([[0.3, 0.1, 0], [0, 0.2, 0], [-0.05, 0.02, 0.7]])


def problem_for(case):
    case = load(case)
    return closing(build_problem(case, *make_plan(case), world()))


def diffusing(matrix, domain):
    names = "uvw"[: len(matrix)]
    rows = [{n: d for n, d in zip(names, row.tolist(), strict=True) if d} for row in matrix]
    species = {
        name: {"reaction": 0, "diffusion": row, "initial": "2 + noise"}
        for name, row in zip(names, rows, strict=True)
    }
    return {"species": species, "domain": domain, "time": {"end": 1}}


@pytest.mark.parametrize("width", [1, 2, 3])
@pytest.mark.parametrize("shape", LATTICES)
def test_the_diffusion_kernel_agrees_with_dolfinx(shape, width):
    matrix = CROSSED[:width, :width]
    with problem_for(diffusing(matrix, LATTICES[shape])) as problem:
        grid, values = problem.grid, problem.stepper.now.values
        rates = np.empty_like(values)
        problem.stepper.method.solver.evaluate(0.0, values, rates, None)
    trial, test = ufl.TrialFunction(grid.space), ufl.TestFunction(grid.space)
    form = compile_form(grid.comm, ufl.inner(ufl.grad(trial), ufl.grad(test)) * ufl.dx)
    form = bind_form(form, grid.space)
    stiffness = dolfinx.fem.assemble_matrix(form).to_scipy().tocsr()[grid.dofs][:, grid.dofs]
    expected = -stiffness @ values @ matrix.T / grid.volumes[:, None]
    assert rates == pytest.approx(expected, abs=1e-7 * abs(expected).max())


@pytest.mark.parametrize("shape", LATTICES)
def test_most_vertices_of_a_uniform_mesh_share_stencils(shape):
    with problem_for(scalar(0, domain=LATTICES[shape])) as problem:
        grid = problem.grid
    everything = np.ones(len(grid.edge_rows), bool)
    weights = lattice.without_rounding(grid.comm, grid.conductances(1.0), everything)
    lengths = np.diff(
        lattice.pack(grid.edge_rows, grid.neighbours, grid.owned, weights[None]).bounds
    )
    assert lengths[lengths > 1].sum() > grid.owned / 2


@settings(max_examples=30)
@given(st.integers(0, 600), st.integers(0, 2**32))
def test_packing_keeps_every_edge_of_any_graph(owned, seed):
    random = np.random.default_rng(seed)
    dense = np.eye(owned, owned + 9, 1) + 2 * np.eye(owned, owned + 9, 9)
    for row in random.integers(0, owned, 12) if owned else ():
        dense[row] = random.random(owned + 9) * (random.random(owned + 9) < 0.03 * random.random())
    rows, columns = np.nonzero(dense)
    runs = lattice.pack(rows, columns, owned, dense[None, rows, columns])
    weights, unpacked = np.append(dense[rows, columns], 0)[runs.edges], np.zeros_like(dense)
    for run, (first, end) in enumerate(zip(runs.bounds[:-1], runs.bounds[1:], strict=True)):
        edges = np.s_[runs.starts[run] : runs.starts[run + 1]]
        assert end - first == 1 or (end - first >= lattice.CHUNK and len(weights[edges]) == 6)
        assert first // lattice.BLOCK == (end - 1) // lattice.BLOCK
        for vertex in range(first, end):
            np.add.at(unpacked[vertex], vertex + runs.offsets[edges], weights[edges])
    assert np.array_equal(unpacked, dense)
    assert runs.bounds[runs.blocks].tolist() == [*range(0, owned, lattice.BLOCK), owned]


@pytest.mark.parametrize("scheme", ["imex4", "rk4"])
def test_shared_stencils_conserve_mass(scheme):
    case = scalar(0, "1 + noise", 20, 0.1, SQUARE, time={"scheme": scheme})
    means = fvepp.run(case).series["u_mean"]
    assert means == pytest.approx(means[0], rel=1e-13)


def test_the_matrix_free_stage_matrix_equals_the_assembled_one():
    case = diffusing(np.diag([0.3, 0.05]), SQUARE)
    case["species"]["v"]["boundary"] = {"left": {"value": 2}, "top": {"flux": 1}}
    with problem_for(case) as problem:
        solver = problem.stepper.method.solver
        transport, volumes = solver.transport, np.repeat(problem.grid.volumes[:, None], 2, axis=1)
        free = MatrixFree(
            transport, transport.matrix_kernel, volumes, problem.stepper.method.vectors
        )
        found = []
        for operator in (Assembled(transport, None), free):
            operator.update(0.7, transport.linearize()[0])
            x, y = operator.petsc.createVecs()
            x.array[:] = problem.stepper.now.values.ravel()
            operator.petsc.mult(x, y)
            found.append([y.array.copy(), operator.petsc.getDiagonal().array.copy()])
    assert np.array(found[1]) == pytest.approx(np.array(found[0]), abs=1e-12)


MIXED_LAGS = LV | {
    "parameters": {"tau": 3, "zero": 0},
    "species": {
        "prey": {
            "reaction": "prey*(a1 + 0.1*sin(t + x) - b11*prey(t - zero) - b12*predator(t - 0.7))",
            "initial": "3 + 0.3*noise",
            "boundary": {"top": {"flux": 0.05}},
        },
        "predator": {"initial": "2 + 0.3*noise + 0.1*t"},
    },
    "domain": SQUARE,
    "output": {"picture": False},
}


@pytest.mark.parametrize(
    ("time", "tolerance"),
    [
        ({"scheme": "rk4", "step": 0.11}, 1e-13),
        ({"scheme": "imex4", "tolerance": 1e-7}, 1e-6),
        ({"scheme": "imex3", "tolerance": 1e-7}, 1e-6),
        ({"scheme": "imex2", "tolerance": 1e-5}, 1e-4),
    ],
)
def test_the_fused_step_equals_the_plain_one(monkeypatch, time, tolerance):
    case, plain_steps, take = MIXED_LAGS | {"time": time | {"end": 8}}, [], RungeKutta.take
    monkeypatch.setattr(RungeKutta, "take", lambda *a: (plain_steps.append(1), take(*a)))
    fused = fvepp.run(case)
    assert len(plain_steps) < fused.summary["steps"] / 2
    monkeypatch.setattr(FusedRungeKutta, "take", lambda *a, again: take(*a, again))
    monkeypatch.setattr(FusedRungeKutta, "evaluate", RungeKutta.evaluate)
    assert final(fused) == pytest.approx(final(fvepp.run(case)), rel=tolerance)


@pytest.mark.parametrize(
    "time", [{}, pytest.param({"scheme": "rk4", "step": 0.2}, marks=pytest.mark.slow)]
)
def test_the_fused_step_is_the_same_on_three_ranks(tmp_path, time):
    case = MIXED_LAGS | {"time": time | {"end": 8}}
    command("run", write_case(tmp_path, case), "--out", tmp_path / "out", ranks=3)
    alone, shared = fvepp.run(case), fvepp.Result(tmp_path / "out")
    assert final(shared) == pytest.approx(final(alone), rel=1e-12)
    assert shared.summary["krylov"] == alone.summary["krylov"]


def test_krylov_finishes_the_stages_that_a_sweep_leaves():
    """Noise on a line decays exactly as its cosine modes do. One sweep is far too little for it."""
    domain, rate = {"shape": "interval", "size": 20, "h": 0.1}, 0.1
    result = fvepp.run(scalar(0, "2 + noise", 0.5, rate, domain, time={"tolerance": 1e-6}))
    order, k = np.argsort(result.points[:, 0]), np.arange(201)
    modes = np.cos(np.pi * np.outer(k, k) / 200)
    decay = np.exp(-0.5 * rate * 4 * np.sin(np.pi * k / 400) ** 2 / 0.1**2)
    exact = modes @ (decay * np.linalg.solve(modes, result.field("u", 0)[order]))
    assert result.field("u")[order] == pytest.approx(exact, rel=1e-5)
    assert result.summary["krylov"]["iterations"] > 0


@pytest.mark.parametrize("ranks", [1, 2])
def test_multigrid_keeps_a_fixed_boundary_value(tmp_path, ranks):
    """The slowest mode of a slab that is held at 1 on one face decays at a known rate."""
    domain = {"shape": "box", "size": [1, 1, 1], "h": 0.04}
    case = scalar(0, "1 + sin(pi*x/2)", 0.3, 1, domain, time={"step": 0.1})
    case["species"]["u"]["boundary"] = {"left": {"value": 1}}
    case["output"] = {"every": 1, "picture": False}
    command("run", write_case(tmp_path, case), "--out", tmp_path / "out", ranks=ranks)
    result = fvepp.Result(tmp_path / "out")
    exact = 1 + np.exp(-0.3 * np.pi**2 / 4) * np.sin(np.pi * result.points[:, 0] / 2)
    assert result.summary["krylov"]["method"].startswith("multigrid")
    assert result.field("u") == pytest.approx(exact, abs=2e-3)


def test_a_ring_of_thirty_delayed_species_runs_like_one():
    ring = {
        f"s{k}": {"reaction": f"s{k}*(1 - s{(k + 1) % 30}(t - 0.5))", "diffusion": 0.1}
        | {"initial": "0.5 + 0.2*cos(x)"}
        for k in range(30)
    }
    case = scalar("u*(1 - u(t - 0.5))", "0.5 + 0.2*cos(x)", 2, 0.1, LATTICES["interval"])
    case["time"]["scheme"] = "imex4"  # the choice depends on the number of unknowns
    many = fvepp.run(case | {"species": ring})
    assert many.field("s17") == pytest.approx(fvepp.run(case).field("u"), rel=1e-9)
    assert "many species" in many.summary["prediction"]["reason"]


def test_c_refuses_an_array_of_the_wrong_type_and_a_struct_that_lacks_a_member():
    vectors, good = Vectors(1, linear=False), np.ones(4)
    with pytest.raises(TypeError, match="double"):
        vectors.correct(np.ones(4, int), 1.0, good, good)
    with pytest.raises(ValueError, match="contiguous"):
        vectors.correct(np.ones(8)[::2], 1.0, good, good)
    with pytest.raises(TypeError, match="slopes, t, values"):
        Struct("node", t=0.0, values=good)
