"""Where on a mesh each boundary condition holds."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from fvepp.habitat.mesh import Mesh, measures, row_keys
from fvepp.model.equation import Condition
from fvepp.model.model import Model
from fvepp.runtime.errors import InputError, suggest
from fvepp.runtime.types import Array


@dataclass(frozen=True)
class Patch:
    """Where one species' condition holds: vertices of the whole mesh, and their share of it."""

    species: int
    side: str
    vertices: Array
    areas: Array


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
    found = []
    for index, (name, sides) in enumerate(zip(model.names, model.equation.boundaries, strict=True)):
        for side, facets in facets_by_side(mesh, name, sides).items():
            vertices, corner = np.unique(facets.ravel(), return_inverse=True)
            shares = np.repeat(measures(mesh.points, facets) / mesh.dimension, mesh.dimension)
            found.append(Patch(index, side, vertices, np.bincount(corner, shares, len(vertices))))
    return found
