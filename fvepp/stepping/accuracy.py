"""How large an error is: the norm that step control and the stage solver share.

It works on plain floats: with a few numbers per step, NumPy's overhead would outweigh a small mesh.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fvepp.runtime.types import Array

LEAST_DENSITY = 1e-200  # below it no error is relative; products of densities must not underflow
_ROUNDING = 1e-13
# The mean relative error is held to the tolerance, and the worst vertex's to this many times that.
WORST_VERTEX = 10.0
_PER_AMPLITUDE = 0.17  # gives a small oscillation as many steps per cycle as a large one
_SETTLED = 0.1  # of the greatest distance from rest; rough data lose less than this at the start
# Of the tolerance, for a species that rests while another moves. Its steps are barely stable, and
# there the estimate sees only about this part of the error.
_AT_REST = 0.02
_UNSOLVED = 0.1  # of the error that a step's change allows; later stages magnify a defect
_REVIVAL = 1.5  # a rise in speed by this factor shows that something grows
_BETWEEN = 6  # tolerances, for the cubic between steps from which a lag reads
_DECAY_PER_STEP = 0.15  # e-folds; so short a step also follows a growing mode that is still hidden


class Measures(NamedTuple):
    """Of one species over one step. All but the last are maxima over the vertices."""

    worst: float  # error, relative to the density at its vertex
    error: float
    change: float
    size: float
    deficit: float  # minus the least density
    bend: float  # the departure from the tangent
    mean: float  # of the relative error


class Approach(NamedTuple):
    """The approach to a steady state, since the solution last gathered speed."""

    speed: float = 0.0  # the last step's relative change per time
    slowest: float = 0.0
    farthest: float = 0.0  # the largest amplitude

    def after(self, speed: float, amplitude: float) -> "Approach":
        """Given a further step's relative change per time, and its distance from rest."""
        if speed > _REVIVAL * self.slowest:
            return Approach(speed, speed, amplitude)
        return Approach(speed, min(speed, self.slowest), max(amplitude, self.farthest))


class Verdict(NamedTuple):
    """On one attempt at a step."""

    measured: list[Measures]
    errors: list[float]  # per species, in units of the tolerance
    overall: float  # the largest error relative to its species' size
    change: float  # what Accuracy's would become
    bend: float
    approach: Approach
    shortest: float


def _amplitude(change: float, bend: float) -> float:
    """Of an oscillation, or the distance from an equilibrium, given a step's relative change and
    second difference."""
    return min(change, 1e3) ** 2 / (min(bend, 2 * change) + 1e-300)


def _share(change: float, bend: float) -> float:
    """The part of the tolerance allowed to a step with this relative change and second difference.

    Errors are held in proportion to the amplitude, so that a tiny perturbation grows or decays at
    the right rate. From a change of about a tenth this no longer binds.
    """
    return min(_PER_AMPLITUDE * _amplitude(change, bend) + (7 * min(change, 1e3)) ** 6, 1e3)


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
    approach: Approach = Approach()  # noqa: RUF009 (it is immutable)
    # At a jump no step keeps the error in proportion to the amplitude. Unless the formulas are
    # smooth, that aim therefore shortens a step only down to this, which rises while it is missed.
    shortest: float = 0.0
    measured: tuple[Measures, ...] = ()  # of the last step
    changes: list[float] | None = None  # each species' in that step

    def floors(self, sizes: list[float] | None = None) -> list[float]:
        """Per species, the density below which errors are absolute. `sizes` are the species'
        largest densities, by default those after the last step."""
        sizes = sizes or self.size
        peak = max(self.peak, *sizes) or 1.0
        return [
            depth * size + bottom * peak + self.absolute
            for depth, size, bottom in zip(self.depth, sizes, self.bottom, strict=True)
        ]

    def bounds(self, stiffness: float) -> Array:
        """Floors and caps for the stage solver's scale, min(|u| + floor, cap).

        What a stage leaves unsolved must stay below what `judge` puts down to rounding, or at rest
        it would pass for an error. Its own rounding grows with the stage matrix's `stiffness`. It
        must also stay below each species' change, or it would stir up one that has come to rest.
        """
        floors = self.floors()
        rounding = _ROUNDING * (0.1 + 0.02 * stiffness)
        share, least = _share(self.change, self.bend), rounding / self.tolerance
        per_change = _UNSOLVED / math.sqrt(self.tolerance)
        changes = self.changes or [math.inf] * len(floors)
        caps = [
            min(share * (size + floor), per_change * change) + least * (size + floor)
            if size > 0
            else math.inf
            for size, floor, change in zip(self.size, floors, changes, strict=True)
        ]
        return np.array([floors, caps])

    def judge(self, measured: list[Measures], length: float) -> Verdict:
        """Each species' error over what is allowed, in a step of that `length`. Changes nothing."""
        sizes = [max(own.size, size) for own, size in zip(measured, self.size, strict=True)]
        floors = self.floors(sizes)
        # Fading maxima, since either may pass through zero.
        moved, bend, overall = 0.0, 0.81 * self.bend, []
        for own, size, floor in zip(measured, sizes, floors, strict=True):
            moved = max(moved, own.change / (size + floor))
            bend = max(bend, 2 * own.bend / (size + floor))
            overall.append(own.error / (size + floor))
        change = max(moved, 0.9 * self.change)
        approach = self.approach.after(moved / length, min(_amplitude(change, bend), 1.0))
        allowed = self.tolerance * _share(change, bend) + _ROUNDING
        settling, haste = self._settling(approach, moved)
        errors, missed = [], False
        reach = math.inf if self.smooth else (length / (self.shortest or 2 * length)) ** 4
        for own, size, floor, whole in zip(measured, sizes, floors, overall, strict=True):
            error = min(own.error / floor, max(own.mean, own.worst / WORST_VERTEX)) / self.tolerance
            typical = min(max(own.mean, whole / WORST_VERTEX), whole)
            proportional = min(typical / allowed, max(typical / settling, haste))
            error, missed = max(error, min(proportional, reach)), missed or proportional > 1
            if self.smooth:
                own_share = math.sqrt(self.tolerance) * own.change / (size + floor)
                error = max(error, typical / (own_share + _AT_REST * self.tolerance + _ROUNDING))
            errors.append(error if math.isfinite(error + own.error) else math.inf)
        shortest = max(self.shortest, length / 8)
        if missed:
            shortest = min(4 * shortest, 2 * length)
        return Verdict(measured, errors, max(overall), change, bend, approach, shortest)

    def _settling(self, approach: Approach, change: float) -> tuple[float, float]:
        """The error allowed on the way to rest, and how far the step outruns that decay.

        Errors die away with the perturbation, so they need not shrink with it. If they had to, the
        step could never grow, since the error of splitting reactions from diffusion shrinks only
        in proportion. It remains a small part of the change, which keeps the rate of decay.
        """
        allowed = self.tolerance * _PER_AMPLITUDE * _SETTLED * approach.farthest
        decay = abs(math.log((approach.speed + 1e-300) / (self.approach.speed + 1e-300)))
        haste = (decay / _DECAY_PER_STEP) ** 4
        return min(allowed, math.sqrt(self.tolerance) * change) + _ROUNDING, haste

    def of_the_cubic(self, verdict: Verdict) -> float:
        """The interpolant's error over what is allowed, if the solution were a sine wave. A
        scheme's own estimate does not see it, though a lag feeds it back."""
        angle = min(verdict.bend / (verdict.change + 1e-300), 1.5)
        return min(verdict.bend, verdict.change) * angle**2 / (384 * _BETWEEN * self.tolerance)

    def negligible(self, verdict: Verdict) -> bool:
        """Whether the error is small at least beside the largest density so far."""
        error = max(own.error for own in verdict.measured)
        return error <= 1e-6 * self.tolerance * (self.peak or 1.0)

    def accept(self, verdict: Verdict) -> None:
        """Moves on to the end of the step that was judged so."""
        self.change, self.bend, self.approach = verdict.change, verdict.bend, verdict.approach
        self.size = [own.size for own in verdict.measured]
        self.changes = [own.change for own in verdict.measured]
        self.measured, self.shortest = tuple(verdict.measured), verdict.shortest
        self.peak = max(self.peak, *self.size)
