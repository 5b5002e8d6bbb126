"""The times at which a case's formulas switch or pulse, so that steps can end on them.

At rest, error control alone could stride over either. Both are found from samples, in the history
too, and only in the parts of a formula that depend on time alone.
"""

from collections.abc import Callable, Iterator

import numpy as np
import sympy

from fvepp.case.case import Case
from fvepp.model.evaluate import vectorize
from fvepp.model.functions import switches
from fvepp.model.model import TIME
from fvepp.runtime.types import Array

_SAMPLES, _MOST = 200_001, 20_000
Signal = Callable[[Array], Array]


def jump_times(case: Case, formulas: list[sympy.Expr]) -> list[float]:
    model = case.model
    assert case.time is not None
    histories = [species.initial for species in model.species if species.initial is not None]
    reach = float(model.lag_values(case.values).max(initial=0))
    constants, allowed = model.vector(case.values), {TIME, *model.constants}

    def of_time(formula: sympy.Expr) -> Iterator[Signal]:
        if formula.has(TIME) and formula.free_symbols <= allowed:
            function = vectorize([formula], [TIME, *model.constants])
            yield lambda times: function(times, *constants)[0]
        elif formula.has(TIME):
            for part in formula.args:
                yield from of_time(part)

    found = [np.empty(0)]
    for group, start, end in ((formulas, 0.0, case.time.end), (histories, -reach, 0.0)):
        if not any(formula.has(TIME) for formula in group):
            continue
        times, least = np.linspace(start, end, _SAMPLES), 1e-12 * (end - start)
        conditions = {
            c for formula in group for c in switches(formula) if c.free_symbols <= allowed
        }
        signals = [signal for condition in conditions for signal in of_time(condition)]
        zeros = _zeros(signals, times)
        # A window too short to hold a sample may still open at a jump, as with mod(t, 1) < 1e-6.
        zeros = _zeros(signals, np.union1d(times, [zeros - least, zeros + least]))
        if not case.time.step:
            pulses = [_pulses(signal, times) for formula in group for signal in of_time(formula)]
            zeros = np.concatenate([zeros, *pulses])
        found.append(zeros[abs(zeros) > least])
    return sorted({float(f"{t:.15g}") for t in np.concatenate(found)})[:_MOST]


def _zeros(signals: list[Signal], times: Array) -> Array:
    zeros = [np.empty(0)]
    for signal in signals:
        signs = signal(times) > 0
        cell = np.flatnonzero(signs[:-1] != signs[1:])
        low, high = times[cell], times[cell + 1]
        for _ in range(60):
            middle = (low + high) / 2
            same = (signal(middle) > 0) == signs[cell]
            low, high = np.where(same, middle, low), np.where(same, high, middle)
        zeros.append(low)
    return np.concatenate(zeros)


def _pulses(signal: Signal, times: Array) -> Array:
    """The peaks and troughs that are narrow beside the gaps between them."""
    with np.errstate(all="ignore"):
        values = signal(times)
        rises = np.diff(values)
        turns = 1 + np.flatnonzero((rises[:-1] != 0) & (np.sign(rises[:-1]) != np.sign(rises[1:])))
        widths = np.sqrt(np.ptp(values) / abs(np.diff(rises))[turns - 1])  # in samples
    gaps = np.diff(turns, prepend=0, append=len(times))
    kept = (widths < np.maximum(gaps[:-1], gaps[1:]) / 8) & (rises[turns] != 0)
    return times[turns[kept]]
