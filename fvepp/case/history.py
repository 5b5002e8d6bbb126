"""Evaluates a species' `initial` formula. It needs no solver, so `check` can use it too."""

import numpy as np

from fvepp.case.case import Case
from fvepp.model.evaluate import vectorize
from fvepp.model.model import EQUILIBRIUM, NOISE, PREVIOUS, TIME
from fvepp.runtime.types import Array

_ROUNDING = 1e-13


def history_values(
    case: Case, species: int, places: Array, t: float, *values: Array | float
) -> Array:
    """`values` are those of `equilibrium`, `noise` and `previous` for this species."""
    model, formula = case.model, case.model.species[species].initial
    symbols = [*model.place, TIME, EQUILIBRIUM, NOISE, PREVIOUS, *model.constants]
    found = vectorize([formula], symbols)(*places, t, *values, *model.vector(case.values))[0]
    # A formula that vanishes on the boundary may round to either side of zero there.
    rounding = _ROUNDING * found.max(initial=0, where=np.isfinite(found))
    return np.where((-rounding < found) & (found < 0), 0.0, found)
