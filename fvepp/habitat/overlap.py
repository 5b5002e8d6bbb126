"""Finds cells that lie on top of others, which would count their area twice."""

import numpy as np

from fvepp.habitat.mesh import Mesh, barycentric
from fvepp.runtime.types import Array

_NEIGHBOURS, _SAMPLES = 8, 20_000


def covered_twice(mesh: Mesh) -> Array:
    """The centres of some cells that lie within another. Sheets that overlap have an edge in the
    overlap, or else are the same throughout; so the outer cells and a sample suffice."""
    from scipy.spatial import KDTree

    centres = np.asarray(sum(mesh.points[corner] for corner in mesh.cells.T)) / (mesh.dimension + 1)
    outer = np.isin(mesh.cells, mesh.exterior).sum(axis=1) >= mesh.dimension
    outer[:: len(centres) // _SAMPLES + 1] = True
    cells, ranks = np.flatnonzero(outer), 1 + np.arange(min(_NEIGHBOURS, len(centres)))
    nearby = KDTree(centres, balanced_tree=False).query(centres[cells], ranks)[1]
    inside = barycentric(mesh, nearby, centres[cells, None]).min(axis=2) > -1e-9
    return np.asarray(centres[cells[(inside & (nearby != cells[:, None])).any(axis=1)]])
