"""PETSc's builds, its options, and the count of its solves."""

import json

import numpy as np
import pytest
from clusters import growth
from helpers import ROOT, command, write_case

import fvepp

pytestmark = pytest.mark.usefixtures("two_cases")


def test_a_complex_petsc_is_refused():
    pretend = (
        "import fvepp, numpy; from petsc4py import PETSc; PETSc.ScalarType = numpy.complex128;"
        "from fvepp.cli.main import main; main()"
    )
    _, err = command("run", "a.toml", program=("-c", pretend), status=2)
    assert "complex128 numbers, and fvepp needs a real" in err


def test_too_many_unknowns_for_the_indices_are_refused(monkeypatch):
    from fvepp.solvers.krylov import PETSc

    monkeypatch.setattr(PETSc, "IntType", np.int8)
    with pytest.raises(fvepp.InputError, match="64-bit indices"):
        fvepp.run(growth(), {"domain.h": 0.005})


def test_only_truly_unused_petsc_options_are_reported():
    from fvepp.solvers.krylov import PETSc

    case = ROOT / "tests/faults/petsc-options.toml"
    assert not any("warning" in note for note in fvepp.run(case).summary["notes"])
    if hasattr(PETSc.Options, "used"):
        notes = fvepp.run(case, {"solver.petsc.ksp_tpye": "cg"}).summary["notes"]
        assert "warning: PETSc did not use solver.petsc: ksp_tpye" in notes


def test_petsc_flags_work_and_leave_json_whole(tmp_path):
    flags = {"ksp_monitor": True, "ksp_converged_reason": "", "ksp_view": False}
    case = growth(
        initial="1 + x", solver={"petsc": flags | {"pc_jacobi_abs": False, "pc_type": "jacobi"}}
    )
    out, err = command("run", write_case(tmp_path, case), "--out", "a", "--json")
    assert not any("PETSc" in note for note in json.loads(out)["notes"])
    assert ("Residual norm" in err, "converged due to" in err) == (True, True)
    assert "KSP Object" not in err


def test_stages_and_petsc_solves_are_counted_apart(monkeypatch):
    from fvepp.solvers.krylov import Krylov
    from fvepp.stepping.stages import StageSolver

    calls, stages, krylov, stage = [], [], Krylov.solve, StageSolver.solve

    def watched(*arguments):
        before = len(calls)
        stage(*arguments)
        stages.append(len(calls) > before)

    monkeypatch.setattr(Krylov, "solve", lambda *a, **k: calls.append(1) or krylov(*a, **k))
    monkeypatch.setattr(StageSolver, "solve", watched)
    case = growth(time={"step": 0.1})  # uniform until t = 0.5, so diffusion has nothing to do
    case["species"]["u"]["reaction"] = "where(t > 0.5, x, 0)"
    fvepp.run(case, {"time.end": 0.8}, out="a")
    counts = fvepp.run(case, out="a", resume=True).summary["krylov"]
    assert counts["stages"] == counts["solves"] >= len(stages)
    assert 0 < counts["petsc_solves"] == sum(stages) < counts["stages"]
