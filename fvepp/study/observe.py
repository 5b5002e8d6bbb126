"""What a run did in the end, in the terms that the analysis predicts."""

import numpy as np

from fvepp.results.reader import Result
from fvepp.runtime.types import Array, Json

LATE = 0.25  # the part of a run, at its end, that is described


def observe(result: Result) -> Json:
    """`behaviour` is "steady", "settling", "oscillating" or "changing"."""
    series = result.series
    late = series["t"] >= (1 - LATE) * series["t"].max(initial=0)
    times = series["t"][late]
    species: Json = {}
    if len(times) < 2:
        return {"behaviour": None, "species": species}
    for name in result.species:
        species[name] = {
            "min": series[f"{name}_min"][late].min(),
            "max": series[f"{name}_max"][late].max(),
            "mean": np.trapezoid(series[f"{name}_mean"][late], times) / np.ptp(times),
        }
    scales = {
        name: max(abs(series[f"{name}_max"]).max(), abs(series[f"{name}_min"]).max(), 1e-300)
        for name in species
    }

    def motion(name: str, part: Array) -> float:
        return float(np.ptp(series[f"{name}_totalvar"][part]) / scales[name]) if part.any() else 0.0

    name = max(species, key=lambda candidate: motion(candidate, late))
    halfway = series["t"] >= times.mean()
    first, second = motion(name, late & ~halfway), motion(name, halfway)
    probes = [column for column in series if column.startswith(f"{name}_at_")]
    signal = series[probes[0] if probes else f"{name}_mean"][late]
    signal = signal - (signal.min() + signal.max()) / 2
    rising = np.flatnonzero((signal[:-1] < 0) & (signal[1:] >= 0))
    beats = np.diff(
        times[rising] - signal[rising] * np.diff(times)[rising] / np.diff(signal)[rising]
    )
    if first + second < 1e-3 * min(1, 20 * motion(name, series["t"] >= 0)) + 1e-9:
        behaviour = "steady"
    elif second < 0.6 * first and second < 0.3:
        behaviour = "settling"
    else:
        behaviour = "oscillating" if len(beats) else "changing"
    regular = behaviour == "oscillating" and np.ptp(beats) < 0.3 * beats.mean()
    uneven = max((series[f"{n}_max"] - series[f"{n}_min"])[late].max() / scales[n] for n in species)
    return {
        "behaviour": behaviour,
        "uniform": bool(uneven < 5e-3),
        "period": float(beats.mean()) if regular else None,
        "wavenumber": result.summary["species"][result.species[0]].get("wavenumber"),
        "species": species,
    }
