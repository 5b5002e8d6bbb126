"""The times at which a case's formulas switch, so that steps can end on them."""

import numpy as np
import sympy

from fvepp.case.case import Case
from fvepp.model.evaluate import vectorize
from fvepp.model.functions import switches
from fvepp.model.model import TIME

_SAMPLES, _MOST = 200_001, 20_000


def jump_times(case: Case, formulas: list[sympy.Expr]) -> list[float]:
    """Zeros of the conditions on time alone, as in where(t > 50, ...), in the history too."""
    model = case.model
    assert case.time is not None
    histories = [species.initial for species in model.species if species.initial is not None]
    reach = float(model.lag_values(case.values).max(initial=0))
    constants, found = model.vector(case.values), []
    for group, start, end in ((formulas, 0.0, case.time.end), (histories, -reach, 0.0)):
        conditions = {condition for formula in group for condition in switches(formula)}
        for condition in conditions:
            if condition.free_symbols - set(model.constants) != {TIME}:
                continue
            function = vectorize([condition], [TIME, *model.constants])
            times = np.linspace(start, end, _SAMPLES)
            signs = function(times, *constants)[0] > 0
            cell = np.flatnonzero(signs[:-1] != signs[1:])
            low, high = times[cell], times[cell + 1]
            for _ in range(60):
                middle = (low + high) / 2
                same = (function(middle, *constants)[0] > 0) == signs[cell]
                low, high = np.where(same, middle, low), np.where(same, high, middle)
            found += [float(f"{t:.15g}") for t in low if abs(t) > 1e-12 * (end - start)]
    return sorted(found)[:_MOST]
