"""Finds the places where curves cross, or where one changes its type."""

import itertools
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from enum import StrEnum

import numpy as np
from scipy.optimize import brentq

from fvepp.analysis.meetings.curves import Curve, weights
from fvepp.analysis.meetings.plane import ALMOST_STILL, STATE, VALUES, Critical, Plane
from fvepp.analysis.meetings.takens import Bordered
from fvepp.analysis.normal_forms.centre_manifold import Degenerate, hopf_coefficient
from fvepp.runtime.errors import RunError
from fvepp.runtime.types import Array

_FOR_BAUTIN = 8  # curves, nearest to stability first
MIXED = Critical(0, 0.0, 1, False)  # a real root of the uniform mode


class Kind(StrEnum):
    TURING_HOPF = "turing-hopf"
    DOUBLE_HOPF = "double-hopf"
    TURING_TURING = "turing-turing"
    ZERO_HOPF = "zero-hopf"
    BAUTIN = "bautin"
    BOGDANOV_TAKENS = "bogdanov-takens"
    CUSP = "cusp"


@dataclass(frozen=True, eq=False)
class Place:
    """An oscillating root comes first, and of two the slower."""

    kind: Kind
    x: Array
    roots: tuple[Critical, ...]


def places(plane: Plane, curves: list[Curve]) -> tuple[list[Place], int]:
    """And how many more were seen, but did not converge."""
    seen = [p for n, own in enumerate(curves) for p in _on(plane, own, n < _FOR_BAUTIN)]
    for one, other in itertools.combinations_with_replacement(curves, 2):
        seen += _crossings(plane, one, other)
    found: list[Place] = []
    for place in (own for own in seen if own and plane.holds(own.x)):
        alike = (own for own in found if own.kind is place.kind and own.roots == place.roots)
        if all(abs((own.x - place.x) / plane.units).max() > 1e-5 for own in alike):
            found.append(place)
    return found, seen.count(None)


def _near(
    plane: Plane, kind: Kind, guess: Array, roots: tuple[Critical, ...], *held: int
) -> Place | None:
    found = plane.solved(guess, roots, held)
    if found is None or np.linalg.norm((found - guess) * weights(plane)) > 0.05:
        return None
    return Place(kind, found, roots)


def _crossings(plane: Plane, one: Curve, other: Curve, tries: int = 3) -> Iterator[Place | None]:
    if any(not (own.root.mu or own.root.oscillates) for own in (one, other)):
        return  # a fold only touches a Hopf curve, so that one is watched for it instead
    (a, b), (da, db) = zip(
        *((own.places[:-1], np.diff(own.places, axis=0)) for own in (one, other)), strict=True
    )

    def cross(first: Array, second: Array) -> Array:
        return np.asarray(first[..., 2] * second[..., 3] - first[..., 3] * second[..., 2])

    with np.errstate(all="ignore"):
        gaps, turn = b - a[:, None], cross(da[:, None], db)
        s, t = cross(gaps, db) / turn, cross(gaps, da[:, None]) / turn
    meet = (s >= 0) & (s < 1) & (t >= 0) & (t < 1)
    for i, j in np.argwhere(np.triu(meet, 2) if one is other else meet):
        pair = [(one.root, a[i] + s[i, j] * da[i]), (other.root, b[j] + t[i, j] * db[j])]
        pair.sort(key=lambda own: (not own[0].oscillates, own[1][0], own[0].mu))
        (first, x), (second, y) = pair
        same = first == second and abs(x[0] - y[0]) < 1e-3 * plane.rate
        if not same and abs((x - y) / plane.units)[STATE].max() < 0.02:  # else two states
            count, x[1] = first.oscillates + second.oscillates, y[0]
            kind = (Kind.TURING_TURING, Kind.TURING_HOPF, Kind.DOUBLE_HOPF)[count]
            found = _near(plane, kind, x, (first, second))
            # At a shallow angle, Newton's method may run to the next crossing instead.
            room = 0.05 * min(abs(own / plane.units)[VALUES].max() for own in (da[i], db[j]))
            if tries and not (found and abs((found.x - x) / plane.units)[VALUES].max() < room):
                yield from _crossings(
                    plane, _finer(plane, one, i), _finer(plane, other, j), tries - 1
                )
            yield found


def _finer(plane: Plane, curve: Curve, number: int) -> Curve:
    """Its part round that step, with four times the places."""
    found = []
    for first, last in itertools.pairwise(curve.places[max(number - 1, 0) : number + 3]):
        normal = (last - first) * weights(plane) ** 2
        found += [
            plane.solved(x, [curve.root], normal=normal) for x in np.linspace(first, last, 5)[:-1]
        ]
    return Curve(curve.root, np.array([*(x for x in found if x is not None), last]))


def _changes(curve: Curve, values: Array) -> Iterator[tuple[Array, Array, Array]]:
    """The two places round each change of sign, and a guess between them."""
    for n in np.flatnonzero(values[:-1] * values[1:] < 0):
        first, last = curve.places[n : n + 2]
        yield first, last, first + (last - first) * values[n] / (values[n] - values[n + 1])


def _on(plane: Plane, curve: Curve, with_bautin: bool) -> Iterator[Place | None]:
    root, still = curve.root, ALMOST_STILL * plane.rate
    systems, double = plane.system(curve.places.T), (root._replace(oscillates=True),)
    if not root.oscillates:
        for *_, guess in _changes(curve, plane.determinant(systems, 1j * still, root.mu).imag):
            yield _near(plane, Kind.BOGDANOV_TAKENS, np.append(still, guess[1:]), double, 0)
        if not root.mu:
            yield from _cusps(plane, curve)
        return
    moving = curve.places[:, 0] > 2 * still
    yield from (Place(Kind.BOGDANOV_TAKENS, x, double) for x in curve.places[~moving])
    if plane.setting.modes.no_flux and not len(plane.kinetics.conserved(plane.setting.constants)):
        for *_, guess in _changes(curve, plane.determinant(systems, 0.0, 0.0).real * moving):
            yield _near(plane, Kind.ZERO_HOPF, guess, (root, MIXED))
    if with_bautin and root.repeats == 1:
        square = plane.setting.modes.square(root.number) if root.mu else None

        def cubic(x: Array) -> float:
            point = plane.point(x, root)
            try:
                with np.errstate(all="ignore"):
                    return hopf_coefficient(
                        replace(point, square=square or point.square), False
                    ).value.real
            except Degenerate:
                return np.nan

        values = np.array(
            [cubic(x) if own else np.nan for x, own in zip(curve.places, moving, strict=True)]
        )
        for first, last, _ in _changes(curve, values):
            yield from _zero(plane, Kind.BAUTIN, root, first, last, cubic)


def _cusps(plane: Plane, curve: Curve) -> Iterator[Place | None]:
    """There the curve's shadow in the chart turns back on itself."""
    chords = np.diff(curve.places, axis=0)[:, VALUES] / plane.units[VALUES]
    for n in np.flatnonzero((chords[:-1] * chords[1:]).sum(axis=1) < 0):
        first, last = curve.places[n], curve.places[n + 2]
        like = Bordered(plane.point(first, curve.root))

        def quadratic(x: Array, like: Bordered = like) -> float:
            return Bordered(plane.point(x, curve.root), like).coupling(0.0, 0.0)

        if quadratic(first) * quadratic(last) < 0:
            yield from _zero(plane, Kind.CUSP, curve.root, first, last, quadratic)


def _zero(
    plane: Plane,
    kind: Kind,
    root: Critical,
    first: Array,
    last: Array,
    test: Callable[[Array], float],
) -> Iterator[Place | None]:
    """Where the test changes its sign between two places, unless it does so through a pole."""

    def at(share: float) -> Array:
        normal = (last - first) * weights(plane) ** 2
        if (found := plane.solved(first + share * (last - first), [root], normal=normal)) is None:
            raise RunError("not converged")
        return found

    try:
        with suppress(ValueError):  # it is not a number at a pole
            x = at(brentq(lambda share: test(at(share)), 0, 1, xtol=1e-9))
            if abs(test(x)) < 1e-3 * min(abs(test(first)), abs(test(last))) + 1e-9 * abs(
                test(first)
            ):
                yield Place(kind, x, (root,))
    except RunError:
        yield None
