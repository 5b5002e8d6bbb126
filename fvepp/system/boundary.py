"""Boundary conditions: prescribed densities, and fluxes lumped on the dual cells' outer faces."""

import numpy as np

from fvepp.habitat.sides import Patch
from fvepp.model.evaluate import vectorize, with_limits
from fvepp.model.functions import without_underflow
from fvepp.model.model import TIME, Model
from fvepp.runtime.types import Array
from fvepp.system.grid import Grid, Halo


class Prescribed:
    """The densities that boundary conditions fix, as `index` into a flat array of densities."""

    _NODES = (1 - np.cos(np.pi * np.arange(7) / 6)) / 2

    def __init__(
        self, grid: Grid, model: Model, constants: Array, chosen: list[Patch], free: Halo
    ) -> None:
        self._constants, self._parts, indices = constants, [], []
        self.varies = False
        free.array[:] = 1
        for patch in chosen:
            _, vertices = grid.find(patch.vertices)
            vertices = np.unique(vertices[free.array[vertices, patch.species] > 0])  # each once
            free.array[vertices, patch.species] = 0
            formula = model.equation.boundaries[patch.species][patch.side].formula
            function = vectorize([formula], [*model.place, TIME, *model.constants])
            self._parts.append((function, grid.vertex_places[:, vertices, None]))
            indices.append(vertices * len(model.species) + patch.species)
            self.varies |= formula.has(TIME)
        free.share()
        self.free, self.index = free.array, np.concatenate(indices)
        self._steady = self.values(np.zeros(1))[:, 0]

    def values(self, times: Array) -> Array:
        """A column per time."""
        return np.vstack([f(*places, times, *self._constants)[0] for f, places in self._parts])

    def at(self, t: float) -> Array:
        """The densities at time `t`, one for each entry of `index`."""
        return self.values(np.array([t]))[:, 0] if self.varies else self._steady

    def speeds(self, start: float, end: float, fractions: Array) -> Array:
        """The rate of change at those fractions of a step, from a polynomial through the step.

        A formula's own derivative would miss its jumps, and can be infinite at the start.
        """
        if not self.varies:
            return np.zeros((len(self.index), len(fractions)))
        values = self.values(start + (end - start) * self._NODES)
        chebyshev = np.polynomial.chebyshev
        fit = np.linalg.inv(chebyshev.chebvander(2 * self._NODES - 1, len(self._NODES) - 1))
        slopes = chebyshev.chebval(2 * fractions - 1, chebyshev.chebder(fit))
        return (values - values[:, :1]) @ slopes * (2 / (end - start))


class Flux:
    """One inward flux, and its derivatives by the species that it uses. `lowest` is each input's
    least value. A vertex may be among `vertices` more than once."""

    def __init__(
        self, grid: Grid, model: Model, constants: Array, patch: Patch, lowest: Array
    ) -> None:
        mine, self.vertices = grid.find(patch.vertices)
        self.species, self._areas, equation = patch.species, patch.areas[mine], model.equation
        formula = equation.boundaries[patch.species][patch.side].formula
        self.uses = [index for index, symbol in enumerate(equation.state) if formula.has(symbol)]
        slopes = [formula.diff(equation.state[index]) for index in self.uses]
        formulas = [without_underflow(part, equation.symbols) for part in (formula, *slopes)]
        self._evaluate = with_limits(vectorize(formulas, model.arguments), len(equation.inputs))
        self._places, self._constants = grid.patch_places(patch), constants
        self._lowest, self._inputs = lowest[:, None], np.zeros((len(lowest), len(self.vertices)))

    def __call__(self, t: float, state: Array, past: Array | None) -> Array:
        """Rows: the load on each dual cell, then its derivatives. `past` is needed only if used."""
        width = state.shape[1]
        self._inputs[:width] = state[self.vertices].T
        if past is not None:
            self._inputs[width:] = past[:, self.vertices]
        inputs = np.maximum(self._inputs, self._lowest)
        return self._areas * self._evaluate(*inputs, *self._places, t, *self._constants)
