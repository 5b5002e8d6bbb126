"""Finds the steady state that analysis.state names."""

from contextlib import suppress
from pathlib import Path

import numpy as np

from fvepp.analysis.setting import Setting
from fvepp.analysis.spatial.ladder import Ladder
from fvepp.analysis.spatial.neutral import with_totals
from fvepp.analysis.spatial.problem import Point, Problem
from fvepp.analysis.spatial.steady import relax, settle, stays_absent
from fvepp.case.case import Case
from fvepp.case.history import history_values
from fvepp.habitat.mesh import Mesh
from fvepp.model.model import EQUILIBRIUM, NOISE, PREVIOUS
from fvepp.model.positivity import populations
from fvepp.results.reader import Result
from fvepp.results.solution import StoredPoint
from fvepp.runtime.errors import InputError, RunError
from fvepp.runtime.noise import noise
from fvepp.runtime.parallel import on_root
from fvepp.runtime.types import Array
from fvepp.solvers.direct import Unsolved

_NOISY_VERTICES = 30_000  # at most; a history with noise is followed on the run's own mesh
_STARTS = 1.0, 1e3, 1e-3  # densities to try where there is no history


class States:
    """The state at the case's own parameters, on each level. `invaders` are the species that may
    enter it, and `populations` those that cannot be negative."""

    def __init__(self, ladder: Ladder) -> None:
        self._ladder, case, level = ladder, ladder.case, ladder.searched
        self.populations = np.array(populations(case.model, case.values))
        self.invaders = np.zeros(len(self.populations), bool)
        noisy = any(
            one.initial is not None and one.initial.has(NOISE) for one in case.model.species
        )
        if isinstance(case.state, Path) or (noisy and ladder.vertices(0) <= _NOISY_VERTICES):
            level = 0
        problem = ladder.at(level, ladder.start)
        try:
            if isinstance(case.state, Path):
                found = self._nearest(problem, case.state)
            else:
                found = (
                    self._uniform(problem) if case.state == "uniform" else self._populated(problem)
                )
        except Unsolved as reason:
            raise RunError(
                f"no steady state was found: {reason}. Give each species an 'initial' near the one "
                "you mean, or set analysis.state to the folder of a run that has come near it"
            ) from None
        self._found, self.level = {level: found}, level

    def on(self, level: int) -> Point:
        """Raises Unsolved if that mesh has no such state."""
        if level not in self._found:
            toward = level + (1 if level < self.level else -1)
            guess = self.on(toward).under(self._ladder.at(level, self._ladder.start))
            found = settle(with_totals(guess, self.on(toward)))
            gap = found.space.mean(abs(found.u - guess.u)) / guess.scales
            if gap.max() > 0.15 or (found.present != guess.present).any():
                raise Unsolved("the state differs too much from one mesh to the next")
            self._found[level] = found
        return self._found[level]

    def _guess(self, problem: Problem, u: Array) -> Point:
        space = problem.space
        if not np.isfinite(space.size(u := problem.held(u))):
            raise self._ladder.case.place.error(
                "an 'initial' or a boundary value is not finite everywhere"
            )
        self.populations &= space.highest(-u) <= 0
        sizes = space.highest(abs(u))
        point = Point(problem, u, sizes > 0, np.where(sizes > 0, sizes, sizes.max() or 1.0))
        for _ in sizes:  # one that is brought in may bring in another
            absent = [
                s
                for s in np.flatnonzero(~point.present)
                if stays_absent(point, np.arange(len(sizes)) == s)
            ]
            present = ~np.isin(np.arange(len(sizes)), absent)
            point = Point(
                problem,
                np.where(present & (sizes == 0), 1e-9 * point.scales, u),
                present,
                point.scales,
            )
        return point

    def _uniform(self, problem: Problem) -> Point:
        state = on_root(problem.space.comm, lambda: Setting(self._ladder.case).well_mixed.state)
        guess = self._guess(problem, np.tile(state, (problem.space.grid.owned, 1)))
        with suppress(Unsolved):
            if problem.space.size(((found := settle(guess)).u - state) / guess.scales) < 1e-7:
                return found
        raise InputError(
            "the selected equilibrium is no steady state of this habitat. Set analysis.state = "
            '"populated" for one that varies in space'
        )

    def _nearest(self, problem: Problem, folder: Path) -> Point:
        guess = self._guess(problem, _last_snapshot(self._ladder.case, problem, folder))
        with suppress(Unsolved):
            found = settle(guess)
            moved = found.space.mean(abs(found.u - guess.u) / guess.scales).max()
            if (
                moved < 0.2
                and (found.space.highest(-found.u) <= 1e-9 * found.scales)[self.populations].all()
            ):
                return found
        return relax(guess, self.populations)

    def _populated(self, problem: Problem) -> Point:
        case, found, failure = self._ladder.case, [], None
        given = [one.initial is not None for one in case.model.species]
        for size in _STARTS[: 1 if all(n or s in case.near for s, n in enumerate(given)) else None]:
            guess = self._guess(problem, _history(case, problem, size))
            self.invaders = guess.present
            try:
                found.append(relax(guess, self.populations))
            except Unsolved as reason:
                failure = failure or reason
            if found and (found[-1].present == guess.present).all():
                break
        if not found:
            raise failure or Unsolved()
        return max(found, key=lambda point: point.present.sum())


def _history(case: Case, problem: Problem, size: float) -> Array:
    """At t = 0. A species without one starts at its value in analysis.near, or else at `size`."""
    grid, formulas = problem.space.grid, [one.initial for one in case.model.species]
    rests, before = np.zeros(len(formulas)), np.zeros((grid.owned, len(formulas)))
    if any(formula is not None and formula.has(EQUILIBRIUM) for formula in formulas):
        rests = on_root(grid.comm, lambda: Setting(case).well_mixed.state)
    if case.start_from and any(
        formula is not None and formula.has(PREVIOUS) for formula in formulas
    ):
        before = _last_snapshot(case, problem, case.start_from)
    places = grid.vertex_places
    return np.column_stack(
        [
            np.full(grid.owned, case.near.get(s, size))
            if formula is None
            else history_values(
                case, s, places, 0.0, rests[s], noise(case.seed, s, grid.numbers), before[:, s]
            )
            for s, formula in enumerate(formulas)
        ]
    )


def _last_snapshot(case: Case, problem: Problem, folder: Path) -> Array:
    def read() -> tuple[Mesh, Array]:
        if folder.is_file():
            own = StoredPoint.load(folder)
            if own.species != case.model.names:
                raise InputError(f"{folder} is a point of a model with other species")
            return Mesh(own.points, own.cells), own.solution.u[-1, own.vertices]
        result = Result(folder)
        table = np.column_stack([result.field(name) for name in case.model.names])
        return Mesh(result.points, result.cells), table

    space = problem.space
    mesh, table = on_root(space.comm, read)
    if not mesh.dimension:
        return np.tile(table[0], (space.grid.owned, 1))
    ends = [
        np.array([own.points.min(axis=0), own.points.max(axis=0)]) for own in (mesh, space.mesh)
    ]
    if ends[0].shape != ends[1].shape or abs(ends[0] - ends[1]).max() > 0.1 * np.ptp(ends[0]):
        raise InputError(f"{folder} is a result on another habitat")
    return space.interpolated(mesh, table)
