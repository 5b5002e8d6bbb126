"""MPI etiquette: a failure on one rank must reach them all, or the others wait for ever."""

import array
import importlib.util
import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
from numpy.typing import ArrayLike

from fvepp.runtime.errors import FveppError, InputError, RunError
from fvepp.runtime.launch import launched_as
from fvepp.runtime.types import Array, Comm

_SPIN_SECONDS = 0.005


def require_solver(purpose: str) -> None:
    """Say how to get DOLFINx where it is missing."""
    for package in ("dolfinx", "petsc4py", "mpi4py"):
        try:
            found = importlib.util.find_spec(package) is not None
        except ImportError:
            found = False
        if not found:
            raise InputError(
                f"{purpose} needs DOLFINx with PETSc and MPI, and '{package}' is not installed.\n"
                "On Linux x86-64, run `pip install '.[solver]'` or `make setup` in fvepp's "
                "source folder (the extra is fvepp[solver]).\n"
                "Elsewhere use conda-forge's fenics-dolfinx, Debian's python3-dolfinx-real or "
                "the Docker image: see docs/install.md."
            )


def world() -> Comm:
    """All ranks. Refuses an mpirun of another MPI library, under which each would run alone."""
    import mpi4py

    # Other libraries abort as they start under Open MPI's launcher, so look before starting.
    by_open_mpi = "OMPI_COMM_WORLD_SIZE" in os.environ
    if by_open_mpi and "mpi4py.MPI" not in sys.modules:
        mpi4py.rc(initialize=False, finalize=True)
    from mpi4py import MPI

    _, size = launched_as()
    foreign = by_open_mpi and not MPI.Is_initialized() and MPI.get_vendor()[0] != "Open MPI"
    if not foreign and not MPI.Is_initialized():
        MPI.Init_thread()
    if foreign or (size > 1 and MPI.COMM_WORLD.size == 1):
        raise InputError(
            f"mpirun started {size} process(es), but each would run alone as rank 0: that mpirun "
            f"belongs to another MPI library than mpi4py's ({MPI.get_vendor()[0]}). Use the "
            "mpirun next to this Python, such as .venv/bin/mpirun."
        )
    return MPI.COMM_WORLD


class _Alone:
    """Stands in for a communicator of one rank where MPI is not installed."""

    rank, size = 0, 1

    def bcast[T](self, value: T) -> T:
        return value

    def allgather[T](self, value: T) -> list[T]:
        return [value]


def everyone() -> Comm:
    """As `world`, for work that needs no MPI unless mpirun started it."""
    return world() if launched_as()[1] > 1 else _Alone()


def explain(error: Exception) -> FveppError | None:
    """The user's version of an error that has a cause outside the program."""
    if isinstance(error, FveppError):
        return error
    if isinstance(error, MemoryError):
        return RunError("out of memory. Use a coarser mesh, or more machines.")
    if isinstance(error, OSError):
        where = f" ({error.filename})" if error.filename else ""
        return RunError(f"a file operation failed: {error.strerror or error}{where}")
    return None


@contextmanager
def together(comm: Comm) -> Iterator[None]:
    """Raise on every rank if the block fails on any. The block must not communicate."""
    failure = None
    try:
        yield
    except Exception as error:
        failure = explain(error)
        if failure is None:
            if comm.size == 1:
                raise
            failure = RunError(f"rank {comm.rank} failed: {error!r}")
    if _anyone(comm, failure is not None):
        raise next(reported for reported in comm.allgather(failure) if reported is not None)


def _anyone(comm: Comm, flag: bool) -> bool:
    """MPI waits by spinning. This soon sleeps instead, to leave the core to Gmsh or a compiler."""
    if comm.size == 1:
        return flag
    mpi, flags = sys.modules["mpi4py.MPI"], array.array("i", [flag])
    request, began = comm.Iallreduce(mpi.IN_PLACE, flags, mpi.MAX), time.monotonic()
    while not request.Test():
        if time.monotonic() - began > _SPIN_SECONDS:
            time.sleep(_SPIN_SECONDS / 10)
    return bool(flags[0])


def on_root[T](comm: Comm, work: Callable[[], T]) -> T:
    """Do `work` on rank 0 and give every rank its result, or its error."""
    result = None
    with together(comm):
        if comm.rank == 0:
            result = work()
    return comm.bcast(result)


def reduce(comm: Comm, operation: str, values: ArrayLike) -> Array:
    """The elementwise "MAX", "MIN" or "SUM" over all ranks."""
    result = np.array(values, dtype=float)
    if comm.size > 1:
        mpi = sys.modules["mpi4py.MPI"]  # quicker than an import, on the hot path
        comm.Allreduce(mpi.IN_PLACE, result, getattr(mpi, operation))
    return result


def largest(comm: Comm, value: float) -> float:
    """As `reduce`, for the maximum of one number."""
    if comm.size == 1:
        return value
    mpi, result = sys.modules["mpi4py.MPI"], array.array("d", [value])
    comm.Allreduce(mpi.IN_PLACE, result, mpi.MAX)
    return result[0]


def gather(comm: Comm, values: Array) -> Array:
    """Every rank's `values`, stacked: one message where several reductions are needed."""
    result = np.empty((comm.size, *values.shape))
    comm.Allgather(values, result)
    return result
