"""The travelling-wave analysis of a case, as the data of `waves --json`."""

from collections.abc import Sequence

import numpy as np
import sympy

from fvepp.analysis.linear.linearization import Linear
from fvepp.analysis.series.signals import diagnose
from fvepp.analysis.setting import Setting
from fvepp.analysis.uniform.equilibria import NoEquilibrium
from fvepp.analysis.waves import equations as waves
from fvepp.analysis.waves import trains as wave_train
from fvepp.analysis.waves.lyapunov import kaplan_yorke
from fvepp.analysis.waves.orbits import TOLERANCES, Orbit, classify_orbit
from fvepp.case.case import Case
from fvepp.runtime.errors import InputError
from fvepp.runtime.files import plain
from fvepp.runtime.types import Array, Json

_STANDING = "at v = 0 the equations are reversible and conserve volume, so no cycle attracts"


def analyze_waves(
    case: Case, speed: float | None, start: Sequence[float] | None, length: float | None
) -> tuple[Json, Orbit | None]:
    model = case.model
    equations, setting = waves.WaveEquations(model, case.values), Setting(case)
    speed = speed if speed is not None else case.waves.get("speed", [None])[0]
    start = start if start is not None else case.waves.get("start")
    length = length if length is not None else case.waves.get("length", [None])[0]
    if speed is None and (start is not None or length is not None):
        raise InputError("a start or a length is for an orbit, which needs a speed too")
    if speed is not None and (not abs(speed) < 1e12 or (speed == 0 and equations.needs_motion)):
        raise InputError("the speed must be finite, and not 0 if some species does not diffuse")
    report: Json = {
        "variables": equations.model.names,
        "equations": _spelled(equations),
        "fixed_points": [],
        "hopf": [],
        "stable": [],
        "fronts": _fronts(setting),
        "notes": [*case.notes, *setting.equilibria.notes],
    }
    chosen = rest = None
    try:
        chosen = setting.well_mixed
        if chosen.obstacle:
            raise NoEquilibrium(chosen.obstacle)
    except NoEquilibrium as reason:
        report["notes"].append(f"no fixed point is analysed: {reason}")
    else:
        rest = equations.rest(chosen.state)
        if not np.isfinite(equations.jacobian(rest, 1.0)).all():
            raise InputError("degenerate: the diffusion matrix is singular at the fixed point")
        system = setting.kinetics.linearize(chosen.state, setting.constants)
        report |= _at_fixed_point(equations, system, rest)
        if speed is not None:
            report["at_speed"] = _at_speed(equations, rest, speed)
    report["fixed_points"] = [
        {"values": dict(zip(model.names, item.state, strict=True)), "selected": item is chosen}
        for item in setting.equilibria.found
    ]
    orbit = None
    if speed is not None:
        report["orbit"], orbit = _orbit(equations, rest, speed, start, length)
    return plain(report), orbit


def _spelled(equations: waves.WaveEquations) -> dict[str, str]:
    model = equations.model
    own = {symbol: sympy.Symbol(name) for name, symbol in model.parameters.items()}
    own |= dict(zip(model.equation.state, map(sympy.Symbol, model.names), strict=True))
    own[waves.SPEED] = sympy.Symbol("speed" if "v" in (*model.names, *model.parameters) else "v")
    return {
        f"{name}'": str(rate.xreplace(own)).replace("**", "^")
        for name, rate in zip(model.names, model.equation.sources, strict=True)
    }


def _fronts(setting: Setting) -> list[Json]:
    names, fronts = setting.case.model.names, []
    for item in setting.equilibria.found:
        absent = np.flatnonzero(item.state == 0)
        if len(absent) and not item.obstacle:
            system = setting.kinetics.linearize(item.state, setting.constants)
            well_posed = np.linalg.eigvals(system.diffusion).real.min() >= 0
            if well_posed and (found := waves.invasion(system, absent)):
                into = dict(zip(names, item.state, strict=True))
                fronts.append({"into": into, "minimal_speed": found[0], "decay": found[1]})
    return fronts


def _at_fixed_point(equations: waves.WaveEquations, system: Linear, rest: Array) -> Json:
    positive, saddles, centres = waves.critical_speeds(system)
    both = [(sign * speed, omega) for sign in (1, -1) for speed, omega in sorted(positive)]
    hopf = [waves.hopf_point(equations, rest, speed, omega) for speed, omega in both]
    standing = [
        {"speed": 0.0, "omega": omega, "wavelength": 2 * np.pi / omega, "l1": None,
         "direction": "degenerate", "reason": _STANDING}
        for omega in ([] if equations.needs_motion else centres)
    ]  # fmt: skip
    coefficients = waves.characteristic(system) if system.size <= 6 else []
    return {
        "characteristic": [str(b).replace("**", "^") for b in coefficients],
        "divergence": str(-coefficients[0]) if coefficients else None,
        # With no pair of Hopf speeds ±v, all that is left of one is their meeting at zero.
        "hopf": hopf or ([] if saddles else standing),
        "standing": standing,
        "neutral_saddles": [sign * speed for sign in (1, -1) for speed in sorted(saddles)],
        "stable": waves.attracting_speeds(equations, rest, [speed for speed, _ in both]),
        "wave_trains": [
            wave_train.follow(equations, rest, entry["speed"], entry["omega"])
            for entry in hopf
            if entry["speed"] > 0 and entry["l1"] is not None
        ],
    }


def _at_speed(equations: waves.WaveEquations, rest: Array, speed: float) -> Json:
    jacobian = equations.jacobian(rest, speed)
    roots = np.linalg.eigvals(jacobian) + 0j
    coefficients = np.poly(roots).real[1:].tolist()
    return {
        "speed": speed,
        "coefficients": coefficients,
        "hurwitz": waves.hurwitz(coefficients),
        "attracts": roots.real.max() < -1e-12 * abs(roots).max(),
        "divergence": np.trace(jacobian),
        "roots": list(roots[np.argsort(-roots.real)]),
    }


def _orbit(
    equations: waves.WaveEquations,
    rest: Array | None,
    speed: float,
    start: Sequence[float] | None,
    length: float | None,
) -> tuple[Json, Orbit]:
    names = equations.model.names
    if start is not None and len(start) == len(equations.densities) != len(names):
        state = equations.rest(np.array(start))
    elif start is not None or rest is None:
        state = np.array(start or [], float)
    else:
        state = rest.copy()
        state[0] += 0.05 * (abs(rest[0]) or 1)
    if len(state) != len(names) or not np.isfinite(equations.rates(state, speed)).all():
        raise InputError(
            f"the start needs {len(names)} finite numbers at which the equations are defined:"
            f" {', '.join(names)}"
        )
    rate = abs(np.linalg.eigvals(np.nan_to_num(equations.jacobian(state, speed)))).max() or 1.0
    if length is not None and not 0 < length * rate < 1e7:
        raise InputError(f"the length must be positive and below {1e7 / rate:.1g}")
    orbit = classify_orbit(
        lambda y: equations.rates(y, speed),
        lambda y: equations.jacobian(y, speed),
        state,
        length or 1200 / rate,
    )
    facts = {
        key: dict(zip(names, value, strict=True)) if isinstance(value, np.ndarray) else value
        for key, value in orbit.facts.items()
    }
    entry = {
        "kind": orbit.kind,
        "speed": speed,
        "start": state,
        "length": orbit.times[-1],
        "tolerances": TOLERANCES,
        **facts,
    }
    if orbit.spectrum is not None:
        entry |= {
            "lyapunov": orbit.spectrum.exponents,
            "lyapunov_error": orbit.spectrum.errors,
            "kaplan_yorke": None if orbit.kind == "undecided" else kaplan_yorke(orbit.spectrum),
        }
    if orbit.spectrum is not None and orbit.kind != "fixed point":
        late = slice(len(orbit.times) // 2, None)
        entry["diagnostics"] = diagnose(
            orbit.times[late], orbit.states[0, late], orbit.states.T[late]
        )
    return entry, orbit
