"""Data as a function of time and of the habitat's x, y and z.

A formula refers to one by a number, its key, so that neither a name nor the values become code.
"""

import weakref
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fvepp.data.gaps import without_gaps
from fvepp.data.samples import Samples, round_the_globe
from fvepp.data.stencils import Lattice, Layout, Scatter
from fvepp.gis.frame import Frame, near_longitude, system, transform
from fvepp.runtime.cache import digest
from fvepp.runtime.errors import InputError
from fvepp.runtime.types import Array

NEAREST = "nearest"
_REMEMBERED = 6  # sets of points, since a run asks for the same few at every stage


class Field:
    """It varies with the `axes`, and is linear in time between the `times`, or else `stepwise`."""

    times: Array | None = None
    axes = "xy"
    stepwise = False
    key: int
    bounds: tuple[float, float]

    def __call__(self, t: Array, x: Array, y: Array, z: Array) -> Array:
        raise NotImplementedError

    def row(self, t: Array) -> Array:
        """How many of its times have come."""
        return np.searchsorted(np.empty(0) if self.times is None else self.times, t, "right")


_FIELDS: weakref.WeakValueDictionary[int, Field] = weakref.WeakValueDictionary()


def register[F: Field](field: F) -> F:
    """It, or an equal one that is known already. Whoever uses its key must keep it alive."""
    return _FIELDS.setdefault(field.key, field)  # type: ignore[return-value]


def field_of(key: float | Array) -> Field:
    return _FIELDS[int(key)]


def _key(*parts: str | bytes) -> int:
    return int(digest(*parts)[:12], 16)  # which a float holds exactly


class Coordinate(Field):
    """The longitude (`column` 0) or the latitude (1)."""

    def __init__(self, frame: Frame, column: int) -> None:
        self._frame, self._column, self.key = frame, column, _key(frame.crs, str(column))
        self.bounds = (-90.0, 90.0) if column else (-360.0, 360.0)
        self._last = np.empty((0, 2)), np.empty(0)

    def __call__(self, t: Array, x: Array, y: Array, z: Array) -> Array:
        points = np.stack(np.broadcast_arrays(x, y), axis=-1)
        if not np.array_equal(points, self._last[0]):
            self._last = points, self._frame.degrees(points.reshape(-1, 2))[:, self._column]
        return self._last[1].reshape(points.shape[:-1])


@dataclass(frozen=True)
class Rules:
    """What a case says of its data's gaps and ends. Each of the first two is a word or a number."""

    gaps: str | float | None = None
    outside: str | float | None = None
    stepwise: bool = False
    repeat: float | None = None


class Coverage(NamedTuple):
    """For each point, how far it lies from the data; and from a cell that has a value, or 0."""

    outside: Array
    unfilled: Array


class Sampled(Field):
    """`times` are those of the `samples` in the model's time. `source` names it in messages."""

    def __init__(
        self, samples: Samples, times: Array | None, rules: Rules, frame: Frame | None, source: str
    ) -> None:
        self.samples, self.rules, self.source, self._frame = samples, rules, source, frame
        about = samples.checksum, repr(rules), b"" if times is None else times.tobytes()
        self.checksum = digest(*about, samples.crs or "")[:8]
        extent = repr([(own[0], len(own)) for own in samples.places.values()])
        self.key, self.stepwise = _key(*about, extent, repr((samples.crs, frame))), rules.stepwise
        self._in_degrees = bool(frame and samples.crs and system(samples.crs, source).is_geographic)
        whole = round_the_globe(samples) if self._in_degrees else samples
        filled, self._nearest = without_gaps(whole, rules.gaps, source)
        self._places, self._crs = filled.places, samples.crs if frame else None
        self._frames = filled.values.reshape(len(filled.values), -1)
        if times is not None and samples.times is not None and filled.times is not None:
            self._set_times(times[np.isin(samples.times, filled.times)])
        elif rules.repeat:
            raise InputError(f"{source}: 'repeat' needs data that vary in time")
        if isinstance(rules.outside, float) and self._places:
            self._frames = np.pad(self._frames, [(0, 0), (0, 1)], constant_values=rules.outside)
        self.bounds = float(self._frames.min()), float(self._frames.max())
        self.axes = "".join(sorted({*self._places, *("xy" if self._crs else "")})) * bool(
            self._places
        )
        self._layout = self._lay_out(filled) if self._places else None
        self._known: list[tuple[Array, Array, Array]] = []

    def _set_times(self, times: Array) -> None:
        if period := self.rules.repeat:
            if (span := times[-1] - times[0]) > period * (1 + 1e-9):
                raise InputError(f"{self.source}: it spans {span:g}, more than repeat = {period:g}")
            if span < period * (1 - 1e-9):
                times, self._frames = (
                    np.append(times, times[0] + period),
                    self._frames[[*range(len(times)), 0]],
                )
        self.times = times

    @property
    def span(self) -> tuple[float, float]:
        """The times that it covers. The last step lasts as long as the one before."""
        assert self.times is not None
        return self.times[0], self.times[-1] + self.stepwise * (self.times[-1] - self.times[-2])

    def _lay_out(self, samples: Samples) -> Layout:
        if not samples.scattered:
            return Lattice(list(samples.places.values()), samples.cells, not self.stepwise)
        sites = np.column_stack(list(samples.places.values()))
        if self._crs and self._frame and {"x", "y"} <= samples.places.keys():
            # Triangles are chosen by true distances.
            sites[:, :-3:-1] = transform(self._crs, self._frame.crs, sites[:, :-3:-1])
            self._crs, self._in_degrees = None, False
        if not np.isfinite(sites).all():
            raise InputError(
                f"{self.source}: some places lie where its coordinate system does not reach"
            )
        return Scatter(sites, not self.stepwise, self.source)

    def _own(self, points: Array) -> Array:
        """Rows of the habitat's x, y and z, in the data's coordinate system."""
        own = points.copy()
        if self._crs and self._frame:
            own[:, :2] = transform(self._frame.crs, self._crs, points[:, :2])
        if self._in_degrees and "x" in self._places:
            own[:, 0] = near_longitude(own[:, 0], self._places["x"][[0, -1]].mean())
        return np.nan_to_num(own, posinf=1e30, neginf=-1e30)

    @property
    def _columns(self) -> list[int]:
        return ["xyz".index(name) for name in self._places]

    def _distances(self, points: Array, own: Array, others: Array) -> Array:
        """In the habitat's lengths, from the `points`, which are `own` here, to `others` here."""
        moved, ends = (own[:, self._columns] != others).any(axis=1), own.copy()
        ends[:, self._columns] = others
        if self._crs and self._frame and moved.any():
            ends[moved, :2] = transform(self._crs, self._frame.crs, ends[moved, :2])
        return np.where(moved, np.linalg.norm(ends - points, axis=1), 0.0)

    def coverage(self, points: Array) -> Coverage:
        """`points` has rows of x, y and z."""
        assert self._layout is not None
        stencil = self._layout.stencil((own := self._own(points))[:, self._columns])
        outside, unfilled = self._distances(points, own, stencil.covered), np.zeros(len(points))
        if self._nearest is not None:
            site = stencil.sites[np.arange(len(points)), stencil.weights.argmax(axis=1)]
            axes = list(self._places.values())
            cell = np.unravel_index(self._nearest[site], list(map(len, axes)))
            # A point within a neighbour of that cell counts as hardly any distance from it.
            centres = np.transpose([marks[at] for marks, at in zip(axes, cell, strict=True)])
            reach = 1.5 * np.array([np.diff(marks).max() for marks in axes])
            nearest = own[:, self._columns].clip(centres - reach, centres + reach)
            gap = np.maximum(self._distances(points, own, nearest), 1e-300)
            unfilled = np.where((self._nearest[site] != site) & (outside == 0), gap, 0.0)
        return Coverage(outside, unfilled)

    def _stencil(self, points: Array) -> tuple[Array, Array]:
        for known, sites, weights in self._known:
            if np.array_equal(known, points):
                return sites, weights
        assert self._layout is not None
        own = self._own(points)[:, self._columns]
        sites, weights, covered = self._layout.stencil(own)
        if isinstance(self.rules.outside, float):
            beyond = (abs(covered - own) > 1e-9 * abs(covered).max(initial=0)).any(axis=1)
            sites[beyond] = self._frames.shape[1] - 1
        self._known = [(points, sites, weights), *self._known[: _REMEMBERED - 1]]
        return sites, weights

    def frames(self, x: Array, y: Array, z: Array) -> Array:
        """A row for each of its times, with a value for each point; or one for all."""
        assert self.times is not None
        return (
            np.array([np.ravel(self(t, x, y, z)) for t in self.times])
            if self.axes
            else self._frames
        )

    def __call__(self, t: Array, x: Array, y: Array, z: Array) -> Array:
        sites, weights = np.zeros(1, int), np.ones(1)
        if self._layout is not None:
            points = np.stack(np.broadcast_arrays(x, y, z), axis=-1).astype(float)
            found = self._stencil(np.nan_to_num(points.reshape(-1, 3)))
            sites, weights = (own.reshape(*points.shape[:-1], own.shape[1]) for own in found)
        if (times := self.times) is None:
            return np.asarray((self._frames[0, sites] * weights).sum(axis=-1))
        t = np.asarray(t)[..., None]
        row = (self.row(t) - 1).clip(0, len(times) - 2)
        share = ((t - times[row]) / (times[row + 1] - times[row])).clip(0, 1)
        share = np.floor(share) if self.stepwise else share
        values = (1 - share) * self._frames[row, sites] + share * self._frames[row + 1, sites]
        return np.asarray((values * weights).sum(axis=-1))
