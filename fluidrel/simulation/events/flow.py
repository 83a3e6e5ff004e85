"""The discrete-event loop for a flow.

Between events every flow is constant, so levels and clocks are brought up to date only when their rates change, and an
event costs time only for the stations that it touches.
"""

import math

from fluidrel.simulation.events.clocks import (
    account_line,
    next_state,
    restart_clocks,
    schedule,
    set_clock_speed,
    start_clocks,
    switch_schedule,
)
from fluidrel.simulation.events.levels import account_buffer, reach_mark, set_flow
from fluidrel.simulation.events.pallets import next_loader, set_cap
from fluidrel.simulation.events.speeds import allowed, propagate_limits
from fluidrel.simulation.events.state import BETWEEN, EMPTY, FULL, WOKEN, EventState
from fluidrel.simulation.events.stations import account_station, set_share, set_weights
from fluidrel.simulation.tallies import BLOCKED, STARVED, WORKING
from fluidrel.support.compiling import leaf, step

_MOST_ROUNDS = 1000  # For settling the pallet loops. Each round leaves only the share of the error that is scrapped.


@step
def _set_speed(state: EventState, j: int, now: float, changed: bool) -> None:
    """Let station j run as fast as its links allow. `changed` says that its machines' top rates may have changed."""
    station = state.stations[j]
    speed = allowed(state, j, -1)
    status = WORKING if speed > 0 else BLOCKED if station.cap > 0 else STARVED
    for k in range(station.first_link, station.last_link if speed == 0 else 0):
        link = state.links[k]
        if link.is_input and (link.limit == 0 or state.units[state.buffers[link.buffer].unit].top == 0):
            status = STARVED
    if not changed and speed == station.speed and status == station.status:
        return
    account_station(state, j, now)
    station.speed, station.status = speed, status
    delivering = 0
    for position in range(station.first, station.last):
        unit = state.units[state.members[position]]
        set_clock_speed(state, state.members[position], speed * unit.share, now)
        delivering |= station.is_final and speed * unit.share * unit.top > 0
    if delivering != station.delivering:
        account_line(state, now)
        state.line[0].delivering += delivering - station.delivering
        station.delivering = delivering


@step
def _react(state: EventState, root: int, now: float) -> None:
    """Work out the new flows after something has changed at station `root`."""
    set_cap(state, root)
    count = propagate_limits(state, root)
    for i in range(count):
        _set_speed(state, state.visits[i][0], now, i == 0)
    for i in range(count):
        station = state.stations[state.visits[i][0]]
        for k in range(station.first_link, station.last_link):
            if k != state.visits[i][1]:
                set_flow(state, state.links[k].buffer, now)


@step
def _change_buffer(state: EventState, u: int, at_end: bool, now: float) -> tuple[int, int]:
    """Handle the buffer that is unit u running empty or full or to a mark (`at_end`), or failing or being repaired.

    Returns the range of `sides` whose stations must react.
    """
    buffer = state.buffers[u - len(state.units) + len(state.buffers)]
    if at_end and not buffer.is_plain:
        reach_mark(state, buffer, now)
        return buffer.last - 1, buffer.last  # The last is one that takes from it, if any does, and leads to the rest.
    if at_end:
        buffer.at, buffer.level = (FULL, buffer.capacity) if buffer.net > 0 else (EMPTY, 0.0)
        buffer.net = 0.0
        schedule(state, u + len(state.buffers), math.inf)
    else:
        for position in range(buffer.first, buffer.last):
            state.stations[state.links[state.sides[position]].station].halts += 1 if state.units[u].top == 0 else -1
    # An empty or full buffer ties all its stations together, so that one of them leads to the rest.
    return buffer.first, buffer.last if buffer.at == BETWEEN else buffer.first + 1


@step
def _change_shift(state: EventState, s: int, now: float) -> None:
    """Start or end the break of schedule s, and wake the stations of its machines."""
    calendar = state.schedules[s]
    for position in range(calendar.first, calendar.last):
        j = state.units[state.routes[position]].station
        if state.stations[j].since != now:
            account_station(state, j, now)
    switch_schedule(state, s, now)
    for position in range(calendar.first, calendar.last):
        set_share(state, state.routes[position])


@step
def _handle_event(state: EventState, timer: int, now: float) -> tuple[int, int, int]:
    """Handle a timer that is due. Returns the station that must react, or −1 and the range of `sides` that must."""
    units = len(state.units)
    if timer >= units + len(state.buffers):
        if timer >= state.line[0].first_schedule:
            _change_shift(state, timer - state.line[0].first_schedule, now)
        else:
            state.loops[timer - units - len(state.buffers)].spent = 1
        return -1, 0, 0
    u = timer if timer < units else timer - len(state.buffers)
    j = int(state.units[u].station)
    if j >= 0:
        account_station(state, j, now)
    else:
        account_buffer(state, u - units + len(state.buffers), now)
    if timer < units:
        next_state(state, u, now)
    if j >= 0:
        set_weights(state, j)
        return j, 0, 1
    first, last = _change_buffer(state, u, timer >= units, now)
    return -1, int(first), int(last)


@step
def _restart_time(state: EventState, elapsed: float) -> None:
    """Bring all sums up to date, and make the present time 0."""
    for j in range(len(state.stations)):
        account_station(state, j, elapsed)
        state.stations[j].since = 0.0
    for b in range(len(state.buffers)):
        account_buffer(state, b, elapsed)
        state.buffers[b].since = 0.0
    restart_clocks(state, elapsed)


@step
def _follows_rigidly(state: EventState, j: int) -> bool:
    """Whether a buffer without capacity ties station j to an earlier one, so that it reacts along with that one."""
    station = state.stations[j]
    if station.first_link == station.last_link:
        return False
    link = state.links[station.first_link]
    return link.is_input != 0 and state.buffers[link.buffer].capacity == 0 and not state.buffers[link.buffer].end


@leaf
def advance(state: EventState, period: float, fresh: bool, moved: bool) -> int:
    """Simulate a flow for a period, and return the number of events.

    A `fresh` state has its clocks drawn first. One whose levels were `moved` has all its flows worked out anew.
    """
    if fresh:
        start_clocks(state)
    if fresh or moved:
        for j in range(len(state.stations)):
            set_weights(state, j)
        for timer in range(len(state.due)):
            is_kept = timer < len(state.units) or timer >= state.line[0].first_schedule
            schedule(state, timer, state.due[timer] if is_kept else math.inf)
        for b in range(len(state.buffers)):
            state.buffers[b].net = 0.0
    events, unsettled, line = 0, len(state.stations) * (fresh or moved), state.line[0]
    while unsettled or state.due[state.winners[1]] < period:
        if unsettled:
            j, unsettled = len(state.stations) - unsettled, unsettled - 1
            now, position, last = 0.0, 0, int(not _follows_rigidly(state, j))
        else:
            now, events = max(state.due[state.winners[1]], 0.0), events + 1
            j, position, last = _handle_event(state, int(state.winners[1]), now)
        for i in range(line.woken):  # All must have their new top rates before any reacts.
            set_weights(state, state.visits[i][WOKEN])
        while position < last + _MOST_ROUNDS:  # `_react` is called in one place only, since it is inlined.
            if line.woken:
                line.woken -= 1
                root = int(state.visits[line.woken][WOKEN])
                state.stations[root].woken = 0
            elif position < last:
                root, position = j if j >= 0 else int(state.links[state.sides[position]].station), position + 1
            else:
                root, position = next_loader(state, now), position + 1
            if root < 0:
                break
            _react(state, root, now)
    _restart_time(state, period)
    line.output = 0.0
    for u in range(len(state.members)):
        line.output += state.units[u].flow * state.units[u].good
    for b in range(len(state.buffers)):
        line.output += state.buffers[b].sold
    return events
