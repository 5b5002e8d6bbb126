"""Chooses who computes each half of the equation: the native kernels, or the forms."""

from collections.abc import Sequence

import numpy as np

from fvepp.case.case import Case
from fvepp.habitat.sides import Patch
from fvepp.native.generate import covers_flux
from fvepp.native.kernels import Kernels
from fvepp.native.vectors import Vectors
from fvepp.runtime.parallel import together
from fvepp.stepping.history import History
from fvepp.system.assembly import DiscreteSystem
from fvepp.system.boundary import Prescribed
from fvepp.system.edges import EdgeTransport
from fvepp.system.form_operators import FormSource, FormTransport
from fvepp.system.grid import Grid
from fvepp.system.operators import Source, Transport
from fvepp.system.points import PointSource


def operators(
    case: Case,
    grid: Grid,
    inflows: Sequence[Patch],
    prescribed: Prescribed | None,
    floored: Sequence[bool],
    positive: Sequence[bool],
    history: History,
    vectors: Vectors,
) -> tuple[Source, Transport]:
    """Collective. The forms take whatever the kernels do not cover, and everything if the case
    asks for that. The middle arguments are as for DiscreteSystem."""
    model, constants = case.model, case.model.vector(case.values)

    def system() -> DiscreteSystem:
        return DiscreteSystem(
            grid, model, constants, inflows, prescribed, case.form, floored, positive
        )

    if case.assembly == "forms":
        return FormSource(system()), FormTransport(system(), history.past)
    with together(grid.comm):
        kernels = Kernels(model)
    lowest = np.where(floored, 0.0, -np.inf)
    source = PointSource(grid, kernels, constants, case.form, lowest, positive)
    if not covers_flux(model.equation):
        return source, FormTransport(system(), history.past)
    free = prescribed.free if prescribed else None
    return source, EdgeTransport(grid, kernels, vectors, constants, inflows, free, positive)
