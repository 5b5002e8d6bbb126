"""What summary.json and the resolved case.toml hold."""

import copy
import platform
import sys
from collections.abc import Sequence

import numpy as np

from fvepp.case.case import Case
from fvepp.case.document import built_in
from fvepp.habitat.build import planned
from fvepp.runtime.parallel import reduce
from fvepp.runtime.types import Array, Json
from fvepp.runtime.version import CASE_FORMAT, RESULT_FORMAT, VERSION
from fvepp.simulation.problem import Problem
from fvepp.stepping.accuracy import LEAST_DENSITY
from fvepp.stepping.stepper import Tally
from fvepp.system.compat import MPI


def resolved_document(case: Case, every: float) -> Json:
    """The case with its defaults written out, and no need of any file outside the result."""
    assert case.domain is not None and case.time is not None
    document = {"format": CASE_FORMAT, "seed": case.seed, **copy.deepcopy(case.document)}
    if name := document.pop("model", None):
        for unused in set(case.unused) & set(built_in(name)["parameters"]):
            del document["parameters"][unused]
    if case.domain.file is not None:
        document["domain"] = {"file": "mesh.xdmf"}
    else:
        document["domain"].setdefault("h", planned(case.domain)[0])
    if case.start_from:
        document["start_from"] = str(case.start_from)
    document["time"].setdefault("scheme", case.time.scheme)
    if not case.time.step:
        document["time"].setdefault("tolerance", case.time.tolerance)
    document.setdefault("solver", {}).setdefault("form", case.form)
    document.setdefault("output", {}).setdefault("every", every)
    return document


def _versions() -> Json:
    modules = ("dolfinx", "petsc4py", "numpy", "sympy")
    return {
        "fvepp": VERSION,
        "python": platform.python_version(),
        **{name: sys.modules[name].__version__ for name in modules},
        "mpi": " ".join([MPI.get_vendor()[0], ".".join(map(str, MPI.get_vendor()[1]))]),
    }


def _doubt_the_step(tally: Tally, names: Sequence[str], lowest: Array, highest: Array) -> list[str]:
    if tally.worst_estimate > 0.05:
        return [
            f"warning: time.step is too large to trust: one step's estimated error reached "
            f"{100 * tally.worst_estimate:.2g}%"
        ]
    rows = zip(names, tally.errors, tally.changes, highest - lowest, abs(highest), strict=False)
    for name, error, change, span, size in rows:
        # Rounding alone may be all the range that a species at rest has.
        if span > 1e-9 * size and error > max(0.05 * span, 0.005 * change):
            return [
                f"warning: time.step may be too large: the steps' estimated errors add up to "
                f"{100 * error / span:.0f}% of the range of {name}, which is enough to make or "
                "hide a cycle. Compare with half the step, or with none"
            ]
    return []


def summarize(problem: Problem, status: str) -> Json:
    """Collective. Adds to `problem.notes` what casts doubt on the result."""
    case, grid, stepper = problem.case, problem.grid, problem.stepper
    tally, solver = stepper.tally, stepper.method.solver
    assert case.time is not None
    local = [
        (-problem.record[0]).max(0, initial=-np.inf),
        problem.record[1].max(0, initial=-np.inf),
    ]
    lowest, highest = reduce(grid.comm, "MAX", np.array(local)) * [[-1], [1]] + 0.0
    species = {
        name: {
            "lowest": lowest[index],
            "highest": highest[index],
            "positive": problem.positive[index],
            "positivity_corrections": tally.corrections[index],
            "amount_corrected": tally.moved[index],
        }
        for index, name in enumerate(case.model.names)
    }
    doubts = []
    for name, entry in species.items():
        if entry["amount_corrected"] > 1e-3 * entry["highest"] * grid.measure:
            doubts.append(
                f"warning: keeping {name} non-negative took large corrections (an amount of "
                f"{entry['amount_corrected']:.3g}). Use a smaller step or a better mesh, or set "
                f"species.{name}.positive = false if it may change sign"
            )
        if entry["positive"] and entry["lowest"] < 0 and case.form == "consistent":
            doubts.append(
                f"warning: {name} fell to {entry['lowest']:.3g}. The consistent form does not "
                'keep densities positive; solver.form = "lumped" does'
            )
        elif 1e-9 < -entry["lowest"] / max(entry["highest"], 1e-300) < 1e-3:
            doubts.append(
                f"warning: {name} fell just below zero ({entry['lowest']:.3g}). Its equations "
                "allow that, so errors are relative to its largest value; if its small values "
                "matter, lower time.tolerance"
            )
    if case.time.step:
        doubts += _doubt_the_step(tally, case.model.names, lowest, highest)
    doubts += [
        f"{case.model.names[index]} fell below {LEAST_DENSITY:g} everywhere, which is too low to "
        "follow. If it could recover from there, that comes too early or not at all"
        for index in tally.underflowed
    ]
    if tally.steps and (unused := solver.unused_options()):
        doubts.append(f"warning: PETSc did not use solver.petsc: {', '.join(unused)}")
    return {
        "format": RESULT_FORMAT,
        "status": status,
        "t": stepper.now.t,
        "end": case.time.end,
        "parameters": case.values,
        "vertices": grid.vertices,
        "dimension": grid.dimension,
        "measure": grid.measure,
        "ranks": grid.comm.size,
        "scheme": case.time.scheme,
        "form": case.form,
        "assembly": case.assembly,
        "steps": tally.steps,
        "rejected_steps": tally.rejected,
        "krylov": {
            "method": str(solver.method) if solver.method else None,
            "solves": solver.solves,
            "stages": solver.solves,
            "petsc_solves": solver.petsc_solves,
            "iterations": solver.iterations,
            "most_iterations": solver.most_iterations,
        },
        "species": species,
        "notes": problem.notes + doubts,
        "versions": _versions(),
    }
