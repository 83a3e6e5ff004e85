"""A buffer in a flow: how its level moves, and when that next changes anything.

A plain buffer only runs empty and full. Any other has a single timer too, for the first of these: its level reaches a
mark, all that waited at the end of its conveyor is gone, a change of inflow has travelled to that end, or its backlog
is worked off. Several often come at once, so each is taken as due if rounding alone may keep it back.
"""

import math

from fluidrel.simulation.events.belts import add_load, next_due, unload
from fluidrel.simulation.events.clocks import schedule, set_clock_speed, set_stocked
from fluidrel.simulation.events.controls import next_mark, switch_controls
from fluidrel.simulation.events.speeds import offered
from fluidrel.simulation.events.state import ARRIVALS, BACKLOG, BETWEEN, EMPTY, FULL, BufferState, EventState
from fluidrel.simulation.tallies import DOWN
from fluidrel.support.compiling import leaf, step

_ROUNDING = 1e-14  # A net flow below this share of the flow is no flow, and such a share of the time is no time.
_NEAR = 1e-9  # Changes on a conveyor that are within this share of its travel time count as one.


@leaf
def _account_more(buffer: BufferState, elapsed: float) -> None:
    """Bring up to date what only a buffer that is not plain has."""
    if buffer.travel:
        travelling = buffer.travelling + (buffer.entering - buffer.supply) * elapsed
        buffer.travelling = buffer.level if buffer.drained else min(max(travelling, 0.0), buffer.level)
        buffer.renewed += elapsed * buffer.drained
    if buffer.end:
        buffer.asked += buffer.rate * elapsed
        buffer.missed += buffer.missing * elapsed
        buffer.sold += buffer.leaving * elapsed * (buffer.end != ARRIVALS)
    if buffer.demand == math.inf:
        backlog = max(buffer.backlog + (buffer.rate - buffer.leaving) * elapsed, 0.0)
        buffer.owed += (buffer.backlog + backlog) / 2 * elapsed
        buffer.backlog = backlog


@step
def account_buffer(state: EventState, b: int, now: float) -> None:
    """Bring the level and the sums of buffer b up to date."""
    buffer = state.buffers[b]
    elapsed, buffer.since = now - buffer.since, now
    level = min(max(buffer.level + buffer.net * elapsed, 0.0), buffer.capacity)
    buffer.area += (buffer.level + level) / 2 * elapsed
    buffer.level = level
    buffer.empty += elapsed * (buffer.at == EMPTY)
    buffer.full += elapsed * (buffer.at == FULL)
    unit = state.units[buffer.unit]
    unit.time[DOWN] += elapsed * (unit.top == 0)
    if not buffer.is_plain:
        _account_more(buffer, elapsed)


@step
def _net_flow(buffer: BufferState, inflow: float, outflow: float) -> float:
    """The rate at which a buffer's level rises with these flows."""
    net = inflow - outflow
    return 0.0 if abs(net) <= _ROUNDING * inflow or net * buffer.at > 0 or buffer.capacity == 0 else net


@step
def _through_open_end(state: EventState, buffer: BufferState, inflow: float, outflow: float, now: float) -> float:
    """The flow of a buffer's arrivals or demand, given those of its stations. Sets the rate at which some is missed."""
    is_up, is_rigid = state.units[buffer.unit].top > 0, buffer.capacity == 0
    if buffer.end == ARRIVALS:
        passing = min(buffer.rate * is_up, outflow if is_rigid or buffer.at == FULL else math.inf)
    else:
        on_hand = buffer.supply if buffer.drained else inflow if is_rigid or buffer.at == EMPTY else math.inf
        passing = min(buffer.demand if is_up else 0.0, on_hand)
    buffer.missing = buffer.rate - passing if passing < buffer.rate * (1 - _ROUNDING) else 0.0
    if buffer.end == BACKLOG and (buffer.missing or buffer.demand == math.inf):
        buffer.demand, buffer.missing = math.inf, buffer.rate
    if buffer.end != ARRIVALS:
        set_stocked(state, buffer, buffer.missing < buffer.rate, now)
    return passing


@step
def _time_to_drain(buffer: BufferState) -> float:
    """How long it takes until nothing waits at the end of a conveyor, if that is to come."""
    falling = buffer.leaving - buffer.supply
    if not buffer.travel or buffer.drained or falling <= _ROUNDING * buffer.supply:
        return math.inf
    return (buffer.level - buffer.travelling) / falling


@step
def _time_to_catch_up(buffer: BufferState) -> float:
    """How long it takes until a backlog is worked off, if that is to come."""
    if buffer.demand < math.inf or buffer.leaving < buffer.rate * (1 - _ROUNDING):
        return math.inf
    return buffer.backlog / max(buffer.leaving - buffer.rate, 1e-300)


@step
def _set_more_flows(state: EventState, b: int, inflow: float, outflow: float, now: float) -> float:
    """Do for a buffer that is not plain what `set_flow` does, and return when its timer is due."""
    buffer = state.buffers[b]
    if buffer.end:
        passing = _through_open_end(state, buffer, inflow, outflow, now)
        inflow, outflow = (passing, outflow) if buffer.end == ARRIVALS else (inflow, passing)
    buffer.leaving = outflow
    set_clock_speed(state, buffer.unit, inflow + outflow, now)
    buffer.net = _net_flow(buffer, inflow, outflow)
    if buffer.travel:
        buffer.drained = buffer.drained and outflow >= buffer.supply * (1 - _ROUNDING)
        if abs(inflow - buffer.entering) > _ROUNDING * inflow:
            add_load(state, buffer, now, _NEAR * buffer.travel).amount = buffer.entering = inflow
    wait = min(_time_to_drain(buffer), _time_to_catch_up(buffer))
    if buffer.net != 0:
        buffer.at, buffer.target = BETWEEN, next_mark(state, buffer)
        wait = min(wait, (buffer.target - buffer.level) / buffer.net)
    return min(now + max(wait, 0.0), next_due(state, buffer))


@step
def set_flow(state: EventState, b: int, now: float) -> None:
    """Work out the net flow into buffer b, and schedule when it runs empty or full."""
    buffer = state.buffers[b]
    inflow = outflow = 0.0
    for position in range(buffer.first, buffer.last):
        link = state.links[state.sides[position]]
        flow = link.weight * state.stations[link.station].speed
        inflow, outflow = (inflow, outflow + flow) if link.is_input else (inflow + flow, outflow)
    net, at = _net_flow(buffer, inflow, outflow), buffer.at
    if buffer.capacity == 0 and state.units[buffer.unit].top > 0:
        # It counts as empty or full by which side last held the other back.
        supply = buffer.supply if buffer.supply >= 0 else offered(state, buffer.first, buffer.middle)
        demand = buffer.demand if buffer.demand >= 0 else offered(state, buffer.middle, buffer.last)
        if abs(supply - demand) > _ROUNDING * supply:
            at = FULL if supply > demand else EMPTY
    if buffer.is_plain:
        set_clock_speed(state, buffer.unit, inflow + outflow, now)
        if net == buffer.net and at == buffer.at:
            return
    account_buffer(state, b, now)
    buffer.at, due = at, math.inf
    if not buffer.is_plain:
        due = _set_more_flows(state, b, inflow, outflow, now)
    else:
        buffer.net = net
        if net != 0:
            buffer.at, due = BETWEEN, now + (buffer.capacity - buffer.level if net > 0 else -buffer.level) / net
    schedule(state, len(state.units) + b, due)


@step
def reach_mark(state: EventState, buffer: BufferState, now: float) -> None:
    """Handle the timer of a buffer that is not plain, whose level is up to date."""
    near = _ROUNDING * now + _NEAR * buffer.travel
    if buffer.net != 0 and (buffer.target - buffer.level) / buffer.net <= near:
        buffer.level = buffer.target
    if _time_to_drain(buffer) <= near:
        buffer.drained = 1
    if _time_to_catch_up(buffer) <= near:
        buffer.backlog, buffer.demand = 0.0, buffer.rate
    while next_due(state, buffer) <= now + near:
        buffer.supply = unload(state, buffer)
        if not buffer.loaded:  # The inflow has been steady for a whole passage, which corrects any rounding.
            buffer.travelling = min(buffer.supply * buffer.travel, buffer.capacity)
            buffer.level = buffer.travelling if buffer.drained and buffer.at != FULL else buffer.level
    if buffer.level == (buffer.capacity if buffer.net > 0 else 0.0) and buffer.net != 0:
        buffer.at = FULL if buffer.net > 0 else EMPTY
        buffer.drained = buffer.drained or (buffer.travel > 0 and buffer.at == EMPTY)
    switch_controls(state, buffer, now)
