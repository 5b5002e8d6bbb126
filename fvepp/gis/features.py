"""The polygons in a GeoJSON file, a Shapefile or a GeoPackage, as the file has them.

GDAL goes by a file's content, and some formats can point it to the network. So it sees only files
that begin as a Shapefile or a GeoPackage does, alone in a private folder.
"""

import json
import re
import tempfile
import warnings
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

import numpy as np

from fvepp.gis.frame import DEGREES
from fvepp.runtime import limits
from fvepp.runtime.errors import InputError, suggest
from fvepp.runtime.text import check_file, check_size, decode, read_bytes
from fvepp.runtime.types import Array

_COMPANIONS = (".shp", ".shx", ".dbf", ".prj", ".cpg")
_SIGNATURES = {".shp": b"\0\0\x27\x0a", ".gpkg": b"SQLite format 3\0"}


class Feature(NamedTuple):
    """One polygon: its shore, then its islands. `subdomain` and `name` are empty if not given."""

    rings: list[Array]
    subdomain: str
    name: str


class Layer(NamedTuple):
    features: list[Feature]
    crs: str | None
    skipped: int  # features that are empty, or points or lines


def read_layer(path: Path, name: str | None) -> Layer:
    """`name` chooses among the layers of a GeoPackage, or the Shapefiles of an archive."""
    check_file(path, limits.OUTLINE_BYTES, "an outline")
    if (kind := path.suffix.lower()) in (".geojson", ".json"):
        layer = _geojson(path)
    else:
        with tempfile.TemporaryDirectory(prefix="fvepp-") as folder:
            copy = Path(folder, "outline.gpkg" if kind == ".gpkg" else "outline.shp")
            if kind == ".zip":
                _unpack(path, name, copy)
            else:
                _link(path, copy)
            layer = _by_gdal(copy, name if kind == ".gpkg" else None, path)
    if not layer.features:
        lines = ". Lines and points enclose nothing: convert them to polygons" * bool(layer.skipped)
        raise InputError(f"{path} holds no Polygon or MultiPolygon{lines}")
    if sum(len(ring) for one in layer.features for ring in one.rings) > limits.OUTLINE_POINTS:
        raise InputError(f"{path} has over {limits.OUTLINE_POINTS:,} points. Simplify it first")
    return layer


def _feature(rings: list[Array], properties: Mapping[str, object]) -> Feature:
    given = {
        key.strip().lower(): f"{value:g}" if isinstance(value, float) else str(value).strip()
        for key, value in properties.items()
        if value is not None and value is not False and value == value
    }
    return Feature(rings, given.get("subdomain", ""), given.get("name", ""))


def _geojson(path: Path) -> Layer:
    text = decode(read_bytes(path, limits.OUTLINE_BYTES, "an outline"), str(path))
    try:
        document = json.loads(text)
        found = list(_polygons(document, {}))
        features = [one for one in found if one]
        return Layer(features, _named_system(document.get("crs")), len(found) - len(features))
    except json.JSONDecodeError as error:
        problem = f"line {error.lineno}, column {error.colno}: {error.msg}"
    except (ValueError, KeyError, TypeError, IndexError, AttributeError, RecursionError):
        problem = "expected features with a type and coordinates, in rings of [x, y]"
    raise InputError(f"{path} is not valid GeoJSON: {problem}")


def _named_system(entry: Any) -> str | None:
    """The `crs` of GeoJSON before RFC 7946. A link is never followed."""
    if not entry:
        return DEGREES
    if isinstance(entry, str):
        return entry
    properties = entry.get("properties") or {}
    if "name" in properties:
        return str(properties["name"])
    code = re.search(r"(?i)(?:'code': '?|epsg\D+(?:0/)?)(\d+)", str(properties))
    return f"EPSG:{code[1]}" if code else None


def _polygons(node: Any, properties: Mapping[str, object]) -> Iterator[Feature | None]:
    kind = node["type"] if node else None
    if kind in ("FeatureCollection", "GeometryCollection"):
        for child in node["features" if kind == "FeatureCollection" else "geometries"]:
            yield from _polygons(child, properties)
    elif kind == "Feature":
        yield from _polygons(node.get("geometry"), node.get("properties") or {})
    elif kind in ("Polygon", "MultiPolygon") and node["coordinates"]:
        for rings in node["coordinates"] if kind == "MultiPolygon" else [node["coordinates"]]:
            filled = [_ring(ring) for ring in rings if ring]
            yield _feature(filled, properties) if rings and rings[0] else None
    else:
        yield None


def _ring(points: list[Any]) -> Array:
    try:
        table = np.array(points, dtype=float)
    except ValueError:  # only some have a height
        table = np.array([point[:2] for point in points], dtype=float)
    return table[:, [0, 1]]


def files_of(path: Path) -> list[Path]:
    """An outline's file, and a Shapefile's companions."""
    beside = sorted(path.parent.iterdir()) if path.suffix.lower() == ".shp" else []
    named = (one for one in beside if one.stem.lower() == path.stem.lower())
    return [path, *(one for one in named if one.suffix.lower() in _COMPANIONS[1:])]


def _link(path: Path, copy: Path) -> None:
    for suffix, file in {one.suffix.lower(): one for one in files_of(path)}.items():
        check_file(file, limits.OUTLINE_BYTES, "an outline")
        copy.with_suffix(suffix).symlink_to(file)


def _chosen(names: list[str], name: str | None, source: Path) -> str:
    if name is None and len(names) > 1:
        raise InputError(
            f"{source} holds several layers: {', '.join(names)}. Choose one with domain.layer"
        )
    if not names:
        raise InputError(f"{source} holds no layer of polygons")
    if name is not None and name not in names:
        raise InputError(f"{source} has no layer '{name}' of polygons. {suggest(name, names)}")
    return name or names[0]


def _unpack(path: Path, name: str | None, copy: Path) -> None:
    try:
        with zipfile.ZipFile(path) as archive:
            members = {
                PurePosixPath(member.filename): member
                for member in archive.infolist()
                if not PurePosixPath(member.filename).name.startswith("._")  # macOS adds these
            }
            shapes = [one.with_suffix("") for one in members if one.suffix.lower() == ".shp"]
            short = len({one.name for one in shapes}) == len(shapes)
            layers = {one.name if short else str(one): one for one in shapes}
            stem = str(layers[_chosen(list(layers), name, path)]).lower()
            wanted = {
                one.suffix.lower(): member
                for one, member in members.items()
                if one.suffix.lower() in _COMPANIONS and str(one.with_suffix("")).lower() == stem
            }
            size = sum(member.file_size for member in wanted.values())
            check_size(size, limits.OUTLINE_BYTES, f"{path}, unpacked,", "an outline")
            for suffix, member in wanted.items():
                copy.with_suffix(suffix).write_bytes(archive.read(member))
    except (zipfile.BadZipFile, zlib.error, RuntimeError, EOFError) as error:
        raise InputError(f"{path} cannot be unpacked: {error}") from None


def _by_gdal(copy: Path, name: str | None, source: Path) -> Layer:
    import pyogrio
    import shapely
    from pyogrio import errors

    with copy.open("rb") as file:
        if not file.read(16).startswith(_SIGNATURES[copy.suffix]):
            kind = "Shapefile" if copy.suffix == ".shp" else "GeoPackage"
            raise InputError(f"{source} is not a {kind}: it does not begin as one")
    for suffix in (".shx", ".dbf") if copy.suffix == ".shp" else ():
        if not copy.with_suffix(suffix).exists():
            raise InputError(
                f"{source}: its {suffix} is missing. Keep a Shapefile's files together"
            )
    try:
        with warnings.catch_warnings(action="ignore"):
            listed = pyogrio.list_layers(copy).tolist()
            areas = [own for own, kind in listed if kind and not re.search("Point|Line", kind)]
            name = _chosen(areas, name, source)
            about, _, shapes, columns = pyogrio.raw.read(copy, layer=name, force_2d=True)
        shapes = shapely.from_wkb(shapes, on_invalid="fix")
    except (errors.DataSourceError, errors.DataLayerError, ValueError) as error:
        reason = str(error).replace(str(copy), source.name)
        raise InputError(f"{source} is damaged, or cut short: {reason}") from None
    if copy.suffix == ".shp" and _is_cut_short(copy):
        raise InputError(f"{source} is cut short")
    parts, owners = shapely.get_parts(shapes, return_index=True)
    parts, inner = shapely.get_parts(parts, return_index=True)  # a collection may nest
    wanted = (shapely.get_type_id(parts) == shapely.GeometryType.POLYGON) & ~shapely.is_empty(parts)
    labels = dict(zip(about["fields"], columns, strict=True))
    features = [
        _feature(
            [shapely.get_coordinates(ring) for ring in shapely.get_rings(part)],
            {key: values[owner] for key, values in labels.items() if np.ndim(values[owner]) == 0},
        )
        for part, owner in zip(parts[wanted], owners[inner][wanted], strict=True)
    ]
    crs = None if "Undefined" in (about["crs"] or "")[:40] else about["crs"]
    return Layer(features, crs, len(shapes) - len(set(owners[inner][wanted])))


def _is_cut_short(shapefile: Path) -> bool:
    """GDAL would take the features that are cut off for empty ones."""
    with shapefile.open("rb") as file:
        return shapefile.stat().st_size < 2 * int.from_bytes(file.read(28)[24:], "big")
