"""Reads one column of a table, with the columns that say when and where."""

import itertools
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from pathlib import Path

import numpy as np

from fvepp.data import cells
from fvepp.data.dates import CLOCK, COMPACT, HOURS_EAST, dates
from fvepp.data.samples import Samples, code_notes, listed, without_codes
from fvepp.data.sheets import Row, Sheet
from fvepp.runtime.errors import InputError, suggest
from fvepp.runtime.types import Array

_USUAL_NAMES = {
    "t": ("t", "datetime", "timestamp", "date", "time", "year"),
    "x": ("x",),
    "y": ("y",),
    "z": ("z",),
    "lon": (
        "lon",
        "longitude",
        "long",
        "lng",
        "decimallongitude",
        "lon *",
        "long *",
        "longitude *",
    ),
    "lat": ("lat", "latitude", "decimallatitude", "lat *", "latitude *"),
}
_COMMENT = re.compile(r"\s*#(?![A-Z/0]{2,6}[!?]?\s*$)")  # but not a spreadsheet's #N/A or #REF!
_QUALIFIER = re.compile(r"[AP]M|[-+]\d\d:?\d\d")
_WITHOUT_ZONE = re.compile(r"(?i)(^|[ T])\d\d?(:\d\d?){1,2}(\.\d*)?( ?[ap]m)?$")
_TITLED_ZONE = re.compile(rf"\b({'|'.join(HOURS_EAST)})\b( ?[-+] ?\d\d?(:?\d\d)?)?")
_WEST_OR_SOUTH = re.compile(r"(?i)[(\[] ?(°|deg\w*)?[ _]?(w|west|s|south)[)\]]")
_EXCEL_1970 = 25569  # a spreadsheet's number for that year's first day
_LINES_ABOVE = 200  # the header, at most
_SAMPLED_ROWS = 2000
_HOURS = ("hour", "hr", "hh", "stunde", "uur", "heure", "hora", "ora")
_CLOCKS = ("time", "uhrzeit", "zeit", "tid", "tijd", *_HOURS)
_CALENDAR = (("month", "mo"), ("day", "dy"), _HOURS)
_MINUTES = ("minute", "minutes", "min", "mi", "mn", "mm")
_MOSTLY_FILLED = 1 / 3


@dataclass(frozen=True)
class Wanted:
    """What the case says of a table. `coordinates` has the columns that it names itself."""

    name: str
    column: str | None = None
    coordinates: Mapping[str, str] = field(default_factory=dict)
    sheet: str | None = None
    decimal: str | None = None
    dates: str | None = None
    time_parts: Sequence[str] = ()  # the columns that complete the one named for t
    missing: float | None = None
    allows_gaps: bool = False
    geographic: bool = False


def _word(title: str) -> str:
    """A column's title without its unit, letter case or a comment's mark."""
    bare = re.sub(r"\s*[(\[].*[)\]]$", "", cells.tidy(title).lstrip("#% "))
    return re.sub(r"[\s_]+", " ", bare).casefold()


def _matches(header: list[str], title: str) -> list[int]:
    exact = [n for n, own in enumerate(header) if cells.tidy(own) == cells.tidy(title)]
    return exact or [n for n, own in enumerate(header) if _word(own) == _word(title)]


def coordinate_columns(header: list[str], wanted: Wanted) -> dict[str, list[int]]:
    """The columns that may hold each coordinate."""
    found = {name: _matches(header, title) for name, title in wanted.coordinates.items()}
    taken = {*itertools.chain(*found.values()), *_matches(header, wanted.column or "\0")}
    words = list(map(_word, header))
    for name, usual in _USUAL_NAMES.items():
        options = (
            [n for n, own in enumerate(words) if fnmatchcase(own, title) and n not in taken]
            for title in usual
        )
        if name not in found and (own := next(filter(None, options), None)):
            found[name] = own
    plain, degrees = {"x", "y"}, {"lon", "lat"}
    if found.keys() & plain and found.keys() & degrees:
        named = wanted.coordinates.keys()
        in_degrees = named & degrees or (wanted.geographic and not named & plain)
        return {n: own for n, own in found.items() if n not in (plain if in_degrees else degrees)}
    return found


def _header(sheet: Sheet, wanted: Wanted, source: str) -> tuple[str, int]:
    """The separator, and how many rows lie above the header: the last that names a coordinate
    before the values begin."""
    found, titles = [], list[str]()
    for separator in sheet.separators:
        rows = [own for _, own in itertools.islice(sheet.rows(separator), _LINES_ABOVE)]
        latest, columns = 0, list[int]()
        # A small table about the site may come first.
        titled = [n for n, row in enumerate(rows) if _matches(row, wanted.column or "\0")]
        start = next((n for n in titled if any(coordinate_columns(rows[n], wanted).values())), 0)
        for number, row in enumerate(rows[start:], start):
            if columns and any(_begins_a_value(row, column) for column in columns):
                found.append((separator != " ", len(row) > 1, len(rows[latest]), separator, latest))
                break
            if len(row) > 1 and (
                own := [*itertools.chain(*coordinate_columns(row, wanted).values())]
            ):
                latest, columns = number, own
        words = [row for row in rows[:20] if not any(cells.is_number(cells.tidy(c)) for c in row)]
        titles = max([titles, *words], key=len) if separator != " " or len(titles) < 2 else titles
    if not found:
        listing = f" Its columns seem to be {', '.join(titles[:20])}." * (len(titles) > 1)
        raise InputError(
            f"{source} has no values under a column t, date, x, y, lon or lat, to say what they "
            f'vary with.{listing} Name such a column in the case, as in t = "day"'
        )
    return max(found, key=lambda one: one[:3])[3:]


def _begins_a_value(row: list[str], column: int) -> bool:
    cell = cells.tidy(row[column]) if column < len(row) else ""
    if re.fullmatch(r"\d+[sdn]", cell):  # a column's format, in the RDB files of the USGS
        return False
    return bool(re.match(r"[-+]?[.,]?\d|[A-Z][a-z]{2,8}\.?,?[ -](\w+ )?\d.*\d$", cell))


class _Table:
    def __init__(self, path: Path, wanted: Wanted) -> None:
        self.source, self._wanted, self.notes = str(path), wanted, list[str]()
        sheet = Sheet(path, wanted.sheet)
        self._separator, above = _header(sheet, wanted, self.source)
        (_, self.header), *rows = itertools.islice(sheet.rows(self._separator), above, None)
        # R writes the rows' names without a title, and in quotes.
        if (
            self._separator == " "
            and {len(row) for _, row in rows} == {len(self.header) + 1}
            and sheet.names_rows
        ):
            self.header = ["", *self.header]
        self.coordinates = {
            name: self._one(own, wanted.coordinates.get(name, name))
            for name, own in coordinate_columns(self.header, wanted).items()
        }
        rows = self._with_values(rows)
        self.lines, self._rows = np.array([line for line, _ in rows]), [own for _, own in rows]
        self._time_parts = self._completing_time()

    def _one(self, columns: list[int], title: str) -> int:
        if len(columns) > 1:
            title = self.header[columns[0]].strip()
            raise InputError(f"{self.source} has {len(columns)} columns called '{title}'")
        if not columns:
            known = [own.strip() for own in self.header if own.strip()]
            raise InputError(f"{self.source} has no column '{title}'. {suggest(title, known)}")
        return columns[0]

    def _completing_time(self) -> list[int]:
        """The columns of the month and the day after a year's, or of the hour after a date's."""
        if "t" in self._wanted.coordinates or "t" not in self.coordinates:
            return [self._one(_matches(self.header, one), one) for one in self._wanted.time_parts]
        first, words = _word(self.header[self.coordinates["t"]]), list(map(_word, self.header))
        taken = _matches(self.header, self._wanted.column or self._wanted.name)
        parts = list[int]()
        for titles in {"year": _CALENDAR, "date": (_CLOCKS,)}.get(first, ()):
            if not (
                own := [n for n, word in enumerate(words) if word in titles and n not in taken]
            ):
                break
            parts.append(own[0])
        beside = self.coordinates["t"] + 1
        if first == "date" and not parts and re.search(r"\btime\b", "".join(words[beside:][:1])):
            parts += [beside] * (
                beside not in taken and CLOCK.fullmatch(self._cells(beside, 1)[0]) is not None
            )
        if parts and words[parts[-1]] in _HOURS:
            # Elsewhere than beside the hour, "min" is a minimum.
            parts += [
                n
                for n, word in enumerate(words)
                if n not in taken
                and (word == "minute" or (word in _MINUTES and n == parts[-1] + 1))
            ][:1]
        return parts

    def _qualifying_time(self) -> list[int]:
        """The columns that say AM or PM, and then the time zone."""
        halves, zones = list[int](), list[int]()
        for column, title in enumerate(map(_word, self.header)):
            own = {cell.upper().replace(".", "") for cell in self._cells(column, _SAMPLED_ROWS)}
            beside = column == max([self.coordinates["t"], *self._time_parts, *halves]) + 1
            if own <= {"AM", "PM"}:
                halves.append(column)
            elif re.match(r"(tz|time ?zone|utc ?offset)\b", title) or (
                beside and own <= HOURS_EAST.keys()
            ):
                zones.append(column)
        return halves[:1] + zones[:1]

    def _with_values(self, rows: list[Row]) -> list[Row]:
        """Without comments and repeated headers, nor the units above and the totals below."""
        remarks = [r for r in rows if _COMMENT.match(r[1][0])]
        if hidden := [str(line) for line, row in remarks if any(map(cells.is_number, row))]:
            self.notes.append(f"line(s) {', '.join(hidden[:8])} begin with #, and are left out")
        rows = [r for r in rows if r[1] != self.header and not _COMMENT.match(r[1][0])]
        first, last = 0, len(rows)
        while first < last and self._is_remark(rows[first][1], may_be_total=False):
            first += 1
        while last > first and self._is_remark(rows[last - 1][1], may_be_total=True):
            last -= 1
        if first == last:
            raise InputError(f"{self.source} has no values")
        if skipped := [str(line) for line, _ in (*rows[:first], *rows[last:])]:
            self.notes.append(
                f"line(s) {', '.join(skipped[:8])} give no {' or '.join(self.coordinates)}, and "
                "are left out"
            )
        width = len(self.header)
        for line, row in rows[first:last]:
            if "".join(row[width:]).strip() or (self._separator == " " and len(row) < width):
                raise InputError(
                    f"{self.source}, line {line}: there are {len(row)} cells under {width} titles. "
                    "Does a cell hold the separator, as a decimal comma would?"
                )
        return rows[first:last]

    def _is_remark(self, row: list[str], may_be_total: bool) -> bool:
        if any(_begins_a_value(row, column) for column in self.coordinates.values()):
            return False
        texts = list(map(cells.tidy, row))
        labelled = re.fullmatch(r"[^\W\d]{3}\D*", next(filter(None, texts), ""))
        is_total = may_be_total and labelled and not cells.is_blank(labelled[0])
        return bool(is_total) or not any(map(cells.is_number, texts))

    def _cells(self, column: int, most: int | None = None) -> list[str]:
        return [cells.tidy(row[column]) if column < len(row) else "" for row in self._rows[:most]]

    def value_column(self) -> int:
        """The one that is named; else that of the data's own name; else the only other."""
        wanted, taken = self._wanted, [*self.coordinates.values(), *self._time_parts]
        if wanted.column is not None:
            return self._one(_matches(self.header, wanted.column), wanted.column)
        if own := [n for n in _matches(self.header, wanted.name) if n not in taken]:
            return self._one(own, wanted.name)
        others = [n for n, title in enumerate(self.header) if n not in taken and title.strip()]
        if len(others) != 1:
            titles = ", ".join(title.strip() for title in self.header if title.strip())
            raise InputError(f"{self.source} has the columns {titles}. Choose one with 'column'")
        return others[0]

    def read(self, column: int, is_time: bool = False) -> tuple[Array, bool]:
        """Its values, and whether they are dates."""
        texts, title = self._cells(column), self.header[column].strip()
        try:
            if is_time and self._time_parts:
                texts = self._whole_times(texts)
            if is_time and ":" in texts[0]:
                texts = self._qualified(texts)
            compact = all(map(COMPACT.fullmatch, texts))
            if is_time and (compact or not any(map(cells.is_number, texts[:2]))):
                return dates(texts, self._wanted.dates), True
            values = cells.numbers(texts, self._decimal_marks(texts))
            if is_time and "date" in _word(title) and (abs(values - 45_000) < 35_000).all():
                self.notes.append(f"the numbers under '{title}' are read as a spreadsheet's dates")
                return values - _EXCEL_1970, True
            return values, False
        except cells.CellProblem as problem:
            line = self.lines[texts.index(problem.cell)]
            raise InputError(
                f"{self.source}, line {line}: '{problem.cell[:40]}' under '{title}' {problem}"
            ) from None

    def _qualified(self, texts: list[str]) -> list[str]:
        for column in self._qualifying_time():
            own = [cell.upper().replace(".", "") for cell in self._cells(column)]
            known = all(_QUALIFIER.fullmatch(cell) or cell in HOURS_EAST for cell in set(own))
            if known and _WITHOUT_ZONE.search(texts[0]):
                texts = [f"{text} {cell}" for text, cell in zip(texts, own, strict=True)]
            else:
                self.notes.append(f"the column '{self.header[column].strip()}' is not applied")
        title = " ".join(self.header[n] for n in (self.coordinates["t"], *self._time_parts))
        if not _WITHOUT_ZONE.search(texts[0]):
            return texts
        zones = [zone[0].replace(" ", "") for zone in _TITLED_ZONE.finditer(title)]
        if len(zones) == 1:
            return [f"{text} {zones[0]}" for text in texts]
        if zones or re.search(
            r"(?i)[a-z]{4}/[a-z]{4}.*[)\]]|local|\bLST\b|\b(?-i:[A-Z]{2,3}T)\b", title
        ):
            self.notes.append(f"'{title}' gives no fixed zone, so its times are read as UTC")
        return texts

    def _whole_times(self, firsts: list[str]) -> list[str]:
        def whole(first: str, *rest: str) -> str:
            if re.fullmatch(r"\d{4}", first):
                clock = ":".join([*rest[2:], "00"][:2]) if rest[2:] else ""
                return f"{'-'.join([first, *rest[:2]])} {clock}".strip()
            day = re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", first.removesuffix(" 00:00:00"))
            clock = re.sub(r"^(\d\d)(\d\d)$", r"\1:\2", ":".join(rest))
            return (
                f"{day} {clock}" if CLOCK.fullmatch(clock) or not is_hour else f"{day} {clock}:00"
            )

        is_hour = _word(self.header[self._time_parts[0]]) in _HOURS
        return list(map(whole, firsts, *map(self._cells, self._time_parts)))

    def _decimal_marks(self, texts: list[str]) -> set[str]:
        """As the case says; else as the column shows, the other columns, or the separator."""
        if self._wanted.decimal:
            return {self._wanted.decimal}
        others = (cells.tidy(cell) for row in self._rows[:_SAMPLED_ROWS] for cell in row)
        usual = self._separator != ";" and not any("," in text for text in texts)
        if own := cells.decimal_marks(set(texts)):
            return own
        shown = set() if usual and self._separator == "," else cells.decimal_marks(others)
        return shown or ({"."} if usual else set())


def read_table(path: Path, wanted: Wanted) -> Samples:
    table, coordinates, dated = _Table(path, wanted), {}, False
    for name, column in table.coordinates.items():
        coordinates[name], are_dates = table.read(column, name == "t")
        dated |= are_dates
        if name in ("lon", "lat") and _WEST_OR_SOUTH.search(table.header[column]):
            coordinates[name] = -abs(coordinates[name])
        if (blank := np.isnan(coordinates[name])).any():
            raise InputError(f"{path}, line {table.lines[blank][0]}: there is no {name}")
    values, _ = table.read(column := table.value_column())
    values = without_codes(values, wanted.missing)
    if (gaps := np.isnan(values)).any() and not wanted.allows_gaps:
        raise InputError(
            f"{path}, line {table.lines[gaps][0]}: '{table.header[column].strip()}' has a gap"
            f"{f', and {gaps.sum() - 1} more below' * bool(gaps.sum() - 1)}. Set gaps = "
            '"interpolate", or a number such as gaps = 0'
        )
    samples = listed(coordinates, values, table.lines, str(path))
    dated &= samples.times is not None
    table.notes += code_notes(values)
    if (
        samples.times is not None
        and (absent := 1 - len(values) / samples.values.size) > _MOSTLY_FILLED
    ):
        table.notes.append(
            f"its {samples.values[0].size} places lack {absent:.0%} of their values, which 'gaps' "
            "makes up. If a station's position varies between visits, give it one position"
        )
    return replace(samples, dated=dated, notes=tuple(table.notes)).with_checksum()
