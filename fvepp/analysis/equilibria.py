"""Uniform equilibria: finding them, and choosing the one to analyse."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from fvepp.analysis.algebraic import real_zeros
from fvepp.analysis.kinetics import Kinetics, least_squares
from fvepp.model.positivity import populations
from fvepp.model.symbolic import exact
from fvepp.runtime.errors import InputError
from fvepp.runtime.types import Array

_MOST_LISTED = 60


@dataclass(frozen=True, eq=False)
class Equilibrium:
    state: Array
    obstacle: str | None  # why it cannot be linearized


@dataclass(frozen=True)
class Equilibria:
    found: list[Equilibrium]
    exhaustive: bool
    bounded_below: list[bool]  # the species whose negative values were left out
    notes: list[str]


def find_equilibria(
    kinetics: Kinetics, values: Mapping[str, float], near: Mapping[int, float] | None = None
) -> Equilibria:
    """Those where no population is negative; all of them if `near` has a negative value."""
    model, near = kinetics.model, near or {}
    constants = model.vector(values)
    bounded = populations(model, values)
    if any(value < 0 for value in near.values()):
        bounded = [False] * kinetics.size
    known = {model.parameters[name]: exact(v) for name, v in values.items() if np.isfinite(v)}
    formulas = [reaction.xreplace(known) for reaction in model.steady_reactions]
    if any(formula.free_symbols - set(model.state) for formula in formulas):
        raise InputError("the equilibria depend on a parameter that itself waits for critical()")
    points = real_zeros(formulas, model.state)
    notes: list[str] = []
    exhaustive = points is not None
    if points is None:
        points, notes = _search(kinetics, constants, bounded, near)
    found: list[Equilibrium] = []
    for point in sorted(points, key=tuple):
        if (point[bounded] < 0).any() or any(_same(point, other.state) for other in found):
            continue
        obstacle = kinetics.obstacle(point, constants)
        if obstacle is None or _rests_in_the_limit(kinetics, point, constants):
            found.append(Equilibrium(point + 0.0, obstacle))
    return Equilibria(found, exhaustive, bounded, notes)


def _same(first: Array, second: Array) -> bool:
    return np.allclose(first, second, rtol=1e-6, atol=0)


def _rests_in_the_limit(kinetics: Kinetics, point: Array, constants: Array) -> bool:
    """Whether the rates tend to zero along straight and curved paths to a singular point."""
    random = np.random.default_rng(0)
    powers = random.choice([1.0, 2.0, 3.0], (kinetics.size, 64))
    sizes = []
    for distance in (1e-4, 1e-12):
        offsets = np.where(point[:, None] == 0, distance**powers, distance * point[:, None])
        sizes.append(abs(kinetics.raw_rates(*(point[:, None] + offsets), *constants)).max())
    return bool(sizes[1] <= 0.3 * sizes[0])


def _search(
    kinetics: Kinetics, constants: Array, bounded: list[bool], near: Mapping[int, float]
) -> tuple[list[Array], list[str]]:
    """Newton's method from many seeded starts, on each set of species that may be present."""
    size, random = kinetics.size, np.random.default_rng(0)
    if size <= 6:
        faces = np.array(list(itertools.product([0.0, 1.0], repeat=size)))
    else:
        faces = np.vstack([np.ones((40, size)), np.eye(size), random.integers(0, 2, (40, size))])
    present = np.repeat(faces, max(4, 6000 // (len(faces) * size)), axis=0).T
    spread = random.choice([0.5, 1.5, 4.0], present.shape[1])
    signs = np.where(np.array(bounded)[:, None], 1, random.choice([-1, 1], present.shape))
    states = present * signs * 10 ** (spread * random.normal(size=present.shape))
    with np.errstate(all="ignore"):
        for _ in range(70):
            # On rates per head and logarithms of densities, so that no start slides to zero.
            divisor = np.where(states == 0, np.inf, states).T
            per_head = kinetics.rates(states, constants).T / divisor
            slopes = (
                kinetics.jacobian(states, constants) * states.T[:, None, :] / divisor[..., None]
            )
            both = present.T[:, None, :] * present.T[:, :, None] > 0
            slopes = np.where(both, slopes - per_head[..., None] * np.eye(size), np.eye(size))
            step = least_squares(slopes, per_head).T
            states = states * np.exp(-step / np.maximum(1, abs(step).max(axis=0) / 1.5))
        states = states[:, (abs(step) < 1e-6).all(axis=0)]
    guess = np.array([near.get(index, 1.0) for index in range(size)])
    extra = [np.zeros(size), *([kinetics.newton(guess, constants)] if near else [])]
    states = np.column_stack([*extra[::-1], states])
    points: list[Array] = []
    for point in states[:, kinetics.at_rest(states, constants)].T:
        if len(points) <= 4 * _MOST_LISTED and not any(_same(point, other) for other in points):
            points.append(point)
    notes = ["the search for equilibria is numerical and not exhaustive: others may exist"]
    isolated = [point for point in points if not _singular(kinetics, point, constants)]
    if len(points) - len(isolated) > 8:
        notes.append("degenerate: some equilibria are not isolated; analysis.near picks one")
        points = [*isolated, *points[:1]]
    if len(points) > _MOST_LISTED:
        notes.append(f"only {_MOST_LISTED} equilibria are listed")
        points = sorted(points, key=lambda p: abs(p - guess).sum())[:_MOST_LISTED]
    return points, notes


def _singular(kinetics: Kinetics, point: Array, constants: Array) -> bool:
    jacobian = kinetics.jacobian(point, constants)
    if not np.isfinite(jacobian).all():
        return False
    sizes = abs(np.linalg.eigvals(jacobian))
    return bool(sizes.min() <= 1e-9 * sizes.max())


def describe(state: Array, names: Sequence[str]) -> str:
    return ", ".join(f"{name} = {value:.7g}" for name, value in zip(names, state, strict=True))


class NoEquilibrium(InputError):
    """There is none to choose by default."""


def select(
    candidates: list[Equilibrium], names: Sequence[str], near: Mapping[int, float]
) -> Equilibrium:
    """The nearest to `near`; by default the only positive one, or else the only one."""
    if not candidates:
        raise NoEquilibrium("no uniform equilibrium was found")
    if near:
        target = np.array(list(near.values()))
        distances = [np.linalg.norm(item.state[list(near)] - target) for item in candidates]
        least = min(distances) * (1 + 1e-9)
        chosen = [item for item, gap in zip(candidates, distances, strict=True) if gap <= least]
        problem = "analysis.near is equally close to several equilibria"
    else:
        chosen = [item for item in candidates if (item.state > 0).all()]
        chosen = candidates if len(candidates) == 1 else chosen
        problem = (
            f"there {'are several positive equilibria' if chosen else 'is no positive equilibrium'}"
        )
    if len(chosen) == 1:
        return chosen[0]
    listing = "".join(f"\n    {describe(item.state, names)}" for item in chosen or candidates)
    example = describe((chosen or candidates)[-1].state, names)
    raise (InputError if chosen else NoEquilibrium)(
        f"{problem}. Choose among these with [analysis] near = {{ {example} }}:{listing}"
    )
