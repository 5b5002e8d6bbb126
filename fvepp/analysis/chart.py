"""A stability chart: thresholds along one parameter, for each of many values of another."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fvepp.analysis.thresholds.crossings import Crossing, Kind, Span
from fvepp.analysis.thresholds.search import find_thresholds
from fvepp.analysis.trial_value import trial_setting
from fvepp.case.case import Case
from fvepp.runtime.errors import FveppError, InputError, RunError
from fvepp.runtime.records import hidden, optional
from fvepp.runtime.types import Array

_COLUMNS, _COLUMNS_ON_A_MESH, _MODES_DRAWN = 61, 13, 4


@dataclass(frozen=True)
class Root:
    """What a curve through a mark starts from."""

    mu: float
    omega: float
    state: Array


@dataclass(frozen=True)
class Mark:
    value: float
    kind: Kind
    mode: int | None
    root: Root | None = hidden()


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


def chart(
    case: Case,
    parameter: str,
    span: Span,
    across: str,
    ends: Span,
    on_mesh: Callable[[Case, str, Span, float], Column] | None = None,
) -> Chart:
    """Along `parameter` within `span`, for values of `across` between the `ends`. `on_mesh` gives
    a column where the modes do not separate."""
    if across == parameter:
        raise InputError(f"a chart needs two different parameters, and both are {across}")
    columns = []
    for value in np.linspace(*ends, _COLUMNS_ON_A_MESH if on_mesh else _COLUMNS).tolist():
        try:
            columns.append(
                (on_mesh or column)(case.with_parameters({across: value}), parameter, span, value)
            )
        except FveppError as reason:
            columns.append(Column(value, [], [], str(reason)))
    if all(column.reason for column in columns):
        raise InputError(f"no chart: {columns[0].reason}")
    return Chart(across, parameter, span, columns)


def column(case: Case, parameter: str, span: Span, value: float) -> Column:
    """Its stable intervals, and the crossings that bound them or belong to the first few modes."""
    setting = trial_setting(case, parameter, span)
    found = find_thresholds(branch := setting.branch(parameter), setting.modes, span)
    if found.unresolved:
        raise RunError(found.unresolved[0])
    edges = {end for interval in found.stable for end in interval}
    first = sorted({crossing.mode for crossing in found.crossings})[:_MODES_DRAWN]
    few = len({crossing.mode for crossing in found.crossings}) <= 3 * _MODES_DRAWN

    def root(crossing: Crossing) -> Root | None:
        if crossing.sampled or crossing.kind is Kind.JUMP:
            return None
        at = np.asarray(crossing.value)
        ends = crossing.ends_branch and not crossing.is_fold
        state = branch.on_boundary(at) if ends else branch.states(at)
        return Root(crossing.mu, crossing.omega, state)

    crossings = [
        Mark(c.value, c.kind, c.mode, root(c))
        for c in found.crossings
        if c.value in edges or c.mode == 0 or (few and c.mode in first)
    ]
    return Column(value, found.stable, crossings)
