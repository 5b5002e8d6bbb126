"""What the tests of launchers, signals and shared disks have in common."""

import subprocess
import sys

import numpy as np
import pytest
from helpers import MPIRUN, OPEN_MPI, final, scalar

import fvepp
from fvepp.runtime.launch import child_environment

LINE = {"shape": "interval", "size": 1, "h": 0.05}
FVEPP = [sys.executable, "-m", "fvepp"]
FARM = {"SLURM_PROCID": "3", "SLURM_STEP_NUM_TASKS": "8"}
TWO_MACHINES = {"MPIR_CVAR_NUM_CLIQUES": "2"}  # MPICH then treats its ranks as lying on two
mpich = pytest.mark.skipif(
    "HYDRA" not in subprocess.getoutput(f"{MPIRUN} --version"), reason="needs MPICH's mpirun"
)


def growth(level=2, **more):
    """Logistic growth from 1 towards `level`."""
    more = {"parameters": {"K": level}, "output": {"picture": False}} | more
    return scalar("u*(1 - u/K)", **{"diffusion": 1, "domain": LINE} | more)


def assert_grew(folder, level, ranks=1):
    result = fvepp.Result(folder)
    assert (result.summary["status"], result.summary["ranks"]) == ("finished", ranks)
    assert final(result) == pytest.approx(level / (1 + (level - 1) / np.e), rel=1e-3)


def mpirun(line, status=0, **variables):
    """`line` is what a user would type after mpirun."""
    words = [part for word in line.split() for part in (FVEPP if word == "fvepp" else [word])]
    done = subprocess.run(
        ["timeout", "120", MPIRUN, *words],
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        env=child_environment() | OPEN_MPI | variables,
    )
    assert status is None or done.returncode == status, done.stdout + done.stderr
    assert "Traceback" not in done.stderr
    return done
