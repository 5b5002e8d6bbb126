"""The small-delay approximation u(t - τ) ≈ u - τ u' of Xie, Wang and Xue (2014)."""

import numpy as np

from fvepp.analysis.linear.linearization import Linear, pair_sum
from fvepp.runtime.types import Array


def approximate(system: Linear) -> Linear:
    """The undelayed system (I + Σ τ_k B_k) w' = D Δw + (A + Σ B_k) w, solved for w'."""
    inverse = np.linalg.inv(np.eye(system.size) + _inertia(system))
    return Linear(
        inverse @ system.undelayed, system.delayed[:0], system.lags[:0], inverse @ system.diffusion
    )


def _inertia(system: Linear) -> Array:
    return np.einsum("k,kij->ij", system.lags, system.delayed)


def limit(system: Linear) -> float:
    """The longest lag at which the approximation turns singular, with all lags scaled alike."""
    values = np.linalg.eigvals(_inertia(system) / system.lags.max())
    negative = values.real[(abs(values.imag) < 1e-12) & (values.real < -1e-12 * system.rate)]
    return float(-1 / negative.min()) if len(negative) else np.inf


def threshold(system: Linear) -> float | None:
    """τ_c: the longest lag, with all scaled alike, at which two roots of the approximation first
    add up to zero. `system` is that of one mode.

    For two species that is where the trace vanishes. Below `limit` the roots must be imaginary.
    Past it they mean nothing, but the paper's own values lie there.
    """
    if system.size == 1:
        return None
    jacobian, eye, singular = system.undelayed, np.eye(system.size), limit(system)
    inertia = _inertia(system) / system.lags.max()
    lags = _singular_at(pair_sum(jacobian, eye), pair_sum(jacobian, inertia), 1 / system.rate)
    for lag in lags[abs(lags / singular - 1) > 1e-6]:
        roots = np.linalg.eigvals(np.linalg.pinv(eye + lag * inertia) @ jacobian)
        first, second = roots[np.array(np.triu_indices(system.size, 1))]
        opposite = first[abs(first + second) < 1e-6 * abs(first)]
        if len(opposite) and (lag > singular or (abs(opposite.real) < abs(opposite.imag)).any()):
            return float(lag)
    return None


def _singular_at(constant: Array, slope: Array, typical: float) -> Array:
    """The positive x, ascending, at which constant + x slope is singular. Either matrix may be
    singular itself, hence the complex shift; SciPy's solver for pencils is slow to load."""
    shift = 1j * typical
    if np.linalg.slogdet(shifted := constant + shift * slope)[0] == 0:
        return np.empty(0)
    inverses = np.linalg.eigvals(np.linalg.solve(shifted, -slope))
    found = shift + 1 / inverses[abs(inverses) * typical > 1e-6]
    return np.sort(found.real[abs(found.imag) < 1e-7 * (found.real - 1e-9 * typical)])
