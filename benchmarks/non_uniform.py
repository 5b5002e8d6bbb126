"""A threshold and its normal form for two species round a reserve, beside a run of Example 2."""

import argparse
import json
import tempfile
from pathlib import Path

from measure import BIN, ROOT, report, run, timed

SQUARE = ROOT / "benchmarks/cases/reserve.toml"
EDGES = {"20k": 0.1525, "200k": 0.0482}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sizes", nargs="*", help=f"some of: {', '.join(EDGES)}")
    with tempfile.TemporaryDirectory() as folder:
        example = min(run(Path(folder), {"time.scheme": "imex4"})[0].seconds for _ in range(2))
    print(f"Example 2: {example:.1f} s")
    for size in parser.parse_args().sizes or EDGES:
        words = "--set", f"domain.h={EDGES[size]}"
        timing, found = report("analyze", SQUARE, *words)
        critical = found["critical"]
        print(
            f"{found['mesh']['vertices']:,} vertices: {timing.seconds:.1f} s, "
            f"{timing.seconds / example:.1f} times; {timing.peak_bytes / 1e9:.1f} GB; tau = "
            f"{critical['value']:.8f} ± {critical['error']:.0e}, {critical['direction']}",
            flush=True,
        )
        if size == "20k":
            both = timed(
                [BIN / "mpirun", "-n", 2, BIN / "fvepp", "analyze", SQUARE, "--json", *words]
            )
            value = json.loads(both.output)["critical"]["value"]
            print(f"  two ranks: {both.seconds:.1f} s; tau = {value:.8f}")


if __name__ == "__main__":
    main()
