"""A whole mesh of simplices as plain arrays, before it is distributed."""

import itertools
import json
import math
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np

from fvepp.runtime.cache import digest
from fvepp.runtime.types import Array

GROUPS = "FveppGroups"  # the attribute of a result's XDMF grid that lists its sides and subdomains


@dataclass(eq=False)
class Mesh:
    """A whole habitat as simplices, on one rank. `notes` tell the user what was changed in it."""

    points: Array  # (vertices, dimension)
    cells: Array  # (cells, dimension + 1)
    sides: dict[str, Array] = field(default_factory=dict)  # facets, as rows of vertices
    zones: dict[str, Array] = field(default_factory=dict)  # subdomains, as cell numbers
    notes: list[str] = field(default_factory=list)
    # Where two sides are joined: the length along each axis, or 0; and for each vertex, the first
    # of those that are the same place.
    periods: tuple[float, ...] = ()
    originals: Array | None = None

    @property
    def dimension(self) -> int:
        return self.points.shape[1]

    @cached_property
    def volumes(self) -> Array:
        return measures(self.points, self.cells)

    @cached_property
    def exterior(self) -> Array:
        """The facets that belong to one cell only."""
        facets = np.sort(faces(self.cells, self.dimension), axis=1)
        _, first, counts = np.unique(row_keys(facets), return_index=True, return_counts=True)
        return facets[first[counts == 1]]

    @property
    def spacing(self) -> float:
        """The edge length of a regular simplex with the cells' volume-weighted mean volume."""
        if not (d := self.dimension):
            return 0.0
        regular = math.sqrt((d + 1) / 2**d) / math.factorial(d)
        return float((self.volumes @ self.volumes / self.volumes.sum() / regular) ** (1 / d))

    def fingerprint(self) -> str:
        groups = [
            part
            for name, members in (*sorted(self.sides.items()), *sorted(self.zones.items()))
            for part in (name, np.sort(members, axis=None).astype(np.int64).tobytes())
        ]
        groups += [repr(self.periods)] * bool(self.periods)
        return digest(self.points.tobytes(), self.cells.astype(np.int64).tobytes(), *groups)

    def save(self, path: Path) -> None:
        header = json.dumps([list(self.sides), list(self.zones), self.notes, self.periods])
        groups = [*self.sides.values(), *self.zones.values()]
        known = vars(self).get("exterior", self.cells[:0])  # it is slow to find again
        with path.open("wb") as file:
            more = {} if self.originals is None else {"originals": self.originals}
            np.savez(file, header, self.points, self.cells, *groups, exterior=known, **more)  # type: ignore[arg-type]

    @staticmethod
    def load(path: Path) -> "Mesh":
        with np.load(path) as stored:
            header, points, cells, *groups = (stored[n] for n in stored.files if "_" in n)
            known, originals = stored.get("exterior"), stored.get("originals")
        sides, zones, notes, periods = json.loads(str(header))
        mesh = Mesh(
            points,
            cells,
            dict(zip(sides, groups[: len(sides)], strict=True)),
            dict(zip(zones, groups[len(sides) :], strict=True)),
            notes,
            tuple(periods),
            originals,
        )
        if known is not None and (len(known) or periods):
            mesh.exterior = np.asarray(known)
        return mesh


def one_point() -> Mesh:
    """Stands for a well-mixed system."""
    return Mesh(np.zeros((1, 0)), np.zeros((1, 1), int))


def faces(cells: Array, corners: int) -> Array:
    """Every face with that many corners, cell by cell: 2 gives the edges."""
    choices = list(itertools.combinations(range(cells.shape[1]), corners))
    return cells[:, choices].reshape(-1, corners)


def components(simplices: Array, vertices: int) -> Array:
    """Per vertex, the number of the connected piece that it belongs to."""
    from scipy.sparse import coo_matrix
    from scipy.sparse.csgraph import connected_components

    edges = faces(simplices, 2)
    links = coo_matrix((np.ones(len(edges), bool), tuple(edges.T)), shape=(vertices, vertices))
    return connected_components(links, directed=False)[1]


def row_keys(rows: Array) -> Array:
    """One integer per row, equal for equal rows. Far faster than np.unique(axis=0)."""
    keys = np.zeros(len(rows), np.int64)
    for column in rows.T:
        base = int(column.max(initial=0)) + 1
        if (int(keys.max(initial=0)) + 1) * base >= 2**63:
            keys = np.unique(keys, return_inverse=True)[1]
        keys = keys * base + column
    return keys


def measures(points: Array, simplices: Array) -> Array:
    """Lengths, areas or volumes; 1 for a single point."""
    edges = points[simplices[:, 1:]] - points[simplices[:, :1]]
    order = edges.shape[1]
    if order == edges.shape[2] == 2:
        return abs(edges[:, 0, 0] * edges[:, 1, 1] - edges[:, 0, 1] * edges[:, 1, 0]) / 2
    if order == edges.shape[2]:
        return abs(np.linalg.det(edges)) / math.factorial(order)
    return np.sqrt(abs(np.linalg.det(edges @ edges.transpose(0, 2, 1)))) / math.factorial(order)


def barycentric(mesh: Mesh, cells: Array, points: Array) -> Array:
    """The coordinates of each point in the cell of the same index."""
    corners = mesh.points[mesh.cells[cells]]
    edges = np.swapaxes(corners[..., 1:, :] - corners[..., :1, :], -1, -2)
    rest = np.linalg.solve(edges, (points - corners[..., 0, :])[..., None])[..., 0]
    return np.concatenate([1 - rest.sum(axis=-1, keepdims=True), rest], axis=-1)


def locate(mesh: Mesh, points: Array) -> tuple[Array, Array, Array]:
    """Per point: a cell's vertices, their weights, and how far outside it lies, in cell heights."""
    centres = sum(mesh.points[column] for column in mesh.cells.T) / mesh.cells.shape[1]
    if len(points) <= 20:  # for a few probes, not worth importing SciPy
        count = min(len(centres), 400)
        distances = np.array([((centres - point) ** 2).sum(axis=1) for point in points])
        return _best(mesh, np.argpartition(distances, count - 1, axis=1)[:, :count], points)
    from scipy.spatial import KDTree

    tree = KDTree(centres)
    vertices, weights, outside = _best(mesh, tree.query(points, [1])[1], points)
    for count, furthest in ((4, 30), (32, 4)):
        again = np.flatnonzero((outside > 1e-12) & (outside < furthest))
        nearby = tree.query(points[again], np.arange(min(count, len(centres))) + 1)[1]
        vertices[again], weights[again], outside[again] = _best(mesh, nearby, points[again])
    return vertices, weights, outside


def _best(mesh: Mesh, nearby: Array, points: Array) -> tuple[Array, Array, Array]:
    weights = barycentric(mesh, nearby, points[:, None, :])
    rows, best = np.arange(len(points)), weights.min(axis=2).argmax(axis=1)
    inside = np.maximum(weights[rows, best], 0)
    outside = np.maximum(0, -weights[rows, best].min(axis=1))
    return mesh.cells[nearby[rows, best]], inside / inside.sum(axis=1, keepdims=True), outside
