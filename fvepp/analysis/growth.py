"""How perturbations grow at a case's own parameters: roots by mode, and dispersion curves."""

from dataclasses import dataclass

import numpy as np

from fvepp.analysis.linear import dispersion, small_delay
from fvepp.analysis.linear.bounds import strength_of_memory
from fvepp.analysis.linear.linearization import Linear
from fvepp.analysis.linear.modes import Modes, distinct, lowest_mode
from fvepp.analysis.linear.regime import Regime, Root, regime_of
from fvepp.analysis.linear.roots import roots
from fvepp.runtime.records import optional
from fvepp.runtime.types import Array

_MODES_WITH_ROOTS, _ROOTS_PER_MODE = 10, 12


@dataclass(frozen=True)
class ModeRoots:
    mu: float
    roots: Array  # rightmost first


@dataclass(frozen=True)
class Fastest:
    k: float
    growth: float


@dataclass(frozen=True)
class Dispersion:
    """The rightmost root re + i im against the wavenumber, as if every wavenumber were a mode."""

    unstable_k: list[Array]  # intervals
    fastest: Fastest
    k: Array
    re: Array
    im: Array


@dataclass(frozen=True)
class SmallDelay:
    """What the approximation u(t - τ) ≈ u - τ u' gives. It is `valid` for lags below `limit`."""

    lags: Array
    tau_c: float | None
    limit: float
    valid: bool
    dispersion: Dispersion | None = optional()


@dataclass(frozen=True)
class Growth:
    rightmost: Root
    regime: Regime
    roots: list[ModeRoots]
    dispersion: Dispersion | None
    small_delay: SmallDelay | None = optional()


def growth(system: Linear, modes: Modes, holds_at_any_lag: bool) -> Growth:
    """The last argument is false if a lag also sets a coefficient, as in exp(-d*tau)."""
    lowest = lowest_mode(modes)
    summit = dispersion.fastest(system, lowest) if modes.spatial and not system.steering else None
    regime, root = regime_of(system, modes, summit)
    first = distinct(modes.up_to(0.0), modes.error)[0][:_MODES_WITH_ROOTS]
    by_mode = [ModeRoots(mu, roots(system, mu)[:_ROOTS_PER_MODE]) for mu in first]
    spreads = modes.spatial or (
        system.is_spatial and _diffuses_forward(system) and strength_of_memory(system) < 1
    )
    spreads = spreads and not system.steering
    curve, small = _dispersion(system, lowest, summit) if spreads else None, None
    if system.lags.any() and system.is_plain:
        limit = small_delay.limit(system)
        valid = bool(system.lags.max() < limit)
        simple = small_delay.approximate(system) if valid and spreads else None
        small = SmallDelay(
            np.unique(system.lags),
            small_delay.threshold(system.in_mode(lowest)) if holds_at_any_lag else None,
            limit,
            valid,
            _dispersion(simple, lowest) if simple and _diffuses_forward(simple) else None,
        )
    return Growth(root, regime, by_mode, curve, small)


def _dispersion(
    system: Linear, lowest: float, summit: dispersion.Summit | None = None
) -> Dispersion:
    curve = dispersion.dispersion_curve(system, lowest, summit)
    k, top = np.sqrt(curve.mu), int(np.argmax(curve.roots.real))
    bands, fastest = [np.sqrt(band) for band in curve.bands], Fastest(k[top], curve.roots[top].real)
    if curve.limit is not None and curve.limit.real > fastest.growth:
        fastest = Fastest(np.inf, curve.limit.real)
    return Dispersion(bands, fastest, k, curve.roots.real, curve.roots.imag)


def _diffuses_forward(system: Linear) -> bool:
    return bool(np.linalg.eigvals(system.diffusion).real.min() >= 0)
