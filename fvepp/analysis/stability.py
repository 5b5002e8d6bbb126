"""The whole stability analysis of a case."""

import functools
from dataclasses import dataclass

import numpy as np

from fvepp.analysis import theorems
from fvepp.analysis.continuation.branch import Branch, End
from fvepp.analysis.growth import Growth, growth
from fvepp.analysis.habitat.mesh_modes import TARGET_ERROR, MeshModes
from fvepp.analysis.linear.bounds import memory_edge
from fvepp.analysis.linear.linearization import Linear
from fvepp.analysis.linear.modes import Modes
from fvepp.analysis.linear.regime import regime_of, wavevector
from fvepp.analysis.normal_forms.bifurcation import NormalForm, classify, with_patterns
from fvepp.analysis.normal_forms.centre_manifold import Direction
from fvepp.analysis.normal_forms.planar import Planar, planar
from fvepp.analysis.setting import Setting
from fvepp.analysis.thresholds import checks
from fvepp.analysis.thresholds.crossings import (
    EVER_FINER,
    Crossing,
    Kind,
    Side,
    Span,
    Thresholds,
    Verdict,
)
from fvepp.analysis.thresholds.search import find_thresholds
from fvepp.analysis.uniform.equilibria import NoEquilibrium
from fvepp.case.case import Case
from fvepp.runtime.errors import InputError, NeedsMesh
from fvepp.runtime.records import inline, optional
from fvepp.runtime.types import Array

_CLASSIFIED = 100  # crossings that get a normal form, besides the headline ones
_WITH_PATTERNS = 4  # repeated ones, besides those that bound a stable interval
_NOT_ASKED_FOR = (
    "it bounds no stable interval, and on this mesh its normal form is slow to find. Give a "
    "--range that starts just below it"
)


@dataclass(frozen=True)
class Bifurcation:
    """A crossing as it is reported. `speed` is dλ/d(parameter), which a fold or a jump lacks."""

    parameter: str
    value: float
    kind: Kind
    mu: float
    omega: float
    mode: int | None  # None for ever finer modes
    multiplicity: int
    speed: complex | None
    destabilizing: bool | None
    wavevector: Array | None = optional()  # where its direction matters
    error: float | None = optional()  # relative, in the value, if it was found on a mesh
    species: list[str] | None = optional()  # those that die out there ...
    persist: Side | None = optional()  # ... and the side on which they do not
    form: NormalForm | None = inline()


@dataclass(frozen=True)
class Headline:
    """A bifurcation that the report leads with. It has no `unstable_side` if both sides are."""

    unstable_side: Side | None
    bifurcation: Bifurcation = inline()


@dataclass(frozen=True)
class BranchEnd:
    value: float
    reason: End


@dataclass(frozen=True)
class Along:
    """What happens as `parameter` varies."""

    parameter: str
    range: Span
    nearest: list[Headline]
    critical: Headline | None
    crossings: list[Bifurcation]
    ends: list[BranchEnd]
    stable: list[Span]
    neutral: list[Span]
    stable_for_every_delay: bool
    unstable_for_every_delay: bool
    unstable_without_delay: bool

    @staticmethod
    def of(
        found: Thresholds,
        nearest: list[Headline],
        critical: Headline | None,
        crossings: list[Bifurcation],
    ) -> "Along":
        return Along(
            found.parameter,
            found.range,
            nearest,
            critical,
            crossings,
            [BranchEnd(*end) for end in sorted(found.ends.items())],
            found.stable,
            found.neutral,
            found.for_every_delay is Verdict.STABLE,
            found.for_every_delay is Verdict.UNSTABLE,
            found.unstable_without_delay,
        )


@dataclass(frozen=True)
class ListedEquilibrium:
    values: dict[str, float]
    selected: bool
    linearizable: bool
    reason: str | None = optional()


@dataclass(frozen=True)
class State:
    """The one that is analysed, by species."""

    uniform: bool
    min: dict[str, float]
    max: dict[str, float]
    mean: dict[str, float]
    error: float | None = optional()  # relative, in the means, if it was found on a mesh


@dataclass(frozen=True)
class MeshFacts:
    """Of the mesh of the values. The range was `searched` on one of so many vertices."""

    vertices: int
    h: float
    searched: int


@dataclass(frozen=True)
class NeutralRoot:
    re: float
    im: float
    cause: str


@dataclass(frozen=True)
class Stability:
    """There is no `state` and no `growth` unless an equilibrium can be linearized, and then no
    `along` unless a parameter is varied. docs/commands.md describes each field."""

    equilibria: list[ListedEquilibrium]
    exhaustive: bool
    parameters: dict[str, float]
    modes: Array
    modes_error: float
    state: State | None
    unresolved: list[str]
    notes: list[str]
    theorems: list[theorems.Check]
    invasion: dict[str, float]
    mesh: MeshFacts | None = optional()
    neutral_roots: list[NeutralRoot] | None = optional()
    planar: Planar | None = optional()
    along: Along | None = inline()
    growth: Growth | None = inline()


def _delays(case: Case) -> list[str]:
    used = set().union(*(lag.free_symbols for lag in case.model.equation.lags))
    return [name for name, symbol in case.model.parameters.items() if symbol in used]


def default_parameter(case: Case) -> str | None:
    """analysis.vary, or else the delay."""
    delays = _delays(case)
    usual = [name for name in delays if name in ("tau", "τ")]
    return case.vary or next(iter(usual + delays), None)


def varied(case: Case, vary: str | None, span: Span | None) -> tuple[str | None, Span | None]:
    """The parameter and its range: as given, or else as the case says."""
    parameter = case.parameter_name(vary, "--vary") if vary else default_parameter(case)
    if span is None and parameter and case.vary in (None, parameter):
        span = case.range
    if span and not parameter:
        raise InputError("a range needs a parameter: this model has no named delay, so give --vary")
    return parameter, span


def analyze(setting: Setting, vary: str | None = None, span: Span | None = None) -> Stability:
    """With thresholds along the parameter `vary` within `span`; by default as the case says."""
    case, modes, equilibria = setting.case, setting.modes, setting.equilibria
    parameter, span = varied(case, vary, span)
    notes, unresolved = [*case.notes, *equilibria.notes], list[str]()
    chosen = state = along = found = own = in_the_plane = None
    try:
        chosen = setting.selected
        system = setting.system
    except NoEquilibrium as reason:
        notes.append(f"no stability analysis: {reason}")
    else:
        check_well_posed(system, modes)
        if parameter:
            found = find_thresholds(branch := setting.branch(parameter), modes, span)
            along = _along(setting, branch, found)
            below, above = (
                [v for v in found.ends if (v < branch.start) == s] for s in (True, False)
            )
            in_the_plane = planar(
                branch, (max([found.range[0], *below]), min([found.range[1], *above]))
            )
            notes += found.notes
            unresolved += [*found.unresolved, *checks.check_crossings(found, branch)]
        else:
            notes.append("no parameter is a delay: give --vary NAME to find thresholds")
        own = growth(system, modes, not any(map(case.model.sets_coefficient, _delays(case))))
        densities = setting.by_species(chosen.state)
        state = State(True, densities, densities, densities)
        notes += setting.caveats
        if own.rightmost.re < system.leftmost:
            notes.append(
                f"roots left of Re λ = {system.leftmost:.4g} lie in the tail of a gamma kernel, "
                "where they cannot be counted. The rightmost root may lie anywhere up to that line"
            )
        elif modes.spatial and own.rightmost.re < 1.001 * (edge := memory_edge(system, 1.0)):
            notes.append(
                f"with several remembered lags, roots left of Re λ = {edge:.4g} are too many to "
                "count. The rightmost root may lie anywhere up to that line"
            )
        unresolved += checks.check_rightmost(system, own.rightmost.value, own.rightmost.mu)
        unresolved += checks.check_first_modes(
            system, own.rightmost.re, [m.roots for m in own.roots]
        )
        if found:
            unresolved += checks.check_regime(found, case.values[found.parameter], own.regime)
    listed = [
        ListedEquilibrium(setting.by_species(e.state), e is chosen, not e.obstacle, e.obstacle)
        for e in equilibria.found
    ]
    return Stability(
        listed,
        equilibria.exhaustive,
        case.values,
        modes.up_to(0.0),
        modes.error,
        state,
        unresolved,
        notes + _notes_on(modes),
        theorems.check(case.model, case.values, chosen.state if chosen else None),
        _invasion_rates(setting) if state else {},
        planar=in_the_plane,
        along=along,
        growth=own,
    )


def _invasion_rates(setting: Setting) -> dict[str, float]:
    """Of each absent species: the rightmost root of the group that it forms with those which it
    produces and is produced by."""
    system, absent, rates = setting.system, setting.selected.state == 0, dict[int, float]()
    for group, block in zip(system.groups, system.blocks(), strict=True):
        if (absent & group).any():
            rate = regime_of(block, setting.modes)[1].re
            rates |= dict.fromkeys(np.flatnonzero(absent & group).tolist(), rate)
    return {setting.case.model.names[species]: rates[species] for species in sorted(rates)}


def _notes_on(modes: Modes) -> list[str]:
    notes = []
    if np.isfinite(modes.resolved):
        notes.append(
            f"this habitat has too many modes to compute. Past μ = {modes.resolved:.4g} every "
            "wavenumber is taken to be one, and crossings are not listed; to go further, raise "
            "analysis.modes"
        )
    if modes.error > TARGET_ERROR:
        notes.append(f"the modes are not converged: their error may be {modes.error:.1g}")
    return notes


def check_well_posed(system: Linear, modes: Modes) -> None:
    speeds = np.linalg.eigvals(system.diffusion)
    if modes.spatial and speeds.real.min() < -1e-12 * abs(speeds).max():
        raise InputError(
            "diffusion is negative, so the problem is ill-posed in time. Only `fvepp waves`, and "
            "analysis without [domain], apply."
        )


def _along(setting: Setting, branch: Branch, found: Thresholds) -> Along:
    parameter = branch.parameter
    for value in np.array([*found.range, *(c.value for c in found.crossings[:1])]):
        if not setting.fits_boundary(branch.states(value), branch.constants(value)):
            raise NeedsMesh(
                f"as {parameter} varies the equilibrium leaves the fixed boundary values, so no "
                "uniform state remains: not supported"
            )

    def direction(crossing: Crossing) -> Array | None:
        if not setting.system.steering:
            return None
        shrink = branch.shrink(np.asarray(crossing.value))
        vector = wavevector(setting.system, setting.modes, float(crossing.mu / shrink))
        return None if vector is None else vector * np.sqrt(shrink)

    @functools.cache
    def normal_form(crossing: Crossing) -> NormalForm:
        form, is_calm = (
            classify(crossing, found.crossings, branch, setting.modes),
            crossing.value in edges,
        )
        most = 1 if isinstance(setting.modes, MeshModes) else _WITH_PATTERNS
        if is_calm or crossing in [c for c in found.crossings if c.multiplicity > 1][:most]:
            return with_patterns(form, crossing, found.crossings, branch, setting.modes, is_calm)
        return form

    def listed_form(number: int, crossing: Crossing) -> NormalForm | None:
        modes = setting.modes
        if number >= _CLASSIFIED:
            return None
        costly = crossing.mu > 0 and crossing.multiplicity == 1 and crossing.value not in edges
        if costly and isinstance(modes, MeshModes) and number >= modes.affordable_squares:
            return NormalForm(Direction.UNRESOLVED, reason=_NOT_ASKED_FOR)
        return normal_form(crossing)

    def bifurcation(crossing: Crossing, form: NormalForm | None) -> Bifurcation:
        return Bifurcation(
            parameter,
            crossing.value,
            crossing.kind,
            crossing.mu,
            crossing.omega,
            None if crossing.mode == EVER_FINER else crossing.mode,
            crossing.multiplicity,
            None if crossing.is_fold or crossing.kind is Kind.JUMP else crossing.speed,
            None if crossing.is_fold else crossing.speed.real > 0,
            direction(crossing),
            form=form,
        )

    def headline(crossing: Crossing) -> Headline:
        bounds_stability = any(crossing.value in ends for ends in found.stable or found.neutral)
        side = found.unstable_side(crossing) if bounds_stability else None
        return Headline(side, bifurcation(crossing, normal_form(crossing)))

    edges = {end for interval in found.stable + found.neutral for end in interval}
    listed = [c for c in found.crossings if not c.sampled or c.value in edges]
    return Along.of(
        found,
        [headline(crossing) for crossing in found.nearest(branch.start)],
        headline(found.critical) if found.critical else None,
        [bifurcation(item, listed_form(number, item)) for number, item in enumerate(listed)],
    )
