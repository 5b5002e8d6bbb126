"""Reads a result folder, finished or not. Needs no DOLFINx, except for `Result.function`."""

import csv
import json
import os
import re
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from fvepp.gis.frame import Frame
from fvepp.results.index import MESH_DATA, snapshot_file
from fvepp.runtime.errors import InputError, suggest
from fvepp.runtime.types import Array, Json
from fvepp.runtime.version import RESULT_FORMAT


class Result:
    """A result folder as it stood when opened.

    `summary` is summary.json, `species` the names, and `times` the times of the snapshots.
    """

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self.folder = Path(folder)
        try:
            self.summary: Json = json.loads((self.folder / "summary.json").read_text("utf-8"))
            stamp = self.summary["format"]
            if stamp > RESULT_FORMAT:
                raise InputError(f"{folder} has format {stamp}: it needs a newer fvepp")
            self.species: list[str] = list(self.summary["species"])
            index = (self.folder / "solution.xdmf").read_text("utf-8")
        except OSError as error:
            raise InputError(
                f"{folder} is not a result folder: no {Path(error.filename).name}"
            ) from None
        except (ValueError, KeyError, TypeError):
            raise InputError(
                f"{folder} is not a result folder: its summary.json is not fvepp's"
            ) from None
        self.times: Array = np.array(re.findall(r'<Time Value="([^"]+)"', index), dtype=float)

    def __repr__(self) -> str:
        return (
            f"Result({str(self.folder)!r}): {self.summary['status']}, {', '.join(self.species)}; "
            f"{len(self.times)} snapshots to t = {self.times[-1]:g}"
        )

    def _read(self, file: str, dataset: str) -> Array:
        import h5py

        try:
            with h5py.File(self.folder / file, "r", locking=False) as stored:
                return stored[dataset][()]
        except (OSError, KeyError):
            raise InputError(f"{self.folder / file} is missing or damaged") from None

    def _number(self, species: str) -> int:
        if species not in self.species:
            raise InputError(f"'{species}' is not a species. {suggest(species, self.species)}")
        return self.species.index(species)

    @cached_property
    def cells(self) -> Array:
        """A row of vertex numbers per segment, triangle or tetrahedron."""
        return self._read(MESH_DATA, "cells")

    @cached_property
    def points(self) -> Array:
        """A row of coordinates per vertex."""
        return self._read(MESH_DATA, "points")[:, : self.cells.shape[1] - 1]

    @cached_property
    def frame(self) -> Frame | None:
        """The coordinate system of `points`, if the habitat is geographic."""
        if crs := self.summary.get("crs"):
            return Frame(crs)
        # Earlier releases say it only in a note.
        notes = "\n".join(self.summary.get("notes", []))
        centre = re.search(r"km east and north of longitude (\S+), latitude (\S+)", notes)
        return Frame.centred(*map(float, centre.groups())) if centre else None

    @cached_property
    def series(self) -> dict[str, Array]:
        """series.csv, by column."""
        try:
            header, *lines = (self.folder / "series.csv").read_text("utf-8").split("\n")
            names = next(csv.reader([header]))
            # What follows the last newline is a row still being written.
            table = np.loadtxt(lines[:-1], delimiter=",", ndmin=2) if lines[1:] else np.empty(0)
            return dict(zip(names, table.reshape(-1, len(names)).T, strict=True))
        except (OSError, ValueError):
            raise InputError(f"{self.folder / 'series.csv'} is missing or damaged") from None

    def field(self, species: str, snapshot: int = -1) -> Array:
        """The density at each vertex, at `times[snapshot]`."""
        number = range(len(self.times))[snapshot]
        return self._read(snapshot_file(number), f"u{self._number(species)}")

    def variation(self, species: str) -> tuple[Array, Array]:
        """Per vertex: highest less lowest density (maxvar), and the total variation (totalvar)."""
        index = self._number(species)
        return self._read("variation.h5", f"maxvar{index}"), self._read(
            "variation.h5", f"totalvar{index}"
        )

    def function(self, species: str, snapshot: int = -1) -> Any:
        """As `field`, but a dolfinx.fem.Function, distributed over all ranks."""
        grid = self._grid
        from fvepp.system.compat import dolfinx

        function = dolfinx.fem.Function(grid.space, name=species)
        function.x.array[grid.dofs] = self.field(species, snapshot)[grid.numbers]
        function.x.scatter_forward()
        return function

    @cached_property
    def _grid(self) -> Any:
        from fvepp.runtime.parallel import require_solver, world

        require_solver("a DOLFINx function")
        from fvepp.habitat.mesh import Mesh
        from fvepp.system.grid import Grid

        return Grid(world(), Mesh(self.points, self.cells), [])
