"""Controls in a flow, which slow a device from when a buffer's level reaches one mark until it is back at another."""

from fluidrel.simulation.events.state import BufferState, ControlState, EventState
from fluidrel.simulation.events.stations import account_station, set_share
from fluidrel.simulation.tallies import BLOCKED, STARVED
from fluidrel.support.compiling import step


@step
def _awaited(control: ControlState) -> tuple[float, int]:
    """The level at which a control switches next, and 1 or −1 for whether the level must rise or fall to it."""
    direction = 1 if control.at > control.until else -1
    return (control.until, -direction) if control.acts else (control.at, direction)


@step
def next_mark(state: EventState, buffer: BufferState) -> float:
    """The first level on a buffer's way at which a control switches, or else at which it is empty or full."""
    target = buffer.capacity if buffer.net > 0 else 0.0
    for position in range(buffer.first_control, buffer.last_control):
        mark, direction = _awaited(state.controls[state.routes[position]])
        if direction * buffer.net > 0 and direction * (target - mark) > 0:
            target = mark
    return target


@step
def _throttle(state: EventState, control: ControlState, now: float) -> None:
    """Hold the machines of a control's device to the least speed among those of its controls that act."""
    speed, stopped_as = 1.0, BLOCKED
    for c in range(control.first_peer, control.last_peer):
        peer = state.controls[c]
        if peer.acts:
            speed = min(speed, peer.speed)
            stopped_as = STARVED if peer.speed == 0 and peer.at < peer.until else stopped_as
    account_station(state, state.units[control.first].station, now)
    for u in range(control.first, control.last):
        state.units[u].throttle, state.units[u].stopped_as = speed, stopped_as
        set_share(state, u)


@step
def switch_controls(state: EventState, buffer: BufferState, now: float) -> None:
    """Switch each control whose mark the buffer's level has reached."""
    for position in range(buffer.first_control, buffer.last_control):
        control = state.controls[state.routes[position]]
        mark, direction = _awaited(control)
        if direction * (buffer.level - mark) >= 0:
            control.acts = 1 - control.acts
            buffer.renewed += 1
            _throttle(state, control, now)
