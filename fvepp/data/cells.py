"""The numbers in a table's cells, in any country's spelling."""

import re
import unicodedata
from collections.abc import Iterable, Sequence

import numpy as np

from fvepp.runtime.types import Array

_BLANKS = {
    "",
    "na",
    "n/a",
    "#n/a",
    "#nv",
    "nan",
    "null",
    "none",
    "-",
    "--",
    "—",
    ".",
    "?",
    "nd",
    "\\n",
}
_NUMBER = re.compile(
    r"[-+]?(\d+[.,]?\d*|[.,]\d+|[1-9]\d{0,2}(([.,])\d{3})(\3\d{3})*((?!\3)[.,]\d*)?)([eE][-+]?\d+)?",
    re.ASCII,
)
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # a fraction, or a thousand and more


class CellProblem(Exception):
    """`cell` is the text that has the problem."""

    def __init__(self, cell: str, problem: str) -> None:
        super().__init__(problem)
        self.cell = cell


def tidy(cell: str) -> str:
    """Without typeset signs, the spaces and apostrophes that group digits, or Excel's guards."""
    if not cell.isascii():
        cell = re.sub("[\u200b-\u200f\ufeff]", "", unicodedata.normalize("NFKC", cell))
        cell = cell.replace("−", "-").replace("–", "-").replace("’", "'")
    cell = cell.strip().lstrip("='").strip('"').strip()
    return (
        re.sub(r"[ ']", "", cell)
        if re.fullmatch(r"[-+]?\d{1,3}([ ']\d{3})+([.,]\d*)?", cell)
        else cell
    )


def is_blank(cell: str) -> bool:
    return cell.lower() in _BLANKS


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell))


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """Those that some cell leaves no doubt about."""
    found = set()
    for cell in cells:
        if (marks := re.findall("[.,]", cell)) and is_number(cell) and not _EITHER.fullmatch(cell):
            found.add(marks[-1] if marks.count(marks[-1]) == 1 else ".,"[marks[-1] == "."])
    return found


def numbers(cells: Sequence[str], marks: set[str]) -> Array:
    """NaN for a blank. `marks` are the decimal marks known to be in use."""

    def number(cell: str) -> float:
        if is_blank(cell):
            return np.nan
        if not is_number(cell):
            raise CellProblem(cell, "is not a number")
        if _EITHER.fullmatch(cell) and len(marks) != 1:
            raise CellProblem(
                cell, 'may be a fraction or a number of thousands. Set decimal = "." or ","'
            )
        mark = "".join(decimal_marks([cell]) or marks)[:1]
        plain = cell.replace(".", "").replace(",", ".") if mark == "," else cell.replace(",", "")
        if not np.isfinite(value := float(plain)):
            raise CellProblem(cell, "is too large")
        return value

    known = {cell: number(cell) for cell in dict.fromkeys(cells)}
    return np.array([known[cell] for cell in cells])
