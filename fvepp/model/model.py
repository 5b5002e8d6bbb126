"""The model as symbolic data: the solver compiles it and the analysis differentiates it.

Symbols carry generated names (u0, p3), never the user's, so that a name cannot become code.
"""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import sympy

from fvepp.data.field import Field
from fvepp.model.data import Datum
from fvepp.model.equation import Equation, Expr, Input, Part, Term
from fvepp.model.evaluate import Function, vectorize
from fvepp.model.filters import Filter, Lag
from fvepp.model.functions import switches
from fvepp.model.kernels import Kernel
from fvepp.model.spreads import Spread
from fvepp.runtime.types import Array

TIME = sympy.Symbol("t")
SPACE = sympy.symbols("x y z")
EQUILIBRIUM, NOISE, PREVIOUS = sympy.symbols("equilibrium noise previous")


@dataclass(frozen=True)
class Species:
    """What a case says of a species, besides its equation."""

    name: str
    initial: Expr | None = None
    positive: bool | None = None


@dataclass(frozen=True)
class Query:
    """A call of critical() or hopf(number, mode) in the formula of `parameter`."""

    symbol: sympy.Symbol
    parameter: str
    number: int | None
    mode: int


@dataclass(frozen=True, eq=False)
class Model:
    """`parameters` holds the constants; those that vary are written into the formulas."""

    species: tuple[Species, ...]
    equation: Equation
    parameters: Mapping[str, sympy.Symbol]
    definitions: Mapping[str, Expr]  # in the same order, each after those that it uses
    zones: Mapping[str, sympy.Symbol] | None = None  # 1 inside the named subdomain, 0 outside
    queries: tuple[Query, ...] = ()
    kernels: Mapping[str, Kernel] = field(default_factory=dict)  # those that formulas use
    data: Mapping[str, Field] = field(default_factory=dict)  # likewise, with lon and lat

    @property
    def names(self) -> list[str]:
        return [species.name for species in self.species]

    @property
    def constants(self) -> list[sympy.Symbol]:
        return list(self.parameters.values())

    @property
    def place(self) -> list[sympy.Symbol]:
        """The symbols that say where a point is: coordinates, then subdomains."""
        return [*SPACE, *(self.zones or {}).values()]

    @property
    def arguments(self) -> list[sympy.Symbol]:
        """All that a term may use: the inputs, the place, the time and the constants."""
        return [*self.equation.symbols, *self.place, TIME, *self.constants]

    def key(self, term: Term) -> str:
        """Where the term stands in a case file."""
        where = term.part if term.side is None else f"boundary.{term.side}"
        where = "reaction" if term.part is Part.INPUT else where
        return f"species.{self.names[term.species]}.{where}"

    def spell(self, formula: Expr) -> str:
        """`formula` in the user's own names."""
        names = {symbol: name for name, symbol in self.parameters.items()}
        names |= {symbol: f"inside({name})" for name, symbol in (self.zones or {}).items()}
        for item in self.equation.inputs:
            if formula.has(item.symbol):
                inner = (
                    self.spell(item.formula) if item.species is None else self.names[item.species]
                )
                lag = self.spell(item.filter.lags[-1]) if item.filter.lags else ""
                names[item.symbol] = item.filter.spell(inner, lag)
        for datum in formula.atoms(Datum):
            when = f"({self.spell(datum.when)})" if datum.when not in (0, TIME) else ""
            names[datum] = self.data_name(datum) + when
        return str(formula.xreplace({symbol: sympy.Symbol(n) for symbol, n in names.items()}))

    def data_name(self, datum: Datum) -> str:
        return min(name for name, own in self.data.items() if own is datum.field)

    def vector(self, values: Mapping[str, float]) -> Array:
        """The parameters' values in the order of `constants`."""
        return np.array([values[name] for name in self.parameters], dtype=float)

    def values(self) -> dict[str, float]:
        """Every constant's value. One that waits for the analysis is NaN."""
        return dict(zip(self.parameters, self.along(None, np.zeros(())).tolist(), strict=True))

    def along(
        self, parameter: str | None, points: Array, more: Mapping[str, Array] | None = None
    ) -> Array:
        """A row per constant, as `parameter` takes the values `points` and the others follow.
        `more` has the values of any further ones that vary with it."""
        table = np.full((len(self.parameters), *np.shape(points)), np.nan)
        for row, (name, rule) in enumerate(self._rules.items()):
            if name == parameter:
                table[row] = points
            elif more and name in more:
                table[row] = more[name]
            else:
                table[row] = rule if isinstance(rule, float) else rule(*table)[0]
        return table

    def constant(self, formula: Expr, values: Mapping[str, float]) -> float:
        """The value of a formula of parameters alone."""
        if formula.is_number:
            return float(formula)
        return float(vectorize([formula], self.constants)(*self.vector(values))[0])

    def twin[F: Filter](self, through: F, values: Mapping[str, float]) -> F:
        """The filter given its numbers, all of which must be constant."""
        return through.given([self.constant(number, values) for number in through.numbers])

    def reach(self, item: Input, values: Mapping[str, float], longest_lag: float) -> float:
        """How far back an input's own filter looks. `longest_lag` bounds the lags that vary."""
        if isinstance(item.filter, Lag):
            return longest_lag if item.filter.varies else self.constant(item.filter.length, values)
        twin = self.twin(item.filter, values)
        return float(twin.edges()[-1]) if isinstance(twin, Spread) else 0.0

    def horizons(
        self, values: Mapping[str, float], longest_lag: float, without: Collection[Input] = ()
    ) -> dict[Expr, float]:
        """For each input, how far back from now its value is needed, other than by those
        `without`."""
        equation = self.equation
        needed = dict.fromkeys(equation.symbols, 0.0)
        for item in reversed(equation.past):
            own = 0.0 if item in without else self.reach(item, values, longest_lag)
            for symbol in equation.operand(item).free_symbols & needed.keys():
                needed[symbol] = max(needed[symbol], needed[item.symbol] + own)
            for lag in item.filter.lags:
                for symbol in lag.free_symbols & needed.keys():
                    needed[symbol] = max(needed[symbol], needed[item.symbol])
        return needed

    def reaches(self, values: Mapping[str, float], longest_lag: float) -> Array:
        """The `horizons` of the species."""
        needed = self.horizons(values, longest_lag)
        return np.array([needed[symbol] for symbol in self.equation.state])

    def is_constant(self, formula: Expr) -> bool:
        """Whether it is the same at all places, times and densities."""
        return bool(formula.free_symbols <= set(self.constants))

    def sets_coefficient(self, parameter: str) -> bool:
        """Whether it acts on the equation other than through a lag."""
        return self.depends_on(self._coefficients, parameter)

    @property
    def _coefficients(self) -> list[Expr]:
        equation = self.equation
        terms = [term for term in equation.terms if term.part is not Part.INPUT]
        return [
            *(term.formula for term in terms),
            *map(equation.operand, equation.past),
            *(number for one in equation.filters for number in one.coefficients),
        ]

    def depends_on(self, formulas: Iterable[Expr], parameter: str) -> bool:
        """Whether the formulas use `parameter`, directly or through other parameters."""
        reached = {self.parameters[parameter]}
        for name, definition in self.definitions.items():
            if definition.free_symbols & reached:
                reached.add(self.parameters[name])
        return any(formula.free_symbols & reached for formula in formulas)

    @cached_property
    def has_switches(self) -> bool:
        """Whether a kink or a jump occurs in the equation or the parameters."""
        formulas = [*self._coefficients, *self.equation.lags, *self.definitions.values()]
        return any(switches(formula) for formula in formulas)

    @cached_property
    def _rules(self) -> dict[str, float | Function]:
        waiting = {query.parameter for query in self.queries}
        return {
            name: np.nan
            if name in waiting
            else float(formula)
            if formula.is_number
            else vectorize([formula], self.constants)
            for name, formula in self.definitions.items()
        }
