"""The model as symbolic data: the solver compiles it and the analysis differentiates it.

Symbols carry generated names (u0, p3), never the user's, so that a name cannot become code.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy

from fvepp.model.evaluate import Function, vectorize
from fvepp.model.functions import switches
from fvepp.runtime.types import Array

type Expr = sympy.Expr
TIME = sympy.Symbol("t")
SPACE = sympy.symbols("x y z")
EQUILIBRIUM, NOISE, PREVIOUS = sympy.symbols("equilibrium noise previous")


@dataclass(frozen=True)
class Condition:
    """A boundary condition: a fixed "value", or an inward "flux"."""

    kind: str
    formula: Expr


@dataclass(frozen=True)
class Species:
    """∂u/∂t = div(Σ_r diffusion[r] grad u_r) + reaction, with r the index of a species."""

    name: str
    symbol: sympy.Symbol
    reaction: Expr
    diffusion: Mapping[int, Expr]
    initial: Expr | None
    boundary: Mapping[str, Condition]
    positive: bool | None


@dataclass(frozen=True)
class Delayed:
    """The symbol that stands for species number `species` at time t - lags[lag]."""

    symbol: sympy.Symbol
    species: int
    lag: int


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
    parameters: Mapping[str, sympy.Symbol]
    definitions: Mapping[str, Expr]  # in the same order, each after those that it uses
    lags: tuple[Expr, ...] = ()
    delayed: tuple[Delayed, ...] = ()
    zones: Mapping[str, sympy.Symbol] | None = None  # 1 inside the named subdomain, 0 outside
    queries: tuple[Query, ...] = ()

    @property
    def names(self) -> list[str]:
        return [species.name for species in self.species]

    @property
    def state(self) -> list[sympy.Symbol]:
        return [species.symbol for species in self.species]

    @property
    def past(self) -> list[sympy.Symbol]:
        return [delayed.symbol for delayed in self.delayed]

    @property
    def constants(self) -> list[sympy.Symbol]:
        return list(self.parameters.values())

    @property
    def place(self) -> list[sympy.Symbol]:
        """The symbols that say where a point is: coordinates, then subdomains."""
        return [*SPACE, *(self.zones or {}).values()]

    @property
    def reactions(self) -> list[Expr]:
        return [species.reaction for species in self.species]

    @cached_property
    def steady_reactions(self) -> list[Expr]:
        """The reactions with every delayed density equal to the present one."""
        present = {item.symbol: self.state[item.species] for item in self.delayed}
        return [reaction.xreplace(present) for reaction in self.reactions]

    @cached_property
    def diffusion(self) -> sympy.Matrix:
        size = len(self.species)
        return sympy.Matrix(size, size, lambda s, r: self.species[s].diffusion.get(r, 0))

    def vector(self, values: Mapping[str, float]) -> Array:
        """The parameters' values in the order of `constants`."""
        return np.array([values[name] for name in self.parameters], dtype=float)

    def values(self) -> dict[str, float]:
        """Every constant's value. One that waits for the analysis is NaN."""
        return dict(zip(self.parameters, self.along(None, np.zeros(())).tolist(), strict=True))

    def along(self, parameter: str | None, points: Array) -> Array:
        """A row per constant, as `parameter` takes the values `points` and the others follow."""
        table = np.full((len(self.parameters), *np.shape(points)), np.nan)
        for row, (name, rule) in enumerate(self._rules.items()):
            if name == parameter:
                table[row] = points
            else:
                table[row] = rule if isinstance(rule, float) else rule(*table)[0]
        return table

    def constant(self, formula: Expr, values: Mapping[str, float]) -> float:
        """The value of a formula of parameters alone."""
        if formula.is_number:
            return float(formula)
        return float(vectorize([formula], self.constants)(*self.vector(values))[0])

    def lag_values(self, values: Mapping[str, float]) -> Array:
        return vectorize(self.lags, self.constants)(*self.vector(values))

    def sets_coefficient(self, parameter: str) -> bool:
        """Whether it acts on the reactions or on diffusion, other than through a lag."""
        return self.depends_on([*self.reactions, *self.diffusion], parameter)

    def depends_on(self, formulas: list[Expr], parameter: str) -> bool:
        """Whether the formulas use `parameter`, directly or through other parameters."""
        reached = {self.parameters[parameter]}
        for name, definition in self.definitions.items():
            if definition.free_symbols & reached:
                reached.add(self.parameters[name])
        return any(formula.free_symbols & reached for formula in formulas)

    @cached_property
    def has_switches(self) -> bool:
        """Whether a kink or a jump occurs in the reactions, diffusion, lags or parameters."""
        formulas = [*self.reactions, *self.diffusion, *self.lags, *self.definitions.values()]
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
