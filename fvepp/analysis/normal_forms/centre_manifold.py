"""Normal forms at a simple crossing, with the centre-manifold terms.

On the centre manifold the perturbation is z q φ(x) (plus its conjugate at a Hopf point), with a
unit vector q and a mode φ whose largest value is 1. The formulas are Kuznetsov's for equilibria,
with the characteristic matrix in place of λ - J and a sum over the modes that φ² excites.
"""

from dataclasses import dataclass
from enum import StrEnum, auto

import numpy as np

from fvepp.analysis.linear.linearization import Linear, balance
from fvepp.analysis.linear.modes import Square
from fvepp.analysis.normal_forms.triangular import null_vectors_by_groups, solve_by_groups
from fvepp.analysis.normal_forms.varying_lags import VaryingLags, Wave
from fvepp.analysis.uniform.kinetics import Kinetics
from fvepp.runtime.types import Array

_REPEATED = "the critical root is itself a repeated root"


class Direction(StrEnum):
    """What is born at a crossing, or why that cannot be said."""

    SUPERCRITICAL = auto()
    SUBCRITICAL = auto()
    TRANSCRITICAL = auto()
    FOLD = auto()
    DEGENERATE = auto()
    REPEATED = auto()
    RESONANT = auto()
    UNRESOLVED = auto()


class Degenerate(Exception):
    """The simple formula does not apply; `kind` is the word for it and the text says why."""

    def __init__(self, kind: Direction, reason: str) -> None:
        super().__init__(reason)
        self.kind = kind


@dataclass(frozen=True)
class Point:
    """An equilibrium whose mode `mu` has the root iω."""

    kinetics: Kinetics
    state: Array
    constants: Array
    system: Linear
    mu: float
    omega: float
    square: Square
    diffusion_scale: float = 1.0
    error: float = 0.0  # relative, in the modes


@dataclass(frozen=True)
class Coefficient:
    """dz/dt = λz + value z|z|² at a Hopf point; λz + value z^degree at a real root."""

    value: complex
    degree: int
    vector: Array


def _singular_values(system: Linear, root: complex, mu: Array | float) -> Array:
    """Of the characteristic matrix, in units that balance all couplings, cross-diffusion too."""
    if len(blocks := system.blocks()) > 1:
        return -np.sort(-np.concatenate([_singular_values(one, root, mu) for one in blocks], -1))
    units = balance(system.strengths + np.asarray(mu)[..., None, None] * abs(system.diffusion))
    matrices = system.characteristic(root, mu) * units[..., None, :] / units[..., :, None]
    return np.linalg.svd(matrices, compute_uv=False)


class Forms:
    """The quadratic and cubic terms, of the reactions and of density-dependent diffusion. Each has
    an entry for each input."""

    def __init__(self, point: Point) -> None:
        self.point = point
        forms = [part.at(point.state, point.constants) for part in point.kinetics.higher]
        self._second, self._third, self._slope, self._bend = forms
        self.network = point.kinetics.network(point.state, point.constants)
        lags = [0.0] * point.system.size + [sum(one.lags[-1:]) for one in self.network.filters]
        self._lags = VaryingLags(point.kinetics.model, point.state, point.constants, np.array(lags))

    def _flux(self, matrix: Array, gradient: Wave) -> Array:
        matrix = matrix.reshape(size := self.point.kinetics.size, -1)
        flux = self.point.diffusion_scale * matrix @ gradient.inputs[: matrix.shape[1]]
        return np.pad(flux, (0, len(gradient.inputs) - size))

    def quadratic(self, a: Wave, b: Wave, weight_a: float, weight_b: float) -> Array:
        """B(a, b); the weights are the projections of -div(φ_a grad φ_b) and its mirror."""
        return (
            self._second(a.inputs, b.inputs)
            + self._lags.quadratic(a, b)
            - weight_a * self._flux(self._slope(a.inputs), b)
            - weight_b * self._flux(self._slope(b.inputs), a)
        )

    def third(self, a: Wave, b: Wave, c: Wave) -> Array:
        """C(a, b, c), without the fluxes."""
        return self._third(a.inputs, b.inputs, c.inputs) + self._lags.cubic(a, b, c)

    def bent(self, a: Wave, b: Wave, c: Wave) -> Array:
        """The flux that `a` and `b` add along the gradient of `c`."""
        return self._flux(self._bend(a.inputs, b.inputs), c)


class Expansion(Forms):
    """With the critical mode: its `vector` of length 1, the `left` one, and both by input."""

    def __init__(self, point: Point) -> None:
        super().__init__(point)
        self.root, system, network = 1j * point.omega, point.system, self.network
        balanced = _singular_values(system, self.root, point.mu)
        if (balanced[:-1] < 1e-7 * system.rate).any():
            raise Degenerate(Direction.DEGENERATE, _REPEATED)
        gaps = [_singular_values(block, self.root, point.mu)[-1] for block in system.blocks()]
        matrix = system.characteristic(self.root, point.mu)
        left, right = null_vectors_by_groups(matrix, system.groups, int(np.argmin(gaps)))
        slope = system.slope(self.root, point.mu)
        pairing = left @ slope @ right
        spread = abs(left) @ abs(slope) @ abs(right)
        if abs(pairing) <= 1e-6 * spread:
            raise Degenerate(Direction.DEGENERATE, _REPEATED)
        pivot = right[np.argmax(abs(right) > 1e-13)]
        self.vector = right * abs(pivot) / pivot
        self.left, own = left / (left @ slope @ self.vector), point.mu * point.diffusion_scale
        # With an entry for each input, as the forms have.
        self.adjoint = network.loads(np.eye(len(network.slopes)), self.root, own) @ self.left
        self.q = Wave(network.inputs(self.vector, self.root, own), self.root)

    def size(self, degree: int) -> float:
        """What the reactions' terms of that degree would come to if none cancelled another."""
        point = self.point
        form = point.kinetics.higher[degree - 2].at(point.state, point.constants, moduli=True)
        return float(abs(self.adjoint) @ form(*[abs(self.q.inputs)] * degree).real)

    def cubic(self, a: Wave, b: Wave, c: Wave) -> Array:
        turns = (a, b, c), (b, c, a), (c, a, b)
        fluxes = sum(self.bent(*turn) for turn in turns)
        return (self.third(a, b, c) - self.point.mu / 3 * fluxes) * self.point.square.weights.sum()

    def responses(self, sources: Array, root: complex, mu: Array, weights: Array) -> Array:
        """The inputs that `sources` of frequency `root` cause in each mode `mu`, without any part
        along the critical mode itself. A mode of negligible weight may be resonant."""
        point = self.point
        own = (point.omega == 0) & (root == 0) & (abs(mu - point.mu) <= 1e-9 * point.mu)
        smallest = _singular_values(point.system, root, mu)[:, -1]
        resonant = (smallest < max(1e-7, 3 * point.error) * point.system.rate) & ~own
        if (resonant & (weights > point.error)).any():
            raise Degenerate(
                Direction.RESONANT,
                f"the mode μ = {mu[resonant][0]:.6g}, which this one excites, is critical too"
                + ". If a total is conserved, use it to eliminate one species"
                * bool(root == 0 and mu[resonant][0] == 0),
            )
        matrices, slope = point.system.characteristic(root, mu), point.system.slope(root, point.mu)
        felt = mu * point.diffusion_scale
        loads = self.network.loads(sources, root, felt)
        # With that part taken out of its load, any regular stand-in will do for its matrix.
        matrices[own] += point.system.rate * np.outer(slope @ self.vector, self.left @ slope)
        loads[own] -= np.outer(loads[own] @ self.left, slope @ self.vector)
        matrices[resonant], loads[resonant] = np.eye(point.system.size), 0
        responses = solve_by_groups(matrices, loads, point.system.groups)
        return self.network.inputs(responses, root, felt, sources)

    def feedback(self, a: Wave, b: Wave, root: complex, partner: Wave) -> Array:
        """What the response of frequency `root` to B(a, b) gives back when it meets `partner`."""
        point = self.point
        keep = point.square.weights > 1e-13
        mu, weights = point.square.mu[keep], point.square.weights[keep]
        base, unit = self.quadratic(a, b, 0, 0), self.quadratic(a, b, 0.5, 0.5)
        inputs = self.responses(base + mu[:, None] * (unit - base), root, mu, weights)
        plain, steep = Wave(weights @ inputs, root), Wave((weights * mu / 2) @ inputs, root)
        return (
            self.quadratic(partner, plain, 0, point.mu)
            + self.quadratic(partner, steep, 1, -1)
            - self.quadratic(partner, steep, 0, 0)
        )

    def total(self, terms: list[Array], degree: int, decisive: bool = True) -> Coefficient:
        parts = np.array([self.adjoint * term for term in terms])
        value = complex(parts.sum())
        if not np.isfinite(value):
            raise Degenerate(Direction.DEGENERATE, "the reactions have no third derivative there")
        rounding = 1e-9 * (self.size(3) + self.size(2) ** 2 / self.point.system.rate)
        lost = max(1e-8, self.point.error) * abs(parts).sum() + rounding
        if decisive and abs(value.real) <= lost:
            raise Degenerate(
                Direction.DEGENERATE, "the cubic coefficient is zero: higher terms decide"
            )
        return Coefficient(value, degree, self.vector)


def hopf_coefficient(point: Point, decisive: bool = True) -> Coefficient:
    """c1 = p·[C(q, q, q̄) + B(q̄, h20) + 2 B(q, h11)] / 2. If it must be `decisive`, a real part
    that is lost in the errors is Degenerate."""
    terms = Expansion(point)
    q, conjugate = terms.q, terms.q.conjugate()
    return terms.total(
        [
            terms.cubic(q, q, conjugate) / 2,
            terms.feedback(q, q, 2 * terms.root, conjugate) / 2,
            terms.feedback(q, conjugate, 0j, q),
        ],
        3,
        decisive,
    )


def steady_coefficient(point: Point) -> Coefficient:
    """The quadratic (transcritical) coefficient or, where that vanishes, the cubic one."""
    terms = Expansion(point)
    q = terms.q
    parts = terms.adjoint * terms.quadratic(q, q, point.mu / 2, point.mu / 2) / 2
    lopsided = abs(point.square.skew) > max(1e-9, 10 * point.error)
    if lopsided and abs(parts.sum()) > 1e-7 * (abs(parts).sum() + terms.size(2)):
        return Coefficient(complex(parts.sum() * point.square.skew), 2, terms.vector)
    return terms.total([terms.cubic(q, q, q) / 6, terms.feedback(q, q, 0j, q) / 2], 3)
