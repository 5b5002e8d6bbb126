"""The cases in cases/ against scripts written for each, and two analyses against Example 2's.

Times are for whole commands on one rank, the best of three taken in turns. An error is the relative
L2 distance, from a smooth start, to the same program with much shorter steps.
"""

import argparse
import math
import tempfile
import tomllib
from pathlib import Path

import numpy as np
import tomli_w
from compare import Bench, distance
from measure import EXAMPLE, ROOT, report, run

import fvepp

CASES = ROOT / "benchmarks/cases"
WAVE = "cos(pi*x/2.5)*cos(pi*y/5)"
BUMP = "exp(-((x - 1.25)^2 + (y - 1.25)^2)^2/2e-4)"
# The horizon on which each solution is predictable, and its smooth start.
SMOOTH = {
    "turing": (600, {"prey": f"0.2457 + 0.05*{WAVE}", "predator": 0.2457}),
    "gray-scott": (2000, {"u": f"1 - {BUMP}/2", "v": f"{BUMP}/4"}),
    "taxis": (20, {"u": f"1 + 0.1*{WAVE}", "v": 1}),
    "line": (1500, {}),
}
OREGONATOR = [1.000814870, 1228.178522, 132.0554943]  # at t = 360, from Hairer and Wanner (1996)
ON_A_LINE = {"parameters.D": 1e-3, "domain.h": 0.01, "species.a.initial": "1 + cos(pi*x)/2"}


def end_state(bench: Bench, name: str, settings: dict) -> tuple[np.ndarray, dict]:
    _, summary = run(bench.out, settings | {"output.picture": "false"}, case=CASES / f"{name}.toml")
    result = fvepp.Result(bench.out)
    return np.array([result.field(name) for name in result.species]), summary


def on_a_disk(bench: Bench, name: str) -> Path:
    """The case on a disk of the same area."""
    case = tomllib.loads((CASES / f"{name}.toml").read_text())
    size, h = case["domain"]["size"], case["domain"]["h"]
    case["domain"] = {"shape": "disk", "radius": size / math.sqrt(math.pi), "h": h}
    if "parameters" in case:
        case["parameters"]["patch"] = "abs(x) < 0.1 and abs(y) < 0.1"
    (path := bench.folder / "disk.toml").write_text(tomli_w.dumps(case))
    return path


def errors(bench: Bench, name: str) -> tuple[float, float]:
    """Of fvepp, and of the script."""
    end, initial = SMOOTH[name]
    smooth = {f"species.{key}.initial": value for key, value in initial.items()} | {"time.end": end}
    own = [end_state(bench, name, smooth | more)[0] for more in ({}, {"time.tolerance": 1e-8})]
    rival = []
    for shorter in (1, 4):
        bench.rival("heun", name, "--smooth", "--end", end, "--shorter", shorter)
        rival.append(np.load(bench.folder / "end.npy"))
    return distance(*own), distance(*rival)


def against_estimates(case: Path, seconds: float, peak: int) -> str:
    cost = report("check", case)[1]["cost"]
    return f"check's time {cost['seconds'] / seconds:.2f}, memory {cost['memory_bytes'] / peak:.2f}"


def scripts(bench: Bench) -> None:
    for name in SMOOTH:
        case = CASES / f"{name}.toml"
        cases = [case] if name == "line" else [case, on_a_disk(bench, name)]
        rounds = [
            [bench.rival("heun", name), *(run(bench.out, {}, case=one)[0] for one in cases)]
            for _ in range(3)
        ]
        script, own, *disk = np.min([[one.seconds for one in row] for row in rounds], axis=0)
        print(
            f"{name}: {own:.2f} s, the script {script:.2f} s, ratio {own / script:.2f};",
            "errors {:.1e} and {:.1e};".format(*errors(bench, name)),
            *(f"a disk {seconds / own:.2f} times;" for seconds in disk),
            against_estimates(case, own, rounds[-1][1].peak_bytes),
            flush=True,
        )


def stiff(bench: Bench) -> None:
    case = CASES / "stiff.toml"
    timing = min((run(bench.out, {}, case=case)[0] for _ in range(3)), key=lambda t: t.seconds)
    print(f"{timing.seconds:.2f} s;", against_estimates(case, timing.seconds, timing.peak_bytes))
    for tolerance in (1e-5, 1e-7):
        state = end_state(bench, "stiff", {"time.tolerance": tolerance})[0]
        print(f"tolerance {tolerance:g}: error {abs(state[:, 0] / OREGONATOR - 1).max():.1e}")

    def by_scipy(tolerance: float) -> tuple[np.ndarray, float]:
        seconds = float(bench.rival("bdf", "--tolerance", tolerance).output)
        return np.load(bench.folder / "end.npy"), seconds

    def by_fvepp(tolerance: float) -> tuple[np.ndarray, float]:
        state, summary = end_state(bench, "stiff", ON_A_LINE | {"time.tolerance": tolerance})
        return state, summary["timings"]["stepping"]

    reference = by_scipy(1e-11)[0]
    for way, tolerances in ((by_fvepp, (1e-5, 1e-7)), (by_scipy, (1e-5, 1e-6, 1e-7, 1e-8, 1e-9))):
        for tolerance in tolerances:
            state, seconds = min((way(tolerance) for _ in range(2)), key=lambda pair: pair[1])
            error = abs(state / reference - 1).max()
            print(f"on a line, {way.__name__} {tolerance:g}: {seconds:.2f} s, error {error:.1e}")


def analyses(bench: Bench, lake: Path | None) -> None:
    ring = {
        f"u{k}": {"reaction": f"u{k}*(1 - u{k}(t - tau) - 0.3*u{(k + 1) % 20})", "diffusion": 0.1}
        for k in range(20)
    }
    cases = {
        "a ring of 20 competitors": {
            "parameters": {"tau": 1},
            "domain": {"shape": "interval", "size": 10},
            "species": ring,
        },
    }
    if lake:
        cases[lake.name] = {
            "model": "holling-tanner",
            "parameters": {"Du": 100, "Dv": 3680},
            "domain": {"file": str(lake.resolve())},
            "analysis": {"vary": "s"},
        }
    paths = {"Example 2": EXAMPLE}
    for number, (name, case) in enumerate(cases.items()):
        paths[name] = bench.folder / f"{number}.toml"
        paths[name].write_text(tomli_w.dumps(case))
    rounds = [[report("analyze", path)[0].seconds for path in paths.values()] for _ in range(4)]
    best = np.min(rounds, axis=0)
    for name, seconds in zip(paths, best, strict=True):
        print(f"{name}: {seconds:.2f} s, ratio {seconds / best[0]:.1f}")


def main() -> None:
    parts = {"scripts": scripts, "stiff": stiff, "analyses": lambda b: analyses(b, options.lake)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rivals", type=Path, required=True, help="where Numba is")
    parser.add_argument("--lake", type=Path, help="an outline in GeoJSON, such as Lake Victoria's")
    parser.add_argument("parts", nargs="*", help=f"some of: {', '.join(parts)}")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        for name in options.parts or parts:
            print(f"\n{name}", flush=True)
            parts[name](Bench(Path(folder), options.rivals))


if __name__ == "__main__":
    main()
