"""A case's mesh, with its subdomains and probes."""

import numpy as np

from fvepp.case.case import Case
from fvepp.case.settings import BOX_DIMENSIONS, BOX_SIDES, Domain
from fvepp.gis.frame import spell_place
from fvepp.habitat.build import build_mesh, extent
from fvepp.habitat.mesh import Mesh, locate
from fvepp.habitat.sides import side_name
from fvepp.model.evaluate import vectorize
from fvepp.model.filters import Nearby
from fvepp.model.model import SPACE
from fvepp.runtime.errors import InputError, suggest
from fvepp.runtime.types import Array


def case_mesh(case: Case, mesh: Mesh | None = None) -> Mesh:
    """The mesh, or one that is given, with every subdomain that the formulas name."""
    assert case.domain is not None
    mesh, model = mesh or build_mesh(case.domain), case.model
    if mesh.periods and any(isinstance(one, Nearby) for one in model.equation.filters):
        lengths = np.ptp(mesh.points, axis=0)
        if not np.allclose(np.where(mesh.periods, mesh.periods, lengths), lengths):
            raise case.place.error("a spatial kernel is not supported across curved periodic sides")
    for name, rule in case.regions.items():
        where = case.place / "domain.subdomains" / name
        if rule.free_symbols - {*SPACE, *model.constants}:
            raise where.error("a subdomain's formula may use only x, y, z and constant parameters")
        centres = np.pad(mesh.points[mesh.cells].mean(axis=1), [(0, 0), (0, 3 - mesh.dimension)])
        inside = vectorize([rule], [*SPACE, *model.constants])(
            *centres.T, *model.vector(case.values)
        )[0]
        inside[np.isnan(inside)] = 0  # as beside the half disk y < sqrt(1 - x^2)
        if not np.isin(inside, (0, 1)).all():
            raise where.error('expected a condition, such as "x < 5 and y > 2"')
        mesh.zones[name] = np.flatnonzero(inside)
    for name in model.zones or {}:
        if name not in mesh.zones:
            raise case.place.error(
                f"the habitat has no subdomain '{name}'. {suggest(name, mesh.zones)}"
            )
        if not len(mesh.zones[name]):
            raise case.place.error(
                f"the subdomain '{name}' holds no cell: it lies outside the habitat, or is "
                "smaller than h"
            )
    return mesh


def closed_form_sides(domain: Domain) -> list[str] | None:
    if domain.shape in BOX_DIMENSIONS:
        pairs = enumerate(BOX_SIDES[len(domain.size)])
        return [side for axis, pair in pairs if axis not in domain.periodic for side in pair]
    return ["outer"] if domain.shape in ("disk", "hexagon") else None


def check_sides(case: Case) -> None:
    """Refuses a condition on a side that a simple shape does not have."""
    domain = case.domain
    assert domain is not None
    if (sides := closed_form_sides(domain)) is None:
        return
    for term in case.model.equation.terms:
        if term.side is not None:
            joined = [
                side for axis in domain.periodic for side in BOX_SIDES[len(domain.size)][axis]
            ]
            if term.side.lower() in joined + ["all"] * (not sides):
                raise (case.place / case.model.key(term)).error(
                    "the habitat is periodic there, so that side takes no condition"
                )
            side_name(term.side, sides, case.model.names[term.species])


def check_before_meshing(case: Case) -> None:
    """What can be refused at once, since a large mesh takes minutes."""
    domain = case.domain
    assert domain is not None
    check_sides(case)
    for name in case.output.probes if closed_form_sides(domain) is not None else ():
        point, size = _probe(case, name, extent(domain)[1]), np.array(domain.size)
        gap = (
            abs(point - size / 2) - size / 2
            if domain.shape in BOX_DIMENSIONS
            else np.hypot(*point) - size
        )
        if (gap > 1e-9 * size).any():
            raise _outside(case, name)


def _probe(case: Case, name: str, dimension: int) -> Array:
    point = case.output.probes[name]
    if len(point) < dimension or any(point[dimension:]):
        raise (case.place / "output.probes" / name).error(
            f"the habitat has {dimension} dimension(s), and this probe {len(point)} coordinate(s)"
        )
    return np.array(point[:dimension])


def _outside(case: Case, name: str, hint: str = "") -> InputError:
    point = list(case.output.probes[name])
    return (case.place / "output.probes" / name).error(
        f"the probe {point} lies outside the habitat{hint}"
    )


def locate_probes(case: Case, mesh: Mesh) -> list[tuple[Array, Array]]:
    """Per probe, the vertices round it and their weights."""
    assert case.domain is not None
    # A mesh cuts the corners of a curved shore.
    slack = 1e-7 if case.domain.shape not in ("disk", None) else 0.25 if case.domain.shape else 0.03
    found = []
    for name in case.output.probes:
        vertices, weights, outside = locate(mesh, _probe(case, name, mesh.dimension)[None])
        if outside[0] > slack and case.frame and mesh.dimension == 2:
            vertices, weights, _ = locate(mesh, _on_the_shore(case, mesh, name)[None])
        elif outside[0] > slack:
            ends = zip("xyz", mesh.points.min(axis=0), mesh.points.max(axis=0), strict=False)
            span = ", ".join(f"{axis} from {low:.6g} to {high:.6g}" for axis, low, high in ends)
            raise _outside(case, name, f", which spans {span}")
        found.append((vertices[0], weights[0]))
    return found


def _on_the_shore(case: Case, mesh: Mesh, name: str) -> Array:
    """The mesh's nearest point to a probe that a simplified shore may have cut off."""
    assert case.domain is not None and case.frame is not None
    point, (start, end) = _probe(case, name, 2), (mesh.points @ [1, 1j])[mesh.exterior.T]
    offsets = point @ [1, 1j] - start
    gaps = offsets - (offsets / (end - start)).real.clip(0, 1) * (end - start)
    gap = gaps[abs(gaps).argmin()]
    if abs(gap) > mesh.spacing or (case.domain.is_outline and _on_land(case.domain, point, mesh)):
        raise (case.place / "output.probes" / name).error(
            f"the probe at {spell_place(point, case.frame)} lies outside the habitat, "
            f"{abs(gap) * case.frame.metres:,.0f} m from the mesh's shore"
        )
    mesh.notes.append(
        f"the probe '{name}' is moved by {abs(gap) * case.frame.metres:,.0f} m, onto the shore"
    )
    return np.asarray(point - [gap.real, gap.imag])


def _on_land(domain: Domain, point: Array, mesh: Mesh) -> bool:
    import shapely

    return bool(domain.outline().shape.distance(shapely.Point(point)) > 0.03 * mesh.spacing)
