"""A stability chart: thresholds along one parameter, for each of many values of another."""

import numpy as np

from fvepp.analysis.thresholds.search import find_thresholds
from fvepp.analysis.trial_value import trial_setting
from fvepp.case.case import Case
from fvepp.runtime.errors import FveppError, InputError, RunError
from fvepp.runtime.files import plain
from fvepp.runtime.types import Json

_COLUMNS, _MODES_DRAWN = 61, 4


def chart(
    case: Case, parameter: str, span: tuple[float, float], across: str, ends: tuple[float, float]
) -> Json:
    """Each column lists its stable intervals, and the crossings that bound them or belong to the
    first few modes."""
    if across == parameter:
        raise InputError(f"a chart needs two different parameters, and both are {across}")
    columns = []
    for value in np.linspace(*ends, _COLUMNS):
        try:
            setting = trial_setting(case.with_parameters({across: value}), parameter, span)
            found = find_thresholds(setting.branch(parameter), setting.modes, span)
            if found.unresolved:
                raise RunError(found.unresolved[0])
        except FveppError as reason:
            columns.append({"value": value, "stable": [], "crossings": [], "reason": str(reason)})
            continue
        edges = {end for interval in found.stable for end in interval}
        first = sorted({crossing.mode for crossing in found.crossings})[:_MODES_DRAWN]
        few = len({crossing.mode for crossing in found.crossings}) <= 3 * _MODES_DRAWN
        crossings = [
            {"value": c.value, "kind": c.kind, "mode": c.mode}
            for c in found.crossings
            if c.value in edges or c.mode == 0 or (few and c.mode in first)
        ]
        columns.append({"value": value, "stable": found.stable, "crossings": crossings})
    if all("reason" in column for column in columns):
        raise InputError(f"no chart: {columns[0]['reason']}")
    return plain({"across": across, "parameter": parameter, "range": span, "columns": columns})
