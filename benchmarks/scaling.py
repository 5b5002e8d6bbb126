"""How time, memory and Krylov iterations scale with ranks, vertices, refinement and run length."""

import argparse
import tempfile
from pathlib import Path

import numpy as np
from measure import run

QUIET = {"output.picture": "false", "output.probes.centre": "[1, 1]"}


def ranks(out: Path) -> None:
    settings = QUIET | {"domain.size": 192, "time.end": 120, "output.series_every": 0.25}
    rounds = [[run(out, settings, count)[1] for count in (1, 2)] for _ in range(3)]
    one, two = (
        min(r[k]["timings"]["stepping"] + r[k]["timings"]["output"] for r in rounds) for k in (0, 1)
    )
    print(
        f"{rounds[0][0]['vertices']:,} vertices: {one:.2f} s on one rank, {two:.2f} s on two, ratio"
        f" {one / two:.2f}"
    )


def growth(out: Path) -> None:
    """The same run at every size: error-controlled steps, from noise."""
    for size, repeats in ((60, 3), (192, 3), (608, 1)):
        settings = QUIET | {"domain.size": size, "output.every": 60, "output.series_every": 1}
        with tempfile.TemporaryDirectory() as cache:
            first = run(out, settings | {"time.end": 1e-6}, FVEPP_CACHE=cache)[0].seconds
            runs = [
                run(out, settings | {"time.end": 60}, FVEPP_CACHE=cache) for _ in range(repeats)
            ]
        timing, summary = min(runs, key=lambda pair: pair[1]["timings"]["stepping"])
        vertices, seconds = summary["vertices"], summary["timings"]["stepping"]
        print(
            f"{vertices:>9,} vertices: {1e9 * seconds / vertices / summary['steps']:4.0f} ns per"
            f" vertex and step, {timing.peak_bytes / vertices:6.0f} bytes per vertex, set-up"
            f" {summary['timings']['setup']:.1f} s; with nothing cached, a run of one step takes"
            f" {first:.1f} s"
        )


def refinement(out: Path) -> None:
    for h in (0.15, 0.047, 0.015):
        smooth = {
            f"species.{name}.initial": "equilibrium + cos(pi*x/6)" for name in ("prey", "predator")
        }
        _, summary = run(
            out,
            QUIET
            | smooth
            | {
                "time.scheme": "imex4",
                "domain.size": 6,
                "domain.h": h,
                "time.end": 3,
                "output.series_every": 1,
            },
        )
        krylov = summary["krylov"]
        print(
            f"{summary['vertices']:>9,} vertices: {krylov['iterations'] / krylov['solves']:4.1f}"
            f" iterations per stage, at most {krylov['most_iterations']} (last by"
            f" {krylov['method']}); {summary['steps']} steps in"
            f" {summary['timings']['stepping']:.1f} s"
        )


def length(out: Path) -> None:
    for end in (200, 2000):
        timing, _ = run(
            out, QUIET | {"domain.size": 15, "time.end": end, "time.step": 0.25, "output.every": 1}
        )
        print(f"to t = {end}: {timing.peak_bytes / 1e6:.0f} MB")
    gaps = np.diff([path.stat().st_mtime_ns / 1e6 for path in sorted(out.glob("fields/*.h5"))])
    print(
        f"from one snapshot to the next: {gaps[5:105].mean():.1f} ms from number 5 on,"
        f" {gaps[-100:].mean():.1f} ms up to number 2,000"
    )


def startup(out: Path) -> None:
    for picture in ("true", "false"):
        settings = {"domain.size": 10, "time.end": 10, "output.picture": picture}
        settings = QUIET | settings
        print(
            f"a small run, picture = {picture}:"
            f" {min(run(out, settings)[0].seconds for _ in range(4)):.2f} s"
        )


def forms(out: Path) -> None:
    for assembly in ("native", "forms"):
        settings = QUIET | {"time.end": 20, "solver.assembly": assembly}
        summaries = [run(out, settings)[1] for _ in range(3)]
        best = min(summary["timings"]["stepping"] / summary["steps"] for summary in summaries)
        print(f"{assembly}: {1e3 * best:.1f} ms a step")


def main() -> None:
    parts = {part.__name__: part for part in (ranks, growth, refinement, length, startup, forms)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"some of: {', '.join(parts)}")
    with tempfile.TemporaryDirectory() as folder:
        for name in parser.parse_args().parts or parts:
            print(f"\n{name}", flush=True)
            parts[name](Path(folder, "result"))


if __name__ == "__main__":
    main()
