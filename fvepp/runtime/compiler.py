"""Compiles generated C once, caches it, and calls it with NumPy arrays."""

import ctypes
import functools
import os
import platform
import shlex
import subprocess
from pathlib import Path

from fvepp.runtime.cache import cache_folder, digest
from fvepp.runtime.errors import RunError
from fvepp.runtime.files import lock, replacing
from fvepp.runtime.launch import child_environment
from fvepp.runtime.types import Array

# No -ffast-math: the kernels must see NaN, and keep tiny densities exact.
_FLAGS = ["-O3", "-shared", "-fPIC", "-fno-math-errno", "-fno-trapping-math"]
_NATIVE = ["-march=native", "-fopenmp-simd"]
_TUNINGS: tuple[list[str], ...] = (
    [*_NATIVE, "-mprefer-vector-width=512"],
    _NATIVE,
    [],
)  # the first that is accepted
_C_TYPES = {"p": ctypes.c_void_p, "n": ctypes.c_long, "d": ctypes.c_double}


def address(array: Array | None) -> int | None:
    """Where a contiguous array starts. Several times faster than `array.ctypes.data`."""
    if array is None or not array.size:
        return None
    return ctypes.addressof(ctypes.c_char.from_buffer(array))


def load(source: str, signatures: dict[str, str]) -> ctypes.CDLL:
    """Load `source`. A signature has a letter per argument: p pointer, n long, d double."""
    path = cache_folder("kernels") / f"{digest(source, _processor(), *_FLAGS)}.so"
    try:
        library = ctypes.CDLL(str(path))
    except OSError:
        with lock(path.with_suffix(".lock"), wait=True):
            try:
                library = ctypes.CDLL(str(path))  # another rank may have just built it
            except OSError:
                _compile(source, path)
                library = ctypes.CDLL(str(path))
    for name, signature in signatures.items():
        function = getattr(library, name)
        function.argtypes = [_C_TYPES[letter] for letter in signature]
        function.restype = ctypes.c_double
    return library


def _compile(source: str, path: Path) -> None:
    compiler = shlex.split(os.environ.get("CC") or "cc")
    with replacing(path) as scratch:
        for tuning in _TUNINGS:
            command = [*compiler, *_FLAGS, *tuning, "-x", "c", "-", "-o", str(scratch), "-lm"]
            try:
                done = subprocess.run(
                    command, input=source, text=True, capture_output=True, env=child_environment()
                )
            except FileNotFoundError:
                raise RunError(
                    f"the C compiler '{compiler[0]}' was not found. Install gcc, or set CC."
                ) from None
            if done.returncode == 0:
                return
        raise RunError(f"the C compiler failed:\n{done.stderr[-2000:]}")


@functools.cache
def _processor() -> str:
    """Names the instruction set, since a cluster's nodes may share one cache."""
    try:
        with open("/proc/cpuinfo") as lines:
            return next(line for line in lines if line.startswith(("flags", "Features")))
    except (OSError, StopIteration):
        return platform.machine()
