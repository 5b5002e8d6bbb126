"""What a run did in the end, in the terms that the analysis predicts."""

import numpy as np

from fvepp.analysis.series.fronts import front_speed, leaves_room
from fvepp.analysis.series.patterns import dominant_wavenumber
from fvepp.analysis.series.trajectory import Trajectory
from fvepp.analysis.series.verdict import Behaviour, judge
from fvepp.model.equation import Part
from fvepp.results.reader import Result
from fvepp.runtime.types import Json
from fvepp.simulation.problem import Problem

_FRONT_SNAPSHOTS = 12
# Parts of the range across one cell. At the second, Fisher's front is about 4% too fast.
_STEEP, _STEEP_FRONT = 0.4, 0.15


def add_outcome(
    summary: Json, result: Result, path: Trajectory | None, problem: Problem, spacing: float
) -> None:
    """Add `observed`, each species' wavenumber or the speed of its front."""
    assert path is not None
    stepper = problem.stepper
    species, accuracy = summary["species"], stepper.accuracy
    peaks = np.array([max(entry["highest"], -entry["lowest"]) for entry in species.values()])
    longest_lag = max(stepper.history.lags, default=0.0)
    verdict = judge(path, peaks, np.array(accuracy.floors()), accuracy.tolerance, longest_lag)
    summary["observed"] = {
        "behaviour": verdict.behaviour.value,
        "period": verdict.period,
        "uniform": all(verdict.uniform),
    }
    prediction = summary["prediction"]
    unstable = prediction["regime"] in ("pattern", "oscillation")
    expected = unstable and bool(prediction["rightmost"]["mu"])
    may_spread = verdict.behaviour not in (Behaviour.STEADY, Behaviour.OSCILLATING)
    for (name, entry), uniform in zip(species.items(), verdict.uniform, strict=True):
        entry["wavenumber"] = None
        if may_spread and (front := _front(result, name)):
            entry["front"] = front
        elif not uniform:
            field = result.field(name)
            entry["wavenumber"] = dominant_wavenumber(result.points, field, spacing, expected)
    model, values = problem.case.model, problem.case.values
    diffuses = [
        any(
            not model.is_constant(d) or model.constant(d, values)
            for d in model.equation.formulas(Part.FLUX, species=index)
        )
        for index in range(len(model.species))
    ]
    summary["notes"] += _too_coarse(result, species, verdict.uniform, diffuses)


def _too_coarse(
    result: Result, species: Json, uniform: tuple[bool, ...], diffuses: list[bool]
) -> list[str]:
    """A coarse mesh speeds up a front that is pulled, and can pin one that is pushed."""
    for (name, entry), even, moves in zip(species.items(), uniform, diffuses, strict=True):
        if even or not moves or np.ptp(field := result.field(name)) < 0.05 * abs(field).max():
            continue
        share = np.ptp(field[result.cells], axis=1).max() / np.ptp(field)
        if share > (_STEEP_FRONT if "front" in entry else _STEEP):
            return [
                f"warning: the mesh may be too coarse: at the end {name} changes by "
                f"{100 * share:.0f}% of its range across one cell. That can pin a front or change "
                "its speed; compare with a smaller domain.h"
            ]
    return []


def _front(result: Result, name: str) -> Json | None:
    if not leaves_room(result.field(name)):
        return None
    late = np.flatnonzero(result.times >= result.times[-1] / 2 * (1 - 1e-9))
    late = late[np.unique(np.linspace(0, len(late) - 1, _FRONT_SNAPSHOTS).astype(int))]
    profiles = np.array([result.field(name, number) for number in late])
    ceiling = result.field(name, 0).max() or np.inf
    speed = front_speed(result.points, result.cells, result.times[late], profiles, ceiling)
    if speed is None:
        return None
    return {"speed": speed, "from": result.times[late[0]], "to": result.times[-1]}
