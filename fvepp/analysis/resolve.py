"""Gives critical() and hopf() in a case's parameters their values."""

from collections.abc import Iterator

import numpy as np

from fvepp.analysis.continuation.branch import Branch
from fvepp.analysis.linear.modes import Continuum, OneMode, first_modes
from fvepp.analysis.route import asks_for_mesh
from fvepp.analysis.setting import Setting
from fvepp.analysis.thresholds.crossings import Crossing, Kind, Side, Thresholds
from fvepp.analysis.thresholds.search import find_thresholds
from fvepp.analysis.trial_value import Span, trial_setting
from fvepp.analysis.uniform.equilibria import describe
from fvepp.case.case import Case
from fvepp.model.evaluate import vectorize
from fvepp.model.model import Query
from fvepp.runtime.errors import FveppError, InputError, NeedsMesh
from fvepp.runtime.parallel import require_solver


def resolve(case: Case) -> Case:
    """The same case with a number for every parameter that asks the analysis."""
    notes = list(case.notes)
    while case.model.queries:
        model, name = case.model, case.model.queries[0].parameter
        queries = [query for query in model.queries if query.parameter == name]
        try:
            answers, remarks = _answers(case, name, queries)
        except InputError as error:
            raise (case.place / "parameters" / name).error(str(error)) from None
        symbols = [*model.constants, *(query.symbol for query in queries)]
        [value] = vectorize([model.definitions[name]], symbols)(
            *model.vector(case.values), *answers
        )
        notes.append(f"{name} = {case.document['parameters'][name]} = {value:.8g}")
        notes += remarks
        if not np.isfinite(value):
            raise (case.place / "parameters" / name).error("this is not a finite real number")
        case = case.with_parameters({name: value})
    case.notes = notes
    return case


def _answers(case: Case, name: str, queries: list[Query]) -> tuple[list[float], list[str]]:
    """And notes."""
    if not asks_for_mesh(case):
        try:
            setting = trial_setting(case, name, _own_range(case, name))
            return [_answer(setting, query) for query in queries], _which_state(setting, name)
        except NeedsMesh:
            if case.domain is None:
                raise
    require_solver("a threshold of a state on a mesh")
    from fvepp.analysis.spatial.entry import answer

    return [answer(case, query, _own_range(case, name)) for query in queries], []


def _own_range(case: Case, name: str) -> Span:
    return case.range if case.vary in (None, name) else None


def _which_state(setting: Setting, name: str) -> list[str]:
    """Says which equilibrium was followed, if analysis.near had to choose one that moves."""
    case = setting.case
    if not (case.near and case.model.depends_on(case.model.equation.steady_sources, name)):
        return []
    state = describe(setting.selected.state, case.model.names)
    return [f"that belongs to the equilibrium which is {state} at {name} = {case.values[name]:.7g}"]


def _spans(case: Case, branch: Branch) -> Iterator[Span]:
    """Ever wider ranges to search."""
    yield (own := _own_range(case, branch.parameter))
    if own is None:
        rate = branch.at(branch.start).rate
        for factor in (50, 1000):
            low, high = sorted((branch.start / factor, branch.start * factor))
            high = max(high, factor / rate) if branch.sets_lag else high
            yield (
                (0.0, factor / rate) if branch.is_delay else (0.0 if branch.sets_lag else low, high)
            )


def _answer(setting: Setting, query: Query) -> float:
    branch = setting.branch(query.parameter)
    if query.number is None:
        return _critical(setting, branch)
    eigenvalues = first_modes(setting.modes, query.mode + 1)
    if query.mode >= (eigenvalues <= setting.modes.resolved).sum():
        wanted = "a higher analysis.modes" if setting.modes.spatial else "a [domain]"
        raise InputError(f"hopf(..., mode={query.mode}) needs {wanted}")
    mode, found, branch = OneMode(eigenvalues[query.mode]), [], branch.paired()
    for span in _spans(setting.case, branch):
        found = _hopf_points(result := find_thresholds(branch, mode, span))
        if found and branch.is_delay and len(found) <= query.number:
            turns = 2 * np.pi * (query.number + 1) / found[0].omega
            longer = (result.range[0], found[0].value + turns / branch.at(1.0).lags.max())
            found = _hopf_points(find_thresholds(branch, mode, longer))
        if len(found) > query.number:
            return found[query.number].value
        if result.for_every_delay:
            break
    raise InputError(
        f"hopf({query.number}, mode={query.mode}) has no value: that mode has {len(found)} Hopf "
        f"point(s) for {query.parameter} from {result.range[0]:g} to {result.range[1]:g}"
    )


def _hopf_points(result: Thresholds) -> list[Crossing]:
    if result.unresolved:
        raise InputError(f"hopf() is not converged: {result.unresolved[0]}")
    return [crossing for crossing in result.crossings if crossing.kind is Kind.HOPF]


def _critical(setting: Setting, branch: Branch) -> float:
    best: Thresholds | None = None
    for span in _spans(setting.case, branch):
        try:
            result = _thresholds_for_critical(setting, branch, span)
        except FveppError as error:
            if best is None:
                raise InputError(f"{error}. Say where to look with analysis.range") from None
            break
        best = result if result.critical or not (best and best.critical) else best
        found, model = result.critical, setting.case.model
        # A loss on the way down may hide an earlier one on the way up, except along diffusion.
        rising = found and result.unstable_side(found) is Side.ABOVE
        if (
            result.for_every_delay
            or rising
            or (found and not model.depends_on(model.equation.sources, branch.parameter))
        ):
            break
    assert best is not None
    if best.unresolved:
        raise InputError(f"critical() is not converged: {best.unresolved[0]}")
    if best.critical:
        return best.critical.value
    if best.for_every_delay:
        reason = f"{best.for_every_delay} for every delay"
    else:
        reason = (
            f"{'stable' if best.stable else 'unstable'} from {best.range[0]:g} to {best.range[1]:g}"
        )
    reason += " (it is unstable without delay)" * best.unstable_without_delay
    raise InputError(f"critical() has no value: the equilibrium is {reason}")


def _thresholds_for_critical(setting: Setting, branch: Branch, span: Span) -> Thresholds:
    if setting.modes.spatial and setting.modes.no_flux and setting.case.model.equation.is_isotropic:
        # If mode 0 goes first among all wavenumbers, the habitat's own modes are not needed.
        result = find_thresholds(branch, Continuum(), span)
        uniform = result.critical and result.critical.mu == 0
        if uniform and len(result.stable) == 1 and not result.unresolved:
            return result
    return find_thresholds(branch, setting.modes, span)
