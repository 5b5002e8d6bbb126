"""Five-point differences and Heun's method near its stability limit, in Numba, for the cases
turing, gray-scott, taxis and line. Each compiles only its own two loops, and writes no output but
its last state."""

import argparse

import numba
import numpy as np

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("case")
parser.add_argument("--shorter", type=int, default=1, help="divides the step")
parser.add_argument("--end", type=float)
parser.add_argument("--smooth", action="store_true", help="start without noise or jumps")
parser.add_argument("--save", required=True, help="file for the final densities")
options = parser.parse_args()
CASE = options.case
COLUMNS, SIZE, STEP, END, LAG = {
    "turing": (128, 60.0, 0.0125, 3000, 0.1),
    "gray-scott": (256, 2.5, 1.0, 10000, 0),
    "taxis": (128, 20.0, 0.005, 100, 0),
    "line": (100, np.pi, 0.002, 1500, 5.2),
}[CASE]
ROWS, STEP, PER_AREA = (
    1 if CASE == "line" else COLUMNS,
    STEP / options.shorter,
    (COLUMNS / SIZE) ** 2,
)
BACK = round(LAG / STEP)


def turing(u, v, old_u, old_v, i, j, spread_u, spread_v):
    prey, predator, earlier = u[i, j], v[i, j], old_v[i, j]
    shared = earlier / (prey * (prey + 0.08))  # one division serves both
    return (
        0.1 * spread_u + prey * (1 - prey - prey * shared),
        3.68 * spread_v + 1.55 * predator * (1 - (prey + 0.08) * shared),
    )


def gray_scott(u, v, old_u, old_v, i, j, spread_u, spread_v):
    eaten = u[i, j] * v[i, j] ** 2
    return 2e-5 * spread_u - eaten + 0.04 * (1 - u[i, j]), 1e-5 * spread_v + eaten - 0.1 * v[i, j]


def taxis(u, v, old_u, old_v, i, j, spread_u, spread_v):
    a, b = u[i, j], v[i, j]
    pull = (a + u[i - 1, j]) * (v[i - 1, j] - b) + (a + u[i + 1, j]) * (v[i + 1, j] - b)
    pull += (a + u[i, j - 1]) * (v[i, j - 1] - b) + (a + u[i, j + 1]) * (v[i, j + 1] - b)
    return spread_u - 2.5 * PER_AREA * pull + a * (1 - a), spread_v + a - b


def line(u, v, old_u, old_v, i, j, spread_u, spread_v):
    a, b, food = u[i, j], v[i, j], 0.4 * old_u[i, j]
    return (
        0.02 * spread_u + 0.5 * a * (1 - a / 0.4) - 0.4 * a * b / (0.4 * a + b),
        0.2 * spread_v + b * (food / (food + old_v[i, j]) - 0.6),
    )


rates = numba.njit(globals()[CASE.replace("-", "_")], fastmath=True, inline="always")


@numba.njit(fastmath=True, error_model="numpy")
def stage(u, v, old_u, old_v, base_u, base_v, new_u, new_v, share):
    """new = (1 - share) × base + share × an Euler step from (u, v). Arrays have a ghost rim."""
    for j in range(1, COLUMNS + 1):
        u[0, j], u[-1, j], v[0, j], v[-1, j] = u[1, j], u[-2, j], v[1, j], v[-2, j]
    for i in range(1, ROWS + 1):
        u[i, 0], u[i, -1], v[i, 0], v[i, -1] = u[i, 1], u[i, -2], v[i, 1], v[i, -2]
    for i in range(1, ROWS + 1):
        for j in range(1, COLUMNS + 1):
            spread_u = u[i - 1, j] + u[i + 1, j] + u[i, j - 1] + u[i, j + 1] - 4 * u[i, j]
            spread_v = v[i - 1, j] + v[i + 1, j] + v[i, j - 1] + v[i, j + 1] - 4 * v[i, j]
            du, dv = rates(u, v, old_u, old_v, i, j, PER_AREA * spread_u, PER_AREA * spread_v)
            new_u[i, j] = (1 - share) * base_u[i, j] + share * (u[i, j] + STEP * du)
            new_v[i, j] = (1 - share) * base_v[i, j] + share * (v[i, j] + STEP * dv)


@numba.njit
def run(us, vs, middle_u, middle_v, steps):
    """Each species is kept in a ring, which is as long as its delay."""
    a, b = len(us), len(vs)
    for n in range(steps):
        u, v, early, late = us[n % a], vs[n % b], n - BACK, n + 1 - BACK
        stage(u, v, us[early % a], vs[early % b], u, v, middle_u, middle_v, 1.0)
        new_u, new_v = us[(n + 1) % a], vs[(n + 1) % b]
        stage(middle_u, middle_v, us[late % a], vs[late % b], u, v, new_u, new_v, 0.5)


def start(x, y):
    noise = np.random.default_rng(0).uniform(-0.01, 0.01, (2, *x.shape))
    wave = np.cos(np.pi * x / 2.5) * np.cos(np.pi * y / 5)
    if CASE == "turing":
        return 0.2457 + (0.05 * np.array([wave, 0 * x]) if options.smooth else noise)
    if CASE == "taxis":
        return 1 + (0.1 * np.array([wave, 0 * x]) if options.smooth else noise)
    if CASE == "line":
        return np.array([0.2 + 0.1 * np.cos(x), 0.1 - 0.01 * np.cos(x)])
    patch = (abs(x - 1.25) < 0.1) & (abs(y - 1.25) < 0.1)
    if options.smooth:
        patch, noise = np.exp(-(((x - 1.25) ** 2 + (y - 1.25) ** 2) ** 2) / 2e-4), 0
    return np.array([1 - patch / 2, patch / 4]) * (1 + noise)


centres = (np.arange(COLUMNS) + 0.5) * SIZE / COLUMNS
first = np.pad(start(*np.meshgrid(centres, centres[:ROWS])), [(0, 0), (1, 1), (1, 1)])
us, vs = np.repeat(first[:1], 2 + BACK * (CASE == "line"), 0), np.repeat(first[1:], 2 + BACK, 0)
steps = round((options.end or END) / STEP)
run(us, vs, first[0].copy(), first[1].copy(), steps)
np.save(options.save, np.array([us[steps % len(us)], vs[steps % len(vs)]])[:, 1:-1, 1:-1])
