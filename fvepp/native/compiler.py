"""Compiles C once for each kind of processor, and caches it."""

import functools
import os
import platform
import shlex
import threading
from collections.abc import Mapping
from contextlib import suppress
from importlib import resources
from pathlib import Path
from typing import NamedTuple

from fvepp.native.bindings import Library, ffi
from fvepp.runtime.cache import cache_folder, digest
from fvepp.runtime.children import run_child
from fvepp.runtime.errors import RunError
from fvepp.runtime.files import lock, scratch_beside

# No -ffast-math: the kernels must see NaN, and keep tiny densities exact.
_FLAGS = ["-pipe", "-shared", "-fPIC", "-fno-math-errno", "-fno-trapping-math"]
_NATIVE = ["-march=native", "-fopenmp-simd"]
_GCC = ["--param=vect-epilogues-nomask=0", "--param=avoid-fma-max-bits=0"]  # less code, and faster
# The first that the compiler accepts is used.
_TUNINGS: tuple[list[str], ...] = ([*_NATIVE, *_GCC, "-mprefer-vector-width=512"], _NATIVE, [])


class Source(NamedTuple):
    text: str
    optimization: tuple[str, ...]


def assemble(
    macros: Mapping[str, object], *files: str, optimization: tuple[str, ...] = ("-O2",)
) -> Source:
    """The interface and these files of the package, after the definitions of `macros`."""
    folder = resources.files("fvepp.native")
    header = "".join(f"#define {name} {text}\n" for name, text in macros.items())
    texts = (folder.joinpath(name).read_text("utf-8") for name in ("interface.h", *files))
    return Source(header + "".join(texts), optimization)


def prefetch(source: Source) -> None:
    """Compile in the background, while the caller does other work. `load` waits for it."""

    def work() -> None:
        with suppress(RunError, OSError):  # `load` will try again, and report
            load(source)

    threading.Thread(target=work).start()


def load(source: Source) -> Library:
    """The functions of interface.h that `source` defines."""
    key = digest(source.text, _processor(), *source.optimization, *_FLAGS, *_TUNINGS[0])
    path = cache_folder("kernels") / f"{key}.so"
    with suppress(OSError):
        return _open(path)
    with lock(path.with_suffix(".lock"), wait=True):
        with suppress(OSError):
            return _open(path)  # another rank may have just built it
        with scratch_beside(path) as scratch:
            _compile(source, scratch)
            # NFS may have hidden another machine's copy until now. Replacing a library that is
            # in use there would crash its users, so only a damaged one is replaced.
            with suppress(OSError):
                os.link(scratch, path)
            with suppress(OSError):
                return _open(path)
            os.replace(scratch, path)
    return _open(path)


def _open(path: Path) -> Library:
    path.stat()  # raises at once, where cffi would start programs to look elsewhere
    return ffi.dlopen(str(path))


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
