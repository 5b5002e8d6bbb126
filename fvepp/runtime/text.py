"""Reads files within a limit of size, and text as editors really save it."""

import codecs
import re
from pathlib import Path

from fvepp.runtime.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def check_size(size: int, limit: int, source: Path | str, noun: str) -> None:
    if size > limit:
        raise InputError(f"{source} is over {limit:,} bytes long, too long for {noun}")


def check_file(path: Path, limit: int, noun: str) -> None:
    """For a file that a library will open. A pipe or a device could keep it waiting for ever."""
    if not path.is_file():
        raise InputError(f"{path} is not a file")
    check_size(path.stat().st_size, limit, path, noun)


def read_bytes(path: Path, limit: int, noun: str) -> bytes:
    """A file longer than `limit` bytes is refused without being read whole."""
    try:
        size = path.stat().st_size
        check_size(size, limit, path, noun)
        with path.open("rb") as file:
            data = file.read(-1 if size else limit + 1)  # a pipe tells no size
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    check_size(len(data), limit, path, noun)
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
