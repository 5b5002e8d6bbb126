"""What the rest of fvepp asks of the analysis on a mesh."""

from collections.abc import Iterator
from contextlib import closing, contextmanager

import numpy as np

from fvepp.analysis.chart import Column, Mark
from fvepp.analysis.spatial.convergence import Findings, converged
from fvepp.analysis.spatial.ladder import Ladder
from fvepp.analysis.spatial.report import critical_number, thresholds
from fvepp.analysis.spatial.state import States
from fvepp.analysis.thresholds.crossings import Kind, Span
from fvepp.case.case import Case
from fvepp.case.document import built_in
from fvepp.model.model import TIME, Query
from fvepp.model.spreads import Spread
from fvepp.results.shapes import Mode, Shapes
from fvepp.runtime.errors import InputError, RunError
from fvepp.runtime.types import Comm
from fvepp.system.compat import MPI


@contextmanager
def ladder_for(case: Case, parameter: str | None, comm: Comm | None = None) -> Iterator[Ladder]:
    """Without a `comm`, on this rank alone."""
    equation = case.model.equation
    if any(formula.has(TIME) for formula in equation.formulas()):
        raise InputError(
            "the model varies in time, so it has no steady state: stability analysis is not "
            "supported. It can still be simulated."
        )
    if any(isinstance(one, Spread) and not one.is_local for one in equation.filters):
        raise InputError(
            "on a mesh, stability analysis is not supported with diffusion during a distributed "
            "delay. A fixed lag may have it."
        )
    with closing(
        Ladder(case.to_run(), comm if comm and case.domain else MPI.COMM_SELF, parameter)
    ) as ladder:
        yield ladder


def _settled(ladder: Ladder, span: Span | None, most: int | None) -> Findings:
    found = converged(ladder, States(ladder), span, most)
    if found.unresolved:
        raise RunError(found.unresolved[0])
    return found


def column(case: Case, parameter: str, span: Span, value: float, comm: Comm | None) -> Column:
    """Of a chart, at that `value` of its second parameter, which the `case` has already."""
    with ladder_for(case, parameter, comm) as ladder:
        known = thresholds(_settled(ladder, span, 0))
    marks = [Mark(crossing.value, crossing.kind, None) for crossing in known.crossings]
    return Column(value, known.stable + known.neutral, marks)


def answer(case: Case, query: Query, span: Span | None) -> float:
    """The value of critical() or hopf()."""
    name, model = query.parameter, case.model
    if query.mode:
        raise InputError("hopf(..., mode=...) needs a uniform state whose modes separate")
    usual = (
        built_in(case.document["model"])["parameters"].get(name)
        if "model" in case.document
        else None
    )
    trial = (
        usual
        if isinstance(usual, float)
        else 0.0
        if model.depends_on(model.equation.lags, name)
        else 1.0
    )
    try:
        with ladder_for(
            case.with_parameters({name: float(np.mean(span)) if span else trial}), name
        ) as ladder:
            found = _settled(ladder, span, 0 if query.number is None else None)
            known = thresholds(found)
            number = critical_number(found)
    except RunError as error:
        raise InputError(f"that is not converged: {error}") from None
    hopf = sorted(crossing.value for crossing in known.crossings if crossing.kind is Kind.HOPF)
    if query.number is None and number is not None:
        return known.crossings[number].value
    if query.number is not None and query.number < len(hopf):
        return hopf[query.number]
    lack = "no loss of stability" if query.number is None else f"{len(hopf)} Hopf point(s)"
    raise InputError(
        f"that has no value: the state has {lack} from {known.range[0]:g} to {known.range[1]:g}. "
        "Say where to look with analysis.range"
    )


def shapes(found: Findings) -> Shapes:
    """The state at the case's own parameters, and the mode at the critical value. That has a
    largest amplitude of 1, at a phase of 0."""
    point, case, mode = found.own.point, found.ladder.case, None
    if found.scan and (number := critical_number(found)) is not None:
        event = found.event(number)
        values = event.point.space.whole(event.vector + 0j)
        values /= values.flat[abs(values).argmax()]
        mode = Mode(event.point.space.mesh, values, event.value, bool(event.root.imag))
    return Shapes(case.model.names, point.space.mesh, case.frame, point.space.whole(point.u), mode)
