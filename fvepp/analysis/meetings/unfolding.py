"""The regions round a point at which two modes are critical.

Their amplitudes obey r₁′ = r₁(σ₁ + g₁₁r₁² + g₁₂r₂²) and r₂′ = r₂(σ₂ + g₂₁r₁² + g₂₂r₂²), where σ are
their growth rates.
"""

from dataclasses import dataclass

import numpy as np

from fvepp.analysis.meetings.locating import Place
from fvepp.analysis.meetings.plane import STATE, VALUES, Plane
from fvepp.runtime.types import Array

_SMALL = 0.1  # of a density: the largest half-range at a point that is offered
_NEAR = 0.02  # of a parameter's value or range, and of the rate: the furthest that it lies


@dataclass(frozen=True)
class Boundary:
    """A line from the point, along that change of each parameter. Across it, `what` happens."""

    direction: dict[str, float]
    what: str


@dataclass(frozen=True)
class Region:
    """It lies between the boundary of its own number and the next. `stable` has any of "uniform",
    "first", "second" and "mixed", which `says` puts in words. `point` lies in it, and there the two
    modes have those `growth_rates`, and each stable state has its two `amplitudes`."""

    stable: list[str]
    says: str
    point: dict[str, float]
    growth_rates: list[float]
    amplitudes: dict[str, list[float]]


@dataclass(frozen=True)
class Unfolding:
    boundaries: list[Boundary]
    regions: list[Region]


def _words(place: Place) -> dict[str, str]:
    def named(number: int) -> str:
        root = place.roots[number]
        if not root.oscillates:
            return f"the steady pattern of mode {root.number}"
        cycle = f"cycle of mode {root.number}" if root.mu else "uniform cycle"
        alike = place.roots[0] == place.roots[1]
        return f"the {cycle}" + f" of period {2 * np.pi / place.x[number]:.4g}" * alike

    count = sum(root.oscillates for root in place.roots)
    mixed = (
        "a steady mixture of both patterns",
        "an oscillating pattern",
        "a two-frequency motion",
    )
    return {
        "uniform": "the uniform state",
        "first": named(0),
        "second": named(1),
        "mixed": mixed[count],
    }


def _states(g: Array, sigma: Array) -> dict[str, tuple[Array, bool]]:
    """The amplitudes of each that exists, and whether it is stable."""
    first, second = np.diag(-sigma / np.diag(g))
    squares = {"uniform": np.zeros(2), "first": first, "second": second}
    squares["mixed"] = np.linalg.solve(g, -sigma)

    def is_stable(own: Array) -> bool:
        return bool(
            np.linalg.eigvals(np.diag(sigma + g @ own) + 2 * own[:, None] * g).real.max() < 0
        )

    return {name: (np.sqrt(own), is_stable(own)) for name, own in squares.items() if own.min() >= 0}


def _stable(g: Array, sigma: Array) -> dict[str, Array]:
    return {name: sizes for name, (sizes, stable) in _states(g, sigma).items() if stable}


def _rays(g: Array, words: dict[str, str]) -> list[tuple[Array, str]]:
    """In the plane of σ, in order round it."""
    rays = [
        (side * unit, f"{words[name]} appears")
        for unit, name in zip(np.eye(2), ("second", "first"), strict=True)
        for side in (1, -1)
    ]
    for column, name in zip(g.T, ("first", "second"), strict=True):
        rays.append((-column, f"{words['mixed']} branches off {words[name]}"))
    if g[0, 0] * g[1, 1] < 0 < np.linalg.det(g):
        rays.append((-g @ abs(np.diag(g)[::-1]), f"{words['mixed']} begins to be modulated"))
    return sorted(rays, key=lambda ray: np.arctan2(*ray[0][::-1]))


def growth_rates(plane: Plane, place: Place, values: Array) -> Array:
    """Of its two roots, at those values of the parameters."""
    x, rates = place.x.copy(), []
    x[VALUES] = values
    x[STATE] = plane.kinetics.newton(x[STATE], plane.constants(x))
    system, step = plane.system(x), 1e-6 * plane.rate
    for omega, own in zip(x, place.roots, strict=False):
        root = 1j * omega * own.oscillates
        for _ in range(8):
            here, ahead = plane.determinant(system, root + np.array([0, step]), own.mu)
            root -= step * here / (ahead - here)
        rates.append(root.real)
    return np.array(rates)


def speeds(plane: Plane, place: Place) -> Array:
    """[root, parameter]: the derivatives of the growth rates."""
    steps, own = np.diag(1e-5 * plane.units[VALUES]), place.x[VALUES]
    changes = [
        growth_rates(plane, place, own + s) - growth_rates(plane, place, own - s) for s in steps
    ]
    return np.asarray(np.transpose(changes) / (2 * np.diag(steps)))


def unfolding(plane: Plane, place: Place, g: Array, sizes: Array, rates: Array) -> Unfolding:
    """`sizes` are the half-ranges that unit amplitudes give, beside the densities, and `rates` are
    the `speeds`."""
    words, own, inverse = _words(place), place.x[VALUES], np.linalg.inv(rates)
    room = _NEAR * np.where(own, np.minimum(abs(own), 5 * plane.units[VALUES]), plane.units[VALUES])
    # In these units of σ, each mode by itself has the same relative size.
    units, rays, regions = abs(np.diag(g)) / sizes**2, _rays(g, words), []
    angles = np.array([np.arctan2(*(ray / units)[::-1]) for ray, _ in rays])
    for angle, width in zip(angles, (np.roll(angles, -1) - angles) % (2 * np.pi), strict=True):
        sigma = units * [np.cos(angle + width / 2), np.sin(angle + width / 2)]
        largest = max([1.0, *((r * sizes).sum() for r in _stable(g, sigma).values())])
        limits = *(room / (abs(inverse @ sigma) + 1e-300)), _NEAR * plane.rate / abs(sigma).max()
        sigma *= min((_SMALL / largest) ** 2, *limits)
        values = own + inverse @ sigma
        for _ in range(4):  # the true thresholds bend
            values = values + inverse @ (sigma - growth_rates(plane, place, values))
        stable = _stable(g, sigma)
        others = [words[name] for name in _states(g, sigma) if name not in (*stable, "uniform")]
        says = _sentence(list(stable), words) + f" (unstable: {', '.join(others)})" * bool(others)
        point = dict(zip(plane.names, values.tolist(), strict=True))
        amplitudes = {name: r.tolist() for name, r in stable.items()}
        regions.append(Region(list(stable), says, point, sigma.tolist(), amplitudes))
    directions = [inverse @ ray / np.linalg.norm(inverse @ ray / room * _NEAR) for ray, _ in rays]
    boundaries = [
        Boundary(dict(zip(plane.names, direction.tolist(), strict=True)), what)
        for direction, (_, what) in zip(directions, rays, strict=True)
    ]
    return Unfolding(boundaries, regions)


def _sentence(stable: list[str], words: dict[str, str]) -> str:
    if not stable:
        return "no small state is stable, so higher terms or a distant state decide"
    if len(stable) == 1:
        return f"{words[stable[0]]} is stable"
    return f"{' and '.join(words[name] for name in stable)} are both stable, and the start decides"
