"""Reads and writes GeoTIFF, by rasterio.

GDAL is held to that one format, and sees only the file and its world file, in a private folder.
Other formats, and other files beside it, could point it to the network.
"""

import importlib.util
import re
import tempfile
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from fvepp.data.samples import Samples, check_count, code_notes, gridded, without_codes
from fvepp.gis.frame import Frame, near_longitude, system, transform
from fvepp.runtime import limits
from fvepp.runtime.cache import digest, file_digest
from fvepp.runtime.errors import InputError
from fvepp.runtime.files import replacing
from fvepp.runtime.text import check_file
from fvepp.runtime.types import Array

_CORRECTIONS = ("GeoTransform", "PAMRasterBand", "NoDataValue", "Scale", "Offset")
_MARGIN = 0.1  # of the habitat's extent, and three cells more, that are kept around it


def _require_rasterio() -> None:
    if importlib.util.find_spec("rasterio") is None:
        raise InputError("a GeoTIFF file needs rasterio: pip install rasterio")


def read_geotiff(
    path: Path,
    band: int | None,
    times: Sequence[float] | None,
    crs: str | None,
    missing: float | None,
    around: tuple[Frame, Array] | None,
) -> Samples:
    """With `times`, each band is one of them. `crs` replaces the file's own. Only the part is read
    that lies `around` some points of a habitat."""
    _require_rasterio()
    import rasterio
    from rasterio.errors import RasterioError

    check_file(path, limits.RASTER_BYTES, "a raster")
    with tempfile.TemporaryDirectory(prefix="fvepp-") as folder:
        (link := Path(folder, "raster.tif")).symlink_to(path)
        _add_companions(path, link)
        companions = [file_digest(one) for one in sorted(Path(folder).iterdir()) if one != link]
        try:
            with (
                warnings.catch_warnings(action="ignore"),
                rasterio.Env(GDAL_PAM_ENABLED="YES"),
                rasterio.open(link, driver="GTiff", OVERVIEW_LEVEL="NONE") as file,
            ):
                grid, crs = file.transform, crs or (file.crs.to_wkt() if file.crs else None)
                if grid.is_identity or grid.b or grid.d:
                    problem = "does not say where it lies" if grid.is_identity else "is rotated"
                    raise InputError(
                        f"{path} {problem}. Export it from a GIS as a north-up GeoTIFF"
                    )
                check_count(max(file.width, file.height), str(path))
                x = grid.c + grid.a * (np.arange(file.width) + 0.5)
                y = grid.f + grid.e * (np.arange(file.height) + 0.5)
                rows, columns = _window(x, y, crs, around)
                bands = _bands(file.count, band, times, path)
                check_count(len(bands) * len(x[columns]) * len(y[rows]), str(path))
                window = (rows.start, rows.stop), (columns.start, columns.stop)
                read = file.read(bands, window=window, masked=True)
                tags = {tag.lower() for tags in (file.tags(), file.tags(bands[0])) for tag in tags}
                scales, offsets = np.array([file.scales, file.offsets])[
                    :, np.subtract(bands, 1), None, None
                ]
        except RasterioError:
            raise InputError(f"{path} is damaged, or is not a GeoTIFF file") from None
    if min(read.shape[1:]) < 2 or read.dtype.kind == "c":
        raise InputError(f"{path}: a raster needs real numbers, in at least 2 by 2 cells")
    values = without_codes(read.astype(float).filled(np.nan), missing)
    notes, values = code_notes(values), values * scales + offsets
    # GDAL leaves such a tag on values that it has already scaled.
    if (scales == 1).all() and any(re.search("scale|add_offset", tag) for tag in tags):
        notes.append("its metadata mention a scale or an offset, which is not applied")
    marks = np.linspace(times[0], times[1], len(bands)) if times and len(times) == 2 else times
    axes = {"t": np.array(marks if times else [0.0]), "y": y[rows], "x": x[columns]}
    checksum = digest(file_digest(path), *companions, repr((bands, times, missing, grid[:6])))
    samples = gridded(axes, values, str(path))
    return replace(samples, crs=crs, cells=True, checksum=checksum, notes=tuple(notes))


def _add_companions(path: Path, link: Path) -> None:
    """The world file, the mask, and what a GIS has corrected; but nothing that could refer to a
    further file, which GDAL would fetch from anywhere."""
    if (world := path.with_suffix(".tfw")).is_file():
        link.with_suffix(".tfw").symlink_to(world)
    if (mask := Path(f"{path}.msk")).is_file():
        with mask.open("rb") as file:
            if file.read(3) not in (b"II*", b"II+", b"MM\0"):
                raise InputError(f"{mask} is damaged, or is not a TIFF file")
        Path(f"{link}.msk").symlink_to(mask)
    if (extra := Path(f"{path}.aux.xml")).is_file():
        check_file(extra, limits.TABLE_BYTES, "a raster's companion")
        try:
            root = ElementTree.parse(extra).getroot()
        except (ElementTree.ParseError, ValueError, LookupError):
            raise InputError(f"{extra} is damaged. Mend it, or move it away") from None
        for parent in (root, *root.findall("PAMRasterBand")):
            parent[:] = [
                one
                for one in parent
                if one.tag in _CORRECTIONS
                or (one.tag == "SRS" and re.match(r"\s*[A-Z_]+\[", one.text or ""))
            ]
        Path(f"{link}.aux.xml").write_bytes(ElementTree.tostring(root))


def _bands(count: int, band: int | None, times: Sequence[float] | None, path: Path) -> list[int]:
    if times is not None and (band is not None or count < 2 or len(times) not in (2, count)):
        raise InputError(f"{path} has {count} band(s). 't' needs a time for each, and no 'band'")
    if times is None and (band or count > 1) and not 1 <= (band or 0) <= count:
        raise InputError(
            f"{path} has {count} band(s). Choose one with 'band', counting from 1, or give their "
            "times as t = [...]"
        )
    return [band or 1] if times is None else list(range(1, count + 1))


def _window(x: Array, y: Array, crs: str | None, around: tuple[Frame, Array] | None) -> list[slice]:
    spans = [slice(0, len(y)), slice(0, len(x))]
    if around is None or crs is None:
        return spans
    points = transform(around[0].crs, crs, around[1])
    if system(crs, "crs").is_geographic:
        points[:, 0] = near_longitude(points[:, 0], x.mean())
        if np.ptp(points[:, 0]) > 180:  # round a pole, or across the raster's seam
            return spans
    for number, (marks, own) in enumerate(zip((y, x), points.T[::-1], strict=True)):
        reach = np.ptp(own) * (0.5 + _MARGIN) + 3 * abs(np.diff(marks[:2])).sum()
        near = np.flatnonzero(abs(marks - (own.min() + own.max()) / 2) <= reach)
        if len(near) > 1:
            spans[number] = slice(int(near[0]), int(near[-1]) + 1)
    return spans


def write_geotiff(
    path: Path, bands: Mapping[str, Array], corner: Array, pixel: float, crs: str | None, t: float
) -> None:
    """The rows of each band run south from the north-west `corner`. NaN is no data."""
    _require_rasterio()
    import rasterio
    from rasterio.io import MemoryFile

    values = np.array(list(bands.values()))
    count, height, width = values.shape
    layout = {"count": count, "height": height, "width": width, "dtype": "float64"}
    grid = rasterio.Affine(pixel, 0, corner[0], 0, -pixel, corner[1])
    wkt = crs and system(crs, "crs").to_wkt()
    # In memory, since GDAL would take some paths for network addresses.
    with MemoryFile() as memory, replacing(path) as scratch:
        with memory.open(
            driver="GTiff", crs=wkt, transform=grid, nodata=np.nan, compress="deflate", **layout
        ) as file:
            file.write(values)
            file.descriptions = tuple(bands)
            file.update_tags(t=repr(t))
        scratch.write_bytes(memory.read())
