"""The points of a mesh at which a run evaluates its formulas, with rows as in `model.place`."""

import numpy as np

from fvepp.habitat.mesh import Mesh, row_keys
from fvepp.model.model import Model
from fvepp.runtime.types import Array

# Towards a cell's centre, so that rounding cannot put a vertex of the boundary outside the habitat.
_INSET = 1e-9


def every_place(model: Model, mesh: Mesh, side: Array | None = None, centres: bool = True) -> Array:
    """The vertices, or those of a `side`, once for each combination of subdomains that they touch.

    With `centres` the vertices lie just inside their cells, and in the habitat as a whole the
    cells' centres follow.
    """
    member = np.zeros((len(mesh.cells), len(model.zones or {})), np.int8)
    for column, name in enumerate(model.zones or {}):
        member[mesh.zones[name], column] = 1
    corners = mesh.cells.ravel()
    cells = np.repeat(np.arange(len(mesh.cells)), mesh.dimension + 1)
    if side is not None:
        chosen = np.isin(corners, side)
        corners, cells = corners[chosen], cells[chosen]
    _, first = np.unique(row_keys(np.column_stack([corners, member[cells]])), return_index=True)
    points, cells = mesh.points[corners[first]], cells[first]
    if centres:
        middles = mesh.points[mesh.cells].mean(axis=1)
        points = points + _INSET * (middles[cells] - points)
        if side is None:
            points, cells = np.vstack([points, middles]), np.append(cells, range(len(middles)))
    return np.vstack([points.T, np.zeros((3 - mesh.dimension, len(points))), member[cells].T])
