"""Reads NumPy's .npy and .npz files, and arrays given in the case itself. Nothing is unpickled."""

import zipfile
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from fvepp.data.samples import COORDINATES, STAMP, Samples, check_count, gridded, listed
from fvepp.runtime import limits
from fvepp.runtime.errors import InputError, suggest
from fvepp.runtime.text import check_file, check_size
from fvepp.runtime.types import Array

type Axes = Mapping[str, Sequence[float]]  # each has every mark, or only the first and the last


def read_copy(path: Path) -> Samples | None:
    """None unless it is a result's copy of its data."""
    if not (path.suffix == ".npz" and zipfile.is_zipfile(path)):
        return None
    with zipfile.ZipFile(path) as archive:
        is_copy = f"{STAMP}.npy" in archive.namelist()
    return Samples.stored(_load(path), str(path)) if is_copy else None


def read_arrays(path: Path, name: str, column: str | None, axes: Axes) -> Samples:
    """`column`, or else `name`, chooses among several arrays."""
    arrays = _load(path)
    arrays = {
        {"time": "t"}.get(key, key) if "t" not in arrays else key: own
        for key, own in arrays.items()
    }
    others = [key for key in arrays if key not in COORDINATES]
    column = column or (name if name in others else others[0] if len(others) == 1 else None)
    if column not in arrays:
        lack = f"no array '{column}'" if column else "several arrays: choose one with 'column'"
        raise InputError(f"{path} has {lack}. {suggest(column or name, arrays)}")
    marks = {key: own for key, own in arrays.items() if key in COORDINATES and key != column}
    return of_array(arrays[column], marks, axes, str(path))


def _load(path: Path) -> dict[str, Array]:
    check_file(path, 16 * limits.DATA_VALUES, "an array")
    try:
        if not zipfile.is_zipfile(path):
            array = np.load(path, mmap_mode="r")
            check_count(array.size, str(path))
            return {key: array[key] for key in array.dtype.names or ()} or {"values": array}
        with zipfile.ZipFile(path) as archive:
            size = sum(member.file_size for member in archive.infolist())
        check_size(size, 16 * limits.DATA_VALUES, f"{path}, unpacked,", "an array")
        with np.load(path) as stored:
            return {key: np.asarray(stored[key]) for key in stored.files}
    except (OSError, ValueError, EOFError, MemoryError, zipfile.BadZipFile, zlib.error):
        raise InputError(f"{path} is damaged, or is not a NumPy file of plain numbers") from None


def _real(array: Array, source: str) -> Array:
    if array.dtype.kind == "M":
        return np.asarray((array - np.datetime64("1970-01-01")) / np.timedelta64(1, "D"))
    if array.dtype.kind not in "biuf":
        raise InputError(f"{source}: expected real numbers, not the type {array.dtype}")
    return np.array(array, dtype=float)


def of_array(values: Array, marks: Mapping[str, Array], axes: Axes, source: str) -> Samples:
    """`marks` are the coordinates that came with it, and `axes` those that the case gives."""
    check_count(values.size, source)
    given = {**marks, **{name: np.array(own) for name, own in axes.items()}}
    dated = "t" in given and given["t"].dtype.kind == "M"
    given = {name: _real(given[name], source) for name in COORDINATES if name in given}
    values = _real(values, source)
    if len(given) > 1 and all(own.shape == values.shape for own in given.values()):
        if np.isinf(values).any() or not np.isfinite(list(given.values())).all():
            raise InputError(f"{source}: some values or coordinates are not finite")
        columns = {name: own.ravel() for name, own in given.items()}
        samples = listed(columns, values.ravel(), np.arange(values.size), source)
    else:
        samples = _on_axes(values, given, set(axes), source)
    return replace(samples, dated=dated and samples.times is not None).with_checksum()


def _on_axes(values: Array, given: dict[str, Array], ranges: set[str], source: str) -> Samples:
    if len(given) != values.ndim or any(own.ndim != 1 for own in given.values()) or not values.size:
        raise InputError(
            f"{source}: an array of shape {values.shape} needs a coordinate for each axis, and has "
            f"{', '.join(given) or 'none'}. Give each one's ends, as in x = [0, 10]. The axes run "
            "in the order t, z, y, x"
        )
    for (name, own), count in zip(given.items(), values.shape, strict=True):
        if name in ranges and len(own) == 2:
            given[name] = np.linspace(own[0], own[1], count)
        elif len(own) != count:
            raise InputError(
                f"{source}: {name} has {len(own)} values, but its axis of the array has {count}. "
                f"The axes run in the order {', '.join(given)}: is the array transposed?"
            )
    return gridded(given, values, source)
