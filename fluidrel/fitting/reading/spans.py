"""When each row of a log starts and ends, in seconds."""

import datetime
from typing import NamedTuple

import numpy as np

from fluidrel.errors import ModelError, WarningText, brief
from fluidrel.fitting.notes import Alternative, Notes, Question
from fluidrel.fitting.options import Changes
from fluidrel.fitting.reading.cells import LogCells
from fluidrel.fitting.reading.columns import unused_titles
from fluidrel.fitting.reading.durations import header_unit, seconds_in
from fluidrel.fitting.reading.timestamps import date_order
from fluidrel.io.cells import UNIT_SECONDS, NumberReader, text_of
from fluidrel.model.calendars import DAY
from fluidrel.support.arrays import Floats

# Programs put a time without a date in 1899, 1900 or 1904, and write "no end yet" as their first or last day.
_FIRST_DAY, _UNIX_DAY, _LAST_DAY = (datetime.date(year, 1, 2).toordinal() for year in (1905, 1970, 2900))
_CENTURY = 36_525 * DAY


class Spans(NamedTuple):
    """The start and the end of every row of a log, which are NaN where a row has none."""

    start: Floats
    end: Floats | None  # None if the table has neither ends nor durations.
    timed: bool = True  # Whether starts have a time of day. If not, each is its date's midnight.
    rounding: float = 0.0  # The step of the starts, if that is coarser than the lengths.
    totals: bool = False  # Whether the durations are mostly just a part of the time from start to end.


def _step(seconds: Floats) -> float:
    """The longest time, up to an hour, of which all these are multiples."""
    return (
        float(np.gcd.reduce(np.round(1000 * seconds[np.isfinite(seconds)]).astype(np.int64), initial=3600_000)) / 1000
    )


class SpanReader:
    """Works out each row's start and end from its dates, times and duration."""

    def __init__(self, cells: LogCells, notes: Notes, order: str | None, unit: str | None, decimal: str | None) -> None:
        self.cells, self.stamps, self.notes, self.unit, self.decimal = cells, cells.stamps, notes, unit, decimal
        self.order = date_order(cells.table, list(self.stamps.values()), order)

    def spans(self) -> Spans:
        """The starts and ends of all rows."""
        seconds = np.array(self.stamps["start"].seconds)
        midnights = not np.nan_to_num(seconds).any() and not self.stamps["start"].unit
        if midnights and (np.isnan(seconds).all() or len(seconds) > 2 or "end" not in self.stamps):
            if (durations := self._durations(self.unit, needed=True)) is not None:
                start = self.stamps["start"].days(self.order) * DAY
                return Spans(start, start + durations, timed=False)
            self._refuse(np.ones(len(seconds), bool), "start", "has only dates", "times", "a column of durations")
        start, _ = self._times("start", ("date",))
        if "end" in self.stamps:
            return self._with_ends(start)
        if (durations := self._durations(self.unit, needed=True)) is None:
            return Spans(start, None)
        return Spans(start, start + durations, rounding=_step(start) * (_step(durations) < _step(start) >= 60))

    def _refuse(self, where: np.ndarray, role: str, problem: str, lacking: str, remedy: str) -> None:
        """Raise at the first row in the mask `where`, if any, whose cell lacks its "dates" or "times".

        The user is asked for another column that has them, or if there is none, to add what `remedy` says.
        """
        if not where.any():
            return
        layout, column = self.cells.layout, self.cells.columns[role]
        choices: list[Changes] = [{"date": title} for title in unused_titles(layout, "dates")]
        if lacking == "times":
            date = "date" if role == "start" else "end_date"
            choices = [{date: column.title, role: title} for title in unused_titles(layout, "times")]
        answers = [Alternative(f"name the column of {lacking} with", changes) for changes in choices]
        if lacking == "times" and "duration" not in layout.columns and where.mean() > 0.5:
            lengths = unused_titles(layout, "numbers")
            answers += [Alternative("name a column of durations with", {"duration": title}) for title in lengths]
        error = layout.table.fault(self.cells.row(where), column, problem, f"add {remedy}", code="bad_cell")
        raise Question(error, answers)

    def _times(self, role: str, date_roles: tuple[str, ...]) -> tuple[Floats, np.ndarray]:
        """The times of the "start" or "end" column, and a mask of those that took their date from another column."""
        stamps = self.stamps[role]
        days, seconds = stamps.days(self.order), np.array(stamps.seconds)
        if role == "end" and ((days > _UNIX_DAY) & (days < _LAST_DAY)).any():
            unended = ((days < _UNIX_DAY) & ~(seconds > 0)) | (days > _LAST_DAY)
            days[unended] = seconds[unended] = np.nan
        days[days < _FIRST_DAY] = np.nan
        self._refuse(~np.isnan(days) & np.isnan(seconds), role, "has a date but no time", "times", "the time")
        if not stamps.unit and np.isfinite(days).sum() > 2 and not np.nan_to_num(seconds).any():
            self._refuse(~np.isnan(days), role, "has only dates", "times", "the times")
        borrowed = np.zeros(len(days), bool)
        for other in (other for other in date_roles if other in self.stamps):
            borrowed |= np.isnan(days) & (other != "end_date")
            days = np.where(np.isnan(days), self.stamps[other].days(self.order), days)
            days[days < _FIRST_DAY] = np.nan
        if np.isnan(days).all():
            self._refuse(~np.isnan(seconds), role, "has a time but no date", "dates", "a column 'date'")
        zones = np.asarray(self.stamps["start"].offsets)
        shift = np.nan_to_num(np.asarray(stamps.offsets) - np.nan_to_num(zones[np.isfinite(zones).argmax()]))
        return days * DAY + seconds - shift, borrowed

    def _durations(self, unit: str | None, needed: bool) -> Floats | None:
        """The seconds in the column of durations, or None if there is no such column or it lacks a unit.

        If they are `needed`, a missing unit or a cell that cannot be read is an error. Otherwise such a cell is NaN.
        """
        if "duration" not in self.cells.columns:
            return None
        values = self.cells.values(self.cells.columns["duration"], needed)
        unit, seconds = unit or header_unit(values.column), []
        if (unit, needed) in values.seconds:
            return values.spread(values.seconds[unit, needed], float)
        numbers = NumberReader(values.cells, self.decimal, self.cells.table.sheet.separator == ",")
        for cell, row in zip(values.cells, values.first_rows, strict=True):
            try:
                if abs(length := seconds_in(cell, unit, numbers)) > _CENTURY:
                    cause = f"{brief(text_of(cell))} is longer than a century"
                    raise ModelError(cause, "correct the cell or its unit", code="out_of_range")
                seconds.append(length)
            except ModelError as error:
                if needed:
                    fault = self.cells.table.at_cell(row, values.column, error)
                    units = ("h", "min") if ":" in text_of(cell) else ("s", "min", "h", "d", "ms")
                    answers = [Alternative("give", {"duration_unit": each}) for each in units]
                    raise (Question(fault, answers) if error.code == "no_time_unit" else fault) from None
                if error.code == "no_time_unit":
                    return None
                seconds.append(np.nan)
        values.seconds[unit, needed] = seconds
        return values.spread(seconds, float)

    def _durations_beside(self, lengths: Floats) -> Floats | None:
        """The durations of rows that also have an end, or None.

        If they name no unit, they get the one in which they add up to about the `lengths` from start to end.
        """
        if (durations := self._durations(self.unit, needed=False)) is not None:
            return durations
        for unit in UNIT_SECONDS:
            if (durations := self._durations(unit, needed=False)) is not None:
                both = np.isfinite(lengths + durations)
                if lengths[both].sum() / 2 < durations[both].sum() < 2 * lengths[both].sum():
                    return durations
        return None

    def _with_ends(self, start: Floats) -> Spans:
        """The spans of a log with a column of ends. Any durations fill in ends that are missing or rounded."""
        end, borrowed = self._times("end", ("end_date", "start", "date"))
        overnight = borrowed & (end < start)
        end = end + DAY * overnight
        if overnight.any():
            cause = f"stops whose end is earlier in the day than their start end on the next day ({overnight.sum():,})"
            self.notes.assume(WarningText(cause, code="ends_next_day"))
        if (durations := self._durations_beside(end - start)) is None:
            if borrowed.any() and (dates := unused_titles(self.cells.layout, "dates")):
                cause = "ends have no date, so each stop was taken to end within 24 hours"
                others = (Alternative("another column has their dates", {"end_date": title}) for title in dates)
                self.notes.guess(WarningText(cause, code="ends_undated"), *others)
            if "end_date" in self.cells.layout.by_shape and np.mean(end - start > DAY) > 1 / 3:
                columns = self.cells.columns
                cause = (
                    f"column {columns['end_date'].title!r} was taken for the ends' dates, so many rows last for days"
                )
                other = Alternative("it dates something else", self.cells.layout.without_end_date())
                self.notes.guess(WarningText(cause, code="ends_undated"), other)
            if (long := overnight & (end - start > DAY / 2)).any():
                row, remedy = self.cells.row(long), "check that start and end are not swapped"
                cause = f"{long.sum():,} stops over midnight last more than 12 hours, as in row {row}"
                self.notes.warn(WarningText(cause, remedy, code="may_be_swapped", path=("rows", row)))
            return Spans(start, end)
        end += borrowed * DAY * np.nan_to_num(np.maximum(np.round((start + durations - end) / DAY), 0))
        title, step, own_step = self.cells.columns["duration"].title, _step(np.append(start, end)), _step(durations)
        excess = end - start - durations
        rounded = np.abs(excess) < step
        # Durations that were merely rounded from the start and end say nothing more than those do.
        finer = own_step < step and (np.abs(excess[rounded]) > own_step / 2 + 0.01).any()
        if finer:
            cause = f"times are rounded to {step:g} s, so lengths were taken from column {title!r}"
            self.notes.assume(WarningText(cause, code="rounded_times", path=("columns", title)))
        if (differ := (np.abs(excess) > 61 + 0.02 * durations) & ~(rounded & finer)).any():
            row = self.cells.row(differ)
            cause = (
                f"in {differ.sum():,} rows, such as row {row}, column {title!r} disagrees with the start and end, "
                "which were used"
            )
            warning = WarningText(cause, code="columns_disagree", path=("rows", row, title))
            self.notes.guess(warning, Alternative("it is right", {"duration": title}), always=True)
        end = np.where(np.isnan(end) | (rounded & (finer | (end == start))), start + durations, end)
        return Spans(start, end, rounding=step * finer, totals=bool((differ & (excess > 0)).mean() > 0.5))


def separate_rounded_stops(machine: np.ndarray, start: Floats, end: Floats, rounding: float) -> tuple[Floats, Floats]:
    """Move each stop behind the one before, where only the rounding of its start makes them overlap."""
    order = np.lexsort((end, start, machine))
    start, end, last, reach = start.copy(), end.copy(), None, -np.inf
    for k, row in zip(
        order.tolist(), zip(*(a[order].tolist() for a in (machine, start, end)), strict=True), strict=True
    ):
        if last is None or row[0] != last[0]:
            reach, delay = -np.inf, 0.0
        elif row != last:  # A row given twice moves with its twin.
            delay = reach + 2 - row[1] if 0 <= reach - row[1] < rounding else 0.0  # Rows within 1 s would merge.
        if delay:
            start[k], end[k] = row[1] + delay, row[2] + delay
        last, reach = row, max(reach, row[2] + delay)
    return start, end
