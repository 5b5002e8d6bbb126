"""Follows a steady state along a parameter, with its roots, as species leave and enter it."""

from collections.abc import Iterator
from contextlib import closing, suppress
from dataclasses import dataclass, field, replace

import numpy as np

from fvepp.analysis.continuation.branch import End
from fvepp.analysis.spatial.events import Event, Tracker
from fvepp.analysis.spatial.invasion import invasions
from fvepp.analysis.spatial.ladder import Ladder
from fvepp.analysis.spatial.neutral import Cause, causes, with_totals
from fvepp.analysis.spatial.pencil import Pencil
from fvepp.analysis.spatial.problem import Point
from fvepp.analysis.spatial.rightmost import leading, rightmost
from fvepp.analysis.spatial.state import States
from fvepp.analysis.spatial.steady import relax, settle, stays_absent
from fvepp.runtime.errors import InputError
from fvepp.runtime.types import Array
from fvepp.solvers.direct import Unsolved

LISTED = 6  # growing roots, beyond which no more are counted
_HALVINGS = 7  # twice as many for the first step, which has no slope to go by
_ON_THE_AXIS, _SAME_ROOT = 1e-7, 3e-6  # beside the scale of the search


@dataclass(eq=False)
class Sample:
    """The `roots` leave out the `neutral` ones. So many grow just `below` and `above` the value,
    which differ at an `event`."""

    value: float
    point: Point
    roots: Array
    vectors: list[Array]
    neutral: list[tuple[complex, Cause]]
    scale: float
    below: int = 0
    above: int = 0
    event: Event | None = None
    rest: float = -np.inf  # about the real part of the next root

    def root(self, number: int) -> Event:
        return Event(self.value, self.point, complex(self.roots[number]), self.vectors[number])


def sample(value: float, point: Point, event: Event | None = None) -> Sample:
    """Raises Unsolved."""
    pencil, wanted = Pencil(point), 4
    while True:
        found = rightmost(pencil, wanted, LISTED + wanted - 2)
        why = causes(pencil, found.values, found.vectors, found.scale)
        kept = [number for number, cause in enumerate(why) if not cause]
        if kept or not why or wanted > 8:
            break
        wanted *= 2
    roots = found.values[kept]
    neutral = [
        (complex(root), cause) for root, cause in zip(found.values, why, strict=True) if cause
    ]
    own = Sample(
        value,
        point,
        roots,
        [found.vectors[n] for n in kept],
        neutral,
        found.scale,
        event=event,
        rest=found.rest,
    )
    counts, critical = 1 + (roots.imag > 0), np.zeros(len(roots), bool)
    if event and len(roots):
        # The event may lie a little beside its point: by a cell, where a border moves.
        gaps = abs(roots - event.root)
        near = 0.02 * (found.scale + np.nan_to_num(abs(event.speed * event.value)))
        critical = (gaps <= gaps.min() + _SAME_ROOT * found.scale) & (gaps < near)
    growing = int(counts[(roots.real > _ON_THE_AXIS * found.scale) & ~critical].sum())
    crossing = int(counts[critical].sum()) if event and event.moving is None else 0
    rising = bool(event and event.speed.real > 0)
    own.below, own.above = (min(growing + crossing * side, LISTED) for side in (not rising, rising))
    return own


@dataclass
class Walk:
    """On one `level`. `unit` is a typical value of the parameter."""

    ladder: Ladder
    level: int
    states: States
    unit: float
    ends: dict[float, End] = field(default_factory=dict)
    folds: list[Event] = field(default_factory=list)

    def between(self, one: Sample, other: Sample, value: float) -> Sample:
        """Raises Unsolved."""
        if self.ladder.rough and (one.point.present != other.point.present).any():
            # The newcomers grow by jumps, and from too few Newton's method would lose them.
            fuller = max(one.point, other.point, key=lambda point: point.present.sum())
            guess = fuller.under(self.ladder.at(self.level, value))
            return sample(value, relax(guess, self.states.populations))
        return sample(value, self._settled(self._guess(one, other, value)))

    def _guess(self, one: Sample, other: Sample, value: float) -> Point:
        problem = self.ladder.at(self.level, value)
        first, second = (own.point.under(problem) for own in (one, other))
        share = (value - one.value) / (other.value - one.value) if one is not other else 0.0
        u = problem.held(first.u + share * (second.u - first.u))
        return Point(problem, u, first.present | second.present, second.scales)

    def _settled(self, guess: Point) -> Point:
        found = settle(guess)
        negative = found.space.highest(-found.u) > 1e-3 * found.sizes
        if (found.present != guess.present).any() or (negative & self.states.populations).any():
            raise Unsolved("a species was lost")
        return found

    def toward(self, start: Sample, targets: list[float], longest: float) -> Iterator[Sample]:
        """Through the `targets`, which lie in order on one side. No step exceeds `longest`."""
        before = last = start
        low, high = sorted((start.value, targets[-1]))
        halved = 0
        for target in targets:
            while last.value != target:
                step = (
                    min(longest, abs(last.value) * 0.3 if low > 0 and high > 3 * low else np.inf)
                    / 2**halved
                )
                remains = target - last.value
                value = (
                    target if abs(remains) < 1.2 * step else last.value + np.copysign(step, remains)
                )
                try:
                    if self.ladder.rough and halved > 1 and not (last.below and last.above):
                        found = self._jump(last, float(value))
                    else:
                        found = self._step(before, last, float(value))
                except (Unsolved, InputError):
                    if (halved := halved + 1) > _HALVINGS * (1 + (last is start)):
                        self._end(last, np.sign(remains))
                        return
                    continue
                yield from found
                before, last, halved = [last, *found][-2], found[-1], max(halved - 1, 0)
                if (before.point.present & ~last.point.present).any():
                    before = last  # an invader has replaced a resident, with no states between

    def _step(self, before: Sample, last: Sample, value: float) -> list[Sample]:
        guess, space = self._guess(before, last, value), last.point.space
        guess = replace(guess, present=last.point.present)
        now, then = space.mean(last.point.u), guess.space.mean(guess.u)
        fading = guess.present & self.states.populations & (then < 0.1 * now)
        if fading.any() and not last.event:
            with suppress(Unsolved):
                return self._without(last, guess, fading, value)
            guess = last.point.under(guess.problem)
        found, previous = self._settled(guess), last.point.under(guess.problem)
        foreseen, missed = (
            found.space.size((own.u - guess.u) / found.scales) for own in (previous, found)
        )
        if missed > max(0.5 * foreseen, 0.05) or _spread(found) < 0.05 * _spread(previous) - 1e-6:
            raise Unsolved("Newton's method leapt to another state")
        following = sample(value, found)
        return self._invaded(last, following) or [following]

    def _jump(self, last: Sample, value: float) -> list[Sample]:
        """Where a border passes vertices, short steps do not make the change small. It is the same
        state if the way back leads to the start."""
        guess = last.point.under(self.ladder.at(self.level, value))
        found = relax(guess, self.states.populations)
        if (lost := guess.present & ~found.present).any():
            return self._without(last, guess, lost, value)
        back = relax(found.under(last.point.problem), self.states.populations)
        if back.space.size((back.u - last.point.u) / last.point.scales) > 1e-4:
            raise Unsolved("it leapt to another state")
        return self._invaded(last, following := sample(value, found)) or [following]

    def _transition(self, start: Event, other: float) -> Sample:
        with closing(Tracker(self.ladder, self.level, self.unit)) as tracker:
            start = tracker.with_speed(start, np.sign(other - start.value))
            event = tracker.crossing(start, *sorted((start.value, other)))
        return sample(event.value, event.point, event)

    def _without(self, last: Sample, guess: Point, fading: Array, value: float) -> list[Sample]:
        reduced = replace(guess, u=guess.u * ~fading, present=guess.present & ~fading)
        if not stays_absent(reduced, fading):
            raise Unsolved("something keeps bringing it in")
        reduced = self._settled(with_totals(reduced, last.point))
        found = [
            one
            for one in invasions(reduced, value)
            if one.moving is not None and (one.moving & fading).any()
        ]
        if not found or max(one.root.real for one in found) > 0:
            raise Unsolved("it could invade there")
        return [
            self._transition(max(found, key=lambda one: one.root.real), last.value),
            sample(value, reduced),
        ]

    def _invaded(self, last: Sample, following: Sample) -> list[Sample] | None:
        """If a species of the history becomes able to invade a stable state, it does."""
        if (
            (last.below and last.above)
            or not following.above
            or not (self.states.invaders & ~following.point.present).any()
        ):
            return None
        found = invasions(following.point, following.value)
        found = [
            one for one in found if one.root.real > 0 and self.states.invaders[one.moving].all()
        ]
        if not found:
            return None
        first = min(
            (self._transition(one, last.value) for one in found),
            key=lambda own: abs(own.value - last.value),
        )
        assert first.event is not None and first.event.moving is not None
        value = first.value + (following.value - first.value) / 4
        start = first.point.under(self.ladder.at(self.level, value))
        seed = abs(start.space.adopted(first.event.vector, first.point.space))
        u = start.u + 0.01 * seed / start.space.size(seed / start.scales)
        invaded = relax(
            with_totals(
                Point(start.problem, u, start.present | first.event.moving, start.scales), start
            ),
            self.states.populations,
        )
        if not invaded.present[first.event.moving].all():
            raise Unsolved("the invader did not persist")
        return [first, sample(value, invaded)]

    def _end(self, last: Sample, toward: float) -> None:
        real = np.flatnonzero(last.roots.imag == 0)
        with (
            closing(Tracker(self.ladder, self.level, self.unit)) as tracker,
            suppress(Unsolved, InputError),
        ):
            if len(real):
                start = last.root(real[abs(last.roots[real]).argmin()])
            else:
                start = Event(last.value, last.point, *leading(Pencil(last.point).without_lags()))
            fold = tracker.fold(replace(start, toward=toward))
            # With a quarter of the way left, a fold's root has halved, and any other quartered.
            nearer = tracker.moved(start, (start.value + 3 * fold.value) / 4)
            if self.ladder.rough or abs(nearer.root) > 0.38 * abs(start.root):
                self.folds.append(fold)
                self.ends[fold.value] = End.FOLD
                return
        sizes, own = last.point.sizes, self.states.on(self.level).sizes
        vanishing = (last.point.present & (sizes < 0.02 * own)).any()
        self.ends[last.value] = (
            End.EXTINCTION
            if vanishing
            else End.UNBOUNDED
            if (sizes > 50 * own.max()).any()
            else End.NOT_CONVERGED
        )


def _spread(point: Point) -> float:
    """How far it is from uniform."""
    return point.space.size((point.u - point.space.mean(point.u)) / point.scales)
