"""The error of a step in which a density passes a jump of its reaction.

A scheme's own estimate assumes smoothness, and there it can be a hundred times too low.
"""

from dataclasses import dataclass

import numpy as np

from fvepp.runtime.parallel import reduce
from fvepp.stepping.accuracy import Accuracy
from fvepp.stepping.runge_kutta import RungeKutta

STAGES_NEEDED = 5  # with fewer, a jump cannot be told from a smooth change
_SUDDEN = 0.8  # of a rate's whole variation in a step, between two neighbouring stages
_ERROR = 0.15  # typical, as a part of the step times the jump
_MEMORY, _CAUGHT = 0.95, 0.15


@dataclass
class Leaps:
    """`share` is the part of recent steps that had one. If it is large, densities are caught at a
    jump or pass it one vertex after another, and their errors cancel."""

    share: float = 0.0
    _seen: bool = False

    def errors(self, method: RungeKutta, length: float, accuracy: Accuracy) -> list[float]:
        """Per species, the mean over the vertices in units of the tolerance. Collective."""
        grid = method.solver.transport.grid
        order = np.argsort(method.tableau.nodes)
        gaps = abs(np.diff([method.rates[stage].reacting for stage in order], axis=0))
        largest = gaps.max(axis=0)
        sudden = largest * (largest > _SUDDEN * gaps.sum(axis=0))
        sizes = abs(method.state.owned) + accuracy.floors()
        means = reduce(grid.comm, "SUM", (sudden / sizes).sum(axis=0)) / grid.vertices
        errors = _ERROR * length * means / accuracy.tolerance
        self._seen = bool(errors.max() > 0.05)
        return list((errors * (self.share < _CAUGHT)).tolist())

    def accept(self) -> None:
        self.share = _MEMORY * self.share + (1 - _MEMORY) * self._seen
