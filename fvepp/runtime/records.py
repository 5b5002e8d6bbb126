"""Turns the typed results that the layers pass each other into JSON, at the edge."""

import dataclasses
import json
import math
from enum import Enum
from typing import Any

import numpy as np


def optional() -> Any:
    """A field that is None by default, and then has no key in JSON."""
    return dataclasses.field(default=None, metadata={"json": "optional"})


def hidden() -> Any:
    """As `optional`, and never in JSON."""
    return dataclasses.field(default=None, metadata={"json": "hidden"})


def inline() -> Any:
    """As `optional`, for a record or dict whose keys stand among those of the one that holds it."""
    return dataclasses.field(default=None, metadata={"json": "inline"})


def renamed(key: str) -> Any:
    """A field whose `key` in JSON cannot be a name in Python."""
    return dataclasses.field(metadata={"key": key})


def plain(value: Any) -> Any:
    """`value` in JSON's own types. JSON has no infinity or NaN: they become null."""
    if isinstance(value, Enum):
        return value.value
    if dataclasses.is_dataclass(value):
        return _plain_record(value)
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [plain(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, complex):
        return {"re": plain(value.real), "im": plain(value.imag)}
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _plain_record(record: Any) -> dict[str, Any]:
    result: dict[str, Any] = {}
    for field in dataclasses.fields(record):
        value, style = getattr(record, field.name), field.metadata.get("json")
        key = field.metadata.get("key", field.name)
        if style is None or (value is not None and style != "hidden"):
            result |= plain(value) if style == "inline" else {key: plain(value)}
    return result


def to_json(value: Any) -> str:
    return json.dumps(plain(value), indent=2) + "\n"
