"""How far the characteristic determinant turns along a line."""

import numpy as np

from trial.reference.system import Array, Linear, Unsure


def winding(linear: Linear, mu: Array, points: Array) -> Array:
    """For each mode, along its row of points or the one row for all, refined where need be."""
    values = np.linalg.det(linear.matrix(points, mu[:, None]))
    points, phase = np.broadcast_to(points, values.shape), np.zeros(len(mu))
    mode = np.repeat(np.arange(len(mu)), points.shape[1] - 1)
    low, high = points[:, :-1].ravel(), points[:, 1:].ravel()
    first, second = values[:, :-1].ravel(), values[:, 1:].ravel()
    for _ in range(60):
        turns = np.angle(second / first)
        rough = abs(turns) > 0.9
        phase += np.bincount(mode[~rough], turns[~rough], len(mu))
        if not rough.any():
            return phase
        mode, low, high, first, second = (part[rough] for part in (mode, low, high, first, second))
        middle = (low + high) / 2
        between = np.linalg.det(linear.matrix(middle, mu[mode]))
        mode, low, high = np.r_[mode, mode], np.r_[low, middle], np.r_[middle, high]
        first, second = np.r_[first, between], np.r_[between, second]
    raise Unsure("a root lies on the line along which roots are counted")
