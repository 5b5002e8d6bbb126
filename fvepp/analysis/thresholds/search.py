"""Where along a parameter the equilibrium is stable, and how it loses stability."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from fvepp.analysis.continuation.branch import Branch, End
from fvepp.analysis.linear.census import unstable_counts
from fvepp.analysis.linear.dispersion import finest_mode, unstable_bands
from fvepp.analysis.linear.family import Family
from fvepp.analysis.linear.finest import still_species
from fvepp.analysis.linear.hits import Hits
from fvepp.analysis.linear.linearization import NEUTRAL, Linear
from fvepp.analysis.linear.modes import Modes, WellMixed
from fvepp.analysis.linear.roots import residuals
from fvepp.analysis.linear.scan import TooMuchWork, is_clear_for_any_lags
from fvepp.analysis.linear.single_delay import MOST_SPECIES, delay_crossings, first_delays, united
from fvepp.analysis.linear.tally import Tally, survey, tally
from fvepp.analysis.thresholds.coverage import Coverage, cover
from fvepp.analysis.thresholds.crossings import Crossing, Kind, Span, Thresholds, Verdict
from fvepp.analysis.thresholds.limit import moved_to_the_limit, with_limit
from fvepp.analysis.thresholds.poles import short_of_a_pole
from fvepp.analysis.thresholds.spans import default_span, well_posed_part
from fvepp.runtime.errors import InputError
from fvepp.runtime.types import Array

_REFINEMENTS = 12  # of a sample of wavenumbers
_MARGIN = 1e-3  # of the parameter, so that a part includes the crossings that bound it
_NEUTRAL_NOTE = (
    "degenerate: a root stays on the imaginary axis (a conserved quantity, a centre or a line of "
    "equilibria), so the linearization does not decide stability where no other root grows"
)


def find_thresholds(branch: Branch, modes: Modes, span: Span | None = None) -> Thresholds:
    """Every crossing within `span`; by default in a range that shows the first ones."""
    if span and branch.is_delay and min(branch.at(end).lags.min() for end in span) < 0:
        raise InputError(
            f"over this range of {branch.parameter} a lag becomes negative"
            + ", or a kernel loses its mass" * (not branch.kinetics.model.equation.is_plain)
        )
    branch = branch.paired() if modes.spatial else branch
    result = _search(branch, modes, span)
    if modes.spatial and (calm := result.stable + result.neutral):
        inside = np.array([np.linspace(low, high, 7)[1:-1] for low, high in calm])
        if (still := still_species(branch.at(inside))) is not None:
            finest = branch.in_finest_modes(still)
            if span is None and branch.is_delay and not result.critical:
                first = _search(finest, WellMixed(), None)
                if first.critical and first.critical.value > result.range[1]:
                    result = _search(branch, modes, first.range)
            result = with_limit(result, _search(finest, WellMixed(), result.range))
        elif branch.kinetics.model.equation.has_memory:
            result = moved_to_the_limit(result, branch)
    if branch.sets_lag:
        return replace(
            result, unstable_without_delay=_unstable_without_delay(result, branch, modes)
        )
    return result


def _search(branch: Branch, modes: Modes, span: Span | None) -> Thresholds:
    ratio = _lag_ratio(branch)
    result = _along_delay(branch, modes, span, ratio) if ratio else None
    result = result or _along_any(branch, modes, span or default_span(branch))
    if branch.is_delay and not (result.for_every_delay or result.unresolved):
        return replace(result, for_every_delay=_for_every_delay(result, branch, modes))
    return result


def _lag_ratio(branch: Branch) -> float | None:
    """lag / parameter, if there is one delay, proportional to a parameter that does no more."""
    if not branch.is_delay or not (systems := branch.at(np.array([0.0, 1.0, 2.7]))).is_plain:
        return None
    lags, ratio = systems.lags, systems.lags[1, 0]
    exact = np.allclose(lags, np.array([[0.0], [1.0], [2.7]]) * ratio, rtol=1e-12, atol=0)
    return float(ratio) if exact and ratio > 0 and branch.kinetics.size <= MOST_SPECIES else None


class _NotExact(Exception):
    """The method for a single delay does not apply."""


def _along_delay(
    branch: Branch, modes: Modes, span: Span | None, ratio: float
) -> Thresholds | None:
    given = branch.at(1.0)
    merged = given.delayed.sum(axis=0, keepdims=True)
    system = Linear(given.instant, merged, np.ones(1), given.diffusion)
    coverage = cover(Family.of_one(system), modes, any_lags=True)

    blocks = [block for block in system.blocks() if block.delayed.any()] or [system]

    def first_in(mu: Array) -> list[Hits]:
        undelayed = np.linalg.eigvals(system.in_mode(mu).undelayed)
        if (abs(undelayed) < NEUTRAL * system.rate).any():
            raise _NotExact
        found = [hits for block in blocks if (hits := first_delays(block, mu)) is not None]
        if len(found) < len(blocks):
            raise _NotExact
        return found

    def solve(mu: Array) -> Tally:
        own = zip(blocks, firsts if np.array_equal(mu, listed) else first_in(mu), strict=True)
        parts = [delay_crossings(block, mu, hits, high * ratio) for block, hits in own]
        hits = united(parts, system.rate)
        hits = Hits(hits.value / ratio, hits.mode, hits.omega, hits.speed * ratio, hits.change)
        return tally(family, mu, hits[hits.value >= low])

    try:
        first = united(firsts := first_in(listed := coverage.mu), system.rate)
        if span is None:
            reach = 2 * branch.start * ratio or 10 / system.rate
            if len(first):
                reach = max(reach, 1.1 * (first.value[0] + 2 * np.pi / first.omega[0]))
            span = (0.0, float(f"{1.05 * reach / ratio:.2g}"))
        low, high = span
        family = Family(branch.at, np.array(span), branch.parameter)
        result = _thresholds(branch, modes, family, coverage, solve, span, span)
    except _NotExact:
        return None
    if not (len(first) or result.crossings or result.notes or result.unresolved):
        if not result.stable:
            return replace(result, for_every_delay=Verdict.UNSTABLE)
        if coverage.exact == np.inf:
            return replace(result, for_every_delay=Verdict.STABLE)
    return result


def _along_any(branch: Branch, modes: Modes, span: Span) -> Thresholds:
    low, high = branch.follow(*span)
    ends = {end: why for end, why in branch.ends.items() if low <= end <= high}
    first, last = low + branch.inside(low, high - low), high - branch.inside(high, high - low)
    searched = (
        short_of_a_pole(branch, low, first, last),
        short_of_a_pole(branch, high, last, first),
    )
    near_poles = searched != (first, last)
    posed = well_posed_part(branch, *searched) if modes.spatial else searched
    cut, searched = posed != searched, posed
    family = _family(branch, *searched)
    # Nothing is claimed of a part that is left out.
    span = (searched[0] if searched[0] != first else span[0],
            searched[1] if searched[1] != last else span[1])  # fmt: skip
    reached = max(low, span[0]), min(high, span[1])
    try:
        result = _surveyed(branch, modes, family, span, reached)
    except TooMuchWork:
        if not modes.spatial or (parts := _hopeful_parts(family, modes)) is None:
            raise
        result = _only_within(parts, branch, modes, family, span, reached)
    crossings, notes = list(_with_jumps(result, branch, family)), list(result.notes)
    for end, why in ends.items():
        notes.append(f"the equilibrium ends at {branch.parameter} = {end:.7g}: {why}")
        if modes.no_flux:
            crossings += _at_the_end(branch, family, end, first if end == low else last)
    notes += [
        f"past {branch.parameter} = {value:.7g} the equilibrium has {name} < 0. It is followed "
        f"there, since the reactions do not keep {name} positive"
        for name, value in branch.turns_negative(low, high).items()
    ]
    if cut:
        notes.append(
            "memory comes to outweigh diffusion, where the problem is ill-posed, so "
            f"{branch.parameter} was searched only from {reached[0]:.7g} to {reached[1]:.7g}"
        )
    if near_poles:
        notes.append(
            "roots crowd the imaginary axis where the equilibrium grows without bound, so "
            f"{branch.parameter} was searched only from {reached[0]:.7g} to {reached[1]:.7g}"
        )
    crossings.sort(key=lambda crossing: crossing.value)
    return replace(result, crossings=crossings, ends=ends, notes=notes)


def _family(branch: Branch, low: float, high: float) -> Family:
    return Family(branch.at, np.linspace(low, high, 3 if branch.is_delay else 9), branch.parameter)


def _surveyed(
    branch: Branch, modes: Modes, family: Family, span: Span, reached: Span
) -> Thresholds:
    coverage = cover(family, modes)
    return _thresholds(branch, modes, family, coverage, partial(survey, family), span, reached)


def _hopeful_parts(family: Family, modes: Modes) -> list[Span] | None:
    """Where the first mode does not grow, with a margin; None if that is nearly everywhere."""
    found, parts = survey(family, modes.up_to(0.0)[:1]), list[Span]()
    for gap in _calm(family, found):
        ends = found.edges[gap : gap + 2]
        low, high = (ends + _MARGIN * family.scale(ends) * [-1, 1]).clip(family.low, family.high)
        parts.append((parts.pop()[0] if parts and parts[-1][1] >= low else low, high))
    saves = sum(high - low for low, high in parts) < 0.9 * (family.high - family.low)
    return parts if saves and found.agrees else None


def _only_within(
    parts: list[Span], branch: Branch, modes: Modes, family: Family, span: Span, reached: Span
) -> Thresholds:
    """Elsewhere the state is unstable whatever the other modes do, so the stable intervals are
    still complete."""
    found = []
    for low, high in parts:
        ends = reached[0] if low == family.low else low, reached[1] if high == family.high else high
        found.append(_surveyed(branch, modes, _family(branch, low, high), span, ends))
    why = "roots cross too often to list: crossings are left out where the first mode is unstable"
    return Thresholds(
        branch.parameter,
        span,
        [crossing for part in found for crossing in part.crossings],
        [interval for part in found for interval in part.stable],
        [interval for part in found for interval in part.neutral],
        notes=list(dict.fromkeys([why, *(note for part in found for note in part.notes)])),
        unresolved=[doubt for part in found for doubt in part.unresolved],
    )


def _with_jumps(found: Thresholds, branch: Branch, family: Family) -> list[Crossing]:
    """Where the coefficients jump, roots pass the axis without lying on it. One such crossing then
    stands for those of all modes."""
    if not ((crossings := found.crossings) and branch.kinetics.model.has_switches):
        return crossings
    values, mu, omega = np.array([(c.value, c.mu, c.omega) for c in crossings]).T
    off = residuals(family.at(values), 1j * omega, mu / branch.shrink(values)) > 1e-6
    edges = {end for span in found.stable + found.neutral for end in span}
    kept, jumps = [], list[Crossing]()
    for number in np.argsort([c.value not in edges for c in crossings], kind="stable"):
        crossing, gap = crossings[number], 1e-8 * float(family.scale(values[number]))
        if not (off[number] and family.jumps(crossing.value, gap)):
            kept.append(crossing)
        elif all(abs(crossing.value - other.value) > gap for other in jumps):
            jumps.append(replace(crossing, kind=Kind.JUMP, omega=0.0))
    return kept + jumps


def _thresholds(
    branch: Branch,
    modes: Modes,
    family: Family,
    coverage: Coverage,
    solve: Callable[[Array], Tally],
    span: Span,
    reached: Span,
) -> Thresholds:
    """`solve` searches some modes. It is repeated while it passes over an unstable wavenumber."""
    unresolved = []
    for _ in range(_REFINEMENTS):
        found, used = solve(coverage.mu), coverage
        if not (missed := _passed_over(family, found, coverage)):
            break
        coverage = coverage.including(missed, modes)
    else:
        unresolved.append(
            f"the stable intervals of {branch.parameter} may be too wide: unstable wavenumbers "
            "keep appearing among the modes that are too many to list"
        )
    if not found.agrees:
        unresolved.append(
            f"the crossings along {branch.parameter} do not add up to the unstable roots counted "
            "between them, so some may be missing; try a narrower --range"
        )
    edges = np.concatenate([reached[:1], found.edges[1:-1], reached[1:]])
    stable, neutral = (
        [(float(edges[i]), float(edges[i + 1])) for i in _calm(family, found) if wanted[i]]
        for wanted in (~found.neutral, found.neutral)
    )
    notes = [_NEUTRAL_NOTE] * bool(neutral)
    if used.reason:
        notes.append(
            f"{used.reason}, so ever finer modes can cross, and the list of crossings is not "
            f"exhaustive: past μ = {used.exact:.4g} every wavenumber is taken to be a mode"
        )
    crossings = _crossings(found.hits, used, branch)
    return Thresholds(
        branch.parameter, span, crossings, stable, neutral, notes=notes, unresolved=unresolved
    )


def _calm(family: Family, found: Tally) -> Array:
    """The numbers of the intervals in which no root grows."""
    wide = np.diff(found.edges) > 1e-7 * family.scale(found.edges[1:])
    return np.flatnonzero(wide & (found.counts == 0))


def _passed_over(family: Family, found: Tally, coverage: Coverage) -> list[float]:
    """Unstable wavenumbers within the sampled ones, at the ends and middle of a stable interval."""
    missed = []
    for gap in _calm(family, found) if np.isfinite(coverage.exact) else ():
        low, high = found.edges[gap : gap + 2]
        inset = np.minimum(1e-7 * family.scale(np.array([low, high])), (high - low) / 4)
        for value in (low + inset[0], (low + high) / 2, high - inset[1]):
            system = family.at(np.asarray(value))
            finest = coverage.eigenvalues[-1] if not coverage.bounded else np.inf
            for start, end in unstable_bands(system, coverage.exact):
                if start < finest:
                    end = min(end, max(2 * start, float(finest_mode(system))))
                    missed += list(np.linspace(start, end, 5)[1:-1])
    return missed


def _at_the_end(branch: Branch, family: Family, end: float, inside: float) -> list[Crossing]:
    """The real root of mode 0 that reaches zero at a fold, or where a population vanishes."""
    if branch.ends[end] is End.FOLD:
        return [Crossing(end, Kind.STEADY, 0.0, 0.0, 0, 1, complex(np.nan), True)]
    point, zero = np.array([inside]), np.zeros(1)
    boundary, constants = branch.on_boundary(point[0]), branch.constants(point[0])
    if branch.ends[end] is not End.EXTINCTION or branch.kinetics.obstacle(boundary, constants):
        return []
    system = branch.at(inside)
    if abs(np.linalg.eigvals(system.undelayed)).min() > 1e-4 * branch.at(branch.start).rate:
        return []
    speed = complex(family.root_speed(point, zero, zero)[0])
    if totals := len(branch.kinetics.conserved(constants)):
        # Each total keeps a root at zero, which is divided out a little way inside.
        step = 1e-4 * (branch.start - end)
        near, tried = branch.at(end + step), 1e-4 * system.rate * np.array([-1, 1])
        below, above = np.linalg.det(near.characteristic(tried, 0.0)).real / tried**totals
        speed = complex(tried[1] * (below + above) / (below - above) / step)
    return [Crossing(float(end), Kind.STEADY, 0.0, 0.0, 0, 1, speed, True)]


def _crossings(hits: Hits, coverage: Coverage, branch: Branch) -> list[Crossing]:
    mu, repeats = coverage.groups
    first_index = np.cumsum(repeats) - repeats
    scaled = mu[hits.mode] * branch.shrink(hits.value)
    return [
        Crossing(
            float(value),
            Kind.HOPF if omega > 0 else Kind.TURING if mode > 0 else Kind.STEADY,
            float(eigenvalue),
            float(omega),
            int(first_index[mode]),
            int(repeats[mode]),
            complex(speed),
            sampled=bool(mu[mode] > coverage.exact),
        )
        for value, mode, omega, speed, eigenvalue in zip(
            hits.value, hits.mode, hits.omega, hits.speed, scaled, strict=True
        )
    ]


def _unstable_without_delay(result: Thresholds, branch: Branch, modes: Modes) -> bool:
    if result.range[0] == 0 and not any(end < branch.start for end in branch.ends):
        if any(low < 1e-6 * high for low, high in result.stable + result.neutral):
            return False
    elif not branch.is_delay:
        return False
    # The shortest delay may destabilize what is neutral without one.
    if not (without := branch.at(0.0)).is_finite or without.lags.min() < 0:
        return not without.is_finite
    return bool(unstable_counts(without, cover(Family.of_one(without), modes).mu).any())


def _for_every_delay(result: Thresholds, branch: Branch, modes: Modes) -> Verdict | None:
    if result.stable and (result.crossings or result.notes):
        return None
    system = branch.at(branch.start or 1.0).simplified()
    family = Family.of_one(system)
    coverage = cover(family, modes, any_lags=bool(result.stable))
    if result.stable:
        proved = coverage.exact == np.inf and is_clear_for_any_lags(family, coverage.mu)
        return Verdict.STABLE if proved else None
    # A real positive root exists whatever the delays when det Δ(0) is negative.
    determinants = np.linalg.det(system.characteristic(0.0, coverage.mu) / system.rate)
    return Verdict.UNSTABLE if (determinants < -NEUTRAL).any() else None
