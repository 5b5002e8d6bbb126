"""Starts MPI, and finds the ranks that share this process's work."""

import ctypes
import importlib.util
import os
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from fvepp.runtime.errors import InputError
from fvepp.runtime.launch import Launcher, launched, leave_launcher
from fvepp.runtime.signals import keeping_handlers
from fvepp.runtime.types import Comm

_team: Comm = None  # set where the launcher started several different commands


def world() -> Comm:
    """All ranks that do this work. Refuses a launcher under which each would run alone."""
    launch, mpi = launched(), _started_mpi()
    # Slurm's variables alone promise nothing: the tasks of a farm have them too.
    if launch.launcher is not Launcher.SLURM and launch.size > 1 and mpi.COMM_WORLD.size == 1:
        raise _foreign(mpi)
    return mpi.COMM_WORLD if _team is None else _team


def running_world() -> Comm | None:
    """As `world`, if MPI is running. Starts nothing."""
    mpi = sys.modules.get("mpi4py.MPI")
    if not mpi or not mpi.Is_initialized() or mpi.Is_finalized():
        return None
    return mpi.COMM_WORLD if _team is None else _team


def speaks() -> bool:
    """Whether this process is the one that reports on its work."""
    comm = running_world()
    return comm is None or comm.rank == 0


def has_mpi() -> bool:
    return importlib.util.find_spec("mpi4py") is not None


class Alone:
    """Stands in for a communicator of one rank where MPI is not needed."""

    rank, size = 0, 1

    def bcast[T](self, value: T) -> T:
        return value

    def allgather[T](self, value: T) -> list[T]:
        return [value]


def everyone() -> Comm:
    """As `world`, for work that needs no MPI unless a launcher started it."""
    return world() if launched().may_have_company and has_mpi() else Alone()


def join(task: str, patience: float) -> None:
    """Make `world` the ranks that have the same `task`, a digest. Ends the process if some rank
    has not joined within `patience` seconds."""
    global _team
    with _deadline(patience):
        comm = world()
        mine, tasks = task.encode(), bytearray(len(task) * comm.size)
        # Nonblocking, so that it cannot be matched with another program's ordinary collective.
        request = comm.Iallgather(mine, tasks)
        while not request.Test():
            time.sleep(0.0002)
    each = [tasks[start : start + len(mine)] for start in range(0, len(tasks), len(mine))]
    if each.count(bytearray(mine)) < comm.size:
        _team = comm.Split(each.index(bytearray(mine)), comm.rank)


@contextmanager
def _deadline(seconds: float) -> Iterator[None]:
    """MPI's start cannot be cancelled, so the only way out is to end the process."""

    def give_up() -> None:
        print(
            f"fvepp: error: not every process that the launcher started has joined in {seconds:g}"
            " s. A run or a sweep cannot share a launch with another program: give each its own"
            " mpirun, or start independent tasks with `srun --mpi=none`. If the others are only"
            " slow, set FVEPP_START_SECONDS higher.",
            file=sys.stderr,
            flush=True,
        )
        os._exit(InputError.status)

    timer = threading.Timer(seconds, give_up)
    with keeping_handlers():  # so that the timer's thread never takes a signal
        timer.start()
    try:
        yield
    finally:
        timer.cancel()


def _started_mpi() -> Any:
    if running_world() is not None:
        return sys.modules["mpi4py.MPI"]
    import mpi4py

    if launched().is_cut_off():
        leave_launcher()
    with keeping_handlers():
        # Some libraries abort as they start under another's launcher, so look before starting.
        if "mpi4py.MPI" not in sys.modules:
            mpi4py.rc(initialize=False, finalize=True)
        from mpi4py import MPI

        if not _understands_launcher(MPI):
            if launched().may_have_company:
                raise _foreign(MPI)
            leave_launcher()
        # Through ctypes, since mpi4py would hold Python's lock and so stop `_deadline`.
        provided = ctypes.byref(ctypes.c_int())
        if ctypes.CDLL(MPI.__file__).MPI_Init_thread(None, None, MPI.THREAD_MULTIPLE, provided):
            raise _foreign(MPI)
    for comm in (MPI.COMM_SELF, MPI.COMM_WORLD):
        comm.Set_errhandler(MPI.ERRORS_RETURN)  # as mpi4py does
    return MPI


def _understands_launcher(mpi: Any) -> bool:
    launcher, vendor = launched().launcher, mpi.get_vendor()[0]
    if launcher is Launcher.OPEN_MPI:
        return bool(vendor == "Open MPI")
    if launcher is Launcher.PMIX and vendor == "MPICH":
        build = mpi.Get_library_version().lower()
        return "pmix" in build or "configure:" not in build or "MPIR_CVAR_PMI_VERSION" in os.environ
    return True


def _foreign(mpi: Any) -> InputError:
    return InputError(
        "each process would run alone as rank 0: their launcher belongs to another MPI library "
        f"than mpi4py's ({mpi.get_vendor()[0]}). Use the mpirun next to this Python, such as "
        ".venv/bin/mpirun. With srun, choose the --mpi that the library was built for, such as "
        "--mpi=pmi2, or --mpi=none for independent tasks."
    )
