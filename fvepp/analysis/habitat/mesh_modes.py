"""Modes of -Δ on any habitat, by SLEPc, with an error estimate from raising the degree."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fvepp.analysis.linear.modes import AT_LEAST, Shape, Square, enough, with_sample
from fvepp.habitat.mesh import Mesh, row_keys
from fvepp.runtime.parallel import require_solver
from fvepp.runtime.types import Array, Sparse

TARGET_ERROR = 1e-3
_BEFORE_THE_SAMPLE = 60
_MOST_UNKNOWNS = 600_000


@dataclass(frozen=True)
class _Spectrum:
    values: Array
    vectors: Array  # orthonormal columns, on the free unknowns
    stiffness: Sparse
    mass: Sparse
    points: Array
    cells: Array
    free: Array


class MeshModes:
    """`mesh_for(k)` gives a mesh fit for wavenumber k, and `fixed_on(mesh)` the facets where the
    modes are zero. Nothing is computed until it is asked for. Where more than `most` are, they lie
    so close together that a sample of wavenumbers stands in for all but the first."""

    spatial = True

    def __init__(
        self, mesh_for: Callable[[float], Mesh], fixed_on: Callable[[Mesh], Array] | None, most: int
    ) -> None:
        self._mesh_for, self._fixed_on = mesh_for, fixed_on
        self.no_flux, self.error, self.resolved, self._most = fixed_on is None, 0.0, np.inf, most
        self._spectrum: _Spectrum | None = None

    def expected(self, limit: float) -> float:
        """About how many eigenvalues lie below `limit`, by Weyl's law."""
        mesh = self._mesh_for(0.0)
        ball = (2, np.pi, 4 * np.pi / 3)[mesh.dimension - 1]
        return float(ball * mesh.volumes.sum() * (np.sqrt(limit) / (2 * np.pi)) ** mesh.dimension)

    def up_to(self, limit: float) -> Array:
        require_solver("finding the modes of this habitat")
        count = int(1.1 * (weyl := self.expected(limit)) + 2 * weyl**0.6) + AT_LEAST + 4
        while not self._spectrum or not (kept := enough(self._spectrum.values, limit, self.error)):
            if count > self._most:
                return self._with_sample(limit)
            self._converge(count)
            count = int(1.5 * count)
        return self._spectrum.values[:kept]

    def _with_sample(self, limit: float) -> Array:
        if self._spectrum is None:
            self._converge(min(self._most, _BEFORE_THE_SAMPLE))
        assert self._spectrum is not None
        values = self._spectrum.values
        self.resolved = values[-1]
        return with_sample(values, limit)

    def _converge(self, count: int) -> None:
        coarse = self._mesh_for(0.0)
        wavenumber = (count / self.expected(1.0)) ** (1 / coarse.dimension)
        mesh = self._mesh_for(wavenumber)
        fixed = None if self._fixed_on is None else self._fixed_on(mesh)
        resolution = wavenumber * mesh.spacing
        degree = 1 if resolution < 0.1 else 2 if resolution < 0.8 else 3
        while len(mesh.points) * degree**mesh.dimension < 3 * count:
            degree += 1
        previous = _solve(mesh, fixed, degree, count).values
        while True:
            degree += 1
            self._spectrum = _solve(mesh, fixed, degree, count)
            values = self._spectrum.values
            self.error = float(
                (abs(previous - values)[values > 0] / values[values > 0]).max(initial=0)
            )
            unknowns = len(mesh.points) * (degree + 1) ** mesh.dimension
            if self.error <= TARGET_ERROR or degree >= 7 or unknowns > _MOST_UNKNOWNS:
                return
            previous = values

    def _mode(self, index: int) -> tuple[_Spectrum, Array]:
        assert self._spectrum is not None
        vector = self._spectrum.vectors[:, index]
        return self._spectrum, vector / vector[np.argmax(abs(vector))]

    def square(self, index: int) -> Square:
        """The modes computed take their share exactly, and Lanczos's Gauss rule the rest."""
        from scipy.sparse.linalg import splu

        spectrum, phi = self._mode(index)
        mass, shift = spectrum.mass, spectrum.values[-1]
        known = spectrum.vectors.T @ (mass @ phi**2)
        rest = phi**2 - spectrum.vectors @ known
        solve = splu((spectrum.stiffness + shift * mass).tocsc()).solve
        basis, following = spectrum.vectors, rest
        for _ in range(min(24, len(phi) - len(known))):
            for _ in range(2):  # twice is enough to orthogonalize
                following = following - basis @ (basis.T @ (mass @ following))
            basis = np.column_stack([basis, following / np.sqrt(following @ mass @ following)])
            following = solve(mass @ basis[:, -1])
        krylov = basis[:, len(known) :]
        nodes, rotation = np.linalg.eigh(krylov.T @ (spectrum.stiffness @ krylov))
        shares = np.concatenate([known, rotation.T @ (krylov.T @ (mass @ rest))])
        norm = phi @ mass @ phi
        skew = float(phi**2 @ mass @ phi / norm)
        return Square(np.concatenate([spectrum.values, nodes]), shares**2 / norm, skew)

    def shape(self, index: int) -> Shape:
        spectrum, phi = self._mode(index)
        values = np.zeros(len(spectrum.points))
        values[spectrum.free] = phi
        return spectrum.points, values, spectrum.cells


def _solve(mesh: Mesh, fixed: Array | None, degree: int, count: int) -> _Spectrum:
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
    return _Spectrum(
        values,
        vectors,
        stiffness,
        mass,
        points,
        space.dofmap.list[:, : mesh.dimension + 1].copy(),
        free,
    )
