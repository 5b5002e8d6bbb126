"""What the environment says about how this process was started. Needs no MPI library."""

import os

_RANK_AND_SIZE = (
    ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
    ("PMI_RANK", "PMI_SIZE"),
    ("MV2_COMM_WORLD_RANK", "MV2_COMM_WORLD_SIZE"),
    ("SLURM_PROCID", "SLURM_STEP_NUM_TASKS"),
)
_LAUNCHER = ("PMI_", "PMIX_", "OMPI_", "HYDRA_", "HYDI_", "MPI_LOCAL", "MV2_", "SLURM_")
_SETTINGS = ("OMPI_MCA_pml", "OMPI_MCA_btl")  # the user's choices, not the launcher's


def launched_as() -> tuple[int, int]:
    """The rank and the number of ranks according to mpirun or srun; (0, 1) without them."""
    for rank, size in _RANK_AND_SIZE:
        if os.environ.get(size, "").isdigit():
            return int(os.environ.get(rank, "0")), int(os.environ[size])
    return 0, 1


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
