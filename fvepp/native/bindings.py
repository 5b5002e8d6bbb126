"""Hands NumPy arrays to C. cffi holds each call and each struct to interface.h."""

import math
from importlib import resources
from typing import Any

import cffi
import numpy as np

from fvepp.runtime.types import Array

# cffi makes their types as it runs.
Library = Any
Pointer = Any

ffi = cffi.FFI()
ffi.cdef(resources.files("fvepp.native").joinpath("interface.h").read_text("utf-8"))
_ARRAYS = {
    np.dtype(kind): ffi.typeof(f"{name}[]")
    for kind, name in (("d", "double"), ("l", "long"), ("i", "int"))
}
_CACHE_LINE = 64


def pointer(array: Array | None) -> Pointer:
    """To a contiguous array, which it keeps alive. Its C type is that of the entries, so that an
    array of the wrong type is refused."""
    return ffi.NULL if array is None else ffi.from_buffer(_ARRAYS[array.dtype], array)


def aligned_zeros(*shape: int) -> Array:
    """Starts on a cache line, so that no vector instruction straddles two."""
    size = math.prod(shape)
    spare = np.zeros(size + _CACHE_LINE)
    skip = -spare.ctypes.data % _CACHE_LINE // spare.itemsize
    return spare[skip : skip + size].reshape(shape)


class Struct:
    """A struct of interface.h, with every member given by name. It keeps alive the arrays and
    structs that it points to. None stands for NULL."""

    def __init__(self, name: str, /, **members: object) -> None:
        declared = {member for member, _ in ffi.typeof(f"struct {name}").fields}
        if members.keys() != declared:
            raise TypeError(f"struct {name} has the members {', '.join(sorted(declared))}")
        self._members = members
        values = {member: _as_member(value) for member, value in members.items()}
        self.c: Pointer = ffi.new(f"struct {name} *", values)


def _as_member(value: object) -> object:
    if isinstance(value, tuple):
        return [_as_member(item) for item in value]
    if value is None or isinstance(value, np.ndarray):
        return pointer(value)
    return value.c if isinstance(value, Struct) else value
