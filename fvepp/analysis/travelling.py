"""The travelling-wave analysis of a case."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import sympy

from fvepp.analysis.linear.linearization import Linear
from fvepp.analysis.normal_forms.centre_manifold import Direction
from fvepp.analysis.series.signals import Diagnostics, diagnose
from fvepp.analysis.setting import Setting
from fvepp.analysis.uniform.equilibria import NoEquilibrium
from fvepp.analysis.waves import equations as waves
from fvepp.analysis.waves import trains
from fvepp.analysis.waves.lyapunov import kaplan_yorke
from fvepp.analysis.waves.orbits import TOLERANCES, Orbit, OrbitKind, classify_orbit
from fvepp.case.case import Case
from fvepp.runtime.errors import InputError
from fvepp.runtime.records import inline, optional
from fvepp.runtime.types import Array

_STANDING = "at v = 0 the equations are reversible and conserve volume, so no cycle attracts"
_MOST_SPECIES_SPELLED = 6  # in the characteristic polynomial


@dataclass(frozen=True)
class FixedPoint:
    values: dict[str, float]
    selected: bool


@dataclass(frozen=True)
class Front:
    """An invasion of the state `into`. `decay` is the rate at which its edge falls off."""

    into: dict[str, float]
    minimal_speed: float
    decay: float


@dataclass(frozen=True)
class Speeds:
    """What happens at the selected fixed point as the speed varies."""

    characteristic: list[str]
    divergence: str | None
    hopf: list[waves.HopfSpeed]
    standing: list[waves.HopfSpeed]
    neutral_saddles: list[float]
    stable: list[list[float]]
    wave_trains: list[trains.Train]


@dataclass(frozen=True)
class AtSpeed:
    """The selected fixed point's linearization at one speed."""

    speed: float
    coefficients: list[float]
    hurwitz: list[float]
    attracts: bool
    divergence: float
    roots: Array


@dataclass(frozen=True)
class Exponents:
    lyapunov: Array
    lyapunov_error: Array
    kaplan_yorke: float | None


@dataclass(frozen=True)
class OrbitSummary:
    kind: OrbitKind
    speed: float
    start: Array
    length: float
    tolerances: tuple[float, float]
    facts: dict[str, object] = inline()  # the orbit's own, with its states by variable
    exponents: Exponents | None = inline()
    diagnostics: Diagnostics | None = optional()


@dataclass(frozen=True)
class Waves:
    """docs/commands.md describes each field."""

    variables: list[str]
    equations: dict[str, str]
    fixed_points: list[FixedPoint]
    fronts: list[Front]
    notes: list[str]
    speeds: Speeds | None = inline()
    at_speed: AtSpeed | None = optional()
    orbit: OrbitSummary | None = optional()


def analyze_waves(
    case: Case, speed: float | None, start: Sequence[float] | None, length: float | None
) -> tuple[Waves, Orbit | None]:
    """With a `speed`, also the orbit from `start` over that `length`. The case has defaults."""
    model = case.model
    equations, setting = waves.WaveEquations(model, case.values), Setting(case)
    speed = speed if speed is not None else case.waves.get("speed", [None])[0]
    start = start if start is not None else case.waves.get("start")
    length = length if length is not None else case.waves.get("length", [None])[0]
    if speed is None and (start is not None or length is not None):
        raise InputError("a start or a length is for an orbit, which needs a speed too")
    if speed is not None and (not abs(speed) < 1e12 or (speed == 0 and equations.needs_motion)):
        raise InputError("the speed must be finite, and not 0 if some species does not diffuse")
    notes = [*case.notes, *setting.equilibria.notes]
    chosen = rest = speeds = at_speed = summary = orbit = None
    try:
        chosen = setting.well_mixed
        if chosen.obstacle:
            raise NoEquilibrium(chosen.obstacle)
    except NoEquilibrium as reason:
        notes.append(f"no fixed point is analysed: {reason}")
    else:
        rest = equations.rest(chosen.state)
        if not np.isfinite(equations.jacobian(rest, 1.0)).all():
            raise InputError("degenerate: the diffusion matrix is singular at the fixed point")
        system = setting.kinetics.linearize(chosen.state, setting.constants)
        speeds = _at_fixed_point(equations, system, rest)
        if speed is not None:
            at_speed = _at_speed(equations, rest, speed)
    if speed is not None:
        summary, orbit = _orbit(equations, rest, speed, start, length)
    points = [
        FixedPoint(setting.by_species(e.state), e is chosen) for e in setting.equilibria.found
    ]
    names, spelled = equations.model.names, _spelled(equations)
    return Waves(names, spelled, points, _fronts(setting), notes, speeds, at_speed, summary), orbit


def _spelled(equations: waves.WaveEquations) -> dict[str, str]:
    model = equations.model
    own = {symbol: sympy.Symbol(name) for name, symbol in model.parameters.items()}
    own |= dict(zip(model.equation.state, map(sympy.Symbol, model.names), strict=True))
    own[waves.SPEED] = sympy.Symbol("speed" if "v" in (*model.names, *model.parameters) else "v")
    return {
        f"{name}'": str(rate.xreplace(own)).replace("**", "^")
        for name, rate in zip(model.names, model.equation.sources, strict=True)
    }


def _fronts(setting: Setting) -> list[Front]:
    fronts = []
    for item in setting.equilibria.found:
        absent = np.flatnonzero(item.state == 0)
        if len(absent) and not item.obstacle:
            system = setting.kinetics.linearize(item.state, setting.constants)
            well_posed = np.linalg.eigvals(system.diffusion).real.min() >= 0
            if well_posed and (found := waves.invasion(system, absent)):
                fronts.append(Front(setting.by_species(item.state), *found))
    return fronts


def _at_fixed_point(equations: waves.WaveEquations, system: Linear, rest: Array) -> Speeds:
    positive, saddles, centres = waves.critical_speeds(system)
    both = [(sign * speed, omega) for sign in (1, -1) for speed, omega in sorted(positive)]
    hopf = [waves.hopf_point(equations, rest, speed, omega) for speed, omega in both]
    standing = [
        waves.HopfSpeed(0.0, omega, 2 * np.pi / omega, None, Direction.DEGENERATE, _STANDING)
        for omega in ([] if equations.needs_motion else centres)
    ]
    coefficients = waves.characteristic(system) if system.size <= _MOST_SPECIES_SPELLED else []
    births = [point for point in hopf if point.speed > 0 and point.l1 is not None]
    return Speeds(
        [str(b).replace("**", "^") for b in coefficients],
        str(-coefficients[0]) if coefficients else None,
        # With no pair of Hopf speeds ±v, all that is left of one is their meeting at zero.
        hopf or ([] if saddles else standing),
        standing,
        [sign * speed for sign in (1, -1) for speed in sorted(saddles)],
        waves.attracting_speeds(equations, rest, [speed for speed, _ in both]),
        [trains.follow(equations, rest, point.speed, point.omega) for point in births],
    )


def _at_speed(equations: waves.WaveEquations, rest: Array, speed: float) -> AtSpeed:
    jacobian = equations.jacobian(rest, speed)
    roots = np.linalg.eigvals(jacobian) + 0j
    coefficients = np.poly(roots).real[1:].tolist()
    attracts, ordered = roots.real.max() < -1e-12 * abs(roots).max(), roots[np.argsort(-roots.real)]
    hurwitz = waves.hurwitz(coefficients)
    return AtSpeed(speed, coefficients, hurwitz, attracts, np.trace(jacobian), ordered)


def _orbit(
    equations: waves.WaveEquations,
    rest: Array | None,
    speed: float,
    start: Sequence[float] | None,
    length: float | None,
) -> tuple[OrbitSummary, Orbit]:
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
    exponents = diagnostics = None
    if spectrum := orbit.spectrum:
        dimension = None if orbit.kind == "undecided" else kaplan_yorke(spectrum)
        exponents = Exponents(spectrum.exponents, spectrum.errors, dimension)
    if spectrum and orbit.kind != "fixed point":
        late = slice(len(orbit.times) // 2, None)
        diagnostics = diagnose(orbit.times[late], orbit.states[0, late], orbit.states.T[late])
    extent = speed, state, orbit.times[-1], TOLERANCES
    return OrbitSummary(orbit.kind, *extent, facts, exponents, diagnostics), orbit
