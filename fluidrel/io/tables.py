"""The one reader of tables, in CSV, TSV and XLSX files and DataFrames, for lines and for logs."""

import os
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import wraps
from itertools import islice
from shlex import quote
from typing import Any, TypeVar

from fluidrel.errors import KeyPath, ModelError, WarningText, amended, brief, listing, suggest, warn, within
from fluidrel.io.cells import Formula, Row, folded, has_content, is_blank, text_of, time_unit_of
from fluidrel.io.decoding import decode
from fluidrel.io.headers import Column
from fluidrel.io.sheets import HEAD, Sheet, frame_sheet, is_frame, text_sheet

_FIGURE = re.compile(r"^[-+]?[.,]?\d[\d\W]*([a-zA-Z]{1,3}[\d\W]*)?$|\d:\d\d|\d[-/. ]\w{1,9}[-/. ]\d\d")

T = TypeVar("T")


def once_per_column(judge: Callable[["InputTable", Column], T]) -> Callable[["InputTable", Column], T]:
    """Make a function of a table's column keep its result in the table, since columns are judged again and again."""

    @wraps(judge)
    def remembered(table: "InputTable", column: Column) -> T:
        if (judge, column) not in table._findings:
            table._findings[judge, column] = judge(table, column)
        return table._findings[judge, column]

    return remembered


@dataclass(frozen=True, eq=False)
class InputTable:
    """The table on a sheet: its header, and the rows below that."""

    sheet: Sheet
    columns: list[Column]
    header_row: int  # The last row that is part of the header.
    sample: list[Row]  # The first rows below the header.
    _findings: dict[Any, Any] = field(default_factory=dict, repr=False)  # See `once_per_column`.

    def rows(self) -> Iterator[Row]:
        """The rows below the header that are not empty, each at least as wide as the header."""
        width = max((column.position + 1 for column in self.columns), default=0)
        for number, cells in self.sheet.rows():
            if number <= self.header_row:
                continue
            if len(cells) < width:
                cells = [*cells, *[None] * (width - len(cells))]
            elif len(cells) > width and self.sheet.separator and has_content(cells[width:]):
                raise ModelError(
                    f"row {number} has more cells than the header, from column {width + 1} on",
                    f"put quotes around any cell that contains {self.sheet.separator!r}",
                    code="wrong_length",
                    path=("rows", number),
                    place="",
                )
            yield number, cells

    @once_per_column
    def first_cells(self, column: Column) -> list[Any]:
        """A column's cells in the first rows, without blanks and repeats of its title."""
        cells = (cells[column.position] for _, cells in self.sample if column.position < len(cells))
        return [cell for cell in cells if not is_blank(cell) and cell != column.title]

    def column(self, argument: str, title: str) -> Column:
        """The column with the title that was given for an argument, such as "start"."""
        for column in self.columns:
            if folded(column.title) == folded(title):
                return column
        cause, remedy = f"there is no column {title!r}", suggest(title, [c.title for c in self.columns])
        raise ModelError(cause, remedy, code="missing_column", path=(argument,), place=f"--{argument}")

    def refuse_formulas(self, column: Column, cells: Iterable[tuple[int, Any]]) -> None:
        """Raise at the first of these rows whose cell is a formula that has no stored value."""
        for row, cell in cells:
            if isinstance(cell, Formula):
                remedy = "open the workbook in a spreadsheet program and save it, or type the value"
                raise self.fault(row, column, f"the formula {brief(cell)} has no stored value", remedy, code="bad_cell")

    def fault(
        self, row: int, column: Column, cause: str, remedy: str, *, code: str, related: Iterable[KeyPath] = ()
    ) -> ModelError:
        """A new error about the cell in this row and column."""
        return self.at_cell(row, column, ModelError(cause, remedy, code=code, related=related))

    def at_cell(self, row: int, column: Column, error: ModelError) -> ModelError:
        """An error about a value, with the place and the path of the cell that holds it."""
        sheet = f"sheet {self.sheet.name!r}, " if self.sheet.name else ""
        path = ("rows", row, column.title) if row > self.header_row else ("columns", column.title)
        return amended(error, place=f"{sheet}row {row}, column {column.title!r}", path=path)


def is_workbook(content: bytes) -> bool:
    """Whether the bytes are those of a spreadsheet program's own format."""
    return content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


@contextmanager
def errors_in_file(source: Any) -> Iterator[None]:
    """Begin every `ModelError` of the block with the name of the file. Its path stays as it is."""
    try:
        yield
    except ModelError as error:
        name = "the DataFrame, with its header as row 1" if is_frame(source) else os.fspath(source)
        raise within(name, error) from None


def read_sheets(content: Any, limit: int, sheet: str | None, encoding: str | None) -> list[Sheet]:
    """The sheets of a file's bytes or of a DataFrame, or only the one of this name."""
    if is_frame(content) or not is_workbook(content):
        if sheet is not None:
            cause = f"only a workbook could have a sheet {sheet!r}"
            raise ModelError(cause, "leave --sheet out", code="conflict", path=("sheet",))
        return [frame_sheet(content) if is_frame(content) else text_sheet(decode(content, encoding))]
    from fluidrel.io.workbooks import workbook_sheets

    sheets = workbook_sheets(content, limit)
    if sheet is None:
        return sheets
    if not (named := [s._replace(hidden=False) for s in sheets if folded(s.name) == folded(sheet)]):
        remedy = suggest(sheet, [s.name for s in sheets])
        raise ModelError(f"there is no sheet {sheet!r}", remedy, code="unknown_name", path=("sheet",))
    return named


def find_table(sheet: Sheet, recognised: Callable[[list[Column]], int]) -> InputTable:
    """The table on a sheet.

    Its header is a row that has words where the rows below have numbers or times. Of several such rows, or if there is
    none, it is the first in which `recognised` counts the most titles.
    """
    head = list(islice(sheet.rows(), HEAD))
    headers = [[Column.of(i, cell) for i, cell in enumerate(cells) if text_of(cell)] for _, cells in head]
    if not head:
        return InputTable(sheet, [], 0, [])
    widest = max(map(len, headers))
    heads = _differ_from_rows_below(headers)
    best = max(range(len(head)), key=lambda k: (heads[k], recognised(headers[k]), 2 * len(headers[k]) > widest))
    columns = headers[best]
    if best + 1 < len(head) and _is_units(below := head[best + 1][1]):
        units = {i: text_of(cell).strip("()[]") for i, cell in enumerate(below) if not is_blank(cell)}
        units = {c.position: units[c.position] for c in columns if units.get(c.position, c.title) != c.title}
        columns, best = [c._replace(unit=c.unit or folded(units.get(c.position, ""))) for c in columns], best + 1
    return InputTable(sheet, columns, head[best][0], head[best + 1 :])


def is_figure(text: str) -> bool:
    """Whether a text is a number, a date or a time, and so more likely a value than a title."""
    return bool(_FIGURE.search(text[:100]))


def _differ_from_rows_below(rows: Sequence[Sequence[Column]]) -> list[int]:
    """How clearly each row is a header by the types of its cells: 0 unless it has words above most columns of figures.

    Then it is 2 if it is as wide as the rows below, and 1 if it is over half as wide.
    """
    figures: Counter[int] = Counter()
    filled: Counter[int] = Counter()
    differs = []
    for below, row in enumerate(reversed(rows)):
        own = {column.position: is_figure(column.title) for column in row if not is_blank(column.title)}
        typed = [position for position, count in figures.items() if 2 * count > filled[position]]
        words = sum(own.get(position) is False for position in typed)
        usual_width = filled.total() / max(below, 1)
        is_wide = len(own) >= usual_width and not _is_units([column.title for column in row])
        differs.append((2 * words > len(typed)) * ((2 * len(own) > usual_width) + is_wide))
        figures.update(position for position in own if own[position])
        filled.update(own.keys())
    return differs[::-1]


def _is_units(cells: Sequence[Any]) -> bool:
    """Whether a row gives the units of the titles above it."""
    texts = [folded(cell) for cell in cells if not is_blank(cell)]
    numeric = any(re.search(r"\d", text.replace("1/", "").replace("-1", "")) for text in texts)
    return not numeric and any(time_unit_of(text) or text[0] in "([%" for text in texts)


def only_table(tables: list[InputTable], what: str) -> InputTable:
    """The only one of these tables whose sheet is not hidden. `what` says what they hold, for the error otherwise."""
    shown, hidden = ([t for t in tables if t.sheet.hidden == state] for state in (False, True))
    if len(shown) > 1:
        raise ModelError(
            f"several sheets could hold {what}: {listing(t.sheet.name for t in shown)}",
            "choose one with --sheet",
            code="ambiguous",
            related=[("sheet",)],
        )
    if hidden:
        names, remedy = listing(t.sheet.name for t in hidden), f"give --sheet {quote(hidden[0].sheet.name)}"
        if not shown:
            cause = f"only a hidden sheet could hold {what}: {names}"
            raise ModelError(cause, f"to read it, {remedy}", code="no_data", related=[("sheet",)])
        cause = f"read sheet {shown[0].sheet.name!r}, and not the hidden {names}"
        warn(WarningText(cause, f"to read that instead, {remedy}", code="hidden_sheet", related=[("sheet",)]))
    return shown[0]
