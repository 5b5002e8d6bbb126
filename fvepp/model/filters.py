"""The ways in which an equation can see a density: now, at a lag, or weighted over the habitat.

A filter is linear. It multiplies a perturbation exp(λt) φ, in the mode -Δφ = μφ, by its
`response`. Those that weigh many lags are in spreads.py.

A filter's `numbers` are formulas. `given` returns its twin with their values instead, which may be
arrays, and only such a twin computes.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from enum import StrEnum
from typing import ClassVar, Self

import numpy as np
import sympy

from fvepp.runtime.types import Array

type Expr = sympy.Expr


@dataclass(frozen=True)
class Filter:
    """Passes the density here and now. Each kind of filter overrides what it changes."""

    _NUMBERS: ClassVar[tuple[str, ...]] = ()  # the fields that are formulas
    name: str = field(default="", compare=False, kw_only=True)  # by which formulas call it

    @property
    def numbers(self) -> tuple[Expr, ...]:
        return tuple(getattr(self, key) for key in self._NUMBERS)

    def given(self, values: Sequence[Array | float]) -> Self:
        """With a value for each of `numbers`."""
        return replace(self, **dict(zip(self._NUMBERS, values, strict=True)))  # type: ignore[arg-type]

    @property
    def lags(self) -> tuple[Expr, ...]:
        """The numbers that say how far back it looks. The last sets its scale of time."""
        return ()

    @property
    def coefficients(self) -> tuple[Expr, ...]:
        """The numbers that do more than delay."""
        return self.numbers

    @property
    def total(self) -> Expr:
        """What it makes of a uniform, steady density of 1."""
        return sympy.S.One

    @property
    def is_local(self) -> bool:
        """Whether it keeps to its own place, and so treats all modes alike."""
        return True

    def faults(self) -> dict[str, Array]:
        """What could be wrong with the numbers, each with whether it is."""
        return {}

    def response(self, root: Array | complex, mu: Array | float) -> Array:
        return np.asarray(self.gain(mu) * np.exp(-root * sum(self.lags)))

    def gain(self, mu: Array | float) -> Array | float:
        """The factor of the response that λ does not change. Its modulus is at most 1."""
        return 1.0

    def gain_bound(self, mu: Array | float) -> Array | float:
        """On the gain's modulus in all modes from `mu` up."""
        return self.gain(mu)

    def ripple(self, mu: Array | float) -> Array | float:
        """An angle that rises with μ. While it grows by 1, a parabola can follow the response."""
        return 0.0

    def spell(self, operand: str, lag: str) -> str:
        """The `operand` through this filter, as in a case file. `lag` is the text of its lag."""
        return f"{self.name}({operand})" if self.name else operand


NOW = Filter()


@dataclass(frozen=True)
class Lag(Filter):
    """A species some time ago. If that time `varies`, it may use time, place and any input."""

    _NUMBERS = ("length",)
    length: Expr
    varies: bool = False

    @property
    def lags(self) -> tuple[Expr, ...]:
        return (self.length,)

    @property
    def coefficients(self) -> tuple[Expr, ...]:
        return ()

    def faults(self) -> dict[str, Array]:
        return {"a lag cannot be negative": self.length < 0}

    def spell(self, operand: str, lag: str) -> str:
        return f"{operand}(t - ({lag}))" if self.length.is_Add else f"{operand}(t - {lag})"


@dataclass(frozen=True)
class Mean(Filter):
    """The average over the habitat."""

    @property
    def is_local(self) -> bool:
        return False

    def gain(self, mu: Array | float) -> Array:
        return np.where(np.asarray(mu) == 0, 1.0, 0.0)


@dataclass(frozen=True)
class Wander(Filter):
    """What is left of a density after diffusing for a time. `scatter` is that time's product with
    the coefficient."""

    _NUMBERS = ("scatter",)
    scatter: Expr

    @property
    def is_local(self) -> bool:
        return False

    def faults(self) -> dict[str, Array]:
        return {"neither its lag nor its diffusion can be negative": self.scatter < 0}

    def gain(self, mu: Array | float) -> Array:
        return np.asarray(np.exp(-self.scatter * mu))

    def ripple(self, mu: Array | float) -> Array:
        return 2 * np.arcsinh(np.minimum(self.scatter * mu, 40))


class Profile(StrEnum):
    """How a spatial kernel's weight falls with distance."""

    UNIFORM = "uniform"
    GAUSSIAN = "gaussian"
    EXPONENTIAL = "exponential"


class Walls(StrEnum):
    """What becomes of the weights that would lie outside the habitat."""

    RESCALE = "rescale"
    TRUNCATE = "truncate"
    REFLECT = "reflect"


@dataclass(frozen=True)
class Nearby(Filter):
    """A spatial kernel of total 1. Its gain is that far from walls, in so many dimensions."""

    _NUMBERS = ("radius",)
    radius: Expr
    profile: Profile
    walls: Walls
    dimension: int

    @property
    def is_local(self) -> bool:
        return False

    def faults(self) -> dict[str, Array]:
        return {"its radius must be greater than zero, or it has no mass": self.radius <= 0}

    def gain(self, mu: Array | float) -> Array:
        square = mu * self.radius**2
        if self.profile is Profile.GAUSSIAN:
            return np.asarray(np.exp(-square / 2))
        if self.profile is Profile.EXPONENTIAL:
            return np.asarray((1 + square) ** (-(self.dimension + 1) / 2))
        from scipy.special import hyp0f1

        return np.asarray(hyp0f1(self.dimension / 2 + 1, -square / 4))

    def gain_bound(self, mu: Array | float) -> Array:
        if self.profile is not Profile.UNIFORM:
            return self.gain(mu)
        x = np.maximum(np.sqrt(mu) * self.radius, 1.0)
        return np.minimum(1, (1 / x, 1.66 / x**1.5, 3 * (1 + x) / x**3)[self.dimension - 1])

    def ripple(self, mu: Array | float) -> Array:
        x = np.sqrt(mu) * self.radius
        if self.profile is Profile.UNIFORM:
            return np.asarray(x)
        return 4 * np.arcsinh(np.minimum(x, 9 if self.profile is Profile.GAUSSIAN else 1e8))
