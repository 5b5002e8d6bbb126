"""Whether any mode has a root to the right of a line, by the argument principle."""

from dataclasses import replace

import numpy as np
from scipy.linalg import matrix_balance

from trial.reference import term_roots
from trial.reference.system import Array, Linear, Unsure
from trial.reference.terms import Filtered
from trial.reference.winding import winding

_SAMPLED_MODES, _MOST_MODES = 50, 50_000
_MOST_FREQUENCIES = 200_000
_LARGEST_MATRIX = 400


def _shifted(linear: Linear, line: float) -> Linear:
    """The system whose roots are less by `line`."""
    return replace(
        linear,
        instant=linear.instant - line * np.eye(len(linear.instant)),
        delayed=linear.delayed * np.exp(-line * linear.lags)[:, None, None],
    )


def _last_mode(linear: Linear) -> int:
    """Past it, diffusion outweighs the absolute values of all the couplings."""
    own = np.diag(linear.diffusion)
    if linear.length is None or not own.any():
        return linear.first_mode
    mu = (
        linear.rate / own.max() * 2.0 ** np.arange(-4, 10 + np.log2(own.max() / own[own > 0].min()))
    )
    worst = abs(linear.instant) + abs(linear.delayed).sum(0)
    worst += np.diag(np.diag(linear.instant) - abs(np.diag(linear.instant)))
    spread = 2 * np.diag(own) - abs(linear.diffusion)
    safe = np.linalg.eigvals(worst - mu[:, None, None] * spread).real.max(axis=1) < 0
    unsafe = np.flatnonzero(~safe)
    bound = mu[min(unsafe.max(initial=-1) + 1, len(mu) - 1)]
    return int(linear.length * np.sqrt(bound) / np.pi) + 1


def _modes(linear: Linear, every: bool) -> Array:
    last = _last_mode(linear)
    numbers = np.arange(linear.first_mode, min(last, _MOST_MODES if every else 12) + 1)
    if last > numbers[-1]:
        numbers = np.union1d(numbers, np.geomspace(numbers[-1], last, _SAMPLED_MODES).round())
    return (numbers * np.pi / (linear.length or 1.0)) ** 2


def _counts(linear: Linear, mu: Array) -> Array:
    """How many roots of each mode have a positive real part."""
    if not (linear.delayed.any() and linear.lags.any()):
        return (np.linalg.eigvals(-linear.matrix(0.0, mu)).real > 0).sum(axis=1)
    size, own = len(linear.instant), np.diag(linear.diffusion)
    if (linear.diffusion != np.diag(own)).any():
        raise Unsure("it does not count roots with both delays and cross-diffusion")
    # Above this frequency the determinant is within half a turn of that of its diagonal.
    top = 1.05 * linear.rate / np.sin(np.pi / max(size, 2))
    turning = (linear.delayed.any(axis=2) * linear.lags[:, None]).max(axis=0).sum()
    if top * turning > _MOST_FREQUENCIES:
        raise Unsure("the delay is too long beside the fastest rate")
    omega = np.union1d(
        top * np.geomspace(1e-10, 1, 36), np.linspace(0, top, 24 + int(2 * top * turning))
    )
    last, diagonal = np.linalg.det(linear.matrix(1j * top, mu)), 1j * top + mu[:, None] * own
    phase = (np.pi / 2 - np.angle(diagonal)).sum(1) - np.angle(last / diagonal.prod(1))
    return np.round(size / 2 - (phase + winding(linear, mu, 1j * omega)) / np.pi)


def mode_past(linear: Linear, line: float, every: bool = False) -> float | None:
    """A mode μ with a root of Re λ > line. Unless `every`, the higher modes are only sampled."""
    if isinstance(linear, Filtered):
        return term_roots.mode_past(linear, line, every)
    shifted = _shifted(linear, line)
    mu = _modes(shifted, False)
    stages = [mu[:1], mu[1:]]
    if every:
        mu = _modes(shifted, True)
        stages += np.array_split(mu, 1 + len(mu) // 200)
    for modes in stages:
        if len(modes) and (counts := _counts(shifted, modes)).any():
            if counts.min() < 0:
                raise Unsure("a count of roots came out negative")
            return float(modes[counts.argmax()])
    return None


def direct_growth(linear: Linear, mu: float) -> float:
    """The largest Re λ of one mode, by a second method: Chebyshev collocation of the past."""
    if isinstance(linear, Filtered):
        return term_roots.direct_growth(linear, mu)
    size, longest = len(linear.instant), linear.lags.max(initial=0)
    if not longest:
        return float(np.linalg.eigvals(-linear.matrix(0.0, mu)).real.max())
    degree = min(16 + int(linear.rate * longest), _LARGEST_MATRIX // size)
    nodes = np.cos(np.pi * np.arange(degree + 1) / degree)
    basis = np.polynomial.chebyshev
    to_series = np.linalg.inv(basis.chebvander(nodes, degree))
    derivative = basis.chebvander(nodes, degree - 1) @ basis.chebder(to_series) * 2 / longest
    generator = np.kron(derivative, np.eye(size))
    weights = basis.chebvander(1 - 2 * linear.lags / longest, degree) @ to_series
    generator[:size] = sum(np.kron(w, b) for w, b in zip(weights, linear.delayed, strict=True))
    generator[:size, :size] += linear.instant - mu * linear.diffusion
    return float(np.linalg.eigvals(generator).real.max())


def confirm(linear: Linear, line: float, mu: float | None) -> float:
    """The largest growth rate by the second method, which must bear out what `mode_past` gave."""
    sampled = (
        term_roots.modes(linear, line, False)
        if isinstance(linear, Filtered)
        else _modes(linear, False)
    )
    modes = sampled[:: 1 + len(sampled) // 12] if mu is None else [mu]
    growth = max((direct_growth(linear, value) for value in modes), default=-np.inf)
    if (growth > line) != (mu is not None):
        raise Unsure("its two ways of finding roots disagree")
    return growth


def root_error(linear: Linear, root: complex, mu: float) -> float:
    """How far the characteristic matrix is from singular, as a part of the size of its terms."""
    if isinstance(linear, Filtered) and term_roots.is_branch_point(linear, root, mu):
        return 0.0
    matrix = linear.matrix(root, mu)
    balanced = matrix_balance(matrix, permute=False)[0]
    smallest = min(np.linalg.svd(balanced)[1][-1], abs(np.linalg.eigvals(matrix)).min())
    return float(smallest / (linear.rate + abs(root) + 1e-300))
