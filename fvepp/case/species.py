"""The [parameters] and [species] sections, as a model."""

from typing import Any

import sympy

from fvepp.case.schema import Place
from fvepp.model import builder
from fvepp.model.builder import Definition, Names
from fvepp.model.grammar import Formula, match_name
from fvepp.model.model import PREVIOUS, Condition, Species
from fvepp.runtime import limits
from fvepp.runtime.errors import suggest
from fvepp.runtime.types import Json


def formula(value: Any, place: Place) -> Formula:
    return Formula(value if isinstance(value, str) else repr(value), str(place))


def read_names(document: Json, root: Place) -> Names:
    species, parameters = document.get("species", {}), document.get("parameters", {})
    if not species:
        raise root.error('there are no species: add [species.NAME], or model = "lotka-volterra"')
    if len(species) > limits.SPECIES:
        raise root.error(f"there are more than {limits.SPECIES} species")
    for section, table in (("species", species), ("parameters", parameters)):
        for name in table:
            if problem := builder.name_problem(name):
                raise (root / section).error(problem)
    for name in species.keys() & parameters.keys():
        raise (root / "parameters" / name).error("a species has this name too")
    for name, content in species.items():
        if "reaction" not in content:
            others = [other for other in species if "reaction" in species[other]]
            hint = f" Or is the name misspelt? {suggest(name, others)}" if others else ""
            raise (root / "species" / name).error(f"needs a 'reaction' (0 for none).{hint}")
    definitions = {
        name: _definition(value, root / "parameters" / name) for name, value in parameters.items()
    }
    names = Names(list(species), definitions)
    for name in definitions:
        names.parameter(name)
    return names


def _definition(value: Any, place: Place) -> Definition:
    if not isinstance(value, dict):
        return formula(value, place)
    table = {
        "default" if zone.lower() == "default" else zone: formula(entry, place / zone)
        for zone, entry in value.items()
    }
    if "default" not in table:
        raise place.error("a table by subdomain needs 'default', the value everywhere else")
    return table


def read_species(document: Json, names: Names, root: Place) -> tuple[Species, ...]:
    continues = "start_from" in document
    return tuple(
        _one_species(name, content, names, root / "species" / name, continues)
        for name, content in document["species"].items()
    )


def species_index(name: str, known: list[str], place: Place) -> int:
    found = match_name(name, known)
    if found is None:
        raise place.error(f"'{name}' is not a species. {suggest(name, known)}")
    return known.index(found)


def _one_species(name: str, content: Json, names: Names, place: Place, continues: bool) -> Species:
    def read(value: Any, where: Place, role: builder.Role) -> sympy.Expr:
        return names.read(formula(value, where), role)

    reaction = read(content["reaction"], place / "reaction", builder.REACTION)
    diffusion, given = {}, content.get("diffusion", 0.0)
    for other, value in (given if isinstance(given, dict) else {name: given}).items():
        where = place / "diffusion" / other if isinstance(given, dict) else place / "diffusion"
        index = species_index(other, list(names.species), where)
        if (coefficient := read(value, where, builder.DIFFUSION)) != 0:
            diffusion[index] = coefficient
    boundary = {}
    for side, condition in content.get("boundary", {}).items():
        where = place / "boundary" / side
        if len(condition) != 1:
            raise where.error("give either { value = ... } or { flux = ... }")
        [(kind, value)] = condition.items()
        role = builder.FLUX if kind == "flux" else builder.BOUNDARY_VALUE
        boundary[side] = Condition(kind, read(value, where / kind, role))
    initial = PREVIOUS if continues else None
    if "initial" in content:
        initial = read(content["initial"], place / "initial", builder.HISTORY)
        if initial.has(PREVIOUS) and not continues:
            raise (place / "initial").error("'previous' needs start_from at the top of the file")
    return Species(
        name, names.species[name], reaction, diffusion, initial, boundary, content.get("positive")
    )
