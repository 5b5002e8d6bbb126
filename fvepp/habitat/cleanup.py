"""Turns meshes as people have them into clean meshes of simplices."""

from dataclasses import dataclass, field, replace

import numpy as np

from fvepp.habitat.mesh import Mesh, faces, measures, row_keys
from fvepp.habitat.overlap import covered_twice
from fvepp.habitat.periodic import join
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


class Overlap(InputError):
    """Some cells lie on top of others."""


def clean(points: Array, blocks: list[Block], source: str, ties: Array | None = None) -> Mesh:
    """`ties` has rows of two points that a periodic mesh takes for one."""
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
    used = np.zeros(len(points), bool)
    for block in blocks:
        if SHAPES[block.shape][0] == dimension:
            used[block.nodes[:, : SHAPES[block.shape][1]]] = True
    flat_points, renumber = _flattened(points[used], dimension, source, notes), np.cumsum(used) - 1
    points = flat_points[renumber]
    cells, zones = _gather(points, blocks, dimension)
    mesh = Mesh(flat_points, renumber[cells], {}, zones, notes)
    facets, sides = _gather(points, blocks, dimension - 1)
    known = used[facets].all(axis=1)
    known[known] = _are_faces(mesh, renumber[facets[known]])
    for name, members in sides.items():
        if (kept := facets[members[known[members]]]).size:
            mesh.sides[name] = renumber[kept]
        if lost := len(members) - len(kept):
            notes.append(f"warning: {lost} facet(s) of the side '{name}' belong to no cell")
    edges = mesh.points[mesh.cells[:, 1:]] - mesh.points[mesh.cells[:, :1]]
    flat = measures(mesh.points, mesh.cells) <= 1e-13 * abs(edges).max(axis=(1, 2)) ** dimension
    if flat.any():
        where = mesh.points[mesh.cells[flat][0]].mean(axis=0).round(6).tolist()
        raise InputError(f"{source}: {flat.sum()} cell(s) have no size, the first near {where}")
    if len(twice := covered_twice(mesh)):
        raise Overlap(
            f"{source}: some cells lie on top of others, as near {twice[0].round(6).tolist()}. Is "
            "a surface drawn twice, or left over from a Boolean operation?"
        )
    rim = mesh.points[np.unique(mesh.exterior)] / np.ptp(mesh.points, axis=0).max()
    if doubled := len(rim) - len(np.unique(rim.round(10), axis=0)):
        notes.append(
            f"{doubled} nodes coincide with others but are not joined: nothing crosses there"
        )
    if ties is not None and len(ties := ties[used[ties].all(axis=1)]):
        join(mesh, renumber[ties], source)
    return mesh


def _are_faces(mesh: Mesh, facets: Array) -> Array:
    near = np.isin(mesh.cells, facets).sum(axis=1) >= mesh.dimension
    keys = row_keys(np.sort(np.vstack([facets, faces(mesh.cells[near], mesh.dimension)])))
    return np.isin(keys[: len(facets)], keys[len(facets) :])


def matched(points: Array, others: Array, blocks: list[Block]) -> list[Block] | None:
    """The `blocks`, whose nodes index `others`, with those of `points` that lie in the same places.
    None if some have no such point."""
    width = max(points.shape[1], others.shape[1])
    points, others = (np.pad(own, [(0, 0), (0, width - own.shape[1])]) for own in (points, others))
    if np.array_equal(points, others):
        return blocks
    from scipy.spatial import KDTree

    # Single precision is common in XDMF.
    gaps, nearest = KDTree(points).query(np.nan_to_num(others, nan=1e150))
    found = np.where(gaps <= 2e-7 * abs(points).max(), nearest, -1)
    corners = [block.nodes[:, : SHAPES.get(block.shape, (0, None))[1]] for block in blocks]
    if any(((own < 0) | (own >= len(found))).any() or (found[own] < 0).any() for own in corners):
        return None
    return [replace(block, nodes=found[own]) for block, own in zip(blocks, corners, strict=True)]


def _shape_notes(blocks: list[Block]) -> list[str]:
    notes = []
    if any(block.shape == "quadrilateral" for block in blocks):
        notes.append("the quadrilaterals were split into triangles")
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
    if points.shape[1] < dimension:
        raise InputError(f"{source}: its points have fewer coordinates than its cells need")
    if (extent[dimension:] > 1e-9 * extent.max()).any():
        return _turned(points, dimension, source, notes)
    if (abs(points[:, dimension:]) > 1e-9 * extent.max()).any():
        notes.append(f"the mesh's constant {'xyz'[dimension]} coordinate is taken as 0")
    return np.ascontiguousarray(points[:, :dimension], dtype=float)


def _turned(points: Array, dimension: int, source: str, notes: list[str]) -> Array:
    """Coordinates within a straight line or a plane that does not lie along the first axes."""
    centred = points - points.mean(axis=0)
    along = np.linalg.svd(centred, full_matrices=False)[2][:dimension]
    if abs(centred - centred @ along.T @ along).max() > 1e-6 * np.ptp(points, axis=0).max():
        raise InputError(
            f"{source}: its cells have dimension {dimension} but are not "
            f"{'in a straight line' if dimension == 1 else 'in one plane'}; curved habitats are "
            "not supported. If the file holds only the boundary, add a Physical Surface or Volume "
            "for the inside."
        )
    axes: list[Array] = []
    for shadow in along.T @ along:  # of x, y and z in turn
        rest = shadow - sum((shadow @ axis) * axis for axis in axes)
        if len(axes) < dimension and np.linalg.norm(rest) > 1e-3:
            axes.append((rest / np.linalg.norm(rest)).round(14) + 0.0)
    directions = " and ".join(
        f"{name} runs along the file's ({', '.join(f'{part:.4g}' for part in axis)})"
        for name, axis in zip("xy", axes, strict=False)
    )
    notes.append(f"the mesh is flat, and was turned: {directions}")
    return np.asarray(points @ np.transpose(axes))
