"""Simplifies an outline to what a mesh of edge h can follow, and says what that loses.

The habitat is cut into faces along its subdomains' borders and across its narrow passages. Shapely
thins their corners together, without changing the topology; the ends of a cut stay where they are.
The corners that remain then move a little, until every ring has its area back.
"""

from dataclasses import dataclass

import numpy as np
import shapely

from fvepp.gis.frame import spell_place
from fvepp.gis.outline import Outline
from fvepp.gis.repair import Shape, edges_of, inner_point, polygons, valid
from fvepp.runtime.types import Array

# In units of h. A corner goes if the triangle that it makes has less than the first's square.
_COARSE, _FINE = 0.35, 0.02
_GRID = 1e-4
_NARROW = 0.5
_SNAP = 0.1  # a subdomain's border this close to the shore is taken to follow it
_NEGLIGIBLE = 2e-3  # of the habitat's area; a larger island or piece stays, whatever h is
_ATTEMPTS = 12


@dataclass(frozen=True)
class Shore:
    faces: list[Shape]  # which tile the habitat
    parts: list[Shape]  # its separate pieces
    zones: dict[str, Shape]
    islands: list[Shape | None]  # by their number in the outline; None for those that are lost
    notes: list[str]


def simplified(outline: Outline, zones: dict[str, Shape], h: float) -> Shore:
    notes: list[str] = []
    kept = _without_specks(outline, h, notes)
    fine = valid(shapely.multipolygons(shapely.coverage_simplify(polygons(kept), _FINE * h)))
    faces, labels = _by_zones(fine, zones, h)
    cuts = _narrows(fine, h)
    if len(cuts):
        parts = _cut(_noded([*shapely.boundary(faces), *cuts], h))
        part, face = shapely.STRtree(faces).query(shapely.point_on_surface(parts), "within")
        faces, labels = parts[part], labels[face]
    coarse = shapely.coverage_simplify(faces, _COARSE * h)
    coarse = _with_areas(coarse, _ring_areas(faces) * outline.shape.area / fine.area, cuts, h)
    faces, labels = _merged(coarse, labels)
    whole = shapely.union_all(faces)
    notes += _losses(outline, fine, whole, cuts, h)
    named = {name: shapely.union_all(faces[labels[:, k]]) for k, name in enumerate(zones)}
    for name, zone in zones.items():
        true, now = (zone & outline.shape).area, named[name].area
        if now and abs(now - true) > 0.03 * true:
            notes.append(
                f"warning: at h = {h:g} the subdomain '{name}' has an area of {now:.4g}, in place "
                f"of {true:.4g}. Use a smaller h"
            )
    return Shore(list(faces), list(polygons(whole)), named, _numbered(outline, whole), notes)


def _holes(shape: Shape) -> Array:
    rings, owner = shapely.get_rings(polygons(shape), return_index=True)
    return np.asarray(shapely.polygons(rings[np.diff(owner, prepend=-1) == 0]))


def _without_specks(outline: Outline, h: float, notes: list[str]) -> Shape:
    def specks(parts: Array, noun: str) -> Array:
        areas = shapely.area(parts)
        small = (2 * shapely.minimum_bounding_radius(parts) < h) & (
            areas < _NEGLIGIBLE * outline.shape.area
        )
        small &= areas < 0.999 * shapely.area(polygons(outline.shape)).max()
        if small.any():
            share = areas[small].sum() / outline.shape.area
            where = spell_place(inner_point(parts[small][areas[small].argmax()]), outline.frame)
            notes.append(
                f"{'warning: ' * bool(share > 0.01)}{small.sum()} {noun} smaller than h = {h:g} "
                f"are lost: {100 * share:.2g}% of the area, the largest near {where}"
            )
        return np.asarray(small)

    pieces = polygons(outline.shape)
    pieces = pieces[~specks(pieces, "separate piece(s) of habitat")]
    holes = _holes(pieces)
    # An island that has a pond of its own stays, or the two would overlap.
    bare = ~np.isin(np.arange(len(holes)), shapely.STRtree(holes).query(pieces, "within")[1])
    lost = holes[bare][specks(holes[bare], "island(s)")]
    return valid(
        shapely.union_all([*pieces, *lost]) if len(lost) else shapely.multipolygons(pieces)
    )


def _noded(lines: list[Shape], h: float) -> Shape:
    """On a fine grid, so that a line which ends on another joins it, whatever the rounding."""
    return shapely.union_all(lines, grid_size=2.0 ** np.floor(np.log2(_GRID * h)))


def _cut(lines: Shape) -> Array:
    return polygons(shapely.polygonize(shapely.get_parts(lines)))


def _by_zones(habitat: Shape, zones: dict[str, Shape], h: float) -> tuple[Array, Array]:
    """Faces, and for each a row that says which subdomains it lies in."""
    if not zones:
        return polygons(habitat), np.zeros((len(polygons(habitat)), 0), bool)
    network = habitat.boundary
    for zone in zones.values():
        if not (own := polygons(zone & habitat)).size:
            continue
        snap = _SNAP * min(h, 2 * shapely.area(own).sum() / shapely.length(own).sum())
        borders = shapely.line_merge((zone.boundary & habitat) - network.buffer(snap))
        ends = shapely.get_parts(shapely.boundary(shapely.get_parts(borders)))
        network = _noded([network, borders, *shapely.shortest_line(ends, network)], h)
    faces = _cut(network)
    faces = faces[shapely.contains(habitat, shapely.point_on_surface(faces))]
    inside = [shapely.area(faces & zone) > shapely.area(faces) / 2 for zone in zones.values()]
    return _merged(faces, np.transpose(inside))


def _merged(faces: Array, labels: Array) -> tuple[Array, Array]:
    """With neighbours that lie in the same subdomains as one."""
    kinds, kind = np.unique(labels, axis=0, return_inverse=True)
    parts = [polygons(shapely.union_all(faces[kind.ravel() == k])) for k in range(len(kinds))]
    return np.concatenate(parts), np.repeat(kinds, list(map(len, parts)), axis=0)


def _narrows(habitat: Shape, h: float) -> Array:
    """A line across each narrow passage between open waters, where it is narrowest."""
    radius = _NARROW * h / 2
    open_water = habitat.buffer(-radius, 4).buffer(1.1 * radius, 4)
    edges = edges_of(habitat)
    tree, cuts = shapely.STRtree(edges), []
    for passage in polygons(habitat - open_water):
        around = passage.buffer(1e-4 * h, 1)
        shore = shapely.multilinestrings(edges[tree.query(around, "intersects")]) & around
        banks = shapely.get_parts(shapely.line_merge(shore))
        banks = banks[np.argsort(-shapely.length(banks))]
        # A dead end has one bank, which turns back at its tip.
        if len(banks) > 1 and (line := shapely.shortest_line(*banks[:2])).length > 1e-3 * h:
            cuts.append(line)
    return np.array(cuts, object)


def _ring_areas(faces: Array) -> Array:
    return np.asarray(shapely.area(shapely.polygons(shapely.get_rings(faces))))


def _with_areas(faces: Array, areas: Array, cuts: Array, h: float) -> Array:
    """With the least move along the normals that gives each ring its area. The ends of the `cuts`
    stay, and so do the corners whose move would make edges cross."""
    from scipy.sparse import csr_matrix
    from scipy.sparse.linalg import lsqr

    listed, ring = shapely.get_coordinates(shapely.get_rings(faces), return_index=True)
    start, corner = np.unique(listed @ [1, 1j], return_inverse=True)
    first, second, ring = (a[np.diff(ring) == 0] for a in (corner[:-1], corner[1:], ring[1:]))
    pairs = np.unique(np.sort(np.column_stack([first, second])), axis=0)
    fixed, spots = np.zeros(len(start), bool), shapely.points(start.real, start.imag)
    fixed[shapely.STRtree(spots).query(cuts, "dwithin", 2 * _GRID * h)[1]] = True

    def moved() -> Array:
        points = start.copy()
        for _ in range(3):
            signed = np.bincount(ring, (points[first].conj() * points[second]).imag / 2)
            normals = np.tile(-0.5j * (points[second] - points[first]), 2)
            where = np.tile(ring, 2), np.append(first, second)
            slopes = csr_matrix((normals, where), shape=(len(areas), len(points)))
            weights = ~fixed / np.sqrt(np.maximum(abs(slopes).sum(axis=0).A1, 0.01 * h))
            slopes = slopes.multiply(weights).tocsr()
            gram = (slopes @ slopes.conj().T).real
            loads = lsqr(gram, np.copysign(areas, signed) - signed, atol=1e-12, btol=1e-12)[0]
            points += weights * (slopes.T @ loads)
        return np.column_stack([points.real, points.imag])

    for _ in range(_ATTEMPTS):
        points = moved()
        edges = shapely.linestrings(points[pairs])
        crossing = pairs[shapely.STRtree(edges).query(edges, "crosses")[0]]
        far = abs(points @ [1, 1j] - start) > h / 2
        if not len(crossing) and not far.any():
            found = shapely.set_coordinates(faces.copy(), points[corner])
            return found if shapely.is_valid(found).all() else faces
        fixed[crossing], fixed[far] = True, True
    return faces


def _losses(outline: Outline, fine: Shape, coarse: Shape, cuts: Array, h: float) -> list[str]:
    notes, margin = [], coarse.boundary.buffer(h / 2, 2)
    shapely.prepare(margin)
    for noun, lost in (("inlet", fine - coarse), ("spit", coarse - fine)):
        deep = polygons(lost)[~shapely.covers(margin, polygons(lost))]
        if len(deep):
            where = spell_place(inner_point(deep[shapely.length(deep).argmax()]), outline.frame)
            notes.append(
                f"{len(deep)} narrow {noun}(s) are lost at h = {h:g}, the longest near {where}"
            )
    if len(cuts):
        narrowest = cuts[shapely.length(cuts).argmin()]
        where = spell_place(shapely.get_coordinates(narrowest).mean(axis=0), outline.frame)
        notes.append(
            f"{len(cuts)} channel(s) narrower than h/2 keep their least width, but not their "
            f"shape. The narrowest is {narrowest.length:.2g} wide, near {where}"
        )
    if abs(change := coarse.area / outline.shape.area - 1) > 0.01:
        notes.append(
            f"warning: simplifying the shore to h = {h:g} changes the area by {100 * change:+.2g}%"
        )
    return notes


def _numbered(outline: Outline, habitat: Shape) -> list[Shape | None]:
    """Its holes: those of the file under their numbers, then those that neighbours enclose."""
    holes, found = _holes(habitat), list[Shape | None]()
    tree, taken = shapely.STRtree(holes), set()
    for island in outline.islands:
        near = [number for number in tree.query(island, "intersects") if number not in taken]
        shared = shapely.area(shapely.intersection(island, holes[near]))
        own = (
            near[shared.argmax()]
            if near and shared.max() > 0.05 * holes[near][shared.argmax()].area
            else None
        )
        found.append(None if own is None else holes[own])
        taken.add(own)
    return found + [hole for number, hole in enumerate(holes) if number not in taken]
