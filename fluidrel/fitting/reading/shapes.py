"""Which columns hold a log's times and durations, judged by their cells where the headers do not say."""

from collections.abc import Sequence
from contextlib import suppress
from statistics import median
from typing import NamedTuple

import numpy as np

from fluidrel.errors import ModelError
from fluidrel.fitting.reading.durations import has_own_unit, header_unit
from fluidrel.fitting.reading.roles import NOT_THE_STOP, columns_about, first_stamps, is_numbers, role_of
from fluidrel.fitting.reading.timestamps import ORDERS, read_date, split_timestamp
from fluidrel.io.headers import Column
from fluidrel.io.tables import InputTable, is_figure, once_per_column
from fluidrel.model.calendars import DAY
from fluidrel.support.arrays import Floats

_FEWEST = 3  # Fewer rows show no shape.
_SHORT = 3 * 3600.0  # A column of "times of day" that are mostly earlier than this may hold durations.

Roles = dict[str, list[Column]]
"""The columns that could serve each role."""


class _Stamps(NamedTuple):
    """The first cells of a column of dates, times or both. Either part is NaN in a row that lacks it."""

    column: Column
    days: Floats
    seconds: Floats

    @property
    def dated(self) -> bool:
        return bool(np.isfinite(self.days).any())

    @property
    def timed(self) -> bool:
        return bool(np.nan_to_num(self.seconds).any())

    @property
    def are_lengths(self) -> bool:
        """Whether cells like 0:15:00 are durations, being short and in no order, unlike times of day."""
        steps = np.sign(np.diff(self.seconds[np.isfinite(self.seconds)]))
        return not self.dated and bool(np.nanmedian(self.seconds) <= _SHORT and abs(steps.sum()) <= 0.6 * len(steps))


@once_per_column
def _read_stamps(table: InputTable, column: Column) -> _Stamps | None:
    """A column's first cells as dates and times, or None if it holds none."""
    cells = table.first_cells(column)
    if len(cells) < _FEWEST or not first_stamps(table, column):
        return None
    if role_of(column) is None and all(isinstance(cell, int) or str(cell).isdigit() for cell in cells):
        unix = all(len(str(cell)) in (10, 13) and str(cell)[0] == "1" for cell in cells)
        if not unix:  # Order numbers and codes can pass for serial dates.
            return None
    parts: list[tuple[int | str | None, float | None]] = []
    for _, row in table.sample:
        parts.append((None, None))
        with suppress(ModelError, IndexError):
            if row[column.position] != column.title:
                parts[-1] = split_timestamp(row[column.position])[:2]
    readings = [
        np.array([read_date(date, order) if isinstance(date, str) else date for date, _ in parts], float)
        for order in ORDERS
    ]
    days = min(readings, key=lambda days: (np.isnan(days).sum(), np.nansum(np.abs(np.diff(days)))))
    days[days < 700_000] = np.nan  # Programs put a time without a date in 1899, 1900 or 1904.
    return _Stamps(column, days, np.array([seconds for _, seconds in parts], float))


def _follows(later: Floats, earlier: Floats) -> bool:
    """Whether one column's times are at or after another's in nearly every row that has both."""
    lengths = (later - earlier)[np.isfinite(later - earlier)]
    return len(lengths) >= _FEWEST and bool(np.mean(lengths >= 0) >= 0.9)


def _ends(end: _Stamps, start: _Stamps) -> bool:
    """Whether one column could hold the ends of spans that start in another."""
    if start.dated and end.dated:
        later, earlier = (each.days * DAY + each.seconds for each in (end, start))
        return _follows(later, earlier) and bool(np.nansum(later - earlier) > 0)
    lengths = ((end.seconds - start.seconds) % DAY)[np.isfinite(end.seconds - start.seconds)]
    if len(lengths) < _FEWEST or not 0 < median(lengths) < DAY / 3:
        return False
    # An end moves with its start, so the lengths vary less than the ends do. Beside a duration they would vary more.
    return _likeness(lengths) >= _likeness(end.seconds)


def _likeness(seconds: Floats) -> float:
    """How alike these times of day are, from 0 if they are spread round the clock to 1 if they are equal."""
    return float(abs(np.nanmean(np.exp(2j * np.pi * seconds / DAY))))


def _with_dates_beside(pair: Sequence[_Stamps], dates: Sequence[_Stamps]) -> Sequence[_Stamps]:
    """Two columns of times of day with the dates in the columns before them, or else after them, if both have such."""
    at = {own.column.position: own.days for own in dates}
    for step in (-1, 1):
        if all(not own.dated and own.column.position + step in at for own in pair):
            return [own._replace(days=at[own.column.position + step]) for own in pair]
    return pair


def complete_times(table: InputTable, found: Roles, given: Sequence[str]) -> list[str]:
    """Add to `found` the roles of time that only the cells show, and return those roles.

    `given` are the roles that the user has named, which stay as they are.
    """
    stamps = {c: own for c in table.columns if not header_unit(c) and (own := _read_stamps(table, c))}
    before = dict(found)

    def only(role: str) -> _Stamps | None:
        return stamps.get(found[role][0]) if len(found.get(role, ())) == 1 else None

    def free(timed: bool) -> list[_Stamps]:
        taken = {c for role, columns in found.items() if role not in ("moment", "day") for c in columns}
        unclaimed = (own for c, own in stamps.items() if c not in taken and not NOT_THE_STOP & set(c.words))
        return [own for own in unclaimed if own.timed == timed and not own.are_lengths]

    def is_span(start: _Stamps, end: _Stamps) -> bool:
        dates = [own for own in stamps.values() if not own.timed]
        return _ends(*_with_dates_beside((end, start), dates)) or _ends(end, start)

    # Of two columns that are both headed "start" or "end", one may have the date and the other the time.
    for role, date_role in (("start", "date"), ("end", "end_date")):
        pair = sorted((stamps[c] for c in found.get(role, ()) if c in stamps), key=lambda own: own.timed)
        if len(found.get(role, ())) == len(pair) == 2 and not pair[0].timed and not pair[1].dated:
            found[role] = [pair[1].column]
            found.setdefault(date_role, [pair[0].column])

    start, end, times = only("start"), only("end"), free(timed=True)
    is_pair = len(times) == 2 and "end" not in found
    stands_in = start and (not start.timed or (is_pair and role_of(start.column) in ("moment", "time")))
    if "start" not in found or (stands_in and "start" not in given):
        if is_pair:
            times = [first for first, second in (times, times[::-1]) if is_span(first, second)]
        if len(times) == 1 and (not end or not end.timed or is_span(times[0], end)):
            if start and not times[0].dated:
                found.setdefault("date", [start.column])
            start, found["start"] = times[0], [times[0].column]
    if "start" not in found and not times and len(dates := free(timed=False)) == 1:
        found["start"] = [dates[0].column]
    if not start or not start.timed:
        return [role for role in found if role not in before]
    if not {"end", "duration"} & found.keys():
        ends = [own for own in free(timed=True) if is_span(start, own)]
        if len(ends) == 1 and role_of(ends[0].column) is None:
            end, found["end"] = ends[0], [ends[0].column]
    if not start.dated and "date" not in found:
        dates = free(timed=False)
        if len(dates) == 2 and end and not end.dated:  # The other one may be the end's.
            dates = [first for first, second in (dates, dates[::-1]) if _follows(second.days, first.days)][:1]
        if len(dates) == 1:
            found["date"] = [dates[0].column]
    if end and not end.dated and "end_date" not in found and (date := start if start.dated else only("date")):
        beside = [own for own in free(timed=False) if abs(own.column.position - end.column.position) == 1]
        for own in beside:
            if _follows(own.days * DAY + end.seconds, date.days * DAY + start.seconds):
                found.setdefault("end_date", [own.column])
    return [role for role in found if found[role] != before.get(role)]


def durations_by_unit(table: InputTable, free: Sequence[Column]) -> list[Column]:
    """Those of these columns that hold lengths of time by their unit, and are not said to be of anything but stops."""

    def holds_lengths(column: Column) -> bool:
        cells = table.first_cells(column)
        with_unit = header_unit(column) not in (None, "s", "ms") and is_numbers(cells)  # Seconds may be cycle times.
        return len(cells) >= _FEWEST and (with_unit or all(map(has_own_unit, cells)))

    others = columns_about(table, "running", "output")
    return [c for c in free if c not in others and not NOT_THE_STOP & set(c.words) and holds_lengths(c)]


def has_no_header(table: InputTable) -> bool:
    """Whether the row that was taken for the header has a date or a time above a column of them."""
    return any(is_figure(c.title) and not c.title.isdigit() and first_stamps(table, c) for c in table.columns)
