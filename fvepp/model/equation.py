"""The one equation that every model is: for each species, ∂u/∂t = div(flux) + source.

On a side of the habitat either the density is given, or the flux into it. The forms, the native
kernels, the linearization and the typesetter all start from here.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from functools import cached_property

import sympy

from fvepp.model.filters import NOW, Filter

type Expr = sympy.Expr
type Vector = tuple[Expr, ...]  # along x, y and z
AXES = range(3)


@dataclass(frozen=True)
class Input:
    """Species number `species` seen through a filter. `symbol` is its value in the formulas."""

    symbol: sympy.Symbol
    species: int
    filter: Filter = NOW

    @cached_property
    def gradient(self) -> Vector:
        return tuple(sympy.Symbol(f"{self.symbol}_{axis}") for axis in "xyz")


class Part(StrEnum):
    """Where a formula stands in the equation. The values are the case file's words."""

    SOURCE = "reaction"
    FLUX = "diffusion"
    INFLOW = "flux"
    VALUE = "value"


@dataclass(frozen=True)
class Condition:
    """On one side: a fixed density, or a flux into the habitat."""

    kind: Part
    formula: Expr


@dataclass(frozen=True)
class Term:
    """One formula of the equation for a species. It holds no gradient.

    In a flux it multiplies the gradient of input number `driver`, or else is a drift. `axes` is
    empty if it acts alike in all directions, and otherwise has the axis of the flux, then that of
    the gradient.
    """

    species: int
    part: Part
    formula: Expr
    side: str | None = None
    driver: int | None = None
    axes: tuple[int, ...] = ()


def gradient_flux(coefficients: Mapping[Input, Expr]) -> Vector:
    """The sum of each coefficient times the gradient of its input."""
    pairs = coefficients.items()
    return tuple(sympy.Add(*(c * item.gradient[axis] for item, c in pairs)) for axis in AXES)


@dataclass(frozen=True, eq=False)
class Equation:
    """The formulas use the inputs, place, time and constants. A flux is linear in the gradients.

    `inputs` starts with each species now, and the other tuples have an entry per species.
    `written` has the user's own text for the formula of a species, where there is one.
    """

    inputs: tuple[Input, ...]
    fluxes: tuple[Vector, ...]
    sources: tuple[Expr, ...]
    boundaries: tuple[Mapping[str, Condition], ...]
    written: Mapping[tuple[int, Expr], str] = field(default_factory=dict)

    @property
    def size(self) -> int:
        return len(self.sources)

    @cached_property
    def symbols(self) -> tuple[sympy.Symbol, ...]:
        """Those of all inputs."""
        return tuple(item.symbol for item in self.inputs)

    @property
    def state(self) -> tuple[sympy.Symbol, ...]:
        """Those of the present densities."""
        return self.symbols[: self.size]

    @property
    def past(self) -> tuple[Input, ...]:
        """The other inputs."""
        return self.inputs[self.size :]

    @cached_property
    def filters(self) -> tuple[Filter, ...]:
        """The distinct filters of the past."""
        return tuple(dict.fromkeys(item.filter for item in self.past))

    @property
    def lags(self) -> tuple[Expr, ...]:
        """One for each of `filters`."""
        return tuple(one.lag for one in self.filters)

    @cached_property
    def terms(self) -> tuple[Term, ...]:
        """Every formula of the equation. Whatever must not overlook one goes through this."""
        found = []
        for species, source in enumerate(self.sources):
            found += [Term(species, Part.SOURCE, source), *self._flux_terms(species)]
            sides = self.boundaries[species].items()
            found += [Term(species, c.kind, c.formula, side) for side, c in sides]
        return tuple(found)

    def terms_of(self, *parts: Part, species: int | None = None) -> list[Term]:
        """The terms in these `parts`, or in all; of one species, or of all."""
        chosen = (term for term in self.terms if species in (None, term.species))
        return [term for term in chosen if not parts or term.part in parts]

    def formulas(self, *parts: Part, species: int | None = None) -> list[Expr]:
        """Those of `terms_of`."""
        return [term.formula for term in self.terms_of(*parts, species=species)]

    def _flux_terms(self, species: int) -> Iterator[Term]:
        slopes = {
            slope: (number, axis)
            for number, item in enumerate(self.inputs)
            for axis, slope in enumerate(item.gradient)
        }
        tensors: dict[int | None, dict[tuple[int, ...], Expr]] = {}
        for axis, component in enumerate(self.fluxes[species]):
            for slope, coefficient in _by_factor(component, slopes):
                driver, *along = (None,) if slope is None else slopes[slope]
                tensor, axes = tensors.setdefault(driver, {}), (axis, *along)
                tensor[axes] = tensor.get(axes, 0) + coefficient
        for driver in sorted(tensors, key=lambda number: -1 if number is None else number):
            tensor = tensors[driver]
            if tensor == {(axis, axis): tensor.get((0, 0)) for axis in AXES}:
                tensor = {(): tensor[0, 0]}
            for axes, formula in tensor.items():
                yield Term(species, Part.FLUX, formula, driver=driver, axes=axes)

    @property
    def is_isotropic(self) -> bool:
        """Whether `diffusion` describes the fluxes fully: there is no tensor and no drift."""
        return not any(term.axes for term in self.terms)

    @property
    def is_local(self) -> bool:
        """Whether every filter keeps to its own place."""
        return all(one.gain == 1 for one in self.filters)

    @cached_property
    def has_memory(self) -> bool:
        """Whether a flux follows the gradient of the past."""
        return any((term.driver or 0) >= self.size for term in self.terms)

    @cached_property
    def diffusion(self) -> sympy.Matrix:
        """The isotropic coefficients: a row for each species, and a column for the gradient of
        each input. Without memory, only the present densities have a column."""
        matrix = sympy.zeros(self.size, len(self.inputs) if self.has_memory else self.size)
        for term in self.terms_of(Part.FLUX):
            if not term.axes:
                matrix[term.species, term.driver] = term.formula
        return matrix

    def couplings(self, terms: Iterable[Term], through: Filter) -> list[tuple[int, int]]:
        """The pairs of a species and one that acts on it in these terms, through that filter."""
        pairs = {
            (term.species, item.species)
            for term in terms
            for number, item in enumerate(self.inputs)
            if item.filter == through and (number == term.driver or term.formula.has(item.symbol))
        }
        return sorted(pairs)

    def at_rest(self, formula: Expr) -> Expr:
        """In a uniform steady state, where every filter passes the density as it is."""
        return formula.xreplace({item.symbol: self.state[item.species] for item in self.past})

    @cached_property
    def steady_sources(self) -> tuple[Expr, ...]:
        return tuple(map(self.at_rest, self.sources))


def _by_factor(total: Expr, factors: Iterable[Expr]) -> Iterator[tuple[Expr | None, Expr]]:
    """Each summand as one of the `factors`, or None, and what multiplies it."""
    wanted = set(factors)
    for summand in sympy.Add.make_args(total) if total != 0 else ():
        parts = sympy.Mul.make_args(summand)
        own = [part for part in parts if part in wanted]
        rest = sympy.Mul(*(part for part in parts if part not in wanted))
        if len(own) > 1 or rest.free_symbols & wanted:
            raise ValueError(f"a flux must be a sum of multiples of gradients, unlike {summand}")
        yield (own[0] if own else None), rest
