"""The modes of a box in which tensors or currents tell directions apart."""

import itertools
from collections.abc import Sequence

import numpy as np

from fvepp.analysis.linear.modes import Box, Shape, Square
from fvepp.analysis.linear.products import Products
from fvepp.analysis.linear.steering import Compass
from fvepp.model.equation import Equation, Part
from fvepp.runtime.errors import InputError
from fvepp.runtime.types import Array

_MOST_MODES = 20_000  # each is searched by itself


class Directed:
    """`Modes` whose eigenvalues are the `compass`'s names. Modes share one only if a symmetry of
    the equation takes one into the other."""

    spatial, error, resolved = True, 0.0, np.inf

    def __init__(self, box: Box, equation: Equation, compass: Compass) -> None:
        self._box, self._compass, self.no_flux = box, compass, box.no_flux
        self._mirrors, self._order = _mirrors(equation, box.dimension), np.zeros(0, int)

    def _names(self, vectors: Array) -> Array:
        images = vectors[:, None, :] * self._mirrors
        chosen = (images @ np.pi ** -np.arange(vectors.shape[1])).argmax(axis=1)
        return self._compass.names(images[np.arange(len(images)), chosen])

    def up_to(self, limit: float) -> Array:
        count = len(self._box.up_to(limit))
        if count > _MOST_MODES or np.isfinite(self._box.resolved):
            raise InputError(
                f"more than {_MOST_MODES:,} modes could be unstable. With a tensor or a current "
                "each is searched by itself, so that is not supported: analyse a smaller habitat, "
                "or a narrower --range"
            )
        names = self._names(self._box.wavevectors[:count])
        order = np.argsort(names, kind="stable")
        self._order = order if count > len(self._order) else self._order
        return np.asarray(names[order])

    def square(self, index: int) -> Square:
        square, vectors = self._box.excited(self._order[index])
        return Square(self._names(vectors), square.weights, square.skew)

    def products(self, indices: Sequence[int]) -> Products:
        raise InputError("with a current or a tensor, modes that interact are not supported")

    def shape(self, index: int) -> Shape:
        return self._box.shape(self._order[index])


def _mirrors(equation: Equation, dimension: int) -> Array:
    """The changes of sign that leave a wavevector's roots as they are, or conjugate them."""
    couples = {term.axes for term in equation.terms_of(Part.FLUX) if term.axes}
    couples |= set(
        itertools.product({t.axes[0] for t in equation.terms_of(Part.CURRENT)}, repeat=2)
    )
    signs = itertools.product((1, -1), repeat=dimension)
    return np.array([sign for sign in signs if all(sign[a] == sign[b] for a, b in couples)])
