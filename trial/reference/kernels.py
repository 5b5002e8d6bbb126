"""The weights of docs/terms.md. Each has total 1 here, and `total` says what it was as written.

`factor` is what a kernel does to exp(root t) cos(√μ x). `bound` is no less than its modulus, and
falls as the frequency rises. `rule` gives lags and masses, in panels that end on every step.
"""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from scipy.special import gammainccinv, gammaln, ndtr, roots_legendre

from trial.reference.system import Array, Json, evaluate

_legendre = cache(roots_legendre)


def _gauss(edges: Array, count: int) -> tuple[Array, Array]:
    nodes, weights = _legendre(count)
    halves = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + halves * (1 + nodes)).ravel(), (halves * weights).ravel()


@dataclass
class Delay:
    """One lag. In the subclasses, `lag` is the longest that matters to a phase."""

    lag: float
    diffusion: float = 0.0
    total = 1.0

    def transform(self, z: Any) -> Any:
        return np.exp(-z * self.lag)

    def envelope(self, z: Any) -> Any:
        return abs(self.transform(z))

    def rule(self, step: float) -> tuple[Array, Array]:
        return np.array([self.lag]), np.ones(1)

    def factor(self, root: Any, mu: Any) -> Any:
        return self.transform(root + self.diffusion * mu)

    def bound(self, root: Any, mu: Any) -> Any:
        return self.envelope(root + self.diffusion * mu)


@dataclass
class Gamma(Delay):
    shape: float = 1.0

    def transform(self, z: Any) -> Any:
        return (1 + 0j + z * self.lag / self.shape) ** -self.shape

    def rule(self, step: float) -> tuple[Array, Array]:
        rate = self.shape / self.lag
        edges = np.arange(0, gammainccinv(self.shape, 1e-8) / rate + step, step)
        # Below shape 1 the weight is infinite at 0.
        lags, widths = _gauss(np.union1d(edges, step * 0.5 ** np.arange(100)), 5)
        logarithm = self.shape * np.log(rate * lags) - rate * lags - gammaln(self.shape)
        return lags, widths * np.exp(logarithm) / lags


class Window(Delay):
    """A weight that is nowhere negative, and smooth but for its midpoint."""

    def __init__(self, entry: Json, values: Json, diffusion: float) -> None:
        first, last = (float(evaluate(entry[key], values)) for key in ("from", "to"))
        super().__init__(last, diffusion)
        self._edges, self._values = np.linspace(first, last, 3), values
        self._formula = 1 / (last - first) if entry["delay"] == "uniform" else entry["delay"]
        self._samples = np.linspace(first, last, 65)
        lags, widths = _gauss(self._edges, 16)
        self.total = float(widths @ self._weight(lags))

    def _weight(self, lags: Array) -> Array:
        return evaluate(self._formula, self._values | {"s": lags}) + 0 * lags

    def transform(self, z: Any) -> Any:
        z, (first, middle, last) = np.asarray(z), self._edges
        if not isinstance(self._formula, str):
            across = z * (last - first) + 1e-100
            return -np.exp(-z * first) * np.expm1(-across) / across
        half = (middle - first) * z
        count = 8 + abs(half.imag).max() / 2 + 2 * abs(half.real).max() ** 0.5
        lags, widths = _gauss(self._edges, int(min(count, 500)))
        return np.exp(-z[..., None] * lags) @ (widths * self._weight(lags)) / self.total

    def envelope(self, z: Any) -> Any:
        """By parts, the transform is less than the weight's variation over |z|."""
        variation = abs(np.diff(np.r_[0, self._weight(self._samples), 0]))
        largest = np.maximum(np.exp(-z.real * self._edges[0]), np.exp(-z.real * self.lag))
        by_parts = 1.01 * variation.sum() / self.total * largest / (abs(z) + 1e-30)
        return np.minimum(abs(self.transform(z.real)), by_parts)

    def rule(self, step: float) -> tuple[Array, Array]:
        grid = np.clip(np.arange(0, self.lag, step), self._edges[0], None)
        lags, widths = _gauss(np.union1d(grid, self._edges), 5)
        return lags, widths * self._weight(lags) / self.total


@dataclass
class Spread:
    """A spatial kernel, or with the shape "mean" the average over the habitat."""

    shape: str
    radius: float = 0.0
    walls: str = "rescale"
    lag = 0.0
    total = 1.0

    def factor(self, root: Any, mu: Any) -> Any:
        across = self.radius * np.sqrt(mu)
        if self.shape == "mean":
            return 1.0 * (mu == 0)
        if self.shape == "uniform":
            return np.sinc(across / np.pi)
        return np.exp(-(across**2) / 2) if self.shape == "gaussian" else 1 / (1 + across**2)

    def bound(self, root: Any, mu: Any) -> Any:
        return abs(self.factor(root, mu))

    def mass_below(self, offset: Array) -> Array:
        part = offset / self.radius
        if self.shape == "uniform":
            return np.clip((1 + part) / 2, 0, 1)
        if self.shape == "gaussian":
            return ndtr(part)
        return (1 - np.sign(part) * np.expm1(-abs(part))) / 2


Kernel = Delay | Spread


def kernel(entry: Json, values: Json) -> Kernel:
    """From an entry of [kernels]."""

    def number(key: str) -> float:
        return float(evaluate(entry.get(key, 0), values))

    if "space" in entry:
        return Spread(entry["space"], number("radius"), entry.get("walls", "rescale"))
    if entry["delay"] == "fixed":
        return Delay(number("lag"), number("diffusion"))
    if entry["delay"] == "gamma":
        return Gamma(number("mean"), number("diffusion"), number("shape"))
    return Window(entry, values, number("diffusion"))
