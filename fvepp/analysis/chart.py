"""A stability chart: thresholds along one parameter, for each of many values of another."""

from dataclasses import dataclass

import numpy as np

from fvepp.analysis.thresholds.crossings import Kind, Span
from fvepp.analysis.thresholds.search import find_thresholds
from fvepp.analysis.trial_value import trial_setting
from fvepp.case.case import Case
from fvepp.runtime.errors import FveppError, InputError, RunError
from fvepp.runtime.records import optional

_COLUMNS, _MODES_DRAWN = 61, 4


@dataclass(frozen=True)
class Mark:
    value: float
    kind: Kind
    mode: int


@dataclass(frozen=True)
class Column:
    """At one `value` of the second parameter. It is empty if there is a `reason`."""

    value: float
    stable: list[Span]
    crossings: list[Mark]
    reason: str | None = optional()


@dataclass(frozen=True)
class Chart:
    across: str
    parameter: str
    range: Span
    columns: list[Column]


def chart(case: Case, parameter: str, span: Span, across: str, ends: Span) -> Chart:
    """Along `parameter` within `span`, for values of `across` between the `ends`. Each column lists
    its stable intervals, and the crossings that bound them or belong to the first few modes."""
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
            columns.append(Column(value, [], [], str(reason)))
            continue
        edges = {end for interval in found.stable for end in interval}
        first = sorted({crossing.mode for crossing in found.crossings})[:_MODES_DRAWN]
        few = len({crossing.mode for crossing in found.crossings}) <= 3 * _MODES_DRAWN
        crossings = [
            Mark(c.value, c.kind, c.mode)
            for c in found.crossings
            if c.value in edges or c.mode == 0 or (few and c.mode in first)
        ]
        columns.append(Column(value, found.stable, crossings))
    if all(column.reason for column in columns):
        raise InputError(f"no chart: {columns[0].reason}")
    return Chart(across, parameter, span, columns)
