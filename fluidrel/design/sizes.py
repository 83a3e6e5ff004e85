"""A line's sizes as one array, which holds its buffers' capacities and then its pallet counts; and their scales."""

from typing import Any

import numpy as np

from fluidrel.methods.contract import Method
from fluidrel.model.checks import least_places
from fluidrel.model.line import Line
from fluidrel.support.arrays import Floats

_LEAST_BELT = 1e-3  # A conveyor in a flow holds at least this share of what travels on it at full speed.


def sizes_of(line: Line) -> Floats:
    """The line's capacities, followed by its pallet counts."""
    return np.array([buffer.capacity for buffer in line.buffers] + [pallets.count for pallets in line.pallets], float)


def resized(line: Line, sizes: Floats, checked: bool = True) -> Line:
    """The line with these sizes. If `sizes` has only capacities, the pallet counts stay.

    Unless `checked`, the line is not validated, so a buffer of parts may get a fractional capacity.
    """
    capacities, counts = sizes[: len(line.buffers)].tolist(), sizes[len(line.buffers) :].tolist()
    buffers = tuple(
        b if b.capacity == c else b.replace(capacity=c) for b, c in zip(line.buffers, capacities, strict=True)
    )
    changes: dict[str, Any] = {"buffers": buffers}
    if counts:
        changes["pallets"] = tuple(each.replace(count=n) for each, n in zip(line.pallets, counts, strict=True))
    if checked:
        return line.replace(**changes)
    return Line.model_construct(None, **{key: getattr(line, key) for key in Line.model_fields} | changes)


def least_capacities(line: Line, method: Method | None = None) -> Floats:
    """Each buffer's smallest capacity with which the line can run, and with which `method`, if given, takes it.

    A buffer must hold the levels that controls wait for and the batches that devices take, and a conveyor something.
    """
    if line.material != "parts":
        least = dict(zip(line.layout.buffer_names, _LEAST_BELT * material_in_transit(line), strict=True))
        for control in (control for device in line.devices for control in device.controls):
            least[control.buffer] = max(least[control.buffer], control.at, control.until)
        return np.array(list(least.values()), float)
    counts = {device.name: device.count for device in line.devices}
    places = [max(least_places(b, sum(counts[name] for name in b.upstream)), bool(b.travel_time)) for b in line.buffers]
    return np.maximum(np.array(places, float), [method.least_capacity(b) if method else 0 for b in line.buffers])


def _passing_rates(line: Line) -> Floats:
    """For each buffer, the top rate of the slower of its two sides. Arrivals and demand count at their mean rate."""
    rates = []
    for b, buffer in enumerate(line.buffers):
        sides = [sum(side.values()) for side in line.layout.side_rates(b, buffer, line.devices) if side]
        rates.append(min([*sides, buffer.end.mean_rate] if buffer.end else sides))
    return np.array(rates)


def material_in_transit(line: Line) -> Floats:
    """For each buffer, the material that travels on it at full speed. Only the rest of its capacity is free to fill."""
    times = np.array([buffer.travel_time or 0.0 for buffer in line.buffers])
    return _passing_rates(line) * times if times.any() else times


def _longest_break(line: Line, b: int) -> float:
    """The longest break that stops some of what fills and empties a buffer, while the rest goes on; or 0."""
    layout = line.layout
    around = {d for j in layout.upstream[b] + layout.downstream[b] for d in layout.stations[j].devices}
    lengths = [
        max(np.subtract(timetable.ends, timetable.starts))
        for timetable, devices in line.timetables
        if around.intersection(devices) and (line.buffers[b].end or not around.issubset(devices))
    ]
    return max(lengths, default=0.0)


def material_of_a_stop(line: Line) -> Floats:
    """For each buffer, the material that passes it in a typical repair or break: the scale of its capacity."""
    repairs = [mode.downtime_distribution.mean for device in line.devices for mode in device.modes]
    repairs += [1 / move.rate for device in line.devices for move in device.transitions if move.rate]
    repairs += [1 / buffer.total_repair_rate for buffer in line.buffers if buffer.total_repair_rate]
    typical = np.exp(np.mean(np.log(repairs))) if repairs else 1 / max(device.top_rate for device in line.devices)
    breaks = [_longest_break(line, b) for b in range(len(line.buffers))] if line.timetables else 0.0
    return _passing_rates(line) * np.maximum(typical, breaks)
