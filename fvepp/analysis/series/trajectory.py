"""A run in miniature: a few vertices in full, and bounds on all the others."""

from dataclasses import dataclass, replace

import numpy as np

from fvepp.runtime.types import Array

# A step is redundant if interpolation misses it by less than this part of the change around it.
_REDUNDANT = 1e-3
_JITTER = 30  # or by this many of its estimated errors, which in stiff kinetics roughen the slopes


@dataclass(frozen=True)
class Trajectory:
    """Each array has a row per step, and all but `t` a last axis of species.

    A time appears twice where the slopes jump: first with those before, then with those after.
    """

    t: Array  # at the step's end
    values: Array  # at each sampled vertex
    slopes: Array
    least: Array  # over the whole habitat, as are the rest
    size: Array  # the greatest absolute value
    change: Array  # the greatest in the step
    error: Array  # the greatest in the step, as the solver estimates it

    def rows(self, chosen: slice | Array) -> "Trajectory":
        return Trajectory(**{name: array[chosen] for name, array in vars(self).items()})

    def species(self, chosen: int | list[int]) -> "Trajectory":
        """One number, rather than a list, removes the axis of species."""
        arrays = {name: array[..., chosen] for name, array in vars(self).items() if name != "t"}
        return replace(self, **arrays)

    def since(self, start: float) -> "Trajectory":
        """From the step's end at or before `start`."""
        return self.rows(slice(max(int(np.searchsorted(self.t, start, "right")) - 1, 0), None))

    def followed_by(self, later: "Trajectory") -> "Trajectory":
        pairs = zip(vars(self).values(), vars(later).values(), strict=True)
        return Trajectory(*map(np.concatenate, pairs))

    @property
    def greatest(self) -> Array:
        """Where `size` belongs to a negative value, the sampled vertices must stand in."""
        return np.where(self.size > -self.least, self.size, self.values.max(axis=1))

    def speed(self) -> tuple[Array, Array]:
        """The middle of each step, and the greatest rate of change in the habitat."""
        lengths = np.diff(self.t)
        real = lengths > 0
        return (self.t[1:] - lengths / 2)[real], (self.change[1:][real].T / lengths[real]).T

    def at(self, times: Array) -> Array:
        """The sampled values between steps, by the solver's own cubic interpolant."""
        first = np.clip(np.searchsorted(self.t, times) - 1, 0, len(self.t) - 2)
        step = self.t[first + 1] - self.t[first]
        x = (times - self.t[first]) / np.where(step > 0, step, np.inf)
        x, step = (array.reshape(-1, *[1] * (self.values.ndim - 1)) for array in (x, step))
        start, rise = self.values[first], self.values[first + 1] - self.values[first]
        bend = step * x * (1 - x) * ((1 - x) * self.slopes[first] - x * self.slopes[first + 1])
        return start + x * x * (3 - 2 * x) * rise + bend

    def thinned(self, longest: float) -> "Trajectory":
        """Without those odd steps that interpolation restores, leaving no gap above `longest`."""
        odd = np.arange(1, len(self.t) - 1, 2)
        missed = abs(self.rows(slice(None, None, 2)).at(self.t[odd]) - self.values[odd]).max(axis=1)
        allowed = _REDUNDANT * (self.change[odd] + self.change[odd + 1]) + _JITTER * self.error[odd]
        brief = self.t[odd + 1] - self.t[odd - 1] <= longest
        dropped = odd[(missed <= allowed).all(axis=1) & brief]
        change, error = self.change.copy(), self.error.copy()
        change[dropped + 1] += change[dropped]
        error[dropped + 1] = np.maximum(error[dropped + 1], error[dropped])
        kept = np.delete(np.arange(len(self.t)), dropped)
        return replace(self, change=change, error=error).rows(kept)
