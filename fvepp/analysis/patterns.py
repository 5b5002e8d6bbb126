"""Measures of a computed field: its dominant wavenumber, and the speed of a front."""

import numpy as np

from fvepp.runtime.types import Array


def dominant_wavenumber(points: Array, values: Array, spacing: float) -> float | None:
    """Where the cosine spectrum over the bounding box peaks; None for a uniform field."""
    if not np.ptp(values) > 1e-6 * abs(values).max():
        return None
    low, lengths = points.min(axis=0), np.ptp(points, axis=0)
    most = int(4e6 ** (1 / len(lengths)) / 2)
    bins = np.clip(lengths / (1.25 * spacing), 1, most).astype(int)
    where = np.minimum(((points - low) / lengths * bins).astype(int), bins - 1)
    flat = np.ravel_multi_index(tuple(where.T), bins)
    sums, counts = (np.bincount(flat, w, bins.prod()) for w in (values - values.mean(), None))
    field = (sums / np.maximum(counts, 1)).reshape(bins)
    mirrored = np.pad(field, [(0, count) for count in bins], mode="symmetric")
    power = abs(np.fft.rfftn(mirrored)[tuple(slice(count) for count in bins)]).ravel()[1:] ** 2
    axes = [np.arange(count) * np.pi / length for count, length in zip(bins, lengths, strict=True)]
    k = np.sqrt(sum(axis**2 for axis in np.meshgrid(*axes, indexing="ij"))).ravel()[1:]
    if not power.any():
        return None
    shell = np.rint(k * lengths.max() / np.pi).astype(int)
    near = abs(shell - np.argmax(np.bincount(shell, power))) <= 1
    return float(k[near] @ power[near] / power[near].sum())


def front_speed(x: Array, times: Array, profiles: Array) -> float | None:
    """The mean speed at which half the greatest density advances into empty habitat.

    None unless one end stays empty and the front moves towards it throughout.
    """
    order, level = np.argsort(x), profiles[-1].max() / 2
    for direction in (1, -1):
        along, rows = direction * x[order][::direction], profiles[:, order][:, ::direction]
        if (
            len(times) < 2
            or (abs(rows[:, -1]) >= 0.02 * level).any()
            or (rows.max(1) <= level).any()
        ):
            continue
        last = len(x) - 1 - np.argmax(rows[:, ::-1] > level, axis=1)
        behind, ahead = (rows[np.arange(len(times)), last + shift] for shift in (0, 1))
        positions = along[last] + (behind - level) / (behind - ahead) * np.diff(along)[last]
        if (np.diff(positions) > 0).all() and positions[-1] - positions[0] > 3 * np.diff(
            along
        ).max():
            return float((positions[-1] - positions[0]) / (times[-1] - times[0]))
    return None
