"""Distributed delays: filters that weigh the past by a function of the lag s."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import sympy
from sympy.utilities.lambdify import implemented_function

from fvepp.model.evaluate import vectorize
from fvepp.model.filters import Expr, Filter
from fvepp.model.intervals import Bounds, enclose
from fvepp.model.quadrature import chebyshev_rule, gauss_rule, resolving_edges
from fvepp.runtime.cache import digest
from fvepp.runtime.types import Array

LAG = sympy.Symbol("lag")
TAIL = 1e-13  # of a gamma kernel's mass is left out at either end


@dataclass(frozen=True)
class Spread(Filter):
    """Individuals move with this `diffusion` during the lag, so the response is the weight's
    Laplace transform at λ + μ × diffusion.

    The methods that take or give lags need numbers that are not arrays.
    """

    diffusion: Expr

    @property
    def is_local(self) -> bool:
        return not np.any(self.diffusion != 0)

    @property
    def coefficients(self) -> tuple[Expr, ...]:
        return tuple(n for n in self.numbers if n not in self.lags or not self.is_local)

    def faults(self) -> dict[str, Array]:
        return {"its diffusion cannot be negative": self.diffusion < 0}

    def response(self, root: Array | complex, mu: Array | float) -> Array:
        return self.transform(np.asarray(root + mu * self.diffusion))

    def ripple(self, mu: Array | float) -> Array:
        return self.turn(0.0, np.minimum(mu * self.diffusion, 3 / (self.lags[-1] + 1e-300))) + (
            2 * np.arcsinh(mu * self.diffusion * self.lags[-1])
        )

    def transform(self, z: Array) -> Array:
        """∫ weight(s) exp(-zs) ds."""
        raise NotImplementedError

    def slope(self, z: Array) -> Array:
        """The transform's derivative."""
        raise NotImplementedError

    def bound(self, real: Array | float, imag: Array | float) -> Array:
        """On the transform's modulus, wherever z's two parts are at least these."""
        raise NotImplementedError

    def turn(self, real: Array | float, imag: Array | float) -> Array:
        """An angle that rises with z's imaginary part, as `ripple` does with μ."""
        return np.asarray(imag * self.lags[-1])

    @property
    def abscissa(self) -> Array | float:
        """The transform's integral converges only to the right of this."""
        return -np.inf

    def weight(self, lag: Array) -> Array:
        raise NotImplementedError

    def edges(self) -> Array:
        """Lags that divide all its weight into parts which one Gauss rule each integrates."""
        raise NotImplementedError

    def rule(self, cuts: Array) -> tuple[Array, Array]:
        """Lags and weights that integrate any function which is smooth between the `cuts`."""
        edges = self._edges
        edges = np.concatenate([edges, cuts[(edges[0] < cuts) & (cuts < edges[-1])]])
        edges.sort()
        lags, widths = gauss_rule(edges)
        return lags, widths * self.weight(lags)

    @functools.cached_property
    def _edges(self) -> Array:
        return self.edges()


@dataclass(frozen=True)
class Gamma(Spread):
    """Shape 1 is the weak kernel, and 2 the strong one."""

    _NUMBERS = ("diffusion", "mean", "shape")
    mean: Expr
    shape: Expr

    @property
    def lags(self) -> tuple[Expr, ...]:
        return (self.mean,)

    @property
    def scale(self) -> Array:
        return np.asarray(self.mean / self.shape)

    def faults(self) -> dict[str, Array]:
        return super().faults() | {
            "its mean lag cannot be negative": self.mean < 0,
            "its shape must be greater than zero": self.shape <= 0,
        }

    def transform(self, z: Array) -> Array:
        return np.asarray((1 + z * self.scale + 0j) ** -self.shape)

    def slope(self, z: Array) -> Array:
        return np.asarray(-self.mean * (1 + z * self.scale + 0j) ** (-self.shape - 1))

    def bound(self, real: Array | float, imag: Array | float) -> Array:
        return np.asarray(np.hypot(1 + real * self.scale, imag * self.scale) ** -self.shape)

    def turn(self, real: Array | float, imag: Array | float) -> Array:
        angle = np.arcsinh(imag * self.scale / (1 + real * self.scale))
        return np.asarray(np.maximum(self.shape, 1) * angle)

    @property
    def abscissa(self) -> Array:
        return np.asarray(-1 / (self.scale + 1e-300))

    def weight(self, lag: Array) -> Array:
        x = lag / self.scale
        return np.asarray(
            np.exp((self.shape - 1) * np.log(x) - x - math.lgamma(self.shape)) / self.scale
        )

    def edges(self) -> Array:
        return np.asarray(_gamma_edges(float(self.shape)) * self.scale)

    def rule(self, cuts: Array) -> tuple[Array, Array]:
        """The weight may be infinite at s = 0, and what lies before the first edge is put there."""
        lags, weights = super().rule(cuts)
        return np.append(0.0, lags), np.append(max(1 - weights.sum(), 0.0), weights)


@functools.lru_cache(maxsize=64)
def _gamma_edges(shape: float) -> Array:
    """For a scale of 1: a few widths apart, and closing in on a singularity at zero."""
    from scipy.special import gammainccinv, gammaincinv

    first, last = gammaincinv(shape, TAIL), max(gammainccinv(shape, TAIL), 1e-3)
    even = np.linspace(first, last, 2 + int((last - first) / (2 * math.sqrt(shape + 1))))
    graded = even[1] / 3.0 ** np.arange(1, 28)
    return np.union1d(even[1:], [max(first, graded[-1]), *graded[graded > first]])


@dataclass(frozen=True)
class Window(Spread):
    """Equal weights from one lag to another, with total 1."""

    _NUMBERS = ("diffusion", "start", "end")
    start: Expr
    end: Expr

    @property
    def lags(self) -> tuple[Expr, ...]:
        return self.start, self.end

    def faults(self) -> dict[str, Array]:
        return super().faults() | {
            "'from' cannot be negative": self.start < 0,
            "'to' must be greater than 'from', or it has no mass": self.end < self.start,
        }

    def transform(self, z: Array) -> Array:
        return np.asarray(np.exp(-z * self.start) * _moment(z * (self.end - self.start), 0))

    def slope(self, z: Array) -> Array:
        width = self.end - self.start
        later = width * np.exp(-z * self.start) * _moment(z * width, 1)
        return np.asarray(-self.start * self.transform(z) - later)

    def bound(self, real: Array | float, imag: Array | float) -> Array:
        ends = np.exp(-real * self.start) + np.exp(-real * self.end)
        fading = ends / np.maximum(imag * (self.end - self.start), 1e-9)
        return np.asarray(np.minimum(self.transform(np.asarray(real)).real, fading))

    def weight(self, lag: Array) -> Array:
        return np.full_like(lag, 1 / (self.end - self.start))

    def edges(self) -> Array:
        return np.array([self.start, self.end], float)


def _moment(x: Array, power: int) -> Array:
    """∫ r^power exp(-xr) dr from 0 to 1, for a power of 0 or 1."""
    small = abs(x) < 0.05
    safe = np.where(small, 1, x)
    whole = (1 - np.exp(-safe)) / safe
    series = sum((-x * small) ** n / (math.factorial(n) * (n + power + 1)) for n in range(9))
    return np.where(small, series, (whole - np.exp(-safe)) / safe if power else whole)


@dataclass(frozen=True)
class Weighted(Window):
    """Any `formula` of `LAG` and the `symbols` of constants, which have those `values`."""

    formula: Expr
    symbols: tuple[Expr, ...]
    values: tuple[Expr, ...]

    @property
    def numbers(self) -> tuple[Expr, ...]:
        return *super().numbers, *self.values

    def given(self, values: Sequence[Array | float]) -> Self:
        return replace(super().given(values[:3]), values=tuple(values[3:]))

    @property
    def coefficients(self) -> tuple[Expr, ...]:
        return self.numbers

    @property
    def total(self) -> Expr:
        total = _total(self.formula, self.symbols)
        if not self.symbols and self.start.is_number and self.end.is_number:
            value = float(total._imp_(float(self.start), float(self.end)))
            return sympy.Rational(f"{value:.14g}") if math.isfinite(value) else sympy.S.One
        return total(*self.numbers[1:])

    def transform(self, z: Array) -> Array:
        return self._each(z, lambda one, z: one._integral(z, 0))

    def slope(self, z: Array) -> Array:
        return self._each(z, lambda one, z: one._integral(z, 1))

    def bound(self, real: Array | float, imag: Array | float) -> Array:
        def size(one: Weighted, imag: Array) -> Array:
            parts = one._parts()
            return np.asarray(np.fmin(parts.mass, parts.variation / np.maximum(imag.real, 1e-300)))

        ends = np.maximum(np.exp(-real * self.start), np.exp(-real * self.end))
        with np.errstate(over="ignore"):
            return np.asarray(ends * self._each(np.asarray(imag), size).real)

    def weight(self, lag: Array) -> Array:
        return vectorize([self.formula], [LAG, *self.symbols])(lag, *self.values)[0]

    def edges(self) -> Array:
        return self._parts().edges

    def _parts(self) -> "_Parts":
        return _parts(self.given([0.0, *map(float, self.numbers[1:])]))

    def _integral(self, z: Array, power: int) -> Array:
        """With enough nodes that a polynomial through them follows exp(-zs)."""
        rate = np.nan_to_num(abs(z), posinf=0).max(initial=0) * (self.end - self.start)
        lags, weights = _compressed(self, 2 ** math.ceil(math.log2(min(24 + 0.7 * rate, 4096))))
        parts = np.array_split(z, 1 + z.size * len(lags) // 2_000_000)
        weights = weights * (-lags) ** power
        return np.concatenate([np.exp(-np.outer(part, lags)) @ weights for part in parts])

    def _each(self, z: Array, work: Callable[["Weighted", Array], Array | float]) -> Array:
        """`work` for each distinct set of the numbers, with the entries of `z` that go with it."""
        numbers = np.broadcast_arrays(*self.numbers[1:])
        sets, which = np.unique(
            np.reshape(numbers, (len(numbers), -1)), axis=1, return_inverse=True
        )
        z, which = np.broadcast_arrays(z, which.reshape(numbers[0].shape))
        order, found = np.argsort(which, axis=None, kind="stable"), np.empty(z.size, complex)
        groups = np.split(order, np.cumsum(np.bincount(which.ravel()))[:-1])
        for values, group in zip(sets.T.tolist(), groups, strict=False):
            usable = math.isfinite(sum(values)) and values[0] < values[1]
            one = self.given([0.0, *values])
            found[group] = work(one, z.ravel()[group]) if usable else np.nan
        return found.reshape(z.shape)


@functools.cache
def _total(formula: Expr, symbols: tuple[Expr, ...]) -> sympy.FunctionClass:
    """The weight's integral, as a function of its two ends and of the `symbols`."""

    def integral(start: Array, end: Array, *values: Array) -> Array:
        twin = Weighted(0.0, start, end, formula, symbols, values)
        return twin._each(np.zeros(()), lambda one, _: one._parts().total).real

    return implemented_function(f"total_{digest(sympy.srepr(formula))}", integral)


@dataclass(frozen=True)
class _Parts:
    edges: Array
    total: float
    mass: float  # of the weight's modulus
    variation: float  # with the jumps at both ends


@functools.lru_cache(maxsize=4096)
def _parts(kernel: Weighted) -> _Parts:
    def bounds(first: Array, last: Array) -> Bounds:
        known = {
            s: (np.asarray(v),) * 2 for s, v in zip(kernel.symbols, kernel.values, strict=True)
        }
        return enclose(kernel.formula, {**known, LAG: (first, last)})

    edges, converged = resolving_edges(kernel.weight, bounds, kernel.start, kernel.end)
    lags, widths = gauss_rule(edges)
    weights = kernel.weight(lags) if converged else np.nan * lags
    ends = kernel.weight(edges[[0, -1]])
    steps = np.diff([0, ends[0], *weights, ends[1], 0])
    return _Parts(
        edges, float(widths @ weights), float(widths @ abs(weights)), 1.1 * abs(steps).sum()
    )


@functools.lru_cache(maxsize=4096)
def _compressed(kernel: Weighted, count: int) -> tuple[Array, Array]:
    return chebyshev_rule(kernel.rule, kernel.start, kernel.end, count)
