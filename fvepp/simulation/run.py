"""A simulation from a case to a result folder, the same on any number of ranks."""

import importlib
import signal
import time
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from pathlib import Path

import tomli_w

from fvepp.case.case import Case
from fvepp.habitat.mesh import Mesh
from fvepp.results import folder as folders
from fvepp.results.arrays import ArrayWriter
from fvepp.results.checkpoint import Checkpoint, write_checkpoint
from fvepp.results.index import Index
from fvepp.results.reader import Result
from fvepp.results.writer import ResultWriter
from fvepp.runtime.errors import FveppError, InputError, Interrupted, RunError
from fvepp.runtime.files import write_text
from fvepp.runtime.parallel import on_root, reduce, together, total_memory
from fvepp.runtime.records import plain, to_json
from fvepp.runtime.signals import catching_signals, setting_up
from fvepp.runtime.types import Comm
from fvepp.simulation import resume as resuming
from fvepp.simulation.assessment import assess
from fvepp.simulation.listener import Listener
from fvepp.simulation.outcome import with_outcome
from fvepp.simulation.pace import Pace, Stopped
from fvepp.simulation.plan import Plan, make_plan
from fvepp.simulation.problem import Problem, build_problem
from fvepp.simulation.recorder import Recorder
from fvepp.simulation.refusals import series_columns
from fvepp.simulation.stored_case import resolved_document, store_data
from fvepp.simulation.stored_mesh import habitat_for
from fvepp.simulation.strong_memory import MemoryWatch, may_be_ill_posed
from fvepp.simulation.summary import Status, Summary

_FLUSH_SECONDS = 1.0
_VERTICES_PER_LOOK = 100_000


def simulate(
    case: Case, folder: Path, comm: Comm, listener: Listener, resume: bool, overwrite: bool
) -> Summary:
    """Run a resolved case and return its summary. Nothing is written until it has been checked."""
    started = time.perf_counter()
    if resume and overwrite:
        raise InputError("give either --resume or --overwrite, not both")
    plan = mesh = kept = None
    with ExitStack() as stack:
        signals = stack.enter_context(catching_signals())
        with setting_up():
            memory = total_memory(comm)
            with together(comm):
                # Only one rank looks: NFS would let the others remember that the folder is absent.
                if comm.rank == 0:
                    if case.start_from == folder.resolve():
                        raise InputError("start_from must not be the folder that this run writes")
                    folders.check_available(folder, resume, overwrite)
                    habitat = habitat_for(case, folder if resume else None)
                    kept = habitat.mesh.fingerprint() if habitat.mesh else None
                    plan, mesh = make_plan(case, comm.size, memory=memory, mesh=habitat.mesh)
                    plan = replace(plan, recipe=habitat.recipe)
                    del habitat
                    importlib.import_module("h5py")  # needed soon, and the compiler is at work now
            plan = comm.bcast(plan)
            problem = stack.enter_context(closing(build_problem(case, plan, mesh, comm)))
            with together(comm):
                pass  # the last look for a signal, before an earlier result is cleared

        def claim() -> Checkpoint | None:
            stack.enter_context(folders.open_for_run(folder, resume, overwrite))
            found = resuming.check_same(case, plan.fingerprint, kept, folder) if resume else None
            if found is None:
                if resume and _is_finished(folder):
                    raise InputError(f"{folder} is finished and has lost its checkpoint")
                folders.clear(folder)
                store_data(case, folder)
            return found

        checkpoint = on_root(comm, claim)
        if resume and checkpoint is None:
            problem.notes.append(
                "there is no checkpoint to resume from, so the run starts at t = 0"
            )
        run = _Run(problem, plan, folder, started)
        run.open(checkpoint, mesh)
        del mesh
        chooses = bool(problem.stepper.choice and case.time and case.time.scheme == "auto")
        listener.begin(plain(run.summary(Status.RUNNING)) | {"chooses": chooses})
        return run.complete(signals, listener.advance)


def _is_finished(folder: Path) -> bool:
    with suppress(InputError):
        return bool(Result(folder).summary["status"] == Status.FINISHED)
    return False


class _Run:
    def __init__(self, problem: Problem, plan: Plan, folder: Path, started: float) -> None:
        grid, self._problem, self._plan, self._folder = problem.grid, problem, plan, folder
        self._comm, self._stepper, self._started = grid.comm, problem.stepper, started
        arrays = ArrayWriter(grid.comm, *grid.listing(), grid.listed)
        index = Index(grid.listed, plan.cells)
        self._writer = ResultWriter(folder, arrays, index, problem.case.model.names)
        self._recorder = Recorder(problem, self._writer, plan.probes)
        self._seconds = {"setup": 0.0, "stepping": 0.0, "output": 0.0}
        self._earlier_seconds = 0.0

    def open(self, checkpoint: Checkpoint | None, mesh: Mesh | None) -> None:
        problem, recorder = self._problem, self._recorder
        if checkpoint is not None:
            with together(self._comm):
                resuming.restore(problem, checkpoint)
                self._check_complete(checkpoint.state["recorder"]["series_bytes"])
            recorder.restore(checkpoint.state["recorder"])
            self._seconds = checkpoint.state["seconds"]
            self._earlier_seconds = sum(self._seconds.values())
        self._document = resolved_document(problem.case, recorder.every)
        text = tomli_w.dumps(self._document)
        on_root(self._comm, lambda: write_text(self._folder / "case.toml", text))
        self._write_summary(Status.RUNNING)
        if checkpoint is None:
            self._writer.start(mesh, series_columns(problem.case))
            recorder.record_now()
        self._seconds["setup"] += time.perf_counter() - self._started

    def _check_complete(self, series_bytes: int) -> None:
        series = self._folder / "series.csv"
        if not series.exists() or series.stat().st_size < series_bytes:
            raise InputError(
                f"cannot resume: {series} is missing, or shorter than at the checkpoint"
            )

    def summary(self, status: Status) -> Summary:
        total = self._earlier_seconds + time.perf_counter() - self._started
        timings = self._seconds | {"total": total}
        return assess(
            self._problem, status, self._plan.prediction, timings, self._recorder.lyapunov
        )

    def _write_summary(self, status: Status, message: str | None = None) -> Summary:
        so_far = replace(self.summary(status), message=message)

        def write() -> Summary:
            summary = so_far
            if status is Status.FINISHED:
                result = Result(self._folder)
                summary = with_outcome(summary, result, self._recorder, self._problem, self._plan)
            write_text(self._folder / "summary.json", to_json(summary))
            return summary

        return on_root(self._comm, write)

    def _checkpoint(self) -> None:
        self._recorder.flush(durable=True)
        fields, stepper = resuming.capture(self._problem)
        state = {
            "case": self._document,
            "mesh": self._plan.fingerprint,
            "habitat": self._plan.recipe,
            "may_fill": bool((domain := self._problem.case.domain) and domain.may_fill),
            "stepper": stepper,
            "recorder": self._recorder.state(),
            "seconds": self._seconds,
        }
        write_checkpoint(self._folder, self._writer.arrays, fields, state)
        self._write_variation()

    def _write_variation(self) -> None:
        low, high, total = self._problem.record
        self._writer.variation(self._stepper.now.t, high - low, total)

    def complete(self, signals: list[int], report: Callable[[float, int], None]) -> Summary:
        try:
            try:
                self._step_to_the_end(signals, report)
            except (Stopped, Interrupted):
                self._checkpoint()
                raise
            self._recorder.record_now()
            self._checkpoint()
        except FveppError as error:
            self._salvage(error)
            kind = Interrupted if isinstance(error, Interrupted) else RunError
            raise kind(f"{error}\nThe output so far is in {self._folder}.") from None
        return self._write_summary(Status.FINISHED)

    def _salvage(self, error: FveppError) -> None:
        """Keep what can be kept. Each part may fail in turn, as on a full disk."""
        stopped = isinstance(error, Stopped | Interrupted)
        status = Status.INTERRUPTED if isinstance(error, Interrupted) else Status.FAILED
        parts: list[Callable[[], object]] = [self._recorder.record_now, self._write_variation]
        parts = [] if stopped else parts
        parts += [lambda: self._writer.list_snapshots(force=True)]
        for part in (*parts, lambda: self._write_summary(status, str(error))):
            with suppress(FveppError):
                part()

    def _step_to_the_end(self, signals: list[int], report: Callable[[float, int], None]) -> None:
        stepper, case, clock = self._stepper, self._problem.case, time.perf_counter
        assert case.time is not None
        pace = Pace(stepper, case.time.max_steps, case.time.scheme == "auto")
        memory = MemoryWatch(case, stepper) if may_be_ill_posed(case.model) else None
        # Short steps are taken several at a time, between looks at the clock and the signals.
        stride = min(max(_VERTICES_PER_LOOK * self._comm.size // stepper.grid.vertices, 1), 16)
        checkpointed = flushed = clock()
        while stepper.now.t < case.time.end * (1 - 1e-12):
            before = clock()
            stepper.advance()
            if instability := self._problem.instability:
                instability.after_step()
            stepped = clock()
            self._recorder.after_step()
            if stepper.tally.steps % stride == 0:
                # Clocks and signals differ between ranks, so all follow the first to notice.
                wishes = [
                    max(signals, default=0),
                    stepped - checkpointed >= case.output.checkpoint_seconds,
                    stepped - flushed >= _FLUSH_SECONDS,
                ]
                number, checkpoint, flush = reduce(self._comm, "MAX", wishes)
                if number:
                    raise Interrupted(
                        f"interrupted by {signal.Signals(int(number)).name} at t = "
                        f"{stepper.now.t:.6g}. A checkpoint was written: continue with --resume."
                    )
                if checkpoint:
                    self._checkpoint()
                    self._write_summary(Status.RUNNING)
                    checkpointed = clock()
                elif flush:
                    self._recorder.flush()
                    flushed = clock()
                report(stepper.now.t, stepper.tally.steps)
            self._seconds["stepping"] += stepped - before
            self._seconds["output"] += clock() - stepped
            pace.check()
            if memory and (problem := memory.after_step()):
                raise RunError(f"by t = {stepper.now.t:.6g} {problem}.")
