"""Chooses the scheme as a run goes on, by what each would cost per unit of time.

Costs are estimated from the problem and never from a clock, so that the choice is the same on every
machine and number of ranks, and after resuming.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from fvepp.native.vectors import Node
from fvepp.stepping.accuracy import Accuracy
from fvepp.stepping.control import Controller
from fvepp.stepping.fastest import Fastest
from fvepp.stepping.scheme import Scheme
from fvepp.stepping.work import Speeds, Work

_FIRST_REVIEW, _LONGEST_WAIT = 8, 100  # steps between reviews; they grow with the time in a scheme
_WORTH_A_CHANGE = 0.7  # of the present cost
_TRIAL_BUDGET = 50  # a trial is due once the run has cost as much as this many of its steps
_EXPLICIT_REACH = 3.0  # of step × the reactions' fastest rate
_SECOND_ORDER = 0.8  # times tolerance^(1/4): how long steps of order 2 are beside those of order 4
_OF_THE_LONGEST = 0.2  # for order 2, since whoever limits the step wants it to buy accuracy
_LARGEST_CHANGE = 0.2  # relative, that any scheme can make in one step


@dataclass
class Ledger:
    """All that the choice remembers. Work is in seconds of `Work`'s model."""

    scheme: str
    steps: int = 0  # since it was chosen
    review: int = _FIRST_REVIEW  # at that many
    work: float = 0.0  # in the second half of the steps since the last review, and the time gained
    time: float = 0.0
    counted_from: int = _FIRST_REVIEW // 2
    previous: str = ""  # the scheme before, and its work per time, while the change is on trial
    to_beat: float = 0.0
    savings: dict[str, float] = field(default_factory=dict)  # the work since each was last used
    failures: dict[str, int] = field(default_factory=dict)  # of trials in a row
    rates: dict[str, float] = field(default_factory=dict)  # the work per time, as last measured


class Choice:
    """Among the schemes that the `makers` build when first needed. All is collective."""

    def __init__(
        self,
        makers: Mapping[str, Callable[[], Scheme]],
        work: Work,
        fastest: Fastest,
        controller: Controller,
        accuracy: Accuracy,
    ) -> None:
        self._makers, self._work, self.fastest = dict(makers), work, fastest
        self._control, self._accuracy = controller, accuracy
        self.built: dict[str, Scheme] = {}
        self.ledger = Ledger(next(iter(makers)))

    @property
    def scheme(self) -> Scheme:
        if (name := self.ledger.scheme) not in self.built:
            self.built[name] = self._makers[name]()
        return self.built[name]

    def longest(self, name: str) -> float:
        """The step that this scheme may take, whatever its error and its stability."""
        control, family = self._control, self._work.stabilized.get(name)
        order = family.accuracy if family else 4
        share = _OF_THE_LONGEST if order < 4 and len(self._makers) > 1 else 1
        return min(share * control.longest, control.following(control.growing, order))

    def begin(self, now: Node) -> None:
        """Before the first step."""
        self.fastest.measure(now)
        first = {n: self._rate(n, self._control.step * self._share(n)) for n in self._makers}
        if min(first.values()) < _WORTH_A_CHANGE * first[self.ledger.scheme]:
            self.ledger = Ledger(min(first, key=first.__getitem__))

    def spend(self, length: float) -> None:
        """On one pass over a step that long."""
        ledger = self.ledger
        work = self._work.of(ledger.scheme, length, self._speeds)
        ledger.work += work * (ledger.steps >= ledger.counted_from)
        for name in self._makers:
            ledger.savings[name] = ledger.savings.get(name, 0.0) + work

    def after_step(self, now: Node, length: float, error: float, held_back: bool) -> bool:
        """Whether the scheme has changed. A step was `held_back` if it was shorter than its
        `error`, in units of the tolerance, would allow."""
        ledger = self.ledger
        ledger.time += length * (ledger.steps >= ledger.counted_from)
        ledger.steps += 1
        if ledger.steps < ledger.review:
            return False
        self.fastest.measure(now)
        rate, ledger.savings[ledger.scheme] = ledger.work / ledger.time, 0.0
        ledger.rates[ledger.scheme] = rate
        typical = ledger.time / (ledger.steps - ledger.counted_from)
        wait = min(max(ledger.steps // 3, _FIRST_REVIEW), _LONGEST_WAIT)
        ledger.review, ledger.counted_from = ledger.steps + wait, ledger.steps + wait // 2
        ledger.work = ledger.time = 0.0
        if ledger.previous:
            if rate > ledger.to_beat and self._control.step > 1.5 * typical and not held_back:
                return False  # its steps are still growing
            previous, ledger.previous = ledger.previous, ""
            lost = rate > ledger.to_beat / _WORTH_A_CHANGE
            ledger.failures[ledger.scheme] = (ledger.failures.get(ledger.scheme, 0) + 1) * lost
            if lost:
                return self._change(previous, 0.0)
        order = self._control.order
        accurate = typical * (min(max(error, 1e-8), 1) ** (-1 / order) if held_back else 1)
        accurate /= self._share(ledger.scheme)
        rates = {
            name: self._promise(name, accurate * self._share(name), length, now.t)
            for name in self._makers
            if name != ledger.scheme
        }
        for name in rates.keys() & ledger.rates.keys():
            if not ledger.failures.get(name):  # it was left for a promise that may not have held
                rates[name] = min(rates[name], ledger.rates[name])
        best = min(rates, key=rates.__getitem__, default=None)
        return bool(best and rates[best] < _WORTH_A_CHANGE * rate and self._change(best, rate))

    def hurry(self) -> bool:
        """Makes every scheme's first trial due. Returns whether any is yet to come."""
        ledger = self.ledger
        untried = [n for n in self._makers if n != ledger.scheme and n not in ledger.failures]
        untried = [name for name in untried if ledger.savings.get(name, 0) < 1e100]
        ledger.savings |= dict.fromkeys(untried, 1e100)
        return bool(untried)

    def _promise(self, name: str, accurate: float, length: float, t: float) -> float:
        """The work per time that a scheme should need with steps as `accurate` as the present
        one's. If stiffness may be what limits those, then as long as it can hope to take, once the
        run can afford to find out."""
        ledger, control = self.ledger, self._control
        longest = min(control.longest, max((control.end - t) / _FIRST_REVIEW, length))
        hoped = length * _LARGEST_CHANGE * self._share(name) / max(self._accuracy.change, 1e-300)
        hoped = self._allowed(name, min(max(hoped, accurate), longest))
        failures, speeds = ledger.failures.get(name, 0), self._speeds
        budget = _TRIAL_BUDGET * 2**failures * self._work.of(name, hoped, speeds, reuses=1)
        affordable = ledger.savings.get(name, 0.0) > budget
        explicit = ledger.scheme in self._work.stabilized
        outrun = self.fastest.total if explicit else self.fastest.reacting
        stiff = length * outrun > 0.5 or control.lag < hoped / 2
        stiff |= name == "esdirk4" and length * self.fastest.total > 2  # splitting may limit it
        if affordable and stiff and ledger.scheme != "esdirk4":
            return min(self._rate(name, hoped), self._rate(name, min(accurate, longest)))
        return self._rate(name, min(accurate, longest)) if affordable or not failures else math.inf

    def _share(self, name: str) -> float:
        """Its steps, as a part of those of order 4."""
        return float(_SECOND_ORDER * self._accuracy.tolerance**0.25) if name == "rkc2" else 1.0

    def _allowed(self, name: str, length: float) -> float:
        """Shortened to what that scheme can take."""
        if family := self._work.stabilized.get(name):
            length = min(length, family.reach / max(self.fastest.total, 1e-300))
        length = min(length, self.longest(name))
        if name in ("imex4", "rock4"):
            length = min(length, _EXPLICIT_REACH / max(self.fastest.reacting, 1e-300))
        return length

    def _rate(self, name: str, length: float) -> float:
        length = self._allowed(name, length)
        repeats = 3 if name == "imex4" and length > self._control.lag else 1
        return repeats * self._work.of(name, length, self._speeds) / length

    @property
    def _speeds(self) -> Speeds:
        return Speeds(self.fastest.total, 1.4 * self.fastest.moving)

    def _change(self, name: str, to_beat: float) -> bool:
        old = self.ledger
        self.ledger = Ledger(name, savings=old.savings, failures=old.failures, rates=old.rates)
        if to_beat:
            self.ledger.previous, self.ledger.to_beat = old.scheme, to_beat
        return True
