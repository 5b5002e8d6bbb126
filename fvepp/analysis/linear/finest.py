"""The limit of ever finer modes. If that is unstable, so are all fine enough modes, however far off
they begin.

Where some species do not diffuse, diffusion smooths the others away, and those are left with a
well-mixed system of their own. A filter in a flux leaves no such system, but its roots have limits.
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


def limit_roots(system: Linear, guesses: Array) -> Array:
    """The roots of ever finer modes to which Newton's method takes the guesses, with no negative
    frequency, and those to the right and then the slowest first."""
    current = guesses + 0j
    with np.errstate(all="ignore"):
        for _ in range(30):
            matrices = system.characteristic(current, _FINEST)
            rows = abs(matrices).max(axis=-1, keepdims=True) + 1e-300
            determinant = np.linalg.det(matrices / rows)
            live = np.isfinite(determinant) & (determinant != 0)
            slopes = system.slope(current, _FINEST) / rows
            ratio = np.linalg.solve((matrices / rows)[live], slopes[live])
            step = np.where(determinant == 0, 0j, np.nan)
            step[live] = 1 / np.trace(ratio, axis1=1, axis2=2)
            current = current - step
            if not (moving := abs(step) > 1e-11 * (abs(current) + system.rate)).any():
                break
    kept = ~moving & np.isfinite(current) & (current.real > system.leftmost)
    found = current[kept & (abs(current) < 1e3 * (abs(guesses) + system.rate))]
    frequency = np.where(abs(found.imag) > 1e-9 * abs(found), abs(found.imag), 0)
    order = np.lexsort((frequency, -np.round(found.real / system.rate, 9)))
    return np.asarray(found.real + 1j * frequency)[order]
