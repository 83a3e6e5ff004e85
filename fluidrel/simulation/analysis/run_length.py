"""The least warm-up and length of a run, and the allowance for the stops that a run is too short to have seen."""

import math
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from fluidrel.model.line import Line
from fluidrel.simulation.analysis.estimates import REPLICATIONS, STUDENT
from fluidrel.simulation.analysis.stops import StopKind, can_vary, control_times
from fluidrel.support.arrays import Floats

_STOPS_SEEN = 45  # How often the replications together must see each kind of stop that matters.
# The warm-up lasts at least so many stops, so many cycles, and so many passages of a part down the line.
_WARM_UP_STOPS, _WARM_UP_CYCLES, _WARM_UP_PASSES = 8, 25, 4
_PARTS_SEEN = 0.15  # Divided by the precision squared, the parts that the percentiles of lead time need.
_FINEST_PERCENTILES = 0.001  # A finer precision than this asks for no more parts.
_SHORT_LINE = 6  # Stations. Work in process takes longer to spread along a line of more.
_MATTERS = 0.25  # A kind of stop matters if its effect is over this share of the precision.
RULE_OF_THREE = 3  # With 95% confidence, an event that a run never saw comes fewer times than this a run, on average.


class Allowance(NamedTuple):
    """The shares by which confidence intervals are widened for rare stops, which no replication may have shown."""

    time: float  # For output, and for all shares of time.
    wip: float  # For work in process and lead time.


def _longest_cycle(line: Line) -> float:
    return 1 / min(device.top_rate for device in line.devices)


def _slowest_station(line: Line) -> float:
    """About the time between two parts at the slowest station or open end; or 0 for a flow."""
    tops = [device.count * device.top_rate for device in line.devices]
    ends = [buffer.end.mean_rate for buffer in line.buffers if buffer.end]
    return (line.material == "parts") / min(
        ends + [sum(tops[d] for d in each.devices) for each in line.layout.stations]
    )


def _slow_rhythms(line: Line) -> list[float]:
    """The times that a warm-up must outlast for the line's schedules, conveyors, controls and open ends."""
    times = [timetable.period for timetable, _ in line.timetables] + control_times(line)
    if travel := sum(buffer.travel_time or 0.0 for buffer in line.buffers):
        times.append(_WARM_UP_PASSES * travel)
    for end in (buffer.end for buffer in line.buffers if buffer.end and line.material == "parts"):
        interval = end.interval_distribution
        times.append(_WARM_UP_PASSES * interval.mean * min(interval.moments()[1], _WARM_UP_CYCLES))
    return times


def _least_warm_up(line: Line, kinds: list[StopKind], precision: float) -> float:
    """The least warm-up: it outlasts many of the stops that matter, and for parts many cycles."""
    worst = max((kind.loss for kind in kinds), default=0.0)
    times = [_WARM_UP_STOPS * kind.down * kind.tail for kind in kinds if kind.loss >= min(_MATTERS * precision, worst)]
    if line.material == "parts":
        passing = sum(1 / line.devices[station.devices[0]].top_rate for station in line.layout.stations)
        times.append(_WARM_UP_CYCLES * _longest_cycle(line) + _WARM_UP_PASSES * passing)
    times = [time * math.sqrt(max(len(line.layout.stations) / _SHORT_LINE, 1.0)) for time in times]
    # The start is not quite a random moment for stops that come in bursts. Where such stops are slight one by one, but
    # matter together, the warm-up must outlast their cycles.
    slight = [(kind.up + kind.down, kind.loss) for kind in kinds if kind.bursts and kind.loss < _MATTERS * precision]
    together = accumulate(loss for _, loss in sorted(slight, reverse=True))
    times += [
        s for (s, _), loss in zip(sorted(slight, reverse=True), together, strict=True) if loss > _MATTERS * precision
    ]
    return max(times + _slow_rhythms(line), default=_longest_cycle(line))


def time_to_see(kinds: list[StopKind], effects: list[float]) -> float:
    """The duration in which the replications see each kind of stop often enough.

    `effects` has the effect of each kind on a figure, as a multiple of that figure's precision.
    """
    return max(
        (
            _STOPS_SEEN / REPLICATIONS * min(effect, 1.0) ** 2 * kind.tail * (kind.up + kind.down)
            for kind, effect in zip(kinds, effects, strict=True)
            if effect > _MATTERS
        ),
        default=0.0,
    )


def least_lengths(line: Line, kinds: list[StopKind], precision: float) -> tuple[float, float]:
    """The least warm-up, and the least time after it. For parts that is enough for the percentiles of lead time."""
    warm_up = _least_warm_up(line, kinds, precision)
    parts = _PARTS_SEEN / max(precision, _FINEST_PERCENTILES) ** 2 if can_vary(line, kinds) else 0.0
    stops = time_to_see(kinds, [kind.loss / precision for kind in kinds])
    return warm_up, max(4 * warm_up, stops, parts / REPLICATIONS * _slowest_station(line))


def time_allowance(line: Line, kinds: list[StopKind], duration: float) -> float:
    """The share of the time that could be lost in ways which replications of this duration did not show.

    Those are the stops that are too rare to have come, and a few ordinary ones that come at a rare bad moment. It
    matters where control variates leave no other noise, as for a bottleneck that large buffers nearly always protect.
    """
    time = REPLICATIONS * duration
    missed = sum(kind.loss for kind in kinds if kind.up + kind.down > time / RULE_OF_THREE)
    seen = [kind for kind in kinds if kind.up + kind.down <= time / RULE_OF_THREE]
    stop = sum(kind.loss * kind.down * kind.tail for kind in seen) / (sum(kind.loss for kind in seen) or 1.0)
    return min(missed + RULE_OF_THREE * (stop + _slowest_station(line)) / time, 1.0)


def cycle_allowance(sums: Floats, durations: Floats) -> float:
    """The share of a figure that may come from ending part of the way through a cycle, in a line that repeats itself.

    It takes the figure's sum in each batch. Their running total strays from its trend by at most one cycle's swing.
    """
    strays = np.cumsum(sums - durations * sums.sum() / durations.sum())
    return min(float(np.ptp(strays) / sums.sum()), 1.0) if sums.any() else 0.0


def wip_allowance(half_width: float) -> float:
    """The share of work in process that a few stops, longer than any that were seen, could make up.

    `half_width` is its relative half-width without control variates. The relative variance of a sum of rare piles is
    the share that one typical pile has in it. Control variates take that noise out, but know nothing of stops longer
    than those that came.
    """
    return RULE_OF_THREE * (half_width / STUDENT) ** 2
