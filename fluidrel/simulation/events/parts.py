"""The discrete-event loop for parts. An event is the end of a cycle, a failure, a repair, the start or end of a
break, or one of those at a buffer that `stock` handles.

An event may let other parts move at the same instant. Stations that may now be able to start wait on a stack until none
can, and then the machines that changed have their timers and sums brought up to date, each once. A part's birth is the
time at which it entered the line.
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
    wake,
)
from fluidrel.simulation.events.state import BUSY, HOLDING, IDLE, RESTING, TOUCHED, WOKEN, EventState, StationState
from fluidrel.simulation.events.stock import (
    account_buffer,
    at_hand,
    enter,
    first_timer,
    handle_timer,
    move,
    pass_on,
    release,
    start_intervals,
    touch,
)
from fluidrel.simulation.records import signed
from fluidrel.simulation.sampling.draws import sample
from fluidrel.simulation.tallies import BLOCKED, DOWN, STARVED, WORKING, count_lead_time
from fluidrel.support.compiling import leaf, step


@step
def _can_start(state: EventState, j: int, member: int) -> bool:
    """Whether the machine members[member] of station j is idle, up and on, and has its parts and a pallet."""
    station, u = state.stations[j], state.members[member]
    if state.machines[u].phase != IDLE or state.units[u].top == 0 or station.halts | state.units[u].off:
        return False
    if station.returned:
        return True
    for k in range(station.first_link, station.first_output):
        link = state.links[k]
        if at_hand(state.buffers[link.buffer]) < state.numbers[link.ratios + member - station.first]:
            return False
    for position in range(station.first_loop, station.last_loop):
        loop = state.loops[state.routes[position]]
        if loop.load == j and loop.free < 1:
            return False
    return True


@step
def _next_to_start(state: EventState, j: int) -> int:
    """Choose the longest idle machine that can start, in station j or a station that shares an input with it.

    Returns its position in `members`, or −1.
    """
    station, found, turn = state.stations[j], -1, math.inf
    is_source = station.first_link == station.first_output
    for k in range(station.first_link, station.first_output + is_source):
        first = last = 0
        if not is_source:
            buffer = state.buffers[state.links[k].buffer]
            first, last = buffer.middle, buffer.last
        for position in range(first, last + is_source):
            rival = j if is_source else state.links[state.sides[position]].station
            for member in range(state.stations[rival].first, state.stations[rival].last):
                if state.machines[state.members[member]].turn < turn and _can_start(state, rival, member):
                    found, turn = signed(member), state.machines[state.members[member]].turn
    return found


@step
def _change_returned(station: StationState, change: int, now: float) -> None:
    """Change the number of parts that wait for rework at a station, and bring its sum up to date."""
    station.queued += station.returned * (now - station.since)
    station.returned, station.since = station.returned + change, now


@step
def _send_back(state: EventState, u: int, now: float) -> None:
    """Put the part of machine u, with its pallet, in the queue of the station where it is to be reworked."""
    machine = state.machines[u]
    station = state.stations[machine.returns_to]
    if station.returned < station.length:  # The births of any more are lost, as in a buffer.
        state.births[station.ring + (station.front + int(station.returned)) % station.length] = machine.born
    _change_returned(station, 1, now)
    enter(state, u, IDLE)
    wake(state, state.units[u].station)
    wake(state, machine.returns_to)


@step
def _start(state: EventState, member: int, now: float) -> None:
    """Start a cycle on the machine members[member], which takes a part for rework, or new ones and a pallet."""
    u = state.members[member]
    machine, j = state.machines[u], state.units[u].station
    station = state.stations[j]
    enter(state, u, BUSY)
    machine.work, machine.speed = sample(state.streams[machine.cycle], state.numbers) * machine.rate, -1.0
    if station.returned:
        front = station.ring + station.front
        machine.born, state.births[front] = state.births[front], -math.inf
        station.front = (station.front + 1) % station.length
        _change_returned(station, -1, now)
        return
    machine.born = state.line[0].epoch + now
    for position in range(station.first_loop, station.last_loop):
        state.loops[state.routes[position]].free -= state.loops[state.routes[position]].load == j
    for k in range(station.first_link, station.first_output):
        link = state.links[k]
        wanted = state.numbers[link.ratios + member - station.first]
        machine.born = min(machine.born, move(state, link.buffer, wanted, now))


@step
def _finish(state: EventState, u: int, now: float) -> None:
    """End the cycle of machine u. Its part is sent back, is scrapped, leaves the line, or is offered onward."""
    machine, unit, line = state.machines[u], state.units[u], state.line[0]
    station = state.stations[unit.station]
    unit.flow += 1
    if machine.returns_to >= 0 and sample(state.streams[machine.rework], state.numbers) > 0:
        _send_back(state, u, now)
        return
    scrapped = machine.scraps > 0 and sample(state.streams[machine.scrap], state.numbers) > 0
    if station.is_final and not scrapped:
        line.output += 1
        count_lead_time(state.lead_times, line.epoch + now - machine.born, line.bin_scale)
    if station.is_final or scrapped:
        release(state, u, scrapped)
        return
    enter(state, u, HOLDING)
    for k in range(station.first_output, station.last_link):
        b, parts = state.links[k].buffer, state.numbers[state.links[k].ratios + machine.seat]
        account_buffer(state, b, now)
        state.held[machine.holds + k - station.first_link] = parts
        state.buffers[b].held += parts
        machine.parts += parts


@step
def _update(state: EventState, u: int, now: float) -> None:
    """Book the time since machine u last changed, and set its timers for what it does now."""
    machine, unit = state.machines[u], state.units[u]
    station = state.stations[unit.station]
    elapsed, machine.since, machine.touched = now - machine.since, now, 0
    unit.time[machine.status] += elapsed
    unit.occupied += elapsed * machine.occupied
    machine.work -= max(machine.speed, 0.0) * elapsed
    status = WORKING if machine.phase == BUSY else BLOCKED if machine.phase == HOLDING else STARVED
    if station.halts and machine.phase != HOLDING:
        status = BLOCKED
        for k in range(station.first_link, station.first_output):
            status = STARVED if state.units[state.buffers[state.links[k].buffer].unit].top == 0 else status
    status = RESTING if unit.off else DOWN if unit.top == 0 else status
    speed, change = unit.top * (status == WORKING), int(status == WORKING) - int(machine.status == WORKING)
    if speed != machine.speed:
        ends = now + max(machine.work, 0.0) / speed if speed > 0 else math.inf
        if unit.off and machine.phase == BUSY and machine.work < 2 * state.line[0].grace * machine.speed:
            ends, speed = now, -1.0  # The cycle ends just as the break starts.
        schedule(state, len(state.units) + u, ends)
    machine.speed, machine.status, machine.occupied = speed, status, machine.phase != IDLE
    if change and station.is_final:
        account_line(state, now)
        state.line[0].delivering += change
    for k in range(station.first_link - 1, station.last_link if change else station.first_link):
        clock, running = signed(u), int(status == WORKING)  # Its own clock, and then those of its buffers.
        if k >= station.first_link:
            buffer = state.buffers[state.links[k].buffer]
            buffer.running += change
            clock, running = buffer.unit, int(buffer.running > 0)
        set_clock_speed(state, clock, running, now)


@step
def _change_buffer(state: EventState, u: int, now: float) -> None:
    """Stop or restart the stations at the buffer that is unit u, which has failed or been repaired."""
    buffer = state.buffers[u - len(state.machines)]
    for position in range(buffer.first, buffer.last):
        j = state.links[state.sides[position]].station
        state.stations[j].halts += 1 if state.units[u].top == 0 else -1
        wake(state, j)
        for member in range(state.stations[j].first, state.stations[j].last):
            touch(state, state.members[member])
    set_clock_speed(state, u, buffer.running > 0, now)


@step
def _outputs(state: EventState, j: int) -> tuple[int, int]:
    """The range of `links` by which station j fills buffers."""
    return signed(state.stations[j].first_output), signed(state.stations[j].last_link)


@step
def _one_link(state: EventState, b: int) -> tuple[int, int]:
    """A range of `links` that has one link of buffer b."""
    k = signed(state.sides[state.buffers[b].first])
    return k, k + 1


@step
def _handle_event(state: EventState, timer: int, now: float) -> tuple[int, int]:
    """Handle a timer that is due. Returns the range of `links` at whose buffers parts may now be able to move."""
    if timer >= first_timer(state, 0):
        s = timer - state.line[0].first_schedule
        if s < 0:
            return _one_link(state, handle_timer(state, timer, now))
        switch_schedule(state, s, now)
        for position in range(state.schedules[s].first, state.schedules[s].last):
            touch(state, state.routes[position])
            wake(state, state.units[state.routes[position]].station)
        return 0, 0
    if timer >= len(state.units):
        _finish(state, timer - len(state.units), now)
        return _outputs(state, state.units[timer - len(state.units)].station)
    if timer >= len(state.machines):
        account_buffer(state, timer - len(state.machines), now)
    next_state(state, timer, now)
    if timer >= len(state.machines):
        _change_buffer(state, timer, now)
        return _one_link(state, timer - len(state.machines))
    touch(state, timer)
    wake(state, state.units[timer].station)
    return _outputs(state, state.units[timer].station)


@step
def _settle(state: EventState, now: float) -> None:
    """Start every cycle that can start now, and then update the machines that have changed."""
    line = state.line[0]
    while line.woken:
        j = state.visits[line.woken - 1][WOKEN]
        station = state.stations[j]
        if not station.is_alone:
            member = _next_to_start(state, j)
        else:
            member = station.first if _can_start(state, j, station.first) else -1
        if member < 0 or station.is_alone:
            station.woken = 0
            line.woken -= 1
        if member >= 0:
            _start(state, member, now)
    for i in range(line.touched):
        _update(state, state.visits[i][TOUCHED], now)
    line.touched = 0


@leaf
def advance_parts(state: EventState, period: float, fresh: bool, moved: bool) -> int:
    """Simulate a line of parts for a period, and return the number of events.

    A `fresh` state has its clocks drawn first. One whose levels were `moved` has every station try to start anew.
    """
    if fresh:
        start_clocks(state)
    if fresh or moved:
        start_intervals(state)
        for timer in range(len(state.due)):
            schedule(state, timer, state.due[timer])
    events, unsettled = 0, len(state.stations) * (fresh or moved)
    now = 0.0
    while now < period:  # Each step is called in one place only, since it is inlined.
        timer, first, last, updates_all = signed(state.winners[1]), 0, 0, False
        if unsettled:
            unsettled -= 1
            (first, last), updates_all = _outputs(state, unsettled), not unsettled
            wake(state, unsettled)
        elif state.due[timer] < period:
            now = max(state.due[timer], now)
            (first, last), events = _handle_event(state, timer, now), events + 1
        else:
            now, updates_all = period, True
        for u in range(len(state.machines) * updates_all):
            touch(state, u)
        for k in range(first, last):
            pass_on(state, state.links[k].buffer, now)
        _settle(state, now)
    for b in range(len(state.buffers)):
        account_buffer(state, b, period)
        state.buffers[b].since = 0.0
    for u in range(len(state.machines)):
        state.machines[u].since = 0.0
    for j in range(len(state.stations)):
        _change_returned(state.stations[j], 0, period)
        state.stations[j].since = 0.0
    restart_clocks(state, period)
    return events
