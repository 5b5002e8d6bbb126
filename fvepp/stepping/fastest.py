"""The fastest rates of the transport and of the reactions, as a run goes on. All is collective."""

import numpy as np

from fvepp.native.vectors import Node
from fvepp.runtime.parallel import reduce
from fvepp.runtime.types import Array
from fvepp.stepping.accuracy import Accuracy
from fvepp.stepping.runge_kutta import RungeKutta

_ITERATIONS, _FEW_ITERATIONS = 24, 6  # from noise, and from an error that may hold the mode already
_MARGIN, _MARGIN_IF_VARYING = 1.08, 1.2
_NUDGE = 1e-7


def local_jacobians(
    method: RungeKutta, accuracy: Accuracy, now: Node, within: float | None = None
) -> Array:
    """[species, vertex, reaction] by differences. The lags `within` that length count as none: by
    default those that are anchored."""
    within = method.history.anchor if within is None else within
    state, history, values = method.state, method.history, now.values
    state.owned[:] = values
    state.share()
    t = now.t * (1 + 1e-12)
    past = history.past(t, state.array).copy()
    base, jacobians = np.empty_like(values), np.empty((values.shape[1], *values.shape))
    method.reaction(t, state.array, past, base)
    for species, (slopes, size) in enumerate(zip(jacobians, accuracy.size, strict=True)):
        shift = 1e-6 * abs(values[:, species]) + 1e-11 * (size or accuracy.peak or 1.0)
        rows = [r.row for r in history.readings if r.species == species and r.lag <= within]
        state.owned[:, species] += shift
        state.share()
        shifted = past.copy() if rows else past
        shifted[rows] += shift
        method.reaction(t, state.array, shifted, slopes)
        slopes -= base
        slopes /= shift[:, None]
        state.owned[:, species] = values[:, species]
    if not np.isfinite(jacobians.sum()):
        np.nan_to_num(jacobians, copy=False, posinf=0, neginf=0)
    return jacobians


class Fastest:
    """`moving` and `reacting` are estimates from above, as of the last `measure`. `seed` is noise
    that does not depend on the ranks. Each method overwrites the state of `method`."""

    def __init__(self, method: RungeKutta, accuracy: Accuracy, seed: Array) -> None:
        self._method, self._accuracy, self._seed = method, accuracy, seed
        self._transport, self._comm = method.solver.transport, method.solver.transport.grid.comm
        self.moving, self.reacting = -1.0, 0.0

    @property
    def total(self) -> float:
        return self.moving + self.reacting

    def measure(self, now: Node) -> None:
        if self.moving < 0 or self._transport.matrix_varies:
            self.moving = self._by_powers(now, self._seed, _ITERATIONS)
        self._measure_reactions(now)

    def doubt(self, now: Node, length: float) -> None:
        """After a step that failed. If it was unstable, its error holds the mode to blame."""
        if length * self.moving > 1 or self._transport.matrix_varies:
            error = np.nan_to_num(self._method.drift, posinf=0, neginf=0)
            seed = error / self._scales() if self._norm(error) else self._seed
            self.moving = max(self.moving, self._by_powers(now, seed, _FEW_ITERATIONS))
        self._measure_reactions(now)

    def _measure_reactions(self, now: Node) -> None:
        """Gershgorin's bound, in units that balance each pair of species."""
        sizes = np.sqrt(abs(local_jacobians(self._method, self._accuracy, now)))
        bounds = (
            sum(one[:, s] * two[:, r] for s, two in enumerate(sizes)) for r, one in enumerate(sizes)
        )
        local = max(np.max(bound, initial=0) for bound in bounds)
        self.reacting = float(reduce(self._comm, "MAX", [local])[0])

    def _scales(self) -> Array:
        accuracy = self._accuracy
        return np.array(
            [max(size, 1e-100) if size else accuracy.peak or 1.0 for size in accuracy.size]
        )

    def _norm(self, vector: Array) -> float:
        """In which diffusion is symmetric."""
        squares = (self._transport.grid.volumes @ vector**2).sum()
        return float(np.sqrt(reduce(self._comm, "SUM", [squares])[0]))

    def _by_powers(self, now: Node, seed: Array, iterations: int) -> float:
        state, solver, transport = self._method.state, self._method.solver, self._transport
        base, rates = np.empty((2, *seed.shape))
        nudges, rate = np.ones(seed.shape) * (_NUDGE * self._scales()), 0.0
        free = 1.0 if transport.free is None else transport.free[: len(seed)]
        vector, weights = seed * free, free / nudges
        size, unit = self._norm(vector), np.sqrt(transport.grid.measure / transport.grid.vertices)

        def evaluate(out: Array) -> None:
            state.share()
            solver.evaluate(now.t * (1 + 1e-12), state.array, out, None)

        state.owned[:] = now.values
        evaluate(base)
        for _ in range(iterations):
            if not 0 < size < np.inf:
                break
            vector *= unit / size
            np.add(now.values, np.multiply(vector, nudges, out=vector), out=state.owned)
            evaluate(rates)
            np.multiply(np.subtract(rates, base, out=rates), weights, out=vector)
            size = self._norm(vector)
            rate = size / unit if np.isfinite(size) else rate
        if transport.matrix_varies:
            return float(_MARGIN_IF_VARYING * rate)
        return float(min(_MARGIN * rate, solver.fastest))
