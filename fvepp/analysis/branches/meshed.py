"""The one mesh of a diagram, as the parameter changes or stretches it."""

import functools
from collections.abc import Callable

import numpy as np
import sympy
from scipy.sparse import csr_matrix

from fvepp.analysis.spatial.ladder import UNSEEN, Ladder
from fvepp.analysis.spatial.neutral import conserved, motions
from fvepp.analysis.spatial.pencil import Pencil
from fvepp.analysis.spatial.problem import Point, Problem
from fvepp.analysis.spatial.space import Space
from fvepp.model.equation import Part
from fvepp.results.solution import Solution
from fvepp.runtime.errors import InputError, RunError
from fvepp.runtime.types import Array, Sparse
from fvepp.system.laplacian import modes_near, stiffness
from fvepp.system.weighing import VertexFormula

# Vertices, by dimension: the most that fvepp chooses, and that a case's own h may ask for.
_CHOSEN, _GIVEN = {1: 420, 2: 1600, 3: 1600}, {1: 2100, 2: 12_000, 3: 5000}
_RESOLVED = 12  # the rate at which diffusion levels a vertex, beside the reactions'
_DENSE = 900  # vertices, up to which a filter in space is made a matrix


def _resolves(pencil: Pencil) -> bool:
    """Whether the cells are short beside the distance that each species diffuses as it reacts."""
    equation, space = pencil.problem.equation, pencil.space
    movers = [term.species for term in equation.terms_of(Part.FLUX)]
    levelling = space.mean(abs(pencil.diagonal) / space.volumes)[movers]
    return bool((levelling > _RESOLVED * pencil.rate).all())


class Meshed:
    """A `Body`. Its vertices are in the mesh's own order, without the twins on joined sides.
    `state` gives the one at the case's own parameters, on any level of the ladder."""

    def __init__(self, ladder: Ladder, state: Callable[[int], Point]) -> None:
        if ladder.rough:
            raise InputError(
                f"{ladder.parameter} moves a border or a jump across the cells, so branches along "
                "it are not smooth: not supported. `fvepp analyze` finds its thresholds"
            )
        self.ladder, self.model, domain = ladder, ladder.case.model, ladder.case.domain
        most = (_GIVEN if domain and domain.h else _CHOSEN)[ladder.dimension]
        self.level = ladder.searched
        while self.level < 0 and ladder.vertices(self.level + 1) <= most:
            if not (domain and domain.h) and _resolves(Pencil(state(self.level))):
                break
            self.level += 1
        space = self.problem(ladder.start).space
        self._kept, own = np.sort(space.grid.numbers), space.grid.volumes / space.grid.measure
        self.shares, self.free = self.ordered(own, space), self.ordered(space.free, space)
        self.vertices = space.whole(self.places(space))  # for each point of the mesh
        self._formula = functools.lru_cache(64)(
            lambda space, formula: VertexFormula(space.grid, self.model, formula)
        )
        self._weights = functools.lru_cache(8)(self._matrix)

    def problem(self, value: float) -> Problem:
        return self.ladder.at(self.level, value)

    def places(self, space: Space) -> Array:
        return np.searchsorted(self._kept, space.grid.numbers)

    def ordered(self, field: Array, space: Space, axis: int = 0) -> Array:
        """From the order of a space's vertices."""
        return field.take(np.argsort(space.grid.numbers), axis)

    def point(self, u: Array, value: float, scales: Array) -> Point:
        """For densities by [vertex, species]."""
        problem = self.problem(value)
        return Point(problem, u[self.places(problem.space)], u.any(axis=0), scales)

    def solution(self, point: Point, value: float) -> Solution:
        return Solution(value, self.ordered(point.u, point.space)[None])

    def constants(self, value: float) -> Array:
        return self.ladder.constants(value)

    def formula(self, formula: sympy.Expr, inputs: Array, value: float) -> Array:
        problem = self.problem(value)
        own = self._formula(problem.space, formula)
        found = own(list(inputs[own.used][..., self.places(problem.space)]), 0.0, problem.constants)
        return self.ordered(np.broadcast_to(found, inputs.shape[1:]), problem.space, 1)

    def rates(self, inputs: Array, value: float) -> Array:
        problem = self.problem(value)
        space, system = problem.space, problem.system
        own = inputs[..., self.places(space)].transpose(1, 0, 2)
        loads = [system.residual(0.0, now[: space.width].T, now[space.width :]) for now in own]
        states = own[:, : space.width].transpose(0, 2, 1)
        found = np.where(space.free, loads / space.volumes, states - problem.held(states[0]))
        return self.ordered(found, space, 1)

    def slopes(self, inputs: Array, value: float, mu: float) -> Sparse:
        problem = self.problem(value)
        space, (_, times, count) = problem.space, inputs.shape
        places = self.places(space)
        found = [problem.slopes(now) for now in inputs[..., places].transpose(1, 0, 2)]
        (rows, vertices, numbers, _), values = found[0], np.array([own[-1] for own in found])
        acting = space.free.flat[rows] & values.any(axis=0)
        (at, species), steps = np.divmod(rows[acting], space.width), np.arange(times)[:, None]
        values = values[:, acting] / space.grid.volumes[at]
        rows = (steps * count + places[at]) * space.width + species
        columns = (numbers[acting] * times + steps) * count + places[vertices[acting]]
        # A slope need not exist at a density that is held at zero.
        held = ~self.free.all(axis=1)[places[vertices[acting]]]
        values[held & ~np.isfinite(values)] = 0
        shape = times * self.free.size, inputs.size
        return csr_matrix((values.ravel(), (rows.ravel(), columns.ravel())), shape)

    def weighed(self, row: int, values: Array, value: float) -> Array:
        problem = self.problem(value)
        found = problem.weighed(row, values[..., self.places(problem.space)])
        return self.ordered(found, problem.space, -1)

    def weights(self, row: int, value: float, mu: float) -> Array:
        return self._weights(row, value)

    def _matrix(self, row: int, value: float) -> Array:
        return self.weighed(row, np.eye(len(self.shares)), value).T

    @property
    def caveats(self) -> list[str]:
        """What a reader must know about the mesh."""
        space, coarser = self.problem(self.ladder.start).space, self.level < 0
        notes = [
            f"the non-uniform branches are those of a mesh of {len(self.vertices):,} vertices"
            + ", which is coarser than a run's" * coarser,
            *space.notes,
        ]
        unseen = (
            "warning: a formula or a map has detail finer than its cells. Give a smaller domain.h"
        )
        return notes + [unseen] * (self.ladder.unseen(self.level) > UNSEEN)

    def check_cycles(self) -> None:
        if len(self.shares) > _DENSE and not self.model.equation.is_local:
            raise RunError(
                f"with mean() or a kernel in space, cycles on more than {_DENSE} vertices are not "
                "supported: give a larger domain.h"
            )

    def totals(self, u: Array, value: float) -> Array:
        sizes = abs(u).max(axis=0)
        return conserved(Pencil(self.point(u, value, np.where(sizes > 0, sizes, 1.0))))

    def motions(self, u: Array, value: float) -> list[Array]:
        space = self.problem(value).space
        if any(formula.has(*self.model.place) for formula in self.model.equation.formulas()):
            return []
        found = [motions(self.point(now, value, np.ones(u.shape[2]))) for now in u]
        if len({len(own) for own in found}) > 1:
            return []
        spread = np.linalg.norm(u - np.einsum("v,tvs->ts", self.shares, u)[:, None])
        reach = np.ptp(space.mesh.points) if space.mesh.periods else 1.0
        moved = [self.ordered(np.array(own), space, 1) for own in zip(*found, strict=True)]
        return [one for one in moved if reach * np.linalg.norm(one) > 0.3 * spread]

    @functools.cached_property
    def _laplacian(self) -> Sparse:
        space = self.problem(self.ladder.start).space
        order = np.argsort(space.grid.numbers)
        return stiffness(space.grid)[order][:, order]

    def shapes(self, mu: float, count: int, value: float) -> Array:
        """The eigenfunctions of -Δ nearest to `mu`, as rows with a mean square of 1."""
        space = self.problem(value).space
        if mu * space.mesh.spacing**2 > 0.5:
            raise RunError("its mode is too fine for the mesh: give a smaller domain.h")
        return self.ordered(modes_near(space.grid, space.free.all(axis=1), mu, count)[1], space, 1)

    def roughness(self, solution: Solution) -> float:
        """How far a vertex stands out from its neighbours, beside its species' range."""
        u, matrix = solution.u.transpose(1, 0, 2), self._laplacian
        bends = (matrix @ u.reshape(len(u), -1) / matrix.diagonal()[:, None]).reshape(u.shape)
        space = self.problem(self.ladder.start).space
        inner = ~self.ordered(space.on_the_shore, space)
        spans = np.ptp(u, axis=(0, 1)) + 0.05 * solution.sizes + 1e-300
        return float((abs(bends[inner]) / spans).max(initial=0))

    @functools.cached_property
    def distances(self) -> Array:
        """Of each vertex from the centre, squared and less their mean. No symmetry changes them."""
        mesh = self.problem(self.ladder.start).space.mesh
        points = mesh.points[self._kept] * (np.array(mesh.periods or 0) == 0)
        squares = ((points - self.shares @ points) ** 2).sum(axis=1)
        return np.asarray((squares - self.shares @ squares) / (squares.max() or 1))
