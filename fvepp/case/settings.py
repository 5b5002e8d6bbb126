"""The sections of a case other than the model, as checked numbers."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from fvepp.case.schema import OUTLINE_SUFFIXES, SHAPE_KEYS, Place
from fvepp.gis.frame import Frame
from fvepp.runtime import limits
from fvepp.runtime.types import Json

if TYPE_CHECKING:
    from fvepp.gis.outline import Outline

Point = tuple[float, ...]
Ring = tuple[Point, ...]
MESH_SUFFIXES = (".msh", ".geo", ".xdmf", *OUTLINE_SUFFIXES)
_FILE_KEYS = {
    "layer": (".zip", ".gpkg", ".xdmf"),
    "boundaries": (".xdmf",),
    "only_named": (".geo",),
}
DEFAULT_TOLERANCE = 1e-5
BOX_DIMENSIONS = {"interval": 1, "square": 2, "rectangle": 2, "box": 3}
BOX_SIDES = {
    1: (("left", "right"),),
    2: (("left", "right"), ("bottom", "top")),
    3: (("left", "right"), ("bottom", "top"), ("front", "back")),
}


@dataclass(frozen=True)
class Section:
    """One table of the case, with the means to evaluate its formulas."""

    content: Json
    place: Place
    evaluate: Callable[[Any, Place], float]

    def positive(self, key: str) -> float | None:
        return self.above_zero(self.content[key], key) if key in self.content else None

    def above_zero(self, value: Any, key: str) -> float:
        number = self.evaluate(value, self.place / key)
        if number <= 0:
            raise (self.place / key).error(f"must be greater than zero, and is {number:g}")
        return number

    def point(self, value: Any, key: str) -> Point:
        parts = value if isinstance(value, list) else [value]
        return tuple(self.evaluate(part, self.place / key) for part in parts)

    def ring(self, value: list[Any], key: str) -> Ring:
        points = tuple(self.point(point, key) for point in value)
        if len(set(points)) < 3 or any(len(point) != 2 for point in points):
            raise (self.place / key).error("expected at least three different points [x, y]")
        return points


@dataclass(frozen=True)
class Domain:
    """`size` is the lengths of the sides, or the radius. `shape` is None for a file."""

    shape: str | None = None
    size: Point = ()
    rings: tuple[Ring, ...] = ()  # a polygon's outline, then its holes
    file: Path | None = None
    h: float | None = None
    outlines: Mapping[str, Ring] = field(default_factory=dict)  # subdomains that the mesh follows
    periodic: tuple[int, ...] = ()  # the axes whose two sides are joined
    may_fill: bool = True  # false to resume a run whose whole mesh Gmsh made, however large
    crs: str | None = None
    layer: str | None = None
    boundaries: Path | None = None
    only_named: bool = False
    keeps_ties: bool = True  # those of a periodic mesh file
    detail: float | None = None  # the length to which an outline is simplified, if not h

    @property
    def is_outline(self) -> bool:
        """Whether it is a GIS file."""
        return self.file is not None and self.file.suffix.lower() in OUTLINE_SUFFIXES

    def outline(self) -> "Outline":
        from fvepp.gis.outline import read_outline

        assert self.file is not None
        return read_outline(self.file, self.crs, self.layer)

    @property
    def frame(self) -> Frame | None:
        """None unless the habitat is geographic."""
        if self.is_outline:
            return self.outline().frame
        return Frame.given(self.crs, "domain.crs") if self.crs else None


@dataclass(frozen=True)
class Time:
    end: float
    scheme: str
    step: float | None
    tolerance: float
    max_step: float | None
    max_steps: float | None
    floor: float | None
    longest_lag: float | None


@dataclass(frozen=True)
class Output:
    every: float
    series_every: float | None
    probes: Mapping[str, Point]
    picture: bool
    checkpoint_seconds: float


def read_domain(section: Section, folder: Path) -> Domain:
    content, place = section.content, section.place
    if ("shape" in content) == ("file" in content):
        raise place.error("give either 'shape' or 'file'")
    shape = content.get("shape")
    own_keys = SHAPE_KEYS.get(shape or "", ())
    common = {"shape", "file", "h", "subdomains", "periodic", "crs"}
    for key in content.keys() - {*common, *(own_keys or _FILE_KEYS)}:
        takes = f"a {shape} takes '{own_keys[0]}'" if shape else "a file has its own size"
        raise (place / key).error(f"does not apply here: {takes}")
    if shape and own_keys[0] not in content:
        raise place.error(f"a {shape} needs '{own_keys[0]}'")
    h, periodic = section.positive("h"), _periodic_axes(section)
    outlines = {
        name: section.ring(outline, f"subdomains.{name}")
        for name, outline in content.get("subdomains", {}).items()
        if isinstance(outline, list)
    }
    domain = Domain(shape, h=h, outlines=outlines, periodic=periodic, crs=content.get("crs"))
    if shape is None:
        return _with_file(domain, section, folder)
    if shape == "polygon":
        holes = [section.ring(hole, "holes") for hole in content.get("holes", [])]
        return replace(domain, rings=(section.ring(content["points"], "points"), *holes))
    key = own_keys[0]
    given = content[key] if isinstance(content[key], list) else [content[key]]
    count = {"rectangle": 2, "box": 3}.get(shape, 1)
    if len(given) != count:
        wanted = f"a list of {count} lengths" if count > 1 else "one length"
        raise (place / key).error(f"a {shape} needs {wanted}, not {len(given)}")
    size = tuple(section.above_zero(length, key) for length in given)
    if any(length <= 1e-30 or length >= 1e30 for length in size):
        raise (place / key).error("must lie between 1e-30 and 1e30; change the unit of length")
    return replace(domain, size=size * 2 if shape == "square" else size)


def _with_file(domain: Domain, section: Section, folder: Path) -> Domain:
    content, place = section.content, section.place
    file = existing_path(content["file"], folder, place / "file")
    if file.suffix.lower() not in MESH_SUFFIXES:
        raise (place / "file").error(f"expected one of {', '.join(MESH_SUFFIXES[:-1])}")
    for key, suffixes in _FILE_KEYS.items():
        if key in content and file.suffix.lower() not in suffixes:
            raise (place / key).error(f"applies only to a file of type {' or '.join(suffixes)}")
    second = content.get("boundaries")
    return replace(
        domain,
        file=file,
        layer=content.get("layer"),
        boundaries=existing_path(second, folder, place / "boundaries") if second else None,
        only_named=content.get("only_named", False),
        keeps_ties=content.get("periodic") is not False,
    )


def _periodic_axes(section: Section) -> tuple[int, ...]:
    given, place = section.content.get("periodic"), section.place / "periodic"
    if not given:
        return ()
    if (shape := section.content.get("shape")) not in BOX_DIMENSIONS:
        raise place.error(
            "only an interval, square, rectangle or box can be periodic, or a mesh with ties"
        )
    axes = range(BOX_DIMENSIONS[shape]) if given is True else sorted(set(map("xyz".index, given)))
    if axes[-1] >= BOX_DIMENSIONS[shape]:
        raise place.error(f"the {shape} has no axis '{'xyz'[axes[-1]]}'")
    return tuple(axes)


def existing_path(text: str, folder: Path, place: Place) -> Path:
    for spelling in (text, text.replace("\\", "/")):
        try:
            path = folder / Path(spelling).expanduser()
            if path.exists():
                return path.resolve()
        except (OSError, RuntimeError):
            continue
    raise place.error(f"{folder / text} does not exist (paths are relative to the case file)")


def read_time(section: Section) -> Time | None:
    content, place = section.content, section.place
    if "step" in content and "tolerance" in content:
        raise place.error("give either 'step' (fixed) or 'tolerance' (error-controlled), not both")
    end, step, max_step = (section.positive(key) for key in ("end", "step", "max_step"))
    tolerance = section.positive("tolerance") or DEFAULT_TOLERANCE
    max_steps, floor = section.positive("max_steps"), section.positive("floor")
    if not 1e-13 <= tolerance <= 0.1:
        raise (place / "tolerance").error("must lie between 1e-13 and 0.1")
    if step and max_step:
        raise (place / "max_step").error("does not apply to a fixed 'step'")
    if end is None:
        return None
    for key, length in (("step", step), ("max_step", max_step)):
        if length and end / length > limits.FIXED_STEPS:
            raise (place / key).error(
                f"that makes {end / length:.3g} steps; the limit is {limits.FIXED_STEPS:.0e}"
            )
    scheme, longest_lag = content.get("scheme", "auto"), section.positive("longest_lag")
    if step and scheme in ("rock4", "rkc2", "esdirk4"):
        raise (place / "scheme").error(f"{scheme} needs error control, so leave out 'step'")
    if step and scheme == "auto":
        scheme = "imex4"
    return Time(end, scheme, step, tolerance, max_step, max_steps, floor, longest_lag)


def read_output(section: Section, end: float | None, frame: Callable[[], Frame | None]) -> Output:
    content, place = section.content, section.place
    every, series_every = section.positive("every"), section.positive("series_every")
    for key, interval, limit, noun in (
        ("every", every, limits.SNAPSHOTS, "snapshots"),
        ("series_every", series_every, limits.SERIES_ROWS, "rows"),
    ):
        if end and interval and end / interval > limit:
            raise (place / key).error(
                f"that makes {end / interval:.3g} {noun}; the limit is {limit:,}"
            )
    probes = {}
    for name, point in content.get("probes", {}).items():
        if not name or not name.isprintable():
            raise (place / "probes").error(f"{name!r} is not a printable name")
        key = f"probes.{name}"
        by_name = isinstance(point, dict)
        probes[name] = (
            _in_degrees(section, point, key, frame()) if by_name else section.point(point, key)
        )
    return Output(
        every or round_interval((end or 1) / 50),
        series_every,
        probes,
        content.get("picture", True),
        section.positive("checkpoint_seconds") or 300.0,
    )


def _in_degrees(section: Section, given: Json, key: str, frame: Frame | None) -> Point:
    place = section.place / key
    if not {"lon", "lat"} <= given.keys():
        raise place.error("give both lon and lat, or else a list [x, y]")
    if frame is None:
        raise place.error(
            "lon and lat need a geographic habitat: an outline from a GIS, or domain.crs"
        )
    lon, lat, *depth = section.point([given[k] for k in ("lon", "lat", "z") if k in given], key)
    if not np.isfinite(point := frame.place(np.array([[lon, lat]]))[0]).all():
        raise place.error("this is no place on the habitat's map. Are lon and lat swapped?")
    return *point.tolist(), *depth


def round_interval(limit: float) -> float:
    """The largest of 1, 2, 2.5 and 5 times a power of ten that is at most `limit`."""
    power = math.floor(math.log10(limit * (1 + 1e-9)))
    options = (float(f"{digit}e{power}") for digit in (5, 2.5, 2, 1))
    return next(option for option in options if option <= limit * (1 + 1e-8))
