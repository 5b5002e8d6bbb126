"""Lets `import fvepp, dolfinx` work where only mpi4py knows the way to the MPI library."""

import importlib
import sys
from contextlib import suppress

# Compiled modules, not their packages: asking whether a package exists must not start MPI.
_LINKED_TO_MPI = ("petsc4py.PETSc", "dolfinx.cpp")


class _MpiFirst:
    """An import hook that finds nothing itself."""

    def find_spec(self, name: str, *_: object) -> None:
        if name in _LINKED_TO_MPI:
            with suppress(ImportError):
                importlib.import_module("mpi4py.MPI")


def load_mpi_before_dolfinx() -> None:
    sys.meta_path.insert(0, _MpiFirst())
