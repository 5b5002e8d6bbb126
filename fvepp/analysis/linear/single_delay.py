"""The crossings along a single delay, exactly."""

from dataclasses import replace

import numpy as np

from fvepp.analysis.linear.hits import Hits
from fvepp.analysis.linear.linearization import Linear, null_vectors, sandwich
from fvepp.runtime import limits
from fvepp.runtime.errors import InputError
from fvepp.runtime.types import Array

MOST_SPECIES = 32  # the work for one mode grows as the sixth power, and is then about a second
_FEW_SPECIES = 4


def first_delays(system: Linear, mu: Array) -> Hits | None:
    """For one delay, exactly: the first delay at which each frequency of each mode crosses. Its
    `change` says how many roots share that frequency, as in a symmetric community.

    With z = exp(-iωτ), the matrices A + Bz and A + B/z have the eigenvalues iω and -iω, so their
    Kronecker sum is singular. None if it is so for every z, as when two roots that the delay cannot
    move add up to zero.
    """
    unit = Linear(system.instant, system.delayed, np.ones(1), system.diffusion).simplified()
    rate, delayed, instant = unit.rate, unit.delayed.sum(axis=0), unit.in_mode(mu).instant
    solve = _singular_at if unit.size <= _FEW_SPECIES else _singular_at_by_halves
    with np.errstate(all="ignore"):
        if (z := solve(instant, delayed, 1e-11 * rate)) is None:
            return None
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
    repeats = (abs(values[pair] - values[pair, column, None]) < 1e-9 * omega[:, None]).sum(axis=1)
    hits = Hits(np.maximum(phase, 0) / omega, mode, omega, 0j * omega, repeats)
    hits, new = _grouped(hits, rate)
    return hits[new].sorted()


def _singular_at(instant: Array, delayed: Array, negligible: float) -> Array | None:
    """A row of those z for each mode, from a quadratic eigenproblem."""
    eye, size = np.eye(len(delayed)), delayed.size
    square, linear = np.kron(delayed, eye), np.kron(instant, eye) + np.kron(eye, instant)
    # The leading coefficient is usually singular, so solve for s in z = shift + 1/s instead.
    shift = 0.3137 + 0.2719j
    shifted = shift**2 * square + shift * linear + np.kron(eye, delayed)
    if np.linalg.svd(shifted, compute_uv=False).min() < negligible:
        return None
    leading = np.linalg.inv(shifted)
    companion = np.zeros((len(instant), 2 * size, 2 * size), complex)
    companion[:, :size, size:] = np.eye(size)
    companion[:, size:, :size] = -leading @ square
    companion[:, size:, size:] = -leading @ (2 * shift * square + linear)
    return np.asarray(shift + 1 / np.linalg.eigvals(companion))


def _singular_at_by_halves(instant: Array, delayed: Array, negligible: float) -> Array | None:
    """The same twenty times faster, but with half the digits near z = ±1.

    The sum is singular if (A + Bz) X + X (A + Bz)* = 0 for a Hermitian X. With z = (1-it)/(1+it)
    and X = S + itK, that is real, and linear in t² and in the matrix S + K.
    """
    eye, shift, found = np.eye(len(delayed)), -0.3137, []
    transposed = np.arange(delayed.size).reshape(delayed.shape).T.ravel()
    left, right = np.kron(delayed, eye), np.kron(eye, delayed)
    turned = (left - right)[:, transposed]
    for matrix in instant:
        own = np.kron(matrix, eye) + np.kron(eye, matrix)
        constant, linear = own + 2 * right - turned, own - 2 * right - turned
        try:
            inverse = np.linalg.inv(constant + shift * linear)
        except np.linalg.LinAlgError:
            return None
        if not np.linalg.norm(inverse) * negligible < 1:
            return None
        t = np.sqrt(shift - 1 / (np.linalg.eigvals(inverse @ linear) + 1e-100 + 0j))
        found.append(np.append((1 - 1j * t) / (1 + 1j * t), (1 + 1j * t) / (1 - 1j * t)))
    return np.array(found)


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
    with np.errstate(all="ignore"):  # a defective root has no speed
        speed = -change / sandwich(left, family.slope(1j * omega, mu[mode]), right)
    hits = Hits.simple(delay, mode, omega, speed)
    return replace(hits, change=hits.change * first.change[which]).sorted()


def united(parts: list[Hits], rate: float) -> Hits:
    """The crossings of several blocks of a system. Those that coincide become one."""
    if len(parts) == 1:
        return parts[0]
    hits, new = _grouped(sum(parts[1:], parts[0]), rate)
    change = np.bincount(np.cumsum(new) - 1, hits.change, new.sum()).astype(int)
    return replace(hits[new], change=change).sorted()


def _grouped(hits: Hits, rate: float) -> tuple[Hits, Array]:
    """In an order that puts repeats together, and which of them are no repeat."""
    hits = hits[np.lexsort((hits.value, hits.mode))]
    new = np.ones(len(hits.value), bool)
    new[1:] = (
        (np.diff(hits.mode) != 0)
        | (np.diff(hits.value) > 1e-7 * np.maximum(abs(hits.value[1:]), 1 / rate))
        | (abs(np.diff(hits.omega)) > 1e-6 * rate)
    )
    return hits, new
