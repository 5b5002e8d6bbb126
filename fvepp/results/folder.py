"""Who may write a result folder, and what in it belongs to fvepp."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from fvepp.runtime.errors import InputError
from fvepp.runtime.files import lock
from fvepp.runtime.launch import launched

LOCK = ".fvepp.lock"
CHECKPOINT, STORED_MESH = "checkpoint.h5", "mesh.xdmf"
# The checkpoint goes first, so that a kill while clearing leaves nothing to resume from.
_FILES = (
    CHECKPOINT, "solution.xdmf", "series.csv", "summary.json", "variation.xdmf", "variation.h5",
    STORED_MESH, "mesh.h5", "final.png", "report.html", "case.toml",
)  # fmt: skip
_GENERATED = {"fields": r"\d{6,}\.h5", "pictures": r"[a-z-]+\.(png|gif)", "data": r"copy\d+\.npz"}


def data_file(number: int) -> str:
    return f"data/copy{number}.npz"


def check_available(folder: Path, resume: bool, overwrite: bool) -> None:
    """Refuse, without changing anything, a folder that this run may not write."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file, not a folder")
    if (folder / LOCK).exists():
        _lock(folder).close()
    _check_contents(folder, resume, overwrite)


def _check_contents(folder: Path, resume: bool, overwrite: bool) -> None:
    present = [name for name in _FILES if (folder / name).exists()]
    ours = (folder / LOCK).exists() or {"summary.json", "solution.xdmf"} <= set(present)
    if present and not ours:
        raise InputError(f"{folder} holds a {present[0]} that no run wrote. Choose another --out.")
    if present and not (resume or overwrite):
        raise InputError(
            f"{folder} already holds a result. Continue it with --resume, replace it with "
            "--overwrite, or choose another --out."
        )


def _taken(folder: Path) -> InputError:
    advice = (
        ". Processes that MPI does not join need an --out each; for one shared run, use mpirun,"
        " or srun with its --mpi option"
    )
    return InputError(
        f"another run is writing {folder}: it is locked{advice * launched().may_have_company}"
    )


def _lock(folder: Path) -> IO[str]:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        return lock(folder / LOCK, wait=False)
    except BlockingIOError:
        raise _taken(folder) from None
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}") from None


@contextmanager
def _excluding_other_tasks(folder: Path) -> Iterator[None]:
    """Keeps out the other tasks of a Slurm step even where locks do not reach across machines.
    The mark names the step, so one that a kill leaves behind hinders no later job."""
    job, step, restarts, task = (
        os.environ.get(f"SLURM_{name}", "")
        for name in ("JOB_ID", "STEP_ID", "RESTART_COUNT", "PROCID")
    )
    if not (job and step and task):
        yield
        return
    mark = folder / f".fvepp.step-{job}-{step}-{restarts or 0}"
    try:
        mark.touch(exist_ok=False)
        mark.write_text(task)
    except FileExistsError:
        if mark.read_text() != task:
            raise _taken(folder) from None
    try:
        yield
    finally:
        mark.unlink(missing_ok=True)


@contextmanager
def claim(folder: Path) -> Iterator[None]:
    """Keep every other run out of the folder."""
    with _lock(folder), _excluding_other_tasks(folder):
        yield


@contextmanager
def open_for_run(folder: Path, resume: bool, overwrite: bool) -> Iterator[None]:
    """Holds the folder's lock. An earlier result there needs `resume` or `overwrite`."""
    with claim(folder):
        _check_contents(folder, resume, overwrite)  # again, now that no other run can change it
        for partial in (*folder.glob(".partial-*"), *folder.glob("fields/.partial-*")):
            partial.unlink()
        yield


def clear(folder: Path) -> None:
    """Remove an earlier result, and nothing else."""
    for name in _FILES:
        (folder / name).unlink(missing_ok=True)
    for name, pattern in _GENERATED.items():
        for path in folder.glob(f"{name}/*"):
            if re.fullmatch(pattern, path.name):
                path.unlink()
