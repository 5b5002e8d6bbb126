"""Reads .msh and .geo files. This runs in Gmsh's own process."""

import contextlib
import io
import re
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path

import gmsh
import numpy as np

from fvepp.habitat.cleanup import Block, Overlap, clean, matched
from fvepp.habitat.mesh import Mesh
from fvepp.habitat.size import check_vertices, vertex_estimate
from fvepp.runtime import limits
from fvepp.runtime.errors import InputError
from fvepp.runtime.text import decode, read_bytes
from fvepp.runtime.types import Array

_ENTITIES = {1: "Curve", 2: "Surface", 3: "Volume"}
_MESHIO_SHAPES = {"vertex": "point", "quad": "quadrilateral", "tetra": "tetrahedron"}
_TEXT_OR_COMMENT = r'"(?:\\.|[^"\\\n])*"|//[^\n]*|/\*[\s\S]*?\*/'


@dataclass(frozen=True)
class Contents:
    """What Gmsh holds. `entities` has the dimension and the tag of each block's."""

    source: str
    points: Array
    blocks: list[Block]
    entities: list[tuple[int, int]]
    ties: Array

    @staticmethod
    def of_model(source: str, with_ties: bool = False) -> "Contents":
        tags, coordinates, _ = gmsh.model.mesh.getNodes()
        if not len(tags):
            raise InputError(f"{source} gives no mesh")
        order = np.argsort(tags)
        tags, points = tags[order], coordinates.reshape(-1, 3)[order]

        def numbered(nodes: Array) -> Array:
            found = np.minimum(np.searchsorted(tags, nodes), len(tags) - 1)
            return np.where(tags[found] == nodes, found, -1)

        blocks, entities, ties = [], [], [np.empty((0, 2), int)]
        for entity in gmsh.model.getEntities():
            groups = [_name(entity[0], t) for t in gmsh.model.getPhysicalGroupsForEntity(*entity)]
            kinds, _, nodes = gmsh.model.mesh.getElements(*entity)
            for kind, flat in zip(kinds, nodes, strict=True):
                name, _, _, count, *_ = gmsh.model.mesh.getElementProperties(kind)
                shape = name.split()[0].lower()
                blocks.append(Block(shape, numbered(flat).reshape(-1, count), groups))
                entities.append(entity)
            if with_ties:
                pairs = gmsh.model.mesh.getPeriodicNodes(*entity)[1:3]
                ties.append(np.column_stack([numbered(np.array(own, np.uint64)) for own in pairs]))
        pairs = np.vstack(ties)
        return Contents(source, points, blocks, entities, pairs[(pairs >= 0).all(axis=1)])

    def mesh(self) -> Mesh:
        mesh = clean(self.points, self.blocks, self.source, self.ties)
        if gmsh.model.getEntities(mesh.dimension) and gmsh.model.getDimension() > mesh.dimension:
            raise InputError(f"{self.source}: Gmsh could not fill it with cells")
        return mesh


def _name(dimension: int, tag: int) -> str:
    return gmsh.model.getPhysicalName(dimension, abs(int(tag))) or str(abs(tag))


def read_msh(path: Path, with_ties: bool) -> Mesh:
    """Gmsh runs as a script whatever does not start like a mesh, and also FILE.opt beside it.
    So it gets a checked copy, alone in a private folder."""
    data = read_bytes(path, limits.MESH_BYTES, "a mesh")
    if data.startswith((b"\xff\xfe", b"\xfe\xff")):
        data = data.decode("utf-16", errors="replace").encode()
    data = data.removeprefix(b"\xef\xbb\xbf").lstrip()
    data = re.sub(rb"\A\$Comments\b.*?\$EndComments\s*", b"", data, count=1, flags=re.DOTALL)
    head = re.match(rb"\$MeshFormat[ \t]*\r?\n\s*([24])(\.\d+)?\s+([01])\s+[48]\s", data)
    if not head:
        raise InputError(
            f"{path} is not a Gmsh mesh of format 2 or 4: it does not start with $MeshFormat. "
            "If it is a Gmsh script that you trust, name it .geo."
        )
    if b"$EndElements" not in data:
        raise InputError(f"{path} is cut short or holds no elements")
    if counts := re.search(rb"\$Nodes\s+(\d{1,30})[ \t]*(\d{0,30})", data):
        check_vertices(
            int(counts[2] or counts[1]) * (head[1] == b"2" or head[3] == b"0"), str(path)
        )
    if names := re.search(rb"(?s)\$PhysicalNames.*?\$EndPhysicalNames", data):
        recoded = re.sub(rb'".*"', lambda name: decode(name[0], str(path)).encode(), names[0])
        data = data.replace(names[0], recoded, 1)
    with tempfile.TemporaryDirectory() as folder:
        copy, ties = Path(folder, "habitat.msh"), np.empty((0, 2), int)
        # Gmsh moves tied nodes to fit the ties, which a scaled file has left unscaled.
        untied = re.sub(rb"(?s)\$Periodic\s.*?\$EndPeriodic\s*", b"", data)
        if with_ties and len(untied) < len(data):
            copy.write_bytes(data)
            gmsh.option.setNumber("Mesh.IgnorePeriodicity", 0)
            gmsh.merge(str(copy))
            ties = Contents.of_model(str(path), with_ties).ties
            gmsh.clear()
        copy.write_bytes(untied)
        gmsh.merge(str(copy))
        contents = replace(Contents.of_model(str(path)), ties=ties)
        if head[1] == b"2" and gmsh.model.getPhysicalGroups():
            contents = _with_own_tags(contents, copy)
    return contents.mesh()


def _with_own_tags(contents: Contents, path: Path) -> Contents:
    """In format 2 each element has its group. Gmsh gives it those of its whole entity instead,
    which is wrong where another program has put them all in one."""
    import meshio

    try:
        with contextlib.redirect_stderr(io.StringIO()):
            read = meshio.gmsh.read(path)
        tags = read.cell_data["gmsh:physical"]
    except Exception:  # it is stricter than Gmsh, and raises many kinds
        if all(len(block.groups) < 2 for block in contents.blocks):
            return contents
        raise InputError(
            f"{contents.source}: the groups of its elements cannot be told apart. Save it in "
            "format 4"
        ) from None
    blocks = []
    for cells, own in zip(read.cells, tags, strict=True):
        shape = _MESHIO_SHAPES.get(stem := cells.type.rstrip("0123456789"), stem)
        blocks += [
            Block(shape, cells.data[own == tag], [_name(cells.dim, tag)] * bool(tag))
            for tag in np.unique(own)
        ]
    distinct = len(np.unique(contents.points, axis=0))
    same = np.array_equal(contents.points, read.points) or distinct == len(contents.points)
    if same and (found := matched(contents.points, read.points, blocks)) is not None:
        # Gmsh's blocks come first, since they set the order of the cells.
        return replace(contents, blocks=[replace(b, groups=[]) for b in contents.blocks] + found)
    if len(contents.ties):
        raise InputError(f"{contents.source}: its ties are unclear. Save it in format 4")
    return replace(contents, points=read.points, blocks=blocks)


def read_geo(path: Path, h: float | None, only_named: bool, with_ties: bool) -> Mesh:
    _run(path)
    if (dimension := gmsh.model.getDimension()) < 1:
        raise InputError(f"{path} defines no curve, surface or volume")
    scale = gmsh.option.getNumber("Mesh.ScalingFactor")
    _generate(path, dimension, h and h / scale)
    contents = Contents.of_model(str(path), with_ties)
    contents = replace(contents, points=scale * contents.points)
    pairs = list(zip(contents.blocks, contents.entities, strict=True))
    cells = [(block, entity) for block, entity in pairs if entity[0] == dimension]
    unnamed = dict.fromkeys(entity for block, entity in cells if not block.groups)
    if not unnamed or not any(b.groups for b, _ in cells) or gmsh.option.getNumber("Mesh.SaveAll"):
        return contents.mesh()
    listing = f"{_ENTITIES[dimension]} {', '.join(str(tag) for _, tag in unnamed)}"
    if not only_named:
        with contextlib.suppress(Overlap):
            mesh = contents.mesh()
            mesh.notes.append(
                f"{listing}, in no physical group, is part of the habitat. To leave it out, as "
                "Gmsh does when it saves, set domain.only_named = true"
            )
            return mesh
    mesh = replace(contents, blocks=[b for b, entity in pairs if entity not in unnamed]).mesh()
    mesh.notes.append(f"{listing}, in no physical group, is left out, as Gmsh does when it saves")
    return mesh


def _run(path: Path) -> None:
    """A script that saves or exits, or is not UTF-8, is run as a copy that only draws. So is
    one whose last line is not ended, of which Gmsh would run only a part."""
    data = read_bytes(path, limits.SCRIPT_BYTES, "a .geo file")
    text = decode(data, str(path))
    ending = re.compile(
        rf"{_TEXT_OR_COMMENT}|\b(Exit\b[^;]*;|Save\b(?!\w)\s*(?:{_TEXT_OR_COMMENT}|[^;])*;)"
    )
    drawing = ending.sub(lambda m: m[0] if not m[1] else "Abort;" * m[1].startswith("Exit"), text)
    if drawing.encode() == re.sub(rb"\r\n", b"\n", data) and text.endswith("\n"):
        gmsh.merge(str(path))
        return
    # The copy lies elsewhere, so it needs the whole path of what it includes.
    included = r'\b((?:Include|Merge|ShapeFromFile)\s*\(?\s*")([^"]*)'
    drawing = re.sub(included, lambda m: f"{m[1]}{path.parent / m[2]}", drawing)
    drawing = re.sub(r"\bCurrentDirectory\b", lambda _: f'"{path.parent}/"', drawing)
    with tempfile.TemporaryDirectory() as folder:
        (copy := Path(folder, path.name)).write_text(drawing + "\n", encoding="utf-8")
        gmsh.merge(str(copy))


def _generate(path: Path, dimension: int, h: float | None) -> None:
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
