"""The queues of a line that have no limit, and the error for one that would grow for ever."""

import math
from typing import NamedTuple

from fluidrel.errors import ModelError
from fluidrel.model.line import Line
from fluidrel.model.messages import place_of


class OpenQueue(NamedTuple):
    """The content of an unbounded buffer, or the backlog of a buffer's demand."""

    buffer: int
    is_backlog: bool


def open_queues(line: Line) -> list[OpenQueue]:
    """The line's queues that nothing bounds: no capacity, and no loop of pallets."""
    looped = {b for loop in line.loops for b in loop.buffers}
    return [
        OpenQueue(b, is_backlog)
        for b, buffer in enumerate(line.buffers)
        for is_backlog, is_open in (
            (True, buffer.has_backlog),
            (False, buffer.capacity == math.inf and b not in looped),
        )
        if is_open
    ]


def endless_growth(
    line: Line, queue: OpenQueue, coming: float | None, carried: float, doubt: float = 0.0
) -> ModelError:
    """The error for a queue that is joined at the rate `coming`, and worked off at most at the rate `carried`.

    `coming` may be left out. `doubt` is the half-width of the ratio of those rates, if they were simulated.
    """
    buffer, per = line.buffers[queue.buffer], f"per {line.time_unit or 'unit time'}"
    if end := buffer.demand if queue.is_backlog else buffer.arrivals:
        coming = end.mean_rate
    most = f"about {carried:.3g}" if doubt else f"{carried:.5g}"
    if queue.is_backlog:
        key, what, flow = "demand", "the backlog", f"demand is {coming:.5g} {per}, and the line can make {most}"
        remedy = "lower the demand, speed up the line, or let demand be lost"
    else:
        key, what = "arrivals" if buffer.arrivals else "capacity", "the level"
        taker = "demand takes" if buffer.demand else "the line after it can carry"
        digits = 3 if doubt and not buffer.arrivals else 5
        flow = f"{coming:.{digits}g} {per} come, and {taker} {most}" if coming else f"{taker} only {most} {per}"
        remedy = "lower what comes, speed up what follows, or give it a capacity"
    outcome = "would grow for ever" + ", or nearly so" * bool(coming and doubt and coming < carried * (1 + doubt))
    path = ("buffers", queue.buffer, key)
    return ModelError(
        f"{what} {outcome}: {flow}", remedy, code="no_steady_state", path=path, place=place_of(path, line)
    )
