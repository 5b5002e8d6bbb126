"""Polygons: their area, what lies inside them, and whether they make a habitat."""

from collections.abc import Sequence

import numpy as np

from fvepp.runtime.errors import InputError
from fvepp.runtime.types import Array


def ring(points: Sequence[Sequence[float]] | Array) -> Array:
    """The corners, without repeats and without a closing copy of the first."""
    corners = np.array(points, dtype=float)
    gaps = abs(corners - np.roll(corners, -1, axis=0)).max(axis=1)
    return corners[gaps > 1e-8 * np.ptp(corners, axis=0).max()]


def area(corners: Array) -> float:
    x, y = (corners - corners[0]).T
    return abs(float(x @ np.roll(y, -1) - y @ np.roll(x, -1))) / 2


def contains(corners: Array, points: Array) -> Array:
    from matplotlib.path import Path

    return Path(corners).contains_points(points)


def distance(corners: Array, point: Array) -> float:
    along, offset = np.roll(corners, -1, axis=0) - corners, point - corners
    part = np.clip((offset * along).sum(axis=1) / (along**2).sum(axis=1), 0, 1)
    return float(np.linalg.norm(offset - part[:, None] * along, axis=1).min())


def joined(corners: Array, others: list[Array]) -> Array:
    """The ring, with a corner added wherever one of the others has a corner on an edge of it."""
    points = np.concatenate([corners[:0], *others])
    slack = 1e-9 * np.ptp(corners, axis=0).max()
    near = (points >= corners.min(axis=0) - slack) & (points <= corners.max(axis=0) + slack)
    starts = corners @ [1, 1j]
    along = np.roll(starts, -1) - starts
    added: dict[float, Array] = {}
    for point in points[near.all(axis=1)]:
        local = (point @ [1, 1j] - starts) / along
        on = (abs(local.imag * along) < slack) & (abs(local.real - 0.5) < 0.5 - 1e-6)
        added |= {edge + local.real[edge]: point for edge in np.flatnonzero(on)}
    order = np.argsort(np.array([*range(len(corners)), *added]))
    return np.vstack([corners, *added.values()])[order]


def check(rings: list[Array], source: str) -> None:
    """Refuse an outline with holes that Gmsh would hang on, or fill wrongly."""
    if min(map(len, rings)) < 3:
        raise InputError(f"{source}: an outline needs at least three different points")
    starts = np.concatenate(rings) @ [1, 1j]
    ends = np.concatenate([np.roll(corners, -1, axis=0) for corners in rings]) @ [1, 1j]

    def straddles(a: Array, b: Array, c: Array, d: Array) -> Array:
        return ((b - a).conj() * (c - a)).imag * ((b - a).conj() * (d - a)).imag < 0

    for chunk in np.array_split(np.arange(len(starts)), len(starts) // 200 + 1):
        a, b = starts[chunk, None], ends[chunk, None]
        apart = (a != ends) & (b != starts) & (a != starts)
        crossing = apart & straddles(a, b, starts, ends) & straddles(starts, ends, a, b)
        if crossing.any():
            where = starts[np.nonzero(crossing)[1][0]]
            raise InputError(
                f"{source}: the outline crosses itself or a hole, on the edge from "
                f"({where.real:.6g}, {where.imag:.6g}). List the points in order round the shore."
            )
    if min(map(area, rings)) <= 1e-12 * np.ptp(rings[0], axis=0).max() ** 2:
        raise InputError(f"{source}: an outline encloses no area")
    for number, hole in enumerate(rings[1:], start=1):
        others = [other for other in rings[1:] if other is not hole]
        if contains(rings[0], hole).mean() <= 0.5 or any(contains(o, hole).all() for o in others):
            raise InputError(f"{source}: hole {number} does not lie inside the habitat")
