"""Takes stock of a run as it stands, with whatever casts doubt on it."""

import platform
import sys

import numpy as np

from fvepp.analysis.prediction import Prediction
from fvepp.runtime.parallel import reduce
from fvepp.runtime.version import RESULT_FORMAT, VERSION
from fvepp.simulation.problem import Problem
from fvepp.simulation.summary import Lyapunov, SolverWork, SpeciesSummary, Status, Summary
from fvepp.stepping.accuracy import LEAST_DENSITY
from fvepp.stepping.stepper import Tally
from fvepp.system.compat import MPI
from fvepp.system.currents import Smearing

_SMEARED = 0.02  # reached at a cell Péclet number of about 0.5


def assess(
    problem: Problem,
    status: Status,
    prediction: Prediction,
    timings: dict[str, float],
    functional: list[tuple[float, float]],
) -> Summary:
    """Collective. `functional` has the times and values of a Lyapunov functional, if any."""
    case, grid, stepper = problem.case, problem.grid, problem.stepper
    tally, solver, (low, high, _) = stepper.tally, stepper.method.solver, problem.record
    assert case.time is not None
    local = [(-low).max(0, initial=-np.inf), high.max(0, initial=-np.inf)]
    lowest, highest = reduce(grid.comm, "MAX", np.array(local)) * [[-1], [1]] + 0.0
    rows = map(SpeciesSummary, lowest, highest, problem.positive, tally.corrections, tally.moved)
    species = dict(zip(case.model.names, rows, strict=True))
    return Summary(
        format=RESULT_FORMAT,
        status=status,
        t=stepper.now.t,
        end=case.time.end,
        parameters=case.values,
        vertices=grid.listed,
        dimension=grid.dimension if case.domain else 0,
        measure=grid.measure,
        ranks=grid.comm.size,
        scheme=max(tally.schemes, key=tally.schemes.__getitem__, default=stepper.scheme.name),
        schemes=dict(tally.schemes),
        form=case.form,
        assembly=case.assembly,
        steps=tally.steps,
        rejected_steps=tally.rejected,
        krylov=SolverWork(
            method=str(used) if (used := solver.used or solver.method) else None,
            solves=solver.solves,
            stages=solver.solves,
            petsc_solves=solver.petsc_solves,
            iterations=solver.iterations,
            most_iterations=solver.most_iterations,
        ),
        species=species,
        notes=problem.notes + _doubts(problem, species),
        versions=_versions(),
        prediction=prediction,
        timings=timings,
        crs=case.frame.crs if case.frame else None,
        lyapunov=_lyapunov(functional) if functional else None,
    )


def _lyapunov(functional: list[tuple[float, float]]) -> Lyapunov:
    times, values = map(list, zip(*functional, strict=True))
    return Lyapunov(times, values, bool(np.diff(values).max(initial=0) <= 1e-6 * values[0]))


def _versions() -> dict[str, str]:
    modules = ("dolfinx", "petsc4py", "numpy", "sympy")
    return {
        "fvepp": VERSION,
        "python": platform.python_version(),
        **{name: sys.modules[name].__version__ for name in modules},
        "mpi": " ".join([MPI.get_vendor()[0], ".".join(map(str, MPI.get_vendor()[1]))]),
    }


def _doubts(problem: Problem, species: dict[str, SpeciesSummary]) -> list[str]:
    case, grid, tally = problem.case, problem.grid, problem.stepper.tally
    assert case.time is not None
    doubts = problem.instability.notes if problem.instability else []
    for name, entry in species.items():
        if entry.amount_corrected > 1e-3 * abs(entry.highest) * grid.measure:
            doubts.append(
                f"warning: keeping {name} non-negative took large corrections (an amount of "
                f"{entry.amount_corrected:.3g}). Use a smaller step or a better mesh, or set "
                f"species.{name}.positive = false if it may change sign"
            )
        if entry.positive and entry.lowest < 0 and case.form == "consistent":
            doubts.append(
                f"warning: {name} fell to {entry.lowest:.3g}. The consistent form does not "
                'keep densities positive; solver.form = "lumped" does'
            )
        elif 1e-9 < -entry.lowest / max(entry.highest, 1e-300) < 1e-3:
            doubts.append(
                f"warning: {name} fell just below zero ({entry.lowest:.3g}). Its equations "
                "allow that, so errors are relative to its largest value; if its small values "
                "matter, lower time.tolerance"
            )
    if currents := problem.stepper.method.solver.transport.currents:
        smeared = currents.smearing().items()
        doubts += [_smeared(case.model.names[s], own) for s, own in smeared if own.ratio > _SMEARED]
    if case.time.step:
        doubts += _doubt_the_step(tally, species)
    doubts += [
        f"{case.model.names[index]} fell below {LEAST_DENSITY:g} everywhere, which is too low to "
        "follow. If it could recover from there, that comes too early or not at all"
        for index in tally.underflowed
    ]
    if tally.steps and (unused := problem.stepper.method.solver.unused_options()):
        doubts.append(f"warning: PETSc did not use solver.petsc: {', '.join(unused)}")
    return doubts


def _smeared(name: str, smearing: Smearing) -> str:
    share = f"{100 * smearing.ratio:.0f}% of" if smearing.ratio < 100 else "far more than"
    return (
        f"warning: the mesh is too coarse for the current of {name}. Keeping it positive adds a "
        f"numerical diffusion of up to {smearing.added:.3g}, {share} its own. Use a smaller h"
    )


def _doubt_the_step(tally: Tally, species: dict[str, SpeciesSummary]) -> list[str]:
    if tally.worst_estimate > 0.05:
        return [
            f"warning: time.step is too large to trust: one step's estimated error reached "
            f"{100 * tally.worst_estimate:.2g}%"
        ]
    for (name, own), error, change in zip(
        species.items(), tally.errors, tally.changes, strict=False
    ):
        span, size = own.highest - own.lowest, abs(own.highest)
        # Rounding alone may be all the range that a species at rest has.
        if span > 1e-9 * size and error > max(0.05 * span, 0.005 * change):
            return [
                f"warning: time.step may be too large: the steps' estimated errors add up to "
                f"{100 * error / span:.0f}% of the range of {name}, which is enough to make or "
                "hide a cycle. Compare with half the step, or with none"
            ]
    return []
