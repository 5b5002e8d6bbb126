"""The steady state and the roots of the heterogeneous family: Chebyshev collocation in space and
in the past, and dense eigenvalues."""

from types import SimpleNamespace

import numpy as np
from scipy.integrate import solve_ivp
from scipy.linalg import block_diag, eigvals
from scipy.optimize import fsolve

from trial.reference.system import Array, Json, Unsure

_PLACES, _MOMENTS = 36, 12


def _chebyshev(count: int, length: float) -> tuple[Array, Array]:
    """Points from 0 to `length`, and the matrix of the derivative."""
    points = length * (1 - np.cos(np.pi * np.arange(count + 1) / count)) / 2
    signs = np.r_[2, np.ones(count - 1), 2] * (-1.0) ** np.arange(count + 1)
    slopes = np.outer(signs, 1 / signs) / (points[:, None] - points + np.eye(count + 1))
    return points, slopes - np.diag(slopes.sum(axis=1))


class UnevenLine:
    """The unknowns are the densities at the inner points, one species after the other."""

    def __init__(self, case: Json) -> None:
        p = self._p = SimpleNamespace(**case["parameters"])
        x, slopes = _chebyshev(_PLACES, p.L)
        self._growth, self._fills, moves = 1 + p.a * np.cos(p.k * x[1:-1] + 1), [], []
        unit = np.eye(len(x))
        for name, own in case["species"].items():
            flux = p.q * unit - p.Du * slopes if name == "u" else -p.Dv * slopes
            rows = unit.copy()
            for end, side, outward in ((0, "left", -1), (-1, "right", 1)):
                if "flux" in (rule := own["boundary"][side]):
                    rows[end] = outward * flux[end] - p.loss * bool(rule["flux"]) * unit[end]
            self._fills.append(np.linalg.inv(rows)[:, 1:-1])
            moves.append((-slopes @ flux @ self._fills[-1])[1:-1])
        self._moves, self._count = block_diag(*moves), len(x) - 2
        start = np.ones(len(self._moves))
        late = solve_ivp(
            lambda _, y: self._rates(y), (0, 3000), start, "BDF", jac=lambda _, y: self._sum(y),
            rtol=1e-6, atol=1e-12,
        ).y[:, -1]  # fmt: skip
        self._state = fsolve(self._rates, late, fprime=self._sum, xtol=1e-12, full_output=True)[0]
        if abs(self._rates(self._state)).max() > 1e-7 or abs(self._state - late).max() > 1e-3:
            raise Unsure("the densities have not settled")
        # The integral from the left end, by inverting the derivative.
        weights = np.r_[0, np.linalg.inv(slopes[1:, 1:])[-1]] / p.L
        parts = zip(self._fills, self._state.reshape(-1, self._count), strict=True)
        self.means = [float(weights @ fill @ own) for fill, own in parts]

    def _split(self, y: Array) -> tuple[Array, Array]:
        return y[: self._count], np.append(y, 0 * y)[self._count : 2 * self._count]

    def _rates(self, y: Array) -> Array:
        (u, v), p = self._split(y), self._p
        own = np.r_[p.r * u * (self._growth - u) - p.b * u * v, v * (p.c * u - p.m - 0.2 * v)]
        return self._moves @ y + own[: len(y)]

    def _slopes(self, y: Array) -> tuple[Array, Array]:
        """By the present densities, and by the delayed prey."""
        (u, v), p, diagonal = self._split(y), self._p, np.diag
        prey = p.r * (self._growth - (2 - p.w) * u) - p.b * v
        now = [[prey, -p.b * u], [0 * u, p.c * u - p.m - 0.4 * v]]
        instant = np.block([list(map(diagonal, row)) for row in now])[: len(y), : len(y)]
        delayed = np.vstack([diagonal(-p.r * p.w * u), diagonal(p.c * v)])[: len(y)]
        return self._moves + instant, delayed

    def _sum(self, y: Array) -> Array:
        instant, delayed = self._slopes(y)
        instant[:, : self._count] += delayed
        return instant

    def rightmost(self, tau: float) -> complex:
        matrix = self._sum(self._state)
        if tau:
            (instant, delayed), size, count = self._slopes(self._state), len(matrix), self._count
            past = np.kron(-_chebyshev(_MOMENTS, tau)[1][1:], np.eye(count))
            matrix = block_diag(instant, past[:, count:])
            matrix[size:, :count], matrix[:size, -count:] = past[:, :count], delayed
        roots = eigvals(matrix)
        root = roots[roots.real.argmax()]
        return complex(root.real, abs(root.imag))
