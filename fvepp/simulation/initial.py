"""The history on t ≤ 0: formulas, noise, and what start_from names."""

import numpy as np

from fvepp.case.case import Case
from fvepp.case.history import history_values
from fvepp.model.equation import Input
from fvepp.model.model import NOISE, PREVIOUS, TIME
from fvepp.model.spreads import Gamma
from fvepp.runtime.noise import noise
from fvepp.runtime.types import Array
from fvepp.simulation.earlier import earlier
from fvepp.stepping.derived import Derived
from fvepp.stepping.tracks import Chain, Track, is_chain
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


class Initial:
    """Called with a species and a time, gives its densities at this rank's vertices."""

    def __init__(self, case: Case, grid: Grid, equilibrium: Array | None, notes: list[str]) -> None:
        self._case, self._grid, model = case, grid, case.model
        self._formulas = [
            species.initial for species in model.species if species.initial is not None
        ]
        self._equilibrium = np.zeros(len(model.species)) if equilibrium is None else equilibrium
        self._earlier = earlier(case, grid, notes)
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
