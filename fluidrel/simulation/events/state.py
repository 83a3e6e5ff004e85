"""The state of the discrete-event engine: a line's structure and its present condition, as arrays of records.

A range from `first` to `last` leaves out `last`, as in Python. Fields marked "Sum" add up during a batch, and are then
moved to its tally. A level, clock or sum is brought up to date only when its rate changes, and `since` says when.
"""

from typing import Annotated, NamedTuple

import numpy as np

from fluidrel.simulation.records import Flag, Index, Int, Record, Records
from fluidrel.simulation.sampling.times import Mode
from fluidrel.simulation.tallies import Stream

BY_OPERATION, BY_RUNNING, BY_TIME = range(3)
EMPTY, BETWEEN, FULL = -1, 0, 1
IDLE, BUSY, HOLDING = range(3)
NO_END, ARRIVALS, LOST_SALES, BACKLOG = range(4)
RESTING = 4  # A machine's status while it is off, after those that are also columns of a tally.
TOUCHED, WOKEN = 1, 2  # The columns of `visits` that are stacks: of machines, and of stations.


class Unit(Record):
    """Anything that can fail: a machine or a buffer. Its clock runs to its next failure, repair or change of state."""

    time: Annotated[list[float], (np.float64, 5)]  # Sums: the time WORKING, STARVED, BLOCKED, DOWN and RESTING.
    rate: float  # Its top rate when it is up. 1 for a buffer.
    top: float  # Its top rate now, which is 0 while it is down.
    share: float  # Flow: the share of `top` that its controls and schedules allow.
    throttle: float  # Flow: the share that its controls alone allow.
    span: float  # The time that its clock was last set to.
    left: float  # The time left on its clock, as of `since`.
    pace: float  # The speed at which its clock runs, from 0 to 1.
    since: float  # When `left` was last brought up to date.
    flow: float  # Sum: the material that it has moved.
    good: float  # The share of `flow` that is the line's output: 0 unless its station is a final one.
    occupied: float  # Sum: the time for which it held a part.
    worn: float  # Sum: the time for which its clock ran towards a failure.
    station: Int  # Its station, or −1 for a buffer.
    state: Int  # Its position in `modes`: its present state, or the failure mode that it is down in; or −1 if up.
    crew: Int  # The crew that repairs it, or −1.
    waiting: Flag  # Whether it is waiting for that crew.
    behind: Int  # The next unit in the crew's queue.
    off: Int  # How many of its schedules have a break now.
    stopped_as: Int  # Flow: whether it counts as STARVED or as BLOCKED while a control stops it.
    wear: Index  # When its clock runs towards a failure: BY_OPERATION, BY_RUNNING or BY_TIME.
    is_chain: Index  # 1 if it is given as a Markov chain of states, and 0 if by failure modes.
    first: Index  # Its failure modes or states are modes[first:last].
    last: Index
    column: Index  # Where its device's or buffer's columns begin in a tally.


class StationState(Record):
    """Machines that work in parallel between the same buffers."""

    speed: float  # Flow: the share of its top rate at which it runs.
    cap: float  # Flow: the highest speed that its pallets allow.
    since: float  # When its sums were last brought up to date; in a flow, also those of its machines.
    returned: float  # Parts: how many wait for rework here, as of `since`.
    queued: float  # Parts, sum: the integral of that number over time.
    ring: Int  # Parts: their entry times are in the ring buffer births[ring : ring + length].
    length: Int
    front: Int  # Parts: the position in that ring of the next one to be reworked.
    column: Index  # Parts: where the columns begin of the device that they are sent to, or 0 if none are.
    halts: Int  # How many of its buffers are down.
    delivering: Flag  # Flow: whether it is a final station with output.
    woken: Flag  # Whether it is on the stack of stations that may be able to start a part, or to change speed.
    first: Index  # Its machines are members[first:last].
    last: Index
    first_link: Index  # Its inputs are links[first_link:first_output],
    first_output: Index  # and its outputs are links[first_output:last_link].
    last_link: Index
    first_loop: Index  # The pallet loops that pass through it are routes[first_loop:last_loop].
    last_loop: Index
    is_final: Index  # 1 if it has no output buffer.
    is_alone: Index  # 1 if it has one machine, and no other station takes from its inputs.
    status: Index  # Flow: WORKING, STARVED or BLOCKED.


class Link(Record):
    """The connection between a station and one of its buffers."""

    weight: float  # Flow: the rate at which the station would move material here at its top rate.
    offer: float  # Flow: the speed that the station's other buffers allow.
    limit: float  # Flow: the speed that this buffer allows.
    station: Index  # A position in `stations`.
    buffer: Index  # A position in `buffers`.
    is_input: Index  # 1 if the station takes from the buffer, and 0 if it fills it.
    ratios: Index  # Where `numbers` has the ratio of each of the station's machines for this buffer.


class BufferState(Record):
    """A buffer's content. Its failures are kept by its `unit`."""

    capacity: float  # The most that it holds.
    level: float  # What it holds, as of `since`.
    before: float  # Its level when the batch began.
    net: float  # Flow: the rate at which its level rises.
    since: float  # When its level and sums were last brought up to date.
    area: float  # Sum: the integral of its level over time.
    empty: float  # Sum: the time for which it was empty.
    full: float  # Sum: the time for which it was full.
    held: float  # Parts: how many are held for it by blocked machines upstream.
    at: Int  # Flow: EMPTY, BETWEEN or FULL.
    running: Int  # Parts: how many of the machines on either side are working.
    ring: Int  # Parts: their entry times are in the ring buffer births[ring : ring + length].
    length: Int
    front: Int  # Parts: the position in that ring of the next one to leave.
    first: Index  # The links that fill it are sides[first:middle],
    middle: Index  # and those that empty it are sides[middle:last].
    last: Index
    unit: Index  # Its position in `units`.
    is_plain: Flag  # Whether it has no open end, no travel time and no controls, and so none of what follows.

    drained: Flag  # Flow: whether it is a conveyor on which everything is still travelling.
    supply: float  # Flow: the rate at which material reaches its exit, by conveyor or from outside. Otherwise −1.
    demand: float  # The rate at which customers would take material, or −1. In a flow it is infinite while some wait.
    target: float  # Flow: the next level on its way at which something happens.
    renewed: float  # Sum: see RENEWED in `tallies`.
    first_control: Index  # Flow: the controls that watch it are routes[first_control:last_control].
    last_control: Index

    travel: float  # A conveyor's travel time, or 0.
    travelling: float  # The part of its level that has not yet reached the exit, as of `since`.
    entering: float  # Flow: the rate at which material enters the conveyor.
    leaving: float  # Flow: the rate at which material leaves it.
    belt: Int  # What travels is in the ring buffer loads[belt : belt + belt_length].
    belt_length: Int
    next_load: Int  # The position in that ring of the load that is nearest to the exit.
    loaded: Int  # How many loads the ring holds.
    overflowed: Flag  # Whether two loads ever had to be joined, for want of room in the ring.

    end: Int  # NO_END, ARRIVALS, or demand with LOST_SALES or a BACKLOG.
    rate: float  # Flow: the rate of its arrivals or demand. Parts: how many come at a time.
    backlog: float  # The demand that waits, as of `since`.
    missing: float  # Flow: the rate at which arrivals or demand are lost or late.
    pending: float  # Parts: while the last to come may still be served, the rest of the interval. Otherwise −1.
    head_start: float  # Parts: how much of the first interval has passed at the start.
    asked: float  # Sum: the material that arrived or was asked for.
    missed: float  # Sum: the part of that which was lost or late.
    owed: float  # Sum: the integral of the backlog over time.
    sold: float  # Flow, sum: what customers took.
    is_stocked: Flag  # Whether a new customer would get something at once.
    interval: Index  # Parts: the stream of its intervals.


class Load(Record):
    """What entered a conveyor at one time."""

    due: float  # When it reaches the exit.
    amount: float  # Parts: how many. Flow: the rate at which material comes from then on.


class ControlState(Record):
    """A control that slows a device by the level of a buffer."""

    at: float  # As in the model.
    until: float
    speed: float
    acts: Flag  # Whether it is slowing the device now.
    first: Index  # The device's machines are units[first:last].
    last: Index
    first_peer: Index  # All controls of the device are controls[first_peer:last_peer].
    last_peer: Index


class ScheduleState(Record):
    """A schedule, which follows its timetable as `calendar` describes."""

    break_start: float
    break_end: float
    first_break: Index
    next_break: Index
    last_break: Index
    is_off: Flag  # Whether it is in that break.
    first: Index  # Its machines are routes[first:last].
    last: Index


class CrewState(Record):
    """A repair crew, and the queue of units that wait for it."""

    since: float  # When its sums were last brought up to date.
    busy: float  # Sum: the time that its members spent repairing.
    waited: float  # Sum: the time that units waited for it.
    calls: float  # Sum: the number of failures.
    members: Int  # How many repairs it can make at once.
    failed: Int  # How many of its units are down, whether in repair or waiting.
    paused_repairs: Int  # How many of those in repair are off. Each keeps its repairer.
    paused_waits: Int  # How many of those waiting are off.
    first: Int  # The unit that has waited longest. The queue goes on by `Unit.behind`.
    last: Int  # The unit that failed last.
    column: Index  # Where its columns begin in a tally.


class LoopState(Record):
    """A closed loop of pallets, as in kanban or CONWIP, which limits the work in process between two stations."""

    pallets: float  # How many it has.
    free: float  # Parts: how many are free.
    limit: float  # Flow: the rate at which material may enter. It is infinite unless the loop is `spent`.
    load: Int  # The station at which material takes a pallet.
    unload: Int  # The station that frees the pallet.
    spent: Flag  # Flow: whether no pallet is free.
    first: Index  # Its buffers are routes[first:last].
    last: Index
    link: Index  # Flow: the link by which material enters it.


class MachineState(Record):
    """A machine's work on parts. Its failures are kept at the same position in `units`."""

    rate: float  # Its top rate, which turns a cycle time into work.
    work: float  # The work left on its part, as of `since`.
    speed: float  # The work that it does in a unit of time.
    since: float  # When its work and sums were last brought up to date.
    turn: float  # The value of `LineState.turns` when it entered its phase. The lowest is served first.
    born: float  # When its part entered the line.
    parts: float  # How many parts it has yet to unload.
    passed: float  # The share of its parts that it neither sends back nor scraps.
    phase: Int  # IDLE, BUSY with a part, or HOLDING a finished one.
    status: Int  # WORKING, STARVED, BLOCKED or DOWN.
    occupied: Flag  # Whether it held a part at `since`.
    touched: Flag  # Whether it is on the stack of machines that have changed.
    scraps: Flag  # Whether it scraps some of its parts.
    returns_to: Int  # The station to which it sends some parts for rework, or −1.
    holds: Int  # Where `held` has its parts to unload, with a number for each link of its station.
    seat: Index  # Its position among the machines of its station.
    cycle: Index  # The stream of its cycle times.
    scrap: Index  # The stream that decides which parts it scraps.
    rework: Index  # The stream that decides which parts it sends back.


class LineState(Record):
    """What belongs to the line as a whole."""

    since: float  # When `available` was last brought up to date.
    available: float  # Sum: the time in which the line delivered.
    output: float  # Sum: its good output.
    epoch: float  # The simulated time before this batch. All other times count from here, but for entry times.
    turns: float  # Parts: how often a machine has changed its phase.
    bin_scale: float  # Parts: the scale of the histogram of lead times.
    offset: float  # The time in the calendar at which the replication began.
    grace: float  # Parts: see `calendar.grace`.
    delivering: Int  # How many final stations (for parts, their machines) are delivering, and stores are stocked.
    woken: Int  # The height of the stack of stations in `visits`.
    touched: Int  # Parts: the height of the stack of machines in `visits`.
    first_schedule: Int  # The timer of the first schedule.
    is_wide: Flag  # Whether its tally is wide.


class EventState(NamedTuple):
    """The state of one replication. Replications share the arrays from `lead_times` on."""

    units: Records[Unit]  # Every machine, and then every buffer.
    modes: Records[Mode]
    stations: Records[StationState]
    links: Records[Link]
    buffers: Records[BufferState]
    crews: Records[CrewState]
    loops: Records[LoopState]
    controls: Records[ControlState]
    schedules: Records[ScheduleState]
    line: Records[LineState]  # A single record.
    # The event list, as the time at which each timer is due. First come the units' clocks. Then, for a flow, the next
    # change at each buffer and when each loop runs out of pallets; or for parts, when each machine ends its cycle, and
    # if any buffer is not plain, two for each: its conveyor's and its open end's. Last come the schedules.
    due: np.ndarray
    winners: np.ndarray  # A tournament tree over `due`, in which winners[1] is the earliest timer.
    visits: np.ndarray  # Scratch: the two stacks; and in a flow, stations and the links by which they were reached.
    machines: Records[MachineState]  # Empty for a flow.
    held: np.ndarray  # Parts: how many each machine has yet to unload into each of its buffers.
    births: np.ndarray  # Parts: when each one in a buffer, or waiting for rework, entered the line.
    loads: Records[Load]
    streams: Records[Stream]
    lead_times: np.ndarray  # Parts: the histogram that `count_lead_time` fills.
    members: np.ndarray  # The units of each station, one station after another.
    sides: np.ndarray  # The links of each buffer, one buffer after another.
    routes: np.ndarray  # Each station's loops, loop's buffers, buffer's controls and schedule's machines.
    numbers: np.ndarray  # Constants: the ziggurat tables, the encoded distributions and the ratios.
