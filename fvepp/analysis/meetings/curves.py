"""Follows each threshold of a chart as a curve, through its turning points."""

import itertools
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from fvepp.analysis.continuation.arclength import Stalled, follow
from fvepp.analysis.meetings.plane import ALMOST_STILL, VALUES, Critical, Plane
from fvepp.runtime.types import Array

MOST_CURVES, _MOST_POINTS = 30, 1500
_FIRST, _LONGEST, _SHORTEST = 2e-3, 0.025, 1e-7  # steps, beside the chart
_BEND = 0.08  # of a step, by which a point may miss its guess


@dataclass(frozen=True, eq=False)
class Curve:
    """`places` has a row for each."""

    root: Critical
    places: Array


def weights(plane: Plane) -> Array:
    """For the distance between places, in which the parameters count most."""
    return np.asarray(np.where(np.isin(np.arange(len(plane.units)), (2, 3)), 1, 0.25) / plane.units)


def curves(plane: Plane, seeds: Iterable[tuple[Critical, Array]]) -> tuple[list[Curve], int]:
    """Through the seeds, in their order; and how many of those are left on no curve."""
    found, left = list[Curve](), 0
    for root, x in seeds:
        if any(own.root[::3] == root[::3] and _passes(plane, own.places, x) for own in found):
            continue
        if len(found) < MOST_CURVES and (curve := _through(plane, root, x)):
            found.append(curve)
        else:
            left += 1
    return found, left


def _passes(plane: Plane, places: Array, x: Array) -> bool:
    chords, offsets = np.diff(places, axis=0) * weights(plane), (x - places[:-1]) * weights(plane)
    lengths = np.linalg.norm(chords, axis=1)
    shares = np.clip((offsets * chords).sum(axis=1) / (lengths**2 + 1e-300), 0, 1)
    return bool(
        (np.linalg.norm(offsets - shares[:, None] * chords, axis=1) < 0.05 * lengths + 1e-4).any()
    )


def _through(plane: Plane, root: Critical, seed: Array) -> Curve | None:
    _, matrix, free = plane.slopes(seed, [root], ())
    if not np.isfinite(matrix).all():
        return None
    direction = np.zeros(len(seed))
    direction[free] = np.linalg.svd(matrix / (abs(matrix).max(axis=1)[:, None] + 1e-300))[2][-1]
    if (start := plane.solved(seed, [root], normal=direction / plane.units)) is None:
        return None
    ahead, closes = _half(plane, root, start, direction * plane.units)
    behind = [] if closes else _half(plane, root, start, -direction * plane.units)[0]
    return Curve(root, np.array([*behind[::-1], start, *ahead])) if ahead or behind else None


def _half(plane: Plane, root: Critical, start: Array, direction: Array) -> tuple[list[Array], bool]:
    """The places after `start`, and whether they lead back to it."""
    found = [start]
    with suppress(Stalled):
        steps = follow(_Steps(plane, root), start, direction, _FIRST, _SHORTEST, 3)
        for x, _ in itertools.islice(steps, _MOST_POINTS):
            if not plane.holds(x) or (root.oscillates and x[0] <= 0):
                last = _at_the_edge(plane, root, found[-1], x)
                return [*found[1:], *([] if last is None else [last])], False
            if len(found) > 8 and _passes(plane, np.array([found[-1], x]), start):
                return [*found[1:], start], True
            found.append(x)
    return found[1:], False


def _at_the_edge(plane: Plane, root: Critical, inside: Array, outside: Array) -> Array | None:
    """Where it leaves the chart, or its frequency reaches zero."""
    bounded = outside.copy()
    bounded[VALUES] = np.clip(outside[VALUES], *plane.spans.T)
    bounded[0] = max(outside[0], ALMOST_STILL * plane.rate) if root.oscillates else outside[0]
    if not len(passed := np.flatnonzero(bounded != outside)):
        return None
    shares = (bounded - inside)[passed] / (outside - inside)[passed]
    entry, guess = passed[shares.argmin()], inside + shares.min() * (outside - inside)
    guess[entry] = bounded[entry]
    found = plane.solved(guess, [root], [entry]) if shares.min() > 1e-9 else None
    return found if found is not None and plane.holds(found) else None


class _Steps:
    """For the arclength driver."""

    def __init__(self, plane: Plane, root: Critical) -> None:
        self._plane, self._root, self.weights, self._missed = plane, root, weights(plane), 0.0

    def correct(self, here: Array, guess: Array, normal: Array) -> Array | None:
        if (found := self._plane.solved(guess, [self._root], normal=normal)) is None:
            return None
        missed, step = (np.linalg.norm(own * self.weights) for own in (found - guess, guess - here))
        self._missed = float(missed / step)
        return found if missed < 2 * _BEND * step + 1e-5 else None

    def next_step(self, point: Array, tangent: Array, step: float) -> float:
        return min(step * float(np.clip(_BEND / (self._missed + 1e-9), 0.7, 2)), _LONGEST)
