"""Signals that come before the first step, or between a sweep's members."""

import signal
from pathlib import Path

import pytest
from clusters import assert_grew
from helpers import command

import fvepp

pytestmark = pytest.mark.usefixtures("two_cases")


SIGNAL_AT_IMPORT = """
import os, signal, sys
class Hook:
    def find_spec(self, name, *_):
        rank = os.environ.get("PMI_RANK") or os.environ.get("OMPI_COMM_WORLD_RANK")
        if name == "{}" and rank != "0":
            os.kill(os.getpid(), signal.{})
sys.meta_path.insert(0, Hook())
from fvepp.cli.main import main
main()
"""


@pytest.mark.parametrize(
    ("module", "name", "ranks", "words"),
    [
        ("argparse", "SIGTERM", 1, ["run"]),
        ("mpi4py.MPI", "SIGUSR1", 2, ["run"]),
        ("dolfinx", "SIGUSR1", 1, ["run"]),
        pytest.param("dolfinx", "SIGUSR1", 2, ["sweep", "--vary=K=2"], marks=pytest.mark.slow),
    ],
)
def test_a_signal_during_imports_stops_the_work(module, name, ranks, words):
    program = "-c", SIGNAL_AT_IMPORT.format(module, name)
    _, err = command(*words, "a.toml", "--out", "a", program=program, ranks=ranks, status=1)
    assert err.count(f"interrupted by {name} during set-up") == 1
    assert not Path("a").exists()


def test_a_signal_between_members_stops_a_sweep_that_then_resumes():
    def interrupt(_row):
        signal.raise_signal(signal.SIGUSR1)

    with pytest.raises(fvepp.RunError, match="--resume"):
        fvepp.sweep("a.toml", {"K": [2, 7]}, out="out", progress=interrupt)
    rows = []
    fvepp.sweep("a.toml", {"K": [2, 7]}, out="out", resume=True, progress=rows.append)
    assert [row["K"] for row in rows] == [7]
    assert_grew("out/members/0001", 7)
