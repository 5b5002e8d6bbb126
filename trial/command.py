"""The command line of the trial."""

import argparse
import os
import secrets
import tomllib
from pathlib import Path

from trial import product
from trial.cases import draw
from trial.examine import examine
from trial.families import FAMILIES, GROUPS
from trial.findings import Finding, Outcome
from trial.reference.system import Json
from trial.tally import Record, passed, totals
from trial.workers import in_parallel

_UNEVEN, _UNEVEN_EVERY = "heterogeneous", 16
Task = Path | tuple[int, int, list[str] | None]  # a file, or the arguments of `draw`


def _named_case(task: Task) -> tuple[str, Json]:
    if isinstance(task, Path):
        return task.stem, tomllib.loads(task.read_text("utf-8"))
    return draw(*task)


def _cpu_time() -> float:
    return sum(os.times()[:4])  # the C compiler's too


def _try(task: Task) -> Record:
    start = _cpu_time()
    name, case = _named_case(task)
    return Record(name, case, examine(case), _cpu_time() - start)


def _count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"'{text}' is not a whole number above 0")
    return int(text)


def _options(words: list[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="python -m trial", description="Compare fvepp with a plain SciPy implementation."
    )
    add, names = parser.add_argument, [family.__name__ for family in FAMILIES]
    add("files", nargs="*", type=Path, help="cases that a trial wrote, to try again")
    add("--seed", type=_count, default=1 + secrets.randbelow(10**9), help="default: a fresh one")
    add("--models", type=_count, default=500)
    add("--jobs", type=_count, default=len(os.sched_getaffinity(0)))
    add(
        "--family", action="append", choices=[*GROUPS, *names, _UNEVEN], help="draw only from these"
    )
    add("--out", type=Path, default=Path("results/trial"), help="where failing cases go")
    options = parser.parse_args(words)
    if missing := [path for path in options.files if not path.is_file()]:
        parser.error(f"there is no file {missing[0]}")
    return options


def _families(chosen: list[str] | None, number: int) -> list[str] | None:
    """The heterogeneous models have a reference of their own, and take a fixed share."""
    if chosen is None:
        return [_UNEVEN] if number % _UNEVEN_EVERY == _UNEVEN_EVERY - 1 else None
    others = [name for name in chosen if name != _UNEVEN]
    return [_UNEVEN] if not others or (_UNEVEN in chosen and number % 2) else others


def main(words: list[str] | None = None) -> int:
    options = _options(words)
    tasks = options.files or [
        (options.seed, n, _families(options.family, n)) for n in range(options.models)
    ]
    title = f"{len(tasks)} models" + f", seed {options.seed}" * (not options.files)
    print(f"Trying {product.LOCATION} on {title}", flush=True)
    records = []
    for task, result in in_parallel(_try, tasks, options.jobs):
        lost = Finding("crash or hang", "its process died or did not answer", Outcome.FAILS)
        record = result or Record(*_named_case(task), [lost], 0.0)
        records.append(record)
        if record.outcome:
            path = options.out / f"{record.name}.toml"
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(record.as_file(path), encoding="utf-8")
            whole = record.outcome >= Outcome.DISAGREES
            shown = f"\n{record.as_file(path)}" if whole else f"{record.outcome.label}: {path}"
            print(shown, flush=True)
        if len(records) % 100 == 0:
            print(f"{len(records)} of {len(tasks)} done", flush=True)
    print("", *totals(records), sep="\n")
    print(f"{'Passed' if passed(records) else 'FAILED'}: {title}")
    return 0 if passed(records) else 1
