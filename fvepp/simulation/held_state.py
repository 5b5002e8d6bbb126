"""Warns when a state that varies in space lingers after it has become unstable.

The disturbance that should grow from it is then far below the tolerance, so the steps' errors
decide what follows and when. Long implicit steps can even hold such a state for ever.
"""

from dataclasses import dataclass

from fvepp.case.case import Case
from fvepp.simulation.late_onset import unreliable_onset
from fvepp.simulation.slow_roots import SlowRoots
from fvepp.stepping.implicit import Implicit
from fvepp.stepping.stepper import Stepper

_LARGEST = 8000  # vertices, beyond which only esdirk4 can afford the factorization
_VERTICES_PER_WAIT = 150  # a look costs as much as one step for each so many
_MOVED = 0.03  # relative change of the state, from which another look is due
_VISIBLE = 3.0  # e-folds


@dataclass
class Held:
    """All that is remembered between steps."""

    waited: int = 0  # steps since the last look
    moved: float = 0.0
    looked: float = 0.0  # its time
    calm: bool = False  # whether one has shown a slow state in which nothing grows
    rate: float = 0.0  # of what grew then, and the modulus of its root
    modulus: float = 0.0
    since: float = 0.0
    growth: float = 0.0  # e-folds since then


class HeldState:
    """Collective."""

    def __init__(self, case: Case, stepper: Stepper) -> None:
        self._stepper, self.held = stepper, Held()
        self._affordable = stepper.grid.vertices <= _LARGEST and case.form == "lumped"
        self._limited = bool(case.time and case.time.max_step)
        self._only_diffuses = case.model.equation.only_diffuses and case.model.equation.is_plain

    @property
    def notes(self) -> list[str]:
        if (held := self.held).growth < _VISIBLE:
            return []
        onset = f"by t = {held.since:.3g} the solution had become unstable to disturbances"
        return [unreliable_onset(onset, 0.1 / held.modulus)]

    def after_step(self) -> None:
        stepper, held, t = self._stepper, self.held, self._stepper.now.t
        implicit = isinstance(stepper.scheme, Implicit)
        held.waited, held.moved = held.waited + 1, held.moved + stepper.accuracy.change
        rested = held.waited >= 4 + stepper.grid.vertices // _VERTICES_PER_WAIT / (1 + 9 * implicit)
        due = rested and (held.moved > _MOVED or t > 1.5 * held.looked)
        if held.growth >= _VISIBLE or not (implicit or self._affordable):
            return
        if due or t >= stepper.controller.end * (1 - 1e-12):
            self._look(t - stepper.previous.t)
            held.waited, held.moved, held.looked = 0, 0.0, t

    def _look(self, step: float) -> None:
        stepper, held, t = self._stepper, self.held, self._stepper.now.t
        linear, root = SlowRoots(stepper), 0j
        bounded = self._only_diffuses
        if not (bounded and held.calm and linear.ceiling <= 0) and linear.is_slow:
            root = linear.oscillating(step)
            if not root and not self._limited:
                # These steps follow the growth, but those before may have lost its seed.
                root = 0j if bounded and linear.outruns_growth else linear.followed(step)
                held.calm |= not root
                root *= held.calm
        if not root:
            held.rate = held.growth = 0.0
            return
        held.since, held.modulus = held.since if held.rate else t, max(abs(root), linear.rate / 4)
        held.growth += (t - held.looked) * (root.real + held.rate) / 2
        held.rate = root.real
