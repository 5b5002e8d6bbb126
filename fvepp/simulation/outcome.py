"""What a run did in the end, in the terms that the analysis predicts."""

from dataclasses import replace

import numpy as np
import sympy

from fvepp.analysis.series.fronts import cut_open, front_speed, leaves_room
from fvepp.analysis.series.patterns import dominant_wavenumber
from fvepp.analysis.series.verdict import Behaviour, judge
from fvepp.model.data import Datum
from fvepp.model.equation import Part
from fvepp.model.functions import Floor
from fvepp.model.model import TIME
from fvepp.results.reader import Result
from fvepp.simulation.late_onset import late_onset, unwatched
from fvepp.simulation.plan import Plan
from fvepp.simulation.problem import Problem
from fvepp.simulation.recorder import Recorder
from fvepp.simulation.summary import Front, Observed, Shape, SpeciesSummary, Summary

_FRONT_SNAPSHOTS = 12
# Parts of the range across one cell. At the second, Fisher's front is about 4% too fast.
_STEEP, _STEEP_FRONT = 0.4, 0.15


def with_outcome(
    summary: Summary, result: Result, recorder: Recorder, problem: Problem, plan: Plan
) -> Summary:
    """Adds `observed`, each species' wavenumber or front, and the warnings that they raise."""
    path, spacing = recorder.sampler.trajectory, plan.spacing
    assert path is not None and problem.case.time is not None
    accuracy, species = problem.stepper.accuracy, {}
    peaks = np.array([max(entry.highest, -entry.lowest) for entry in summary.species.values()])
    model, values = problem.case.model, problem.case.values
    lags = [model.constant(lag, values) for lag in model.equation.lags if model.is_constant(lag)]
    longest_lag = max([problem.case.longest_lag, *lags])
    verdict = judge(path, peaks, np.array(accuracy.floors()), accuracy.tolerance, longest_lag)
    root = summary.prediction.growing_root
    expected = bool(root and root.wavenumber)
    periodic = tuple(np.flatnonzero(plan.periods).tolist())
    may_spread = spacing and verdict.behaviour not in (Behaviour.STEADY, Behaviour.OSCILLATING)
    for (name, entry), uniform in zip(summary.species.items(), verdict.uniform, strict=True):
        shape = Shape(front=_front(result, name, periodic) if may_spread else None)
        if not (shape.front or uniform):
            shape = Shape(dominant_wavenumber(result.points, result.field(name), spacing, expected))
        species[name] = replace(entry, shape=shape)
    diffuses = [
        any(
            not model.is_constant(d) or model.constant(d, values)
            for d in model.equation.formulas(Part.FLUX, species=index)
        )
        for index in range(len(model.species))
    ]
    notes = summary.notes + _too_coarse(result, species, verdict.uniform, diffuses)
    waves = (
        w for f in model.equation.formulas() for w in f.atoms(sympy.sin, sympy.cos, Floor, Datum)
    )
    seasonal = any(wave.has(TIME) for wave in waves)  # then an oscillation may just be forced
    if not (
        problem.case.time.step or seasonal or (problem.instability and problem.instability.notes)
    ):
        # Extremes would ripple as a peak moves from vertex to vertex.
        t, means = result.series["t"], [result.series[f"{name}_mean"] for name in species]
        steps = recorder.longest_steps
        late = late_onset(t, means, peaks, steps, plan.jumps, accuracy.tolerance)
        notes += late or unwatched(problem.case, steps) * (verdict.behaviour is Behaviour.CHANGING)
    observed = Observed(verdict.behaviour, verdict.period, all(verdict.uniform))
    return replace(summary, species=species, notes=notes, observed=observed)


def _too_coarse(
    result: Result,
    species: dict[str, SpeciesSummary],
    uniform: tuple[bool, ...],
    diffuses: list[bool],
) -> list[str]:
    """A coarse mesh speeds up a front that is pulled, and can pin one that is pushed."""
    for (name, entry), even, moves in zip(species.items(), uniform, diffuses, strict=True):
        if even or not moves or np.ptp(field := result.field(name)) < 0.05 * abs(field).max():
            continue
        share = np.ptp(field[result.cells], axis=1).max() / np.ptp(field)
        if share > (_STEEP_FRONT if entry.shape and entry.shape.front else _STEEP):
            return [
                f"warning: the mesh may be too coarse: at the end {name} changes by "
                f"{100 * share:.0f}% of its range across one cell. That can pin a front or change "
                "its speed; compare with a smaller domain.h"
            ]
    return []


def _front(result: Result, name: str, periodic: tuple[int, ...]) -> Front | None:
    if not leaves_room(result.field(name)):
        return None
    late = np.flatnonzero(result.times >= result.times[-1] / 2 * (1 - 1e-9))
    late = late[np.unique(np.linspace(0, len(late) - 1, _FRONT_SNAPSHOTS).astype(int))]
    profiles = np.array([result.field(name, number) for number in late])
    ceiling = result.field(name, 0).max() or np.inf
    mesh = result.points, result.cells
    if periodic:
        mesh = cut_open(*mesh, profiles, periodic)
    speed = front_speed(*mesh, result.times[late], profiles, ceiling)
    if speed is None:
        return None
    return Front(speed, result.times[late[0]], result.times[-1])
