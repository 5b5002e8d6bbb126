"""Applies a spatial kernel: from vertices to pixels, by Fourier transform, and back."""

import itertools
import math

import numpy as np

from fvepp.habitat.raster import Raster
from fvepp.model.filters import Nearby, Profile, Walls
from fvepp.runtime.errors import InputError
from fvepp.runtime.parallel import reduce
from fvepp.runtime.types import Array, Sparse
from fvepp.system.grid import Grid

_REACH = {Profile.UNIFORM: 1.0, Profile.GAUSSIAN: 8.3, Profile.EXPONENTIAL: 36.0}  # in radii
_SAMPLES = 4  # of the weight, along each axis of a pixel
_MOST_WEIGHTS = 40_000_000


class Convolution:
    """`kernel` has been given its radius. Calls are collective, with values at owned vertices.

    The result is found at the pixels' corners, which on a regular mesh are its vertices.
    """

    def __init__(self, grid: Grid, raster: Raster, kernel: Nearby) -> None:
        from scipy import fft

        self._fft, self._comm, self._counts = fft, grid.comm, tuple(raster.counts)
        periodic = grid.periods[: grid.dimension] > 0
        self._mirrored = np.flatnonzero(~periodic & (kernel.walls is Walls.REFLECT)).tolist()
        wraps = periodic | (kernel.walls is Walls.REFLECT)
        reach = np.ceil(_REACH[kernel.profile] * kernel.radius / raster.spacing) + 1
        halves = np.where(wraps, reach, np.minimum(reach, raster.counts))
        if (2 * halves).prod() > _MOST_WEIGHTS:
            raise InputError(
                f"kernels.{kernel.name}: it wraps round the habitat too many times. So wide a "
                "kernel is all but the average: write mean(...)"
            )
        halves = halves.astype(int)
        padded = [fft.next_fast_len(int(n), True) for n in raster.counts + halves + 1]
        self._shape = tuple(np.where(wraps, raster.counts * (2 - periodic), padded).tolist())
        weights = _weights(kernel, raster.spacing, halves)
        if (halves == reach).all():
            weights /= weights.sum()
        self._spectrum = fft.rfftn(_folded(weights, self._shape))
        self._averages = grid.columns_of(raster.averages)
        self._corners = _interpolation(grid, raster, self._shape)
        self._factor: Array | float = 1.0
        self._alone = np.empty(0, int)
        self.of_one = self(np.ones(grid.owned))
        if kernel.walls is Walls.RESCALE:
            # In a channel narrower than a pixel, a narrow kernel may find nothing.
            self._alone = np.flatnonzero(
                self.of_one < 1e-9 * reduce(self._comm, "MAX", [self.of_one.max(initial=0)])
            )
            self.of_one[self._alone] = 1
            self._factor, self.of_one = 1 / self.of_one, np.ones(grid.owned)

    def __call__(self, values: Array) -> Array:
        pixels = reduce(self._comm, "SUM", self._averages @ values).reshape(self._counts)
        for axis in self._mirrored:
            pixels = np.concatenate([pixels, np.flip(pixels, axis)], axis)
        spectrum = self._fft.rfftn(pixels, self._shape)
        spectrum *= self._spectrum
        found = self._corners @ self._fft.irfftn(spectrum, self._shape, overwrite_x=True).ravel()
        found[self._alone] = values[self._alone]
        return np.asarray(found * self._factor)


def _weights(kernel: Nearby, spacing: Array, halves: Array) -> Array:
    """The kernel's integral over each pixel, for `halves` of them on either side of its centre."""
    d, finest = len(spacing), spacing.max() / _SAMPLES
    radius = max(kernel.radius, finest)
    smooth = kernel.profile is not Profile.UNIFORM and radius > 20 * spacing.max()
    count = 1 if smooth and d > 1 else _SAMPLES
    total = np.zeros(2 * halves)
    for offset in itertools.product((np.arange(count) + 0.5) / count, repeat=d):
        axes = [(np.arange(-n, n) + o) * h for n, o, h in zip(halves, offset, spacing, strict=True)]
        distance = np.sqrt(sum(x**2 for x in np.meshgrid(*axes, indexing="ij", sparse=True)))
        if kernel.profile is Profile.UNIFORM:  # a sample that the rim cuts counts in part
            total += np.clip((radius - distance) / finest + 0.5, 0, 1)
        elif kernel.profile is Profile.GAUSSIAN:
            total += np.exp(-((distance / radius) ** 2) / 2)
        else:
            total += np.exp(-distance / radius)
    ball = (2, np.pi, 4 * np.pi / 3)[d - 1]
    mass = {
        Profile.UNIFORM: ball,
        Profile.GAUSSIAN: (2 * np.pi) ** (d / 2),
        Profile.EXPONENTIAL: ball * math.factorial(d),
    }[kernel.profile]
    return np.asarray(total * (spacing / radius / count).prod() / mass)


def _folded(weights: Array, shape: tuple[int, ...]) -> Array:
    """On a torus of that shape, placed so that corner i takes the pixels from i - half on."""
    for axis, size in enumerate(shape):
        rows = np.moveaxis(weights, axis, 0)
        folded = np.zeros((size, *rows.shape[1:]))
        np.add.at(folded, (np.arange(len(rows)) - len(rows) // 2 + 1) % size, rows)
        weights = np.moveaxis(folded, 0, axis)
    return weights


def _interpolation(grid: Grid, raster: Raster, shape: tuple[int, ...]) -> Sparse:
    """From the pixels' corners to the owned vertices."""
    from scipy.sparse import csr_matrix

    places = (grid.x[: grid.owned, : grid.dimension] - raster.low) / raster.spacing
    places = np.where(abs(places - places.round()) < 1e-9, places.round(), places)
    first = np.minimum(places.astype(int), raster.counts - 1)
    steps = np.array(list(itertools.product((0, 1), repeat=grid.dimension)))[:, None, :]
    weights = np.where(steps, places - first, 1 - places + first).prod(axis=-1)
    corners = np.ravel_multi_index(tuple(np.moveaxis(first + steps, -1, 0)), shape, mode="wrap")
    rows = np.tile(np.arange(grid.owned), len(steps))
    matrix = csr_matrix((weights.ravel(), (rows, corners.ravel())), (grid.owned, math.prod(shape)))
    matrix.eliminate_zeros()
    return matrix
