"""Carries what was found on a coarse mesh to the one that is reported, and checks it there."""

from contextlib import closing, suppress
from dataclasses import dataclass, field

import numpy as np

from fvepp.analysis.continuation.branch import End
from fvepp.analysis.spatial.eigenpair import Eigenpair
from fvepp.analysis.spatial.errors import relative_error
from fvepp.analysis.spatial.events import Event, carried
from fvepp.analysis.spatial.invasion import invasions
from fvepp.analysis.spatial.ladder import UNSEEN, Ladder
from fvepp.analysis.spatial.neutral import Cause, holds_some_back
from fvepp.analysis.spatial.pencil import Pencil
from fvepp.analysis.spatial.problem import Point
from fvepp.analysis.spatial.reach import peclet_numbers
from fvepp.analysis.spatial.rightmost import leading, rightmost
from fvepp.analysis.spatial.scan import Scan, scan
from fvepp.analysis.spatial.state import States
from fvepp.analysis.spatial.walk import LISTED, Sample, sample
from fvepp.analysis.thresholds.crossings import Span
from fvepp.runtime.errors import RunError
from fvepp.runtime.types import Array
from fvepp.solvers.direct import Unsolved

TARGET_ERROR = 1e-3
# A border may fall on the same place in every mesh, so that they agree. Values are taken to be at
# most so sensitive to the size of a subdomain.
_MAGNIFIED = 8
# In a current a scarce species' mode spans the factor exp(Péclet/2), so rounding moves its root.
_MOST_PECLET = 40
_QUICK_FROM, _SEEN = 6000, 2e-4  # unknowns; and of the scale, a real part that shows roughly
# Vertices, by dimension: the most that a default mesh is refined to, and that are searched.
_FINEST = {0: 0, 1: 60_000, 2: 120_000, 3: 70_000}
_FINEST_SEARCHED = {0: 0, 1: 4000, 2: 30_000, 3: 12_000}


@dataclass(eq=False)
class Converging:
    """One event, on the levels to which it has been carried."""

    ladder: Ladder
    unit: float
    searched: int
    levels: dict[int, Event]

    def on(self, level: int) -> Event:
        """Raises Unsolved."""
        if level not in self.levels:
            nearer = self.on(level + (1 if level < self.searched else -1))
            self.levels[level] = carried(nearer, self.ladder, level, self.unit)
        return self.levels[level]

    def error(self, level: int) -> float:
        """Raises Unsolved if the event is not there on that level."""
        values = {level: self.on(level).value}
        for other in neighbours(self.ladder, level):
            with suppress(Unsolved):
                values[other] = self.on(other).value
        jumps = self.ladder.has_jumps or self.ladder.rough
        least = 0.0 if self.ladder.rough else _MAGNIFIED * self.ladder.misfit(level, values[level])
        return max(relative_error(values, level, jumps, 1e-3 * self.unit), least)


def neighbours(ladder: Ladder, level: int) -> list[int]:
    """The levels from which the error on that one is estimated."""
    coarser = [other for other in (level - 1, level - 2) if other >= ladder.lowest]
    return coarser or [level + 1] * bool(ladder.dimension)


@dataclass
class Findings:
    """On the `level` that is reported. `own` is the sample at the case's own parameters. The `scan`
    is from the level `searched`, and has an entry in `events` and `errors` for each of its own."""

    ladder: Ladder
    states: States
    level: int
    searched: int
    own: Sample
    state_error: float
    scan: Scan | None = None
    events: list[Converging] = field(default_factory=list)
    errors: list[float] = field(default_factory=list)
    unresolved: list[str] = field(default_factory=list)
    knows_leading: bool = False  # `own` begins with the rightmost root, however far from the axis

    def event(self, number: int) -> Event:
        """On the reported level, or else where it was found."""
        own = self.events[number]
        return own.levels.get(self.level, own.levels[self.searched])


def converged(
    ladder: Ladder, states: States, span: Span | None, most: int | None = None
) -> Findings:
    """The search moves to a finer mesh for as long as the reported one contradicts it. `most` is
    as for `scan`."""
    searched = ladder.searched
    while True:
        may_refine = (
            searched < 0 and ladder.vertices(searched + 1) <= _FINEST_SEARCHED[ladder.dimension]
        )
        try:
            found = _attempt(ladder, states, searched, span, most)
            if not (found.unresolved and may_refine):
                found.unresolved += _doubts(found)
                return found
        except Unsolved as reason:
            if not may_refine:
                raise RunError(
                    f"the analysis on the mesh did not converge: {reason}. Try a smaller domain.h, "
                    "or parameters a little further from a threshold"
                ) from None
        searched += 1


def _doubts(found: Findings) -> list[str]:
    """Those that a finer search would not remove."""
    ends = found.scan.ends if found.scan else {}
    doubts = [
        f"the state could not be followed beyond {found.ladder.parameter} = {value:.6g}"
        for value, reason in ends.items()
        if reason is End.NOT_CONVERGED
    ]
    points = [found.own.point, *([found.scan.samples[-1].point] if found.scan else [])]
    if any(cause is Cause.CONSERVATION for _, cause in found.own.neutral) and any(
        holds_some_back(Pencil(point)) for point in points
    ):
        doubts.append(
            "a conserved total includes those who are waiting out a delay, which is not supported: "
            "this is one of many steady states, and may not be the one that the history leads to"
        )
    samples = [found.own, *(found.scan.samples if found.scan else [])]
    has_currents = bool(found.ladder.case.model.equation.currents)
    scarce = [one.point for one in samples if has_currents and not one.point.present.all()]
    if any((peclet_numbers(Pencil(p)) > _MOST_PECLET)[~p.present].any() for p in scarce):
        doubts.append(
            f"an absent species has a Péclet number above {_MOST_PECLET} over the habitat. "
            "Rounding may then move its invasion rate, and its washout, by several percent"
        )
    if found.ladder.unseen(found.searched) > UNSEEN:
        doubts.append(
            "a formula or a map has detail finer than the cells, which the analysis does not see. "
            "Use a smaller domain.h, or smooth it"
        )
    return doubts


def _attempt(
    ladder: Ladder, states: States, searched: int, span: Span | None, most: int | None
) -> Findings:
    along, events, level, domain = None, [], 0, ladder.case.domain
    if ladder.parameter:
        along = scan(ladder, searched, states, span, *([] if most is None else [most]))
        unit = along.range[1] - along.range[0]
        events = [Converging(ladder, unit, searched, {searched: event}) for event in along.events]
    edges = {end for span, _ in along.calm() for end in span} if along else set()
    bounding = [one.levels[searched].value in edges for one in events]
    while True:
        errors, state_error = (
            [_error(one, level) for one in events],
            _state_error(ladder, states, level),
        )
        # Where a border moves, each value of the parameter needs its own forms.
        room = _FINEST[ladder.dimension] / ladder.vertices(level + 1) / (1 + 3 * ladder.rough)
        counted = [e for e, leads in zip(errors, bounding, strict=True) if leads or room > 4]
        if np.nanmax([0, state_error, *counted]) <= TARGET_ERROR or room < 1:
            break
        if not domain or domain.h:
            break
        level += 1
    quick = _quick_sample(ladder, states, searched, level, along)
    own = quick or sample(ladder.start, states.on(level))
    found = Findings(ladder, states, level, searched, own, state_error, along, events, errors)
    found.knows_leading = quick is not None
    if along:
        found.unresolved = [*along.unresolved, *_contradictions(found, along, bounding)]
    return found


def leading_root(states: States, searched: int, point: Point) -> Event:
    """Singled out on the mesh that was searched, and made exact at the `point` of a finer one."""
    root, vector = leading(Pencil(coarse := states.on(searched)))
    with closing(Eigenpair(root, point.space.adopted(vector, coarse.space))) as pair:
        return Event(np.nan, point, pair.move_to(Pencil(point)), pair.vector)


def _has_none_beyond(point: Point, real_part: float) -> bool:
    """On a large mesh it is far quicker to see that than to list the roots. False if in doubt."""
    if point.space.grid.vertices * point.space.width < _QUICK_FROM:
        return False
    found = rightmost(Pencil(point), 1, roughly=True, shift=max(real_part, 0.0))
    return bool((found.values.real < max(real_part, 0.0) + _SEEN * found.scale).all())


def _quick_sample(
    ladder: Ladder, states: States, searched: int, level: int, along: Scan | None
) -> Sample | None:
    """With only the root that leads on the searched mesh, if it does so on the reported one."""
    point = states.on(level)
    if level == searched or point.space.grid.vertices * point.space.width < _QUICK_FROM:
        return None
    if (coarse := along.own if along else sample(ladder.start, states.on(searched))).neutral:
        return None
    with suppress(Unsolved):
        first = leading_root(states, searched, point)
        count = (1 + bool(first.root.imag)) * (first.root.real > 1e-7 * coarse.scale)
        if coarse.above >= LISTED or _has_none_beyond(point, first.root.real):
            roots, vectors = np.array([first.root], complex), [first.vector]
            return Sample(ladder.start, point, roots, vectors, [], coarse.scale, count, count)
    return None


def _error(event: Converging, level: int) -> float:
    try:
        return event.error(level)
    except Unsolved:
        return np.nan


def _state_error(ladder: Ladder, states: States, level: int) -> float:
    """The largest among the species' means and the invasion rates."""
    points, figures = {level: states.on(level)}, dict[int, Array]()
    for other in neighbours(ladder, level):
        with suppress(Unsolved):
            points[other] = states.on(other)
    for number, point in points.items():
        figures[number] = point.space.mean(point.u)
        with suppress(Unsolved):
            for invasion in invasions(point, ladder.start):
                figures[number][invasion.moving] = invasion.root.real
    own = points[level]
    units = 0.05 * own.sizes
    if not own.present.all():
        units[~own.present] = 0.5 * Pencil(own, ~own.present).rate
    errors = (
        relative_error({n: row[s] for n, row in figures.items()}, level, ladder.has_jumps, unit)
        for s, unit in enumerate(units)
    )
    least = _MAGNIFIED * ladder.misfit(level, ladder.start)
    return max(least, *errors) if ladder.dimension else 0.0


def _contradictions(found: Findings, along: Scan, bounding: list[bool]) -> list[str]:
    """The reported mesh has modes that the searched one lacks. None may grow at the ends of a
    stable interval, nor at the case's own value within one."""
    name, level, problems = found.ladder.parameter, found.level, []
    for one in (one for one, leads in zip(found.events, bounding, strict=True) if leads):
        if level not in one.levels:
            value = one.levels[found.searched].value
            problems.append(f"the crossing near {name} = {value:.4g} is not on the finer mesh")
        elif level != found.searched and not (event := one.levels[level]).toward:
            if _has_none_beyond(event.point, 0.0):
                continue
            checked = sample(event.value, event.point, event)
            if min(checked.below, checked.above):
                problems.append(
                    f"at {name} = {event.value:.6g} another root already grows on the finer mesh"
                )
    start = found.ladder.start
    moved = {
        one.levels[found.searched].value: found.event(n).value for n, one in enumerate(found.events)
    }
    spans = [[moved.get(end, end) for end in span] for span, _ in along.calm()]
    near = any(abs(value - start) <= 1e-4 * abs(start) for value in moved.values())
    covered = along.range[0] <= start <= along.range[1] and not near and start not in along.ends
    if covered and any(low <= start <= high for low, high in spans) == bool(found.own.above):
        problems.append(f"the roots at {name} = {start:.6g} contradict those of a coarser mesh")
    return problems
