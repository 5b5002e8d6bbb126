"""The speed at which a population takes or gives up ground, from snapshots of its density."""

from collections.abc import Iterator

import numpy as np

from fvepp.runtime.types import Array

# Parts of a front's height: its middle, and three levels that close in on its edge.
_LEVELS = np.array([0.5, 0.08, 0.04, 0.01])
# A front's levels keep pace with each other. In plain diffusion the last three differ by 35%.
_IN_STEP = 0.12
_MULTIPLIED = 2  # a height that grows by more than this factor is no plateau
_FEWEST_CELLS = 3  # that a front must have crossed
_ROOM = 0.1  # of the way that it has come: what must still lie ahead, or a wall has affected it
_MOST_POINTS = 4000  # whose distance from a contour is measured


def leaves_room(profile: Array) -> bool:
    """Whether any of the habitat is empty, as it must be for a front."""
    return bool(abs(profile).min() < _LEVELS[-1] * profile.max())


def cut_open(
    points: Array, cells: Array, profiles: Array, periodic: tuple[int, ...]
) -> tuple[Array, Array]:
    """The points and cells of a periodic habitat, opened where it stays emptiest."""
    from scipy.spatial import KDTree

    occupied = (abs(profiles) >= _LEVELS[-1] * profiles.max(axis=1).min()).any(axis=0)
    if occupied.all():
        return points, cells
    lengths, joined = np.ptp(points, axis=0), np.isin(np.arange(points.shape[1]), periodic)
    box = np.where(joined, lengths, 3 * lengths)
    wrapped = (points - points.min(axis=0)) % box
    gaps = KDTree(wrapped[occupied], boxsize=box).query(wrapped)[0]
    opened = (wrapped - joined * wrapped[np.argmax(gaps)]) % box
    return opened, cells[~(joined & (np.ptp(opened[cells], axis=1) > lengths / 2)).any(axis=1)]


def front_speed(
    points: Array, cells: Array, times: Array, profiles: Array, ceiling: float = np.inf
) -> float | None:
    """The mean speed at which a population advances into empty habitat; negative if it retreats.

    None unless some habitat stays empty, and a front moves one way throughout. Of several fronts
    it is the one that advances most. A population that keeps multiplying is followed at densities
    below `ceiling`.
    """
    heights = profiles.max(axis=1)
    if len(times) < 2 or heights.min() <= 0:
        return None
    multiplies = heights[-1] > _MULTIPLIED * heights[0] and (np.diff(heights) > 0).all()
    levels = _LEVELS * (min(heights.min(), ceiling) if multiplies else heights.min())
    if points.shape[1] == 1:
        tracks = _tracks_on_a_line(points[:, 0], profiles, levels)
    else:
        tracks = _tracks_in_space(points, cells, profiles, levels)
    keeps_height = heights[-1] > 0.9 * heights[0]
    speeds = (_speed(times, *track, keeps_height) for track in tracks)
    return max((speed for speed in speeds if speed is not None), default=None)


def _speed(times: Array, places: Array, cell: float, keeps_height: bool) -> float | None:
    """`places` has a row per level and a column per time, and grows towards the empty side."""
    middle, upper, lower, edge = (places[:, -1] - places[:, 0]) / np.ptp(times)
    if not abs(edge) * np.ptp(times) > _FEWEST_CELLS * cell:
        return None
    if not (np.diff(places[-1]) / edge > 0).all() or not abs(upper / edge - 1) <= _IN_STEP:
        return None
    if abs(middle / edge - 1) <= _IN_STEP and keeps_height:
        return float(middle)
    # The level behind it changes, so extrapolate to where the density ends.
    return float(2 * lower - upper) if edge > 0 else None


def _tracks_on_a_line(x: Array, profiles: Array, levels: Array) -> Iterator[tuple[Array, float]]:
    """For each end that stays empty: the places of the front that faces it, and a cell's size."""
    order = np.argsort(x)
    for way in (1, -1):
        along, rows = way * x[order][::way], profiles[:, order][:, ::way]
        if (abs(rows[:, -1]) < levels[-1]).all():
            places = np.array([_foremost(along, rows, level) for level in levels])
            if along[-1] - places[-1, -1] > _ROOM * (places[-1, -1] - places[-1, 0]):
                yield places, np.diff(along).max()


def _foremost(along: Array, rows: Array, level: float) -> Array:
    """The last place where each row falls through `level`."""
    last = len(along) - 1 - np.argmax(rows[:, ::-1] > level, axis=1)
    behind, ahead = (rows[np.arange(len(rows)), last + shift] for shift in (0, 1))
    return along[last] + (behind - level) / (behind - ahead) * np.diff(along)[last]


def _tracks_in_space(
    points: Array, cells: Array, profiles: Array, levels: Array
) -> Iterator[tuple[Array, float]]:
    """How far each contour has come from where it first was, and a cell's size. That is exact for
    straight and circular fronts, whichever way they face."""
    empty = np.flatnonzero((abs(profiles) < levels[-1]).all(axis=0))
    if len(empty) == 0:
        return
    from scipy.spatial import KDTree

    def distances(of: Array, contour: KDTree) -> Array:
        return contour.query(of[:: 1 + len(of) // _MOST_POINTS])[0]

    places = np.zeros((len(levels), len(profiles)))
    for row, level in zip(places, levels, strict=True):
        edges, _, start = _contour(points, cells, profiles[0], level)
        if len(start) == 0:
            return
        first = KDTree(start)
        cell = float(np.median(np.linalg.norm(np.diff(points[edges], axis=1), axis=2)))
        for number, profile in enumerate(profiles[1:], 1):
            edges, weights, now = _contour(points, cells, profile, level)
            gained = (profiles[0][edges] * weights).sum(axis=1) < level
            if gained.any():
                row[number] = distances(now[gained], first).max()
            elif len(now):  # the foremost part of a retreating front has lost the least
                row[number] = -distances(now, first).min()
            else:
                return
    advance = places[-1, -1]
    if advance < 0 or distances(points[empty], first).max() > (1 + _ROOM) * advance:
        yield places, cell


def _contour(points: Array, cells: Array, values: Array, level: float) -> tuple[Array, ...]:
    """The edges that cross `level`, the weights of their ends at the crossings, and those."""
    above = values > level
    count = above[cells].sum(axis=1)
    pairs = np.transpose(np.triu_indices(cells.shape[1], 1))
    edges = cells[(count > 0) & (count < cells.shape[1])][:, pairs].reshape(-1, 2)
    edges = np.unique(np.sort(edges[above[edges[:, 0]] != above[edges[:, 1]]]), axis=0)
    gaps = abs(values[edges] - level)
    weights = gaps[:, ::-1] / gaps.sum(axis=1, keepdims=True)
    return edges, weights, (points[edges] * weights[:, :, None]).sum(axis=1)
