"""Compiles generated C once, caches it, and calls it with NumPy arrays."""

import ctypes
import functools
import math
import os
import platform
import shlex
import threading
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fvepp.runtime.cache import cache_folder, digest
from fvepp.runtime.children import run_child
from fvepp.runtime.errors import RunError
from fvepp.runtime.files import lock, scratch_beside
from fvepp.runtime.types import Array

# No -ffast-math: the kernels must see NaN, and keep tiny densities exact.
_FLAGS = ["-pipe", "-shared", "-fPIC", "-fno-math-errno", "-fno-trapping-math"]
_NATIVE = ["-march=native", "-fopenmp-simd"]
_GCC = ["--param=vect-epilogues-nomask=0", "--param=avoid-fma-max-bits=0"]  # less code, and faster
# The first that the compiler accepts is used.
_TUNINGS: tuple[list[str], ...] = ([*_NATIVE, *_GCC, "-mprefer-vector-width=512"], _NATIVE, [])
_C_TYPES = {"p": ctypes.c_void_p, "n": ctypes.c_long, "d": ctypes.c_double}


class Source(NamedTuple):
    text: str
    optimization: tuple[str, ...] = ("-O2",)


def address(array: Array | None) -> int:
    """Where a contiguous array starts. Several times faster than `array.ctypes.data`."""
    if array is None or not array.size:
        return 0
    return ctypes.addressof(ctypes.c_char.from_buffer(array))


def aligned_zeros(*shape: int) -> Array:
    """Starts on a cache line, so that no vector instruction straddles two."""
    size = math.prod(shape)
    spare = np.zeros(size + 8)
    skip = -address(spare) % 64 // 8
    return spare[skip : skip + size].reshape(shape)


class Struct:
    """A C struct of longs, and of pointers to arrays, functions and structs that it keeps alive."""

    def __init__(self, *members: Any) -> None:
        self._members, self._words = members, np.array([_word(m) for m in members], np.uintp)
        self.address = address(self._words)


def _word(member: Any) -> int:
    if isinstance(member, int):
        return member
    if isinstance(member, Struct):
        return member.address
    if callable(member):
        return ctypes.cast(member, ctypes.c_void_p).value or 0
    return address(member)


def load(source: Source, signatures: dict[str, str]) -> ctypes.CDLL:
    """Load `source`. A signature has a letter per argument: p pointer, n long, d double."""
    library = _library(source)
    for name, signature in signatures.items():
        function = getattr(library, name)
        function.argtypes = [_C_TYPES[letter] for letter in signature]
        function.restype = ctypes.c_double
    return library


def prefetch(source: Source) -> None:
    """Compile in the background, while the caller does other work. `load` waits for it."""

    def work() -> None:
        with suppress(RunError, OSError):  # `load` will try again, and report
            _library(source)

    threading.Thread(target=work).start()


def _library(source: Source) -> ctypes.CDLL:
    key = digest(source.text, _processor(), *source.optimization, *_FLAGS, *_TUNINGS[0])
    path = cache_folder("kernels") / f"{key}.so"
    with suppress(OSError):
        return ctypes.CDLL(str(path))
    with lock(path.with_suffix(".lock"), wait=True):
        with suppress(OSError):
            return ctypes.CDLL(str(path))  # another rank may have just built it
        with scratch_beside(path) as scratch:
            _compile(source, scratch)
            # NFS may have hidden another machine's copy until now. Replacing a library that is
            # in use there would crash its users, so only a damaged one is replaced.
            with suppress(OSError):
                os.link(scratch, path)
            with suppress(OSError):
                return ctypes.CDLL(str(path))
            os.replace(scratch, path)
    return ctypes.CDLL(str(path))


def _compile(source: Source, path: Path) -> None:
    compiler = shlex.split(os.environ.get("CC") or "cc")
    for tuning in _TUNINGS:
        command = [*compiler, *source.optimization, *_FLAGS, *tuning]
        try:
            done = run_child([*command, "-x", "c", "-", "-o", str(path), "-lm"], source.text)
        except FileNotFoundError:
            raise RunError(
                f"the C compiler '{compiler[0]}' was not found. Install gcc, or set CC."
            ) from None
        if done.returncode == 0:
            return
        if done.returncode < 0:  # the tuning is not at fault, and a slower one would be cached
            raise RunError(f"the C compiler was ended by signal {-done.returncode}")
    raise RunError(f"the C compiler failed:\n{done.stderr[-2000:]}")


@functools.cache
def _processor() -> str:
    """Names the instruction set, since a cluster's nodes may share one cache."""
    try:
        with open("/proc/cpuinfo") as lines:
            return next(line for line in lines if line.startswith(("flags", "Features")))
    except (OSError, StopIteration):
        return platform.machine()
