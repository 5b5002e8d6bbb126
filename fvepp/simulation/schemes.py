"""The schemes among which a run may choose."""

from collections.abc import Callable
from functools import partial

import numpy as np

from fvepp.case.case import Case
from fvepp.model.equation import Part
from fvepp.model.model import TIME
from fvepp.runtime.noise import noise
from fvepp.stepping.choice import Choice
from fvepp.stepping.fastest import Fastest
from fvepp.stepping.implicit import Implicit
from fvepp.stepping.scheme import Scheme
from fvepp.stepping.stabilized import Family, Stabilized
from fvepp.stepping.stepper import Stepper
from fvepp.stepping.tableaux import TABLEAUX
from fvepp.stepping.work import Work


def choice_for(case: Case, stepper: Stepper, leaps: bool) -> Choice | None:
    """None if the stepper's own method is the only one. `leaps` says that a rate can jump at times
    that are not foreseen."""
    assert case.time is not None
    method, accuracy, grid, named = stepper.method, stepper.accuracy, stepper.grid, case.time.scheme
    if named in TABLEAUX:
        return None
    equation = case.model.equation
    # A current's waves lie outside the narrow stable region of the stabilized schemes.
    carried = bool(equation.terms_of(Part.CURRENT))
    if why := _needs_imex(case, stepper, leaps, carried and named in ("rock4", "rkc2")):
        if named == "auto":
            return None
        raise (case.place / "time.scheme").error(f"{named} does not support {why}. Use imex4")
    seed = np.column_stack([noise(0, s, grid.numbers) for s in range(len(stepper.names))])
    fastest = Fastest(method, accuracy, seed)
    families = [Family.rock(bool(equation.past)), Family.chebyshev(accuracy.tolerance)]
    families = [] if carried else families
    makers: dict[str, Callable[[], Scheme]] = {
        "imex4": lambda: method,
        **{family.name: partial(Stabilized, family, method, fastest) for family in families},
        "esdirk4": lambda: Implicit(method, accuracy),
    }
    stepper.history.may_anchor = not (stepper.history.derived or equation.has_memory)
    # From the equation alone, so that the forms and the kernels choose alike.
    fluxes = equation.formulas(Part.FLUX, Part.CURRENT)
    varies = any(formula.has(*equation.symbols) for formula in fluxes)
    transport = equation.formulas(Part.FLUX, Part.CURRENT, Part.INFLOW)
    changes = any(formula.has(TIME, *equation.symbols) for formula in transport)
    plain = not (changes or equation.has_memory or stepper.history.derived or case.model.zones)
    definite = all(
        term.driver == term.species or (term.driver or 0) >= equation.size
        for term in equation.terms_of(Part.FLUX)
    )
    unknowns, by_name = grid.vertices * len(stepper.names), {one.name: one for one in families}
    work = Work(unknowns, grid.dimension, plain, varies, definite, by_name)
    makers = makers if named == "auto" else {named: makers[named]}
    return Choice(makers, work, fastest, stepper.controller, accuracy)


def _needs_imex(case: Case, stepper: Stepper, leaps: bool, current: bool) -> str | None:
    prescribed = stepper.method.prescribed
    reasons = {
        "the consistent form": case.form != "lumped",
        "solver.petsc": case.petsc,
        "a boundary value that varies in time": prescribed is not None and prescribed.varies,
        "a reaction that jumps with a density, or a lag that varies": leaps,
        "a memory that acts on itself": stepper.echoes,
        "a current": current,
    }
    return next((reason for reason, holds in reasons.items() if holds), None)
