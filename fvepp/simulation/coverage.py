"""Checks that a case's data cover the times and the places at which its formulas read them."""

from collections.abc import Iterator

import numpy as np
import sympy

from fvepp.case.case import Case
from fvepp.data.field import NEAREST, Sampled
from fvepp.gis.frame import spell_place
from fvepp.habitat.mesh import Mesh
from fvepp.habitat.sides import Patch
from fvepp.model.data import Datum, timed
from fvepp.model.equation import Part
from fvepp.model.evaluate import vectorize
from fvepp.model.model import TIME
from fvepp.runtime.types import Array

_REMEDY = f'set outside = "{NEAREST}", or a number such as outside = 0'


def timed_formulas(case: Case) -> Iterator[tuple[str, sympy.Expr, float, float]]:
    """Each formula with its key, and the times from and to which it is evaluated."""
    model = case.model
    assert case.time is not None
    for term in model.equation.terms:
        yield model.key(term), term.formula, 0.0, case.time.end
    for species, reach in zip(model.species, case.reaches.tolist(), strict=True):
        if species.initial is not None:
            yield f"species.{species.name}.initial", species.initial, -reach, 0.0
    for term in model.equation.terms_of(Part.INPUT):  # a filtered formula has a history too
        yield model.key(term), term.formula, -_reach(case, term.formula), 0.0


def _reach(case: Case, formula: sympy.Expr) -> float:
    """Over the inputs that filter this formula."""
    model = case.model
    needed = model.horizons(case.values, case.longest_lag)
    return max(
        needed[item.symbol]
        + model.reach(item, case.values, case.longest_lag) * (item.formula == formula)
        for item in model.equation.past
        if item.formula == formula or formula in item.filter.lags
    )


def check_times(case: Case) -> list[str]:
    """Returns notes."""
    notes = {}
    model = case.model
    for key, formula, start, end in timed_formulas(case):
        for datum in timed(formula):
            field = datum.field
            if not isinstance(field, Sampled) or field.rules.repeat:
                continue
            read = vectorize([datum.when], [TIME, *model.constants])
            times, (first, last) = (
                read(np.linspace(start, end, 2001), *model.vector(case.values)),
                field.span,
            )
            slack = 1e-9 * (last - first)
            if first - slack <= times.min() <= times.max() <= last + slack:
                continue
            name, rule = model.data_name(datum), field.rules.outside
            lack = (
                f"it covers t = {first:.7g} to {last:.7g}, but {key} needs it from "
                f"{times.min() + 0:.7g} to {times.max():.7g}"
            )
            if rule is None:
                raise (case.place / "data" / name).error(
                    f"{lack}. Check its times; for a cycle set repeat to its period; or {_REMEDY}"
                )
            never = "warning: " * bool(end > 0 and (times.max() < first or times.min() > last))
            notes[name] = f"{never}data.{name}: {lack}. Beyond, it is {_taken(rule)}"
    return list(notes.values())


def _taken(rule: str | float | None) -> str:
    return f"{rule:g}" if isinstance(rule, float) else "the nearest value"


def check_places(case: Case, mesh: Mesh, patches: list[Patch]) -> list[str]:
    """Returns notes. A simplified shore may reach a little beyond data that fit the true one."""
    model, wanted = case.model, dict[Datum, list[Array]]()
    sides = {(patch.species, patch.side): patch.vertices for patch in patches}
    everywhere = [
        *case.regions.values(),
        *(s.initial for s in model.species if s.initial is not None),
    ]
    uses: list[tuple[sympy.Expr, Array | None]] = [(formula, None) for formula in everywhere]
    uses += [(t.formula, sides.get((t.species, t.side or ""))) for t in model.equation.terms]
    for formula, vertices in uses:
        for datum in formula.atoms(Datum):
            own = np.arange(len(mesh.points)) if vertices is None else vertices
            wanted.setdefault(Datum(datum.args[0], 0, 0, 0, 0), []).append(own)
    notes: list[str] = []
    for datum, parts in sorted(wanted.items(), key=lambda item: model.data_name(item[0])):
        if isinstance(field := datum.field, Sampled) and field.axes:
            points = mesh.points[np.unique(np.concatenate(parts))]
            slack = mesh.spacing * (1 if case.frame else 1e-6)
            notes += _covered(case, model.data_name(datum), field, points, slack)
    return notes


def _covered(case: Case, name: str, field: Sampled, points: Array, slack: float) -> Iterator[str]:
    place, rules = case.place / "data" / name, field.rules
    if absent := [axis for axis in field.axes if "xyz".index(axis) >= points.shape[1]]:
        raise place.error(f"it varies with {absent[0]}, which this habitat does not have")
    if len(field.samples.places) == 1 < points.shape[1]:
        yield f"data.{name} varies along one axis only, and is the same all across it"
    outside, unfilled = field.coverage(np.pad(points, [(0, 0), (0, 3 - points.shape[1])]))
    for distances, rule, lack, remedy in (
        (outside, rules.outside, "lie outside the data", _REMEDY),
        (
            unfilled,
            rules.gaps,
            "lie on cells with no data",
            'set gaps = "interpolate", or a number',
        ),
    ):
        count = int((distances > 1e-6 * slack * (distances is outside)).sum())
        if rule is None and (distances > slack).any():
            where = spell_place(points[distances.argmax()], case.frame)
            raise place.error(
                f"{count} of {len(points)} vertices {lack}, the furthest by {distances.max():.3g} "
                f"at {where}. Check its coordinates, or {remedy}"
            )
        if count:
            share = "warning: " * (count == len(points))
            some = f"{count} of {len(points)} vertices {lack}"
            yield f"{share}data.{name}: {some}, and take {_taken(rule)}"
