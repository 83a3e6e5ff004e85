"""The discrete-event loops, run for batches of time in many replications, with a tally of each batch."""

import numpy as np

from fluidrel.simulation.events.flow import advance
from fluidrel.simulation.events.parts import advance_parts
from fluidrel.simulation.events.state import RESTING, EventState
from fluidrel.simulation.records import AllReplications
from fluidrel.simulation.tallies import (
    AREA,
    ASKED,
    AVAILABLE,
    BUSY,
    CALLS,
    DOWN,
    DURATION,
    FLOW,
    GAIN,
    MISSED,
    OCCUPIED,
    OFF,
    OUTPUT,
    OWED,
    QUEUED,
    RENEWED,
    TIME_EMPTY,
    TIME_FULL,
    WAITED,
    WORN,
    tally_streams,
)
from fluidrel.support.compiling import Entry, kernel, leaf, step


@kernel
def replication(every: AllReplications, r: int) -> EventState:
    """A view of the state of replication r."""
    return EventState(
        every.units[r],
        every.modes[r],
        every.stations[r],
        every.links[r],
        every.buffers[r],
        every.crews[r],
        every.loops[r],
        every.controls[r],
        every.schedules[r],
        every.line[r],
        every.due[r],
        every.winners[r],
        every.visits[r],
        every.machines[r],
        every.held[r],
        every.births[r],
        every.loads[r],
        every.streams[r],
        every.lead_times,
        every.members,
        every.sides,
        every.routes,
        every.numbers,
    )


@leaf
def _tally(state: EventState, period: float, row: np.ndarray) -> None:
    """Move all the sums of a batch to its tally."""
    line = state.line[0]
    row[DURATION], row[AVAILABLE], row[OUTPUT] = period, line.available, line.output
    line.available = line.output = 0.0
    for u in range(len(state.units)):
        unit = state.units[u]
        is_up = unit.state < 0 and unit.first < unit.last
        ahead = unit.span - unit.left - unit.pace * unit.since if is_up else 0.0  # The uptime under way, so far.
        row[unit.column + WORN] += unit.worn + ahead
        for status in range(DOWN + 1):
            row[unit.column + status] += unit.time[status]
            unit.time[status] = 0.0
        if unit.station >= 0:
            row[unit.column + FLOW] += unit.flow
            row[unit.column + OCCUPIED] += unit.occupied
        unit.worn, unit.flow, unit.occupied = -ahead, 0.0, 0.0
    for b in range(len(state.buffers)):
        buffer, at = state.buffers[b], state.units[state.buffers[b].unit].column
        row[at + AREA], row[at + TIME_EMPTY], row[at + TIME_FULL] = buffer.area, buffer.empty, buffer.full
        row[at + GAIN], buffer.before = buffer.level - buffer.before, buffer.level
        buffer.area = buffer.empty = buffer.full = 0.0
    for c in range(len(state.crews)):
        crew = state.crews[c]
        row[crew.column + BUSY], row[crew.column + WAITED] = crew.busy, crew.waited
        row[crew.column + CALLS] = crew.calls
        crew.busy = crew.waited = crew.calls = 0.0
    tally_streams(state.streams, row)
    if line.is_wide:
        _tally_wide(state, row)


@step
def _tally_wide(state: EventState, row: np.ndarray) -> None:
    """Move the sums that only a wide tally has."""
    for u in range(len(state.members)):
        row[state.units[u].column + OFF] += state.units[u].time[RESTING]
        state.units[u].time[RESTING] = 0.0
    for j in range(len(state.stations)):
        station = state.stations[j]
        if station.column:
            row[station.column + QUEUED], station.queued = station.queued, 0.0
    for b in range(len(state.buffers)):
        buffer, at = state.buffers[b], state.units[state.buffers[b].unit].column
        row[at + ASKED], row[at + MISSED] = buffer.asked, buffer.missed
        row[at + OWED], row[at + RENEWED] = buffer.owed, buffer.renewed
        buffer.asked = buffer.missed = buffer.owed = buffer.renewed = buffer.sold = 0.0


def _flow_batches(every: AllReplications, period: float, fresh: bool, tallies: np.ndarray) -> int:
    """Fill the tallies (replications, batches, columns) of a flow, with a batch for every period.

    A `fresh` state has its clocks drawn first. Returns the number of events.
    """
    events = 0
    for r in range(len(tallies)):
        state = replication(every, r)
        for batch in range(len(tallies[r])):
            events += advance(state, period, fresh and batch == 0, False)
            _tally(state, period, tallies[r][batch])
    return events


def _parts_batches(every: AllReplications, period: float, fresh: bool, tallies: np.ndarray) -> int:
    """Do for parts what `_flow_batches` does. One function for both would compile both event loops for either."""
    events = 0
    for r in range(len(tallies)):
        state = replication(every, r)
        for batch in range(len(tallies[r])):
            events += advance_parts(state, period, fresh and batch == 0, False)
            _tally(state, period, tallies[r][batch])
    return events


FLOW_EVENTS = Entry(_flow_batches, "the simulator")
PARTS_EVENTS = Entry(_parts_batches, "the simulator of parts", 12.0)  # About the seconds that compiling it takes.
