"""The checks of a line that involve more than one of its parts."""

import math
from collections.abc import Iterator, Mapping, Sequence

from fluidrel.errors import FieldError, KeyPath, dotted, suggest
from fluidrel.model.buffer import Buffer
from fluidrel.model.device import Device
from fluidrel.model.distributions import is_random
from fluidrel.model.layout import Layout, Loop, unknown_device
from fluidrel.model.resources import Crew, Pallets
from fluidrel.model.schedules import Schedule, Timetable, joined


def find_crews(crews: Sequence[Crew], index: Mapping[str, int]) -> dict[int, int]:
    """From the index of each device that has a crew to the index of that crew. `index` has the devices by name."""
    found: dict[int, int] = {}
    for c, crew in enumerate(crews):
        path = ("crews", c, "devices")
        for k, name in enumerate(crew.devices):
            if name not in index:
                raise unknown_device(name, index, path, k)
            if (other := found.setdefault(index[name], c)) != c:
                raise FieldError(
                    f"{name!r} is in {crews[other].name!r} too",
                    "keep it in one crew",
                    code="duplicate",
                    path=(*path, k),
                    place=dotted(path),
                    related=[("crews", other, "devices", crews[other].devices.index(name))],
                )
    return found


def find_loop(p: int, pallets: Pallets, index: Mapping[str, int], layout: Layout, buffers: Sequence[Buffer]) -> Loop:
    """The segment that the line's `pallets[p]` travel. Exactly the units that are loaded must come to be unloaded."""
    path = ("pallets", p)
    for key, name in (("load", pallets.load), ("unload", pallets.unload)):
        if name not in index:
            raise unknown_device(name, index, (*path, key))
    first, last = (layout.station_of[index[name]] for name in (pallets.load, pallets.unload))
    if (loop := layout.path(first, last)) is None:
        cause = f"{pallets.unload!r} is not downstream of {pallets.load!r}"
        remedy = "swap load and unload" if layout.path(last, first) else "name two devices on one path"
        related = [(*path, "load")]
        raise FieldError(cause, remedy, code="conflict", path=(*path, "unload"), place=dotted(path), related=related)
    for b in loop.buffers:
        if len(layout.upstream[b]) + len(layout.downstream[b]) > 2:
            cause = f"material merges or splits at {buffers[b].name!r}, so pallets would be gained or lost there"
            remedy = "end the loop before that buffer, or start it after"
            raise FieldError(cause, remedy, code="conflict", path=path, related=[("buffers", b)])
        if _has_ratios(buffers[b]):
            cause, remedy = f"{buffers[b].name!r} has ratios, but a pallet carries one unit", "end the loop before it"
            raise FieldError(cause, remedy, code="conflict", path=path, related=[("buffers", b, "ratios")])
    return loop


def find_rework(
    d: int, devices: Sequence[Device], index: Mapping[str, int], layout: Layout, buffers: Sequence[Buffer]
) -> Loop:
    """The segment that the parts go through again which the line's `devices[d]` sends back."""
    path, name, rework = ("devices", d, "rework", "to"), devices[d].name, devices[d].rework
    assert rework is not None
    if rework.to not in index:
        raise unknown_device(rework.to, index, path)
    if (loop := layout.path(layout.station_of[index[rework.to]], layout.station_of[d])) is None:
        cause, remedy = f"{rework.to!r} is not upstream of {name!r}", f"name an earlier device, or {name!r} itself"
        raise FieldError(cause, remedy, code="conflict", path=path)
    for before, b, after in zip(loop.stations, loop.buffers, loop.stations[1:], strict=False):
        sides = layout.stations[before].outputs, layout.upstream[b], layout.downstream[b], layout.stations[after].inputs
        if any(len(side) > 1 for side in sides) or _has_ratios(buffers[b]):
            cause = (
                f"the way from {rework.to!r} to {name!r} is no plain series: at {buffers[b].name!r} parts are merged, "
                "split, assembled, taken apart or counted by ratios"
            )
            remedy = "send rework to a device after that buffer"
            raise FieldError(cause, remedy, code="conflict", path=path, related=[("buffers", b)])
    return loop


def check_rework_keeps_pallet(d: int, again: Loop, p: int, loop: Loop) -> None:
    """Raise if the parts that `devices[d]` sends round `again` would cross an end of the `loop` of `pallets[p]`."""
    shared = set(again.stations) & set(loop.stations)
    if shared != set(again.stations) and shared & {again.stations[0], again.stations[-1]}:
        cause = (
            "reworked parts keep their pallet, but would leave the loop of these pallets or enter it on the way back"
        )
        remedy = "let the loop take in the whole way from rework's device to this one"
        raise FieldError(cause, remedy, code="conflict", path=("devices", d, "rework"), related=[("pallets", p)])


def find_timetables(
    schedules: Sequence[Schedule], index: Mapping[str, int], time_unit: str | None
) -> list[tuple[Timetable, list[int]]]:
    """The timetable of each schedule that is ever off, with the indices of its devices."""
    found = {}
    for s, schedule in enumerate(schedules):
        for k, name in enumerate(schedule.devices or ()):
            if name not in index:
                raise unknown_device(name, index, ("schedules", s, "devices"), k)
        if schedule.hours and time_unit is None:
            cause, path = "hours need a time unit, but the model has none", ("schedules", s, "hours")
            raise FieldError(cause, "set time_unit", code="no_time_unit", path=path)
        if (timetable := schedule.timetable(time_unit)).starts:
            found[s] = timetable, [index[name] for name in schedule.devices or index]
    kept: dict[str, list[int]] = {name: [] for name in index}
    for s in found:
        for name in schedules[s].devices or index:
            kept[name].append(s)
    for some, name in {tuple(some): name for name, some in kept.items() if some}.items():
        if (whole := joined([found[s][0] for s in some])) and whole.is_always_off:
            cause, related = f"{name!r} would be off all the time", [("schedules", s) for s in some[:-1]]
            raise FieldError(
                cause, "shorten the breaks", code="never_produces", path=("schedules", some[-1]), related=related
            )
    return list(found.values())


def check_controls(devices: Sequence[Device], buffers: Sequence[Buffer]) -> None:
    """Raise unless every control watches a buffer at levels that it can reach."""
    index = {buffer.name: b for b, buffer in enumerate(buffers)}
    for d, device in enumerate(devices):
        for k, control in enumerate(device.controls):
            path = ("devices", d, "controls", k)
            if control.buffer not in index:
                cause, remedy = f"unknown buffer {control.buffer!r}", suggest(control.buffer, map(str, index))
                raise FieldError(cause, remedy, code="unknown_name", path=(*path, "buffer"))
            b, key = index[control.buffer], "at" if control.guards_full else "until"
            if (level := getattr(control, key)) > buffers[b].capacity:
                cause = f"{level:g} is above the capacity of {control.buffer!r}, so the level never gets there"
                remedy, related = f"give at most {buffers[b].capacity:g}", [("buffers", b, "capacity")]
                raise FieldError(cause, remedy, code="out_of_range", path=(*path, key), related=related)


def signs_of_parts(devices: Sequence[Device], buffers: Sequence[Buffer]) -> Iterator[tuple[KeyPath, str, str]]:
    """What only a line of parts can have: its path, why a flow cannot, and how to do without it."""
    for d, device in enumerate(devices):
        if device.has_random_cycle:
            yield (
                ("devices", d, "cycle_time"),
                f"has no cycles, but that of {device.name!r} is random",
                "give its mean alone",
            )
        if device.rework:
            yield ("devices", d, "rework"), f"has no parts to send back, but {device.name!r} has rework", "remove it"
    for b, buffer in enumerate(buffers):
        if (end := buffer.end) and (is_random(end.interval) or end.lot > 1):
            path = ("buffers", b, "arrivals" if buffer.arrivals else "demand", "batch" if end.lot > 1 else "interval")
            yield path, f"comes and goes steadily, but at {buffer.name!r} it would not", "give a rate"


def check_flow(b: int, buffer: Buffer) -> None:
    """Raise unless the line's `buffers[b]` has a clear meaning in a flow."""
    if buffer.has_backlog and buffer.total_failure_rate:
        cause = "a backlog that builds up while the buffer is down would be served in no time, which a flow cannot do"
        remedy = "remove the buffer's failures or the backlog, or make it a line of parts"
        raise FieldError(cause, remedy, code="conflict", path=("buffers", b, "demand", "backlog"))


def _has_ratios(buffer: Buffer) -> bool:
    return any(ratio != 1 for ratio in (buffer.ratios or {}).values())


def check_parts(b: int, buffer: Buffer, devices: Mapping[str, Device]) -> None:
    """Raise unless the line's `buffers[b]` holds whole parts, and enough for each device that it feeds to start."""
    ratios = [(("ratios", name), ratio) for name, ratio in (buffer.ratios or {}).items()]
    for keys, value in [(("capacity",), buffer.capacity), *ratios]:
        if value % 1 > 0:  # That of an unbounded capacity is NaN.
            cause = f"{value:g} is not a whole number of parts"
            raise FieldError(cause, "round it", code="not_whole", path=("buffers", b, *keys))
    if buffer.ratios:
        check_batch(b, buffer, sum(devices[name].count for name in buffer.upstream))


def least_places(buffer: Buffer, machines: int) -> float:
    """The smallest capacity at which the largest batch that a device takes from this buffer can be made up.

    The parts that are held by so many blocked upstream `machines` count towards the batch, and so do those that are
    just arriving, unless they have yet to travel.
    """
    if buffer.end or buffer.travel_time:
        at_hand = buffer.arrivals.batch if buffer.arrivals and not buffer.travel_time else 0
        return max(max(map(buffer.ratio, buffer.downstream), default=0.0) - at_hand, 0.0)
    unit = math.gcd(*(int(buffer.ratio(name)) for name in buffer.upstream + buffer.downstream))
    return max(max(map(buffer.ratio, buffer.downstream)) - unit * machines, 0.0)


def check_batch(b: int, buffer: Buffer, machines: int) -> None:
    """Raise if the capacity of the line's `buffers[b]` is below `least_places`."""
    if buffer.capacity < (least := least_places(buffer, machines)):
        taker = max(buffer.downstream, key=buffer.ratio)
        cause = (
            f"with {buffer.capacity:g} places {taker!r} would never have the {buffer.ratio(taker):g} parts that it "
            "needs to start"
        )
        raise FieldError(cause, f"give at least {least:g}", code="never_produces", path=("buffers", b, "capacity"))
