"""A line with its arrivals and demand as devices that never fail, which is how the analytic methods take them."""

import math
from collections.abc import Iterable

from fluidrel.model.device import Device
from fluidrel.model.line import Line


def closed(line: Line, ends: Iterable[int]) -> Line:
    """The line with a device for the arrivals or demand at each of these buffers. The new devices come last, in order.

    In a flow that is the same line, but for a backlog. For parts, a method must also know that arrivals are never
    blocked and customers never starve.
    """
    devices, buffers = list(line.devices), list(line.buffers)
    taken = {part.name for part in line.devices + line.buffers + line.crews + line.pallets + line.schedules}
    for b in ends:
        buffer = line.buffers[b]
        key, side = ("arrivals", "upstream") if buffer.arrivals else ("demand", "downstream")
        end, name = getattr(buffer, key), f"{key} at {buffer.name}"
        while name in taken:
            name += "'"
        devices.append(Device(name=name, rate=end.rate, cycle_time=end.interval))
        ratios = {**(buffer.ratios or {}), name: end.lot} if end.lot > 1 else buffer.ratios
        buffers[b] = buffer.replace(**{key: None, side: [name]}, ratios=ratios)
    return line.replace(devices=devices, buffers=buffers, material=line.material)


def steady_ends(line: Line) -> list[int]:
    """The buffers whose arrivals or demand are just a device that never fails: in a flow, where no queue is endless."""
    ends = enumerate(line.buffers if line.material == "flow" else ())
    return [b for b, buffer in ends if buffer.end and not buffer.has_backlog and buffer.capacity < math.inf]
