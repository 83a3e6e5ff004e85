"""The event loop for a flow. Between events every flow is constant, so levels and clocks are brought up to date only
when their rates change, and an event costs time only for the stations that it touches."""

import math

from fluidrel.simulation.clocks import account_line, move_on, restart_clocks, schedule, set_pace, start_clocks
from fluidrel.simulation.pallets import next_loader, set_cap
from fluidrel.simulation.speeds import allowed, negotiate, offered
from fluidrel.simulation.tallies import BLOCKED, DOWN, STARVED, WORKING
from fluidrel.simulation.world import BETWEEN, EMPTY, FULL, World
from fluidrel.support.compiling import leaf, step

_ROUNDING = 1e-14  # A net flow below this share of the flow is no flow.
_MOST_ROUNDS = 1000  # Of settling the loops. Each round leaves only the share of the error that is scrapped.


@step
def _account_station(world: World, j: int, now: float) -> None:
    station = world.stations[j]
    elapsed, station.since = now - station.since, now
    for place in range(station.first, station.last):
        unit = world.units[world.members[place]]
        unit.flow += unit.top * station.speed * elapsed
        unit.time[station.status if unit.top > 0 else DOWN] += elapsed


@step
def _account_buffer(world: World, b: int, now: float) -> None:
    buffer = world.buffers[b]
    elapsed, buffer.since = now - buffer.since, now
    level = min(max(buffer.level + buffer.net * elapsed, 0.0), buffer.capacity)
    buffer.area += (buffer.level + level) / 2 * elapsed
    buffer.level = level
    buffer.empty += elapsed * (buffer.at == EMPTY)
    buffer.full += elapsed * (buffer.at == FULL)
    unit = world.units[buffer.unit]
    unit.time[DOWN] += elapsed * (unit.top == 0)


@step
def _weigh(world: World, j: int) -> None:
    station = world.stations[j]
    for k in range(station.first_link, station.last_link):
        link = world.links[k]
        link.weight = 0.0
        for i in range(station.last - station.first):
            link.weight += world.units[world.members[station.first + i]].top * world.numbers[link.ratios + i]


@step
def _set_speed(world: World, j: int, now: float, changed: bool) -> None:
    station = world.stations[j]
    speed = allowed(world, j, -1)
    status = WORKING if speed > 0 else BLOCKED if station.cap > 0 else STARVED
    for k in range(station.first_link, station.last_link if speed == 0 else 0):
        link = world.links[k]
        if link.is_input and (link.limit == 0 or world.units[world.buffers[link.buffer].unit].top == 0):
            status = STARVED
    if not changed and speed == station.speed and status == station.status:
        return
    _account_station(world, j, now)
    station.speed, station.status = speed, status
    delivering = 0
    for place in range(station.first, station.last):
        set_pace(world, world.members[place], speed, now)
        delivering |= station.is_final and speed * world.units[world.members[place]].top > 0
    if delivering != station.delivering:
        account_line(world, now)
        world.line[0].delivering += delivering - station.delivering
        station.delivering = delivering


@step
def _set_flow(world: World, b: int, now: float) -> None:
    buffer = world.buffers[b]
    inflow = outflow = 0.0
    for place in range(buffer.first, buffer.last):
        link = world.links[world.sides[place]]
        flow = link.weight * world.stations[link.station].speed
        inflow, outflow = (inflow, outflow + flow) if link.is_input else (inflow + flow, outflow)
    set_pace(world, buffer.unit, inflow + outflow, now)
    if buffer.capacity == 0:  # It counts as empty or full by which side last held the other back.
        supply, demand = offered(world, buffer.first, buffer.middle), offered(world, buffer.middle, buffer.last)
        if abs(supply - demand) > _ROUNDING * supply:
            _account_buffer(world, b, now)
            buffer.at = FULL if supply > demand else EMPTY
        return
    net = inflow - outflow
    if abs(net) <= _ROUNDING * inflow or net * buffer.at > 0:
        net = 0.0
    if net != buffer.net:
        _account_buffer(world, b, now)
        buffer.net = net
        time = math.inf
        if net != 0:
            buffer.at = BETWEEN
            time = now + (buffer.capacity - buffer.level if net > 0 else -buffer.level) / net
        schedule(world, len(world.units) + b, time)


@step
def _react(world: World, root: int, now: float) -> None:
    """Work out the new flows after something has changed at station `root`."""
    set_cap(world, root)
    count = negotiate(world, root)
    for i in range(count):
        _set_speed(world, world.visits[i][0], now, i == 0)
    for i in range(count):
        station = world.stations[world.visits[i][0]]
        for k in range(station.first_link, station.last_link):
            if k != world.visits[i][1]:
                _set_flow(world, world.links[k].buffer, now)


@step
def _change_buffer(world: World, u: int, at_end: bool) -> tuple[int, int]:
    """Unit u, a buffer, has reached an end, or else failed or been repaired. Returns the `sides` that must react."""
    buffer = world.buffers[u - len(world.units) + len(world.buffers)]
    if at_end:
        buffer.at, buffer.level = (FULL, buffer.capacity) if buffer.net > 0 else (EMPTY, 0.0)
        buffer.net = 0.0
        schedule(world, u + len(world.buffers), math.inf)
    else:
        for place in range(buffer.first, buffer.last):
            world.stations[world.links[world.sides[place]].station].halts += 1 if world.units[u].top == 0 else -1
    # A buffer at an end ties all its stations together, so that one of them leads to the rest.
    return buffer.first, buffer.last if buffer.at == BETWEEN else buffer.first + 1


@step
def _happen(world: World, timer: int, now: float) -> tuple[int, int, int]:
    """Returns the station that must react, or else −1 and the `sides` that must."""
    units = len(world.units)
    if timer >= units + len(world.buffers):
        world.loops[timer - units - len(world.buffers)].spent = 1
        return -1, 0, 0
    u = timer if timer < units else timer - len(world.buffers)
    j = int(world.units[u].station)
    if j >= 0:
        _account_station(world, j, now)
    else:
        _account_buffer(world, u - units + len(world.buffers), now)
    if timer < units:
        move_on(world, u, now)
    if j >= 0:
        _weigh(world, j)
        return j, 0, 1
    first, last = _change_buffer(world, u, timer >= units)
    return -1, int(first), int(last)


@step
def _restart_time(world: World, elapsed: float) -> None:
    """Bring all accounts up to date, and count time from here."""
    for j in range(len(world.stations)):
        _account_station(world, j, elapsed)
        world.stations[j].since = 0.0
    for b in range(len(world.buffers)):
        _account_buffer(world, b, elapsed)
        world.buffers[b].since = 0.0
    restart_clocks(world, elapsed)


@step
def _follows_rigidly(world: World, j: int) -> bool:
    """Whether station j is always tied to one before it, and so reacts along with that one."""
    station = world.stations[j]
    if station.first_link == station.last_link:
        return False
    link = world.links[station.first_link]
    return link.is_input != 0 and world.buffers[link.buffer].capacity == 0


@leaf
def advance(world: World, period: float, fresh: bool, moved: bool) -> int:
    """Run for a period, and return the number of events.

    A `fresh` world has its clocks drawn first. One whose levels were `moved` has all its flows worked out anew.
    """
    if fresh:
        start_clocks(world)
    if fresh or moved:
        for j in range(len(world.stations)):
            _weigh(world, j)
        for timer in range(len(world.due)):
            schedule(world, timer, world.due[timer] if timer < len(world.units) else math.inf)
        for b in range(len(world.buffers)):
            world.buffers[b].net = 0.0
    events, unsettled = 0, len(world.stations) * (fresh or moved)
    while unsettled or world.due[world.winners[1]] < period:
        if unsettled:
            j, unsettled = len(world.stations) - unsettled, unsettled - 1
            now, place, last = 0.0, 0, int(not _follows_rigidly(world, j))
        else:
            now, events = max(world.due[world.winners[1]], 0.0), events + 1
            j, place, last = _happen(world, int(world.winners[1]), now)
        while place < last + _MOST_ROUNDS:  # `_react` is called in one place only, since it is inlined.
            if place < last:
                root = j if j >= 0 else int(world.links[world.sides[place]].station)
            else:
                root = next_loader(world, now)
            if root < 0:
                break
            _react(world, root, now)
            place += 1
    _restart_time(world, period)
    world.line[0].output = 0.0
    for u in range(len(world.members)):
        world.line[0].output += world.units[u].flow * world.units[u].good
    return events
