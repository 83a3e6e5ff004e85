"""A log's rows as arrays of stops, with a count of every row that is left out."""

import re
from array import array
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fluidrel.errors import ModelError, listing, suggest
from fluidrel.fitting.durations import NoUnit, header_unit, seconds_in
from fluidrel.fitting.stamps import BLANK, DAY, Stamps, date_order
from fluidrel.io.cells import Numbers, folded, is_blank, text_of
from fluidrel.io.tables import Column, Table
from fluidrel.model.quantities import SECONDS

_NOT_FAILURES = re.compile(
    r"\b(planned|scheduled|starv\w*|blocked|blocking|changeover|break|lunch|cleaning|no material)\b"
)


@dataclass
class Log:
    """Stops in seconds. `machine` indexes `names`, and is −1 for a row that names none."""

    names: list[str]
    machine: np.ndarray
    start: np.ndarray
    end: np.ndarray
    excluded: np.ndarray  # Left out by a filter: no failure, but no uptime either.
    dated: bool  # Whether times are those of a calendar.
    rows: int
    dropped: Counter[str]
    assumptions: list[str]
    warnings: list[str]


@dataclass
class _Values:
    """A column whose values repeat, each kept once with the first row that has it."""

    column: Column
    index: dict[Any, int] = field(default_factory=dict)
    first_rows: list[int] = field(default_factory=list)
    codes: array = field(default_factory=lambda: array("i"))

    def add(self, row: int, cell: Any) -> None:
        if cell not in self.index:
            self.index[cell] = len(self.first_rows)
            self.first_rows.append(row)
        self.codes.append(self.index[cell])

    def spread(self, by_value: Sequence[Any], dtype: type) -> np.ndarray:
        return np.array(by_value, dtype)[np.array(self.codes, int)]


def _machine_key(cell: Any) -> str:
    return folded(cell).rstrip(".,;: ")


class LogReader:
    """Reads the table once, column by column."""

    def __init__(self, table: Table, columns: dict[str, Column], reasons: list[Column], exclude: Sequence[str]) -> None:
        self.table, self.columns = table, columns
        self.assumptions: list[str] = []
        self.warnings: list[str] = []
        self.filters = [self._filter(text, reasons) for text in exclude]
        self.reasons = {c: _Values(c) for c in (*reasons, *(c for _, _, among in self.filters for c in among))}
        self.values = {role: _Values(columns[role]) for role in ("machine", "duration") if role in columns}
        unit = header_unit(columns["start"]) if ":" not in columns["start"].unit else None
        self.dated = unit is None
        self.stamps = {
            role: Stamps(c, SECONDS[unit] if unit else None) for role, c in columns.items() if role not in self.values
        }
        self.row_numbers, self.repeated_headers = array("i"), 0
        self._read()

    def _filter(self, text: str, reasons: list[Column]) -> tuple[str, re.Pattern[str], list[Column]]:
        title, named, words = text.rpartition("=")
        among = [c for c in self.table.columns if folded(c.title) == folded(title)] if named else reasons
        if not among:
            titles = [column.title for column in self.table.columns]
            problem = (
                f"there is no column {title!r}; {suggest(title, titles)}"
                if named
                else f"no column gives reasons; write COLUMN={text}, with one of {listing(titles)}"
            )
            raise ModelError(f"--exclude: {problem}")
        pattern = (
            rf"(?<!\w)(?<!not )(?<!non-)(?<!non )(?<!un-){re.escape(folded(words))}(?!\w)" if words.strip() else "^$"
        )
        return text, re.compile(pattern), among

    def _read(self) -> None:
        readers: list[Stamps | _Values] = [*self.stamps.values(), *self.values.values(), *self.reasons.values()]
        adders = [(reader.add, reader.column.position, reader.column) for reader in readers]
        start = self.columns["start"]
        for row, cells in self.table.rows():
            if cells[start.position] == start.title:
                self.repeated_headers += 1
                continue
            self.row_numbers.append(row)
            for add, position, column in adders:
                try:
                    add(row, cells[position])
                except ValueError as error:
                    raise self.table.fault(row, column, error) from None
        if not self.row_numbers:
            raise ModelError(
                f"there are no stops below the header in row {self.table.header_row}; export the log again"
            )

    def _refuse(self, where: np.ndarray, role: str, problem: str) -> None:
        if where.any():
            raise self.table.fault(self.row_numbers[int(where.argmax())], self.columns[role], problem)

    def _times(self, role: str, order: str, date_roles: tuple[str, ...]) -> tuple[np.ndarray, np.ndarray]:
        """Seconds, NaN where there are none; and which of them took their date from another column."""
        stamps = self.stamps[role]
        days, seconds = stamps.days(order), np.array(stamps.seconds)
        self._refuse(
            ~np.isnan(days) & np.isnan(seconds), role, f"has a date but no time; name the column of times with --{role}"
        )
        if self.dated and len(days) > 2 and not np.nan_to_num(seconds).any():
            self._refuse(~np.isnan(days), role, f"has only dates, and no times; name the column of times with --{role}")
        borrowed = np.zeros(len(days), bool)
        for other in (other for other in date_roles if other in self.stamps):
            borrowed |= np.isnan(days) & (other != "end_date")
            days = np.where(np.isnan(days), self.stamps[other].days(order), days)
        if np.isnan(days).all():
            self._refuse(~np.isnan(seconds), role, "has a time but no date; name the column of dates with --date")
        zones = np.concatenate([np.array(self.stamps["start"].offsets), [0.0]])
        return days * DAY + seconds - np.nan_to_num(
            np.array(stamps.offsets) - zones[np.isfinite(zones).argmax()]
        ), borrowed

    def _durations(self, unit: str | None, decimal: str | None) -> np.ndarray | None:
        values = self.values.get("duration")
        if values is None:
            return None
        numbers, unit = (
            Numbers(values.index, decimal, self.table.sheet.separator == ","),
            unit or header_unit(values.column),
        )
        seconds = []
        for cell, row in zip(values.index, values.first_rows, strict=True):
            try:
                seconds.append(seconds_in(cell, unit, numbers))
            except ModelError as error:
                if "end" not in self.stamps:
                    raise self.table.fault(row, values.column, error) from None
                if isinstance(error, NoUnit):  # The ends are enough.
                    return None
                seconds.append(np.nan)
        return values.spread(seconds, float)

    def _ends(self, start: np.ndarray, order: str, durations: np.ndarray | None) -> np.ndarray:
        if "end" not in self.stamps:
            return start + durations
        end, borrowed = self._times("end", order, ("end_date", "start", "date"))
        overnight = borrowed & (end < start)
        end = end + DAY * overnight
        if overnight.any():
            self.assumptions.append(
                f"stops whose end is earlier in the day than their start end on the next day ({overnight.sum():,})"
            )
        if durations is None:
            if (long := overnight & (end - start > DAY / 2)).any():
                self.warnings.append(
                    f"{long.sum():,} stops over midnight last more than 12 hours, "
                    f"as in row {self.row_numbers[long.argmax()]}; check that start and end are not swapped"
                )
            return end
        end = np.where(
            borrowed, end + DAY * np.nan_to_num(np.maximum(np.round((start + durations - end) / DAY), 0)), end
        )
        if (differ := np.abs(end - start - durations) > 61 + 0.02 * durations).any():
            self.warnings.append(
                f"in {differ.sum():,} rows, such as row {self.row_numbers[differ.argmax()]}, "
                f"column {self.columns['duration'].title!r} "
                "disagrees with the start and end, which were used; to use it instead, name it with --duration"
            )
        return np.where(np.isnan(end), start + durations, end)

    def _machines(self, default: str) -> tuple[list[str], np.ndarray]:
        values = self.values.get("machine")
        if values is None or all(map(is_blank, values.index)):
            self.assumptions.append(
                "no column names the machine, so the log is one device; if one does, give --machine"
            )
            return [default], np.zeros(len(self.row_numbers), int)
        spellings: dict[str, Counter[str]] = {}
        for cell, count in zip(values.index, np.bincount(values.codes).tolist(), strict=True):
            if not is_blank(cell):
                spellings.setdefault(_machine_key(cell), Counter())[text_of(cell)] += count
        index = {key: i for i, key in enumerate(sorted(spellings))}
        names = [spellings[key].most_common(1)[0][0] for key in index]
        return names, values.spread([index.get(_machine_key(cell), -1) for cell in values.index], int)

    def _matches(self, pattern: re.Pattern[str], columns: Sequence[Column]) -> np.ndarray:
        found = np.zeros(len(self.row_numbers), bool)
        for values in (self.reasons[column] for column in columns):
            found |= values.spread(
                [
                    bool(pattern.search(folded(cell).replace("_", " ") if "_" not in pattern.pattern else folded(cell)))
                    for cell in values.index
                ],
                bool,
            )
        return found

    def log(self, order: str | None, duration_unit: str | None, decimal: str | None, name: str) -> Log:
        """The stops that have a start and a length."""
        order = date_order(self.table, list(self.stamps.values()), order)
        start, _ = self._times("start", order, ("date",))
        end = self._ends(start, order, self._durations(duration_unit, decimal))
        names, machine = self._machines(name)
        dropped = Counter({"a repeated header": self.repeated_headers})
        usable, excluded = np.ones(len(start), bool), np.zeros(len(start), bool)
        unstarted = np.array(self.stamps["start"].codes) == BLANK
        faults = {
            "no start": unstarted,
            "no date": np.isnan(start),
            "no end or duration": np.isnan(end),
            "ends before it starts": end < start,
            "zero duration": end == start,
        }
        for reason, rows in faults.items():
            dropped[reason], usable = int((usable & rows).sum()), usable & ~rows
        for text, pattern, among in self.filters:
            rows = self._matches(pattern, among)
            dropped[f"excluded as {text!r}"], excluded = int((usable & rows & ~excluded).sum()), excluded | rows
            if not rows.any():
                self.warnings.append(f"the filter {text!r} matches no row")
        dropped["no machine named"] = int((usable & ~excluded & (machine < 0)).sum())
        if (doubtful := usable & ~excluded & self._matches(_NOT_FAILURES, list(self.reasons))).any():
            self.warnings.append(
                f"{doubtful.sum():,} stops, as in row {self.row_numbers[doubtful.argmax()]}, look planned or caused by "
                "other devices, and were counted as failures; leave them out with --exclude"
            )
        rows_read = len(start) + self.repeated_headers
        return Log(
            names,
            machine[usable],
            start[usable],
            end[usable],
            excluded[usable],
            self.dated,
            rows_read,
            dropped,
            self.assumptions,
            self.warnings,
        )
