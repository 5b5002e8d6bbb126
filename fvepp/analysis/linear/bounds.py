"""Where no characteristic root with Re λ ≥ 0 can lie, whatever the lags.

At such a root, each row of Δ(λ) w = 0 bounds one |w_i| by the others, since no filter amplifies. If
the matrix of these inequalities is an M-matrix, then w = 0. That holds in any basis, so two are
tried. All functions take a stack of systems.
"""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fvepp.analysis.linear.linearization import Linear
from fvepp.analysis.linear.responses import Responses
from fvepp.runtime.types import Array

_PHASES = 2000  # combinations, at most, of the phases of several remembered lags
_RUNGS = np.geomspace(1e30, 1e-20, 251)


def memory_strength(diffusion: Array, memory: Array) -> Array:
    """The factor by which the shortest waves grow in a lag, at the worst phases of the lags, of
    which `memory` has an axis. Past 1 the problem is ill-posed."""
    memory = memory[..., memory.reshape(-1, *memory.shape[-3:]).any(axis=(0, 2, 3)), :, :]
    if not (count := memory.shape[-3]):
        return np.zeros(diffusion.shape[:-2])
    least = (
        1e-12 * (abs(diffusion).max(axis=(-2, -1)) + abs(memory).max(axis=(-3, -2, -1))) + 1e-200
    )
    inverse = np.linalg.inv(diffusion + least[..., None, None] * np.eye(diffusion.shape[-1]))
    steps = int(np.clip(_PHASES ** (1 / max(count - 1, 1)), 2, 16)) // 2 * 2
    turns = itertools.product([0], *[np.arange(steps) / steps] * (count - 1))
    loops = (
        inverse @ np.einsum("k,...kij->...ij", np.exp(2j * np.pi * np.array(turn)), memory)
        for turn in itertools.islice(turns, _PHASES)
    )
    return np.asarray(np.max([abs(np.linalg.eigvals(loop)).max(axis=-1) for loop in loops], axis=0))


def strength_of_memory(systems: Linear) -> Array:
    """`memory_strength` of the paths that are plain lags. Any other fades in the shortest waves or
    at the highest frequencies."""
    if systems.memory is None:
        return np.zeros(systems.instant.shape[:-2])
    sharp = systems.responses.sharp if systems.responses else True
    lagged, instant = (
        (sharp & test)[..., None, None] for test in (systems.lags > 0, systems.lags == 0)
    )
    diffusion = systems.diffusion + (systems.memory * instant).sum(axis=-3)
    return memory_strength(np.nan_to_num(diffusion), np.nan_to_num(systems.memory * lagged))


def memory_edge(system: Linear, strength: float) -> float:
    """The growth rate against which one system's memory has that strength; -inf if it never has.
    At a strength of 1, the roots of ever finer modes crowd this line."""
    if not (own := float(strength_of_memory(system))):
        return -np.inf
    lags = system.lags[system.lags > 0]
    low, high = np.sort(np.log(own / strength) / np.array([lags.min(), lags.max()]))
    plain = replace(system, responses=None)
    if system.responses and system.memory is not None:
        plain = replace(plain, memory=system.memory * system.responses.sharp[:, None, None])
    # A loop of several species may have only one lag among them.
    low, high = max(low - system.size * abs(low), -600 / lags.max()), high + system.size * abs(high)
    for _ in range(50):
        middle = (low + high) / 2
        low, high = (
            (middle, high)
            if strength_of_memory(plain.shifted(middle)) > strength
            else (low, middle)
        )
    return float(high)


def mode_bound(systems: Linear) -> Array:
    """A μ above which every mode is stable; inf if none is found, as can happen when a species
    does not diffuse, and 0 if none diffuses, for then all modes are alike."""
    bases = list(_bases(systems, systems.diffusion))

    def bound(weights: Array | float) -> Array:
        bounds = [
            _mode_bound(
                b.instant, b.delayed_times(weights), b.diffusion, (b.memory * weights).sum(-3)
            )
            for b in bases
        ]
        return np.asarray(np.min(bounds, axis=0))

    found = bound(1.0)
    if (responses := systems.responses) and not responses.is_local:
        # Kernels fade in fine modes. Seek the least μ whose envelope allows no instability past it.
        low, high = np.full(found.shape, 1e-40), np.full(found.shape, 1e40)
        for _ in range(10):
            middle = np.sqrt(low * high)
            holds = bound(responses.envelope(middle, 0.0)[..., None, None]) <= middle
            low, high = np.where(holds, low, middle), np.where(holds, middle, high)
        found = np.minimum(found, np.where(high < 1e20, high, np.inf))  # beyond is rounding
        if systems.memory is not None and not (systems.steering or np.isfinite(found).all()):
            found = np.minimum(found, _bound_by_rungs(systems))
    alike = systems.only_diffuses & ~systems.diffusion.any(axis=(-2, -1))
    return np.where(alike, 0.0, found)


def _bound_by_rungs(systems: Linear) -> Array:
    """For a species that moves by a kernel's view of one that does not move. The test is made
    between each two rungs of a ladder in μ, where each of its entries is monotonic."""
    own = _diagonal(systems.diffusion)[..., None]
    eye, found = np.eye(systems.size), np.full(own.shape[:-2], np.inf)
    clear = np.ones(found.shape, bool)
    for high, low in itertools.pairwise(_RUNGS):
        ends = [
            (np.where(eye, -instant, -abs(instant)) - coupling) / np.where(own > 0, mu, 1.0)
            for mu in (low, high)
            for instant, coupling in [_worst_case(systems, mu, low)]
        ]
        if not (clear := clear & _is_m_matrix(np.minimum(*ends))).any():
            break
        found[clear] = low
    return found


def _worst_case(systems: Linear, mu: float, faded_at: float) -> tuple[Array, Array]:
    """In the mode μ: `instant` or more, and the moduli of all the rest, with kernels as strong as
    they can be from the mode `faded_at` up."""
    assert systems.memory is not None and systems.responses
    own = np.eye(systems.size, dtype=bool)
    instant = np.where(
        own,
        systems.instant - mu * systems.diffusion,
        abs(systems.instant) + mu * abs(systems.diffusion),
    )
    weights = systems.responses.envelope(faded_at, 0.0)[..., None, None]
    return instant, ((abs(systems.delayed) + mu * abs(systems.memory)) * weights).sum(axis=-3)


def outgrows_damping(systems: Linear) -> bool:
    """Whether some flux through a kernel drives ever finer modes ever harder. A window does, in a
    species that does not diffuse: its gain falls more slowly than μ rises."""
    if systems.memory is None or not systems.responses or systems.responses.is_local:
        return False

    def gain(mu: float) -> Array:
        instant, coupling = _worst_case(systems, mu, mu)
        damping = systems.rates[..., None] + abs(_diagonal(instant))
        loop = (abs(instant) * (1 - np.eye(systems.size)) + coupling) / damping[..., None]
        plain = abs(instant) * (1 - np.eye(systems.size)) / damping[..., None]
        return np.asarray(np.subtract(*(abs(np.linalg.eigvals(m)).max(-1) for m in (loop, plain))))

    coarser, finer = gain(1e30), gain(1e40)
    return bool(((finer > 1) & (finer > 2 * coarser)).any())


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
    bases = _bases(systems, systems.instant)
    return np.min([_frequency_bound(basis, systems.responses) for basis in bases], axis=0)


def _frequency_bound(basis: "_Basis", responses: Responses | None) -> Array:
    instant = basis.instant
    eye, own = np.eye(instant.shape[-1]), _diagonal(instant)
    others = abs(instant) * (1 - eye)
    coupling = others + basis.delayed_times(1.0)

    def holds(omega: Array) -> Array:
        gaps = np.hypot(own.real.clip(max=0), (omega[..., None] - abs(own.imag)).clip(0))
        faded = coupling
        if responses:
            faded = others + basis.delayed_times(responses.envelope(0.0, omega)[..., None, None])
        return _is_m_matrix(gaps[..., None] * eye - faded)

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


class _Basis(NamedTuple):
    """A system in some basis. `delayed` and `memory` are moduli, with an axis of paths."""

    instant: Array
    delayed: Array
    diffusion: Array
    memory: Array
    rounding: Array | float = 0.0

    def delayed_times(self, weights: Array | float) -> Array:
        return np.asarray((self.delayed * weights).sum(axis=-3) + self.rounding)


def _bases(systems: Linear, matrices: Array) -> Iterator[_Basis]:
    """By species, and then by the eigenvectors of `matrices`."""
    memory = 0 * systems.delayed if systems.memory is None else systems.memory
    yield _Basis(systems.instant, abs(systems.delayed), systems.diffusion, abs(memory))
    eye = np.eye(systems.size)
    if systems.steering or not (matrices * (1 - eye)).any():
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
    instant, diffusion = (inverse @ m @ vectors for m in (systems.instant, systems.diffusion))
    yield _Basis(instant, abs(delayed), diffusion, abs(memory), rounding)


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
