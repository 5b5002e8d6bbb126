"""A numerical search for equilibria, for kinetics that elimination cannot handle."""

import itertools
from collections.abc import Callable

import numpy as np

from fvepp.analysis.uniform.kinetics import Kinetics, least_squares
from fvepp.runtime.types import Array

_STARTS = 9000  # times the number of species
_ITERATIONS = 60
_LONGEST_STEP = 1.5  # in the logarithm of a density
_SETTLED = 1e-7

# From the states, a residual and its slopes by the logarithms of the densities; a row per state.
System = Callable[[Array], tuple[Array, Array]]


def search(kinetics: Kinetics, constants: Array, bounded_below: list[bool]) -> Array:
    """States, a column each, where Newton's method settles from many seeded starts.

    It works on logarithms, and on each set of species that may be present, so that units do not
    matter and no start slides to zero. Two forms of the equations have different blind spots.
    """
    size, random = kinetics.size, np.random.default_rng(0)
    nudges = np.hstack([np.ones((size, 1)), 1 + 1e-7 * np.eye(size)])

    def per_head(states: Array) -> tuple[Array, Array]:
        divisor = np.where(states == 0, np.inf, states).T
        rates = kinetics.rates(states, constants).T / divisor
        slopes = kinetics.jacobian(states, constants) * states.T[:, None, :] / divisor[..., None]
        return rates, slopes - rates[..., None] * np.eye(size)

    def gains_over_losses(states: Array) -> tuple[Array, Array]:
        gains, losses = kinetics.budget(states[:, None] * nudges[..., None], constants)
        ratios = np.where(states[:, None] == 0, 0.0, np.log(gains / losses)).T
        return ratios[:, 0], 1e7 * (ratios[:, 1:] - ratios[:, :1]).swapaxes(1, 2)

    present = _communities(kinetics, constants, bounded_below, random)
    found = [np.zeros((size, 1))]
    # The first form costs an evaluation per species, and many species are hard enough as it is.
    for system in (gains_over_losses, per_head)[size > 12 :]:
        spread = random.choice([0.5, 1.5, 4.0], present.shape[1])
        signs = np.where(np.array(bounded_below)[:, None], 1, random.choice([-1, 1], present.shape))
        sizes = 10 ** (spread * random.normal(size=present.shape))
        found.append(_newton(system, present * signs * sizes))
    return np.hstack(found)


def _communities(
    kinetics: Kinetics, constants: Array, bounded_below: list[bool], random: np.random.Generator
) -> Array:
    """Which species are present at each start. Half of the starts have them all."""
    size = kinetics.size
    if size <= 8:
        sets = np.array(list(itertools.product([0.0, 1.0], repeat=size)))[1:].T
    else:
        sets = np.hstack([np.eye(size), 1 - np.eye(size), random.integers(0, 2, (size, 100))])
    if all(bounded_below):  # a species with gains and no losses at zero cannot be absent
        gains, losses = kinetics.budget(sets * random.uniform(0.5, 2, sets.shape), constants)
        sets = sets[:, ~((sets == 0) & (gains > 1e-30) & (losses == 0)).any(axis=0)]
    count = max(_STARTS // size // 4, 40)
    repeated = np.repeat(sets, max(4, count // max(sets.shape[1], 1)), axis=1)
    return np.hstack([np.ones((size, count)), repeated])


def _newton(system: System, states: Array) -> Array:
    settled, eye = [states[:, :0]], np.eye(len(states))
    with np.errstate(all="ignore"):
        for _ in range(_ITERATIONS):
            if not states.size:
                break
            residual, slopes = system(states)
            present = states.T != 0
            slopes = np.where(present[:, None, :] & present[:, :, None], slopes, eye)
            step = least_squares(slopes, residual).T
            longest = abs(step).max(axis=0)
            states = states * np.exp(-step / np.maximum(1, longest / _LONGEST_STEP))
            settled.append(states[:, longest < _SETTLED])
            states = states[:, longest >= _SETTLED]
    return np.hstack(settled)
