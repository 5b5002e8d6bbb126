"""The past of one formula, and the ways to read it: under a kernel, or at a lag for each vertex.

The past comes in pieces, each a quartic in time through `NODES`. The last may be put again.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fvepp.model.spreads import Gamma, Spread
from fvepp.runtime.types import Array

NODES = (1 - np.cos(np.pi * np.arange(5) / 4)) / 2  # as fractions of a piece
_LONGEST_CHAIN = 64
_POWERS = np.arange(len(NODES))
_FIT = np.linalg.inv((2 * NODES[:, None] - 1) ** _POWERS)[:, 1:]
_BINOMIALS = np.array([[math.comb(n, p) * (-1) ** p for p in _POWERS] for n in _POWERS], float)
_EXCESS = np.maximum(_POWERS[:, None] - _POWERS, 0)


def quartic(samples: Array) -> Array:
    """The coefficients of the powers of x, which runs from -1 to 1. A constant stays exact."""
    coefficients = _FIT @ (samples[1:] - samples[0])
    coefficients[0] += samples[0]
    return np.asarray(coefficients)


class Stored(NamedTuple):
    """All that a track holds: the times at which its pieces meet, and rows over the vertices."""

    edges: list[float]
    rows: Array


class Track:
    """Keeps the pieces over the last `reach` of time. Outside them the values stay constant."""

    def __init__(self, reach: float, vertices: int) -> None:
        self.reach, self._edges = reach, np.zeros(2)
        self._pieces, self._first = np.empty((4, len(NODES), vertices)), 0

    def begin(self, t: float, values: Array) -> None:
        """Forget all, and take it that the `values` held at every time up to `t`."""
        self._edges, self._first = np.array([t - 1 - abs(t), t]), 0
        self._pieces[0], self._pieces[0, 0] = 0, values

    def put(self, start: float, end: float, coefficients: Array) -> None:
        """A piece that starts where the last one ends, or replaces it."""
        edges = self._edges[:-1] if start <= self._edges[-2] else self._edges
        spent = max(int(edges.searchsorted(start - self.reach * (1 + 1e-9), "right")) - 2, 0)
        self._edges = edges = edges[spent:]
        self._first, count = self._first + spent, len(edges) - 1
        if self._first + count == len(self._pieces):
            kept, self._first = self._kept, 0
            if count > 0.75 * len(self._pieces):
                self._pieces = np.empty((count + count // 2 + 2, *kept.shape[1:]))
            self._pieces[:count] = kept
        self._pieces[self._first + count] = coefficients
        self._edges = np.append(edges, end)

    @property
    def _kept(self) -> Array:
        return self._pieces[self._first : self._first + len(self._edges) - 1]

    def _locate(self, times: Array) -> tuple[Array, Array]:
        """Each time's piece among those kept, and its x there."""
        piece = self._edges[1:-1].searchsorted(times)
        start, end = self._edges[piece], self._edges[piece + 1]
        return piece, np.minimum(np.maximum((2 * (times - start)) / (end - start) - 1, -1), 1)

    def at(self, times: Array) -> Array:
        """Each vertex at its own time."""
        (piece, x), kept = self._locate(times), self._kept
        *lower, values = kept[piece, :, np.arange(len(times))].T
        for coefficient in reversed(lower):
            values = values * x + coefficient
        return np.asarray(values)

    def weighted(self, t: float, kernel: Spread, factors: Callable[[Array], Array]) -> Array:
        """The integrals under the kernel up to `t`: one for each row of `factors(lags)`."""
        lags, weights = kernel.rule(t - self._edges)
        (piece, x), kept = self._locate(t - lags), self._kept
        parts = (factors(lags) * weights)[:, :, None] * np.vander(x, len(NODES), True)
        # Lags rise, so the pieces come in runs.
        starts = np.append(0, (piece[1:] != piece[:-1]).nonzero()[0] + 1)
        low, high = piece[-1], piece[0] + 1
        table = np.zeros((len(parts), high - low, len(NODES)))
        table[:, piece[starts] - low] = np.add.reduceat(parts, starts, axis=1)
        return table.reshape(len(table), -1) @ kept[low:high].reshape(table[0].size, -1)

    @property
    def rows(self) -> int:
        """How many values it holds for each vertex."""
        return len(self._pieces) * len(NODES)

    def stored(self) -> Stored:
        return Stored(self._edges.tolist(), self._kept.reshape(-1, self._pieces.shape[-1]))

    def restore(self, stored: Stored) -> None:
        self._edges, self._first = np.array(stored.edges), 0
        self._pieces = stored.rows.reshape(len(self._edges) - 1, len(NODES), -1).copy()


def is_chain(kernel: Gamma) -> bool:
    """Whether a Chain can stand for it."""
    return kernel.is_local and kernel.shape in range(_LONGEST_CHAIN + 1)


class Chain:
    """A gamma kernel of whole shape, as that many first-order stages. They are integrated exactly
    over each piece, so only the last is kept, however short or long the mean."""

    def __init__(self, kernel: Gamma, vertices: int) -> None:
        self._rate, self._links = 1 / float(kernel.scale), int(kernel.shape)
        # The stages at the start of the piece, then the piece.
        self._rows, self._edges = np.empty((self._links + len(NODES), vertices)), [0.0, 0.0]
        self.rows, orders = len(self._rows), np.arange(self._links)
        self._factorials = np.cumsum(np.log(np.maximum(orders, 1)))
        self._shapes = orders[:, None] + 1 + _POWERS
        self._rising = np.cumprod(np.where(_POWERS, self._shapes - 1.0, 1), axis=1)

    def begin(self, t: float, values: Array) -> None:
        """As for a Track."""
        self._edges = [t - 1 - abs(t), t]
        self._rows[:], self._rows[: self._links + 1] = 0, values

    def put(self, start: float, end: float, coefficients: Array) -> None:
        """As for a Track."""
        if start > self._edges[0]:
            self._rows[: self._links] = self._weights(start, 0) @ self._rows
        self._edges, self._rows[self._links :] = [start, end], coefficients

    def at(self, t: float) -> Array:
        """The last stage, at a time within the piece."""
        return np.asarray(self._weights(t, self._links - 1)[0] @ self._rows)

    def _weights(self, t: float, first: int) -> Array:
        """Of `_rows` in each stage from the `first` on."""
        from scipy.special import gammainc

        (start, end), orders = self._edges, np.arange(self._links)
        elapsed, half = min(max(t - start, 0.0), end - start), (end - start) / 2
        passed = max(self._rate * elapsed, 1e-300)
        poisson = np.exp(orders * math.log(passed) - passed - self._factorials)
        gaps = orders[first:, None] - orders
        moments = gammainc(self._shapes[first:], passed) * self._rising[first:]
        moments /= (self._rate * half) ** _POWERS
        expansion = _BINOMIALS * (elapsed / half - 1) ** _EXCESS
        return np.hstack([np.where(gaps >= 0, poisson[gaps], 0), moments @ expansion.T])

    def stored(self) -> Stored:
        return Stored(self._edges, self._rows)

    def restore(self, stored: Stored) -> None:
        self._edges, self._rows[:] = list(stored.edges), stored.rows
