"""Reads TOML as people really type it."""

import re
import tomllib
from pathlib import Path

from fvepp.model.grammar import DECIMAL_COMMA
from fvepp.runtime import limits
from fvepp.runtime.errors import InputError
from fvepp.runtime.text import decode, read_bytes
from fvepp.runtime.types import Json

_STRING_OR_COMMENT = r"""\"\"\"[\s\S]*?\"\"\"|'''[\s\S]*?'''|"(?:\\.|[^"\\\n])*"|'[^'\n]*'|#.*"""
_TYPESET = str.maketrans({"“": '"', "”": '"', "„": '"', "‘": "'", "’": "'"})


def parse_toml(text: str, source: str) -> Json:
    failure = None
    for attempt in (text, _repaired(text), _repaired(text.translate(_TYPESET))):
        try:
            return tomllib.loads(attempt)
        except (ValueError, RecursionError) as error:
            failure = error
    raise InputError(_toml_message(text, source, str(failure)))


def _repaired(text: str) -> str:
    """Outside strings and comments: plain spaces and minus signs, and quotes round keys like τ."""

    def repair(match: re.Match[str]) -> str:
        found = match[0]
        if found[0] in "\"'#" or found.isascii():
            return found
        if found in "−–":
            return "-"
        return f'"{found}"' if match["word"] else " "

    pattern = rf"{_STRING_OR_COMMENT}|(?P<word>\w+)|[−–]|[^\S\x00-\x7f]|\u200b"
    return re.sub(pattern, repair, text)


def _toml_message(text: str, source: str, problem: str) -> str:
    where = re.search(r" \(at line (\d+), column (\d+)\)", problem)
    if not where:
        return f"{source}: not valid TOML: {problem}"
    line = text.split("\n")[int(where[1]) - 1][:200]
    key, equals, value = (part.strip() for part in line.split("#")[0].partition("="))
    if re.fullmatch(r"[-+−]?\d+,\d+([eE][-+]?\d+)?", value):
        hint = f"{DECIMAL_COMMA}. Did you mean {key} = {value.replace(',', '.')}?"
    elif re.search(r"\d,\d", value) and value.startswith("{"):
        hint = DECIMAL_COMMA
    elif "\\" in value:
        hint = "write a path with '/', or between single quotes"
    elif "overwrite" in problem or "twice" in problem:
        hint = "this key or section is given twice"
    elif equals and value and value[0] not in "\"'[{":
        hint = f'a formula or a word needs quotes: {key} = "{value}"'
    else:
        hint = 'expected [section], key = number or key = "text"'
    return (
        f"{source}, line {where[1]}, column {where[2]}: not valid TOML "
        f"({problem.replace(where[0], '')}); {hint}\n    {line}"
    )


def read_toml(path: Path) -> Json:
    return parse_toml(
        decode(read_bytes(path, limits.CASE_BYTES, "a case file"), str(path)), str(path)
    )
