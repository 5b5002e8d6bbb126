"""What a run is said to have done in the end. Only a plain contradiction counts."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.optimize import minimize_scalar

from trial.compare.subjects import Run
from trial.compare.trajectories import ACCURACY
from trial.findings import Finding, checked
from trial.reference.system import Array

Fields = Callable[[Array], Array]  # from times to [time, species, place]

_PLAIN = 0.02  # of a species' size: a motion or a contrast that nobody would overlook
_NOTHING = 1e-7  # and one that is mere rounding
_REPEATS, _DIFFERS = 2e-3, 0.15  # of the swing: the mismatch after a period, and after no period
_PERIOD = 0.01  # the relative accuracy asked of a period
_DYING = 2e-3  # of its peak: a species below this is left out


class _Ending:
    """The living species of a solution, each on the scale of its last quarter."""

    def __init__(self, fields: Fields, end: float) -> None:
        self.end, self._fields = end, fields
        sizes = abs(fields(np.linspace(0, end, 401))).max(axis=2)
        late = sizes[300:].max(axis=0)
        self.living = late > _DYING * sizes.max(axis=0)
        self._scales = np.where(self.living, late, np.inf)[:, None]

    def at(self, times: Array) -> Array:
        return self._fields(times) / self._scales

    def between(self, first: float, last: float) -> Array:
        """Over these parts of the run's length."""
        return self.at(self.end * np.linspace(first, last, 301))

    def swing(self, first: float, last: float) -> float:
        return float(np.ptp(self.between(first, last), axis=0).max())

    def mismatch(self, period: float, leeway: float) -> float:
        """Between the last period and the one before, at the best period within the leeway."""
        times = np.linspace(
            self.end - min(max(period, self.end / 8), self.end - period), self.end, 97
        )
        last = self.at(times)

        def gap(part: float) -> float:
            return float(abs(self.at(times - part * period) - last).max())

        best = minimize_scalar(gap, bounds=(1 - leeway, 1 + leeway), options={"xatol": 1e-6})
        # A short pulse makes a dip so narrow that the search can miss it.
        return float(min(best.fun, gap(1)) / (np.ptp(last, axis=0).max() + 1e-300))

    def period(self, longest: float) -> float | None:
        """The shortest time in which the fields clearly repeat."""
        lags = np.linspace(0, longest, 1201)
        past = self.at(self.end - lags)
        gaps = abs(past - past[0]).max(axis=(1, 2))
        dips = (gaps[1:-1] < gaps[:-2]) & (gaps[1:-1] <= gaps[2:]) & (gaps[1:-1] < 0.1 * gaps.max())
        for lag in lags[1:-1][dips][:8]:
            if self.mismatch(lag, lags[1] / lag) < _REPEATS:
                return float(lag)
        return None


def _against_behaviour(ending: _Ending, said: str, period: float | None) -> str | None:
    if said == "steady":
        swing = ending.swing(0.9, 1)
        return f"the fields still move by {swing:.2g} of their size" if swing > _PLAIN else None
    if not ending.living.all() and ending.swing(0.75, 1) < _PLAIN:
        return None  # it may be about the rare species
    if ending.swing(0.5, 1) < _NOTHING:
        return "the fields are at rest"
    if said == "irregular":
        true = ending.period(ending.end / 8)
        return f"the fields repeat every {true:.4g}" if true else None
    late = ending.between(0.5, 1)
    if (abs(np.diff(late, axis=0)).sum(axis=0) < 1.5 * np.ptp(late, axis=0) + _NOTHING).all():
        return "no density swings to and fro"
    if period is None or ending.swing(0.75, 1) < 1e3 * _NOTHING:
        return None
    if (mismatch := ending.mismatch(period, _PERIOD)) > _DIFFERS:
        return f"after that time the fields differ by {mismatch:.2g} of their swing"
    true = ending.period(0.75 * period)
    return f"the fields repeat every {true:.4g}" if true else None


def _against_settling(ending: _Ending) -> str | None:
    if ending.swing(1.5, 2) < _PLAIN:
        return None
    earlier, later = ending.swing(2, 3), ending.swing(3, 4)
    path = abs(np.diff(ending.between(3, 4), axis=0)).sum(axis=0).max()
    if later > max(_PLAIN, 0.98 * earlier) and path > 3 * later:
        return f"in a run four times as long the fields keep swinging by {later:.2g} of their size"
    return None


def _against_uniformity(ending: _Ending, uniform: bool) -> str | None:
    contrast = np.ptp(ending.between(0.75, 1), axis=2).max(axis=1)
    if uniform and contrast[-1] > _PLAIN:
        return f"the last fields vary in space by {contrast[-1]:.2g} of their size"
    if not uniform and ending.living.all() and contrast.max() < _NOTHING:
        return f"the fields vary in space by only {contrast.max():.2g} of their size"
    return None


def _contradiction(run: Run, against: Callable[[_Ending], str | None]) -> str | None:
    """Where the two solutions have parted, as in chaos, fvepp's own probes must bear it out."""
    why = against(_Ending(run.reference.fields, run.end))
    if why and run.errors[-len(run.errors) // 4 :].max() > ACCURACY:
        return against(_Ending(CubicSpline(run.series_times, run.series), run.end)) and why
    return why


def behaviour(run: Run) -> Iterator[Finding]:
    said, period = (run.summary["observed"][key] for key in ("behaviour", "period"))
    yield checked(f"observed {said}")
    if said == "changing":
        return
    if said == "settling":
        together = run.errors[-1] < ACCURACY
        why = _against_settling(_Ending(run.reference.fields, run.end)) if together else None
    else:
        why = _contradiction(run, lambda ending: _against_behaviour(ending, said, period))
    if why:
        claim = f"{said} with period {period:.5g}" if period else said
        yield Finding(
            "false period" if period else "false behaviour", f"it says {claim}, but {why}"
        )


def uniformity(run: Run) -> Iterator[Finding]:
    uniform = run.summary["observed"]["uniform"]
    if why := _contradiction(run, lambda ending: _against_uniformity(ending, uniform)):
        yield Finding("false uniformity", f"`uniform` is {uniform}, but {why}")
