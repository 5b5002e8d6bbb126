"""The limit of ever finer modes, where some species do not diffuse.

There diffusion smooths the other species away, and these are left with a well-mixed system of their
own. If that is unstable, so are all fine enough modes, however far off they begin.
"""

from dataclasses import replace

import numpy as np

from fvepp.analysis.linear.linearization import Linear
from fvepp.runtime.types import Array

_FINEST = 1e40  # a μ in which no kernel leaves anything


def still_species(systems: Linear) -> Array | None:
    """Which species diffuse in none of the systems; None if there is no such limit."""
    diffusion = systems.diffusion.reshape(-1, systems.size, systems.size)
    still = ~diffusion.any(axis=(0, 2))
    if systems.memory is not None or systems.steering:  # ties would have delays, or directions
        return None
    if (still.all() and systems.only_diffuses) or not still.any() or not systems.is_finite:
        return None
    return still if np.linalg.det(diffusion[:, ~still][..., ~still]).all() else None


def limit_of(systems: Linear, still: Array) -> Linear:
    """The others have no flux in the limit, which ties them to the still species."""
    rows = systems.diffusion[..., ~still, :]
    ties = np.zeros((*rows.shape[:-2], systems.size, still.sum()))
    ties[..., still, :] = np.eye(still.sum())
    if rows[..., still].any():
        ties[..., ~still, :] = -np.linalg.pinv(rows[..., ~still]) @ rows[..., still]
    fine = replace(systems, diffusion=0 * systems.diffusion).in_mode(_FINEST)
    instant = fine.instant[..., still, :] @ ties
    delayed = fine.delayed[..., still, :] @ ties[..., None, :, :]
    return Linear(instant, delayed, fine.lags, 0 * instant, responses=fine.responses)
