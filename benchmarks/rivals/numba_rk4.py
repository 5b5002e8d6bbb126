"""Hand-written finite differences and RK4 in Numba: about as fast as this problem can go."""

import numba
import numpy as np
from common import A1, A2, B11, B12, B21, B22, GRID, SIZE, TAU, D, arguments, start

RATE = D / (SIZE / GRID) ** 2


@numba.njit(fastmath=True)
def stage(state, delayed, base, total, following, weight, reach, slope):
    """Add this stage's rates to `total`, and form the next stage. Arrays have a ghost rim."""
    for s in range(2):
        for k in range(1, GRID + 1):
            state[s, 0, k], state[s, -1, k] = state[s, 1, k], state[s, -2, k]
            state[s, k, 0], state[s, k, -1] = state[s, k, 1], state[s, k, -2]
    u, v = state[0], state[1]
    for i in range(1, GRID + 1):
        for j in range(1, GRID + 1):
            du = RATE * (u[i - 1, j] + u[i + 1, j] + u[i, j - 1] + u[i, j + 1] - 4 * u[i, j])
            du += u[i, j] * (A1 - B11 * u[i, j] - B12 * v[i, j])
            slope[i, j] = du
            total[0, i, j] += weight * du
            following[0, i, j] = base[0, i, j] + reach * du
        for j in range(1, GRID + 1):
            dv = RATE * (v[i - 1, j] + v[i + 1, j] + v[i, j - 1] + v[i, j + 1] - 4 * v[i, j])
            dv += v[i, j] * (-A2 + B21 * delayed[i, j] - B22 * v[i, j])
            total[1, i, j] += weight * dv
            following[1, i, j] = base[1, i, j] + reach * dv


options = arguments(step=0.25)
step, lag = options.step, round(TAU / options.step)
centres = (np.arange(GRID) + 0.5) * SIZE / GRID
state = np.pad(start(*np.meshgrid(centres, centres), options.smooth), [(0, 0), (1, 1), (1, 1)])
values = np.repeat(state[:1], lag + 1, axis=0)
slopes, spare = np.zeros_like(values), np.zeros_like(state[0])
first, second = np.zeros_like(state), np.zeros_like(state)
for n in range(round(options.end / step)):
    now, early, late = (k % (lag + 1) for k in (n, n - lag, n - lag + 1))
    values[now], total = state[0], state.copy()
    stage(state, values[early], state, total, first, step / 6, step / 2, slopes[now])
    middle = values[early]
    if n >= lag:  # cubic Hermite, once the lag reaches past the constant history
        middle = (middle + values[late]) / 2 + step / 8 * (slopes[early] - slopes[late])
    stage(first, middle, state, total, second, step / 3, step / 2, spare)
    stage(second, middle, state, total, first, step / 3, step, spare)
    stage(first, values[late], state, total, second, step / 6, 0.0, spare)
    state = total
np.save(options.save, state[:, 1:-1, 1:-1])
