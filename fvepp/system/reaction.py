"""The reactions, tested on the dual cells, as rates of change at the vertices."""

import numpy as np

from fvepp.model.evaluate import vectorize
from fvepp.model.model import Model
from fvepp.native.compiler import Struct, address
from fvepp.native.kernels import Kernels, hoist
from fvepp.runtime.types import Array
from fvepp.system.dual import quadrature
from fvepp.system.grid import Grid, Halo


class Reaction:
    """(f, P_h v) per volume of dual cell. The rest is as in `struct kinetics`."""

    def __init__(
        self,
        grid: Grid,
        model: Model,
        constants: Array,
        kernels: Kernels,
        form: str,
        lowest: Array,
        positive: list[bool],
    ) -> None:
        self._grid, self._react = grid, kernels.react
        # Without subdomains, the one-point rule is just the reaction at each vertex.
        self._rule = None
        places = grid.vertex_places
        if form != "lumped" or model.zones:
            self._rule = quadrature(grid, form)
            self._loads, self._past = (
                Halo(grid, len(model.species)),
                Halo(grid, len(model.equation.past) or 1),
            )
            places = self._rule.places
        fields = None
        if parts := hoist(model)[1]:
            symbols = [*model.place, *model.constants]
            fields = vectorize(parts, symbols)(*places, *constants)
        self._kinetics = Struct(
            places.shape[1], fields, constants, lowest, np.array(positive, float)
        )
        # For compiled code, if each vertex's rate depends on that vertex alone.
        self.kernel = None if self._rule else Struct(kernels.react, self._kinetics)

    def __call__(self, t: float, state: Array, past: Array, rates: Array) -> None:
        """`state` includes the neighbours' copies; `past` has a row per delayed density."""
        if self._rule is None:
            self._at_points(t, state, past, rates)
            return
        if len(past):
            self._past.owned[:] = past.T
            self._past.share()
            past = np.ascontiguousarray((self._rule.interpolate @ self._past.array).T)
        densities = self._rule.interpolate @ state
        values = np.empty_like(densities)
        self._at_points(t, densities, past, values)
        self._loads.array[:] = self._rule.integrate @ values
        self._loads.collect()
        np.divide(self._loads.owned, self._grid.volumes[:, None], out=rates)

    def _at_points(self, t: float, state: Array, past: Array, rates: Array) -> None:
        count, kinetics = len(rates), self._kinetics.address
        self._react(kinetics, 0, count, address(state), address(past), count, t, address(rates))
