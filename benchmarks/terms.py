"""What each kind of term adds to a step of Example 2, and how a spatial kernel's cost grows.

Runs go to t = 200 with imex4, so that all take steps of one kind. Times are the best of three.
"""

import argparse
import tempfile
from pathlib import Path

from measure import run

QUIET = {"output.picture": "false", "output.probes.centre": "[1, 1]", "time.end": 200}
QUIET["time.scheme"] = "imex4"
PREY = "prey*(a1 - b11*{} - b12*predator)"
PREDATOR = "predator*(-a2 + b21*{} - b22*predator)"
TERMS = {
    "plain": {},
    "memory": {"species.predator.diffusion": '{ "prey(t - tau)" = "-0.002*predator" }'},
    "advection": {"species.prey.advection": "[0.3, 0.1]"},
    "mean": {"species.prey.reaction": PREY.format("(prey + mean(prey))/2")},
    "gamma": {
        "kernels.G": '{ delay = "gamma", mean = "tau", shape = 2 }',
        "species.predator.reaction": PREDATOR.format("G(prey)"),
    },
    "spatial kernel": {
        "kernels.K": '{ space = "uniform", radius = "width/10" }',
        "species.prey.reaction": PREY.format("(prey + K(prey))/2"),
    },
}


def cost(out: Path, term: str, width: float) -> tuple[float, int, int]:
    """Seconds per step, peak bytes, and vertices."""
    settings = QUIET | {"parameters.tau": 5, "parameters.width": width, "domain.size": "width"}
    runs = [run(out, settings | TERMS[term]) for _ in range(3)]
    seconds = min(summary["timings"]["stepping"] / summary["steps"] for _, summary in runs)
    return seconds, runs[-1][0].peak_bytes, runs[-1][1]["vertices"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("terms", nargs="*", help=f"some of: {', '.join(TERMS)}, growth")
    chosen = parser.parse_args().terms or [*TERMS, "growth"]
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder, "result")
        plain = cost(out, "plain", 60)[0]
        for term in (term for term in chosen if term in TERMS):
            seconds = cost(out, term, 60)[0]
            print(f"{term:15}{1e3 * seconds:7.2f} ms a step: {seconds / plain:.1f} times")
        if "growth" in chosen:
            small, large = (cost(out, "spatial kernel", width) for width in (60, 191.5))
            time, memory, vertices = (b / a for a, b in zip(small, large, strict=True))
            print(
                f"on {vertices:.1f} times the vertices, a kernel takes {time:.1f} times as "
                f"long, and {memory:.1f} times the memory"
            )


if __name__ == "__main__":
    main()
