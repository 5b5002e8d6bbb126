"""The numbers and dates in a table's cells, in any country's spelling."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime, timedelta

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
_DATE = re.compile(r"(\d{1,4})([-/.]) ?(\d{1,2})(?:\2 ?(\d{1,4}))?\.?(?:[T ,]+(\d.*))?")
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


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


def days_since_1970(moment: datetime) -> float:
    return (moment.replace(tzinfo=moment.tzinfo or UTC) - _EPOCH) / timedelta(days=1)


def spell_date(days: float) -> str:
    moment = _EPOCH + timedelta(seconds=round(86400 * days))
    return moment.isoformat(" ")[:16].removesuffix(" 00:00")


def dates(cells: Sequence[str], order: str | None) -> Array:
    """As days since 1970. `order` is "dmy", "mdy" or "ymd"; None leaves it to the cells."""
    distinct = list(dict.fromkeys(cells))
    order = order or _order([found for cell in distinct if (found := _DATE.fullmatch(cell))])
    known = {}
    for cell in distinct:
        try:
            known[cell] = np.nan if is_blank(cell) else days_since_1970(_date(cell, order))
        except (ValueError, OverflowError):
            raise CellProblem(cell, "is neither a number nor a date such as 2024-03-31") from None
    return np.array([known[cell] for cell in cells])


def _order(found: list[re.Match[str]]) -> str:
    doubtful = [one for one in found if one[4] and len(one[1]) < 3]
    possible = {"dmy", "mdy"}
    if all(one[2] == "-" and len(one[4]) < 3 for one in doubtful):
        possible.add("ymd")
    for one in doubtful:
        fields = int(one[1]), int(one[3]), int(one[4])
        possible = {
            o for o in possible if fields[o.index("m")] <= 12 and fields[o.index("d")] <= 31
        }
        if not possible:
            raise CellProblem(one[0], "has its day and month in another order than the dates above")
    if doubtful and len(possible) > 1 and not (doubtful[0][2] == "." and "dmy" in possible):
        options = " or ".join(f'"{order}"' for order in sorted(possible))
        raise CellProblem(
            doubtful[0][0], f"may have the day or the month first. Set dates = {options}"
        )
    return min(possible)


def _date(cell: str, order: str) -> datetime:
    from dateutil import parser

    if found := _DATE.fullmatch(cell):
        if not found[4] and len(found[1]) != 4:
            raise ValueError
        order = "ymd" if len(found[1]) > 2 else order
        year, month, day = (int((found[1], found[3], found[4] or 1)[order.index(f)]) for f in "ymd")
        year += 0 if year > 99 else 2000 if year < 69 else 1900
        start = datetime(year, month, day)
        return parser.parse(found[5], default=start) if found[5] else start
    if re.fullmatch(r"\d{8}(T.*)?", cell):
        return datetime.fromisoformat(cell)
    if (
        not re.search("[A-Za-z]{3}", cell)
        or (named := parser.parse(cell, default=datetime(4, 1, 1))).year == 4
    ):
        raise ValueError
    return named
