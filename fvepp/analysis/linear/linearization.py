"""The linearized system and its characteristic matrix."""

import itertools
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fvepp.runtime.types import Array

NEUTRAL = 1e-10  # real parts below this, relative to the system's rate, count as zero


@dataclass(frozen=True)
class Linear:
    """w' = diffusion Δw + instant w + Σ_k delayed[k] w(t - lags[k]).

    The arrays may have leading axes, which then hold a family of systems.
    """

    instant: Array
    delayed: Array
    lags: Array
    diffusion: Array

    def __getitem__(self, index: Any) -> "Linear":
        return Linear(
            self.instant[index], self.delayed[index], self.lags[index], self.diffusion[index]
        )

    @property
    def size(self) -> int:
        return self.instant.shape[-1]

    @property
    def undelayed(self) -> Array:
        return self.instant + self.delayed.sum(axis=-3)

    @property
    def strengths(self) -> Array:
        return abs(self.instant) + abs(self.delayed).sum(axis=-3)

    @cached_property
    def rates(self) -> Array:
        """A typical rate of each system, which no choice of units for the species changes."""
        largest = abs(np.linalg.eigvals(self.strengths)).max(axis=-1)
        return np.where(largest > 0, largest, 1.0)

    @property
    def rate(self) -> float:
        return float(self.rates)

    def neutral_width(self, mu: Array | float) -> Array:
        """How close to the axis a root of the mode counts as lying on it. Rounding scatters a
        repeated root at zero much further than a simple one."""
        width = NEUTRAL * self.rates + 0 * np.asarray(mu)
        for _ in range(14):
            if not (blurred := self.is_singular(width, mu) & self.is_singular(-width, mu)).any():
                break
            width = np.where(blurred, 4 * width, width)
        return width

    @property
    def is_finite(self) -> bool:
        parts = self.instant, self.delayed, self.lags, self.diffusion
        return all(np.isfinite(part).all() for part in parts)

    def in_mode(self, mu: Array | float) -> "Linear":
        """The systems whose mode 0 is the mode μ of these."""
        instant = self.instant - np.asarray(mu)[..., None, None] * self.diffusion
        stack = instant.shape[:-2]
        return Linear(
            instant,
            np.broadcast_to(self.delayed, (*stack, *self.delayed.shape[-3:])),
            np.broadcast_to(self.lags, (*stack, self.lags.shape[-1])),
            np.broadcast_to(self.diffusion, instant.shape),
        )

    def shifted(self, growth: Array | float) -> "Linear":
        """The systems whose roots lie `growth` further to the left."""
        growth = np.asarray(growth)[..., None]
        fading = np.exp(np.minimum(-growth * self.lags, 200))[..., None, None]
        instant = self.instant - growth[..., None] * np.eye(self.size)
        return Linear(instant, self.delayed * fading, self.lags, self.diffusion)

    def in_units(self, units: Array) -> "Linear":
        change = units / units[:, None]
        return Linear(
            self.instant * change, self.delayed * change, self.lags, self.diffusion * change
        )

    def characteristic(self, root: Any, mu: Any) -> Array:
        """Δ(λ) = λ I + μ diffusion - instant - Σ delayed[k] exp(-λ lags[k]), for mode μ."""
        root, mu = np.asarray(root)[..., None, None], np.asarray(mu)[..., None, None]
        matrix = root * np.eye(self.size) + mu * self.diffusion - self.instant
        for k in range(self.lags.shape[-1]):
            matrix = matrix - self.delayed[..., k, :, :] * np.exp(-root * self._lag(k))
        return matrix

    def slope(self, root: Any) -> Array:
        """dΔ/dλ."""
        root = np.asarray(root)[..., None, None]
        matrix = np.eye(self.size) + 0 * root
        for k in range(self.lags.shape[-1]):
            lag = self._lag(k)
            matrix = matrix + lag * self.delayed[..., k, :, :] * np.exp(-root * lag)
        return matrix

    def is_singular(self, root: Any, mu: Any, precision: float = 1e-14) -> Array:
        """Whether a change of that relative size in the coefficients could make this a root."""
        matrices = self.characteristic(root, mu)
        root, mu = np.asarray(root)[..., None, None], np.asarray(mu)[..., None, None]
        sizes = self.strengths + abs(root) * np.eye(self.size) + mu * abs(self.diffusion)
        exactly = np.linalg.slogdet(matrices)[0] == 0
        inverses = np.linalg.inv(np.where(exactly[..., None, None], np.eye(self.size), matrices))
        magnified = np.nan_to_num(abs(inverses) @ sizes, nan=1e100, posinf=1e100)
        return exactly | (precision * abs(np.linalg.eigvals(magnified)).max(axis=-1) > 1)

    def _lag(self, k: int) -> Array:
        return self.lags[..., k, None, None]

    def simplified(self) -> "Linear":
        """One system without its zero lags and idle delays, in units that balance the species."""
        acts = self.delayed.any(axis=(1, 2)) & (self.lags > 0)
        instant = self.instant + self.delayed[~acts].sum(axis=0)
        plain = Linear(instant, self.delayed[acts], self.lags[acts], self.diffusion)
        return plain.in_units(balance(plain.strengths))


def balance(sizes: Array) -> Array:
    """Units for the species in which each one's couplings to and from the others are alike."""
    count = sizes.shape[-1]
    typical = abs(np.linalg.eigvals(np.nan_to_num(sizes))).max(axis=-1)[..., None, None]
    coupling = (sizes + 1e-12 * typical + 1e-100) * (1 - np.eye(count))
    units = np.ones(sizes.shape[:-1])
    for _, i in itertools.product(range(8 if count > 1 else 0), range(count)):
        outward, inward = coupling[..., i, :] * units, coupling[..., :, i] / units
        units[..., i] = np.sqrt(outward.sum(axis=-1) / inward.sum(axis=-1))
    return np.clip(units, 1e-60, 1e60)


def null_vectors(matrix: Array) -> tuple[Array, Array]:
    """Left and right null vectors, p @ matrix = 0 = matrix @ q, the right one of length 1."""
    units = balance(abs(matrix))
    # Balancing a triangular matrix would shrink its couplings without end.
    units = np.where((matrix != 0).all(axis=(-2, -1))[..., None], units, units**0.5)
    left, _, right = np.linalg.svd(matrix * units[..., None, :] / units[..., :, None])
    vector = right[..., -1, :].conj() * units
    return left[..., :, -1].conj() / units, vector / np.linalg.norm(vector, axis=-1, keepdims=True)


def sandwich(left: Array, matrix: Array, right: Array) -> Array:
    return np.einsum("...i,...ij,...j->...", left, matrix, right)


def pair_sum(first: Array, second: Array) -> Array:
    """The bialternate product. It is singular when two eigenvalues of second⁻¹ first sum to 0."""
    size = len(first)
    low, high = np.triu_indices(size, 1)
    basis = np.zeros((size**2, len(low)))
    basis[low * size + high, np.arange(len(low))] = 1
    basis[high * size + low, np.arange(len(low))] = -1
    return basis.T @ (np.kron(first, second) + np.kron(second, first)) @ basis
