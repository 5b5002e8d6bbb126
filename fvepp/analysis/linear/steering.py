"""Tensors and currents, under which a mode's growth depends on its direction as well as its μ."""

from dataclasses import dataclass, replace

import numpy as np

from fvepp.analysis.linear.responses import Index
from fvepp.runtime.types import Array

_APART = 3e-11  # relative: more than `modes.distinct` takes for equal, and too little to matter


class Compass:
    """Names wavevectors by their μ = |k|². Those of equal length get names that differ in the
    eleventh digit, so that one number can stand for a mode here as it does elsewhere."""

    def __init__(self) -> None:
        self._names, self._vectors, self._order = np.zeros(1), np.zeros((1, 3)), np.zeros(1, int)

    def names(self, vectors: Array) -> Array:
        """Of these rows, which are entered if they are new."""
        known, vectors = len(self._names), np.pad(vectors, [(0, 0), (0, 3 - vectors.shape[1])])
        every = np.vstack([self._vectors, vectors + 0.0])
        _, first, same = np.unique(every, axis=0, return_index=True, return_inverse=True)
        kept = np.sort(first)
        mu = (every[kept] ** 2).sum(axis=1)
        order = np.argsort(mu, kind="stable")
        group = np.empty(len(mu), int)
        group[order] = np.cumsum(np.diff(mu[order], prepend=-1) > 1e-13 * mu[order])
        order = np.argsort(group, kind="stable")  # so that an earlier name stays as it is
        rank = np.empty(len(mu), int)
        rank[order] = np.arange(len(mu)) - np.searchsorted(group[order], group[order])
        self._names, self._vectors = mu * (1 + _APART * rank), every[kept]
        self._order = np.argsort(self._names)
        return np.asarray(self._names[np.searchsorted(kept, first[same.ravel()[known:]])])

    def vectors(self, names: Array | float) -> Array:
        """Along a last axis."""
        ordered = self._names[self._order]
        nearest = np.searchsorted((ordered[1:] + ordered[:-1]) / 2, names)
        return np.asarray(self._vectors[self._order[nearest]])


@dataclass(frozen=True)
class Steering:
    """Each species' tensor, less the isotropic part that its system has, and its velocity.

    A current turns a mode's cosine into its sine. A `paired` system has the species twice, for the
    two of them.
    """

    compass: Compass
    tensors: Array  # [..., species, 3, 3]
    speeds: Array  # [..., species, 3]
    carries: bool  # whether the model has a current
    paired: bool = False

    def __getitem__(self, index: Index) -> "Steering":
        return replace(self, tensors=self.tensors[index], speeds=self.speeds[index])

    def stretched(self, factor: Array) -> "Steering":
        """For modes whose μ is multiplied by `factor`."""
        tensors = self.tensors * factor[..., None, None, None]
        return replace(self, tensors=tensors, speeds=self.speeds * np.sqrt(factor)[..., None, None])

    def drift(self, mu: Array | float) -> Array:
        """Each species' velocity times the wavevector."""
        k = self.compass.vectors(mu)[..., None, :]
        parts = self.speeds * k
        total = parts.sum(axis=-1)
        return np.where(abs(total) > 1e-13 * abs(parts).sum(axis=-1), total, 0.0)

    def applied(
        self, instant: Array, delayed: Array, mu: Array, rates: Array
    ) -> tuple[Array, Array]:
        """Those matrices of the mode `mu`, with what its direction adds."""
        k, size = self.compass.vectors(mu), self.speeds.shape[-2]
        damping = np.einsum("...sij,...i,...j->...s", self.tensors, k, k)[..., None] * np.eye(size)
        if not self.paired:
            return instant - damping, delayed
        drift = self.drift(mu)
        turning = np.kron([[0, -1], [1, 0]], drift[..., None] * np.eye(size))
        instant = instant - np.kron(np.eye(2), damping) + turning
        # With no drift the sine would repeat each root, so it is replaced by a plain decay.
        idle = (
            np.kron([[0, 0], [0, 1]], np.ones((size, size))) * ~drift.any(axis=-1)[..., None, None]
        )
        instant = np.where(idle, -rates[..., None, None] * np.eye(2 * size), instant)
        return instant, np.where(idle[..., None, :, :], 0.0, delayed)
