"""How fast each station of a flow can run.

Only an empty or full buffer ties stations together, and those ties form a tree. So two passes over the tree settle all
speeds: each station offers a buffer the speed that its other buffers allow, and each buffer limits a station to the
speed that the other stations' offers allow. Arrivals and demand make a fixed offer. So does a conveyor to the stations
after it, once nothing waits at its end; that ties them to each other, but not to those before it.
"""

from fluidrel.simulation.events.state import BETWEEN, EMPTY, FULL, EventState
from fluidrel.support.compiling import step


@step
def offered(state: EventState, first: int, last: int) -> float:
    """The material that the stations on sides[first:last] offer to move."""
    link = state.links[state.sides[first]]  # Most sides have only this one, and skip the loop.
    total = link.weight * link.offer
    for position in range(first + 1, last):
        link = state.links[state.sides[position]]
        total += link.weight * link.offer
    return total


@step
def _limit(state: EventState, k: int) -> float:
    """The speed to which link k's buffer limits its station, given the offers of the buffer's other stations."""
    link = state.links[k]
    buffer = state.buffers[link.buffer]
    if buffer.capacity > 0 and buffer.at != (EMPTY if link.is_input else FULL) and not link.is_input & buffer.drained:
        return 1.0
    if link.is_input:
        flow = buffer.supply if buffer.supply >= 0 else offered(state, buffer.first, buffer.middle)
        first, last = buffer.middle, buffer.last
    else:
        flow = buffer.demand if buffer.demand >= 0 else offered(state, buffer.middle, buffer.last)
        flow, first, last = min(flow, buffer.supply) if buffer.drained else flow, buffer.first, buffer.middle
    if flow == 0 or link.weight == 0:
        return 1.0 if flow > 0 else 0.0
    if last - first == 1:
        return min(flow / link.weight, 1.0)
    speed = 0.0
    while True:  # Rivals share by top rate; what one of them cannot use raises the others' speed.
        spare, sharing = flow, link.weight
        for position in range(first, last):
            if state.sides[position] != k:
                rival = state.links[state.sides[position]]
                if rival.offer <= speed:
                    spare -= rival.weight * rival.offer
                else:
                    sharing += rival.weight
        if spare >= sharing:
            return 1.0
        if spare / sharing <= speed:
            return speed
        speed = spare / sharing


@step
def allowed(state: EventState, j: int, ignoring: int) -> float:
    """The speed that station j's buffers and pallets allow, leaving out the link `ignoring`, which may be −1."""
    station = state.stations[j]
    speed = 0.0 if station.halts else station.cap
    for k in range(station.first_link, station.last_link):
        if k != ignoring:
            speed = min(speed, state.links[k].limit)
    return speed


@step
def propagate_limits(state: EventState, root: int) -> int:
    """Set the limits of all stations that are tied to `root`. Lists them in `visits`, and returns their number."""
    visits = state.visits
    visits[0][0], visits[0][1] = root, -1
    count, done = 1, 0
    while done < count:
        station = state.stations[visits[done][0]]
        for k in range(station.first_link, station.last_link):
            buffer = state.buffers[state.links[k].buffer]
            if k != visits[done][1] and (buffer.at != BETWEEN or state.links[k].is_input & buffer.drained):
                for position in range(buffer.middle if buffer.at == BETWEEN else buffer.first, buffer.last):
                    other = state.sides[position]
                    if other != k:
                        visits[count][0], visits[count][1] = state.links[other].station, other
                        count += 1
        done += 1
    for i in range(count - 1, -1, -1):
        j, parent = visits[i][0], visits[i][1]
        for k in range(state.stations[j].first_link, state.stations[j].last_link):
            if k != parent:
                state.links[k].limit = _limit(state, k)
        if parent >= 0:
            state.links[parent].offer = allowed(state, j, parent)
    for i in range(count):
        j, parent = visits[i][0], visits[i][1]
        if parent >= 0:
            state.links[parent].limit = _limit(state, parent)
        for k in range(state.stations[j].first_link, state.stations[j].last_link):
            if k != parent:
                state.links[k].offer = allowed(state, j, k)
    return count
