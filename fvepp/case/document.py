"""Lays a case over its built-in model, and overrides over the case."""

import copy
import os
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from importlib import resources
from pathlib import Path
from typing import Any

from fvepp.case.schema import SHAPE_KEYS, Place, normalize
from fvepp.case.text import parse_toml, read_toml
from fvepp.model.grammar import match_name
from fvepp.runtime.errors import InputError, suggest
from fvepp.runtime.types import Json
from fvepp.runtime.version import CASE_FORMAT

Overrides = Mapping[str, Any] | Iterable[str] | str | None


def built_in_text(name: str) -> str:
    return resources.files("fvepp.model").joinpath("builtin", f"{name}.toml").read_text("utf-8")


def built_in(name: str) -> Json:
    return normalize(tomllib.loads(built_in_text(name)), name)


@dataclass(frozen=True)
class Draft:
    """A case whose formulas are still text. Making one is quick: it needs no SymPy."""

    document: Json
    source: str
    folder: Path
    added: set[str]  # the new parameters, which can only be typing errors if unused


@contextmanager
def shallow(source: str) -> Iterator[None]:
    try:
        yield
    except RecursionError:
        raise InputError(f"{source}: its formulas and parameters are nested too deeply") from None


def read(source: str | os.PathLike[str] | Mapping[str, Any], overrides: Overrides) -> Draft:
    """From a file, or from a mapping of the same shape."""
    if isinstance(source, Mapping):
        return assemble(source, overrides, "case", Path.cwd())
    return assemble(read_toml(Path(source)), overrides, os.fspath(source), Path(source).parent)


def assemble(raw: Any, overrides: Overrides, source: str, folder: Path) -> Draft:
    stamp = raw.get("format") if isinstance(raw, Mapping) else None
    if isinstance(stamp, int) and stamp > CASE_FORMAT:
        raise InputError(f"{source} has format {stamp}: it needs a newer fvepp")
    with shallow(source):
        layers = [normalize(raw, source), *_override_layers(overrides)]
    name = next((layer["model"] for layer in reversed(layers) if "model" in layer), None)
    document = built_in(name) if name else {}
    added: set[str] = set()
    for index, layer in enumerate(layers):
        known = set(document.get("parameters", {}))
        _lay_over(document, layer, is_override=index > 0)
        if name or index > 0:
            added |= set(document.get("parameters", {})) - known
    return Draft(document, source, folder, added)


def _override_layers(overrides: Overrides) -> list[Json]:
    if isinstance(overrides, Mapping):
        pairs = list(overrides.items())
    else:
        texts = [overrides] if isinstance(overrides, str) else overrides
        pairs = [_split(text) for text in (() if texts is None else texts)]
    layers = []
    for key, value in pairs:
        for part in reversed(key.split(".")):
            value = {part.strip().strip("\"'"): value}
        try:
            layers.append(normalize(value, "--set"))
        except InputError as error:
            if "." in key or "unknown key" not in str(error):
                raise
            raise InputError(f"{error} For a parameter write parameters.{key}=...") from None
    return layers


def _split(assignment: str) -> tuple[str, Any]:
    key, equals, text = (part.strip() for part in assignment.partition("="))
    if not equals or not key:
        raise InputError(f"--set {assignment}: write section.key=value, as in time.end=100")
    try:
        parsed = parse_toml(f"value = {text}", f"--set {key}")
    except InputError:
        if text.startswith(("[", "{")):
            raise
        return key, text  # a formula or a word, without the quotes that a shell would eat
    if len(parsed) > 1:
        raise InputError(f"--set {key}: give one value, on one line")
    return key, parsed["value"]


def _lay_over(document: Json, layer: Json, is_override: bool) -> None:
    layer = copy.deepcopy(layer)
    _drop_rivals(document, layer)
    for section, content in layer.items():
        if not isinstance(content, dict):
            document[section] = content
            continue
        target = document.setdefault(section, {})
        if section == "parameters":
            # τ overrides a built-in's tau.
            known = list(target)
            renamed = {match_name(name, known) or name: value for name, value in content.items()}
            if len(renamed) < len(content):
                raise InputError("parameters: one parameter is given twice, in two spellings")
            content = renamed
        for key, value in content.items():
            if section == "species":
                _lay_over_species(target, key, value, is_override)
            elif section == "kernels" and value.keys() & {"delay", "space"} and len(value) > 1:
                target[key] = value  # a whole new kernel, whose kind may take other keys
            elif is_override and isinstance(value, dict) and isinstance(target.get(key), dict):
                target[key] |= value
            elif is_override and isinstance(value, dict) and key in target and section != "output":
                target[key] = {"default": target[key], **value}
            else:
                target[key] = value


def _lay_over_species(species: Json, name: str, content: Json, is_override: bool) -> None:
    if name not in species and is_override and "reaction" not in content:
        raise Place("--set", ("species", name)).error(f"no such species. {suggest(name, species)}")
    target = species.setdefault(name, {})
    for key, value in content.items():
        if is_override and isinstance(value, dict) and key in target:
            earlier = target[key] if isinstance(target[key], dict) else {name: target[key]}
            value = earlier | value
        target[key] = value


def _drop_rivals(document: Json, layer: Json) -> None:
    """An override of one of two alternatives, such as step and tolerance, replaces the other."""
    time, domain = layer.get("time", {}), layer.get("domain", {})
    rivals = [("time", "tolerance")] * ("step" in time) + [("time", "step")] * ("tolerance" in time)
    if "file" in domain or "shape" in domain:
        kept = SHAPE_KEYS.get(domain.get("shape", ""), ())
        every = {"file", "shape", *(key for keys in SHAPE_KEYS.values() for key in keys)}
        every |= {"layer", "boundaries", "only_named"}
        rivals += [("domain", key) for key in every - set(kept)]
    for section, other in (("data", "parameters"), ("parameters", "data")):
        rivals += [(other, name) for name in layer.get(section, {})]
    for section, key in rivals:
        document.get(section, {}).pop(key, None)
