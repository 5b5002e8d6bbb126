"""The Python interface. Each command has a function of its name.

A `case` is the path of a case file, or a dict of the same shape. `overrides` is as `--set`:
`{"parameters.tau": 2}`. Bad input raises InputError, and a failed computation RunError.
"""

import copy
import io
import os
import shutil
import tempfile
import weakref
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

from fvepp.case.document import Overrides, read
from fvepp.case.schema import OUTLINE_SUFFIXES
from fvepp.results.reader import Result as StoredResult
from fvepp.runtime.arguments import checked
from fvepp.runtime.cache import digest
from fvepp.runtime.errors import InputError
from fvepp.runtime.parallel import on_root, require_solver
from fvepp.runtime.records import plain
from fvepp.runtime.signals import catching_signals, setting_up
from fvepp.runtime.types import Comm, Json
from fvepp.runtime.world import everyone, world
from fvepp.simulation.listener import Listener
from fvepp.view import words
from fvepp.view.final import Painter

if TYPE_CHECKING:
    from fvepp.case.case import Case

Folder = str | os.PathLike[str]
CaseLike = Folder | Mapping[str, Any]
Figures = Callable[[], Iterable[tuple[str, Any]]]


def _no_figures() -> NoReturn:
    raise InputError("a report that was pickled has no pictures: compute it again to draw them")


class Report(dict[str, Any]):
    """The data of `--json`, as a dict. It prints as the command's plain report."""

    def __init__(
        self,
        data: Json,
        lines: Callable[[Json], Iterable[str]],
        figures: Figures,
        fields: Callable[[Path], list[Path]] | None = None,
    ) -> None:
        super().__init__(data)
        self._lines, self._figures, self._fields = lines, figures, fields

    def __getstate__(self) -> Json:
        """A pickled report keeps its data and its words. Its pictures need the live analysis."""
        return {"_lines": self._lines, "_figures": _no_figures, "_fields": None}

    def __deepcopy__(self, memo: dict[int, Any]) -> "Report":
        return Report(copy.deepcopy(dict(self), memo), self._lines, self._figures, self._fields)

    def __copy__(self) -> "Report":
        return Report(self, self._lines, self._figures, self._fields)

    def __repr__(self) -> str:
        return "\n".join(self._lines(self))

    def _repr_pretty_(self, printer: Any, _cycle: bool) -> None:
        printer.text(repr(self))

    def figures(self) -> dict[str, Any]:
        """Its diagrams, as Matplotlib figures by name."""
        return dict(self._figures())

    @checked
    def plot(self, folder: Folder) -> list[Path]:
        """Save its diagrams in `folder`, with any fields as XDMF, and return their paths."""
        from fvepp.view.style import save

        paths = [save(figure, Path(folder, f"{name}.png")) for name, figure in self._figures()]
        return paths + (self._fields(Path(folder)) if self._fields else [])


class Result(StoredResult):
    """A result folder. In a notebook it shows as its last snapshot."""

    @checked
    def __init__(self, folder: Folder) -> None:
        super().__init__(folder)

    field = checked(StoredResult.field)
    function = checked(StoredResult.function)
    variation = checked(StoredResult.variation)

    @checked
    def export(
        self,
        path: Folder,
        species: str | None = None,
        snapshot: int = -1,
        *,
        pixel: float | None = None,
    ) -> Path:
        """Write one species, or all as bands, to a GeoTIFF file. `pixel` is a cell's width."""
        from fvepp.results.export import export

        return export(self, Path(path), [species] if species else self.species, snapshot, pixel)

    def figure(self) -> Any:
        """The last snapshot, as a Matplotlib figure."""
        from fvepp.view.fields import snapshot

        return snapshot(self)

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.figure().savefig(buffer, format="png")
        return buffer.getvalue()


def _resolved(case: CaseLike, overrides: Overrides) -> "Case":
    # SymPy and DOLFINx are slow to load, so each function imports only what it needs.
    from fvepp.analysis.resolve import resolve
    from fvepp.case.case import load

    return resolve(load(case, overrides))


def _check_same_call(comm: Comm, case: CaseLike, *others: Any) -> None:
    """Only the first rank's arguments are read, so another's different ones would be ignored."""

    def spelled(value: Any) -> str:
        if isinstance(value, Mapping):
            return repr(sorted((str(key), spelled(item)) for key, item in value.items()))
        # A sweep's values may be an iterator, which can be read only once.
        return "" if isinstance(value, Iterator) else repr(plain(value))

    source = case if isinstance(case, Mapping) else os.path.abspath(case)
    if comm.size > 1 and len(set(comm.allgather(digest(*map(spelled, (source, *others)))))) > 1:
        raise InputError(
            "the ranks were given different arguments, but they share one piece of work. Make the"
            " same call on every rank; for many cases, use a sweep or separate processes."
        )


@checked
def analyze(
    case: CaseLike,
    overrides: Overrides = (),
    *,
    vary: str | None = None,
    range: Sequence[float] | None = None,
    chart: tuple[str, float, float] | None = None,
    verify: bool = False,
) -> Report:
    """Equilibria, roots, thresholds along `vary` (the delay by default) and normal forms.

    `chart=(name, low, high)` adds a two-parameter chart, and `verify` a check by simulation.
    """
    return analysis(case, overrides, vary, range, chart, verify, None)


def analysis(
    case: CaseLike,
    overrides: Overrides,
    vary: str | None,
    span: Sequence[float] | None,
    chart: tuple[str, float, float] | None,
    verify: bool,
    comm: Comm | None,
) -> Report:
    """What `analyze` and the command share. Not part of the public interface."""
    from fvepp.results.shapes import Shapes
    from fvepp.study.analyze import analyze as analyze_case

    if verify:
        require_solver("--verify")
    data, modes = analyze_case(_resolved(case, overrides), vary, span, chart, verify, comm)

    def figures() -> Iterator[tuple[str, Any]]:
        from fvepp.view.stability import analysis_figures

        return analysis_figures(data, modes)

    return Report(data, words.analysis, figures, modes.write if isinstance(modes, Shapes) else None)


@checked
def branches(
    case: CaseLike,
    overrides: Overrides = (),
    *,
    vary: str | None = None,
    range: Sequence[float] | None = None,
    at: Sequence[float] = (),
    out: Folder | None = None,
    resume: bool = False,
    overwrite: bool = False,
    branches: int | None = None,
    sweep: Folder | None = None,
    progress: Callable[[Json], None] | None = None,
) -> Report:
    """The bifurcation diagram along `vary` (the delay by default), with a point `at` each value.

    It has at most so many `branches`. The runs in the folder of a `sweep` are drawn over it, and
    `progress` is called after each step. Without `out`, nothing is written.
    """
    from fvepp.results.sweep import SweepFolder
    from fvepp.study.branches import branches as follow
    from fvepp.study.branches import runs_along

    resolved, folder = _resolved(case, overrides), None if out is None else Path(out)
    runs = [] if sweep is None else runs_along(SweepFolder(Path(sweep)), resolved, vary)
    options = branches, folder, resume, overwrite, progress or (lambda _: None)
    table, typical = follow(resolved, vary, range, at, *options)

    def figures() -> Iterator[tuple[str, Any]]:
        from fvepp.view.diagram import diagram

        yield "diagram", diagram(table, typical, runs)

    report = Report(table, words.diagram, figures)
    if folder:
        report.plot(folder)
    return report


@checked
def waves(
    case: CaseLike,
    overrides: Overrides = (),
    *,
    speed: float | None = None,
    start: Sequence[float] | None = None,
    length: float | None = None,
) -> Report:
    """Travelling waves of an undelayed model; with `speed`, also the orbit from `start`."""
    from fvepp.study.waves import waves as analyze_waves

    data, orbit = analyze_waves(_resolved(case, overrides), speed, start, length)

    def figures() -> Iterator[tuple[str, Any]]:
        from fvepp.view.waves import wave_figures

        return wave_figures(data, orbit)

    return Report(data, words.waves, figures)


@checked
def check(case: CaseLike, overrides: Overrides = ()) -> Report:
    """Validate a case, and estimate the memory, disk and time that running it needs.

    The report's figures show the habitat with its named parts, and the data.
    """
    from fvepp.study.check import check as check_case

    resolved = _resolved(case, overrides)

    def figures() -> Iterator[tuple[str, Any]]:
        from fvepp.view.habitat import case_figures

        return case_figures(resolved)

    return Report(check_case(resolved), words.check, figures)


@checked
def run(
    case: CaseLike,
    overrides: Overrides = (),
    *,
    out: Folder | None = None,
    resume: bool = False,
    overwrite: bool = False,
) -> Result:
    """Simulate, on all ranks. Without `out`, the files are temporary and go with the result."""
    if out is not None:
        return simulate(case, overrides, Path(out), resume, overwrite, Listener(), picture=True)
    require_solver("a simulation")
    comm = world()
    folder = on_root(
        comm, lambda: tempfile.mkdtemp(prefix="fvepp-", dir="." if comm.size > 1 else None)
    )
    try:
        result = simulate(
            case, overrides, Path(folder), resume, overwrite, Listener(), picture=False
        )
    except BaseException:
        shutil.rmtree(folder, ignore_errors=True)
        raise
    if comm.size == 1:  # with several ranks, another may still be reading
        weakref.finalize(result, shutil.rmtree, folder, ignore_errors=True)
    return result


@catching_signals()
def simulate(
    source: CaseLike,
    overrides: Overrides,
    folder: Path,
    resume: bool,
    overwrite: bool,
    listener: Listener,
    picture: bool,
) -> Result:
    """What `run` and the command share. Not part of the public interface."""
    require_solver("a simulation")
    comm = world()
    _check_same_call(comm, source, overrides, folder, resume, overwrite)
    with setting_up():
        draft = on_root(comm, lambda: read(source, overrides))
    keys = draft.document
    picture = picture and keys.get("output", {}).get("picture", True) and comm.rank == 0
    domain = keys.get("domain", {"shape": "interval"})
    is_map = "crs" in domain or domain.get("file", "").lower().endswith(OUTLINE_SUFFIXES)
    rendered = domain.get("shape") != "interval" and not is_map
    with closing(Painter(len(keys.get("species", ())) if picture else 0, rendered)) as painter:
        from fvepp.study.run import launch

        launch(draft, folder, comm, listener, resume, overwrite)
        result = Result(folder)
        if picture:
            painter.paint(result, folder / "final.png")
    return result


@checked
@catching_signals()
def sweep(
    case: CaseLike,
    vary: Mapping[str, Sequence[Any]],
    overrides: Overrides = (),
    *,
    out: Folder,
    analyze: bool = False,
    resume: bool = False,
    overwrite: bool = False,
    progress: Callable[[Json], None] | None = None,
) -> Report:
    """Run, or only analyse, every combination of the values in `vary`, shared among the ranks.

    `progress` is called with each member's row, on the rank that computed it.
    """
    from fvepp.case.case import load
    from fvepp.study.sweep import sweep as sweep_case

    if not analyze:
        require_solver("a sweep of runs")
    comm = everyone()
    _check_same_call(comm, case, vary, overrides, Path(out), analyze, resume, overwrite)
    loaded = on_root(comm, lambda: load(case, overrides))
    table = sweep_case(
        loaded, vary, Path(out), comm, analyze, resume, overwrite, progress or (lambda _: None)
    )
    report = Report(table, words.sweep, lambda: _sweep_figures(table))
    on_root(comm, lambda: report.plot(out))
    return report


def _sweep_figures(table: Json) -> Iterator[tuple[str, Any]]:
    from fvepp.view.stability import sweep as diagram

    yield "diagram", diagram(table)


@checked
def plot(result: StoredResult | Folder) -> list[Path]:
    """Pictures, a movie and report.html, written into a result folder. Returns their paths."""
    from fvepp.view.report import plot_result

    if not isinstance(result, StoredResult) and Path(result, "sweep.json").exists():
        from fvepp.results.sweep import SweepFolder

        table = SweepFolder(Path(result)).table()
        return Report(table, words.sweep, lambda: _sweep_figures(table)).plot(result)
    return plot_result(result if isinstance(result, StoredResult) else Result(result))


@checked
def diagnose(result: StoredResult | Folder, column: str, *, after: float | None = None) -> Report:
    """Spectrum, autocorrelation and cluster dimension of a column of series.csv, from the time
    `after` on: by default the second half."""
    from fvepp.study.diagnose import diagnose as diagnose_column

    stored = result if isinstance(result, StoredResult) else Result(result)
    data = diagnose_column(stored, column, after)

    def figures() -> Iterator[tuple[str, Any]]:
        from fvepp.view.series import diagnostics

        if data["spectrum"]:
            yield "diagnostics", diagnostics(data, column)

    return Report(data, words.diagnostics, figures)
