"""Where along a parameter the equilibrium is stable, and how it loses stability."""

from dataclasses import dataclass, field

import numpy as np

from fvepp.analysis.branch import EXTINCTION, FOLD, Branch
from fvepp.analysis.crossings import Hits, delay_crossings, first_delays, scan
from fvepp.analysis.linear import Linear
from fvepp.analysis.modes import Modes, distinct, first_modes
from fvepp.analysis.roots import NEUTRAL, unstable_counts
from fvepp.runtime.errors import InputError, RunError
from fvepp.runtime.types import Array

_MODES_WITHOUT_A_BOUND = 200


@dataclass(frozen=True)
class Crossing:
    value: float
    kind: str  # "hopf", "turing", or "steady" for a real root in mode 0
    mu: float
    omega: float
    mode: int  # its first index in the list of eigenvalues
    multiplicity: int
    speed: complex  # dλ/d(parameter); NaN at a fold
    ends_branch: bool = False  # the equilibrium does not exist beyond it

    @property
    def is_fold(self) -> bool:
        return bool(np.isnan(self.speed))


@dataclass
class Thresholds:
    parameter: str
    range: tuple[float, float]
    crossings: list[Crossing]
    stable: list[tuple[float, float]]
    eigenvalues: Array  # the modes that were examined
    for_every_delay: str | None = None  # "stable" or "unstable", where that is proved
    unstable_without_delay: bool = False
    notes: list[str] = field(default_factory=list)
    neutral: list[tuple[float, float]] = field(default_factory=list)  # no root grows, one stays put

    @property
    def critical(self) -> Crossing | None:
        """The first loss of stability as the parameter rises, or failing that, as it falls."""
        for edge in (1, 0):
            for interval in self.stable or self.neutral:
                for crossing in self.crossings:
                    if crossing.value == interval[edge]:
                        return crossing
        return None

    def unstable_side(self, crossing: Crossing) -> str:
        return (
            "above"
            if any(high == crossing.value for _, high in self.stable or self.neutral)
            else "below"
        )


def find_thresholds(
    branch: Branch, modes: Modes, span: tuple[float, float] | None = None
) -> Thresholds:
    """Every crossing within `span`; by default in a range that shows the first ones."""
    if span is not None and branch.is_delay:
        lowest = min(branch.at(end).lags.min() for end in span)
        if lowest < 0:
            raise InputError(f"over this range of {branch.parameter} a lag becomes negative")
    ratio = _lag_ratio(branch)
    result = _along_delay(branch, modes, span, ratio) if ratio else _along_any(branch, modes, span)
    if branch.is_delay:
        _judge_delays(result, branch, modes)
    return result


def _lag_ratio(branch: Branch) -> float | None:
    """lag / parameter, if there is one delay, proportional to a parameter that does no more."""
    if not branch.is_delay:
        return None
    lags = branch.at(np.array([0.0, 1.0, 2.7])).lags
    ratio = lags[1, 0]
    exact = np.allclose(lags, np.array([[0.0], [1.0], [2.7]]) * ratio, rtol=1e-12, atol=0)
    return float(ratio) if exact and ratio > 0 and branch.kinetics.size <= 8 else None


def _modes_needed(systems: list[Linear], modes: Modes, notes: list[str]) -> Array:
    if not modes.spatial:
        return modes.up_to(0.0)
    for system in systems:
        if np.linalg.eigvals(system.diffusion).real.min() < -1e-12 * abs(system.diffusion).max():
            raise InputError(
                "diffusion is negative (at the case's own values or within the range), so the "
                "problem is ill-posed: ever finer modes grow ever faster"
            )
    bounds = np.array([system.simplified().mode_bound() for system in systems])
    limit = bounds[np.isfinite(bounds)].max(initial=0.0)
    if np.isinf(bounds).any():
        limit = first_modes(modes, _MODES_WITHOUT_A_BOUND)[-1]
        notes.append(
            "a species that does not diffuse leaves no bound on the unstable modes, so the "
            f"crossings are not exhaustive: modes up to μ = {limit:.4g} were examined"
        )
    elif limit > 100 * np.sort(bounds)[-2:][0] > 0:
        limit = 10 * np.sort(bounds)[-2]
        notes.append(
            "diffusion all but vanishes at one end of the range, so the crossings close to it are "
            f"not exhaustive: modes up to μ = {limit:.4g} were examined"
        )
    return modes.up_to(limit * (1.0 if len(systems) == 1 else 1.1))


def _along_delay(
    branch: Branch, modes: Modes, span: tuple[float, float] | None, ratio: float
) -> Thresholds:
    given = branch.at(1.0)
    merged = given.delayed.sum(axis=0, keepdims=True)
    system = Linear(given.instant, merged, np.ones(1), given.diffusion)
    notes: list[str] = []
    eigenvalues = _modes_needed([system], modes, notes)
    mu, _ = distinct(eigenvalues, modes.error)
    first = first_delays(system, mu)
    undelayed = np.linalg.eigvals(system.undelayed - mu[:, None, None] * system.diffusion)
    if first is None or (abs(undelayed) < NEUTRAL * system.rate).any():
        return _along_any(branch, modes, span)
    unstable = int((undelayed.real > NEUTRAL * system.rate).sum())
    if span is None:
        high = 2 * branch.start * ratio or 10 / system.rate
        if len(first.value):
            high = max(high, 1.1 * (first.value[0] + 2 * np.pi / first.omega[0]))
        span = (0.0, float(f"{1.05 * high / ratio:.2g}"))
    hits = delay_crossings(system, mu, first, span[1] * ratio)
    hits = Hits(hits.value / ratio, hits.mode, hits.omega, hits.speed * ratio)
    # A root that starts on the axis and moves left was never counted as unstable.
    changes = np.where((hits.value < 1e-8 / system.rate) & (hits.speed.real < 0), 0, _changes(hits))
    counts = unstable + np.concatenate([[0], np.cumsum(changes)])
    if counts.min() < 0:
        raise RunError("degenerate: a repeated root crosses the axis, so the count is unreliable")
    stable = _zero_runs(np.concatenate([[0], hits.value, [span[1]]]), counts, span)
    crossings = _crossings(hits[hits.value >= span[0]], eigenvalues, modes, branch)
    result = Thresholds(branch.parameter, span, crossings, stable, eigenvalues, notes=notes)
    if len(first.value) == 0 and not notes:
        result.for_every_delay = "unstable" if unstable else "stable"
    return result


_NEUTRAL_NOTE = (
    "degenerate: a root stays on the imaginary axis (a conserved quantity, a centre or a line of "
    "equilibria), so the linearization does not decide stability where no other root grows"
)


def _changes(hits: Hits) -> Array:
    return (np.sign(np.nan_to_num(hits.speed.real)) * np.where(hits.omega > 0, 2, 1)).astype(int)


def _default_span(branch: Branch) -> tuple[float, float]:
    if branch.is_delay or (branch.start == 0 and branch.at(-1e-6).lags.min(initial=0) < 0):
        return 0.0, float(f"{max(3 * branch.start, 15 / branch.at(branch.start).rate):.2g}")
    low, high = sorted((branch.start / 5, branch.start * 5))
    return (low, high) if branch.start else (-1.0, 1.0)


def _grid(low: float, high: float, points: int, even: bool = False) -> Array:
    grid = np.linspace(low, high, points)
    if not even and low * high > 0 and not 1 / 4 < high / low < 4:
        return np.union1d(grid[::2], np.geomspace(low, high, points))
    return grid


def _along_any(branch: Branch, modes: Modes, span: tuple[float, float] | None) -> Thresholds:
    span = span or _default_span(branch)
    low, high = branch.follow(*span)
    ends = {end: why for end, why in branch.ends.items() if low <= end <= high}
    notes = [f"the equilibrium ends at {branch.parameter} = {e:.7g}: {w}" for e, w in ends.items()]
    # Stay off the ends, where the model may be singular.
    first, last = (
        end + sign * (1e-6 if end in ends else 1e-8) * max(abs(end), 1e-2 * (high - low))
        for end, sign in ((low, 1), (high, -1))
    )
    samples = branch.at(_grid(first, last, 13, even=span[0] * span[1] == 0))
    if not all(np.isfinite(part).all() for part in vars(samples).values()):
        raise InputError(f"the model is not defined over this whole range of {branch.parameter}")
    if samples.lags.min(initial=0) < 0:
        raise InputError(f"over this range of {branch.parameter} a lag becomes negative")
    eigenvalues = _modes_needed([samples[i] for i in range(len(samples.lags))], modes, notes)
    mu, _ = distinct(eigenvalues, modes.error)
    for fineness in (1, 2, 5):
        hits = scan(branch, mu, _grid(first, last, 161 * fineness), fineness)
        edges = np.concatenate([[low], hits.value, [high]])
        counts = _counts(branch, mu, edges, hits)
        if counts is not None:
            break
    else:
        raise RunError(
            f"the crossings along {branch.parameter} are not converged: they do not add up to the "
            "roots counted at either end (a repeated root?). Try a narrower --range."
        )
    stable, neutral = [], []
    for interval in _zero_runs(edges, counts, (low, high)):
        if unstable_counts(branch.at(sum(interval) / 2), mu, -NEUTRAL).any():
            notes += [] if _NEUTRAL_NOTE in notes else [_NEUTRAL_NOTE]
            neutral.append(interval)
        else:
            stable.append(interval)
    crossings = _crossings(hits, eigenvalues, modes, branch)
    for end, inside in ((low, first), (high, last)):
        if end in ends and modes.no_flux:
            crossings += _at_the_end(branch, end, inside, high - low)
    crossings.sort(key=lambda crossing: crossing.value)
    return Thresholds(
        branch.parameter, span, crossings, stable, eigenvalues, notes=notes, neutral=neutral
    )


def _at_the_end(branch: Branch, end: float, inside: float, span: float) -> list[Crossing]:
    """The real root of mode 0 that reaches zero at a fold, or where a population vanishes."""
    if branch.ends[end] == FOLD:
        return [Crossing(end, "steady", 0.0, 0.0, 0, 1, complex(np.nan), True)]
    point, zero = np.asarray(inside), np.zeros(())
    boundary = branch.on_boundary(point)
    if branch.ends[end] != EXTINCTION or branch.kinetics.obstacle(
        boundary, branch.constants(point)
    ):
        return []
    system = branch.at(point)
    if abs(np.linalg.eigvals(system.undelayed)).min() > 1e-4 * branch.at(branch.start).rate:
        return []
    speed = complex(branch.root_speed(point, zero, zero, span))
    return [Crossing(float(end), "steady", 0.0, 0.0, 0, 1, speed, True)]


def _counts(branch: Branch, mu: Array, edges: Array, hits: Hits) -> Array | None:
    """Unstable roots between the crossings; None unless counting them directly agrees."""
    changes, widths = _changes(hits), np.diff(edges)
    starts = []
    for gap, part in ((0, 0.02), (int(np.argmax(widths)), 0.5), (len(widths) - 1, 0.98)):
        gaps = np.flatnonzero(widths > 1e-5 * (edges[-1] - edges[0]))
        gap = gaps[np.argmin(abs(gaps - gap))]
        counted = unstable_counts(branch.at(edges[gap] + part * widths[gap]), mu)
        starts.append(counted - np.bincount(hits.mode[:gap], changes[:gap], len(mu)).astype(int))
    counts = starts[0].sum() + np.concatenate([[0], np.cumsum(changes)])
    agree = all((start == starts[0]).all() for start in starts)
    return counts if agree and counts[widths > 0].min() >= 0 else None


def _zero_runs(edges: Array, counts: Array, span: tuple[float, float]) -> list[tuple[float, float]]:
    pieces = [
        (max(edges[i], span[0]), min(edges[i + 1], span[1])) for i in np.flatnonzero(counts == 0)
    ]
    least = 1e-9 * (span[1] - span[0])
    return [(float(low), float(high)) for low, high in pieces if high - low > least]


def _crossings(hits: Hits, eigenvalues: Array, modes: Modes, branch: Branch) -> list[Crossing]:
    mu, repeats = distinct(eigenvalues, modes.error)
    first_index = np.cumsum(repeats) - repeats
    scaled = mu[hits.mode] * branch.shrink(hits.value)
    return [
        Crossing(
            float(value),
            "hopf" if omega > 0 else "turing" if mode > 0 else "steady",
            float(eigenvalue),
            float(omega),
            int(first_index[mode]),
            int(repeats[mode]),
            complex(speed),
        )
        for value, mode, omega, speed, eigenvalue in zip(
            hits.value, hits.mode, hits.omega, hits.speed, scaled, strict=True
        )
    ]


def _judge_delays(result: Thresholds, branch: Branch, modes: Modes) -> None:
    mu, _ = distinct(result.eigenvalues, modes.error)
    without = branch.at(0.0)
    if without.lags.min() >= 0:
        result.unstable_without_delay = bool(unstable_counts(without, mu).any())
    system = branch.at(branch.start or 1.0).simplified()
    # A real positive root exists whatever the delays when det Δ(0) is negative.
    if (np.linalg.det(system.characteristic(0.0, mu)) < -NEUTRAL * system.rate**system.size).any():
        result.for_every_delay = "unstable"
    elif (
        result.stable
        and not (result.crossings or result.notes)
        and system.frozen(mu).real.max() < -0.004 * system.rate
    ):
        result.for_every_delay = "stable"
