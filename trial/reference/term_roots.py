"""Roots where kernels and memory act: counted by the argument principle, and found by Newton."""

import numpy as np

from trial.reference.kernels import Delay
from trial.reference.system import Array, Unsure
from trial.reference.terms import Filtered
from trial.reference.winding import winding

_FINEST = 1e5  # diffusion over reaction in the last mode: a kernel in the flux leaves no bound
_MOST_FREQUENCIES = 50_000
_BATCH = 16


def leftmost_line(linear: Filtered) -> float:
    """Roots are counted only to the right of each gamma kernel's singular point."""
    return max((-0.95 * one.shape / one.lag for one in linear.singularities), default=-np.inf)


def is_branch_point(linear: Filtered, root: complex, mu: float) -> bool:
    """The manual lists it as a root, for a gamma kernel whose shape is not whole."""
    return any(
        one.shape % 1 and abs((root + one.diffusion * mu) * one.lag / one.shape + 1) < 1e-6
        for one in linear.singularities
    )


def _damping(linear: Filtered, line: float, mu: Array) -> Array:
    own = line + mu[..., None] * np.diag(linear.diffusion) - np.diag(linear.instant)
    return np.maximum(own, 1e-6 * linear.rate)


def _coupling(linear: Filtered, line: float, mu: Array, omega: Array) -> Array:
    """A bound on all other terms over the damping, at these frequencies and all higher ones."""
    damping, eye = _damping(linear, line, mu)[..., None], np.eye(len(linear.instant))
    mu, omega = mu[..., None, None], omega[..., None, None]
    rest = abs(line * eye + mu * linear.diffusion - linear.instant - damping * eye)
    for delayed, memory, chain in zip(linear.delayed, linear.memory, linear.kernels, strict=True):
        term = abs(delayed - mu * memory)
        for one in chain:
            term = term * one.bound(line + 1j * omega, mu)
        rest = rest + term
    return abs(np.linalg.eigvals(rest / abs(damping + 1j * omega))).max(axis=-1)


def modes(linear: Filtered, line: float, every: bool) -> Array:
    """Those in which the damping does not plainly win. The high ones are sampled."""
    mu, own = np.zeros(1), np.diag(linear.diffusion)
    if linear.length is not None:
        last = linear.length / np.pi * np.sqrt(_FINEST * linear.rate / own[own > 0].min())
        numbers = np.arange(linear.first_mode, 600 if every else 16)
        numbers = np.union1d(numbers, np.geomspace(numbers[-1], max(last, 600), 24).round())
        mu = (numbers * np.pi / linear.length) ** 2
    return mu[_coupling(linear, line, mu, np.zeros(1)) >= 1]


def _tops(linear: Filtered, line: float, mu: Array) -> Array:
    """For each mode, a frequency above which no root lies to the right of the line."""
    omega = linear.rate * 2.0 ** np.arange(-3, 22)
    clear = _coupling(linear, line, mu[:, None], omega) < 1
    if not clear[:, -1].all():
        raise Unsure("it has no bound on the frequencies")
    return omega[clear.argmax(axis=1)]


def _counts(linear: Filtered, line: float, mu: Array) -> Array:
    top, size = _tops(linear, line, mu), len(linear.instant)
    turning = size * linear.lags.max(initial=0) * top.max()
    if turning > _MOST_FREQUENCIES:
        raise Unsure("the delay is too long beside the fastest rate")
    parts = np.union1d(np.geomspace(1e-10, 1, 36), np.linspace(0, 1, 24 + int(2 * turning)))
    phase = winding(linear, mu, line + 1j * top[:, None] * parts)
    # From there on, each eigenvalue of the matrix over its damping stays within 1 of 1.
    diagonal = _damping(linear, line, mu) + 1j * top[:, None]
    ratios = np.linalg.eigvals(linear.matrix(line + 1j * top, mu) / diagonal[..., None])
    phase += (np.pi / 2 - np.angle(diagonal) - np.angle(ratios)).sum(axis=1)
    return np.round(size / 2 - phase / np.pi)


def mode_past(linear: Filtered, line: float, every: bool) -> float | None:
    line = max(line, leftmost_line(linear))
    for mu in (modes(linear, line, dense) for dense in sorted({False, every})):
        for start in range(0, len(mu), _BATCH):
            if (counts := _counts(linear, line, mu[start : start + _BATCH])).any():
                if counts.min() < 0:
                    raise Unsure("a count of roots came out negative")
                return float(mu[start + counts.argmax()])
    return None


def direct_growth(linear: Filtered, mu: float) -> float:
    """The largest Re λ that Newton's method reaches from many starts."""
    scale = linear.rate + mu * abs(linear.memory).max(initial=0)
    heights = np.r_[0, np.geomspace(1e-4 * linear.rate, 4 * scale, 80)]
    roots = (linear.rate * np.array([[1e-3], [0.1], [1]]) + 1j * heights).ravel()
    nudge, step = 1e-7 * linear.rate, np.zeros(1)
    for _ in range(40):
        here, beside = np.linalg.det(linear.matrix([roots, roots + nudge], mu))
        step = np.nan_to_num(nudge * here / (beside - here), nan=scale)
        roots = roots - step / np.maximum(1, abs(step) / (0.3 * abs(roots) + 0.01 * linear.rate))
    return float(roots.real[abs(step) < 1e-9 * scale].max(initial=-np.inf))


def memory_strength(linear: Filtered) -> float:
    """Of memory at sharp lags over diffusion. Above 1, every short wave grows."""
    sharp = [all(type(one) is Delay and not one.diffusion for one in c) for c in linear.kernels]
    memory = np.tensordot(sharp, abs(linear.memory), 1)
    return float(abs(np.linalg.eigvals(np.linalg.pinv(linear.diffusion) @ memory)).max())
