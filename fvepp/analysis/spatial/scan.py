"""Finds the crossings and the stable intervals along a parameter, on one mesh.

Wherever the number of growing roots changes between two samples, the root that explains it is
followed to the axis. Samples are added where the real parts bend enough to hide a crossing.
"""

import itertools
from contextlib import closing, suppress
from dataclasses import dataclass, field

import numpy as np

from fvepp.analysis.continuation.branch import End
from fvepp.analysis.spatial.events import Event, Tracker
from fvepp.analysis.spatial.ladder import Ladder
from fvepp.analysis.spatial.neutral import conserved
from fvepp.analysis.spatial.pencil import Pencil
from fvepp.analysis.spatial.reach import reach
from fvepp.analysis.spatial.state import States
from fvepp.analysis.spatial.walk import LISTED, Sample, Walk, sample
from fvepp.analysis.thresholds.crossings import Span, Verdict
from fvepp.runtime.errors import InputError
from fvepp.solvers.direct import Unsolved

_STEPS, _NARROWEST = 12, 1 / 500  # of the range
_MOST_SAMPLES, _MOST_EVENTS = 160, 6  # the second, besides those that change stability
_PHASE = 1.2  # by which a step may turn the fastest root that could grow, through a lag
_TURNS = 8.0, 40.0  # that phase over the default range of a delay; the second if nothing crosses
_WATCHED, _FAR = 3, 0.25  # roots; and of the scale, the decay beyond which they are all alike


@dataclass
class Scan:
    range: Span
    own: Sample  # at the case's own parameters
    samples: list[Sample]
    folds: list[Event]
    ends: dict[float, End]
    for_every_delay: Verdict | None = None
    unresolved: list[str] = field(default_factory=list)
    is_cut_short: bool = False  # some crossings among growing roots are not listed

    @property
    def events(self) -> list[Event]:
        found = [*(one.event for one in self.samples if one.event), *self.folds]
        return sorted(
            (e for e in found if self.range[0] <= e.value <= self.range[1]), key=lambda e: e.value
        )

    def calm(self) -> list[tuple[Span, Sample]]:
        """The intervals in which no root grows, each with a sample that has its species."""
        found: list[tuple[Span, Sample]] = []
        for one, other in itertools.pairwise(self.samples):
            if not (one.above or other.below):
                own = max(one, other, key=lambda s: (s.event is None, s.point.present.sum()))
                goes_on = found and found[-1][0][1] == one.value and not one.event
                found.append(((found.pop()[0][0] if goes_on else one.value, other.value), own))
        for fold in self.folds:
            edge, side = (self.samples[-1], 1) if fold.toward > 0 else (self.samples[0], 0)
            if found and found[-side][0][side] == edge.value:
                (low, high), own = found[-side]
                found[-side] = ((low, fold.value) if side else (fold.value, high)), own
        clipped = [
            ((max(low, self.range[0]), min(high, self.range[1])), own) for (low, high), own in found
        ]
        return [(span, own) for span, own in clipped if span[0] < span[1]]


def scan(
    ladder: Ladder, level: int, states: States, span: Span | None, most: int = _MOST_EVENTS
) -> Scan:
    """Within `span`, or a default range. `most` limits the crossings among growing roots."""
    own, name, model = (
        sample(ladder.start, states.on(level)),
        str(ladder.parameter),
        ladder.case.model,
    )
    pencil = Pencil(own.point)
    histories = [one.initial for one in model.species if one.initial is not None]
    if model.depends_on(histories, name) and len(conserved(pencil)):
        raise InputError(
            f"{name} sets a conserved total through 'initial', and thresholds along it are not "
            f"supported. Analyse each value by itself, without --vary"
        )
    lags = (
        [Pencil(own.point.under(ladder.at(level, 1.01 * ladder.start or 1.0))).longest_lag]
        if model.depends_on(model.equation.lags, name)
        else []
    )
    per_unit = abs(lags[0] - pencil.longest_lag) / (0.01 * ladder.start or 1.0) if lags else 0.0
    frequency = reach(pencil).frequency
    turning = frequency * (per_unit or bool(lags))
    is_delay = bool(lags) and not (model.sets_coefficient(name) or ladder.reshapes)
    if span:
        spans = [span]
    elif lags:
        spans = [
            (0.0, max(2 * ladder.start, turns / (turning or own.scale)))
            for turns in _TURNS[: 1 + bool(turning)]
        ]
    elif ladder.start:
        spans = [(min(ends := (ladder.start / 5, ladder.start * 5)), max(ends))]
    else:
        raise InputError(f"{name} is 0, so it has no default range: give --range")
    for ends in spans:
        found = _Search(ladder, level, states, ends, most).run(
            own, _PHASE / turning if turning else np.inf
        )
        if found.events or found.ends:
            break
    if is_delay and not frequency and model.equation.only_diffuses:
        found.for_every_delay = Verdict.UNSTABLE if own.above else Verdict.STABLE
    return found


class _Search:
    def __init__(self, ladder: Ladder, level: int, states: States, span: Span, most: int) -> None:
        self._ladder, self._level, self._span, self._most = ladder, level, span, most
        self._width = span[1] - span[0]
        self._walk = Walk(ladder, level, states, self._width)
        self._samples: list[Sample] = []

    def run(self, own: Sample, longest: float) -> Scan:
        sides = []
        for side in (-1, 1):
            targets = sorted(
                (end for end in self._span if side * (end - own.value) > 0),
                key=lambda end: side * end,
            )
            reach = max([self._width, *(abs(end - own.value) for end in targets)])
            step = max(min(reach / _STEPS, longest), 2 * reach / _MOST_SAMPLES)
            sides.append(list(self._walk.toward(own, targets, step)) if targets else [])
        samples = self._samples = [*sides[0][::-1], own, *sides[1]]
        found = Scan(self._span, own, samples, self._walk.folds, self._walk.ends)
        if self._width / longest > _MOST_SAMPLES / 2:
            found.unresolved.append(
                "the range holds too many periods of the delay to search it closely"
            )
        number = 0
        while number < len(samples) - 1:
            try:
                added = self._between(number, found)
            except Unsolved as reason:
                one, other = samples[number : number + 2]
                where = f"{self._ladder.parameter} = {one.value:.6g} and {other.value:.6g}"
                found.unresolved.append(f"between {where}, {reason}")
                added = None
            if added:
                samples.insert(number + 1, added)
            number += not added
        found.ends = {
            v: end for v, end in found.ends.items() if self._span[0] <= v <= self._span[1]
        }
        return found

    def _between(self, number: int, found: Scan) -> Sample | None:
        """A further sample after that one, if one is needed."""
        one, other = self._samples[number : number + 2]
        if other.value <= self._span[0] or one.value >= self._span[1]:
            return None
        fewer, changes = min(one.above, other.below), one.above != other.below
        found.is_cut_short |= max(one.above, other.below) >= LISTED
        if (
            changes
            and fewer
            and sum(bool(own.event and own.below and own.above) for own in self._samples)
            >= self._most
        ):
            found.is_cut_short, changes = True, False
        if not (changes or self._may_hide(number)):
            return None
        if len(self._samples) >= _MOST_SAMPLES:
            raise Unsolved("the roots change too quickly to follow")
        if changes:
            with suppress(Unsolved):
                return self._crossing(one, other, fewer)
        if other.value - one.value > _NARROWEST * min(self._width, 5 * abs(other.value)) / (
            1 + 30 * changes
        ):
            return self._walk.between(one, other, (one.value + other.value) / 2)
        if changes and not fewer:
            raise Unsolved("stability changes, but no root could be followed to the axis")
        found.is_cut_short |= changes
        return None

    def _crossing(self, one: Sample, other: Sample, fewer: int) -> Sample:
        start, end = (one, other) if one.above > other.below else (other, one)
        number = int(np.searchsorted(np.cumsum(1 + (start.roots.imag > 0)), fewer, "right"))
        if number >= len(start.roots) or (start.event and start.event.moving is not None):
            raise Unsolved("it is not among the roots that are known")
        with closing(Tracker(self._ladder, self._level, self._width)) as tracker:
            first = tracker.moved(start.root(number), start.value)
            first = tracker.with_speed(first, np.sign(end.value - start.value))
            event = tracker.crossing(first, one.value, other.value)
        gap = 1e-7 * max(abs(event.value), 1e-3 * self._width)
        if any(own.event and abs(own.value - event.value) < gap for own in (one, other)):
            raise Unsolved("that crossing is known already")
        return sample(float(np.clip(event.value, one.value, other.value)), event.point, event)

    def _may_hide(self, number: int) -> bool:
        """Whether stability could change and change back after that sample."""
        near = self._samples[max(number - 1, 0) : number + 3]
        one, other = self._samples[number : number + 2]
        count = 1 if one.above else _WATCHED
        values = np.array([own.value for own in near])
        if len(near) < 3 or not np.diff(values).all():
            return False
        far = -_FAR * min(own.scale for own in near)
        parts = np.maximum(
            [np.append(own.roots.real, [own.rest] * count)[:count] for own in near], far
        )
        slopes = np.diff(parts, axis=0) / np.diff(values)[:, None]
        bends = np.diff(slopes, axis=0) / (values[2:] - values[:-2])[:, None]
        # A stable root is hidden by a hump, and a growing one by a dip.
        bulge = (
            4
            * np.maximum(bends if one.above else -bends, 0).max(axis=0)
            * (other.value - one.value) ** 2
        )
        margins = np.sqrt(abs(parts[min(number, 1) :][:2]))
        return bool((bulge > margins.sum(axis=0) ** 2 + 1e-6 * one.scale).any())
