"""Names what a run was doing when it ended. Each species is judged on its own scale."""

from dataclasses import dataclass
from enum import Enum, StrEnum, auto

import numpy as np

from fvepp.analysis.series.recurrence import Returns, habitat_repeats
from fvepp.analysis.series.trajectory import Trajectory
from fvepp.analysis.series.trends import averages, decay_rate, is_monotone, rings_down
from fvepp.runtime.types import Array

REMEMBERED = 0.75  # the part of a run, at its end, that a verdict can draw on
# At a steady state steps grow until they are barely stable, and the solution jitters. That takes up
# to this many of the errors estimated per step, whereas a real motion is thousands of them.
_JITTER = 100
_MOST_JITTER = 1e-3  # of a species' size
_CHATTER, _CAUGHT = 20, 1000  # crossings of its range, and the most tolerances that it spans
_BURST = 10  # tolerances: the most that a few unstable steps in a row add up to
_FAINTEST = 1e-8  # of a species' size: with a delay, this much jitter escapes the estimate
_ROUNDING = 1e-13
_AT_REST = 1e-4  # of a species' size: the most that a steady one moves in the last quarter
_NEGLIGIBLE, _EXTINCT = 1e-3, 1e-8  # of its peak, for a species that is dying out
_VISIBLE = 5e-3  # of a species' size: a contrast that counts as a pattern, lasting or not
_GROWTH = 1.05  # the least rise from each of five windows to the next that is not chance
_FEWEST_SWINGS = 6  # across its whole range, for a motion to count as an oscillation
_AMPLE_STEPS = 2000  # a record this long is judged, however little of the run it covers


class Behaviour(StrEnum):
    STEADY = "steady"
    SETTLING = "settling"
    OSCILLATING = "oscillating"
    IRREGULAR = "irregular"
    CHANGING = "changing"


@dataclass(frozen=True)
class Verdict:
    behaviour: Behaviour
    period: float | None
    uniform: tuple[bool, ...]  # by species


class _Fate(Enum):
    RESTING = auto()
    EXTINCT = auto()
    VANISHING = auto()  # negligible already, but still falling
    CONVERGING = auto()
    MOVING = auto()


def _swing(path: Trajectory) -> float:
    ranges = (np.ptp(array, axis=0).max() for array in (path.values, path.least, path.size))
    return float(max(*ranges, path.change[1:].max()))


@dataclass(frozen=True)
class _Species:
    path: Trajectory  # without the axis of species
    start: float  # of the time that is judged: the second half, if the record has it all
    peak: float
    floor: float  # the density below which errors are no longer relative
    tolerance: float
    lag: float  # the longest in the model

    @property
    def end(self) -> float:
        return float(self.path.t[-1])

    def last(self, part: float) -> Trajectory:
        """That part of the time that is judged."""
        return self.path.since(self.end - part * (self.end - self.start))

    def noise(self, path: Trajectory) -> float:
        size = path.size.max() + self.floor
        most = min(_JITTER * self.tolerance, _MOST_JITTER) * size
        return float(min(_JITTER * path.error[1:].max(), most) + _FAINTEST * size)

    def decay(self, t: Array, values: Array) -> float | None:
        """Over the time that is judged or, after a late transient, its second half."""
        middle = (self.start + self.end) / 2
        rate = decay_rate(t, values, middle, self.end)
        steep = rate is not None and rate * (self.end - middle) > 2
        # For a few lags after a crash, the recovery has yet to begin.
        lasting = self.end - middle > 3 * self.lag
        return rate if steep and lasting else decay_rate(t, values, self.start, self.end)

    def fate(self) -> _Fate:
        if self._is_between_bursts():
            return _Fate.MOVING
        late = self.last(1 / 2)
        size = late.size.max()
        if size <= _NEGLIGIBLE * self.peak and self.decay(self.path.t, self.path.size):
            return _Fate.EXTINCT if size <= _EXTINCT * self.peak else _Fate.VANISHING
        if size <= _NEGLIGIBLE * self.peak and self._recovers():
            return _Fate.MOVING
        if size <= self.tolerance * self.floor and not self._grows(
            self.path.t, self.path.size, self.start
        ):
            return _Fate.EXTINCT
        if self._is_still(late):
            return _Fate.MOVING if self._stirs() else _Fate.RESTING
        rate = self.decay(*self.path.speed())
        if rate is None and not self._has_just_stopped() and not self._has_sunk_into_jitter():
            return _Fate.CONVERGING if self._rings_down() else _Fate.MOVING
        slight = late.change[1:].sum() <= _AT_REST * size
        spent = rate is None or rate * (self.end - self.start) > 2
        return _Fate.RESTING if slight and spent else _Fate.CONVERGING

    def _is_still(self, path: Trajectory) -> bool:
        swing, changes = _swing(path), path.change[1:]
        # No real motion crosses its whole range, to and fro, in a step or two.
        jumpy = changes.mean() > swing / 4 and changes.sum() > 1.5 * swing
        allowed = self.tolerance * path.size.max()
        # A density that is caught at a switch chatters about it, in steps that are mostly error.
        chatters = changes.sum() > _CHATTER * swing and not self._is_smooth(path)
        most = allowed * (_CAUGHT if chatters else _BURST if self._jitters(path) else jumpy)
        return bool(swing <= max(self.noise(path), min(most, 4 * _VISIBLE * path.size.max())))

    def _jitters(self, path: Trajectory) -> bool:
        """Whether it goes to and fro in steps that are mostly error."""
        return bool(path.change[1:].sum() > 3 * _swing(path)) and not self._is_smooth(path)

    def jitter(self) -> float:
        """The part of its size by which it jitters in the last quarter, or 0."""
        late = self.last(1 / 2)
        part = _swing(late) / late.size.max() if self._jitters(late) else 0.0
        return min(part, _AT_REST)

    def is_shaken(self, jitter: float) -> bool:
        """Whether its motion may be no more than another species' jitter."""
        late = self.last(1 / 2)
        faint = _swing(late) < jitter * late.size.max()
        return bool(faint) and not self._stirs() and not self._is_between_bursts()

    def _is_smooth(self, path: Trajectory) -> bool:
        """Whether its steps are too large beside their errors to be jitter."""
        errors = max(3 * path.error[1:].sum(), _ROUNDING * path.size.max())
        return bool(path.change[1:].sum() > _JITTER * errors)

    def _stirs(self) -> bool:
        """Whether a motion too faint to count is gathering speed."""
        return self._is_smooth(self.last(1 / 2)) and self._grows(*self.path.speed(), self.start)

    def _recovers(self) -> bool:
        """Whether it has lately been growing, however rare it still is."""
        late = self.last(1 / 8)
        return self._is_smooth(late) and self._grows(self.path.t, self.path.size, late.t[0])

    def _has_sunk_into_jitter(self) -> bool:
        """Whether it slowed steeply, until the solver's errors hid the rest of the approach."""
        speeds = averages(*self.path.speed(), self.start, self.end, 5)
        last = self.path.rows(slice(-2, None))
        hidden = not self._is_smooth(last) or last.change[-1] <= _FAINTEST * last.size[-1]
        return bool(hidden and speeds[-1] < speeds[0] / 30 and (np.diff(speeds[:-1]) < 0).all())

    def _rings_down(self) -> bool:
        late = self.last(1)
        swings = abs(np.diff(late.values, axis=0)).sum(axis=0).max()
        width = np.ptp(late.values, axis=0).max()
        drift = np.ptp(averages(late.t, late.values.mean(axis=1), self.start, self.end, 5))
        oscillates = swings > _FEWEST_SWINGS * width and drift < 0.1 * width
        return bool(oscillates) and rings_down(*self.path.speed(), self.start, self.end)

    def _has_just_stopped(self) -> bool:
        """Whether it came to rest abruptly, after moving in earnest."""
        late = self.last(1 / 8)
        before = self.last(1 / 2).change[1:].sum()
        return self._is_still(late) and before > _JITTER * late.change[1:].sum()

    def _grows(self, t: Array, values: Array, start: float) -> bool:
        means = averages(t, values, start, self.end, 5)
        return bool((means[1:] > _GROWTH * means[:-1]).all())

    def _is_between_bursts(self) -> bool:
        """Whether it has been calm before for as long as now, and then moved again."""
        t, speed = self.path.speed()
        real = self.path.change.max() > self.noise(self.path)
        busy, late = t[speed > 0.1 * speed.max()], self.last(1)
        if self._jitters(late) and _swing(late) < _BURST * self.tolerance * late.size.max():
            busy = busy[busy < self.start]
        if not real or len(busy) == 0 or self.end - busy[-1] < (self.end - self.start) / 8:
            return False
        calm = np.diff(busy)[np.diff(np.searchsorted(t, busy)) > 1]
        return bool(calm.max(initial=0) > 0.8 * (self.end - busy[-1]))

    @property
    def contrast(self) -> Array:
        return self.path.greatest - self.path.least

    def breaks_symmetry(self) -> bool:
        """Whether a pattern grows, however faint it is beside the motion of the whole."""
        late = self.last(1 / 8)
        real = self.contrast[-len(late.t) :].max() > self.noise(late)
        return real and self._grows(self.path.t, self.contrast, (self.start + self.end) / 2)

    def keeps_moving(self) -> bool:
        """Whether its motion neither fades nor builds up, and its level has no trend."""
        speeds = averages(*self.path.speed(), self.start, self.end, 7)
        levels = [averages(self.path.t, v, self.start, self.end, 7) for v in self._bounds()]
        swing = max(np.ptp(bound) for bound in self._bounds())
        drifts = any(is_monotone(v - v.min(), 1) and np.ptp(v) > 0.1 * swing for v in levels)
        return not (drifts or is_monotone(speeds, 1.05) or speeds[-1] < 0.2 * np.median(speeds))

    def _bounds(self) -> tuple[Array, Array]:
        return self.path.least, self.path.greatest

    def is_uniform(self, fate: _Fate, verdict: Behaviour, period: float | None) -> bool:
        if fate in (_Fate.EXTINCT, _Fate.VANISHING):
            return True
        fluctuates = fate is _Fate.MOVING and verdict is not Behaviour.CHANGING
        span = period or (self.end - self.start) / (2 if fluctuates else 8)
        late = self.path.since(self.end - span) if fluctuates else self.last(1 / 8)
        size, recent = late.size.max(), self.contrast[-len(late.t) :]
        contrast = recent.max() if fate is _Fate.MOVING else recent[-1]
        if contrast <= (self.noise(late) if fate is _Fate.MOVING else self.tolerance * size):
            return True
        if contrast > _VISIBLE * (size if fate is _Fate.MOVING else late.size[-1]):
            return False
        if fluctuates:
            earlier = (self.path.t >= self.start) & (self.path.t <= self.start + span)
            return not 0.8 < contrast / (self.contrast[earlier].max(initial=0) or np.inf) < 1.25
        return not self._contrast_lasts()

    def _contrast_lasts(self) -> bool:
        """Whether it tends to a value that is not far below the present one."""
        t, contrast = self.path.t, self.contrast
        late = self.last(1 / 2)
        jitter = min(10 * late.error[1:].max(), 0.2 * contrast[-1])
        if np.ptp(contrast[-len(late.t) :]) < max(0.01 * contrast[-1], jitter):
            return True
        real = np.diff(t) > 0
        middles, speed = t[1:][real], abs(np.diff(contrast))[real] / np.diff(t)[real]
        rate = self.decay(middles, speed)
        # A fall may be a fast decay on top of a slow one, so less of it must be left.
        left = 0.5 if contrast[-1] > contrast[-len(late.t)] else 0.1
        return rate is not None and speed[-1] / rate < left * contrast[-1]


def judge(
    path: Trajectory, peaks: Array, floors: Array, tolerance: float, longest_lag: float
) -> Verdict:
    """`peaks` are the species' largest sizes since the run began, at t = 0. `floors` are the
    densities below which the solver's `tolerance` is no longer relative."""
    end = float(path.t[-1])
    path = path.since((1 - REMEMBERED) * end)
    start = max(float(path.t[0]), end / 2)
    if end - start < end / 8 and len(path.t) < _AMPLE_STEPS:
        even = path.greatest[-1] - path.least[-1] <= _VISIBLE * path.size[-1]
        return Verdict(Behaviour.CHANGING, None, tuple(even.tolist()))
    species = [
        _Species(path.species(index), start, peak, floor, tolerance, longest_lag)
        for index, (peak, floor) in enumerate(zip(peaks, floors, strict=True))
    ]
    fates = [one.fate() for one in species]
    resting = [one for one, fate in zip(species, fates, strict=True) if fate is _Fate.RESTING]
    jitter = max((one.jitter() for one in resting), default=0.0)
    fates = [
        _Fate.RESTING if fate is _Fate.MOVING and one.is_shaken(jitter) else fate
        for one, fate in zip(species, fates, strict=True)
    ]
    behaviour, period = _behaviour(path, species, fates)
    if behaviour in (Behaviour.STEADY, Behaviour.SETTLING) and end / 2 < longest_lag:
        behaviour = Behaviour.CHANGING  # the past has yet to take effect
    pairs = zip(species, fates, strict=True)
    return Verdict(behaviour, period, tuple(s.is_uniform(f, behaviour, period) for s, f in pairs))


def _behaviour(
    path: Trajectory, species: list[_Species], fates: list[_Fate]
) -> tuple[Behaviour, float | None]:
    active = [n for n, fate in enumerate(fates) if fate in (_Fate.MOVING, _Fate.CONVERGING)]
    if _Fate.MOVING not in fates:
        if any(one.breaks_symmetry() for one in species):
            return Behaviour.CHANGING, None
        return Behaviour.SETTLING if active or _Fate.VANISHING in fates else Behaviour.STEADY, None
    path, start, end = path.species(active), species[0].start, species[0].end
    span = (end - start) / 2
    # Amplitudes are taken from the last quarter, unless a period is longer than that.
    for since in (end - span, start):
        returns = Returns.of(path, since, species[0].tolerance)
        period = returns and returns.period(span, patience=4 * span / end)
        if period and habitat_repeats(path, period):
            if any(species[n].breaks_symmetry() for n in active if 2 * period < span):
                return Behaviour.CHANGING, None
            return Behaviour.OSCILLATING, period
    lasting = all(fates[n] is _Fate.MOVING and species[n].keeps_moving() for n in active)
    if returns and lasting and returns.are_irregular(start):
        return Behaviour.IRREGULAR, None
    return Behaviour.CHANGING, None
