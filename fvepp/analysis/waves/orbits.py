"""Integrates an ordinary differential equation and says what kind of orbit it has."""

from dataclasses import dataclass, field
from typing import Any, Literal, TypedDict

import numpy as np

from fvepp.analysis.uniform.kinetics import least_squares
from fvepp.analysis.waves.lyapunov import Field, Spectrum, flow, lyapunov_spectrum
from fvepp.runtime.errors import RunError
from fvepp.runtime.types import Array

TOLERANCES = (1e-11, 1e-9)
_ESCAPE = 1e14
Solution = Any  # of SciPy's solve_ivp
# These two are public, and so are plain text and a plain dict.
type OrbitKind = Literal[
    "fixed point", "periodic", "quasi-periodic", "chaotic", "blow-up", "undecided"
]


class Facts(TypedDict, total=False):
    """Those that apply to the kind of orbit."""

    reason: str
    at: float
    in_finite_distance: bool
    point: Array
    period: float
    lowest: Array
    highest: Array


@dataclass
class Orbit:
    """A solution at many times, and what was found out about it."""

    kind: OrbitKind
    times: Array
    states: Array  # a row per variable
    facts: Facts = field(default_factory=lambda: Facts())
    spectrum: Spectrum | None = None


def classify_orbit(rates: Field, jacobian: Field, start: Array, length: float) -> Orbit:
    """The verdict must be the same at two tolerances: coarse steps can fake a bounded orbit."""
    start = np.asarray(start, float)
    for stretch in (1, 4):
        orbit = _classify(rates, jacobian, start, stretch * length, TOLERANCES[0], stretch > 1)
        if orbit.kind != "undecided":
            second = _classify(rates, jacobian, start, stretch * length, TOLERANCES[1], True)
            if second.kind != orbit.kind:
                reason = (
                    f"it is {orbit.kind} at tolerance {TOLERANCES[0]:g} but {second.kind} at"
                    f" {TOLERANCES[1]:g}"
                )
                return Orbit("undecided", orbit.times, orbit.states, {"reason": reason})
            break
    return orbit


def _classify(
    rates: Field, jacobian: Field, start: Array, length: float, tolerance: float, thorough: bool
) -> Orbit:
    from scipy.integrate import solve_ivp

    scale = float(abs(start).max()) or 1.0

    def escapes(_: float, state: Array) -> float:
        return abs(state).max() - _ESCAPE * scale

    def peaks(_: float, state: Array) -> float:
        return rates(state)[0]

    escapes.terminal, peaks.direction = True, -1  # type: ignore[attr-defined]
    with np.errstate(all="ignore"):
        solution = solve_ivp(
            lambda _, state: rates(state), (0, length), start, "DOP853", dense_output=True,
            events=[escapes, peaks], rtol=tolerance, atol=tolerance * scale / 100,
        )  # fmt: skip
    end = solution.y[:, -1]
    if len(solution.t) < 2:
        return Orbit(
            "undecided",
            solution.t,
            solution.y,
            {"reason": "the equations are singular at the start"},
        )
    times = np.linspace(0, solution.t[-1], min(60_001, max(2001, 4 * len(solution.t) + 1)))
    orbit = Orbit("undecided", times, solution.sol(times))
    if solution.status != 0:
        usual = abs(np.linalg.eigvals(jacobian(start))).max()
        finite = abs(rates(end)).max() > 100 * usual * abs(end).max()
        if abs(end).max() > 1e3 * scale:
            orbit.kind, orbit.facts = (
                "blow-up",
                {"at": times[-1], "in_finite_distance": bool(finite)},
            )
        else:
            orbit.facts = {"reason": f"the equations become singular at {times[-1]:.6g}"}
    elif (rest := _fixed_point(rates, jacobian, orbit.states, scale)) is not None:
        exponents = np.sort(np.linalg.eigvals(jacobian(rest)).real)[::-1]
        orbit.kind, orbit.facts = "fixed point", {"point": rest}
        orbit.spectrum = Spectrum(exponents, 0 * exponents)
    elif period := _period(solution, np.ptp(orbit.states[:, len(times) // 2 :], axis=1).max()):
        cycle = solution.sol(np.linspace(length - period, length, 20_001))
        orbit.kind = "periodic"
        orbit.facts = {"period": period, "lowest": cycle.min(axis=1), "highest": cycle.max(axis=1)}
        orbit.spectrum = _floquet(rates, jacobian, end, period)
    elif thorough or not _settling(solution):
        _by_exponents(orbit, rates, jacobian, tolerance, solution.y_events[1])
    return orbit


def _fixed_point(rates: Field, jacobian: Field, states: Array, scale: float) -> Array | None:
    rest = states[:, -1]
    for _ in range(12):
        rest = rest - least_squares(jacobian(rest), rates(rest))
    if not abs(rates(rest)).max() < 1e-10 * scale:
        return None
    gaps = [abs(part - rest[:, None]).max() for part in np.array_split(states, 10, axis=1)]
    attracts = np.linalg.eigvals(jacobian(rest)).real.max() < -1e-9
    if gaps[-1] < 1e-8 * scale or (attracts and gaps[-1] < min(1e-4 * scale, 0.9 * gaps[-2])):
        return np.where(abs(rest) < 1e-13 * scale, 0.0, rest)
    return None


def _period(solution: Solution, extent: float) -> float | None:
    """The time after which the states at the first variable's peaks repeat."""
    times, states = solution.t_events[1], solution.y_events[1]
    for count in range(1, min(32, len(times) // 6) + 1):
        repeats = abs(states[-2 * count :] - states[-4 * count : -2 * count]).max() < 1e-6 * extent
        if repeats and (count == 1 or abs(states[-1] - states[-2]).max() > 1e-4 * extent):
            return float(times[-1] - times[-1 - count])
    return None


def _settling(solution: Solution) -> bool:
    """Whether the peaks are still closing in on one value, so that waiting longer will decide."""
    moves = abs(np.diff(solution.y_events[1].reshape(-1, len(solution.y))[:, 0]))
    return len(moves) < 8 or moves[-len(moves) // 4 :].max() < 0.7 * moves[len(moves) // 2 :].max()


def _floquet(rates: Field, jacobian: Field, state: Array, period: float) -> Spectrum:
    monodromy = flow(rates, jacobian, state, np.eye(len(state)), period, 1e-12)[1]
    multipliers = np.sort(abs(np.linalg.eigvals(monodromy)))[::-1]
    if multipliers[-1] < 1e-9:  # lost in rounding
        return lyapunov_spectrum(rates, jacobian, state, 30 * period)
    return Spectrum(np.log(multipliers) / period, np.full(len(state), 1e-5 / period))


def _by_exponents(
    orbit: Orbit, rates: Field, jacobian: Field, tolerance: float, peaks: Array
) -> None:
    """Chaos needs a converged positive exponent; a dimension above one proves nothing."""
    length = orbit.times[-1]
    try:
        spectrum = lyapunov_spectrum(rates, jacobian, orbit.states[:, -1], length, 10 * tolerance)
    except RunError as error:
        orbit.facts = {"reason": str(error)}
        return
    # Shear alone separates orbits linearly, which looks like an exponent of log(length) / length.
    unclear = 3 * spectrum.errors + 2 / length
    orbit.spectrum = Spectrum(spectrum.exponents, unclear / 3)
    third, fourth = (
        np.ptp(part, axis=1).max() for part in np.array_split(orbit.states, 4, axis=1)[2:]
    )
    neutral = abs(spectrum.exponents) <= unclear
    if (
        spectrum.exponents[0] > 1.5 * unclear[0] + 5 * np.log(2 + length) / length
        and fourth < 2 * third
    ):
        orbit.kind = "chaotic"
    elif (
        len(neutral) > 2
        and neutral[:2].all()
        and abs(fourth / third - 1) < 5e-3
        and _wanders(peaks, fourth)
    ):
        orbit.kind = "quasi-periodic"
    else:
        orbit.facts = {"reason": "it has neither settled nor shown a converged positive exponent"}


def _wanders(peaks: Array, extent: float) -> bool:
    """Whether the state at successive peaks moves back and forth, unlike a slow spiral's."""
    late = peaks[len(peaks) // 2 :]
    if len(late) < 8 or np.ptp(late, axis=0).max() < 1e-3 * extent:
        return False
    widest = late[:, np.ptp(late, axis=0).argmax()]
    return bool(abs(np.diff(widest)).sum() > 3 * np.ptp(widest))
