"""Failures, repairs and the crews that make them, which are the same for a flow and for parts."""

import math
from typing import Any

import numpy as np

from fluidrel.simulation.draws import first_uptime, pick, sample
from fluidrel.simulation.streams import ALL_BITS, STRIDE, scramble, uniform
from fluidrel.simulation.world import BY_OPERATION, BY_TIME, World
from fluidrel.support.compiling import leaf, step


@leaf
def _thin(row: Any, streams: np.ndarray, numbers: np.ndarray) -> None:
    """Pass over some of the failures that are drawn, with their repairs. The others keep their place and length."""
    up, down = streams[row.up], streams[row.down]
    while uniform(scramble(up.counter ^ ALL_BITS)) < row.skipped:
        row.left += sample(up, numbers)
        down.counter = (down.counter + STRIDE) & ALL_BITS


@step
def first_span(rows: np.ndarray, first: int, last: int, streams: np.ndarray, numbers: np.ndarray) -> float:
    """Put the clocks of these failure modes at a random point of an uptime. Returns the time to the first failure."""
    span = math.inf
    for mode in range(first, last):
        rows[mode].left = first_uptime(streams[rows[mode].up], numbers)
        _thin(rows[mode], streams, numbers)
        span = min(span, rows[mode].left)
    return span


@step
def fail(rows: np.ndarray, first: int, last: int, span: float) -> int:
    """Take the time since the last failure off the clocks of these modes. Returns the first that has run out."""
    failed = -1
    for mode in range(last - 1, first - 1, -1):
        rows[mode].left -= span
        if rows[mode].left <= 0:
            failed = mode
    return failed


@step
def renew(rows: np.ndarray, first: int, last: int, repaired: int, streams: np.ndarray, numbers: np.ndarray) -> float:
    """Wind the clock of the mode that was repaired. Returns the time to the next failure in any of these modes."""
    rows[repaired].left, span = sample(streams[rows[repaired].up], numbers), math.inf
    if rows[repaired].skipped:
        _thin(rows[repaired], streams, numbers)
    for mode in range(first, last):
        span = min(span, rows[mode].left)
    return span


@step
def schedule(world: World, timer: int, time: float) -> None:
    """Set when a timer is due. The earliest of all is then `winners[1]`."""
    due, winners = world.due, world.winners
    due[timer] = time
    node = len(due) + timer
    while node > 1:
        rival = winners[node ^ 1]
        if due[rival] < time:
            timer, time = rival, due[rival]
        node >>= 1
        winners[node] = timer


@step
def set_pace(world: World, u: int, speed: float, now: float) -> None:
    """Let a unit's clock run as its wear rule says, given the share of its top rate at which it now runs."""
    unit = world.units[u]
    if unit.first == unit.last:
        return
    pace = speed if unit.wear == BY_OPERATION else 1.0 * (speed > 0)
    pace = 1.0 - unit.waiting if unit.top == 0 or unit.wear == BY_TIME else pace
    if pace != unit.pace:
        unit.left = max(unit.left - unit.pace * (now - unit.since), 0.0)
        unit.pace, unit.since = pace, now
        schedule(world, u, now + unit.left / pace if pace > 0 else math.inf)


@step
def _account_crew(world: World, c: int, now: float) -> None:
    crew = world.crews[c]
    elapsed, crew.since = now - crew.since, now
    crew.busy += min(crew.failed, crew.members) * elapsed
    crew.waited += max(crew.failed - crew.members, 0) * elapsed


@step
def call_crew(world: World, u: int, now: float) -> None:
    """Unit u has just failed, or just been repaired."""
    unit = world.units[u]
    crew = world.crews[unit.crew]
    _account_crew(world, unit.crew, now)
    if unit.top == 0:
        if crew.failed > crew.members:
            world.units[crew.last].behind = u
        elif crew.failed == crew.members:
            crew.first = u
        unit.waiting, crew.last = crew.failed >= crew.members, u
        crew.failed += 1
        crew.calls += 1
    else:
        crew.failed -= 1
        if crew.failed >= crew.members:
            waited = world.units[crew.first]
            waited.waiting, waited.pace, waited.since = 0, 1.0, now
            schedule(world, crew.first, now + waited.left)
            crew.first = waited.behind


@step
def move_on(world: World, u: int, now: float) -> None:
    """Take a unit whose clock has run out into its next state, and wind the clock."""
    unit, rows, streams, numbers = world.units[u], world.rows, world.streams, world.numbers
    was_down = unit.top == 0
    if unit.is_chain:
        row = rows[unit.state]
        way = pick(numbers, row.targets, row.exits - 1, sample(streams[row.down], numbers))
        unit.state = unit.first + int(numbers[row.targets + row.exits + way])
        unit.top, unit.span = rows[unit.state].top, sample(streams[rows[unit.state].up], numbers)
    elif unit.state < 0:
        unit.state = fail(rows, unit.first, unit.last, unit.span)
        unit.worn += unit.span
        unit.top, unit.span = 0.0, sample(streams[rows[unit.state].down], numbers)
    else:
        unit.span = renew(rows, unit.first, unit.last, unit.state, streams, numbers)
        unit.state, unit.top = -1, unit.rate
    unit.left, unit.since, unit.pace = unit.span, now, -1.0  # No real pace, so that the next one counts as a change.
    if unit.crew >= 0 and was_down != (unit.top == 0):
        call_crew(world, u, now)


@step
def start_clocks(world: World) -> None:
    """Put every unit at a random point of an uptime."""
    for u in range(len(world.units)):
        unit = world.units[u]
        unit.top = unit.rate
        if unit.is_chain:
            unit.span = sample(world.streams[world.rows[unit.state].up], world.numbers)
        else:
            unit.span = first_span(world.rows, unit.first, unit.last, world.streams, world.numbers)
        unit.left = unit.span


@step
def account_line(world: World, now: float) -> None:
    """Bring the time that the line has been delivering up to date."""
    line = world.line[0]
    line.available += (now - line.since) * (line.delivering > 0)
    line.since = now


@step
def restart_clocks(world: World, elapsed: float) -> None:
    """Count time from here, which keeps a long run as precise as a short one."""
    account_line(world, elapsed)
    world.line[0].since = 0.0
    world.line[0].epoch += elapsed
    for c in range(len(world.crews)):
        _account_crew(world, c, elapsed)
        world.crews[c].since = 0.0
    for u in range(len(world.units)):
        world.units[u].since -= elapsed
    for timer in range(len(world.due)):
        world.due[timer] -= elapsed
