"""Building a line's `EventState`."""

import math
from itertools import accumulate
from typing import Any

import numpy as np

from fluidrel.errors import ModelError
from fluidrel.model.buffer import Buffer
from fluidrel.model.line import Line
from fluidrel.model.messages import place_of
from fluidrel.simulation.analysis.stops import loads_on_conveyors
from fluidrel.simulation.calendar import follow, grace, head_start
from fluidrel.simulation.events.state import (
    ARRIVALS,
    BACKLOG,
    BETWEEN,
    BY_OPERATION,
    BY_RUNNING,
    BY_TIME,
    EMPTY,
    FULL,
    LOST_SALES,
    NO_END,
    BufferState,
    ControlState,
    CrewState,
    EventState,
    LineState,
    Link,
    Load,
    LoopState,
    MachineState,
    ScheduleState,
    StationState,
    Unit,
)
from fluidrel.simulation.records import INDEX, AllReplications, table
from fluidrel.simulation.sampling.times import RandomTimes
from fluidrel.simulation.tallies import BLOCKED, CREW_WIDTH, LEAD_TIME_BINS, STARVED, bin_scale
from fluidrel.support.arrays import Floats

_WEAR = {"operation": BY_OPERATION, "running": BY_RUNNING, "time": BY_TIME}
_BIRTHS = 200_000  # The most entry times of parts that a replication keeps.
_QUEUED_BIRTHS = 16_384  # The most that it keeps for a queue without a limit.
_MOST_LOADS = 500_000  # The most loads that a replication's conveyors may be expected to carry at once.


def _units(line: Line, times: RandomTimes) -> tuple[np.ndarray, list[range]]:
    """The array `units`, and the positions in it of each device's machines."""
    layout, units, found = line.layout, list[dict[str, Any]](), []
    for d, device in enumerate(line.devices):
        lasting, j = device.recurrent_states, layout.station_of[d]
        start = next((k for k, name in enumerate(lasting) if (device.states or {})[name]), 0)
        fields = {"rate": device.states[lasting[start]] if device.states else device.top_rate, "station": j}
        fields |= {"wear": _WEAR[device.wear], "crew": line.crew_of.get(d, -1), "is_chain": len(lasting) > 1}
        fields |= {
            "good": 0.0 if layout.stations[j].outputs else device.passed_share,
            "column": times.columns.device(d),
        }
        found.append(range(len(units), len(units) + device.count))
        for first, last, *_ in times.machines[d]:
            units.append(fields | {"first": first, "last": last, "state": first + start if len(lasting) > 1 else -1})
    fields = {"station": -1, "crew": -1, "wear": BY_RUNNING, "rate": 1.0, "state": -1}
    for b, ((first, last, *_),) in enumerate(times.machines[len(line.devices) :]):
        units.append(fields | {"first": first, "last": last, "column": times.columns.buffer(b)})
    return table([fields | {"share": 1.0, "throttle": 1.0} for fields in units], Unit), found


def _machines(line: Line, units: list[range], times: RandomTimes) -> tuple[np.ndarray, np.ndarray]:
    """The arrays `machines` and `held`."""
    found, holds = dict[int, dict[str, Any]](), 0
    for station in line.layout.stations if line.material == "parts" else ():
        seats = [(u, d, own) for d in station.devices for u, own in zip(units[d], times.machines[d], strict=True)]
        for seat, (u, d, own) in enumerate(seats):
            found[u] = {"seat": seat, "holds": holds, "cycle": own.cycle, "scrap": own.scrap, "status": STARVED}
            device = line.devices[d]
            found[u] |= {"rate": device.top_rate, "scraps": device.scrap > 0, "passed": device.passed_share}
            found[u] |= {"rework": own.rework, "returns_to": line.reworks[d].stations[0] if device.rework_share else -1}
            holds += len(station.inputs + station.outputs)
    return table([found[u] for u in sorted(found)], MachineState), np.zeros(holds)


def _rework_queues(line: Line, times: RandomTimes, stations: list[dict[str, int]], ring: int) -> int:
    """Give a queue to each station that parts are sent back to, with births from `ring` on. Returns where those end."""
    named = {device.name: d for d, device in enumerate(line.devices)}
    for d, again in line.reworks.items():
        if "ring" not in (fields := stations[again.stations[0]]) and (rework := line.devices[d].rework):
            length = int(min(sum(map(line.places, line.reworks.values())), _QUEUED_BIRTHS))
            fields |= {"ring": ring, "length": length, "column": times.columns.device(named[rework.to])}
            ring += length
    return ring


def _open_end(buffer: Buffer, is_parts: bool) -> dict[str, Any]:
    """The fields of a buffer's arrivals or demand."""
    if not (end := buffer.end):
        return {"end": NO_END}
    kind = ARRIVALS if buffer.arrivals else BACKLOG if buffer.has_backlog else LOST_SALES
    side = "supply" if buffer.arrivals else "demand"
    return {"end": kind, "rate": end.lot if is_parts else end.mean_rate, side: end.mean_rate, "pending": -1.0}


def _conveyors(line: Line, buffers: list[dict[str, Any]]) -> int:
    """Give each conveyor its fields, and return the number of loads that their rings need."""
    expected, total = loads_on_conveyors(line), 0
    if sum(expected.values()) > _MOST_LOADS:
        b = max(expected, key=expected.__getitem__)
        cause = f"about {expected[b]:,.0f} parts or changes of flow would travel at once, which is too many to simulate"
        remedy = "shorten it" + ", count parts by the pack, or make the line a flow" * (line.material == "parts")
        path = ("buffers", b, "travel_time")
        raise ModelError(cause, remedy, code="too_large", path=path, place=place_of(path, line))
    for b, loads in expected.items():
        buffer = line.buffers[b]
        length = int(min(4 * loads + 1024, buffer.capacity) if line.material == "parts" else 4 * loads + 512)
        buffers[b] |= {"travel": buffer.travel_time, "supply": 0.0, "belt": total, "belt_length": length}
        total += length
    return total


def _controls(line: Line, units: list[range], buffers: list[dict[str, Any]], routes: list[int]) -> np.ndarray:
    """The array `controls`. Each buffer gets the range of `routes` that lists those that watch it."""
    controls, watching = list[dict[str, Any]](), dict[str, list[int]]()
    for device, own in zip(line.devices, units, strict=True):
        fields = {"first": own.start, "last": own.stop, "first_peer": len(controls)}
        fields["last_peer"] = len(controls) + len(device.controls)
        for control in device.controls:
            watching.setdefault(control.buffer, []).append(len(controls))
            controls.append(fields | {"at": control.at, "until": control.until, "speed": control.speed})
    for name, fields in zip(line.layout.buffer_names, buffers, strict=True):
        if name in watching:
            fields |= {"first_control": len(routes), "last_control": len(routes) + len(watching[name]), "is_plain": 0}
            routes += watching[name]
    return table(controls, ControlState)


def _set_levels(line: Line, state: AllReplications, levels: Floats) -> None:
    """Start the buffers at these levels, with all that a conveyor holds at its end, and the controls to match."""
    buffers, controls, units = state.buffers, state.controls, state.units
    buffers["level"] = buffers["before"] = levels
    buffers["at"] = np.where(levels == 0, EMPTY, np.where(levels == buffers["capacity"], FULL, BETWEEN))
    buffers["drained"] = (levels == 0) & (buffers["travel"] > 0)
    for k, (count, loop) in enumerate(line.binding_loops):
        state.loops["free"][:, k] = count - levels[:, list(loop.buffers)].sum(axis=1)
    for c, control in enumerate(control for device in line.devices for control in device.controls):
        level = levels[:, line.layout.buffer_names.index(control.buffer), None]
        acts = level >= control.at if control.guards_full else level <= control.at
        own = units[:, controls["first"][0, c] : controls["last"][0, c]]
        own["share"] = own["throttle"] = np.minimum(own["throttle"], np.where(acts, control.speed, 1.0))
        starves = (own["stopped_as"] == STARVED) | (acts & (not control.speed and not control.guards_full))
        controls["acts"][:, c], own["stopped_as"] = acts[:, 0], np.where(starves, STARVED, BLOCKED)


def _set_calendar(line: Line, state: AllReplications, times: RandomTimes, units: list[range], offsets: Floats) -> None:
    """Start the schedules, and arrivals and demand at fixed intervals, at these offsets."""
    state.line["offset"][:, 0] = offsets
    for b, buffer in enumerate(line.buffers):
        if buffer.end:
            state.buffers["head_start"][:, b] = head_start(buffer.end, offsets)
    for s, (timetable, devices) in enumerate(line.timetables):
        follow(state.schedules[:, s : s + 1], timetable, times, offsets, grace(line))
        own = state.schedules[:, s]
        own["is_off"] = is_off = own["break_start"] == 0
        state.due[:, state.line["first_schedule"][0, 0] + s] = np.where(is_off, own["break_end"], own["break_start"])
        state.units["off"][:, [u for d in devices for u in units[d]]] += is_off[:, None]
    state.units["share"] *= state.units["off"] == 0


def build_event_state(line: Line, times: RandomTimes, levels: Floats, offsets: Floats, seed: int) -> AllReplications:
    """The state of a replication for each row of the buffers' starting `levels`, and each offset into the calendar.

    Its clocks are not yet drawn.
    """
    layout, is_parts, binding = line.layout, line.material == "parts", line.binding_loops
    every_unit, units = _units(line, times)
    stations: list[dict[str, int]] = []
    links: list[dict[str, int]] = []
    members: list[int] = []
    routes: list[int] = []
    for j, station in enumerate(layout.stations):
        fields = {"first": len(members), "first_link": len(links), "first_loop": len(routes), "cap": 1}
        members += [u for d in station.devices for u in units[d]]
        routes += [k for k, (_, loop) in enumerate(binding) if j in loop.stations]
        devices = [line.devices[d] for d in station.devices for _ in units[d]]
        for k, b in enumerate(station.inputs + station.outputs):
            buffer = line.buffers[b]
            ratios = times.store([buffer.ratio(d.name) if is_parts else buffer.net_ratio(d) for d in devices])
            links.append({"station": j, "buffer": b, "is_input": k < len(station.inputs), "ratios": ratios})
        fields |= {"last": len(members), "last_link": len(links), "last_loop": len(routes)}
        fields["is_alone"] = len(devices) == 1 and all(len(layout.downstream[b]) == 1 for b in station.inputs)
        stations.append(fields | {"first_output": len(links) - len(station.outputs), "is_final": not station.outputs})
    keys = np.array([2 * link["buffer"] + link["is_input"] for link in links], np.int64)
    sides, starts = np.argsort(keys, kind="stable"), np.searchsorted(np.sort(keys), range(2 * len(line.buffers) + 1))
    sizes = [buffer.capacity if buffer.capacity < math.inf else _QUEUED_BIRTHS for buffer in line.buffers]
    lengths = [int(min(size, _BIRTHS // len(line.buffers))) * is_parts for size in sizes]
    buffers: list[dict[str, Any]] = [
        {"first": starts[2 * b], "middle": starts[2 * b + 1], "last": starts[2 * b + 2], "ring": ring}
        | {"unit": len(members) + b, "capacity": buffer.capacity, "length": lengths[b], "supply": -1.0, "demand": -1.0}
        | {"is_plain": not (buffer.end or buffer.travel_time), "interval": times.intervals.get(b, 0)}
        | _open_end(buffer, is_parts)
        for b, (buffer, ring) in enumerate(zip(line.buffers, accumulate(lengths, initial=0), strict=False))
    ]
    loops = []
    for count, loop in binding:
        ends = {"load": loop.stations[0], "unload": loop.stations[-1], "first": len(routes)}
        routes += loop.buffers
        link = sides[starts[2 * loop.buffers[0]]] if loop.buffers else 0
        loops.append(ends | {"last": len(routes), "link": link, "pallets": count, "limit": np.inf})
    crews = [
        {"members": min(crew.size, len(members)), "column": times.columns.crews + CREW_WIDTH * c}
        for c, crew in enumerate(line.crews)
    ]
    schedules = []
    for _, members_of in line.timetables:
        schedules.append({"first": len(routes), "last": len(routes) + sum(len(units[d]) for d in members_of)})
        routes += [u for d in members_of for u in units[d]]
    (machines, held), controls = _machines(line, units, times), _controls(line, units, buffers, routes)
    births, loads = _rework_queues(line, times, stations, sum(lengths)), _conveyors(line, buffers)
    of_buffers = 2 * len(buffers) * (not all(fields["is_plain"] for fields in buffers)) if is_parts else len(buffers)
    timers = len(every_unit) + len(machines) + of_buffers + len(loops) * (not is_parts)
    leaves = 1 << (timers + len(schedules) - 1).bit_length()
    whole = {"bin_scale": bin_scale(line), "grace": grace(line), "first_schedule": timers}
    own = {
        "units": every_unit,
        "modes": times.modes(),
        "stations": table(stations, StationState),
        "links": table(links, Link),
        "buffers": table(buffers, BufferState),
        "crews": table(crews, CrewState),
        "loops": table(loops, LoopState),
        "controls": controls,
        "schedules": table(schedules, ScheduleState),
        "line": table([whole | {"is_wide": times.columns.is_wide}], LineState),
        "due": np.full(leaves, np.inf),
        "winners": np.concatenate([np.zeros(leaves, np.int64), np.arange(leaves)]).astype(INDEX),
        "visits": np.zeros((len(members), 3), np.int64),
        "machines": machines,
        "held": held,
        "births": np.full(births, -np.inf),
    }
    state: AllReplications = EventState(
        **{name: array[None].repeat(len(levels), axis=0) for name, array in own.items()},
        loads=np.zeros((len(levels), loads), Load.dtype),
        streams=times.streams(seed, len(levels)),
        lead_times=np.zeros((2, LEAD_TIME_BINS * is_parts)),
        members=np.array(members, INDEX),
        sides=sides.astype(INDEX),
        routes=np.array(routes, INDEX),
        numbers=np.zeros(0),
    )
    _set_levels(line, state, levels)
    if times.columns.is_wide:
        _set_calendar(line, state, times, units, offsets)
    return state._replace(numbers=times.numbers())
