"""Finds where a root crosses the axis, or a state folds, on any level of a ladder."""

from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np

from fvepp.analysis.spatial.eigenpair import Eigenpair
from fvepp.analysis.spatial.ladder import Ladder
from fvepp.analysis.spatial.neutral import with_totals
from fvepp.analysis.spatial.pencil import Pencil
from fvepp.analysis.spatial.problem import Point
from fvepp.analysis.spatial.steady import settle
from fvepp.runtime.types import Array
from fvepp.solvers.direct import Unsolved

_MOST_TRIALS = 40
# Relative to the parameter: the last step towards a crossing, and the span of a difference.
_SMOOTH, _AT_A_REAL_ROOT, _ROUGH = (1e-8, 1e-5), (1e-5, 1e-3), (2e-5, 3e-2)


@dataclass(frozen=True, eq=False)
class Event:
    """At the parameter's `value`, the `point` has that `root` with the mode `vector`. If some
    species enter or leave there, they are `moving`, and absent from the point. Just before a fold,
    `toward` is the direction in which the state ends."""

    value: float
    point: Point
    root: complex
    vector: Array
    speed: complex = np.nan  # of the root, by the parameter
    moving: Array | None = None
    toward: float = 0.0

    @property
    def pencil(self) -> Pencil:
        return Pencil(self.point, self.moving)


class Tracker:
    """One root of one state along the parameter, on one `level`. `unit` is a typical value."""

    def __init__(self, ladder: Ladder, level: int, unit: float) -> None:
        self._ladder, self._level, self._unit = ladder, level, unit
        model, name = ladder.case.model, ladder.parameter
        self._stays = not (name is None or ladder.reshapes or model.sets_coefficient(name))
        self._pair = Eigenpair(0j, np.empty(0))

    def moved(self, event: Event, value: float) -> Event:
        """Raises Unsolved."""
        guess = event.point.under(self._ladder.at(self._level, value))
        if guess.space is not event.point.space:
            guess = with_totals(guess, event.point)
        point = guess if self._stays and guess.space is event.point.space else settle(guess)
        if (point.present != guess.present).any():
            raise Unsolved("a species was lost on the way")
        known = np.isfinite(event.speed)
        root = event.root + (event.speed * (value - event.value) if known else 0)
        self._pair.root = complex(root.real, abs(root.imag) * bool(event.root.imag))
        self._pair.vector = point.space.adopted(event.vector, event.point.space)
        root = self._pair.move_to(Pencil(point, event.moving))
        return replace(event, value=value, point=point, root=root, vector=self._pair.vector)

    def _scale(self, value: float) -> float:
        return max(abs(value), 1e-3 * self._unit)

    def _precision(self, event: Event) -> tuple[float, float]:
        # Newton's method is inexact where the Jacobian is singular.
        singular = not event.root.imag and event.moving is None
        return _ROUGH if self._ladder.rough else _AT_A_REAL_ROOT if singular else _SMOOTH

    def with_speed(self, event: Event, inward: float = 0.0) -> Event:
        """By a central difference, or by one to the side `inward`."""
        step = self._precision(event)[1] * self._scale(event.value)
        ends = [
            self.moved(event, event.value + side * step)
            for side in ([inward] if inward else [1, -1])
        ]
        one, other = [*ends, event][:2]
        return replace(event, speed=(one.root - other.root) / (one.value - other.value))

    def crossing(self, start: Event, low: float, high: float) -> Event:
        """Between those values, by secants from a `start` whose speed is known. Raises Unsolved."""
        close = self._precision(start)[0]
        last, sides, slope = start, dict[bool, Event](), start.speed.real
        for count in range(_MOST_TRIALS):
            sides[last.root.real > 0] = last
            value = last.value - last.root.real / slope if slope else np.inf
            bounds = sorted(own.value for own in sides.values()) if len(sides) == 2 else [low, high]
            slack = 10 * close * self._scale(last.value)
            if not bounds[0] - slack <= value <= bounds[1] + slack or (
                len(sides) == 2 and count % 5 == 4
            ):
                far = max(bounds, key=lambda end: (end - last.value) * np.sign(value - last.value))
                value = (last.value + far) / 2 if len(sides) < 2 else sum(bounds) / 2
                if len(sides) < 2 and abs(far - last.value) < max(slack, 0.02 * (high - low)):
                    break
            elif abs(value - last.value) <= close * self._scale(value):
                return self._finished(last, value)
            if len(sides) == 2 and bounds[1] - bounds[0] <= slack:  # a step of a rough parameter
                return self._finished(last, sum(bounds) / 2)
            reach = 0.5 * (abs(last.root.imag) or np.inf) / (abs(last.speed) + 1e-300)
            following = self.moved(
                last, float(np.clip(value, last.value - reach, last.value + reach))
            )
            if following.value == last.value:
                break
            secant = (following.root - last.root) / (following.value - last.value)
            keeps = self._ladder.rough and abs(following.value - last.value) < _ROUGH[1] * abs(
                last.value
            )
            last = following if keeps else replace(following, speed=secant)
            slope = last.speed.real * (0.5 if keeps and len(sides) < 2 else 1) ** min(count, 20)
        raise Unsolved("a root could not be followed to the axis")

    def _finished(self, last: Event, value: float) -> Event:
        found = self.with_speed(last)
        shift = found.speed.imag * (value - last.value)
        return replace(found, value=value, root=1j * (last.root.imag + shift))

    def fold(self, start: Event) -> Event:
        """Near a fold the square of a real root falls in proportion to the distance. The event
        that is returned has the fold's value, and a point well before it. Raises Unsolved."""
        scale = self._scale(start.value)
        before = self.moved(start, start.value - start.toward * self._precision(start)[1] * scale)
        last, distance = start, np.inf
        for _ in range(_MOST_TRIALS):
            squares = abs(before.root) ** 2, abs(last.root) ** 2
            if squares[1] >= squares[0]:
                break
            distance = (last.value - before.value) * squares[1] / (squares[0] - squares[1])
            if abs(distance) < 1e-7 * scale or abs(distance) > scale:
                break
            for share in (0.9, 0.5, 0.1):
                try:
                    before, last = last, self.moved(last, last.value + share * distance)
                    break
                except Unsolved:
                    continue
            else:
                break
        if not abs(distance) < 5 * self._precision(start)[0] * scale:
            raise Unsolved("no fold explains it")
        return replace(start, value=last.value + distance, speed=np.nan)

    def close(self) -> None:
        self._pair.close()


def carried(event: Event, ladder: Ladder, level: int, unit: float) -> Event:
    """The same event on another level. Raises Unsolved."""
    room = 0.5 * max(abs(event.value), 1e-3 * unit)
    with closing(Tracker(ladder, level, unit)) as tracker:
        if not event.toward:
            start = tracker.moved(event, event.value)
            return tracker.crossing(start, event.value - room, event.value + room)
        own = event.point.problem.values[str(ladder.parameter)]
        for back in (0.0, 0.03, 0.2):
            try:
                start = tracker.moved(replace(event, value=own), own - event.toward * back * room)
            except Unsolved:
                continue
            return tracker.fold(start)
    raise Unsolved("the state before the fold was not found")
