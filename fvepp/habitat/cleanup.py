"""Turns meshes as people have them into clean meshes of simplices."""

from dataclasses import dataclass, field

import numpy as np

from fvepp.habitat.mesh import Mesh, measures, row_keys
from fvepp.runtime.errors import InputError
from fvepp.runtime.types import Array

SHAPES = {  # dimension and corners; any further nodes make a cell curved
    "point": (0, 1),
    "line": (1, 2),
    "triangle": (2, 3),
    "quadrilateral": (2, 4),
    "tetrahedron": (3, 4),
}


@dataclass
class Block:
    """Cells of one shape, as rows of indices into the points, and the groups they belong to."""

    shape: str
    nodes: Array
    groups: list[str] = field(default_factory=list)


def clean(points: Array, blocks: list[Block], source: str) -> Mesh:
    blocks = [block for block in blocks if len(block.nodes)]
    for block in blocks:
        if block.shape not in SHAPES:
            raise InputError(
                f"{source}: {block.shape} cells are not supported. Mesh a volume with tetrahedra."
            )
        if block.nodes.min() < 0 or block.nodes.max() >= len(points):
            raise InputError(f"{source}: a cell uses a node that the file does not define")
    dimension = max((SHAPES[block.shape][0] for block in blocks), default=0)
    if dimension == 0:
        raise InputError(f"{source} holds no cells")
    notes = _shape_notes([block for block in blocks if SHAPES[block.shape][0] == dimension])
    cells, zones = _gather(points, blocks, dimension)
    facets, sides = _gather(points, blocks, dimension - 1)
    used = np.zeros(len(points), bool)
    used[cells] = True
    renumber = np.cumsum(used) - 1
    mesh = Mesh(
        _flattened(points[used], dimension, source, notes), renumber[cells], {}, zones, notes
    )
    for name, members in sides.items():
        if (kept := facets[members][used[facets[members]].all(axis=1)]).size:
            mesh.sides[name] = renumber[kept]
    edges = mesh.points[mesh.cells[:, 1:]] - mesh.points[mesh.cells[:, :1]]
    flat = measures(mesh.points, mesh.cells) <= 1e-13 * abs(edges).max(axis=(1, 2)) ** dimension
    if flat.any():
        where = mesh.points[mesh.cells[flat][0]].mean(axis=0).round(6).tolist()
        raise InputError(f"{source}: {flat.sum()} cell(s) have no size, the first near {where}")
    rim = mesh.points[np.unique(mesh.exterior)] / np.ptp(mesh.points, axis=0).max()
    if doubled := len(rim) - len(np.unique(rim.round(10), axis=0)):
        notes.append(
            f"{doubled} nodes coincide with others but are not joined: nothing crosses there"
        )
    return mesh


def _shape_notes(blocks: list[Block]) -> list[str]:
    notes = []
    if quadrilaterals := sum(len(b.nodes) for b in blocks if b.shape == "quadrilateral"):
        notes.append(f"{quadrilaterals} quadrilaterals were split into triangles")
    if any(block.nodes.shape[1] > SHAPES[block.shape][1] for block in blocks):
        notes.append("second- or higher-order cells were reduced to their corners")
    return notes


def _gather(points: Array, blocks: list[Block], dimension: int) -> tuple[Array, dict[str, Array]]:
    """The simplices of one dimension, each once, and the members of each group."""
    parts, total = [np.empty((0, dimension + 1), np.int64)], 0
    members: dict[str, list[Array]] = {}
    for block in blocks:
        block_dimension, corners = SHAPES[block.shape]
        if block_dimension == dimension:
            nodes = block.nodes[:, :corners].astype(np.int64)
            parts.append(_halves(points, nodes) if block.shape == "quadrilateral" else nodes)
            for group in block.groups:
                members[group] = [*members.get(group, []), total + np.arange(len(parts[-1]))]
            total += len(parts[-1])
    simplices = np.concatenate(parts)
    # Gmsh's 2.2 format repeats a cell for each group that it belongs to.
    keys = row_keys(np.sort(simplices, axis=1))
    _, first, copy_of = np.unique(keys, return_index=True, return_inverse=True)
    number = np.argsort(np.argsort(first))[copy_of]
    groups = {name: np.unique(number[np.concatenate(rows)]) for name, rows in members.items()}
    return simplices[np.sort(first)], groups


def _halves(points: Array, quadrilaterals: Array) -> Array:
    """Split along the diagonal that faces the smaller angles, which is the Delaunay one."""
    corners = points[quadrilaterals][..., :2]
    ahead, behind = (np.roll(corners, shift, axis=1) - corners for shift in (-1, 1))
    sines = ahead[..., 0] * behind[..., 1] - ahead[..., 1] * behind[..., 0]
    turning = np.sign(sines.sum(axis=1, keepdims=True))
    angles = np.arctan2(turning * sines, (ahead * behind).sum(axis=2)) % (2 * np.pi)
    from_first = (angles[:, 1] + angles[:, 3] <= np.pi + 1e-9)[:, None]
    ordered = np.where(from_first, quadrilaterals, np.roll(quadrilaterals, 1, axis=1))
    return ordered[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)


def _flattened(points: Array, dimension: int, source: str, notes: list[str]) -> Array:
    if not np.isfinite(points).all():
        raise InputError(f"{source}: some coordinates are not finite")
    extent = np.ptp(points, axis=0)
    if points.shape[1] < dimension or (extent[dimension:] > 1e-9 * extent.max()).any():
        where = "along the x axis" if dimension == 1 else "in the x-y plane"
        raise InputError(
            f"{source}: its cells have dimension {dimension} but do not lie {where}; curved "
            "habitats are not supported. If the file holds only the boundary, add a Physical "
            "Surface or Volume for the inside."
        )
    if (abs(points[:, dimension:]) > 1e-9 * extent.max()).any():
        notes.append(f"the mesh's constant {'xyz'[dimension]} coordinate is taken as 0")
    return np.ascontiguousarray(points[:, :dimension], dtype=float)
