"""How large an error is: the norm that step control and the stage solver share."""

from dataclasses import dataclass

import numpy as np

from fvepp.runtime.types import Array

_ROUNDING = 1e-13
# Near an equilibrium the error is held to `tolerance` times this times the change in a step, so
# that a tiny perturbation grows or decays at the right rate.
_PER_CHANGE = 3.0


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
        share = _PER_CHANGE * self.change + 10 * _ROUNDING / self.tolerance
        caps = np.where(self.smooth & (self.size > 0), share * (self.size + floors), np.inf)
        return np.array([floors, caps])

    def errors(self, measured: Array) -> Array:
        """Per species, in units of the tolerance, from what Vectors.measure gives."""
        relative, error, _, size, _ = measured
        size = np.maximum(size, self.size)
        floors = self.floors(size)
        with np.errstate(all="ignore"):
            errors = np.fmin(relative, error / floors) / self.tolerance
            if self.smooth:
                allowed = self.tolerance * _PER_CHANGE * self._change(measured) + _ROUNDING
                errors = np.maximum(errors, error / (size + floors) / allowed)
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
