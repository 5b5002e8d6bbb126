"""Lyapunov exponents of an ordinary differential equation, and the Kaplan-Yorke dimension."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fvepp.runtime.errors import RunError
from fvepp.runtime.types import Array

Field = Callable[[Array], Array]
_BLOCKS = 10


@dataclass(frozen=True)
class Spectrum:
    exponents: Array  # descending
    errors: Array  # standard errors, from consecutive blocks of the orbit


def flow(
    rates: Field, jacobian: Field, state: Array, frame: Array, span: float, tolerance: float
) -> tuple[Array, Array]:
    """The state after `span`, and what the linearized flow makes of the columns of `frame`."""
    from scipy.integrate import solve_ivp

    size = len(state)

    def extended(_: float, y: Array) -> Array:
        return np.append(rates(y[:size]), jacobian(y[:size]) @ y[size:].reshape(size, size))

    start = np.append(state, frame)
    done = solve_ivp(extended, (0, span), start, "DOP853", rtol=tolerance, atol=tolerance / 100)
    if not done.success:
        raise RunError("the Lyapunov exponents are not converged: the orbit escapes")
    return done.y[:size, -1], done.y[size:, -1].reshape(size, size)


def lyapunov_spectrum(
    rates: Field, jacobian: Field, start: Array, length: float, tolerance: float = 1e-8
) -> Spectrum:
    """Benettin's method along the orbit from `start`, which should lie on the attractor."""
    state, frame = np.asarray(start, float), np.eye(len(start))
    rate = abs(np.linalg.eigvals(jacobian(state))).max()
    pieces = max(4, int(length * rate / (6 * _BLOCKS)))
    growth = np.zeros((_BLOCKS + 1, len(state)))
    for block in growth:  # the first only turns the frame into place
        for _ in range(pieces):
            state, frame = flow(rates, jacobian, state, frame, length / _BLOCKS / pieces, tolerance)
            frame, stretch = np.linalg.qr(frame)
            block += np.log(abs(np.diag(stretch))) * _BLOCKS / length
    order = np.argsort(-growth[1:].mean(axis=0))
    blocks = growth[1:, order]
    return Spectrum(blocks.mean(axis=0), blocks.std(axis=0, ddof=1) / np.sqrt(_BLOCKS))


def kaplan_yorke(spectrum: Spectrum) -> float:
    """Exponents within three standard errors of zero count as zero."""
    exponents = np.where(abs(spectrum.exponents) <= 3 * spectrum.errors, 0.0, spectrum.exponents)
    sums = np.cumsum(exponents)
    count = int((sums >= 0).sum())
    if count in (0, len(exponents)):
        return float(count)
    return float(count - sums[count - 1] / exponents[count])
