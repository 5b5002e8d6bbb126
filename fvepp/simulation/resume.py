"""Saves a run's whole state, and restores it if the case is still the same."""

from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path

import numpy as np
import sympy

from fvepp.case.case import Case
from fvepp.case.text import read_toml
from fvepp.data.field import Sampled
from fvepp.model.data import Datum
from fvepp.model.equation import Part
from fvepp.results.checkpoint import Checkpoint
from fvepp.results.folder import CHECKPOINT
from fvepp.runtime.errors import InputError
from fvepp.runtime.types import Array, Json
from fvepp.simulation.held_state import Held
from fvepp.simulation.initial import track_key, track_values
from fvepp.simulation.instability import Watch
from fvepp.simulation.problem import Problem
from fvepp.stepping.accuracy import Approach
from fvepp.stepping.choice import Ledger
from fvepp.stepping.derived import Rule
from fvepp.stepping.implicit import Implicit
from fvepp.stepping.stepper import Tally
from fvepp.stepping.tracks import Stored

_MAY_CHANGE = ("end", "max_steps")
_RECORD = ("lowest", "highest", "variation")


def _columns(problem: Problem) -> Iterator[tuple[str, Array]]:
    """Every vertex array of the state, under its name in the checkpoint."""
    stepper = problem.stepper
    whole = {"values": stepper.now.values, "slopes": stepper.now.slopes}
    if stepper.history.tracks:
        whole["previous_slopes"] = stepper.previous.slopes
    for kind, array in (whole | dict(zip(_RECORD, problem.record, strict=True))).items():
        for species, column in enumerate(array.T):
            yield f"{kind}{species}", column
    for number, node in enumerate(stepper.history.nodes):
        for row, species in enumerate(stepper.history.species):
            yield f"past{number}_values{species}", node.values[row]
            yield f"past{number}_slopes{species}", node.slopes[row]


def _tracks(problem: Problem) -> Iterator[tuple[int, str, Rule]]:
    """Each derived input that keeps a past: its number, its name in the checkpoint and its rule."""
    derived, case = problem.stepper.history.tracks, problem.case
    for number, rule in derived.tracked.items() if derived else ():
        assert rule.track is not None
        yield number, track_key(case, case.model.equation.inputs[number], rule.track), rule


def capture(problem: Problem) -> tuple[dict[str, Array], Json]:
    stepper = problem.stepper
    accuracy, control, solver = stepper.accuracy, stepper.controller, stepper.method.solver
    previous = {f"previous{s}": column for s, column in enumerate(stepper.previous.values.T)}
    tracks = {}
    for number, key, rule in _tracks(problem):
        assert rule.track is not None
        edges, rows = rule.track.stored()
        tracks[key] = {"number": number, "edges": edges, "rows": len(rows), "peak": rule.peak}
        item = problem.case.model.equation.inputs[number]
        tracks[key]["parameters"] = track_values(problem.case, item)
        previous |= {f"track{number}_{row}": values for row, values in enumerate(rows)}
    choice = None
    if stepper.choice:
        fastest, scheme = stepper.choice.fastest, stepper.scheme
        kept = scheme.jacobians if isinstance(scheme, Implicit) else None
        for number, column in enumerate(() if kept is None else np.hstack(list(kept)).T):
            previous[f"jacobian{number}"] = column
        choice = {
            "ledger": asdict(stepper.choice.ledger),
            "fastest": [fastest.moving, fastest.reacting],
            "jacobians": kept is not None,
        }
    return dict(_columns(problem)) | previous, {
        "choice": choice,
        "watch": problem.instability and asdict(problem.instability.watch),
        "held": problem.instability and asdict(problem.instability.elsewhere.held),
        "tracks": tracks,
        "previous_t": stepper.previous.t,
        "approach": list(accuracy.approach),
        "shortest": accuracy.shortest,
        "leaps": stepper.leaps.share if stepper.leaps else 0.0,
        "t": stepper.now.t,
        "at_breakpoint": bool(stepper.at_breakpoint),
        "history_times": [node.t for node in stepper.history.nodes],
        "history_species": stepper.history.species,
        "step": control.step,
        "last_error": control.last_error,
        "size": accuracy.size,
        "peak": accuracy.peak,
        "change": accuracy.change,
        "bend": accuracy.bend,
        "changes": accuracy.changes,
        "tally": asdict(stepper.tally),
        "krylov": [solver.iterations, solver.solves, solver.most_iterations],
        "petsc_solves": solver.petsc_solves,
    }


def restore(problem: Problem, checkpoint: Checkpoint) -> None:
    stepper, state = problem.stepper, checkpoint.state["stepper"]
    accuracy, control, solver = stepper.accuracy, stepper.controller, stepper.method.solver
    stepper.now.t, stepper.at_breakpoint = state["t"], state["at_breakpoint"]
    for t in state["history_times"]:
        stepper.history.table.append_empty(t)
    for name, column in _columns(problem):
        column[:] = checkpoint.field(name)[problem.grid.numbers]
    for _, key, rule in _tracks(problem):
        entry, numbers = state["tracks"][key], problem.grid.numbers
        rows = [
            checkpoint.field(f"track{entry['number']}_{n}")[numbers] for n in range(entry["rows"])
        ]
        assert rule.track is not None
        rule.track.restore(Stored(entry["edges"], np.array(rows)))
        rule.peak = entry["peak"]
    control.step, control.last_error = state["step"], state["last_error"]
    accuracy.size, accuracy.peak = state["size"], state["peak"]
    accuracy.change, accuracy.bend = state["change"], state["bend"]
    accuracy.shortest, accuracy.changes = state.get("shortest", 0.0), state.get("changes")
    if stepper.leaps:
        stepper.leaps.share = state.get("leaps", 0.0)
    if "approach" in state:
        accuracy.approach, stepper.previous.t = Approach(*state["approach"]), state["previous_t"]
        for species, column in enumerate(stepper.previous.values.T):
            column[:] = checkpoint.field(f"previous{species}")[problem.grid.numbers]
    stepper.tally = Tally(**state["tally"])
    if "schemes" not in state["tally"] and stepper.tally.steps:
        stepper.tally.schemes = {stepper.method.name: stepper.tally.steps}
    _restore_choice(problem, checkpoint)
    if problem.instability and (watch := state.get("watch")):
        problem.instability.watch, control.growing = Watch(**watch), complex(*watch["root"])
        problem.instability.elsewhere.held = Held(**state.get("held", {}))
    solver.iterations, solver.solves, solver.most_iterations = state["krylov"]
    solver.petsc_solves = state.get("petsc_solves")


def _restore_choice(problem: Problem, checkpoint: Checkpoint) -> None:
    """A run that began with imex4 alone goes on with it."""
    stepper, stored = problem.stepper, checkpoint.state["stepper"].get("choice")
    if not (stored and stepper.choice):
        stepper.choice = None
        return
    fastest, stepper.choice.ledger = stepper.choice.fastest, Ledger(**stored["ledger"])
    fastest.moving, fastest.reacting = stored["fastest"]
    if stored["jacobians"] and isinstance(scheme := stepper.scheme, Implicit):
        width, numbers = len(stepper.names), problem.grid.numbers
        columns = np.array([checkpoint.field(f"jacobian{n}")[numbers] for n in range(width**2)])
        scheme.jacobians = columns.reshape(width, width, -1).transpose(0, 2, 1)


def _identity(case: Case) -> dict[str, object]:
    """What a resumed run must keep, by its key in the case file."""
    model = case.model
    equation, formulas = model.equation, dict[str, sympy.Expr]()
    for term in (term for term in equation.terms if term.part is not Part.INPUT):
        details = [model.key(term), *([term.part] if term.side else [])]
        if term.driver is not None:
            details.append(model.spell(equation.symbols[term.driver]))
        formulas[".".join(details + ["xyz"[axis] for axis in term.axes])] = term.formula
    formulas |= {
        f"species.{s.name}.initial": s.initial for s in model.species if s.initial is not None
    }
    used = [
        *formulas.values(),
        *equation.formulas(),
        *(n for f in equation.filters for n in f.numbers),
    ]
    read = {datum.field for formula in used for datum in formula.atoms(Datum)}
    data = {
        name: own for name, own in model.data.items() if own in read and isinstance(own, Sampled)
    }
    kernels = case.document.get("kernels", {})
    time = vars(case.time) if case.time else {}
    return {
        "species": model.names,
        **{f"parameters.{n}": v for n, v in case.values.items() if model.depends_on(used, n)},
        **{key: model.spell(formula) for key, formula in formulas.items()},
        **{f"species.{species.name}.positive": species.positive for species in model.species},
        **{f"time.{key}": value for key, value in time.items() if key not in _MAY_CHANGE},
        **{f"kernels.{name}.{k}": v for name, keys in kernels.items() for k, v in keys.items()},
        **{f"data.{name}": f"the data with checksum {own.checksum}" for name, own in data.items()},
        "seed": case.seed,
        "solver.form": case.form,
        "output.probes": [
            (name, [float(f"{x:.10g}") for x in at]) for name, at in case.output.probes.items()
        ],
    }


def check_same(case: Case, fingerprint: str, kept: str | None, folder: Path) -> Checkpoint | None:
    """Refuse to resume a changed case. None if the run was killed before its first checkpoint.
    `kept` is the fingerprint of the folder's own mesh, if the run takes that."""
    if not (folder / "case.toml").exists():
        return None
    checkpoint = Checkpoint(folder) if (folder / CHECKPOINT).exists() else None
    document = checkpoint.state["case"] if checkpoint else read_toml(folder / "case.toml")
    domains = document.pop("domain", {}), case.document.get("domain", {})
    if "crs" in domains[0]:  # any shape will do, to say what lon and lat mean
        document["domain"] = {"shape": "disk", "radius": 1.0, "crs": domains[0]["crs"]}
    document |= {"start_from": "."} if "start_from" in document else {}
    earlier, now = _identity(Case(document, str(folder), folder)), _identity(case)
    if (earlier.get("time.scheme"), now.get("time.scheme")) == ("imex4", "auto"):
        now["time.scheme"] = "imex4"  # as a result stores it that was run before there was a choice
    changes = [
        f"{key} was {earlier.get(key, 'not set')} and is now {now.get(key, 'not set')}"
        for key in earlier | now
        if not _alike(earlier.get(key), now.get(key))
    ]
    drawn = "shape" in domains[0]
    if (
        (kept or checkpoint.state["mesh"]) != fingerprint
        if checkpoint
        else drawn and domains[0] != domains[1]
    ):
        keys = [
            k for k in domains[0] | domains[1] if drawn and domains[0].get(k) != domains[1].get(k)
        ]
        details = "".join(
            f"; domain.{k} was {domains[0].get(k)} and is now {domains[1].get(k)}" for k in keys
        )
        changes.append(f"the mesh has changed{details}")
    if changes:
        listing = "".join(f"\n    {change}" for change in changes)
        raise InputError(
            f"cannot resume {folder}: the case differs from the one that was run.{listing}"
            + f"\nTo go on with the mesh and the data as they were, resume {folder / 'case.toml'}"
            * any(change.startswith(("data.", "the mesh")) for change in changes)
        )
    assert case.time is not None
    if checkpoint and checkpoint.state["stepper"]["t"] > case.time.end * (1 + 1e-12):
        raise InputError(
            f"cannot resume {folder}: it has reached t = {checkpoint.state['stepper']['t']:g}, "
            f"past time.end = {case.time.end:g}"
        )
    return checkpoint


def _alike(first: object, second: object) -> bool:
    if isinstance(first, float) and isinstance(second, float):
        return abs(first - second) <= 1e-11 * abs(first)  # critical() on another machine
    return bool(first == second)
