"""Runs the demos at full size, draws their pictures, and prints expected beside obtained."""

import argparse
import os
import sys
import time
from pathlib import Path
from typing import Any

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from expected import DEMOS, Demo

import fvepp


def perform(demo: Demo, out: Path, overrides: dict[str, Any], pictures: bool) -> Any:
    case = Path(__file__).parent / f"{demo.case}.toml"
    if demo.command == "run":
        found = fvepp.run(case, overrides, out=out / demo.name, overwrite=True)
        if pictures:
            fvepp.plot(found)
    else:
        found = getattr(fvepp, demo.command)(case, overrides, **demo.options)
        if pictures:
            found.plot(out / demo.name)
    return found


def _show(value: Any) -> str:
    if isinstance(value, tuple):
        return f"{value[0]:.7g} to {value[1]:.7g}"
    return value if isinstance(value, str) else f"{value:.7g}"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="only the demos whose names hold one of these")
    parser.add_argument("--out", type=Path, default=Path("results/demos"))
    options = parser.parse_args()
    misses = 0
    print(f"{'':38}{'expected':>24}{'obtained':>16}")
    for demo in DEMOS:
        if options.names and not any(name in demo.name for name in options.names):
            continue
        began = time.perf_counter()
        found = perform(demo, options.out, {}, pictures=True)
        print(f"{demo.name} ({time.perf_counter() - began:.0f} s)")
        for expectation in demo.expectations:
            obtained = expectation.measure(found)
            misses += not expectation.holds(obtained)
            verdict = "ok" if expectation.holds(obtained) else "MISSED"
            print(
                f"  {expectation.what:36}{_show(expectation.expected):>24}{_show(obtained):>16} "
                f" {verdict}",
                flush=True,
            )
    print(f"\n{misses} missed. Pictures are under {options.out}.")
    return 1 if misses else 0


if __name__ == "__main__":
    sys.exit(main())
