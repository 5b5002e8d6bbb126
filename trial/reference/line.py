"""An even mesh of an interval, a ring or a single point, as dense matrices."""

import numpy as np

from trial.reference.kernels import Spread
from trial.reference.system import Array, evaluate
from trial.reference.terms import TermSystem

_PARTS = 4  # of a cell, on each of which a field counts as constant under a kernel


class Line:
    """Fields are rows, and matrices act from the right. A ring lists its joint only once."""

    def __init__(self, system: TermSystem) -> None:
        domain = system.domain
        self.periodic = bool(domain.get("periodic"))
        self.length = float(evaluate(domain["size"], system.values)) if domain else 1.0
        cells = round(self.length / domain["h"]) if domain else 0
        self.h, count = self.length / max(cells, 1), cells + (not self.periodic)
        self.x, self.middles = self.h * np.arange(count), self.h * (np.arange(cells) + 0.5)
        self.listed = np.arange(cells + 1) % count
        self._left, self._right = (np.eye(count)[:, self.listed[n : n + cells]] for n in (0, 1))
        self.average = (self._left + self._right) / 2
        self.gradient = (self._right - self._left) / self.h
        self.volumes = self.h * self.average.sum(axis=1) if cells else np.ones(1)
        self.divergence = -self.h * self.gradient.T / self.volumes
        self._spreads: dict[str, Array] = {}

    def modes(self, fixed: Array) -> tuple[Array, Array, Array]:
        """The eigenvalues μ, and the matrices to and from the modes, which vanish where `fixed`."""
        root, free = np.sqrt(self.volumes), np.eye(len(self.x))[:, ~fixed]
        half = free.T @ (self.gradient / root[:, None])
        mu, vectors = np.linalg.eigh(self.h * half @ half.T)
        return mu, root[:, None] * (free @ vectors), (free @ vectors).T / root

    def spread(self, kernel: Spread) -> Array:
        if repr(kernel) not in self._spreads:
            self._spreads[repr(kernel)] = self._weights(kernel)
        return self._spreads[repr(kernel)]

    def _weights(self, kernel: Spread) -> Array:
        if kernel.shape == "mean" or not len(self.middles):
            return np.outer(self.volumes / self.length, np.ones(len(self.x)))
        edges = np.linspace(0, self.length, _PARTS * len(self.middles) + 1)
        far = 1 + int(12 * kernel.radius / self.length)
        images = [edges]
        if self.periodic:
            images = [edges + n * self.length for n in range(-far, far + 1)]
        elif kernel.walls == "reflect":
            images = [
                (edges[::-1] if n % 2 else edges) + n * self.length for n in range(-far, far + 1)
            ]
        masses = sum(abs(np.diff(kernel.mass_below(image - self.x[:, None]))) for image in images)
        parts = (np.arange(_PARTS) + 0.5) / _PARTS
        weights = (np.kron(self._left, 1 - parts) + np.kron(self._right, parts)) @ np.transpose(
            masses
        )
        return (
            weights
            if kernel.walls == "truncate" and not self.periodic
            else weights / weights.sum(0)
        )
