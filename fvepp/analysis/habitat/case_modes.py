"""The modes of a case's habitat, under its boundary conditions."""

import functools
from dataclasses import replace

import numpy as np

from fvepp.analysis.habitat.directed import Directed
from fvepp.analysis.habitat.mesh_modes import MeshModes
from fvepp.analysis.linear.modes import Box, Disk, Modes, WellMixed
from fvepp.analysis.linear.steering import Compass
from fvepp.analysis.uniform.kinetics import flux_variation, variation
from fvepp.case.case import Case
from fvepp.case.directions import check_directions
from fvepp.case.settings import BOX_DIMENSIONS, Domain
from fvepp.habitat.build import build_mesh, extent, is_drawn, planned
from fvepp.habitat.mesh import Mesh
from fvepp.habitat.of_case import check_sides, closed_form_sides
from fvepp.habitat.sides import facets_by_side, side_name
from fvepp.model.equation import Part
from fvepp.model.filters import Mean, Nearby, Walls
from fvepp.runtime.errors import NeedsMesh
from fvepp.runtime.types import Array


def _fixed_sides(case: Case, species: int) -> dict[str, bool]:
    """Per named side, whether the density is fixed there rather than free of flux."""
    model, fixed = case.model, {}
    for side, condition in model.equation.boundaries[species].items():
        formula, fixed[side] = condition.formula, condition.kind is Part.VALUE
        if not model.is_constant(formula) or (
            not fixed[side] and model.constant(formula, case.values)
        ):
            raise NeedsMesh(
                f"stability analysis is not supported with the condition on '{side}' for "
                f"{model.names[species]}: it needs no flux, or a constant value, on every side"
            )
    return fixed


def _inseparable(why: str) -> NeedsMesh:
    return NeedsMesh(
        f"{why}, so the habitat's modes do not separate: stability analysis is not supported. "
        "Without [domain], the well-mixed system can still be analysed."
    )


def _check_directions(case: Case) -> None:
    domain, model = case.domain, case.model
    assert domain is not None
    if domain.shape in BOX_DIMENSIONS:
        check_directions(case, len(domain.size), np.zeros((len(model.place), 1)))
    for term in (term for term in model.equation.terms if term.axes):
        joined = set(term.axes) <= set(domain.periodic)
        if term.part is Part.CURRENT and not joined:
            raise _inseparable("a current meets the habitat's sides")
        if domain.shape not in BOX_DIMENSIONS or not (joined or len(set(term.axes)) == 1):
            raise _inseparable("a tensor is oblique to the habitat's sides")
        if not model.is_constant(term.formula):
            raise NeedsMesh(
                "stability analysis is not supported with a tensor that depends on the densities"
            )


def _check_filters(case: Case, fixed: list[int]) -> None:
    """`fixed` are the species that have a fixed value on some side."""
    domain, equation = case.domain, case.model.equation
    assert domain is not None
    walled = len(domain.periodic) < max(len(domain.size), 1)
    for item in (item for item in equation.past if not item.filter.is_local):
        through, name = item.filter, case.model.spell(item.symbol)
        if isinstance(through, Nearby) and walled and through.walls is not Walls.REFLECT:
            advice = ' (unlike on a periodic habitat, or with walls = "reflect")'
            raise _inseparable(
                f"{name} changes beside a wall{advice * (domain.shape in BOX_DIMENSIONS)}"
            )
        if fixed and (
            isinstance(through, Nearby | Mean) or not {*fixed} & {*equation.feeders(item)}
        ):
            raise _inseparable(f"{name} does not keep to the fixed boundary values")


def case_modes(case: Case, compass: Compass, most: int | None = None) -> Modes:
    """`compass` is that of the case's linearizations. `most` limits how many modes are computed
    on a mesh, in place of analysis.modes."""
    domain, model = case.domain, case.model
    if domain is None:
        return WellMixed()
    if how := flux_variation(model):
        currents = variation(model, model.equation.formulas(Part.CURRENT))
        raise _inseparable(
            f"a current varies {currents}" if currents else f"diffusion varies {how}"
        )
    _check_directions(case)
    # A species that does not move, and has no condition of its own, follows the others' modes.
    movers = sorted(
        {
            term.species
            for term in model.equation.terms
            if term.part not in (Part.SOURCE, Part.INPUT)
        }
    )
    kinds = [_fixed_sides(case, species) for species in movers]
    _check_filters(
        case, [species for species, kind in zip(movers, kinds, strict=True) if any(kind.values())]
    )
    differ = NeedsMesh(
        "the species have fixed values on different sides, so they share no modes: stability "
        "analysis is not supported"
    )
    sides = closed_form_sides(domain)
    if sides is not None and domain.shape != "hexagon":
        check_sides(case)
        choices = set()
        for species, kind in zip(movers, kinds, strict=True):
            named = {
                side_name(side, sides, model.names[species]): fixed for side, fixed in kind.items()
            }
            choices.add(frozenset(s for s in sides if named.get(s, named.get("all", False))))
        if len(choices) > 1:
            raise differ
        fixed = choices.pop() if choices else frozenset()
        if domain.shape == "disk":
            return Disk(domain.size[0], bool(fixed))
        box = Box(domain.size, fixed, domain.periodic)
        return box if model.equation.is_isotropic else Directed(box, model.equation, compass)

    def fixed_on(mesh: Mesh) -> Array:
        chosen = []
        for species, kind in zip(movers, kinds, strict=True):
            facets = facets_by_side(mesh, model.names[species], model.equation.boundaries[species])
            parts = [mesh.exterior[:0], *(facets[side] for side in facets if kind[side])]
            chosen.append(np.unique(np.sort(np.concatenate(parts)), axis=0))
        if not all(np.array_equal(part, chosen[0]) for part in chosen):
            raise differ
        return chosen[0]

    @functools.cache
    def mesh_at(h: float | None) -> Mesh:
        mesh = build_mesh(replace(domain, h=h, outlines={}, detail=_detail(domain)))
        if mesh.periods:
            raise NeedsMesh("stability analysis is not supported on a periodic mesh from a file")
        return mesh

    def mesh_for(wavenumber: float) -> Mesh:
        if not is_drawn(domain):
            return mesh_at(domain.h)
        coarse = float(np.sqrt(extent(domain)[0]) / 20)
        return mesh_at(min(coarse, 2 / wavenumber) if wavenumber else coarse)

    any_fixed = any(any(kind.values()) for kind in kinds)
    return MeshModes(mesh_for, fixed_on if any_fixed else None, most or case.mesh_modes)


def _detail(domain: Domain) -> float | None:
    """The length to which an outline is simplified for its modes: far below any h, unless it has
    too many corners for that. It is the same at every resolution, so that they converge."""
    if not domain.is_outline:
        return None
    return planned(replace(domain, h=None))[0] / (2 if len(domain.outline().corners) > 2000 else 20)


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
        raise NeedsMesh(f"varying {parameter} changes the habitat's shape, which is not supported")
    return power
