"""The first Lyapunov coefficient, from differences of the reactions in 80 digits."""

from typing import Any

import mpmath
import numpy as np

from trial.reference.system import SMOOTH, Array, Json, System

_DIGITS, _STEP = 80, 1e-18
_BESIDE = 1e-9  # relative: more than an equilibrium's error, yet too little to change a derivative
_FUNCTIONS: Json = {
    **{name: getattr(mpmath, name) for name in SMOOTH},
    "where": lambda condition, a, b: a if condition else b,
    "abs": lambda a: a if a.real > 0 else -a,
    "max": lambda a, b: a if a.real > b.real else b,
    "min": lambda a, b: a if a.real < b.real else b,
}


def _derivatives(system: System, inputs: Array, changed: Json, along: Array) -> tuple[Array, Array]:
    """The second and the third derivative of the rates along a complex direction."""
    exact = {name: mpmath.mpf(float(value)) for name, value in (system.values | changed).items()}
    with mpmath.workdps(_DIGITS):
        step = mpmath.mpf(_STEP)

        def at(count: int) -> Any:
            pairs = zip(inputs.tolist(), along.tolist(), strict=True)
            moved = [x + count * step * mpmath.mpc(v) for x, v in pairs]
            return np.array(system.formulas(moved, exact, _FUNCTIONS))

        far_left, left, middle, right, far_right = map(at, range(-2, 3))
        second = (right - 2 * middle + left) / step**2
        third = (far_right - 2 * right + 2 * left - far_left) / (2 * step**3)
    return second.astype(complex), third.astype(complex)


def has_kink(system: System, state: Array, changed: Json) -> bool:
    """Whether a second or third derivative differs on the two sides of the equilibrium."""
    inputs = system.held(state)
    along = inputs * np.random.default_rng(0).uniform(0.5, 1.5, len(inputs))
    below, above = (
        np.array(_derivatives(system, inputs + side * along, changed, along))
        for side in (-_BESIDE, _BESIDE)
    )
    sizes = abs(system.slopes(state, changed)[1] * state).sum(axis=(0, 2))
    return bool((abs(above - below) > 1e-4 * (abs(above) + sizes)).any())


def lyapunov_coefficient(
    system: System, state: Array, changed: Json, omega: float, mu: float
) -> tuple[float, float]:
    """l1 for a unit eigenvector times cos(√μ x), and the size of the terms that it sums."""
    linear, inputs = system.linearize(state, changed), system.held(state)
    root, lags = 1j * omega, np.r_[0, linear.lags]

    def null_vector(matrix: Array) -> Array:
        values, vectors = np.linalg.eig(matrix)
        return vectors[:, abs(values).argmin()]

    def past(vector: Array, exponent: complex) -> Array:
        return np.outer(np.exp(-exponent * lags), vector).ravel()

    def derivative(order: int, along: Array) -> Array:
        return _derivatives(system, inputs, changed, along)[order - 2]

    def quadratic(a: Array, b: Array) -> Array:
        ratio = np.linalg.norm(b) / np.linalg.norm(a) or 1.0
        return (derivative(2, a + b / ratio) - derivative(2, a - b / ratio)) * ratio / 4

    def response(source: Array, exponent: complex) -> Array:
        # cos² = (1 + cos 2x)/2, and cos x cos 2x has half of cos x in it.
        parts = [(0.5, 0.0), (0.25, 4 * mu)] if mu else [(1.0, 0.0)]
        solved = [w * np.linalg.solve(linear.matrix(exponent, m), source) for w, m in parts]
        return past(np.sum(solved, axis=0), exponent)

    matrix = linear.matrix(root, mu)
    right, left = null_vector(matrix), null_vector(matrix.T)
    slope = np.eye(system.size) + np.tensordot(
        linear.lags * np.exp(-root * linear.lags), linear.delayed, 1
    )
    q = past(right, root)
    bar = q.conj()
    cubic = (derivative(3, q + bar) - derivative(3, q - bar) - 2 * derivative(3, bar)) / 6
    terms = np.array(
        [
            cubic * (0.75 if mu else 1.0) / 2,
            quadratic(bar, response(quadratic(q, q), 2 * root)) / 2,
            quadratic(q, response(quadratic(q, bar), 0j)),
        ]
    ) @ (left / (left @ slope @ right) / omega)
    return float(terms.sum().real), float(abs(terms).sum())
