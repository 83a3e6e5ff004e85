"""What travels on a conveyor, as a queue of loads in the order in which they reach its exit."""

import math

from fluidrel.simulation.events.state import BufferState, EventState, Load
from fluidrel.support.compiling import step


@step
def load_at(state: EventState, buffer: BufferState, k: int) -> Load:
    """The load that has k others between it and the exit."""
    position = buffer.next_load + k
    return state.loads[buffer.belt + (position if position < buffer.belt_length else position - buffer.belt_length)]


@step
def next_due(state: EventState, buffer: BufferState) -> float:
    """When the next load reaches the exit."""
    return load_at(state, buffer, 0).due if buffer.loaded else math.inf


@step
def add_load(state: EventState, buffer: BufferState, now: float, within: float) -> Load:
    """The load that enters now. It is the latest one if that entered `within` this time, or if the ring is full."""
    due = now + buffer.travel
    is_new = not buffer.loaded or due > load_at(state, buffer, buffer.loaded - 1).due + within
    if is_new and buffer.loaded == buffer.belt_length:
        buffer.overflowed = 1
    elif is_new:
        load_at(state, buffer, buffer.loaded).amount = 0.0
        buffer.loaded += 1
    load = load_at(state, buffer, buffer.loaded - 1)
    load.due = due if is_new else load.due
    return load


@step
def unload(state: EventState, buffer: BufferState) -> float:
    """Take the load that has reached the exit off the queue, and return its amount."""
    amount = load_at(state, buffer, 0).amount
    buffer.next_load = buffer.next_load + 1 if buffer.next_load + 1 < buffer.belt_length else 0
    buffer.loaded -= 1
    return amount
