"""Looks for a bounded orbit of System E at v = -1.1, from many seeded random starts."""

import argparse

import numpy as np
from scipy.integrate import solve_ivp

ALPHA, BETA, GAMMA, DELTA, K, D1, D2, SPEED = 1.7, -2.1, -2.0, 0.6, -2.0, -1.0, 2.0, -1.1
FIXED_POINT = np.array([0.1903647, 0, 0.6325018, 0])


def rates(_: float, state: np.ndarray) -> list[float]:
    """Written out from (1.4) of Mancas and Choudhury, so that this does not rest on fvepp."""
    n, dn, p, dp = state
    prey = n * ((1 + DELTA * n) / (1 + n * n) - ALPHA * p)
    predator = p * (BETA * n - GAMMA * (1 + K * p * p))
    return [dn, -(SPEED * dn + prey) / D1, dp, -(SPEED * dp + predator) / D2]


def escapes(_: float, state: np.ndarray) -> float:
    return abs(state).max() - 1e4


escapes.terminal = True

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--starts", type=int, default=2000)
    count, random = parser.parse_args().starts, np.random.default_rng(0)
    offsets = 10 ** random.uniform(-3, 0.3, (count, 1)) * random.normal(size=(count, 4))
    ends = [
        solve_ivp(
            rates, (0, 500), FIXED_POINT + offset, "DOP853", events=escapes, rtol=1e-9, atol=1e-11
        ).t[-1]
        for offset in offsets
    ]
    print(f"{np.sum(np.array(ends) < 500)} of {count} escaped; the last at ζ = {max(ends):.1f}")
