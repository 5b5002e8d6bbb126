"""Eigenvalues and eigenfunctions of -Δ on a habitat, in closed form where there is one."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from fvepp.analysis.linear.products import Factor, Products, separated, shift
from fvepp.case.settings import BOX_SIDES
from fvepp.runtime import limits
from fvepp.runtime.types import Array

Shape = tuple[Array, Array, Array | None]
AT_LEAST = 10
_BEFORE_THE_SAMPLE = 2000  # modes listed of a habitat that has too many


@dataclass(frozen=True)
class Square:
    """How φ² spreads over the modes ψ, for a mode φ whose largest value is 1.

    weights = (∫φ²ψ)² / (∫ψ² ∫φ²), and skew = ∫φ³ / ∫φ². Normal forms need nothing more.
    """

    mu: Array
    weights: Array
    skew: float


class Modes(Protocol):
    """The eigenvalues μ and eigenfunctions of -Δ, under a habitat's boundary conditions."""

    spatial: bool  # false for a well-mixed system
    no_flux: bool  # whether the first mode is uniform
    error: float  # estimated relative error of the eigenvalues given so far
    resolved: float  # past this, what `up_to` gives is a sample of wavenumbers and not modes

    def up_to(self, limit: float) -> Array:
        """Eigenvalues with multiplicity: all up to `limit`, one more, and at least ten."""

    def square(self, index: int) -> Square:
        """For the mode with that `index` in `up_to`."""

    def products(self, indices: Sequence[int]) -> Products:
        """Of the modes with those `indices`, which include all that share an eigenvalue."""

    def shape(self, index: int) -> Shape:
        """For a picture: points, the mode there, and cells if the habitat may not be convex."""


UNIFORM = Square(np.zeros(1), np.ones(1), 1.0)


def distinct(eigenvalues: Array, error: float) -> tuple[Array, Array]:
    """The different eigenvalues, and how often each occurs."""
    gaps = np.diff(eigenvalues, prepend=-1.0)
    starts = np.flatnonzero(gaps > np.clip(2 * error, 1e-11, 3e-4) * eigenvalues)
    return eigenvalues[starts], np.diff(starts, append=len(eigenvalues))


def enough(eigenvalues: Array, limit: float, error: float) -> int | None:
    """How many of a complete list of the first eigenvalues to keep; None if it is too short."""
    _, counts = distinct(eigenvalues, error)
    ends = np.cumsum(counts)[:-1]  # the last group may continue past the list
    ends = ends[(ends >= AT_LEAST) & (eigenvalues[ends - 1] > limit)]
    return int(ends[0]) if len(ends) else None


def lowest_mode(modes: Modes) -> float:
    return 0.0 if modes.no_flux else float(modes.up_to(0.0)[0])


def first_modes(modes: Modes, count: int) -> Array:
    eigenvalues = modes.up_to(0.0)
    while modes.spatial and len(eigenvalues) < count and eigenvalues[-1] <= modes.resolved:
        eigenvalues = modes.up_to(1.5 * eigenvalues[-1])
    return eigenvalues


def with_sample(eigenvalues: Array, limit: float) -> Array:
    """The eigenvalues, and past them a sample of wavenumbers as far as `limit`."""
    if limit <= eigenvalues[-1]:
        return eigenvalues
    start = eigenvalues[-1] or 1e-6 * limit
    count = int(np.clip(np.log(limit / start) / np.log(1.05), 40, 400))
    return np.concatenate([eigenvalues, np.geomspace(start, 1.02 * limit, count)[1:]])


class _TooManyModes(Exception):
    pass


class WellMixed:
    """No habitat: mode 0 alone."""

    spatial, no_flux, error, resolved = False, True, 0.0, np.inf

    def up_to(self, limit: float) -> Array:
        return np.zeros(1)

    def square(self, index: int) -> Square:
        return UNIFORM

    def products(self, indices: Sequence[int]) -> Products:
        return Products(np.zeros(1), np.ones((1, 1, 1)), np.ones((1, 1, 1)), np.ones((1, 1)))

    def shape(self, index: int) -> Shape:
        return np.array([[0.0], [1.0]]), np.ones(2), None


class Continuum(WellMixed):
    """A sample of every wavenumber, as in a very large habitat."""

    spatial, resolved = True, 0.0

    def up_to(self, limit: float) -> Array:
        return with_sample(np.zeros(1), limit)


class OneMode(WellMixed):
    """A single mode of some habitat."""

    def __init__(self, mu: float) -> None:
        self._mu, self.no_flux = mu, mu == 0

    def up_to(self, limit: float) -> Array:
        return np.array([self._mu])


class _ClosedForm:
    """Keeps the eigenvalues found so far, with the numbers that label each eigenfunction."""

    spatial, error, resolved = True, 0.0, np.inf

    def __init__(self, scale: float) -> None:
        self._reach = scale
        self._mu, self._labels = np.zeros(1), np.zeros((1, 1))

    def _enumerate(self, reach: float) -> tuple[Array, Array]:
        raise NotImplementedError

    def up_to(self, limit: float) -> Array:
        while (count := enough(self._mu, limit, 0.0)) is None:
            if np.isfinite(self.resolved):
                return with_sample(self._mu, limit)
            reach = max(1.6 * self._reach, 1.05 * limit)
            try:
                mu, labels = self._enumerate(reach)
            except _TooManyModes:
                while len(self._mu) < _BEFORE_THE_SAMPLE and self._reach < limit / 4:
                    self.up_to(1.5 * self._reach)
                self.resolved = self._mu[-1]
                continue
            self._reach = reach
            order = np.argsort(mu, kind="stable")
            self._mu, self._labels = mu[order], labels[order]
        return self._mu[:count]


class Box(_ClosedForm):
    """An interval, rectangle or box. `fixed` names the sides where the mode is zero.
    Along a `periodic` axis, a negative wavenumber stands for the sine."""

    def __init__(
        self,
        lengths: tuple[float, ...],
        fixed: frozenset[str] = frozenset(),
        periodic: tuple[int, ...] = (),
    ) -> None:
        self._periodic = periodic
        self._lengths, self.no_flux = lengths, not fixed
        self._ends = [(low in fixed, high in fixed) for low, high in BOX_SIDES[len(lengths)]]
        super().__init__(sum((np.pi / length) ** 2 for length in lengths) * (0.01 + bool(fixed)))

    def _wavenumbers(self, axis: int, count: int) -> Array:
        if axis in self._periodic:
            turns = (np.arange(count + 1) + 1) // 2 * -((-1) ** np.arange(count + 1))
            return 2 * np.pi * turns / self._lengths[axis] + 0.0
        return (np.arange(count) + sum(self._ends[axis]) / 2) * np.pi / self._lengths[axis]

    def _profile(self, axis: int, wavenumber: Array, x: Array) -> Array:
        return (np.sin if self._ends[axis][0] or wavenumber < 0 else np.cos)(
            np.multiply.outer(wavenumber, x)
        )

    def _enumerate(self, reach: float) -> tuple[Array, Array]:
        counts = [math.ceil(np.sqrt(reach) * length / np.pi) + 1 for length in self._lengths]
        if math.prod(counts) > 2 * limits.MODES:
            raise _TooManyModes
        axes = [self._wavenumbers(axis, count) for axis, count in enumerate(counts)]
        labels = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, len(axes))
        mu = (labels**2).sum(axis=1)
        return mu[mu <= reach], labels[mu <= reach]

    @property
    def dimension(self) -> int:
        return len(self._lengths)

    @property
    def wavevectors(self) -> Array:
        """A row for each mode listed so far."""
        return self._labels

    def square(self, index: int) -> Square:
        return self.excited(index)[0]

    def excited(self, index: int) -> tuple[Square, Array]:
        """`square`, and the wavevectors of its modes."""
        vectors, weights, skew = np.zeros((1, 0)), np.ones(1), 1.0
        for axis, wavenumber in enumerate(self._labels[index]):
            length = self._lengths[axis]
            count = 4 * round(wavenumber * length / np.pi) + 240 // len(self._lengths)
            others = self._wavenumbers(axis, count)
            norm, norms = (np.where(k, 0.5, 1.0) for k in (wavenumber, others))
            along = self._overlap(axis, wavenumber, others) ** 2 / norms / norm
            kept = others[along > 1e-20]
            vectors = np.column_stack(
                [np.repeat(vectors, len(kept), 0), np.tile(kept, len(vectors))]
            )
            weights = np.outer(weights, along[along > 1e-20]).ravel()
            skew *= float(self._overlap(axis, wavenumber, wavenumber) / norm)
        return Square((vectors**2).sum(axis=1), weights, skew), vectors

    def products(self, indices: Sequence[int]) -> Products:
        labels, factors, generators = self._labels[list(indices)], [], []
        samples, dimension = np.ones((len(labels), 1)), len(self._lengths)
        for axis, (length, own) in enumerate(zip(self._lengths, labels.T, strict=True)):
            count = 4 * round(abs(own).max() * length / np.pi) + 240 // dimension
            (x, dx), others = _gauss(2 * count, length), self._wavenumbers(axis, count)
            chosen, every = (self._profiles(axis, k, x) for k in (own, others))
            factors.append(Factor(dx / length, chosen, every, others**2))
            places = np.linspace(0, length, (2401, 241, 49)[dimension - 1])
            rows = self._profiles(axis, own, places) * np.where(own, 2**0.5, 1)[:, None]
            samples = (samples[..., None] * rows[:, None]).reshape(len(labels), -1)
            if axis in self._periodic:
                partners = labels * np.where(np.arange(dimension) == axis, -1, 1)
                generators.append(shift(labels, partners, np.sign(own)))
        return Products(*separated(factors), samples, generators, labels)

    def _profiles(self, axis: int, wavenumbers: Array, x: Array) -> Array:
        sines = self._ends[axis][0] | (wavenumbers < 0)
        return np.cos(np.outer(abs(wavenumbers), x) - np.pi / 2 * sines[:, None])

    def _overlap(self, axis: int, wavenumber: Array, others: Array) -> Array:
        """The mean of φ²ψ along an axis, where φ² = (1 ± cos 2kx) / 2."""
        phase, sign = (np.pi / 2, -1) if self._ends[axis][0] else (0.0, 1)

        def mean(k: Array) -> Array:
            half_turn = k * self._lengths[axis] / 2
            return np.sinc(half_turn / np.pi) * np.cos(half_turn - phase)

        beats = mean(others + 2 * wavenumber) + mean(others - 2 * wavenumber)
        return mean(others) / 2 + sign * beats / 4

    def shape(self, index: int) -> Shape:
        axes = [np.linspace(0, length, 240 // len(self._lengths) ** 2) for length in self._lengths]
        points = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, len(axes))
        factors = [self._profile(a, k, points[:, a]) for a, k in enumerate(self._labels[index])]
        return points, np.prod(factors, axis=0), None


class Disk(_ClosedForm):
    """Modes J_m(k r) cos(m θ - phase), labelled (m, k, phase)."""

    def __init__(self, radius: float, fixed: bool = False) -> None:
        self._radius, self.no_flux = radius, not fixed
        super().__init__(40 / radius**2)

    def _wavenumbers(self, order: int, count: int) -> Array:
        from scipy.special import jn_zeros, jnp_zeros

        zeros = (jnp_zeros if self.no_flux else jn_zeros)(order, count)
        return np.concatenate([[0.0] * (self.no_flux and order == 0), zeros]) / self._radius

    def _enumerate(self, reach: float) -> tuple[Array, Array]:
        extent = np.sqrt(reach) * self._radius
        if extent**2 / 4 > limits.MODES:
            raise _TooManyModes
        rows = []
        for order in range(int(extent) + 1):
            k = self._wavenumbers(order, int((extent - order) / np.pi) + 2)
            for phase in (0.0, np.pi / 2)[: 1 + (order > 0)]:
                rows.append(np.stack(np.broadcast_arrays(order, k[k**2 <= reach], phase), axis=1))
        labels = np.concatenate(rows)
        return labels[:, 1] ** 2, labels

    def square(self, index: int) -> Square:
        """Only the radial modes are simple, and only they are asked for."""
        from scipy.special import j0

        wavenumber = self._labels[index][1]
        others = self._wavenumbers(0, 4 * round(wavenumber * self._radius / np.pi) + 120)
        r, dr = _gauss(2 * len(others), self._radius)
        phi, psi, area = j0(wavenumber * r), j0(np.outer(others, r)), r * dr
        weights = (psi @ (phi**2 * area)) ** 2 / (psi**2 @ area) / (phi**2 @ area)
        return Square(others**2, weights, (phi**3 @ area) / (phi**2 @ area))

    def products(self, indices: Sequence[int]) -> Products:
        from scipy.special import jv

        orders, k, phases = (labels := self._labels[list(indices)]).T
        count, parts = 4 * round(k.max() * self._radius / np.pi) + 60, []
        (r, dr), turns = _gauss(2 * count, self._radius), 8 * int(orders.max()) + 8
        angles = 2 * np.pi * np.arange(turns) / turns
        for order in np.unique(abs(orders[:, None] + np.append(orders, -orders))):
            others, sides = (
                self._wavenumbers(int(order), count),
                np.arange(1 + (order > 0)) * np.pi / 2,
            )
            radial = jv(orders[:, None], np.outer(k, r)), jv(order, np.outer(others, r))
            waves = (
                np.cos(np.outer(orders, angles) - phases[:, None]),
                np.cos(order * angles - sides[:, None]),
            )
            along = Factor(2 * r * dr / self._radius**2, *radial, others**2)
            parts.append(separated([along, Factor(np.full(turns, 1 / turns), *waves, 0 * sides)]))
        norms = np.sqrt(along.chosen**2 @ along.shares / (1 + (orders > 0)))[:, None, None]
        r, angles = np.linspace(0, self._radius, 301), np.arange(360) * np.pi / 180
        samples = jv(orders[:, None], np.outer(k, r))[..., None] / norms
        samples = samples * np.cos(np.outer(orders, angles) - phases[:, None])[:, None]
        partners = np.column_stack([orders, k, np.pi / 2 - phases])
        turning = shift(labels, partners, np.where(phases, -orders, orders))
        mu, pairs, triples = zip(*parts, strict=True)
        found = np.concatenate(mu), np.concatenate(pairs, axis=2), triples[0]
        return Products(*found, samples.reshape(len(k), -1), [turning] * bool(orders.any()))

    def shape(self, index: int) -> Shape:
        from scipy.special import jv

        order, wavenumber, phase = self._labels[index]
        r = np.tile(np.linspace(0.01, 1, 30), 90) * self._radius
        angle = np.repeat(np.arange(90) * np.pi / 45, 30)
        values = jv(order, wavenumber * r) * np.cos(order * angle - phase)
        return (
            np.stack([r * np.cos(angle), r * np.sin(angle)], axis=1),
            values / abs(values).max(),
            None,
        )


@functools.lru_cache(maxsize=8)
def _gauss(count: int, length: float) -> tuple[Array, Array]:
    """Composite Gauss points and weights on (0, length), at least `count` of them."""
    points, weights = np.polynomial.legendre.leggauss(24)
    panels = count // 12 + 1
    x = (np.arange(panels)[:, None] + (points + 1) / 2).ravel() * length / panels
    return x, np.tile(weights, panels) * length / (2 * panels)
