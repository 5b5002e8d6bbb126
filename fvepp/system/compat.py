"""DOLFINx as fvepp uses it, with the differences between 0.9 and 0.11 in one place."""

# ruff: noqa: E402

import fnmatch
import os
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fvepp.runtime.cache import cache_folder
from fvepp.runtime.errors import InputError, RunError
from fvepp.runtime.files import lock
from fvepp.runtime.parallel import together
from fvepp.runtime.types import Array, Comm
from fvepp.runtime.world import world

_ranks = world()  # MPI must load before PETSc and DOLFINx

import petsc4py
from mpi4py import MPI

# PETSc would otherwise take over signals, and turn a closed pipe into an MPI abort.
petsc4py.init(["fvepp", "-no_signal_handler"], comm=_ranks)

from petsc4py import PETSc

# The kernels and PETSc share arrays of doubles, which any other build would misread.
if (_scalar := np.dtype(PETSc.ScalarType)) != np.float64:
    raise InputError(
        f"this PETSc computes with {_scalar} numbers, and fvepp needs a real, double-precision "
        "build. Install dolfinx-solver-real or Debian's python3-dolfinx-real, choose "
        "`petsc=*=real*` in conda, or point PETSC_DIR and PETSC_ARCH to a real build."
    )

import basix.ufl
import dolfinx
import ufl
import ufl.algorithms

# The UFL of DOLFINx 0.9 doubts that the points of a quadrature rule can be told apart by their
# text. Those of `dual.projection` differ in their first digits.
warnings.filterwarnings("ignore", r"Applying str\(\) to a metadata value of type ndarray")

__all__ = ["MPI", "PETSc", "dolfinx", "ufl"]
# These have no types that hold across the releases.
DolfinxMesh = Any
Space = Any
Function = Any
IndexMap = Any
SparseMatrix = Any
Form = Any  # in UFL, compiled, or ready to assemble
Measure = Any
Ufl = Any  # an expression
_CELL_NAMES = {1: "interval", 2: "triangle", 3: "tetrahedron"}


def abstract_mesh(dimension: int) -> DolfinxMesh:
    """Stands for any mesh of simplices, in a form that is compiled before there is one."""
    return ufl.Mesh(basix.ufl.element("Lagrange", _CELL_NAMES[dimension], 1, shape=(dimension,)))


def abstract_space(mesh: DolfinxMesh, family: str, degree: int) -> Space:
    cell = _CELL_NAMES[mesh.ufl_coordinate_element().reference_value_shape[0]]
    return ufl.FunctionSpace(mesh, basix.ufl.element(family, cell, degree))


def create_mesh(comm: Comm, points: Array, cells: Array) -> DolfinxMesh:
    """Each rank keeps the `cells` that it gives. They index all ranks' `points`, in turn."""
    cells = np.ascontiguousarray(cells, dtype=np.int64)

    def stay(*_: object) -> object:
        ranks = dolfinx.graph.adjacencylist(np.full((len(cells), 1), comm.rank, np.int32))
        return getattr(ranks, "_cpp_object", ranks)  # wrapped since 0.10

    # By keyword, since 0.10 swapped x and e.
    domain, partitioner = abstract_mesh(points.shape[1]), stay if comm.size > 1 else None
    return dolfinx.mesh.create_mesh(comm, cells, x=points, e=domain, partitioner=partitioner)


def with_corners(mesh: DolfinxMesh, corners: Array) -> DolfinxMesh:
    """The same topology, in which each cell has `corners` of its own. So a periodic mesh can have
    one vertex for two places."""
    points = np.ascontiguousarray(corners.reshape(-1, corners.shape[-1]))
    nodes = dolfinx.common.IndexMap(mesh.comm, len(points))
    cells = np.arange(len(points), dtype=np.int32).reshape(corners.shape[:2])
    domain = abstract_mesh(points.shape[1])
    element = dolfinx.fem.coordinate_element(domain.ufl_coordinate_element().basix_element)
    numbers = np.arange(*nodes.local_range, dtype=np.int64)
    try:
        geometry = dolfinx.mesh.create_geometry(nodes, cells, element, points, numbers)
    except TypeError:  # before 0.11
        geometry = dolfinx.mesh.create_geometry(nodes, cells, element._cpp_object, points, numbers)
    parts = mesh.topology._cpp_object, geometry._cpp_object
    return dolfinx.mesh.Mesh(dolfinx.cpp.mesh.Mesh_float64(mesh.comm, *parts), domain)


def create_index_map(comm: Comm, owned: int, ghosts: Array, owners: Array) -> IndexMap:
    arguments = comm, owned, ghosts, np.array(owners, np.int32)
    try:
        return dolfinx.common.IndexMap(*arguments, 1201)
    except TypeError:  # older versions take no message tag
        return dolfinx.common.IndexMap(*arguments)


def geometry_cells(mesh: DolfinxMesh) -> Array:
    geometry = mesh.geometry
    return geometry.dofmaps[0] if hasattr(geometry, "dofmaps") else geometry.dofmap


def compile_form(comm: Comm, form: Form) -> Form:
    """Rank 0 compiles, and then the others read its cache. `bind_form` gives the result a mesh."""
    with together(comm):
        folder = cache_folder("forms")
        if not os.access(Path.home(), os.X_OK):  # FFCx would fail looking for its options there
            os.environ.setdefault("XDG_CONFIG_HOME", str(folder))
        if comm.rank == 0:
            compiled = _compile_alone(form, folder)
    with together(comm):
        if comm.rank > 0:
            try:
                compiled = _run_ffcx(form, folder)
            except RunError:  # it was not in the cache, and another job took its files for stale
                compiled = _compile_alone(form, folder)
    return compiled


def _compile_alone(form: Form, folder: Path) -> Form:
    with lock(folder / "lock", wait=True):
        _remove_stale_locks(folder)
        return _run_ffcx(form, folder, mends=True)


def bind_form(
    compiled: Form, space: Space, coefficients: dict[Ufl, Function] | None = None
) -> Form:
    """A bilinear form on `space`, with a function for each of its coefficients."""
    return dolfinx.fem.create_form(compiled, [space, space], space.mesh, {}, coefficients or {}, {})


def prepare_form(comm: Comm, form: Form, facets: Sequence[Array]) -> list[Form]:
    """Compile a form of DOLFINx's own functions, as parts to assemble in turn; none if it is zero.
    `facets` has, for each number that `ds` takes, rows of a cell and the number of its facet.

    Each quadrature rule gets a part of its own. FFCx takes whatever it computes for a one-point
    rule to be constant over the cell, and would use it in the other rules too.
    """
    rules: dict[str, list[Form]] = {}
    sides = [(number, rows.astype(np.int32).ravel()) for number, rows in enumerate(facets)]
    for integral in ufl.algorithms.expand_derivatives(form).integrals():
        rules.setdefault(f"{integral.integral_type()} {integral.metadata()}", []).append(integral)
    return [
        dolfinx.fem.create_form(
            compile_form(comm, part),
            spaces := [argument.ufl_function_space() for argument in part.arguments()],
            spaces[0].mesh,
            {dolfinx.fem.IntegralType.exterior_facet: sides},
            {function: function for function in part.coefficients()},
            {constant: constant for constant in part.constants()},
        )
        for part in map(ufl.Form, rules.values())
        if part.arguments()
    ]


def _remove_stale_locks(folder: Path) -> None:
    """FFCx locks a form by creating its .c file, so a kill leaves a lock that later runs wait on.
    Under a lock of our own, which dies with its process, any such file is known to be stale."""
    names = set(os.listdir(folder))
    built = {name.partition(".")[0] for name in names if name.endswith(".so")}
    for source in fnmatch.filter(names, "libffcx*.c"):
        finished = f"{source}.cached"
        if finished not in names or source.removesuffix(".c") not in built:
            (folder / source).unlink(missing_ok=True)
            (folder / finished).unlink(missing_ok=True)


def _run_ffcx(form: Form, folder: Path, mends: bool = False) -> Form:
    options = {"cache_dir": folder, "timeout": 300}
    try:
        return dolfinx.fem.compile_form(MPI.COMM_SELF, form, jit_options=options)
    except Exception as error:  # cffi and setuptools raise many kinds
        if mends and isinstance(error, ImportError) and Path(error.path or "").parent == folder:
            Path(error.path or "").unlink(missing_ok=True)  # it was damaged in the cache
            _remove_stale_locks(folder)
            return _run_ffcx(form, folder)
        raise RunError(
            f"FFCx could not compile a form; it needs a C compiler and Python's headers: {error}"
        ) from None
