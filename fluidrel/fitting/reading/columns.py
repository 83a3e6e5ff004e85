"""Finding the sheet and the columns of a log."""

import re
from collections.abc import Mapping, Sequence
from itertools import chain, pairwise
from typing import NamedTuple

from fluidrel.errors import ModelError, listing
from fluidrel.fitting.notes import Alternative, Question
from fluidrel.fitting.options import COLUMN_OPTIONS, Changes, Options
from fluidrel.fitting.reading.durations import header_unit
from fluidrel.fitting.reading.roles import (
    KEYWORDS,
    columns_about,
    first_stamps,
    is_named_for_runs,
    is_numbers,
    is_words,
    role_of,
    speaks_of_stops,
)
from fluidrel.fitting.reading.shapes import Roles, complete_times, durations_by_unit, has_no_header
from fluidrel.fitting.reading.timestamps import clock_unit
from fluidrel.fitting.reading.words import Meaning, flag_of, meaning_of, phrase
from fluidrel.io.cells import folded, time_unit_of
from fluidrel.io.headers import CODE_WORDS, Column, names_machine
from fluidrel.io.sheets import Sheet
from fluidrel.io.tables import InputTable, find_table, once_per_column, only_table

_DATED = re.compile(r"\b20\d\d\b.* \d+:\d\d")
_TIMES = ("start", "end", "start_date", "end_date", "date", "day", "time", "stop", "moment", "repaired")


class LogLayout(NamedTuple):
    """The table that holds a log, and what each of its columns is for."""

    table: InputTable
    columns: dict[str, Column]  # By role: those of COLUMN_OPTIONS.
    by_shape: list[str]  # The roles that were found by the cells, and not by the headers or the options.
    labels: list[Column]  # The other columns that hold words, codes or flags.
    groups: list[Column]  # The labels that tell machines of the same name apart, such as their line.
    other_sheets: list[InputTable]

    def with_machine(self, column: Column) -> "LogLayout":
        """The layout in which one of the labels has been found, by its cells, to name the machines."""
        columns, labels = self.columns | {"machine": column}, [label for label in self.labels if label != column]
        return self._replace(columns=columns, by_shape=["machine", *self.by_shape], labels=labels)

    def without_end_date(self) -> Changes:
        """The options by which the ends take the date of their starts, and not that of another column."""
        date = self.columns.get("date", self.columns["start"]).title
        return {"date": date, "end_date": date} if "date" in self.by_shape else {"end_date": date}


def _fits(table: InputTable, column: Column, role: str) -> bool:
    """Whether the first cells could be what the header suggests. Hours such as 11 and 12 are no times."""
    cells = table.first_cells(column)
    if role in _TIMES:
        return bool(first_stamps(table, column)) or (not cells and role not in ("moment", "repaired"))
    if role == "duration" and cells and not header_unit(column):
        flags = {flag_of(cell) for cell in cells}
        return not (False in flags and None not in flags) and not all(is_words([cell]) for cell in cells)
    return True


def _candidates(table: InputTable, options: Options) -> tuple[Roles, list[str]]:
    """The columns that could serve each role, and the roles that only their cells showed.

    The user's word comes first, and then a header's if the cells agree with it.
    """
    given = {
        role: [c for c in table.columns if folded(c.title) == folded(title)] for role, title in options.titles.items()
    }
    states = {folded(word) for word in (*options.up, *options.down)}
    reserved = [c for role, columns in given.items() for c in columns if role != "end_date"]  # That may be the start's.
    found: Roles = {}
    dated = any(
        role_of(c) in _TIMES and not (c.unit and clock_unit(table, c)) and first_stamps(table, c) for c in table.columns
    )
    for column in table.columns:
        role = role_of(column)
        if role in ("stop", "time") and dated and time_unit_of(column.unit) and clock_unit(table, column):
            role = "duration"
        elif role == "duration" and (cells := table.first_cells(column)) and _DATED.search(folded(cells[0])):
            role = "repaired" if "repair" in column.words else "moment"  # "Down time" says when, not how long.
        elif role == "machine" and not names_machine(column) and _holds_states(table, column, states):
            role = "state"  # As in "statut machine".
        if role and column not in reserved and _fits(table, column, role):
            found.setdefault(role, []).append(column)
    found |= given

    def has_hours(role: str) -> bool:
        return any(seconds for _, seconds in first_stamps(table, found[role][0]))

    def stand_in(role: str, *others: str, timed: bool = False) -> None:
        for other in others:
            if role not in found and other in found and other not in given and (not timed or has_hours(other)):
                found[role] = found.pop(other)

    stand_in("machine", "name", "line")
    stand_in("date", "day")
    stand_in("start", "start_date", "time", "stop", "date", "moment", timed=True)
    stand_in("start", "start_date", "time", "date")
    stand_in("end", "end_date", "stop", "repaired", timed="duration" in found)
    if "start" not in found and found.get("date"):
        found["start"] = found.pop("date")
    if "start_date" in found and "date" not in given:
        found["date"] = found.pop("start_date")
    if "duration" in given and "end" not in given:
        found.pop("end", None)
    by_shape = complete_times(table, found, list(given))
    if "start" in found and not {"end", "duration"} & found.keys() and not (states or _has_states(table, found)):
        free = [column for column in table.columns if column not in chain(*found.values())]
        if len(lengths := durations_by_unit(table, free)) == 1:
            found["duration"], by_shape = lengths, [*by_shape, "duration"]
    return found, by_shape


def _holds_states(table: InputTable, column: Column, states: set[str]) -> bool:
    """Whether a column's first cells have one of these states, or a word that is known to mean running."""
    return _says_running(table, column) or bool(states and states & set(map(folded, table.first_cells(column))))


@once_per_column
def _says_running(table: InputTable, column: Column) -> bool:
    return any(meaning_of(phrase(cell)) is Meaning.RUNNING for cell in set(table.first_cells(column)))


@once_per_column
def _is_label(table: InputTable, column: Column) -> bool:
    """Whether a column holds words or codes. Measurements and times would cost memory for nothing."""
    cells = table.first_cells(column)
    if role_of(column) in ("state", "reason", "line", "machine", "name"):
        return True
    if first_stamps(table, column) and any(isinstance(cell, str) and ":" in cell for cell in cells):
        return False
    texts = (isinstance(cell, str) and re.search(r"[^\W\d_]", cell) for cell in cells)
    return any(texts) or (len(set(cells)) <= 12 and all(re.fullmatch(r"\w+", folded(cell)) for cell in cells))


def _has_states(table: InputTable, found: Mapping[str, list[Column]]) -> bool:
    return "state" in found or any(_says_running(table, column) for column in table.columns)


def describe_sheets(tables: Sequence[InputTable]) -> str:
    """Each sheet with its columns, for an error."""
    return "; ".join(
        f"{'hidden ' * t.sheet.hidden}sheet {t.sheet.name!r} has {listing(c.title for c in t.columns) or 'nothing'}"
        for t in tables[:12]
    )


def _choose_sheet(tables: list[InputTable], options: Options) -> InputTable:
    """The table that holds the log."""
    offers = {table: _candidates(table, options) for table in tables}
    logs = [
        (table, found)
        for table, (found, _) in offers.items()
        if "start" in found
        and all(found.values())
        and ({"end", "duration"} & found.keys() or _has_states(table, found))
    ]
    if not logs:
        shown = [table for table in tables if table.columns and not table.sheet.hidden]
        if len(tables) == 1 or (len(shown) == 1 and sum(bool(table.columns) for table in tables) == 1):
            return (shown or tables)[0]
        dated = any(first_stamps(table, column) for table in tables for column in table.columns)
        remedy = "name the sheet with --sheet, and its columns" if dated else "export the log with its dates"
        raise ModelError(
            "no sheet has a start with an end, a duration or a state",
            f"{remedy} ({describe_sheets(tables)})",
            code="missing_column",
        )

    def is_runs(table: InputTable, found: Roles) -> bool:
        hinted = columns_about(table, "batch") and not speaks_of_stops(table)
        return bool(hinted or is_named_for_runs(table, found["start"][0])) and not _has_states(table, found)

    logs = [log for log in logs if not is_runs(*log)] or logs
    logs = [log for log in logs if not offers[log[0]][1]] or logs  # Titles that say so count for more than shapes.
    timed = [
        (table, found) for table, found in logs if any(seconds for _, seconds in first_stamps(table, found["start"][0]))
    ]
    if any(speaks_of_stops(table) and not table.sheet.hidden for table, _ in timed):
        logs = timed  # Beside these, a sheet with dates alone is a summary.
    return only_table([table for table, _ in logs], "the stops")


def find_log(sheets: list[Sheet], options: Options) -> tuple[InputTable, list[InputTable]]:
    """The table that holds the log, and those on the other sheets."""
    titles = {folded(title) for title in options.titles.values() if title}

    def recognised(columns: list[Column]) -> int:
        return len({role_of(column) for column in columns} - {None}) + 9 * sum(
            folded(c.title) in titles for c in columns
        )

    tables = [find_table(sheet, recognised) for sheet in sheets]
    table = _choose_sheet(tables, options)
    if has_no_header(table):
        row, cells = table.header_row, listing(column.title for column in table.columns)
        cause, remedy = f"row {row} has {cells}, which are no titles", "add a row above it, such as machine,start,end"
        raise ModelError(cause, remedy, code="missing_column", path=("rows", row), place="")
    return table, [other for other in tables if other is not table and other.columns]


def find_layout(table: InputTable, other_sheets: list[InputTable], options: Options) -> LogLayout:
    """What each of the log's columns is for."""
    for role, title in options.titles.items():
        table.column(role, title)
    found, by_shape = _candidates(table, options)
    groups = found.get("line", [])
    machines = found.get("machine", [])
    if plain := [column for column in machines if names_machine(column)]:
        codes = [column for column in plain if CODE_WORDS & set(column.words)]
        found["machine"] = plain
        if len(plain) == 2 and len(codes) == 1:  # Of machine_id and machine_name, the code tells like names apart.
            found["machine"], groups = [column for column in plain if column not in codes], groups + codes
    columns = _settle(table, found)
    labels = [column for column in table.columns if column not in columns.values() and _is_label(table, column)]
    return LogLayout(table, columns, [role for role in columns if role in by_shape], labels, groups, other_sheets)


def _settle(table: InputTable, found: Roles) -> dict[str, Column]:
    """One column for each role, from the candidates. The user is asked if the start has none, or a role has several."""
    if "start" not in found:
        timed = [c.title for c in table.columns if first_stamps(table, c) and c not in found.get("duration", ())]
        header = listing((column.title for column in table.columns), 30)
        cause = f"no column gives the start of each stop (row {table.header_row} has {header})"
        remedy = "add one with dates, or if one counts time from some start, head it like 'start (min)'"
        error = ModelError(cause, remedy, code="missing_column", path=("start",), place="")
        raise Question(error, [Alternative("name it with", {"start": title}) for title in timed])
    if len(ends := found.get("end", [])) == 1 and len(found["start"]) > 1:  # Take the start that is named like the end.
        twins = [c for c in found["start"] if set(c.words) - KEYWORDS["start"] == set(ends[0].words) - KEYWORDS["end"]]
        found["start"] = twins or found["start"]
    if "end" in found and len(found.get("duration", ())) > 1:
        del found["duration"]
    for role in COLUMN_OPTIONS:
        if len(titles := [column.title for column in found.get(role, ())]) > 1:
            cause = f"several columns could be the {role.replace('_', ' ')}: {listing(titles)}"
            error = ModelError(cause, "rename all but one", code="ambiguous")
            raise Question(error, [Alternative("choose one with", {role: title}) for title in dict.fromkeys(titles)])
    columns = {role: found[role][0] for role in found if role in COLUMN_OPTIONS}
    if "end_date" in columns and columns["end_date"] in (columns["start"], columns.get("date")):
        del columns["end_date"]  # An end that is earlier in the day than its start is still on the next day.
    return columns


def unused_titles(layout: LogLayout, content: str) -> list[str]:
    """The titles of the columns without a role that hold "dates", "times", "numbers" or "words"."""
    table = layout.table

    def holds(column: Column) -> bool:
        cells, stamps = table.first_cells(column), [] if header_unit(column) else first_stamps(table, column)
        if content in ("dates", "times"):
            return any(stamp[content == "times"] for stamp in stamps)
        if content == "words":
            return column in layout.labels and 1 < len(set(cells)) <= max(len(cells) / 2, 2)
        steps = {int(b) - int(a) for a, b in pairwise(map(folded, cells)) if a.isdecimal() and b.isdecimal()}
        counts_rows = CODE_WORDS & set(column.words) or (len(cells) > 2 and steps in ({1}, {-1}))
        return is_numbers(cells) and not counts_rows and not any(date for date, _ in stamps)

    return [c.title for c in table.columns if c not in layout.columns.values() and holds(c)]
