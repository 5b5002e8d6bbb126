"""Values at listed times and places: what every kind of data file is read into."""

import itertools
import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from fvepp.gis.frame import DEGREES
from fvepp.runtime import limits
from fvepp.runtime.cache import digest
from fvepp.runtime.errors import InputError
from fvepp.runtime.types import Array
from fvepp.runtime.version import DATA_FORMAT

COORDINATES = ("t", "z", "y", "lat", "x", "lon")  # in the order of an array's axes
# What loggers and GIS programs write for no value. The first have either sign.
_NINES = (999, 999.9, 999.99, 9999, 9999.9, 9999.99, 99999)
_OTHER_CODES = (-99, -99.9, -99.99, -6999, -7999, -32767, -32768, 32767, 65535)
_DOUBTFUL_CODES = (99, 99.9, 99.99, 255, -9, -9.9, -9.99)  # as often real values
_FAR = 30  # times a typical value
STAMP = "fvepp"  # the entry of a .npz file that says it is a result's own copy


@dataclass(frozen=True, eq=False)
class Samples:
    """`values` has an axis of `times`, of length 1 without them; then an axis for each of the
    `places`, or if they are `scattered` one for them all. A gap is NaN."""

    times: Array | None
    places: dict[str, Array]  # by "z", "y" and "x"; on a grid they rise
    values: Array
    scattered: bool = False
    crs: str | None = None  # of x and y, unless they are the habitat's own
    dated: bool = False  # whether times are days since 1970
    cells: bool = False  # whether each value stands for the cell around its place
    checksum: str = ""
    reading: str = ""  # the keys of the case by which the file was read
    notes: tuple[str, ...] = ()

    def with_checksum(self) -> "Samples":
        arrays = [
            *self.places.values(),
            self.values,
            np.empty(0) if self.times is None else self.times,
        ]
        about = repr((list(self.places), self.values.shape, self.crs, self.dated))
        return replace(self, checksum=digest(about, *((a + 0.0).tobytes() for a in arrays)))

    def save(self, path: Path) -> None:
        flags = ("scattered", "crs", "dated", "cells", "checksum", "reading")
        stamp = {"format": DATA_FORMAT, **{name: getattr(self, name) for name in flags}}
        arrays = {STAMP: np.array(json.dumps(stamp)), "values": self.values, **self.places}
        arrays |= {} if self.times is None else {"t": self.times}
        with path.open("wb") as file:
            np.savez(file, **arrays)  # type: ignore[arg-type]

    @staticmethod
    def stored(arrays: Mapping[str, Array], source: str) -> "Samples":
        stamp = json.loads(str(arrays[STAMP]))
        if (version := stamp.pop("format")) > DATA_FORMAT:
            raise InputError(f"{source} has format {version}: it needs a newer fvepp")
        places = {name: arrays[name] for name in "zyx" if name in arrays}
        return Samples(arrays.get("t"), places, arrays["values"], **stamp)


def without_codes(values: Array, missing: float | None) -> Array:
    """With NaN for the `missing` value, and for the usual codes where they dwarf all the others."""
    values = np.where(
        (abs(values) > 1e30) | np.isclose(values, missing or 0, 1e-7, 0) * (missing is not None),
        np.nan,
        values,
    )
    coded = np.isin(abs(values).round(2), _NINES) | np.isin(values.round(2), _OTHER_CODES)
    usual = np.nanmax(abs(values[~coded]), initial=0)
    others = values[~coded]
    least = others.min(initial=0, where=others > -_FAR * _typical(others))  # not another code
    coded &= (values < 3 * least) | ((values > 10 * usual) & (usual > 0))
    return np.where(coded, np.nan, values)


def _typical(values: Array) -> float:
    """The size of a middling one among the different values."""
    sizes = np.unique(abs(values[abs(values) > 0]))
    return float(sizes[(len(sizes) - 1) // 2]) if len(sizes) else np.inf


def code_notes(values: Array) -> list[str]:
    """Of the values that were kept, but stand apart at either end and look like codes."""
    known, typical, notes = np.unique(values[~np.isnan(values)]), _typical(values), []
    for sign in (1, -1):
        sizes = np.sort(np.append(sign * known[sign * known > 0], 0))[::-1][:4]
        for size, below in itertools.pairwise(sizes):
            code = round(sign * size, 2)
            listed = abs(code) in _NINES or code in (*_OTHER_CODES, *_DOUBTFUL_CODES)
            odd = size > _FAR * typical and (code % 1 == 0 or sign < 0)
            if (listed and size > 1.5 * below) or (odd and size > 5 * below):
                notes.append(
                    f"{code:g} is read as a value. If it means none, set missing = {code:g}"
                )
    return notes


def check_count(count: float, source: str) -> None:
    if count > limits.DATA_VALUES:
        raise InputError(
            f"{source} has {count:.3g} values, and the limit is {limits.DATA_VALUES:.0e}. Crop it, "
            "or make it coarser"
        )


def _plain(coordinates: Mapping[str, Array], source: str) -> tuple[dict[str, Array], str | None]:
    """In order, with longitude and latitude as x and y; and their system, if they were those."""
    in_degrees = bool(coordinates.keys() & {"lon", "lat"})
    if in_degrees and coordinates.keys() & {"x", "y"}:
        raise InputError(f"{source}: give either x and y, or lon and lat")
    if abs(coordinates.get("lat", np.zeros(1))).max() > 90:
        raise InputError(f"{source}: a latitude lies beyond 90. Are lon and lat swapped?")
    renamed = {"lon": "x", "lat": "y"}
    plain = {
        renamed.get(name, name): coordinates[name] for name in COORDINATES if name in coordinates
    }
    return plain, DEGREES if in_degrees else None


def gridded(coordinates: Mapping[str, Array], values: Array, source: str) -> Samples:
    """`values` has an axis for each coordinate, in the order of COORDINATES. An axis of one value
    is dropped: the data do not vary along it."""
    axes, crs = _plain(coordinates, source)
    for number, (name, marks) in enumerate(axes.items()):
        order = np.argsort(marks)
        if not (np.isfinite(marks).all() and (np.diff(marks[order]) > 0).all()):
            raise InputError(f"{source}: the values of {name} must be finite and all different")
        axes[name], values = marks[order], values.take(order, number)
    axes = {name: marks for name, marks in axes.items() if len(marks) > 1}
    if not axes:
        raise InputError(f"{source} has only one value. Give a constant as a parameter")
    if np.isinf(values).any():
        raise InputError(f"{source}: some values are infinite")
    times = axes.pop("t", None)
    return Samples(times, axes, values.reshape(-1, *map(len, axes.values())), crs=crs)


def listed(coordinates: Mapping[str, Array], values: Array, lines: Array, source: str) -> Samples:
    """From a row per value, in any order. `lines` numbers the rows, for a message."""
    columns, crs = _plain(coordinates, source)
    times, moment = np.unique(columns.pop("t", 0 * lines), return_inverse=True)
    columns = {name: column for name, column in columns.items() if np.ptp(column)}
    table = np.column_stack([0 * lines, *columns.values()])
    sites, site = (
        np.unique(table, axis=0, return_inverse=True) if columns else (table[:1], 0 * lines)
    )
    check_count(len(times) * len(sites), f"{source}, with every place at every time,")
    frames, known = np.full((len(times), len(sites)), np.nan), np.flatnonzero(~np.isnan(values))
    slot = moment * len(sites) + site.ravel()
    frames.flat[slot[known]] = values[known]
    if len(clashes := known[frames.flat[slot[known]] != values[known]]):
        one, other = sorted([lines[clashes[0]], lines[known[slot[known] == slot[clashes[0]]][-1]]])
        raise InputError(
            f"{source}: lines {one} and {other} give different values for the same "
            f"{' and '.join(coordinates)}. Average them, or keep one"
        )
    marks = {name: np.unique(column) for name, column in columns.items()}
    if np.prod([len(own) for own in marks.values()], dtype=float) == len(sites):
        shape = len(times), *map(len, marks.values())
        return replace(gridded({"t": times, **marks}, frames.reshape(shape), source), crs=crs)
    places = dict(zip(columns, sites.T[1:].copy(), strict=True))
    return Samples(times if len(times) > 1 else None, places, frames, scattered=True, crs=crs)


def round_the_globe(samples: Samples) -> Samples:
    """A grid in degrees, made to run on across its seam."""
    if samples.scattered or (marks := samples.places.get("x")) is None:
        return samples
    gaps, order = np.diff(marks, append=marks[0] + 360), np.arange(len(marks))
    if gaps[-1] <= 1.01 * np.median(gaps) and gaps.max() < 180:
        order = np.append(order, 0) if gaps[-1] > 1e-9 else order
    elif gaps.max() > 180:
        order = np.roll(order, -gaps.argmax() - 1)
    turns = np.cumsum(np.diff(order, prepend=order[0]) < 0)
    places = samples.places | {"x": marks[order] + 360 * turns}
    return replace(samples, places=places, values=samples.values[..., order])
