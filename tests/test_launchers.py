"""Ways of being started by mpirun and srun. Variables stand in for Slurm."""

import subprocess
import sys
from pathlib import Path

import pytest
from clusters import FARM, assert_grew, mpich, mpirun
from helpers import MPIRUN, command

import fvepp
from fvepp.results.folder import claim

pytestmark = pytest.mark.usefixtures("two_cases")


@pytest.mark.parametrize(
    "env",
    [
        FARM,
        pytest.param({"PMI_RANK": "1", "PMI_SIZE": "2", "PMI_FD": "99"}, marks=pytest.mark.slow),
    ],
    ids=["farm", "inherited"],
)
def test_a_lone_task_does_its_own_work(env):
    assert "Equilibria" in command("analyze", "a.toml", env=env)[0]
    assert "Finished" in command("run", "a.toml", "--out", "a", env=env)[0]
    assert_grew("a", 2)
    assert "missing.toml" in command("check", "missing.toml", env=env, status=2)[1]


def test_different_commands_in_one_launch_each_print_once():
    done = mpirun("-n 2 fvepp --version : -n 1 fvepp run --help")
    assert (done.stdout.count(fvepp.__version__), done.stdout.count("usage:")) == (1, 1)


@pytest.mark.slow
def test_different_analyses_in_one_launch_each_print_once():
    done = mpirun("-n 2 fvepp analyze a.toml : -n 1 fvepp analyze b.toml")
    assert done.stdout.count("Equilibria") == 2


def test_different_runs_in_one_launch_each_get_their_ranks():
    done = mpirun("-n 1 fvepp run a.toml --out a : -n 2 fvepp run b.toml --out b")
    assert done.stdout.count("Finished") == 2
    assert_grew("a", 2)
    assert_grew("b", 7, ranks=2)


@pytest.mark.slow
def test_a_run_beside_an_analysis():
    assert (
        "Equilibria" in mpirun("-n 1 fvepp analyze a.toml : -n 1 fvepp run b.toml --out b").stdout
    )
    assert_grew("b", 7)
    refused = mpirun("-n 1 fvepp --version : -n 2 fvepp run a.toml", status=2)
    assert "an mpirun of their own" in refused.stderr


@mpich
@pytest.mark.slow
def test_beside_another_program_nothing_hangs():
    assert "reaction" in mpirun("-n 1 true : -n 1 fvepp new lotka-volterra").stdout
    done = mpirun("-n 1 true : -n 1 fvepp run a.toml", None, FVEPP_START_SECONDS="0.5")
    assert done.returncode not in (0, 124)
    assert "cannot share a launch with another program" in done.stderr


@mpich
def test_a_launcher_that_gives_only_a_port():
    assert mpirun("-pmi-port -n 2 fvepp run a.toml --out a").stdout.count("Finished") == 1
    assert_grew("a", 2, ranks=2)
    assert mpirun("-pmi-port -n 2 fvepp --version").stdout.count("fvepp") == 1


@mpich
@pytest.mark.parametrize(
    "env", [FARM | {"PMIX_RANK": "3"}, {"OMPI_COMM_WORLD_RANK": "1", "OMPI_COMM_WORLD_SIZE": "2"}]
)
def test_a_launcher_that_the_library_cannot_use_is_named(env):
    if "pmix" in subprocess.getoutput(f"{MPIRUN} --version").lower():
        pytest.skip("this MPICH speaks PMIx")
    assert "another MPI library" in command("run", "a.toml", env=env, status=2)[1]


def test_a_script_that_gives_its_ranks_different_cases_is_refused():
    Path("farm.py").write_text(
        "import fvepp; from mpi4py import MPI\n"
        "try: fvepp.run('ab'[MPI.COMM_WORLD.rank] + '.toml')\n"
        "except fvepp.InputError as error: print(error)"
    )
    assert mpirun(f"-n 2 {sys.executable} farm.py").stdout.count("different arguments") == 2


def test_tasks_of_one_step_exclude_each_other_without_locks(tmp_path, monkeypatch):
    monkeypatch.setattr("fcntl.flock", lambda *_: None)  # as between machines under `nolock`
    for name, value in (FARM | {"SLURM_JOB_ID": "5", "SLURM_STEP_ID": "0"}).items():
        monkeypatch.setenv(name, value)
    with claim(tmp_path / "out"):
        monkeypatch.setenv("SLURM_PROCID", "4")
        with pytest.raises(fvepp.InputError, match=r"another run is writing.*--mpi"):
            fvepp.run("a.toml", out="out", overwrite=True)
    fvepp.run("a.toml", out="out")
    assert_grew("out", 2)


@pytest.mark.slow
def test_a_sweep_with_fewer_members_than_ranks():
    mpirun("-n 2 fvepp sweep a.toml --vary K=7 --out out")
    assert_grew("out/members/0000", 7)
