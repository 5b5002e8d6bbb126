"""What each command calls and prints."""

import sys
from argparse import Namespace
from contextlib import AbstractContextManager, closing, redirect_stdout
from pathlib import Path
from typing import TextIO

from fvepp import api
from fvepp.case.document import built_in_text
from fvepp.case.schema import normalize
from fvepp.cli.arguments import number, sweep_values
from fvepp.cli.progress import Progress, Steps, say
from fvepp.cli.template import template
from fvepp.runtime.errors import InputError, RunError
from fvepp.runtime.records import to_json
from fvepp.runtime.types import Json
from fvepp.runtime.world import running_world, speaks
from fvepp.view import words


def _show(report: api.Report, options: Namespace) -> None:
    print(to_json(report) if options.json else f"{report}\n", end="")
    if getattr(options, "plot", None):
        paths = report.plot(options.plot)
        print(
            f"\nDiagrams: {', '.join(map(str, paths)) or 'none apply'}",
            file=sys.stderr if options.json else sys.stdout,
        )


def _beside_json(options: Namespace) -> AbstractContextManager[TextIO]:
    """With --json, whatever is printed meanwhile goes to standard error: PETSc's monitors too."""
    return redirect_stdout(sys.stderr if options.json else sys.stdout)


def _folder(options: Namespace, suffix: str = "") -> Path:
    return Path(options.out or Path("results", Path(options.case).stem + suffix))


def new(options: Namespace) -> None:
    name = normalize({"model": options.model}, "new")["model"]
    sys.stdout.flush()
    sys.stdout.buffer.write((built_in_text(name) + template(name)).encode())


def check(options: Namespace) -> None:
    _show(api.check(options.case, options.set), options)


def analyze(options: Namespace) -> None:
    chart = options.chart and (
        options.chart[0],
        *(number(end, "--chart") for end in options.chart[1:]),
    )
    if chart and not options.json:
        options.plot = options.plot or Path("results", Path(options.case).stem + "-analysis")
    with _beside_json(options):
        given = options.case, options.set, options.vary, options.range, chart, options.verify
        report = api.analysis(*given, running_world())
    if speaks():
        _show(report, options)
    if options.verify and not report["verification"]["agrees"]:
        raise RunError("the simulation does not confirm the analysis within 5%")


def branches(options: Namespace) -> None:
    folder = _folder(options, "-branches")
    given = {key: getattr(options, key) for key in ("vary", "range", "resume", "overwrite")}
    with _beside_json(options):
        report = api.branches(
            options.case,
            options.set,
            at=options.at or (),
            out=folder,
            branches=options.branches,
            sweep=options.sweep,
            progress=Steps(sys.stderr),
            **given,
        )
    _show(report, options)
    print(
        f"\nDiagram and tables in {folder}: diagram.png, branches.json, branches.csv, special.csv",
        file=sys.stderr if options.json else sys.stdout,
    )


def waves(options: Namespace) -> None:
    _show(
        api.waves(
            options.case,
            options.set,
            speed=options.speed,
            start=options.start,
            length=options.length,
        ),
        options,
    )


def diagnose(options: Namespace) -> None:
    _show(api.diagnose(options.folder, options.column, after=options.after), options)


def run(options: Namespace) -> None:
    folder, first = _folder(options), speaks()
    with _beside_json(options) as stream, closing(Progress(stream, first)) as progress:
        result = api.simulate(
            options.case,
            options.set,
            folder,
            options.resume,
            options.overwrite,
            progress,
            picture=True,
        )
    if first and options.json:
        print(to_json(result.summary), end="")
    elif first:
        print("\n".join(words.outcome(result.summary, progress.said)))
        picture = ", and final.png shows the end" * (folder / "final.png").exists()
        print(
            f"Result in {folder}: solution.xdmf opens in ParaView{picture}.\nFor more pictures:"
            f" fvepp plot {folder}"
        )


def plot(options: Namespace) -> None:
    *pictures, last = api.plot(options.folder)
    if pictures:
        print(f"Pictures in {pictures[0].parent}: {', '.join(path.name for path in pictures)}")
    print(f"Open {last}")


def export(options: Namespace) -> None:
    result = api.Result(options.folder)
    gaps = abs(result.times - (result.times[-1] if options.time is None else options.time))
    t = result.times[snapshot := int(gaps.argmin())]
    if not gaps[snapshot] <= 1e-6 * result.times[-1]:
        raise InputError(
            f"--time: there is no snapshot at {options.time:g}; the nearest is at {t:g}"
        )
    path = result.export(options.file, options.species, snapshot, pixel=options.pixel)
    unplaced = ". It has no coordinate system, since the habitat has none" * (not result.frame)
    print(f"The snapshot at t = {t:g} is in {path}{unplaced}")


def sweep(options: Namespace) -> None:
    def announce(row: Json) -> None:
        say(sys.stderr, words.member(row, list(vary)))

    vary, folder = sweep_values(options.vary), _folder(options, "-sweep")
    with _beside_json(options):
        report = api.sweep(
            options.case,
            vary,
            options.set,
            out=folder,
            analyze=options.analyze,
            resume=options.resume,
            overwrite=options.overwrite,
            progress=announce,
        )
    if speaks():
        _show(report, options)
        print(
            f"Table and diagram: {folder / 'sweep.csv'}, {folder / 'diagram.png'}",
            file=sys.stderr if options.json else sys.stdout,
        )
    if failed := sum(row["status"] != "finished" for row in report["rows"]):
        raise RunError(f"{failed} of {len(report['rows'])} members failed; sweep.csv says why")
