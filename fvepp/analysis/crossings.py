"""Values of a parameter at which a characteristic root lies on the imaginary axis."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fvepp.analysis.branch import Branch
from fvepp.analysis.linear import Linear, null_vectors, sandwich
from fvepp.runtime import limits
from fvepp.runtime.errors import InputError
from fvepp.runtime.types import Array


@dataclass(frozen=True)
class Hits:
    """Parallel arrays: the parameter's value, the index of the mode, the frequency, dλ/dvalue."""

    value: Array
    mode: Array
    omega: Array
    speed: Array

    def __getitem__(self, index: Array) -> "Hits":
        return Hits(self.value[index], self.mode[index], self.omega[index], self.speed[index])


def first_delays(system: Linear, mu: Array) -> Hits | None:
    """For one delay, exactly: the first delay at which each frequency of each mode crosses.

    With z = exp(-iωτ), the matrices A + Bz and A + B/z have the eigenvalues iω and -iω, so their
    Kronecker sum is singular: a quadratic eigenproblem in z. None if it is singular for every z,
    as when two roots that the delay cannot move add up to zero.
    """
    unit = Linear(system.instant, system.delayed, np.ones(1), system.diffusion).simplified()
    size, eye, rate = unit.size, np.eye(unit.size), unit.rate
    delayed = unit.delayed.sum(axis=0)
    instant = unit.instant - mu[:, None, None] * unit.diffusion
    square, linear = np.kron(delayed, eye), np.kron(instant, eye) + np.kron(eye, instant)
    constant = np.kron(eye, delayed)
    # The leading coefficient is usually singular, so solve for s in z = shift + 1/s instead.
    shift = 0.3137 + 0.2719j
    shifted = shift**2 * square + shift * linear + constant
    if np.linalg.svd(shifted, compute_uv=False).min() < 1e-11 * rate:
        return None
    leading = np.linalg.inv(shifted)
    companion = np.zeros((len(mu), 2 * size**2, 2 * size**2), complex)
    companion[:, : size**2, size**2 :] = np.eye(size**2)
    companion[:, size**2 :, : size**2] = -leading @ square
    companion[:, size**2 :, size**2 :] = -leading @ (2 * shift * square + linear)
    with np.errstate(all="ignore"):
        z = shift + 1 / np.linalg.eigvals(companion)
    mode, column = np.nonzero(abs(abs(z) - 1) < 1e-6)
    z = z[mode, column] / abs(z[mode, column])
    values = np.linalg.eigvals(instant[mode] + z[:, None, None] * delayed)
    # A real root at zero shows up here too, with z = ±1 and a frequency of rounding.
    least = np.where(abs(z.imag) < 1e-6, 1e-7 * rate, 0.0)[:, None]
    pair, column = np.nonzero(
        (abs(values.real) < 1e-6 * values.imag + 1e-9 * rate) & (values.imag > least)
    )
    mode, omega = mode[pair], values.imag[pair, column]
    phase = (1e-9 - np.angle(z[pair])) % (2 * np.pi) - 1e-9
    hits = Hits(np.maximum(phase, 0) / omega, mode, omega, 0j * omega)
    return _without_repeats(hits, 1 / rate, rate)


def delay_crossings(system: Linear, mu: Array, first: Hits, high: float) -> Hits:
    """Every crossing up to the delay `high`: each frequency returns after 2π/ω."""
    counts = np.maximum(0, np.floor((high - first.value) * first.omega / (2 * np.pi)) + 1)
    if counts.sum() > limits.CROSSINGS:
        raise InputError(
            f"there are {counts.sum():.3g} crossings in this range, and the limit is "
            f"{limits.CROSSINGS:,}. Give a narrower --range."
        )
    which = np.repeat(np.arange(len(counts)), counts.astype(int))
    turns = np.arange(len(which)) - (np.cumsum(counts) - counts)[which]
    mode, omega = first.mode[which], first.omega[which]
    delay = first.value[which] + 2 * np.pi * turns / omega
    family = Linear(system.instant, system.delayed, delay[:, None], system.diffusion)
    left, right = null_vectors(family.characteristic(1j * omega, mu[mode]))
    change = 1j * omega * np.exp(-1j * omega * delay) * sandwich(left, system.delayed[0], right)
    speed = -change / sandwich(left, family.slope(1j * omega), right)
    return Hits(delay, mode, omega, speed)[np.argsort(delay, kind="stable")]


def scan(branch: Branch, mu: Array, grid: Array, fineness: int) -> Hits:
    """For any parameter: zeros of det Δ(iω) between the points of `grid`."""
    systems, span = branch.at(grid), grid[-1] - grid[0]
    parts = zip(
        _real_zeros(branch, systems, mu, grid),
        _imaginary_zeros(branch, systems, mu, grid, fineness),
        strict=True,
    )
    value, mode, omega = (np.concatenate(part) for part in parts)
    speed = branch.root_speed(value, 1j * omega, mu[mode], span)
    rate = systems[len(grid) // 2].rate
    # A root that stays on the axis, as with a conserved quantity, crosses nothing.
    moves = ~(abs(speed.real) * np.maximum(abs(value), span) < 1e-7 * rate)
    return _without_repeats(Hits(value, mode, omega, speed)[moves], 1e-6 * span, rate)


def _real_zeros(
    branch: Branch, systems: Linear, mu: Array, grid: Array
) -> tuple[Array, Array, Array]:
    signs = np.stack(
        [np.linalg.det(systems[i].characteristic(0.0, mu)) > 0 for i in range(len(grid))]
    )
    cell, mode = np.nonzero(signs[:-1] != signs[1:])
    low, high, low_sign = grid[cell], grid[cell + 1], signs[cell, mode]
    for _ in range(46 if len(cell) else 0):
        middle = (low + high) / 2
        same = (np.linalg.det(branch.at(middle).characteristic(0.0, mu[mode])) > 0) == low_sign
        low, high = np.where(same, middle, low), np.where(same, high, middle)
    return low, mode, 0 * low


def _imaginary_zeros(
    branch: Branch, systems: Linear, mu: Array, grid: Array, fineness: int
) -> tuple[Array, Array, Array]:
    samples = [systems[i].simplified() for i in np.linspace(0, len(grid) - 1, 17).astype(int)]
    some_mu = np.unique(mu[np.linspace(0, len(mu) - 1, 5).astype(int)])
    top = 1.2 * max(sample.frequency_bound(m) for sample in samples for m in some_mu)
    undelayed = systems.undelayed[:, None] - some_mu[:, None, None] * systems.diffusion[:, None]
    top = max(top, 1.2 * abs(np.linalg.eigvals(undelayed).imag).max()) * fineness**0.5
    count = fineness * (50 + min(int(2 * top * systems.lags.max(initial=0)), 2000))
    omega = np.union1d(
        np.linspace(top / count, top, count), np.geomspace(1e-5 * top, top, 40 * fineness)
    )
    determinants = _in_mu(systems[:, None], omega, mu[-1])
    # Interpolation can put a zero near an end just outside, so reach a little past both.
    padded = np.concatenate([9 * grid[:1] - 8 * grid[1], grid, 9 * grid[-1:] - 8 * grid[-2]])

    def guesses(mode: int) -> Array:
        values = determinants(mu[mode])
        values = np.vstack([9 * values[0] - 8 * values[1], values, 9 * values[-1] - 8 * values[-2]])
        found = _zeros_in_cells(values, padded, omega)
        return np.vstack([found, np.full(found.shape[1], mode)])

    # Crossings move smoothly with μ, so with many modes a first pass rules out whole stretches.
    marks = np.unique(np.searchsorted(mu, np.linspace(0, mu[-1] ** 0.5, 80 * fineness) ** 2))
    marks = np.union1d(np.minimum(marks, len(mu) - 1), np.arange(min(len(mu), 20)))
    found = {int(mark): guesses(int(mark)) for mark in marks}
    for low, high in itertools.pairwise(list(found)):
        if found[low].size or found[high].size:
            found |= {mode: guesses(mode) for mode in range(low + 1, high)}
    value, frequency, mode = np.hstack(list(found.values()))
    return _newton(branch, mu, value, mode.astype(int), frequency, grid)


def _in_mu(systems: Linear, omega: Array, largest: float) -> Callable[[float], Array]:
    """det Δ(iω) as a function of μ. It is a polynomial, which for few species is quicker."""
    base, count = systems.characteristic(1j * omega, 0.0), systems.size + 1
    if count > 5 or largest == 0:
        return lambda mu: np.linalg.det(base + mu * systems.diffusion)
    radius = min(largest, systems[0, 0].rate / (abs(systems.diffusion).max() or 1))
    nodes = radius * np.exp(2j * np.pi * np.arange(count) / count)
    terms = np.fft.fft([np.linalg.det(base + node * systems.diffusion) for node in nodes], axis=0)
    flat = np.ascontiguousarray(terms / count).reshape(count, -1).view(float)
    return lambda mu: (
        ((mu / radius) ** np.arange(count) @ flat).view(complex).reshape(base.shape[:2])
    )


def _zeros_in_cells(values: Array, first: Array, second: Array) -> Array:
    """Zeros of a complex function on a grid, from linear interpolation over triangles."""

    def changes(signs: Array) -> Array:
        corner = signs[:-1, :-1]
        return (corner != signs[1:, :-1]) | (corner != signs[:-1, 1:]) | (corner != signs[1:, 1:])

    i, j = np.nonzero(changes(values.real > 0) & changes(values.imag > 0))
    zeros = []
    for (i0, j0), (i1, j1) in (((i, j), (i + 1, j + 1)), ((i + 1, j + 1), (i, j))):
        origin = values[i0, j0]
        along, across = values[i1, j0] - origin, values[i0, j1] - origin
        with np.errstate(all="ignore"):
            area = (along.conj() * across).imag
            s, r = (across.conj() * origin).imag / area, -(along.conj() * origin).imag / area
            inside = (s > -0.1) & (r > -0.1) & (s + r < 1.1)
            at = first[i0] + s * (first[i1] - first[i0]), second[j0] + r * (second[j1] - second[j0])
        zeros.append(np.array(at)[:, inside])
    return np.hstack(zeros)


def _newton(
    branch: Branch, mu: Array, value: Array, mode: Array, omega: Array, grid: Array
) -> tuple[Array, Array, Array]:
    span = grid[-1] - grid[0]
    value, settled = np.clip(value, grid[0], grid[-1]), np.zeros(len(value), bool)
    with np.errstate(all="ignore"):
        for _ in range(20):
            if settled.all():
                break
            size = np.maximum(abs(value), 1e-6 * span)
            here, ahead = branch.at(value), branch.at(value + 1e-7 * size)
            residual = np.linalg.det(here.characteristic(1j * omega, mu[mode]))
            by_value = np.linalg.det(ahead.characteristic(1j * omega, mu[mode])) - residual
            by_omega = np.linalg.det(here.characteristic(1j * omega * (1 + 1e-7), mu[mode]))
            by_omega -= residual
            area = 1e7 * (by_value.conj() * by_omega).imag
            first = (by_omega.conj() * residual).imag / area
            second = -(by_value.conj() * residual).imag / area
            settled = (abs(first) < 1e-10) & (abs(second) < 1e-10)
            value = np.clip(value + size * np.nan_to_num(first), grid[0], grid[-1])
            omega = omega * (1 + np.clip(np.nan_to_num(second), -0.5, 1))
    return value[settled], mode[settled], omega[settled]


def _without_repeats(hits: Hits, least_value: float, rate: float) -> Hits:
    hits = hits[np.lexsort((hits.value, hits.mode))]
    new = np.ones(len(hits.value), bool)
    new[1:] = (
        (np.diff(hits.mode) != 0)
        | (np.diff(hits.value) > 1e-7 * np.maximum(abs(hits.value[1:]), least_value))
        | (abs(np.diff(hits.omega)) > 1e-6 * rate)
    )
    hits = hits[new]
    return hits[np.argsort(hits.value, kind="stable")]
