"""Builds a model from formulas, and decides what each name means where it stands."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Protocol

import sympy

from fvepp.data.field import Field, Sampled
from fvepp.model.data import Datum
from fvepp.model.equation import Equation
from fvepp.model.filters import Filter, Lag, Mean
from fvepp.model.functions import Floor, IsNegative, Where
from fvepp.model.grammar import Formula, is_name, match_name, spelling
from fvepp.model.inputs import Inputs
from fvepp.model.kernels import Kernel
from fvepp.model.model import EQUILIBRIUM, NOISE, PREVIOUS, SPACE, TIME, Model, Query, Species
from fvepp.model.spreads import LAG
from fvepp.model.symbolic import Expr, NameProblem, Node, Reader, exact, is_function, signed
from fvepp.runtime import limits
from fvepp.runtime.errors import InputError, suggest

Definition = Formula | Mapping[str, Formula]  # the table gives a formula per subdomain
_HISTORY_WORDS = {"equilibrium": EQUILIBRIUM, "noise": NOISE, "previous": PREVIOUS}


@dataclass(frozen=True)
class Role:
    """What a formula is for, and so what it may use."""

    noun: str
    place: bool = True
    time: bool = True
    species: bool = False
    past: bool = False
    history: bool = False
    lag: bool = False
    parameter: str | None = None


NUMBER = Role("this number", place=False, time=False)
REGION = Role("a subdomain", time=False)
REACTION = Role("a reaction", species=True, past=True)
DIFFUSION = Role("a diffusion coefficient", species=True, past=True)
FLUX = Role("a boundary flux", species=True, past=True)
CURRENT = Role("a current")
KERNEL = Role("a kernel", place=False, time=False)
WEIGHT = Role("a kernel's weight", place=False, time=False, lag=True)
BOUNDARY_VALUE = Role("a boundary value")
HISTORY = Role("a history", history=True)


class DataSource(Protocol):
    """`used` has the fields that were asked for."""

    used: dict[str, Field]

    @property
    def names(self) -> list[str]: ...

    def field(self, name: str) -> Field: ...

    def coordinate(self, name: str) -> Field | None: ...


class Names:
    """The user's species and parameters, and the inputs and subdomains that formulas use."""

    def __init__(
        self,
        species: list[str],
        definitions: Mapping[str, Definition],
        kernels: Mapping[str, Kernel],
        data: DataSource,
    ) -> None:
        self.kernels, self.data = kernels, data
        self.species = {name: sympy.Symbol(f"u{index}") for index, name in enumerate(species)}
        self.definitions = definitions
        self.symbols: dict[str, sympy.Symbol] = {}
        self.constants: dict[str, Expr] = {}
        self.inputs = Inputs(list(self.species.values()))
        self.zones: dict[str, sympy.Symbol] = {}
        self.queries: list[Query] = []
        self.used: set[str] = set()
        self.notes: list[str] = []
        self._meanings: dict[str, Expr] = {}
        self._in_progress: list[str] = []
        self._filters: dict[str, tuple[Expr, Filter | None]] = {}

    def read(self, definition: Definition, role: Role) -> Expr:
        """The meaning of a formula, or of one per subdomain. `role` limits the names it may use."""
        if not isinstance(definition, Formula):
            result = self.read(definition["default"], role)
            for zone, formula in reversed(list(definition.items())):
                if zone != "default":
                    result = Where(self.zone(zone), self.read(formula, role), result)
            return result
        result = Reader(definition, _Scope(self, role)).read()
        for count, _ in enumerate(sympy.preorder_traversal(result)):
            if count > limits.FORMULA_TERMS:
                raise definition.error(
                    f"written out, the formula has over {limits.FORMULA_TERMS} terms"
                )
        return result

    def parameter(self, name: str) -> Expr:
        """A constant's symbol, or the formula of a parameter that varies."""
        if name in self._meanings:
            return self._meanings[name]
        if name in self._in_progress:
            cycle = " -> ".join([*self._in_progress[self._in_progress.index(name) :], name])
            raise NameProblem(f"the parameters are defined in a circle: {cycle}")
        if len(self._in_progress) > limits.FORMULA_NESTING:
            raise NameProblem(f"parameters are nested more than {limits.FORMULA_NESTING} deep")
        self._in_progress.append(name)
        meaning = self.read(self.definitions[name], replace(REACTION, parameter=name))
        self._in_progress.pop()
        if meaning.free_symbols <= {*self.symbols.values(), *(q.symbol for q in self.queries)}:
            self.constants[name] = meaning
            meaning = self.symbols[name] = sympy.Symbol(f"p{len(self.symbols)}")
        elif any(query.parameter == name for query in self.queries):
            raise InputError(f"parameters.{name}: a parameter that varies has no threshold")
        self._meanings[name] = meaning
        return meaning

    def zone(self, name: str) -> sympy.Symbol:
        """The symbol that is 1 in the subdomain `name`, and 0 elsewhere."""
        return self.zones.setdefault(name, sympy.Symbol(f"zone{len(self.zones)}"))

    def kernel(self, name: str) -> tuple[Expr, Filter | None]:
        """As `Kernel.meaning`."""
        if name not in self._filters:
            if name in self._in_progress:
                raise NameProblem(f"the kernel '{name}' is defined in a circle")
            self._in_progress.append(name)
            entries = (kernel := self.kernels[name]).entries
            self._filters[name] = kernel.meaning(
                name, lambda key: self.read(entries[key], WEIGHT if key == "delay" else KERNEL)
            )
            self._in_progress.pop()
        return self._filters[name]

    def model(self, species: tuple[Species, ...], equation: Equation) -> Model:
        """With the parameters, subdomains and queries read so far."""
        queries, kernels = (
            tuple(self.queries),
            {n: k for n, k in self.kernels.items() if n in self.used},
        )
        return Model(
            species,
            equation,
            self.symbols,
            self.constants,
            self.zones,
            queries,
            kernels,
            self.data.used,
        )


def name_problem(name: str) -> str | None:
    """Why `name` cannot name a species or a parameter."""
    if name == "t":
        return "'t' is reserved for time; choose another name"
    if not is_name(name) or len(name) > 100:
        return (
            f"{name[:100]!r} cannot be used in a formula: a name is up to 100 letters, digits "
            "and '_', and does not start with a digit"
        )
    return None


def _read(field: Field, when: Expr) -> Expr:
    """The field at that time, by its rules for times beyond its own."""
    place = (axis if axis.name in field.axes else 0 for axis in SPACE)
    if not isinstance(field, Sampled) or field.times is None:
        return Datum(field.key, 0, *place)
    first, last = map(exact, field.span)
    if field.rules.repeat:
        period = exact(field.rules.repeat)
        return Datum(field.key, when - period * Floor((when - first) / period), *place)
    datum = Datum(field.key, when, *place)
    if isinstance(outside := field.rules.outside, float):
        return Where(IsNegative(when - first) + IsNegative(last - when), exact(outside), datum)
    return datum


class _Scope:
    def __init__(self, names: Names, role: Role) -> None:
        self._names, self._role = names, role

    def _own(self, name: str) -> str | None:
        return match_name(name, self._known)

    @property
    def _known(self) -> list[str]:
        return [*self._names.species, *self._names.definitions, *self._names.data.names]

    def value(self, name: str) -> Expr:
        names, own, word = self._names, self._own(name), spelling(name)
        if self._role.lag and word == "s":
            if own is not None:
                names.notes.append("in a kernel's weight, 's' is the lag, whatever else it names")
            return LAG
        if own in names.species and not self._role.species and word in ("x", "y", "z"):
            names.notes.append(
                f"in {self._role.noun}, '{name}' is the coordinate, not the species of that name"
            )
            own = None
        if own in names.data.names:
            meaning = _read(names.data.field(own), TIME)
        elif own is not None:
            names.used.add(own)
            meaning = names.species[own] if own in names.species else names.parameter(own)
        elif word in ("x", "y", "z", "t"):
            meaning = sympy.Symbol(word)
        elif word.lower() == "pi":
            meaning = sympy.pi
        elif word.lower() in _HISTORY_WORDS:
            meaning = _HISTORY_WORDS[word.lower()]
        elif word.lower() in ("lon", "lat") and (degrees := names.data.coordinate(word.lower())):
            meaning = _read(degrees, TIME)
        else:
            raise NameProblem(self._unknown(name))
        return self._allowed(name, meaning)

    def _unknown(self, name: str) -> str:
        known = self._known
        if name.lower() in ("lon", "lat"):
            return f"'{name}' needs a geographic habitat: an outline from a GIS, or domain.crs"
        if name.lower() in ("nan", "inf", "infinity"):
            return f"'{name}' is not a finite number"
        if name == "e":
            return "unknown name 'e'. For the exponential write exp(...)"
        if match_name(name, list(self._names.kernels)):
            return f"'{name}' is a kernel; write {name}(...), with what it weighs in the brackets"
        if is_function(name) or name.lower() in ("critical", "hopf", "mean"):
            return f"'{name}' is a function; write {name}(...)"
        for cut in range(1, len(name)):
            if name[:cut] in known and name[cut:] in known:
                return f"unknown name '{name}'. For a product write '{name[:cut]}*{name[cut:]}'"
        words = [*"xyzt", *(_HISTORY_WORDS if self._role.history else ())]
        return f"unknown name '{name}'. {suggest(name, [*known, *words])}"

    def _allowed(self, name: str, meaning: Expr) -> Expr:
        names, role = self._names, self._role
        for permitted, symbols, noun in (
            (role.place, {*SPACE, *names.zones.values()}, "position"),
            (role.time, {TIME}, "time"),
            (role.species, set(names.species.values()), "a species"),
            (role.past, {item.symbol for item in names.inputs.past}, "a delayed species"),
            (role.history, set(_HISTORY_WORDS.values()), "what only 'initial' knows"),
        ):
            if not permitted and meaning.free_symbols & symbols:
                raise NameProblem(f"{role.noun} cannot depend on {noun}, as '{name}' does")
        return meaning

    def call(self, name: str, arguments: list[Node], read: Reader) -> Expr | None:
        own = self._own(name)
        if own in self._names.species and len(arguments) == 1:
            return self._allowed(f"{name}(...)", self._delayed(str(own), read(arguments[0])))
        if own in self._names.data.names and len(arguments) == 1:
            field, when = self._names.data.field(own), read(arguments[0])
            if field.times is not None and when.has(TIME):
                if when.free_symbols - {TIME, *self._names.symbols.values()}:
                    raise NameProblem(f"the time in {name}(...) may use only t and constants")
                return self._allowed(f"{name}(...)", _read(field, when))
        if (own is not None or name in ("x", "y", "z", "t", "pi", "π")) and (
            len(arguments) == 1 or not is_function(name)
        ):
            raise NameProblem(f"'{name}' is not a function. For a product write '{name}*(...)'")
        if kernel := match_name(name, list(self._names.kernels)):
            self._names.used.add(kernel)
            return self._weighted(name, arguments, read, *self._names.kernel(kernel))
        if name.lower() == "mean":
            return self._weighted(name, arguments, read, sympy.S.Zero, Mean(name="mean"))
        if name.lower() == "inside":
            if len(arguments) != 1 or arguments[0].data not in ("name", "number"):
                raise NameProblem("write inside(NAME), with the name of a subdomain")
            return self._allowed(name, self._names.zone(str(arguments[0].children[0])))
        if name.lower() in ("critical", "hopf"):
            return self._query(name.lower(), arguments, read)
        if self._names.kernels and not is_function(name):
            raise NameProblem(
                f"unknown function or kernel '{name}'. {suggest(name, self._names.kernels)}"
            )
        return None

    def _delayed(self, name: str, when: Expr) -> Expr:
        if TIME not in when.free_symbols:
            raise NameProblem(
                f"for a product write '{name}*(...)', and for a delay '{name}(t - lag)'"
            )
        lag = TIME - when
        species, constants = self._names.species[name], set(self._names.symbols.values())

        def delayed(lag: Expr) -> Expr:
            if lag.is_number and lag < 0:
                raise NameProblem("the lag is negative: a reaction cannot depend on the future")
            varies = not lag.free_symbols <= constants
            return species if lag == 0 else self._names.inputs.seen(species, Lag(lag, varies))

        return self._by_zone(lag, delayed)

    def _by_zone(self, formula: Expr, seen: Callable[[Expr], Expr]) -> Expr:
        """An input has one value at a vertex. At a subdomain's edge each side needs its own."""
        zone = next(filter(formula.has, self._names.zones.values()), None)
        if zone is None:
            return seen(formula)
        sides = (formula.xreplace({zone: side}) for side in (sympy.S.One, sympy.S.Zero))
        return Where(zone, *(self._by_zone(side, seen) for side in sides))

    def _weighted(
        self, name: str, arguments: list[Node], read: Reader, lag: Expr, through: Filter | None
    ) -> Expr:
        if len(arguments) != 1:
            raise NameProblem(f"{name} takes 1 argument, not {len(arguments)}")
        if not self._role.past:
            raise NameProblem(f"{self._role.noun} cannot use {name}(...)")
        inputs = self._names.inputs
        operand = inputs.earlier(read(arguments[0]), lag)
        if through is None:
            return operand

        def seen(formula: Expr) -> Expr:
            return formula if formula == 0 else inputs.seen(formula, through)

        return self._by_zone(operand, seen) if through.is_local else seen(operand)

    def _query(self, function: str, arguments: list[Node], read: Reader) -> Expr:
        if self._role.parameter is None:
            raise NameProblem(f"{function}() belongs in a parameter's formula")
        keys = ("j", "mode") if function == "hopf" else ()
        usage = "write critical(), hopf(j) or hopf(j, mode=m), with whole numbers from 0"
        given: dict[str, int] = {}
        for position, argument in enumerate(arguments):
            key = keys[position] if position < len(keys) else ""
            if argument.data == "keyword":
                [(word, argument)] = signed(argument.children)
                key = word.lower()
            number = read(argument)
            if key not in keys or key in given or not number.is_Integer or number < 0:
                raise NameProblem(usage)
            given[key] = int(number)
        if keys and "j" not in given:
            raise NameProblem(usage)
        queries = self._names.queries
        symbol = sympy.Symbol(f"query{len(queries)}")
        queries.append(Query(symbol, self._role.parameter, given.get("j"), given.get("mode", 0)))
        return symbol
