"""The crossings along a single delay, exactly."""

import numpy as np

from fvepp.analysis.linear.hits import Hits
from fvepp.analysis.linear.linearization import Linear, null_vectors, sandwich
from fvepp.runtime import limits
from fvepp.runtime.errors import InputError
from fvepp.runtime.types import Array


def first_delays(system: Linear, mu: Array) -> Hits | None:
    """For one delay, exactly: the first delay at which each frequency of each mode crosses.

    With z = exp(-iωτ), the matrices A + Bz and A + B/z have the eigenvalues iω and -iω, so their
    Kronecker sum is singular: a quadratic eigenproblem in z. None if it is singular for every z,
    as when two roots that the delay cannot move add up to zero.
    """
    unit = Linear(system.instant, system.delayed, np.ones(1), system.diffusion).simplified()
    size, eye, rate = unit.size, np.eye(unit.size), unit.rate
    delayed = unit.delayed.sum(axis=0)
    instant = unit.in_mode(mu).instant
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
    hits = Hits.simple(np.maximum(phase, 0) / omega, mode, omega, 0j * omega)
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
    speed = -change / sandwich(left, family.slope(1j * omega, mu[mode]), right)
    return Hits.simple(delay, mode, omega, speed).sorted()


def _without_repeats(hits: Hits, least_value: float, rate: float) -> Hits:
    hits = hits[np.lexsort((hits.value, hits.mode))]
    new = np.ones(len(hits.value), bool)
    new[1:] = (
        (np.diff(hits.mode) != 0)
        | (np.diff(hits.value) > 1e-7 * np.maximum(abs(hits.value[1:]), least_value))
        | (abs(np.diff(hits.omega)) > 1e-6 * rate)
    )
    return hits[new].sorted()
