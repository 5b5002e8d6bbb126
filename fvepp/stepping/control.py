"""Chooses each step's length."""

import bisect
import math
from dataclasses import dataclass

# Steps come from a ladder, so that rounding differences between rank counts do not change them,
# and so that the stage matrix often stays as it is.
_RUNGS_PER_DOUBLING = 8
# A step longer than a lag must be repeated, which pays only if it is this many times longer.
WORTH_REPEATING = 4.0
WORTH_ANCHORING = 2.0  # the same, if the scheme anchors that lag and so seldom repeats
_WORTH_A_MATRIX = 2**0.25  # a factorization costs a few steps, which this gain soon repays

_GROWTH_ERROR = 200  # tolerances: the relative error allowed in a hidden disturbance's growth rate
_LEAST_GROWTH = 1e-3  # beside its frequency; a weaker one is followed as if it were this strong


@dataclass
class Controller:
    """With `fixed`, steps end on its multiples. Either way they also end on every breakpoint."""

    order: int  # of the error estimate: it shrinks as the step to this power
    end: float
    breakpoints: list[float]
    fixed: float | None
    longest: float
    lag: float  # the shortest; inf if there is none
    step: float = 0.0  # the length that accuracy allows; 0 before the first step
    last_error: float = 1.0
    worth_passing: float = WORTH_REPEATING  # the shortest lag, in a step of so many lags
    tolerance: float = 1e-5
    growing: complex = 0j  # the root of a disturbance that error control may not see

    def following(self, root: complex, order: int = 4) -> float:
        """The longest step in which a scheme of that order gives this root's growth rightly."""
        if not root:
            return math.inf
        allowed = _GROWTH_ERROR * self.tolerance * max(root.real / abs(root), _LEAST_GROWTH)
        return float(min(allowed / (0.01 if order > 3 else 0.1), 1) ** (1 / order) / abs(root))

    def propose(self, t: float, limit: float = math.inf) -> tuple[float, float, bool]:
        """The next step's length and end, and whether that end is a breakpoint."""
        if self.fixed:
            length = self.fixed
            target = (math.floor(t / length + 1e-7) + 1) * length
        else:
            rung = math.floor(_RUNGS_PER_DOUBLING * math.log2(min(self.step, limit)) + 1e-9)
            length = min(2 ** (rung / _RUNGS_PER_DOUBLING), self.longest)
            length = self.lag if 1 < length / self.lag < self.worth_passing else length
            target = t + length
        slack = 1e-7 * length
        index = bisect.bisect_right(self.breakpoints, t + 1e-11 * t)
        upcoming = self.breakpoints[index] if index < len(self.breakpoints) else math.inf
        if min(upcoming, self.end) <= target + slack:
            target = self.end if self.end <= upcoming * (1 + 1e-11) else upcoming
        usual = abs(target - t - length) <= 8 * math.ulp(target)
        return length if usual else target - t, target, upcoming <= target * (1 + 1e-11)

    def accept(self, length: float, error: float, costly: bool) -> None:
        """PI control. Where a new matrix is `costly`, the step waits for a worthwhile gain."""
        error = max(error, 1e-8)
        if length == self.lag:  # held there, so ask how long a step could be
            self.step = length * min(0.85 * error ** (-1 / self.order), 2 * self.worth_passing)
            return
        if length < 0.9 * min(self.step, self.longest) and error < 0.5:
            return  # cut short by a breakpoint, and so no guide
        factor = (
            0.93 * error ** (-0.8 / self.order) * max(self.last_error, 0.01) ** (0.3 / self.order)
        )
        factor = min(max(factor, 0.5), 4.0)
        previous, self.last_error = self.last_error, error
        if costly and error < 0.8 and factor < _WORTH_A_MATRIX:
            # PI control counts on many small rises, and would hold a steady error far too low.
            gain = 0.9 * max(error, previous) ** (-1 / self.order)
            factor = _WORTH_A_MATRIX if gain >= _WORTH_A_MATRIX else 1.0
        self.step = length * factor

    def reject(self, length: float, error: float) -> None:
        """Shortens a step of that `length`, whose `error` was so many times the allowed one."""
        self.step = length * min(max(0.85 * error ** (-1 / self.order), 0.1), 0.85)
