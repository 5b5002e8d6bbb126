"""Characteristic roots: Chebyshev collocation of the generator, then Newton's method."""

import functools
import itertools
from dataclasses import dataclass

import numpy as np

from fvepp.analysis.linear import Linear
from fvepp.analysis.modes import Modes, distinct
from fvepp.runtime.errors import RunError
from fvepp.runtime.types import Array

_LARGEST_MATRIX = 2500
NEUTRAL = 1e-10  # real parts below this, relative to the system's rate, count as zero


def roots(system: Linear, mu: float) -> Array:
    """Roots of mode μ, rightmost first. Includes the rightmost and all with Re λ ≥ 0."""
    return _roots(system.simplified(), mu)


def _roots(system: Linear, mu: float) -> Array:
    if len(system.lags) == 0:
        return _sorted(np.linalg.eigvals(system.instant - mu * system.diffusion) + 0j)
    longest, growth, nodes = system.lags.max(), 0.0, 0
    found = np.empty(0, complex)
    while True:
        # Collocation resolves exp(λθ) once there are more nodes than |λ| lag / 2.
        reach = system.frequency_bound(mu, growth) + abs(growth)
        wanted = (
            12 + int(min(0.65 * reach * longest, 1e9)) if len(found) or not nodes else 2 * nodes
        )
        if wanted <= nodes:
            return found
        # Far to the left the bound is loose, so there two resolutions in agreement suffice.
        previous, nodes = found, min(wanted, 2 * nodes) if nodes else wanted
        if nodes * system.size > _LARGEST_MATRIX:
            raise RunError(
                f"the characteristic roots are not converged: a delay of {longest:g} is too long "
                f"beside rates of {system.rate:.3g}"
            )
        found = _polished(system, mu, np.linalg.eigvals(_generator(system, mu, nodes)), nodes)
        if len(found):
            if len(previous) and abs(found[0] - previous[0]) < 1e-8 * (1 + abs(found[0])):
                return found
            growth = min(0.0, found[0].real)


def _generator(system: Linear, mu: float, nodes: int) -> Array:
    """d/dθ on Chebyshev points of [-longest lag, 0], with the equation as its first rows."""
    points = system.lags.max() * (np.cos(np.pi * np.arange(nodes + 1) / nodes) - 1) / 2
    weights = (-1.0) ** np.arange(nodes + 1)
    weights[[0, -1]] /= 2
    derivative = weights / weights[:, None] / (points[:, None] - points + np.eye(nodes + 1))
    derivative -= np.diag(derivative.sum(axis=1))
    size = system.size
    matrix = np.kron(derivative, np.eye(size))
    matrix[:size] = 0
    matrix[:size, :size] = system.instant - mu * system.diffusion
    for lag, block in zip(system.lags, system.delayed, strict=True):
        gaps = -lag - points
        interpolate = weights / np.where(gaps == 0, 1e-200, gaps)
        matrix[:size] += np.kron(interpolate / interpolate.sum(), block)
    return matrix


def _polished(system: Linear, mu: float, guesses: Array, nodes: int) -> Array:
    longest = system.lags.max()
    resolved = (abs(guesses.imag) * longest < 1.8 * nodes) & (guesses.real * longest > -100)
    guesses = guesses[resolved & (guesses.imag >= 0)] + 0j
    # Very short lags make the generator ill-conditioned; the undelayed roots are then close.
    short = longest * system.rate < 1e-3
    if short:
        guesses = np.linalg.eigvals(system.undelayed - mu * system.diffusion) + 0j
        guesses = guesses[guesses.imag >= 0]
    current, step = guesses.copy(), np.zeros_like(guesses)
    with np.errstate(all="ignore"):
        for _ in range(12):
            # Newton on det Δ, whose logarithmic derivative is trace(Δ⁻¹ Δ').
            matrix = system.characteristic(current, mu)
            determinant = np.linalg.det(matrix)
            live = np.isfinite(determinant) & (determinant != 0)
            ratio = np.linalg.solve(matrix[live], system.slope(current[live]))
            step = np.where(determinant == 0, 0j, np.nan)
            step[live] = 1 / np.trace(ratio, axis1=1, axis2=2)
            current = current - step
            scale = abs(current) + system.rate
            near = short | (abs(current - guesses) < 1e-2 * scale)  # a spurious guess wanders off
            if not (near & (abs(step) > 1e-14 * scale)).any():
                break
        true = near & (abs(step) < 1e-7 * scale)
    upper = np.where(guesses.imag == 0, current.real, current)[true]
    return _sorted(np.concatenate([upper, upper[upper.imag != 0].conj()]))


def _sorted(values: Array) -> Array:
    return values[np.lexsort((-values.imag, -values.real))]


def dispersion(system: Linear, mu: Array) -> Array:
    """The rightmost root at each μ."""
    simple = system.simplified()
    return np.array([_roots(simple, value)[0] for value in mu], dtype=complex)


def unstable_counts(system: Linear, mu: Array, margin: float = NEUTRAL) -> Array:
    """Per μ, the number of roots whose real part exceeds `margin` times the system's rate."""
    simple, edge = system.simplified(), margin * system.rate
    if len(simple.lags) == 0:
        values = np.linalg.eigvals(simple.instant - mu[:, None, None] * simple.diffusion)
        return (values.real > edge).sum(axis=1)
    counts = np.zeros(len(mu), int)
    reach = int(np.searchsorted(mu, simple.mode_bound(), side="right"))

    @functools.cache
    def count(index: int) -> int:
        return int((_roots(simple, mu[index]).real > edge).sum())

    # The count is piecewise constant in μ, so with many modes only its steps are located.
    marks = sorted({int(root**2) for root in np.linspace(0, reach**0.5, 60)[:-1]} & {*range(reach)})
    stretches = list(itertools.pairwise([*marks, reach - 1]))
    while stretches:
        low, high = stretches.pop()
        if high - low > 1 and count(low) != count(high):
            stretches += [(low, (low + high) // 2), ((low + high) // 2, high)]
        else:
            counts[low:high], counts[high] = count(low), count(high)
    return counts


@dataclass(frozen=True)
class Curve:
    """A dispersion relation: the rightmost root against μ = k², as if every μ were a mode."""

    mu: Array
    roots: Array

    def peaks(self) -> Array:
        growth = np.concatenate([[-np.inf], self.roots.real, [-np.inf]])
        return np.flatnonzero((growth[1:-1] > growth[:-2]) & (growth[1:-1] >= growth[2:]))


def dispersion_curve(system: Linear, lowest: float = 0.0, points: int = 41) -> Curve:
    """From μ = `lowest` to past every μ that is unstable or grows faster than the lowest."""
    simple = system.simplified()
    speeds = abs(np.linalg.eigvals(system.diffusion))
    if not speeds.any():
        return Curve(np.array([lowest]), dispersion(simple, np.array([lowest])))
    bound = simple.mode_bound(min(0.0, _roots(simple, lowest)[0].real))
    slowest = speeds[speeds > 1e-12 * speeds.max()].min()
    top = lowest + np.clip(1.1 * bound, simple.rate / speeds.max(), 1e3 * simple.rate / slowest)
    mu = np.linspace(np.sqrt(lowest), np.sqrt(top), points) ** 2
    mu[0] = lowest
    if mu[1] - lowest > 0.1 * simple.rate / speeds.max():
        mu = np.union1d(mu, lowest + np.geomspace(0.02 * simple.rate / speeds.max(), mu[4], 16))
    curve = Curve(mu, dispersion(simple, mu))
    summits = [
        _summit(simple, mu[peak - 1], mu[peak + 1])
        for peak in curve.peaks()
        if 0 < peak < len(mu) - 1
    ]
    mu, order = np.unique(np.concatenate([mu, summits]), return_index=True)
    return Curve(mu, np.concatenate([curve.roots, dispersion(simple, np.array(summits))])[order])


def _summit(system: Linear, low: float, high: float) -> float:
    from scipy.optimize import minimize_scalar

    options = {"xatol": 1e-8 * high}
    return minimize_scalar(
        lambda mu: -_roots(system, mu)[0].real, bounds=(low, high), options=options
    ).x


def unstable_bands(system: Linear, curve: Curve) -> list[tuple[float, float]]:
    """The intervals of wavenumber k on which perturbations grow."""
    grows = curve.roots.real > NEUTRAL * system.rate
    edges = [np.sqrt(curve.mu[0])] if grows[0] else []
    simple = system.simplified()
    for index in np.flatnonzero(grows[:-1] != grows[1:]):
        low, high = curve.mu[index : index + 2]
        for _ in range(30):
            middle = (low + high) / 2
            same = (_roots(simple, middle)[0].real > 0) == grows[index]
            low, high = (middle, high) if same else (low, middle)
        edges.append(np.sqrt(low))
    edges += [np.inf] if grows[-1] else []
    return [(float(a), float(b)) for a, b in zip(edges[::2], edges[1::2], strict=True)]


def rightmost(system: Linear, modes: Modes, curve: Curve) -> tuple[complex, float]:
    """The rightmost root over the habitat's modes, and its μ. `curve` starts at the first mode."""
    candidates = [curve.mu[0]]
    for peak in curve.peaks():
        if peak > 0 and curve.roots[peak].real > curve.roots[0].real:
            if peak == len(curve.mu) - 1 and modes.spatial:
                return complex(curve.roots[peak]), np.inf  # ever finer modes grow faster
            mu, _ = distinct(modes.up_to(curve.mu[peak]), modes.error)
            nearest = int(np.searchsorted(mu, curve.mu[peak]))
            candidates += list(mu[max(0, nearest - 2) : nearest + 2])
    values = dispersion(system, np.array(candidates))
    best = int(np.argmax(values.real))
    return complex(values[best]), float(candidates[best])
