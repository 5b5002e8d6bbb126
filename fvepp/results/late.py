"""The range of the densities towards the end of a run."""

import numpy as np

from fvepp.results.reader import Result
from fvepp.runtime.types import Json

_LATE = 0.25  # the part of a run, at its end, whose densities are tabulated


def late_densities(result: Result) -> Json:
    """Each species' `min`, `max` and `mean` over the last quarter of series.csv."""
    series = result.series
    late = series["t"] >= (1 - _LATE) * series["t"].max(initial=0)
    times = series["t"][late]
    if len(times) < 2:
        return {}
    return {
        name: {
            "min": series[f"{name}_min"][late].min(),
            "max": series[f"{name}_max"][late].max(),
            "mean": np.trapezoid(series[f"{name}_mean"][late], times) / np.ptp(times),
        }
        for name in result.species
    }
