"""How large an error is: the norm that step control and the stage solver share."""

from dataclasses import dataclass

import numpy as np

from fvepp.runtime.types import Array

_ROUNDING = 1e-13
# The mean relative error is held to the tolerance, and the worst vertex's to this many times that.
WORST_VERTEX = 10.0


def _share(change: float, bend: float) -> float:
    """The part of the tolerance allowed to a step with this relative change and second difference.

    change²/bend is the amplitude of an oscillation, or the distance from an equilibrium. Errors
    are held in proportion to it, so that a tiny perturbation grows or decays at the right rate.
    From a change of about a tenth this no longer binds.
    """
    amplitude = change**2 / (min(bend, 2 * change) + 1e-300)
    return min(0.17 * amplitude + (7 * change) ** 6, 1e3)


@dataclass
class Accuracy:
    """An error is relative to the density at its vertex, down to a floor. Per species the floor
    is `depth` times its present size, plus `bottom` times the largest size of any so far, plus
    `absolute`."""

    tolerance: float
    depth: Array
    bottom: Array
    absolute: float
    smooth: bool  # whether errors shrink faster than the change, as they do not at a jump
    size: Array
    peak: float = 0.0
    change: float = 1e-6  # the recent relative change per step
    bend: float = 1e-6  # and second difference

    def floors(self, size: Array | None = None) -> Array:
        size = self.size if size is None else size
        return self.depth * size + self.bottom * (max(self.peak, size.max()) or 1.0) + self.absolute

    def bounds(self) -> Array:
        """Floors and caps for the stage solver's scale, min(|u| + floor, cap)."""
        floors = self.floors()
        share = _share(self.change, self.bend) + 10 * _ROUNDING / self.tolerance
        caps = np.where(self.smooth & (self.size > 0), share * (self.size + floors), np.inf)
        return np.array([floors, caps])

    def errors(self, measured: Array) -> Array:
        """Per species, in units of the tolerance, from Vectors.measure with its sum as a mean."""
        worst, error, _, size, _, _, mean = measured
        size = np.maximum(size, self.size)
        with np.errstate(all="ignore"):
            floors = self.floors(size)
            errors = (
                np.fmin(np.maximum(mean, worst / WORST_VERTEX), error / floors) / self.tolerance
            )
            if self.smooth:
                overall = error / (size + floors)
                overall = np.clip(mean, overall / WORST_VERTEX, overall)
                allowed = self.tolerance * _share(*self._motion(measured)) + _ROUNDING
                errors = np.maximum(errors, overall / allowed)
        return np.where(np.isfinite(error) & np.isfinite(errors), errors, np.inf)

    def negligible(self, measured: Array) -> bool:
        """Whether the error is small at least beside the largest density so far."""
        return bool(measured[1].max() <= 1e-6 * self.tolerance * (self.peak or 1.0))

    def _motion(self, measured: Array) -> tuple[float, float]:
        """Fading maxima, since either may pass through zero."""
        size = np.maximum(measured[3], self.size)
        change, bend = (measured[[2, 5]] / (size + self.floors(size))).max(axis=1).tolist()
        return max(0.9 * self.change, change), max(0.81 * self.bend, 2 * bend)

    def accept(self, measured: Array) -> None:
        (self.change, self.bend), self.size = self._motion(measured), measured[3]
        self.peak = max(self.peak, float(self.size.max()))
