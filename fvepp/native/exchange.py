"""Describes the neighbouring ranks to exchange.c."""

import sys

import numpy as np

from fvepp.native.bindings import Struct, ffi
from fvepp.runtime.types import Array, Comm


def can_exchange(comm: Comm) -> bool:
    """mpi4py gives out its handles from version 4."""
    return comm.size == 1 or hasattr(comm, "handle")


def exchange(comm: Comm, owned: range, ghosts: Array, owners: Array, width: int) -> Struct | None:
    """Collective; None on one rank. `owned` and `ghosts` are the numbers, over all ranks, of this
    one's vertices and of its copies, and `owners` has the rank of each copy."""
    if comm.size == 1:
        return None
    order, incoming = np.argsort(owners, kind="stable"), np.bincount(owners, minlength=comm.size)
    outgoing = np.array(comm.alltoall(incoming.tolist()))
    wanted = np.empty(outgoing.sum(), np.int64)
    comm.Alltoallv([ghosts[order], incoming], [wanted, outgoing])
    mpi = sys.modules["mpi4py.MPI"]
    library = ffi.dlopen(mpi.__file__)  # symbols are also sought in the MPI library that it links
    return Struct(
        "exchange",
        send=library.MPI_Isend,
        receive=library.MPI_Irecv,
        wait=library.MPI_Wait,
        allreduce=library.MPI_Allreduce,
        comm=comm.handle,
        doubles=mpi.DOUBLE.handle,
        maximum=mpi.MAX.handle,
        outgoing=_route(outgoing, wanted - owned.start, width),
        incoming=_route(incoming, len(owned) + order, width),
    )


def _route(counts: Array, vertices: Array, width: int) -> Struct:
    ranks = np.arange(len(counts))[counts > 0]
    return Struct(
        "route",
        neighbours=len(ranks),
        ranks=ranks,
        starts=np.concatenate([[0], np.cumsum(counts[ranks])]),
        vertices=vertices,
        buffer=np.empty((len(vertices), width)),
    )
