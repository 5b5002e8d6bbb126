"""The [parameters] and [species] sections, as a model."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import sympy

from fvepp.case.data import Data
from fvepp.case.kernels import read_kernels
from fvepp.case.schema import Place
from fvepp.model import builder
from fvepp.model.builder import Definition, Names
from fvepp.model.equation import AXES, Condition, Equation, Input, Part, Vector, gradient_flux
from fvepp.model.grammar import Formula, match_name
from fvepp.model.model import PREVIOUS, Model, Species
from fvepp.runtime import limits
from fvepp.runtime.errors import suggest
from fvepp.runtime.types import Json


def formula(value: Any, place: Place) -> Formula:
    return Formula(value if isinstance(value, str) else repr(value), str(place))


def read_names(document: Json, data: Data, root: Place) -> Names:
    species, parameters = document.get("species", {}), document.get("parameters", {})
    if not species:
        raise root.error('there are no species: add [species.NAME], or model = "lotka-volterra"')
    if len(species) > limits.SPECIES:
        raise root.error(f"there are more than {limits.SPECIES} species")
    for section, table in (("species", species), ("parameters", parameters), ("data", data.names)):
        for name in table:
            if problem := builder.name_problem(name):
                raise (root / section).error(problem)
    for name in species.keys() & parameters.keys():
        raise (root / "parameters" / name).error("a species has this name too")
    for name in {*species, *parameters, *document.get("kernels", {})} & {*data.names}:
        raise (root / "data" / name).error("a species, a parameter or a kernel has this name too")
    for name, content in species.items():
        if "reaction" not in content:
            others = [other for other in species if "reaction" in species[other]]
            hint = f" Or is the name misspelt? {suggest(name, others)}" if others else ""
            raise (root / "species" / name).error(f"needs a 'reaction' (0 for none).{hint}")
    definitions = {
        name: _definition(value, root / "parameters" / name) for name, value in parameters.items()
    }
    names = Names(list(species), definitions, read_kernels(document, root), data)
    for name in definitions:
        names.parameter(name)
    for name in names.kernels:
        names.kernel(name)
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


def species_index(name: str, known: list[str], place: Place) -> int:
    found = match_name(name, known)
    if found is None:
        raise place.error(f"'{name}' is not a species. {suggest(name, known)}")
    return known.index(found)


def read_species(document: Json, names: Names, root: Place) -> tuple[tuple[Species, ...], Equation]:
    """Here end the keys that describe movement: from now on there are only fluxes."""
    readers = [
        _SpeciesReader(name, content, names, root / "species" / name)
        for name, content in document["species"].items()
    ]
    parts = [
        (r.source(), r.flux(), r.boundary(), r.species("start_from" in document)) for r in readers
    ]
    sources, fluxes, boundaries, species = zip(*parts, strict=True)
    currents = {index: q for index, reader in enumerate(readers) if (q := reader.current())}
    written = {
        (index, formula): text
        for index, reader in enumerate(readers)
        for formula, text in reader.written.items()
    }
    dimension = max(reader.dimension for reader in readers)
    every = *names.inputs.now, *names.inputs.past
    equation = Equation(every, fluxes, sources, boundaries, written, currents, dimension)
    drivers = (every[term.driver].symbol for term in equation.terms if term.driver is not None)
    used = equation.used(*equation.formulas(), *drivers)
    return species, replace(equation, inputs=names.inputs.needed(used))


def read_model(document: Json, folder: Path, root: Place) -> Model:
    """The model alone, whatever has become of the result that the case starts from."""
    names = read_names(document, Data(document, folder, root), root)
    return names.model(*read_species(document, names, root))


class _SpeciesReader:
    """Reads the table `content` of one species."""

    def __init__(self, name: str, content: Json, names: Names, place: Place) -> None:
        self._name, self._content, self._names, self._place = name, content, names, place
        self.written: dict[sympy.Expr, str] = {}
        self.dimension = 1  # of its tensor or current

    def _read(self, value: Any, place: Place, role: builder.Role) -> sympy.Expr:
        typed = formula(value, place)
        meaning = self._names.read(typed, role)
        self.written.setdefault(meaning, typed.text)
        return meaning

    def source(self) -> sympy.Expr:
        return self._read(self._content["reaction"], self._place / "reaction", builder.REACTION)

    def flux(self) -> Vector:
        given, place = self._content.get("diffusion", 0.0), self._place / "diffusion"
        parts = []
        for key, value in (given if isinstance(given, dict) else {self._name: given}).items():
            where = place / key if isinstance(given, dict) else place
            driver = self._driver(key, where)
            if isinstance(value, list):
                parts.append(self._tensor(value, driver, where))
            else:
                parts.append(gradient_flux({driver: self._read(value, where, builder.DIFFUSION)}))
        return tuple(sympy.Add(*(part[axis] for part in parts)) for axis in AXES)

    def _driver(self, key: str, place: Place) -> Input:
        inputs = self._names.inputs
        if "(" not in key:
            return inputs.now[species_index(key, list(self._names.species), place)]
        if found := inputs.find(self._read(key, place, builder.DIFFUSION)):
            return found
        raise place.error(
            "a key here is what the movement follows: a species, one at a lag such as u(t - tau), "
            "or one kernel such as K(u)"
        )

    def _tensor(self, rows: list[list[Any]], driver: Input, place: Place) -> Vector:
        if not 0 < len(rows) <= len(AXES) or any(len(row) != len(rows) for row in rows):
            raise place.error("a tensor has a row for each dimension, as in [[a, b], [b, c]]")
        if driver != self._names.inputs.now[list(self._names.species).index(self._name)]:
            raise place.error("only a species' own diffusion can be a tensor")
        self.dimension = max(self.dimension, len(rows))
        matrix = sympy.Matrix([[self._read(e, place, builder.DIFFUSION) for e in r] for r in rows])
        if matrix == matrix[0, 0] * sympy.eye(len(rows)):
            return gradient_flux({driver: matrix[0, 0]})
        flux = matrix * sympy.Matrix(driver.gradient[: len(rows)])
        return *flux, *[sympy.S.Zero] * (len(AXES) - len(rows))

    def current(self) -> Vector:
        """Empty if there is none."""
        given, place = self._content.get("advection", 0.0), self._place / "advection"
        parts = given if isinstance(given, list) else [given]
        if not 0 < len(parts) <= len(AXES):
            raise place.error("a current has a speed for each dimension, as in [0.4, 0]")
        self.dimension = max(self.dimension, len(parts))
        speeds = tuple(self._read(part, place, builder.CURRENT) for part in parts)
        return speeds if any(speed != 0 for speed in speeds) else ()

    def boundary(self) -> dict[str, Condition]:
        conditions = {}
        for side, condition in self._content.get("boundary", {}).items():
            where = self._place / "boundary" / side
            if len(condition) != 1:
                raise where.error(
                    "give either { value = ... } or { flux = ... }, or else { outflow = true }"
                )
            [(kind, value)] = condition.items()
            if kind == Part.OUTFLOW:
                conditions[side] = Condition(Part.OUTFLOW if value else Part.INFLOW, sympy.S.Zero)
                continue
            role = builder.FLUX if kind == Part.INFLOW else builder.BOUNDARY_VALUE
            conditions[side] = Condition(Part(kind), self._read(value, where / kind, role))
        return conditions

    def species(self, continues: bool) -> Species:
        """`continues` says that the case starts from an earlier result."""
        initial, where = PREVIOUS if continues else None, self._place / "initial"
        if "initial" in self._content:
            initial = self._read(self._content["initial"], where, builder.HISTORY)
            if initial.has(PREVIOUS) and not continues:
                raise where.error("'previous' needs start_from at the top of the file")
        return Species(self._name, initial, self._content.get("positive"))
