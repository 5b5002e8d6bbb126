"""Regular meshes of intervals, rectangles and boxes, and the names of their sides."""

import itertools
import math

import numpy as np

from fvepp.case.settings import BOX_SIDES
from fvepp.habitat.mesh import Mesh


def lattice(lengths: tuple[float, ...], h: float, periodic: tuple[int, ...] = ()) -> Mesh:
    """Equal boxes cut into Kuhn's simplices. Unlike Gmsh's tetrahedra, none has an obtuse
    dihedral angle, so diffusion keeps densities positive."""
    counts = [max(1, math.ceil(length / h - 1e-9)) for length in lengths]
    for axis in periodic:  # with fewer, two cells would share all their vertices
        counts[axis] = max(counts[axis], 3)
    axes = [
        np.linspace(0, length, count + 1) for length, count in zip(lengths, counts, strict=True)
    ]
    points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))
    boxes = np.indices(counts).reshape(len(axes), -1).T
    simplices = []
    for order in itertools.permutations(range(len(axes))):
        path = np.vstack(
            [np.zeros(len(axes), int), np.eye(len(axes), dtype=int)[list(order)].cumsum(0)]
        )
        corners = boxes[:, None, :] + path
        simplices.append(np.ravel_multi_index(tuple(corners.T), [len(a) for a in axes]).T)
    mesh = Mesh(points, np.stack(simplices, axis=1).reshape(-1, len(axes) + 1))
    name_box_sides(mesh, lengths)
    if periodic:
        _join(mesh, lengths, counts, periodic)
    return mesh


def _join(
    mesh: Mesh, lengths: tuple[float, ...], counts: list[int], periodic: tuple[int, ...]
) -> None:
    places = np.indices([count + 1 for count in counts]).reshape(len(counts), -1)
    for axis in periodic:
        places[axis] %= counts[axis]
        for side in BOX_SIDES[len(counts)][axis]:
            del mesh.sides[side]
    mesh.originals = np.ravel_multi_index(tuple(places), np.add(counts, 1))
    mesh.periods = tuple(length * (axis in periodic) for axis, length in enumerate(lengths))
    mesh.exterior = np.vstack([mesh.exterior[:0], *mesh.sides.values()])


def name_box_sides(mesh: Mesh, lengths: tuple[float, ...]) -> None:
    corners = mesh.points[mesh.exterior]
    for axis, (names, length) in enumerate(zip(BOX_SIDES[len(lengths)], lengths, strict=True)):
        for name, position in zip(names, (0, length), strict=True):
            on_side = (abs(corners[..., axis] - position) <= 1e-9 * length).all(axis=1)
            mesh.sides[name] = mesh.exterior[on_side]
