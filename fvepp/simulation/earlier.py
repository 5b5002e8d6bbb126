"""What start_from names, on a run's grid: the end of a result, or a point of a diagram."""

import bisect
import math
from pathlib import Path

import numpy as np

from fvepp.case.case import Case
from fvepp.gis.frame import Frame, transform
from fvepp.habitat.mesh import Mesh, locate
from fvepp.results.checkpoint import Checkpoint
from fvepp.results.reader import Result
from fvepp.results.solution import StoredPoint
from fvepp.runtime.errors import InputError, suggest
from fvepp.runtime.types import Array
from fvepp.stepping.tracks import Stored
from fvepp.system.grid import Grid


def earlier(case: Case, grid: Grid, notes: list[str]) -> "EarlierRun | EarlierPoint | None":
    if (path := case.start_from) is None:
        return None
    if path.is_dir():
        return EarlierRun(path, grid, case.frame)
    point = StoredPoint.load(path)
    name, value = point.parameter, point.solution.value
    if not math.isclose(case.values.get(name, value), value, rel_tol=1e-6):
        notes.append(
            f"warning: start_from is a point at {name} = {value:.10g}, and this run has {name} = "
            f"{case.values[name]:.10g}"
        )
    return EarlierPoint(point, path, grid, case.frame)


class _Carried:
    """Takes the fields of a `source`, which was read from `path`, to the grid's own vertices."""

    def __init__(
        self, source: Result | StoredPoint, path: Path, grid: Grid, frame: Frame | None
    ) -> None:
        self._names, points = source.species, grid.x[: grid.owned, : grid.dimension]
        well_mixed = not source.points.shape[1]
        if not well_mixed and (source.points.shape[1] != grid.dimension or grid.listed == 1):
            raise InputError(f"start_from: {path} has another number of dimensions")
        if frame and source.frame and frame != source.frame and grid.dimension == 2:
            points = transform(frame.crs, source.frame.crs, points)
        self._vertices, self._weights = grid.numbers[:, None], np.ones((grid.owned, 1))
        if well_mixed:
            self._vertices = 0 * self._vertices
        elif len(source.points) != grid.listed or (source.points[grid.numbers] != points).any():
            self._vertices, self._weights, outside = locate(
                Mesh(source.points, source.cells), points
            )
            # Two simplifications of one shore differ by more than the height of a thin cell.
            if frame and (outside > 1).any():
                outside = self._to_nearest(source, points, outside > 1)
            if outside.max(initial=0) > 1:
                raise InputError(f"start_from: the habitat reaches beyond that of {path}")

    def _to_nearest(self, source: Result | StoredPoint, points: Array, beyond: Array) -> Array:
        """Gives the points `beyond` the earlier mesh the values at its nearest vertex. Returns
        their distances, in which 1 is the most that a change of h explains."""
        from scipy.spatial import KDTree

        gaps, nearest = KDTree(source.points).query(points[beyond])
        self._vertices[beyond] = nearest[:, None]
        return np.asarray(gaps / (0.2 * np.ptp(source.points, axis=0).max()))

    def _carried(self, values: Array) -> Array:
        return np.asarray((values[self._vertices] * self._weights).sum(axis=1))

    def _number(self, name: str) -> int:
        if name not in self._names:
            raise InputError(
                f"start_from: that result has no '{name}'. {suggest(name, self._names)}"
            )
        return self._names.index(name)

    def track(self, key: str) -> Stored | None:
        """What it holds of the derived input with that `track_key`."""
        return None

    def track_values(self, key: str) -> dict[str, float]:
        return {}


class EarlierPoint(_Carried):
    """A steady state or a cycle, which has been so for ever."""

    def __init__(self, point: StoredPoint, path: Path, grid: Grid, frame: Frame | None) -> None:
        super().__init__(point, path, grid, frame)
        self._point = point

    def reach(self, name: str) -> float:
        self._number(name)
        return math.inf

    def at(self, name: str, t: float) -> Array:
        own = self._point.solution
        now = own.at(np.array([t / (own.period or 1)]))[0]
        return self._carried(now[self._point.vertices, self._number(name)])


class EarlierRun(_Carried):
    """The history at a result's checkpoint. Its time 0 is that moment."""

    def __init__(self, folder: Path, grid: Grid, frame: Frame | None) -> None:
        result, self._checkpoint = Result(folder), Checkpoint(folder)
        super().__init__(result, folder, grid, frame)
        state = self._checkpoint.state["stepper"]
        self._times = [t - state["t"] for t in state["history_times"]]
        self._delayed = state["history_species"]
        self._tracks, self._time = state.get("tracks", {}), state["t"]
        self._fields: dict[str, Array] = {}

    def _field(self, name: str) -> Array:
        if name not in self._fields:
            self._fields[name] = self._carried(self._checkpoint.field(name))
        return self._fields[name]

    def track(self, key: str) -> Stored | None:
        if not (entry := self._tracks.get(key)):
            return None
        rows = [self._field(f"track{entry['number']}_{row}") for row in range(entry["rows"])]
        self._fields.clear()
        return Stored([t - self._time for t in entry["edges"]], np.array(rows))

    def track_values(self, key: str) -> dict[str, float]:
        return dict(self._tracks[key]["parameters"])

    def reach(self, name: str) -> float:
        """How far back the history of a species goes."""
        return -self._times[0] if self._number(name) in self._delayed else 0.0

    def at(self, name: str, t: float) -> Array:
        """Before its history begins, a species keeps its oldest values."""
        t, species = max(t, -self.reach(name)), self._names.index(name)
        if t >= 0:
            return self._field(f"values{species}")
        late = bisect.bisect_right(self._times, t)
        step = self._times[late] - self._times[late - 1]
        x = (t - self._times[late - 1]) / step
        u0, u1, s0, s1 = (
            self._field(f"past{node}_{kind}{species}")
            for kind in ("values", "slopes")
            for node in (late - 1, late)
        )
        value = u0 + x * x * (3 - 2 * x) * (u1 - u0) + step * x * (1 - x) * ((1 - x) * s0 - x * s1)
        return np.where((u0 >= 0) & (u1 >= 0), np.maximum(value, 0), value)
