"""A lake's outline from GeoJSON, projected from longitude and latitude to kilometres."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fvepp.case.text import decode, read_bytes
from fvepp.habitat import outline
from fvepp.runtime.errors import InputError
from fvepp.runtime.types import Array

_EQUATOR_KM, _ECCENTRICITY_SQUARED = 6378.137, 6.69437999014e-3  # WGS 84


@dataclass(frozen=True)
class Lake:
    pieces: list[list[Array]]  # each an outline, then its islands
    zones: dict[str, list[list[Array]]]
    notes: list[str]


def read_lake(path: Path) -> Lake:
    """A feature with the property "subdomain", or a named one inside another, is a subdomain."""
    try:
        document = json.loads(decode(read_bytes(path), str(path)))
        found = list(_polygons(document, {}))
        system = str(document.get("crs") or "CRS84")
    except (ValueError, KeyError, TypeError, IndexError, AttributeError, RecursionError) as error:
        raise InputError(f"{path} is not valid GeoJSON: {error}") from None
    if not found:
        raise InputError(f"{path} holds no Polygon or MultiPolygon")
    every = np.concatenate([corners for rings, _ in found for corners in rings])
    if not (abs(every) <= [360, 90]).all() or not any(
        s in system for s in ("CRS84", "4326", "4269", "4258")
    ):
        raise InputError(
            f"{path}: the coordinates are not longitude and latitude. Export it in WGS 84, or "
            'give projected points as shape = "polygon".'
        )
    found.sort(key=lambda item: -outline.area(item[0][0]))
    reference = found[0][0][0][0, 0]
    for rings, _ in found:  # a lake may lie across the date line
        for corners in rings:
            corners[:, 0] = (corners[:, 0] - reference + 180) % 360 + reference - 180
    shores = np.concatenate(
        [rings[0] for rings, tags in found if not tags.get("subdomain")] or [every]
    )
    centre = (shores.min(axis=0) + shores.max(axis=0)) / 2
    lake = Lake(
        [],
        {},
        [f"x and y are km east and north of longitude {centre[0]:.6f}, latitude {centre[1]:.6f}"],
    )
    for rings, tags in found:
        others = [corners for other, _ in found if other is not rings for corners in other]
        # Projection bends edges, which would open a gap where another polygon's corner lies on one.
        projected = [project(outline.joined(corners, others), centre) for corners in rings]
        outline.check(projected, str(path))
        nested = any(within(piece, projected[0]).mean() > 0.5 for piece in lake.pieces)
        if tags.get("subdomain") or nested:
            name = tags.get("subdomain") or tags.get("name")
            if not name:
                raise InputError(
                    f"{path}: one polygon lies inside another. Make an island a hole of the lake, "
                    'and give a subdomain the property "subdomain": "NAME".'
                )
            lake.zones.setdefault(str(name), []).append(projected)
            if not tags.get("subdomain"):
                lake.notes.append(f"the polygon '{name}' is taken as a subdomain, not an island")
        else:
            lake.pieces.append(projected)
    if not lake.pieces:
        raise InputError(f"{path} holds only subdomains, and no habitat")
    return lake


def within(rings: list[Array], points: Array) -> Array:
    inside = outline.contains(rings[0], points)
    for hole in rings[1:]:
        inside &= ~outline.contains(hole, points)
    return inside


def _polygons(node: Any, tags: dict[str, Any]) -> Iterator[tuple[list[Array], dict[str, Any]]]:
    kind = node["type"] if node else None
    if kind in ("FeatureCollection", "GeometryCollection"):
        for child in node["features" if kind == "FeatureCollection" else "geometries"]:
            yield from _polygons(child, tags)
    elif kind == "Feature":
        yield from _polygons(node["geometry"], node.get("properties") or {})
    elif kind in ("Polygon", "MultiPolygon"):
        for rings in node["coordinates"] if kind == "MultiPolygon" else [node["coordinates"]]:
            cleaned = [outline.ring([point[:2] for point in points]) for points in rings]
            if min(map(len, cleaned)) < 3:
                raise ValueError("a ring has fewer than three different points")
            yield cleaned, tags


def project(degrees: Array, centre: Array) -> Array:
    """Lambert's azimuthal equal-area projection, scaled to the ellipsoid at the centre."""
    east, north = np.radians(degrees[:, 0] - centre[0]), np.radians(degrees[:, 1])
    sine, cosine = np.sin(np.radians(centre[1])), np.cos(np.radians(centre[1]))
    flattening = 1 - _ECCENTRICITY_SQUARED * sine**2
    across = _EQUATOR_KM / np.sqrt(flattening)
    along = across * (1 - _ECCENTRICITY_SQUARED) / flattening
    scale = np.sqrt(2 / (1 + sine * np.sin(north) + cosine * np.cos(north) * np.cos(east)))
    x = np.cos(north) * np.sin(east)
    y = cosine * np.sin(north) - sine * np.cos(north) * np.cos(east)
    return np.column_stack([across * scale * x, along * scale * y])
