"""Linear algebra group by group, for a community in which some groups act on others one way.

Done on the whole matrix, rounding would leak back up a chain, and grow at each link down it.
`groups` are as `Linear.groups` gives them.
"""

import numpy as np

from fvepp.analysis.linear.linearization import null_vectors
from fvepp.analysis.uniform.kinetics import least_squares
from fvepp.runtime.types import Array


def solve_by_groups(matrices: Array, loads: Array, groups: Array) -> Array:
    """As `least_squares`. The unknowns of species in none of the groups are zero."""
    found = np.zeros(loads.shape, np.result_type(matrices, loads))
    for group in groups:
        rows = matrices[..., group, :]
        rest = loads[..., group] - np.einsum("...ij,...j->...i", rows, found)
        found[..., group] = least_squares(rows[..., group], rest)
    return found


def null_vectors_by_groups(matrix: Array, groups: Array, critical: int) -> tuple[Array, Array]:
    """As `null_vectors`, given the number of the group whose own block is singular."""
    own = groups[critical]
    left, right = np.zeros((2, len(matrix)), complex)
    left[own], right[own] = null_vectors(matrix[own][:, own])
    right += solve_by_groups(matrix, -matrix @ right, groups[critical + 1 :])
    left += solve_by_groups(matrix.T, -left @ matrix, groups[:critical][::-1])
    return left, right / np.linalg.norm(right)
