"""Notices detail in the formulas that falls between a mesh's vertices. Comparing meshes cannot,
since all of them may miss it."""

from collections.abc import Iterator

import numpy as np
import sympy

from fvepp.case.case import Case
from fvepp.habitat.mesh import Mesh
from fvepp.model.evaluate import vectorize
from fvepp.model.model import SPACE, TIME
from fvepp.runtime.types import Array

_SAMPLES = 200_000


def _scattered(mesh: Mesh) -> tuple[Array, Array, Array]:
    """The vertices in three dimensions, the numbers of random cells, and a place in each."""
    dice = np.random.default_rng(0)
    points = np.pad(mesh.points, [(0, 0), (0, 3 - mesh.points.shape[1])])
    drawn = dice.integers(len(mesh.cells), size=_SAMPLES)
    weights = dice.dirichlet(np.ones(mesh.cells.shape[1]), _SAMPLES)
    return points, drawn, np.einsum("ij,ijk->ki", weights, points[mesh.cells[drawn]])


def misfit(case: Case, mesh: Mesh) -> float:
    """A subdomain that is given as a condition is made of whole cells. This is the largest relative
    error in the size of one, or of the rest of the habitat."""
    model = case.model
    rules = {name: rule for name, rule in case.regions.items() if name in (model.zones or {})}
    if not rules:
        return 0.0
    _, drawn, inside = _scattered(mesh)
    evaluate = vectorize(list(rules.values()), [*SPACE, *model.constants])
    true = np.equal(evaluate(*inside, *model.vector(case.values)), 1).mean(axis=1)
    taken = np.array([np.isin(drawn, mesh.zones[name]).mean() for name in rules])
    return float((abs(true - taken) / (np.minimum(true, 1 - true) + 1 / _SAMPLES)).max())


def unseen_share(case: Case, mesh: Mesh) -> float:
    """Of a coefficient's variation in space, the most that its values at the cells' corners do not
    span."""
    model = case.model
    place = model.place[:3]
    allowed = {*place, *model.constants}

    def coefficients(formula: sympy.Basic) -> Iterator[sympy.Expr]:
        if isinstance(formula, sympy.Expr) and formula.free_symbols <= allowed:
            yield from [formula] * formula.has(*place)
        elif formula.has(*place):
            for part in formula.args:
                yield from coefficients(part)

    found = [one for formula in model.equation.formulas() for one in coefficients(formula)]
    if not (found and mesh.dimension):
        return 0.0
    worst = 0.0
    points, drawn, inside = _scattered(mesh)
    evaluate = vectorize(list(dict.fromkeys(found)), [*place, TIME, *model.constants])
    with np.errstate(all="ignore"):
        tables = [evaluate(*own, 0.0, *model.vector(case.values)) for own in (points.T, inside)]
        for at_vertices, values in zip(*tables, strict=True):
            corners = at_vertices[mesh.cells[drawn]]
            beyond = abs(values - np.clip(values, corners.min(axis=1), corners.max(axis=1)))
            spread = abs(values - np.median(values)).mean() + 1e-9 * abs(values).max()
            worst = float(np.fmax(worst, beyond.mean() / spread))
    return worst
