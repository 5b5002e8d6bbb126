"""Which keys a case has and what each may hold. Brings a document into one spelling."""

import math
import numbers
import os
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np

from fvepp.runtime.errors import InputError, suggest
from fvepp.runtime.types import Json

BUILT_IN = (
    "lotka-volterra",
    "cavani-farkas",
    "holling-tanner",
    "ratio-dependent",
    *(f"wave-{letter}" for letter in "abcde"),
)
SHAPE_KEYS = {
    "interval": ("size",),
    "square": ("size",),
    "rectangle": ("size",),
    "box": ("size",),
    "disk": ("radius",),
    "hexagon": ("side",),
    "polygon": ("points", "holes"),
}
OUTLINE_SUFFIXES = (".geojson", ".shp", ".zip", ".gpkg", ".json")
SCHEMES = ("imex-euler", "imex2", "imex3", "imex4", "rk4", "rock4", "rkc2", "esdirk4", "auto")

DAYS_IN = {"second": 1 / 86400, "minute": 1 / 1440, "hour": 1 / 24, "day": 1.0, "week": 7.0,
           "month": 365.25 / 12, "year": 365.25}  # fmt: skip


@dataclass(frozen=True)
class Place:
    """A file and a key in it."""

    source: str
    path: tuple[str, ...] = ()

    def __truediv__(self, key: str) -> "Place":
        return Place(self.source, (*self.path, key))

    def __str__(self) -> str:
        return f"{self.source}: {'.'.join(self.path)}" if self.path else self.source

    def error(self, problem: str) -> InputError:
        """The error to raise for a `problem` with the value here."""
        return InputError(f"{self}: {problem}")


Rule = Callable[[Any, Place], Any]


def _formula(value: Any, place: Place) -> float | str:
    if isinstance(value, str):
        if not re.fullmatch(r"\s*[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?\s*", value):
            return value.strip()
    elif isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise place.error(f"expected a number or a formula in quotes, not {_show(value)}")
    try:
        number = float(value)
    except OverflowError:
        number = math.inf
    if not math.isfinite(number):
        raise place.error(f"{_show(value)} is not a finite number")
    return number


def _whole(value: Any, place: Place) -> int | str:
    number = _formula(value, place)
    if isinstance(number, str):
        return number
    if number < 0 or number != int(number) or number >= 2**63:
        raise place.error(f"expected a whole number from 0, not {_show(value)}")
    return int(value) if isinstance(value, numbers.Integral) else int(number)


def _text(value: Any, place: Place) -> str:
    if not isinstance(value, str | os.PathLike) or "\0" in os.fspath(value):
        raise place.error(f"expected text in quotes, not {_show(value)}")
    return os.fspath(value).strip()


def _crs(value: Any, place: Place) -> str:
    return f"EPSG:{value}" if str(value).isdecimal() else _text(value, place)


def _flag(value: Any, place: Place) -> bool:
    word = str(value).strip().lower()
    if word not in ("true", "false"):
        raise place.error(f"expected true or false, not {_show(value)}")
    return word == "true"


def _option(value: Any, place: Place) -> str:
    if not isinstance(value, str | numbers.Real):
        raise place.error(f"expected a word or a number, not {_show(value)}")
    return str(value).lower() if isinstance(value, bool) else str(value).strip()


def _choice(*options: str) -> Rule:
    def rule(value: Any, place: Place) -> str:
        word = re.sub(r"[\s_–−]+", "-", _text(value, place).lower())
        if word not in options:
            raise place.error(f"unknown value {_show(value)}. {suggest(word, options)}")
        return word

    return rule


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


def _list(item: Rule) -> Rule:
    def rule(value: Any, place: Place) -> list[Any]:
        if not _is_list(value):
            raise place.error(f"expected a list in [brackets], not {_show(value)}")
        return [item(entry, place) for entry in value]

    return rule


def _entries(value: Any, place: Place) -> list[tuple[str, Any]]:
    if not isinstance(value, Mapping):
        raise place.error(f"expected a table of keys and values, not {_show(value)}")
    return [(str(key).strip(), entry) for key, entry in value.items()]


def _named(item: Rule) -> Rule:
    """A table whose keys are the user's own names, which stay as typed."""

    def rule(value: Any, place: Place) -> Json:
        result = {key: item(entry, place / key) for key, entry in _entries(value, place)}
        if len(result) < len(value):
            raise place.error("two names differ only in their spaces")
        return result

    return rule


def _section(**rules: Rule) -> Rule:
    """A table with fixed keys, in any letter case."""

    def rule(value: Any, place: Place) -> Json:
        result = {}
        for typed, entry in _entries(value, place):
            key = typed.lower()
            if key not in rules:
                raise (place / typed).error(f"unknown key. {_home(key)}{suggest(key, rules)}")
            if key in result:
                raise (place / typed).error("this key is given twice, in different letter cases")
            result[key] = rules[key](entry, place / key)
        return result

    return rule


def _home(key: str) -> str:
    if key in ("every", "series_every"):
        return f"'{key}' belongs in [output]. "
    top_level = key in ("model", "seed", "start_from", "format")
    return f"'{key}' belongs at the top of the file, before any [section]. " if top_level else ""


def _formula_or(rule: Rule) -> Rule:
    return lambda value, place: (
        rule(value, place)
        if isinstance(value, Mapping) or _is_list(value)
        else _formula(value, place)
    )


def _show(value: Any) -> str:
    return repr(value)[:60] if not isinstance(value, int) or abs(value) < 1e60 else "that"


def _diffusion(value: Any, place: Place) -> Json | list[Any]:
    """A tensor, or a table with a coefficient or a tensor for each gradient."""
    return (_POINTS if _is_list(value) else _named(_formula_or(_POINTS)))(value, place)


def _periodic(value: Any, place: Place) -> bool | list[str]:
    if not _is_list(value) and str(value).strip().lower() not in ("x", "y", "z"):
        return _flag(value, place)
    return list(_list(_choice("x", "y", "z"))(value if _is_list(value) else [value], place))


def _probe(value: Any, place: Place) -> Any:
    if isinstance(value, Mapping):
        return _section(lon=_formula, lat=_formula, z=_formula)(value, place)
    return _formula_or(_list(_formula))(value, place)


def _date(value: Any, place: Place) -> str:
    try:
        return datetime.fromisoformat(str(value).strip()).isoformat()
    except ValueError:
        raise place.error(f'expected a date such as "2024-03-31", not {_show(value)}') from None


def _number(value: Any, place: Place) -> float:
    if isinstance(number := _formula(value, place), str):
        raise place.error(f"expected a number, not {_show(value)}")
    return number


def _period(value: Any, place: Place) -> float:
    if (number := _number(value, place)) <= 0:
        raise place.error("must be greater than zero")
    return number


def _number_or(*words: str) -> Rule:
    def rule(value: Any, place: Place) -> float | str:
        given = _formula(value, place)
        return _choice(*words)(given, place) if isinstance(given, str) else given

    return rule


def _array(value: Any, place: Place) -> Any:
    try:
        return np.ma.filled(np.ma.asarray(value).astype(float, casting="same_kind"), np.nan)
    except (ValueError, TypeError):
        raise place.error("expected an array of real numbers, with rows of equal length") from None


def _title(value: Any, place: Place) -> str:
    return str(value) if isinstance(value, int) else _text(value, place)


def _data(value: Any, place: Place) -> Json:
    def axis(given: Any, where: Place) -> Any:
        return _list(_formula)(given, where) if _is_list(given) else _title(given, where)

    rule = _section(
        file=_text,
        values=_array,
        column=_title,
        sheet=_title,
        band=lambda given, where: _whole(_number(given, where), where),
        crs=_crs,
        decimal=_choice(".", ","),
        dates=_choice("dmy", "mdy", "ymd"),
        missing=_number,
        gaps=_number_or("error", "interpolate"),
        outside=_number_or("error", "nearest"),
        interpolation=_choice("linear", "step"),
        repeat=_period,
        **dict.fromkeys(("t", "x", "y", "z", "lon", "lat"), axis),
    )
    return rule({"file": value} if isinstance(value, str | os.PathLike) else value, place)


_POINTS = _list(_list(_formula))
_CASE = _section(
    format=_whole,
    model=_choice(*BUILT_IN),
    seed=_whole,
    start_from=_text,
    parameters=_named(_formula_or(_named(_formula))),
    data=_named(_data),
    kernels=_named(
        _section(
            delay=_formula,
            space=_choice("uniform", "gaussian", "exponential"),
            walls=_choice("rescale", "truncate", "reflect"),
            **dict.fromkeys(
                ("mean", "shape", "from", "to", "lag", "diffusion", "radius"), _formula
            ),
        )
    ),
    species=_named(
        _section(
            reaction=_formula,
            diffusion=_formula_or(_diffusion),
            advection=_formula_or(_list(_formula)),
            initial=_formula,
            boundary=_named(_section(value=_formula, flux=_formula, outflow=_flag)),
            positive=_flag,
        )
    ),
    domain=_section(
        shape=_choice(*SHAPE_KEYS),
        size=_formula_or(_list(_formula)),
        radius=_formula,
        side=_formula,
        points=_POINTS,
        holes=_list(_POINTS),
        h=_formula,
        file=_text,
        crs=_crs,
        layer=_text,
        boundaries=_text,
        only_named=_flag,
        periodic=_periodic,
        subdomains=_named(_formula_or(_POINTS)),
    ),
    time=_section(
        end=_formula,
        tolerance=_formula,
        step=_formula,
        scheme=_choice(*SCHEMES),
        max_step=_formula,
        max_steps=_formula,
        floor=_formula,
        longest_lag=_formula,
        start=_date,
        unit=lambda value, place: _choice(*DAYS_IN)(_text(value, place).removesuffix("s"), place),
    ),
    solver=_section(
        form=_choice("lumped", "consistent"),
        assembly=_choice("native", "forms"),
        petsc=_named(_option),
    ),
    output=_section(
        every=_formula,
        series_every=_formula,
        probes=_named(_probe),
        picture=_flag,
        checkpoint_seconds=_formula,
    ),
    analysis=_section(
        state=_text,
        mesh=_flag,
        near=_named(_formula),
        vary=_text,
        range=_list(_formula),
        modes=_formula,
    ),
    waves=_section(speed=_formula, start=_list(_formula), length=_formula),
)


def normalize(document: Any, source: str) -> Json:
    """`document` with known keys only, in lower case, and numbers as floats."""
    return _CASE(document, Place(source))
