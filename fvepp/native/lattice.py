"""Finds where a mesh is a regular lattice, as most of a uniform Gmsh mesh is.

Numbered along the lattice's rows, consecutive vertices there have their neighbours at the same
offsets, with the same weights. They can then share one stencil, which vectorizes and reads no
indices. Any other vertex keeps edges of its own.
"""

from dataclasses import dataclass

import numpy as np

from fvepp.runtime.types import Array, Comm

BLOCK = 512  # vertices that a kernel handles at once, so that they stay in the fastest cache
CHUNK = 8  # and in one pass of a stencil, which no run is shorter than
GROUP = 6  # edges that a kernel handles at once: a vertex's usual number
# Gmsh's rounding makes a lattice's weights differ by 1e-12 to 1e-9, the more the larger it is.
_ROUNDING = 3e-8
_SKEW = np.array([1.0, 0.7548776662466927, 0.5698402909980532])  # no edge is normal to this


def row_order(x: Array, rows: Array, neighbours: Array, owned: int) -> Array:
    """The owned vertices, along the rows of the commonest lattice if there is one."""
    if not len(rows):
        return np.arange(owned)
    height = x @ _SKEW
    rises = abs(height[neighbours] - height[rows])
    sample = np.linspace(0, len(rows) - 1, 3001).astype(int)
    with np.errstate(divide="ignore"):
        kinds = np.round(1e6 * np.log(rises[sample]))
    _, first, counts = np.unique(kinds, return_index=True, return_counts=True)
    edge = sample[first[counts.argmax()]]
    regular = np.zeros(owned, bool)
    regular[rows[abs(rises - rises[edge]) < 1e-6 * rises[edge]]] = True
    if regular.sum() < 0.3 * owned:
        return np.arange(owned)
    step = x[neighbours[edge]] - x[rows[edge]]
    axes = np.linalg.qr(np.column_stack([step, np.eye(3)]))[0]
    places = np.round((x[:owned] - x[rows[edge]]) @ axes * (97 / np.linalg.norm(step)))
    return np.lexsort(places.T)


def reaches(rows: Array, neighbours: Array, owned: int) -> Array:
    """For each block, how many blocks it takes to hold it and all its neighbours. Edges must be
    sorted by row."""
    firsts = np.arange(0, owned, BLOCK)
    furthest = np.maximum.reduceat(np.append(neighbours, 0), np.searchsorted(rows, firsts))
    return np.maximum(furthest, firsts).clip(max=owned - 1).astype(np.int64) // BLOCK + 1


def without_rounding(comm: Comm, values: Array, sampled: Array) -> Array:
    """Makes the values that a lattice repeats exactly equal. Those are found from the `sampled`
    entries of all ranks, so the result does not depend on how the mesh is divided."""
    sample = np.sort(np.concatenate(comm.allgather(values[sampled])))
    breaks = np.flatnonzero(np.diff(sample) > _ROUNDING * abs(sample[1:])) + 1
    ends = np.concatenate([[0], breaks, [len(sample)]])
    common = np.diff(ends) > max(len(sample) / 20, CHUNK)
    values = values.copy()
    for usual in sample[(ends[:-1] + ends[1:])[common] // 2]:
        values[abs(values - usual) <= _ROUNDING * usual] = usual
    return values


@dataclass(frozen=True)
class Runs:
    """Edges as the kernel reads them: a row for each run of vertices, padded to whole groups
    with weightless loops. A run is one vertex, or at least CHUNK that share one group of edges."""

    blocks: Array  # the first run of each block
    bounds: Array  # the first vertex of each run
    starts: Array  # the first edge of each run
    offsets: Array  # from a vertex to its neighbour
    edges: Array  # the number of each edge among those given; -1 for padding


def pack(rows: Array, neighbours: Array, owned: int, weights: Array | None) -> Runs:
    """Edges must be sorted by row, then neighbour. `weights` has a row for each kind; without
    them, no vertices share a run."""
    edges = np.arange(len(rows))
    if weights is not None:
        # Edges opposite right angles carry nothing: in the box, eight of fourteen.
        felt = [row > 1e-14 * np.bincount(rows, row)[rows] for row in abs(weights)]
        edges = np.flatnonzero(np.any(felt, axis=0))
    degrees = np.bincount(rows[edges], minlength=owned)
    sizes = np.maximum(-(-degrees // GROUP), 1) * GROUP
    starts = np.cumsum(sizes) - sizes
    padded = np.full(sizes.sum(), -1)
    padded[np.arange(len(edges)) + (starts - np.cumsum(degrees) + degrees)[rows[edges]]] = edges
    offsets = np.append(neighbours - rows, np.int32(0))[padded]
    leads = np.ones(owned, bool)
    if weights is not None and owned:
        table = starts + np.arange(GROUP)[:, None]
        alike = (sizes[1:] == GROUP) & (sizes[:-1] == GROUP)
        for column in (offsets[table], *(np.append(row, 0.0)[padded[table]] for row in weights)):
            alike &= (column[:, 1:] == column[:, :-1]).all(axis=0)
        leads[1:] = ~alike
        leads[::BLOCK] = True
        run = np.cumsum(leads)
        leads |= np.bincount(run)[run] < CHUNK
    bounds, kept = np.append(np.flatnonzero(leads), owned), np.repeat(leads, sizes)
    return Runs(
        np.searchsorted(bounds, np.arange(0, owned + BLOCK, BLOCK).clip(max=owned)),
        bounds,
        np.concatenate([[0], np.cumsum(sizes[leads])]),
        offsets[kept].astype(np.int32),
        padded[kept],
    )
