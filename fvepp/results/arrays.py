"""Writes vertex arrays of all ranks to HDF5, in the whole mesh's own vertex order.

h5py is seldom built with MPI. So it only lays a file out, in memory, and ranks then write their
blocks of every dataset straight to their places. A file gets its name only when it is complete.

Only the ranks on the first machine have blocks. NFS caches whole pages, so two machines that wrote
neighbouring blocks could each overwrite the other's bytes with a stale copy.
"""

import functools
import io
import os
from collections.abc import Buffer, Mapping
from contextlib import suppress
from pathlib import Path

import numpy as np

from fvepp.runtime.parallel import machine_ranks, together
from fvepp.runtime.types import Array, Comm

Shapes = tuple[tuple[str, tuple[int, ...], str], ...]


class _Sketch(io.RawIOBase):
    """A file that remembers only what is written to it."""

    def __init__(self) -> None:
        self.pieces: list[tuple[int, bytes]] = []
        self._position = self.size = 0

    def seek(self, offset: int, whence: int = 0) -> int:
        self._position = offset + (0, self._position, self.size)[whence]
        return self._position

    def write(self, data: Buffer) -> int:
        piece = bytes(data)
        self.pieces.append((self._position, piece))
        self.size = max(self.size, self.seek(len(piece), 1))
        return len(piece)

    def readinto(self, buffer: Buffer) -> int:
        view = memoryview(buffer).cast("B")
        view[:] = bytes(len(view))
        for start, data in self.pieces:
            low, high = (
                max(start, self._position),
                min(start + len(data), self._position + len(view)),
            )
            if low < high:
                view[low - self._position : high - self._position] = data[
                    low - start : high - start
                ]
        self.seek(len(view), 1)
        return len(view)

    def truncate(self, size: int | None = None) -> int:
        self.size = self._position if size is None else size
        return self.size


@functools.lru_cache(maxsize=4)
def _layout(shapes: Shapes) -> tuple[_Sketch, dict[str, int]]:
    import h5py

    sketch, offsets = _Sketch(), {}
    with h5py.File(sketch, "w") as file:
        for name, shape, kind in shapes:
            plan = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
            plan.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
            plan.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
            plan.set_obj_track_times(False)
            stored, space = h5py.h5t.py_create(np.dtype(kind)), h5py.h5s.create_simple(shape)
            offsets[name] = h5py.h5d.create(
                file.id, name.encode(), stored, space, plan
            ).get_offset()
    return sketch, offsets


def _put(descriptor: int, data: bytes | Array, offset: int) -> None:
    view = memoryview(data if isinstance(data, bytes) else data.reshape(-1).view(np.uint8))
    while len(view):
        written = os.pwrite(descriptor, view, offset)
        view, offset = view[written:], offset + written


class ArrayWriter:
    """`numbers` are the vertices of the whole mesh, of `total`, whose values this rank has, and
    `local` says where it has each."""

    def __init__(self, comm: Comm, numbers: Array, local: Array, total: int) -> None:
        self.comm, self._total = comm, total
        writers = sorted(comm.bcast(machine_ranks(comm)))
        self._writes = comm.rank in writers
        bounds = np.searchsorted(writers, np.arange(comm.size + 1)) * total // len(writers)
        self._order, self._first = np.argsort(numbers), int(bounds[comm.rank])
        self._sent = np.diff(np.searchsorted(numbers[self._order], bounds)).tolist()
        self._received = comm.alltoall(self._sent)
        self._arrival = np.arange(sum(self._received))
        self._arrival = np.argsort(self._exchange(numbers))
        self._order = local[self._order]

    def _exchange(self, values: Array) -> Array:
        if self.comm.size == 1:
            return values.take(self._order)
        received = np.empty(len(self._arrival), values.dtype)
        self.comm.Alltoallv([values.take(self._order), self._sent], [received, self._received])
        return received.take(self._arrival)

    def write(
        self,
        path: Path,
        fields: Mapping[str, Array],
        whole: Mapping[str, Array] | None = None,
        durable: bool = False,
    ) -> None:
        """`fields` have a value per vertex of this rank; `whole` arrays come from rank 0."""
        comm, partial = self.comm, path.with_name(f".partial-{path.name}")
        offsets, file = None, None
        try:
            with together(comm):
                if comm.rank == 0:
                    offsets = self._start(partial, list(fields), whole or {})
            offsets = comm.bcast(offsets)
            with together(comm):
                if self._writes:
                    file = partial.open("r+b", buffering=0)
            # One field at a time, since the first machine could not hold a whole delay history.
            for name, values in fields.items():
                block = self._exchange(values)
                with together(comm):
                    if file:
                        _put(file.fileno(), block, offsets[name] + self._first * block.itemsize)
            with together(comm):
                if file:
                    if durable:
                        os.fsync(file.fileno())
                    file.close()  # NFS may report a full disk only now
            with together(comm):
                if comm.rank == 0:
                    os.replace(partial, path)
        finally:
            if file:
                with suppress(OSError):
                    file.close()
            if comm.rank == 0:
                partial.unlink(missing_ok=True)

    def _start(self, path: Path, fields: list[str], whole: Mapping[str, Array]) -> dict[str, int]:
        shapes = (
            *((name, (self._total,), "f8") for name in fields),
            *((name, array.shape, array.dtype.str) for name, array in whole.items()),
        )
        sketch, offsets = _layout(shapes)
        with path.open("wb", buffering=0) as file:
            for offset, data in sketch.pieces:
                _put(file.fileno(), data, offset)
            for name, array in whole.items():
                if array.size:
                    _put(file.fileno(), np.ascontiguousarray(array), offsets[name])
            file.truncate(sketch.size)
        return offsets
