"""Work in process, lead time and free pallets, which follow from any method's flows and levels by Little's law."""

import math
import operator
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from fluidrel.model.layout import Layout
from fluidrel.model.line import Line

_TINY = 1e-300  # Added to a flow, so that what never moves takes no time.


class WipAndLeadTime(NamedTuple):
    """A line's work in process, lead time and free pallets: numbers, or arrays if the flows and levels were arrays."""

    work_in_process: Any
    lead_time: Any
    free_pallets: list[Any]
    reworked: dict[int, Any]  # By station, the share of its cycles that go to parts that it has had before.


class _Rework:
    """What rework adds to the time that a good part takes, worked out station by station in flow order.

    A part that is sent back is good in the end only if it gets through all the stations on its way again.
    """

    def __init__(self, line: Line, throughputs: Sequence[Any], flows: list[Any], queued: list[Any]) -> None:
        self._line, self._throughputs, self._flows = line, throughputs, flows
        self.returns: list[Any] = [0.0] * len(flows)  # The flow that is sent back to each station.
        for d, again in line.reworks.items():
            self.returns[again.stations[0]] += throughputs[d] * line.devices[d].rework_share
        self._waits = [waiting / (flow + _TINY) for waiting, flow in zip(queued, self.returns, strict=True)]
        self._before = {j: i for again in line.reworks.values() for i, j in pairwise(again.stations)}
        self._starts: dict[int, Any] = {}  # The mean age at which a part first starts at each station.
        self._passing: dict[int, Any] = {}  # The chance that a part which has come there gets past it in the end.
        self.fresh: dict[int, Any] = {}  # The flow of parts that come there for the first time.

    def delay(self, j: int, start: Any, stay: Any) -> Any:
        """The mean time that rework adds at station j, where parts first start at this age and `stay` so long."""
        line, flow, self._starts[j] = self._line, self._flows[j] + _TINY, start
        i = self._before.get(j)
        self.fresh[j] = self._flows[j] - self.returns[j] if i is None else self.fresh[i] * self._passing[i]
        passed = repeats = time = 0.0
        for d in line.layout.stations[j].devices:
            share = self._throughputs[d] / flow
            passed = passed + share * line.devices[d].passed_share
            if again := line.reworks.get(d):
                first = again.stations[0]
                back = share * line.devices[d].rework_share * math.prod(self._passing[k] for k in again.stations[:-1])
                repeats, time = repeats + back, time + back * (self._waits[first] + start - self._starts[first] + stay)
        self._passing[j] = passed / (1 - repeats)
        return time / (1 - repeats)


def _by_station(layout: Layout, values: Sequence[Any]) -> list[Any]:
    """The sum of some figure over each station's devices; 0 if there is no such figure."""
    if not len(values):
        return [0.0] * len(layout.stations)
    return [sum(map(values.__getitem__, station.devices)) for station in layout.stations]


def wip_and_lead_time(
    line: Line,
    throughputs: Sequence[Any],
    levels: Sequence[Any],
    inside: Sequence[Any] = (),
    queued: Sequence[Any] = (),
) -> WipAndLeadTime:
    """A line's work in process, lead time and free pallets, by Little's law.

    It takes each device's throughput and each buffer's mean level. For parts it also takes the mean number `inside`
    each device, and the mean number `queued` for rework at it.
    """
    layout, latest = line.layout, max if isinstance(throughputs[0], float) else np.maximum
    held, waiting, flows = _by_station(layout, inside), _by_station(layout, queued), _by_station(layout, throughputs)
    rework = _Rework(line, throughputs, flows, waiting) if line.reworks else None
    leaves: dict[int, Any] = {}  # The mean age at which material leaves each station, by its slowest way there.
    ready: dict[int, Any] = {}  # The mean age at which it leaves each buffer.

    def age_after(b: int) -> Any:
        if b not in ready:
            age, flow = 0.0, _TINY
            for k in layout.upstream[b]:
                age = latest(age, leaves[k])
            for k in layout.upstream[b] or layout.downstream[b]:
                taken = 1 - rework.returns[k] / (flows[k] + _TINY) if rework and not layout.upstream[b] else 1.0
                for d in layout.stations[k].devices:
                    flow = flow + throughputs[d] * line.buffers[b].net_ratio(line.devices[d]) * taken
            ready[b] = age + levels[b] / flow
        return ready[b]

    for j in layout.flow_order:
        age, stay = 0.0, held[j] / (flows[j] + _TINY)
        for b in layout.stations[j].inputs:
            age = latest(age, age_after(b))
        leaves[j] = age + stay + rework.delay(j, age, stay) if rework else age + stay
    lead_time = 0.0
    for age in [leaves[j] for j in layout.final_stations] + [age_after(b) for b in layout.stores]:
        lead_time = latest(lead_time, age)
    held = list(map(operator.add, held, waiting))
    free = [
        latest(pallets.count - sum(levels[b] for b in loop.buffers) - sum(held[j] for j in loop.stations), 0.0)
        for pallets, loop in zip(line.pallets, line.loops, strict=True)
    ]
    reworked = (
        {j: latest(1 - (new + _TINY) / (flows[j] + _TINY), 0.0) for j, new in rework.fresh.items()} if rework else {}
    )
    return WipAndLeadTime(sum(levels) + sum(held), lead_time, free, reworked)
