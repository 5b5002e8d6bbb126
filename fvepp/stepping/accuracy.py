"""How large an error is: the norm that step control and the stage solver share."""

from dataclasses import dataclass

import numpy as np

from fvepp.runtime.types import Array

_ROUNDING = 1e-13
# The mean relative error is held to the tolerance, and the worst vertex's to this many times that.
WORST_VERTEX = 10.0


def _share(change: float) -> float:
    """The part of the tolerance allowed to a step that changes the solution by this fraction.

    Near an equilibrium it is in proportion, so that a tiny perturbation grows or decays at the
    right rate. From a change of about a tenth it no longer binds.
    """
    return 0.6 * change + (7 * change) ** 6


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

    def floors(self, size: Array | None = None) -> Array:
        size = self.size if size is None else size
        return self.depth * size + self.bottom * (max(self.peak, size.max()) or 1.0) + self.absolute

    def bounds(self) -> Array:
        """Floors and caps for the stage solver's scale, min(|u| + floor, cap)."""
        floors = self.floors()
        share = _share(self.change) + 10 * _ROUNDING / self.tolerance
        caps = np.where(self.smooth & (self.size > 0), share * (self.size + floors), np.inf)
        return np.array([floors, caps])

    def errors(self, measured: Array) -> Array:
        """Per species, in units of the tolerance, from Vectors.measure with its sum as a mean."""
        worst, error, _, size, _, mean = measured
        size = np.maximum(size, self.size)
        floors = self.floors(size)
        with np.errstate(all="ignore"):
            errors = (
                np.fmin(np.maximum(mean, worst / WORST_VERTEX), error / floors) / self.tolerance
            )
            if self.smooth:
                overall = error / (size + floors)
                overall = np.clip(mean, overall / WORST_VERTEX, overall)
                allowed = self.tolerance * _share(self._change(measured)) + _ROUNDING
                errors = np.maximum(errors, overall / allowed)
        return np.where(np.isfinite(error) & np.isfinite(errors), errors, np.inf)

    def negligible(self, measured: Array) -> bool:
        """Whether the error is small at least beside the largest density so far."""
        return bool(measured[1].max() <= 1e-6 * self.tolerance * (self.peak or 1.0))

    def _change(self, measured: Array) -> float:
        size = np.maximum(measured[3], self.size)
        return max(0.9 * self.change, float((measured[2] / (size + self.floors(size))).max()))

    def accept(self, measured: Array) -> None:
        self.change, self.size = self._change(measured), measured[3]
        self.peak = max(self.peak, float(self.size.max()))
