"""The linearized system, and bounds on where its characteristic roots can lie."""

import itertools
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fvepp.runtime.types import Array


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

    @cached_property
    def rate(self) -> float:
        """A typical rate of one system, which no choice of units for the species changes."""
        total = abs(self.instant) + abs(self.delayed).sum(axis=0)
        return float(abs(np.linalg.eigvals(total)).max()) or 1.0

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

    def _lag(self, k: int) -> Array:
        return self.lags[..., k, None, None]

    def simplified(self) -> "Linear":
        """One system without its zero lags and idle delays, in units that balance the species."""
        acts = self.delayed.any(axis=(1, 2)) & (self.lags > 0)
        instant = self.instant + self.delayed[~acts].sum(axis=0)
        units = _balance(abs(instant) + abs(self.delayed[acts]).sum(axis=0))
        change = units / units[:, None]
        return Linear(
            instant * change, self.delayed[acts] * change, self.lags[acts], self.diffusion * change
        )

    def frozen(self, mu: Array, growth: float = 0.0) -> Array:
        """Eigenvalues, a row per μ, with each exp(-λ lag) frozen at a sample of phases.

        A root with real part `growth` is such an eigenvalue for some phases, so where all lie to
        the left of `growth`, no root lies on or to the right of it, whatever the delays.
        """
        count = len(self.lags)
        if count <= 2:
            turns = np.linspace(0, 1, 48 // max(count, 1), endpoint=False)
            phases = np.array(list(itertools.product(turns, repeat=count)))
        else:
            phases = np.random.default_rng(0).integers(0, 8, (600, count)) / 8
            phases[0] = 0
        factors = np.exp(2j * np.pi * phases - np.maximum(growth * self.lags, -200))
        matrices = self.instant + np.einsum("zk,kij->zij", factors, self.delayed)
        shifted = matrices - np.asarray(mu)[:, None, None, None] * self.diffusion
        return np.linalg.eigvals(shifted).reshape(len(mu), -1)

    def mode_bound(self, growth: float = 0.0) -> float:
        """A μ above which no root has a real part of `growth` or more; inf if there is none."""
        speeds = abs(np.linalg.eigvals(self.diffusion))
        if not speeds.any():
            return 0.0  # every mode then has the roots of mode 0
        slowest = speeds[speeds > 1e-12 * speeds.max()].min()
        low, high = 1e-4 * self.rate / speeds.max(), 1e6 * self.rate / slowest
        grid = np.concatenate([[0], np.geomspace(low, high, int(6 * np.log10(high / low)))])
        # Twice: the margin covers what falls between the samples of μ and of the phases.
        for margin in (0.05, 0.004):
            abscissa = self.frozen(grid, growth).real.max(axis=1)
            if grid[-1] == high and abscissa[-1] >= growth:
                return np.inf
            near = np.flatnonzero(abscissa >= growth - margin * self.rate)
            if len(near) == 0:
                return 0.0
            if grid[near[-1]] == high:  # a species that does not diffuse, and decays slowly
                near = np.flatnonzero(abscissa >= (growth + abscissa[-1]) / 2)
            bound = grid[min(near[-1] + 1, len(grid) - 1)] if len(near) else 0.0
            grid = np.linspace(0, bound, 48)
        return float(bound)

    def frequency_bound(self, mu: float, growth: float = 0.0) -> float:
        """No root of mode μ with a real part of `growth` or more has a higher frequency."""
        values = self.frozen(np.array([mu]), growth)[0]
        near = values.real - growth > -0.3 * abs(values - growth)  # the phases are only sampled
        return 1.1 * float(abs(values.imag[near]).max(initial=0)) + 1e-6 * self.rate


def _balance(sizes: Array) -> Array:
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
    units = _balance(abs(matrix))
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
