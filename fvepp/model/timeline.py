"""Where a formula of time switches, and where it has a narrow peak.

Spans of time are halved until interval arithmetic shows that they hold neither, so none is missed
however short it is. A formula is followed at several places at once.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import sympy

from fvepp.model.data import Datum, Row
from fvepp.model.evaluate import vectorize
from fvepp.model.functions import Comparison, Floor, IsNegative, Larger, Magnitude
from fvepp.model.intervals import Bounds, enclose
from fvepp.model.model import TIME
from fvepp.runtime import limits
from fvepp.runtime.types import Array

_EARLIEST = 1e-18  # of the whole span; near t = 0, halving could otherwise go on a thousand times
# A span is flat if the formula varies by less than this part of its value, or of its largest value.
_FLAT, _FLAT_OVERALL = 1e-6, 1e-13
_NARROW = 8  # a peak is narrow if the next turn is this many widths away


class TooIntricate(Exception):
    """The formula has more switches or turns than can be listed."""


class Spans(NamedTuple):
    """Spans of time, each at the place with that number."""

    place: Array
    start: Array
    end: Array

    @property
    def middle(self) -> Array:
        return (self.start + self.end) / 2

    def only(self, chosen: Array) -> "Spans":
        return Spans(*(column[chosen] for column in self))

    def halves(self) -> "Spans":
        if len(self.place) > limits.SWITCHES:
            raise TooIntricate
        middle = self.middle
        return joined([self._replace(end=middle), self._replace(start=middle)])


def joined(parts: list[Spans]) -> Spans:
    return Spans(*map(np.concatenate, zip(*parts, strict=True)))


def selectors(formula: sympy.Expr) -> list[sympy.Expr]:
    """Formulas whose whole values change where this one has a jump or a kink, innermost first."""
    found = []
    for part in sympy.postorder_traversal(formula):
        if isinstance(part, Comparison | Floor):
            found.append(part)
        elif isinstance(part, Larger):
            found.append(IsNegative(part.args[0] - part.args[1]))
        elif isinstance(part, Magnitude):
            found.append(IsNegative(part.args[0]))
        elif isinstance(part, Datum):
            found.append(Floor(Row(*part.args[:2])))
    return [selector for selector in dict.fromkeys(found) if selector.has(TIME)]


class Timeline:
    """From `start` to `end`. `given` has every other symbol's value, or its value at each place."""

    def __init__(self, start: float, end: float, given: Mapping[sympy.Symbol, Array]) -> None:
        places = max((np.size(value) for value in given.values()), default=1)
        self._whole = Spans(np.arange(places), np.full(places, start), np.full(places, end))
        self._given, self._shortest = given, _EARLIEST * (end - start)
        self._switches: dict[sympy.Expr, Spans] = {}
        self.work = 0  # the spans examined so far

    def pieces(self, chosen: list[sympy.Expr]) -> Spans:
        """The spans in which none of these selectors changes, in order of place and time."""
        whole = self._whole
        edges = joined(
            [
                Spans(whole.place, whole.start, whole.start),
                *map(self.switches, chosen),
                Spans(whole.place, whole.end, whole.end),
            ]
        )
        edges = edges.only(np.lexsort((edges.end, edges.start, edges.place)))
        between = Spans(edges.place[1:], edges.end[:-1], edges.start[1:])
        return between.only((np.diff(edges.place) == 0) & (between.start < between.end))

    def switches(self, selector: sympy.Expr) -> Spans:
        """The spans, as short as rounding allows, in which a selector changes."""
        if selector not in self._switches:
            self._switches[selector] = self._find_switches(selector)
        return self._switches[selector]

    def _find_switches(self, selector: sympy.Expr) -> Spans:
        gap = selector.args[0]
        inner, slope = selectors(gap), gap.diff(TIME)
        # An equality holds, if only for an instant, where its two sides cross.
        level = selector if isinstance(selector, Floor) else IsNegative(gap)
        spans = self.pieces(inner)
        simple = [spans.only(np.zeros(0, int))]  # those that their ends describe
        while len(spans.place):
            boxes = self._boxes(spans, inner)
            boxes[gap] = enclose(gap, boxes)
            low, high = enclose(level, boxes)
            varies = np.broadcast_to(low < high, spans.place.shape)
            done = _monotone(boxes[gap], enclose(slope, boxes)) | self._indivisible(spans)
            simple.append(spans.only(varies & done))
            spans = spans.only(varies & ~done).halves()
        spans, found = joined(simple), simple[:1]
        while len(spans.place):
            self.work += len(spans.place) // 8  # a value is that much cheaper than bounds
            ends = self.values(level, spans.place, np.array([spans.start, spans.end]))
            changes = (ends[0] != ends[1]) & ~np.isnan(ends).all(axis=0)
            done = self._indivisible(spans)
            found.append(spans.only(changes & done))
            spans = spans.only(changes & ~done).halves()
        return joined(found)

    def peaks(self, formula: sympy.Expr) -> Spans:
        """The upper halves of the peaks and troughs that are narrow beside the gaps around them."""
        pieces = self.pieces(selectors(formula))
        piece, times, values = self._profile(formula, pieces)
        first, last = np.diff(piece, prepend=-1) != 0, np.diff(piece, append=-1) != 0
        moves = first | last | (np.diff(values, prepend=0) != 0)
        piece, times, values, ends = (a[moves] for a in (piece, times, values, first | last))
        rises = np.sign(np.diff(values, prepend=0))
        turns = ends | (rises * np.roll(rises, -1) < 0)
        piece, times, values, ends = (a[turns] for a in (piece, times, values, ends))
        at = np.flatnonzero(~ends)
        height = np.minimum(abs(values[at] - values[at - 1]), abs(values[at] - values[at + 1]))
        real = height > _FLAT * abs(values[at])
        at, height = at[real], height[real]
        place, gaps = pieces.place[piece[at]], times[[at - 1, at + 1]] - times[at]
        reach = gaps.copy()
        for _ in range(64):
            beyond = abs(self.values(formula, place, times[at] + reach) - values[at]) > height / 2
            if not beyond.any():
                break
            reach[beyond] /= 2
        narrow = _NARROW * (reach[1] - reach[0]) < abs(gaps).max(axis=0)
        return Spans(place, *(times[at] + reach)).only(narrow)

    def _profile(self, formula: sympy.Expr, pieces: Spans) -> tuple[Array, Array, Array]:
        """Piece, time and value of samples between which the formula is monotone or flat."""
        inner, slope = selectors(formula), formula.diff(TIME)
        numbered = pieces._replace(place=np.arange(len(pieces.place)))
        found, largest = [numbered._replace(start=numbered.end)], np.zeros(len(self._whole.place))
        while len(numbered.place):
            spans = numbered._replace(place=pieces.place[numbered.place])
            boxes = self._boxes(spans, inner)
            (low, high), slopes = enclose(formula, boxes), enclose(slope, boxes)
            size = np.nan_to_num(abs(self.values(formula, spans.place, spans.middle)), posinf=0)
            np.maximum.at(largest, spans.place, size)
            change = np.fmin(
                high - low, np.maximum(-slopes[0], slopes[1]) * (spans.end - spans.start)
            )
            done = ~(change > _FLAT * size + _FLAT_OVERALL * largest[spans.place])
            done |= _monotone((low, high), slopes) | self._indivisible(spans)
            found.append(numbered.only(done))
            numbered = numbered.only(~done).halves()
        piece, times, _ = joined(found)
        values = self.values(formula, pieces.place[piece], times)
        order = np.lexsort((times, piece))
        order = order[np.isfinite(values[order])]
        return piece[order], times[order], values[order]

    def values(self, formula: sympy.Expr, place: Array, times: Array) -> Array:
        """The formula at each pair of a `place`, by its number, and one of the `times`."""
        given = self._at(place)
        return vectorize([formula], [TIME, *given])(times, *given.values())[0]

    def _at(self, place: Array) -> dict[sympy.Symbol, Array]:
        return {s: value[place] if np.ndim(value) else value for s, value in self._given.items()}

    def _boxes(self, spans: Spans, constant: list[sympy.Expr]) -> dict[sympy.Expr, Bounds]:
        self.work += len(spans.place)
        known = self._at(spans.place)
        known |= {part: self.values(part, spans.place, spans.middle) for part in constant}
        return {part: (v, v) for part, v in known.items()} | {TIME: (spans.start, spans.end)}

    def _indivisible(self, spans: Spans) -> Array:
        middle = spans.middle
        short = spans.end - spans.start < self._shortest
        return short | (middle <= spans.start) | (middle >= spans.end)


def _monotone(values: Bounds, slopes: Bounds) -> Array:
    """Bounded values rule out a pole, across which a slope of one sign would prove nothing."""
    return ((slopes[0] >= 0) | (slopes[1] <= 0)) & np.isfinite(values[0]) & np.isfinite(values[1])
