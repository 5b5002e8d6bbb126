"""Chooses the Krylov method and preconditioner for a stage matrix from its stiffness."""

import math
from collections.abc import Mapping
from enum import StrEnum
from typing import NamedTuple

from fvepp.solvers.krylov import LEVELS, has_package
from fvepp.system.grid import Grid

# Up to this condition number a Jacobi-scaled polynomial is cheapest. It also acts only locally,
# so its error stays in proportion to the density nearby, however small that is.
MILD = 40.0
_LARGEST_FACTORIZATION = {1: math.inf, 2: 150_000, 3: 15_000}  # unknowns


class Kind(StrEnum):
    """The values are the words in summary.json."""

    CHEBYSHEV = "chebyshev"
    CG = "cg"
    GMRES = "gmres"
    FACTORIZATION = "factorization"
    MULTIGRID = "multigrid"
    USERS = "solver.petsc"


class Method(NamedTuple):
    """How a stage is solved, as the summary names it."""

    kind: Kind
    levels: int = 0  # of multigrid

    def __str__(self) -> str:
        return f"{self.kind}, {self.levels} levels" if self.levels else str(self.kind)


def choose(
    condition: float, grid: Grid, width: int, definite: bool, lumped: bool, user: Mapping[str, str]
) -> tuple[Method, dict[str, str]]:
    """A method and its PETSc options, for a matrix over `width` species with at most that
    `condition` number. `lumped` says that its mass is diagonal; `user` holds solver.petsc."""
    options = {"ksp_type": "cg" if definite else "gmres", "ksp_atol": "1e-290"}
    if "pc_type" in user:
        return Method(Kind.USERS), options
    if condition <= (MILD if definite else 3):
        if definite and lumped and not user:
            options = {"ksp_type": "chebyshev", "ksp_norm_type": "none"}
        return Method(Kind(options["ksp_type"])), options | {"pc_type": "jacobi"}
    limit = _LARGEST_FACTORIZATION[grid.dimension] * (1 if definite else 10)
    if grid.vertices * width <= limit:
        options |= {"ksp_type": "preonly", "pc_type": "lu"}
        if grid.comm.size > 1 and grid.dimension > 1 and has_package("mumps"):
            options["pc_factor_mat_solver_type"] = "mumps"
        elif grid.comm.size > 1:
            options["pc_type"] = "redundant"
        return Method(Kind.FACTORIZATION), options
    # Coarsening stops where the mass term dominates. Coarser levels would add nothing but
    # a way for errors to travel far, to where they would swamp small densities.
    levels = 1 + max(1, round(math.log(condition / 4) / math.log(8)))
    return Method(Kind.MULTIGRID, levels), options | {
        "pc_type": "gamg",
        "pc_use_amat": "true",
        LEVELS: str(levels),
        "pc_gamg_reuse_interpolation": "true",
        "pc_gamg_aggressive_coarsening": "1",
        "mg_levels_ksp_max_it": "3",  # smoothing is cheap beside the transfers
        "pc_gamg_parallel_coarse_grid_solver": "true",
        "mg_coarse_ksp_type": "chebyshev",
        "mg_coarse_ksp_max_it": "6",
        "mg_coarse_pc_type": "jacobi",
    }
