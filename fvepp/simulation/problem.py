"""Assembles a stepper for a case, on every rank."""

import functools
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
import sympy

from fvepp.case.case import Case
from fvepp.habitat.mesh import Mesh
from fvepp.habitat.places import every_place
from fvepp.habitat.sides import with_condition
from fvepp.model.equation import Part
from fvepp.model.filters import Wander
from fvepp.model.functions import Comparison, Floor, switches
from fvepp.model.model import TIME, Model
from fvepp.model.positivity import Sign, grows_per_head, has_rough_power, positive_inputs, signs
from fvepp.model.spreads import Spread
from fvepp.native.vectors import Vectors
from fvepp.runtime.errors import InputError
from fvepp.runtime.noise import noise
from fvepp.runtime.parallel import on_root, reduce, together
from fvepp.runtime.types import Array, Comm
from fvepp.simulation.engine import operators
from fvepp.simulation.initial import Initial
from fvepp.simulation.instability import Instability, can_watch
from fvepp.simulation.plan import Plan
from fvepp.simulation.prehistory import enter_history
from fvepp.simulation.refusals import JUST_AFTER, check_densities, check_history, check_reactions
from fvepp.simulation.returns import returning_times
from fvepp.simulation.rules import Rules
from fvepp.simulation.schemes import choice_for
from fvepp.simulation.strong_memory import MemoryWatch, may_be_ill_posed
from fvepp.solvers.mass import Mass
from fvepp.stepping.accuracy import LEAST_DENSITY, Accuracy
from fvepp.stepping.control import Controller
from fvepp.stepping.fused import FusedRungeKutta
from fvepp.stepping.history import History, Reading
from fvepp.stepping.leaps import STAGES_NEEDED, Leaps
from fvepp.stepping.stages import StageSolver
from fvepp.stepping.stepper import Stepper
from fvepp.stepping.tableaux import tableau_for
from fvepp.system.boundary import Prescribed
from fvepp.system.grid import Grid, Halo


@dataclass
class Problem:
    case: Case
    grid: Grid
    stepper: Stepper
    record: Array  # per vertex and species: lowest, highest and total variation so far
    positive: list[bool]
    notes: list[str]
    instability: Instability | None

    def close(self) -> None:
        """PETSc's objects are not collected with Python's."""
        self.stepper.method.solver.close()
        for scheme in self.stepper.choice.built.values() if self.stepper.choice else ():
            scheme.close()


def build_problem(
    case: Case,
    plan: Plan,
    mesh: Mesh | None,
    comm: Comm,
    given: Callable[[Grid], Initial] | None = None,
) -> Problem:
    """`given` makes a history in place of the case's own."""
    model, time, notes = case.model, case.time, list(plan.notes)
    assert time is not None
    grid, constants = Grid(comm, mesh, list(model.zones or {})), model.vector(case.values)
    width, tableau = len(model.species), tableau_for(time.scheme)
    places = grid.vertex_places  # communicates, so it must come before the block
    with together(comm):
        initial = given(grid) if given else Initial(case, grid, plan.equilibrium, notes)
        record = initial.record(plan.jumps)
        start = np.column_stack([initial(species, 0.0) for species in range(width)])
        check_history(case, record)
        check_densities(case, places, start)
    least = reduce(comm, "MIN", record[0].min(axis=0, initial=0))
    known, remarks = on_root(comm, lambda: _signs(case, plan, mesh, least))
    positive = [sign > Sign.FREE for sign in known]
    notes += remarks
    # The consistent form undershoots by its nature; it is left as it is unless the user asks.
    floored = [
        is_positive and (case.form == "lumped" or species.positive is True)
        for is_positive, species in zip(positive, model.species, strict=True)
    ]
    with together(comm):
        vectors = Vectors(width, linear=tableau.order == 1)
    fixed = with_condition(plan.patches, model, Part.VALUE)
    prescribed = Prescribed(grid, model, constants, fixed, Halo(grid, width)) if fixed else None
    if prescribed:
        start.flat[prescribed.index] = prescribed.at(0.0)
        with together(comm):
            if not np.isfinite(start).all():
                raise InputError(f"{case.source}: a boundary value is not finite at t = 0")
        record[0], record[1] = np.minimum(record[0], start), np.maximum(record[1], start)
        if any(isinstance(f, Wander | Spread) and not f.is_local for f in model.equation.filters):
            initial.hold(prescribed)  # those that diffuse during a lag met the same sides before
    lowest = np.where(floored, 0.0, -np.inf)
    kept, floors = (positive_inputs(model, case.values, flags) for flags in (positive, floored))
    rules = Rules(case, grid, mesh, prescribed.free if prescribed else None, floors, notes).all()
    history = History(
        _readings(case), initial, initial.varies, lowest, vectors, grid.owned, rules, comm
    )
    if history.tracks:
        enter_history(case, history.tracks, initial, plan.jumps)
    initial.carry_over(history.tracks)
    sides = (
        with_condition(plan.patches, model, Part.INFLOW),
        with_condition(plan.patches, model, Part.OUTFLOW),
    )
    source, transport = operators(case, grid, *sides, prescribed, floors, kept, history, vectors)
    if model.equation.terms_of(Part.FLUX) and (obtuse := grid.obtuse_fraction()):
        notes.append(
            f"warning: the mesh is not Delaunay: on {100 * obtuse:.2g}% of its edges diffusion "
            "runs uphill, so keeping densities positive may take corrections"
        )
    mass = Mass(grid, width, transport.free) if case.form == "consistent" else None
    solver = StageSolver(transport, mass, vectors, case.petsc)
    method = FusedRungeKutta(tableau, source, solver, prescribed, history, vectors)
    forced = any(formula.has(TIME) for formula in model.equation.formulas())
    controller = Controller(
        max(tableau.order, 2),
        time.end,
        returning_times(case, plan.jumps, history.lags, notes),
        time.step,
        # So that error control samples the forcing whose timing depends on the densities.
        time.max_step or (time.end / 200 if forced else np.inf),
        min(history.lags, default=np.inf),
        tolerance=time.tolerance,
    )
    size = reduce(comm, "MAX", abs(start).max(axis=0, initial=0))
    accuracy = _accuracy(case, floored, positive, size.tolist())
    stepper = Stepper(method, controller, accuracy, model.names, start, lowest)
    stepper.remembers, stepper.echoes = model.equation.has_memory, bool(model.equation.memory_loops)
    stepper.presumed = [s for s, sign in enumerate(known) if floored[s] and sign == Sign.PRESUMED]
    # A lag that varies meets the history's jumps at times that cannot be foreseen.
    leaps = _jumps(model, model.equation.sources) or any(rule.check for rule in rules.values())
    if not time.step and tableau.stages >= STAGES_NEEDED and leaps:
        stepper.leaps = Leaps()
    stepper.choice = choice_for(case, stepper, leaps)
    instability = Instability(case, stepper, plan.places[:, 0]) if can_watch(case) else None
    problem = Problem(case, grid, stepper, record, positive, notes, instability)
    try:
        _check_stepper(case, stepper, notes)
    except InputError:
        problem.close()
        raise
    return problem


def _readings(case: Case) -> list[Reading]:
    model = case.model
    return [
        Reading(item.species, model.constant(item.filter.lags[0], case.values), row)
        for row, item in enumerate(model.equation.past)
        if item.is_plain and item.species is not None
    ]


def _signs(case: Case, plan: Plan, mesh: Mesh | None, least: Array) -> tuple[list[Sign], list[str]]:
    """Each species' sign given the `least` value of its history, and notes on them."""
    model = case.model
    assert case.time is not None and mesh is not None
    sides = {(patch.species, patch.side): patch.vertices for patch in plan.patches}
    habitat = functools.cache(lambda: every_place(model, mesh))

    def places(species: int, side: str | None) -> Array:
        return habitat() if side is None else every_place(model, mesh, sides[species, side])

    known = signs(model, case.values, places, case.time.end)
    notes = [
        f"the history of {species.name} is negative in places, so it may change sign"
        for species, source, value, sign in zip(
            model.species, model.equation.sources, least, known, strict=True
        )
        if value < 0 and sign and source != 0
    ]
    if least.min() < 0:
        known = signs(model, case.values, places, case.time.end, list(least >= 0))
    return known, notes


def _jumps(model: Model, formulas: Iterable[sympy.Expr]) -> bool:
    """Whether any of them can jump as a density changes."""
    calls = (call for formula in formulas for call in formula.atoms(Comparison, Floor))
    return any(call.has(*model.equation.symbols) for call in calls)


def _accuracy(case: Case, floored: list[bool], positive: list[bool], size: list[float]) -> Accuracy:
    """Errors stay relative however small a density is, wherever the equations allow it.

    They do not where a density can start from zero with a kink, or reach it in finite time.
    """
    model, values, floors = case.model, case.values, []
    assert case.time is not None
    kinked = any(
        s.has(*model.equation.symbols) for f in model.equation.formulas() for s in switches(f)
    )
    jumps = _jumps(model, model.equation.formulas())
    rough = any(has_rough_power(formula, model, values) for formula in model.equation.formulas())
    for index, species in enumerate(model.species):
        plain_diffusion = not any(
            term.driver != index or term.formula.has(*model.equation.symbols)
            for term in model.equation.terms_of(Part.FLUX, species=index)
        )
        fed = model.equation.used(*model.equation.formulas(Part.SOURCE, species=index))
        driven = any(side.formula != 0 for side in model.equation.boundaries[index].values())
        per_head = grows_per_head(model, index, values)
        if not positive[index] or case.time.floor:
            floors.append((0.0, 0.0) if positive[index] else (1.0, 1e-10))
        elif not per_head and (kinked or rough or species.positive):
            floors.append((1e-2, 1e-9))
        else:
            depth = 1e-15 if floored[index] and plain_diffusion and not driven else 1e-3
            if not per_head and not all(item.filter.is_local for item in fed):
                depth = max(depth, 1e-6)  # what arrives from afar is known only so well
            floors.append((depth, 0.0 if per_head and not driven else 1e-30))
    depth, bottom = np.array(floors).T.tolist()
    absolute = case.time.floor or LEAST_DENSITY
    return Accuracy(
        case.time.tolerance, depth, bottom, absolute, not (jumps or rough), size, max(size)
    )


def _check_stepper(case: Case, stepper: Stepper, notes: list[str]) -> None:
    """An undefined reaction, bad PETSc options, and a fixed step that is unstable."""
    stepper.prime()
    rates = np.empty_like(stepper.now.values)
    stepper.method.react(JUST_AFTER * stepper.controller.end, rates)
    if stepper.history.tracks and (problem := stepper.history.tracks.problem()):
        raise InputError(f"{case.source}: at t = 0 {problem}")
    with together(stepper.grid.comm):
        check_reactions(case, rates)
    if may_be_ill_posed(case.model) and (problem := MemoryWatch(case, stepper).at_start(notes)):
        raise InputError(f"{case.source}: {problem}")
    solver, control, diagonal = (
        stepper.method.solver,
        stepper.controller,
        stepper.method.tableau.diagonal,
    )
    if (species := solver.transport.backward) is not None:
        raise (case.place / "species" / case.model.names[species] / "diffusion").error(
            "at the start this is not positive everywhere, in every direction, which is ill-posed"
        )
    if not np.isfinite(solver.fastest):
        raise InputError(
            "a diffusion coefficient, a current or a boundary flux is not finite at t = 0"
        )
    if diagonal:
        solver.prepare(diagonal * control.propose(0.0)[0])
    if stepper.guard:
        values, numbers = stepper.now.values, stepper.grid.numbers
        seed = np.column_stack([noise(0, s, numbers) for s in range(values.shape[1])])
        # Forcing may end a fast reaction before any whole step is taken.
        forced = any(formula.has(TIME) for formula in case.model.equation.formulas())
        stepper.guard.forced = forced
        step = control.propose(0.0)[0] if forced else min(control.fixed or 0, control.end)
        if reason := stepper.guard.at_start(JUST_AFTER * control.end, step, values, seed):
            raise InputError(f"{case.source}: time.step: {reason}")
