"""Diagnostics for a time series, from the wave equations or from a simulation's probe."""

from dataclasses import dataclass
from typing import TypedDict

import numpy as np

from fvepp.runtime.errors import InputError
from fvepp.runtime.types import Array


def evenly(times: Array, values: Array) -> tuple[float, Array]:
    """The spacing and the values of an evenly sampled version of the series."""
    from scipy.interpolate import CubicSpline

    if len(times) < 32 or not np.isfinite(values).all() or not (np.diff(times) > 0).all():
        raise InputError("a series needs at least 32 finite values at increasing times")
    grid, spacing = np.linspace(times[0], times[-1], len(times), retstep=True)
    return float(spacing), CubicSpline(times, values)(grid)


def power_spectrum(times: Array, values: Array) -> tuple[Array, Array]:
    """Frequencies in cycles per unit of time, and Welch's estimate of the power density."""
    from scipy.signal import welch

    spacing, even = evenly(times, values)
    return welch(even, 1 / spacing, nperseg=len(even) // 2, nfft=4 * len(even))


def autocorrelation(times: Array, values: Array) -> tuple[Array, Array]:
    """Lags up to half the series' length, and the correlation at each."""
    spacing, even = evenly(times, values)
    count = len(even)
    sums = np.fft.irfft(abs(np.fft.rfft(even - even.mean(), 2 * count)) ** 2)[: count // 2]
    means = sums / (count - np.arange(len(sums)))
    return spacing * np.arange(len(sums)), means / (means[0] or np.nan)


def embed(times: Array, values: Array, dimension: int = 5) -> Array:
    """Delay vectors, lagged by the time in which the correlation falls to a half. They are taken
    at seeded random times, since a sampling rate in step with the signal would leave clumps."""
    from scipy.interpolate import CubicSpline

    lags, correlation = autocorrelation(times, values)
    lag = min(
        lags[max(1, int(np.argmax(correlation < 0.5)))], (times[-1] - times[0]) / (4 * dimension)
    )
    starts = np.random.default_rng(0).uniform(times[0], times[-1] - dimension * lag, 6000)
    return CubicSpline(times, values)(starts[:, None] + lag * np.arange(dimension))


class ClusterDimension(TypedDict):
    """Public, and so a plain dict."""

    dimension: float | None
    spread: float | None
    n: Array | list[int]
    slope: Array | list[float]


def cluster_dimension(points: Array) -> ClusterDimension:
    """Termonia and Alexandrowicz's D in n ∝ R(n)^D, with R(n) the mean distance to the n-th
    neighbour among `points` (a row each). `dimension` is None where the slope has no plateau."""
    from scipy.spatial import KDTree

    random = np.random.default_rng(0)
    points = points[random.permutation(len(points))[:6000]]
    if len(points) < 1000:
        raise InputError("a cluster dimension needs at least 1000 points")
    counts = np.unique(np.geomspace(8, len(points) // 10, 17).astype(int))
    radii = KDTree(points).query(points[:1000], counts + 1)[0].mean(axis=0)
    if not (np.diff(radii) > 0).all() or radii[0] <= 1e-12 * abs(points).max():
        return {"dimension": None, "spread": None, "n": [], "slope": []}
    slopes = np.gradient(np.log(counts), np.log(radii))
    windows = np.lib.stride_tricks.sliding_window_view(slopes, 7)
    flattest = windows[np.argmin(windows.std(axis=1) / windows.mean(axis=1))]
    has_plateau = flattest.std() < 0.06 * flattest.mean()
    return {
        "dimension": float(flattest.mean()) if has_plateau else None,
        "spread": float(flattest.std()),
        "n": counts,
        "slope": slopes,
    }


@dataclass(frozen=True)
class PowerSpectrum:
    frequency: Array
    power: Array


@dataclass(frozen=True)
class Correlation:
    lag: Array
    value: Array


@dataclass(frozen=True)
class Diagnostics:
    """All None for a constant series."""

    period: float | None = None
    spectrum: PowerSpectrum | None = None
    autocorrelation: Correlation | None = None
    cluster: ClusterDimension | None = None


def diagnose(times: Array, values: Array, states: Array | None = None) -> Diagnostics:
    """Spectrum, autocorrelation and cluster dimension of a series; the last from `states` (a row
    per time) where the whole state is known."""
    times, values = np.asarray(times, float), np.asarray(values, float)
    frequencies, power = power_spectrum(times, values)
    if not np.ptp(values) > 1e-9 * abs(values).max():
        return Diagnostics()
    lags, correlation = autocorrelation(times, values)
    peak = frequencies[1 + np.argmax(power[1:])]
    shown = frequencies <= 12 * max(peak, 20 * frequencies[1])
    near = lags <= 20 / peak
    return Diagnostics(
        1 / peak if peak * (times[-1] - times[0]) > 4 else None,
        PowerSpectrum(frequencies[shown], power[shown]),
        Correlation(lags[near], correlation[near]),
        cluster_dimension(embed(times, values) if states is None else states),
    )
