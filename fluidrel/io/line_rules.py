"""The rework and the controls in a row of a table. They name other devices, and buffers."""

from functools import partial
from typing import Any

from fluidrel.errors import KeyPath, ModelError, suggest
from fluidrel.io.cells import Row, folded
from fluidrel.io.line_buffers import BufferRow, Links
from fluidrel.io.line_cells import LineCells
from fluidrel.io.line_devices import device_path
from fluidrel.io.line_titles import CONTROLS, ControlRoles
from fluidrel.model.device import Device


def with_rules(links: Links, devices: list[Device], buffers: list[BufferRow]) -> list[Device]:
    """The table's devices, each with the rework and the controls of its row."""
    cells, ruled = links.cells, []
    named = {folded(buffer.keys["name"]): buffer.keys for buffer in buffers}
    for row, device in zip(cells.rows, devices, strict=True):
        controls = [_control(cells, row, roles, named) for roles in _controls_given(cells, row)]
        keys = {key: value for key, value in (("rework", _rework(links, row)), ("controls", controls)) if value}
        try:
            ruled.append(device.replace(**keys) if keys else device)
        except ModelError as error:
            raise cells.placed(error, partial(rule_path, cells, row)) from None
    return ruled


def rule_path(cells: LineCells, row: Row, path: KeyPath) -> KeyPath:
    """The path of the cell behind any key of this row's device, those of its rework and its controls too."""
    match path:
        case ("rework", "to"):
            return cells.path(row, "rework_to")
        case ("controls", int(k), str(key)):
            return cells.path(row, getattr(_controls_given(cells, row)[k], key))
        case ("controls", *_):
            return cells.path(row, _controls_given(cells, row)[0].buffer)
    return device_path(cells, row, path)


def _rework(links: Links, row: Row) -> dict[str, Any] | None:
    cells = links.cells
    if target := cells.text(row, "rework_to"):
        share = cells.required(row, "rework", "give the share of its parts that it sends back, as in '5%'")
        return {"share": share, "to": links.named(row, "rework_to", target)[0]} if share else None
    if cells.value(row, "rework"):
        remedy = "name the device at which the parts start again: an earlier one, or this one"
        raise cells.fault(row, "rework_to", "is missing", remedy, code="missing")
    return None


def _controls_given(cells: LineCells, row: Row) -> list[ControlRoles]:
    """The groups of columns in which the row has a control."""
    return [roles for roles in CONTROLS if any(cells.text(row, role) for role in roles)]


def _control(cells: LineCells, row: Row, roles: ControlRoles, buffers: dict[str, dict[str, Any]]) -> dict[str, Any]:
    if not (name := cells.text(row, roles.buffer)):
        raise cells.fault(row, roles.buffer, "is missing", "name the buffer whose level it watches", code="missing")
    if not (buffer := buffers.get(folded(name))):
        remedy = suggest(name, [each["name"] for each in buffers.values()])
        raise cells.fault(row, roles.buffer, f"unknown buffer {name!r}", remedy, code="unknown_name")
    at, until = (cells.level(row, role, buffer["capacity"]) for role in (roles.at, roles.until))
    speed = cells.required(row, roles.speed, "give the share of its top rate that it keeps to, or 0 for a stop")
    return {"buffer": buffer["name"], "at": at, "until": until, "speed": speed}
