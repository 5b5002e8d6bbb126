"""The outlines that Gmsh is to fill, and the names of their shores.

Shapely is imported only where there is an outline to check, so that plain shapes start quickly.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from fvepp.case.settings import Domain, Ring
from fvepp.gis.frame import spell_place
from fvepp.habitat.mesh import Mesh
from fvepp.runtime.errors import InputError
from fvepp.runtime.types import Array

if TYPE_CHECKING:
    from fvepp.gis.repair import Shape


@dataclass(frozen=True)
class Drawing:
    """A polygon is a list of rings: its shore, then its islands. The disk has no `pieces`."""

    pieces: list[list[Array]]
    borders: list[list[Array]]  # further polygons that the mesh follows
    zones: dict[str, "Shape"]
    origin: list[float] = field(default_factory=lambda: [0.0, 0.0])  # a point near it
    islands: list[Array | None] = field(default_factory=list)  # None for one that is lost
    shores: list[Array] = field(default_factory=list)  # the outer ones, if there are islands
    notes: list[str] = field(default_factory=list)

    def piece_at(self, points: Array) -> Array:
        """The number of the piece that holds each point."""
        import shapely

        found = np.zeros(len(points), int)
        for number, (shore, *holes) in enumerate(self.pieces):
            found[within(shapely.Polygon(shore, holes), points)] = number
        return found


def within(shape: "Shape", points: Array) -> Array:
    import shapely

    return np.asarray(shapely.contains_xy(shape, *points.T))


def _corners(points: Ring) -> Array:
    """Without repeats, and without a closing copy of the first."""
    corners = np.array(points, dtype=float)
    gaps = abs(corners - np.roll(corners, -1, axis=0)).max(axis=1)
    return corners[gaps > 1e-8 * np.ptp(corners, axis=0).max()]


@functools.lru_cache(maxsize=32)
def _checked(rings: Sequence[Ring], source: str) -> "Shape":
    """Refuses an outline that Gmsh would hang on, or fill wrongly."""
    from fvepp.gis.repair import Repairs

    if min(map(len, corners := [_corners(ring) for ring in rings])) < 3:
        raise InputError(f"{source}: an outline needs at least three different points")
    return Repairs(source, lambda point: spell_place(point, None), strict=True).polygon(corners)[0]


def user_zones(domain: Domain) -> dict[str, "Shape"]:
    """The subdomains that the case gives by their corners."""
    return {
        name: _checked((ring,), f"domain.subdomains.{name}")
        for name, ring in domain.outlines.items()
    }


def drawn_area(domain: Domain) -> float:
    if domain.is_outline:
        return float(domain.outline().shape.area)
    if domain.shape == "polygon":
        return float(_checked(domain.rings, "domain.points").area)
    return (np.pi if domain.shape == "disk" else 1.5 * 3**0.5) * domain.size[0] ** 2


def draw(domain: Domain, zones: dict[str, "Shape"], detail: float) -> Drawing:
    """An outline from a file is simplified to edges of about `detail`."""
    if domain.is_outline:
        return _from_outline(domain, zones, detail)
    borders = [[_corners(ring)] for ring in domain.outlines.values()]
    if domain.shape == "polygon":
        shore, *holes = rings = [_corners(ring) for ring in domain.rings]
        return Drawing([rings], borders, zones, shore[0].tolist(), [*holes], [shore])
    if domain.shape == "disk":
        return Drawing([], borders, zones)
    if domain.shape == "hexagon":
        turns = np.pi / 6 + np.arange(6) * np.pi / 3
        shore = domain.size[0] * np.column_stack([np.cos(turns), np.sin(turns)]).round(15)
    else:
        shore = np.array([[0, 0], [1, 0], [1, 1], [0, 1]]) * domain.size
    return Drawing([[shore]], borders, zones)


def _from_outline(domain: Domain, zones: dict[str, "Shape"], detail: float) -> Drawing:
    from fvepp.gis.repair import rings_of
    from fvepp.habitat.shore import simplified

    outline = domain.outline()
    shore = simplified(outline, outline.zones | zones, detail)
    pieces = list(map(rings_of, shore.faces))
    return Drawing(
        pieces,
        [],
        shore.zones,
        [0.0, 0.0] if outline.frame else pieces[0][0][0].tolist(),
        [None if island is None else rings_of(island)[0] for island in shore.islands],
        [rings_of(part)[0] for part in shore.parts],
        outline.notes + shore.notes,
    )


def name_shores(mesh: Mesh, drawing: Drawing) -> None:
    """Each facet belongs to the ring that is nearest its middle."""
    facets = mesh.exterior
    mesh.sides = {"outer": facets}
    if not drawing.islands:
        return
    import shapely

    rings = {
        n: ring for n, ring in enumerate([*drawing.islands, *drawing.shores]) if ring is not None
    }
    ends = np.vstack([np.stack([ring, np.roll(ring, -1, axis=0)], 1) for ring in rings.values()])
    tree = shapely.STRtree(shapely.linestrings(ends))
    nearest = tree.nearest(shapely.points(mesh.points[facets].mean(axis=1)))
    ring = np.repeat(list(rings), list(map(len, rings.values())))[nearest]
    count = len(drawing.islands)
    mesh.sides = {"outer": facets[ring >= count], "holes": facets[ring < count]}
    mesh.sides |= {f"hole{number + 1}": facets[ring == number] for number in range(count)}
