"""Mends the triangles along a ragged shore."""

from collections.abc import Callable

import numpy as np

from fvepp.habitat.mesh import Mesh, components, row_keys
from fvepp.runtime.types import Array

_ROUNDS = 60
_REACH = 4  # layers of cells from a bad edge, within which it is mended


def without_pinches(mesh: Mesh) -> Mesh:
    """Where shores touch at a point, the cells on each side get a vertex of their own. A shared
    one would let individuals through an opening of no width."""
    pinched = np.bincount(mesh.exterior.ravel(), minlength=len(mesh.points)) > 2
    cell, corner = np.nonzero(pinched[mesh.cells])
    if not len(cell):
        return mesh
    vertex, others = mesh.cells[cell, corner], mesh.cells[cell, np.add.outer([1, 2], corner) % 3]
    spokes = np.unique(
        np.column_stack([np.tile(vertex, 2), others.ravel()]), axis=0, return_inverse=True
    )[1]
    spokes = spokes.reshape(2, -1).T
    fan = components(spokes, int(spokes.max()) + 1)[spokes[:, 0]]
    origin = vertex[np.unique(fan, return_index=True)[1]]
    extra = np.ones(len(origin), bool)
    extra[np.unique(origin, return_index=True)[1]] = False
    cells = mesh.cells.copy()
    cells[cell, corner] = np.where(extra, len(mesh.points) + np.cumsum(extra) - 1, origin)[fan]
    return Mesh(np.vstack([mesh.points, mesh.points[origin[extra]]]), cells)


def made_delaunay(mesh: Mesh, part_at: Callable[[Array], Array]) -> Mesh:
    """So that diffusion runs downhill on every edge. An edge whose opposite angles exceed half a
    turn is flipped. On a shore, or a border between the parts that `part_at` numbers, it is split
    below its widest angle instead."""
    points, near = mesh.points, np.zeros(len(mesh.points), bool)
    near[mesh.cells[_cotangents(points, mesh.cells).min(axis=1) < 0]] = True
    for _ in range(_REACH):
        near[mesh.cells[near[mesh.cells].any(axis=1)]] = True
    chosen = near[mesh.cells].any(axis=1)
    cells = mesh.cells[chosen]
    parts = part_at(points[cells].mean(axis=1))
    for _ in range(_ROUNDS):
        near = np.append(near, np.ones(len(points) - len(near), bool))
        if (mended := _round(points, cells, parts, near)) is None:
            break
        points, cells, parts = mended
    return Mesh(points, np.vstack([mesh.cells[~chosen], cells]))


def _cotangents(points: Array, cells: Array) -> Array:
    """Of the angle at each corner."""
    corners = (points @ [1, 1j])[cells]
    turn = (np.roll(corners, -1, axis=1) - corners).conj() * (np.roll(corners, 1, axis=1) - corners)
    return np.asarray(turn.real / abs(turn.imag))


def _round(
    points: Array, cells: Array, parts: Array, near: Array
) -> tuple[Array, Array, Array] | None:
    """Mends the bad edges that share no cell; None if there are none. All the cells at a vertex
    that is `near` are among the `cells`."""
    apex, left, right = (np.roll(cells, -shift, axis=1).ravel() for shift in range(3))
    cotangents, cell = _cotangents(points, cells).ravel(), np.arange(cells.size) // 3
    edge = np.unique(row_keys(np.sort(np.column_stack([left, right]))), return_inverse=True)[1]
    order = np.lexsort((cotangents, edge))
    wide = order[np.diff(edge[order], prepend=-1) != 0]  # each edge, as its two cells see it
    other = order[np.diff(edge[order], append=-1) != 0]
    bad = (np.bincount(edge, cotangents) < -1e-10) & (near[left] | near[right])[wide]
    if not bad.any():
        return None
    wide, other, turn = wide[bad], other[bad], np.arange(bad.sum())
    first = np.full(len(cells), len(turn))
    np.minimum.at(first, cell[[wide, other]], np.array([turn, turn]))
    now = (first[cell[[wide, other]]] == turn).all(axis=0)
    wide, other = wide[now], other[now]
    flips = (wide != other) & (parts[cell[wide]] == parts[cell[other]])
    start, along = points[left[wide]], points[right[wide]] - points[left[wide]]
    share = ((points[apex[wide]] - start) * along).sum(axis=1) / (along**2).sum(axis=1)
    feet = (start + share[:, None] * along)[~flips]
    # Either way, a cell is replaced by the two that join its apex to a new end.
    ends = np.where(flips, apex[other], len(points) + np.cumsum(~flips) - 1)
    behind = ~flips & (wide != other)
    halved, ends = np.append(wide, other[behind]), np.append(ends, ends[behind])
    halves = [[apex[halved], left[halved], ends], [apex[halved], ends, right[halved]]]
    kept = ~np.isin(np.arange(len(cells)), cell[[wide, other]])
    return (
        np.vstack([points, feet]),
        np.vstack([cells[kept], *map(np.transpose, halves)]),
        np.append(parts[kept], np.tile(parts[cell[halved]], 2)),
    )
