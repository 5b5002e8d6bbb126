"""Real mpirun processes."""

import numpy as np
import pytest
from helpers import SMALL, command, final, scalar, write_case

import fvepp

EVERYTHING = SMALL | {
    "parameters": {"harvest": {"plot": 0.3, "default": 0}},
    "species": {
        "prey": {
            "reaction": "prey * (a1 - harvest - b11*prey(t - 0.01) - b12*predator)",
            "diffusion": {"prey": "d1*(1 + prey)", "predator": "0.02*prey"},
            "initial": "3 + 0.1*noise + 0.1*sin(t)",
            "boundary": {"left": {"value": "3 + sin(t)"}, "top": {"flux": "0.1*(predator - prey)"}},
        },
        "predator": {"initial": "2 + 0.1*noise"},
    },
    "domain": SMALL["domain"] | {"subdomains": {"plot": "x > 3 and y < 2"}},
    "time": {"end": 1},
}
CASES = {
    "default": (SMALL, (2, 3), 1e-11),
    "consistent": (SMALL | {"solver": {"form": "consistent"}, "time": {"end": 6}}, (2,), 1e-8),
    "stiff": (SMALL | {"parameters": {"d2": 500}}, (2,), 1e-8),
    "everything": (EVERYTHING, (2,), 1e-7),
}


@pytest.mark.parametrize("name", CASES)
def test_ranks_agree(tmp_path, name):
    case, counts, tolerance = CASES[name]
    alone = fvepp.run(case)
    for ranks in counts:
        out, _ = command(
            "run", write_case(tmp_path, case), "--out", tmp_path / str(ranks), ranks=ranks
        )
        shared = fvepp.Result(tmp_path / str(ranks))
        assert out.count("Finished") == 1
        assert shared.summary["ranks"] == ranks
        assert np.array_equal(shared.field("prey", 0), alone.field("prey", 0))
        assert final(shared) == pytest.approx(final(alone), rel=tolerance)
        assert shared.variation("prey")[1] == pytest.approx(
            alone.variation("prey")[1], rel=1e4 * tolerance
        )
        for column, values in alone.series.items():
            assert shared.series[column] == pytest.approx(values, rel=100 * tolerance)


def test_bad_input_that_only_one_rank_sees_gives_one_message(tmp_path):
    case = write_case(tmp_path, SMALL | {"species": {"prey": {"initial": "1/(x + y)"}}})
    _, err = command("run", case, "--out", tmp_path / "out", ranks=2, status=2)
    assert err.count("fvepp: error") == 1


def test_a_blow_up_on_one_rank_stops_all(tmp_path):
    case = scalar("u^2", "where(x < 0.1, 1, 0)", 2, 0, {"shape": "interval", "size": 1, "h": 0.05})
    _, err = command(
        "run", write_case(tmp_path, case), "--out", tmp_path / "out", ranks=2, status=1
    )
    assert err.count("blew up") == 1


CRASH = """
import os
from fvepp.cli.main import main
from fvepp.stepping.stepper import Stepper
if "1" in (os.environ.get("PMI_RANK"), os.environ.get("OMPI_COMM_WORLD_RANK")):
    def advance(self):
        raise MemoryError
    Stepper.advance = advance
main()
"""


def test_an_unforeseen_failure_on_one_rank_ends_all(tmp_path):
    case = write_case(tmp_path, SMALL)
    _, err = command(
        "run", case, "--out", tmp_path / "out", ranks=2, status=1, program=("-c", CRASH)
    )
    assert err.count("out of memory") == 1


def test_more_ranks_than_the_mesh_can_feed(tmp_path):
    _, err = command(
        "run", write_case(tmp_path, scalar(0)), "--out", tmp_path / "out", ranks=2, status=2
    )
    assert "too small for 2 ranks" in err


def test_an_mpirun_of_another_library_is_named(tmp_path):
    foreign = {"MV2_COMM_WORLD_SIZE": "2", "MV2_COMM_WORLD_RANK": "0"}
    _, err = command(
        "run", write_case(tmp_path, SMALL), "--out", tmp_path / "out", env=foreign, status=2
    )
    assert "another MPI library" in err


def test_analysis_under_mpirun_prints_once(tmp_path):
    hexagon = {"domain": {"shape": "hexagon", "side": 2}}  # its modes start MPI on one rank
    out, _ = command("analyze", write_case(tmp_path, SMALL | hexagon), ranks=2)
    assert out.count("Equilibria") == 1
