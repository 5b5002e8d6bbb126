"""The first eigenpairs of -Δ on a mesh, by SLEPc, kept on disk between runs."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fvepp.analysis.linear.modes import Square
from fvepp.analysis.linear.products import Products
from fvepp.habitat.mesh import Mesh, row_keys
from fvepp.runtime.cache import cache_folder, digest
from fvepp.runtime.files import replacing
from fvepp.runtime.parallel import require_solver
from fvepp.runtime.types import Array, Sparse
from fvepp.runtime.version import VERSION

_LANCZOS_STEPS, _PURGED_EVERY = 24, 4
_LARGEST_KEPT = 4e7  # numbers in the eigenvectors


@dataclass(frozen=True)
class _Eigenpairs:
    values: Array
    vectors: Array  # orthonormal columns, on the free unknowns
    stiffness: Sparse
    mass: Sparse
    points: Array
    cells: Array
    free: Array


class Spectrum:
    """`count` modes with elements of that `degree`, which are zero on the facets `fixed`. Each
    part is computed only if it is asked for, and is not in the cache."""

    def __init__(self, mesh: Mesh, fixed: Array | None, degree: int, count: int) -> None:
        self._arguments = mesh, fixed, degree, count
        sides = "free" if fixed is None else fixed.astype(np.int64).tobytes()
        self._key = digest(mesh.fingerprint(), sides, f"{degree} {count} {VERSION}")
        self.unknowns = len(mesh.points) * degree**mesh.dimension  # roughly

    def _kept(self, name: str, compute: Callable[[], dict[str, Array]]) -> dict[str, Array]:
        path = cache_folder("modes") / f"{self._key}-{name}.npz"
        with suppress(Exception), np.load(path) as stored:  # missing or damaged: it is made again
            return dict(stored)
        found = compute()
        if sum(map(np.size, found.values())) < _LARGEST_KEPT:
            with suppress(OSError), replacing(path) as scratch, scratch.open("wb") as file:
                np.savez(file, **found)  # type: ignore[arg-type]
        return found

    @cached_property
    def _solved(self) -> _Eigenpairs:
        require_solver("finding the modes of this habitat")
        return _solve(*self._arguments)

    @cached_property
    def values(self) -> Array:
        return np.asarray(self._kept("values", lambda: {"values": self._solved.values})["values"])

    @cached_property
    def _pairs(self) -> _Eigenpairs:
        from scipy.sparse import csr_matrix

        def arrays() -> dict[str, Array]:
            found = dict(vars(self._solved))
            for name in ("stiffness", "mass"):
                matrix = found.pop(name)
                found |= {f"{name}_{part}": getattr(matrix, part) for part in parts}
            return found

        parts = "data", "indices", "indptr"
        kept = self._kept("pairs", arrays)
        stiffness, mass = (
            csr_matrix(tuple(kept[f"{name}_{part}"] for part in parts))
            for name in ("stiffness", "mass")
        )
        mesh = kept["points"], kept["cells"], kept["free"]
        return _Eigenpairs(kept["values"], kept["vectors"], stiffness, mass, *mesh)

    def _mode(self, index: int) -> Array:
        vector = self._pairs.vectors[:, index]
        return np.asarray(vector / vector[np.argmax(abs(vector))])

    def shape(self, index: int) -> tuple[Array, Array, Array]:
        """Points, the mode there, and cells."""
        values = np.zeros(len(self._pairs.points))
        values[self._pairs.free] = self._mode(index)
        return self._pairs.points, values, self._pairs.cells

    def square(self, index: int) -> Square:
        found = self._kept(f"square{index}", lambda: vars(self._square(index)))
        return Square(found["mu"], found["weights"], float(found["skew"]))

    @cached_property
    def _shifted_inverse(self) -> Callable[[Array], Array]:
        from scipy.sparse.linalg import splu

        matrix = self._pairs.stiffness + self._pairs.values[-1] * self._pairs.mass
        options = {"diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
        solve: Callable[[Array], Array] = splu(matrix.tocsc(), "MMD_AT_PLUS_A", **options).solve
        return solve

    def _square(self, index: int) -> Square:
        own = self.products([index])
        peak = own.samples.flat[abs(own.samples).argmax()]
        return Square(own.mu, (own.pairs[0, 0] / peak) ** 2, float(own.triples.item() / peak))

    def products(self, indices: Sequence[int]) -> Products:
        pairs, count = self._pairs, len(indices)
        # With fixed sides this is not the habitat's measure, but it cancels in every result.
        scale = np.sqrt(pairs.mass.sum())
        phi = pairs.vectors[:, list(indices)].T * scale
        first, second = np.triu_indices(count)
        mu, shares = self._spread(phi[first] * phi[second])
        table = np.zeros((count, count, len(mu)))
        table[first, second] = table[second, first] = shares / scale
        return Products(mu, table, table[..., list(indices)], phi)

    def _spread(self, fields: Array) -> tuple[Array, Array]:
        """Eigenvalues, and each field's part in their modes. The modes computed take their share
        exactly, and a block Lanczos rule the rest."""
        pairs = self._pairs
        mass, modes, size = pairs.mass, pairs.vectors, fields.shape[1]
        known = (mass @ fields.T).T @ modes
        rests = fields - known @ modes.T
        basis = np.zeros((min(_LANCZOS_STEPS * len(fields), size - modes.shape[1]), size))
        for number, row in enumerate(basis):
            earlier = number - len(fields)
            following = (
                rests[number] if earlier < 0 else self._shifted_inverse(mass @ basis[earlier])
            )
            # Rounding brings the modes back only slowly, unless few other directions are left.
            purges = number // len(fields) % _PURGED_EVERY == 0 or size < 20 * modes.shape[1]
            for _ in range(2):  # twice is enough to orthogonalize
                load = mass @ following
                following = following - (basis[:number] @ load) @ basis[:number]
                following -= modes @ (modes.T @ load) if purges else 0
            row[:] = following / np.sqrt(following @ (mass @ following))
        nodes, rotation = np.linalg.eigh(basis @ (pairs.stiffness @ basis.T))
        shares = np.hstack([known, (mass @ rests.T).T @ basis.T @ rotation])
        return np.concatenate([pairs.values, nodes]), shares


def _solve(mesh: Mesh, fixed: Array | None, degree: int, count: int) -> _Eigenpairs:
    from fvepp.solvers.eigenvalues import lowest_eigenpairs
    from fvepp.system.compat import MPI, bind_form, compile_form, create_mesh, dolfinx, ufl

    domain = create_mesh(MPI.COMM_SELF, mesh.points, mesh.cells)
    space = dolfinx.fem.functionspace(domain, ("Lagrange", degree))
    trial, test = ufl.TrialFunction(space), ufl.TestFunction(space)
    forms = [ufl.inner(ufl.grad(trial), ufl.grad(test)) * ufl.dx, ufl.inner(trial, test) * ufl.dx]
    points = space.tabulate_dof_coordinates()[:, : mesh.dimension]
    free = np.ones(len(points), bool)
    if fixed is not None:
        facet = mesh.dimension - 1
        domain.topology.create_entities(facet)
        for pair in ((facet, facet + 1), (facet + 1, facet)):
            domain.topology.create_connectivity(*pair)
        every = np.arange(domain.topology.index_map(facet).size_local, dtype=np.int32)
        nodes = dolfinx.mesh.entities_to_geometry(domain, facet, every)
        corners = np.asarray(domain.geometry.input_global_indices)[nodes]
        keys = row_keys(np.sort(np.vstack([corners, fixed])))
        chosen = every[np.isin(keys[: len(every)], keys[len(every) :])]
        free[dolfinx.fem.locate_dofs_topological(space, facet, chosen)] = False
    forms = [bind_form(compile_form(MPI.COMM_SELF, form), space) for form in forms]
    stiffness, mass = (
        dolfinx.fem.assemble_matrix(form).to_scipy().tocsr()[free][:, free] for form in forms
    )
    scale = (np.pi / np.ptp(mesh.points, axis=0).max()) ** 2
    values, vectors = lowest_eigenpairs(stiffness, mass, count, scale)
    values[values < 1e-8 * scale] = 0.0
    vectors /= np.sqrt((vectors * (mass @ vectors)).sum(axis=0))
    return _Eigenpairs(
        values,
        vectors,
        stiffness,
        mass,
        points,
        space.dofmap.list[:, : mesh.dimension + 1].copy(),
        free,
    )
