"""The findings on a mesh, in the form of every stability analysis."""

import itertools
from collections.abc import Iterator
from contextlib import closing, suppress
from dataclasses import replace

import numpy as np

from fvepp.analysis.continuation.branch import End
from fvepp.analysis.growth import Growth, ModeRoots
from fvepp.analysis.linear.regime import Regime, Root
from fvepp.analysis.normal_forms.bifurcation import NormalForm, described
from fvepp.analysis.normal_forms.centre_manifold import Degenerate, Direction
from fvepp.analysis.spatial.convergence import TARGET_ERROR, Findings, leading_root
from fvepp.analysis.spatial.eigenpair import Eigenpair
from fvepp.analysis.spatial.events import Event
from fvepp.analysis.spatial.invasion import invasions
from fvepp.analysis.spatial.normal_form import coefficient
from fvepp.analysis.spatial.pencil import Pencil
from fvepp.analysis.spatial.problem import Point
from fvepp.analysis.spatial.walk import LISTED
from fvepp.analysis.stability import (
    Along,
    Bifurcation,
    Headline,
    MeshFacts,
    NeutralRoot,
    Stability,
    State,
)
from fvepp.analysis.thresholds.crossings import Crossing, Kind, Side, Thresholds
from fvepp.runtime.types import Array
from fvepp.solvers.direct import Unsolved

_ON_THE_AXIS = 1e-7  # beside the scale of the search


def is_uniform(point: Point, field: Array | None = None) -> bool:
    """Its densities, or another `field`."""
    own = (point.u if field is None else field) / point.scales
    return point.space.size(own - point.space.mean(own)) <= 1e-7 * point.space.size(own)


def thresholds(found: Findings) -> Thresholds:
    """Its crossings are in the order of the findings' events."""
    scan, ladder = found.scan, found.ladder
    assert scan is not None and ladder.parameter is not None
    crossings = [_crossing(found.event(number)) for number in range(len(found.events))]
    moved = {event.value: own.value for event, own in zip(scan.events, crossings, strict=True)}
    calm = [((moved.get(low, low), moved.get(high, high)), own) for (low, high), own in scan.calm()]
    first = scan.samples[0]
    return Thresholds(
        ladder.parameter,
        scan.range,
        crossings,
        [span for span, own in calm if not own.neutral],
        [span for span, own in calm if own.neutral],
        scan.for_every_delay,
        bool(
            first.above and ladder.case.model.equation.lags and not Pencil(first.point).longest_lag
        ),
        {moved.get(value, value): reason for value, reason in scan.ends.items()},
    )


def critical_number(found: Findings) -> int | None:
    """The event at which the state with the case's own species first loses stability or ends, as
    the parameter rises or else as it falls. Failing that, the same for any state on the way."""
    assert found.scan is not None
    present = found.states.on(found.searched).present
    alike = [span for span, own in found.scan.calm() if (own.point.present == present).all()]
    values = [event.value for event in found.scan.events]
    for spans in (alike, [span for span, _ in found.scan.calm()]):
        for value in (span[edge] for edge in (1, 0) for span in spans):
            if value in values:
                return values.index(value)
    return None


def _crossing(event: Event) -> Crossing:
    omega = 0.0 if event.toward else event.root.imag
    turing = (
        is_uniform(event.point)
        and not is_uniform(event.point, event.vector)
        and event.moving is None
    )
    kind = Kind.HOPF if omega else Kind.TURING if turing and _changes_sign(event) else Kind.STEADY
    return Crossing(
        event.value, kind, np.nan, omega, 0, 1, complex(event.speed), bool(event.toward)
    )


def _changes_sign(event: Event) -> bool:
    space, mode = event.point.space, event.vector.real / event.point.scales
    return bool(
        (np.minimum(space.highest(mode), space.highest(-mode)) > 0.01 * space.size(mode)).any()
    )


def _form(found: Findings, number: int, crossing: Crossing) -> NormalForm:
    event, names = found.event(number), found.ladder.case.model.names
    if event.toward:
        return NormalForm(Direction.FOLD, reason=End.FOLD)
    if abs(event.speed.real) < 1e-7 * abs(event.speed):
        return NormalForm(
            Direction.DEGENERATE, reason="the root touches the axis without crossing it"
        )
    doubt = float(np.nan_to_num(found.errors[number])) * abs(event.value * event.speed)
    try:
        value = coefficient(event, doubt)
    except Degenerate as problem:
        return NormalForm(problem.kind, reason=str(problem))
    swings = bool(crossing.omega) or _changes_sign(event)
    return described(
        value, crossing, names, ~event.point.present & found.states.populations & swings
    )


def _along(found: Findings) -> Along:
    known, names = thresholds(found), np.array(found.ladder.case.model.names)
    listed = []
    for number, crossing in enumerate(known.crossings):
        event, speed = found.event(number), None if crossing.is_fold else crossing.speed
        rises = None if speed is None else speed.real > 0
        own = Bifurcation(
            known.parameter,
            crossing.value,
            crossing.kind,
            np.nan,
            crossing.omega,
            None,
            1,
            speed,
            rises,
        )
        own = replace(own, form=_form(found, number, crossing), error=found.errors[number])
        if event.moving is not None:
            own = replace(
                own,
                species=names[event.moving].tolist(),
                persist=Side.ABOVE if rises else Side.BELOW,
            )
        listed.append(own)

    def headline(number: int) -> Headline:
        crossing, own = known.crossings[number], listed[number]
        if own.persist:  # each of the two states is unstable on the other's side
            populated = found.own.point.present[found.event(number).moving].all()
            return Headline(next(side for side in Side if (side is own.persist) != populated), own)
        bounds = any(crossing.value in span for span in known.stable + known.neutral)
        return Headline(known.unstable_side(crossing) if bounds else None, own)

    critical = critical_number(found)
    return Along.of(
        known,
        [headline(known.crossings.index(one)) for one in known.nearest(found.ladder.start)],
        None if critical is None else headline(critical),
        sorted(listed, key=lambda own: own.value),
    )


def _growth(found: Findings, unresolved: list[str]) -> Growth:
    own, regime = found.own, Regime.NEUTRAL
    roots, first = own.roots.copy(), None
    if len(roots):
        first = own.root(0)
        with closing(Eigenpair(first.root, first.vector)) as pair, suppress(Unsolved):
            if abs(pair.move_to(Pencil(own.point)) - roots[0]) < 0.05 * own.scale:
                roots[0] = pair.root
    if not found.knows_leading and (own.above >= LISTED or not (own.above or own.neutral)):
        try:
            other = leading_root(found.states, found.searched, own.point)
            if not len(roots) or other.root.real > roots[0].real + 1e-6 * own.scale:
                first, roots = other, np.append(other.root, roots)
        except Unsolved as reason:
            fate = "another root may grow faster" if own.above else "no root grows"
            unresolved.append(f"{fate}, but the rightmost one is not converged: {reason}")
    root = complex(roots[0]) if len(roots) else complex(np.nan, np.nan)
    if root.real > _ON_THE_AXIS * own.scale:
        forms = first and is_uniform(own.point) and _changes_sign(first)
        regime = Regime.OSCILLATION if root.imag else Regime.PATTERN if forms else Regime.DEPARTURE
    elif own.neutral:
        root = 0j
    elif not len(roots) or root.real < -_ON_THE_AXIS * own.scale:
        regime = Regime.STABLE
    every = np.concatenate([roots, roots[roots.imag > 0].conj(), [one for one, _ in own.neutral]])
    listed = ModeRoots(np.nan, every[np.argsort(-every.real, kind="stable")])
    return Growth(Root(root.real, root.imag, np.nan), regime, [listed], None)


def _replacements(found: Findings) -> Iterator[str]:
    """Where an invader does not join the residents, but ousts some."""
    names, name = np.array(found.ladder.case.model.names), found.ladder.parameter
    for pair in itertools.pairwise(found.scan.samples if found.scan else []):
        for side, (one, other) in zip(("above", "below"), (pair, pair[::-1]), strict=True):
            lost = one.point.present & ~other.point.present
            if one.event and one.event.moving is not None and lost.any():
                yield (
                    f"warning: just {side} {name} = {one.value:.4g} the state jumps, as "
                    f"{', '.join(names[one.event.moving])} replaces {', '.join(names[lost])}. What "
                    "is reported beyond belongs to that other state, which may be stable on this "
                    "side too. `fvepp branches` shows both"
                )


def _notes(found: Findings) -> list[str]:
    ladder, space, scan = found.ladder, found.own.point.space, found.scan
    notes = [
        *ladder.case.notes,
        *(n for n in ladder.mesh(0).notes if "is not given" not in n),
        *space.notes,
    ]
    if (worst := np.nanmax([found.state_error, *found.errors, 0])) > TARGET_ERROR:
        notes.append(
            f"warning: the mesh leaves a relative error of {worst:.1g}. Use a smaller domain.h"
        )
    if np.isnan([found.state_error, *found.errors]).any():
        notes.append("warning: some values were found on one mesh only, so their error is unknown")
    if not ladder.parameter:
        notes.append("no parameter is a delay: give --vary NAME to find thresholds")
    notes += _replacements(found)
    if scan and scan.is_cut_short:
        notes.append(
            "where the state is unstable, only the first crossings are listed, and none once "
            f"{LISTED} roots grow"
        )
    if ladder.case.form != "lumped":
        notes.append("the analysis uses the lumped form")
    return notes


def stability(found: Findings) -> Stability:
    case, point = found.ladder.case, found.own.point
    space, names = point.space, case.model.names
    figures = (0.0 - space.highest(-point.u), space.highest(point.u), space.mean(point.u))
    low, high, mean = (dict(zip(names, own.tolist(), strict=True)) for own in figures)
    rates, unresolved = dict[str, float](), list(found.unresolved)
    try:
        for invasion in invasions(point, found.ladder.start):
            rates |= dict.fromkeys(np.array(names)[invasion.moving].tolist(), invasion.root.real)
    except Unsolved as reason:
        unresolved.append(f"there are no invasion rates: {reason}")
    return Stability(
        equilibria=[],
        exhaustive=False,
        parameters=case.values,
        modes=np.empty(0),
        modes_error=0.0,
        state=State(is_uniform(point), low, high, mean, found.state_error),
        unresolved=unresolved,
        notes=_notes(found),
        theorems=[],
        invasion={name: rates[name] for name in names if name in rates},
        mesh=MeshFacts(
            space.grid.listed, space.mesh.spacing, len(found.ladder.mesh(found.searched).points)
        ),
        neutral_roots=[
            NeutralRoot(root.real, root.imag, str(cause)) for root, cause in found.own.neutral
        ],
        along=_along(found) if found.scan else None,
        growth=_growth(found, unresolved),
    )
