"""Gives each filter of a case its way of being computed on the mesh. Everything is collective."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import sympy

from fvepp.case.case import Case
from fvepp.habitat.mesh import Mesh
from fvepp.model.equation import Input
from fvepp.model.filters import Lag
from fvepp.model.spreads import Gamma, Spread
from fvepp.runtime.parallel import reduce
from fvepp.runtime.types import Array
from fvepp.simulation.refusals import lag_problem
from fvepp.stepping.derived import Formula, Moments, Rule
from fvepp.stepping.tracks import Chain, Track, is_chain
from fvepp.system.grid import Grid
from fvepp.system.weighing import VertexFormula, Weighing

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
        self._case, self._model, self._grid, self._positive = case, case.model, grid, positive
        self._weighing = Weighing(grid, case.model, mesh, free, notes)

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
        weigh = (self._weighing.of(item, twin) if self._case.domain else None) or np.asarray

        def value(moments: Moments) -> Array:
            return np.maximum([weigh(row) for row in operand(moments)], lowest)

        return Rule(value, operand)

    def _formula(self, formula: sympy.Expr) -> Formula:
        if formula in (inputs := self._model.equation.symbols):
            own = inputs.index(formula)
            return lambda moments: moments(own)
        mean, constants = (
            VertexFormula(self._grid, self._model, formula),
            self._model.vector(self._case.values),
        )
        return lambda moments: mean([*map(moments, mean.used)], moments.times[:, None], constants)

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
            total=float(weights.sum()),
        )

    def _moving(
        self, item: Input, kernel: Spread
    ) -> tuple[Callable[[Array], Array], Callable[[Array], Array]]:
        """exp(-Dμs) is a short sum of exp(-Dμ_j s) C_j(μ). So the past is weighed as if in each of
        the modes μ_j, and functions of -Δ then join the results."""
        from scipy.linalg import qr, solve_triangular

        laplacian, scatter = self._weighing.laplacian(item), kernel.diffusion * kernel.edges()[-1]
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


def _unweighted(lags: Array) -> Array:
    return np.ones((1, len(lags)))


def _only(rows: Array) -> Array:
    return np.asarray(rows[0])
