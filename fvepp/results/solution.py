"""A steady state or a cycle: one point of a bifurcation diagram, and its file."""

import json
import zipfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fvepp.gis.frame import Frame
from fvepp.results.clock import Clock
from fvepp.runtime.errors import InputError
from fvepp.runtime.files import replacing
from fvepp.runtime.types import Array, Json
from fvepp.runtime.version import DIAGRAM_FORMAT


@dataclass(frozen=True, eq=False)
class Solution:
    """At the parameter's `value`, the densities `u` by [time, vertex, species]. A steady state has
    one time, and a uniform one has one vertex. A cycle has the times of its `clock`, between which
    it is the logarithm that is a polynomial wherever `logs` says so, by [vertex, species].
    `zoom` says how much smaller than usual its branch's features are, beside the densities."""

    value: float
    u: Array
    period: float = 0.0
    clock: Clock | None = None
    logs: Array | bool = False
    zoom: float = 1.0

    @property
    def is_uniform(self) -> bool:
        return self.u.shape[1] == 1

    @property
    def sizes(self) -> Array:
        """The largest of each species."""
        return np.asarray(abs(self.u).max(axis=(0, 1)))

    def at(self, phases: Array) -> Array:
        """As `u`, at those fractions of the period."""
        if self.clock is None:
            return np.repeat(self.u, len(phases), axis=0)
        found = self.clock.at(np.log(self.u, out=self.u.copy(), where=self.logs), phases)
        return np.asarray(np.exp(found, out=found, where=self.logs))


@dataclass(frozen=True, eq=False)
class StoredPoint:
    """Each of the `points` of its mesh has the densities of that entry of `vertices`, which repeat
    on joined sides. `facts` are whatever else the diagram keeps."""

    solution: Solution
    parameter: str
    species: list[str]
    points: Array
    cells: Array
    vertices: Array
    frame: Frame | None
    facts: Json

    def save(self, path: Path) -> None:
        own, clock = self.solution, self.solution.clock
        header = {
            "format": DIAGRAM_FORMAT,
            "parameter": self.parameter,
            "species": self.species,
            "value": float(own.value),
            "period": float(own.period),
            "zoom": own.zoom,
            "clock": clock and [clock.degree, clock.tolerance],
            "crs": self.frame and self.frame.crs,
            "facts": self.facts,
        }
        arrays: dict[str, object] = {
            "u": own.u,
            "logs": own.logs,
            "edges": clock.edges if clock else [],
        }
        arrays |= {"points": self.points, "cells": self.cells, "vertices": self.vertices}
        with replacing(path) as scratch, scratch.open("wb") as file:
            np.savez(file, header=json.dumps(header), **arrays)  # type: ignore[arg-type]

    @staticmethod
    def load(path: Path) -> "StoredPoint":
        try:
            with np.load(path) as file:
                header = json.loads(file["header"].item())
                if header["format"] > DIAGRAM_FORMAT:
                    raise InputError(
                        f"{path} has format {header['format']}: it needs a newer fvepp"
                    )
                clock = header["clock"] and Clock(file["edges"], *header["clock"])
                return StoredPoint(
                    Solution(
                        header["value"],
                        file["u"],
                        header["period"],
                        clock,
                        file["logs"],
                        header["zoom"],
                    ),
                    header["parameter"],
                    header["species"],
                    file["points"],
                    file["cells"],
                    file["vertices"],
                    header["crs"] and Frame(header["crs"]),
                    header["facts"],
                )
        except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile):
            raise InputError(f"{path} is not a point of `fvepp branches`, or is damaged") from None
