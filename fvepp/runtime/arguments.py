"""Holds a public function's arguments to its annotations, so that a wrong one is named."""

import functools
import inspect
import os
import reprlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from types import NoneType, UnionType
from typing import Any, Union, get_args, get_origin

import numpy as np

from fvepp.runtime.errors import InputError

_NAMES = {
    Any: "any value",
    NoneType: "None",
    bool: "True or False",
    int: "a whole number",
    float: "a number",
    str: "text",
    os.PathLike: "a path",
    np.ndarray: "an array of numbers",
    Mapping: "a dict",
    Sequence: "a list",
    Iterable: "a list",
    Callable: "a function",
}


def checked[**P, T](function: Callable[P, T]) -> Callable[P, T]:
    """Raise InputError for an argument of the wrong type. A list will do for an array."""

    @functools.wraps(function)
    def call(*arguments: P.args, **options: P.kwargs) -> T:
        signature = inspect.signature(function)
        bound = signature.bind(*arguments, **options)
        for name, value in bound.arguments.items():
            hint = signature.parameters[name].annotation
            if isinstance(value, Iterator):
                value = bound.arguments[name] = list(value)
            if hint is not signature.empty and not _fits(value, hint):
                raise InputError(
                    f"{function.__qualname__.removesuffix('.__init__')}: '{name}' must be"
                    f" {_describe(hint)}, not {reprlib.repr(value)}"
                )
            if _split(hint)[0] is np.ndarray:
                bound.arguments[name] = np.asarray(value)
        return function(*bound.args, **bound.kwargs)

    return call


def _split(hint: Any) -> tuple[Any, tuple[Any, ...]]:
    """The kind and its parameters. NumPy hides its array type behind an alias."""
    kind = get_origin(hint) or hint
    return _split(kind.__value__) if hasattr(kind, "__value__") else (kind, get_args(hint))


def _fits(value: Any, hint: Any) -> bool:
    kind, parts = _split(hint)
    if kind is Any:
        return True
    if kind in (Union, UnionType):
        return any(_fits(value, part) for part in parts)
    if kind is bool:
        return value is None or isinstance(value, int | np.integer | np.bool_)
    if kind is int:
        return isinstance(value, int | np.integer)
    if kind is float:
        return (
            hasattr(value, "__float__") and np.ndim(value) == 0 and not _is_complex_or_text(value)
        )
    if kind is str:
        return isinstance(value, str) and "\0" not in value
    if kind is np.ndarray:
        return _is_array(value)
    if kind is Mapping:
        return isinstance(value, Mapping) and all(
            _fits(key, parts[0]) and _fits(item, parts[1]) for key, item in value.items()
        )
    if kind in (tuple, Sequence, Iterable):
        return _fits_items(value, kind, parts)
    return isinstance(value, kind)


def _is_complex_or_text(value: Any) -> bool:
    return np.asarray(value).dtype.kind in "cSU"


def _is_array(value: Any) -> bool:
    try:
        return np.asarray(value, float).ndim > 0
    except (TypeError, ValueError):
        return False


def _fits_items(value: Any, kind: Any, parts: tuple[Any, ...]) -> bool:
    if isinstance(value, str | bytes | Mapping) or not np.iterable(value):
        return False
    if isinstance(value, Iterator):  # looking at its items would use them up
        return True
    if kind is tuple:
        return len(list(value)) == len(parts) and all(map(_fits, value, parts))
    return all(_fits(item, parts[0]) for item in value)


def _describe(hint: Any) -> str:
    kind, parts = _split(hint)
    if kind in (Union, UnionType):
        is_path = any(_split(part)[0] is os.PathLike for part in parts)
        return " or ".join(_describe(part) for part in parts if not (is_path and part is str))
    if kind is tuple:
        return f"({', '.join(map(_describe, parts))})"
    if kind in (Mapping, Sequence, Iterable) and parts[-1] is not Any:
        return f"{_NAMES[kind]} (each item {_describe(parts[-1])})"
    return "a dict with text keys" if kind is Mapping else _NAMES.get(kind) or f"a {kind.__name__}"
