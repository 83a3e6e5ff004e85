"""How parts pass through buffers: from blocked machines or from outside, along a conveyor, and on to customers.

Parts that have just arrived count as `held`, as if by a blocked machine, and a customer who has just come counts as
backlog. If that is still so a moment later, they are lost or late.
"""

import math

from fluidrel.simulation.events.belts import add_load, next_due, unload
from fluidrel.simulation.events.clocks import schedule, set_stocked, wake
from fluidrel.simulation.events.state import ARRIVALS, BACKLOG, IDLE, TOUCHED, BufferState, EventState
from fluidrel.simulation.sampling.draws import sample
from fluidrel.simulation.tallies import DOWN, count_lead_time
from fluidrel.support.compiling import step


@step
def first_timer(state: EventState, b: int) -> int:
    """The timer of buffer b's conveyor. That of its arrivals or demand follows it."""
    return len(state.units) + len(state.machines) + 2 * b


@step
def at_hand(buffer: BufferState) -> float:
    """How many parts can be taken from a buffer now, with those that are held for it."""
    return buffer.level - buffer.travelling if buffer.travel else buffer.level + buffer.held


@step
def touch(state: EventState, u: int) -> None:
    """Note that machine u has changed, so that its timers and sums are updated."""
    machine, line = state.machines[u], state.line[0]
    if not machine.touched:
        machine.touched, state.visits[line.touched][TOUCHED] = 1, u
        line.touched += 1


@step
def enter(state: EventState, u: int, phase: int) -> None:
    """Put a machine in a new phase, behind all that got there before it."""
    machine, line = state.machines[u], state.line[0]
    line.turns += 1
    machine.phase, machine.turn = phase, line.turns
    touch(state, u)


@step
def account_buffer(state: EventState, b: int, now: float) -> None:
    """Bring the sums of buffer b up to date."""
    buffer = state.buffers[b]
    elapsed, buffer.since = now - buffer.since, now
    buffer.area += buffer.level * elapsed
    buffer.empty += elapsed * (buffer.level + buffer.held == 0)
    buffer.full += elapsed * (buffer.level == buffer.capacity and buffer.level + buffer.held > 0)
    unit = state.units[buffer.unit]
    unit.time[DOWN] += elapsed * (unit.top == 0)
    if not buffer.is_plain:
        buffer.owed += elapsed * buffer.backlog * (buffer.end == BACKLOG)
        buffer.renewed += elapsed * (buffer.level == buffer.travelling)


@step
def release(state: EventState, u: int, scrapped: bool) -> None:
    """Free machine u, whose part has left. The pallet is freed too if its loop ends here or the part was scrapped."""
    j = state.units[u].station
    enter(state, u, IDLE)
    wake(state, j)
    for position in range(state.stations[j].first_loop, state.stations[j].last_loop):
        loop = state.loops[state.routes[position]]
        if scrapped or loop.unload == j:
            loop.free += 1
            wake(state, loop.load)


@step
def _hand_over(state: EventState, b: int, now: float) -> float:
    """Take one part that has arrived at buffer b, or from the machine blocked there longest. Returns its birth."""
    buffer, first, where, turn = state.buffers[b], 0, 0, math.inf
    buffer.held -= 1
    if buffer.end == ARRIVALS:
        return state.line[0].epoch + now
    for position in range(buffer.first, buffer.middle):
        k = state.sides[position]
        station = state.stations[state.links[k].station]
        for member in range(station.first, station.last):
            machine = state.machines[state.members[member]]
            at = machine.holds + k - station.first_link
            if state.held[at] > 0 and machine.turn < turn:
                first, where, turn = state.members[member], at, machine.turn
    machine = state.machines[first]
    state.held[where] -= 1
    machine.parts -= 1
    if machine.parts == 0:
        release(state, first, False)
    return machine.born


@step
def move(state: EventState, b: int, wanted: float, now: float) -> float:
    """Take `wanted` parts out of buffer b, and let in all that it has room for. Returns the earliest birth of those.

    A ring keeps the births of the parts at the front. Those of any further back are lost, and count as −∞.
    """
    buffer, born = state.buffers[b], math.inf
    if buffer.since != now:
        account_buffer(state, b, now)
    while wanted > 0 or (buffer.held > 0 and buffer.level < buffer.capacity and state.units[buffer.unit].top > 0):
        if wanted > 0 and buffer.level > 0:
            front = buffer.ring + buffer.front
            born, state.births[front] = min(born, state.births[front]), -math.inf
            buffer.front = buffer.front + 1 if buffer.front + 1 < buffer.length else 0
            buffer.level, wanted = buffer.level - 1, wanted - 1
        else:
            birth = _hand_over(state, b, now)
            if wanted > 0:
                born, wanted = min(born, birth), wanted - 1
            else:
                if buffer.level < buffer.length:
                    back = buffer.front + int(buffer.level)
                    state.births[buffer.ring + (back if back < buffer.length else back - buffer.length)] = birth
                buffer.level += 1
                if buffer.travel:
                    add_load(state, buffer, now, 0.0).amount += 1
                    buffer.travelling += 1
                    if buffer.loaded == 1:
                        schedule(state, first_timer(state, b), now + buffer.travel)
    return born


@step
def pass_on(state: EventState, b: int, now: float) -> None:
    """Let buffer b take in what it has room for and serve its customers, or else wake the stations that it feeds."""
    buffer, line = state.buffers[b], state.line[0]
    while True:
        is_stocked = buffer.end > ARRIVALS and at_hand(buffer) > 0 and state.units[buffer.unit].top > 0
        sells = is_stocked and buffer.backlog > 0
        born = move(state, b, 1.0 * sells, now)
        if not sells:
            break
        buffer.backlog -= 1
        line.output += 1
        count_lead_time(state.lead_times, line.epoch + now - born, line.bin_scale)
    if buffer.end > ARRIVALS:
        set_stocked(state, buffer, is_stocked, now)
    else:
        wake(state, state.links[state.sides[buffer.middle]].station)


@step
def start_intervals(state: EventState) -> None:
    """Draw when the first arrivals and customers come."""
    for b in range(len(state.buffers)):
        buffer = state.buffers[b]
        if buffer.end:
            state.due[first_timer(state, b) + 1] = (
                sample(state.streams[buffer.interval], state.numbers) - buffer.head_start
            )


@step
def _visit(state: EventState, buffer: BufferState) -> float:
    """Let parts arrive or a customer come, or turn away what came a moment ago. Returns the time until the next."""
    if buffer.pending >= 0:
        wait, buffer.pending = buffer.pending, -1.0
        if buffer.end == ARRIVALS:
            buffer.missed, buffer.held = buffer.missed + buffer.held, 0.0
        else:
            buffer.missed += buffer.backlog > 0
            buffer.backlog *= buffer.end == BACKLOG
        return wait
    buffer.asked += buffer.rate
    if buffer.end == ARRIVALS:
        buffer.held = buffer.rate
        is_sure = buffer.level + buffer.held <= buffer.capacity and state.units[buffer.unit].top > 0
    else:
        buffer.backlog += 1
        is_sure = buffer.is_stocked > 0
    interval = sample(state.streams[buffer.interval], state.numbers)
    wait = interval if is_sure else min(interval, state.line[0].grace)
    buffer.pending = -1.0 if is_sure else interval - wait
    return wait


@step
def handle_timer(state: EventState, timer: int, now: float) -> int:
    """Handle a timer of a buffer's conveyor, arrivals or demand, and return that buffer."""
    b = (timer - first_timer(state, 0)) >> 1
    buffer = state.buffers[b]
    account_buffer(state, b, now)
    if timer == first_timer(state, b):
        buffer.travelling -= unload(state, buffer)
        due = next_due(state, buffer)
    else:
        due = now + _visit(state, buffer)
    schedule(state, timer, due)
    return b
