"""Many runs or analyses, each on one rank, with one table at the end."""

import csv
import importlib
import io
import itertools
import json
import math
import shutil
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from fvepp.analysis.resolve import resolve
from fvepp.analysis.setting import Setting
from fvepp.analysis.stability import analyze
from fvepp.analysis.thresholds.crossings import Crossing
from fvepp.analysis.thresholds.search import find_thresholds
from fvepp.analysis.trial_value import trial_setting
from fvepp.case.case import Case, load
from fvepp.results.folder import claim
from fvepp.results.late import late_densities
from fvepp.results.reader import Result
from fvepp.runtime import limits
from fvepp.runtime.errors import FveppError, InputError, Interrupted, RunError
from fvepp.runtime.files import plain, to_json, write_text
from fvepp.runtime.parallel import explain, on_root, together
from fvepp.runtime.signals import catching_signals, setting_up
from fvepp.runtime.types import Comm, Json
from fvepp.runtime.version import SWEEP_FORMAT
from fvepp.runtime.world import Alone
from fvepp.simulation.listener import Listener
from fvepp.simulation.plan import check_runnable

_CHOICES_WITH_THRESHOLDS = 12  # of the other keys: as many lines as a diagram can show


def sweep(
    case: Case,
    vary: Mapping[str, Sequence[Any]],
    folder: Path,
    comm: Comm,
    only_analyze: bool,
    resume: bool,
    overwrite: bool,
    announce: Callable[[Json], None],
) -> Json:
    """Returns what sweep.json holds. Ranks take members as they come free, by making a folder."""
    keys = {name: _key(case, name) for name in vary}
    values = {name: plain(list(options)) for name, options in vary.items()}
    if not 0 < math.prod(map(len, values.values())) <= limits.SWEEP_MEMBERS or not vary:
        raise InputError(f"a sweep needs between 1 and {limits.SWEEP_MEMBERS:,} members")
    if len(set(keys.values())) < len(keys):
        raise InputError("--vary names one key twice")
    members = [
        dict(zip(values, chosen, strict=True)) for chosen in itertools.product(*values.values())
    ]
    header = {
        "format": SWEEP_FORMAT,
        "vary": values,
        "analyze": only_analyze,
        "case": case.document,
    }
    with catching_signals() as signals, ExitStack() as stack:

        def prepare() -> dict[int, Json]:
            stack.enter_context(claim(folder))
            _open(folder, header, resume, overwrite)
            return _finished(folder, len(members))

        with setting_up():
            _start_petsc(comm, only_analyze)
            on_root(comm, lambda: _check(case, keys, members, only_analyze))
        rows, computed = on_root(comm, prepare), {}
        with together(comm):
            for number, member in enumerate(members):
                if signals or _stop_mark(folder).exists():
                    break
                if number in rows or not _take(folder, number):
                    continue
                overrides = {keys[name]: value for name, value in member.items()}
                row = {
                    "member": number,
                    **member,
                    **_compute(case, overrides, folder, number, only_analyze),
                }
                if row["status"] == "interrupted":
                    break
                write_text(_record(folder, number), to_json(row))
                computed[number] = plain(row)
                announce(row)
            if signals:
                _stop_mark(folder).touch()
        # By message, since NFS may hide another machine's new files for a minute.
        for part in comm.allgather(computed):
            rows |= part
        table = on_root(comm, lambda: _finish(case, keys, folder, header, members, rows))
    if any(row["status"] == "interrupted" for row in table["rows"]):
        raise Interrupted(
            "the sweep was interrupted: continue it with --resume. The table so far is in"
            f" {folder}."
        )
    return table


def _start_petsc(comm: Comm, only_analyze: bool) -> None:
    """PETSc starts on all ranks at once, and so cannot be left to the members that need it."""
    if comm.size > 1 or not only_analyze:
        # An analysis may do without. If it cannot, its member gives the reason.
        with suppress(*(ImportError, InputError) if only_analyze else ()):
            importlib.import_module("fvepp.system.compat")


def _key(case: Case, name: str) -> str:
    if "." in name or (name == "seed" and name not in case.values):
        return name
    return f"parameters.{case.parameter_name(name, '--vary')}"


def _check(case: Case, keys: dict[str, str], members: list[Json], only_analyze: bool) -> None:
    """A mistake that every member shares is bad input, not a sweep of failures."""
    failure = None
    for member in members[:: max(1, len(members) // 20)]:
        try:
            trial = load(case, {keys[name]: value for name, value in member.items()})
            if not only_analyze:
                check_runnable(resolve(trial))
        except InputError as error:
            failure = failure or error
        else:
            return
    assert failure is not None
    raise failure


def _record(folder: Path, number: int) -> Path:
    return folder / "members" / f"{number:04d}.json"


def _stored(path: Path) -> Json:
    try:
        stored = json.loads(path.read_text("utf-8"))
        stamp = stored["format"]
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{path} is damaged") from None
    if stamp > SWEEP_FORMAT:
        raise InputError(f"{path} has format {stamp}: it needs a newer fvepp")
    return stored


def read_table(folder: Path) -> Json:
    table = _stored(folder / "sweep.json")
    if "rows" not in table:
        raise InputError(f"the sweep in {folder} has no table yet: continue it with --resume")
    return table


def _open(folder: Path, header: Json, resume: bool, overwrite: bool) -> None:
    path = folder / "sweep.json"
    if not path.exists():
        if present := [
            name for name in ("members", "sweep.csv", "summary.json") if (folder / name).exists()
        ]:
            raise InputError(
                f"{folder} holds a {present[0]} that no sweep wrote. Choose another --out."
            )
    elif overwrite:
        shutil.rmtree(folder / "members", ignore_errors=True)
    elif not resume:
        raise InputError(
            f"{folder} already holds a sweep. Use --resume, --overwrite or another --out."
        )
    else:
        earlier = _stored(path)
        if changed := [key for key in ("vary", "analyze", "case") if earlier[key] != header[key]]:
            raise InputError(
                f"cannot resume {folder}: its '{changed[0]}' in sweep.json differs from this"
                " sweep's"
            )
    write_text(path, to_json(header))
    shutil.rmtree(folder / "members" / ".taken", ignore_errors=True)
    (folder / "members" / ".taken").mkdir(parents=True)


def _finished(folder: Path, count: int) -> dict[int, Json]:
    """The rows that an earlier attempt completed. A resumed sweep tries failed ones again."""
    records = {number: _record(folder, number) for number in range(count)}
    rows = {n: json.loads(path.read_text("utf-8")) for n, path in records.items() if path.exists()}
    return {number: row for number, row in rows.items() if row["status"] == "finished"}


def _stop_mark(folder: Path) -> Path:
    """Tells the other ranks of a signal that only some have received."""
    return folder / "members" / ".taken" / "stop"


def _take(folder: Path, number: int) -> bool:
    """Whether this rank is to compute the member. Making a folder is atomic, on NFS too."""
    try:
        (folder / "members" / ".taken" / str(number)).mkdir()
    except FileExistsError:
        return False
    return True


def _compute(case: Case, overrides: Json, folder: Path, number: int, only_analyze: bool) -> Json:
    try:
        with setting_up(), together(Alone()):
            member = resolve(load(case, overrides))
            columns = _analysis(member) if only_analyze else {}
        if not only_analyze:
            columns = _run(member, _record(folder, number).with_suffix(""))
    except Exception as error:  # one member must not end the others
        status = "interrupted" if isinstance(error, Interrupted) else "failed"
        return {"status": status, "message": str(explain(error) or repr(error)).split("\n")[0]}
    return {"status": "finished", **columns}


def _predicted(report: Json) -> Json:
    root = report.get("rightmost") or {}
    return {
        "regime": report.get("regime"),
        "growth_rate": root.get("re"),
        "omega": root.get("im"),
        "mu": root.get("mu"),
    }


def _analysis(case: Case) -> Json:
    report = analyze(Setting(case))
    if report["unresolved"]:
        raise RunError(f"unresolved: {report['unresolved'][0]}")
    critical = report["critical"] or {}
    return _predicted(report) | {
        f"critical_{key}": critical.get(key) for key in ("parameter", "value", "kind", "direction")
    }


def _run(case: Case, folder: Path) -> Json:
    from fvepp.simulation.run import simulate
    from fvepp.system.compat import MPI

    summary = simulate(case, folder, MPI.COMM_SELF, Listener(), folder.exists(), False)
    late = late_densities(Result(folder))
    columns = {f"{name}_{kind}": value for name in late for kind, value in late[name].items()}
    if warnings := [note for note in summary["notes"] if note.startswith("warning")]:
        columns["message"] = "; ".join(warnings)
    return columns | summary["observed"] | _predicted(summary["prediction"])


def _thresholds(case: Case, keys: dict[str, str], vary: Json, rows: list[Json]) -> Json:
    """Where stability changes along the first key, for each choice of the others; and notes."""
    first, *others = vary
    choices = list(itertools.product(*(vary[name] for name in others)))
    numeric = (
        all(isinstance(value, int | float) for value in vary[first]) and len(set(vary[first])) > 1
    )
    if not keys[first].startswith("parameters.") or not numeric:
        return {}
    if len(choices) > _CHOICES_WITH_THRESHOLDS:
        return {"notes": [f"no thresholds are given for a grid of {len(choices)} lines"]}
    # A failed member may have a value that the model forbids; then the others' range must do.
    finished = [row[first] for row in rows if row["status"] == "finished"]
    spans = [
        (min(values), max(values)) for values in (vary[first], finished) if len(set(values)) > 1
    ]
    found, notes = [], []
    for chosen in choices:
        fixed = dict(zip(others, chosen, strict=True))
        overrides = {keys[name]: value for name, value in fixed.items()}
        for span in dict.fromkeys(spans):
            try:
                crossings = _crossings(
                    load(case, overrides | {keys[first]: span[1]}), keys[first], span
                )
            except FveppError as error:
                where = "".join(f", {name} = {value}" for name, value in fixed.items())
                reason = str(error).splitlines()[0]
                notes.append(
                    f"no thresholds for {first} from {span[0]:g} to {span[1]:g}{where}: {reason}"
                )
                continue
            found += [
                {"value": c.value, "kind": c.kind, "mu": c.mu, "fixed": fixed} for c in crossings
            ]
            break
    return {"thresholds": found, "notes": notes}


def _crossings(case: Case, key: str, span: tuple[float, float]) -> list[Crossing]:
    if case.model.queries:
        return []  # a parameter tied to critical() moves with the threshold itself
    parameter = key.removeprefix("parameters.")
    setting = trial_setting(case, parameter, span)
    result = find_thresholds(setting.branch(parameter), setting.modes, span)
    if result.unresolved:
        raise RunError(result.unresolved[0])
    edges = {end for interval in result.stable for end in interval}
    return [c for c in result.crossings if c.value in edges or c.mode == 0]


def _finish(
    case: Case,
    keys: dict[str, str],
    folder: Path,
    header: Json,
    members: list[Json],
    known: dict[int, Json],
) -> Json:
    rows = [
        known.get(number, {"member": number, **member, "status": "interrupted"})
        for number, member in enumerate(members)
    ]
    columns = [key for key in dict.fromkeys(key for row in rows for key in row) if key != "message"]
    text = io.StringIO()
    writer = csv.DictWriter(text, [*columns, "message"], lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    write_text(folder / "sweep.csv", text.getvalue())
    complete = all(row["status"] != "interrupted" for row in rows)
    table = header | {"species": case.model.names, "rows": rows, "thresholds": [], "notes": []}
    table = plain(table | (_thresholds(case, keys, header["vary"], rows) if complete else {}))
    write_text(folder / "sweep.json", to_json(table))
    shutil.rmtree(folder / "members" / ".taken", ignore_errors=True)
    return table
