"""Appends snapshots and rows to a result folder, which can be opened at any moment."""

import csv
import io
import os
import time
from pathlib import Path

from fvepp.habitat.mesh import Mesh
from fvepp.results.arrays import ArrayWriter
from fvepp.results.index import Index, describe_mesh, snapshot_file
from fvepp.runtime.files import write_text
from fvepp.runtime.parallel import on_root, together
from fvepp.runtime.types import Array


class ResultWriter:
    """Every rank calls every method."""

    def __init__(self, folder: Path, arrays: ArrayWriter, index: Index, names: list[str]) -> None:
        self.folder, self.arrays, self._index, self._names = folder, arrays, index, names
        self._comm = arrays.comm
        self.times: list[float] = []
        self._entries: list[str] = []
        self._listed, self._next_listing = 0, 0.0
        self.series_bytes = 0

    def start(self, mesh: Mesh | None, columns: list[str]) -> None:
        """Writes the `mesh`, which only rank 0 has, and the `columns` that head series.csv."""
        datasets, text = describe_mesh(mesh) if mesh else ({}, "")
        self.arrays.write(self.folder / "mesh.h5", {}, datasets)
        header = io.StringIO()
        csv.writer(header, lineterminator="\n").writerow(columns)
        with together(self._comm):
            if self._comm.rank == 0:
                (self.folder / "fields").mkdir(exist_ok=True)
                write_text(self.folder / "mesh.xdmf", text)
                write_text(self.folder / "series.csv", header.getvalue())
        self.series_bytes = len(header.getvalue().encode())

    def rewind(self, times: list[float], series_bytes: int) -> None:
        """Drop what was written after a checkpoint; the resumed run writes it again."""
        self.times, self.series_bytes = list(times), series_bytes
        self._entries = [self._index.snapshot(n, t, self._names) for n, t in enumerate(times)]
        self.list_snapshots(force=True)

        def drop_later() -> None:
            os.truncate(self.folder / "series.csv", series_bytes)
            for path in self.folder.glob("fields/[0-9]*.h5"):
                if path.stem.isdigit() and int(path.stem) >= len(times):
                    path.unlink()

        on_root(self._comm, drop_later)

    def snapshot(self, t: float, values: Array) -> None:
        """`values` has a row for each of this rank's own vertices, and a column per species."""
        fields = {f"u{index}": column for index, column in enumerate(values.T)}
        self.arrays.write(self.folder / snapshot_file(len(self.times)), fields)
        self._entries.append(self._index.snapshot(len(self.times), t, self._names))
        self.times.append(t)
        self.list_snapshots()

    def list_snapshots(self, force: bool = False) -> None:
        """Replace solution.xdmf. That takes longer the more it lists, so it is done at most a
        fiftieth of the time; a snapshot then costs the same however many came before."""
        if self._listed == len(self.times) and not force:
            return

        def replace() -> int:
            started = time.monotonic()
            if not force and started < self._next_listing:
                return self._listed
            write_text(self.folder / "solution.xdmf", Index.series(self._entries))
            self._next_listing = started + 50 * (time.monotonic() - started)
            return len(self.times)

        self._listed = on_root(self._comm, replace)

    def append_rows(self, rows: Array, durable: bool = False) -> None:
        """Adds rank 0's `rows` to series.csv. If `durable`, they reach the disk before this
        returns."""

        def append() -> int:
            data = "".join(",".join(map(repr, row)) + "\n" for row in rows.tolist()).encode()
            path = self.folder / "series.csv"
            try:
                # At the known end, since appending would trust a size that NFS may have cached.
                with path.open("r+b") as file:
                    file.seek(self.series_bytes)
                    file.write(data)
                    if durable:
                        file.flush()
                        os.fsync(file.fileno())
            except OSError:  # NFS may report a full disk only as the file is closed
                os.truncate(path, self.series_bytes)  # leave no half row
                raise
            return len(data)

        self.series_bytes += on_root(self._comm, append)

    def variation(self, t: float, spread: Array, total: Array) -> None:
        """The fields maxvar and totalvar of Bürger et al. (2013, §5.3)."""
        fields, datasets = {}, {}
        for index, name in enumerate(self._names):
            for kind, values in (("maxvar", spread), ("totalvar", total)):
                fields[f"{kind}{index}"] = values[:, index]
                datasets[f"{name}_{kind}"] = f"{kind}{index}"
        self.arrays.write(self.folder / "variation.h5", fields)
        text = Index.series([self._index.moment(t, "variation.h5", datasets)])
        on_root(self._comm, lambda: write_text(self.folder / "variation.xdmf", text))
