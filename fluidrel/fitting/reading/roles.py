"""What the columns of a log hold, by their headers and their first cells."""

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from fluidrel.errors import ModelError
from fluidrel.fitting.reading.timestamps import clock_unit, read_date, split_timestamp
from fluidrel.fitting.reading.words import flag_of, phrase
from fluidrel.io.cells import Formula, folded
from fluidrel.io.headers import CODE_WORDS, MACHINE_WORDS, Column, names_machine
from fluidrel.io.tables import InputTable, once_per_column

_WORDS = {
    "start": "start started starts begin began beginning from onset",
    "end": "end ended ends finish finished until to restart restarted resumed restored cleared",
    "duration": "duration downtime length elapsed lasted minutes seconds hours milliseconds ttr delay",
    "time": "time datetime timestamp ts stamp",
    "state": "state status mode execution",
    "reason": "reason cause category type code description comment class fault event "
    "grund ursache meldung motivo causa causale motif raison",
    "line": "line plant site factory linie ligne linea línea linha werk",
    "repaired": "up repair repaired fixed closed completed resolved",
    "running": "uptime runtime running operating operation worked available",
    "total": "produced output good failures stops breakdowns uptime runtime",
    "output": "quantity qty units pieces count run",
    "batch": "lot batch recipe product order job sku run runs production",
}
KEYWORDS = {role: set(words.split()) for role, words in _WORDS.items()}
NOT_THE_STOP = frozenset({"planned", "scheduled", "cycle", "shift", "order", "batch", "by"})
"""Words which say that a column's times are not those of the stop."""
_PERIODS = frozenset(
    {"shift", "product", "order", "batch", "lot", "recipe", "operator", "team", "crew", "date", "day", "week"}
)
_MACHINES_ABROAD = frozenset({"maschine", "anlage", "máquina", "maquina", "equipo", "macchina", "équipement"})
_STOP_WORDS = re.compile(
    r"down|stops|stoppage|stop (?!time|date)\w|fail|fault|outage|alarm|reason|cause|repair|delay|incident|error"
)
_RUN_SHEET = re.compile(r"(production )?(runs?|batch(es)?|lots?|orders|jobs|shifts)( log)?")


def role_of(column: Column) -> str | None:
    """The role that a column's title suggests, such as "machine", "start" or "reason", or None.

    Some roles only stand in where the log has no better column: "moment" is any other point in time, "repaired" is the
    end of a repair, and "stop" may be a start, an end or a duration.
    """
    words = set(column.words)
    has = {role for role, keywords in KEYWORDS.items() if words & keywords}
    if names_machine(column):
        return "machine"
    if "line" in has and words <= KEYWORDS["line"] | CODE_WORDS | {"name", "production", "assembly", "packaging"}:
        return "line"
    timed = has & {"time", "duration"} - ({"duration"} if "downtime" in words else set()) or "date" in words
    if has & {"state", "reason"} and not (timed or words & {"start", "end"}):
        return "state" if "state" in has else "reason"
    if words & NOT_THE_STOP:
        return None
    if words & {"repair"} and (column.unit or "duration" in has or words <= {"repair", "time", "to"}):
        return "duration"
    if (
        "repaired" in has
        and "start" not in has
        and not column.unit
        and (has & {"end", "time"} or words & {"date", "at"})
    ):
        return "repaired"
    for role in ("start", "end"):
        if role in has and "repair" not in words:
            return f"{role}_date" if "date" in words and "time" not in words else role
    if words & {"date", "day"} and "time" not in words:
        return "date" if "date" in words else "day"
    if "duration" in has or column.words == ("down", "time"):
        return None if words & {"id", "no", "number", "count"} or "running" in has or "run" in words else "duration"
    if words & MACHINE_WORDS and "time" not in has:
        return "machine"
    if "timestamp" in words or words <= KEYWORDS["time"] | {"date", "utc", "local"}:
        return "time" if words else None
    known = dict.fromkeys(("name", "unit", *_MACHINES_ABROAD), "name") | dict.fromkeys(
        ("stop", "stoptime", "stopped"), "stop"
    )
    is_moment = ("time" in has or "at" in words) and not column.unit and "running" not in has
    return known.get("".join(column.words)) or ("moment" if is_moment else None)


def marks_periods(column: Column) -> bool:
    """Whether the title says that the column's values take turns on one device, as shifts and products do."""
    return bool(_PERIODS & set(column.words))


def speaks_of_stops(table: InputTable) -> bool:
    """Whether the sheet's name or a header says that rows are stops."""
    return any(_STOP_WORDS.search(phrase(text)) for text in (table.sheet.name, *(c.title for c in table.columns)))


def columns_about(table: InputTable, *topics: str) -> list[Column]:
    """The columns that tell of a "batch", of "output", of time spent "running", or of a period's "total"."""
    words = set().union(*(KEYWORDS[topic] for topic in topics))
    return [c for c in table.columns if words & set(c.words) and not {"lost", "loss", "work"} & set(c.words)]


def is_named_for_runs(table: InputTable, start: Column) -> bool:
    """Whether the sheet's name or the start's header says that rows are production."""
    if _STOP_WORDS.search(phrase(start.title)) or "stop" in start.words:
        return False
    return start in columns_about(table, "batch") or bool(_RUN_SHEET.fullmatch(phrase(table.sheet.name)))


@once_per_column
def first_stamps(table: InputTable, column: Column) -> list[tuple[Any, Any]]:
    """The dates and times of day in a column's first cells, or nothing unless most of them have one."""
    cells, found = table.first_cells(column), []
    unit = clock_unit(table, column) if column.unit else None
    for cell in cells:
        with suppress(ModelError):
            date, seconds, _ = (None, 0.0, None) if isinstance(cell, Formula) else split_timestamp(cell, unit)
            if not isinstance(date, str) or any(read_date(date, order) for order in ("dmy", "mdy", "ymd")):
                found.append((date, seconds))
    flags = not unit and all(flag_of(cell) is not None for cell in cells)
    return [stamp for stamp in found if stamp != (None, None)] if 2 * len(found) >= len(cells) and not flags else []


def is_words(cells: Sequence[Any]) -> bool:
    """Whether any cell has no digit."""
    return any(isinstance(cell, bool) or (isinstance(cell, str) and not re.search(r"\d", cell)) for cell in cells)


def is_numbers(cells: Sequence[Any]) -> bool:
    """Whether all cells are numbers or lengths of time."""
    return bool(cells) and all(re.fullmatch(r"[-+\d.,: e]+[a-z ]{0,8}", folded(cell)) for cell in cells)
