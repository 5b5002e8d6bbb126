"""The one equation that every model is: for each species, ∂u/∂t = div(flux) + source.

On a side of the habitat either the density is given, or the flux into it. The forms, the native
kernels, the linearization and the typesetter all start from here.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from functools import cached_property

import numpy as np
import sympy

from fvepp.model.filters import NOW, Filter, Lag

type Expr = sympy.Expr
type Vector = tuple[Expr, ...]  # along x, y and z
type Path = tuple[Filter, ...]  # in the order in which they act
AXES = range(3)


@dataclass(frozen=True)
class Input:
    """Species number `species` seen through a filter, or else a `formula` of earlier inputs,
    place and time. `symbol` is its value in the formulas."""

    symbol: sympy.Symbol
    species: int | None
    filter: Filter = NOW
    formula: Expr | None = None

    @cached_property
    def gradient(self) -> Vector:
        return tuple(sympy.Symbol(f"{self.symbol}_{axis}") for axis in "xyz")

    @property
    def is_plain(self) -> bool:
        """Whether it is a species now, or a constant time ago."""
        return self.filter == NOW or (isinstance(self.filter, Lag) and not self.filter.varies)

    @property
    def group(self) -> "Filter | Input":
        """The species through one filter make one field. A formula makes its own."""
        return self if self.species is None else self.filter


class Part(StrEnum):
    """Where a formula stands in the equation. The values are the case file's words."""

    SOURCE = "reaction"
    FLUX = "diffusion"
    INFLOW = "flux"
    VALUE = "value"
    OUTFLOW = "outflow"
    CURRENT = "advection"
    INPUT = "input"  # what a filter is applied to, or a lag that varies


@dataclass(frozen=True)
class Condition:
    """On one side: a fixed density, a flux into the habitat, or only what the current carries."""

    kind: Part
    formula: Expr


@dataclass(frozen=True)
class Term:
    """One formula of the equation for a species. It holds no gradient.

    In a flux it multiplies the gradient of input number `driver`. `axes` is empty if it acts alike
    in all directions, and otherwise has the axis of the flux, then that of the gradient. A current
    has a term for each axis along which it runs.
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
    """The formulas use the inputs, place, time and constants. A flux is linear in the gradients,
    and a current q adds -q u to it.

    `inputs` starts with each species now, and the other tuples have an entry per species.
    `written` has the user's own text for the formula of a species, where there is one.
    """

    inputs: tuple[Input, ...]
    fluxes: tuple[Vector, ...]
    sources: tuple[Expr, ...]
    boundaries: tuple[Mapping[str, Condition], ...]
    written: Mapping[tuple[int, Expr], str] = field(default_factory=dict)
    currents: Mapping[int, Vector] = field(default_factory=dict)  # with an entry for each dimension
    dimension: int = 1  # for which its tensors and currents are written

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
        """Every formula that says how far back a filter looks."""
        return tuple(lag for one in self.filters for lag in one.lags)

    def operand(self, item: Input) -> Expr:
        """What its filter is applied to."""
        return item.formula if item.species is None else self.state[item.species]

    def used(self, *formulas: Expr) -> list[Input]:
        """The inputs that the formulas need, directly or through others, in their order."""
        needed = set().union(*(formula.free_symbols for formula in formulas))
        for item in reversed(self.past):
            if item.symbol in needed:
                parts = self.operand(item), *item.filter.numbers
                needed |= set().union(*(part.free_symbols for part in parts))
        return [item for item in self.inputs if item.symbol in needed]

    def feeders(self, item: Input) -> list[int]:
        """The species from which an input is made."""
        return [self.inputs.index(one) for one in self.used(item.symbol) if one.filter == NOW]

    @cached_property
    def routes(self) -> tuple[tuple[Path, ...], ...]:
        """For each input, the ways by which a change of the densities reaches it."""
        found: dict[Expr, tuple[Path, ...]] = dict.fromkeys(self.state, ((),))
        for item in self.past:
            before = (p for s, paths in found.items() if self.operand(item).has(s) for p in paths)
            found[item.symbol] = tuple((*path, item.filter) for path in dict.fromkeys(before))
        return tuple(found.values())

    @cached_property
    def paths(self) -> tuple[Path, ...]:
        """The distinct routes through filters."""
        return tuple(dict.fromkeys(path for paths in self.routes for path in paths if path))

    @property
    def is_plain(self) -> bool:
        """Whether every input is."""
        return all(item.is_plain for item in self.inputs)

    @cached_property
    def terms(self) -> tuple[Term, ...]:
        """Every formula of the equation. Whatever must not overlook one goes through this."""
        found = []
        for species, source in enumerate(self.sources):
            own = [Term(species, Part.SOURCE, source), *self._flux_terms(species)]
            speeds = enumerate(self.currents.get(species, ()))
            own += [Term(species, Part.CURRENT, q, axes=(axis,)) for axis, q in speeds if q != 0]
            sides = self.boundaries[species].items()
            own += [Term(species, c.kind, c.formula, side) for side, c in sides]
            drivers = (self.symbols[term.driver] for term in own if term.driver is not None)
            for item in self.used(*drivers, *(term.formula for term in own)):
                if item.formula is not None:
                    own.append(Term(species, Part.INPUT, item.formula))
                if isinstance(item.filter, Lag) and item.filter.varies:
                    own.append(Term(species, Part.INPUT, item.filter.length))
            found += own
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
        tensors: dict[int, dict[tuple[int, ...], Expr]] = {}
        for axis, component in enumerate(self.fluxes[species]):
            for slope, coefficient in _by_factor(component, slopes):
                driver, along = slopes[slope]
                tensor = tensors.setdefault(driver, {})
                tensor[axis, along] = tensor.get((axis, along), 0) + coefficient
        for driver in sorted(tensors):
            tensor = tensors[driver]
            if tensor == {(axis, axis): tensor.get((0, 0)) for axis in AXES}:
                tensor = {(): tensor[0, 0]}
            for axes, formula in tensor.items():
                yield Term(species, Part.FLUX, formula, driver=driver, axes=axes)

    @property
    def is_isotropic(self) -> bool:
        """Whether `diffusion` describes the fluxes fully: there is no tensor and no current."""
        return not any(term.axes for term in self.terms)

    @property
    def is_local(self) -> bool:
        """Whether every filter keeps to its own place."""
        return all(one.is_local for one in self.filters)

    @property
    def only_diffuses(self) -> bool:
        """Whether each species moves down its own gradient alone, and no side has a flux."""
        fluxes = all(term.driver == term.species for term in self.terms_of(Part.FLUX))
        return (
            fluxes
            and not self.currents
            and not any(f.has(*self.symbols) for f in self.formulas(Part.INFLOW, Part.FLUX))
        )

    @cached_property
    def has_memory(self) -> bool:
        """Whether a flux follows the gradient of the past."""
        return any((term.driver or 0) >= self.size for term in self.terms)

    @cached_property
    def memory_loops(self) -> list[Input]:
        """The inputs of the past whose gradient can, through movement alone, act on itself."""
        links, remembered = np.eye(self.size), []
        for term in self.terms_of(Part.FLUX):
            item = self.inputs[term.driver or 0]
            links[term.species, self.feeders(item)] = 1
            remembered += [(item, term.species)] * (item.filter != NOW)
        reached = np.linalg.matrix_power(links, self.size) > 0
        return [item for item, mover in remembered if reached[self.feeders(item), mover].any()]

    @cached_property
    def diffusion(self) -> sympy.Matrix:
        """The isotropic coefficients: a row for each species, and a column for the gradient of
        each input. Without memory, only the present densities have a column."""
        matrix = sympy.zeros(self.size, len(self.inputs) if self.has_memory else self.size)
        for term in self.terms_of(Part.FLUX):
            if not term.axes:
                matrix[term.species, term.driver] = term.formula
        return matrix

    def couplings(self, terms: Iterable[Term], through: Filter | Input) -> list[tuple[int, int]]:
        """The pairs of a species and one that acts on it in these terms, as part of that `group`
        of inputs. A formula counts as species 0."""
        pairs = {
            (term.species, item.species or 0)
            for term in terms
            for number, item in enumerate(self.inputs)
            if item.group == through and (number == term.driver or term.formula.has(item.symbol))
        }
        return sorted(pairs)

    def at_rest(self, formula: Expr) -> Expr:
        """In a uniform steady state, as a formula of the present densities."""
        return formula.xreplace(self._resting)

    @cached_property
    def _resting(self) -> dict[Expr, Expr]:
        found: dict[Expr, Expr] = {}
        for item in self.past:
            found[item.symbol] = item.filter.total * self.operand(item).xreplace(found)
        return found

    @cached_property
    def steady_sources(self) -> tuple[Expr, ...]:
        return tuple(map(self.at_rest, self.sources))


def _by_factor(total: Expr, factors: Iterable[Expr]) -> Iterator[tuple[Expr, Expr]]:
    """Each summand as one of the `factors`, and what multiplies it."""
    wanted = set(factors)
    for summand in sympy.Add.make_args(total) if total != 0 else ():
        parts = sympy.Mul.make_args(summand)
        own = [part for part in parts if part in wanted]
        rest = sympy.Mul(*(part for part in parts if part not in wanted))
        if len(own) != 1 or rest.free_symbols & wanted:
            raise ValueError(f"a flux must be a sum of multiples of gradients, unlike {summand}")
        yield own[0], rest
