"""Growth against wavenumber for one system, and the rightmost root over a habitat's modes."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fvepp.analysis.linear.bounds import memory_edge, mode_bound
from fvepp.analysis.linear.census import count_in_modes
from fvepp.analysis.linear.family import Family
from fvepp.analysis.linear.finest import limit_of, limit_roots, still_species
from fvepp.analysis.linear.linearization import NEUTRAL, Linear
from fvepp.analysis.linear.modes import Modes, lowest_mode
from fvepp.analysis.linear.roots import rightmost_roots, roots
from fvepp.analysis.linear.tally import survey
from fvepp.runtime.errors import InputError, RunError
from fvepp.runtime.types import Array

Summit = tuple[complex, float]  # what `fastest` gives

_POINTS = 41
_CROWDED = 0.999  # the strength of a memory whose roots can still be searched
_HIGHER = 1e-7  # a root is further right than another by this much of the system's rate


def scales(systems: Linear) -> tuple[Array, Array]:
    """The μ at which the fastest diffusion matches the reactions, and at which the slowest does."""
    speeds = abs(np.linalg.eigvals(systems.diffusion))
    fastest = speeds.max(axis=-1, keepdims=True)
    slowest = np.where(speeds > 1e-13 * fastest, speeds, np.inf).min(axis=-1)
    rates = systems.rates
    with np.errstate(divide="ignore"):
        if systems.memory is not None:  # its lags set a pace, however slow the reactions are
            rates = np.maximum(rates, 1 / (systems.lags.max(initial=0) or np.inf))
        coarse, fine = rates / fastest[..., 0], rates / slowest
    if systems.only_diffuses:
        return coarse, fine
    # Kernels have scales of their own. With the average alone, any scale will do.
    felt = systems.responses.felt if systems.responses else np.inf
    coarse = np.where(np.isinf(coarse) & np.isinf(felt), 1.0, np.minimum(coarse, felt))
    return coarse, np.maximum(fine, np.where(np.isinf(felt), coarse, felt))


def finest_mode(systems: Linear) -> Array:
    """Where there is no bound on the unstable modes: a μ that stands for ever finer ones."""
    return 1e4 * scales(systems)[1]


def unstable_bands(system: Linear, lowest: float = 0.0) -> list[tuple[float, float]]:
    """The intervals of μ, from `lowest` up, on which perturbations grow."""
    system = system.simplified()
    if not system.is_spatial:
        return [(lowest, np.inf)] * int(rightmost_roots(system, np.zeros(1))[0].real > 0)
    if len(blocks := system.blocks()) > 1:
        bands: list[tuple[float, float]] = []
        for start, end in sorted(band for one in blocks for band in unstable_bands(one, lowest)):
            earlier = bands.pop() if bands and start <= bands[-1][1] else (start, end)
            bands.append((earlier[0], max(earlier[1], end)))
        return bands
    bound = float(mode_bound(system))
    low = lowest or 1e-9 * float(scales(system)[0])
    # Beside a repeated root at zero, rounding cannot tell the longest waves from the uniform mode.
    while not lowest and low < scales(system)[0] and system.is_singular(0.0, low, 1e-12):
        low *= 10
    if bound < low:
        return []
    high = 1.01 * bound if np.isfinite(bound) else max(float(finest_mode(system)), 10 * low)
    found = survey(Family.over_modes(system, low, high), np.zeros(1))
    if not found.agrees:
        raise RunError("the unstable wavenumbers are not converged: two methods disagree on them")
    edges = np.concatenate([[lowest], found.edges[1:-1], [np.inf]])
    flips = np.flatnonzero(np.diff(np.concatenate([[0], found.counts > 0, [0]])))
    return [(float(a), float(b)) for a, b in edges[flips].reshape(-1, 2)]


def _inside(system: Linear, low: float, high: float) -> float:
    return (low + high) / 2 if np.isfinite(high) else max(float(finest_mode(system)), 2 * low)


def fastest(system: Linear, lowest: float = 0.0) -> Summit:
    """The rightmost root over every μ from `lowest` up, and that μ; inf for ever finer modes."""
    root, best = rightmost_roots(system, np.array([lowest]))[0], lowest
    if (still := still_species(system)) is not None:
        limit = rightmost_roots(limit_of(system, still), np.zeros(1))[0]
        # A limit on the axis leaves the verdict to the finite modes.
        if min(limit.real - root.real, abs(limit.real)) > NEUTRAL * system.rate:
            root, best = limit, np.inf
    if not system.only_diffuses:
        root, best = max(
            [(root, best), *_candidates(system, lowest)], key=lambda pair: pair[0].real
        )
    if system.memory is not None:
        root, best = max([(root, best), *_limits(system, root)], key=lambda pair: pair[0].real)
    if (
        root.real < max(system.leftmost, 1.001 * memory_edge(system, 1.0)) and system.is_spatial
    ):  # no search gets there: sample
        top = float(finest_mode(system)) * (1 if system.memory is None else 1e-2)
        ladder = np.geomspace(lowest + 1e-2 * scales(system)[0], lowest + top, 25)
        places = [*ladder[:-1], np.inf if system.memory is None else ladder[-1]]
        sampled = zip(rightmost_roots(system, ladder), places, strict=True)
        root, best = max([(root, best), *sampled], key=lambda pair: pair[0].real)
    while bands := _bands_beyond(system, root, lowest):
        places = [_inside(system, *band) for band in bands]
        values = rightmost_roots(system, np.array(places))
        low, high = bands[top := int(np.argmax(values.real))]
        if values[top].real <= root.real:
            break
        from scipy.optimize import minimize_scalar  # slow to load, and often not needed

        high = min(high, 2 * places[top])
        summit = minimize_scalar(
            lambda mu: -rightmost_roots(system, np.array([mu]))[0].real,
            bounds=(low, high),
            options={"xatol": 1e-8 * high},
        )
        best = summit.x if -summit.fun > values[top].real else places[top]
        root = rightmost_roots(system, np.array([best]))[0]
        if np.isinf(bands[top][1]) and best > 0.99 * high:
            return complex(root), np.inf
    return complex(root), float(best)


def _candidates(system: Linear, lowest: float) -> Iterator[tuple[complex, float]]:
    """Roots that are often near the rightmost, with their μ. Starting from those, the search need
    not follow a kernel's ripples to the finest modes."""
    if system.responses and np.isfinite(felt := float(system.responses.felt)):
        places = felt * np.linspace(1, 8, 8) ** 2
        places = places[places > lowest]
        yield from zip(rightmost_roots(system, places), places, strict=True)


def _limits(system: Linear, best: complex) -> list[tuple[complex, float]]:
    """With a filter in a flux: the rightmost root of ever finer modes, if it may beat `best`."""
    if np.isfinite(edge := memory_edge(system, 1.0)):  # too many roots for collocation
        guesses = edge + 0.25j * np.pi * np.arange(800) / system.lags.max()
    elif np.isinf(mode_bound(_beyond(system, best.real))):
        guesses = roots(system, float(finest_mode(system)))[:12]
    else:
        return []
    return [(complex(root), np.inf) for root in limit_roots(system.simplified(), guesses)[:1]]


def _bands_beyond(system: Linear, root: complex, lowest: float) -> list[tuple[float, float]]:
    """Where some root lies to the right of this one."""
    if not system.is_spatial:
        return []
    margin = _HIGHER * min(system.rate, 1e2 * abs(root) + 1e-2 * system.rate)
    return unstable_bands(_beyond(system, root.real + margin), lowest)


def _beyond(system: Linear, line: float) -> Linear:
    """Shifted to that line, or to the nearest that has few enough roots to its right."""
    crowded = min(memory_edge(system, _CROWDED), memory_edge(system, 1.0) / 2)
    return system.simplified().shifted(max(line, system.leftmost, crowded))


def rightmost(system: Linear, modes: Modes, known: Summit | None = None) -> tuple[complex, float]:
    """The rightmost root over the habitat's modes, and its μ; inf for ever finer modes."""
    lowest = lowest_mode(modes)
    if not modes.spatial:
        return complex(rightmost_roots(system, np.array([lowest]))[0]), lowest
    if system.steering:
        return _among_listed(system.simplified(), modes)
    summit, peak = known or fastest(system, lowest)
    if peak == lowest or np.isinf(peak):
        return summit, peak
    root, best, places = complex(-np.inf), lowest, [lowest, *_modes_beside(modes, peak)]
    while places:
        values = rightmost_roots(system, np.array(places))
        if values.real.max() <= root.real:
            break
        root, best = complex(values[np.argmax(values.real)]), places[np.argmax(values.real)]
        if system.memory is not None:
            root, best = max([(root, best), *_limits(system, root)], key=lambda pair: pair[0].real)
        # The highest summit may fall between modes, and then a lower one may hold the winner.
        places = [
            mu
            for low, high in _bands_beyond(system, root, lowest)
            for mu in _modes_beside(modes, _inside(system, low, high))
            if low <= mu <= high
        ]
    return root, float(best)


def steered_bound(systems: Linear) -> Array:
    """`mode_bound`, which tensors and currents cannot do without."""
    if not np.isfinite(bounds := mode_bound(systems)).all():
        raise InputError(
            "with a tensor or a current, stability analysis is supported only where diffusion is "
            "sure to damp the shortest waves, and here it is not"
        )
    return bounds


def _among_listed(system: Linear, modes: Modes) -> tuple[complex, float]:
    """Counting shows which modes have a root further right than the best so far."""
    candidates, root, best = np.unique(modes.up_to(0.0)), complex(-np.inf), 0.0
    while len(candidates):
        tried = candidates[np.unique(np.linspace(0, len(candidates) - 1, 8).astype(int))]
        values = rightmost_roots(system, tried)
        if values.real.max() <= root.real:
            break
        root, best = complex(values[np.argmax(values.real)]), float(tried[np.argmax(values.real)])
        beyond = _beyond(system, root.real + _HIGHER * system.rate)
        listed = np.unique(modes.up_to(float(steered_bound(beyond))))
        candidates = listed[count_in_modes(beyond, listed)[0] > 0]
    return root, best


def _modes_beside(modes: Modes, mu: float) -> list[float]:
    eigenvalues = modes.up_to(mu)
    if mu > modes.resolved:
        return [mu]
    after = int(np.searchsorted(eigenvalues, mu))
    return list(eigenvalues[max(0, after - 1) : after + 1])


@dataclass(frozen=True)
class Curve:
    """A dispersion relation: the rightmost root against μ = k², as if every μ were a mode."""

    mu: Array
    roots: Array
    bands: list[tuple[float, float]]  # of μ, where it is unstable
    limit: complex | None = None  # of the root in ever finer modes, if no μ has a higher one


def dispersion_curve(system: Linear, lowest: float = 0.0, known: Summit | None = None) -> Curve:
    """From μ = `lowest` to past every μ that is unstable or grows faster than the lowest."""
    bands, mu, limit = unstable_bands(system, lowest), np.array([lowest]), None
    if system.is_spatial:
        coarse, fine = map(float, scales(system))
        summit, peak = known or fastest(system, lowest)
        limit = summit if np.isinf(peak) else None
        marks = [peak, *(mark for a, b in bands for mark in (a, (a + b) / 2, b))]
        reach = max(coarse, *(min(1.3 * mark, 1e3 * fine) for mark in marks), 2 * min(peak, fine))
        mu = np.linspace(np.sqrt(lowest), np.sqrt(lowest + reach), _POINTS) ** 2
        mu[0] = lowest
        if mu[1] - lowest > 0.1 * coarse:
            mu = np.union1d(mu, lowest + np.geomspace(0.02 * coarse, mu[4] - lowest, 16))
        mu = np.union1d(mu, [mark for mark in marks if np.isfinite(mark)])
    return Curve(mu, rightmost_roots(system, mu), bands, limit)
