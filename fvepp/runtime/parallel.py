"""MPI etiquette: a failure on one rank must reach them all, or the others wait for ever."""

import array
import importlib.util
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
from numpy.typing import ArrayLike

from fvepp.runtime import limits
from fvepp.runtime.errors import FveppError, InputError, RunError
from fvepp.runtime.signals import interruption
from fvepp.runtime.types import Array, Comm
from fvepp.runtime.world import world as world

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
    """Raise on every rank if the block fails on any, or if a signal has stopped the set-up on any.
    The block must not communicate."""
    failure = None
    try:
        yield
    except Exception as error:
        failure = interruption() or explain(error)  # a signal also makes helpers fail
        if failure is None:
            if comm.size == 1:
                raise
            failure = RunError(f"rank {comm.rank} failed: {error!r}")
    failure = failure or interruption()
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


def machine_ranks(comm: Comm) -> list[int]:
    """Collective. The ranks that share this one's memory, itself included."""
    if comm.size == 1:
        return [0]
    machine = comm.Split_type(sys.modules["mpi4py.MPI"].COMM_TYPE_SHARED)
    try:
        return machine.allgather(comm.rank)
    finally:
        machine.Free()


def total_memory(comm: Comm) -> float:
    """Collective. The bytes that a run may use. Ranks hold equal parts of it, so the most crowded
    machine decides."""
    share = limits.memory_bytes() / len(machine_ranks(comm))
    return comm.size * float(reduce(comm, "MIN", [share])[0])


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
