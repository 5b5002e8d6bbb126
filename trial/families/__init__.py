"""Each family is a function that draws a model. The numbers say how often it is chosen."""

from collections.abc import Callable

from trial.families import communities, forcing, kernels, movement, patterns, populations
from trial.families.sketch import Dice, Sketch

Weights = dict[Callable[[Dice], Sketch], float]

PLAIN: Weights = {
    communities.food_chain: 13,
    communities.competition: 9,
    communities.predator_and_prey: 8,
    communities.stage_structured_chain: 8,
    communities.allee_effect: 7,
    communities.harvesting: 7,
    populations.maturation: 7,
    populations.blood_cells: 1.5,
    populations.crowded_births: 2,
    populations.kink_at_equilibrium: 2,
    populations.hostile_surroundings: 3,
    populations.epidemic: 7,
    populations.closed_epidemic: 3,
    patterns.activator_inhibitor: 10,
    patterns.turing_window: 4,
    patterns.settling_pattern: 2,
    patterns.prey_taxis: 1.5,
    patterns.spreading: 1.5,
    forcing.seasons: 2,
    forcing.daily_stocking: 0.15,
    forcing.short_removal: 1.5,
    forcing.fixed_step: 1,
    forcing.undefined_reaction: 0.7,
}
WITH_TERMS: Weights = {
    kernels.distributed_delay: 7,
    kernels.wandering_young: 3.5,
    kernels.shared_resource: 2.5,
    kernels.nonlocal_competition: 4,
    kernels.varying_lag: 3,
    kernels.well_mixed: 2,
    movement.own_memory: 4,
    movement.remembered_prey: 3.5,
    movement.river: 3,
    movement.guarded_shore: 2,
}
FAMILIES = PLAIN | WITH_TERMS
GROUPS = {"plain": PLAIN, "terms": WITH_TERMS}
