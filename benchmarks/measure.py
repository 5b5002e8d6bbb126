"""Times whole commands, as a user would run them."""

import json
import os
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
EXAMPLE = ROOT / "demos/burger/example2-patterns.toml"
BIN = Path(sys.executable).parent


@dataclass(frozen=True)
class Timing:
    seconds: float
    peak_bytes: int  # of the largest single process
    output: str


def timed(command: list, **environment: str) -> Timing:
    began = time.perf_counter()
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"} | environment
    process = subprocess.Popen(
        list(map(str, command)), stdout=subprocess.PIPE, text=True, env=environment
    )
    output = process.stdout.read()
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"failed: {command}")
    return Timing(time.perf_counter() - began, usage.ru_maxrss * 1024, output)


def report(command: str, case: Path, *words: object) -> tuple[Timing, dict]:
    """Another command than `run`, with its report."""
    timing = timed([BIN / "fvepp", command, case, "--json", *words])
    return timing, json.loads(timing.output)


def run(
    out: Path, settings: dict, ranks: int = 1, case: Path = EXAMPLE, **environment: str
) -> tuple[Timing, dict]:
    """`fvepp run` with these keys changed, and by default with the scheme left to fvepp; also
    returns its summary."""
    settings = {"time.scheme": "auto"} | settings
    launcher = [BIN / "mpirun", "-n", ranks] if ranks > 1 else []
    changes = [word for key, value in settings.items() for word in ("--set", f"{key}={value}")]
    command = [
        *launcher,
        BIN / "fvepp",
        "run",
        case,
        "--out",
        out,
        "--overwrite",
        "--json",
        *changes,
    ]
    timing = timed(["sh", "-c", 'exec "$@" 2>/dev/null', "sh", *command], **environment)
    return timing, json.loads(timing.output)
