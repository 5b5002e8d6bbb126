"""The ways in which an equation can see a species: now, or at a lag.

A filter is linear. It looks `lag` back in time, and may then weigh the densities over the habitat.
So it multiplies a perturbation exp(λt) φ, in the mode -Δφ = μφ, by gain(μ) exp(-λ lag). The
simulation, the analysis and the typesetter know no more of a filter than this module says.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import sympy

from fvepp.runtime.types import Array

MU = sympy.Symbol("mu")


class Cells(Protocol):
    """The dual cells, as far as a filter needs them. Arrays cover this rank's own vertices."""

    measure: float  # of the whole habitat

    def integral(self, values: Array) -> float:
        """Over the whole habitat. Collective."""


@dataclass(frozen=True)
class Filter:
    """Passes the density here and now. Each kind of filter overrides what it changes."""

    @property
    def lag(self) -> sympy.Expr:
        """A formula of the constants."""
        return sympy.S.Zero

    @property
    def gain(self) -> sympy.Expr:
        """A formula of `MU` and the constants. It is 1 at μ = 0, and never larger in modulus."""
        return sympy.S.One

    def on_mesh(
        self, densities: Array, cells: Cells, value: Callable[[sympy.Expr], float]
    ) -> Array:
        """What it makes of the `densities` at time t - lag. `value` evaluates a formula of the
        constants. Every rank calls this together, and only if the gain is not 1."""
        return densities

    def spell(self, name: str, spell: Callable[[sympy.Expr], str]) -> str:
        """The species `name` through this filter, as in a case file. `spell` writes a formula."""
        return name


NOW = Filter()


@dataclass(frozen=True)
class Lag(Filter):
    """The density a constant time ago."""

    length: sympy.Expr

    @property
    def lag(self) -> sympy.Expr:
        return self.length

    def spell(self, name: str, spell: Callable[[sympy.Expr], str]) -> str:
        length = spell(self.length)
        return f"{name}(t - ({length}))" if self.length.is_Add else f"{name}(t - {length})"
