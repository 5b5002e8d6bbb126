"""py-pde's compiled Laplacian with a hand-kept history, and Heun's method."""

from collections import deque

import numpy as np
import pde
from common import A1, A2, B11, B12, B21, B22, GRID, SIZE, TAU, D, arguments, start

options = arguments(step=1 / 16)
step = options.step
grid = pde.CartesianGrid([[0, SIZE]] * 2, GRID)
laplace = grid.make_operator("laplace", bc={"derivative": 0})
prey, predator = start(*np.moveaxis(grid.cell_coords, -1, 0), options.smooth)


def rates(u: np.ndarray, v: np.ndarray, delayed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return (
        D * laplace(u) + u * (A1 - B11 * u - B12 * v),
        D * laplace(v) + v * (-A2 + B21 * delayed - B22 * v),
    )


history = deque([prey] * (round(TAU / step) + 1))
for _ in range(round(options.end / step)):
    du, dv = rates(prey, predator, history.popleft())
    du_end, dv_end = rates(prey + step * du, predator + step * dv, history[0])
    prey, predator = prey + step / 2 * (du + du_end), predator + step / 2 * (dv + dv_end)
    history.append(prey)
np.save(options.save, [prey, predator])
