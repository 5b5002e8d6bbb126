"""Pseudo-arclength continuation: predict along the secant, correct, and adapt the step."""

from collections.abc import Iterator
from typing import Protocol

import numpy as np

from fvepp.runtime.types import Array


class Curve(Protocol):
    """The solutions of some equations with one more unknown. A point is a vector of all unknowns.

    The length of a change is the norm of `weights` times it. With weight on one unknown only, the
    steps are in that unknown, and the curve is not followed round a fold in it.
    """

    weights: Array

    def correct(self, here: Array, guess: Array, normal: Array) -> Array | None:
        """The point after `here` that lies in the plane through `guess` with that `normal`; None
        if there is none, or if it may belong to another curve."""

    def next_step(self, point: Array, tangent: Array, step: float) -> float:
        """How far to go from `point` along the unit `tangent`, after a `step` that succeeded."""


class Stalled(Exception):
    """No step from the last point succeeds."""


def follow(
    curve: Curve, start: Array, direction: Array, step: float, shortest: float, cut: float
) -> Iterator[tuple[Array, Array]]:
    """The points after `start`, each with its unit tangent, for as long as the caller takes them.

    The first is sought a `step` away in that `direction`. A step that fails is divided by `cut`,
    and Stalled is raised once it is below `shortest`.
    """
    here, tangent = start, direction / np.linalg.norm(direction * curve.weights)
    while True:
        found = curve.correct(here, here + step * tangent, tangent * curve.weights**2)
        if found is None:
            if (step := step / cut) < shortest:
                raise Stalled
            continue
        here, tangent = found, (found - here) / np.linalg.norm((found - here) * curve.weights)
        yield here, tangent
        step = curve.next_step(here, tangent, step)
