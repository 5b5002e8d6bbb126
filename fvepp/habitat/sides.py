"""Where on a mesh each boundary condition holds."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from fvepp.habitat.mesh import Mesh, faces, measures, row_keys
from fvepp.model.equation import Condition, Part
from fvepp.model.model import Model
from fvepp.runtime.errors import InputError, suggest
from fvepp.runtime.types import Array


@dataclass(frozen=True)
class Patch:
    """Where one species' condition holds: vertices of the whole mesh, and their share of it.

    `normals` point outward, and are as long as that share. A vertex is listed once for each
    combination of subdomains beside it, which `zones` has as columns. Each facet is also given as
    one of `cells`, and that cell's vertex `opposite` it.
    """

    species: int
    side: str
    vertices: Array
    areas: Array
    normals: Array
    zones: Array
    cells: Array
    opposite: Array


def side_name(name: str, known: Sequence[str], species: str) -> str:
    """The side meant by `name`, in any letter case where that leaves no doubt."""
    options = [*known, "all"]
    alike = [option for option in options if option.lower() == name.lower()]
    if name in options or len(alike) == 1:
        return name if name in options else alike[0]
    raise InputError(
        f"species.{species}.boundary.{name}: the habitat has no such side. {suggest(name, options)}"
    )


def facets_by_side(mesh: Mesh, species: str, sides: Mapping[str, Condition]) -> dict[str, Array]:
    """The facets of each condition. `all` takes what the named sides leave of the exterior."""
    names = {side: side_name(side, list(mesh.sides), species) for side in sides}
    order = sorted(sides, key=lambda side: names[side] == "all")
    parts = [mesh.exterior if names[s] == "all" else mesh.sides[names[s]] for s in order]
    for side, part in zip(order, parts, strict=True):
        if not len(part):
            why = (
                "it is joined to another"
                if mesh.periods
                else "an island smaller than h, or merged with another"
            )
            raise InputError(
                f"species.{species}.boundary.{side}: that side is empty ({why}), so the condition "
                "would do nothing"
            )
    if not parts:
        return {}
    facets = np.concatenate(parts)
    owner = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
    _, first, copy_of = np.unique(row_keys(np.sort(facets)), return_index=True, return_inverse=True)
    for one, other in np.unique(np.column_stack([owner[first][copy_of], owner]), axis=0):
        if names[order[other]] != "all" and sides[order[one]] != sides[order[other]]:
            raise InputError(
                f"species.{species}.boundary: the sides '{order[one]}' and '{order[other]}' "
                "overlap but have different conditions"
            )
    return {side: facets[first][owner[first] == index] for index, side in enumerate(order)}


def patches(mesh: Mesh, model: Model) -> list[Patch]:
    """One for each species and each side on which the model gives it a condition."""
    found = []
    for index, (name, sides) in enumerate(zip(model.names, model.equation.boundaries, strict=True)):
        for side, facets in facets_by_side(mesh, name, sides).items():
            found.append(_patch(mesh, list(model.zones or {}), index, side, facets))
    return found


def with_condition(found: list[Patch], model: Model, kind: Part) -> list[Patch]:
    """Those with that kind of condition. A flux of zero is none."""
    conditions = [model.equation.boundaries[patch.species][patch.side] for patch in found]
    return [
        patch
        for patch, condition in zip(found, conditions, strict=True)
        if condition.kind is kind and (kind is not Part.INFLOW or condition.formula != 0)
    ]


def _patch(mesh: Mesh, zones: list[str], species: int, side: str, facets: Array) -> Patch:
    cells, opposite = _cells_beside(mesh, facets)
    inside = np.array([np.isin(cells, mesh.zones[name]) for name in zones], int)
    inside = np.repeat(inside.reshape(len(zones), len(cells)), mesh.dimension, axis=1)
    keys = row_keys(np.column_stack([facets.ravel(), inside.T]))
    _, first, corner = np.unique(keys, return_index=True, return_inverse=True)
    shares = measures(mesh.points, facets) / mesh.dimension
    # The gradient of the opposite corner's barycentric coordinate points inward.
    edges = mesh.points[facets] - mesh.points[opposite, None]
    normals = np.linalg.solve(edges, np.ones((*facets.shape, 1)))[..., 0]
    normals *= (shares / np.linalg.norm(normals, axis=1))[:, None]
    totals = np.zeros((len(first), 1 + mesh.dimension))
    np.add.at(totals, corner, np.repeat(np.column_stack([shares, normals]), mesh.dimension, axis=0))
    vertices, beside = facets.ravel()[first], (cells, opposite)
    return Patch(species, side, vertices, totals[:, 0], totals[:, 1:], inside[:, first], *beside)


def _cells_beside(mesh: Mesh, facets: Array) -> tuple[Array, Array]:
    """A cell for each facet, even for one within the habitat, and its other vertex."""
    on_side = np.zeros(len(mesh.points), bool)
    on_side[facets] = True
    near = np.flatnonzero(on_side[mesh.cells].sum(axis=1) >= mesh.dimension)
    # `faces` leaves out each cell's last corner first.
    own, opposite = faces(mesh.cells[near], mesh.dimension), mesh.cells[near, ::-1].ravel()
    keys = row_keys(np.sort(np.vstack([own, facets])))
    order = np.argsort(keys[: len(own)], kind="stable")
    found = order[np.searchsorted(keys[order], keys[len(own) :])]
    return near[found // (mesh.dimension + 1)], opposite[found]
