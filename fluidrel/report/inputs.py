"""A model's own numbers as tables for a reader, in the model's time unit."""

import math
from collections.abc import Iterable

from fluidrel.model.base import Model
from fluidrel.model.buffer import Buffer
from fluidrel.model.device import Device, Reliability
from fluidrel.model.distributions import Distribution, PositiveNormal, Triangular
from fluidrel.model.line import Line
from fluidrel.model.rules import Control
from fluidrel.model.schedules import Schedule
from fluidrel.report.wording import as_rate, as_share, as_time
from fluidrel.results.base import Rows
from fluidrel.results.records import flat
from fluidrel.support.text import number

Record = dict[str, str]

_MOST_LISTED = 300


def input_tables(model: Model) -> list[Rows]:
    """Tables whose first row is the header. A column that would be empty is left out."""
    if not isinstance(model, Line):
        return [_any_kind(model)]
    unit, devices, counted = model.time_unit, model.devices, "count" in model.features
    groups: list[Iterable[Record]] = [
        (_device(device, model, counted) for device in devices),
        (
            {"failure mode": f"{device.name}: {mode.name}"} | _failures(mode, unit)
            for device in devices
            for mode in device.failure_modes
        ),
        (_state(device, state, unit) for device in devices for state in device.states or ()),
        (_buffer(buffer, unit) for buffer in model.buffers),
        (_end(buffer, "arrivals at", unit) for buffer in model.buffers if buffer.arrivals),
        (_end(buffer, "demand at", unit) for buffer in model.buffers if buffer.demand),
        (_control(device, control) for device in devices for control in device.controls),
        (_schedule(schedule, unit) for schedule in model.schedules),
        ({"crew": crew.name, "size": f"{crew.size:,}", "repairs": ", ".join(crew.devices)} for crew in model.crews),
        (
            {"pallets": p.name, "count": f"{p.count:,}", "loaded at": p.load, "unloaded at": p.unload}
            for p in model.pallets
        ),
    ]
    return [_table(records) for records in map(list, groups) if records]


def _table(records: list[Record]) -> Rows:
    columns = [key for key in records[0] if any(record[key] for record in records)]
    return [columns, *([record[key] for key in columns] for record in records)]


def _distribution(distribution: Distribution, unit: str | None, usual: str = "exponential") -> str:
    """A distribution in words: its mean, and also its kind and cv unless it is of the `usual` kind."""
    mean = as_time(distribution.mean, unit)
    if distribution.dist in (usual, "exponential", "deterministic"):
        return mean if distribution.dist == usual else f"{mean}, {distribution.dist}"
    if isinstance(distribution, Triangular):
        return f"{mean}, triangular {' / '.join(map(number, (distribution.low, distribution.mode, distribution.high)))}"
    if isinstance(distribution, PositiveNormal):
        declared = f"normal, sd {as_time(distribution.sd, unit)}"
        is_moved = number(distribution.centre) != number(distribution.mean)
        return f"{mean}, {declared}" + f" about {as_time(distribution.centre, unit)}, above 0" * is_moved
    return f"{mean}, {distribution.dist.replace('_', ' ')}, cv {math.sqrt(max(distribution.moments()[1] - 1, 0)):.3g}"


def _failures(mode: Reliability, unit: str | None) -> Record:
    observed = {"stops observed": f"{mode.observations:,}" if mode.observations else ""}
    if not mode.fails:
        return dict.fromkeys(("MTBF", "MTTR", "availability"), "") | observed
    up, down = mode.uptime_distribution, mode.downtime_distribution
    return {
        "MTBF": _distribution(up, unit),
        "MTTR": _distribution(down, unit),
        "availability": f"{up.mean / (up.mean + down.mean):.2%}",
        **observed,
    }


def _device(device: Device, line: Line, counted: bool) -> Record:
    unit, by_cycle = line.time_unit, line.material == "parts" or device.cycle_time is not None
    return {
        "device": device.name,
        "machines": f"{device.count:,}" if counted else "",
        "top rate": "" if by_cycle and not device.rate else as_rate(device.top_rate, unit),
        "cycle time": _distribution(device.cycle_distribution, unit, "deterministic") if by_cycle else "",
        **_failures(device, unit),
        "scrap": f"{100 * device.scrap:.3g}%" if device.scrap else "",
        "rework": f"{as_share(device.rework.share)} to {device.rework.to}" if device.rework else "",
        "wear": device.wear if device.wear != "operation" else "",
    }


def _state(device: Device, state: str, unit: str | None) -> Record:
    moves = [f"{move.target} at {as_rate(move.rate, unit)}" for move in device.transitions if move.source == state]
    rate = as_rate((device.states or {})[state], unit)
    return {"state": f"{device.name}: {state}", "top rate": rate, "moves to": ", ".join(moves)}


def _buffer(buffer: Buffer, unit: str | None) -> Record:
    def ends(names: Iterable[str]) -> str:
        return ", ".join(name + f" (× {number(buffer.ratio(name))})" * (buffer.ratio(name) != 1) for name in names)

    failure = buffer.total_failure_rate
    return {
        "buffer": buffer.name or "",
        "capacity": "unbounded" if buffer.capacity == math.inf else number(buffer.capacity),
        "from": ends(buffer.upstream) or "(arrivals)",
        "to": ends(buffer.downstream) or "(customers)",
        "travel time": as_time(buffer.travel_time, unit) if buffer.travel_time else "",
        "MTBF": as_time(1 / failure, unit) if failure else "",
        "MTTR": as_time(1 / buffer.total_repair_rate, unit) if failure else "",
    }


def _end(buffer: Buffer, title: str, unit: str | None) -> Record:
    end = buffer.end
    assert end is not None
    return {
        title: buffer.name or "",
        "mean rate": as_rate(end.mean_rate, unit),
        "interval": "" if end.rate else _distribution(end.interval_distribution, unit, "deterministic"),
        "batch": f"{end.lot:,}" if end.lot > 1 else "",
        "if not met at once": ("waits" if buffer.has_backlog else "is lost") if buffer.demand else "",
    }


def _control(device: Device, control: Control) -> Record:
    return {
        "control of": device.name,
        "watches": control.buffer,
        "from level": f"{number(control.at)} {'or more' if control.guards_full else 'or less'}",
        "until level": number(control.until),
        "speed": as_share(control.speed) if control.speed else "stops",
    }


def _schedule(schedule: Schedule, unit: str | None) -> Record:
    def as_typed(time: float) -> str:
        return getattr(time, "text", None) or as_time(time, unit)

    return {
        "schedule": schedule.name,
        "devices": ", ".join(schedule.devices or ["(all)"]),
        "hours of work": "; ".join(schedule.hours or ()),
        "period": as_typed(schedule.period) if schedule.period else "",
        "breaks": "; ".join(" to ".join(map(as_typed, times)) for times in schedule.off or ()),
        "time off": as_share(schedule.timetable(unit).off_share),
    }


def _any_kind(model: Model) -> Rows:
    """A table of the keys in a model's file, for kinds other than lines. A transition is named by its two ends."""
    data = {key: value for key, value in model.to_dict().items() if key not in ("format", "name")}
    for key, moves in data.items():
        if key.startswith("transitions"):
            data[key] = {f"{move['source']}->{move['target']}": move["rate"] for move in moves}
    rows = [[key, number(value) if isinstance(value, float) else str(value)] for key, value in flat("", data)]
    more = [[f"({len(rows) - _MOST_LISTED:,} more)", ""]] * (len(rows) > _MOST_LISTED)
    return [["key", "value"], *rows[:_MOST_LISTED], *more]
