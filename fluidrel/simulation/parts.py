"""The event loop for parts. An event is the end of a cycle, a failure or a repair.

It may let other parts move, at the same instant. Stations that may now be able to start wait on a stack until none can,
and then the machines that changed have their timers and accounts brought up to date, each once.
"""

import math

from fluidrel.simulation.clocks import account_line, move_on, restart_clocks, schedule, set_pace, start_clocks
from fluidrel.simulation.draws import sample
from fluidrel.simulation.records import signed
from fluidrel.simulation.tallies import BLOCKED, DOWN, STARVED, WORKING, count_age
from fluidrel.simulation.world import World
from fluidrel.support.compiling import leaf, step

IDLE, BUSY, HOLDING = range(3)
_STATIONS, _MACHINES = range(2)  # The two stacks, which are the columns of `visits`.


@step
def _wake(world: World, j: int) -> None:
    """Station j, or one that shares an input with it, may be able to start."""
    station, line = world.stations[j], world.line[0]
    if not station.woken:
        station.woken, world.visits[line.woken][_STATIONS] = 1, j
        line.woken += 1


@step
def _touch(world: World, u: int) -> None:
    """Machine u has changed."""
    machine, line = world.machines[u], world.line[0]
    if not machine.touched:
        machine.touched, world.visits[line.touched][_MACHINES] = 1, u
        line.touched += 1


@step
def _enter(world: World, u: int, phase: int) -> None:
    """Put a machine in a new phase, behind all that got there before it."""
    machine, line = world.machines[u], world.line[0]
    line.turns += 1
    machine.phase, machine.turn = phase, line.turns
    _touch(world, u)


@step
def _account_buffer(world: World, b: int, now: float) -> None:
    buffer = world.buffers[b]
    elapsed, buffer.since = now - buffer.since, now
    buffer.area += buffer.level * elapsed
    buffer.empty += elapsed * (buffer.level + buffer.held == 0)
    buffer.full += elapsed * (buffer.level == buffer.capacity and buffer.level + buffer.held > 0)
    unit = world.units[buffer.unit]
    unit.time[DOWN] += elapsed * (unit.top == 0)


@step
def _release(world: World, u: int, scrapped: bool) -> None:
    """A part has left machine u. So has its pallet, if the loop ends here or the part was scrapped."""
    j = world.units[u].station
    _enter(world, u, IDLE)
    _wake(world, j)
    for place in range(world.stations[j].first_loop, world.stations[j].last_loop):
        loop = world.loops[world.routes[place]]
        if scrapped or loop.unload == j:
            loop.free += 1
            _wake(world, loop.load)


@step
def _hand_over(world: World, b: int) -> float:
    """Take one part from the machine that has been blocked longest at buffer b. Returns when the part was born."""
    buffer, first, where, turn = world.buffers[b], 0, 0, math.inf
    for place in range(buffer.first, buffer.middle):
        k = world.sides[place]
        station = world.stations[world.links[k].station]
        for member in range(station.first, station.last):
            machine = world.machines[world.members[member]]
            at = machine.holds + k - station.first_link
            if world.held[at] > 0 and machine.turn < turn:
                first, where, turn = world.members[member], at, machine.turn
    machine = world.machines[first]
    world.held[where] -= 1
    buffer.held -= 1
    machine.parts -= 1
    if machine.parts == 0:
        _release(world, first, False)
    return machine.born


@step
def _move(world: World, b: int, wanted: float, now: float) -> float:
    """Take `wanted` parts out of buffer b, and let in all that it has room for. Returns the earliest birth of those.

    A ring keeps the births of the parts at the front. Those of any further back are lost, and count as −∞.
    """
    buffer, born = world.buffers[b], math.inf
    if buffer.since != now:
        _account_buffer(world, b, now)
    while wanted > 0 or (buffer.held > 0 and buffer.level < buffer.capacity and world.units[buffer.unit].top > 0):
        if wanted > 0 and buffer.level > 0:
            front = buffer.ring + buffer.front
            born, world.births[front] = min(born, world.births[front]), -math.inf
            buffer.front = buffer.front + 1 if buffer.front + 1 < buffer.length else 0
            buffer.level, wanted = buffer.level - 1, wanted - 1
        else:
            birth = _hand_over(world, b)
            if wanted > 0:
                born, wanted = min(born, birth), wanted - 1
            else:
                if buffer.level < buffer.length:
                    back = buffer.front + int(buffer.level)
                    world.births[buffer.ring + (back if back < buffer.length else back - buffer.length)] = birth
                buffer.level += 1
    return born


@step
def _can_start(world: World, j: int, member: int) -> bool:
    station, u = world.stations[j], world.members[member]
    if world.machines[u].phase != IDLE or world.units[u].top == 0 or station.halts:
        return False
    for k in range(station.first_link, station.first_output):
        buffer = world.buffers[world.links[k].buffer]
        if buffer.level + buffer.held < world.numbers[world.links[k].ratios + member - station.first]:
            return False
    for place in range(station.first_loop, station.last_loop):
        loop = world.loops[world.routes[place]]
        if loop.load == j and loop.free < 1:
            return False
    return True


@step
def _next_to_start(world: World, j: int) -> int:
    """Among the machines of station j and its rivals that can start, the place in `members` of the longest idle."""
    station, found, turn = world.stations[j], -1, math.inf
    is_source = station.first_link == station.first_output
    for k in range(station.first_link, station.first_output + is_source):
        first = last = 0
        if not is_source:
            buffer = world.buffers[world.links[k].buffer]
            first, last = buffer.middle, buffer.last
        for place in range(first, last + is_source):
            rival = j if is_source else world.links[world.sides[place]].station
            for member in range(world.stations[rival].first, world.stations[rival].last):
                if world.machines[world.members[member]].turn < turn and _can_start(world, rival, member):
                    found, turn = signed(member), world.machines[world.members[member]].turn
    return found


@step
def _start(world: World, member: int, now: float) -> None:
    u = world.members[member]
    machine, j = world.machines[u], world.units[u].station
    station = world.stations[j]
    _enter(world, u, BUSY)
    machine.work, machine.speed = sample(world.streams[machine.cycle], world.numbers) * machine.rate, -1.0
    machine.born = world.line[0].epoch + now
    for place in range(station.first_loop, station.last_loop):
        world.loops[world.routes[place]].free -= world.loops[world.routes[place]].load == j
    for k in range(station.first_link, station.first_output):
        link = world.links[k]
        wanted = world.numbers[link.ratios + member - station.first]
        machine.born = min(machine.born, _move(world, link.buffer, wanted, now))


@step
def _finish(world: World, u: int, now: float) -> None:
    """Machine u has ended a cycle. Its part is scrapped, leaves the line, or is offered to its output buffers."""
    machine, unit, line = world.machines[u], world.units[u], world.line[0]
    station = world.stations[unit.station]
    unit.flow += 1
    scrapped = machine.scraps > 0 and sample(world.streams[machine.scrap], world.numbers) > 0
    if station.is_final and not scrapped:
        line.output += 1
        count_age(world.ages, line.epoch + now - machine.born, line.age_scale)
    if station.is_final or scrapped:
        _release(world, u, scrapped)
        return
    _enter(world, u, HOLDING)
    for k in range(station.first_output, station.last_link):
        b, parts = world.links[k].buffer, world.numbers[world.links[k].ratios + machine.seat]
        _account_buffer(world, b, now)
        world.held[machine.holds + k - station.first_link] = parts
        world.buffers[b].held += parts
        machine.parts += parts


@step
def _offer(world: World, j: int, now: float) -> None:
    """Let station j unload what it can, and wake those that it feeds."""
    for k in range(world.stations[j].first_output, world.stations[j].last_link):
        b = world.links[k].buffer
        _move(world, b, 0.0, now)
        _wake(world, world.links[world.sides[world.buffers[b].middle]].station)


@step
def _update(world: World, u: int, now: float) -> None:
    """Book the time since machine u last changed, and set its timers for what it does now."""
    machine, unit = world.machines[u], world.units[u]
    station = world.stations[unit.station]
    elapsed, machine.since, machine.touched = now - machine.since, now, 0
    unit.time[machine.status] += elapsed
    unit.occupied += elapsed * machine.occupied
    machine.work -= max(machine.speed, 0.0) * elapsed
    status = WORKING if machine.phase == BUSY else BLOCKED if machine.phase == HOLDING else STARVED
    if station.halts and machine.phase != HOLDING:
        status = BLOCKED
        for k in range(station.first_link, station.first_output):
            status = STARVED if world.units[world.buffers[world.links[k].buffer].unit].top == 0 else status
    status = DOWN if unit.top == 0 else status
    speed, change = unit.top * (status == WORKING), int(status == WORKING) - int(machine.status == WORKING)
    if speed != machine.speed:
        schedule(world, len(world.units) + u, now + max(machine.work, 0.0) / speed if speed > 0 else math.inf)
    machine.speed, machine.status, machine.occupied = speed, status, machine.phase != IDLE
    if change and station.is_final:
        account_line(world, now)
        world.line[0].delivering += change
    for k in range(station.first_link - 1, station.last_link if change else station.first_link):
        clock, running = signed(u), int(status == WORKING)  # Its own clock, and then those of its buffers.
        if k >= station.first_link:
            buffer = world.buffers[world.links[k].buffer]
            buffer.running += change
            clock, running = buffer.unit, int(buffer.running > 0)
        set_pace(world, clock, running, now)


@step
def _change_buffer(world: World, u: int, now: float) -> None:
    """Unit u, a buffer, has failed or been repaired."""
    buffer = world.buffers[u - len(world.machines)]
    for place in range(buffer.first, buffer.last):
        j = world.links[world.sides[place]].station
        world.stations[j].halts += 1 if world.units[u].top == 0 else -1
        _wake(world, j)
        for member in range(world.stations[j].first, world.stations[j].last):
            _touch(world, world.members[member])
    set_pace(world, u, buffer.running > 0, now)


@step
def _happen(world: World, timer: int, now: float) -> int:
    """Returns a station that may have something to unload."""
    if timer >= len(world.units):
        _finish(world, timer - len(world.units), now)
        return world.units[timer - len(world.units)].station
    if timer >= len(world.machines):
        _account_buffer(world, timer - len(world.machines), now)
    move_on(world, timer, now)
    if timer >= len(world.machines):
        _change_buffer(world, timer, now)
        return world.links[world.sides[world.buffers[timer - len(world.machines)].first]].station
    _touch(world, timer)
    _wake(world, world.units[timer].station)
    return world.units[timer].station


@step
def _settle(world: World, now: float) -> None:
    line = world.line[0]
    while line.woken:
        j = world.visits[line.woken - 1][_STATIONS]
        station = world.stations[j]
        if not station.is_alone:
            member = _next_to_start(world, j)
        else:
            member = station.first if _can_start(world, j, station.first) else -1
        if member < 0 or station.is_alone:
            station.woken = 0
            line.woken -= 1
        if member >= 0:
            _start(world, member, now)
    for i in range(line.touched):
        _update(world, world.visits[i][_MACHINES], now)
    line.touched = 0


@leaf
def advance_parts(world: World, period: float, fresh: bool, moved: bool) -> int:
    """As `events.advance`."""
    if fresh:
        start_clocks(world)
    if fresh or moved:
        for timer in range(len(world.due)):
            schedule(world, timer, world.due[timer])
    events, unsettled = 0, len(world.stations) * (fresh or moved)
    now = 0.0
    while now < period:  # Each step is called in one place only, since it is inlined.
        timer, j = world.winners[1], -1
        if unsettled:
            unsettled -= 1
            j = unsettled
            _wake(world, j)
        elif world.due[timer] < period:
            now = max(world.due[timer], now)
            j, events = _happen(world, timer, now), events + 1
        else:
            now = period
        for u in range(len(world.machines) if j < 0 or (fresh and not events and j == 0) else 0):
            _touch(world, u)
        if j >= 0:
            _offer(world, j, now)
        _settle(world, now)
    for b in range(len(world.buffers)):
        _account_buffer(world, b, period)
        world.buffers[b].since = 0.0
    for u in range(len(world.machines)):
        world.machines[u].since = 0.0
    restart_clocks(world, period)
    return events
