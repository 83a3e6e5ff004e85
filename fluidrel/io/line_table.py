"""A line from a table with one row for each device."""

import re
from functools import partial
from typing import Any

from fluidrel.errors import KeyPath, ModelError, WarningText, listing, warn
from fluidrel.io.cells import folded
from fluidrel.io.line_buffers import BufferRow, Links
from fluidrel.io.line_cells import LineCells
from fluidrel.io.line_columns import count_known
from fluidrel.io.line_devices import read_crews, read_devices
from fluidrel.io.line_rules import rule_path, with_rules
from fluidrel.io.line_schedules import ScheduleRow, read_schedules
from fluidrel.io.line_times import warn_of_stand_ins
from fluidrel.io.line_titles import ARRIVALS, DEMAND
from fluidrel.io.sheets import Sheet
from fluidrel.io.tables import find_table, only_table
from fluidrel.model.line import Line

_ENOUGH = 4  # With this many known titles a sheet may hold the line, even beside a sheet that has more.
_LINKING = {"buffer", "feeds", "station", *ARRIVALS, *DEMAND}  # A table with any of these is no shop.


def read_line(sheets: list[Sheet], decimal: str | None, time_unit: str | None) -> Line:
    """The line on the only sheet that holds one."""
    tables = [find_table(sheet, count_known) for sheet in sheets]
    best = max(
        tables,
        key=lambda table: (min(count_known(table.columns), 2), not table.sheet.hidden, count_known(table.columns)),
    )
    table = only_table([t for t in tables if t is best or count_known(t.columns) >= _ENOUGH], "a line")
    cells = LineCells(table, decimal, time_unit)
    if merged := [span for span in table.sheet.merged if int(re.split("[A-Z]+", span)[-1]) > table.header_row]:
        warn(
            WarningText(f"merged cells give their value to each of their rows: {listing(merged)}", code="merged_cells")
        )
    devices = read_devices(cells)
    crews = read_crews(cells, devices)
    warn_of_stand_ins(cells)
    links = Links(cells, names := [device.name for device in devices])
    is_shop = bool(crews) and _LINKING.isdisjoint(cells.columns)
    buffers = [] if is_shop else links.buffers()
    devices = with_rules(links, devices, buffers)
    taken = {*names, *(buffer["name"] for _, buffer in buffers), *(crew["name"] for crew in crews)}
    schedules = read_schedules(cells, names, taken)
    materials = {folded(cells.cell(row, "material")) for row in cells.rows} - {""}
    keys: dict[str, Any] = {"material": materials.pop()} if materials else {}
    keys |= {"devices": devices, "buffers": [buffer for _, buffer in buffers], "crews": crews}
    keys |= {"schedules": [schedule for _, schedule in schedules]}
    try:
        line = Line(time_unit=cells.time_unit, **keys)
    except ModelError as error:
        raise cells.placed(error, partial(_table_path, cells, buffers, schedules)) from None
    if len(devices) > 1 and not buffers:
        cause = "no buffer joins the devices, so they were taken as a shop of machines that work side by side"
        warn(WarningText(cause, code="assumed_shop"))
    assemblers = [
        devices[d].name for station in line.layout.stations if len(station.inputs) > 1 for d in station.devices
    ]
    supplied = {name for buffer in line.buffers if buffer.arrivals for name in buffer.downstream}
    if assemblers := [name for name in assemblers if name in supplied or "buffer_name" not in cells.columns]:
        cause = f"taken as assembly, which needs a part from every feeder: {listing(assemblers)}"
        warn(WarningText(cause, "for flows that add up, give the feeders one 'buffer name'", code="assumed_assembly"))
    return line


def _table_path(cells: LineCells, buffers: list[BufferRow], schedules: list[ScheduleRow], path: KeyPath) -> KeyPath:
    """The path in the table of the value that has this path in the line."""
    match path:
        case ("devices", int(k), *rest):
            return rule_path(cells, cells.rows[k], tuple(rest))
        case ("buffers", int(k), *rest):
            return buffers[k].path(cells, tuple(rest))
        case ("schedules", int(k), *rest):
            return schedules[k].path(cells, tuple(rest))
        case ("material",):
            return cells.path(next(row for row in cells.rows if cells.text(row, "material")), "material")
        case ("crews", *_):
            return ("columns", cells.columns["crew"].title)
    return ()
