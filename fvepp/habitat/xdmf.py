"""Reads a mesh and its groups from XDMF, as DOLFINx, meshio and fvepp write it."""

import json
import re
import xml.etree.ElementTree as ElementTree
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from fvepp.habitat.cleanup import SHAPES, Block, clean, matched
from fvepp.habitat.mesh import GROUPS, Mesh, components, row_keys
from fvepp.habitat.periodic import adopt
from fvepp.habitat.xdmf_items import Document, Element, Run
from fvepp.runtime.errors import InputError, suggest
from fvepp.runtime.types import Array

_GRID_PER_GROUP = "fvepp:group"  # in results of format 1, the Information that names such a grid
_MOST_TAGS = 1000


@dataclass
class _Grid:
    name: str
    geometry: Element | None
    runs: list[Run]
    arrays: dict[str, Array]  # of whole numbers, with an entry per cell
    groups: list[str]  # that all of it belongs to
    labels: dict[tuple[int, int], str]  # meshio's names, by dimension and tag
    collection: Element | None  # the spatial one that it is a block of

    @property
    def dimension(self) -> int:
        return max((SHAPES.get(shape, (3,))[0] for shape, _ in self.runs), default=0)


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except (
        OSError,
        ElementTree.ParseError,
        LookupError,
        ValueError,
        TypeError,
        AttributeError,
    ) as error:
        reason = "some part is missing" if isinstance(error, IndexError) else error
        raise InputError(f"{path} cannot be read as an XDMF mesh: {reason}") from None


def read_mesh(
    path: Path, boundaries: Path | None = None, layer: str | None = None, with_ties: bool = True
) -> Mesh:
    """`boundaries` is a second file with tags, and `layer` the name of one mesh among several."""
    notes: list[str] = []
    with _reading(path):
        document = Document(path)
        own = next((grid for grid in document.root.iter("Grid") if GROUPS in grid.attrib), None)
        if own is not None and boundaries is None:
            return _stored(document, own, with_ties)
        grids = _grids(document)
        points, parts = _assembled(document, grids, layer, notes)
    if boundaries is not None:
        with _reading(boundaries):
            second = Document(boundaries)
            tagged = [_onto(second, grid, points) for grid in _grids(second) if grid.arrays]
        if not tagged or None in tagged:
            problem = f"its points are not those of {path.name}" if tagged else "it has no tags"
            raise InputError(f"domain.boundaries: {boundaries} does not fit the mesh: {problem}")
        parts += filter(None, tagged)
    mesh = clean(points, _blocks(parts, notes), str(path))
    mesh.notes += notes
    return mesh


def _stored(document: Document, grid: Element, with_ties: bool) -> Mesh:
    """A result's own mesh, exactly as it was."""
    record, cells = (
        json.loads(grid.attrib[GROUPS]),
        document.runs(grid.findall("Topology")[0])[0][1],
    )
    mesh = Mesh(document.points(grid.findall("Geometry")[0])[:, : cells.shape[1] - 1].copy(), cells)
    mesh.sides = {name: document.dataset(where) for name, where in record["sides"].items()}
    mesh.zones = {name: document.dataset(where) for name, where in record["subdomains"].items()}
    if with_ties and record["periods"]:
        adopt(mesh, tuple(record["periods"]), document.dataset(record["originals"]))
    return mesh


def _grids(document: Document) -> list[_Grid]:
    """Those with cells. Of a time series, only the first moment counts."""

    def visit(parent: Element, collection: Element | None) -> Iterator[_Grid]:
        children = parent.findall("Grid")
        temporal = parent.get("CollectionType", "").lower() == "temporal"
        for grid in children[:1] if temporal else children:
            if grid.find("Grid") is not None:
                spatial = grid.get("CollectionType", "").lower() != "temporal"
                yield from visit(grid, grid if spatial and collection is None else collection)
            elif (topology := document.part(grid, "Topology")) is not None:
                yield _grid(document, grid, topology, collection)

    return [grid for domain in document.root.iter("Domain") for grid in visit(domain, None)]


def _grid(
    document: Document, grid: Element, topology: Element, collection: Element | None
) -> _Grid:
    runs, arrays, labels, groups = document.runs(topology), {}, {}, []
    for attribute in grid.findall("Attribute"):
        name = attribute.get("Name", "")
        if attribute.get("Center") != "Cell" or re.search("geometrical|bounding_entities", name):
            continue
        tags = document.values(attribute).ravel()
        whole = (tags == np.round(tags)).all() and len(np.unique(tags)) <= _MOST_TAGS
        if whole and len(tags) == sum(len(cells) for _, cells in runs):
            arrays[name] = tags
    for information in grid.findall("Information"):
        if information.get("Name") == _GRID_PER_GROUP:
            groups.append(information.attrib["Value"])
        elif (information.text or "").strip().startswith("<"):
            for entry in ElementTree.fromstring(information.text or "").iter("map"):
                labels[int(entry.attrib["dim"]), int(entry.text or 0)] = entry.attrib["key"]
    geometry = document.part(grid, "Geometry")
    return _Grid(grid.get("Name", ""), geometry, runs, arrays, groups, labels, collection)


def _assembled(
    document: Document, grids: list[_Grid], layer: str | None, notes: list[str]
) -> tuple[Array, list[_Grid]]:
    """The mesh's points; its grids, and those that tag it, with nodes that index those points."""
    top = max((grid.dimension for grid in grids), default=0)
    whole = [grid for grid in grids if grid.dimension == top and grid.geometry is not None]
    if not whole:
        raise ValueError("it has no geometry")
    meshes: dict[object, _Grid] = {}
    for grid in whole:
        if not grid.groups:
            meshes.setdefault(grid.geometry if grid.collection is None else grid.collection, grid)
    names = [grid.name for grid in meshes.values()]
    if layer is not None and layer not in names:
        raise ValueError(f"it has no mesh called '{layer}'. {suggest(layer, names)}")
    first = [*meshes.values()][0 if layer is None else names.index(layer)]
    blocks = (
        [first]
        if first.collection is None
        else [g for g in whole if g.collection is first.collection]
    )
    points, blocks = _welded(document, blocks)
    tagging, others = [], []
    for grid in grids:
        if grid is first or (
            grid.collection is first.collection is not None and grid.dimension == top
        ):
            continue
        shared = grid.geometry is first.geometry and first.collection is None
        found = grid if shared or grid.geometry is None else _onto(document, grid, points)
        if found and (grid.dimension < top or shared or _same_cells(found, blocks)):
            tagging.append(found)
        elif any(grid is other for other in meshes.values()):
            others.append(grid.name)
    if others and layer is None:
        notes.append(
            f"warning: the file holds several meshes, and '{first.name}' is used, not "
            f"{', '.join(map(repr, others))}. Choose with domain.layer"
        )
    return points, blocks + tagging


def _same_cells(grid: _Grid, blocks: list[_Grid]) -> bool:
    """Whether all its cells are among theirs."""

    def corners(grids: list[_Grid]) -> Array:
        runs = [c[:, : SHAPES.get(s, (0, 4))[1]] for one in grids for s, c in one.runs]
        return np.sort(
            np.vstack(
                [np.pad(c, [(0, 0), (0, 4 - c.shape[1])], "edge") for c in map(np.sort, runs)]
            )
        )

    own = corners([grid])
    keys = row_keys(np.vstack([own, corners(blocks)]))
    return bool(np.isin(keys[: len(own)], keys[len(own) :]).all())


def _renumbered(grid: _Grid, numbers: Array) -> _Grid:
    if any(
        cells.size and (cells.min() < 0 or cells.max() >= len(numbers)) for _, cells in grid.runs
    ):
        raise ValueError("a cell uses a node that the file does not define")
    return replace(grid, runs=[(shape, numbers[cells]) for shape, cells in grid.runs])


def _welded(document: Document, blocks: list[_Grid]) -> tuple[Array, list[_Grid]]:
    """Each block has its own points. Those that two blocks have in one place become one."""
    tables = [document.points(grid.geometry) for grid in blocks if grid.geometry is not None]
    if len(tables) == 1:
        return tables[0], blocks
    from scipy.spatial import KDTree

    points = np.vstack([np.pad(table, [(0, 0), (0, 3 - table.shape[1])]) for table in tables])
    owner = np.repeat(np.arange(len(tables)), list(map(len, tables)))
    pairs = KDTree(points).query_pairs(1e-9 * np.ptp(points, axis=0).max(), output_type="ndarray")
    place = components(pairs[np.diff(owner[pairs])[:, 0] != 0], len(points))
    first = np.unique(place, return_index=True)[1]
    return points[first], [_renumbered(grid, place[owner == n]) for n, grid in enumerate(blocks)]


def _onto(document: Document, grid: _Grid, points: Array) -> _Grid | None:
    """With its nodes as numbers of the `points`. None if it has others."""
    if grid.geometry is None:
        return grid
    found = matched(points, document.points(grid.geometry), [Block(*run) for run in grid.runs])
    return None if found is None else replace(grid, runs=[(b.shape, b.nodes) for b in found])


def _blocks(grids: list[_Grid], notes: list[str]) -> list[Block]:
    """A tag's number names it in one array of each dimension. ARRAY_NUMBER does so in any."""
    labels = {key: name for grid in grids for key, name in grid.labels.items()}
    blocks, tagged = [], dict[int, dict[str, list[tuple[Run, Array]]]]()
    for grid in grids:
        start = 0
        for shape, cells in grid.runs:
            blocks.append(Block(shape, cells, grid.groups))
            for name, tags in grid.arrays.items():
                arrays = tagged.setdefault(SHAPES.get(shape, (3,))[0], {})
                arrays.setdefault(name, []).append(
                    ((shape, cells), tags[start : start + len(cells)])
                )
            start += len(cells)
    for dimension, arrays in tagged.items():
        main = min(arrays, key=lambda n: ("physical" not in n, arrays[n][0][1].dtype.kind == "f"))
        words = {name: re.sub(r"\W", "_", name) for name in arrays}
        if others := [word for name, word in words.items() if name != main]:
            notes.append(
                f"a plain number names a tag of the array '{main}'. Those of the other arrays are "
                f"written as in {', '.join(f'{word}_1' for word in others)}"
            )
        for name, parts in arrays.items():
            for (shape, cells), tags in parts:
                for tag in map(int, np.unique(tags)):
                    plain = [str(tag), *filter(None, [labels.get((dimension, tag))])]
                    groups = plain * (name == main) + [f"{words[name]}_{tag}"] * bool(others)
                    blocks.append(Block(shape, cells[tags == tag], groups))
    return blocks
