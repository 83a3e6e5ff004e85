"""The kernels of a simulated transient: many short discrete-event runs from one start, observed at the same times."""

import math
from typing import NamedTuple

import numpy as np

from fluidrel.simulation.events.clocks import call_crew, next_state, set_clock_speed
from fluidrel.simulation.events.flow import advance
from fluidrel.simulation.events.parts import advance_parts
from fluidrel.simulation.events.state import ARRIVALS, BufferState, EventState
from fluidrel.simulation.sampling.draws import pick, sample
from fluidrel.simulation.sampling.streams import scramble, uniform
from fluidrel.support.arrays import Floats, Ints
from fluidrel.support.compiling import Entry, leaf, step

DELIVERING, UNSTOPPED, FLOW, OUTPUT, SPREAD, BUFFERS = range(6)
"""The columns of `Runs.means`. SPREAD sums the squares of output about its mean. From BUFFERS on, each buffer has
three: its level, and whether it has stood empty, and full."""

INSTANT = 1e-300
"""A period so short that only the events at its very start take place."""

_ROUNDING = 1e-9  # Less than this share of a period without delivery is no stop.


class Plan(NamedTuple):
    """What every run does. Its first period leads up to the start, and is not counted."""

    periods: Floats  # From each time to the next.
    gap: float  # From a steady start: the mean time that is left between runs. Otherwise 0.
    period: float  # From a steady start: that of the schedules, at whose start every run begins. Otherwise 0.
    pristine: Ints  # From any other start: the contents to which `Runs.memory` is reset before each run.
    stopped: Ints  # (units, 2) The units that start in a failure mode or a state, and where `chances` has theirs.
    chances: Floats  # Cumulative, over a unit's rows.
    watched: int  # The buffer whose last level is noted.


class Runs(NamedTuple):
    """One replication, and the means over its runs so far."""

    state: EventState
    memory: Ints  # The block of memory behind all the arrays of `state` that a run changes.
    means: Floats  # (times, columns)
    bits: np.ndarray  # A single number: the random bits that were last used to start a run.


@leaf
def _chance(runs: Runs) -> float:
    """Draw a uniform number for the start of a run."""
    runs.bits[0] = scramble(runs.bits[0])
    return uniform(runs.bits[0])


@leaf
def _stop(state: EventState, u: int, mode: int) -> None:
    """Make unit u start the run in this failure mode or state."""
    unit = state.units[u]
    if unit.is_chain:
        unit.state, unit.top = mode, state.modes[mode].top
        unit.left = unit.span = sample(state.streams[state.modes[mode].up], state.numbers)
        if unit.top == 0 and unit.crew >= 0:
            call_crew(state, u, 0.0)
    else:
        state.modes[mode].left = unit.span = -INSTANT  # Its clock has run out, and no other's has, even at 0.
        next_state(state, u, 0.0)
    if unit.station < 0:
        buffer = state.buffers[u - len(state.units) + len(state.buffers)]
        for position in range(buffer.first, buffer.last):
            state.stations[state.links[state.sides[position]].station].halts += 1
    set_clock_speed(state, u, 0.0, 0.0)


@leaf
def _begin(runs: Runs, plan: Plan) -> float:
    """Start a run, and return the length of its first period."""
    state = runs.state
    if plan.gap:
        gap = 2 * plan.gap * _chance(runs)  # At random, or runs could keep step with fixed cycles.
        if plan.period:
            gap += _ROUNDING * plan.period + (-gap - state.line[0].epoch - state.line[0].offset) % plan.period
        return gap
    for i in range(len(plan.pristine)):
        runs.memory[i] = plan.pristine[i]
    for u in range(len(state.units)):
        unit = state.units[u]
        unit.top, unit.span = unit.rate, math.inf
        for mode in range(unit.state if unit.is_chain else unit.first, unit.state + 1 if unit.is_chain else unit.last):
            state.modes[mode].left = sample(state.streams[state.modes[mode].up], state.numbers)
            unit.span = min(unit.span, state.modes[mode].left)
        unit.left = unit.span
    for k in range(len(plan.stopped)):
        unit = state.units[plan.stopped[k, 0]]
        way = pick(plan.chances, plan.stopped[k, 1], int(unit.last) - int(unit.first) - 1, _chance(runs))
        _stop(state, plan.stopped[k, 0], int(unit.first) + way)
    return INSTANT


@step
def _selling(state: EventState, store: BufferState) -> float:
    """The mean rate at which customers take parts now: as they come or, if some wait, as the parts are made."""
    rate = store.is_stocked * store.demand
    for position in range(store.first, store.middle if store.backlog else store.first):
        link = state.links[state.sides[position]]
        station = state.stations[link.station]
        for i in range(station.last - station.first):
            machine = state.machines[state.members[station.first + i]]
            rate += machine.speed * machine.passed * state.numbers[link.ratios + i]
    return rate


@leaf
def _note(runs: Runs, k: int, period: float, count: int, unstopped: bool) -> bool:
    """Add time k of the `count`-th run to the means; or, for k = −1, clear the sums.

    Returns whether the line has delivered without a stop so far, as `unstopped` says of the time before.
    """
    state, line, share = runs.state, runs.state.line[0], 1 / count
    unstopped = k < 0 or (unstopped and line.delivering > 0 and line.available >= period * (1 - _ROUNDING))
    line.available = flow = 0.0
    if k < 0:
        line.output = 0.0
        for u in range(len(state.units)):
            state.units[u].flow = 0.0
        for b in range(len(state.buffers)):
            state.buffers[b].empty = state.buffers[b].full = state.buffers[b].sold = 0.0
        return True
    for u in range(len(state.members)):
        unit = state.units[u]
        if len(state.machines):
            flow += state.machines[u].speed * unit.good
        else:
            flow += unit.top * unit.share * state.stations[unit.station].speed * unit.good
    for b in range(len(state.buffers)):
        if state.buffers[b].end > ARRIVALS:
            flow += _selling(state, state.buffers[b]) if len(state.machines) else state.buffers[b].leaving
    means, ahead = runs.means, line.output - runs.means[k, OUTPUT]
    means[k, DELIVERING] += ((line.delivering > 0) - means[k, DELIVERING]) * share
    means[k, UNSTOPPED] += (unstopped - means[k, UNSTOPPED]) * share
    means[k, FLOW] += (flow - means[k, FLOW]) * share
    means[k, OUTPUT] += ahead * share
    means[k, SPREAD] += ahead * ahead * (1 - share)
    for b in range(len(state.buffers)):
        buffer, at = state.buffers[b], BUFFERS + 3 * b
        means[k, at] += (buffer.level - means[k, at]) * share
        means[k, at + 1] += ((buffer.empty > 0) - means[k, at + 1]) * share
        means[k, at + 2] += ((buffer.full > 0) - means[k, at + 2]) * share
    return unstopped


def _restart_flow(runs: Runs, plan: Plan, done: int, levels: Floats) -> None:
    """Add len(levels) runs of a flow to the `done` so far, and note the watched buffer's last level in each."""
    for run in range(len(levels)):
        unstopped = True
        for k in range(-1, len(plan.periods)):
            period = plan.periods[k] if k >= 0 else _begin(runs, plan)
            advance(runs.state, period, False, k < 0 and not plan.gap)
            unstopped = _note(runs, k, period, done + run + 1, unstopped)
        levels[run] = runs.state.buffers[plan.watched].level if plan.watched >= 0 else 0.0


def _restart_parts(runs: Runs, plan: Plan, done: int, levels: Floats) -> None:
    """Do for parts what `_restart_flow` does. One function for both would compile both event loops for either."""
    for run in range(len(levels)):
        unstopped = True
        for k in range(-1, len(plan.periods)):
            period = plan.periods[k] if k >= 0 else _begin(runs, plan)
            advance_parts(runs.state, period, False, k < 0 and not plan.gap)
            unstopped = _note(runs, k, period, done + run + 1, unstopped)
        levels[run] = runs.state.buffers[plan.watched].level if plan.watched >= 0 else 0.0


RESTART_FLOW = Entry(_restart_flow, "the simulator in time")
RESTART_PARTS = Entry(_restart_parts, "the simulator of parts in time")
