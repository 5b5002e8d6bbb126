"""Additive Runge-Kutta pairs as data: explicit for the reactions, implicit for diffusion."""

from dataclasses import dataclass
from functools import cached_property
from math import sqrt

import numpy as np

from fvepp.runtime.types import Array

Rows = tuple[tuple[float, ...], ...]


@dataclass(frozen=True)
class Tableau:
    """Rows start at the second stage; the first is the step's start. With no `weights`, the last
    stage is the result. `embedded` gives the solution that the error is estimated against."""

    order: int
    explicit_rows: Rows
    implicit_rows: Rows
    embedded: tuple[float, ...]
    weights: tuple[float, ...] | None = None

    @cached_property
    def stages(self) -> int:
        return len(self.embedded)

    @cached_property
    def matrix(self) -> Array:
        """[stage, earlier stage, explicit or implicit]; a further row gives the result."""
        matrix = np.zeros((self.stages + 1, self.stages, 2))
        for part, rows in enumerate((self.explicit_rows, self.implicit_rows)):
            for stage, row in enumerate(rows, start=1):
                matrix[stage, : len(row), part] = row
        matrix[-1] = matrix[-2] if self.weights is None else np.array(self.weights)[:, None]
        return matrix

    @cached_property
    def nodes(self) -> Array:
        return self.matrix[:-1, :, 0].sum(axis=1).round(14)

    @cached_property
    def error(self) -> Array:
        return self.matrix[-1] - np.array(self.embedded)[:, None]

    @cached_property
    def diagonal(self) -> float:
        """The same in every stage, so that one matrix serves the step; 0 if all is explicit."""
        return float(self.matrix[1, 1, 1])

    @cached_property
    def predictor(self) -> Array:
        """[stage] combines the earlier stages into a guess of this one, for slow diffusion."""
        stages = self.matrix[:-1]
        moments = np.vstack(
            [self.nodes**0, self.nodes, *(stages[..., part] @ self.nodes for part in (1, 0))]
        )
        predictor = np.zeros((self.stages, self.stages))
        for stage in range(1, self.stages):
            known = moments[: min(stage, 4)]
            predictor[stage, :stage] = np.linalg.lstsq(
                known[:, :stage], known[:, stage], rcond=1e-6
            )[0]
        return predictor

    def stage_factors(self, z: Array, implicit: float = 0.0) -> Array:
        """[..., stage]: what becomes of u = 1 if step × u' = (z + implicit) u, with z explicit."""
        factors = np.ones((*z.shape, self.stages), z.dtype)
        for stage in range(1, self.stages):
            sums = factors[..., :stage] @ self.matrix[stage, :stage]
            factors[..., stage] += z * sums[..., 0] + implicit * sums[..., 1]
            factors[..., stage] /= 1 - implicit * self.diagonal
        return factors

    def amplification(self, z: Array, implicit: float = 0.0) -> Array:
        """The same for the whole step, which stands in for exp(z + implicit)."""
        sums = self.stage_factors(z, implicit) @ self.matrix[-1]
        return np.asarray(1 + z * sums[..., 0] + implicit * sums[..., 1])


# Bürger, Ruiz-Baier and Tian (2013) call this "s = 2". The estimate is the trapezoidal rule.
_EULER = Tableau(1, ((1,),), ((0, 1),), embedded=(1 / 2, 1 / 2))

# Giraldo, Kelly and Constantinescu (2013), ARK2.
_G2, _D2, _A2 = 1 - 1 / sqrt(2), 1 / sqrt(8), (3 + sqrt(8)) / 6
_SECOND = Tableau(
    2,
    ((2 * _G2,), (1 - _A2, _A2)),
    ((_G2, _G2), (_D2, _D2, _G2)),
    embedded=((4 - sqrt(2)) / 8, (4 - sqrt(2)) / 8, _D2),
    weights=(_D2, _D2, _G2),
)

# Kennedy and Carpenter (2003), ARK3(2)4L[2]SA.
_G3 = 1767732205903 / 4055673282236
_B3 = (1471266399579 / 7840856788654, -4482444167858 / 7529755066697,
       11266239266428 / 11593286722821, _G3)  # fmt: skip
_THIRD = Tableau(
    3,
    ((2 * _G3,),
     (5535828885825 / 10492691773637, 788022342437 / 10882634858940),
     (6485989280629 / 16251701735622, -4246266847089 / 9704473918619,
      10755448449292 / 10357097424841)),
    ((_G3, _G3), (2746238789719 / 10658868560708, -640167445237 / 6845629431997, _G3), _B3),
    embedded=(2756255671327 / 12835298489170, -10771552573575 / 22201958757719,
              9247589265047 / 10645013368117, 2193209047091 / 5459859503100),
    weights=_B3,
)  # fmt: skip

# Kennedy and Carpenter (2019), ARK4(3)7L[2]SA1. Its small diagonal keeps the stages cheap.
_G4 = 1235 / 10000
_B4 = (0, 0, 9164257142617 / 17756377923965, -10812980402763 / 74029279521829,
       1335994250573 / 5691609445217, 2273837961795 / 8368240463276, _G4)  # fmt: skip
_FOURTH = Tableau(
    4,
    ((247 / 1000,),
     (247 / 4000, 2694949928731 / 7487940209513),
     (464650059369 / 8764239774964, 878889893998 / 2444806327765, -952945855348 / 12294611323341),
     (476636172619 / 8159180917465, -1271469283451 / 7793814740893,
      -859560642026 / 4356155882851, 1723805262919 / 4571918432560),
     (6338158500785 / 11769362343261, -4970555480458 / 10924838743837,
      3326578051521 / 2647936831840, -880713585975 / 1841400956686,
      -1428733748635 / 8843423958496),
     (*[760814592956 / 3276306540349] * 2, -47223648122716 / 6934462133451,
      71187472546993 / 9669769126921, -13330509492149 / 9695768672337,
      11565764226357 / 8513123442827)),
    ((_G4, _G4),
     (*[624185399699 / 4186980696204] * 2, _G4),
     (*[1258591069120 / 10082082980243] * 2, -322722984531 / 8455138723562, _G4),
     (*[-436103496990 / 5971407786587] * 2, -2689175662187 / 11046760208243,
      4431412449334 / 12995360898505, _G4),
     (*[-2207373168298 / 14430576638973] * 2, 242511121179 / 3358618340039,
      3145666661981 / 7780404714551, 5882073923981 / 14490790706663, _G4),
     _B4),
    embedded=(0, 0, 4469248916618 / 8635866897933, -621260224600 / 4094290005349,
              696572312987 / 2942599194819, 1532940081127 / 5565293938103, 2441 / 20000),
    weights=_B4,
)  # fmt: skip

# Kutta's 3/8 rule for both parts. Its fifth stage is the next step's first, so it costs four.
# Unlike the classical rule's, its estimate also sees a rate that depends on the past alone. It is
# a twelfth of the usual one, so that a tolerance buys about the same accuracy as with imex4.
_KUTTA_ROWS = ((1 / 3,), (-1 / 3, 1), (1, -1, 1), (1 / 8, 3 / 8, 3 / 8, 1 / 8))
_KUTTA = Tableau(
    4, _KUTTA_ROWS, _KUTTA_ROWS, embedded=(35 / 288, 37 / 96, 35 / 96, 11 / 96, 1 / 72)
)
EXPLICIT_LIMIT = 2.78  # of step × decay rate, for that rule

TABLEAUX = {
    "imex-euler": _EULER,
    "imex2": _SECOND,
    "imex3": _THIRD,
    "imex4": _FOURTH,
    "rk4": _KUTTA,
}


def tableau_for(scheme: str) -> Tableau:
    """The schemes that have none work beside imex4, and are of its order."""
    return TABLEAUX.get(scheme, _FOURTH)
