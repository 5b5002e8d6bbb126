"""Example 2 (τ = 5, to t = 1000) by fvepp and by three scripts, each with its error in time.

The error is the relative L2 distance at t = 100, from a smooth start, to the same program with
much shorter steps. Times are the best of five, taken in turns so that noise treats all alike.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np
from measure import ROOT, run, timed

import fvepp

SMOOTH = {
    "species.prey.initial": "equilibrium + 0.5*cos(pi*x/5)*cos(pi*y/5)",
    "species.predator.initial": "equilibrium + 0.2 + 0.3*cos(pi*x/5)",
    "time.end": 100,
    "output.picture": "false",
}
IMEX = {"time.scheme": "imex4"}
FASTEST = {"time.scheme": "rk4", "time.step": "5/13", "output.picture": "false"}


def distance(values: np.ndarray, reference: np.ndarray) -> float:
    return float(np.linalg.norm(values - reference) / np.linalg.norm(reference))


class Bench:
    def __init__(self, folder: Path, rivals: Path) -> None:
        self.folder, self.out, self._rivals = folder, folder / "result", rivals.resolve()

    def rival(self, name: str, *words: object):
        script = ROOT / "benchmarks/rivals" / f"{name}.py"
        path = {} if name == "plain_dolfinx" else {"PYTHONPATH": str(self._rivals)}
        return timed([sys.executable, script, "--save", self.folder / "end.npy", *words], **path)

    def rival_error(self, name: str, fine: float) -> float:
        ends = []
        for step in ([], ["--step", fine]):
            self.rival(name, "--smooth", "--end", 100, *step)
            ends.append(np.load(self.folder / "end.npy"))
        return distance(*ends)

    def end_state(self, settings: dict) -> np.ndarray:
        run(self.out, SMOOTH | settings, ranks=2)
        result = fvepp.Result(self.out)
        return np.array([result.field(name) for name in result.species])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rivals", type=Path, required=True, help="where py-pde and Numba are")
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(Path(folder), parser.parse_args().rivals)
        reference = bench.end_state({"time.tolerance": 1e-9})
        default, imex, fastest = (
            distance(bench.end_state(s), reference) for s in ({}, IMEX, FASTEST)
        )
        # The plain script would take hours. IMEX Euler is first order, so fvepp's own run of it
        # at four times the step gives its error, and 300 steps give its time.
        euler = bench.end_state({"time.scheme": "imex-euler", "time.step": 0.004})
        bench.rival("plain_dolfinx", "--end", 0.002)  # compiles its forms

        def product(settings: dict, ranks: int, cold: bool = False) -> float:
            cache = {"FVEPP_CACHE": tempfile.mkdtemp(dir=folder)} if cold else {}
            return run(bench.out, settings, ranks, **cache)[0].seconds

        ways = {
            "plain DOLFINx": (
                distance(euler, reference) / 4,
                lambda: float(bench.rival("plain_dolfinx", "--end", 0.3).output) * 1000 / 0.3,
            ),
            "py-pde": (bench.rival_error("py_pde", 1 / 128), lambda: bench.rival("py_pde").seconds),
            "Numba": (
                bench.rival_error("numba_rk4", 1 / 32),
                lambda: bench.rival("numba_rk4").seconds,
            ),
            "default, 1 rank": (default, lambda: product({}, 1)),
            "default, 2 ranks": (default, lambda: product({}, 2)),
            "imex4, 1 rank": (imex, lambda: product(IMEX, 1)),
            "default, 2 ranks, nothing cached": (default, lambda: product({}, 2, cold=True)),
            "rk4, 2 ranks": (fastest, lambda: product(FASTEST, 2)),
        }
        rounds = [[measure() for _, measure in ways.values()] for _ in range(5)]
    best, worst = (dict(zip(ways, pick(rounds, axis=0), strict=True)) for pick in (np.min, np.max))
    print(f"{'':34}{'best, s':>10}{'worst, s':>10}{'error':>10}")
    for name, (error, _) in ways.items():
        print(f"{name:34}{best[name]:10.2f}{worst[name]:10.2f}{error:10.1e}")
    print(f"\ndefault, 1 rank / py-pde  {best['default, 1 rank'] / best['py-pde']:8.2f}")


if __name__ == "__main__":
    main()
