"""The columns of a table of devices: which role each has, and what unit it is in."""

import difflib
import re
from collections.abc import Sequence

from fluidrel.errors import ModelError, WarningText, listing, warn
from fluidrel.io.cells import Row, folded, is_blank, text_of, time_unit_of
from fluidrel.io.headers import STATION_WORDS, Column, names_machine
from fluidrel.io.line_titles import (
    ARRIVALS,
    BARE_SPREADS,
    CAPACITIES,
    CYCLE,
    DEMAND,
    DURATIONS,
    FURTHER_TITLES,
    HINTS,
    LEVELS,
    LOOSER_TITLES,
    RATES,
    SURE_TITLES,
)
from fluidrel.io.tables import InputTable

_ROLES = {name.replace(" ", ""): role for role, names in SURE_TITLES.items() for name in names.split(", ")}
_LOOSER, _FURTHER = (
    [(name.replace(" ", ""), role) for role, names in titles.items() for name in names.split(", ")]
    for titles in (LOOSER_TITLES, FURTHER_TITLES)
)
_LOOSER_ROLES, _FURTHER_ROLES = dict(_LOOSER), dict(_FURTHER)
_ALTERNATIVES = (("rate", "cycle_time"), ("mtbf", "failure_rate"), ("mttr", "repair_rate"), ("scrap", "yield"))
_ARRIVING, _DEMANDED = ((time.rate, time.mean, time.low) for time in (ARRIVALS, DEMAND))
_COMPANIONS = {
    **dict.fromkeys((*ARRIVALS[5:], "arrival_batch", "input_buffer", "input_buffer_name"), _ARRIVING),
    "input_travel_time": _ARRIVING,
    **dict.fromkeys((*DEMAND[5:], "backlog"), _DEMANDED),
    "rework": ("rework_to",),
    "period": ("breaks",),
    "schedule": ("hours", "breaks"),
}
"""For the roles that mean nothing alone, those of which the table must have one too."""

_SPAN = re.compile(r"\d ?[a-z]* ?(-|–|to) ?\d")


def _key(column: Column) -> str:
    return "".join(column.words)


def count_known(columns: list[Column]) -> int:
    """How many different roles these titles name, which measures how much they look like a table of devices."""
    roles = {"name" if names_machine(c) else _ROLES.get(_key(c)) or _LOOSER_ROLES.get(_key(c)) for c in columns}
    return len(roles - {None})


def line_columns(table: InputTable, rows: Sequence[Row]) -> dict[str, Column]:
    """The table's columns by role."""
    found = _name_and_station(table, rows)
    for column in table.columns:
        if (role := _ROLES.get(_key(column), "name")) != "name":
            if role in found:
                cause = f"says the same as column {found[role].title!r}"
                raise table.fault(table.header_row, column, cause, "keep one", code="duplicate")
            found[role] = column
    for column in table.columns:
        if column not in found.values() and _key(column) not in _LOOSER_ROLES | _FURTHER_ROLES:
            for near in difflib.get_close_matches(_key(column), _ROLES, 1, 0.75):
                if _ROLES[near] not in found and len(near) >= len(_key(column)) - 1 and not names_machine(column):
                    remedy = f"did you mean {_ROLES[near]!r}?"
                    raise table.fault(table.header_row, column, "is unknown", remedy, code="unknown_key")
    titled: dict[str, list[Column]] = {}
    for column in table.columns:
        titled.setdefault(_key(column), []).append(column)
    for key, role in (*_LOOSER, *_FURTHER):
        for column in titled.get(key, ()):
            if column not in found.values() and _serves(role, column, found, rows):
                found[role] = column
    if not _needs_range(found, rows):
        found = {role: column for role, column in found.items() if role not in CYCLE.range}
    alone = [role for role in found if role in _COMPANIONS and found.keys().isdisjoint(_COMPANIONS[role])]
    found = {role: column for role, column in found.items() if role not in alone}
    _check_complete(table, found)
    if unused := [column for column in table.columns if column not in found.values()]:
        cause = f"columns that were not used: {listing(column.title for column in unused)}"
        remedy = "; ".join(dict.fromkeys(HINTS[key] for key in map(_key, unused) if key in HINTS))
        warn(WarningText(cause, remedy, code="ignored", path=("columns", unused[0].title)))
    return found


def _needs_range(found: dict[str, Column], rows: Sequence[Row]) -> bool:
    """Whether some row gives its cycle by a range. Beside a mean in every row, a range only tells what was seen."""
    mean, kind = found.get(CYCLE.rate) or found.get(CYCLE.mean), found.get(CYCLE.distribution)
    return not mean or any(
        is_blank(cells[mean.position]) or (kind and folded(cells[kind.position]).startswith("tria"))
        for _, cells in rows
    )


def _name_and_station(table: InputTable, rows: Sequence[Row]) -> dict[str, Column]:
    """The column of names, by preference one that differs in every row, and any column that groups rows in stations."""
    named = sorted(
        (column for column in table.columns if _ROLES.get(_key(column)) == "name" or names_machine(column)),
        key=lambda column: (_key(column) not in _ROLES, bool(STATION_WORDS & set(column.words))),
    )
    apart = [c for c in named if len({folded(cells[c.position]) for _, cells in rows} - {""}) == len(rows)]
    found = {"name": (apart or named)[0]} if named else {}
    stations = [c for c in named if c not in apart and STATION_WORDS & set(c.words)]
    return found | ({"station": stations[0]} if apart and stations else {})


def _serves(role: str, column: Column, found: dict[str, Column], rows: Sequence[Row]) -> bool:
    """Whether a looser header is needed for this role, and can mean it in this table."""
    if any(rival in found for rival in next((roles for roles in _ALTERNATIVES if role in roles), (role,))):
        return False
    filled = [text_of(cells[column.position]) for _, cells in rows if not is_blank(cells[column.position])]
    if role in ("hours", "breaks"):  # These headers may as well stand over counts of hours, or names of shifts.
        return any(_SPAN.search(folded(text)) for text in filled)
    if role == "availability":
        return not time_unit_of(column.unit) and (_key(column) != "uptime" or column.unit == "%")
    if role == "material":
        return {folded(cells[column.position]) for _, cells in rows} - {""} in ({"flow"}, {"parts"})
    if role == "observations":  # That header may as well stand over remarks.
        return 2 * sum(any(map(str.isalpha, text)) for text in filled) <= len(filled)
    if role == "crew_size":
        return "crew" in found
    if role in BARE_SPREADS:
        means = (CYCLE.mean, CYCLE.rate) if role == CYCLE.cv else (CYCLE.mean,)
        roles = means if {CYCLE.rate, CYCLE.mean} & found.keys() else CYCLE.range
        cycle = [found[own] for own in (*roles, *BARE_SPREADS) if own in found]
        if _is_bare(role, column):  # It could as well be that of the repairs.
            return any(abs(column.position - c.position) == 1 for c in cycle)
        return bool(cycle) or (CYCLE.low in found and _needs_range(found, rows))
    return True


def _is_bare(role: str, column: Column) -> bool:
    """Whether the header of a spread does not say whose it is."""
    return _key(column) in BARE_SPREADS[role].replace(" ", "").split(",")


def _check_complete(table: InputTable, found: dict[str, Column]) -> None:
    """Refuse a table that lacks a column that it needs, or whose columns repeat each other or are ambiguous."""
    header = f"row {table.header_row}"

    def lacking(*names: str) -> ModelError:
        cause = f"no column is called {' or '.join(map(repr, names))}"
        remedy = f"add or rename one (found: {listing(c.title for c in table.columns)})"
        return ModelError(cause, remedy, code="missing_column", path=("columns", names[0]), place=header)

    for roles in _ALTERNATIVES:
        if len(present := [found[role].title for role in roles if role in found]) > 1:
            cause = f"columns {listing(present)} say the same thing"
            raise ModelError(cause, "keep one", code="conflict", path=("columns", present[-1]), place=header)
    if "name" not in found:
        raise lacking("name")
    if not {"rate", "cycle_time"} & found.keys() and not {"cycle_low", "cycle_high"} <= found.keys():
        raise lacking("rate", "cycle time")
    if (cycle := found.get("cycle_time")) and cycle.title.lower().endswith(("_min", " min")):
        twin = folded(cycle.title)[:-3] + "max"
        if any(folded(column.title) == twin for column in table.columns):
            remedy = "write 'cycle time (min)' for minutes, or 'min cycle time' for the least"
            raise table.fault(table.header_row, cycle, "could be minutes or a minimum", remedy, code="ambiguous")
    of_ends = {found[role].position for role in (*ARRIVALS, *DEMAND) if role in found}
    for role in BARE_SPREADS:
        if (spread := found.get(role)) and _is_bare(role, spread) and spread.position - 1 in of_ends:
            cause, remedy = "does not say which time it is of", f"write one like {role.replace('_', ' ')!r}"
            raise table.fault(table.header_row, spread, cause, remedy, code="ambiguous")
    failure, repair = ({*roles} & found.keys() for roles in _ALTERNATIVES[1:3])
    if bool(failure) + bool(repair) + ("availability" in found) == 1:
        raise lacking("mtbf", "failure rate", "availability") if repair else lacking("mttr", "repair rate")


def unit_for(role: str, text: str) -> str | None:
    """The unit of time that `text` gives to a number in this role."""
    read = time_unit_of(text) if text else None
    if role not in (*RATES, *DURATIONS, "breaks"):
        if read and role in CAPACITIES + LEVELS:
            cause = f"{text!r} is a unit of time, but a buffer holds material"
            raise ModelError(cause, "give the number of parts", code="bad_unit")
        if read:
            cause = f"{text!r} is a unit of time, which {role.replace('_', ' ')} does not have"
            raise ModelError(cause, "remove it", code="bad_unit")
        return None
    if text and not (read and read[1] == (role in RATES)):
        example = "1/h or parts/min" if role in RATES else "s, min, h or d"
        cause = f"{text!r} is not a unit for {role.replace('_', ' ')}"
        raise ModelError(cause, f"write one like {example}", code="bad_unit")
    return read[0] if read else None
