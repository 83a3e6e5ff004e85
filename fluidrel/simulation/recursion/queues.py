"""Parts in a queue of the recursion: when each is offered and taken, also by arrivals and by customers.

Arrivals are drawn only when the station after them needs its next part, and customers only when a part has been made
for them. By then the times are known that say which of them found no place, or no part.
"""

from fluidrel.simulation.records import unsigned
from fluidrel.simulation.recursion.state import Queue, RecursionState, Slot
from fluidrel.simulation.sampling.draws import sample
from fluidrel.simulation.tallies import count_lead_time
from fluidrel.support.compiling import step


@step
def slot_of(state: RecursionState, queue: Queue, part: int) -> Slot:
    """The times of the part with this number in a queue."""
    return state.slots[unsigned(queue.ring + (part & queue.mask))]


@step
def take(state: RecursionState, queue: Queue, start: float, simple: bool) -> float:
    """Take the next part out of a queue, and add up what its stay means for the buffer. Returns when it was born."""
    part = queue.taken
    slot = slot_of(state, queue, part)
    slot_of(state, queue, part + queue.capacity).room = start if simple or queue.is_limited else 0.0
    offered, room = slot.offered, slot.room
    entered = max(offered, room)
    queue.area += start - entered
    queue.empty += max(offered - queue.last_taken, 0.0)
    queue.full += max(room - queue.last_entered, 0.0)
    if not simple and queue.travel:
        queue.renewed += max(entered + queue.travel - queue.last_taken, 0.0)
    queue.taken, queue.last_taken, queue.last_entered = part + 1, start, entered
    return slot.born


@step
def offer(state: RecursionState, queue: Queue, time: float, born: float) -> None:
    """Offer the next part to a queue, at this time."""
    slot = slot_of(state, queue, queue.offered)
    slot.offered, slot.born = time, born
    queue.offered += 1


@step
def ready_time(state: RecursionState, queue: Queue, part: int) -> float:
    """When a part that has been offered can be taken. On a conveyor it must first find a place, and then travel."""
    slot = slot_of(state, queue, part)
    return max(slot.offered, slot.room) + queue.travel if queue.travel else slot.offered


@step
def admit(state: RecursionState, queue: Queue) -> None:
    """Let parts arrive until the queue has those for one more cycle. Any that find it full are lost."""
    while queue.offered < queue.taken + queue.take:
        if not queue.left:
            queue.visit += sample(state.streams[queue.interval], state.numbers)
            queue.left, queue.asked = queue.lot, queue.asked + queue.lot
        if slot_of(state, queue, queue.offered).room > queue.visit + state.line[0].grace:
            queue.left, queue.missed = 0.0, queue.missed + queue.left
        else:
            queue.left -= 1
            offer(state, queue, queue.visit, queue.visit)


@step
def sell(state: RecursionState, queue: Queue) -> None:
    """Let customers come until they have taken all parts that were offered. Any that find none wait or are lost."""
    line = state.line[0]
    while queue.taken < queue.offered:
        ready = ready_time(state, queue, queue.taken)
        queue.visit += sample(state.streams[queue.interval], state.numbers)
        is_late = ready > queue.visit + line.grace
        queue.asked, queue.missed = queue.asked + 1, queue.missed + is_late
        if queue.has_backlog or not is_late:
            time = max(ready, queue.visit)
            queue.owed += (time - queue.visit) * queue.has_backlog
            line.available += time - max(ready, line.now)
            line.now, line.ended, line.output = time, line.ended + 1, line.output + 1
            count_lead_time(state.lead_times, time - take(state, queue, time, False), line.bin_scale)
