"""A snapshot as a GeoTIFF file, for a GIS."""

from pathlib import Path

import numpy as np

from fvepp.data.geotiff import write_geotiff
from fvepp.habitat.mesh import Mesh, locate
from fvepp.results.reader import Result
from fvepp.runtime import limits
from fvepp.runtime.errors import InputError


def export(
    result: Result, path: Path, species: list[str], snapshot: int, pixel: float | None
) -> Path:
    """A band for each species. `pixel` is in the habitat's lengths; by default half an edge."""
    if path.suffix.lower() not in (".tif", ".tiff"):
        raise InputError(f"{path}: a field is exported as GeoTIFF, so name the file .tif")
    if (mesh := Mesh(result.points, result.cells)).dimension != 2:
        raise InputError(f"{result.folder}: only a two-dimensional habitat can be exported")
    fields = {name: result.field(name, snapshot) for name in species}
    pixel = float(f"{mesh.spacing / 2:.2g}") if pixel is None else pixel
    low, high = mesh.points.min(axis=0), mesh.points.max(axis=0)
    if not 0 < pixel < np.inf or np.prod((high - low) / pixel) > limits.EXPORTED_PIXELS:
        raise InputError(
            f"the pixel must be positive, and make at most {limits.EXPORTED_PIXELS:,} of them"
        )
    width, height = np.ceil((high - low) / pixel - 1e-9).astype(int)
    bands = {name: np.empty((height, width)) for name in fields}
    for rows in np.array_split(np.arange(height), min(width * height // 1_000_000 + 1, height)):
        x, y = np.meshgrid(
            low[0] + pixel * (np.arange(width) + 0.5), high[1] - pixel * (rows + 0.5)
        )
        corners, weights, outside = locate(mesh, np.column_stack([x.ravel(), y.ravel()]))
        weights[outside > 1e-9] = np.nan
        for name, values in fields.items():
            bands[name][rows] = (values[corners] * weights).sum(axis=1).reshape(x.shape)
    # A GIS expects metres.
    crs = result.frame.crs if result.frame else None
    scale = 1000 if crs and "+units=km" in crs else 1
    corner = scale * np.array([low[0], high[1]])
    path.parent.mkdir(parents=True, exist_ok=True)
    in_metres = crs.replace("+units=km", "+units=m") if crs else None
    write_geotiff(path, bands, corner, scale * pixel, in_metres, float(result.times[snapshot]))
    return path
