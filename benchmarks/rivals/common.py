"""Example 2 of Bürger et al. (2013), as each rival script sees it."""

import argparse

import numpy as np

A1, A2, B11, B12, B21, B22, D, TAU = 2.0, 0.2, 0.2, 0.5, 0.2, 0.2, 0.1, 5.0
SIZE, GRID = 60.0, 140  # 19,600 points
PREY, PREDATOR = 25 / 7, 18 / 7


def arguments(step: float) -> argparse.Namespace:
    parser = argparse.ArgumentParser()
    parser.add_argument("--step", type=float, default=step)
    parser.add_argument("--end", type=float, default=1000.0)
    parser.add_argument("--smooth", action="store_true", help="start without noise")
    parser.add_argument("--save", required=True, help="file for the final densities")
    return parser.parse_args()


def start(x: np.ndarray, y: np.ndarray, smooth: bool) -> tuple[np.ndarray, np.ndarray]:
    if smooth:
        wave = np.cos(np.pi * x / 5)
        return PREY + 0.5 * wave * np.cos(np.pi * y / 5), PREDATOR + 0.2 + 0.3 * wave
    noise = np.random.default_rng(0).uniform(-0.05, 0.05, (2, *x.shape))
    return PREY + noise[0], PREDATOR + noise[1]
