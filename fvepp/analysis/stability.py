"""The whole stability analysis of a case, as the data of `analyze --json`."""

import re

import numpy as np

from fvepp.analysis import theorems
from fvepp.analysis.continuation.branch import Branch
from fvepp.analysis.habitat.case_modes import case_modes
from fvepp.analysis.habitat.mesh_modes import TARGET_ERROR
from fvepp.analysis.linear import dispersion, small_delay
from fvepp.analysis.linear.linearization import NEUTRAL, Linear
from fvepp.analysis.linear.modes import Modes, distinct
from fvepp.analysis.linear.roots import roots
from fvepp.analysis.normal_forms.bifurcation import classify
from fvepp.analysis.setting import Setting
from fvepp.analysis.thresholds import checks
from fvepp.analysis.thresholds.crossings import EVER_FINER, Crossing, Thresholds
from fvepp.analysis.thresholds.search import find_thresholds
from fvepp.analysis.uniform.equilibria import NOT_ISOLATED, NoEquilibrium, describe
from fvepp.case.case import Case
from fvepp.runtime.errors import FveppError, InputError
from fvepp.runtime.files import plain
from fvepp.runtime.types import Json

_CLASSIFIED = 100  # crossings that get a normal form, besides the critical one
_SPECIES_TO_PREDICT = 8  # with a delay; thirty would hold a run up for minutes
_MODES_WITH_ROOTS, _MODES_TO_PREDICT = 10, 40


def _delays(case: Case) -> list[str]:
    used = set().union(*(lag.free_symbols for lag in case.model.equation.lags))
    return [name for name, symbol in case.model.parameters.items() if symbol in used]


def default_parameter(case: Case) -> str | None:
    """analysis.vary, or else the delay."""
    delays = _delays(case)
    usual = [name for name in delays if name in ("tau", "τ")]
    return case.vary or next(iter(usual + delays), None)


def analyze(
    setting: Setting, vary: str | None = None, span: tuple[float, float] | None = None
) -> Json:
    case, modes, equilibria = setting.case, setting.modes, setting.equilibria
    parameter = case.parameter_name(vary, "--vary") if vary else default_parameter(case)
    if span is None and case.vary in (None, parameter):
        span = case.range
    if span and not parameter:
        raise InputError("a range needs a parameter: this model has no named delay, so give --vary")
    report: Json = {
        "equilibria": [],
        "exhaustive": equilibria.exhaustive,
        "parameters": case.values,
        "modes": [],
        "rightmost": None,
        "critical": None,
        "crossings": [],
        "nearest": [],
        "state": None,
        "unresolved": [],
        "notes": [*case.notes, *equilibria.notes],
    }
    chosen = None
    try:
        chosen = setting.selected
        system = setting.system
    except NoEquilibrium as reason:
        report["notes"].append(f"no stability analysis: {reason}")
    else:
        _check_well_posed(system, modes)
        found = None
        if parameter:
            found = find_thresholds(branch := setting.branch(parameter), modes, span)
            report |= _along(setting, branch, found)
            report["notes"] += found.notes
            report["unresolved"] += [*found.unresolved, *checks.check_crossings(found, branch)]
        else:
            report["notes"].append("no parameter is a delay: give --vary NAME to find thresholds")
        report |= _at_own_values(case, system, modes) | {"state": _state(setting)}
        report["notes"] += setting.caveats
        report["unresolved"] += _doubts(system, report["rightmost"])
        if found:
            own = case.values[found.parameter]
            report["unresolved"] += checks.check_regime(found, own, report["regime"])
    report["equilibria"] = [
        {
            "values": dict(zip(case.model.names, item.state, strict=True)),
            "selected": item is chosen,
            "linearizable": item.obstacle is None,
            **({"reason": item.obstacle} if item.obstacle else {}),
        }
        for item in equilibria.found
    ]
    report |= {"modes": modes.up_to(0.0), "modes_error": modes.error}
    if np.isfinite(modes.resolved):
        report["notes"].append(
            f"this habitat has too many modes to compute. Past μ = {modes.resolved:.4g} every "
            "wavenumber is taken to be one, and crossings are not listed; to go further, raise "
            "analysis.modes"
        )
    if modes.error > TARGET_ERROR:
        report["notes"].append(f"the modes are not converged: their error may be {modes.error:.1g}")
    applied = theorems.check(case.model, case.values, chosen.state if chosen else None)
    return plain(report | {"theorems": [vars(check) for check in applied]})


def _state(setting: Setting) -> Json:
    values = dict(zip(setting.case.model.names, setting.selected.state, strict=True))
    return {"uniform": True, "min": values, "max": values, "mean": values}


def _check_well_posed(system: Linear, modes: Modes) -> None:
    speeds = np.linalg.eigvals(system.diffusion)
    if modes.spatial and speeds.real.min() < -1e-12 * abs(speeds).max():
        raise InputError(
            "diffusion is negative, so the problem is ill-posed in time. Only `fvepp waves`, and "
            "analysis without [domain], apply."
        )


def _dispersion(system: Linear, lowest: float) -> Json:
    curve = dispersion.dispersion_curve(system, lowest)
    top = int(np.argmax(curve.roots.real))
    return {
        "unstable_k": [np.sqrt(band) for band in curve.bands],
        "fastest": {"k": np.sqrt(curve.mu[top]), "growth": curve.roots[top].real},
        "k": np.sqrt(curve.mu),
        "re": curve.roots.real,
        "im": curve.roots.imag,
    }


def _lowest(modes: Modes) -> float:
    return 0.0 if modes.no_flux else float(modes.up_to(0.0)[0])


def _rightmost(system: Linear, modes: Modes) -> Json:
    (root, mu), lowest = dispersion.rightmost(system, modes), _lowest(modes)
    if abs(root.real) <= NEUTRAL * system.rate:
        regime = "neutral"
    elif root.real < 0:
        regime = "stable"
    else:
        regime = "oscillation" if root.imag else "pattern" if mu > lowest else "departure"
    return {"rightmost": {"re": root.real, "im": root.imag, "mu": mu}, "regime": regime}


def _doubts(system: Linear, root: Json) -> list[str]:
    return list(checks.check_rightmost(system, complex(root["re"], root["im"]), root["mu"]))


def _lags_set_coefficients(case: Case) -> bool:
    """As in exp(-d*tau). The linear system then holds at the case's own lags alone."""
    return any(map(case.model.sets_coefficient, _delays(case)))


def _at_own_values(case: Case, system: Linear, modes: Modes) -> Json:
    result = _rightmost(system, modes)
    mu, _ = distinct(modes.up_to(0.0), modes.error)
    result["roots"] = [
        {"mu": value, "roots": list(roots(system, value)[:12])} for value in mu[:_MODES_WITH_ROOTS]
    ]
    spreads = modes.spatial or (system.diffusion.any() and _diffuses_forward(system))
    result["dispersion"] = _dispersion(system, _lowest(modes)) if spreads else None
    if system.lags.any() and system.is_plain:
        limit, lag = small_delay.limit(system), system.lags.max()
        first_mode = system.in_mode(np.asarray(_lowest(modes)))
        result["small_delay"] = {
            "lags": np.unique(system.lags),
            "tau_c": None if _lags_set_coefficients(case) else small_delay.threshold(first_mode),
            "limit": limit,
            "valid": lag < limit,
        }
        simple = small_delay.approximate(system) if lag < limit else None
        if spreads and simple and _diffuses_forward(simple):
            result["small_delay"]["dispersion"] = _dispersion(simple, _lowest(modes))
    return result


def _diffuses_forward(system: Linear) -> bool:
    return bool(np.linalg.eigvals(system.diffusion).real.min() >= 0)


def _along(setting: Setting, branch: Branch, found: Thresholds) -> Json:
    parameter, modes = branch.parameter, setting.modes
    for value in np.array([*found.range, *(c.value for c in found.crossings[:1])]):
        if not setting.fits_boundary(branch.states(value), branch.constants(value)):
            raise InputError(
                f"as {parameter} varies the equilibrium leaves the fixed boundary values, so no "
                "uniform state remains: not supported"
            )

    def entry(crossing: Crossing, with_form: bool) -> Json:
        return {
            "parameter": parameter,
            **{key: getattr(crossing, key) for key in ("value", "kind", "mu", "omega")},
            "mode": None if crossing.mode == EVER_FINER else crossing.mode,
            "multiplicity": crossing.multiplicity,
            "speed": None if crossing.is_fold or crossing.kind == "jump" else crossing.speed,
            "destabilizing": None if crossing.is_fold else crossing.speed.real > 0,
            **(classify(crossing, found.crossings, branch, modes) if with_form else {}),
        }

    def threshold(crossing: Crossing) -> Json:
        bounds_stability = any(crossing.value in ends for ends in found.stable or found.neutral)
        side = found.unstable_side(crossing) if bounds_stability else None
        return entry(crossing, True) | {"unstable_side": side}

    edges = {end for interval in found.stable + found.neutral for end in interval}
    listed = [c for c in found.crossings if not c.sampled or c.value in edges]
    return {
        "parameter": parameter,
        "range": found.range,
        "nearest": [threshold(crossing) for crossing in found.nearest(branch.start)],
        "critical": found.critical and threshold(found.critical),
        "crossings": [entry(item, n < _CLASSIFIED) for n, item in enumerate(listed)],
        "ends": [{"value": end, "reason": why} for end, why in sorted(found.ends.items())],
        "stable": found.stable,
        "neutral": found.neutral,
        "stable_for_every_delay": found.for_every_delay == "stable",
        "unstable_for_every_delay": found.for_every_delay == "unstable",
        "unstable_without_delay": found.unstable_without_delay,
    }


def predict(case: Case, setting: Setting | None = None) -> Json:
    """What a run should do near the equilibrium: quick, and never a reason not to run."""
    if case.model.equation.past and len(case.model.species) > _SPECIES_TO_PREDICT:
        return {"regime": None, "reason": "it is slow for so many species; fvepp analyze gives it"}
    try:
        setting = setting or Setting(case)
        system, modes = setting.system, case_modes(case, most=_MODES_TO_PREDICT)
        result = _rightmost(system, modes)
        if doubts := _doubts(system, result["rightmost"]):
            return {"regime": None, "reason": doubts[0]}
        bands = dispersion.unstable_bands(system, _lowest(modes))
    except FveppError as reason:
        advice = "; analysis.near chooses an equilibrium" * ("Choose among" in str(reason))
        return {"regime": None, "reason": re.split(r"\n|\. |: ", str(reason))[0] + advice}
    highest = np.sqrt(max((end for band in bands for end in band if end < np.inf), default=0))
    state = dict(zip(case.model.names, setting.selected.state, strict=True))
    if not modes.no_flux:
        result["caveat"] = setting.caveats[0]
    elif NOT_ISOLATED in setting.equilibria.notes and not case.near:
        where = describe(setting.selected.state, case.model.names)
        result["caveat"] = f"near {where}, one of a continuum; analysis.near chooses another"
    return plain(result | {"equilibrium": state, "highest_unstable_k": highest})
