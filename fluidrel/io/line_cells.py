"""The numbers in a table of devices: in the line's time unit, or as shares."""

import math
from collections.abc import Callable
from functools import cache
from itertools import islice
from typing import Any

from fluidrel.errors import KeyPath, ModelError, WarningText, amended, combined, warn, within
from fluidrel.io.cells import (
    UNIT_SECONDS,
    NumberReader,
    Percentage,
    Row,
    clock_seconds,
    folded,
    is_blank,
    is_total,
    text_of,
)
from fluidrel.io.line_columns import line_columns, unit_for
from fluidrel.io.line_titles import CAPACITIES, CVS, CYCLE, DURATIONS, LEVELS, RATES, SHARES, SPEEDS, TIMES
from fluidrel.io.tables import InputTable
from fluidrel.model.quantities import checker
from fluidrel.support.limits import MAX_DEVICES

_PLAIN = {
    **dict.fromkeys((*CAPACITIES, "arrival_batch"), "the number of parts"),
    "count": "the number of machines",
    "crew_size": "the number of repairers",
    "observations": "the number of stops",
}
_MAY_BE_ZERO = {
    *("failure_rate", "scrap", "rework", "observations", "travel_time", "input_travel_time", "breaks"),
    *(role for time in TIMES for role in (time.low, time.mode, time.sd, time.cv)),
    *(CAPACITIES + LEVELS + SPEEDS),
}
_BY_PRECEDENCE = (*RATES[:3], *DURATIONS, *RATES[3:])  # After the speed, the first with a unit gives the line's.
_LOSSES = ("scrap", "rework")
_MEAN_OF = {time.sd: time.mean for time in TIMES}  # A standard deviation without a unit is in that of its mean.
_UNBOUNDED = ("unbounded", "unlimited", "no limit", "infinite", "infinity", "inf", "∞")
_PERCENT = ("%", "pct", "percent", "in %")


class LineCells:
    """The rows of a table of devices. A cell is found by its column's role, such as "rate" or "mtbf"."""

    def __init__(self, table: InputTable, decimal: str | None, time_unit: str | None) -> None:
        self.table, self.rows = table, list(islice(table.rows(), MAX_DEVICES + 2))
        if self.rows and any(is_total(cell) for cell in [cell for cell in self.rows[-1][1] if text_of(cell)][:1]):
            totals = self.rows.pop()[0]
            warn(WarningText(f"row {totals} was taken for totals and left out", code="ignored", path=("rows", totals)))
        self.columns = line_columns(table, self.rows)
        if not self.rows:
            raise ModelError(
                f"there are no devices below the header in row {table.header_row}", "add a row for each", code="no_data"
            )
        if len(self.rows) > MAX_DEVICES:
            raise ModelError(
                f"the table has more than the limit of {MAX_DEVICES:,} devices", "split the line", code="too_large"
            )
        for column in self.columns.values():
            table.refuse_formulas(column, ((number, cells[column.position]) for number, cells in self.rows))
        roles = [role for role in (*RATES, *DURATIONS, *SHARES, *CAPACITIES, *LEVELS) if role in self.columns]
        numeric = (self.cell(row, role) for row in self.rows for role in roles)
        self._numbers = NumberReader(numeric, decimal, table.sheet.separator == ",")
        self._bare_unit, self._in_percent = time_unit, cache(self._column_in_percent)
        timed = (role for role in (CYCLE.rate, CYCLE.mean, *CYCLE.range, *_BY_PRECEDENCE) if role in self.columns)
        units = [self._amount(row, role)[1] for role in timed for row in self.rows]
        unit = time_unit or next(filter(None, units), None)
        self.time_unit: Any = "s" if unit == "ms" else unit

    def cell(self, row: Row, role: str) -> Any:
        """The row's cell for this role, or None if the table has no such column."""
        return row[1][self.columns[role].position] if role in self.columns else None

    def text(self, row: Row, role: str) -> str:
        """The text of the row's cell for this role, which is empty if the cell is blank or absent."""
        return "" if is_blank(cell := self.cell(row, role)) else text_of(cell)

    def path(self, row: Row, role: object) -> KeyPath:
        """The path of the row's cell for this role, or of the whole row if the table has no such column."""
        return ("rows", row[0], self.columns[str(role)].title) if role in self.columns else ("rows", row[0])

    def fault(self, row: Row, role: str, cause: str, remedy: str, *, code: str) -> ModelError:
        """An error about the row's cell for this role."""
        if role not in self.columns:
            cause = f"there is no column {role.replace('_', ' ')!r}, and the value {cause}"
            return ModelError(cause, remedy, code=code, path=self.path(row, role), place=f"row {row[0]}")
        return self.table.fault(row[0], self.columns[role], cause, remedy, code=code)

    def placed(self, error: ModelError, table_path: Callable[[KeyPath], KeyPath]) -> ModelError:
        """A model's error, with each of its paths turned into that of the row or cell that gave the value."""
        titled, problems = {column.title: column for column in self.columns.values()}, []
        for each in error.problems:
            each = amended(each, path=table_path(each.path), related=tuple(map(table_path, each.related)))
            match each.path:
                case ("rows", int(number), str(title)):
                    each = self.table.at_cell(number, titled[title], each)
                case ("rows", int(number)):
                    each = within(f"row {number}", each)
            problems.append(each)
        return combined(problems)

    def _amount(self, row: Row, role: str, piece: str | None = None) -> tuple[float | None, str | None]:
        """The number as typed in a cell, or in a `piece` of its text, and its unit of time or "%"."""
        cell = self.cell(row, role) if piece is None else piece
        if is_blank(cell):
            if folded(cell) in ("?", "unknown", "nan", "#n/a"):
                remedy = "give one, or leave the cell empty"
                raise self.fault(row, role, f"{text_of(cell)!r} is not a number", remedy, code="not_a_number")
            return None, None
        if role in CAPACITIES and folded(cell) in _UNBOUNDED:
            return math.inf, None
        try:
            number, unit = (seconds, "s") if (seconds := clock_seconds(cell)) is not None else self._numbers.read(cell)
            if unit and (role in _PLAIN or (role in SHARES + LEVELS and unit not in _PERCENT)):
                remedy = f"give {_PLAIN.get(role, 'a level, or a percentage' if role in LEVELS else 'a percentage')}"
                raise ModelError(f"{text_of(cell)!r} is not a plain number", remedy, code="bad_unit")
            checker(None, "non-negative" if role in _MAY_BE_ZERO else "positive")(number)
            if role in SHARES + LEVELS and (unit or isinstance(cell, Percentage)):
                return number if unit else 100 * number, "%"
            mean = self.columns.get(_MEAN_OF.get(role, ""))
            return number, unit_for(role, unit or self.columns[role].unit or (mean.unit if mean else ""))
        except ModelError as error:
            raise self.table.at_cell(row[0], self.columns[role], error) from None

    def value(self, row: Row, role: str, piece: str | None = None) -> float | None:
        """The number in the row's cell: a time or a rate in the line's time unit, or a share as a part of 1.

        If the cell holds several numbers, `piece` is the text of the one that is wanted.
        """
        number, unit = self._amount(row, role, piece)
        if number is None or role in _PLAIN:
            return number
        if role in SHARES:
            share = round(number / 100, 14) if unit or self._in_percent(role) else number
            if role not in CVS and (share > 1 or (share == 1 and role in _LOSSES)):
                remedy = "give a share of the whole"
                raise self.fault(row, role, f"{100 * share:g}% is too high", remedy, code="out_of_range")
            return share
        if not (self.time_unit or unit):
            return number
        if not (unit := unit or self._bare_unit):
            cause = "has no unit though other columns do"
            remedy = "add it to the header, as in 'MTTR (min)', or give --time-unit"
            raise self.table.fault(
                row[0], self.columns[role], cause, remedy, code="no_time_unit", related=[("time_unit",)]
            )
        own, wanted = UNIT_SECONDS[unit], self.seconds(row, role)
        return number * wanted / own if role in RATES else number * own / wanted

    def required(self, row: Row, role: str, remedy: str = "give a number") -> float:
        """The `value` of a cell that must not be empty."""
        if (number := self.value(row, role)) is None:
            raise self.fault(row, role, "is missing", remedy, code="missing")
        return number

    def seconds(self, row: Row, role: str) -> float:
        """The seconds in the line's time unit, which the row's cell for this role cannot do without."""
        if not self.time_unit:
            cause = "needs a unit of time, but the other columns have none"
            remedy = "add their units to the header, as in 'MTTR (min)', or give --time-unit"
            raise self.table.fault(
                row[0], self.columns[role], cause, remedy, code="no_time_unit", related=[("time_unit",)]
            )
        return UNIT_SECONDS[self.time_unit]

    def level(self, row: Row, role: str, capacity: float) -> float:
        """The level in the row's cell, which may be a percentage of this capacity."""
        number, unit = self._amount(row, role)
        if number is None:
            raise self.fault(row, role, "is missing", "give a level of the buffer, or a percentage", code="missing")
        if not unit and self.columns[role].unit not in _PERCENT:
            return number
        if capacity == math.inf:
            raise self.fault(row, role, "an unbounded buffer has no percentages", "give a level", code="conflict")
        if not unit and 0 < number < 1:
            raise self._unclear_share(row, role, number)
        return capacity if number == 100 else capacity * number / 100

    def _unclear_share(self, row: Row, role: str, number: float) -> ModelError:
        remedy = f"write '{number:g}%' or '{100 * number:g}%'"
        remedy += ", or put (%) in the header" * (self.columns[role].unit not in _PERCENT)
        return self.fault(row, role, f"{number:g} could be a share or a percentage", remedy, code="ambiguous")

    def _column_in_percent(self, role: str) -> bool:
        """Whether a column's numbers without a percent sign are percentages all the same."""
        amounts = [(row, *self._amount(row, role)) for row in self.rows]
        bare = [(number, row) for row, number, unit in amounts if number and not unit]
        if not bare:
            return False
        (least, low_row), (most, high_row) = min(bare, key=lambda b: b[0]), max(bare, key=lambda b: b[0])
        headed = self.columns[role].unit in _PERCENT
        if role in SPEEDS and most > 1 and not headed:
            remedy = f"give a share of the top rate: write '{most:g}%', or put (%) in the header"
            raise self.fault(high_row, role, f"{most:g} could be a rate or a percentage", remedy, code="ambiguous")
        if role in ("availability", "yield", *SPEEDS):  # Nobody means under 1% of these, whatever the header says.
            if least <= 1 < most:
                remedy = "write all in percent, as in '95%'"
                raise self.fault(low_row, role, f"{least:g} stands beside {most:g}", remedy, code="ambiguous")
            return most > 1
        if role in _LOSSES and not headed and 0.3 < most <= 1:
            raise self._unclear_share(high_row, role, most)
        return headed or (role in _LOSSES and most > 1)
