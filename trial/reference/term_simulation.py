"""Runs with any terms: even steps of second order, halved until they agree, and extrapolated."""

import numpy as np
from scipy.linalg import expm

from trial.reference.line import Line
from trial.reference.past import Past
from trial.reference.system import Array, Unsure, evaluate
from trial.reference.terms import TermSystem

_FIRST_STEPS, _MOST_STEPS = 250, 32_000
_AGREED = 6e-3  # of the largest density: the finer run is off by a third, the extrapolation by less
_SIDES = {"left": [0], "right": [-1], "all": [0, -1]}


class _March:
    """Cox and Matthews's exponential Runge-Kutta method, exact for each species' own movement."""

    def __init__(self, owner: "TermSimulation", steps: int) -> None:
        system, self.line, self._history = owner.system, owner.line, owner.history
        self.steps, self.step = steps, system.case["time"]["end"] / steps
        self._fixed = np.zeros((system.size, len(self.line.x)), bool)
        sides = [
            (row, end, side)
            for row, entry in enumerate(system.entries if system.domain else [])
            for name, side in entry.get("boundary", {}).items()
            for end in _SIDES[name]
        ]
        for row, end, side in sides:
            self._fixed[row, end] = "value" in side
        self.states = [np.where(self._fixed, 0, self._history(0.0))]
        field = Past(system, self.line, self.step, self._state, self._fixed.any(axis=0)).field
        self._reactions = [field(entry["reaction"]) for entry in system.entries]
        self._inflows = [(r, end, field(side["flux"])) for r, end, side in sides if "flux" in side]
        self._outflows = [
            (row, end, field(system.entries[row].get("advection", 0)))
            for row, end, side in sides
            if "outflow" in side
        ]
        self._own, self._others = {}, []
        for row, key, coefficient in system.fluxes if system.domain else []:
            if key == system.names[row]:
                current = system.entries[row].get("advection")
                self._own[row] = field(coefficient, True), current and field(current, True)
            else:
                self._others.append((row, field(key), field(coefficient, True)))
        self._linear, self._first, self._second = np.stack(
            [self._exponentials(row) for row in range(system.size)], axis=1
        )

    def _state(self, n: int) -> Array:
        return self.states[n] if n >= 0 else self._history(n * self.step)

    def _movement(self, row: int, fields: Array, n: int) -> Array:
        if row not in self._own:
            return 0 * fields
        coefficient, current = self._own[row]
        diffusion, flux = coefficient(n), 0.0
        if current:  # the manual's extra diffusion, which makes Scharfetter and Gummel's flux
            half = (velocity := current(n)) * self.line.h / (2 * diffusion) + 1e-30
            diffusion, flux = (
                diffusion * half / np.tanh(half),
                velocity * (fields @ self.line.average),
            )
        return (diffusion * (fields @ self.line.gradient) - flux) @ self.line.divergence

    def _exponentials(self, row: int) -> Array:
        count = len(self.line.x)
        linear = self._movement(row, np.eye(count), 0) * ~self._fixed[row]
        block = np.eye(3 * count, k=count)
        block[:count, :count] = self.step * linear
        _, first, second = np.hsplit(self.step * expm(block)[:count], 3)
        return np.array([linear, first, second])

    def _rates(self, n: int) -> Array:
        line, fields = self.line, self.states[n]
        rates = np.array(
            [f(n) + self._movement(row, fields[row], n) for row, f in enumerate(self._reactions)]
        )
        for row, key, coefficient in self._others:
            rates[row] += (coefficient(n) * (key(n) @ line.gradient)) @ line.divergence
        for row, end, flux in self._inflows:
            rates[row, end] += flux(n)[end] / line.volumes[end]
        for row, end, current in self._outflows:
            inward = current(n)[end] * (-1 if end else 1)
            rates[row, end] += inward * fields[row, end] / line.volumes[end]
        return np.where(self._fixed, 0, rates)

    def fields(self, times: Array) -> Array:
        def apply(matrices: Array, rows: Array) -> Array:
            return (rows[:, None] @ matrices)[:, 0]

        while (n := len(self.states) - 1) < times.max() / self.step + 2:
            before = self._rates(n)
            change = apply(self._first, before)
            self.states.append(self.states[n] + change)
            defect = self._rates(n + 1) - before - apply(self._linear, change)
            self.states[-1] = self.states[-1] + apply(self._second, defect)
        # A cubic through four steps adds no error that extrapolation would magnify.
        first = np.maximum(times / self.step - 1, 0).astype(int)
        weights = np.vander(times / self.step - first, 4) @ np.linalg.inv(np.vander(range(4)))
        near = np.array([self.states[n : n + 4] for n in first])
        return np.einsum("tk,tksv->tsv", weights, near)[..., self.line.listed]


class TermSimulation:
    """`nudge` disturbs the history by that part, to show how sensitive the solution is."""

    def __init__(self, system: TermSystem, equilibrium: Array | None, nudge: float = 0.0) -> None:
        self.system, self.line = system, Line(system)
        self._rest = np.full(system.size, np.nan) if equilibrium is None else equilibrium
        self.x = self.line.h * np.arange(len(self.line.listed))
        shape = system.size, len(self.line.x)
        self._disturbance = 1 + nudge * np.random.default_rng(0).uniform(-1, 1, shape)
        times = np.linspace(0, system.case["time"]["end"], 101)
        self._fine = _March(self, _FIRST_STEPS)
        while self._fine.steps < _MOST_STEPS:
            self._coarse, self._fine = self._fine, _March(self, 2 * self._fine.steps)
            coarse, fine = self._coarse.fields(times), self._fine.fields(times)
            if (abs(fine - coarse).max(axis=(0, 2)) <= _AGREED * abs(fine).max(axis=(0, 2))).all():
                return
        raise Unsure("its steps did not converge")

    def history(self, t: float) -> Array:
        names = self.system.values | {"x": self.line.x, "t": t}
        rows = [
            evaluate(entry["initial"], names | {"equilibrium": rest}) * disturbance
            for entry, rest, disturbance in zip(
                self.system.entries, self._rest, self._disturbance, strict=True
            )
        ]
        return np.array(rows)

    def fields(self, times: Array) -> Array:
        """As [time, species, vertex]."""
        return (4 * self._fine.fields(times) - self._coarse.fields(times)) / 3
