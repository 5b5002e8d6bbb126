"""Estimates the error that a mesh leaves in a value, from that value on other meshes."""

from collections.abc import Mapping

import numpy as np

_SAFETY = 1.7  # so that the estimate lies between once and three times the true error
_SOLVED = 1e-8  # relative; what the solvers leave


def relative_error(
    values: Mapping[int, float], level: int, has_jumps: bool, unit: float = 0.0
) -> float:
    """Of the value at that level, by Richardson's rule. Each level has half the edge length of the
    one below. Three show the order of convergence, which corners and jumps lower from 2. With only
    two, it is taken to be 2 unless the model `has_jumps`. NaN if there is no second level."""
    own = values[level]
    if level + 1 in values:  # the case's own mesh is the coarsest
        error = abs(own - values[level + 1]) * (2 if has_jumps else 4 / 3)
    elif level - 1 in values:
        last = own - values[level - 1]
        earlier = values[level - 1] - values.get(level - 2, np.nan)
        ratio = earlier / last if last else 4.0
        if np.isnan(earlier):
            error = abs(last) / (1 if has_jumps else 3)
        elif has_jumps and not 3.3 < ratio < 4.8:
            error = max(abs(last), abs(earlier) / 2)
        else:
            error = max(abs(last) / (np.clip(ratio, 2, 4) - 1), abs(earlier) / 16)
    else:
        return np.nan
    return float(_SAFETY * error / (max(abs(own), unit) or 1) + _SOLVED)
