"""Which of a habitat's modes a search along a parameter must examine."""

from dataclasses import dataclass

import numpy as np

from fvepp.analysis.linear.bounds import mode_bound, outgrows_damping, strength_of_memory
from fvepp.analysis.linear.dispersion import finest_mode, scales, steered_bound, unstable_bands
from fvepp.analysis.linear.family import Family
from fvepp.analysis.linear.linearization import MANY_SPECIES, Linear
from fvepp.analysis.linear.modes import Modes, distinct, first_modes, with_sample
from fvepp.analysis.linear.scan import highest_mode
from fvepp.runtime.errors import InputError
from fvepp.runtime.types import Array

_MODES_WITHOUT_A_BOUND = 200
# With many species it costs more to lower the bound far than to search the modes that this saves.
_EFFORT = 5e6
_STRONG_MEMORY = "diffusion is not sure to outweigh memory in the shortest waves"


@dataclass(frozen=True)
class Coverage:
    """Past `exact` the eigenvalues are a sample of wavenumbers, which stands in for modes that
    are too many to list. `bounded` says that no mode beyond them all can be unstable."""

    eigenvalues: Array
    error: float
    exact: float = np.inf
    bounded: bool = True
    reason: str | None = None  # for the sample, unless it is the habitat's size

    @property
    def mu(self) -> Array:
        return self.groups[0]

    @property
    def groups(self) -> tuple[Array, Array]:
        """As `distinct`; a sampled wavenumber is never one with its neighbour."""
        sample = self.eigenvalues[self.eigenvalues > self.exact]
        mu, repeats = distinct(self.eigenvalues[self.eigenvalues <= self.exact], self.error)
        return np.append(mu, sample), np.append(repeats, np.ones(len(sample), int))

    def including(self, more: list[float], modes: Modes) -> "Coverage":
        """With further wavenumbers, or with the modes around them where those can be listed."""
        listed, exact = self.eigenvalues[self.eigenvalues <= self.exact], self.exact
        if self.bounded and exact < modes.resolved:
            listed = modes.up_to(2 * max(more))
            exact = min(listed[-1], modes.resolved)
        sample = np.union1d(self.eigenvalues, more)
        eigenvalues = np.append(listed[listed <= exact], sample[sample > exact])
        return Coverage(eigenvalues, modes.error, exact, self.bounded, self.reason)


def check_memory(systems: Linear) -> None:
    """Refuses systems in which the shortest waves grow."""
    if (strength := float(strength_of_memory(systems).max())) >= 1 - 1e-9:
        ratio = f" {strength:.3g} times" if strength < 1e6 else ""
        several = (
            systems.memory is not None
            and np.count_nonzero(
                systems.memory.any(axis=(-2, -1)).reshape(-1, systems.lags.shape[-1]).any(axis=0)
            )
            > 1
        )
        when = (
            "for these delays or others as close to them as one likes"
            if several
            else "for any delay"
        )
        raise InputError(
            f"at the equilibrium, movement by memory outweighs diffusion{ratio}, so the problem is "
            f"ill-posed: short waves grow, {when}. Weaken the memory, raise the "
            "diffusion, or remember through a kernel"
        )
    if outgrows_damping(systems):
        raise InputError(
            "a species that does not diffuse moves by what it perceives through a kernel, whose "
            "sharp edge or peak lets it follow ever finer waves ever faster, so the problem is "
            "ill-posed or nearly so (not supported). Let it diffuse, or use a gaussian kernel"
        )


def cover(family: Family, modes: Modes, any_lags: bool = False) -> Coverage:
    """Every mode that is unstable anywhere in the family or, with `any_lags`, could be."""
    first, samples = modes.up_to(0.0), family.samples
    if not modes.spatial or not samples.is_spatial:
        return Coverage(first, modes.error)
    if np.linalg.eigvals(samples.diffusion).real.min() < -1e-12 * abs(samples.diffusion).max():
        raise InputError(
            "diffusion is negative (at the case's own values or within the range), so the "
            "problem is ill-posed: ever finer modes grow ever faster"
        )
    if samples.steering:
        check_memory(samples)
        return Coverage(modes.up_to(1.5 * float(steered_bound(samples).max())), modes.error)
    bounds = mode_bound(samples)
    bounded = bool(np.isfinite(bounds).all())
    if not bounded:
        check_memory(samples)
    # The margin covers what falls between the samples, which follow the coefficients closely.
    many = bounded and samples.size > MANY_SPECIES
    margin = 1.01 if many and family.low == family.high else 1.5
    bounds = np.where(np.isfinite(bounds), margin * bounds, finest_mode(samples))
    floor = first[-1] or 1e-4 * float(scales(samples)[0].min())
    ceiling = max(float(bounds.max()), floor)
    effort = _EFFORT if many else np.inf
    top = highest_mode(family, floor, ceiling, any_lags, effort) if ceiling > floor else floor
    if not bounded and top < ceiling / 4:
        # No root reaches the axis at fine scales, so they are stable throughout or nowhere.
        bands = unstable_bands(samples[len(bounds) // 2, 2], ceiling / 2)
        bounded, top = (False, ceiling) if bands else (True, top)
    span = family.high - family.low
    inner = abs(family.across(5) - family.low - span / 2) < 0.49 * span
    if not bounded:
        listed = first_modes(modes, _MODES_WITHOUT_A_BOUND)
        reason = "a species does not diffuse" if samples.memory is None else _STRONG_MEMORY
        top = top if samples.memory is None else max(top, 4 * listed[-1])
    elif inner.any() and _vanishes(family, inner) and top > 100 * (bulk := bounds[inner].max()):
        listed, reason = modes.up_to(bulk), "diffusion becomes negligible at one end"
    else:
        return Coverage(modes.up_to(top), modes.error, modes.resolved)
    exact = min(listed[-1], modes.resolved)
    return Coverage(with_sample(listed, top), modes.error, exact, bounded, reason)


def _vanishes(family: Family, inner: Array) -> bool:
    finest = scales(family.samples)[1]
    return bool(finest.max() > 100 * finest[inner].max())
