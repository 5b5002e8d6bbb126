"""How large an error is: the norm that step control and the stage solver share.

It works on plain floats: with a few numbers per step, NumPy's overhead would outweigh a small mesh.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fvepp.runtime.types import Array

_ROUNDING = 1e-13
# The mean relative error is held to the tolerance, and the worst vertex's to this many times that.
WORST_VERTEX = 10.0


class Measures(NamedTuple):
    """Of one species over one step. All but the last are maxima over the vertices."""

    worst: float  # error, relative to the density at its vertex
    error: float
    change: float
    size: float
    deficit: float  # minus the least density
    bend: float  # the departure from the tangent
    mean: float  # of the relative error


class Verdict(NamedTuple):
    """On one attempt at a step."""

    measured: list[Measures]
    errors: list[float]  # per species, in units of the tolerance
    overall: float  # the largest error relative to its species' size
    change: float  # what Accuracy's would become
    bend: float


def _share(change: float, bend: float) -> float:
    """The part of the tolerance allowed to a step with this relative change and second difference.

    change²/bend is the amplitude of an oscillation, or the distance from an equilibrium. Errors
    are held in proportion to it, so that a tiny perturbation grows or decays at the right rate.
    From a change of about a tenth this no longer binds.
    """
    change = min(change, 1e3)
    amplitude = change**2 / (min(bend, 2 * change) + 1e-300)
    return min(0.17 * amplitude + (7 * change) ** 6, 1e3)


@dataclass
class Accuracy:
    """An error is relative to the density at its vertex, down to a floor. Per species the floor
    is `depth` times its present size, plus `bottom` times the largest size of any so far, plus
    `absolute`."""

    tolerance: float
    depth: list[float]
    bottom: list[float]
    absolute: float
    smooth: bool  # whether errors shrink faster than the change, as they do not at a jump
    size: list[float]
    peak: float = 0.0
    change: float = 1e-6  # the recent relative change per step
    bend: float = 1e-6  # and second difference

    def floors(self, sizes: list[float] | None = None) -> list[float]:
        sizes = sizes or self.size
        peak = max(self.peak, *sizes) or 1.0
        return [
            depth * size + bottom * peak + self.absolute
            for depth, size, bottom in zip(self.depth, sizes, self.bottom, strict=True)
        ]

    def bounds(self) -> Array:
        """Floors and caps for the stage solver's scale, min(|u| + floor, cap)."""
        floors = self.floors()
        share = _share(self.change, self.bend) + 10 * _ROUNDING / self.tolerance
        caps = [
            share * (size + floor) if self.smooth and size > 0 else math.inf
            for size, floor in zip(self.size, floors, strict=True)
        ]
        return np.array([floors, caps])

    def judge(self, measured: list[Measures]) -> Verdict:
        sizes = [max(own.size, size) for own, size in zip(measured, self.size, strict=True)]
        floors = self.floors(sizes)
        # Fading maxima, since either may pass through zero.
        change, bend, overall = 0.9 * self.change, 0.81 * self.bend, []
        for own, size, floor in zip(measured, sizes, floors, strict=True):
            change = max(change, own.change / (size + floor))
            bend = max(bend, 2 * own.bend / (size + floor))
            overall.append(own.error / (size + floor))
        allowed = self.tolerance * _share(change, bend) + _ROUNDING
        errors = []
        for own, floor, whole in zip(measured, floors, overall, strict=True):
            error = min(own.error / floor, max(own.mean, own.worst / WORST_VERTEX)) / self.tolerance
            if self.smooth:
                error = max(error, min(max(own.mean, whole / WORST_VERTEX), whole) / allowed)
            errors.append(error if math.isfinite(error + own.error) else math.inf)
        return Verdict(measured, errors, max(overall), change, bend)

    def negligible(self, verdict: Verdict) -> bool:
        """Whether the error is small at least beside the largest density so far."""
        error = max(own.error for own in verdict.measured)
        return error <= 1e-6 * self.tolerance * (self.peak or 1.0)

    def accept(self, verdict: Verdict) -> None:
        self.change, self.bend = verdict.change, verdict.bend
        self.size = [own.size for own in verdict.measured]
        self.peak = max(self.peak, *self.size)
