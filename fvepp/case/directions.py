"""Holds a case's tensors and currents to its habitat."""

import numpy as np
import sympy

from fvepp.case.case import Case
from fvepp.case.schema import Place
from fvepp.model.equation import Part
from fvepp.model.evaluate import vectorize
from fvepp.model.model import TIME
from fvepp.runtime.types import Array


def check_directions(case: Case, dimension: int, places: Array) -> None:
    """Tensors and currents must fit the habitat. Tensors must be symmetric and positive at the
    `places`, which have rows as in `model.place`."""
    model = case.model
    for index, (name, content) in enumerate(case.document["species"].items()):
        where, given = case.place / "species" / name, content.get("diffusion")
        for entry in given.values() if isinstance(given, dict) else [given]:
            if isinstance(entry, list) and len(entry) != dimension:
                raise (where / "diffusion").error(
                    f"the habitat has {dimension} dimension(s), and this tensor {len(entry)} row(s)"
                )
        if len(current := model.equation.currents.get(index, ())) not in (0, dimension):
            raise (where / "advection").error(
                f"the habitat has {dimension} dimension(s), so give a list of {dimension} "
                f"speed(s), not {len(current)}"
            )
        terms = [term for term in model.equation.terms_of(Part.FLUX, species=index) if term.axes]
        if terms:
            entries = {term.axes: term.formula for term in terms}
            tensor = sympy.Matrix(dimension, dimension, lambda *axes, own=entries: own.get(axes, 0))
            _check_tensor(case, where / "diffusion", tensor, places)


def _check_tensor(case: Case, where: Place, tensor: sympy.Matrix, places: Array) -> None:
    model, random = case.model, np.random.default_rng(0)
    function = vectorize(list(tensor), model.arguments)
    densities = random.uniform(0.5, 1, (len(model.equation.inputs), 1))
    for t in np.linspace(0, case.time.end, 201) if case.time and tensor.has(TIME) else [0]:
        matrices = function(*densities, *places, t, *model.vector(case.values)).T
        matrices = matrices.reshape(-1, *tensor.shape)
        size = np.nan_to_num(abs(matrices)).max()
        if (abs(matrices - matrices.swapaxes(1, 2)) > 1e-12 * size).any():
            raise where.error("a tensor must be symmetric, as in [[a, b], [b, c]]")
        if tensor.has(*model.equation.symbols):
            return  # the run checks it at the densities that occur
        if not np.isfinite(matrices).all():
            raise where.error("this is not a finite number everywhere in the habitat")
        if (least := np.linalg.eigvalsh(matrices).min()) < -1e-12 * size:
            raise where.error(
                f"the tensor is not positive: it has the eigenvalue {least:.6g}, so in one "
                "direction diffusion runs backward, which is ill-posed"
            )
