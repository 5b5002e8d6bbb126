"""Makes one root and its mode exact, and follows them as the pencil changes."""

import numpy as np

from fvepp.analysis.spatial.pencil import Pencil, Resolvent
from fvepp.runtime.types import Array
from fvepp.solvers.direct import Unsolved

_MOST_ITERATIONS = 60
_CONVERGED, _ROUNDING = (
    1e-11,
    1e-7,
)  # of a root's change, beside the rate; at the second it may stall
_QUICK = 0.3  # a change beside the one before, below which the factors are kept


def beside(pencil: Pencil, root: complex) -> Resolvent:
    """Just off a root, so that it is not singular."""
    root += pencil.rate * (1e-7 if pencil.is_local else 1e-5)
    return Resolvent(pencil, complex(root) if root.imag else float(root.real))


class Eigenpair:
    """By Newton's method with old factors, which serve for many pencils on one mesh."""

    def __init__(self, root: complex, vector: Array) -> None:
        self.root, self.vector = root, vector
        self._solve: Resolvent | None = None
        self._pencil: Pencil | None = None

    def move_to(self, pencil: Pencil) -> complex:
        """`vector` must be a field of its space. Raises Unsolved."""
        space, scales, changes = pencil.space, pencil.point.scales, [np.inf]
        if self._pencil is None or self._pencil.space is not space:
            self.close()
        root = complex(self.root) if self.root.imag else float(self.root.real)
        vector = self.vector * pencil.free
        if not self.root.imag:
            vector = (vector / np.sqrt(space.dot(vector.conj(), vector))).real
        for _ in range(_MOST_ITERATIONS):
            if self._solve is None:
                self._solve, self._pencil, changes = beside(pencil, root), pencil, [np.inf]
            vector = vector / space.size(vector / scales)
            defect, slope = (self._solve(own(root, vector)) for own in (pencil.apply, pencil.slope))
            if not (pairing := space.dot(vector / scales**2, slope)):
                break
            step = -space.dot(vector / scales**2, defect) / pairing
            shift = step if self.root.imag else step.real
            change = defect + shift * slope
            root, vector = root + shift, vector - change
            changes.append(abs(shift) / pencil.rate + 1e-3 * space.size(change / scales))
            if not np.isfinite(changes[-1]) or abs(shift) > 10 * (pencil.rate + abs(root)):
                break
            slow = changes[-1] > _QUICK * changes[-2]
            if changes[-1] < _CONVERGED or (slow and changes[-1] < _ROUNDING):
                self.root, self.vector = (
                    (complex(root), vector) if root.imag >= 0 else (root.conjugate(), vector.conj())
                )
                return self.root
            if slow:
                self.close()
        raise Unsolved("a root did not converge")

    def close(self) -> None:
        if self._solve:
            self._solve.close()
        self._solve = self._pencil = None
