"""Boundary conditions: prescribed densities, and fluxes lumped on the dual cells' outer faces."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from fvepp.model.evaluate import vectorize, with_limits
from fvepp.model.model import TIME, Condition, Model
from fvepp.runtime.errors import InputError, suggest
from fvepp.runtime.types import Array
from fvepp.space.mesh import Mesh, measures, row_keys

if TYPE_CHECKING:
    from fvepp.space.grid import Grid, Halo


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
    for index, species in enumerate(model.species):
        for side, facets in facets_by_side(mesh, species.name, species.boundary).items():
            vertices, corner = np.unique(facets.ravel(), return_inverse=True)
            shares = np.repeat(measures(mesh.points, facets) / mesh.dimension, mesh.dimension)
            found.append(Patch(index, side, vertices, np.bincount(corner, shares, len(vertices))))
    return found


class Prescribed:
    """The densities that boundary conditions fix, as `index` into a flat array of densities."""

    _NODES = (1 - np.cos(np.pi * np.arange(7) / 6)) / 2

    def __init__(
        self, grid: "Grid", model: Model, constants: Array, chosen: list[Patch], free: "Halo"
    ) -> None:
        self._constants, self._parts, indices = constants, [], []
        self.varies = False
        free.array[:] = 1
        for patch in chosen:
            _, vertices = grid.find(patch.vertices)
            vertices = vertices[free.array[vertices, patch.species] > 0]  # corners count once
            free.array[vertices, patch.species] = 0
            formula = model.species[patch.species].boundary[patch.side].formula
            function = vectorize([formula], [*model.place, TIME, *model.constants])
            self._parts.append((function, grid.vertex_places[:, vertices, None]))
            indices.append(vertices * len(model.species) + patch.species)
            self.varies |= formula.has(TIME)
        free.share()
        self.free, self.index = free.array, np.concatenate(indices)
        self._steady = self.values(np.zeros(1))[:, 0]

    def values(self, times: Array) -> Array:
        """A column per time."""
        return np.vstack([f(*places, times, *self._constants)[0] for f, places in self._parts])

    def at(self, t: float) -> Array:
        return self.values(np.array([t]))[:, 0] if self.varies else self._steady

    def speeds(self, start: float, end: float, fractions: Array) -> Array:
        """The rate of change at those fractions of a step, from a polynomial through the step.

        A formula's own derivative would miss its jumps, and can be infinite at the start.
        """
        if not self.varies:
            return np.zeros((len(self.index), len(fractions)))
        values = self.values(start + (end - start) * self._NODES)
        chebyshev = np.polynomial.chebyshev
        fit = np.linalg.inv(chebyshev.chebvander(2 * self._NODES - 1, len(self._NODES) - 1))
        slopes = chebyshev.chebval(2 * fractions - 1, chebyshev.chebder(fit))
        return (values - values[:, :1]) @ slopes * (2 / (end - start))


class Flux:
    """One inward flux, and its derivatives by the species that it uses."""

    def __init__(self, grid: "Grid", model: Model, constants: Array, patch: Patch) -> None:
        mine, self.vertices = grid.find(patch.vertices)
        self.species, self._areas = patch.species, patch.areas[mine]
        formula = model.species[patch.species].boundary[patch.side].formula
        self.uses = [index for index, symbol in enumerate(model.state) if formula.has(symbol)]
        self.varies = bool(self.uses) or formula.has(TIME)
        slopes = [formula.diff(model.state[index]) for index in self.uses]
        self.bends = any(slope.has(TIME, *model.state) for slope in slopes)
        symbols = [*model.state, *model.place, TIME, *model.constants]
        self._evaluate = with_limits(vectorize([formula, *slopes], symbols), len(model.species))
        self._places, self._constants = grid.vertex_places[:, self.vertices], constants

    def __call__(self, t: float, densities: Array) -> Array:
        """Rows: the load on each dual cell, then its derivatives."""
        return self._areas * self._evaluate(*densities.T, *self._places, t, *self._constants)
