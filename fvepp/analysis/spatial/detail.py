"""Notices detail in the formulas that falls between a mesh's vertices. Comparing meshes cannot,
since all of them may miss it."""

from collections.abc import Iterator

import numpy as np
import sympy

from fvepp.case.case import Case
from fvepp.habitat.mesh import Mesh
from fvepp.model.evaluate import vectorize
from fvepp.model.model import TIME

_SAMPLES = 200_000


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
    dice, worst = np.random.default_rng(0), 0.0
    points = np.pad(mesh.points, [(0, 0), (0, 3 - mesh.points.shape[1])])
    cells = mesh.cells[dice.integers(len(mesh.cells), size=_SAMPLES)]
    inside = np.einsum(
        "ij,ijk->ki", dice.dirichlet(np.ones(cells.shape[1]), _SAMPLES), points[cells]
    )
    evaluate = vectorize(list(dict.fromkeys(found)), [*place, TIME, *model.constants])
    with np.errstate(all="ignore"):
        tables = [evaluate(*own, 0.0, *model.vector(case.values)) for own in (points.T, inside)]
        for at_vertices, values in zip(*tables, strict=True):
            corners = at_vertices[cells]
            beyond = abs(values - np.clip(values, corners.min(axis=1), corners.max(axis=1)))
            spread = abs(values - np.median(values)).mean() + 1e-9 * abs(values).max()
            worst = float(np.fmax(worst, beyond.mean() / spread))
    return worst
