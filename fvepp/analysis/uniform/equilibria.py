"""Uniform equilibria: finding them, and choosing the one to analyse."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from fvepp.analysis.uniform.algebraic import candidates
from fvepp.analysis.uniform.kinetics import Kinetics, equilibrated
from fvepp.analysis.uniform.multistart import search
from fvepp.model.positivity import populations
from fvepp.runtime.errors import InputError
from fvepp.runtime.types import Array

_FAMILY = 3  # more singular equilibria than this, with the same species, are taken for a continuum
_LISTED = 32
NOT_ISOLATED = "degenerate: some equilibria are not isolated; analysis.near picks one"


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
    waiting = [name for name, value in values.items() if not np.isfinite(value)]
    if any(model.depends_on(model.equation.steady_sources, name) for name in waiting):
        raise InputError("the equilibria depend on a parameter that itself waits for critical()")
    points, exhaustive = candidates(model, values, bounded)
    notes: list[str] = []
    if not exhaustive:
        more, notes = _searched(kinetics, constants, bounded, near)
        points += more
    found: list[Equilibrium] = []
    for point in points:
        if (point[bounded] < 0).any() or not kinetics.at_rest(point, constants):
            continue
        # Exact zeros are distinct however close they lie, as beside a fold; but two pieces that
        # meet at a kink each give the point there.
        obstacle = kinetics.obstacle(point, constants)
        apart = 1e-6 if not exhaustive else 1e-9 if obstacle else 1e-14
        if any(_same(point, other.state, apart) for other in found):
            continue
        defined = np.isfinite(kinetics.raw_rates(*point, *constants)).all()
        if defined or _rests_in_the_limit(kinetics, point, constants):
            found.append(Equilibrium(point + 0.0, obstacle))
    return Equilibria(sorted(found, key=lambda item: tuple(item.state)), exhaustive, bounded, notes)


def _same(first: Array, second: Array, tolerance: float = 1e-6) -> Array:
    return (abs(first - second) <= tolerance * abs(second)).all(axis=0)


def _rests_in_the_limit(kinetics: Kinetics, point: Array, constants: Array) -> bool:
    """Whether the rates tend to zero along straight and curved paths to a singular point."""
    random = np.random.default_rng(0)
    powers = random.choice([1.0, 2.0, 3.0], (kinetics.size, 64))
    sizes = []
    for distance in (1e-4, 1e-12):
        offsets = np.where(point[:, None] == 0, distance**powers, distance * point[:, None])
        sizes.append(abs(kinetics.raw_rates(*(point[:, None] + offsets), *constants)).max())
    return bool(sizes[1] <= 0.3 * sizes[0])


def _searched(
    kinetics: Kinetics, constants: Array, bounded: list[bool], near: Mapping[int, float]
) -> tuple[list[Array], list[str]]:
    """The distinct states at rest that the search finds. One stands for each continuous family."""
    states = search(kinetics, constants, bounded)
    if near:
        guess = np.array([near.get(index, 1.0) for index in range(kinetics.size)])
        states = np.column_stack([kinetics.newton(guess, constants), states])
    states = states[:, kinetics.at_rest(states, constants)]
    states = states[:, ~_on_an_asymptote(kinetics, states, constants)]
    points = []
    while states.size:
        points.append(states[:, 0])
        states = states[:, ~_same(states, states[:, :1])]
    notes = ["the search for equilibria is numerical and not exhaustive: others may exist"]
    singular = _singular(kinetics, np.reshape(points, (-1, kinetics.size)).T, constants)
    families = Counter(tuple(p != 0) for p, flat in zip(points, singular, strict=True) if flat)
    if max(families.values(), default=0) > _FAMILY:
        notes.append(NOT_ISOLATED)
        points = [
            point
            for number, (point, flat) in enumerate(zip(points, singular, strict=True))
            if number == 0 or not flat or families[tuple(point != 0)] <= _FAMILY
        ]
    return points, notes


def _on_an_asymptote(kinetics: Kinetics, states: Array, constants: Array) -> Array:
    """Whether the rates only round to zero, as those of exp(-u) or u/(1 + u) - 1 do far out: then
    they stay so as a density moves further from 1, and not on the way back."""
    found = np.zeros(states.shape[1], bool)
    for species, densities in enumerate(states):
        further, back = states.copy(), states.copy()
        further[species] *= np.where(abs(densities) > 1, 1e3, 1e-3)
        back[species] = np.sign(densities)
        rounded = abs(kinetics.rates(further, constants)) <= 1e-14 * kinetics.budget(
            further, constants
        ).sum(axis=0)
        found |= rounded.all(axis=0) & ~kinetics.at_rest(back, constants)
    return found


def _singular(kinetics: Kinetics, states: Array, constants: Array) -> Array:
    jacobians = equilibrated(
        np.nan_to_num(kinetics.jacobian(states, constants), posinf=0, neginf=0)
    )
    sizes = np.linalg.svd(jacobians[0], compute_uv=False)
    # A long one-way chain has tiny singular values too, but no tiny eigenvalue.
    least = abs(np.linalg.eigvals(jacobians[0])).min(axis=1)
    return np.asarray((sizes[:, -1] <= 1e-9 * sizes[:, 0]) & (least <= 1e-3 * sizes[:, 0]))


def describe(state: Array, names: Sequence[str]) -> str:
    return ", ".join(f"{name} = {value:.7g}" for name, value in zip(names, state, strict=True))


class NoEquilibrium(InputError):
    """There is none to choose by default."""


class NotChosen(InputError):
    """There are equilibria, but it takes analysis.near to choose one."""


class _NonePositive(NoEquilibrium, NotChosen):
    pass


def select(
    options: list[Equilibrium], names: Sequence[str], near: Mapping[int, float]
) -> Equilibrium:
    """The nearest to `near`; by default the only positive one, or else the only one."""
    if not options:
        raise NoEquilibrium("no uniform equilibrium was found")
    if near:
        target = np.array(list(near.values()))
        distances = [np.linalg.norm(item.state[list(near)] - target) for item in options]
        least = min(distances) * (1 + 1e-9)
        chosen = [item for item, gap in zip(options, distances, strict=True) if gap <= least]
        problem = "analysis.near is equally close to several equilibria"
    else:
        chosen = [item for item in options if (item.state > 0).all()]
        chosen = options if len(options) == 1 else chosen
        problem = (
            f"there {'are several positive equilibria' if chosen else 'is no positive equilibrium'}"
        )
    if len(chosen) == 1:
        return chosen[0]
    lines = [describe(item.state, names) for item in chosen or options]
    if len(lines) > _LISTED:
        lines[_LISTED:] = [f"and {len(lines) - _LISTED} more"]
    listing = "".join(f"\n    {line}" for line in lines)
    example = describe((chosen or options)[-1].state, names)
    raise (NotChosen if chosen else _NonePositive)(
        f"{problem}. Choose among these with [analysis] near = {{ {example} }}:{listing}"
    )
