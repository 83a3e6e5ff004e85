"""The result of a line, from that of a simpler line which stood in for it."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

from fluidrel.model.line import Line
from fluidrel.results.line import LineResult
from fluidrel.support.frozen import FrozenDict

R = TypeVar("R", bound=LineResult)


def reopened(line: Line, ends: Sequence[int], result: R) -> R:
    """The result of a line from that of `closed(line, ends)`, whose last devices give the figures of those ends."""
    devices, buffers = list(result.devices.items()), dict(result.buffers)
    for b, (_, device) in zip(ends, devices[len(line.devices) :], strict=True):
        buffer, name = line.buffers[b], line.layout.buffer_names[b]
        assert buffer.end
        passed = min(device.throughput * buffer.end.lot / buffer.end.mean_rate, 1.0)
        if buffer.arrivals:
            can_lose = buffer.capacity < float("inf") or buffer.total_failure_rate > 0
            buffers[name] = replace(buffers[name], lost=(1 - passed) * can_lose)
        elif not buffer.has_backlog:
            buffers[name] = replace(buffers[name], fill_rate=passed, mean_backlog=0.0)
    return replace(result, devices=FrozenDict(devices[: len(line.devices)]), buffers=FrozenDict(buffers))


def in_calendar_time(off: float, result: R) -> R:
    """The result of a line that is off as a whole for this share of the time, from that of one that never does."""
    on, shares = 1 - off, ("throughput", "working", "starved", "blocked", "down", "utilisation")
    devices = {
        name: replace(device, off=off, **{key: on * getattr(device, key) for key in shares})
        for name, device in result.devices.items()
    }
    return replace(
        result,
        capability=on * result.capability,
        availability=on * result.availability,
        lead_time=result.lead_time and result.lead_time / on,
        devices=FrozenDict(devices),
        crews=FrozenDict({name: replace(crew, busy=on * crew.busy) for name, crew in result.crews.items()}),
    )


def with_no_rework(result: R) -> R:
    """The result of a line whose rework has a share of 0, from that of the line without the key."""
    devices = {name: replace(device, reworked=0.0, rework_queue=0.0) for name, device in result.devices.items()}
    return replace(result, devices=FrozenDict(devices))
