"""`fvepp branches`."""

import math
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path

from fvepp.analysis.branches.exploring import Explorer
from fvepp.analysis.branches.records import Node
from fvepp.analysis.branches.scene import Scene
from fvepp.analysis.branches.store import Store
from fvepp.analysis.stability import varied
from fvepp.case.case import Case, checked_range
from fvepp.case.checksums import checksums
from fvepp.results.diagram import DiagramFolder
from fvepp.results.folder import claim
from fvepp.results.solution import StoredPoint
from fvepp.results.sweep import SweepFolder
from fvepp.runtime.errors import InputError, Interrupted
from fvepp.runtime.signals import catching_signals
from fvepp.runtime.types import Json
from fvepp.runtime.version import DIAGRAM_FORMAT
from fvepp.study.diagram_table import report


def branches(
    case: Case,
    vary: str | None,
    span: Sequence[float] | None,
    at: Sequence[float],
    most: int | None,
    out: Path | None,
    resume: bool,
    overwrite: bool,
    announce: Callable[[Json], None],
) -> tuple[Json, dict[int, StoredPoint]]:
    """What branches.json holds, and a typical point of each branch that varies in space. The
    arguments are the command's options."""
    ends = None if span is None else checked_range(tuple(map(float, span)), "--range")
    if most is not None and most < 1:
        raise InputError("--branches: expected a whole number from 1")
    if not all(map(math.isfinite, at)):
        raise InputError("--at: expected finite numbers")

    def on_step(branch: int, node: Node) -> None:
        if signals:
            raise Interrupted("interrupted" + ": continue with --resume" * bool(out))
        own = node.solution
        kind = "cycle" if own.clock else "steady"
        announce({"branch": branch, "kind": kind, "parameter": axis.name, "value": own.value})

    with ExitStack() as stack:
        scene, folder = Scene(case, vary, ends, stack), None
        axis, values = scene.axis, sorted({*map(float, at)})
        for value in (own for own in values if not axis.low <= own <= axis.high):
            raise InputError(
                f"--at {value:g} is outside {axis.low:g} to {axis.high:g}: give a wider --range"
            )
        if out:
            stack.enter_context(claim(out))
            header: Json = {"vary": axis.name, "range": [axis.low, axis.high], "at": values}
            header |= {"case": case.document, "files": checksums(case)}
            folder = DiagramFolder(out, header, resume, overwrite)
        signals, store = stack.enter_context(catching_signals()), Store(scene, folder, on_step)
        explorer = Explorer(scene, store, sorted({*values, scene.start.value}), most)
        explorer.run()
        table = {"format": DIAGRAM_FORMAT} | report(scene, store, explorer.waiting())
        if folder:
            folder.finish(table)
        return table, _typical(store, table)


def runs_along(sweep: SweepFolder, case: Case, vary: str | None) -> list[Json]:
    """The rows of a sweep's finished runs, for drawing over the diagram."""
    table, name = sweep.table(), varied(case, vary, None)[0]
    keys = [key for key in table["vary"] if key.removeprefix("parameters.") == name]
    if table["analyze"] or not keys or table["species"] != case.model.names:
        raise InputError(f"--sweep: expected a sweep of runs along {name}, with the same species")
    rows = [row | {name: row[keys[0]]} for row in table["rows"] if row["status"] == "finished"]
    return [row for row in rows if isinstance(row[name], int | float)]


def _typical(store: Store, table: Json) -> dict[int, StoredPoint]:
    """One well along the stable points, or else along all."""
    found = {}
    for number, branch in enumerate(store.progress.branches):
        if not table["branches"][number]["uniform"]:
            nodes = [(own.spectrum.stable, n) for n in branch.nodes if (own := store[n]).spectrum]
            chosen = [n for stable, n in nodes if stable] or [n for _, n in nodes]
            found[number] = store.point(chosen[len(chosen) * 2 // 3])
    return found
