"""A checked case: the model, its parameters' values and every setting."""

import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import sympy

from fvepp.case import settings
from fvepp.case.data import Data
from fvepp.case.document import Draft, Overrides, assemble, read, shallow
from fvepp.case.kernels import kernel_problem
from fvepp.case.schema import Place
from fvepp.case.species import formula, read_names, read_species, species_index
from fvepp.gis.frame import Frame
from fvepp.model import builder
from fvepp.model.filters import Lag
from fvepp.model.grammar import match_name
from fvepp.model.model import PREVIOUS
from fvepp.runtime import limits
from fvepp.runtime.errors import InputError, suggest
from fvepp.runtime.types import Array, Json


class Case:
    """Settings that use a parameter which waits for the analysis are NaN until it is resolved."""

    def __init__(self, document: Json, source: str, folder: Path) -> None:
        self.document, self.source, self.folder = document, source, folder
        self.place = Place(source)
        self._data = Data(document, folder, self.place)
        names = self._names = read_names(document, self._data, self.place)
        species, equation = read_species(document, names, self.place)
        self.regions: dict[str, sympy.Expr] = {
            name: names.read(formula(rule, self.place / "domain.subdomains" / name), builder.REGION)
            for name, rule in document.get("domain", {}).get("subdomains", {}).items()
            if not isinstance(rule, list)
        }
        self.model = names.model(species, equation)
        self.values = self.model.values()
        self._check_values()
        self._read_settings()
        self.unused = [name for name in names.definitions if name not in names.used]
        idle = [f"no formula uses the kernel '{k}'" for k in names.kernels if k not in names.used]
        idle += [f"no formula uses data.{d}" for d in self._data.names if d not in self.model.data]
        self.notes = [*dict.fromkeys(names.notes + self._data.notes), *idle]

    def __reduce__(self) -> tuple[Any, ...]:
        """Ranks exchange the document, not the compiled formulas."""
        return Case, (self.document, self.source, self.folder), {"notes": self.notes}

    def _read_settings(self) -> None:
        document = self.document
        self.domain = None
        if "domain" in document:
            self.domain = settings.read_domain(self._section("domain"), self.folder)
        self.time = settings.read_time(self._section("time"))
        end = self.time.end if self.time and math.isfinite(self.time.end) else None
        self.output = settings.read_output(self._section("output"), end, lambda: self.frame)
        self.form: str = document.get("solver", {}).get("form", "lumped")
        self.assembly: str = document.get("solver", {}).get("assembly", "native")
        self.petsc: dict[str, str] = document.get("solver", {}).get("petsc", {})
        seed = document.get("seed", 0)
        self.seed = seed if isinstance(seed, int) else self._whole(seed, self.place / "seed")
        self.start_from = None
        if "start_from" in document:
            where = self.place / "start_from"
            self.start_from = settings.existing_path(document["start_from"], self.folder, where)
            if not any(
                s.initial is not None and s.initial.has(PREVIOUS) for s in self.model.species
            ):
                raise where.error("no species' 'initial' uses it. Write initial = \"previous\"")
        analysis = self._section("analysis")
        self.near: dict[int, float] = {}
        for name, value in analysis.content.get("near", {}).items():
            where = analysis.place / "near" / name
            self.near[species_index(name, self.model.names, where)] = self.number(value, where)
        self.on_mesh: bool = analysis.content.get("mesh", False)
        self.state: str | Path | None = analysis.content.get("state")
        if isinstance(self.state, str):
            word, where = self.state.lower(), analysis.place / "state"
            known = word in ("uniform", "populated")
            self.state = word if known else settings.existing_path(self.state, self.folder, where)
        vary = analysis.content.get("vary")
        self.vary = vary and self.parameter_name(vary, str(analysis.place / "vary"))
        modes = analysis.positive("modes") or 300
        if not 30 <= modes <= limits.MESH_MODES:
            raise (analysis.place / "modes").error(f"must lie between 30 and {limits.MESH_MODES}")
        self.mesh_modes = int(modes)
        self.range = None
        if "range" in analysis.content:
            ends = analysis.point(analysis.content["range"], "range")
            self.range = checked_range(ends, str(analysis.place / "range"))
        waves = self._section("waves")
        self.waves: Json = {key: waves.point(value, key) for key, value in waves.content.items()}

    @property
    def frame(self) -> Frame | None:
        """None unless the habitat is geographic."""
        return self._data.frame

    def _section(self, name: str) -> settings.Section:
        return settings.Section(self.document.get(name, {}), self.place / name, self.number)

    def number(self, value: Any, place: Place) -> float:
        """A number, or the value of a formula of parameters."""
        if isinstance(value, float):
            return value
        expression = self._names.read(formula(value, place), builder.NUMBER)
        result = self.model.constant(expression, self.values)
        if not math.isfinite(result) and not self._waits(expression):
            raise place.error(f"'{value}' is not a finite number")
        return result

    def uses(self, entry: Any, parameter: str) -> bool:
        """Whether an entry of the document, or a list of them, depends on `parameter`."""
        if isinstance(entry, list):
            return any(self.uses(item, parameter) for item in entry)
        expression = self._names.read(formula(entry, self.place), builder.NUMBER)
        return self.model.depends_on([expression], parameter)

    def _whole(self, value: Any, place: Place) -> int:
        number = self.number(value, place)
        if not 0 <= number < 2**63 or number != int(number):
            raise place.error(f"expected a whole number from 0, and '{value}' is {number:g}")
        return int(number)

    def _waits(self, expression: sympy.Expr) -> bool:
        return any(self.model.depends_on([expression], q.parameter) for q in self.model.queries)

    def _check_values(self) -> None:
        for name, value in self.values.items():
            if not math.isfinite(value) and not self._waits(self.model.parameters[name]):
                raise (self.place / "parameters" / name).error("this is not a finite real number")
        model = self.model
        for name in self._names.kernels:
            lag, through = self._names.kernel(name)
            if any(map(self._waits, [lag, *(through.numbers if through else ())])):
                continue
            filters = [Lag(lag), *([through] if through else [])]
            for problem in filter(
                None, (kernel_problem(model.twin(f, self.values)) for f in filters)
            ):
                raise (self.place / "kernels" / name).error(problem)
        for item in filter(lambda item: item.is_plain, model.equation.past):
            lag = model.constant(length := item.filter.lags[0], self.values)
            if not 0 <= lag < math.inf and not self._waits(length):
                raise self.place.error(
                    f"the lag '{model.spell(length)}' of {model.names[item.species or 0]} is "
                    f"{lag:g}. A lag cannot be negative or infinite"
                )

    @property
    def reaches(self) -> Array:
        """How far back a run looks at each species."""
        return self.model.reaches(self.values, self.longest_lag)

    @property
    def longest_lag(self) -> float:
        """The bound on the lags that vary; 0 if none is given."""
        return (self.time.longest_lag if self.time else None) or 0.0

    def parameter_name(self, name: str, place: str) -> str:
        """The constant parameter that `name` means."""
        name = name.removeprefix("parameters.")
        found = match_name(name, list(self.model.parameters))
        if found is None and name in self.document.get("parameters", {}):
            raise InputError(
                f"{place}: '{name}' varies in space, in time or with a species: it has no one value"
            )
        if found is None:
            known = self.model.parameters
            raise InputError(f"{place}: '{name}' is not a parameter. {suggest(name, known)}")
        return found

    def to_run(self) -> "Case":
        """The case itself or, with no [domain], its well-mixed system, where nothing moves."""
        if self.domain is not None:
            return self
        moving = {"diffusion", "advection", "boundary"}
        species = {
            name: {key: value for key, value in content.items() if key not in moving}
            for name, content in self.document["species"].items()
        }
        output = {k: v for k, v in self.document.get("output", {}).items() if k != "probes"}
        case = Case(
            self.document | {"species": species, "output": output}, self.source, self.folder
        )
        case.notes = [*self.notes, "there is no [domain], so the well-mixed system is run"]
        return case

    def with_parameters(self, values: Mapping[str, float]) -> "Case":
        """The same case with those parameters set to numbers, in place of their formulas."""
        return self.with_keys("parameters", {name: float(v) for name, v in values.items()})

    def with_keys(self, section: str, keys: Json) -> "Case":
        """The same case with those keys of a section replaced."""
        changed = {section: self.document.get(section, {}) | keys}
        return Case(self.document | changed, self.source, self.folder)


def checked_range(ends: tuple[float, ...], place: str) -> tuple[float, float]:
    """`place` names the key or option that gave the `ends`, for the message."""
    if len(ends) != 2 or not -math.inf < ends[0] < ends[1] < math.inf:
        raise InputError(f"{place}: expected two finite numbers, the smaller one first")
    return ends[0], ends[1]


def load(
    source: Case | str | os.PathLike[str] | Mapping[str, Any], overrides: Overrides = ()
) -> Case:
    """Read and check a case from a file, or from a mapping of the same shape."""
    if not isinstance(source, Case):
        return build(read(source, overrides))
    if not overrides:
        return source
    return build(assemble(source.document, overrides, source.source, source.folder))


def build(draft: Draft) -> Case:
    document, added = draft.document, draft.added
    with shallow(draft.source):
        case = Case(document, draft.source, draft.folder)
    for unused in case.unused:
        place = case.place / "parameters" / unused
        if unused in added:
            known = [other for other in document["parameters"] if other not in added]
            raise place.error(f"no formula uses this parameter. {suggest(unused, known)}")
        case.notes.append(f"no formula uses the parameter '{unused}'")
    return case
