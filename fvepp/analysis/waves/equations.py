"""Travelling waves u(ζ), ζ = x - vt, after Mancas and Choudhury: (D u')' + v u' + f(u) = 0."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import sympy

from fvepp.analysis.linear.linearization import Linear, pair_sum
from fvepp.analysis.linear.modes import UNIFORM
from fvepp.analysis.normal_forms.centre_manifold import (
    Degenerate,
    Direction,
    Point,
    hopf_coefficient,
)
from fvepp.analysis.uniform.kinetics import Kinetics, flux_variation, variation
from fvepp.model.equation import Equation, Input, gradient_flux
from fvepp.model.model import Model, Species
from fvepp.runtime.errors import InputError
from fvepp.runtime.records import optional
from fvepp.runtime.types import Array

SPEED = sympy.Symbol("speed")


class WaveEquations:
    """The first-order system in ζ. Each species that diffuses is followed by its slope."""

    def __init__(self, model: Model, values: Mapping[str, float]) -> None:
        equation = model.equation
        if not (equation.is_plain and equation.is_isotropic):
            raise InputError(
                "travelling waves are not supported with kernels, averages, currents, tensors or "
                "lags that vary"
            )
        if model.reaches(values, 0.0).any():
            raise InputError(
                "travelling waves are not supported for a model with a delay: the wave equations "
                "would look both ahead and behind. Set the delay to 0 for the undelayed model."
            )
        if how := variation(model, equation.sources) or flux_variation(model):
            raise InputError(f"the model varies {how}, so it has no travelling waves")
        if equation.has_memory:
            raise InputError("travelling waves are not supported with memory")
        self._constants = model.vector(values)
        known = dict(zip(model.constants, self._constants, strict=True))
        moving = [
            i
            for i in range(len(model.species))
            if any(model.equation.diffusion[i, :].xreplace(known))
        ]
        if not moving:
            raise InputError("no species diffuses, so there are no travelling waves")
        slopes = {index: sympy.Symbol(f"w{index}") for index in moving}
        rates = _first_order(model, slopes)
        names: dict[sympy.Symbol, str] = {}
        self.densities: list[int] = []
        for index, name in enumerate(model.names):
            self.densities.append(len(names))
            names[equation.state[index]] = name
            if index in moving:
                names[slopes[index]] = name + "'"
        parameters = {**model.parameters, "the speed": SPEED}
        members = tuple(Species(name, positive=False) for name in names.values())
        inputs = tuple(Input(symbol, index) for index, symbol in enumerate(names))
        sources, count = tuple(rates[symbol] for symbol in names), len(names)
        system = Equation(inputs, (gradient_flux({}),) * count, sources, ({},) * count)
        self.model = Model(members, system, parameters, {})
        self.kinetics = Kinetics(self.model)
        self.needs_motion = len(moving) < len(model.species)

    def constants(self, speed: float) -> Array:
        return np.append(self._constants, speed)

    def rest(self, densities: Array) -> Array:
        """The fixed point with these densities."""
        state = np.zeros(self.kinetics.size)
        state[self.densities] = densities
        return state

    def rates(self, state: Array, speed: float) -> Array:
        return self.kinetics.raw_rates(*state, *self._constants, speed)

    def jacobian(self, state: Array, speed: float) -> Array:
        return self.kinetics.jacobian(state, self.constants(speed))


def _first_order(model: Model, slopes: dict[int, sympy.Symbol]) -> dict[sympy.Symbol, sympy.Expr]:
    state, reactions, moving = model.equation.state, model.equation.steady_sources, list(slopes)
    # Without diffusion the equation is of first order already.
    first = sympy.Matrix([slopes.get(i, -reaction / SPEED) for i, reaction in enumerate(reactions)])
    flux = model.equation.at_rest(model.equation.diffusion[moving, :]) * first
    balance = flux.jacobian(state) * first + sympy.Matrix(
        [SPEED * slopes[i] + reactions[i] for i in moving]
    )
    leading = flux.jacobian(list(slopes.values()))
    if leading.is_diagonal():
        second = [-entry / leading[k, k] for k, entry in enumerate(balance)]
    else:
        second = -leading.adjugate() * balance / leading.det(method="berkowitz")
    return dict(zip(state, first, strict=True)) | dict(zip(slopes.values(), second, strict=True))


def characteristic(system: Linear) -> list[sympy.Expr]:
    """b_1, b_2, ... of λⁿ + b_1 λⁿ⁻¹ + ... = det(D λ² + v λ + J) / leading term, in the speed v."""
    root, speed = sympy.symbols("lambda v")
    diffusion, jacobian = (
        sympy.Matrix(m).applyfunc(sympy.Rational) for m in (system.diffusion, system.undelayed)
    )
    matrix = diffusion * root**2 + speed * root * sympy.eye(system.size) + jacobian
    leading, *rest = sympy.Poly(matrix.det(method="berkowitz"), root).all_coeffs()
    scale = max(system.rate, 1.0)
    return [sympy.expand(b / leading).evalf(7, chop=1e-13 * scale) for b in rest]


def hurwitz(coefficients: list[float]) -> list[float]:
    """The Hurwitz determinants. All are positive exactly when every root lies to the left."""
    size, padded = (
        len(coefficients),
        np.concatenate([[1.0], coefficients, np.zeros(2 * len(coefficients))]),
    )
    index = 2 * np.arange(size) + 1 - np.arange(size)[:, None]
    matrix = np.where(index >= 0, padded[index], 0.0)
    return [float(np.linalg.det(matrix[:order, :order])) for order in range(1, size + 1)]


def critical_speeds(system: Linear) -> tuple[list[tuple[float, float]], list[float], list[float]]:
    """Where two roots are ±λ: Hopf points (v > 0, ω), neutral saddles (v > 0), and the
    frequencies of the centres at v = 0.

    Then ±vλ are eigenvalues of s D - J with s = -λ², which is a linear eigenproblem for s.
    The last Hurwitz determinant vanishes at all of them, and cannot tell them apart.
    """
    from scipy.linalg import eigvals

    diffusion, jacobian, eye = system.diffusion, system.undelayed, np.eye(system.size)
    least = 1e-10 * system.rate / abs(diffusion).max()

    def real(values: Array) -> Array:
        values = values[np.isfinite(values) & (abs(values) > least) & (abs(values) < 1e20 * least)]
        return np.sort(values.real[abs(values.imag) < 1e-9 * abs(values)])

    hopf, saddles = [], []
    pencil = pair_sum(jacobian, eye), pair_sum(diffusion, eye)
    for s in real(eigvals(*pencil)) if system.size > 1 else ():
        values = np.linalg.eigvals(s * diffusion - jacobian) + 0j
        first, _ = min(itertools.combinations(values, 2), key=lambda pair: abs(sum(pair)))
        speed = first / np.sqrt(-s + 0j)
        if abs(speed.imag) < 1e-7 * abs(speed) and abs(first) > 1e-7 * system.rate:
            if s > 0:
                hopf.append((abs(speed.real), float(np.sqrt(s))))
            else:
                saddles.append(abs(speed.real))
    centres = real(eigvals(jacobian, diffusion))
    return hopf, saddles, np.sqrt(centres[centres > 0]).tolist()


@dataclass(frozen=True)
class HopfSpeed:
    """A speed at which periodic waves are born. Without `l1`, there is a `reason`."""

    speed: float
    omega: float
    wavelength: float
    l1: float | None
    direction: Direction
    reason: str | None = optional()


def hopf_point(equations: WaveEquations, rest: Array, speed: float, omega: float) -> HopfSpeed:
    """The fixed point `rest` has the roots ±i `omega` at that `speed`."""
    kinetics, constants = equations.kinetics, equations.constants(speed)
    point = Point(
        kinetics, rest, constants, kinetics.linearize(rest, constants), 0.0, omega, UNIFORM
    )
    try:
        l1 = hopf_coefficient(point).value.real / omega
    except Degenerate as problem:
        return HopfSpeed(speed, omega, 2 * np.pi / omega, None, Direction.DEGENERATE, str(problem))
    direction = Direction.SUPERCRITICAL if l1 < 0 else Direction.SUBCRITICAL
    return HopfSpeed(speed, omega, 2 * np.pi / omega, l1, direction)


def attracting_speeds(
    equations: WaveEquations, rest: Array, hopf: list[float]
) -> list[list[float]]:
    """The intervals of speed on which the fixed point attracts."""
    intervals = []
    for low, high in itertools.pairwise([-np.inf, *sorted({0.0, *hopf}), np.inf]):
        inside = (
            2 * high - 1 if low == -np.inf else 2 * low + 1 if high == np.inf else (low + high) / 2
        )
        roots = np.linalg.eigvals(equations.jacobian(rest, inside))
        if roots.real.max() < -1e-12 * abs(roots).max():
            intervals.append([low, high])
    return intervals


def invasion(system: Linear, absent: Array) -> tuple[float, float] | None:
    """That of the fastest group of `absent` species that feed one another. Growth in one group
    and movement in another make no front."""
    from scipy.sparse.csgraph import connected_components

    links = (abs(system.undelayed) + abs(system.diffusion))[np.ix_(absent, absent)]
    count, group = connected_components(links > 0, connection="strong")
    found = [_spreading(system, absent[group == number]) for number in range(count)]
    return max(filter(None, found), default=None)


def _spreading(system: Linear, absent: Array) -> tuple[float, float] | None:
    """The linear spreading speed of the `absent` species, and the decay rate of the front's edge:
    the least over λ > 0 of (growth rate of exp(-λx)) / λ. None if they cannot invade."""
    from scipy.optimize import minimize_scalar

    block = np.ix_(absent, absent)
    diffusion, jacobian = system.diffusion[block], system.undelayed[block]
    growth, spread = np.linalg.eigvals(jacobian).real.max(), np.linalg.eigvals(diffusion).real
    if growth <= 1e-12 * system.rate or spread.min() < 0 or spread.max() == 0:
        return None

    def speed(logarithm: float) -> float:
        decay = np.exp(logarithm)
        return np.linalg.eigvals(decay**2 * diffusion + jacobian).real.max() / decay

    centre = np.log(growth / spread.max()) / 2
    best = minimize_scalar(speed, bounds=(centre - 10, centre + 10), options={"xatol": 1e-9})
    return (float(best.fun), float(np.exp(best.x))) if best.x < centre + 9 else None
