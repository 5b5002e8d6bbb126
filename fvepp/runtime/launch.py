"""What the environment says about how this process was started. Needs no MPI library."""

import os
import stat
from enum import Enum
from typing import NamedTuple

_LAUNCHER = ("PMI_", "PMIX_", "OMPI_", "HYDRA_", "HYDI_", "MPI_LOCAL", "MV2_", "SLURM_")
# The user's choices and the job's limits, which hold for a process on its own too.
_SETTINGS = ("OMPI_MCA_pml", "OMPI_MCA_btl", "SLURM_MEM_PER_", "SLURM_CPUS_ON_NODE")


class Launcher(Enum):
    """Named by the variable that holds the rank. An mpirun may run inside a Slurm job, and Open
    MPI's uses PMIx, so the first that is set counts."""

    OPEN_MPI = "OMPI_COMM_WORLD_RANK"
    PMI = "PMI_RANK"
    PMI_PORT = "PMI_ID"
    MVAPICH = "MV2_COMM_WORLD_RANK"
    PMIX = "PMIX_RANK"
    SLURM = "SLURM_PROCID"


_SIZES = {
    Launcher.OPEN_MPI: "OMPI_COMM_WORLD_SIZE",
    Launcher.PMI: "PMI_SIZE",
    Launcher.MVAPICH: "MV2_COMM_WORLD_SIZE",
    Launcher.PMIX: "SLURM_STEP_NUM_TASKS",
    Launcher.SLURM: "SLURM_STEP_NUM_TASKS",
}
_LOCAL_SIZES = ("OMPI_COMM_WORLD_LOCAL_SIZE", "MPI_LOCALNRANKS", "MV2_COMM_WORLD_LOCAL_SIZE")


class Launch(NamedTuple):
    """Only a claim: the variables may be inherited, and the others may have other work."""

    launcher: Launcher | None = None
    rank: int = 0
    size: int = 1  # at least; some launchers tell the whole number only to MPI
    local_size: int = 1  # on this machine
    size_is_known: bool = True

    @property
    def may_have_company(self) -> bool:
        return self.size > 1 or not self.size_is_known

    def is_cut_off(self) -> bool:
        """Whether a rank started this process, and left it the variables but not the line to the
        launcher that they name."""
        descriptor = _number("PMI_FD")
        try:
            return descriptor is not None and not stat.S_ISSOCK(os.fstat(descriptor).st_mode)
        except OSError:
            return True

    def is_direct(self) -> bool:
        """Whether the parent is known to be the launcher itself, and not a script that it ran."""
        if self.launcher in (None, Launcher.SLURM):
            return False
        try:
            with open(f"/proc/{os.getppid()}/environ", "rb") as file:
                inherited = file.read().split(b"\0")
        except OSError as error:
            return isinstance(error, PermissionError)  # Slurm's daemon belongs to root
        return f"{self.launcher.value}={self.rank}".encode() not in inherited


def _number(variable: str) -> int | None:
    text = os.environ.get(variable, "")
    return int(text) if text.isdecimal() else None


def launched() -> Launch:
    for launcher in Launcher:
        if (rank := _number(launcher.value)) is not None:
            size = _number(_SIZES.get(launcher, ""))
            tasks_here = os.environ.get("SLURM_GTIDS", "").count(",") + 1
            local = next(filter(None, map(_number, _LOCAL_SIZES)), min(tasks_here, size or 1))
            known = size is not None or launcher is Launcher.SLURM  # as in a batch script
            return Launch(launcher, rank, size or max(local, rank + 1), local, known)
    return Launch()


def use_one_thread() -> None:
    """BLAS threads fight MPI ranks. Takes effect only before NumPy is first imported."""
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")


def leave_launcher() -> None:
    """Let MPI start in this process alone, without waiting for the others that mpirun began."""
    for name in set(os.environ) - set(child_environment()):
        del os.environ[name]


def child_environment() -> dict[str, str]:
    """The environment for a helper process: it imports this fvepp and is not an MPI rank."""
    kept = {
        name: value
        for name, value in os.environ.items()
        if not name.startswith(_LAUNCHER) or name.startswith(_SETTINGS)
    }
    root = os.path.dirname(os.path.dirname(os.path.dirname(os.path.abspath(__file__))))
    kept["PYTHONPATH"] = os.pathsep.join(filter(None, [kept.get("PYTHONPATH"), root]))
    return kept
