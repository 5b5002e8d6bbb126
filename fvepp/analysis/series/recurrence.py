"""Whether a trajectory repeats, from its returns to a Poincaré section.

Cycles are compared from one return to the next, so errors in timing do not add up. Whole cycles are
compared, since with a delay or a forcing the densities at one time are not the whole state.
Differences are in units of each species' own amplitude.
"""

from dataclasses import dataclass

import numpy as np

from fvepp.analysis.series.trajectory import Trajectory
from fvepp.analysis.series.trends import is_monotone
from fvepp.runtime.types import Array

_SAME = 2e-3  # cycles that differ by less, beyond the solver's scatter, are the same
_AMPLIFIED = 10  # the most by which the dynamics are taken to magnify the errors of a cycle's steps
# Cycles that differ by less may be on their way to being the same.
_SIMILAR = 2e-2
_FAINT = 0.05  # of a species' size: a range within which the kinetics are nearly linear
_LAST_GROWTH = 0.08  # the most that a cycle which is levelling off may have gained lately
_TIMING = 2e-4  # the part of a period by which a spike may come early or late
_FEW_LOOPS = 8  # a period of more loops must be seen three times, and is no likely transient
_MOST_LOOPS = 400  # enough for the days of a year
_ROUGH = 200  # tolerances: how far a loose one scatters the cycles of a regular oscillation
_GRADUAL = 0.3  # of their whole variety: loops that differ by less are one cycle, modulated
_SWEEPS = 10  # how often such a cycle must have crossed that variety, to be known not to repeat
_CALMING = 1.15  # how much closer cycles come in each quarter of the record, as a transient fades
_DISTINCT = 10  # how many times better than any shorter time a period must fit
_FEWEST_STEPS = 6  # per period; anything faster is the scheme's own ringing
_FEWEST_RETURNS = 12  # for calling a motion irregular
_MOST_RETURNS = 200  # that are compared for that, which bounds the cost
_MOST_POINTS = 400  # at which two cycles are compared


@dataclass(frozen=True)
class Returns:
    """`times` run backward from the last passage through the section."""

    path: Trajectory
    amplitudes: Array
    times: Array
    tolerance: float  # the solver's

    @classmethod
    def of(cls, path: Trajectory, start: float, tolerance: float) -> "Returns | None":
        """The section lies across the fastest recent motion, where passages are timed best.
        None if some species moves only away from the sampled vertices."""
        late = path.since(start)
        amplitudes = np.ptp(late.values, axis=0).max(axis=0)
        if not (amplitudes > 10 * np.median(late.error, axis=0)).all():
            return None
        chords = (np.diff(late.values, axis=0) / amplitudes).reshape(len(late.t) - 1, -1)
        lengths = np.diff(late.t)
        speeds = np.linalg.norm(chords, axis=1) / np.where(lengths > 0, lengths, np.inf)
        fastest = np.flatnonzero(speeds >= 0.8 * speeds.max())[-1]
        normal = chords[fastest].reshape(late.values.shape[1:]) / amplitudes
        centre = late.values[fastest : fastest + 2].mean(axis=0)
        height, climb = (
            np.tensordot(array, normal, 2) for array in (path.values - centre, path.slopes)
        )
        return cls(path, amplitudes, _rising_zeros(path.t, height, climb)[::-1], tolerance)

    def within(self, span: float) -> int:
        """The number of the earliest return that is at most `span` before the last."""
        return int((self.times[0] - self.times <= span).sum()) - 1

    def difference(self, later: int, earlier: int, loops: int) -> float:
        """The most by which the `loops` that end at two returns differ. Where the record begins
        within the earlier of them, they are shifted towards the end; inf if that is not enough."""
        t, ends = self.path.t, self.times[[later, earlier]]
        period = self.times[later] - self.times[later + loops]
        shift = max(t[0] - (ends[1] - period), 0.0)
        if ends[0] + shift > t[-1]:
            return np.inf
        steps = np.flatnonzero((t >= ends[0] + shift - period) & (t <= ends[0] + shift))
        steps = steps[:: 1 + len(steps) // _MOST_POINTS]
        gaps = abs(self.path.values[steps] - self.path.at(t[steps] - ends[0] + ends[1]))
        gaps -= _TIMING * period / loops * abs(self.path.slopes[steps])
        return float((gaps / self.amplitudes).max(initial=0))

    def period(self, span: float, patience: float) -> float | None:
        """The shortest time in which the sampled values repeat, if they have kept to that cycle
        for `span` or clearly converge to it. `patience` scales the drift that is tolerated."""
        for loops in range(1, min(_MOST_LOOPS, len(self.times) - 1) + 1):
            if loops > _FEW_LOOPS and 3 * loops >= len(self.times):
                break
            length = self.times[0] - self.times[loops]
            if self.path.t[-1] - self.times[0] > 1.01 * length:
                continue  # the next return is overdue
            if self.difference(0, loops, loops) > _SIMILAR:
                continue
            if repeats := self._lasting(loops, span, _SAME * patience):
                steps = (self.path.t > self.times[loops]) & (self.path.t <= self.times[0])
                if steps.sum() < _FEWEST_STEPS or self._is_fading_multiple(loops, span):
                    return None
                if self._is_near_miss(loops):
                    continue
                return float(self.times[0] - self.times[repeats * loops]) / repeats
        return None

    def _lasting(self, loops: int, span: float, same: float) -> int:
        """Over how many cycles the period can be measured; 0 if the cycle does not last."""
        available = (len(self.times) - 1) // loops
        cycles = max(self.within(span) // loops, 1)

        def drift(first: int, last: int) -> float:
            lengths = [
                self.times[n * loops] - self.times[(n + 1) * loops] for n in (first, last - 1)
            ]
            shape = self.difference(first * loops, last * loops, loops)
            return max(shape, 2 * abs(lengths[1] / lengths[0] - 1))

        checked = {1, (cycles + 1) // 2, cycles}
        if max(drift(0, count) for count in checked) <= same + self._solvers_share(loops, cycles):
            return (cycles + 1) // 2
        for count in (cycles, (cycles + 1) // 2, max(cycles // 4, 1)):
            if 2 * count <= available:
                recent, before = drift(0, count), drift(count, 2 * count)
                converges = recent < _SIMILAR and 2 * recent < before < np.inf
                remaining = recent**2 / (before - recent) if converges else np.inf
                if remaining <= same and drift(0, 1) <= 2 * same:
                    return 1
        return int(available >= 2 * cycles + 1 >= 5 and self._is_levelling_off(loops, cycles))

    def _solvers_share(self, loops: int, cycles: int) -> float:
        """Of the difference between cycles. Errors may pile up slowly, as on a neutral cycle, or
        be magnified into a scatter that leads nowhere."""
        errors = self._errors(loops)
        # Beside a threshold a faint cycle truly grows or fades that slowly.
        faint = (self.amplitudes < _FAINT * self.path.size[-1]).all()
        piled = 0.0 if faint else min(cycles * errors / _AMPLIFIED, _SIMILAR / 2)
        count = min(cycles, _FEW_LOOPS)
        strays = [self.difference(n, n + loops, loops) for n in range(0, count * loops, loops)]
        aimless = count >= 3 and self.difference(0, count * loops, loops) < 0.7 * sum(strays)
        return max(piled, 2 * max(strays) if aimless and max(strays) < min(errors, _SIMILAR) else 0)

    def _errors(self, loops: int) -> float:
        """The most that the solver's errors may alter a cycle. Its estimates alone are too low
        where a delayed term drives the motion."""
        steps = (self.path.t > self.times[loops]) & (self.path.t <= self.times[0])
        errors = self.path.error[steps] / self.amplitudes + self.tolerance
        return float(_AMPLIFIED * errors.sum(axis=0).max())

    def _roughness(self, loops: int) -> float:
        """The difference between cycles that a loose tolerance alone may cause."""
        return min(self._errors(loops), _ROUGH * self.tolerance)

    def _is_levelling_off(self, loops: int, cycles: int) -> bool:
        """Whether a cycle with a settled period has nearly stopped growing. One that shrinks may
        be on its way to nothing, and one that gains ever more has no size yet."""
        firsts = np.array([0, cycles // 2, cycles]) * loops
        gains = np.array([self.difference(n, n + loops, loops) for n in firsts])
        starts, ends = self.times[firsts + loops], self.times[firsts]
        ranges = [
            np.ptp(self.path.at(np.linspace(a, b, _MOST_POINTS)), axis=0).max(axis=0)
            for a, b in zip(starts, ends, strict=True)
        ]
        return bool(
            (np.diff(ranges, axis=0) < 0).all()
            and (np.diff(gains) > 0).all()
            and gains[0] < 0.98 * gains[-1] < _SIMILAR
            and gains[-1] * cycles < _LAST_GROWTH
            and np.ptp(ends - starts) < 1e-3 * (ends - starts).min()
        )

    def _is_fading_multiple(self, loops: int, span: float) -> bool:
        """Whether a shorter cycle is being approached, as happens just before a period doubles."""
        earlier = min(max(self.within(span) // loops, 1) * loops, len(self.times) - 1 - loops)
        for part in range(1, loops // 2 + 1):
            if loops % part == 0:
                now, then = (self.difference(n, n + part, part) for n in (0, earlier))
                if now <= _SAME or (then < np.inf and now < 0.9 * then):
                    return True
        return False

    def _is_near_miss(self, loops: int) -> bool:
        """Whether fewer loops repeat nearly as well, as with two frequencies in no whole ratio."""
        near = max(_DISTINCT * self.difference(0, loops, loops), self._roughness(loops))
        return any(self.difference(0, fewer, fewer) < near for fewer in range(1, loops))

    def are_irregular(self, start: float) -> bool:
        """Whether the loops since `start` keep differing, and not by a gradual change of shape."""
        count = min(int((self.times >= start).sum()), _MOST_RETURNS)
        if count < _FEWEST_RETURNS:
            return False
        if self.path.t[-1] - self.times[0] > 2 * abs(np.diff(self.times[:count])).max():
            return False
        length = (self.times[0] - self.times[count - 1]) / (count - 1)
        ends = self.times[self.times - 2 * length >= self.path.t[0]][:_MOST_RETURNS]
        times = ends[:, None] - np.linspace(0, 2 * length, 16)
        loops = (self.path.at(times.ravel()) / self.amplitudes).reshape(len(ends), -1)
        loops /= np.sqrt(loops.shape[1])
        if any(self._may_repeat(loops, lag) for lag in range(1, min(_MOST_LOOPS, len(ends) - 2))):
            return False
        lags = range(1, min(_FEW_LOOPS // 2, count // 3) + 1)
        return not (_calms_down(loops) or any(_evolves(loops[:count:lag]) for lag in lags))

    def _may_repeat(self, loops: Array, lag: int) -> bool:
        """Whether those that are `lag` apart are alike as far as the record and the solver show."""
        gaps = np.linalg.norm(loops[lag:] - loops[:-lag], axis=1)
        if gaps[: max(2 * lag, 3)].max() < _SAME:
            return True
        if lag > _FEW_LOOPS:
            return False
        if np.median(gaps) < self._roughness(lag):
            return True
        if len(loops) < _FEWEST_RETURNS * lag and gaps.max() < 3 * _SIMILAR:
            return True  # too few cycles to tell so slight a wobble from a transient
        # Errors scatter the gaps, whereas a second frequency holds them near their mean.
        scattered = gaps.min() < 0.25 * gaps.max()
        return bool(scattered and gaps.max() < min(self._errors(lag), 3 * _SIMILAR))


def _calms_down(loops: Array) -> bool:
    """Whether these loops, the latest first, close in on a cycle, perhaps with fading beats."""
    for lag in range(1, min(_FEW_LOOPS, len(loops) // 4) + 1):
        gaps = np.linalg.norm(loops[lag:] - loops[:-lag], axis=1)
        means = np.array([part.mean() for part in np.array_split(gaps, min(4, len(gaps)))])
        # With a single long cycle in each quarter, chaos often passes the usual test by chance.
        scant = lag > _FEW_LOOPS // 2 and len(gaps) < 8 * lag
        if (means[1:] > _CALMING ** (1 + scant) * means[:-1]).all():
            return True
    return False


def _evolves(cycles: Array) -> bool:
    """Whether these cycles, the latest first, change smoothly, and one way or only a few times."""
    from_last = np.linalg.norm(cycles[1:] - cycles[0], axis=1)
    from_next = np.linalg.norm(np.diff(cycles, axis=0), axis=1)
    variety = 2 * np.linalg.norm(cycles - cycles.mean(axis=0), axis=1).max()
    if from_next.max() < _GRADUAL * variety and from_next.sum() < _SWEEPS * variety:
        return True
    receding = (from_last >= 0.9 * np.maximum.accumulate(from_last)).all()
    gradual = from_last[len(from_last) // 4] < 0.7 * from_last[-1]
    smooth = np.median(abs(np.diff(np.log(from_next + _SAME)))) < 0.5
    if receding and gradual and smooth and (len(from_last) >= 5 or from_last[0] < _SIMILAR / 4):
        return True
    return len(from_next) >= 18 and is_monotone(
        np.array([part.mean() for part in np.array_split(from_next, 6)]), 1.5
    )


def _rising_zeros(t: Array, values: Array, slopes: Array) -> Array:
    """Of the cubic interpolant, by bisection."""
    first = np.flatnonzero((values[:-1] < 0) & (values[1:] >= 0))
    unused = np.empty(0)
    curve = Trajectory(t, values, slopes, unused, unused, unused, unused)
    low, high = t[first], t[first + 1]
    for _ in range(24):
        middle = (low + high) / 2
        below = curve.at(middle) < 0
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    return (low + high) / 2


def habitat_repeats(path: Trajectory, period: float) -> bool:
    """Whether the extremes and the greatest speed over all vertices have this period too."""
    path = path.since(path.t[-1] - 4 * period)
    amplitudes = path.greatest.max(axis=0) - path.least.min(axis=0)
    middles, speeds = path.speed()
    return (
        _repeats(path.t, path.least, period, _SAME * 5 * amplitudes)
        and _repeats(path.t, path.size, period, _SAME * 5 * amplitudes)
        and _repeats(middles, speeds, period, _SIMILAR * speeds.max(axis=0))
    )


def _repeats(t: Array, values: Array, period: float, allowed: Array) -> bool:
    """These have corners and no known slopes, so each may lie anywhere between its neighbours,
    or beyond them by what their curvature allows."""
    late = np.flatnonzero(t - period > t[1])
    after = np.searchsorted(t, t[late] - period)
    near = values[np.minimum(after + np.arange(-2, 2)[:, None], len(t) - 1)]
    outside = np.maximum(values[late] - near.max(axis=0), near.min(axis=0) - values[late])
    outside -= abs(np.diff(near, 2, axis=0)).max(axis=0) / 2
    return bool(((outside > allowed).sum(axis=0) <= 0.1 * len(late)).all())
