"""Finding the sheet and the columns of a log of stops."""

import re
from collections.abc import Mapping
from contextlib import suppress
from itertools import chain

from fluidrel.errors import ModelError, listing, suggest
from fluidrel.fitting.stamps import read_date, split
from fluidrel.io.cells import folded, time_unit_of
from fluidrel.io.tables import Column, Sheet, Table, find_table, only_table

_WORDS = {
    "start": "start started starts begin began beginning from onset timestamp",
    "end": "end ended ends finish finished until to restart restarted resumed restored cleared",
    "duration": "duration downtime length elapsed lasted minutes seconds hours",
    "machine": "machine device equipment asset station resource workcenter",
    "reason": "reason cause category type code status state description comment planned class fault",
}
_KEYWORDS = {role: set(words.split()) for role, words in _WORDS.items()}
_STOP_WORDS = re.compile("down|stop|fail|fault|outage|event|alarm")
_OPTIONS = ("machine", "date", "start", "end", "duration")


def role_of(column: Column) -> str | None:
    """What a header suggests that its column holds."""
    words = set(column.words)
    if words & _KEYWORDS["machine"] and words <= _KEYWORDS["machine"] | {"code", "id", "name", "no", "number"}:
        return "machine"
    if words & _KEYWORDS["reason"]:
        return "reason"
    for role in ("start", "end"):
        if words & _KEYWORDS[role] and not words & {"shift", "order", "batch", "repair", "by"}:
            return f"{role}_date" if "date" in words and "time" not in words else role
    if words & {"date", "day"} and "time" not in words:
        return "date" if "date" in words else "day"
    if (words & _KEYWORDS["duration"] or column.words == ("down", "time")) and not words & {
        "id",
        "no",
        "number",
        "count",
    }:
        return "duration"
    if words & _KEYWORDS["machine"]:
        return "machine"
    return {
        "name": "name",
        "unit": "name",
        "line": "name",
        "time": "time",
        "datetime": "time",
        "stop": "stop",
        "stoptime": "stop",
        "stopped": "stop",
    }.get("".join(column.words))


def _is_time(table: Table, column: Column) -> bool:
    """Whether most of the first cells are dates or times. A column of hours such as 11 and 12 is not."""
    read = failed = 0
    for _, cells in table.sample:
        try:
            date, seconds, _ = split(
                cells[column.position] if column.position < len(cells) else None,
                1.0 if time_unit_of(column.unit) else None,
            )
        except ValueError:
            failed += 1
        else:
            readable = not isinstance(date, str) or any(read_date(date, order) for order in ("dmy", "mdy", "ymd"))
            read, failed = read + (readable and (date, seconds) != (None, None)), failed + (not readable)
    return read >= failed


def _has_hours(table: Table, column: Column) -> bool:
    for _, cells in table.sample:
        with suppress(ValueError, IndexError):
            if split(cells[column.position])[1]:
                return True
    return False


def _candidates(table: Table, named: Mapping[str, str | None]) -> dict[str, list[Column]]:
    given = {
        role: [c for c in table.columns if folded(c.title) == folded(title)]
        for role, title in named.items()
        if title is not None
    }
    found: dict[str, list[Column]] = {}
    for column in table.columns:
        role = role_of(column)
        if (
            role
            and column not in chain(*given.values())
            and (role in ("reason", "duration", "machine", "name") or _is_time(table, column))
        ):
            found.setdefault(role, []).append(column)
    found |= given
    for role, stand_ins in (
        ("machine", ["name"]),
        ("date", ["day"]),
        ("start", ["start_date", "time", "stop", "date"]),
        ("end", ["end_date", "stop"]),
    ):
        for other in stand_ins:
            usable = other in found and other not in given
            if role not in found and usable and (other != "date" or _has_hours(table, found[other][0])):
                found[role] = found.pop(other)
    if "start_date" in found and "date" not in given:
        found["date"] = found.pop("start_date")
    if "duration" in given and "end" not in given:
        found.pop("end", None)
    return found


def find_log(sheets: list[Sheet], named: Mapping[str, str | None]) -> tuple[Table, dict[str, Column], list[Column]]:
    """The log's table, its columns by role, and the columns that tell why a stop happened."""
    titles = {folded(title) for title in named.values() if title}

    def recognised(columns: list[Column]) -> int:
        return len({role_of(column) for column in columns} - {None}) + 9 * sum(
            folded(c.title) in titles for c in columns
        )

    tables = [find_table(sheet, recognised) for sheet in sheets]
    offers = [_candidates(table, named) for table in tables]
    logs = [
        k
        for k, found in enumerate(offers)
        if found.get("start") and (found.get("end") or found.get("duration")) and all(found.values())
    ]
    of_stops = [k for k in logs if _STOP_WORDS.search(folded(f"{tables[k].sheet.name} {offers[k]['start'][0].title}"))]
    others_run = all("production" in offers[k]["start"][0].words for k in logs if k not in of_stops)
    if not logs and len(tables) > 1:
        sheets_seen = "; ".join(
            f"{t.sheet.name!r} has {listing(c.title for c in t.columns) or 'nothing'}" for t in tables[:12]
        )
        raise ModelError(
            "no sheet has a start and an end or duration; name them with --sheet, --start, "
            f"and --end or --duration ({sheets_seen})"
        )
    table = only_table([tables[k] for k in (of_stops if others_run else []) or logs or [0]], "the stops")
    found = offers[tables.index(table)]
    return table, _settle(table, found, named), found.get("reason", [])


def _settle(table: Table, found: dict[str, list[Column]], named: Mapping[str, str | None]) -> dict[str, Column]:
    titles = [column.title for column in table.columns]
    for role, title in named.items():
        if title is not None and not found[role]:
            raise ModelError(f"--{role}: there is no column {title!r}; {suggest(title, titles)}")
    if "start" not in found:
        raise ModelError(
            f"no column gives the start of each stop; name it with --start (columns: {listing(titles, 30)})"
        )
    if "end" not in found and "duration" not in found:
        raise ModelError(
            "no column gives the end or length of each stop; "
            f"name it with --end or --duration (columns: {listing(titles, 30)})"
        )
    if "end" in found and len(found.get("duration", ())) > 1:
        del found["duration"]
    for role in _OPTIONS:
        if len(found.get(role, ())) > 1:
            raise ModelError(
                f"several columns could be the {role}: {listing(c.title for c in found[role])}; "
                f"choose one with --{role}"
            )
    return {role: columns[0] for role, columns in found.items() if role in (*_OPTIONS, "end_date")}
