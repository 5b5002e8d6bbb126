"""A run that starts from a steady state with a small disturbance, and writes nothing."""

from collections.abc import Iterator
from contextlib import closing

import numpy as np

from fvepp.analysis.spatial.space import Space
from fvepp.case.case import Case
from fvepp.runtime.parallel import on_root
from fvepp.runtime.types import Array
from fvepp.simulation.initial import Initial
from fvepp.simulation.plan import make_plan
from fvepp.simulation.problem import build_problem
from fvepp.system.grid import Grid


def sampled_run(
    case: Case,
    space: Space,
    state: Array,
    mode: Array,
    omega: float,
    times: Array,
    tolerance: float,
    longest_lag: float,
) -> Iterator[Array]:
    """The densities at those times, on the mesh of `space`. They are in that mesh's own order, as
    are the `state` and the `mode`, which turns with the frequency `omega`. Collective."""
    kept = {k: v for k, v in case.document.items() if k not in ("start_from", "output", "solver")}
    species = {name: keys | {"initial": 0.0} for name, keys in kept["species"].items()}
    time = {"end": float(times[-1]), "tolerance": tolerance, "longest_lag": float(longest_lag)}
    own = Case(kept | {"species": species, "time": time}, case.source, case.folder)
    comm, mesh = space.comm, space.mesh
    plan = on_root(comm, lambda: make_plan(own, with_prediction=False, mesh=mesh)[0])

    def history(grid: Grid) -> Initial:
        return _Disturbed(own, grid, state, mode, omega)

    with closing(build_problem(own, plan, mesh if comm.rank == 0 else None, comm, history)) as run:
        stepper, values = run.stepper, np.empty_like(run.stepper.now.values)
        for t in times:
            while stepper.now.t < t * (1 - 1e-12):
                stepper.advance()
            stepper.interpolate(t, values)
            yield space.whole(values, run.grid)


class _Disturbed(Initial):
    def __init__(self, case: Case, grid: Grid, state: Array, mode: Array, omega: float) -> None:
        super().__init__(case, grid, None, [])
        self._state, self._mode, self._omega = state[grid.numbers], mode[grid.numbers], omega

    def varies(self, species: int) -> bool:
        return bool(self._omega)

    def __call__(self, species: int, t: float) -> Array:
        wave = self._mode[:, species] * np.exp(1j * self._omega * t)
        return np.asarray(self._state[:, species] + wave.real)
