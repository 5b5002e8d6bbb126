"""How much memory a job has, on one machine and on several."""

from pathlib import Path

import pytest
from clusters import LINE, TWO_MACHINES, mpich, mpirun
from helpers import scalar, write_case

import fvepp
from fvepp.runtime import limits

pytestmark = pytest.mark.usefixtures("two_cases")
LONG_MEMORY = scalar(  # a history of 160 GB
    "u*(1 - u(t - 1))", diffusion=1, domain=LINE | {"h": 1e-3}, time={"step": 1e-7}
)


def test_the_memory_limits_of_control_groups(tmp_path):
    files = {
        "proc/self/cgroup": "4:memory:/slurm/job\n3:cpu:/other\n0::/job/step/task\n",
        "sys/fs/cgroup/job/memory.max": "700\n",
        "sys/fs/cgroup/job/step/task/memory.max": "max\n",
        "sys/fs/cgroup/other/memory.max": "5\n",
        "sys/fs/cgroup/memory/slurm/job/memory.limit_in_bytes": "900\n",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert sorted(limits.cgroup_limits(tmp_path)) == [700, 900]


def test_a_run_must_fit_the_jobs_memory(monkeypatch):
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "100")
    with pytest.raises(fvepp.InputError, match=r"limit here is 0\.105 GB"):
        fvepp.run(LONG_MEMORY)


@mpich
@pytest.mark.slow
def test_memory_is_slurms_share_of_each_real_machine():
    line = f"-n 2 fvepp run {write_case(Path(), LONG_MEMORY)}"
    assert "limit here is 0.105 GB" in mpirun(line, 2, SLURM_MEM_PER_NODE="100").stderr
    by_cpu = {"SLURM_MEM_PER_CPU": "50", "SLURM_CPUS_ON_NODE": "2"}
    assert "limit here is 0.21 GB" in mpirun(line, 2, **by_cpu, **TWO_MACHINES).stderr
