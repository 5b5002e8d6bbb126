"""Halves every edge of a mesh, keeping its sides, subdomains and periodic ties."""

import itertools

import numpy as np

from fvepp.habitat.mesh import Mesh, faces, row_keys
from fvepp.habitat.periodic import adopt
from fvepp.runtime.types import Array

# By the number of corners. The middles of the edges follow them, in the order of `faces`.
_CHILDREN = {
    1: [[0]],
    2: [[0, 2], [2, 1]],
    3: [[0, 3, 4], [3, 1, 5], [4, 5, 2], [3, 5, 4]],
    4: [[0, 4, 5, 6], [4, 1, 7, 8], [5, 7, 2, 9], [6, 8, 9, 3],
        [4, 5, 6, 8], [4, 5, 7, 8], [5, 6, 8, 9], [5, 7, 8, 9]],
}  # fmt: skip


def refined(mesh: Mesh) -> Mesh:
    count = len(mesh.points)
    edges = np.unique(np.sort(faces(mesh.cells, 2)) @ [count, 1])
    ends = np.column_stack(np.divmod(edges, count))

    def split(simplices: Array) -> Array:
        corners = simplices.shape[1]
        pairs = np.array(list(itertools.combinations(range(corners), 2)), int).reshape(-1, 2)
        middles = count + np.searchsorted(edges, np.sort(simplices[:, pairs]) @ [count, 1])
        return np.hstack([simplices, middles])[:, _CHILDREN[corners]].reshape(-1, corners)

    children = 2**mesh.dimension
    finer = Mesh(
        np.vstack([mesh.points, mesh.points[ends].mean(axis=1)]),
        split(mesh.cells),
        {name: split(facets) for name, facets in mesh.sides.items()},
        {
            name: np.add.outer(children * own, range(children)).ravel()
            for name, own in mesh.zones.items()
        },
    )
    if mesh.originals is not None:
        _, place = np.unique(row_keys(np.sort(mesh.originals[ends])), return_inverse=True)
        order = np.lexsort((finer.points[count:] @ mesh.periods, place))
        lowest = order[np.diff(place[order], prepend=-1) != 0][place]
        adopt(finer, mesh.periods, np.append(mesh.originals, count + lowest))
    return finer
