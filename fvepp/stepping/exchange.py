"""Describes the neighbouring ranks to exchange.c."""

import ctypes

import numpy as np

from fvepp.native.compiler import Struct
from fvepp.runtime.types import Array
from fvepp.system.compat import MPI
from fvepp.system.grid import Grid


def exchange(grid: Grid, width: int) -> Struct | None:
    """Collective. None on one rank."""
    comm, index_map = grid.mesh.comm, grid.index_map  # the mesh's own copy of the communicator
    if comm.size == 1:
        return None
    order = np.argsort(index_map.owners, kind="stable")
    incoming = np.bincount(index_map.owners, minlength=comm.size)
    outgoing = np.array(comm.alltoall(incoming.tolist()))
    wanted = np.empty(outgoing.sum(), np.int64)
    comm.Alltoallv([index_map.ghosts[order], incoming], [wanted, outgoing])
    library = ctypes.CDLL(MPI.__file__)  # symbols are also sought in the MPI library that it links
    return Struct(
        library.MPI_Isend,
        library.MPI_Irecv,
        library.MPI_Wait,
        library.MPI_Allreduce,
        *map(MPI._handleof, (comm, MPI.DOUBLE, MPI.MAX)),
        _route(outgoing, wanted - index_map.local_range[0], width),
        _route(incoming, grid.owned + order, width),
    )


def _route(counts: Array, vertices: Array, width: int) -> Struct:
    ranks = np.arange(len(counts))[counts > 0]
    starts = np.concatenate([[0], np.cumsum(counts[ranks])])
    return Struct(len(ranks), ranks, starts, vertices, np.empty((len(vertices), width)))
