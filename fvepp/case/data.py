"""The [data] section, and the longitude and latitude: what formulas read from outside the case."""

import functools
import json
from dataclasses import replace
from datetime import datetime
from pathlib import Path

import numpy as np

from fvepp.case.schema import DAYS_IN, Place
from fvepp.case.settings import Domain, existing_path
from fvepp.data.arrays import of_array, read_arrays, read_copy
from fvepp.data.dates import days_since_1970, spell_date
from fvepp.data.field import Coordinate, Field, Rules, Sampled, register
from fvepp.data.geotiff import read_geotiff
from fvepp.data.samples import COORDINATES, Samples, without_codes
from fvepp.data.table import Wanted, read_table
from fvepp.gis.frame import Frame, system
from fvepp.runtime.types import Array, Json

RULE_KEYS = ("gaps", "outside", "interpolation", "repeat")  # the others say how to read the file
_KINDS = {".tif": "raster", ".tiff": "raster", ".npy": "array", ".npz": "array"}
_KEYS = {
    "table": {"column", "sheet", "decimal", "dates", *COORDINATES},
    "raster": {"band", "t"},
    "array": {"column", *COORDINATES},
}


class Data:
    """Reads each file when a formula first uses it. `used` has those fields, by name."""

    def __init__(self, document: Json, folder: Path, root: Place) -> None:
        self._document, self._folder, self._root = document, folder, root
        self._entries: Json = document.get("data", {})
        self.used: dict[str, Field] = {}
        self.notes: list[str] = []

    @property
    def names(self) -> list[str]:
        return list(self._entries)

    @functools.cached_property
    def _domain(self) -> Domain:
        """As far as it says where the habitat lies, which no parameter can change."""
        given = self._document.get("domain", {})
        file = given.get("file") and existing_path(
            given["file"], self._folder, self._root / "domain.file"
        )
        return Domain(file=file, crs=given.get("crs"), layer=given.get("layer"))

    @property
    def frame(self) -> Frame | None:
        return self._domain.frame

    def coordinate(self, name: str) -> Field | None:
        """`lon` or `lat`; None unless the habitat is geographic."""
        if self.frame is None:
            return None
        return self.used.setdefault(name, register(Coordinate(self.frame, int(name == "lat"))))

    def field(self, name: str) -> Field:
        if name not in self.used:
            entry, place, samples = (
                self._entries[name],
                self._root / "data" / name,
                self._samples(name),
            )
            self.notes += [f"data.{name}: {note}" for note in samples.notes]
            self._check_system(name, samples)
            gaps, outside = (
                None if entry.get(k) == "error" else entry.get(k) for k in RULE_KEYS[:2]
            )
            rules = Rules(gaps, outside, entry.get("interpolation") == "step", entry.get("repeat"))
            times = self._in_model_time(name, samples.times) if samples.dated else samples.times
            key = None if times is None else times.tobytes()
            self.used[name] = _sampled(
                samples, key, rules, self.frame if samples.crs else None, str(place)
            )
        return self.used[name]

    def _samples(self, name: str) -> Samples:
        entry, place = self._entries[name], self._root / "data" / name
        if ("file" in entry) == ("values" in entry):
            raise place.error("give either 'file' or 'values'")
        reading = {key: value for key, value in entry.items() if key not in RULE_KEYS}
        if "values" in entry:
            return _read(name, reading, None, False, None, place)
        path = existing_path(reading.pop("file"), self._folder, place / "file")
        domain = self._domain if self._domain.is_outline or self._domain.crs else None
        stamp = path.stat().st_mtime_ns, path.stat().st_size, domain and self.frame
        where = domain and (domain.file, domain.crs, domain.layer)
        gaps = entry.get("gaps", "error") != "error"
        return _cached(name, json.dumps(reading), path, gaps, where, place, stamp)

    def _check_system(self, name: str, samples: Samples) -> None:
        place = self._root / "data" / name
        if samples.cells and not samples.crs and self.frame:
            raise place.error("the raster does not say its coordinate system. Name it with 'crs'")
        if samples.crs and samples.places and not self.frame:
            found = system(samples.crs, str(place))
            if found.is_geographic:
                raise place.error(
                    "its places are longitudes and latitudes, so the habitat must be geographic: "
                    "an outline from a GIS, or a mesh or shape with domain.crs"
                )
            self.notes.append(
                f"data.{name}: the habitat has no domain.crs, so its x and y are taken to be those "
                f"of {found.name}"
            )

    def _in_model_time(self, name: str, days: Array | None) -> Array:
        assert days is not None
        time = self._document.get("time", {})
        if "start" in time:
            start = days_since_1970(datetime.fromisoformat(time["start"]))
        else:
            others = (self._samples(other) for other in self._entries)
            starts = {own.times[0] for own in others if own.dated and own.times is not None}
            if len(dates := set(map(spell_date, starts))) > 1:
                raise (self._root / "data").error(
                    f"the tables begin on different dates ({', '.join(sorted(dates))}"
                    '). Say which date is t = 0, as in time.start = "2024-01-01"'
                )
            start = min(starts)
        unit = time.get("unit", "day")
        self.notes.append(f"dates are read as t in {unit}s since {spell_date(start)}")
        return np.round((days - start) * 86400, 3) / (86400 * DAYS_IN[unit])


@functools.lru_cache(maxsize=32)
def _sampled(
    samples: Samples, times: bytes | None, rules: Rules, frame: Frame | None, source: str
) -> Sampled:
    """A sweep builds its case many times."""
    return register(
        Sampled(samples, None if times is None else np.frombuffer(times), rules, frame, source)
    )


@functools.lru_cache(maxsize=32)
def _cached(
    name: str,
    entry: str,
    path: Path,
    allows_gaps: bool,
    where: tuple[Path | None, str | None, str | None] | None,
    place: Place,
    _stamp: object,
) -> Samples:
    domain = where and Domain(file=where[0], crs=where[1], layer=where[2])
    return _read(name, json.loads(entry), path, allows_gaps, domain, place)


def _read(
    name: str,
    entry: Json,
    path: Path | None,
    allows_gaps: bool,
    domain: Domain | None,
    place: Place,
) -> Samples:
    reading = json.dumps({key: entry[key] for key in sorted(entry.keys() - {"values"})})
    if path and (copy := read_copy(path)):
        if entry and reading != copy.reading:
            raise place.error(
                "its file is gone, and the result's copy cannot be read with other keys than before"
            )
        return copy
    kind = _KINDS.get(path.suffix.lower(), "table") if path else "array"
    axes = {key: entry[key] for key in COORDINATES if key in entry}
    for key in entry.keys() - {"values", "crs", "missing", *_KEYS[kind]}:
        raise (place / key).error(f"does not apply to a{'n' * (kind == 'array')} {kind}")
    for key, value in axes.items():
        parts = value if isinstance(value, list) and (key == "t" or kind != "table") else [value]
        if {isinstance(part, str) for part in parts} != {kind == "table"}:
            wanted = "the title of a column" if kind == "table" else "a list of numbers"
            raise (place / key).error(f"expected {wanted}")
    if path and kind == "table":
        samples = _table(name, entry, path, allows_gaps, bool(domain and domain.frame))
    elif path and kind == "raster":
        around = None
        if domain and domain.frame and domain.is_outline:
            around = domain.frame, np.array(domain.outline().shape.convex_hull.exterior.coords)
        band, times, crs, missing = map(entry.get, ("band", "t", "crs", "missing"))
        samples = read_geotiff(path, band, times, crs, missing, around)
    else:
        samples = (
            read_arrays(path, name, entry.get("column"), axes)
            if path
            else of_array(entry["values"], {}, axes, str(place))
        )
        if "missing" in entry:
            samples = replace(
                samples, values=without_codes(samples.values, entry["missing"])
            ).with_checksum()
    return replace(samples, crs=entry.get("crs", samples.crs), reading=reading)


def _table(name: str, entry: Json, path: Path, allows_gaps: bool, geographic: bool) -> Samples:
    titles, parts = {key: entry[key] for key in COORDINATES if key in entry}, []
    if isinstance(titles.get("t"), list):
        titles["t"], *parts = titles["t"]
    keys = {key: entry.get(key) for key in ("column", "sheet", "decimal", "dates", "missing")}
    given = {"allows_gaps": allows_gaps, "geographic": geographic, **keys}
    return read_table(path, Wanted(name, coordinates=titles, time_parts=parts, **given))  # type: ignore[arg-type]
