"""The rates at which small perturbations of a state grow or decay. Everything is collective."""

import numpy as np

from fvepp.runtime.parallel import reduce
from fvepp.runtime.types import Array, Comm
from fvepp.space.grid import Halo
from fvepp.stepping.attempt import RungeKutta

_KRYLOV_VECTORS = 40  # finds the edge of diffusion's spectrum to about 0.1%
_CONVERGED = 0.05  # a Ritz value's residual, relative to it
_NUDGE = 1e-7


def reaction_jacobians(
    method: RungeKutta, t: float, values: Array, shifts: Array, step: float
) -> Array:
    """[vertex, reaction, species], by differences over `shifts`. A lag below `step` counts as none.

    Of two successive differences the smaller is kept, so that a switch does not pass for a rate.
    """
    width, wanted = values.shape[1], method.history.wanted
    state, past = Halo(method.solver.transport.grid, width), np.empty_like(method.past)
    jacobians, rates = np.empty((len(values), width, width)), np.empty((3, *values.shape))
    shifts = np.broadcast_to(shifts, values.shape)
    state.owned[:] = values
    method.history.fill(t, state.array, past)
    for species in range(width):
        for count, out in enumerate(rates):
            state.owned[:] = values
            state.owned[:, species] += count * shifts[:, species]
            state.share()
            for row, (delayed, lag) in zip(past, wanted, strict=True):
                if lag < step:
                    row[:] = state.owned[:, delayed]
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


def outer_rates(
    method: RungeKutta, t: float, values: Array, jacobians: Array, scales: Array, seed: Array
) -> Array:
    """The outermost eigenvalues of transport plus these reactions, by Arnoldi's method from `seed`.

    The transport is left with the coefficients of a nearby state.
    """
    transport = method.solver.transport
    grid, free = transport.grid, 1.0 if transport.free is None else transport.free[: len(values)]
    state, zeros = Halo(grid, transport.width), np.zeros_like(values)
    # In these units diffusion is symmetric, and no species outweighs another.
    units = scales * np.sqrt(grid.measure / grid.vertices / grid.volumes)[:, None]

    def moving(densities: Array) -> Array:
        rates = np.empty_like(values)
        state.owned[:] = densities
        state.share()
        method.solver.evaluate(t, state.array, rates, zeros)
        return rates

    def norm(vector: Array) -> float:
        return float(np.sqrt(reduce(grid.comm, "SUM", [vector @ vector])[0]))

    vector, base = (seed * free / units).ravel(), moving(values)
    basis = np.empty((_KRYLOV_VECTORS, vector.size))
    matrix, length, size = np.zeros((_KRYLOV_VECTORS, _KRYLOV_VECTORS + 1)), norm(vector), 0
    while size < _KRYLOV_VECTORS and length > 10 * _NUDGE * abs(matrix).max():
        basis[size] = vector / length
        change = basis[size].reshape(values.shape) * units
        rates = (moving(values + _NUDGE * change) - base) / _NUDGE
        vector = ((rates + np.einsum("vrs,vs->vr", jacobians, change)) * free / units).ravel()
        size += 1
        for _ in range(2):  # once would lose orthogonality
            parts = reduce(grid.comm, "SUM", basis[:size] @ vector)
            vector -= parts @ basis[:size]
            matrix[size - 1, :size] += parts
        matrix[size - 1, size] = length = norm(vector)
    if not size or not np.isfinite(matrix).all():
        return np.empty(0)
    ritz, vectors = np.linalg.eig(matrix[:size, :size].T)
    return np.asarray(ritz[length * abs(vectors[-1]) < _CONVERGED * abs(ritz)])
