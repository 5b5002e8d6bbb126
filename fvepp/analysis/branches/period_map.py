"""A disturbance of a cycle, carried through a period: for Newton's method, and for multipliers."""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from fvepp.analysis.branches.curve import Solve
from fvepp.runtime.errors import RunError
from fvepp.runtime.noise import noise
from fvepp.runtime.types import Array, Sparse

_DENSE = 260  # entries of a history, up to which all multipliers are found
_WANTED, _VECTORS, _RESTARTS = 7, 32, 25
_GMRES_TOLERANCE, _GMRES_ITERATIONS = 1e-5, 200


class PeriodMap:
    """`matrix` is a `Derivative`'s. On a mesh, `block` is the number of unknowns in one interval of
    the clock; without it, the whole period is factorized at once."""

    def __init__(self, matrix: Sparse, block: int | None) -> None:
        self._matrix, self._block, self._size = matrix, block, matrix.shape[0]
        self._present = matrix[:, -self._size :]

    @cached_property
    def _through(self) -> Solve:
        """Solves for this period, given a load. No interval depends on a later one."""
        if not (block := self._block):
            return linalg.splu(self._present.tocsc()).solve
        parts = []
        for start in range(0, self._size, block):
            rows = self._present[start : start + block]
            factors = linalg.splu(rows[:, start : start + block].tocsc())
            parts.append((start, rows[:, :start], factors))

        def solve(load: Array) -> Array:
            found = np.empty(load.shape)
            for start, earlier, factors in parts:
                own = slice(start, start + block)
                found[own] = factors.solve(load[own] - earlier @ found[:start])
            return found

        return solve

    def _folded(self, matrix: Sparse) -> Sparse:
        """For a disturbance that is periodic."""
        parts = matrix.data, matrix.indices % self._size, matrix.indptr
        folded = sparse.csr_matrix(parts, (self._size, self._size), copy=True)
        folded.sum_duplicates()
        return folded

    def bordered(self, columns: Array, rows: Array) -> Solve:
        """Solves the periodic problem with further unknowns, whose `columns` are given as rows.
        The `rows` have an entry for each unknown, and are to be zero."""
        size, more = self._size, np.zeros(len(rows))
        if not self._block:
            top = sparse.hstack([self._folded(self._matrix), sparse.csr_matrix(columns.T)])
            factors = linalg.splu(sparse.vstack([top, sparse.csr_matrix(rows)], "csc"))
            return lambda load: factors.solve(np.append(load, more))
        past, responses = self._folded(self._matrix[:, :-size]), self._through(columns.T)
        lengths = np.linalg.norm(responses, axis=0)
        units = np.append(np.ones(size), 1 / np.maximum(lengths, 1e-3 * lengths.max()))
        rows = rows * units / np.linalg.norm(rows * units, axis=1)[:, None]
        responses = responses * units[size:]

        def apply(flat: Array) -> Array:
            image = flat[:size] + self._through(past @ flat[:size]) + responses @ flat[size:]
            return np.append(image, rows @ flat)

        def solve(load: Array) -> Array:
            operator = linalg.LinearOperator((len(units),) * 2, apply, dtype=float)
            given = np.append(self._through(load), more)
            limits = {"restart": _GMRES_ITERATIONS, "maxiter": 1}
            found, failed = linalg.gmres(operator, given, rtol=_GMRES_TOLERANCE, **limits)
            if failed and np.linalg.norm(apply(found) - given) > 0.02 * np.linalg.norm(given):
                raise RunError("GMRES did not converge")
            return np.asarray(found * units)

        return solve

    @cached_property
    def history(self) -> Array:
        """The columns of the past that act on this period or on a later one."""
        acting = np.zeros(self._matrix.shape[1], bool)
        acting[self._matrix.indices[self._matrix.data != 0]] = True
        return np.flatnonzero(np.logical_or.accumulate(acting.reshape(-1, self._size)[:-1]))

    @cached_property
    def _past(self) -> Sparse:
        return self._matrix[:, self.history]

    def response(self, history: Array) -> Array:
        """The disturbance in the period after it."""
        if np.iscomplexobj(history):
            return np.asarray(self.response(history.real) + 1j * self.response(history.imag))
        return -self._through(self._past @ history)

    @cached_property
    def _sources(self) -> Array:
        now = np.arange(self._matrix.shape[1] - self._size, self._matrix.shape[1])
        return np.searchsorted(np.append(self.history, now), self.history + self._size)

    def advanced(self, history: Array) -> Array:
        """By one period."""
        return np.concatenate([history, self.response(history)])[self._sources]

    def periodic(self, values: Array) -> Array:
        """As a history, the values of one period."""
        return values.ravel()[self.history % self._size]

    def latest(self, values: Array) -> Array:
        """As a history that has those values at its last time, and is zero before."""
        places = self.history - (self._matrix.shape[1] - self._size - values.size)
        return np.where(places >= 0, values.ravel()[places.clip(0)], 0.0)

    def multipliers(self, known: list[Array], vectors: bool) -> tuple[Array, Array]:
        """The largest, largest first, and if asked a column for each one's history. `known` are
        right or left eigenvectors, whose multipliers are left out."""
        count = len(self.history)
        basis = np.linalg.qr(np.reshape(known, (-1, count)).T)[0]

        def apply(history: Array) -> Array:
            image = self.advanced(history - basis @ (basis.T @ history))
            return np.asarray(image - basis @ (basis.T @ image))

        if count <= (_VECTORS if self._block else _DENSE):
            matrix = apply(np.eye(count))
            values, modes = (
                np.linalg.eig(matrix) if vectors else (np.linalg.eigvals(matrix), matrix)
            )
        else:
            operator = linalg.LinearOperator((count, count), apply, dtype=float)
            start = apply(0.3 + noise(0, 0, np.arange(count)))
            values, modes = linalg.eigs(
                operator, _WANTED, v0=start, ncv=_VECTORS, maxiter=_RESTARTS, tol=1e-6
            )
        order = np.argsort(-abs(values), kind="stable")[: count - len(known)]
        return values[order] + 0j, modes[:, order]
