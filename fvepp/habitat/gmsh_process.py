"""Runs Gmsh, as `python -m fvepp.habitat.gmsh_process OUTPUT` with its job as JSON on stdin.

It has a process of its own because Gmsh can crash on a damaged file, and a .geo can call Exit.
"""

import json
import math
import re
import sys
import tempfile
from pathlib import Path
from typing import Any

import gmsh
import numpy as np

from fvepp.habitat.cleanup import Block, clean
from fvepp.habitat.mesh import Mesh
from fvepp.habitat.size import check_vertices, vertex_estimate
from fvepp.runtime.errors import InputError
from fvepp.runtime.files import replacing
from fvepp.runtime.types import Array, Json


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


def _open_msh(path: Path) -> None:
    """Gmsh runs as a script whatever does not start like a mesh, and also FILE.opt beside it.
    So it gets a checked copy, alone in a private folder."""
    data = path.read_bytes()
    if data.startswith((b"\xff\xfe", b"\xfe\xff")):
        data = data.decode("utf-16", errors="replace").encode()
    data = data.removeprefix(b"\xef\xbb\xbf").lstrip()
    data = re.sub(rb"\A\$Comments\b.*?\$EndComments\s*", b"", data, count=1, flags=re.DOTALL)
    if not re.match(rb"\$MeshFormat[ \t]*\r?\n\s*[24](\.\d+)?\s+[01]\s+[48]\s", data):
        raise InputError(
            f"{path} is not a Gmsh mesh of format 2 or 4: it does not start with $MeshFormat. "
            "If it is a Gmsh script that you trust, name it .geo."
        )
    if b"$EndElements" not in data:
        raise InputError(f"{path} is cut short or holds no elements")
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "habitat.msh").write_bytes(data)
        gmsh.merge(str(Path(folder, "habitat.msh")))


def _run_geo(path: Path, h: float | None) -> None:
    gmsh.merge(str(path))
    dimension = gmsh.model.getDimension()
    if dimension < 1:
        raise InputError(f"{path} defines no curve, surface or volume")
    if h is not None:
        gmsh.model.mesh.clear()
        gmsh.option.setNumber("Mesh.MeshSizeMax", h)
        gmsh.option.setNumber("Mesh.MeshSizeMin", min(h, gmsh.option.getNumber("Mesh.MeshSizeMin")))
        gmsh.option.setNumber("Mesh.MeshSizeFactor", 1)
    sizes = gmsh.model.mesh.getSizes(gmsh.model.getEntities(0))
    coarsest = min(gmsh.option.getNumber("Mesh.MeshSizeMax"), max(sizes, default=0) or np.inf)
    low, high = np.reshape(gmsh.model.getBoundingBox(-1, -1), (2, 3))
    extent = np.sort(high - low)[-dimension:].prod()
    check_vertices(vertex_estimate(extent / 2, dimension, coarsest), str(path))
    if not len(gmsh.model.mesh.getElementTypes(dimension)):
        gmsh.model.mesh.generate(dimension)


def _extract(source: str) -> Mesh:
    tags, coordinates, _ = gmsh.model.mesh.getNodes()
    if not len(tags):
        raise InputError(f"{source} gives no mesh")
    order = np.argsort(tags)
    tags, points = tags[order], coordinates.reshape(-1, 3)[order]

    def numbered(nodes: Array) -> Array:
        found = np.minimum(np.searchsorted(tags, nodes), len(tags) - 1)
        return np.where(tags[found] == nodes, found, -1)

    blocks = []
    for dimension, entity in gmsh.model.getEntities():
        groups = [
            gmsh.model.getPhysicalName(dimension, abs(tag)) or str(abs(tag))
            for tag in gmsh.model.getPhysicalGroupsForEntity(dimension, entity)
        ]
        kinds, _, nodes = gmsh.model.mesh.getElements(dimension, entity)
        for kind, flat in zip(kinds, nodes, strict=True):
            name, _, _, count, *_ = gmsh.model.mesh.getElementProperties(kind)
            blocks.append(Block(name.split()[0].lower(), numbered(flat).reshape(-1, count), groups))
    mesh = clean(points, blocks, source)
    if len(gmsh.model.getEntities(mesh.dimension)) and gmsh.model.getDimension() > mesh.dimension:
        raise InputError(f"{source}: Gmsh could not fill it with cells")
    return mesh


def _make(job: Json) -> Mesh:
    if "file" not in job:
        unit = _draw(job)
        mesh = _lines() if job.get("lines") else _extract(job["source"])
        zones = mesh.zones if job.get("lines") else {}
        return Mesh(mesh.points * unit + job["origin"], mesh.cells, zones=zones)
    path = Path(job["file"])
    if path.suffix.lower() == ".msh":
        _open_msh(path)
    else:
        _run_geo(path, job["h"])
    return _extract(job["source"])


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
