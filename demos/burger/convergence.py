"""Prints the errors and orders of Example 1 of Bürger, Ruiz-Baier and Tian (2013).

E0 is the L2 error of u1 at t = 2, and e1 its error in L2(0, 2; H1), as in the paper's Table 1.
Arguments override the case, as solver.assembly=forms does.
"""

import itertools
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import fvepp

Overrides = dict[str, str] | None
CASE = Path(__file__).with_name("example1.toml")
PAPER = {0.4158: 2.9814e-2, 0.2142: 9.9176e-3, 0.1096: 4.8104e-3}  # longest edge: E0
STEPS = {"imex-euler": 0.0125, "imex2": 0.025, "imex3": 0.05, "imex4": 0.1}

# Gauss points of the square, collapsed onto the triangle: exact to degree 4.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)
_S, _R = (axis.ravel() for axis in np.meshgrid((_NODES + 1) / 2, (_NODES + 1) / 2))
POINTS = np.column_stack([(1 - _S) * (1 - _R), _S, _R * (1 - _S)])
WEIGHTS = np.outer(_WEIGHTS, _WEIGHTS).ravel() * (1 - _S) / 2


def norms(result: fvepp.Result, values: np.ndarray, w: float) -> tuple[float, float]:
    """The L2 and H1 norms of the linear interpolant of `values`, less w (cos x + cos y)."""
    corners, nodal = result.points[result.cells], values[result.cells]
    edges = corners[:, 1:] - corners[:, :1]
    gradients = np.linalg.solve(edges, (nodal[:, 1:] - nodal[:, :1])[..., None])[..., 0]
    x, dx = POINTS @ corners, abs(np.linalg.det(edges))[:, None] / 2 * WEIGHTS
    squared = ((nodal @ POINTS.T - w * np.cos(x).sum(axis=2)) ** 2 * dx).sum()
    slopes = (((gradients[:, None] + w * np.sin(x)) ** 2).sum(axis=2) * dx).sum()
    return np.sqrt(squared), np.sqrt(squared + slopes)


def errors(result: fvepp.Result, reference: fvepp.Result | None = None) -> tuple[float, float]:
    """E0 and e1, against the exact solution or a reference on the same mesh."""
    rows = []
    for number, t in enumerate(result.times):
        values, w = result.field("u1", number), 1 - t + max(t - 1, 0) ** 2 / 2
        if reference is not None:
            values, w = values - reference.field("u1", number), 0.0
        rows.append(norms(result, values, w))
    l2, h1 = np.transpose(rows)
    return l2[-1], np.sqrt(np.diff(result.times) @ h1[1:] ** 2)


def in_space(
    form: str, sizes: list[float], more: Overrides = None
) -> Iterator[tuple[float, float, float, float]]:
    """Mean edge, E0, e1 and longest edge, with the error in time negligible."""
    for h in sizes:
        result = fvepp.run(
            CASE, {"domain.h": h, "solver.form": form, "time.step": 0.02} | (more or {})
        )
        corners = result.points[result.cells]
        lengths = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2)
        yield lengths.mean(), *errors(result), lengths.max()


def in_time(
    scheme: str, first: float, reference: fvepp.Result, more: Overrides = None
) -> Iterator[tuple[float, ...]]:
    for step in (first, first / 2, first / 4):
        result = fvepp.run(
            CASE, {"domain.h": 0.8, "time.scheme": scheme, "time.step": step} | (more or {})
        )
        yield step, *errors(result, reference)


def time_reference() -> fvepp.Result:
    return fvepp.run(CASE, {"domain.h": 0.8, "time.step": 0.002})


def orders(rows: list[tuple[float, ...]]) -> list[np.ndarray]:
    """Those of E0 and e1, between successive rows."""
    ratios = [np.log(np.divide(a[:3], b[:3])) for a, b in itertools.pairwise(rows)]
    return [ratio[1:] / ratio[0] for ratio in ratios]


def _print(label: str, rows: list[tuple[float, ...]], extras: list[str]) -> None:
    for row, order, extra in zip(rows, [None, *orders(rows)], extras, strict=True):
        first, second = ("", "") if order is None else (f"{value:.2f}" for value in order)
        print(f"{label:12}{row[0]:9.5f}{row[1]:11.3e}{first:>7}{row[2]:11.3e}{second:>7}{extra}")


def main() -> None:
    more = dict(word.split("=") for word in sys.argv[1:])
    columns = f"{'E0':>11}{'order':>7}{'e1':>11}{'order':>7}"
    print(f"In space\n{'form':12}{'mean h':>9}{columns}{'longest':>9}   paper: h, E0")
    for form in ("consistent", "lumped"):
        rows = list(in_space(form, [0.35, 0.18, 0.09], more))
        published = zip(rows, PAPER.items(), strict=True)
        _print(form, rows, [f"{row[3]:9.4f}   {h}, {e:.3e}" for row, (h, e) in published])
    reference = time_reference()
    for title, factor in (("a step that divides the delay", 1), ("a step that does not", 0.73)):
        print(f"\nIn time, with {title}\n{'scheme':12}{'step':>9}{columns}")
        for scheme, step in STEPS.items():
            _print(scheme, list(in_time(scheme, factor * step, reference, more)), [""] * 3)


if __name__ == "__main__":
    main()
