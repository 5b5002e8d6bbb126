"""The rates at which small perturbations of a state grow or decay. Everything is collective."""

from collections.abc import Callable

import numpy as np

from fvepp.runtime.parallel import reduce
from fvepp.runtime.types import Array, Comm
from fvepp.stepping.runge_kutta import RungeKutta
from fvepp.system.grid import Halo

_KRYLOV_VECTORS = 40  # finds the edge of diffusion's spectrum to about 0.1%
_CONVERGED = 0.05  # a Ritz value's residual, relative to it
_NUDGE = 1e-7


def reaction_jacobians(
    method: RungeKutta, t: float, values: Array, shifts: Array, step: float
) -> Array:
    """[vertex, reaction, species], by differences over `shifts`. A lag below `step` counts as none.

    Of two successive differences the smaller is kept, so that a switch does not pass for a rate.
    """
    width, readings = values.shape[1], method.history.readings
    state = Halo(method.solver.transport.grid, width)
    jacobians, rates = np.empty((len(values), width, width)), np.empty((3, *values.shape))
    shifts = np.broadcast_to(shifts, values.shape)
    state.owned[:] = values
    past = method.history.past(t, state.array).copy()
    for species in range(width):
        for count, out in enumerate(rates):
            state.owned[:] = values
            state.owned[:, species] += count * shifts[:, species]
            state.share()
            for delayed, lag, row in readings:
                if lag < step:
                    past[row] = state.owned[:, delayed]
            method.reaction(t, state.array, past, out)
        with np.errstate(all="ignore"):
            near, far = np.diff(rates, axis=0) / shifts[:, species, None]
        jacobians[..., species] = np.where(abs(near) < abs(far), near, far)
    if (free := method.solver.transport.free) is not None:
        jacobians *= free[: len(values), :, None] * free[: len(values), None, :]
    return np.nan_to_num(jacobians, posinf=0, neginf=0)


def rate_bounds(jacobians: Array, scales: Array) -> Array:
    """Gershgorin's bound at each vertex, with the species in units of `scales`."""
    return np.asarray((abs(jacobians) @ scales / scales).max(axis=1))


def fastest_species(comm: Comm, jacobians: Array) -> int:
    """The one with the strongest feedback on itself, directly or through one other."""
    loops = abs(jacobians * jacobians.swapaxes(1, 2)).max(axis=(0, 2), initial=0)
    return int(reduce(comm, "MAX", loops).argmax())


class Perturbations:
    """Small changes of a state, under transport and the given reactions' Jacobians.

    The transport is left with the coefficients of a nearby state.
    """

    def __init__(self, method: RungeKutta, t: float, values: Array, scales: Array) -> None:
        self._method, self._t, self._values = method, t, values
        transport = method.solver.transport
        self._grid = grid = transport.grid
        self._free = 1.0 if transport.free is None else transport.free[: len(values)]
        self._state = Halo(grid, transport.width)
        # In these units diffusion is symmetric, and no species outweighs another.
        self._units = scales * np.sqrt(grid.measure / grid.vertices / grid.volumes)[:, None]
        self._base = self._transport(values)

    def outer_rates(self, jacobians: Array, seed: Array) -> Array:
        """The outermost eigenvalues of the equations."""
        return self._outermost(lambda w: self.moving(w) + _reacting(jacobians, w), seed)

    def outer_factors(self, jacobians: Array, seed: Array, step: float) -> Array:
        """The outermost eigenvalues of one step with implicit transport."""
        tableau, solver = self._method.tableau, self._method.solver
        c = step * tableau.diagonal

        def advanced(change: Array) -> Array:
            rates = [(_reacting(jacobians, change), self.moving(change))]
            for weights in tableau.matrix[1:-1]:
                known = change + step * np.tensordot(weights[: len(rates)], np.array(rates), 2)
                stage = solver.diffused(known, c)
                rates.append((_reacting(jacobians, stage), (stage - known) / c))
            return np.asarray(change + step * np.tensordot(tableau.matrix[-1], np.array(rates), 2))

        return self._outermost(advanced, seed)

    def _transport(self, densities: Array) -> Array:
        rates = np.empty_like(densities)
        self._state.owned[:] = densities
        self._state.share()
        self._method.solver.evaluate(self._t, self._state.array, rates, np.zeros_like(densities))
        return rates

    def moving(self, change: Array) -> Array:
        return np.asarray((self._transport(self._values + _NUDGE * change) - self._base) / _NUDGE)

    def _outermost(self, operator: Callable[[Array], Array], seed: Array) -> Array:
        """By Arnoldi's method from `seed`."""
        comm, units, free = self._grid.comm, self._units, self._free

        def norm(vector: Array) -> float:
            return float(np.sqrt(reduce(comm, "SUM", [vector @ vector])[0]))

        vector = (seed * free / units).ravel()
        basis = np.empty((_KRYLOV_VECTORS, vector.size))
        matrix, length, size = np.zeros((_KRYLOV_VECTORS, _KRYLOV_VECTORS + 1)), norm(vector), 0
        while size < _KRYLOV_VECTORS and length > 10 * _NUDGE * abs(matrix).max():
            basis[size] = vector / length
            vector = (operator(basis[size].reshape(seed.shape) * units) * free / units).ravel()
            size += 1
            for _ in range(2):  # once would lose orthogonality
                parts = reduce(comm, "SUM", basis[:size] @ vector)
                vector -= parts @ basis[:size]
                matrix[size - 1, :size] += parts
            matrix[size - 1, size] = length = norm(vector)
        if not size or not np.isfinite(matrix).all():
            return np.empty(0)
        ritz, vectors = np.linalg.eig(matrix[:size, :size].T)
        return np.asarray(ritz[length * abs(vectors[-1]) < _CONVERGED * abs(ritz)])


def _reacting(jacobians: Array, change: Array) -> Array:
    return np.asarray(np.einsum("vrs,vs->vr", jacobians, change))
