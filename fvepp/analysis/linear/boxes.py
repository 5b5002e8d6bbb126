"""Boxes of (parameter, μ, ω), and what samples at their ends and middles say about a function.

Samples have the shape (boxes, 3, 3, 3), or 1 along an axis on which no box has any width.
"""

from dataclasses import dataclass

import numpy as np

from fvepp.runtime.types import Array

VALUE, MU, OMEGA = AXES = range(3)

# From three samples to the control points of a parabola, whose hull holds it. The bend is doubled
# and the ends are moved out, which leaves room for the terms that a parabola lacks.
_CONTROL = np.array([[1.08, -0.08, 0], [-1, 3, -1], [0, -0.08, 1.08]])


@dataclass(frozen=True)
class Boxes:
    low: Array  # a row per box
    high: Array

    def __len__(self) -> int:
        return len(self.low)

    def __getitem__(self, index: Array | slice) -> "Boxes":
        return Boxes(self.low[index], self.high[index])

    def __add__(self, other: "Boxes") -> "Boxes":
        return Boxes(np.vstack([self.low, other.low]), np.vstack([self.high, other.high]))

    @property
    def centre(self) -> Array:
        return (self.low + self.high) / 2

    @property
    def width(self) -> Array:
        return self.high - self.low

    def points(self, axis: int) -> Array:
        low, high = self.low[:, axis], self.high[:, axis]
        points = np.column_stack([low, (low + high) / 2, high] if (high > low).any() else [low])
        return np.expand_dims(points, tuple(other + 1 for other in AXES if other != axis))

    def split(self, along: Array) -> "Boxes":
        """Halves each box along the axes that its row of `along` marks."""
        low, high = self.low.copy(), self.high.copy()
        for axis in AXES:
            chosen = np.flatnonzero(along[:, axis])
            start, end = low[chosen, axis], high[chosen, axis]
            # A box that spans many scales of μ or ω loses its largest ones faster.
            spans_scales = (axis != VALUE) & (16 * start < end)
            cut = np.where(spans_scales, end / 4, (start + end) / 2)
            low, high, along = (np.vstack([part, part[chosen]]) for part in (low, high, along))
            high[chosen, axis], low[len(low) - len(chosen) :, axis] = cut, cut
        return Boxes(low, high)

    def modes_within(self, mu: Array) -> tuple[Array, Array]:
        """The first index into the sorted `mu` that each box holds, and one past the last."""
        return np.searchsorted(mu, self.low[:, MU]), np.searchsorted(mu, self.high[:, MU], "right")

    def shrunk_to(self, mu: Array) -> "Boxes":
        """Each from the first to the last mode that it holds; those that hold none are dropped."""
        first, end = self.modes_within(mu)
        boxes = self[end > first]
        boxes.low[:, MU], boxes.high[:, MU] = mu[first[end > first]], mu[end[end > first] - 1]
        return boxes


def _hull(samples: Array) -> Array:
    for axis in AXES:
        if samples.shape[axis + 1] == 3:
            samples = np.moveaxis(np.moveaxis(samples, axis + 1, -1) @ _CONTROL.T, -1, axis + 1)
    return samples.reshape(len(samples), -1)


def middle(samples: Array) -> Array:
    return samples[:, samples.shape[1] // 2, samples.shape[2] // 2, samples.shape[3] // 2]


def avoids_zero(samples: Array) -> Array:
    """Whether a line through zero has the complex function's values all on one side."""
    turned = _hull(samples) * middle(samples).conj()[:, None]
    return (np.ptp(np.angle(turned), axis=1) < np.pi * (1 - 1e-12)) & (turned != 0).all(axis=1)


def exceeds(samples: Array, modulus: float) -> Array:
    """Whether the complex function's modulus stays above a number."""
    direction = np.exp(-1j * np.angle(middle(samples)))
    return (_hull(samples) * direction[:, None]).real.min(axis=1) > modulus


def whitened(samples: Array) -> Array:
    """Under the linear map of the plane that spreads the values alike in every direction. That
    moves no zero, and keeps a large real part from hiding what the imaginary part does."""

    def unit(part: Array) -> Array:
        return part / (np.sqrt((part**2).sum(axis=(1, 2, 3), keepdims=True)) + 1e-300)

    first, second = unit(samples.real), unit(samples.imag)
    rest = second - first * (first * second).sum(axis=(1, 2, 3), keepdims=True)
    return first + 1j * unit(rest)


def variation(samples: Array) -> Array:
    """A row per box: the largest change from sample to sample along each axis."""
    steps = (abs(np.diff(samples, axis=axis + 1)) for axis in AXES)
    return np.column_stack([step.max(axis=(1, 2, 3), initial=0) for step in steps])


def linear_zeros(samples: Array) -> tuple[Array, Array, Array]:
    """Whether the function is so nearly linear that each μ has at most one zero; where that lies
    for the middle μ; and how far it moves by the highest. Places are complex: the parameter plus
    i times ω, each from -1 to 1 across the box. A real function has its zeros in the middle ω."""
    full = np.broadcast_to(samples, (len(samples), 3, 3, 3))
    centre = middle(full)
    ends = full[:, :, 1, 1], full[:, 1, :, 1], full[:, 1, 1, :]
    by_value, by_mu, by_omega = ((line[:, 2] - line[:, 0]) / 2 for line in ends)
    steps = np.mgrid[-1:2, -1:2, -1:2].reshape(3, -1)
    plane = centre[:, None] + np.column_stack([by_value, by_mu, by_omega]) @ steps
    if samples.shape[OMEGA + 1] == 1:
        by_omega = 1j + 0 * by_omega
    moves = -solve_plane(
        by_value[:, None],
        by_omega[:, None],
        np.column_stack([centre, by_mu, full.reshape(len(full), -1) - plane]),
    )
    return abs(moves[:, 2:]).max(axis=1) < 0.2, moves[:, 0], moves[:, 1]


def solve_plane(first: Array, second: Array, target: Array) -> Array:
    """x + iy, for the real x and y with x first + y second = target."""
    with np.errstate(all="ignore"):
        parts = (target.conj() * second).imag + 1j * (first.conj() * target).imag
        return parts / (first.conj() * second).imag
