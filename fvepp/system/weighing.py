"""What filters do in space, and the formulas that they are applied to. All is collective."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
import sympy

from fvepp.habitat.mesh import Mesh
from fvepp.habitat.raster import Raster, raster
from fvepp.model.equation import Input
from fvepp.model.evaluate import vectorize, with_limits
from fvepp.model.filters import Filter, Mean, Nearby, Wander
from fvepp.model.functions import without_cancellation, without_underflow
from fvepp.model.model import TIME, Model
from fvepp.runtime.parallel import on_root, reduce
from fvepp.runtime.types import Array
from fvepp.system.convolution import Convolution
from fvepp.system.grid import Grid
from fvepp.system.laplacian import Laplacian

type Weigh = Callable[[Array], Array]  # of values at the owned vertices

# Of a field's range. Below this a transform's rounding would seed an empty habitat, and so hurry
# an invasion.
_ROUNDING = 1e-13
_CELLS_IN_A_RADIUS = 3  # with fewer, the mesh adds over 5% to a uniform kernel's variance


class Weighing:
    """Only rank 0 needs the `mesh`. `free` is 0 for each prescribed density, or None. Remarks are
    added to `notes`."""

    def __init__(
        self, grid: Grid, model: Model, mesh: Mesh | None, free: Array | None, notes: list[str]
    ) -> None:
        self._grid, self._model, self._mesh, self._free, self._notes = (
            grid,
            model,
            mesh,
            free,
            notes,
        )
        self._convolutions: dict[Nearby, Convolution] = {}

    def laplacian(self, item: Input) -> Laplacian:
        """What diffuses is held wherever a species that it is made from is."""
        grid, feeders = self._grid, self._model.equation.feeders(item)
        free = np.ones((grid.owned, 1)) if self._free is None else self._free[: grid.owned, feeders]
        return Laplacian(grid, (free == 0).any(axis=1))

    def of(self, item: Input, twin: Filter) -> Weigh | None:
        """`twin` is the input's filter, given its numbers. None if it does not act in space."""
        grid = self._grid
        if isinstance(twin, Mean):
            return lambda values: np.broadcast_to(
                grid.integral(values) / grid.measure, values.shape
            )
        if isinstance(twin, Wander):
            functions = self.laplacian(item).functions(lambda mu: twin.gain(mu)[None], twin.scatter)
            return self._cleaned(lambda values: functions(values[None]), 1.0)
        if not isinstance(twin, Nearby):
            return None
        if twin not in self._convolutions:
            self._convolutions[twin] = Convolution(grid, self._raster, twin)
            if twin.radius < _CELLS_IN_A_RADIUS * (pixel := self._raster.spacing.max()):
                self._notes.append(
                    f"warning: the mesh is too coarse for the kernel {twin.name}: its radius "
                    f"{twin.radius:.3g} spans fewer than {_CELLS_IN_A_RADIUS} cells of about "
                    f"{pixel:.3g}, so it acts as a wider one. Use a smaller h"
                )
        return self._cleaned(convolution := self._convolutions[twin], convolution.of_one)

    @cached_property
    def _raster(self) -> Raster:
        return on_root(self._grid.comm, lambda: raster(self._mesh))  # type: ignore[arg-type]

    def _cleaned(self, weigh: Weigh, of_one: Array | float) -> Weigh:
        """So that a uniform field stays exactly so, and an empty region empty."""

        def cleaned(values: Array) -> Array:
            local = [-values.min(initial=np.inf), values.max(initial=-np.inf)]
            below, above = reduce(self._grid.comm, "MAX", local)
            level = min(max(-below, 0), above)
            found = weigh(values - level)
            found[abs(found) < _ROUNDING * (above + below)] = 0
            return np.asarray(found + level * of_one)

        return cleaned


class VertexFormula:
    """A formula's mean over each dual cell, which may lie in several subdomains. It takes the
    inputs with the numbers `used`."""

    def __init__(self, grid: Grid, model: Model, formula: sympy.Expr) -> None:
        inputs = model.equation.symbols
        self.used = [number for number, symbol in enumerate(inputs) if formula.has(symbol)]
        symbols = [*(inputs[number] for number in self.used), *model.place, TIME, *model.constants]
        safe = without_underflow(without_cancellation(formula), inputs)
        self._function = with_limits(vectorize([safe], symbols), len(self.used))
        self._places, self._kinds = grid.vertex_places, grid.kind_zones
        self._shares = grid.kind_shares() if formula.has(*(model.zones or {}).values()) else None

    def __call__(self, inputs: Sequence[Array], t: Array | float, constants: Array) -> Array:
        if self._shares is None:
            return self._function(*inputs, *self._places, t, *constants)[0]
        parts = (
            self._function(*inputs, *self._places[:3], *z, t, *constants)[0] for z in self._kinds
        )
        return np.sum(
            [np.where(s > 0, part, 0) * s for s, part in zip(self._shares, parts, strict=True)],
            axis=0,
        )
