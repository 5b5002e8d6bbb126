"""A case's habitat: its mesh for a run, and its modes for the analysis."""

import functools
from dataclasses import replace

import numpy as np

from fvepp.analysis.kinetics import variation
from fvepp.analysis.modes import BOX_SIDES, Box, Disk, Modes, WellMixed
from fvepp.case.case import Case
from fvepp.case.settings import Domain
from fvepp.model.evaluate import vectorize
from fvepp.model.model import SPACE, Species
from fvepp.runtime.errors import InputError, suggest
from fvepp.runtime.types import Array
from fvepp.space.boundary import facets_by_side, side_name
from fvepp.space.eigen import MeshModes
from fvepp.space.habitat import BOXES, build_mesh, extent, is_drawn
from fvepp.space.mesh import Mesh, locate


def case_mesh(case: Case) -> Mesh:
    """The mesh, with every subdomain that the formulas name."""
    assert case.domain is not None
    mesh, model = build_mesh(case.domain), case.model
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
    if domain.shape in BOXES:
        return [side for pair in BOX_SIDES[len(domain.size)] for side in pair]
    return ["outer"] if domain.shape in ("disk", "hexagon") else None


def check_before_meshing(case: Case) -> None:
    """What can be refused at once, since a large mesh takes minutes."""
    domain = case.domain
    assert domain is not None
    if (sides := closed_form_sides(domain)) is None:
        return
    for species in case.model.species:
        for side in species.boundary:
            side_name(side, sides, species.name)
    for name in case.output.probes:
        point, size = _probe(case, name, extent(domain)[1]), np.array(domain.size)
        gap = abs(point - size / 2) - size / 2 if domain.shape in BOXES else np.hypot(*point) - size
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
        if outside[0] > slack:
            ends = zip("xyz", mesh.points.min(axis=0), mesh.points.max(axis=0), strict=False)
            span = ", ".join(f"{axis} from {low:.6g} to {high:.6g}" for axis, low, high in ends)
            raise _outside(case, name, f", which spans {span}")
        found.append((vertices[0], weights[0]))
    return found


def _fixed_sides(case: Case, species: Species) -> dict[str, bool]:
    """Per named side, whether the density is fixed there rather than free of flux."""
    for side, condition in species.boundary.items():
        formula = condition.formula
        constant = formula.free_symbols <= set(case.model.constants)
        if not constant or (condition.kind == "flux" and case.model.constant(formula, case.values)):
            raise InputError(
                f"stability analysis is not supported with the condition on '{side}' for "
                f"{species.name}: it needs no flux, or a constant value, on every side"
            )
    return {side: condition.kind == "value" for side, condition in species.boundary.items()}


def case_modes(case: Case, most: int | None = None) -> Modes:
    """`most` limits how many are computed on a mesh, in place of analysis.modes."""
    domain, model = case.domain, case.model
    if domain is None:
        return WellMixed()
    if how := variation(model, list(model.diffusion)):
        raise InputError(
            f"diffusion varies {how}, so the habitat's modes do not separate: stability analysis "
            "is not supported. Without [domain], the well-mixed system can still be analysed."
        )
    # A species that does not move, and has no condition of its own, follows the others' modes.
    movers = [species for species in model.species if species.diffusion or species.boundary]
    kinds = [_fixed_sides(case, species) for species in movers]
    differ = InputError(
        "the species have fixed values on different sides, so they share no modes: stability "
        "analysis is not supported"
    )
    sides = closed_form_sides(domain)
    if sides is not None and domain.shape != "hexagon":
        choices = set()
        for species, kind in zip(movers, kinds, strict=True):
            named = {side_name(side, sides, species.name): fixed for side, fixed in kind.items()}
            choices.add(frozenset(s for s in sides if named.get(s, named.get("all", False))))
        if len(choices) > 1:
            raise differ
        fixed = choices.pop() if choices else frozenset()
        return (
            Disk(domain.size[0], bool(fixed)) if domain.shape == "disk" else Box(domain.size, fixed)
        )

    def fixed_on(mesh: Mesh) -> Array:
        chosen = []
        for species, kind in zip(movers, kinds, strict=True):
            facets = facets_by_side(mesh, species.name, species.boundary)
            parts = [mesh.exterior[:0], *(facets[side] for side in facets if kind[side])]
            chosen.append(np.unique(np.sort(np.concatenate(parts)), axis=0))
        if not all(np.array_equal(part, chosen[0]) for part in chosen):
            raise differ
        return chosen[0]

    @functools.cache
    def mesh_at(h: float | None) -> Mesh:
        return build_mesh(replace(domain, h=h, outlines={}))

    def mesh_for(wavenumber: float) -> Mesh:
        if not is_drawn(domain):
            return mesh_at(domain.h)
        coarse = float(np.sqrt(extent(domain)[0]) / 20)
        return mesh_at(min(coarse, 2 / wavenumber) if wavenumber else coarse)

    any_fixed = any(any(kind.values()) for kind in kinds)
    return MeshModes(mesh_for, fixed_on if any_fixed else None, most or case.mesh_modes)


def stretch(case: Case, parameter: str) -> float:
    """The power of `parameter` that the habitat's lengths are proportional to; 0 if none."""

    def lengths(trial: Case) -> Array:
        assert trial.domain is not None
        return np.concatenate([trial.domain.size, *(np.ravel(ring) for ring in trial.domain.rings)])

    shape = case.document.get("domain", {})
    formulas = [shape.get(key, 0.0) for key in ("size", "radius", "side", "points", "holes")]
    if not case.uses(formulas, parameter):
        return 0.0
    own = lengths(case)
    near, far = (
        lengths(case.with_parameters({parameter: case.values[parameter] * k})) for k in (1.01, 1.02)
    )
    power = float(np.log(abs(near).max() / abs(own).max()) / np.log(1.01))
    if power == 0 or not (
        np.allclose(near, own * 1.01**power) and np.allclose(far, own * 1.02**power)
    ):
        raise InputError(f"varying {parameter} changes the habitat's shape, which is not supported")
    return power
