"""The inputs that are more than a species at a constant lag. Everything is collective."""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from fvepp.native.vectors import Node
from fvepp.runtime.parallel import largest, reduce
from fvepp.runtime.types import Array, Comm
from fvepp.stepping.tracks import NODES, Chain, Track, quartic

_ROUNDING = 1e-9  # of the inputs: what a formula makes of a change this small is no roughness


class Moments:
    """The inputs at some `times`, with a row for each, found as they are asked for. `plain` gives
    those that are no rule's."""

    def __init__(
        self, times: Array, plain: Callable[[int], Array], rules: Mapping[int, "Rule"]
    ) -> None:
        self.times, self._plain, self._rules = times, plain, rules
        self.known: dict[int, Array] = {}

    def __call__(self, number: int) -> Array:
        if number not in self.known:
            rule = self._rules.get(number)
            self.known[number] = rule.value(self) if rule else self._plain(number)
        return self.known[number]


type Formula = Callable[[Moments], Array]


@dataclass
class Rule:
    """How one input is found. With a `track`, its `operand` is recorded there for `value` to read.

    `within(time)` is the part of its weight on lags shorter than that. If `by_time`, its value
    depends on the track alone. A `smooth` operand is a species, which is as smooth as a step.
    """

    value: Formula
    operand: Formula
    track: Track | Chain | None = None
    within: Callable[[float], float] = lambda _: 0.0
    by_time: bool = False
    smooth: bool = True
    duration: float = np.inf  # over which its weight is spread
    check: Callable[[], str | None] | None = None  # what was wrong with the last value
    total: float = 1.0  # of its weight
    peak: float = 0.0  # of the operand's modulus


class Derived:
    """`rules` are by the numbers of their inputs, in order. `lowest` is each species' least value,
    and `lagged(number, times)` reads an input at a constant lag. With `linear`, the densities are
    interpolated without their slopes."""

    def __init__(
        self,
        comm: Comm,
        rules: Mapping[int, Rule],
        lowest: Array,
        lagged: Callable[[int, Array, Callable[[int], Array]], Array],
        linear: bool,
    ) -> None:
        self.comm, self.rules, self._lowest, self._lagged = comm, rules, lowest, lagged
        self.tracked = {number: rule for number, rule in rules.items() if rule.track}
        self._linear, self._ends = linear, dict[int, Array]()
        self._remembered: tuple[float, dict[int, Array]] = np.nan, {}

    def moments(self, times: Array, species: Callable[[int], Array]) -> Moments:
        """`species(number)` gives the present densities, with a row for each of the `times`."""

        @functools.cache
        def present(number: int) -> Array:
            return np.asarray(np.maximum(species(number), self._lowest[number]))

        def plain(number: int) -> Array:
            now = number < len(self._lowest)
            return present(number) if now else self._lagged(number, times, present)

        return Moments(times, plain, self.rules)

    def fill(self, t: float, state: Array, past: Array) -> None:
        """Sets these inputs' rows of `past`. The others must be there already."""
        width = len(self._lowest)

        def plain(number: int) -> Array:
            if number >= width:
                return past[None, number - width]
            return np.asarray(
                np.maximum(state[None, : past.shape[1], number], self._lowest[number])
            )

        moments = Moments(np.array([t]), plain, self.rules)
        if self._remembered[0] == t:
            moments.known |= self._remembered[1]
        for number in self.rules:
            past[number - width] = moments(number)[0]
        self._remembered = t, {n: moments(n) for n, rule in self.rules.items() if rule.by_time}

    def at_rest(self, t: float, inputs: Array, moved: Array) -> dict[int, Array]:
        """These inputs, if the others had long been `moved` from their rows in `inputs`."""
        before, after = (
            Moments(np.array([t]), own[:, None].__getitem__, {}) for own in (inputs, moved)
        )
        for number, rule in self.rules.items():
            own = rule.operand if rule.track else rule.value
            after.known[number] = before(number) + rule.total * (own(after) - own(before))
        return {number: after(number)[0] for number in self.rules}

    def record(self, span: Sequence[float], first: Node, second: Node) -> float:
        """Enter a step in the tracks, given as its start, end, earliest and latest time. The
        densities follow the cubic through two nodes, which may lie before it. Returns the largest
        relative error that the pieces of a rough operand cause."""
        start, end, earliest, latest = span
        times, step = start + NODES * (end - start), second.t - first.t
        x = (times[:, None] - first.t) / (step or np.inf)
        basis = np.hstack([x * x * (3 - 2 * x), step * x * (1 - x) ** 2, step * x * x * (x - 1)])
        basis = x * [1, 0, 0] if self._linear else basis
        self._ends = {}

        def species(number: int) -> Array:
            before = first.values[:, number]
            parts = (
                second.values[:, number] - before,
                first.slopes[:, number],
                second.slopes[:, number],
            )
            values = basis @ np.array(parts)
            values += before
            self._ends[number] = values[-1]
            return np.asarray(values)

        moments, error = self.moments(times.clip(earliest, latest), species), 0.0
        for rule in self.tracked.values():
            coefficients = self.put(rule, start, end, moments)
            if not rule.smooth:
                share = (end - start) / rule.duration
                error = max(error, self._roughness(rule, coefficients, moments) * min(share, 1))
        return error

    def put(self, rule: Rule, start: float, end: float, moments: Moments) -> Array:
        """Enter one piece of a rule's operand, from `moments` at its nodes; returns its quartic."""
        assert rule.track is not None
        self._remembered = np.nan, {}
        rule.track.put(start, end, coefficients := quartic(rule.operand(moments)))
        return coefficients

    def _roughness(self, rule: Rule, coefficients: Array, moments: Moments) -> float:
        size, rough = reduce(self.comm, "MAX", abs(coefficients[[0, -1]]).max(axis=1, initial=0))
        if not np.isfinite(size + rough):
            return np.inf
        rule.peak = max(rule.peak, size)
        if rough > _ROUNDING * rule.peak:
            nudged = Moments(moments.times, lambda number: moments(number) * (1 + _ROUNDING), {})
            change = abs(rule.operand(nudged) - rule.operand(moments))
            rough -= largest(self.comm, np.nan_to_num(change).max(initial=0))
        return max(rough, 0) / 8 / (max(rule.peak, rough) or 1)

    def mismatch(self, length: float, state: Array, bounds: Array) -> float:
        """How far the inputs are out, relatively, since the last piece entered was `length` long
        and did not end at this `state`. `bounds` has the species' floors and caps."""
        share, gap = max(rule.within(length / 2) for rule in self.tracked.values()), 0.0
        for number, assumed in self._ends.items():
            (floor, cap), found = bounds[:, number], state[:, number]
            gaps = abs(found - assumed) / np.minimum(abs(found) + floor, cap)
            gap = max(gap, gaps.max(initial=0))
        return largest(self.comm, share * gap)

    def problem(self) -> str | None:
        """What was wrong with the inputs when they were last found."""
        return next(
            filter(None, [rule.check() for rule in self.rules.values() if rule.check]), None
        )

    @property
    def rows(self) -> int:
        """How many values the tracks hold for each vertex."""
        return sum(rule.track.rows for rule in self.tracked.values() if rule.track)
