"""Enters the history before t = 0 in the tracks of the derived inputs. Collective."""

import numpy as np

from fvepp.case.case import Case
from fvepp.model.model import TIME
from fvepp.model.spreads import TAIL, Gamma
from fvepp.runtime.errors import InputError
from fvepp.runtime.parallel import reduce
from fvepp.runtime.types import Array
from fvepp.simulation.initial import Initial
from fvepp.stepping.derived import Derived, Moments, Rule
from fvepp.stepping.tracks import NODES

_FIRST_PIECES = 32
_MOST_PIECES = 20_000
_INSET, _SHORTEST = 1e-14, 1e-12  # of the whole span


def enter_history(case: Case, derived: Derived, initial: Initial, jumps: Array) -> None:
    """`jumps` are the times at which a formula switches or has a narrow peak."""
    assert case.time is not None
    model, equation = case.model, case.model.equation
    needed = model.horizons(case.values, case.longest_lag)
    starts, varies = {}, False
    for number in derived.tracked:
        item = equation.inputs[number]
        starts[number] = -needed[item.symbol] - model.reach(item, case.values, case.longest_lag)
        formulas = [
            f
            for one in equation.used(item.symbol)
            for f in (equation.operand(one), *one.filter.lags)
        ]
        varies |= any(map(initial.varies, equation.feeders(item))) or any(
            f.has(TIME) for f in formulas
        )
    march = _March(case, derived, initial, starts, {n: needed[equation.symbols[n]] for n in starts})
    if not varies:
        march.begin(dict.fromkeys(starts, 0.0), 0.0)
    else:
        first = min(starts.values())
        times = [*np.linspace(first, 0, _FIRST_PIECES + 1), *starts.values(), *jumps]
        marks = np.unique([t for t in times if first <= t <= 0])
        marks = marks[np.diff(marks, append=np.inf) > 4 * _SHORTEST * -first]
        march.through(marks, np.inf)  # only to learn the operands' sizes
        march.check_tails(10 * case.time.tolerance)
        march.through(marks, 1e-9 if case.time.step else 0.01 * case.time.tolerance)


class _March:
    """Each track begins at its time in `starts`, and is read from its `horizons` ago on."""

    def __init__(
        self,
        case: Case,
        derived: Derived,
        initial: Initial,
        starts: dict[int, float],
        horizons: dict[int, float],
    ) -> None:
        self._case, self._derived, self._initial = case, derived, initial
        self._starts, self._horizons = starts, horizons
        self._span, self._sizes = -min(starts.values()), dict.fromkeys(starts, 0.0)
        self._oldest: dict[int, float] = {}

    def _moments(self, times: Array) -> Moments:
        return self._derived.moments(
            times, lambda s: np.array([self._initial(s, t) for t in times])
        )

    def begin(self, starts: dict[int, float], t: float) -> None:
        moments = self._moments(np.array([t]))
        for number, start in starts.items():
            rule = self._derived.tracked[number]
            assert rule.track is not None
            rule.track.begin(start, values := rule.operand(moments)[0])
            self._oldest[number] = self._size(number, values)

    def check_tails(self, tolerance: float) -> None:
        """A gamma kernel is cut off, which holds only if the history there is not huge."""
        model = self._case.model
        for number, size in self._sizes.items():
            item = model.equation.inputs[number]
            if isinstance(item.filter, Gamma) and TAIL * self._oldest[number] > tolerance * size:
                raise InputError(
                    f"{self._case.source}: {model.spell(item.symbol)} does not converge: the "
                    "history grows into the past about as fast as the kernel fades, or faster"
                )

    def through(self, marks: Array, tolerance: float) -> None:
        """In pieces that end on the `marks`, and are short enough to meet the tolerance."""
        waiting, count, inset = dict(self._starts), 0, _INSET * self._span
        start, ends = marks[0], marks[:0:-1].tolist()
        while ends:
            due = [n for n, t in waiting.items() if t <= start + 4 * _SHORTEST * self._span]
            self.begin({number: start for number in due if waiting.pop(number) <= 0}, start + inset)
            end = ends[-1]
            moments = self._moments(
                (start + NODES * (end - start)).clip(start + inset, end - inset)
            )
            errors = [
                self._enter(number, rule, start, end, moments)
                for number, rule in self._derived.tracked.items()
                if number not in waiting
            ]
            if max(errors) <= tolerance or end - start < _SHORTEST * self._span:
                start, count = ends.pop(), count + 1
            else:
                ends.append((start + end) / 2)
            if count > _MOST_PIECES:
                raise InputError(
                    f"{self._case.source}: the history changes too often to be followed over the "
                    f"{self._span:.3g} units of time that the delays look back"
                )

    def _enter(self, number: int, rule: Rule, start: float, end: float, moments: Moments) -> float:
        """The piece's estimated error, relative to all that the input sees."""
        coefficients = self._derived.put(rule, start, end, moments)
        size, _, _, cubic, quartic = (self._size(number, row) for row in coefficients)
        weight = 1.0
        if rule.by_time:
            weight = max(1 - rule.within(-end - self._horizons[number]), TAIL)
        scale = self._sizes[number] = max(self._sizes[number], weight * (size + cubic + quartic))
        # Symmetry alone can make the quartic term vanish.
        rough = max(quartic / 8, cubic / 4 * (cubic / 4 / (size + cubic or 1)) ** (1 / 3))
        return weight * rough / scale if scale else 0.0

    def _size(self, number: int, values: Array) -> float:
        local = np.nan_to_num(abs(values), nan=np.inf, posinf=np.inf).max(initial=0)
        if np.isinf(size := float(reduce(self._derived.comm, "MAX", [local])[0])):
            model = self._case.model
            raise InputError(
                f"{self._case.source}: in {model.spell(model.equation.symbols[number])}, what is "
                "weighed is not a finite number throughout the history"
            )
        return size
