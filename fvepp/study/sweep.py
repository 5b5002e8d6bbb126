"""`fvepp sweep`: many runs or analyses, each on one rank, with one table at the end."""

import importlib
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path

from fvepp.case.case import Case
from fvepp.case.checksums import checksums
from fvepp.results.folder import claim
from fvepp.results.sweep import SweepFolder
from fvepp.runtime.errors import InputError, Interrupted
from fvepp.runtime.parallel import on_root, together
from fvepp.runtime.records import plain
from fvepp.runtime.signals import catching_signals, setting_up
from fvepp.runtime.types import Comm, Json
from fvepp.runtime.version import SWEEP_FORMAT
from fvepp.simulation.members import Members, Row
from fvepp.simulation.summary import Status


def sweep(
    case: Case,
    vary: Mapping[str, Sequence[object]],
    folder: Path,
    comm: Comm,
    only_analyze: bool,
    resume: bool,
    overwrite: bool,
    announce: Callable[[Json], None],
) -> Json:
    """Returns what sweep.json holds. Ranks take members as they come free, and `announce` each."""
    values = {name: plain(list(options)) for name, options in vary.items()}
    members, stored = Members(case, values), SweepFolder(folder)
    header = {
        "format": SWEEP_FORMAT,
        "vary": values,
        "analyze": only_analyze,
        "case": case.document,
    }

    def row_of(number: int, row: Row) -> Json:
        return {"member": number, **members.each[number], **plain(row)}

    def prepare() -> dict[int, Json]:
        stack.enter_context(claim(folder))
        header["files"] = checksums(case) | _varied_checksums(members)
        return stored.open(header, len(members.each), resume, overwrite)

    def finish() -> Json:
        missing = Row(Status.INTERRUPTED)
        rows = [known.get(n) or row_of(n, missing) for n in range(len(members.each))]
        stored.write_rows(rows)
        finished = [n for n, row in enumerate(rows) if row["status"] == Status.FINISHED]
        found, notes = members.thresholds(finished) if len(known) == len(rows) else ([], [])
        more = {"species": case.model.names, "rows": rows, "thresholds": found, "notes": notes}
        stored.finish(table := plain(header | more))
        return table

    with catching_signals() as signals, ExitStack() as stack:
        with setting_up():
            _start_petsc(comm, only_analyze)
            on_root(comm, lambda: members.check(only_analyze))
        known, computed = on_root(comm, prepare), {}
        with together(comm):
            for number, member in enumerate(members.each):
                if signals or stored.stopped:
                    break
                if number in known or not stored.take(number):
                    continue
                row = members.compute(member, None if only_analyze else stored.result(number))
                if row.status is Status.INTERRUPTED:
                    break
                computed[number] = row_of(number, row)
                stored.record(number, computed[number])
                announce(row_of(number, row))
            if signals:
                stored.stop()
        # By message, since NFS may hide another machine's new files for a minute.
        for part in comm.allgather(computed):
            known |= part
        table = on_root(comm, finish)
    if len(known) < len(members.each):
        raise Interrupted(
            "the sweep was interrupted: continue it with --resume. The table so far is in "
            f"{folder}."
        )
    return table


def _varied_checksums(members: Members) -> Json:
    """Of the files that the members name in place of the case's."""
    return {
        f"{key} for {value}": digest
        for value, case in members.with_other_files()
        for key, digest in checksums(case).items()
    }


def _start_petsc(comm: Comm, only_analyze: bool) -> None:
    """PETSc starts on all ranks at once, and so cannot be left to the members that need it."""
    if comm.size > 1 or not only_analyze:
        # An analysis may do without. If it cannot, its member gives the reason.
        with suppress(*(ImportError, InputError) if only_analyze else ()):
            importlib.import_module("fvepp.system.compat")
