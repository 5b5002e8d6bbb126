"""What a step costs with each scheme, in seconds on one core of an ordinary machine.

The constants are rounded from the benchmarks. They need only be right within a factor of two.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from fvepp.solvers.preconditioners import MILD
from fvepp.stepping.stabilized import Family
from fvepp.stepping.tableaux import TABLEAUX

_DIAGONAL, _STAGES = TABLEAUX["imex4"].diagonal, TABLEAUX["imex4"].stages - 1
# Each pair is a cost per call, and one per unknown.
_BOOKKEEPING = 1e-4, 8e-9  # of a step: its error, its history and its record
_COMPILED, _INTERPRETED, _VARYING = (2e-7, 1e-9), (2e-5, 3e-9), (5e-5, 6e-9)  # finding the rates
_ITERATION = 3e-5, 3e-9  # of Chebyshev's method
_SOLVE = {1: 3e-8, 2: 1e-7, 3: 4e-7}  # per unknown, by a factorization or by multigrid
_FACTORIZATION = {1: 1e-7, 2: 4e-6, 3: 2e-5}
_NEWTON_MATRIX = 4e-4, 1e-7


@dataclass(frozen=True)
class Speeds:
    """The fastest rates: of everything, and about Gershgorin's bound on the transport's."""

    total: float
    transport: float


@dataclass(frozen=True)
class Work:
    """`compiled` says that C can find the rates by itself, `varies` that the transport's
    coefficients change, and `definite` that Chebyshev's method can solve for it."""

    unknowns: float
    dimension: int
    compiled: bool
    varies: bool
    definite: bool
    stabilized: Mapping[str, Family]

    def of(self, scheme: str, length: float, speeds: Speeds, reuses: int = 6) -> float:
        """One pass over a step that long, if a factorization serves so many."""
        rates = self._cost(
            _VARYING if self.varies else _COMPILED if self.compiled else _INTERPRETED
        )
        rest, condition = self._cost(_BOOKKEEPING), 1 + length * _DIAGONAL * speeds.transport
        if family := self.stabilized.get(scheme):
            return rest + family.stages_for(min(length * speeds.total, family.reach)) * rates
        if scheme == "imex4" and self.compiled and self.definite and condition < 2.3:
            return rest + _STAGES * 3 * rates
        mild = self.definite and condition <= MILD and (scheme == "imex4" or self.dimension > 1)
        solve = self._cost((3e-5, _SOLVE[self.dimension]))
        if mild:
            solve = 3 * math.sqrt(condition) * self._cost(_ITERATION)
        else:
            rest += self.unknowns * _FACTORIZATION[self.dimension] / (1 if self.varies else reuses)
        stage = solve + 2 * max(rates, self._cost(_INTERPRETED))
        if scheme == "imex4":
            return rest + _STAGES * stage * (4 if self.varies else 1)
        return rest + self._cost(_NEWTON_MATRIX) + _STAGES * 3 * stage

    def _cost(self, costs: tuple[float, float]) -> float:
        return costs[0] + costs[1] * self.unknowns
