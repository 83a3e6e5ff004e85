"""The schedules in a table of devices: each row's weekly hours of work, and its breaks."""

import re
from typing import Any, NamedTuple

from fluidrel.errors import KeyPath, WarningText, listing, warn
from fluidrel.io.cells import Row, folded
from fluidrel.io.line_cells import LineCells
from fluidrel.model.calendars import DAY

_ROLES = ("hours", "breaks", "period")
_NEXT_SHIFT = re.compile(r"[;\n]|(?<=\d) ?(?:[,+&]| and )")
_NEXT_BREAK = re.compile(r"[;\n+&]| and |,(?!\d)|(?<=[a-z]),|(?<=:\d\d),")
_BREAK = re.compile(r"(\d[\d.,:]*) ?([a-z]*?) ?(?:-|–|to) ?(\d[\d.,:]*) ?([a-z]*)")
_CLOCK = re.compile(r"(\d{1,4}):([0-5]\d)")


class ScheduleRow(NamedTuple):
    """The first row that describes a schedule, and that schedule's keys."""

    row: Row
    keys: dict[str, Any]

    def path(self, cells: LineCells, path: KeyPath) -> KeyPath:
        """The path of the cell behind one of the schedule's keys."""
        own = "hours" if "hours" in self.keys else "breaks"
        role = {"name": "schedule", "period": "period"}.get(str(path[0])) if path else None
        return cells.path(self.row, role if role and cells.text(self.row, role) else own)


def read_schedules(cells: LineCells, names: list[str], taken: set[str]) -> list[ScheduleRow]:
    """The table's schedules. Rows share one if they give the same times, or the same name.

    `names` are those of the rows' devices, and `taken` those that a schedule cannot be given.
    """
    described = _described(cells)
    found: dict[tuple[str, str], ScheduleRow] = {}
    taken = {*map(folded, taken), *described}
    for own, device in zip(cells.rows, names, strict=True):
        row = described.get(folded(cells.text(own, "schedule")), own)
        title, hours = cells.text(row, "schedule"), _hours(cells, row)
        for role, keys in (("hours", hours), ("breaks", _breaks(cells, row))):
            if not keys:
                continue
            if (title, repr(keys)) not in found:
                name = title if title and (role == "hours" or not hours) else _fresh(f"{title} {role}".strip(), taken)
                found[title, repr(keys)] = ScheduleRow(row, {"name": name, "devices": [], **keys})
            found[title, repr(keys)].keys["devices"].append(device)
    kept = {device for _, keys in found.values() for device in keys["devices"]}
    if found and (always := [name for name in names if name not in kept]):
        cause = f"taken as never off, though others are, since no hours or breaks are given: {listing(always)}"
        remedy = "repeat them in each row that keeps to them, or give the hours 'continuous'"
        warn(WarningText(cause, remedy, code="assumed_never_off"))
    for _, keys in found.values():
        if len(keys["devices"]) == len(names):
            del keys["devices"]
    return [each for each in found.values() if each.keys.get("hours") != ["continuous"]]


def _fresh(stem: str, taken: set[str]) -> str:
    """A name like this one that is not yet taken, which it then is."""
    name = next(name for k in range(1, len(taken) + 2) if folded(name := f"{stem} {k}" if k > 1 else stem) not in taken)
    taken.add(folded(name))
    return name


def _described(cells: LineCells) -> dict[str, Row]:
    """For the name of each schedule, the row that gives its times. Other rows may only repeat them."""
    described: dict[str, Row] = {}
    named = [(row, name) for row in cells.rows if (name := cells.text(row, "schedule"))]
    for row, name in named:
        if any(cells.text(row, role) for role in _ROLES):
            first = described.setdefault(folded(name), row)
            for role in _ROLES:
                if folded(cells.text(row, role)) != folded(cells.text(first, role)):
                    cause = f"differs from row {first[0]}, which has the schedule {name!r} too"
                    raise cells.fault(row, role, cause, "describe it in one row, or rename one", code="conflict")
    for row, name in named:
        if folded(name) not in described:
            cause, remedy = f"no row says when {name!r} is off", "give its hours or its breaks in one row"
            raise cells.fault(row, "schedule", cause, remedy, code="missing")
    return described


def _hours(cells: LineCells, row: Row) -> dict[str, Any] | None:
    """The `hours` in the row. Hours without days, as in "Mon-Fri 06:00-12:00, 12:30-22:00", are of the days before."""
    shifts, days = [], ""
    for text in filter(None, map(str.strip, _NEXT_SHIFT.split(cells.text(row, "hours")))):
        if folded(text) in ("continuous", "24/7"):
            return {"hours": ["continuous"]}
        cells.seconds(row, "hours")
        own = re.split(r"\d", text)[0]
        days = own or days
        shifts.append(days + text[len(own) :])
    return {"hours": shifts} if shifts else None


def _breaks(cells: LineCells, row: Row) -> dict[str, Any] | None:
    """The `period` and the times `off` in the row. Times of the clock without a period come back every day."""
    if not (texts := [folded(text) for text in _NEXT_BREAK.split(cells.text(row, "breaks").lower()) if text.strip()]):
        return None
    off, period = [], cells.value(row, "period")
    for text in texts:
        if not (found := _BREAK.fullmatch(text)) or (":" in found[1]) != (":" in found[3]):
            remedy = "write a start and an end, as in '12:00-12:30' or '4 h - 4.5 h', and ';' between two breaks"
            raise cells.fault(row, "breaks", f"cannot read {text!r}", remedy, code="bad_text")
        start, end = _time(cells, row, found[1], found[2] or found[4]), _time(cells, row, found[3], found[4])
        if ":" not in text:
            cells.required(row, "period", "give the time after which the breaks repeat, such as '8 h'")
        elif not cells.text(row, "period"):
            period = DAY / cells.seconds(row, "breaks")
            if end < start:  # It runs past midnight.
                off += [[0.0, end]] * (end > 0)
                end = period
        off.append([start, end])
    return {"period": period, "off": off}


def _time(cells: LineCells, row: Row, digits: str, unit: str) -> float:
    """The start or the end of a break, in the line's time unit."""
    if ":" not in digits:
        return cells.value(row, "breaks", f"{digits} {unit}") or 0.0
    if not (clock := _CLOCK.fullmatch(digits)) or unit not in ("", "h"):
        cause, remedy = (
            f"cannot read {f'{digits} {unit}'.strip()!r}",
            "write hours from 0 to 24 and minutes, as '14:30'",
        )
        raise cells.fault(row, "breaks", cause, remedy, code="bad_text")
    return (3600 * int(clock[1]) + 60 * int(clock[2])) / cells.seconds(row, "breaks")
