"""Rough bounds on how much each device can work, where arrivals, demand or schedules hold the line back.

They only size a run: a device that is seldom busy has few events, and takes long to show its failures.
"""

import math

from fluidrel.model.line import Line


def on_shares(line: Line) -> list[float]:
    """For each device, the most of the time that its schedules leave it."""
    shares = [1.0] * len(line.devices)
    for timetable, devices in line.timetables:
        for d in devices:
            shares[d] = min(shares[d], 1 - timetable.off_share)
    return shares


def busy_shares(line: Line) -> list[float]:
    """For each device, about the most of its scheduled time for which arrivals and demand keep it working."""
    if line.format < 3 or not any(buffer.end for buffer in line.buffers):
        return [1.0] * len(line.devices)
    layout, on = line.layout, on_shares(line)
    tops = [sum(line.devices[d].count * line.devices[d].top_rate * on[d] for d in s.devices) for s in layout.stations]
    cycles = tops.copy()

    def ratio(b: int, j: int) -> float:
        return line.buffers[b].net_ratio(line.devices[layout.stations[j].devices[0]])

    for sides, order in ((layout.upstream, layout.flow_order), (layout.downstream, layout.flow_order[::-1])):
        for j in order:
            for b in layout.stations[j].inputs if sides is layout.upstream else layout.stations[j].outputs:
                end = line.buffers[b].end
                flow = end.mean_rate if end and not sides[b] else sum(cycles[k] * ratio(b, k) for k in sides[b])
                cycles[j] = min(cycles[j], flow / ratio(b, j))
    repeats = 1 / max(math.prod(1 - device.rework_share for device in line.devices), 1e-6)
    return [min(repeats * cycles[layout.station_of[d]] / tops[layout.station_of[d]], 1.0) for d in range(len(on))]


def top_inflow(line: Line, b: int, busy: list[float]) -> float:
    """About the highest rate at which material keeps entering buffer b, given the devices' `busy_shares`."""
    if arrivals := (buffer := line.buffers[b]).arrivals:
        return arrivals.mean_rate
    feeders = [(d, line.devices[d]) for j in line.layout.upstream[b] for d in line.layout.stations[j].devices]
    return sum(busy[d] * device.count * device.top_rate * buffer.ratio(device.name) for d, device in feeders)
