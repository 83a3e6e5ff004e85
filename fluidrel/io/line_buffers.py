"""The buffers in a table of devices: between its stations, and at the ends where material arrives and is demanded."""

import re
from itertools import groupby
from typing import Any, NamedTuple

from fluidrel.errors import KeyPath, ModelError, WarningText, listing, suggest, warn
from fluidrel.io.cells import Row, folded, text_of
from fluidrel.io.line_cells import LineCells
from fluidrel.io.line_devices import PARALLEL, failure_pair
from fluidrel.io.line_times import read_time, time_path
from fluidrel.io.line_titles import ARRIVALS, DEMAND, TimeRoles

_AFTER = {
    "capacity": "buffer",
    "downstream": "feeds",
    "name": "buffer_name",
    "mtbf": "buffer_mtbf",
    "mttr": "buffer_mttr",
    "travel_time": "travel_time",
    "backlog": "backlog",
}
_BEFORE = {
    "capacity": "input_buffer",
    "name": "input_buffer_name",
    "travel_time": "input_travel_time",
    "batch": "arrival_batch",
}
"""The role of the column that gives each key of a buffer after a station, and of one before it that has arrivals."""

_WAITS = dict.fromkeys(("yes", "y", "true", "1", "x", "wait", "waits", "backlog", "backorder"), True)
_WAITS |= dict.fromkeys(("", "no", "n", "false", "0", "lost", "lost sales"), False)


class BufferRow(NamedTuple):
    """The row that describes a buffer, and that buffer's keys."""

    row: Row
    keys: dict[str, Any]

    def path(self, cells: LineCells, path: KeyPath) -> KeyPath:
        """The path of the cell behind one of the buffer's keys."""
        roles, time = (_BEFORE, ARRIVALS) if "arrivals" in self.keys else (_AFTER, DEMAND)
        if path[:1] in (("arrivals",), ("demand",)) and path[-1] not in roles:
            return time_path(cells, self.row, time, path[2:])
        return cells.path(self.row, next((roles[key] for key in map(str, path) if key in roles), None))


class Links:
    """The stations of a table, and the buffers around them.

    A station is one row, or neighbouring rows with the same value in a column of stations.
    """

    def __init__(self, cells: LineCells, names: list[str]) -> None:
        self.cells = cells
        self.name_of = {row[0]: name for row, name in zip(cells.rows, names, strict=True)}
        self.stations = [
            list(rows) for _, rows in groupby(cells.rows, lambda row: folded(cells.text(row, "station")) or row[0])
        ]
        self.known = {cells.text(rows[0], "station"): self.names(rows) for rows in self.stations} | {
            n: [n] for n in names
        }
        self.folded = {folded(name): members for name, members in self.known.items() if name}
        self.stores = {folded(cells.text(row, "buffer_name")) for row in cells.rows if self.has(row, DEMAND)} - {""}
        if parallel := [cells.text(rows[0], "station") for rows in self.stations if len(rows) > 1]:
            cause = f"taken as stations of machines in parallel: {listing(parallel)}"
            warn(WarningText(cause, code="assumed_parallel", path=("columns", cells.columns["station"].title)))

    def names(self, rows: list[Row]) -> list[str]:
        """The names of the devices in these rows."""
        return [self.name_of[number] for number, _ in rows]

    def named(self, row: Row, role: str, text: str) -> list[str]:
        """The devices that a text in the row's cell stands for, which is the name of a device or of a station."""
        if folded(text) not in self.folded:
            remedy = suggest(text, filter(None, self.known))
            raise self.cells.fault(row, role, f"unknown device {text_of(text)!r}", remedy, code="unknown_name")
        return self.folded[folded(text)]

    def has(self, row: Row, end: TimeRoles) -> str | None:
        """The role of the first cell in which the row gives a figure of arrivals, or of demand; or else None."""
        return next((role for role in (end.rate, end.mean, *end.range) if self.cells.text(row, role)), None)

    def describing(self, rows: list[Row], roles: tuple[str, ...]) -> Row:
        """The row of a station that describes one of its buffers, by the first role. The others may only repeat it."""
        cells, roles = self.cells, tuple(role for role in roles if role in self.cells.columns)
        filled = next(filter(None, ([row for row in rows if cells.text(row, role)] for role in roles)), rows)
        for row in rows:
            for role in roles:
                if cells.text(row, role) not in ("", cells.text(filled[-1], role)):
                    cause = f"differs from row {filled[-1][0]}, but machines in parallel share one buffer"
                    raise cells.fault(row, role, cause, "describe it in one row", code="conflict")
        return filled[-1]

    def fed(self, row: Row, following: list[Row]) -> list[str] | None:
        """The devices that the buffer after this row's station feeds: none for a store, and None without a buffer."""
        cells = self.cells
        text, capacity = cells.text(row, "feeds"), cells.value(row, "buffer")
        if (role := self.has(row, DEMAND)) and (text or (following and "feeds" not in cells.columns)):
            cause = "is given for a device whose buffer feeds another device"
            raise cells.fault(row, role, cause, "give demand only in the row of a final device", code="conflict")
        if role or (not text and folded(cells.text(row, "buffer_name")) in self.stores):
            return []
        if text:
            parts = [text] if folded(text) in self.folded else re.split("[;,+|]", text)
            return [name for part in parts for name in self.named(row, "feeds", part)]
        is_final = "feeds" in cells.columns and capacity is None and not cells.text(row, "buffer_name")
        if following and not is_final:
            return self.names(following)
        if role := next((role for role in ("buffer", "travel_time") if cells.value(row, role)), None):
            cause = "the buffer after the last device feeds nothing, and was left out"
            warn(WarningText(cause, code="ignored", path=cells.path(row, role), place=f"row {row[0]}"))
        return None

    def buffers(self) -> list[BufferRow]:
        """The line's buffers, in the order of the rows. Stations that give the same buffer name share one buffer."""
        cells = self.cells
        if "buffer" not in cells.columns and len(self.stations) > 1:
            raise ModelError(
                "no column is called 'buffer'",
                "add one with the room after each device, which is 0 where the next takes its parts directly",
                code="missing_column",
                path=("columns", "buffer"),
                place=f"row {cells.table.header_row}",
            )
        found: dict[str, BufferRow] = {}
        sources: set[str] = set()
        naming = ("name", "buffer_name", "input_buffer_name", "crew", "schedule")
        taken = {folded(cells.cell(row, role)) for row in cells.rows for role in naming}

        def add(row: Row, roles: dict[str, str], number: int, keys: dict[str, Any]) -> dict[str, Any]:
            if not (name := cells.text(row, roles["name"])):
                name = f"B{number}"
                while folded(name) in taken or folded(name) in found:
                    name += "'"
            keys |= {"capacity": cells.value(row, roles["capacity"])}
            keys |= {"travel_time": cells.value(row, roles["travel_time"]) or None}
            _, buffer = found.setdefault(folded(name), BufferRow(row, {"name": name} | keys))
            for key, value in keys.items():
                if key in buffer and buffer[key] is None and key in ("arrivals", "demand"):
                    buffer[key], found[folded(name)] = value, BufferRow(row, buffer)
                if key not in buffer or value not in (None, buffer[key]):
                    cause = f"{name!r} is described differently in an earlier row"
                    raise cells.fault(row, roles["name"], cause, "make them agree", code="conflict")
            if buffer["capacity"] is None:
                raise cells.fault(row, roles["capacity"], "is missing", _room(buffer), code="missing")
            return buffer

        for rows, following in zip(self.stations, [*self.stations[1:], []], strict=True):
            row = self.describing(rows, (*_BEFORE.values(), *ARRIVALS))
            if self.has(row, ARRIVALS) or cells.text(row, "input_buffer_name"):
                buffer = add(row, _BEFORE, 0, {"arrivals": self.arrivals(row)})
                buffer.setdefault("downstream", []).extend(self.names(rows))
                sources.add(buffer["name"])
            elif cells.value(row, "input_buffer") is not None:
                cause = "is for arrivals, but this row has none"
                remedy = "give them, or put the capacity in the column 'buffer' of the device before"
                raise cells.fault(row, "input_buffer", cause, remedy, code="missing")
            row = self.describing(rows, (*_AFTER.values(), *DEMAND))
            if (downstream := self.fed(row, following)) is not None:
                mtbf, mttr = failure_pair(cells, row, "buffer_mtbf", "buffer_mttr")
                keys = {"mtbf": mtbf, "mttr": mttr, "downstream": downstream, "demand": self.demand(row)}
                add(row, _AFTER, 1 + len(found) - len(sources), keys).setdefault("upstream", []).extend(
                    self.names(rows)
                )
        return list(found.values())

    def pace(self, row: Row, roles: TimeRoles) -> dict[str, Any]:
        """The `rate` or the `interval` of the row's arrivals, or of its demand."""
        time, rate = read_time(self.cells, row, roles), self.cells.value(row, roles.rate)
        return {"rate": rate} if rate and not isinstance(time, dict) else {"interval": time}

    def arrivals(self, row: Row) -> dict[str, Any] | None:
        """The keys of the row's arrivals, if it has any."""
        if not self.has(row, ARRIVALS):
            return None
        batch = self.cells.value(row, "arrival_batch") or 1
        if batch > 1 and self.cells.text(row, ARRIVALS.rate):
            remedy = "give the 'arrival interval' between two batches in its place"
            raise self.cells.fault(row, ARRIVALS.rate, "could count parts or batches", remedy, code="ambiguous")
        return self.pace(row, ARRIVALS) | {"batch": batch}

    def demand(self, row: Row) -> dict[str, Any] | None:
        """The keys of the row's demand, if it has any."""
        if not self.has(row, DEMAND):
            return None
        if (word := folded(text := self.cells.text(row, "backlog"))) not in _WAITS:
            remedy = "write 'yes' if demand that cannot be met at once waits, or 'no' if it is lost"
            raise self.cells.fault(row, "backlog", f"{text!r} is not yes or no", remedy, code="unknown_choice")
        return self.pace(row, DEMAND) | {"backlog": _WAITS[word]}


def _room(buffer: dict[str, Any]) -> str:
    """The remedy for a buffer without a capacity."""
    if "arrivals" in buffer:
        return "give the room in which arrivals wait: a number, 0 for none, or 'unbounded'"
    if not buffer["downstream"]:
        return "give the capacity of the store that customers take from, or 0 for none"
    return f"give the capacity after this device, or 0 for none. Or, {PARALLEL}"
