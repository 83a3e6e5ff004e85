"""Which lines the recursion can simulate, and building such a line's `RecursionState`."""

import math
from typing import Any

import numpy as np

from fluidrel.model.layout import Loop
from fluidrel.model.line import Line
from fluidrel.simulation.calendar import follow, grace, head_start
from fluidrel.simulation.records import INDEX, AllReplications, table
from fluidrel.simulation.recursion.state import LineState, MachineState, Queue, RecursionState, Slot, StationState
from fluidrel.simulation.sampling.times import RandomTimes
from fluidrel.simulation.tallies import LEAD_TIME_BINS, bin_scale
from fluidrel.support.arrays import Floats

_MOST_SLOTS = 50_000  # The recursion keeps the times of every part that the line can hold.


def _machines(line: Line, j: int) -> int:
    """The number of machines in station j."""
    return sum(line.devices[d].count for d in line.layout.stations[j].devices)


def _ratios(line: Line, b: int) -> tuple[int, int]:
    """The parts that one cycle puts into a buffer, and that one takes out."""
    if not (buffer := line.buffers[b]).ratios:
        return 1, 1
    put, take = (int(buffer.ratio(side[0])) if side else 1 for side in (buffer.upstream, buffer.downstream))
    return put, take


def _places(line: Line, b: int) -> int:
    """The `capacity` of a buffer's queue."""
    return int(line.buffers[b].capacity) if line.buffers[b].capacity < math.inf else sum(_ratios(line, b))


def _passes_in_order(line: Line, b: int) -> bool:
    """Whether a buffer joins just two stations, and a cycle never needs parts from several blocked machines."""
    buffer, (put, take) = line.buffers[b], _ratios(line, b)
    if buffer.total_failure_rate or max(len(line.layout.upstream[b]), len(line.layout.downstream[b])) > 1:
        return False
    if (
        buffer.arrivals and buffer.capacity < take
    ):  # Whether an arrival is lost would depend on which machines are idle.
        return False
    return not buffer.ratios or (
        all(buffer.ratio(name) == put for name in buffer.upstream)
        and all(buffer.ratio(name) == take for name in buffer.downstream)
        and buffer.capacity >= take - math.gcd(put, take)
        and (take <= put or len(buffer.upstream) <= 1)  # Different devices, freed at once, would lose their order.
    )


def _returns_in_order(line: Line, count: int, loop: Loop) -> bool:
    """Whether pallets come free in order, and are enough for parallel machines to know which of them ends first."""
    stations, last = line.layout.stations, loop.stations[-1]
    in_order = _machines(line, last) == 1 or not stations[last].outputs
    scraps = any(line.devices[d].scrap for j in loop.stations if j != last or not in_order for d in stations[j].devices)
    return not scraps and count > sum(_machines(line, j) - 1 for j in loop.stations)


def takes_recursion(line: Line) -> bool:
    """Whether each part's times follow from those of earlier parts. Otherwise the line needs discrete events."""
    layout = line.layout
    if line.material != "parts" or len(layout.final_stations + layout.stores) > 1 or line.short_crews:
        return False
    held = sum(_places(line, b) + sum(_ratios(line, b)) for b in range(len(line.buffers)))
    scheduled = {layout.station_of[d] for _, devices in line.timetables for d in devices}
    reworks = [again for d, again in line.reworks.items() if line.devices[d].rework_share]
    return (
        not any(device.states or (device.wear == "time" and device.modes) for device in line.devices)
        and held + sum(count for count, _ in line.binding_loops) <= _MOST_SLOTS
        and all(_passes_in_order(line, b) for b in range(len(line.buffers)))
        and all(_returns_in_order(line, count, loop) for count, loop in line.binding_loops)
        and all(line.shared_timetable(layout.stations[j].devices) for j in scheduled)
        and all(not again.buffers and _machines(line, again.stations[0]) == 1 for again in reworks)
    )


def cycles_per_part(line: Line) -> tuple[float, float]:
    """For each part that leaves the line: the cycles of all stations, and the time that the slowest needs for them.

    Arrivals and demand count as stations.
    """
    layout, cycles, slowest = line.layout, 0.0, 0.0
    needed = {b: 1 / _ratios(line, b)[0] for b in layout.stores}  # The cycles that each buffer must be supplied with.
    for j in reversed(layout.flow_order):
        station, made, good = layout.stations[j], 0.0, 0.0
        for device in (line.devices[d] for d in station.devices):
            made += (rate := device.count * device.top_rate)
            good += rate * (1 - device.scrap)
        own = needed[station.outputs[0]] * made / good if station.outputs else 1.0
        for b in station.inputs:
            put, take = _ratios(line, b)
            needed[b] = own * take / put
        own /= 1 - line.devices[station.devices[0]].rework_share
        breaks = line.shared_timetable(station.devices) if line.timetables else None
        cycles, slowest = cycles + own, max(slowest, own / made / (1 - breaks.off_share if breaks else 1.0))
    ends = [
        (end, needed[b] if buffer.arrivals else 1.0) for b, buffer in enumerate(line.buffers) if (end := buffer.end)
    ]
    slowest = max([slowest, *(parts / end.mean_rate for end, parts in ends)])
    return cycles + sum(slowest * end.mean_rate / end.lot for end, _ in ends), slowest


def _buffer_fields(line: Line, times: RandomTimes, b: int) -> dict[str, Any]:
    """The fields that the queue of a buffer has, and that of pallets does not."""
    buffer = line.buffers[b]
    fields = {"column": times.columns.buffer(b), "is_limited": buffer.capacity < math.inf}
    if buffer.end:
        fields |= {"has_arrivals": bool(buffer.arrivals), "has_backlog": buffer.has_backlog}
        fields |= {"interval": times.intervals[b], "lot": buffer.end.lot}
    return fields | {"travel": buffer.travel_time or 0.0}


def _is_simple(line: Line, j: int) -> bool:
    """Whether station j has one machine and at most one input, and neither it nor its buffers have anything more."""
    station = line.layout.stations[j]
    device, inputs = line.devices[station.devices[0]], [line.buffers[b] for b in station.inputs]
    pallets = [loop.stations for _, loop in line.binding_loops]
    return (
        _machines(line, j) == 1 >= len(inputs) + sum(stations[0] == j for stations in pallets)
        and not (device.scrap or device.rework_share or any(stations[-1] == j for stations in pallets))
        and not any(line.buffers[b].ratios or line.buffers[b].end for b in station.inputs + station.outputs)
        and not any(buffer.travel_time or buffer.capacity == math.inf for buffer in inputs)
        and not any(station.devices[0] in devices for _, devices in line.timetables)
    )


def build_recursion_state(
    line: Line, times: RandomTimes, levels: Floats, offsets: Floats, seed: int
) -> AllReplications:
    """The state of a replication for each row of the buffers' starting `levels`, and each offset into the calendar.

    Its clocks are not yet drawn.
    """
    layout, loops, slots = line.layout, line.binding_loops, 0
    machines, stations, queues = (list[dict[str, Any]]() for _ in range(3))
    queue_of: dict[int, int] = {}  # The queue of each buffer, and then of each loop.
    for j in layout.flow_order:
        fields = {"first": len(machines), "acting": len(machines), "first_input": len(queues)}
        for d in layout.stations[j].devices:
            device = line.devices[d]
            alike = {"fixed": 0.0 if device.has_random_cycle else 1 / device.top_rate, "scraps": device.scrap > 0}
            alike |= {"reworks": device.rework_share > 0, "break_start": math.inf}
            machines += [alike | own._asdict() | {"column": times.columns.device(d)} for own in times.machines[d]]
        inputs = [(b, _places(line, b), *_ratios(line, b)) for b in layout.stations[j].inputs]
        inputs += [(len(line.buffers) + k, n, 1, 1) for k, (n, loop) in enumerate(loops) if loop.stations[0] == j]
        stores = [
            (b, _places(line, b), *_ratios(line, b)) for b in layout.stations[j].outputs if line.buffers[b].demand
        ]
        fields |= {"last": len(machines), "last_input": len(queues) + len(inputs), "sells": len(stores)}
        for b, capacity, put, take in inputs + stores:
            queue_of[b], size = len(queues), 1 << (capacity + put + take - 1).bit_length()
            queues.append({"capacity": capacity, "put": put, "take": take, "ring": slots, "mask": size - 1})
            queues[-1] |= _buffer_fields(line, times, b) if b < len(line.buffers) else {"is_limited": True}
            slots += size
        stations.append(fields | {"is_simple": _is_simple(line, j)})
    freed: list[int] = []
    for j, fields in zip(layout.flow_order, stations, strict=True):
        outputs, fields["first_freed"] = layout.stations[j].outputs, len(freed)
        freed += [queue_of[len(line.buffers) + k] for k, (_, loop) in enumerate(loops) if loop.stations[-1] == j]
        fields |= {"last_freed": len(freed), "is_final": not outputs, "output": queue_of[outputs[0]] if outputs else 0}
    own = {
        "machines": table(machines, MachineState),
        "stations": table(stations, StationState),
        "queues": table(queues, Queue),
        "slots": np.zeros(slots, Slot.dtype),
        "line": table(
            [{"bin_scale": bin_scale(line), "grace": grace(line), "is_wide": times.columns.is_wide}], LineState
        ),
        "modes": times.modes(),
    }
    own["slots"]["born"], free = -np.inf, []  # The parts that are there at the start have no known entry time.
    for k, (count, loop) in enumerate(loops):
        queue = queues[queue_of[len(line.buffers) + k]]
        own["slots"]["born"][queue["ring"] :][: queue["mask"] + 1] = np.inf  # A pallet makes no part older.
        free.append(count - levels[:, list(loop.buffers)].sum(axis=1))
    state: AllReplications = RecursionState(
        **{name: array[None].repeat(len(levels), axis=0) for name, array in own.items()},
        streams=times.streams(seed, len(levels)),
        lead_times=np.zeros((2, LEAD_TIME_BINS)),
        freed=np.array(freed, INDEX),
        numbers=np.zeros(0),
    )
    state.queues["offered"] = np.column_stack([levels, *free])[:, list(queue_of)]
    for b, buffer in enumerate(line.buffers):
        if buffer.end:
            state.queues["visit"][:, queue_of[b]] = -head_start(buffer.end, offsets)
    for j, fields in zip(layout.flow_order if line.timetables else (), stations, strict=False):
        if timetable := line.shared_timetable(layout.stations[j].devices):
            follow(state.machines[:, fields["first"] : fields["last"]], timetable, times, offsets, grace(line))
    return state._replace(numbers=times.numbers())
