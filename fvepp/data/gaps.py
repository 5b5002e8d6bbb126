"""Fills the gaps in data, by the rule that the case states."""

from dataclasses import replace

import numpy as np

from fvepp.data.dates import spell_date
from fvepp.data.samples import Samples
from fvepp.runtime.errors import InputError
from fvepp.runtime.types import Array

INTERPOLATE = "interpolate"


def without_gaps(
    samples: Samples, rule: str | float | None, source: str
) -> tuple[Samples, Array | None]:
    """A cell of a grid that never has a value takes that of the nearest one that does. If there
    are any, the second result has that cell's flat number for every cell."""
    gaps = np.isnan(samples.values)
    if not gaps.any():
        return samples, None
    if isinstance(rule, float):
        return replace(samples, values=np.where(gaps, rule, samples.values)), None
    if gaps.all():
        raise InputError(f"{source} has no values{' near the habitat' * samples.cells}")
    void = gaps.all(axis=0)
    if samples.times is not None and (gaps & ~void).any():
        if rule != INTERPOLATE:
            t = samples.times[np.argwhere(gaps & ~void)[0, 0]]
            when = spell_date(t) if samples.dated else f"t = {t:g}"
            raise InputError(
                f"{source}: a place has no value at {when}"
                f'. Set gaps = "{INTERPOLATE}", or a number such as gaps = 0'
            )
        samples = _along_time(samples, samples.times)
    if not void.any():
        return samples, None
    if samples.scattered or void.ndim == 1 or (rule == INTERPOLATE and not samples.cells):
        return _without_places(samples, void), None
    from scipy.ndimage import distance_transform_edt

    spacing = [np.ptp(marks) / len(marks) for marks in samples.places.values()]
    nearest = np.ravel_multi_index(distance_transform_edt(void, spacing, False, True), void.shape)
    values = samples.values.reshape(len(gaps), -1)[:, nearest]
    return replace(samples, values=values), nearest.ravel()


def _along_time(samples: Samples, times: Array) -> Samples:
    """Times without any value are dropped. A place's first and last values hold beyond them."""
    frames = samples.values.reshape(len(times), -1)
    kept = ~np.isnan(frames).all(axis=1)
    frames, times = frames[kept], times[kept]
    known, rows = ~np.isnan(frames), np.arange(len(times))[:, None]
    before = np.maximum.accumulate(np.where(known, rows, -1))
    after = np.minimum.accumulate(np.where(known, rows, len(rows))[::-1])[::-1]
    before, after = np.where(before < 0, after, before), np.where(after == len(rows), before, after)
    before, after = before.clip(0, len(rows) - 1), after.clip(0, len(rows) - 1)
    early, late = (np.take_along_axis(frames, own, 0) for own in (before, after))
    share = (times[:, None] - times[before]) / np.where(
        after > before, times[after] - times[before], np.inf
    )
    values = (early + share * (late - early)).reshape(-1, *samples.values.shape[1:])
    if len(times) < 2:
        raise InputError("data that vary in time need values at two times or more")
    return replace(samples, times=times, values=values)


def _without_places(samples: Samples, void: Array) -> Samples:
    marks = samples.places.values()
    columns = marks if samples.scattered else np.meshgrid(*marks, indexing="ij")
    places = {name: own[~void] for name, own in zip(samples.places, columns, strict=True)}
    if (~void).sum() < 2:
        raise InputError("data that vary in space need values at two places or more")
    return replace(
        samples, places=places, values=samples.values[:, ~void], scattered=len(places) > 1
    )
