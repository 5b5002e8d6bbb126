"""Follows the periodic waves born at a Hopf speed, stable or not, by Fourier collocation."""

import itertools
from dataclasses import dataclass

import numpy as np

from fvepp.analysis.continuation import arclength
from fvepp.analysis.waves.equations import WaveEquations
from fvepp.runtime.types import Array

_NODES, _MOST_POINTS = 95, 80
_FIRST_STEP, _SHORTEST_STEP, _LONGEST_STEP = 0.01, 1e-4, 0.04


@dataclass(frozen=True)
class Wave:
    """`amplitude` and `lowest` are by species."""

    speed: float
    wavelength: float
    amplitude: dict[str, float]
    lowest: dict[str, float]


@dataclass(frozen=True)
class Train:
    """The waves along one branch, and why it was followed no further."""

    from_speed: float
    points: list[Wave]
    end: str


def follow(equations: WaveEquations, rest: Array, speed: float, omega: float) -> Train:
    """From the fixed point `rest`, which at that `speed` has the roots ±i `omega`."""
    values, vectors = np.linalg.eig(equations.jacobian(rest, speed))
    phases = np.exp(2j * np.pi * np.arange(_NODES) / _NODES)
    direction = np.append(
        np.outer(vectors[:, np.argmin(abs(values - 1j * omega))], phases).real, [0, 0]
    )
    start = np.append(np.repeat(rest, _NODES), [np.log(2 * np.pi / omega), speed])
    curve = _Profiles(equations, float(abs(rest).max()) or 1, abs(speed))
    points = arclength.follow(curve, start, direction, _FIRST_STEP, _SHORTEST_STEP, 2)
    names = [equations.model.names[index] for index in equations.densities]
    waves: list[Wave] = []
    try:
        for point, _ in itertools.islice(points, _MOST_POINTS):
            spectrum = np.fft.rfft(point[:-2].reshape(-1, _NODES))
            if abs(spectrum[:, -4:]).max() > 1e-7 * abs(spectrum[:, 1:]).max():
                why = "the wave grows too sharp to resolve, as it does near a solitary wave"
                return Train(speed, waves, why)
            if point[-1] * speed <= 0:
                return Train(speed, waves, "the speed reaches zero")
            fine = np.fft.irfft(spectrum[equations.densities], 64 * _NODES) * 64
            amplitude = dict(zip(names, np.ptp(fine, axis=1) / 2, strict=True))
            lowest = dict(zip(names, fine.min(axis=1), strict=True))
            waves.append(Wave(point[-1], np.exp(point[-2]), amplitude, lowest))
    except arclength.Stalled:
        return Train(speed, waves, "not converged")
    return Train(speed, waves, f"it was followed for {_MOST_POINTS} points")


class _Profiles:
    """A `Curve` whose points are each variable at the nodes, the log of the wavelength, and the
    speed. `density` and `speed` are their typical sizes."""

    def __init__(self, equations: WaveEquations, density: float, speed: float) -> None:
        self._equations, self._size = equations, equations.kinetics.size
        scales = np.append(np.full(self._size * _NODES, density * np.sqrt(_NODES)), [3, speed])
        self.weights = 1 / scales
        harmonics = 2j * np.pi * np.fft.fftfreq(_NODES, 1 / _NODES)[:, None]
        self._derivative = np.fft.ifft(harmonics * np.fft.fft(np.eye(_NODES), axis=0), axis=0).real

    def next_step(self, point: Array, tangent: Array, step: float) -> float:
        return min(1.3 * step, _LONGEST_STEP)

    def correct(self, here: Array, guess: Array, normal: Array) -> Array | None:
        """Newton's method, with the phase held to that of `guess`."""
        shift = np.append(guess[:-2].reshape(-1, _NODES) @ self._derivative.T, [0, 0])
        planes, point = np.array([shift, normal]), guess.copy()
        for _ in range(8):
            residual, matrix = self._collocation(point)
            residual = np.append(residual, planes @ (point - guess))
            try:
                change = np.linalg.solve(np.vstack([matrix, planes]), residual)
            except np.linalg.LinAlgError:
                return None
            if not abs(change[-2]) < 1:
                return None
            point -= change
            if abs(change).max() < 1e-9 * abs(point).max():
                return point
        return None

    def _collocation(self, point: Array) -> tuple[Array, Array]:
        """The wave equations' residual at the nodes, and its derivative by the point."""
        equations, size, nodes = self._equations, self._size, np.arange(_NODES)
        profile, length, speed = point[:-2].reshape(size, _NODES), np.exp(point[-2]), point[-1]
        rates, nudge = equations.rates(profile, speed), 1e-7 * abs(speed)
        blocks = np.zeros((size, _NODES, size, _NODES))
        blocks[:, nodes, :, nodes] = equations.jacobian(profile, speed)
        by_speed = (equations.rates(profile, speed + nudge) - rates) / nudge
        by_profile = np.kron(np.eye(size), self._derivative) - length * blocks.reshape(
            size * _NODES, -1
        )
        matrix = np.column_stack([by_profile, -length * rates.ravel(), -length * by_speed.ravel()])
        return profile @ self._derivative.T - length * rates, matrix
