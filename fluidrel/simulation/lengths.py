"""How long a run must be at least, by what is known of a line before it is run."""

import math
from itertools import accumulate
from typing import NamedTuple

from fluidrel.model.line import Line
from fluidrel.simulation.cycles import Cycle, is_random
from fluidrel.simulation.estimates import COUNT, STUDENT

_STOPS_SEEN = 45  # Of every kind that matters, over all replications.
_WARM_UP_STOPS, _WARM_UP_CYCLES, _WARM_UP_PASSES = 8, 25, 4  # Lengths of a stop, of a cycle and of a way down the line.
_PARTS_SEEN, _FINEST_PERCENTILES = 0.15, 0.001  # The first over the precision squared; which counts down to the second.
_SHORT_LINE = 6  # Stations. Stock takes longer to find its place along a line of more.
_MATTERS = 0.25  # Of the precision.
UNSEEN = 3  # What was never seen in a run comes fewer times than this in a run, 19 times in 20.


class Unseen(NamedTuple):
    """The shares by which figures may be off without any replication showing it."""

    time: float  # For output, and for all shares of time.
    stock: float  # For work in process and lead time.


def _longest_cycle(line: Line) -> float:
    return 1 / min(device.top_rate for device in line.devices)


def _slowest_station(line: Line) -> float:
    """About the time between two parts where that is longest; or 0 for a flow."""
    tops = [device.count * device.top_rate for device in line.devices]
    return (line.material == "parts") / min(sum(tops[d] for d in each.devices) for each in line.layout.stations)


def _least_warm_up(line: Line, kinds: list[Cycle], precision: float) -> float:
    """A time that outlasts many of the stops that matter, and for parts many cycles."""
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
    return max(times, default=_longest_cycle(line))


def time_to_see(kinds: list[Cycle], effects: list[float]) -> float:
    """A time in which the replications see each kind of stop often enough, given its effect over the precision."""
    return max(
        (
            _STOPS_SEEN / COUNT * min(effect, 1.0) ** 2 * kind.tail * (kind.up + kind.down)
            for kind, effect in zip(kinds, effects, strict=True)
            if effect > _MATTERS
        ),
        default=0.0,
    )


def least_lengths(line: Line, kinds: list[Cycle], precision: float) -> tuple[float, float]:
    """The least warm-up, and the least time after it. For parts that is enough for the percentiles of lead time."""
    warm_up = _least_warm_up(line, kinds, precision)
    parts = _PARTS_SEEN / max(precision, _FINEST_PERCENTILES) ** 2 if is_random(line, kinds) else 0.0
    stops = time_to_see(kinds, [kind.loss / precision for kind in kinds])
    return warm_up, max(4 * warm_up, stops, parts / COUNT * _slowest_station(line))


def unseen_share(line: Line, kinds: list[Cycle], duration: float) -> float:
    """The share of the time that could be lost in ways which replications of this duration did not show.

    Those are the stops that are too rare to have come, and a few ordinary ones that come at a rare bad moment. It
    matters where control variates leave no other noise, as for a bottleneck that large buffers nearly always protect.
    """
    time = COUNT * duration
    missed = sum(kind.loss for kind in kinds if kind.up + kind.down > time / UNSEEN)
    seen = [kind for kind in kinds if kind.up + kind.down <= time / UNSEEN]
    stop = sum(kind.loss * kind.down * kind.tail for kind in seen) / (sum(kind.loss for kind in seen) or 1.0)
    return min(missed + UNSEEN * (stop + _slowest_station(line)) / time, 1.0)


def unseen_stock(half_width: float) -> float:
    """The share of the stock that a few stops of an unseen size could make up, from its half-width without controls.

    The relative variance of a sum of rare piles is the share that one typical pile has in it. Control variates take
    that noise out, but know nothing of stops longer than those that came.
    """
    return UNSEEN * (half_width / STUDENT) ** 2
