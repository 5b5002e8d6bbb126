"""The history on t ≤ 0: formulas, noise, and the end of an earlier result."""

import bisect
from pathlib import Path

import numpy as np

from fvepp.case.case import Case
from fvepp.case.history import history_values
from fvepp.gis.frame import Frame, transform
from fvepp.habitat.mesh import Mesh, locate
from fvepp.model.equation import Input
from fvepp.model.model import NOISE, PREVIOUS, TIME
from fvepp.model.spreads import Gamma
from fvepp.results.checkpoint import Checkpoint
from fvepp.results.reader import Result
from fvepp.runtime.errors import InputError, suggest
from fvepp.runtime.noise import noise
from fvepp.runtime.types import Array
from fvepp.stepping.derived import Derived
from fvepp.stepping.tracks import Chain, Stored, Track, is_chain
from fvepp.system.boundary import Prescribed
from fvepp.system.grid import Grid


def track_key(case: Case, item: Input, track: Track | Chain) -> str:
    """Names a track in a checkpoint. Tracks with one name hold the same kind of rows."""
    model = case.model
    if isinstance(track, Chain):
        return f"{model.spell(item.symbol)} in {track.rows} rows"
    return model.spell(item.symbol)


def track_values(case: Case, item: Input) -> dict[str, float]:
    """The parameters that are part of what a track holds."""
    model, equation = case.model, case.model.equation
    chain = isinstance(item.filter, Gamma) and is_chain(model.twin(item.filter, case.values))
    formulas = [equation.operand(item), *(item.filter.numbers if chain else ())]
    return {name: value for name, value in case.values.items() if model.depends_on(formulas, name)}


class Earlier:
    """The history at an earlier result's checkpoint, on this grid. Its time 0 is that moment."""

    def __init__(self, folder: Path, grid: Grid, frame: Frame | None) -> None:
        result, self._checkpoint = Result(folder), Checkpoint(folder)
        self._names, state = result.species, self._checkpoint.state["stepper"]
        self._times = [t - state["t"] for t in state["history_times"]]
        self._delayed = state["history_species"]
        points = grid.x[: grid.owned, : grid.dimension]
        self._tracks, self._time = state.get("tracks", {}), state["t"]
        well_mixed = not result.points.shape[1]
        if not well_mixed and (result.points.shape[1] != grid.dimension or grid.listed == 1):
            raise InputError(f"start_from: {folder} has another number of dimensions")
        if frame and result.frame and frame != result.frame and grid.dimension == 2:
            points = transform(frame.crs, result.frame.crs, points)
        self._vertices, self._weights = grid.numbers[:, None], np.ones((grid.owned, 1))
        if well_mixed:
            self._vertices = 0 * self._vertices
        elif len(result.points) != grid.listed or (result.points[grid.numbers] != points).any():
            self._vertices, self._weights, outside = locate(
                Mesh(result.points, result.cells), points
            )
            # Two simplifications of one shore differ by more than the height of a thin cell.
            if frame and (outside > 1).any():
                outside = self._to_nearest(result, points, outside > 1)
            if outside.max(initial=0) > 1:
                raise InputError(f"start_from: the habitat reaches beyond that of {folder}")
        self._fields: dict[str, Array] = {}

    def _to_nearest(self, result: Result, points: Array, beyond: Array) -> Array:
        """Gives the points `beyond` the earlier mesh the values at its nearest vertex. Returns
        their distances, in which 1 is the most that a change of h explains."""
        from scipy.spatial import KDTree

        gaps, nearest = KDTree(result.points).query(points[beyond])
        self._vertices[beyond] = nearest[:, None]
        return np.asarray(gaps / (0.2 * np.ptp(result.points, axis=0).max()))

    def _field(self, name: str) -> Array:
        if name not in self._fields:
            values = self._checkpoint.field(name)[self._vertices]
            self._fields[name] = (values * self._weights).sum(axis=1)
        return self._fields[name]

    def track(self, key: str) -> Stored | None:
        """What it holds of the derived input with that `track_key`."""
        if not (entry := self._tracks.get(key)):
            return None
        rows = [self._field(f"track{entry['number']}_{row}") for row in range(entry["rows"])]
        self._fields.clear()
        return Stored([t - self._time for t in entry["edges"]], np.array(rows))

    def track_values(self, key: str) -> dict[str, float]:
        return dict(self._tracks[key]["parameters"])

    def reach(self, name: str) -> float:
        """How far back the history of a species goes."""
        if name not in self._names:
            raise InputError(
                f"start_from: that result has no '{name}'. {suggest(name, self._names)}"
            )
        return -self._times[0] if self._names.index(name) in self._delayed else 0.0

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


class Initial:
    """Called with a species and a time, gives its densities at this rank's vertices."""

    def __init__(self, case: Case, grid: Grid, equilibrium: Array | None, notes: list[str]) -> None:
        self._case, self._grid, model = case, grid, case.model
        self._formulas = [
            species.initial for species in model.species if species.initial is not None
        ]
        self._equilibrium = np.zeros(len(model.species)) if equilibrium is None else equilibrium
        self._earlier = Earlier(case.start_from, grid, case.frame) if case.start_from else None
        self._constant: dict[int, Array] = {}
        self._held: Prescribed | None = None
        self.reach, self._notes = case.reaches, notes

    def _continued(self, item: Input, track: Track | Chain) -> bool:
        equation = self._case.model.equation
        unchanged = all(self._formulas[s] == PREVIOUS for s in equation.feeders(item))
        key = track_key(self._case, item, track)
        if not (self._earlier and unchanged and (stored := self._earlier.track(key))):
            return False
        track.restore(stored)
        name, before = self._case.model.spell(item.symbol), self._earlier.track_values(key)
        if isinstance(track, Track) and stored.edges[0] > -track.reach * (1 - 1e-9):
            self._note_short(name, stored.edges[0])
        now = track_values(self._case, item)
        if changed := [one for one, value in now.items() if before.get(one) != value]:
            self._notes.append(
                f"{name} carries on from the earlier result, so before t = 0 it has that run's "
                f"{', '.join(changed)}"
            )
        return True

    def carry_over(self, derived: Derived | None) -> None:
        """Continues the tracks that the earlier result has, where the history is just `previous`.
        Notes say where it does not reach back far enough."""
        if self._earlier is None:
            return
        case, equation = self._case, self._case.model.equation
        rules = derived.tracked.items() if derived else ()
        continued = [
            equation.inputs[number]
            for number, rule in rules
            if rule.track and self._continued(equation.inputs[number], rule.track)
        ]
        needed = case.model.horizons(case.values, case.longest_lag, continued)
        for name, formula, symbol in zip(
            case.model.names, self._formulas, equation.state, strict=True
        ):
            if formula.has(PREVIOUS) and self._earlier.reach(name) < needed[symbol] * (1 - 1e-9):
                self._note_short(name, -self._earlier.reach(name))

    def _note_short(self, name: str, oldest: float) -> None:
        self._notes.append(
            f"the earlier result holds {name} only back to t = {oldest + 0.0:.6g}; before that its "
            "oldest values are used"
        )

    def hold(self, prescribed: Prescribed) -> None:
        """Give the history the fixed boundary values too."""
        self._held, self._constant = prescribed, {}

    def varies(self, species: int) -> bool:
        return self._formulas[species].has(TIME, PREVIOUS)

    def __call__(self, species: int, t: float) -> Array:
        if species in self._constant:
            return self._constant[species]
        case, formula = self._case, self._formulas[species]
        name = case.model.names[species]
        values = history_values(
            case,
            species,
            self._grid.vertex_places,
            t,
            self._equilibrium[species],
            noise(case.seed, species, self._grid.numbers) if formula.has(NOISE) else 0.0,
            self._earlier.at(name, t) if self._earlier and formula.has(PREVIOUS) else 0.0,
        )
        if held := self._held:
            width = len(self._formulas)
            fixed = held.at(t if self.varies(species) else 0.0)
            fixed, own = (
                np.where(np.isfinite(fixed), fixed, held.at(0.0)),
                held.index % width == species,
            )
            values[held.index[own] // width] = fixed[own]
        if not self.varies(species):
            self._constant[species] = values
        return values

    def record(self, jumps: Array) -> Array:
        """Lowest values, highest values and total variation over the history, from samples. These
        include its narrow peaks, and a time between each two of its `jumps`."""
        record = np.zeros((3, self._grid.owned, len(self._formulas)))
        for species, reach in enumerate(self.reach):
            low, high, total = record[..., species]
            low[:] = high[:] = last = self(species, -reach)
            marks = np.array([-reach, *jumps[(-reach < jumps) & (jumps < 0)], 0])
            times = np.union1d(np.linspace(-reach, 0, 65), [*marks, *(marks[1:] + marks[:-1]) / 2])
            for t in times[1:] if self.varies(species) else ():
                values = self(species, t)
                np.minimum(low, values, out=low)
                np.maximum(high, values, out=high)
                total += abs(values - last)
                last = values
        return record
