"""Validates a case without running it, and estimates its cost."""

import importlib.util

import numpy as np

from fvepp.analysis.setting import Setting
from fvepp.analysis.stability import predict
from fvepp.case.case import Case
from fvepp.habitat.of_case import case_mesh, check_before_meshing
from fvepp.runtime.errors import FveppError
from fvepp.runtime.files import plain
from fvepp.runtime.types import Array, Json
from fvepp.simulation.cost import estimate
from fvepp.simulation.plan import (
    check_densities,
    check_history,
    check_reactions,
    check_runnable,
    history_values,
    make_plan,
    starting_rates,
)

_LARGEST_MESHED = 100_000


def check(case: Case) -> Json:
    model = case.model
    report: Json = {
        "species": model.names,
        "parameters": case.values,
        "notes": list(case.notes),
        "cost": None,
    }
    if case.domain is None or case.time is None:
        if case.domain is not None:
            check_before_meshing(case)
            if case.domain.shape is None:
                case_mesh(case)
        missing = "[domain]" if case.domain is None else "time.end"
        report["notes"].append(f"there is no {missing}, so the case can be analysed but not run")
        return plain(report)
    check_runnable(case)
    mesh, cost = None, estimate(case)
    if cost is None or (cost.vertices <= _LARGEST_MESHED and importlib.util.find_spec("gmsh")):
        plan, mesh = make_plan(case)
        report |= {"notes": plan.notes, "prediction": plan.prediction}
        if not case.start_from:
            rests = np.zeros(len(model.species)) if plan.equilibrium is None else plan.equilibrium
            noise = np.random.default_rng(0).uniform(-1, 1, plan.places.shape[1])

            def history(species: int, t: float) -> Array:
                return history_values(case, species, plan.places, t, rests[species], noise, 0)

            start = np.column_stack([history(species, 0) for species in range(len(rests))])
            check_history(case, start)
            check_densities(case, plan.places, start)
            check_reactions(case, starting_rates(case, plan.places, history))
    else:
        report["notes"].append(
            "the mesh was not made (it is large, or Gmsh is missing), so it is unchecked"
        )
        report["prediction"] = predict(case)
    try:
        rate = Setting(case).system.rate
    except FveppError:
        rate = 1.0
    return plain(report | {"cost": vars(estimate(case, mesh, rate=rate))})
