"""The consistent form's Galerkin mass matrix."""

import numpy as np

from fvepp.runtime.parallel import reduce
from fvepp.runtime.types import Array
from fvepp.solvers.krylov import Krylov
from fvepp.system.grid import Grid, Halo
from fvepp.system.matrix import Matrix, edge_pattern


class Mass:
    """The consistent mass matrix M for `width` species. `free` is 0 for each prescribed density."""

    def __init__(self, grid: Grid, width: int, free: Array | None) -> None:
        from scipy.sparse import csr_matrix

        overlaps = grid.overlaps()
        one_species = np.concatenate([overlaps, grid.volumes - grid.row_sums(overlaps)])
        shape = (grid.owned, len(grid.x))
        self._product = csr_matrix((one_species, edge_pattern(grid, 1, [(0, 0)])), shape=shape)
        self.pattern = edge_pattern(grid, width, [(index, index) for index in range(width)])
        self.values = np.tile(one_species, width)
        self._matrix, self._krylov = Matrix(grid, width, *self.pattern, free), Krylov(grid, width)
        self._matrix.set_values(self.values)
        options = {"ksp_type": "cg", "pc_type": "jacobi", "ksp_atol": "1e-290"}
        self._krylov.configure(options, self._matrix.petsc)
        self._halo, self._comm = Halo(grid, width), grid.comm
        self._free = 1.0 if free is None else free[: grid.owned]

    def times(self, values: Array) -> Array:
        """M times `values`, which have a row for each of this rank's own vertices. Collective."""
        self._halo.owned[:] = values
        self._halo.share()
        return self._product @ self._halo.array

    def correct(self, rates: Array, load: Array) -> None:
        """Change `rates` until M rates = load, except where the density is prescribed."""
        residual = (load - self.times(rates)) * self._free
        # Scaled, so that a rare species is solved for as accurately as a common one.
        local = np.nan_to_num(abs(residual), nan=np.inf, posinf=np.inf).max(axis=0, initial=1e-300)
        sizes = reduce(self._comm, "MAX", local)
        if np.isfinite(sizes).all():
            self._krylov.load[:] = residual / sizes
            self._krylov.solve(rtol=1e-11)
            rates += self._krylov.solution * sizes

    def close(self) -> None:
        self._krylov.close()
        self._matrix.petsc.destroy()
