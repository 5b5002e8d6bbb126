"""A grid of pixels over a mesh, on which spatial kernels are applied by Fourier transform."""

import math
from dataclasses import dataclass

import numpy as np

from fvepp.habitat.mesh import Mesh, locate
from fvepp.runtime.types import Array, Sparse

_PIXELS_PER_VERTEX = 40  # at most, for a habitat that fills little of its bounding box
_SAMPLES = 32  # in each pixel that the shore may cut
_IRRATIONAL = np.array([0.8191725133961645, 0.6710436067037893, 0.5497004779019703])
_INSIDE = 1e-9


@dataclass(frozen=True)
class Raster:
    """`counts` pixels of size `spacing` along each axis, from the corner `low`. `averages` takes
    the vertices' values to each pixel's mean, in which what lies outside the habitat is zero."""

    low: Array
    spacing: Array
    counts: Array
    averages: Sparse


def raster(mesh: Mesh) -> Raster:
    """Pixels are about as large as the cells, and fit a regular mesh exactly."""
    from scipy.sparse import csc_matrix

    low, lengths, d = mesh.points.min(axis=0), np.ptp(mesh.points, axis=0), mesh.dimension
    measure = mesh.volumes.sum()
    pixel = measure * math.factorial(d) / len(mesh.cells)
    pixel = max(pixel, lengths.prod() / _PIXELS_PER_VERTEX / len(mesh.points))
    counts = np.maximum(np.round(lengths / pixel ** (1 / d)), 1).astype(int)
    spacing, corners = lengths / counts, np.indices(counts).reshape(d, -1).T
    pixels, shares = np.arange(len(corners)), np.ones(len(corners))
    vertices, weights, outside = locate(mesh, low + (corners + 0.5) * spacing)
    if measure < lengths.prod() * (1 - 1e-9):
        cut = _near_the_shore(mesh, (outside < _INSIDE).reshape(counts), low, spacing)
        # Each pixel has other samples, so that a straight shore is not misjudged alike in all.
        many = np.repeat(pixels[cut], _SAMPLES)
        offsets = np.outer(np.arange(len(many)), _IRRATIONAL[:d]) % 1
        found = locate(mesh, low + (corners[many] + offsets) * spacing)
        parts = zip((vertices, weights, outside), found, strict=True)
        vertices, weights, outside = (np.concatenate([own[~cut], more]) for own, more in parts)
        pixels = np.append(pixels[~cut], many)
        shares = np.append(shares[~cut], np.full(len(many), 1 / _SAMPLES)) * (outside < _INSIDE)
    entries = (weights * shares[:, None]).ravel(), (np.repeat(pixels, d + 1), vertices.ravel())
    averages = csc_matrix(entries, shape=(len(corners), len(mesh.points)))
    averages.eliminate_zeros()
    return Raster(low, spacing, counts, averages)


def _near_the_shore(mesh: Mesh, inside: Array, low: Array, spacing: Array) -> Array:
    from scipy.ndimage import maximum_filter, minimum_filter

    near = maximum_filter(inside, 3) & ~minimum_filter(inside, 3, mode="constant")
    on_shore = ((mesh.points[np.unique(mesh.exterior)] - low) // spacing).astype(int)
    near[tuple(on_shore.clip(0, np.array(inside.shape) - 1).T)] = True
    return np.asarray(near.ravel())
