"""What is the same for a flow and for parts: failures, repairs and the crews that make them, and breaks."""

import math

import numpy as np

from fluidrel.simulation.calendar import next_break
from fluidrel.simulation.events.belts import load_at
from fluidrel.simulation.events.state import BY_OPERATION, BY_TIME, WOKEN, BufferState, EventState
from fluidrel.simulation.records import Records
from fluidrel.simulation.sampling.draws import first_uptime, pick, sample
from fluidrel.simulation.sampling.streams import ALL_BITS, STRIDE, scramble, uniform
from fluidrel.simulation.sampling.times import Mode
from fluidrel.simulation.tallies import Stream
from fluidrel.support.compiling import leaf, step


@leaf
def _thin(mode: Mode, streams: Records[Stream], numbers: np.ndarray) -> None:
    """Skip some of the failures that are drawn, with their repairs. The others keep their times and lengths."""
    up, down = streams[mode.up], streams[mode.down]
    while uniform(scramble(up.counter ^ ALL_BITS)) < mode.skipped:
        mode.left += sample(up, numbers)
        down.counter = (down.counter + STRIDE) & ALL_BITS


@step
def first_time_to_failure(
    modes: Records[Mode], first: int, last: int, streams: Records[Stream], numbers: np.ndarray
) -> float:
    """Put modes[first:last] at a random point of an uptime, and return the time to the first failure."""
    span = math.inf
    for m in range(first, last):
        modes[m].left = first_uptime(streams[modes[m].up], numbers)
        _thin(modes[m], streams, numbers)
        span = min(span, modes[m].left)
    return span


@step
def fail(modes: Records[Mode], first: int, last: int, span: float) -> int:
    """Take the `span` since the last failure off the clocks of modes[first:last]. Returns the first that ran out."""
    failed = -1
    for m in range(last - 1, first - 1, -1):
        modes[m].left -= span
        if modes[m].left <= 0:
            failed = m
    return failed


@step
def renew(
    modes: Records[Mode], first: int, last: int, repaired: int, streams: Records[Stream], numbers: np.ndarray
) -> float:
    """Draw a new uptime for the mode that was repaired. Returns the time to the next failure of modes[first:last]."""
    modes[repaired].left, span = sample(streams[modes[repaired].up], numbers), math.inf
    if modes[repaired].skipped:
        _thin(modes[repaired], streams, numbers)
    for m in range(first, last):
        span = min(span, modes[m].left)
    return span


@step
def schedule(state: EventState, timer: int, time: float) -> None:
    """Set when a timer is due. The earliest of all is then `winners[1]`."""
    due, winners = state.due, state.winners
    due[timer] = time
    node = len(due) + timer
    while node > 1:
        rival = winners[node ^ 1]
        if due[rival] < time:
            timer, time = rival, due[rival]
        node >>= 1
        winners[node] = timer


@step
def wake(state: EventState, j: int) -> None:
    """Note that station j may have to change its speed; or that it, or one that shares an input, may start a part."""
    station, line = state.stations[j], state.line[0]
    if not station.woken:
        station.woken, state.visits[line.woken][WOKEN] = 1, j
        line.woken += 1


@step
def set_clock_speed(state: EventState, u: int, speed: float, now: float) -> None:
    """Let a unit's clock run as its wear rule says, given the share of its top rate at which it now runs."""
    unit = state.units[u]
    if unit.first == unit.last:
        return
    pace = speed if unit.wear == BY_OPERATION else 1.0 * (speed > 0)
    pace = 1.0 - unit.waiting if unit.top == 0 or unit.wear == BY_TIME else pace
    pace = 0.0 if unit.off else pace
    if pace != unit.pace:
        unit.left = max(unit.left - unit.pace * (now - unit.since), 0.0)
        unit.pace, unit.since = pace, now
        schedule(state, u, now + unit.left / pace if pace > 0 else math.inf)


@step
def _account_crew(state: EventState, c: int, now: float) -> None:
    """Bring the sums of crew c up to date."""
    crew = state.crews[c]
    elapsed, crew.since = now - crew.since, now
    crew.busy += (min(crew.failed, crew.members) - crew.paused_repairs) * elapsed
    crew.waited += (max(crew.failed - crew.members, 0) - crew.paused_waits) * elapsed


@step
def call_crew(state: EventState, u: int, now: float) -> None:
    """Update the crew of unit u, which has just failed or just been repaired. Units are served in order of failure."""
    unit = state.units[u]
    crew = state.crews[unit.crew]
    _account_crew(state, unit.crew, now)
    if unit.top == 0:
        if crew.failed > crew.members:
            state.units[crew.last].behind = u
        elif crew.failed == crew.members:
            crew.first = u
        unit.waiting, crew.last = crew.failed >= crew.members, u
        crew.failed += 1
        crew.calls += 1
    else:
        crew.failed -= 1
        if crew.failed >= crew.members:
            waited = state.units[crew.first]
            waited.waiting, waited.pace, waited.since = 0, 0.0 if waited.off else 1.0, now
            schedule(state, crew.first, math.inf if waited.off else now + waited.left)
            crew.paused_waits -= waited.off > 0
            crew.paused_repairs += waited.off > 0
            crew.first = waited.behind


@step
def next_state(state: EventState, u: int, now: float) -> None:
    """Take a unit whose clock has run out into its next state, and draw how long it stays there."""
    unit, modes, streams, numbers = state.units[u], state.modes, state.streams, state.numbers
    was_down = unit.top == 0
    if unit.is_chain:
        mode = modes[unit.state]
        way = pick(numbers, mode.targets, mode.exits - 1, sample(streams[mode.down], numbers))
        unit.state = unit.first + int(numbers[mode.targets + mode.exits + way])
        unit.top, unit.span = modes[unit.state].top, sample(streams[modes[unit.state].up], numbers)
    elif unit.state < 0:
        unit.state = fail(modes, unit.first, unit.last, unit.span)
        unit.worn += unit.span
        unit.top, unit.span = 0.0, sample(streams[modes[unit.state].down], numbers)
    else:
        unit.span = renew(modes, unit.first, unit.last, unit.state, streams, numbers)
        unit.state, unit.top = -1, unit.rate
    unit.left, unit.since, unit.pace = unit.span, now, -1.0  # An impossible pace, so that any next one is a change.
    if unit.crew >= 0 and was_down != (unit.top == 0):
        call_crew(state, u, now)


@step
def switch_schedule(state: EventState, s: int, now: float) -> None:
    """Start or end the break of schedule s. The caller then updates its machines, whose clocks stand while off."""
    calendar = state.schedules[s]
    change, calendar.is_off = 1 - 2 * calendar.is_off, 1 - calendar.is_off
    if not calendar.is_off:
        next_break(calendar, state.numbers)
    schedule(state, state.line[0].first_schedule + s, calendar.break_end if calendar.is_off else calendar.break_start)
    for position in range(calendar.first, calendar.last):
        unit = state.units[state.routes[position]]
        paused, unit.off = int(unit.off + change > 0) - int(unit.off > 0), unit.off + change
        if unit.crew >= 0 and unit.top == 0:
            _account_crew(state, unit.crew, now)
            state.crews[unit.crew].paused_waits += paused * unit.waiting
            state.crews[unit.crew].paused_repairs += paused * (1 - unit.waiting)


@step
def start_clocks(state: EventState) -> None:
    """Put every unit at a random point of an uptime."""
    for u in range(len(state.units)):
        unit = state.units[u]
        unit.top = unit.rate
        if unit.is_chain:
            unit.span = sample(state.streams[state.modes[unit.state].up], state.numbers)
        else:
            unit.span = first_time_to_failure(state.modes, unit.first, unit.last, state.streams, state.numbers)
        unit.left = unit.span


@step
def account_line(state: EventState, now: float) -> None:
    """Bring the time that the line has been delivering up to date."""
    line = state.line[0]
    line.available += (now - line.since) * (line.delivering > 0)
    line.since = now


@step
def set_stocked(state: EventState, store: BufferState, is_stocked: bool, now: float) -> None:
    """Note whether a new customer would get something from a store at once, in which case the line is delivering."""
    account_line(state, now)
    state.line[0].delivering += int(is_stocked) - store.is_stocked
    store.is_stocked = is_stocked


@step
def restart_clocks(state: EventState, elapsed: float) -> None:
    """Make the present time 0 for all clocks, which keeps a long run as precise as a short one."""
    account_line(state, elapsed)
    state.line[0].since = 0.0
    state.line[0].epoch += elapsed
    for c in range(len(state.crews)):
        _account_crew(state, c, elapsed)
        state.crews[c].since = 0.0
    for u in range(len(state.units)):
        state.units[u].since -= elapsed
    for s in range(len(state.schedules)):
        state.schedules[s].break_start -= elapsed
        state.schedules[s].break_end -= elapsed
    for b in range(len(state.buffers) if len(state.loads) else 0):
        for k in range(state.buffers[b].loaded):
            load_at(state, state.buffers[b], k).due -= elapsed
    for timer in range(len(state.due)):
        state.due[timer] -= elapsed
