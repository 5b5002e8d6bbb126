"""Reads text files as editors really save them, and TOML as people really type it."""

import codecs
import re
import tomllib
from pathlib import Path

from fvepp.model.grammar import DECIMAL_COMMA
from fvepp.runtime import limits
from fvepp.runtime.errors import InputError
from fvepp.runtime.types import Json

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_STRING_OR_COMMENT = r"""\"\"\"[\s\S]*?\"\"\"|'''[\s\S]*?'''|"(?:\\.|[^"\\\n])*"|'[^'\n]*'|#.*"""
_TYPESET = str.maketrans({"“": '"', "”": '"', "„": '"', "‘": "'", "’": "'"})


def read_bytes(path: Path, limit: int | None = None) -> bytes:
    """A file longer than `limit` bytes is refused without being read whole."""
    try:
        with path.open("rb") as file:
            data = file.read(-1 if limit is None else limit + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if limit is not None and len(data) > limit:
        raise InputError(f"{path} is over {limit:,} bytes long, too long for a case file")
    return data


def decode(data: bytes, source: str) -> str:
    """The text with plain newlines, from UTF-8, UTF-16, UTF-32 or a Windows code page."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and data.count(0) > len(data) // 4:
        encoding = "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise InputError(f"{source} is not valid {encoding} text; save it as UTF-8") from None
        text = data.decode(_code_page(data), errors="replace")
    text = re.sub(r"\r+\n|\r", "\n", text).replace("\ufeff", "").rstrip("\0\x1a")
    if "\0" in text:
        raise InputError(f"{source} is not a text file")
    return text


def _code_page(data: bytes) -> str:
    """Greek where an accented letter would stand alone as a name, as τ and β do; else Western.

    A wrong guess can only misspell a name, which is then refused or renamed throughout.
    """
    code = re.sub(rb"#.*", b"", data)
    alone = re.search(rb"(?<![A-Za-z\xc0-\xff])[\xe1-\xf6\xf8\xf9](?![A-Za-z\xc0-\xff])", code)
    return "cp1253" if alone else "cp1252"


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
    return parse_toml(decode(read_bytes(path, limits.CASE_BYTES), str(path)), str(path))
