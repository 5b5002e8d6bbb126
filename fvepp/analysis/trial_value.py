"""Where to take up the equilibrium along a parameter that has no value of its own."""

import numpy as np

from fvepp.analysis.setting import Setting
from fvepp.case.case import Case
from fvepp.case.document import built_in
from fvepp.runtime.errors import InputError, NeedsMesh
from fvepp.runtime.types import Array

Span = tuple[float, float] | None
_COMPARED = 500  # values at which an equilibrium is held against analysis.near


def trial_setting(case: Case, name: str, span: Span) -> Setting:
    """The case at a value of the parameter that has the equilibrium to follow. With
    analysis.near, that is the one which comes closest to it at any value."""
    usual = _first_with_equilibrium(case, name, span)
    if not (case.near and case.model.depends_on(case.model.equation.steady_sources, name)):
        return usual
    for value in _closer_values(usual, name, span)[:3]:
        try:
            closest = Setting(case.with_parameters({name: float(value)}))
            return usual if _connected(closest, usual, name) else closest
        except InputError:
            continue
    return usual


def _first_with_equilibrium(case: Case, name: str, span: Span) -> Setting:
    trials = [1.0, 0.3, 3.0, 0.1, 10.0, 0.01, 100.0, 1e-3, 1e3, 1e-4, 1e4, 1e6]
    if "model" in case.document:
        trials.insert(0, built_in(case.document["model"])["parameters"].get(name, 1.0))
    if span:
        trials = [span[0] + part * (span[1] - span[0]) for part in (0.5, 0.9, 0.1, 0.7, 0.3)]
    failure = None
    for value in trials:
        try:
            setting = Setting(case.with_parameters({name: value}))
            setting.system  # noqa: B018
        except InputError as error:
            failure = failure or error
            continue
        interior = (setting.selected.state > 0).all() or not setting.modes.no_flux
        if interior or case.near or not any(setting.equilibria.bounded_below):
            return setting
    if isinstance(failure, NeedsMesh):
        raise failure
    reason = failure or "there is no positive equilibrium"
    raise InputError(
        f"no trial value has an equilibrium to follow; analysis.range says where to look. At "
        f"{name} = {trials[0]:g}, {reason}"
    )


def _closer_values(usual: Setting, name: str, span: Span) -> Array:
    """Those with an equilibrium closer to analysis.near than the usual one, the closest first."""
    low, high = span or (1e-4, 1e6)
    values = np.linspace(low, high, _COMPARED)[1:-1]
    if low > 0:
        values = np.append(values, np.geomspace(low, high, _COMPARED)[1:-1])
    named, target = list(usual.case.near), np.array(list(usual.case.near.values()))
    state, kinetics = usual.selected.state, usual.kinetics
    guess = state.copy()
    guess[named] = target
    states = kinetics.newton(
        np.repeat(guess[:, None], len(values), axis=1),
        kinetics.model.along(name, values),
        kinetics.conserved(usual.constants),
    )
    # A species that is absent by chance brings no state closer to what was meant.
    alike = (states[guess != 0] != 0).all(axis=0)
    alike &= (states[usual.equilibria.bounded_below] >= 0).all(axis=0)
    distances = np.linalg.norm(states[named].T - target, axis=1)
    closer = alike & (distances < (1 - 1e-6) * np.linalg.norm(state[named] - target))
    return values[closer][np.argsort(distances[closer])]


def _connected(start: Setting, other: Setting, name: str) -> bool:
    """Whether following the first one's equilibrium leads to the other's."""
    branch, value = start.branch(name), other.case.values[name]
    if value == branch.start:
        return True
    if value not in branch.follow(*sorted((branch.start, value))):
        return False
    return np.allclose(branch.states(np.asarray(value)), other.selected.state, rtol=1e-6, atol=0)
