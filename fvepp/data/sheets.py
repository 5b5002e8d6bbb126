"""The rows of a text table or of a workbook's sheet, as text."""

import csv
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from pathlib import Path

from fvepp.runtime import limits
from fvepp.runtime.errors import InputError, suggest
from fvepp.runtime.text import check_file, check_size, decode, read_bytes

type Row = tuple[int, list[str]]  # the number of its line, and its cells

SEPARATORS = (";", "\t", ",", "|", " ")
_MOST_COLUMNS = 2000
_UNSAVED_FORMULA = re.compile(rb'<c (?![^>]*t="str")[^>]*><f[^>]*>[^<]*</f>(<v ?/>|<v></v>)?</c>')


class Sheet:
    """A workbook's cells are apart already, and so it has the one separator ""."""

    def __init__(self, path: Path, name: str | None) -> None:
        self._path, self._text, self._rows = path, "", list[Row]()
        self.separators: tuple[str, ...] = SEPARATORS
        if path.suffix.lower() in (".xls", ".ods", ".numbers"):
            raise InputError(f"{path}: this kind of workbook is not read. Save it as .xlsx or .csv")
        check_file(path, limits.TABLE_BYTES, "a table")
        if path.suffix.lower() in (".xlsx", ".xlsm"):
            self._rows, self.separators = self._limited(_workbook(path, name)), ("",)
        else:
            self._text = decode(read_bytes(path, limits.TABLE_BYTES, "a table"), str(path))
            if self._text.count("\n") > limits.TABLE_ROWS:
                raise self._too_long()

    @property
    def names_rows(self) -> bool:
        return bool(re.match(r'".*"\n"\w+" ', self._text))

    def _too_long(self) -> InputError:
        return InputError(f"{self._path} has over {limits.TABLE_ROWS:,} rows, too many for a table")

    def _limited(self, rows: Iterable[Row]) -> list[Row]:
        if len(kept := list(itertools.islice(rows, limits.TABLE_ROWS + 1))) > limits.TABLE_ROWS:
            raise self._too_long()
        return kept

    def rows(self, separator: str) -> Iterator[Row]:
        """Those that are not blank."""
        every = self._split(separator) if separator else self._rows
        return ((line, cells) for line, cells in every if "".join(cells).strip())

    def _split(self, separator: str) -> Iterator[Row]:
        text = self._text
        if separator == " ":
            text = re.sub(
                r"(?m)^[ \t]*(?:#[ \t]*(?=\S))?|[ \t]+$", lambda m: "#" * ("#" in m[0]), text
            )
        reader = csv.reader(
            io.StringIO(text.expandtabs(1) if separator == " " else text),
            delimiter=separator,
            skipinitialspace=True,
        )
        try:
            line = 1
            for cells in reader:
                yield line, cells
                line = reader.line_num + 1
        except csv.Error:
            raise InputError(f"{self._path}, line {line}: a quotation mark is not closed") from None


def _workbook(path: Path, name: str | None) -> Iterator[Row]:
    import openpyxl

    try:
        with zipfile.ZipFile(path) as archive:
            size = sum(member.file_size for member in archive.infolist())
            check_size(size, limits.TABLE_BYTES, f"{path}, unpacked,", "a table")
            sheets = (one for one in archive.namelist() if "worksheets/" in one)
            # Such a formula would pass for a gap; as text it is refused where it is needed.
            saved = not any(_UNSAVED_FORMULA.search(archive.read(one)) for one in sheets)
        with warnings.catch_warnings(action="ignore"), path.open("rb") as file:
            book = openpyxl.load_workbook(file, read_only=True, data_only=saved, keep_links=False)
            filled = [
                s.title for s in book.worksheets if next(s.iter_rows(max_col=1), None) is not None
            ]
            if name is None and len(filled) > 1:
                raise InputError(
                    f"{path} has the sheets {', '.join(filled)}. Choose one with 'sheet'"
                )
            if name is not None and name not in book.sheetnames:
                raise InputError(f"{path} has no sheet '{name}'. {suggest(name, book.sheetnames)}")
            sheet = book[name or [*filled, *book.sheetnames][0]]
            sheet.reset_dimensions()  # some programs write them wrong
            for line, row in enumerate(sheet.iter_rows(values_only=True), start=1):
                yield line, [_text(cell) for cell in row[:_MOST_COLUMNS]]
    except InputError:
        raise
    except Exception as error:  # from zip, XML or openpyxl itself
        raise InputError(f"{path} cannot be read as a workbook: {error}") from None


def _text(cell: object) -> str:
    """A number gets an exponent, so that its point cannot pass for a mark of thousands."""
    return "" if cell is None else f"{cell:.17e}" if isinstance(cell, float) else str(cell)
