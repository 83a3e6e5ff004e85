"""Columns of dates and times, however they are spelt.

Each cell is split into a date and a time of day. Dates repeat, so they are kept once each, and are read only when
the whole log has shown whether its days or its months come first.
"""

import datetime
import math
import re
from array import array
from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache
from typing import Any

import numpy as np

from fluidrel.errors import ModelError, brief
from fluidrel.fitting.reading.durations import header_unit
from fluidrel.io.cells import UNIT_SECONDS, clock_seconds, folded, is_blank, is_total, text_of
from fluidrel.io.headers import Column
from fluidrel.io.tables import InputTable
from fluidrel.model.calendars import DAY

ORDERS = ("dmy", "mdy", "ymd")
BLANK, UNDATED = -1, -2  # The codes of an empty cell, and of a time without a date.

_SERIAL_ZERO, _UNIX_ZERO = datetime.date(1899, 12, 30).toordinal(), datetime.date(1970, 1, 1).toordinal()
_UNIX_TIMES = (1e9, 5e9)  # In seconds: the years 2001 to 2128.
_ISO = re.compile(r"(?:\d{4}-\d\d-\d\d[ T]\d\d:\d\d(?::\d\d(?:\.\d{1,6})?)?\n)+", re.ASCII)
_OPEN = re.compile(r"(still )?(open|ongoing|active|running|down|pending|in progress|now|tbd)|not (ended|closed|set)")
_CLOCK = re.compile(
    r"(?:^|(?<=[ t,]))(\d{1,2}):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?([ap]\.?m\.?)? ?(z|utc|[-+]\d\d:?\d\d)?$"
)
_MONTH_NAMES = (
    "jan ene|feb fev fév|mar mär mrz|apr avr abr|may mai|jun juin|jul juil|aug aoû ago|sep|oct okt|nov|dec dez déc dic"
)
_MONTHS = {name: k + 1 for k, names in enumerate(_MONTH_NAMES.split("|")) for name in names.split()}
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")

Date = int | str
"""A day's ordinal, or the text of a date that is still to be read."""


def clock_unit(table: InputTable, column: Column) -> float | None:
    """For a column of elapsed time, such as "start (min)", the seconds in its unit. None for dates and Unix times."""
    if ":" in column.unit or not (unit := header_unit(column)):
        return None
    with suppress(TypeError, ValueError, IndexError):
        if _UNIX_TIMES[0] < float(table.first_cells(column)[0]) * UNIT_SECONDS[unit] < _UNIX_TIMES[1]:
            return None
    return UNIT_SECONDS[unit]


class TimestampColumn:
    """A column of dates, times or both. `unit` is the seconds in one of its plain numbers, if they are elapsed time.

    Attributes:
        dates: The code of each distinct date. `first_rows` has, by code, the first row with that date.
        codes: For each row, the code of its date, or else BLANK or UNDATED.
        seconds, offsets: For each row, its time of day and its offset from UTC, in seconds or NaN.
    """

    def __init__(self, table: InputTable, column: Column, unit: float | None) -> None:
        self.table, self.column, self.unit = table, column, unit
        self.dates: dict[Date, int] = {}
        self.first_rows: list[int] = []
        self.codes, self.seconds, self.offsets = array("i"), array("d"), array("f")

    def extend(self, rows: Sequence[int], cells: Sequence[Any]) -> None:
        """Add the column's next cells, which stand in the rows with these numbers."""
        with suppress(TypeError, ValueError):
            if _ISO.fullmatch("\n".join(cells) + "\n"):
                return self._extend_iso(rows, np.array(cells, "datetime64[us]").astype(np.int64))
        self.table.refuse_formulas(self.column, zip(rows, cells, strict=True))
        day_zero = self.table.sheet.day_zero.toordinal()
        for row, cell in zip(rows, cells, strict=True):
            try:
                date, seconds, offset = split_timestamp(cell, self.unit, day_zero)
            except ModelError as error:
                raise self.table.at_cell(row, self.column, error) from None
            self.codes.append((BLANK if seconds is None else UNDATED) if date is None else self._code(date, row))
            self.seconds.append(np.nan if seconds is None else seconds)
            self.offsets.append(offset)

    def _extend_iso(self, rows: Sequence[int], microseconds: np.ndarray) -> None:
        """Add cells that were all in ISO 8601 form. This commonest spelling is read ten times as fast, by numpy."""
        days, rest = np.divmod(microseconds, 86_400_000_000)
        days, first, index = np.unique(days, return_index=True, return_inverse=True)
        codes = [self._code(_UNIX_ZERO + day, rows[k]) for day, k in zip(days.tolist(), first.tolist(), strict=True)]
        self.codes.frombytes(np.array(codes, np.intc)[index].tobytes())
        self.seconds.frombytes((rest / 1e6).tobytes())
        self.offsets.frombytes(np.full(len(rows), np.nan, np.float32).tobytes())

    def _code(self, date: Date, row: int) -> int:
        if date not in self.dates:
            self.dates[date] = len(self.first_rows)
            self.first_rows.append(row)
        return self.dates[date]

    def days(self, order: str) -> np.ndarray:
        """The ordinal of each cell's date, or NaN."""
        ordinals = [date if isinstance(date, int) else read_date(date, order) for date in self.dates]
        return np.array([*ordinals, np.nan, np.nan], float)[np.asarray(self.codes)]


def split_timestamp(
    cell: Any, unit: float | None = None, day_zero: int = _SERIAL_ZERO
) -> tuple[Date | None, float | None, float]:
    """A cell's date, its seconds since midnight, and its offset from UTC in seconds. NaN is no offset."""
    if isinstance(cell, str) and len(cell) > 15 and cell[4] == "-":
        with suppress(ValueError):
            cell = datetime.datetime.fromisoformat(cell)
    if isinstance(cell, datetime.datetime):
        zone = cell.utcoffset()
        return cell.toordinal(), clock_seconds(cell.time()), np.nan if zone is None else zone.total_seconds()
    if isinstance(cell, datetime.date):
        return cell.toordinal(), None, np.nan
    if (seconds := clock_seconds(cell)) is not None:
        return None, seconds, np.nan
    text = cell.strip().lower() if isinstance(cell, str) and cell.isascii() else folded(cell)
    if found := _CLOCK.search(text):
        return _with_clock(text[: found.start()].rstrip(" t,") or None, found, cell)
    if is_blank(cell) or is_total(cell) or _OPEN.fullmatch(text):
        return None, None, np.nan
    if re.fullmatch(r"\d+([.,]\d+)?(e[-+]?\d+)?", text):
        return *_from_number(float(text.replace(",", ".")), unit, day_zero, cell), np.nan
    return text, None, np.nan


def _with_clock(date: str | None, found: re.Match[str], cell: Any) -> tuple[Date | None, float, float]:
    hour, minute, second = int(found[1]), int(found[2]), float((found[3] or "0").replace(",", "."))
    if hour > (12 if found[4] else 47) or minute > 59 or second >= 61:
        raise ModelError(f"{brief(text_of(cell))} is not a time of day", "correct the cell", code="bad_cell")
    if found[4]:
        hour = hour % 12 + 12 * (found[4][0] == "p")
    zone, offset = found[5], np.nan
    if zone:
        offset = (
            0.0 if zone[0] in "zu" else (3600 * int(zone[1:3]) + 60 * int(zone[-2:])) * (-1 if zone[0] == "-" else 1)
        )
    return date, 3600 * hour + 60 * minute + second, offset


def _from_number(number: float, unit: float | None, day_zero: int, cell: Any) -> tuple[Date | None, float | None]:
    """The date and time of day in a number: elapsed time, a share of a day, a serial date, yyyymmdd or a Unix time."""
    if unit:
        if math.isinf(number * unit):
            raise ModelError(f"{brief(text_of(cell))} is too large for a time", "correct the cell", code="not_finite")
        day, seconds = divmod(number * unit, DAY)
        return _UNIX_ZERO + int(day), seconds
    if number < 2:  # A share of a day, which may be past midnight.
        return None, round(number * DAY, 3)
    if 20_000 <= number < 80_000:  # A spreadsheet's serial number.
        return day_zero + int(number), round(number % 1 * DAY, 3)
    if 19_000_000 < number < 22_000_000 and number.is_integer():
        return re.sub(r"(\d{4})(\d\d)(\d\d)", r"\1-\2-\3", str(int(number))), None
    for per_second in (1, 1e3, 1e6, 1e9):
        if 1e8 < number / per_second < 5e9:
            return _from_number(number, 1 / per_second, day_zero, cell)
    remedy = "if it counts from some start, put its unit in the header"
    raise ModelError(f"{brief(text_of(cell))} is not a date or time", remedy, code="bad_cell")


@lru_cache(4096)
def read_date(text: str, order: str) -> int | None:
    """The date's ordinal, with `order` used only where the text leaves it open. None if it is no date."""
    parts = re.findall(r"\d+|[^\W\d_]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b|[年月日]", " ", _WEEKDAY.sub("", text)))
    if len(parts) != 3:
        return None
    named = [k for k, part in enumerate(parts) if not part.isdigit()]
    if len(parts[0]) == 4 and parts[0].isdigit():
        order = "ymd"
    elif named:
        order = "mdy" if named == [0] else "dmy"
    elif order == "ymd" and len(parts[2]) == 4:
        return None
    fields = dict(zip(order, parts, strict=True))
    try:
        month = int(fields["m"]) if fields["m"].isdigit() else _MONTHS.get(fields["m"][:4]) or _MONTHS[fields["m"][:3]]
        year = int(fields["y"])
        return (
            datetime.date(year + 2000 * (year < 100), month, int(fields["d"])).toordinal()
            if len(fields["y"]) in (2, 4)
            else None
        )
    except (KeyError, ValueError, OverflowError):
        return None


def date_order(table: InputTable, columns: list[TimestampColumn], given: str | None) -> str:
    """The one order of day, month and year in which all the log's dates make sense."""
    places = {
        d: (row, s.column)
        for s in reversed(columns)
        for d, row in zip(s.dates, s.first_rows, strict=True)
        if isinstance(d, str)
    }
    readings = {order: [read_date(text, order) for text in places] for order in ([given] if given else ORDERS)}
    valid = {order: [day for day in days if day] for order, days in readings.items() if None not in days}
    if not valid:
        nearest = min(readings.values(), key=lambda days: days.count(None))
        text = list(places)[nearest.index(None)]
        raise table.fault(
            *places[text], f"{brief(text)} is not a date like the others", "correct the cell", code="bad_cell"
        )
    if "dmy" in valid and all("." in text for text in places):  # Nobody writes the month first with dots.
        valid.pop("mdy", None)
    spans = {order: max(days, default=0) - min(days, default=0) for order, days in valid.items()}
    if "ymd" in valid and any(span <= spans["ymd"] for order, span in spans.items() if order != "ymd"):
        del valid["ymd"]  # Years seldom come first in two digits, unless that alone makes the log a short one.
    (order, days), *others = valid.items()
    for other, rival in others:
        for text, one, two in zip(places, days, rival, strict=True):
            if one != two:
                either = " or ".join(f"{datetime.date.fromordinal(day):%d %B %Y}" for day in (one, two))
                cause, remedy = f"{text!r} could be {either}", f"give --date-order {order} or --date-order {other}"
                raise table.fault(*places[text], cause, remedy, code="ambiguous", related=[("date_order",)])
    return order
