"""Where no characteristic root with Re λ ≥ 0 can lie, whatever the lags.

At such a root, each row of Δ(λ) w = 0 bounds one |w_i| by the others, since no filter amplifies. If
the matrix of these inequalities is an M-matrix, then w = 0. That holds in any basis, so two are
tried. All functions take a stack of systems.
"""

from collections.abc import Iterator

import numpy as np

from fvepp.analysis.linear.linearization import Linear
from fvepp.runtime.types import Array

# Where `mode_bound` finds none, finest.py takes over; but it knows only plain systems.
UNBOUNDED_MODES = (
    "with memory or a non-local term, stability analysis is supported only where diffusion is sure "
    "to damp the shortest waves, and here it is not"
)


def mode_bound(systems: Linear) -> Array:
    """A μ above which every mode is stable; inf if none is found, as can happen when a species
    does not diffuse, and 0 if none diffuses, for then all modes are alike."""
    bounds = [_mode_bound(*parts) for parts in _bases(systems, systems.diffusion)]
    alike = systems.is_plain & ~systems.diffusion.any(axis=(-2, -1))
    return np.where(alike, 0.0, np.min(bounds, axis=0))


def _mode_bound(instant: Array, delayed: Array, diffusion: Array, memory: Array) -> Array:
    eye = np.eye(instant.shape[-1])
    growth = np.where(eye, instant.real, abs(instant)) + delayed
    damping = np.where(eye, diffusion.real, -abs(diffusion)) - memory
    damping[abs(damping) < 1e-13 * _diagonal(abs(damping)).max(axis=-1)[..., None, None]] = 0
    valid = np.ones(growth.shape[:-2], bool)
    with np.errstate(all="ignore"):
        for i, unit in enumerate(eye):  # eliminate the species that do not diffuse
            still = ~(damping[..., i, :].any(axis=-1) | damping[..., :, i].any(axis=-1))
            valid &= ~still | (growth[..., i, i] < 0)
            still = (still & valid)[..., None, None]
            loop = growth[..., :, [i]] * growth[..., [i], :] / growth[..., [i], :][..., [i]]
            growth = np.where(still, growth - loop - np.diag(unit), growth)
            damping = damping + still * np.diag(unit)
        valid &= _is_m_matrix(damping) & np.isfinite(growth).all(axis=(-2, -1))
        usable = valid[..., None, None]
        pencil = np.linalg.solve(np.where(usable, damping, eye), np.where(usable, growth, eye))
    return np.where(valid, np.linalg.eigvals(pencil).real.max(axis=-1).clip(0), np.inf)


def frequency_bound(systems: Linear) -> Array:
    """For mode 0: no root with Re λ ≥ 0 has a higher frequency; 0 if there is no such root."""
    bounds = [_frequency_bound(*parts[:2]) for parts in _bases(systems, systems.instant)]
    return np.min(bounds, axis=0)


def _frequency_bound(instant: Array, delayed: Array) -> Array:
    eye, own = np.eye(instant.shape[-1]), _diagonal(instant)
    coupling = abs(instant) * (1 - eye) + delayed

    def holds(omega: Array) -> Array:
        gaps = np.hypot(own.real.clip(max=0), (omega[..., None] - abs(own.imag)).clip(0))
        return _is_m_matrix(gaps[..., None] * eye - coupling)

    high = 1.01 * (coupling.sum(axis=-1) + abs(own.imag)).max(axis=-1) + 1e-9 * abs(own).max(-1)
    high = np.maximum(high, 1e-100)
    low = 1e-9 * high
    for _ in range(8):
        middle = np.sqrt(low * high)
        above = holds(middle)
        low, high = np.where(above, low, middle), np.where(above, middle, high)
    return np.where(holds(0 * high), 0.0, 1.02 * high)


def undamped_frequency_bound(systems: Linear) -> Array:
    """A looser `frequency_bound` that ignores damping, and so changes smoothly with the system."""
    coupling = abs(systems.instant) * (1 - np.eye(systems.size)) + abs(systems.delayed).sum(-3)
    return abs(np.linalg.eigvals(coupling)).max(axis=-1)


def _bases(systems: Linear, matrices: Array) -> Iterator[tuple[Array, Array, Array, Array]]:
    """The instant part, the sum of the delayed parts' moduli, diffusion, and that sum for memory:
    by species, and then by the eigenvectors of `matrices`."""
    memory = np.zeros((0, systems.size, systems.size)) if systems.memory is None else systems.memory
    yield systems.instant, abs(systems.delayed).sum(-3), systems.diffusion, abs(memory).sum(-3)
    eye = np.eye(systems.size)
    if not (matrices * (1 - eye)).any():
        return
    vectors = np.linalg.eig(matrices)[1]
    regular = abs(np.linalg.det(vectors)) > 1e-30
    vectors = np.where(regular[..., None, None], vectors, eye)
    inverse = np.linalg.inv(vectors)
    delayed, memory = (
        inverse[..., None, :, :] @ part @ vectors[..., None, :, :]
        for part in (systems.delayed, memory)
    )
    # Nearly parallel eigenvectors magnify rounding, which is therefore counted as coupling.
    rounding = 1e-15 * abs(inverse) @ systems.strengths @ abs(vectors)
    yield (
        inverse @ systems.instant @ vectors,
        abs(delayed).sum(axis=-3) + rounding,
        inverse @ systems.diffusion @ vectors,
        abs(memory).sum(axis=-3),
    )


def _diagonal(matrices: Array) -> Array:
    return np.diagonal(matrices, axis1=-2, axis2=-1)


def _is_m_matrix(matrices: Array) -> Array:
    """For off-diagonal entries ≤ 0: whether elimination meets only positive pivots."""
    holds = np.ones(matrices.shape[:-2], bool)
    with np.errstate(all="ignore"):
        while matrices.shape[-1]:
            pivot = matrices[..., :1, :1]
            holds &= pivot[..., 0, 0] > 0
            matrices = matrices[..., 1:, 1:] - matrices[..., 1:, :1] * matrices[..., :1, 1:] / pivot
    return holds
