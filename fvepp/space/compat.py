"""DOLFINx as fvepp uses it, with the differences between 0.9 and 0.11 in one place."""

# ruff: noqa: E402

import os
from pathlib import Path
from typing import Any

from mpi4py import MPI  # must load before DOLFINx

# isort: split
import petsc4py

# PETSc would otherwise take over signals, and turn a closed pipe into an MPI abort.
petsc4py.init(["fvepp", "-no_signal_handler"])

# isort: split
import basix.ufl
import dolfinx
import numpy as np
import ufl

from fvepp.runtime.cache import cache_folder
from fvepp.runtime.errors import RunError
from fvepp.runtime.files import lock
from fvepp.runtime.parallel import together
from fvepp.runtime.types import Array, Comm

__all__ = ["MPI", "dolfinx", "ufl"]
_CELL_NAMES = {1: "interval", 2: "triangle", 3: "tetrahedron"}


def create_mesh(comm: Comm, points: Array, cells: Array) -> Any:
    """Distribute the mesh that rank 0 holds. The other ranks give empty arrays."""
    dimension = points.shape[1]
    element = basix.ufl.element("Lagrange", _CELL_NAMES[dimension], 1, shape=(dimension,))
    cells = np.ascontiguousarray(cells, dtype=np.int64)
    # By keyword, since 0.10 swapped x and e.
    return dolfinx.mesh.create_mesh(comm, cells, x=points, e=ufl.Mesh(element))


def create_index_map(comm: Comm, owned: int, ghosts: Array, owners: Array) -> Any:
    arguments = comm, owned, ghosts, np.array(owners, np.int32)
    try:
        return dolfinx.common.IndexMap(*arguments, 1201)
    except TypeError:  # older versions take no message tag
        return dolfinx.common.IndexMap(*arguments)


def geometry_cells(mesh: Any) -> Array:
    geometry = mesh.geometry
    return geometry.dofmaps[0] if hasattr(geometry, "dofmaps") else geometry.dofmap


def compile_forms(comm: Comm, forms: list[Any]) -> list[Any]:
    """FFCx locks a form by creating its .c file, so a kill leaves a lock that later runs wait on.
    Under a lock of our own, which dies with its process, any such file is known to be stale."""
    with together(comm):
        folder = cache_folder("forms")
        if not os.access(Path.home(), os.X_OK):  # FFCx would fail looking for its options there
            os.environ.setdefault("XDG_CONFIG_HOME", str(folder))
        held = lock(folder / "lock", wait=True) if comm.rank == 0 else None
        if held:
            for source in folder.glob("libffcx*.c"):
                finished = source.with_suffix(".c.cached")
                if not (finished.exists() and any(folder.glob(f"{source.stem}.*so"))):
                    source.unlink(missing_ok=True)
                    finished.unlink(missing_ok=True)
    try:
        options = {"cache_dir": folder, "timeout": 300}
        return [dolfinx.fem.form(form, jit_options=options) for form in forms]
    except Exception as error:  # cffi and setuptools raise many kinds
        raise RunError(
            f"FFCx could not compile a form; it needs a C compiler and Python's headers: {error}"
        ) from None
    finally:
        if held:
            held.close()
