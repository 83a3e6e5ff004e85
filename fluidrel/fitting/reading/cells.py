"""One pass over a log's table, into columns that take a few bytes a row."""

from array import array
from collections.abc import Sequence
from functools import cached_property
from itertools import islice
from operator import itemgetter
from typing import Any

import numpy as np

from fluidrel.errors import ModelError
from fluidrel.fitting.reading.columns import LogLayout
from fluidrel.fitting.reading.roles import role_of
from fluidrel.fitting.reading.timestamps import TimestampColumn, clock_unit
from fluidrel.fitting.reading.words import Meaning, flag_of, flag_phrase, meaning_of, phrase
from fluidrel.io.cells import folded, is_blank, text_of
from fluidrel.io.headers import Column, names_machine
from fluidrel.io.tables import InputTable
from fluidrel.support.progress import Progress

_BATCH = 512  # More rows at once would outlive the young generation of the garbage collector, and slow it.


class ValueColumn:
    """A column of repeating values. Each distinct cell is stored once, with the first row that has it."""

    def __init__(self, column: Column) -> None:
        self.column = column
        self.cells: dict[Any, int] = {}
        self.first_rows: list[int] = []
        self.seconds: dict[tuple[str | None, bool], list[float]] = {}  # The cells as durations, once they are read so.
        self._codes = array("i")

    def extend(self, rows: Sequence[int], cells: Sequence[Any]) -> None:
        """Add the column's next cells, which stand in the rows with these numbers."""
        if not all(map(self.cells.__contains__, set(cells))):
            for row, cell in zip(rows, cells, strict=True):
                if cell not in self.cells:
                    self.cells[cell] = len(self.first_rows)
                    self.first_rows.append(row)
        self._codes.extend(map(self.cells.__getitem__, cells))

    @property
    def codes(self) -> np.ndarray:
        """For each row, the index of its cell in `cells`."""
        return np.asarray(self._codes)

    def spread(self, by_cell: Sequence[Any], dtype: type) -> np.ndarray:
        """An array with an entry for each row, from a sequence with an entry for each distinct cell."""
        return np.array(by_cell, dtype)[self.codes]

    def present(self, rows: np.ndarray) -> list[int]:
        """The codes of the cells in these rows, which are given by a mask or by their indices."""
        return np.flatnonzero(np.bincount(self.codes[rows])).tolist()

    @property
    def are_flags(self) -> bool:
        """Whether every cell is a yes, a no or blank."""
        return all(is_blank(cell) or flag_of(cell) is not None for cell in self.cells)

    @cached_property
    def phrases(self) -> list[str]:
        """The words of each distinct cell. In a column of yes and no, they come from the header."""
        if self.are_flags:
            return [flag_phrase(self.column, cell) for cell in self.cells]
        return [phrase(cell) for cell in self.cells]

    @cached_property
    def texts(self) -> list[str]:
        """Each distinct cell as the user would type it."""
        return [text_of(cell) for cell in self.cells]

    @cached_property
    def meanings(self) -> list[Meaning]:
        """What each distinct cell says about the device, as far as its words are known."""
        return [meaning_of(said) for said in self.phrases]

    def named(self) -> tuple[list[str], np.ndarray]:
        """The sorted names in the column, each in its commonest spelling, and each row's index into them or −1."""
        keys = [None if is_blank(cell) else folded(cell).rstrip(".,;: ") for cell in self.cells]
        cells, spellings = list(self.cells), {}
        for k in np.argsort(-np.bincount(self.codes), kind="stable").tolist():
            if (key := keys[k]) is not None and key not in spellings:
                spellings[key] = text_of(cells[k])
        index: dict[str | None, int] = {key: k for k, key in enumerate(sorted(spellings))}
        return [spellings[key] for key in sorted(spellings)], self.spread(
            [index.get(key, -1) for key in keys], np.int32
        )


class ColumnStore:
    """The columns of a table that have been read so far, which all readings of the log share.

    Attributes:
        numbers: Each row's number in the sheet.
        repeated_headers: How many rows repeat the header, and are not among those.
    """

    def __init__(self, table: InputTable, progress: Progress) -> None:
        self.table, self._progress = table, progress
        self.stamps: dict[tuple[Column, float | None], TimestampColumn] = {}
        self.values: dict[Column, ValueColumn] = {}
        self.numbers, self.repeated_headers = np.zeros(0, int), 0
        self._marker: Column | None = None  # The column whose title shows that a row repeats the header.

    def load(self, start: Column, times: Sequence[tuple[Column, float | None]], others: Sequence[Column]) -> None:
        """Read, in one pass, those columns that are still missing. Each of `times` comes with its `clock_unit`."""
        stamps = {key: TimestampColumn(self.table, *key) for key in times if key not in self.stamps}
        values = {column: ValueColumn(column) for column in others if column not in self.values}
        readers: list[TimestampColumn | ValueColumn] = [*stamps.values(), *values.values()]
        if not readers:
            return
        marker, source, numbers, repeated = self._marker or start, self.table.rows(), array("i"), 0
        while batch := list(islice(source, _BATCH)):
            kept = [row for row in batch if row[1][marker.position] != marker.title]
            repeated += len(batch) - len(kept)
            rows, cells = (list(map(itemgetter(k), kept)) for k in (0, 1))
            numbers.extend(rows)
            for reader in readers:
                reader.extend(rows, list(map(itemgetter(reader.column.position), cells)))
            if not self._marker:
                self._progress(min(batch[-1][0] / max(self.table.sheet.length, 1), 1))
        if not numbers:
            cause = f"there are no stops below the header in row {self.table.header_row}"
            raise ModelError(cause, "export the log again", code="no_data")
        self.numbers, self.repeated_headers, self._marker = np.asarray(numbers), repeated, marker
        self.stamps |= stamps
        self.values |= values


class LogCells:
    """The columns that one reading of a log may need.

    Attributes:
        stamps: The columns of dates and times, by role.
        numbers: Each row's number in the sheet.
    """

    def __init__(self, layout: LogLayout, store: ColumnStore, named: Sequence[Column]) -> None:
        """`named` are further columns that options name."""
        self.layout, self.table, self.columns = layout, layout.table, layout.columns
        words = [column for role, column in self.columns.items() if role in ("machine", "duration")]
        unit = clock_unit(self.table, self.columns["start"])
        times = {
            role: (column, unit and (clock_unit(self.table, column) or unit))
            for role, column in self.columns.items()
            if role not in ("machine", "duration")
        }
        store.load(self.columns["start"], list(times.values()), [*words, *layout.labels, *named])
        self.stamps = {role: store.stamps[key] for role, key in times.items()}
        self._values, self.numbers, self.repeated_headers = store.values, store.numbers, store.repeated_headers

    def values(self, column: Column, needed: bool = True) -> ValueColumn:
        """The cells of a column that is not one of times. If it is `needed`, a formula without a value is refused."""
        values = self._values[column]
        if needed:
            self.table.refuse_formulas(column, zip(values.first_rows, values.cells, strict=True))
        return values

    @property
    def labels(self) -> list[ValueColumn]:
        """The columns that may say why a device stopped."""
        others = (c for c in self.layout.labels if not names_machine(c) and role_of(c) not in ("name", "line"))
        return [self._values[column] for column in others]

    def row(self, where: np.ndarray) -> int:
        """The number in the sheet of the first row that the mask selects."""
        return int(self.numbers[where.argmax()])
