"""Keys that need no new mathematics: a simpler line has the same steady state, and stands in for the user's.

What cannot be taken out in this way stays in the line, and a method that does not list it refuses it by name.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from fluidrel.model.buffer import Buffer
from fluidrel.model.closing import closed, steady_ends
from fluidrel.model.device import Device
from fluidrel.model.line import Line
from fluidrel.results.line import LineResult
from fluidrel.results.restoring import in_calendar_time, reopened, with_no_rework


class Reduction(NamedTuple):
    """A line that stands in for another, and the steps that turn its result into the other's."""

    line: Line
    steps: tuple[Callable[[LineResult], LineResult], ...] = ()
    supplies: tuple[int, ...] = ()  # Its devices that stand for arrivals, if others stand for demand.

    def with_balance_doubt(self, result: LineResult, solve: Callable[[Line], LineResult]) -> LineResult:
        """The result of `line`, with wider bounds on stock if that depends on the balance of arrivals and demand.

        An error in throughput tips that balance as a change of the arrivals does, so the line is solved with that too.
        """
        if not (self.supplies and result.uncertainty and result.work_in_process and result.lead_time):
            return result
        devices = list(self.line.devices)
        for d in self.supplies:
            devices[d] = devices[d].replace(rate=devices[d].top_rate * (1 + result.uncertainty), cycle_time=None)
        tipped, keys = solve(self.line.replace(devices=devices)), ("work_in_process", "lead_time")
        swings = {f"{key}_uncertainty": abs(getattr(tipped, key) / getattr(result, key) - 1) for key in keys}
        return replace(result, **{key: getattr(result, key) + swing for key, swing in swings.items()})

    def restore(self, result: LineResult) -> LineResult:
        for step in reversed(self.steps):
            result = step(result)
        return result


def _without_idle_keys(line: Line) -> Line:
    """The line without keys that change nothing, and with a capacity for each buffer that only pallets bound."""
    watched = {control.buffer for device in line.devices for control in device.controls if control.speed < 1}
    most = {b: count + 1 for count, loop in line.binding_loops for b in loop.buffers}

    def of_device(device: Device) -> Device:
        controls = tuple(each for each in device.controls if each.speed < 1)
        rework = device.rework if device.rework_share else None
        is_same = (controls, rework) == (device.controls, device.rework)
        return device if is_same else device.replace(controls=controls, rework=rework)

    def of_buffer(b: int, buffer: Buffer) -> Buffer:
        if b in most and buffer.capacity == math.inf and buffer.name not in watched:
            buffer = buffer.replace(capacity=most[b])
        return buffer.replace(travel_time=None) if buffer.travel_time == 0 else buffer

    parts = {
        "devices": tuple(map(of_device, line.devices)),
        "buffers": tuple(of_buffer(*each) for each in enumerate(line.buffers)),
        "schedules": line.schedules if line.timetables else (),
    }
    is_same = all(value == getattr(line, key) for key, value in parts.items())
    return line if is_same else line.replace(**parts, material=line.material)


def reduced(line: Line) -> Reduction:
    """The simplest line that has the steady state of this one.

    If all devices share their breaks, and nothing goes on meanwhile, the schedules only stretch time. In a flow, steady
    arrivals and demand that does not wait are devices that never fail.
    """
    if line.format < 3:
        return Reduction(line)
    steps: list[Callable[[LineResult], LineResult]] = [with_no_rework] * bool(line.reworks)
    steps += [partial(in_calendar_time, 0.0)] * bool(line.schedules and not line.timetables)
    line = _without_idle_keys(line)
    goes_on = any(buffer.end or buffer.travel_time or buffer.total_failure_rate for buffer in line.buffers)
    if not goes_on and (breaks := line.shared_timetable(range(len(line.devices)))):
        steps.append(partial(in_calendar_time, breaks.off_share))
        line = line.replace(schedules=())
    if line.schedules or not (ends := steady_ends(line)):
        return Reduction(line, tuple(steps))
    supplies = tuple(d for d, b in enumerate(ends, len(line.devices)) if line.buffers[b].arrivals)
    return Reduction(
        closed(line, ends), (*steps, partial(reopened, line, ends)), supplies * (len(supplies) < len(ends))
    )
