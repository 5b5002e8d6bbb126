"""Functions of the mesh's -Δ, for individuals that diffuse during a lag. All is collective."""

import math
from collections.abc import Callable

import numpy as np

from fvepp.runtime.noise import noise
from fvepp.runtime.parallel import largest
from fvepp.runtime.types import Array, Sparse
from fvepp.system.grid import Grid, Halo

_LARGEST_DIAGONALIZED = 3000  # vertices
_DIGITS = 32  # the natural logarithm of the polynomial's accuracy

# Takes a row of values at the owned vertices for each function, and sums their images.
type Functions = Callable[[Array], Array]


def stiffness(grid: Grid) -> Sparse:
    """Of -Δ with closed walls, on one rank."""
    from scipy.sparse import csr_matrix, diags

    links = csr_matrix(
        (grid.unit_conductances, (grid.edge_rows, grid.neighbours)), (grid.owned,) * 2
    )
    return (diags(grid.row_sums(grid.unit_conductances)) - links).tocsr()


def modes_near(grid: Grid, free: Array, mu: float, count: int) -> tuple[Array, Array]:
    """The eigenvalues of -Δ nearest to `mu`, and a row for each mode, whose mean square is 1 and
    which is zero where a vertex is not `free`. On one rank."""
    from scipy.sparse import diags
    from scipy.sparse.linalg import eigsh

    matrix, modes = stiffness(grid)[free][:, free].tocsc(), np.zeros((count, grid.owned))
    start, mass = noise(0, 0, grid.numbers[free]), diags(grid.volumes[free]).tocsc()
    values, vectors = eigsh(matrix, count, mass, sigma=mu, v0=start)
    modes[:, free] = vectors.T * np.sqrt(grid.measure)
    return values, modes


class Laplacian:
    """The lumped -Δ, with closed walls. The `held` vertices keep their values."""

    def __init__(self, grid: Grid, held: Array) -> None:
        from scipy.sparse import csr_matrix

        own, unit = np.arange(grid.owned), grid.unit_conductances
        rows, columns = np.append(grid.edge_rows, own), np.append(grid.neighbours, own)
        entries = np.append(-unit, grid.row_sums(unit)) / grid.volumes[rows] * ~held[rows]
        self._matrix = csr_matrix((entries, (rows, columns)), (grid.owned, len(grid.x)))
        self._grid, self._held = grid, held
        self.top = largest(grid.comm, np.bincount(rows, abs(entries)).max(initial=0)) or 1.0

    def functions(self, values: Callable[[Array], Array], scatter: float) -> Functions:
        """`values` gives a row per function at any eigenvalues. None may be steeper than
        exp(-μ `scatter`)."""
        degree = 16 + math.ceil(math.sqrt(_DIGITS * scatter * self.top))
        vertices = self._grid.vertices
        if vertices <= _LARGEST_DIAGONALIZED and degree > 30 + vertices / 20:
            return self._by_modes(values)
        return self._by_polynomial(values, degree)

    def _by_polynomial(self, values: Callable[[Array], Array], degree: int) -> Functions:
        from scipy.fft import dct
        from scipy.sparse import eye

        grid, halo = self._grid, Halo(self._grid, 1)
        eigenvalues = self.top * np.sin(np.pi * (np.arange(degree) + 0.5) / degree / 2) ** 2
        coefficients = np.ascontiguousarray(dct(values(eigenvalues), 2).T / degree)
        doubled = (2 * eye(*self._matrix.shape) - 4 / self.top * self._matrix).tocsr()

        def apply(rows: Array) -> Array:
            """By Clenshaw's recurrence."""
            latest, later, last = np.zeros((3, grid.owned))
            for weights in coefficients[::-1]:
                halo.owned[:, 0] = latest
                halo.share()
                following = doubled @ halo.array[:, 0] - later + np.dot(weights, rows)
                latest, later, last = following, latest, later
            return np.asarray((latest - last) / 2)

        return apply

    def _by_modes(self, values: Callable[[Array], Array]) -> Functions:
        grid, comm = self._grid, self._grid.comm

        def whole(part: Array) -> Array:
            return np.concatenate(comm.allgather(part), axis=-1) if comm.size > 1 else part

        columns = np.zeros((grid.vertices, grid.owned))
        numbers = grid.index_map.local_to_global(np.arange(len(grid.x), dtype=np.int32))
        columns[numbers] = self._matrix.toarray().T
        matrix, held = whole(columns).T, whole(self._held)
        roots, inner = np.sqrt(whole(grid.volumes))[~held], matrix[~held][:, ~held]
        eigenvalues, vectors = np.linalg.eigh(roots[:, None] * inner / roots)
        factors = values(np.where(eigenvalues < 1e-14 * self.top, 0, eigenvalues))
        still, analyse = values(np.zeros(1))[:, 0], vectors * roots[:, None]
        # What the held values alone would sustain does not fade.
        sustained = np.zeros((grid.vertices, held.sum()))
        if held.any():
            sustained[held] = np.eye(held.sum())
            sustained[~held] = -np.linalg.lstsq(inner, matrix[~held][:, held])[0]
        modes, own = np.zeros((grid.vertices, len(roots))), slice(*grid.index_map.local_range)
        modes[~held] = vectors / roots[:, None]
        lifted, modes, sustained = sustained[~held].T, modes[own], sustained[own]

        def apply(rows: Array) -> Array:
            rows = whole(rows)
            edge = rows[:, held]
            amounts = (factors * ((rows[:, ~held] - edge @ lifted) @ analyse)).sum(axis=0)
            return np.asarray(modes @ amounts + sustained @ (still @ edge))

        return apply
