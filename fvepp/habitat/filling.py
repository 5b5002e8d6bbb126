"""Fills a large habitat with equilateral triangles, given Gmsh's mesh of its shore.

Only a band along the shore is triangulated, so this takes seconds where Gmsh takes minutes. Nearly
all vertices then share one stencil, which the kernels apply fastest.
"""

import math

import numpy as np

from fvepp.habitat.mesh import Mesh, faces, measures, row_keys
from fvepp.runtime.types import Array

_ROW = math.sqrt(3) / 2
# Distances from the nearest line, in edges. Lattice points nearer than the first are left out.
# Those up to the second may move, and those up to the third are triangulated.
_CLEAR, _LOOSE, _BAND = 0.9, 3.0, 6.5
_SMOOTHINGS, _SPLITTINGS = 3, 6


def fill(lines: Mesh, h: float) -> Mesh | None:
    """`lines` has the segments that the mesh must hold as its cells, and those of them that bound
    the habitat as its zone "shore". None if they lie too close together for this way."""
    from scipy.spatial import KDTree

    low = lines.points.min(axis=0)
    marks, segments = (lines.points - low) / h, lines.cells
    on_shore = np.isin(np.arange(len(segments)), lines.zones["shore"])
    lattice, inside = _lattice(marks, segments[on_shore])
    near = np.flatnonzero(inside & _around(marks, inside.shape))
    distances = np.full(inside.size, np.inf)
    distances[near] = KDTree(np.vstack([marks, marks[segments].mean(axis=1)])).query(lattice[near])[
        0
    ]
    kept = inside.ravel() & (distances > _CLEAR)
    core = _triangles((kept & (distances > _LOOSE)).reshape(inside.shape))
    band = np.flatnonzero(kept & (distances < _BAND))
    joined = _join(lattice[band], distances[band] <= _LOOSE, marks, segments, on_shore)
    if joined is None:
        return None
    points, cells, shore = joined
    lattice[band], numbers = points[: len(band)], np.cumsum(kept) - 1
    added = (points[len(band) :] * h + low)[len(marks) :]
    named = np.append(numbers[band], kept.sum() + np.arange(len(marks) + len(added)))
    rim = numbers[core[(distances[core[:, 0]] < _BAND + 2)]]
    if not _is_closed(np.vstack([named[cells], rim]), named[shore], named[cells]):
        return None
    everywhere = np.vstack([lattice[kept] * h + low, lines.points, added])
    mesh = Mesh(everywhere, np.vstack([numbers[core], named[cells]]))
    mesh.exterior = np.sort(named[shore], axis=1)
    return mesh


def _lattice(marks: Array, shore: Array) -> tuple[Array, Array]:
    """The points of a lattice over the habitat, and by row and column whether each is inside."""
    columns, rows = (marks.max(axis=0) / [1, _ROW]).astype(int) + 3
    # Centred, so that opposite shores are alike; and so that no row meets a corner exactly.
    corner = (marks.max(axis=0) - [columns - 0.5, (rows - 1) * _ROW]) / 2 + 1e-7 * math.pi
    x = corner[0] + np.arange(columns) + np.arange(rows)[:, None] % 2 / 2
    y = np.broadcast_to(corner[1] + _ROW * np.arange(rows)[:, None], x.shape)
    start, end = (marks[shore] - corner).transpose(1, 0, 2) / [1, _ROW]
    crossings = np.zeros((rows, columns + 1), np.int8)
    for rise in range(2):  # no segment spans more rows
        row = np.floor(np.minimum(start[:, 1], end[:, 1])).astype(int) + 1 + rise
        met = row <= np.maximum(start[:, 1], end[:, 1])
        a, b, row = start[met], end[met], row[met]
        place = a[:, 0] + (row - a[:, 1]) / (b[:, 1] - a[:, 1]) * (b[:, 0] - a[:, 0])
        np.add.at(crossings, (row, np.ceil(place - row % 2 / 2).astype(int)), 1)
    inside = np.cumsum(crossings, axis=1, dtype=np.int8)[:, :-1] % 2 == 1
    return np.stack([x, y], axis=-1).reshape(-1, 2), inside


def _around(marks: Array, shape: tuple[int, ...]) -> Array:
    """The lattice points that may lie in the band or just beyond it."""
    from scipy.ndimage import maximum_filter

    near = np.zeros(shape, bool)
    near[tuple((marks / [1, _ROW]).astype(int).T[::-1] + 1)] = True
    return np.asarray(maximum_filter(near, 2 * math.ceil((_BAND + 2) / _ROW + 2) + 1))


def _triangles(wanted: Array) -> Array:
    """Those of the lattice whose corners are all `wanted`, row by row."""
    numbers = np.arange(wanted.size).reshape(wanted.shape)
    a, b, c, d = numbers[:-1, :-1], numbers[:-1, 1:], numbers[1:, :-1], numbers[1:, 1:]
    odd = (np.arange(len(a)) % 2 == 1)[:, None]
    corners = a, b, np.where(odd, d, c), np.where(odd, a, b), d, c
    cells = np.stack(corners, axis=-1).reshape(-1, 3)
    return cells[wanted.ravel()[cells].all(axis=1)]


def _join(
    band: Array, loose: Array, marks: Array, segments: Array, on_shore: Array
) -> tuple[Array, Array, Array] | None:
    """The points, those of the `band` first; the cells outside the core; and the shore."""
    points, segments = np.vstack([band, marks]), segments + len(band)
    for _ in range(_SMOOTHINGS):
        cells, moves = _delaunay(points, loose), np.flatnonzero(loose)
        for _ in range(6):  # towards the large cells, since the smallest limit an explicit step
            areas, centres = measures(points, cells), points[cells].mean(axis=1)
            total, *sums = (
                np.bincount(cells.ravel(), np.repeat(areas * x, 3), len(points))[moves]
                for x in (1, *centres.T)
            )
            points[moves] = np.transpose(sums) / total[:, None]
    for _ in range(_SPLITTINGS):
        cells = _delaunay(points, loose)
        known = row_keys(np.sort(np.vstack([segments, faces(cells, 2)]), axis=1))
        missing = ~np.isin(known[: len(segments)], known[len(segments) :])
        if not missing.any():
            between = np.flatnonzero((cells >= len(band)).all(axis=1))
            outside = ~_within(points[segments[on_shore]], points[cells[between]].mean(axis=1))
            return points, np.delete(cells, between[outside], axis=0), segments[on_shore]
        middles, split = len(points) + np.arange(missing.sum()), segments[missing]
        points = np.vstack([points, points[split].mean(axis=1)])
        halves = (np.column_stack([ends, middles]) for ends in split.T)
        segments = np.vstack([segments[~missing], *halves])
        on_shore = np.append(on_shore[~missing], np.tile(on_shore[missing], 2))
    return None


def _delaunay(points: Array, loose: Array) -> Array:
    """The cells that have a corner outside the core, less the flat ones along a straight shore."""
    from scipy.spatial import Delaunay

    # A frame keeps straight shores off the hull, where Qhull is slow and makes flat cells.
    low, high = points.min(axis=0), points.max(axis=0)
    frame = (low + high) / 2 + (high - low).max() * np.array([[-1, -1], [-1, 1], [1, -1], [1, 1.1]])
    cells = Delaunay(np.vstack([points, frame]) - low).simplices.astype(np.int64)
    cells = cells[(cells < len(points)).all(axis=1)]
    outer = np.append(loose, np.ones(len(points) - len(loose), bool))
    return cells[outer[cells].any(axis=1) & (measures(points, cells) > 1e-9)]


def _within(shore: Array, points: Array) -> Array:
    """By the number of the shore's segments that a ray to the left crosses."""
    (x0, y0), (x1, y1) = shore.transpose(1, 2, 0)
    found = []
    for part in np.array_split(points, len(points) * len(shore) // 4_000_000 + 1):
        x, y = part.T
        point, met = np.nonzero((y0 > y[:, None]) != (y1 > y[:, None]))
        place = x0[met] + (y[point] - y0[met]) / (y1 - y0)[met] * (x1 - x0)[met]
        found.append(np.bincount(point, place < x[point], len(part)) % 2 == 1)
    return np.concatenate(found)


def _is_closed(cells: Array, shore: Array, new: Array) -> bool:
    """Whether each edge of the `new` cells has one of the `cells` on both sides, but for the
    `shore`, which has one."""
    edges = np.sort(np.vstack([faces(cells, 2), shore, faces(new, 2)]), axis=1)
    _, which = np.unique(row_keys(edges), return_inverse=True)
    listed = 3 * len(cells)
    return bool((np.bincount(which[: listed + len(shore)])[which[listed:]] == 2).all())
