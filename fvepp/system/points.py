"""The fast path for the sources: the native kernel at the points of the dual cells' rule."""

from collections.abc import Sequence

import numpy as np

from fvepp.native.kernels import Kernels, SourceKernel
from fvepp.runtime.types import Array
from fvepp.system.dual import quadrature
from fvepp.system.grid import Grid, Halo


class PointSource:
    """A `Source` by the rule that `form` names. The last two arguments are SourceKernel's."""

    def __init__(
        self,
        grid: Grid,
        kernels: Kernels,
        constants: Array,
        form: str,
        lowest: Array,
        positive: Sequence[bool],
    ) -> None:
        self._grid, model = grid, kernels.model
        # Without subdomains, the one-point rule is just the source at each vertex.
        self._rule, places = None, grid.vertex_places
        if form != "lumped" or model.zones:
            self._rule = quadrature(grid, form)
            self._loads = Halo(grid, len(model.species))
            self._past = Halo(grid, len(model.equation.past) or 1)
            places = self._rule.places
        self._at_points = SourceKernel(kernels, constants, places, lowest, positive)
        self.kernel = None if self._rule else self._at_points

    def __call__(self, t: float, state: Array, past: Array, rates: Array) -> None:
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
