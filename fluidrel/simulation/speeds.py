"""How fast each station can run.

Only a buffer at one of its ends ties stations together, and those ties form a tree. So two passes over the tree
settle all speeds: each station offers a buffer the speed that its other buffers allow, and each buffer limits a
station to the speed that the other stations' offers allow.
"""

from fluidrel.simulation.world import BETWEEN, EMPTY, FULL, World
from fluidrel.support.compiling import step


@step
def offered(world: World, first: int, last: int) -> float:
    """The material that the stations on sides[first:last] offer to move."""
    link = world.links[world.sides[first]]  # Most sides have only this one, and skip the loop.
    total = link.weight * link.offer
    for place in range(first + 1, last):
        link = world.links[world.sides[place]]
        total += link.weight * link.offer
    return total


@step
def _limit(world: World, k: int) -> float:
    link = world.links[k]
    buffer = world.buffers[link.buffer]
    if buffer.capacity > 0 and buffer.at != (EMPTY if link.is_input else FULL):
        return 1.0
    if link.is_input:
        flow, first, last = offered(world, buffer.first, buffer.middle), buffer.middle, buffer.last
    else:
        flow, first, last = offered(world, buffer.middle, buffer.last), buffer.first, buffer.middle
    if flow == 0 or link.weight == 0:
        return 1.0 if flow > 0 else 0.0
    if last - first == 1:
        return min(flow / link.weight, 1.0)
    speed = 0.0
    while True:  # Rivals share by top rate; what one of them cannot use raises the others' speed.
        spare, sharing = flow, link.weight
        for place in range(first, last):
            if world.sides[place] != k:
                rival = world.links[world.sides[place]]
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
def allowed(world: World, j: int, ignoring: int) -> float:
    """The speed that station j's buffers allow, leaving out one link."""
    station = world.stations[j]
    speed = 0.0 if station.halts else station.cap
    for k in range(station.first_link, station.last_link):
        if k != ignoring:
            speed = min(speed, world.links[k].limit)
    return speed


@step
def negotiate(world: World, root: int) -> int:
    """Set the limits on all stations that are tied to `root`. They are left in `visits`; returns their number."""
    visits = world.visits
    visits[0][0], visits[0][1] = root, -1
    count, done = 1, 0
    while done < count:
        station = world.stations[visits[done][0]]
        for k in range(station.first_link, station.last_link):
            buffer = world.buffers[world.links[k].buffer]
            if k != visits[done][1] and buffer.at != BETWEEN:
                for place in range(buffer.first, buffer.last):
                    other = world.sides[place]
                    if other != k:
                        visits[count][0], visits[count][1] = world.links[other].station, other
                        count += 1
        done += 1
    for i in range(count - 1, -1, -1):
        j, parent = visits[i][0], visits[i][1]
        for k in range(world.stations[j].first_link, world.stations[j].last_link):
            if k != parent:
                world.links[k].limit = _limit(world, k)
        if parent >= 0:
            world.links[parent].offer = allowed(world, j, parent)
    for i in range(count):
        j, parent = visits[i][0], visits[i][1]
        if parent >= 0:
            world.links[parent].limit = _limit(world, parent)
        for k in range(world.stations[j].first_link, world.stations[j].last_link):
            if k != parent:
                world.links[k].offer = allowed(world, j, k)
    return count
