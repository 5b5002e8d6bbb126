"""What a run will need in memory, disk and time, before anything is allocated."""

import math
from dataclasses import dataclass

import numpy as np

from fvepp.case.case import Case
from fvepp.habitat.build import extent, is_drawn, planned
from fvepp.habitat.mesh import Mesh
from fvepp.model.equation import Part
from fvepp.model.model import TIME
from fvepp.model.spreads import Gamma
from fvepp.runtime import limits
from fvepp.runtime.errors import InputError
from fvepp.stepping.tracks import NODES, is_chain

# Fitted to the benchmarks, for two dimensions; docs/performance.md gives the method.
_BYTES_PER_RANK, _BYTES_PER_VERTEX, _BYTES_PER_UNKNOWN = 1.7e8, 900, 800
_SECONDS_PER_STEP, _SECONDS_PER_UNKNOWN_AND_STEP = 3e-4, 7e-8
_DIMENSION_FACTOR = {1: 0.6, 2: 1.0, 3: 2.5}
_TYPICAL_STEP = 0.8  # in units of the reactions' time scale


@dataclass(frozen=True)
class Cost:
    vertices: float
    steps: float
    memory_bytes: float
    disk_bytes: float
    seconds: float


def estimate(
    case: Case,
    mesh: Mesh | None = None,
    ranks: int = 1,
    rate: float = 1.0,
    memory: float | None = None,
) -> Cost | None:
    """None if it takes a mesh to tell. Refuses a run that cannot fit in memory.

    `rate` is that of the reactions, from which the error-controlled step is guessed. `memory` is
    that of all ranks together, by default this machine's.
    """
    domain, time, model = case.domain, case.time, case.model
    assert time is not None
    if domain is None:
        vertices, dimension, h = 1.0, 1, 1.0
    elif mesh is not None:
        vertices, dimension, h = float(len(mesh.points)), mesh.dimension, mesh.spacing
    elif is_drawn(domain):
        (h, vertices), dimension = planned(domain), extent(domain)[1]
    else:
        return None
    forced = any(formula.has(TIME) for formula in model.equation.formulas())
    step = time.step or min(
        time.max_step or (time.end / 200 if forced else math.inf),
        _TYPICAL_STEP / rate * (time.tolerance / 1e-4) ** 0.25,
    )
    lags = case.reaches
    delayed = np.count_nonzero(lags)
    history = 16 * vertices * delayed * (min(lags.max(initial=0), time.end) / step + 4)
    if not model.equation.is_plain:
        history = 8 * vertices * _rows_of_history(case, step)
    unknowns, factor = vertices * len(model.species), _DIMENSION_FACTOR[dimension]
    working = factor * (_BYTES_PER_VERTEX * vertices + _BYTES_PER_UNKNOWN * unknowns)
    available = memory or limits.memory_bytes()
    if working > available or (time.step and working + history > available):
        remedy = "a larger h" if working > available else "a larger time.step, or error control"
        raise InputError(
            f"{case.source}: the run needs about {(working + history) / 1e9:.3g} GB of memory, "
            f"{history / 1e9:.3g} GB of it for the delay history, and the limit here is "
            f"{available / 1e9:.3g} GB. Use {remedy}, or more machines."
        )
    constant = filter(model.is_constant, model.equation.formulas(Part.FLUX))
    diffusion = max((abs(model.constant(entry, case.values)) for entry in constant), default=0)
    effort = min(np.sqrt(1 + 2 * step * diffusion / h**2), 8) * (1 if case.form == "lumped" else 8)
    effort *= 0.3 if time.scheme == "imex-euler" else 1
    per_step = (
        _SECONDS_PER_STEP + _SECONDS_PER_UNKNOWN_AND_STEP * factor * effort * unknowns / ranks
    )
    snapshots = time.end / case.output.every + 2
    return Cost(
        vertices,
        time.end / step,
        _BYTES_PER_RANK * ranks + working + history,
        snapshots * (8 * unknowns + 4096) + 56 * unknowns + 72 * factor * vertices + history + 1e6,
        2 + 1e-4 * vertices + per_step * time.end / step,
    )


def _rows_of_history(case: Case, step: float) -> float:
    """The values kept for each vertex, when inputs have tracks of their own."""
    assert case.time is not None
    model, rows = case.model, 0.0
    for item in model.equation.past:
        reach = min(model.reach(item, case.values, case.longest_lag), case.time.end)
        if isinstance(item.filter, Gamma) and is_chain(model.twin(item.filter, case.values)):
            reach = 0.0
        rows += (2 if item.is_plain else len(NODES)) * (reach / step + 4)
    return rows
