"""Stability analysis and simulation of reaction-diffusion systems with time delay."""

from typing import TYPE_CHECKING, Any

from fvepp.runtime.errors import FveppError, InputError, RunError
from fvepp.runtime.load_order import load_mpi_before_dolfinx
from fvepp.runtime.version import VERSION as __version__

if TYPE_CHECKING:
    from fvepp.api import (
        Report,
        Result,
        analyze,
        branches,
        check,
        diagnose,
        plot,
        run,
        sweep,
        waves,
    )

__all__ = [
    "FveppError",
    "InputError",
    "Report",
    "Result",
    "RunError",
    "__version__",
    "analyze",
    "branches",
    "check",
    "diagnose",
    "plot",
    "run",
    "sweep",
    "waves",
]

load_mpi_before_dolfinx()


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that the command can limit BLAS threads before NumPy starts them.
    if name in __all__:
        import importlib

        return getattr(importlib.import_module("fvepp.api"), name)
    raise AttributeError(f"module 'fvepp' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
