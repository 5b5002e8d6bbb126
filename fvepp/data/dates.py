"""The dates in a table's cells, as days since 1970."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta

import numpy as np

from fvepp.data.cells import CellProblem, is_blank
from fvepp.runtime.types import Array

_DATE = re.compile(r"(\d{1,4})([-/.]) ?(\d{1,2})(?:\2 ?(\d{1,4}))?\.?(?:[T ,]+(\d.*))?")
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
COMPACT = re.compile(
    r"((?:19|20)\d\d)(0[1-9]|1[0-2])([0-2]\d|3[01])(?:T?([0-2]\d)([0-5]\d)?([0-5]\d)?)?"
)
CLOCK = re.compile(r"(?i)\d\d?:\d\d?(:\d\d(\.\d*)?)?( ?[ap]m)?( ?[a-z]{1,4})?( ?[-+][\d:]+)?")
_ZONE = re.compile(
    r"([^:]*:\d\d(?::\d\d(?:\.\d*)?)?(?: ?[AaPp][Mm])?)"
    r" ?(?![AP]M)([A-Z]{1,4})? ?(?:([-+])(\d\d?):?(\d\d)?)?"
)
HOURS_EAST = {"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2,
              "MEZ": 1, "MESZ": 2, "EET": 2, "EEST": 3, "EST": -5, "EDT": -4, "CST": -6, "CDT": -5,
              "MST": -7, "MDT": -6, "PST": -8, "PDT": -7, "AEST": 10, "AEDT": 11, "NZST": 12,
              "NZDT": 13}  # fmt: skip
_LAST_OF_THIS_CENTURY = 68  # of the years written with two digits


def days_since_1970(moment: datetime) -> float:
    return (moment.replace(tzinfo=moment.tzinfo or UTC) - _EPOCH) / timedelta(days=1)


def spell_date(days: float) -> str:
    moment = _EPOCH + timedelta(seconds=round(86400 * days))
    return moment.isoformat(" ")[:16].removesuffix(" 00:00")


def dates(cells: Sequence[str], order: str | None) -> Array:
    """`order` is "dmy", "mdy" or "ymd"; None leaves it to the cells."""
    distinct = [cell for cell in dict.fromkeys(cells) if not is_blank(cell)]
    order = order or _order([found for cell in distinct if (found := _DATE.fullmatch(cell))])
    moments = {}
    for cell in distinct:
        try:
            moments[cell] = _moment(cell, order)
        except (ValueError, OverflowError, KeyError):
            problem = "is neither a number nor a date such as 2024-03-31 or 2024-03-31 14:00+02:00"
            raise CellProblem(cell, problem) from None
    # Years of two digits lie as close together as they can: 50 to 20 is 1950 to 2020.
    short = [cell for cell in distinct if not re.search(r"\d{4}", CLOCK.sub("", cell))]
    if years := sorted({moments[cell][0].year % 100 for cell in short}):
        last = years[int(np.diff([*years, years[0] + 100]).argmax())]
        last += 2000 if last <= _LAST_OF_THIS_CENTURY else 1900
        for cell in short:
            moment, shift = moments[cell]
            moments[cell] = moment.replace(year=last - (last - moment.year) % 100), shift
    known = {cell: days_since_1970(moment + shift) for cell, (moment, shift) in moments.items()}
    return np.array([known.get(cell, np.nan) for cell in cells])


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


def _moment(cell: str, order: str) -> tuple[datetime, timedelta]:
    """As it is written, and what takes that to UTC."""
    hours = 0.0
    if zone := _ZONE.fullmatch(cell):
        cell, name, sign, whole, minutes = zone.groups()
        hours = HOURS_EAST[name or "UTC"] + int(f"{sign or ''}1") * (
            int(whole or 0) + int(minutes or 0) / 60
        )
    cell, midnights = re.subn(r"(?<![\d:])24:00(:00)?$", "00:00", cell)
    return _date(cell, order), timedelta(days=midnights, hours=-hours)


def _date(cell: str, order: str) -> datetime:
    from dateutil import parser

    if found := COMPACT.fullmatch(cell):
        year, month, day, hour, minute, second = (int(part or 0) for part in found.groups())
        return datetime(year, month, day) + timedelta(hours=hour, minutes=minute, seconds=second)
    if found := _DATE.fullmatch(cell):
        if (not found[4] and len(found[1]) != 4) or (found[5] and not CLOCK.fullmatch(found[5])):
            raise ValueError
        order = "ymd" if len(found[1]) > 2 else order
        year, month, day = (int((found[1], found[3], found[4] or 1)[order.index(f)]) for f in "ymd")
        start = datetime(year + 2000 * (year < 100), month, day)
        return parser.parse(found[5], default=start, tzinfos=_no_zone) if found[5] else start
    named = parser.parse(cell, default=datetime(4, 1, 1), tzinfos=_no_zone)
    if not re.search("[A-Za-z]{3}", cell) or named.year == 4:
        raise ValueError
    return named


def _no_zone(name: str | None, offset: int | None) -> None:
    """dateutil would drop one that it does not know, and reverses the sign of GMT+2."""
    if name or offset:
        raise ValueError
