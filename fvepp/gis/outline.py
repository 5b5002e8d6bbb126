"""A habitat's outline from a GIS file: repaired, united, and projected to kilometres."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import shapely

from fvepp.gis.features import Feature, files_of, read_layer
from fvepp.gis.frame import DEGREES, Frame, near_longitude, system, transform
from fvepp.gis.repair import Repairs, Shape, inner_point, polygons, valid
from fvepp.runtime.errors import InputError
from fvepp.runtime.types import Array

LOCAL = "local"  # in place of a coordinate system: plain x and y
_STRAIGHT_PIECES = 2000  # across the habitat; an edge is straight in its own system only
_OVERLAP = 0.02  # of a polygon; less is a border drawn twice
_HAIRLINE_KM = 1.5e-3  # coordinates with five decimals of a degree are this far apart


@dataclass(frozen=True, eq=False)
class Outline:
    shape: Shape
    islands: list[Shape]  # as the file numbers them, the largest polygon's first
    zones: dict[str, Shape]
    corners: Array  # of the largest polygon's shore
    frame: Frame | None
    notes: list[str]


def read_outline(path: Path, crs: str | None, layer: str | None) -> Outline:
    """`crs` replaces the file's own coordinate system."""
    stamps = [one.stat() for one in files_of(path)]
    return _read(path, crs, layer, tuple((one.st_mtime_ns, one.st_size) for one in stamps))


@functools.lru_cache(maxsize=2)
def _read(path: Path, crs: str | None, layer: str | None, _stamps: object) -> Outline:
    features, own, skipped = read_layer(path, layer)
    notes = [f"{skipped} feature(s) of {path.name} are empty, or no polygons"] * bool(skipped)
    if not all(np.isfinite(ring).all() for one in features for ring in one.rings):
        raise InputError(f"{path}: some coordinates are missing or not finite")
    source = _system_of(path, crs or own, features)
    in_degrees = source is not None and system(source, str(path)).is_geographic
    features = _by_size([_unwrapped(one) for one in features] if in_degrees else features)
    if features[0].subdomain == "0":  # a column of numbers cannot be left empty
        features = [one._replace(subdomain="") if one.subdomain == "0" else one for one in features]
    if in_degrees:
        features = [_beside(one, features[0].rings[0][:, 0].mean()) for one in features]

    def spell(point: Array) -> str:
        if in_degrees:
            return f"longitude {near_longitude(point[0], 0):.6g}, latitude {point[1]:.6g}"
        return f"({point[0]:.9g}, {point[1]:.9g})"

    repairs = Repairs(str(path), spell)
    pieces, islands, zones = _sorted_out(features, repairs, notes)
    if not pieces:
        lack = "holds only subdomains, and no habitat" if zones else "encloses no area"
        raise InputError(f"{path} {lack}")
    united = shapely.union_all(pieces)
    if len(pieces) > len(polygons(united)):
        notes.append(f"{len(pieces)} polygons were united into {len(polygons(united))}")
    extent = float(np.ptp(np.reshape(united.bounds, (2, 2)), axis=0).max())
    frame = _frame(source, [one.rings[0] for one in features if not one.subdomain], path, notes)

    def place(points: Array) -> Array:
        found = transform(source, frame.crs, points) if source and frame else points
        if not np.isfinite(found).all():
            raise InputError(f"{path}: some points lie where its coordinate system does not reach")
        return found

    if len(pieces) > 1:
        size = np.ptp(place(shapely.get_coordinates(united.convex_hull)), axis=0).max()
        width = extent * min(_HAIRLINE_KM / size if frame else 1e-6, 1e-3)
        united = repairs.without_gaps(united, pieces, width)
    project = functools.partial(_projected, place=place, longest=extent / _STRAIGHT_PIECES)
    shape = project(united)
    if in_degrees and extent >= 360:  # its two ends meet along a meridian
        seam = 1e-9 * shape.length
        shape = valid(shape.buffer(seam, join_style="mitre").buffer(-seam, join_style="mitre"))
    notes += repairs.notes + (
        frame.distortion_notes(shapely.get_coordinates(shape)) if frame else []
    )
    named = {name: project(shapely.union_all(parts)) for name, parts in zones.items()}
    corners = place(next(one for one in features if not one.subdomain).rings[0])
    return Outline(shape, list(map(project, islands)), named, corners, frame, notes)


def _system_of(path: Path, crs: str | None, features: list[Feature]) -> str | None:
    """None for plain coordinates."""
    remedy = f'domain.crs, such as "EPSG:32633"; or "{LOCAL}" to use its numbers as they are'
    if crs is None:
        raise InputError(
            f"{path} does not say its coordinate system (a Shapefile does so in its .prj). For "
            f'longitude and latitude set domain.crs = "{DEGREES}". Else name another in {remedy}'
        )
    if crs.lower() == LOCAL or (found := system(crs, str(path))).is_engineering:
        return None
    reach = np.max([abs(ring).max(axis=0) for one in features for ring in one.rings], axis=0)
    if found.is_geographic and (reach > [360, 90.001]).any():
        swapped = "Or are the two swapped? Longitude comes first" * bool(
            reach[0] <= 90 < reach[1] <= 360
        )
        raise InputError(
            f"{path}: the coordinates are not longitude and latitude. Name their system in "
            f"{remedy}. {swapped}".strip()
        )
    return crs


def _unwrapped(feature: Feature) -> Feature:
    """An edge across the date line goes the short way, unless it goes all the way round."""
    rings = []
    for ring in feature.rings:
        leaps = np.diff(ring[:, 0], prepend=ring[0, 0])
        turns = np.cumsum(np.round(leaps / 360))
        rings.append(
            ring if turns[-1] or _rounds_a_pole(ring) else ring - np.outer(turns, [360, 0])
        )
    return feature._replace(rings=rings)


def _rounds_a_pole(ring: Array) -> bool:
    """As Antarctica is drawn: from -180 to 180 along the pole or a parallel."""
    span = np.ptp(near_longitude(ring[:, 0], ring[0, 0]))
    return bool((abs(np.diff(ring[:, 0])) == 360).any() and not 0 < span <= 180)


def _beside(feature: Feature, longitude: float) -> Feature:
    shifts = [np.round((ring[:, 0].mean() - longitude) / 360) * 360 for ring in feature.rings]
    return feature._replace(rings=[r - [s, 0] for r, s in zip(feature.rings, shifts, strict=True)])


def _by_size(features: list[Feature]) -> list[Feature]:
    def area(one: Feature) -> float:
        return float(shapely.Polygon(one.rings[0]).area) if len(one.rings[0]) > 2 else 0.0

    return sorted(features, key=area, reverse=True)


def _sorted_out(
    features: list[Feature], repairs: Repairs, notes: list[str]
) -> tuple[list[Shape], list[Shape], dict[str, list[Shape]]]:
    """The habitat's polygons, their islands, and the subdomains: the features with the property
    "subdomain", and the named ones that lie mostly inside a larger one."""
    drawn = [repairs.polygon(one.rings) for one in features]
    tree = shapely.STRtree([shape for shape, _ in drawn])
    pieces: dict[int, Shape] = {}
    islands: list[Shape] = []
    zones: dict[str, list[Shape]] = {}
    for number, (feature, (shape, own)) in enumerate(zip(features, drawn, strict=True)):
        if shape.is_empty:
            continue
        larger = [pieces[other] for other in tree.query(shape, "intersects") if other in pieces]
        shared = shapely.area(shapely.intersection(shape, larger)) if larger else np.zeros(0)
        share = shared.sum() / shape.area
        if feature.subdomain:
            zones.setdefault(feature.subdomain, []).append(shape)
        elif (shared > 0.999 * shapely.area(larger)).any():
            repairs.record("a polygon that is given twice", inner_point(shape))
        elif feature.name and (share > 0.5 or (share > _OVERLAP and _within_shores(shape, larger))):
            zones.setdefault(feature.name, []).append(shape)
            notes.append(f"the polygon '{feature.name}' is taken as a subdomain, not an island")
        elif share > 0.999:
            advice = (
                ". Make an island a hole of the lake, and give a subdomain the property "
                '"subdomain": "NAME"'
            )
            raise repairs.refusal("one polygon lies inside another", inner_point(shape), advice)
        else:
            if share > _OVERLAP:
                called = f"the polygon '{feature.name}'" if feature.name else "a polygon"
                notes.append(
                    f"{called} overlaps larger ones by {share:.0%}, and adds to the habitat"
                )
            pieces[number] = shape
            islands += own
    return list(pieces.values()), islands, zones


def _within_shores(shape: Shape, larger: list[Shape]) -> bool:
    """Mostly, counting their islands."""
    shores = [shapely.Polygon(one.exterior) for one in polygons(shapely.union_all(larger))]
    return bool(shape.intersection(shapely.union_all(shores)).area > shape.area / 2)


def _frame(crs: str | None, shores: list[Array], path: Path, notes: list[str]) -> Frame | None:
    """Centred on the middle of the shores' longitudes and latitudes, or on a pole within them."""
    if crs is None:
        notes.append(f"x and y are the numbers in {path.name}, as they are")
        return None
    degrees = transform(crs, DEGREES, np.vstack(shores))
    if not np.isfinite(degrees).all():
        raise InputError(f"{path}: some points lie where its coordinate system does not reach")
    if not system(crs, str(path)).is_geographic:
        first = np.unwrap(degrees[: len(shores[0]), 0], period=360)
        degrees[:, 0] = near_longitude(degrees[:, 0], (first.min() + first.max()) / 2)
    else:  # a change of datum wraps them again
        degrees[:, 0] = near_longitude(degrees[:, 0], np.vstack(shores)[:, 0])
    longitude, latitude = (degrees.min(axis=0) + degrees.max(axis=0)) / 2
    if np.ptp(degrees[:, 0]) > 260 and abs(latitude) > 45:
        longitude, latitude = 0.0, np.copysign(90.0, latitude)
    notes.append(
        f"x and y are km east and north of longitude {longitude:.6f}, latitude {latitude:.6f}"
    )
    return Frame.centred(longitude, latitude)


def _projected(shape: Shape, place: Callable[[Array], Array], longest: float) -> Shape:
    return valid(shapely.transform(shapely.segmentize(shape, longest), place))
