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
_BYTES_TO_DRAW = 2e8  # the last picture, in a process of its own
_SECONDS_TO_START, _SECONDS_PER_VERTEX, _SECONDS_PER_STEP = 1.9, 2e-5, 3e-4
_SECONDS_PER_UNKNOWN_AND_STEP = 5e-8  # with implicit diffusion
_SECONDS_BESIDE_STAGES, _SECONDS_PER_STAGE = 1.4e-8, 1.6e-9  # per unknown, if all is explicit
_DIMENSION_FACTOR = {1: 0.6, 2: 1.0, 3: 2.5}
_FASTEST_MODE = {1: 4, 2: 12, 3: 20}  # times diffusion / h²
_TYPICAL_STEP = 0.8  # in units of the reactions' time scale
# Or to pass a stiff transient. Like the typical step, it holds at a tolerance of 1e-4.
_STEPS_TO_SETTLE = 800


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
    settles: bool = False,
) -> Cost | None:
    """None if it takes a mesh to tell. Refuses a run that cannot fit in memory.

    `rate` is that of the reactions, from which the error-controlled step is guessed. `memory` is
    that of all ranks together, by default this machine's. `settles` says that the solution is
    expected to become much slower than that rate.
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
    chosen, scale = time.scheme == "auto" and case.form == "lumped", (time.tolerance / 1e-4) ** 0.25
    typical = max(_TYPICAL_STEP / rate, time.end / _STEPS_TO_SETTLE * (settles and chosen))
    step = time.step or min(
        time.max_step or (time.end / 200 if forced else math.inf), typical * scale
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
    per_unknown = _SECONDS_PER_UNKNOWN_AND_STEP * factor * effort
    fluxes = model.equation.formulas(Part.FLUX)
    varying = 5 if any(formula.has(*model.equation.symbols) for formula in fluxes) else 1
    stages = max(6, np.sqrt(2 * step * _FASTEST_MODE[dimension] * diffusion / h**2))
    explicit = factor * (_SECONDS_BESIDE_STAGES + _SECONDS_PER_STAGE * stages * varying)
    per_unknown *= varying
    if chosen or time.scheme in ("rock4", "rkc2"):
        per_unknown = min(per_unknown, explicit)
    per_step = _SECONDS_PER_STEP + per_unknown * unknowns / ranks
    start = _SECONDS_TO_START + (dimension > 1) + _SECONDS_PER_VERTEX * vertices
    snapshots = time.end / case.output.every + 2
    return Cost(
        vertices,
        time.end / step,
        _BYTES_PER_RANK * ranks + working + history + _BYTES_TO_DRAW * (dimension > 1),
        snapshots * (8 * unknowns + 4096) + 56 * unknowns + 72 * factor * vertices + history + 1e6,
        start + per_step * time.end / step,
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
