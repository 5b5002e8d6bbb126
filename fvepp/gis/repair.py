"""Makes valid polygons of rings as people draw them, where they can mean only one thing."""

import re
from collections.abc import Callable, Sequence

import numpy as np
import shapely

from fvepp.runtime.errors import InputError
from fvepp.runtime.types import Array

type Shape = shapely.Geometry
type Spell = Callable[[Array], str]  # a place, for a message

_HARMLESS = 1e-3  # of a ring's area: the most on which the readings of a tangle may differ
_SHARED_GAP = 20  # a gap this many times longer than wide lies along a border, not at a corner


def polygons(shape: Shape | Array) -> Array:
    """Its parts that have an area."""
    parts = shapely.get_parts(shapely.get_parts(shape))
    return np.asarray(parts[shapely.area(parts) > 0])


def rings_of(polygon: Shape) -> list[Array]:
    """The corners of its shore and of each island, without the closing copies."""
    return [shapely.get_coordinates(ring)[:-1] for ring in shapely.get_rings(polygon)]


def edges_of(shape: Shape) -> Array:
    """Each edge of its rings, as a line."""
    points, ring = shapely.get_coordinates(shapely.get_rings(polygons(shape)), return_index=True)
    return np.asarray(
        shapely.linestrings(np.stack([points[:-1], points[1:]], 1)[np.diff(ring) == 0])
    )


def valid(shape: Shape) -> Shape:
    """For what rounding has spoilt."""
    if not shape.is_valid:
        shape = shapely.make_valid(shape, method="structure", keep_collapsed=False)
    return shapely.multipolygons(polygons(shape))


def inner_point(shape: Shape) -> Array:
    return np.asarray(shapely.get_coordinates(shapely.point_on_surface(shape))[0])


class Repairs:
    """`notes` say what was changed. With `strict`, a ring may touch itself but never cross."""

    def __init__(self, source: str, spell: Spell, strict: bool = False) -> None:
        self._source, self._spell, self._strict = source, spell, strict
        self._done: dict[str, list[Array]] = {}

    @property
    def notes(self) -> list[str]:
        return [
            f"repaired {what}, near {self._spell(places[0])}"
            + f" and in {len(places) - 1} more place(s)" * (len(places) > 1)
            for what, places in self._done.items()
        ]

    def record(self, what: str, place: Array) -> None:
        self._done.setdefault(what, []).append(place)

    def refusal(self, problem: str, place: Array, advice: str = "") -> InputError:
        return InputError(f"{self._source}: {problem}, near {self._spell(place)}{advice}")

    def polygon(self, rings: Sequence[Array]) -> tuple[Shape, list[Shape]]:
        """What the first ring encloses less the others, and those islands."""
        shore, *islands = map(self._enclosed, rings)
        for ring, part in zip(rings, (shore, *islands), strict=True):
            if part.is_empty and self._strict:
                raise self.refusal("an outline encloses no area", ring[0])
            if part.is_empty:
                self.record("a ring that encloses no area, by leaving it out", ring[0])
        if not islands or shore.is_empty:
            return shore, islands
        shapely.prepare(shore)
        for number in np.flatnonzero(~shapely.covers(shore, islands) & ~shapely.is_empty(islands)):
            island = islands[number]
            beyond = shapely.difference(island, shore)
            if beyond.area > 0.999 * island.area:
                problem = f"hole {number + 1} does not lie inside the habitat"
                raise self.refusal(problem, inner_point(island))
            if beyond.area > 1e-9 * island.area:
                self._overlap("an island that reaches over the shore", beyond)
        for one, other in shapely.STRtree(islands).query(islands, "intersects").T:
            if one < other and (both := islands[one] & islands[other]).area:
                inner = max(one, other, key=lambda number: -islands[number].area)
                if (
                    0.999 * islands[inner].area
                    < both.area
                    < 0.999 * (islands[one] | islands[other]).area
                ):
                    problem = f"hole {inner + 1} lies inside another hole"
                    advice = ". Give a pond on an island as a polygon of its own"
                    raise self.refusal(problem, inner_point(both), advice)
                if both.area > 1e-9 * islands[inner].area:
                    self._overlap("islands that overlap", both)
        return shapely.difference(shore, shapely.union_all(islands)), islands

    def _overlap(self, what: str, part: Shape) -> None:
        if self._strict:
            raise self.refusal("the outline crosses itself or a hole", inner_point(part))
        self.record(f"{what}, by taking it all as land", inner_point(part))

    def _enclosed(self, ring: Array) -> Shape:
        if len(ring) < 3 or not shapely.convex_hull(shapely.linestrings(ring)).area:
            return shapely.Polygon()
        if (drawn := shapely.Polygon(ring)).is_valid:
            return drawn
        found = re.search(r"\[(\S+) ([^ \]]+)", shapely.is_valid_reason(drawn))
        place = np.array(found.groups(), float) if found else ring[0]
        # Every loop; those wound an odd number of times; and the net area, by their directions.
        every, odd = valid(drawn), valid(shapely.make_valid(drawn))
        spread = max(every.area, drawn.area) - min(odd.area, drawn.area)
        # A ring that only touches itself, to go round an island, is unambiguous.
        if spread > (1e-12 if self._strict else _HARMLESS) * every.area:
            advice = ". List the points in order round the shore"
            raise self.refusal("the outline crosses itself", place, advice)
        self.record("a ring that touches itself or has a tiny loop", place)
        return every

    def without_gaps(self, united: Shape, neighbours: Sequence[Shape], width: float) -> Shape:
        """`united`, with the hairlines filled that rounding leaves between its `neighbours`."""
        edges = edges_of(united)
        # A shore lies in a gap if it runs close to two of the neighbours.
        middles, tree = shapely.centroid(edges), shapely.STRtree(edges)
        close, _ = shapely.STRtree(middles).query(neighbours, "dwithin", width)[::-1]
        suspects = edges[np.bincount(close, minlength=len(edges)) > 1]
        fillers = []
        for strip in polygons(shapely.union_all(shapely.buffer(suspects, 2 * width, quad_segs=1))):
            if strip.length > 2 * _SHARED_GAP * width:
                banks = shapely.union_all(edges[tree.query(strip, "intersects")] & strip)
                closed = banks.buffer(width, join_style="mitre").buffer(
                    -0.99 * width, join_style="mitre"
                )
                self.record("a hairline gap between neighbours", inner_point(strip))
                fillers.append(closed)
        return shapely.union_all([united, *fillers]) if fillers else united
