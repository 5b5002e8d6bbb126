"""What the comparisons are given: an answer of fvepp's, with the reference beside it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from trial.reference.equilibria import Branch, all_equilibria, residual
from trial.reference.simulation import Simulation
from trial.reference.system import Array, Json, Linear, System, Unsure
from trial.reference.term_simulation import TermSimulation
from trial.reference.terms import TermSystem

AT_REST = 1e-6  # the largest residual of an equilibrium


def intended_state(system: System, equilibria: list[Array]) -> Array | None:
    """The equilibrium that the manual says a case selects, in a habitat with closed sides."""
    if near := system.case.get("analysis", {}).get("near"):
        target = np.array([near[name] for name in system.names])
        return min(equilibria, key=lambda s: float(np.linalg.norm(s - target)), default=None)
    positive = [state for state in equilibria if state.all()]
    return positive[0] if len(positive) == 1 else None


@dataclass
class Analysis:
    system: System
    report: Json

    def vector(self, values: Json) -> Array:
        return np.array([values[name] for name in self.system.names], dtype=float)

    @cached_property
    def equilibria(self) -> list[Array]:
        return all_equilibria(self.system)

    @cached_property
    def selected(self) -> Array | None:
        """The state that fvepp analysed, provided that it is an equilibrium."""
        for entry in self.report["equilibria"]:
            if entry["selected"] and self.report["rightmost"]:
                state = self.vector(entry["values"])
                return state if residual(self.system, state) < AT_REST else None
        return None

    @cached_property
    def branch(self) -> Branch | None:
        if self.selected is None or not self.report.get("parameter"):
            return None
        return Branch(self.system, self.selected, self.report["parameter"])

    def linear_at(self, value: float) -> Linear | None:
        """None where the equilibrium does not exist."""
        assert self.branch is not None
        state = self.branch.state(value)
        changed = {self.branch.parameter: np.float64(value)}
        return None if state is None else self.system.linearize(state, changed)


@dataclass
class Run:
    system: System
    summary: Json
    times: Array
    fields: Array  # [time, species, vertex], from left to right
    series_times: Array
    series: Array  # [time, species, probe]

    @property
    def end(self) -> float:
        return float(self.times[-1])

    @cached_property
    def reference(self) -> Simulation | TermSimulation:
        return simulation(self.system, 1e-8)

    @cached_property
    def _expected(self) -> Array:
        if len(self.reference.x) != self.fields.shape[2]:
            raise Unsure("its mesh is not fvepp's")
        return self.reference.fields(self.times)

    def _distance(self, fields: Array) -> Array:
        sizes = abs(self._expected).max(axis=(0, 2))[:, None] + 1e-300
        return (abs(fields - self._expected) / sizes).max(axis=(1, 2))

    @cached_property
    def errors(self) -> Array:
        """At each snapshot, as a part of each species' largest density."""
        return self._distance(self.fields)

    @cached_property
    def sensitivity(self) -> Array:
        """How far errors of the size of fvepp's tolerance have moved the solution by then."""
        rough = simulation(self.system, 1e-5, nudge=1e-5).fields(self.times)
        return np.maximum.accumulate(self._distance(rough))


def simulation(system: System, tolerance: float, nudge: float = 0.0) -> Simulation | TermSimulation:
    needed = any("equilibrium" in str(s["initial"]) for s in system.case["species"].values())
    state = intended_state(system, all_equilibria(system)) if needed else None
    if isinstance(system, TermSystem):
        return TermSimulation(system, state, nudge)
    return Simulation(system, state, tolerance, nudge)
