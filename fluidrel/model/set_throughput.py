"""Lines whose throughput is set from outside, by arrivals or demand of which nothing is lost."""

import math
from typing import Any

from fluidrel.model.base import Model
from fluidrel.model.buffer import Buffer
from fluidrel.model.line import Line
from fluidrel.model.parameters import ParameterPath


def _loses_nothing(buffer: Buffer) -> bool:
    """Whether all that arrives at a buffer, or all that is asked of it, gets through in the end."""
    return buffer.has_backlog or bool(buffer.arrivals and buffer.capacity == math.inf and not buffer.total_failure_rate)


def pace_setter(line: Line) -> Buffer | None:
    """A buffer whose arrivals or demand fix the line's throughput; or None if its devices and buffers have a say.

    Nothing is lost from an unbounded queue or a backlog, so in a steady state their flows are known. What enters a
    buffer also leaves it, so where all of a buffer's flows but one are known, that one is too.
    """
    if not (setters := [b for b, buffer in enumerate(line.buffers) if _loses_nothing(buffer)]):
        return None
    layout, known, count = line.layout, {("end", b) for b in setters}, 0
    balances = []
    for b, buffer in enumerate(line.buffers):
        stations = layout.upstream[b] + layout.downstream[b]
        if all(_works_alike(line, j) for j in stations):
            balances.append({("station", j) for j in stations} | ({("end", b)} if buffer.end else set()))
    while count < (count := len(known)):
        for flows in balances:
            known |= flows if len(flows - known) == 1 else set()
    outputs = {("station", j) for j in layout.final_stations} | {("end", b) for b in layout.stores}
    return max((line.buffers[b] for b in setters), key=lambda each: each.has_backlog) if outputs <= known else None


def _works_alike(line: Line, j: int) -> bool:
    """Whether a station's flows keep their proportions, however its devices share the work."""
    station = line.layout.stations[j]
    devices, buffers = [line.devices[d] for d in station.devices], station.inputs + station.outputs
    return (
        len({(each.rework, *(line.buffers[b].net_ratio(each) for b in buffers), each.scrap) for each in devices}) == 1
    )


def moves_set_throughput(line: Line, path: ParameterPath) -> bool:
    """Whether a parameter can change a throughput that a `pace_setter` fixes: by what comes in, or by the yield."""
    if path[0] == "buffers" and path[2] in ("arrivals", "demand"):
        return _loses_nothing(line.buffers[path[1]]) and path[-1] not in ("cv", "shape")
    return path[2] in ("scrap", "rework", "ratios")


def keeps_set_throughput(base: Model, other: Model) -> bool:
    """Whether arrivals or demand fix the throughput of both these lines, and at the same value."""
    if not (isinstance(base, Line) and isinstance(other, Line) and pace_setter(base) and pace_setter(other)):
        return False
    return _what_sets_throughput(base) == _what_sets_throughput(other)


def _what_sets_throughput(line: Line) -> tuple[Any, ...]:
    ends = [buffer.end.mean_rate if buffer.end and _loses_nothing(buffer) else None for buffer in line.buffers]
    links = [(buffer.upstream, buffer.downstream, buffer.ratios) for buffer in line.buffers]
    loses = any(device.scrap for device in line.devices)  # Without scrap, all that is reworked gets through in the end.
    yields = [(device.name, device.scrap, loses and device.rework) for device in line.devices]
    return line.time_unit, ends, links, yields
