"""Coordinate systems, by pyproj. It is loaded only when a case has one, and never goes online."""

import functools
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from fvepp.runtime.errors import InputError
from fvepp.runtime.types import Array

if TYPE_CHECKING:
    from pyproj import CRS, Transformer

DEGREES = "EPSG:4326"  # longitude first, here as in every GIS file
_MOST_DISTORTION = 0.01


@contextmanager
def _offline() -> Iterator[None]:
    """PROJ can fetch the grids that a coordinate system names."""
    from pyproj import network

    allowed = network.is_network_enabled()
    network.set_network_enabled(False)
    try:
        yield
    finally:
        network.set_network_enabled(allowed)


def system(text: str, source: str) -> "CRS":
    """The coordinate system that `text` names, without its heights."""
    from pyproj import CRS
    from pyproj.exceptions import CRSError

    try:
        with _offline():
            return CRS.from_user_input(text).to_2d()
    except CRSError:
        raise InputError(
            f'{source}: {text[:80]!r} is no known coordinate system. Write one such as "EPSG:32633"'
        ) from None


@functools.lru_cache(maxsize=16)
def _transformer(source: str, target: str) -> "Transformer":
    from pyproj import Transformer
    from pyproj.exceptions import ProjError

    try:
        return Transformer.from_crs(system(source, "crs"), system(target, "crs"), always_xy=True)
    except ProjError:
        names = " and ".join(repr(system(text, "crs").name) for text in (source, target))
        raise InputError(f"no way is known between the coordinate systems {names}") from None


def transform(source: str, target: str, points: Array) -> Array:
    """Rows of two coordinates, from one system to another. Infinite where that is impossible."""
    with _offline():
        # One row as lists, since pyproj would first try an array as a number, with a warning.
        columns = points.T.tolist() if len(points) == 1 else points.T
        return np.column_stack(_transformer(source, target).transform(*columns))


def near_longitude(longitudes: Array, reference: Array | float) -> Array:
    """The same meridians, within half a turn of the reference."""
    with np.errstate(invalid="ignore"):
        return np.asarray(longitudes - 360 * np.round((longitudes - reference) / 360))


@dataclass(frozen=True)
class Frame:
    """The projected coordinate system in which a habitat's x and y are measured."""

    crs: str

    @staticmethod
    def centred(longitude: float, latitude: float) -> "Frame":
        """Lambert's azimuthal equal-area projection, in kilometres."""
        centre = f"+lon_0={float(longitude):.9f} +lat_0={float(latitude):.9f}"
        return Frame(f"+proj=laea {centre} +datum=WGS84 +units=km")

    @staticmethod
    def given(text: str, source: str) -> "Frame":
        if not system(text, source).is_projected:
            raise InputError(
                f"{source}: a mesh or a shape needs a projected coordinate system, in which "
                "lengths are alike in all directions. Only an outline may be in degrees"
            )
        return Frame(text)

    @functools.cached_property
    def metres(self) -> float:
        """In a unit of x and y."""
        return float(system(self.crs, "crs").axis_info[0].unit_conversion_factor)

    @functools.cached_property
    def _meridian(self) -> float:
        operation = system(self.crs, "crs").coordinate_operation
        given = operation.params if operation else []
        return next((float(p.value) for p in given if p.name.startswith("Longitude")), 0.0)

    def degrees(self, points: Array) -> Array:
        """Longitudes run on across the date line, so that they have no jump in the habitat."""
        found = transform(self.crs, DEGREES, points)
        found[:, 0] = near_longitude(found[:, 0], self._meridian)
        return found

    def place(self, degrees: Array) -> Array:
        return transform(DEGREES, self.crs, degrees)

    def distortion_notes(self, points: Array) -> list[str]:
        """A warning if, at any of the points, a short distance is wrong in some direction."""
        from pyproj import Geod

        points, step = points[:: len(points) // 2000 + 1], 100 / self.metres
        here, moves = self.degrees(points).T, []
        for shift in step * np.eye(2):
            heading, _, length = Geod(ellps="WGS84").inv(*here, *self.degrees(points + shift).T)
            moves.append(length / 100 * np.exp(1j * np.radians(heading)))
        known = np.isfinite(moves).all(axis=0)  # a pole has no directions
        if known.mean() < 0.5:
            raise InputError("the habitat reaches beyond what its coordinate system can show")
        scales = 1 / np.linalg.svd(
            np.transpose([np.real(moves), np.imag(moves)])[known], compute_uv=False
        )
        if (worst := abs(scales - 1).max()) <= _MOST_DISTORTION:
            return []
        return [
            f"warning: the projection distorts distances by up to {100 * worst:.2g}%, so "
            "diffusion and currents are wrong by about as much or twice that"
        ]


def spell_place(point: Array, frame: Frame | None) -> str:
    """For a message."""
    if frame is None:
        return f"({', '.join(f'{value:.7g}' for value in point)})"
    longitude, latitude = frame.degrees(np.array([point[:2]]))[0]
    return f"longitude {near_longitude(longitude, 0):.5f}, latitude {latitude:.5f}"
