"""Follows the periodic waves born at a Hopf speed, stable or not, by Fourier collocation."""

import numpy as np

from fvepp.analysis.waves.equations import WaveEquations
from fvepp.runtime.types import Array, Json

_NODES, _MOST_POINTS = 95, 80


def follow(equations: WaveEquations, rest: Array, speed: float, omega: float) -> Json:
    """Pseudo-arclength continuation in (profile, log wavelength, speed)."""
    size, phases = len(rest), 2 * np.pi * np.arange(_NODES) / _NODES
    harmonics = np.fft.fftfreq(_NODES, 1 / _NODES)
    derivative = np.fft.ifft(
        2j * np.pi * harmonics[:, None] * np.fft.fft(np.eye(_NODES), axis=0), axis=0
    ).real
    values, vectors = np.linalg.eig(equations.jacobian(rest, speed))
    mode = np.outer(vectors[:, np.argmin(abs(values - 1j * omega))], np.exp(1j * phases)).real
    scales = np.append(
        np.full(size * _NODES, (abs(rest).max() or 1) * np.sqrt(_NODES)), [3, abs(speed)]
    )
    here = np.append(np.repeat(rest, _NODES), [np.log(2 * np.pi / omega), speed])
    direction, step = np.append(mode, [0, 0]) / scales, 0.01
    points: list[Json] = []
    end = f"it was followed for {_MOST_POINTS} points"
    while len(points) < _MOST_POINTS:
        direction /= np.linalg.norm(direction)
        found = _correct(
            equations, here + step * direction * scales, direction / scales, derivative
        )
        if found is None:
            step /= 2
            if step < 1e-4:
                end = "not converged"
                break
            continue
        profile = found[:-2].reshape(size, _NODES)
        spectrum = np.fft.rfft(profile)
        if abs(spectrum[:, -4:]).max() > 1e-7 * abs(spectrum[:, 1:]).max():
            end = "the wave grows too sharp to resolve, as it does near a solitary wave"
            break
        if found[-1] * speed <= 0:
            end = "the speed reaches zero"
            break
        fine = np.fft.irfft(spectrum[equations.densities], 64 * _NODES) * 64
        names = [equations.model.names[index] for index in equations.densities]
        points.append(
            {
                "speed": found[-1],
                "wavelength": np.exp(found[-2]),
                "amplitude": dict(zip(names, np.ptp(fine, axis=1) / 2, strict=True)),
                "lowest": dict(zip(names, fine.min(axis=1), strict=True)),
            }
        )
        direction, here, step = (found - here) / scales, found, min(1.3 * step, 0.04)
    return {"from_speed": speed, "points": points, "end": end}


def _correct(
    equations: WaveEquations, guess: Array, normal: Array, derivative: Array
) -> Array | None:
    """Newton's method within the plane through `guess`, with the phase held to that of `guess`."""
    size, unknowns, nodes = equations.kinetics.size, guess.copy(), np.arange(_NODES)
    shift = np.append(guess[:-2].reshape(size, _NODES) @ derivative.T, [0, 0])
    for _ in range(8):
        profile, length, speed = (
            unknowns[:-2].reshape(size, _NODES),
            np.exp(unknowns[-2]),
            unknowns[-1],
        )
        rates, nudge = equations.rates(profile, speed), 1e-7 * abs(speed)
        blocks = np.zeros((size, _NODES, size, _NODES))
        blocks[:, nodes, :, nodes] = equations.jacobian(profile, speed)
        by_speed = (equations.rates(profile, speed + nudge) - rates) / nudge
        by_profile = np.kron(np.eye(size), derivative) - length * blocks.reshape(size * _NODES, -1)
        matrix = np.column_stack([by_profile, -length * rates.ravel(), -length * by_speed.ravel()])
        moved = unknowns - guess
        residual = np.append(
            profile @ derivative.T - length * rates, [shift @ moved, normal @ moved]
        )
        try:
            change = np.linalg.solve(np.vstack([matrix, shift, normal]), residual)
        except np.linalg.LinAlgError:
            return None
        if not abs(change[-2]) < 1:
            return None
        unknowns -= change
        if abs(change).max() < 1e-9 * abs(unknowns).max():
            return unknowns
    return None
