"""The equation at given parameters, for states that are steady or periodic in time."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fvepp.analysis.spatial.space import Space
from fvepp.model.equation import Input, Part
from fvepp.model.filters import NOW, Filter, Lag
from fvepp.runtime.errors import InputError
from fvepp.runtime.types import Array
from fvepp.system.assembly import DiscreteSystem
from fvepp.system.currents import Currents
from fvepp.system.weighing import VertexFormula, Weigh


class Problem:
    """`weights` has, for each input of the past, what its filter does in space, if anything."""

    def __init__(self, space: Space, constants: Array) -> None:
        self.space, self.constants, model = space, constants, space.model
        self.equation, self.values = (
            model.equation,
            dict(zip(model.parameters, constants.tolist(), strict=True)),
        )
        self._prescribed = space.prescribed(constants)
        self._currents = None
        if self.equation.currents:
            self._currents = Currents(space.grid, model, constants, space.outflows)
        self._twins: list[Filter | VertexFormula] = [
            self._twin(item) for item in self.equation.past
        ]
        self.weights: list[Weigh | None] = [
            space.weighing.of(item, twin)
            if isinstance(twin, Filter) and space.mesh.dimension
            else None
            for item, twin in zip(self.equation.past, self._twins, strict=True)
        ]

    def _twin(self, item: Input) -> Filter | VertexFormula:
        """The filter with its numbers, or else the formula of a lag that varies."""
        if isinstance(item.filter, Lag) and item.filter.varies:
            return VertexFormula(self.space.grid, self.space.model, item.filter.length)
        twin = self.space.model.twin(item.filter, self.values)
        for fault, holds in twin.faults().items():
            if holds:
                raise InputError(f"{self.space.model.spell(item.symbol)}: {fault}")
        return twin

    @property
    def system(self) -> DiscreteSystem:
        """The space's, set to these parameters."""
        system = self.space.system
        system.fields.set_constants(self.constants)
        system.currents = self._currents
        return system

    def held(self, field: Array) -> Array:
        """With the boundary values."""
        field = np.array(field, order="C")
        if self._prescribed:
            field.flat[self._prescribed.index] = self._prescribed.at(0.0)
        return field

    def filter_at(self, row: int, inputs: Array) -> Filter:
        """That of an input of the past. A lag that varies gets the value that the `inputs` give."""
        if isinstance(twin := self._twins[row], Filter):
            return twin
        return Lag(twin([inputs[j] for j in twin.used], 0.0, self.constants))

    def weighed(self, row: int, values: Array) -> Array:
        """The last axis is that of the vertices."""
        if (weigh := self.weights[row]) is None:
            return values
        if np.iscomplexobj(values):
            return np.asarray(self.weighed(row, values.real) + 1j * self.weighed(row, values.imag))
        return weigh(values) if values.ndim == 1 else np.array(list(map(weigh, values)))

    def inputs(self, signal: Array, frequency: float = 0.0) -> Array:
        """[input, time, vertex], given the densities [time, vertex, species] at even times over
        a period. With one time they are steady."""
        space, count = self.space, len(signal)
        inputs = np.zeros((len(self.equation.inputs), *signal.shape[:2]))
        inputs[: space.width] = signal.transpose(2, 0, 1)
        harmonics = 1j * np.fft.fftfreq(count, 1 / count)[:, None]
        phases = 2 * np.pi * np.arange(count)[:, None, None] / count
        for row, operand in enumerate(space.operands):
            values = np.broadcast_to(
                operand([inputs[j] for j in operand.used], 0.0, self.constants), signal.shape[:2]
            )
            waves, through = np.fft.fft(values, axis=0) / count, self.filter_at(row, inputs)
            if isinstance(self._twins[row], VertexFormula):
                lags = np.broadcast_to(through.lags[0], values.shape)[:, None]
                waves = waves * np.exp(-frequency * harmonics * lags)
            else:
                waves = waves * through.response(frequency * harmonics, 0.0)
            inputs[space.width + row] = self.weighed(
                row, (waves * np.exp(harmonics * phases)).sum(axis=-2).real
            )
        return inputs

    def loads(self, signal: Array, frequency: float = 0.0) -> Array:
        """On each dual cell, at the times of a `signal` as `inputs` takes it."""
        system, past = self.system, self.inputs(signal, frequency)[self.space.width :]
        found = [system.residual(0.0, state, past[:, n]) for n, state in enumerate(signal)]
        return np.where(self.space.free, found, 0.0)

    def load(self, state: Array) -> Array:
        return np.asarray(self.loads(state[None])[0])

    def slopes(self, inputs: Array) -> list[Array]:
        """The derivatives of the loads at those inputs: each one's row, vertex, input and value."""
        system, equation, width = self.system, self.equation, self.space.width
        system.move_to(0.0, inputs[:width].T, inputs[width:])
        terms, parts = equation.terms_of(Part.SOURCE, Part.FLUX, Part.INFLOW), []
        for group in system.fields.seen:
            entries = system.slopes(system.weak.residual, group, terms)
            rows, columns, values = system.with_currents(entries) if group == NOW else entries
            numbers = np.zeros(width, int)
            for number, item in enumerate(equation.inputs):
                if item.group == group:
                    numbers[item.species or 0] = number
            parts.append((rows, columns // width, numbers[columns % width], values))
        return list(map(np.concatenate, zip(*parts, strict=True)))


@dataclass(frozen=True, eq=False)
class Point:
    """Densities `u` under a problem, steady or not yet. A species that is not `present` is held at
    zero, and `scales` has a typical size for each."""

    problem: Problem
    u: Array
    present: Array
    scales: Array

    @property
    def space(self) -> Space:
        return self.problem.space

    @cached_property
    def sizes(self) -> Array:
        """The largest of each species."""
        return self.space.highest(abs(self.u))

    def under(self, problem: Problem) -> "Point":
        """As a guess, at other parameters or on another mesh."""
        u = problem.held(problem.space.adopted(self.u, self.space))
        return Point(problem, u, self.present, self.scales)
