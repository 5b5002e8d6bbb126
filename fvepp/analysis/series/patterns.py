"""The dominant wavenumber of a computed field."""

import numpy as np

from fvepp.runtime.types import Array

# Even a straight slope has 98.6% of its power in one cosine.
_PURE_MODE = 0.995
_DOMINANT = 0.3  # the least share of the power within an octave around the wavenumber
_FEWEST_WAVES = 3.5  # along an axis, for a window to help
_NOISY = 0.45  # white noise has a mean wavenumber of half the highest, or more


def dominant_wavenumber(
    points: Array, values: Array, spacing: float, expected: bool = False
) -> float | None:
    """Where the cosine spectrum over the bounding box peaks. None for what does not repeat in
    space: a uniform field, a slope, a front, a hump or noise.

    One wave or less counts only as a nearly pure cosine, or if a pattern is `expected`.
    """
    if not np.ptp(values) > 1e-12 * abs(values).max():
        return None
    low, lengths = points.min(axis=0), np.ptp(points, axis=0)
    most = int(4e6 ** (1 / len(lengths)) / 2)
    bins = np.clip(lengths / (1.25 * spacing), 1, most).astype(int)
    where = np.minimum(((points - low) / lengths * bins).astype(int), bins - 1)
    flat = np.ravel_multi_index(tuple(where.T), bins)
    scaled = (values - values.mean()) / np.ptp(values)
    sums, counts = (np.bincount(flat, w, bins.prod()) for w in (scaled, None))
    field = (sums / np.maximum(counts, 1)).reshape(bins)
    mirrored = np.pad(field, [(0, count) for count in bins], mode="symmetric")
    power = abs(np.fft.rfftn(mirrored)[tuple(slice(count) for count in bins)]).ravel()[1:] ** 2
    axes = [np.arange(count) * np.pi / length for count, length in zip(bins, lengths, strict=True)]
    k = np.sqrt(sum(axis**2 for axis in np.meshgrid(*axes, indexing="ij"))).ravel()[1:]
    if not power.any():
        return None
    power /= power.sum()
    shell = np.rint(k * lengths.max() / np.pi).astype(int)
    peak = np.argmax(np.bincount(shell, power))
    near = abs(shell - peak) <= 1
    wavenumber = float(k[near] @ power[near] / power[near].sum())
    if power.max() >= _PURE_MODE:
        return wavenumber
    octave = power[near | (abs(np.log2(k / wavenumber)) <= 0.5)].sum()
    beside = shell % max(peak, 1)  # a row of spikes spreads its power over the harmonics
    harmonics = power[(np.minimum(beside, peak - beside) <= 1) & (shell > 1)].sum() * (peak > 3)
    if (octave < _DOMINANT and harmonics < 0.9) or (
        k @ power > _NOISY * k.max() and power[near].sum() < 0.5
    ):
        return None
    repeats = peak > 2 and _most_crossings(field, counts.reshape(bins) > 0) > 2
    if repeats:
        return _refined(field, lengths, wavenumber)
    return wavenumber if expected and power.max() > 0.5 else None


def _refined(field: Array, lengths: Array, wavenumber: float) -> float:
    """Mirroring at a wall splits the peak of a wave that does not fit. A Hann window only widens
    it, and adds a known amount to the mean of k²."""
    spacings, axes = 2 * np.pi / lengths, []
    tapered = wavenumber >= _FEWEST_WAVES * spacings
    if not tapered.any():
        return wavenumber
    for axis, count in enumerate(field.shape):
        field = np.moveaxis(field, axis, -1)
        if tapered[axis]:
            field = field * np.sin(np.pi * (np.arange(count) + 0.5) / count) ** 2
        field = np.moveaxis(
            np.concatenate([field, field[..., ::-1] * ~tapered[axis]], -1), -1, axis
        )
        axes.append(np.fft.fftfreq(2 * count) * count * spacings[axis])
    power = abs(np.fft.fftn(field)) ** 2
    squares = sum(axis**2 for axis in np.meshgrid(*axes, indexing="ij"))
    near = abs(np.sqrt(squares) - wavenumber) <= min(2.5 * spacings[tapered].max(), wavenumber / 2)
    mean = (squares * power)[near].sum() / power[near].sum()
    return float(np.sqrt(mean - (spacings[tapered] ** 2).sum() / 3))


def _most_crossings(field: Array, inside: Array) -> int:
    """Of the mean, along any line of the grid. Small ripples do not count."""
    signs = np.sign(field) * (inside & (abs(field) > 0.2 * field[inside].std()))
    most = 0
    for axis in range(field.ndim):
        lines = np.moveaxis(signs, axis, -1).reshape(-1, field.shape[axis])
        line, _ = np.nonzero(lines)
        crossed = (np.diff(lines[lines != 0]) != 0) & (np.diff(line) == 0)
        most = max(most, int(np.bincount(line[1:][crossed]).max(initial=0)))
    return most
