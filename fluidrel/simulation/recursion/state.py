"""The state of the recursion, as arrays of records.

A range from `first` to `last` leaves out `last`, as in Python. Fields marked "Sum" add up during a batch, and are then
moved to its tally.
"""

from typing import NamedTuple

import numpy as np

from fluidrel.simulation.records import Flag, Index, Int, Long, Record, Records
from fluidrel.simulation.sampling.times import Mode
from fluidrel.simulation.tallies import Stream

IDLE, BUSY, ENDED, HOLDING = range(4)


class MachineState(Record):
    """One machine, which keeps its own time."""

    time: float  # The time up to which its history is known.
    work: float  # The working time left on its part.
    born: float  # When its part entered the line.
    fixed: float  # Its cycle time, or 0 if that is random.
    left: float  # The working time left until its next failure.
    span: float  # The working time from its last failure to its next.
    working: float  # Sum: the time for which it worked.
    starved: float  # Sum: the time for which it waited for a part.
    blocked: float  # Sum: the time for which it waited for room.
    down: float  # Sum: the time for which it was in repair.
    made: float  # Sum: the cycles that it ended.
    rested: float  # All the time for which it has been off.
    rested_before: float  # That time when the batch began.
    rested_idle: float  # Sum: the time for which it was off without a part.
    break_start: float  # It follows its timetable as `calendar` describes. Without one, no break ever starts.
    break_end: float
    first_break: Index
    next_break: Index
    last_break: Index
    phase: Int  # IDLE, BUSY with a part, at a cycle that has ENDED, or HOLDING a part that it has offered.
    scraps: Flag  # Whether it scraps some of its parts.
    reworks: Flag  # Whether it does some of its parts again.
    cycle: Index  # The stream of its cycle times.
    scrap: Index  # The stream that decides which parts it scraps.
    rework: Index  # The stream that decides which parts it does again.
    first: Index  # Its failure modes are modes[first:last].
    last: Index
    column: Index  # Where its device's columns begin in a tally.


class StationState(Record):
    """Machines that work in parallel between the same buffers."""

    is_final: Flag  # Whether it has no output buffer.
    sells: Flag  # Whether its output buffer has demand.
    is_simple: Flag  # Whether it has one machine, at most one input, and nothing else that `_advance` must heed.
    first: Index  # Its machines are machines[first:last].
    last: Index
    acting: Index  # The machine that acted last.
    first_input: Index  # It takes from queues[first_input:last_input].
    last_input: Index
    output: Index  # The queue that it fills.
    first_freed: Index  # It returns pallets to the queues freed[first_freed:last_freed].
    last_freed: Index


class Queue(Record):
    """A buffer, or the free pallets of a loop. Parts are numbered in the order in which they pass through it."""

    capacity: Long  # The most parts that it holds; or without a limit, how far the station before it may be ahead.
    put: Long  # The parts that one cycle upstream puts in.
    take: Long  # The parts that one cycle downstream takes out.
    offered: Long  # How many parts have been offered to it.
    taken: Long  # How many parts have been taken from it.
    ring: Long  # The times of part k are in slots[ring + (k & mask)].
    mask: Long
    area: float  # Sum: the integral of its level over time.
    empty: float  # Sum: the time for which it was empty.
    full: float  # Sum: the time for which it was full.
    waited: float  # How far the station downstream lagged behind the one upstream when the batch began.
    last_taken: float  # When the latest part was taken.
    last_entered: float  # When that part had entered the queue.
    column: Index  # Where its buffer's columns begin in a tally, or 0 for pallets.
    is_limited: Flag  # Whether it can be full.
    has_arrivals: Flag
    has_backlog: Flag
    interval: Index  # The stream of the intervals of its arrivals or demand.
    travel: float  # A conveyor's travel time, or 0.
    visit: float  # When the latest parts arrived, or the latest customer came.
    lot: float  # How many parts arrive at a time.
    left: float  # How many of the latest lot have yet to be offered.
    asked: float  # Sum: the parts that arrived or were asked for.
    missed: float  # Sum: those of them that were lost or late.
    owed: float  # Sum: the integral of the backlog over time.
    renewed: float  # Sum: the time for which all parts on a conveyor were travelling.


class Slot(Record):
    """The times of one part in a queue."""

    offered: float  # When it was offered to the queue.
    born: float  # When it entered the line.
    room: float  # From when the queue had room for it.


class LineState(Record):
    """What belongs to the line as a whole."""

    now: float  # When the final station ended its latest cycle, or a customer took the latest part.
    since: float  # When the batch began.
    covered: float  # The time up to which `available` has been counted.
    available: float  # Sum: the time in which a machine of the final station worked, or a customer would find a part.
    ended: float  # Sum: the parts that left the line there.
    output: float  # Sum: the good parts among them.
    bin_scale: float  # The scale of the histogram of lead times.
    grace: float  # See `calendar.grace`.
    is_wide: Flag  # Whether its tally is wide.


class RecursionState(NamedTuple):
    """The state of one replication. Replications share the arrays from `lead_times` on."""

    machines: Records[MachineState]
    stations: Records[StationState]  # Each comes after those that feed it.
    queues: Records[Queue]
    slots: Records[Slot]
    line: Records[LineState]  # A single record.
    modes: Records[Mode]
    streams: Records[Stream]
    lead_times: np.ndarray  # The histogram that `count_lead_time` fills.
    freed: np.ndarray  # The queues of the pallets that each station frees, one station after another.
    numbers: np.ndarray  # Constants: the ziggurat tables and the encoded distributions.
