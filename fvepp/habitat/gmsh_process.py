"""Runs Gmsh, as `python -m fvepp.habitat.gmsh_process OUTPUT` with its job as JSON on stdin.

It has a process of its own because Gmsh can crash on a damaged file, and a .geo can call Exit.
"""

import json
import math
import sys
from pathlib import Path
from typing import Any

import gmsh
import numpy as np

from fvepp.habitat.gmsh_files import Contents, read_geo, read_msh
from fvepp.habitat.mesh import Mesh
from fvepp.runtime.errors import InputError
from fvepp.runtime.files import replacing
from fvepp.runtime.types import Json


def _draw(job: Json) -> float:
    """Draw the outlines near the origin at a standard size, since OpenCASCADE's tolerances are
    absolute. Returns the unit of length, a power of two so that no coordinate is rounded."""
    kernel = gmsh.model.occ
    unit = 2.0 ** round(math.log2(job["h"]))

    def surface(rings: list[Any]) -> tuple[int, int]:
        faces = []
        for corners in rings:
            points = [kernel.addPoint(*(np.subtract(p, job["origin"]) / unit), 0) for p in corners]
            lines = [kernel.addLine(a, b) for a, b in zip(points, np.roll(points, -1), strict=True)]
            faces.append((2, kernel.addPlaneSurface([kernel.addCurveLoop(lines)])))
        return kernel.cut(faces[:1], faces[1:])[0][0] if faces[1:] else faces[0]

    habitat = [surface(rings) for rings in job["pieces"]]
    if "radius" in job:
        habitat = [(2, kernel.addDisk(0, 0, 0, job["radius"] / unit, job["radius"] / unit))]
    tools = [surface(rings) for rings in job["outlines"]]
    if len(habitat) + len(tools) > 1:
        everything, parts = kernel.fragment(habitat[:1], habitat[1:] + tools)
        wanted = {part for group in parts[: len(habitat)] for part in group}
        kernel.remove([part for part in everything if part not in wanted], recursive=True)
    kernel.synchronize()
    gmsh.option.setNumber("Mesh.MeshSizeMax", job["h"] / unit)
    gmsh.option.setNumber("Mesh.MeshSizeFromPoints", 0)
    if job.get("even"):  # the shore's short edges are no reason for small cells inland
        gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 0)
    gmsh.model.mesh.generate(1 if job.get("lines") else 2)
    return unit


def _lines() -> Mesh:
    """The segments of every curve, with those that have a surface on one side only as "shore"."""
    tags, coordinates, _ = gmsh.model.mesh.getNodes()
    curves = [tag for _, tag in gmsh.model.getEntities(1)]
    ends = [gmsh.model.mesh.getElementsByType(1, tag)[1].reshape(-1, 2) for tag in curves]
    outer = [len(gmsh.model.getAdjacencies(1, tag)[0]) == 1 for tag in curves]
    order, shore = np.argsort(tags), np.flatnonzero(np.repeat(outer, list(map(len, ends))))
    segments = np.searchsorted(tags[order], np.vstack(ends))
    return Mesh(coordinates.reshape(-1, 3)[order, :2], segments, zones={"shore": shore})


def _make(job: Json) -> Mesh:
    if "file" not in job:
        unit = _draw(job)
        mesh = _lines() if job.get("lines") else Contents.of_model(job["source"]).mesh()
        zones = mesh.zones if job.get("lines") else {}
        return Mesh(mesh.points * unit + job["origin"], mesh.cells, zones=zones)
    path = Path(job["file"])
    if path.suffix.lower() == ".msh":
        return read_msh(path, job["ties"])
    return read_geo(path, job["h"], job["only_named"], job["ties"])


def main(output: Path) -> int:
    job = json.load(sys.stdin)
    gmsh.initialize(readConfigFiles=False)
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.option.setNumber("General.NumThreads", 1)  # several would not repeat their mesh
    try:
        mesh = _make(job)
    except InputError as error:
        print(error, file=sys.stderr)
        return 2
    except Exception as error:  # Gmsh raises plain Exception
        print(f"{job['source']}: Gmsh failed: {error}", file=sys.stderr)
        return 2
    with replacing(output) as scratch:
        mesh.save(scratch)
    return 0


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])))
