"""Which species are populations: densities that the equations keep from going negative."""

from collections.abc import Mapping, Sequence

import numpy as np
import sympy

from fvepp.model.evaluate import vectorize, with_limits
from fvepp.model.model import TIME, Model
from fvepp.runtime.types import Array

_SAMPLES = 4000


def populations(
    model: Model,
    values: Mapping[str, float],
    candidates: Sequence[bool] | None = None,
    places: Array | None = None,
    end: float = 100.0,
    shores: Mapping[tuple[int, str], Array] | None = None,
) -> list[bool]:
    """Per species: its own `positive` key, or else whether nothing can draw on it at zero.

    At zero density its reaction, inward flux and boundary value must not be negative, and no
    other species may drag it by cross-diffusion. That is tested on seeded samples of the other
    densities, of time, and of `places` (rows as in `model.place`); `shores` has those of each
    species' sides. `candidates` rules out species with a negative history.
    """
    random = np.random.default_rng(0)
    owners = [*range(len(model.species)), *(item.species for item in model.delayed)]
    sizes = 10.0 ** (
        random.uniform(-1, 1, (len(owners), _SAMPLES)) * random.choice([3, 15], _SAMPLES)
    )
    signs = random.choice([-1.0, 1.0], sizes.shape)
    if places is None:
        places = random.uniform(0, 1, (len(model.place), 1))
    symbols = [*model.state, *model.past, *model.place, TIME, *model.constants]

    def keeps_sign(index: int, positive: list[bool]) -> bool:
        species = model.species[index]
        densities = np.where(np.array(positive)[owners, None], sizes, sizes * signs)
        densities[index] = 0.0

        def at(formula: sympy.Expr, points: Array) -> Array:
            where = points[:, np.random.default_rng(1).integers(points.shape[1], size=_SAMPLES)]
            evaluate = with_limits(vectorize([formula], symbols), len(owners))
            return evaluate(
                *densities, *where, np.linspace(0, end, _SAMPLES), *model.vector(values)
            )

        sources = [at(species.reaction, places)]
        for side, condition in species.boundary.items():
            sources.append(at(condition.formula, (shores or {}).get((index, side), places)))
        drags = [at(drag, places) for other, drag in species.diffusion.items() if other != index]
        return not (np.array(sources) < 0).any() and not np.any(drags)

    positive = [
        (candidates is None or bool(candidates[index])) if s.positive is None else s.positive
        for index, s in enumerate(model.species)
    ]
    # One species that can change sign may drive another negative in turn.
    while True:
        updated = [
            holds and (model.species[index].positive or keeps_sign(index, positive))
            for index, holds in enumerate(positive)
        ]
        if updated == positive:
            return positive
        positive = updated


def grows_per_head(model: Model, index: int, values: Mapping[str, float]) -> bool:
    """Whether the reaction is the density times a rate that stays bounded as it vanishes."""
    symbols = [*model.state, *model.past, *model.place, TIME, *model.constants]
    others = np.random.default_rng(0).uniform(0.1, 2, (len(symbols) - len(model.constants), 50))
    reaction = vectorize([model.reactions[index]], symbols)
    rates = []
    for density in (1e-20, 1e-40):
        others[index] = density
        rates.append(abs(reaction(*others, *model.vector(values))[0]).max() / density)
    return bool(rates[1] <= 10 * rates[0] + 1)


def has_rough_power(formula: sympy.Expr, model: Model, values: Mapping[str, float]) -> bool:
    """Whether a density is raised to a power between 0 and 1, whose slope at zero is infinite."""
    densities, constants = {*model.state, *model.past}, set(model.constants)
    return any(
        power.base.free_symbols & densities
        and (not power.exp.free_symbols <= constants or 0 < model.constant(power.exp, values) < 1)
        for power in formula.atoms(sympy.Pow)
    )
