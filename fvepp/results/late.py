"""The range of the densities towards the end of a run."""

from dataclasses import dataclass

import numpy as np

from fvepp.results.reader import Result

_LATE = 0.25  # the part of a run, at its end, whose densities are tabulated


@dataclass(frozen=True)
class Densities:
    min: float
    max: float
    mean: float


def late_densities(result: Result) -> dict[str, Densities]:
    """By species, over the last quarter of series.csv."""
    series = result.series
    late = series["t"] >= (1 - _LATE) * series["t"].max(initial=0)
    times = series["t"][late]
    if len(times) < 2:
        return {}
    return {
        name: Densities(
            series[f"{name}_min"][late].min(),
            series[f"{name}_max"][late].max(),
            np.trapezoid(series[f"{name}_mean"][late], times) / np.ptp(times),
        )
        for name in result.species
    }
