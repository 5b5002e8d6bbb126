"""The small-delay approximation u(t - τ) ≈ u - τ u' of Xie, Wang and Xue (2014)."""

import numpy as np

from fvepp.analysis.linear import Linear, pair_sum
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
    from scipy.linalg import eigvals

    jacobian, eye = system.undelayed, np.eye(system.size)
    inertia = _inertia(system) / system.lags.max()
    pencil = pair_sum(jacobian, eye), -pair_sum(jacobian, inertia)
    lags = eigvals(*pencil) if system.size > 1 else np.empty(0)
    real = lags.real[np.isfinite(lags) & (abs(lags.imag) < 1e-9) & (lags.real > 0)]
    singular = limit(system)
    for lag in np.sort(real[(real * system.rate < 1e9) & (abs(real / singular - 1) > 1e-6)]):
        roots = eigvals(jacobian, eye + lag * inertia)
        if lag > singular or (abs(roots.real) < 1e-6 * abs(roots.imag)).any():
            return float(lag)
    return None
