"""Holds the crossings to the roots counted between them, and mends any disagreement.

The two come from different methods: zeros of the determinant, and its winding number. Where the
count changes with no crossing to explain it, bisection on the count finds the place.
"""

from dataclasses import dataclass

import numpy as np

from fvepp.analysis.linear.census import census, count_in_modes
from fvepp.analysis.linear.family import Family
from fvepp.analysis.linear.hits import Hits
from fvepp.analysis.linear.linearization import MANY_SPECIES
from fvepp.analysis.linear.roots import roots
from fvepp.analysis.linear.scan import Zeros, zeros_on_axis
from fvepp.runtime.types import Array

_ROUNDS = 8
# Every stable interval is counted in. Of the gaps between crossings this many are, and fewer where
# a long delay turns the determinant through many radians, or where there are many species.
_GAPS_CHECKED, _TURNS_CHECKED = 400, 40_000
_APART = 2e-6  # crossings closer than this, relative to the parameter, are not counted between


@dataclass(frozen=True)
class Tally:
    """The range, divided at the crossings."""

    hits: Hits
    edges: Array
    counts: Array  # of unstable roots in all modes, per interval
    neutral: Array  # per interval: no root grows, and some stay on the axis
    agrees: bool


def survey(family: Family, mu: Array) -> Tally:
    """Finds the crossings of the modes `mu` over the family's range, and tallies them."""
    zeros, doubtful = zeros_on_axis(family, mu)
    speed = family.root_speed(zeros.value, 1j * zeros.omega, mu[zeros.mode])
    hits = Hits.simple(zeros.value, zeros.mode, zeros.omega, speed)
    return tally(family, mu, hits[hits.change != 0], doubtful)


def tally(family: Family, mu: Array, hits: Hits, doubtful: Zeros | None = None) -> Tally:
    """Holds the crossings `hits` to counts of the unstable roots of the modes `mu`. Roots are also
    counted on both sides of the `doubtful` zeros."""
    book = _Book(family, mu)
    for end in (family.low, family.high):
        book.count_all(end + (family.low + family.high - 2 * end) * 1e-6)
    if doubtful is not None:
        gap = _APART * family.scale(doubtful.value)
        book.count(np.append(doubtful.value - gap, doubtful.value + gap), np.tile(doubtful.mode, 2))
    if family.fixed_roots(mu[0])[1]:  # the scan cannot see past a centre
        values = family.across(64).ravel()
        book.count(values, np.zeros(len(values), int))
    for _ in range(_ROUNDS):
        hits = hits.sorted()
        book.count(*_between(family, hits))
        edges = np.concatenate([[family.low], hits.value, [family.high]])
        wide = np.diff(edges) > _APART * family.scale(edges[1:])
        middles, neutral = (edges[:-1] + edges[1:]) / 2, np.zeros(len(wide), bool)
        counts = book.first_counts(hits).sum() + np.append(0, np.cumsum(hits.change))
        for calm in np.flatnonzero(wide & (counts <= 0)):
            neutral[calm] = book.count_all(middles[calm])[1].any()
        if not len(missed := book.missed(hits)):
            return Tally(hits, edges, counts, neutral, bool((counts[wide] >= 0).all()))
        hits, previous = _merged(family, hits, missed), hits
    return Tally(previous, edges, counts, neutral, False)


def _between(family: Family, hits: Hits) -> tuple[Array, Array]:
    """A value before and after each crossing, half way to the next of its mode."""
    hits = hits[np.lexsort((hits.value, hits.mode))]
    first, last = np.diff(hits.mode, prepend=-1) != 0, np.diff(hits.mode, append=-1) != 0
    low = np.append(np.where(first, family.low, np.roll(hits.value, 1)), hits.value[last])
    high = np.append(hits.value, np.full(last.sum(), family.high))
    mode = np.append(hits.mode, hits.mode[last])
    gaps = np.flatnonzero(high - low > _APART * family.scale(high))
    turns = hits.omega.max(initial=0) * family.samples.lags.max(initial=0)
    most = min(_TURNS_CHECKED / (turns + 1), _GAPS_CHECKED)
    if len(gaps) > (most := max(8, int(most * min(MANY_SPECIES / family.samples.size, 1) ** 2))):
        gaps = gaps[np.linspace(0, len(gaps) - 1, most).astype(int)]
    return (low + high)[gaps] / 2, mode[gaps]


def _merged(family: Family, hits: Hits, missed: Hits) -> Hits:
    """A miss at a known crossing corrects its change, as where the root is repeated."""
    change, new = hits.change.copy(), np.ones(len(missed), bool)
    for number, (value, mode) in enumerate(zip(missed.value, missed.mode, strict=True)):
        near = abs(hits.value - value) <= _APART * family.scale(value)
        if len(same := np.flatnonzero(near & (hits.mode == mode))):
            change[same[0]] += missed.change[number]
            new[number] = False
    corrected = Hits(hits.value, hits.mode, hits.omega, hits.speed, change)
    return corrected[change != 0] + missed[new]


class _Book:
    """The counts made so far: a column each, of value, mode, and the two rows of `census`."""

    def __init__(self, family: Family, mu: Array) -> None:
        self._family, self._mu = family, mu
        self._entries = np.zeros((4, 0))
        self._complete: dict[float, Array] = {}

    def count_all(self, value: float) -> Array:
        if value not in self._complete:
            counts = census(self._family.at(np.asarray(value)), self._mu)
            self._complete[value] = counts
            places = np.full(len(self._mu), value), np.arange(len(self._mu))
            self._entries = np.hstack([self._entries, [*places, *counts]])
        return self._complete[value]

    def count(self, value: Array, mode: Array) -> None:
        new = ~np.isin(value + 1j * mode, self._entries[0] + 1j * self._entries[1])
        new &= (self._family.low < value) & (value < self._family.high)
        if new.any():
            counts = count_in_modes(self._family.at(value[new]), self._mu[mode[new]])
            self._entries = np.hstack([self._entries, [value[new], mode[new], *counts]])

    def _implied(self, hits: Hits) -> tuple[Array, Array, Array]:
        """By mode and value: what each count implies for the start of the range. A count is left
        out if it had more roots on the axis than its mode always has."""
        value, *rest = self._entries[:, np.lexsort(self._entries[:2])]
        mode, growing, lasting = np.array(rest, dtype=int)
        fixed = np.full(len(self._mu), np.inf)
        np.minimum.at(fixed, mode, lasting - growing)
        sure = lasting - growing == fixed[mode]
        value, mode = value[sure], mode[sure]
        return value, mode, growing[sure] - hits.changes_before(value, mode)

    def first_counts(self, hits: Hits) -> Array:
        _, mode, implied = self._implied(hits)
        return implied[np.diff(mode, prepend=-1) != 0]

    def missed(self, hits: Hits) -> Hits:
        """A crossing between every two neighbouring counts that disagree."""
        value, mode, implied = self._implied(hits)
        gap = np.flatnonzero((np.diff(mode) == 0) & (np.diff(implied) != 0))
        low, high, mode, before, after = (
            value[gap],
            value[gap + 1],
            mode[gap],
            implied[gap],
            implied[gap + 1],
        )
        family, mu = self._family, self._mu[mode]
        while (high - low > 1e-10 * family.scale(high)).any():
            middle = (low + high) / 2
            found = count_in_modes(family.at(middle), mu)[0] - hits.changes_before(middle, mode)
            same = found == before
            low, high = np.where(same, middle, low), np.where(same, high, middle)
            # Rounding scatters a repeated root, so the change is taken from further off.
            after = np.where(same | (high - low < _APART * family.scale(high)), after, found)
        change = after - before
        pairs = [_crossing_root(family, *place) for place in zip(low, mu, change, strict=True)]
        root, speed = np.reshape(np.array(pairs, dtype=complex), (-1, 2)).T
        return Hits((low + high) / 2, mode, abs(root.imag), speed, change)


def _crossing_root(family: Family, value: float, mu: float, change: int) -> tuple[complex, complex]:
    """The root nearest the axis on the unstable side of a crossing, and its speed."""
    step = np.sign(change) * _APART * float(family.scale(np.asarray(value)))
    near, far = (roots(family.at(np.asarray(value + n * step)), mu) for n in (1, 2))
    growing = near[(near.real > 0) & (near.imag >= 0)]
    root = growing[-1] if len(growing) else near[np.argmin(abs(near.real))]
    moved = far[np.argmin(abs(far - root))] - root
    speed = complex(max(abs(moved.real), 1e-300), moved.imag) / step
    is_real = abs(root.imag) < 10 * abs(moved)
    return (0j if is_real else root - moved), speed
