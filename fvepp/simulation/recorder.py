"""Observes a run. It only interpolates, so output settings never change the solution."""

import math
from dataclasses import asdict

import numpy as np

from fvepp.analysis.theorems import lyapunov_functional
from fvepp.case.settings import round_interval
from fvepp.native.statistics import Statistics
from fvepp.results.writer import ResultWriter
from fvepp.runtime.parallel import reduce
from fvepp.runtime.types import Array, Json
from fvepp.simulation.late_onset import LongestSteps
from fvepp.simulation.problem import Problem
from fvepp.simulation.sampler import Sampler

_DEFAULT_ROWS = 4000


def _multiples(interval: float, after: float, until: float) -> list[float]:
    """The multiples in (after, until], without the noise of binary fractions."""
    first = math.floor(after / interval + 1e-7) + 1
    last = math.floor(until / interval + 1e-7)
    return [float(f"{count * interval:.14g}") for count in range(first, last + 1)]


class Recorder:
    def __init__(
        self, problem: Problem, writer: ResultWriter, probes: list[tuple[Array, Array]]
    ) -> None:
        case, grid = problem.case, problem.grid
        assert case.time is not None
        self._problem, self._stepper, self._writer = problem, problem.stepper, writer
        self._end = case.time.end
        self._values = np.empty_like(problem.stepper.now.values)
        corners = np.array([vertices for vertices, _ in probes], int).ravel()
        mine, corners = grid.find(corners)
        weights = np.ravel([weights for _, weights in probes])
        self._probes = (np.repeat(np.eye(len(probes)), grid.dimension + 1, axis=1) * weights)[
            :, mine
        ]
        self._statistics = Statistics(
            problem.stepper.method.vectors,
            problem.record,
            corners,
            grid.volumes,
            problem.stepper.lowest,
        )
        self.sampler = Sampler(problem.stepper)
        self.longest_steps = LongestSteps.until(self._end)
        self._times: list[float] = []  # of the rows not yet written
        self._functional = lyapunov_functional(case.model, case.values)
        self.lyapunov: list[tuple[float, float]] = []
        self.every = case.output.every
        self.spacing = case.output.series_every or round_interval(self._end / _DEFAULT_ROWS)
        self._last_row = 0.0

    def state(self) -> Json:
        return {
            "snapshots": self._writer.times,
            "series_bytes": self._writer.series_bytes,
            "every": self.every,
            "spacing": self.spacing,
            "last_row": self._last_row,
            "lyapunov": self.lyapunov,
            "trajectory": self.sampler.state(),
            "longest_steps": asdict(self.longest_steps),
        }

    def restore(self, state: Json) -> None:
        """Intervals that the case leaves open stay as they were, though the end may have moved."""
        given = self._problem.case.document.get("output", {})
        self.every = self.every if "every" in given else state["every"]
        self.spacing = self.spacing if "series_every" in given else state["spacing"]
        self._last_row, self.lyapunov = state["last_row"], state["lyapunov"]
        self._statistics.reread()
        self.sampler.restore(state.get("trajectory"))
        if "longest_steps" in state:
            self.longest_steps = LongestSteps(**state["longest_steps"])
        self._writer.rewind(state["snapshots"], state["series_bytes"])

    def after_step(self) -> None:
        stepper = self._stepper
        start, end = stepper.previous.t, stepper.now.t
        self.sampler.after_step()
        self.longest_steps.add(start, end)
        times = _multiples(self.spacing, start, end)
        # Steps shorter than the rows' spacing mean faster dynamics than those rows would show.
        if not times and self._problem.case.output.series_every is None and self._moved_on(end):
            times = [end]
        fractions = [min(1.0, (t - start) / (end - start)) for t in times]
        self._statistics.observe(stepper.previous, stepper.now, fractions)
        self._add_times(times)
        for t in _multiples(self.every, start, end):
            self._snapshot(t)
        if len(self._times) > 2000:
            self.flush()

    def _moved_on(self, t: float) -> bool:
        """Whether the solution may have changed by a tenth since the last row."""
        stepper = self._stepper
        speed = stepper.accuracy.change / (stepper.now.t - stepper.previous.t)
        gap = t - self._last_row
        return gap * speed > 0.1 and gap > self.spacing / 50 and gap < self.spacing * 0.75

    def record_now(self) -> None:
        """A row and a snapshot of the present state, unless they have just been taken."""
        t, times = self._stepper.now.t, self._writer.times
        if not times or t - self._last_row > 1e-7 * self.spacing:
            self._statistics.observe(self._stepper.now, self._stepper.now, [1.0])
            self._add_times([t])
        if not times or t - times[-1] > 1e-7 * self.every:
            self._snapshot(t)
        self.flush()

    def _exact(self, t: float) -> float:
        return self._end if abs(t - self._end) <= 1e-12 * self._end else t

    def _add_times(self, times: list[float]) -> None:
        if times:
            self._times += map(self._exact, times)
            self._last_row = times[-1]

    def _snapshot(self, t: float) -> None:
        self._stepper.interpolate(t, self._values)
        self._writer.snapshot(self._exact(t), self._values)
        if self._functional is not None:
            self.lyapunov.append((t, self._lyapunov_at(t)))

    def _lyapunov_at(self, t: float) -> float:
        functional, grid = self._functional, self._problem.grid
        assert functional is not None
        density, prey = functional.now(self._values), np.empty(grid.owned)
        if functional.lag > 0:
            for node, weight in zip(*np.polynomial.legendre.leggauss(32), strict=True):
                self._stepper.history.read(0, t - functional.lag * (1 + node) / 2, prey)
                density += functional.lag * weight / 2 * functional.memory(prey)
        return grid.integral(density)

    def flush(self, durable: bool = False) -> None:
        """Combine the ranks' parts of the pending rows, all at once, and write them."""
        grid, width = self._problem.grid, self._values.shape[1]
        self._writer.list_snapshots(force=durable)
        if durable:
            self.sampler.collect()
        times, parts, self._times = self._times, self._statistics.take(), []
        extremes = reduce(grid.comm, "MAX", parts[:, :2]) * [[-1], [1]]
        added = np.hstack([parts[:, 2:3], self._probes @ parts[:, 3:-1], parts[:, -1:]])
        sums = reduce(grid.comm, "SUM", added)
        sums[:, [0, -1]] /= grid.measure
        by_species = np.concatenate([extremes, sums[:, :-1]], axis=1).transpose(0, 2, 1)
        columns = by_species.reshape(len(times), width * by_species.shape[2])
        self._writer.append_rows(np.column_stack([times, columns, sums[:, -1]]) + 0.0, durable)
