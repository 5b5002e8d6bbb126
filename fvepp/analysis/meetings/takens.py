"""A real root at zero that may be double, as at a Bogdanov-Takens point."""

import numpy as np

from fvepp.analysis.linear.linearization import null_vectors
from fvepp.analysis.normal_forms.centre_manifold import Forms, Point
from fvepp.analysis.normal_forms.varying_lags import Wave
from fvepp.runtime.types import Array


class Bordered:
    """The one equation that is left for the critical amplitude x, when all else is solved for: at
    each frequency, `symbol` times x is half the `coupling` times x². Its null vectors are those of
    the one that it is `like`, so that both have the same signs."""

    def __init__(self, point: Point, like: "Bordered | None" = None) -> None:
        self._point, self._forms = point, Forms(point)
        self.borders: tuple[Array, ...] = like.borders if like else self._null_vectors()

    def _null_vectors(self) -> tuple[Array, ...]:
        left, right = null_vectors(self._point.system.characteristic(0.0, 0.0))
        left, right = (own / own[abs(own).argmax()] for own in (left, right))
        return left.real, right.real / np.linalg.norm(right)

    def _inverse(self, root: float) -> Array:
        left, right = self.borders
        matrix = self._point.system.characteristic(root, 0.0).real
        return np.linalg.inv(np.block([[matrix, left[:, None]], [right, 0]]))

    def symbol(self, root: float) -> float:
        return -float(self._inverse(root)[-1, -1])

    def coupling(self, *roots: float) -> float:
        network = self._forms.network
        waves = [Wave(network.inputs(self._inverse(r)[:-1, -1], r, 0.0), complex(r)) for r in roots]
        load = network.loads(self._forms.quadratic(waves[0], waves[1], 0, 0), sum(roots), 0.0)
        return float((self._inverse(sum(roots))[-1, :-1] @ load).real)


def takens_coefficients(point: Point, rate: float) -> tuple[float, float]:
    """a and b in x'' = a x² + b x x'. `rate` is a typical one elsewhere: here all may vanish."""
    own = Bordered(point)
    step = 2e-3 / max(1 / rate, point.system.lags.max(initial=0))
    symbols = [own.symbol(n * step) for n in range(-2, 3)]
    second, third = np.polyfit(np.arange(-2, 3), symbols, 4)[[2, 1]] / [step**2, step**3]
    a = own.coupling(0.0, 0.0) / (2 * second)
    slope = (own.coupling(step, 0.0) - own.coupling(-step, 0.0)) / (2 * step)
    return float(a), float((slope - 2 * a * third) / second)
