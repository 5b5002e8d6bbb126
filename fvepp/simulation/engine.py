"""Chooses who computes the equation: the native kernels, or the forms."""

from collections.abc import Sequence

import numpy as np

from fvepp.case.case import Case
from fvepp.habitat.sides import Patch
from fvepp.native.kernels import Kernels
from fvepp.native.vectors import Vectors
from fvepp.runtime.parallel import together
from fvepp.stepping.history import History
from fvepp.system.assembly import DiscreteSystem
from fvepp.system.boundary import Prescribed
from fvepp.system.currents import Currents
from fvepp.system.edges import EdgeTransport
from fvepp.system.form_operators import FormSource, FormTransport
from fvepp.system.grid import Grid
from fvepp.system.operators import Source, Transport
from fvepp.system.points import PointSource


def operators(
    case: Case,
    grid: Grid,
    inflows: Sequence[Patch],
    outflows: Sequence[Patch],
    prescribed: Prescribed | None,
    floored: Sequence[bool],
    positive: Sequence[bool],
    history: History,
    vectors: Vectors,
) -> tuple[Source, Transport]:
    """Collective. A current may pass the `outflows`. The other arguments in the middle are as for
    DiscreteSystem."""
    model, constants = case.model, case.model.vector(case.values)
    currents = Currents(grid, model, constants, outflows) if model.equation.currents else None
    if case.assembly == "forms":
        parts = grid, model, constants, inflows, prescribed, case.form, floored, positive
        transport = FormTransport(DiscreteSystem(*parts, currents), history.past)
        return FormSource(DiscreteSystem(*parts)), transport
    with together(grid.comm):
        kernels = Kernels(model)
    lowest = np.where(floored, 0.0, -np.inf)
    source = PointSource(grid, kernels, constants, case.form, lowest, positive)
    free = prescribed.free if prescribed else None
    return source, EdgeTransport(
        grid, kernels, vectors, constants, inflows, free, positive, history.past, currents
    )
