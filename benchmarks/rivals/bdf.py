"""The Oregonator with diffusion on a line, by SciPy's BDF with a sparse Jacobian.

Prints the seconds that the integration took.
"""

import argparse
import time

import numpy as np
from scipy import sparse
from scipy.integrate import solve_ivp

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--tolerance", type=float, required=True)
parser.add_argument("--save", required=True, help="file for the final densities")
options = parser.parse_args()
S, Q, W, DIFFUSION, POINTS = 77.27, 8.375e-6, 0.161, 1e-3, 101

spread = sparse.diags([1.0, -2.0, 1.0], [-1, 0, 1], (POINTS, POINTS)).tolil()
spread[0, 1] = spread[-1, -2] = 2
spread = sparse.block_diag([spread * DIFFUSION * (POINTS - 1) ** 2] * 3, "csc")


def rates(_, state):
    a, b, c = state.reshape(3, -1)
    local = [S * (a + b - a * b - Q * a**2), (c - b - a * b) / S, W * (a - c)]
    return spread @ state + np.concatenate(local)


def jacobian(_, state):
    (a, b, _), one = state.reshape(3, -1), np.ones(POINTS)
    own = np.concatenate([S * (1 - b - 2 * Q * a), -(1 + a) / S, -W * one])
    bands = [own, np.append(S * (1 - a), one / S), np.append(-b / S, 0 * one), W * one]
    return spread + sparse.diags(bands, [0, POINTS, -POINTS, -2 * POINTS], format="csc")


wave = np.cos(np.pi * np.linspace(0, 1, POINTS))
start = np.concatenate([1 + wave / 2, 2 + 0 * wave, 3 + 0 * wave])
began = time.perf_counter()
accuracy = {"rtol": options.tolerance, "atol": 1e-2 * options.tolerance}
found = solve_ivp(rates, (0, 360), start, "BDF", [360], jac=jacobian, **accuracy)
print(time.perf_counter() - began)
np.save(options.save, found.y.reshape(3, -1))
