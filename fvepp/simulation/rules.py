"""Gives each filter of a case its way of being computed on the mesh. Everything is collective."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import sympy

from fvepp.case.case import Case
from fvepp.habitat.mesh import Mesh
from fvepp.habitat.raster import Raster, raster
from fvepp.model.equation import Input
from fvepp.model.evaluate import vectorize, with_limits
from fvepp.model.filters import Filter, Lag, Mean, Nearby, Wander
from fvepp.model.functions import without_cancellation, without_underflow
from fvepp.model.model import TIME
from fvepp.model.spreads import Gamma, Spread
from fvepp.runtime.parallel import on_root, reduce
from fvepp.runtime.types import Array
from fvepp.simulation.refusals import lag_problem
from fvepp.stepping.derived import Formula, Moments, Rule
from fvepp.stepping.tracks import Chain, Track, is_chain
from fvepp.system.convolution import Convolution
from fvepp.system.grid import Grid
from fvepp.system.laplacian import Laplacian

# Of a field's range. Below this a transform's rounding would seed an empty habitat, and so hurry
# an invasion.
_ROUNDING = 1e-13
_CELLS_IN_A_RADIUS = 3  # with fewer, the mesh adds over 5% to a uniform kernel's variance
_SEPARATION = 1e-11  # the accuracy of exp(-sμ) as a short sum of products


class Rules:
    """Only rank 0 has the `mesh`. `free` is 0 for each prescribed density, or None, and `positive`
    says which inputs cannot be negative. Remarks are added to `notes`."""

    def __init__(
        self,
        case: Case,
        grid: Grid,
        mesh: Mesh | None,
        free: Array | None,
        positive: Sequence[bool],
        notes: list[str],
    ) -> None:
        self._case, self._model, self._grid, self._mesh = case, case.model, grid, mesh
        self._free, self._positive, self._notes = free, positive, notes
        self._convolutions: dict[Nearby, Convolution] = {}

    def all(self) -> dict[int, Rule]:
        """By the number of each input that is not plain."""
        inputs = enumerate(self._model.equation.inputs)
        return {number: self._rule(number, item) for number, item in inputs if not item.is_plain}

    def _rule(self, number: int, item: Input) -> Rule:
        operand = self._formula(self._model.equation.operand(item))
        lowest = 0.0 if self._positive[number] else -np.inf
        if isinstance(item.filter, Lag):
            return self._varying(item, operand, lowest)
        twin = self._model.twin(item.filter, self._case.values)
        if isinstance(twin, Spread) and twin.lags[-1] > 0:
            return self._spread(item, twin, operand, lowest)
        weigh = self._weighing(item, twin)

        def value(moments: Moments) -> Array:
            return np.maximum([weigh(row) for row in operand(moments)], lowest)

        return Rule(value, operand)

    def _formula(self, formula: sympy.Expr) -> Formula:
        model, inputs = self._model, self._model.equation.symbols
        if formula in inputs:
            own = inputs.index(formula)
            return lambda moments: moments(own)
        used = [number for number, symbol in enumerate(inputs) if formula.has(symbol)]
        symbols = [*(inputs[number] for number in used), *model.place, TIME, *model.constants]
        safe = without_underflow(without_cancellation(formula), inputs)
        function = with_limits(vectorize([safe], symbols), len(used))
        places, constants = self._grid.vertex_places, model.vector(self._case.values)

        def evaluate(moments: Moments) -> Array:
            return function(*map(moments, used), *places, moments.times[:, None], *constants)[0]

        if not formula.has(*(model.zones or {}).values()):
            return evaluate
        shares, kinds = self._grid.kind_shares(), self._grid.kind_zones

        def averaged(moments: Moments) -> Array:
            """Over each dual cell, which may lie in several subdomains."""
            total, densities = np.zeros((len(moments.times), len(shares[0]))), [*map(moments, used)]
            for share, zones in zip(shares, kinds, strict=True):
                values = function(
                    *densities, *places[:3], *zones, moments.times[:, None], *constants
                )
                total += np.where(share > 0, values[0], 0) * share
            return total

        return averaged

    def _varying(self, item: Input, operand: Formula, lowest: float) -> Rule:
        assert self._case.time is not None and self._case.time.longest_lag is not None
        longest, grid, (length,) = self._case.time.longest_lag, self._grid, item.filter.lags
        track, lags_at, extremes = Track(longest, grid.owned), self._formula(length), np.zeros(2)

        def value(moments: Moments) -> Array:
            lags = np.nan_to_num(lags_at(moments), nan=np.inf, posinf=np.inf)
            extremes[:] = -lags.min(initial=np.inf), lags.max(initial=0)
            times = moments.times[:, None] - lags.clip(0, longest)
            return np.maximum([track.at(row) for row in times], lowest)

        def check() -> str | None:
            below, above = reduce(grid.comm, "MAX", extremes)
            return lag_problem(self._case, item, -below, above)

        return Rule(value, operand, track, lambda time: float(-extremes[0] < 4 * time), check=check)

    def _spread(self, item: Input, kernel: Spread, operand: Formula, lowest: float) -> Rule:
        owned, (lags, weights) = self._grid.owned, kernel.rule(np.empty(0))
        kernel = kernel if self._case.domain else replace(kernel, diffusion=0.0)
        track: Chain | Track
        if isinstance(kernel, Gamma) and is_chain(kernel):
            track = chain = Chain(kernel, owned)
            read: Callable[[float], Array] = chain.at
        else:
            track = kept = Track(kernel.edges()[-1], owned)
            factors, combine = (
                (_unweighted, _only) if kernel.is_local else self._moving(item, kernel)
            )

            def read(t: float) -> Array:
                return combine(kept.weighted(t, kernel, factors))

        shares = np.cumsum(abs(weights)) / abs(weights).sum()
        quartiles = np.interp([0.25, 0.75], shares, lags)
        return Rule(
            lambda moments: np.maximum([read(t) for t in moments.times], lowest),
            operand,
            track,
            lambda time: float(np.interp(time, lags, shares, left=0)),
            by_time=True,
            smooth=item.species is not None,
            duration=2 * np.ptp(quartiles),
        )

    def _moving(
        self, item: Input, kernel: Spread
    ) -> tuple[Callable[[Array], Array], Callable[[Array], Array]]:
        """exp(-Dμs) is a short sum of exp(-Dμ_j s) C_j(μ). So the past is weighed as if in each of
        the modes μ_j, and functions of -Δ then join the results."""
        from scipy.linalg import qr, solve_triangular

        laplacian, scatter = self._laplacian(item), kernel.diffusion * kernel.edges()[-1]
        stiffness = max(scatter * laplacian.top, 1.0)
        lags = np.append(0, np.geomspace(1e-2 / stiffness, 1, 300))
        rates = lags * stiffness
        basis, triangle, order = qr(np.exp(-np.outer(lags, rates)), pivoting=True)
        rank = int((abs(triangle.diagonal()) > _SEPARATION).sum())

        def parts(mu: Array) -> Array:
            known = basis[:, :rank].T @ np.exp(-np.outer(lags, mu * scatter))
            return np.asarray(solve_triangular(triangle[:rank, :rank], known))

        functions, chosen = laplacian.functions(parts, scatter), rates[order[:rank]]

        def combine(rows: Array) -> Array:
            found = functions(rows)
            size = reduce(self._grid.comm, "MAX", [abs(rows).max(initial=0)])[0]
            return np.where(abs(found) < 10 * _SEPARATION * size, 0.0, found)

        return lambda lags: np.exp(-np.outer(chosen, lags / kernel.edges()[-1])), combine

    def _laplacian(self, item: Input) -> Laplacian:
        """What diffuses is held wherever a species that it is made from is."""
        grid, feeders = self._grid, self._model.equation.feeders(item)
        free = np.ones((grid.owned, 1)) if self._free is None else self._free[: grid.owned, feeders]
        return Laplacian(grid, (free == 0).any(axis=1))

    def _weighing(self, item: Input, twin: Filter) -> Callable[[Array], Array]:
        grid = self._grid
        if self._case.domain is None or twin.is_local:
            return lambda values: values
        if isinstance(twin, Mean):
            return lambda values: np.broadcast_to(
                grid.integral(values) / grid.measure, values.shape
            )
        if isinstance(twin, Wander):
            functions = self._laplacian(item).functions(
                lambda mu: twin.gain(mu)[None], twin.scatter
            )
            return self._cleaned(lambda values: functions(values[None]), 1.0)
        if not isinstance(twin, Nearby):
            return lambda values: values  # a distributed delay of no length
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

    def _cleaned(
        self, weigh: Callable[[Array], Array], of_one: Array | float
    ) -> Callable[[Array], Array]:
        """So that a uniform field stays exactly so, and an empty region empty."""

        def cleaned(values: Array) -> Array:
            local = [-values.min(initial=np.inf), values.max(initial=-np.inf)]
            below, above = reduce(self._grid.comm, "MAX", local)
            level = min(max(-below, 0), above)
            found = weigh(values - level)
            found[abs(found) < _ROUNDING * (above + below)] = 0
            return np.asarray(found + level * of_one)

        return cleaned


def _unweighted(lags: Array) -> Array:
    return np.ones((1, len(lags)))


def _only(rows: Array) -> Array:
    return np.asarray(rows[0])
