"""`fvepp check`: validates a case without running it, and estimates its cost."""

import importlib.util

import numpy as np

from fvepp.analysis.linear.regime import Regime
from fvepp.analysis.prediction import predict
from fvepp.analysis.setting import Setting
from fvepp.case.case import Case
from fvepp.habitat.of_case import case_mesh, check_before_meshing
from fvepp.runtime.errors import FveppError
from fvepp.runtime.records import plain
from fvepp.runtime.types import Json
from fvepp.simulation.cost import estimate
from fvepp.simulation.plan import make_plan
from fvepp.simulation.refusals import check_runnable, check_start

_LARGEST_MESHED = 100_000


def check(case: Case) -> Json:
    """The report. Whatever is wrong with the case is raised."""
    report = {"species": case.model.names, "parameters": case.values}
    if case.time is None or (case.domain is None and not _is_well_mixed(case)):
        notes = list(case.notes)
        if case.domain is not None:
            check_before_meshing(case)
            if case.domain.shape is None:
                notes += case_mesh(case).notes
        missing = "time.end" if case.time is None else "[domain]"
        note = f"there is no {missing}, so the case can be analysed but not run"
        return plain(report | {"notes": [*notes, note], "cost": None})
    case = case.to_run()
    check_runnable(case)
    mesh, cost = None, estimate(case)
    if cost is None or (cost.vertices <= _LARGEST_MESHED and importlib.util.find_spec("gmsh")):
        plan, mesh = make_plan(case)
        notes, prediction = plan.notes, plan.prediction
        if not case.start_from:
            check_start(case, plan.places, plan.equilibrium)
    else:
        note = "the mesh was not made (it is large, or Gmsh is missing), so it is unchecked"
        notes, prediction = [*case.notes, note], predict(case)
    rate, stiff = _pace(case)
    cost = estimate(case, mesh, rate=rate, settles=stiff or prediction.regime is Regime.PATTERN)
    return plain(report | {"notes": notes, "cost": cost, "prediction": prediction})


def _pace(case: Case) -> tuple[float, bool]:
    """The reactions' rate, and whether they are stiff: whether some are far slower."""
    try:
        system = Setting(case).system
    except FveppError:
        return 1.0, False
    rates = abs(np.linalg.eigvals(system.undelayed))
    return system.rate, bool(((rates > 1e-12 * system.rate) & (rates < 1e-3 * system.rate)).any())


def _is_well_mixed(case: Case) -> bool:
    """Whether it can be run as it is without a habitat."""
    model = case.to_run().model
    formulas = [*model.equation.formulas(), *(species.initial for species in model.species)]
    return all(formula is not None and not formula.has(*model.place) for formula in formulas)
