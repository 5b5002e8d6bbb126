"""The first Lyapunov coefficient with any terms, by harmonic balance.

A small cycle is sampled over one period and one wavelength, where each kernel multiplies each
harmonic by a number. Cauchy's integral over its amplitude then picks out the terms of each order.
"""

import numpy as np

from trial.reference.system import Array, Json, evaluate
from trial.reference.terms import TermSystem

_HARMONICS = np.fft.fftfreq(8, 1 / 8)  # the third order reaches only the third
_ANGLES = 2 * np.pi * np.arange(8) / 8
_CIRCLE = np.exp(2j * np.pi * np.arange(12) / 12)
_AMPLITUDE = 0.01  # of the densities


class _Cycle:
    """Fields are [..., phase in time, phase in space]."""

    def __init__(self, system: TermSystem, changed: Json, omega: float, mu: float) -> None:
        self.system, self.changed, self.omega = system, changed, omega
        self.roots, self.waves = 1j * omega * _HARMONICS[:, None], np.sqrt(mu) * _HARMONICS

    def _value(self, formula: str | float, fields: Json) -> Array:
        text, calls = self.system.split(formula)
        names = self.system.values | self.changed | fields | {"t": 0.0}
        for place, (name, argument) in calls.items():
            if name in fields:  # the lag may differ from sample to sample
                phases = _ANGLES[:, None] + self.omega * self._value(argument, fields)
                parts = np.fft.fft(fields[name], axis=-2, norm="forward")[..., None, :, :]
                waves = np.exp(1j * phases[..., None, :] * _HARMONICS[:, None])
                names[place] = (parts * waves).sum(axis=-2)
            else:
                kernel = self.system.kernel(name, self.changed)
                factor = kernel.total * kernel.factor(self.roots, self.waves**2)
                names[place] = np.fft.ifft2(factor * np.fft.fft2(self._value(argument, fields)))
        return evaluate(text, names) + np.zeros((len(_CIRCLE), 8, 8))

    def _slope(self, field: Array) -> Array:
        return np.fft.ifft(1j * self.waves * np.fft.fft(field))

    def order(self, power: int, *series: Array) -> Array:
        """The harmonics of that power of ε in the rates of Σ εⁿ series[n]."""
        moved = sum(_CIRCLE[:, None, None] ** n * part[:, None] for n, part in enumerate(series))
        fields = dict(zip(self.system.names, np.asarray(moved), strict=True))
        rates = np.array([self._value(e["reaction"], fields) for e in self.system.entries])
        for row, key, coefficient in self.system.fluxes:
            gradient = self._slope(self._value(key, fields))
            rates[row] += self._slope(self._value(coefficient, fields) * gradient)
        return np.fft.fft2((rates / _CIRCLE[:, None, None] ** power).mean(axis=1), norm="forward")


def lyapunov_coefficient(
    system: TermSystem, state: Array, changed: Json, omega: float, mu: float
) -> tuple[float, float]:
    """l1 for a unit eigenvector times cos(√μ x), and the size of the terms that it sums."""
    linear, cycle = system.linearize(state, changed), _Cycle(system, changed, omega, mu)
    matrix, nudge = linear.matrix(1j * omega, mu), 1e-6j * omega
    right, left = (v[:, abs(w).argmin()] for w, v in map(np.linalg.eig, (matrix, matrix.T)))
    slope = (linear.matrix(1j * omega + nudge, mu) - linear.matrix(1j * omega - nudge, mu)) / nudge
    size = _AMPLITUDE / (abs(right) / np.where(state > 0, state, state.max())).max()
    shape, rest = np.cos(_ANGLES * bool(mu)), state[:, None, None]
    first = 2 * size * np.outer(right, np.exp(1j * _ANGLES)).real[..., None] * shape
    sources, second = cycle.order(2, rest, first), np.zeros((system.size, 8, 8), complex)
    for m in (0, 2, -2):
        for k in (0, 2, -2) if mu else (0,):
            response = linear.matrix(1j * m * omega, k**2 * mu)
            second[:, m, k] = np.linalg.solve(response, sources[:, m, k])
    alone, whole = (
        left @ cycle.order(3, rest, first, *more)[:, 1, int(bool(mu))] * (2 if mu else 1)
        for more in ([], [np.fft.ifft2(second, norm="forward")])
    )
    terms = np.array([alone, whole - alone]) / (left @ slope @ right / 2 * omega * size**3)
    return float(terms.sum().real), float(abs(terms).sum())
