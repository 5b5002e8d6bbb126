"""Characteristic roots: Chebyshev collocation of the generator, then Newton's method."""

import numpy as np

from fvepp.analysis.linear.bounds import frequency_bound
from fvepp.analysis.linear.generator import generator, longest_lag
from fvepp.analysis.linear.linearization import MANY_SPECIES, NEUTRAL, Linear
from fvepp.runtime.errors import RunError
from fvepp.runtime.types import Array

_LARGEST_MATRIX = 2500
_LEADING = 16  # of a large system's decaying roots, the others of which are left out


def roots(system: Linear, mu: float) -> Array:
    """Roots of mode μ, rightmost first. Includes the rightmost and all with Re λ ≥ 0."""
    return _roots(system.simplified(), mu)


def rightmost_roots(system: Linear, mu: Array) -> Array:
    """The rightmost root at each μ."""
    simple = system.simplified()
    return np.array([_roots(simple, value)[0] for value in mu], dtype=complex)


def residuals(systems: Linear, root: Array, mu: Array, rate: Array | float = 0.0) -> Array:
    """How far each is from being a root: a Newton step, beside the root, the system's rate and
    a further `rate`."""
    matrices = systems.characteristic(root, mu)
    singular = abs(np.linalg.det(matrices)) < 1e-290
    matrices[singular] = np.eye(systems.size)
    nearness = abs(np.linalg.eigvals(np.linalg.solve(matrices, systems.slope(root, mu)))).max(
        axis=-1
    )
    return np.where(singular, 0.0, 1 / (nearness * (abs(root) + systems.rates + rate)))


def _roots(system: Linear, mu: float) -> Array:
    system = system.for_mode(mu)
    with np.errstate(over="ignore", invalid="ignore"):  # far to the left, and then no root
        if len(blocks := system.blocks()) > 1:
            return _sorted(np.concatenate([roots(block, mu) for block in blocks]))
        found, width = _computed(system, mu, system.rate), system.neutral_width(mu)
    if width > NEUTRAL * system.rate:
        found = _sorted(np.where(abs(found) < width, 0, found))
    return found


def _computed(system: Linear, mu: float, rate: float) -> Array:
    """`rate` is that of the reactions, which a fine mode's own would dwarf."""
    mode = system.in_mode(mu)
    if not mode.delayed[mode.lags > 0].any():
        return _sorted(np.linalg.eigvals(mode.undelayed) + 0j)
    fades = not system.only_diffuses
    if system.responses or system.memory is not None:  # some paths may be idle in this mode
        system, mu = mode.simplified(), 0.0
        mode = system.in_mode(mu)
    longest, growth, nodes = longest_lag(mode), 0.0, 0
    if not longest:
        return _polished(system, mu, np.linalg.eigvals(generator(mode, 0)), 1, rate)
    if fades and (edge := _far_left(mode, longest)):
        return _computed(mode.shifted(edge), 0.0, rate - edge) + edge
    found = np.empty(0, complex)
    spare, slack = (8, 2) if system.size > MANY_SPECIES and system.is_plain else (12, 0)
    while True:
        # Collocation resolves exp(λθ) once there are more nodes than |λ| lag / 2.
        reach = float(frequency_bound(mode.shifted(growth))) + abs(growth)
        wanted = (
            spare + int(min(0.65 * reach * longest, 1e9)) if len(found) or not nodes else 2 * nodes
        )
        if wanted <= nodes + slack:
            return found
        # Far to the left the bound is loose, so there two resolutions in agreement suffice.
        previous, nodes = found, min(wanted, 2 * nodes) if nodes else wanted
        if nodes * system.size > _LARGEST_MATRIX:
            raise RunError(
                f"the characteristic roots are not converged: a delay of {longest:g} is too long "
                f"beside rates of {system.rate:.3g}"
            )
        found = _polished(system, mu, np.linalg.eigvals(generator(mode, nodes)), nodes, rate)
        if len(found):
            if len(previous) and abs(found[0] - previous[0]) < 1e-8 * (1 + abs(found[0])):
                return found
            growth = max(min(0.0, found[0].real), mode.leftmost)


def _far_left(mode: Linear, longest: float) -> float:
    """A line with no root to its right, if one lies too far left for collocation; otherwise 0.
    That happens where a kernel leaves almost nothing of a mode."""
    lines = np.maximum(-np.arange(8, 690, 2) / longest, mode.leftmost)
    with np.errstate(all="ignore"):
        clear = frequency_bound(mode.repeated(lines.shape).shifted(lines)) == 0
    return float(lines[np.argmin(np.append(clear, False)) - 1]) if clear[0] else 0.0


def _polished(system: Linear, mu: float, guesses: Array, nodes: int, rate: float) -> Array:
    mode = system.in_mode(mu)
    longest = longest_lag(mode)
    resolved = (abs(guesses.imag) * longest < 1.8 * nodes) & (guesses.real * longest > -100)
    guesses = guesses[resolved & (guesses.imag >= 0)] + 0j
    # Very short lags make the generator ill-conditioned; the undelayed roots are then close.
    short = system.lags.max() * system.rate < 1e-3
    if short:
        guesses = np.linalg.eigvals(mode.undelayed) + 0j
        guesses = guesses[guesses.imag >= 0]
    if system.size > MANY_SPECIES and system.is_plain:
        guesses = _sorted(guesses)
        growing = np.count_nonzero(guesses.real > -1e-2 * system.rate)
        guesses = guesses[: growing + _LEADING]
    current, step = guesses.copy(), np.zeros_like(guesses)
    with np.errstate(all="ignore"):
        for _ in range(12):
            # Newton on det Δ, whose logarithmic derivative is trace(Δ⁻¹ Δ').
            matrix = system.characteristic(current, mu)
            determinant = np.linalg.det(matrix)
            live = np.isfinite(determinant) & (determinant != 0)
            ratio = np.linalg.solve(matrix[live], system.slope(current[live], mu))
            step = np.where(determinant == 0, 0j, np.nan)
            step[live] = 1 / np.trace(ratio, axis1=1, axis2=2)
            current = current - step
            scale = abs(current) + min(system.rate, rate + 1e-6 * system.rate)
            near = short | (abs(current - guesses) < 1e-2 * scale)  # a spurious guess wanders off
            if not (near & (abs(step) > 1e-14 * scale)).any():
                break
        true = near & ((abs(step) < 1e-7 * scale) | (abs(current) < system.neutral_width(mu)))
        # Newton's method only creeps towards a repeated root.
        if (slow := near & ~true & (abs(step) < 1e-3 * scale)).any():
            true[slow] = system.is_singular(current[slow], mu, 1e-13)
        real = (guesses.imag == 0) & (abs(current.imag) < 1e-7 * scale)
    upper = np.where(real, current.real, current.real + 1j * abs(current.imag))[true]
    if mode.responses:
        upper = _with_tails(mode, upper)
    return _sorted(np.concatenate([upper, upper[upper.imag != 0].conj()]))


def _with_tails(mode: Linear, upper: Array) -> Array:
    """Newton's method also rests on a gamma kernel's pole, and can bring a false guess to a true
    root. With a fractional shape the pole is a branch point, and no decay is faster than it."""
    assert mode.responses is not None
    for kernel in mode.responses.tails():
        pole = float(kernel.abscissa - mode.responses.offset(kernel))
        upper = upper[abs(upper - pole) > 1e-7 * abs(pole)]
        if kernel.shape % 1:
            upper = np.append(upper[upper.real > pole], pole)
    upper = _sorted(np.where(abs(upper.imag) < 1e-12 * abs(upper), upper.real, upper + 0j))
    return np.asarray(upper[abs(np.diff(upper, prepend=np.inf)) > 1e-11 * abs(upper)])


def _sorted(values: Array) -> Array:
    return values[np.lexsort((-values.imag, -values.real))]
