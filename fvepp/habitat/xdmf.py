"""Reads a mesh from XDMF, as DOLFINx, meshio and fvepp write it."""

import xml.etree.ElementTree as ElementTree
from pathlib import Path

import h5py
import numpy as np

from fvepp.habitat.cleanup import SHAPES, Block, clean
from fvepp.habitat.mesh import GROUP, Mesh
from fvepp.runtime.errors import InputError
from fvepp.runtime.types import Array

Element = ElementTree.Element
_NAMES = {"polyvertex": "point", "polyline": "line", "edge": "line", "tri": "triangle",
          "quad": "quadrilateral", "tet": "tetrahedron"}  # fmt: skip
_MIXED = {1: "point", 2: "line", 4: "triangle", 5: "quadrilateral", 6: "tetrahedron"}


def read_mesh(path: Path) -> Mesh:
    """The first grid is the mesh. Whole-number cell data, there or on other grids, make groups."""
    try:
        root = ElementTree.parse(path).getroot()
        grids = [grid for grid in root.iter("Grid") if grid.find("Topology") is not None]
        geometry = next(root.iter("Geometry"))
        width = 2 if geometry.get("GeometryType", geometry.get("Type", "")).upper() == "XY" else 3
        values = _values(geometry, path)
        points = values.reshape(-1, values.shape[1] if values.ndim == 2 else width)
        steady = [grid for grid in grids[1:] if grid.find("Time") is None]
        blocks = [block for grid in (grids[0], *steady) for block in _blocks(grid, path)]
    except (
        OSError,
        ElementTree.ParseError,
        KeyError,
        ValueError,
        IndexError,
        StopIteration,
    ) as error:
        reason = str(error) or "it has no geometry"
        raise InputError(f"{path} cannot be read as an XDMF mesh: {reason}") from None
    return clean(points.astype(float), blocks, str(path))


def _values(parent: Element, path: Path) -> Array:
    item = parent.findall("DataItem")[0]
    text, form = (item.text or "").strip(), item.get("Format", "XML")
    if form == "HDF":
        file, _, name = text.rpartition(":")
        with h5py.File(path.parent / file, "r", locking=False) as stored:
            return stored[name][()]
    if form != "XML":
        raise ValueError(f"data in the format '{form}' is not supported; save it as HDF or XML")
    shape = [int(size) for size in item.attrib["Dimensions"].split()]
    return np.array(text.split(), dtype=float).reshape(shape)


def _blocks(grid: Element, path: Path) -> list[Block]:
    topology = grid.findall("Topology")[0]
    kind = topology.get("TopologyType", topology.get("Type", "")).lower()
    nodes = _values(topology, path).astype(np.int64)
    if kind == "mixed":
        runs = _runs(nodes.ravel())
    else:
        name = kind.split("_")[0]
        shape = _NAMES.get(name, name)
        corners = int(kind.partition("_")[2] or 0) or SHAPES.get(shape, (0, 1))[1]
        runs = [(shape, nodes if nodes.ndim == 2 else nodes.reshape(-1, corners))]
    named = [
        info.attrib["Value"] for info in grid.findall("Information") if info.get("Name") == GROUP
    ]
    blocks = [Block(shape, cells, named) for shape, cells in runs]
    for attribute in grid.findall("Attribute"):
        if attribute.get("Center") != "Cell" or "geometrical" in attribute.get("Name", ""):
            continue
        tags = _values(attribute, path).ravel()
        whole = (tags == np.round(tags)).all() and len(np.unique(tags)) <= 1000
        if whole and len(tags) == sum(len(cells) for _, cells in runs):
            for shape, cells in runs:
                own, tags = tags[: len(cells)], tags[len(cells) :]
                blocks += [
                    Block(shape, cells[own == tag], [str(int(tag))]) for tag in np.unique(own)
                ]
    return blocks


def _runs(flat: Array) -> list[tuple[str, Array]]:
    """Split a mixed topology into runs of one shape. Each cell starts with its shape's code."""
    runs = []
    while len(flat):
        if flat[0] not in _MIXED:
            raise ValueError(f"cells of type {flat[0]} in a mixed topology are not supported")
        shape = _MIXED[flat[0]]
        header = 2 if shape in ("point", "line") else 1
        stride = header + SHAPES[shape][1]
        differs = np.append(flat[::stride] != flat[0], True)
        length = int(np.argmax(differs)) * stride
        runs.append((shape, flat[:length].reshape(-1, stride)[:, header:]))
        flat = flat[length:]
    return runs
