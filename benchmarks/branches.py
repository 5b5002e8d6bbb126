"""A diagram and a chart beside a run of Example 2, and a diagram beside pyoomph. Best of three."""

import argparse
import sys
import tempfile
from pathlib import Path

from measure import EXAMPLE, ROOT, report, run, timed

FOLD = 6.808124423


def diagram(folder: str, case: Path, *words: object) -> tuple[float, dict]:
    found = [report("branches", case, "--out", folder, "--overwrite", *words) for _ in range(3)]
    return min(timing.seconds for timing, _ in found), found[0][1]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rivals", type=Path, required=True, help="where pyoomph is")
    rivals = str(parser.parse_args().rivals.resolve())
    with tempfile.TemporaryDirectory() as first, tempfile.TemporaryDirectory() as second:
        example = min(run(Path(first), {})[0].seconds for _ in range(3))
        seconds, table = diagram(second, EXAMPLE, "--range", 0, 12)
        points = sum(len(branch["points"]) for branch in table["branches"])
        print(f"Example 2: a run {example:.1f} s; its diagram {seconds:.1f} s, {points} points")
        words = "analyze", ROOT / "benchmarks/cases/turing-hopf.toml", "--chart", "r", 2, 4
        seconds = min(report(*words, "--plot", first)[0].seconds for _ in range(3))
        print(f"The chart round a Turing-Hopf point, with its unfolding: {seconds:.1f} s")
        seconds, table = diagram(second, ROOT / "benchmarks/cases/bratu.toml")
    error, points = abs(table["special"][0]["value"] / FOLD - 1), table["branches"][0]["points"]
    print(f"Bratu: fvepp {seconds:.1f} s, {len(points)} points, error of the fold {error:.0e}")
    for cells in (8, 12, 16, 24):
        command = [sys.executable, ROOT / "benchmarks/rivals/bratu_pyoomph.py", cells]
        best = min((timed(command, PYTHONPATH=rivals) for _ in range(3)), key=lambda t: t.seconds)
        fold, count = best.output.split()[-2:]
        error = abs(float(fold) / FOLD - 1)
        print(f"  pyoomph, {cells}² cells: {best.seconds:.1f} s, {count} points, error {error:.0e}")


if __name__ == "__main__":
    main()
