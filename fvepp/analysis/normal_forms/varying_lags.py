"""The nonlinear terms that a lag adds by depending on the densities, as in Sieber (2017).

With the lag τ + δ, the input is u(t - τ) - δ u'(t - τ) + δ² u''(t - τ)/2 and so on.
"""

from typing import NamedTuple

import numpy as np

from fvepp.analysis.uniform.derivatives import Derivatives
from fvepp.model.filters import Lag
from fvepp.model.model import Model
from fvepp.runtime.types import Array


class Wave(NamedTuple):
    """A perturbation exp(`root` t), with an entry for each input."""

    inputs: Array
    root: complex

    def conjugate(self) -> "Wave":
        return Wave(self.inputs.conj(), self.root.conjugate())


class VaryingLags:
    """Its forms are sources for a `Network`: they have an entry for each input, and have yet to
    pass through its lag at rest. `lags` are those, for each input."""

    def __init__(self, model: Model, state: Array, constants: Array, lags: Array) -> None:
        inputs = model.equation.inputs
        self._rows = [
            n for n, i in enumerate(inputs) if isinstance(i.filter, Lag) and i.filter.varies
        ]
        self._species, self._lags = (
            [inputs[row].species or 0 for row in self._rows],
            lags[self._rows],
        )
        lengths = [inputs[row].filter.lags[0] for row in self._rows]
        self._slope, self._bend = (
            Derivatives(lengths, model, order).at(state, constants) for order in (1, 2)
        )

    def _derivative(self, wave: Wave, order: int) -> Array:
        return np.asarray(
            wave.root**order * wave.inputs[self._species] * np.exp(-wave.root * self._lags)
        )

    def _source(self, terms: Array, *waves: Wave) -> Array:
        found = np.zeros(len(waves[0].inputs), complex)
        found[self._rows] = terms * np.exp(sum(wave.root for wave in waves) * self._lags)
        return found

    def quadratic(self, a: Wave, b: Wave) -> Array:
        terms = (self._slope(x.inputs) * self._derivative(y, 1) for x, y in ((a, b), (b, a)))
        return self._source(-sum(terms, np.zeros(len(self._rows))), a, b)

    def cubic(self, a: Wave, b: Wave, c: Wave) -> Array:
        terms = (
            self._slope(x.inputs) * self._slope(y.inputs) * self._derivative(z, 2)
            - self._bend(x.inputs, y.inputs) * self._derivative(z, 1)
            for x, y, z in ((a, b, c), (b, c, a), (c, a, b))
        )
        return self._source(sum(terms, np.zeros(len(self._rows))), a, b, c)
