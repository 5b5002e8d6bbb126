"""The limit of ever finer modes, where some species do not diffuse.

There diffusion smooths the other species away, and these are left with a well-mixed system of their
own. If that is unstable, so are all fine enough modes, however far off they begin.
"""

import numpy as np

from fvepp.analysis.linear.linearization import Linear
from fvepp.runtime.types import Array


def still_species(systems: Linear) -> Array | None:
    """Which species diffuse in none of the systems; None if there is no such limit."""
    diffusion = systems.diffusion.reshape(-1, systems.size, systems.size)
    still = ~diffusion.any(axis=(0, 2))
    if still.all() or not still.any() or not systems.is_finite:
        return None
    return still if np.linalg.det(diffusion[:, ~still][..., ~still]).all() else None


def limit_of(systems: Linear, still: Array) -> Linear:
    """The others have no flux in the limit, which ties them to the still species."""
    rows = systems.diffusion[..., ~still, :]
    ties = np.zeros((*rows.shape[:-2], systems.size, still.sum()))
    ties[..., still, :] = np.eye(still.sum())
    if rows[..., still].any():
        ties[..., ~still, :] = -np.linalg.pinv(rows[..., ~still]) @ rows[..., still]
    instant = systems.instant[..., still, :] @ ties
    delayed = systems.delayed[..., still, :] @ ties[..., None, :, :]
    return Linear(instant, delayed, systems.lags, 0 * instant)
