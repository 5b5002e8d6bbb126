"""Shares a mesh's cells among ranks."""

import numpy as np

from fvepp.habitat.mesh import Mesh
from fvepp.runtime.types import Array


def partition(mesh: Mesh, parts: int) -> list[Array]:
    """The cells of each part, by repeated cuts across the longest side. Unlike a graph partitioner,
    this needs no topology of the whole mesh, which would take longer than all the rest."""
    everything = np.arange(len(mesh.cells))
    if parts == 1:
        return [everything]
    return _cut(np.asarray(sum(mesh.points[c] for c in mesh.cells.T)), everything, parts)


def _cut(centres: Array, cells: Array, parts: int) -> list[Array]:
    if parts == 1:
        return [np.sort(cells)]
    own, half = centres[cells], parts // 2
    first = len(cells) * half // parts
    # The last axis among equals: a cut along a lattice's rows leaves them whole.
    axis = (np.ptp(own, axis=0) * 1.05 ** np.arange(own.shape[1])).argmax()
    order = cells[np.argsort(own[:, axis], kind="stable")]
    return _cut(centres, order[:first], half) + _cut(centres, order[first:], parts - half)
