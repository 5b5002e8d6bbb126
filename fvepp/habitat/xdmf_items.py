"""The arrays in an XDMF file: points, cells and their tags, grid by grid.

meshio reads only files of one grid, and so none of DOLFINx's that has tags. No reference to
another XML file is followed.
"""

import math
import re
import xml.etree.ElementTree as ElementTree
from pathlib import Path

import h5py
import numpy as np

from fvepp.habitat.cleanup import SHAPES
from fvepp.runtime import limits
from fvepp.runtime.text import check_size, decode, read_bytes
from fvepp.runtime.types import Array

type Element = ElementTree.Element
type Run = tuple[str, Array]  # a shape, and cells that have it

_NAMES = {"polyvertex": "point", "polyline": "line", "edge": "line", "tri": "triangle",
          "quad": "quadrilateral", "tet": "tetrahedron"}  # fmt: skip
_MIXED = {1: ("point", 1), 2: ("line", 2), 4: ("triangle", 3), 5: ("quadrilateral", 4),
          6: ("tetrahedron", 4), 34: ("line", 3), 35: ("quadrilateral", 9), 36: ("triangle", 6),
          37: ("quadrilateral", 8), 38: ("tetrahedron", 10)}  # fmt: skip
_NUMBERS = {"float": "f", "int": "i", "uint": "u", "char": "i", "uchar": "u"}


def kind_of(element: Element) -> str:
    return element.get(f"{element.tag}Type", element.get("Type", "")).lower()


class Document:
    """Its methods raise OSError, ParseError, LookupError or ValueError on a damaged file."""

    def __init__(self, path: Path) -> None:
        self.path, data = path, read_bytes(path, limits.SCRIPT_BYTES, "an XDMF file")
        try:
            self.root = ElementTree.fromstring(data)
        except ElementTree.ParseError:  # perhaps not in the encoding that it claims
            self.root = ElementTree.fromstring(re.sub(r"<\?xml.*?>", "", decode(data, str(path))))

    def part(self, grid: Element, tag: str) -> Element | None:
        """Its Geometry or Topology: its own, or the one that it refers to."""
        if (own := grid.find(tag)) is not None:
            return self._followed(own)
        for link in grid.findall("{*}include"):
            if not link.get("href") and tag in (pointer := link.get("xpointer", "")):
                return self._at(
                    re.sub(
                        r"/\*\[self::.*", f"/{tag}", pointer.removeprefix("xpointer(")
                    ).removesuffix(")")
                )
        return None

    def _followed(self, element: Element) -> Element:
        if not (target := element.get("Reference")):
            return element
        if (found := self._at((element.text or "").strip() if target == "XML" else target)) is None:
            raise ValueError(f"a {element.tag} refers to one that the file does not have")
        return found

    def _at(self, path: str) -> Element | None:
        try:
            return self.root.find("." + re.sub(r"^/Xdmf", "", path))
        except SyntaxError:
            return None

    def _file(self, name: str) -> Path:
        """meshio may name it from the folder in which it ran."""
        for path in (self.path.parent / name, self.path.parent / Path(name).name):
            if path.is_file():
                return path
        raise OSError(f"its data file {name[:200]} is missing")

    def dataset(self, location: str) -> Array:
        file, _, name = location.strip().rpartition(":")
        with h5py.File(self._file(file), "r", locking=False) as stored:
            check_size(8 * stored[name].size, limits.MESH_BYTES, f"{file}:{name}", "a mesh")
            return np.asarray(stored[name][()])

    def values(self, parent: Element, number: int = 0) -> Array:
        item = self._followed(parent.findall("DataItem")[number])
        text, form = (item.text or "").strip(), item.get("Format", "XML")
        if item.get("ItemType", "Uniform") != "Uniform":
            raise ValueError(f"data of the type {item.get('ItemType')} are not supported")
        if form == "HDF":
            return self.dataset(text)
        shape = [int(size) for size in item.attrib["Dimensions"].split()]
        kind = _NUMBERS[item.get("NumberType", item.get("DataType", "Float")).lower()]
        if form == "XML":
            return (
                np.array(text.split(), float).reshape(shape).astype(float if kind == "f" else int)
            )
        if form != "Binary":
            raise ValueError(f"data in the format {form} are not supported")
        check_size(8 * math.prod(shape), limits.MESH_BYTES, text, "a mesh")
        order = ">" if item.get("Endian") == "Big" else "<"
        code, offset = f"{order}{kind}{item.get('Precision', 4)}", int(item.get("Seek", 0))
        return np.fromfile(self._file(text), code, math.prod(shape), "", offset).reshape(shape)

    def points(self, geometry: Element) -> Array:
        if (kind := kind_of(geometry) or "xyz") in ("x_y", "x_y_z"):
            columns = [self.values(geometry, axis).ravel() for axis in range(len(kind.split("_")))]
            return np.column_stack(columns).astype(float)
        if kind not in ("x", "xy", "xyz"):
            raise ValueError(f"a geometry of the type {kind} is not supported")
        values = self.values(geometry).astype(float)
        return values.reshape(-1, values.shape[1] if values.ndim == 2 else len(kind))

    def runs(self, topology: Element) -> list[Run]:
        kind, nodes = kind_of(topology), self.values(topology).astype(np.int64)
        if kind == "mixed":
            runs = _mixed(nodes.ravel())
        else:
            name, _, count = kind.partition("_")
            shape = _NAMES.get(name, name)
            corners = int(count or topology.get("NodesPerElement") or SHAPES.get(shape, (0, 1))[1])
            runs = [(shape, nodes if nodes.ndim == 2 else nodes.reshape(-1, corners))]
        return [(shape, cells - int(topology.get("BaseOffset", 0))) for shape, cells in runs]


def _mixed(flat: Array) -> list[Run]:
    """Each cell starts with its shape's code."""
    runs, window = [], 64
    while len(flat):
        if flat[0] not in _MIXED:
            raise ValueError(f"cells of type {flat[0]} in a mixed topology are not supported")
        shape, nodes = _MIXED[flat[0]]
        header = 2 if flat[0] in (1, 2) else 1  # these give their number of nodes too
        stride = header + nodes
        count = int(np.argmax(np.append(flat[: window * stride : stride] != flat[0], True)))
        runs.append((shape, flat[: count * stride].reshape(-1, stride)[:, header:]))
        flat, window = flat[count * stride :], max(64, 4 * count)
    return runs
