"""The departure times of parts by recursion, without a list of events.

A part starts when its machine is free and its inputs are there. It ends a cycle and some repairs later, and leaves when
the part that is `capacity` ahead of it has been taken from the next buffer:

    start(k) = max(leave(k − 1), end upstream(k))
    end(k) = start(k) + cycle + repairs
    leave(k) = max(end(k), start downstream(k − capacity))

Each station keeps its own time, and in every sweep makes one more part if these times are known. Among parallel
machines the one with the earliest time acts next, which is safe since nothing that the others do can come before it.
The free pallets of a loop (kanban, CONWIP) are one more input of its first station, which its last station fills.
`queues` adds conveyors, arrivals and demand, and `breaks` adds schedules.
"""

import math

import numpy as np

from fluidrel.simulation.events.clocks import fail, first_time_to_failure, renew
from fluidrel.simulation.records import AllReplications, Records, signed, unsigned
from fluidrel.simulation.recursion.breaks import delay_by_breaks, rest_until
from fluidrel.simulation.recursion.queues import admit, offer, ready_time, sell, slot_of, take
from fluidrel.simulation.recursion.state import (
    BUSY,
    ENDED,
    HOLDING,
    IDLE,
    MachineState,
    RecursionState,
    StationState,
)
from fluidrel.simulation.sampling.draws import sample, sample_inline
from fluidrel.simulation.sampling.times import Mode
from fluidrel.simulation.tallies import (
    AREA,
    ASKED,
    AVAILABLE,
    BLOCKED,
    DOWN,
    DURATION,
    FLOW,
    GAIN,
    MISSED,
    OCCUPIED,
    OFF,
    OUTPUT,
    OWED,
    RENEWED,
    STARVED,
    TIME_EMPTY,
    TIME_FULL,
    WORKING,
    WORN,
    Stream,
    count_lead_time,
    tally_streams,
)
from fluidrel.support.compiling import Entry, leaf, step


@step
def _start(state: RecursionState, station: StationState, machine: MachineState, simple: bool) -> bool:
    """Give an idle machine its next part, if the times of its inputs are known."""
    start, first = machine.time, station.first_input
    inputs = int(station.last_input > first) if simple else signed(station.last_input - first)
    for k in range(inputs):
        queue = state.queues[unsigned(first + k)]
        if not simple and queue.has_arrivals:
            admit(state, queue)
        last = queue.taken + (0 if simple else queue.take - 1)
        if last >= queue.offered:
            return False
        start = max(start, slot_of(state, queue, last).offered if simple else ready_time(state, queue, last))
    waited = start - machine.time
    if not simple and start >= machine.break_start:
        since, off = machine.time, rest_until(machine, start, True, state.numbers)
        start, waited = machine.time, machine.time - since - off
        machine.rested_idle += off
    born = start
    for k in range(inputs):
        queue = state.queues[unsigned(first + k)]
        for _ in range(1 if simple else queue.take):
            born = min(born, take(state, queue, start, simple))
    machine.starved += waited
    machine.time, machine.born, machine.phase = start, born, BUSY
    machine.work = machine.fixed if machine.fixed > 0 else sample_inline(state.streams[machine.cycle], state.numbers)
    return True


@leaf
def _repair(machine: MachineState, modes: Records[Mode], streams: Records[Stream], numbers: np.ndarray) -> None:
    """Take a machine through a failure and its repair, and draw the working time to its next failure."""
    mode = fail(modes, machine.first, machine.last, machine.span)
    repair = sample(streams[modes[mode].down], numbers)
    machine.down += repair
    machine.time += repair
    machine.left = machine.span = renew(modes, machine.first, machine.last, mode, streams, numbers)


@step
def _work(state: RecursionState, station: StationState, machine: MachineState, simple: bool) -> None:
    """Work up to the end of the cycle, or else up to a failure and through its repair."""
    begin, spell = machine.time, min(machine.work, machine.left)
    machine.time = end = begin + spell
    machine.working += spell
    if station.is_final:  # Its spells of work begin in order, so their union can be measured as they come.
        line = state.line[0]
        if not simple:  # All its machines have the same breaks, which this measure leaves out.
            begin, end = begin - machine.rested, end - machine.rested
        line.available += max(end - max(begin, line.covered), 0.0)
        line.covered = max(end, line.covered)
    if machine.work < machine.left:
        machine.left, machine.phase = machine.left - spell, ENDED
    else:
        machine.work -= spell
        _repair(machine, state.modes, state.streams, state.numbers)
    if not simple and machine.time > machine.break_start:
        delay_by_breaks(machine, state.line[0].grace, state.numbers)


@step
def _rework(state: RecursionState, machine: MachineState) -> None:
    """Draw whether a machine must do its part again. It then does so in the same sweep, or others would run ahead."""
    if sample(state.streams[machine.rework], state.numbers):
        machine.work = machine.fixed if machine.fixed > 0 else sample(state.streams[machine.cycle], state.numbers)
        machine.made, machine.phase = machine.made + 1, BUSY


@step
def _leave(state: RecursionState, station: StationState, machine: MachineState, simple: bool) -> None:
    """Free a machine whose part has left, and the pallets whose loops end at its station."""
    machine.phase = IDLE
    if not simple:
        for k in range(station.first_freed, station.last_freed):
            offer(state, state.queues[state.freed[k]], machine.time, math.inf)


@step
def _end(state: RecursionState, station: StationState, machine: MachineState, simple: bool) -> None:
    """End a cycle. Its part is scrapped, leaves the line, or is offered to the next buffer."""
    machine.made += 1
    good = simple or not (machine.scraps and sample(state.streams[machine.scrap], state.numbers))
    if station.is_final:
        line = state.line[0]
        line.now, line.ended = machine.time, line.ended + 1
        if good:
            line.output += 1
            count_lead_time(state.lead_times, machine.time - machine.born, line.bin_scale)
    if station.is_final or not good:
        _leave(state, station, machine, simple)
        return
    queue = state.queues[station.output]
    machine.phase = HOLDING
    for _ in range(1 if simple else queue.put):
        offer(state, queue, machine.time, machine.born)
    if not simple and station.sells:
        sell(state, queue)


@step
def _earliest(state: RecursionState, station: StationState) -> MachineState:
    """Make the machine with the earliest time the one that is acting, and return it."""
    acting = other = station.first
    time = math.inf
    while other < station.last:
        acting = other if state.machines[other].time < time else acting
        time, other = min(time, state.machines[other].time), unsigned(other + 1)
    station.acting = acting
    return state.machines[acting]


@step
def _advance(state: RecursionState, station: StationState, simple: bool) -> int:
    """Take a station to the end of its next cycle, if the times that this needs are known. Returns 1 if it did.

    It is compiled once for a `simple` station and once for any other, which spares the former all loops.
    """
    machine, is_parallel = state.machines[station.acting], not simple and station.last > station.first + 1
    if machine.phase == HOLDING:
        queue = state.queues[station.output]
        if queue.taken + queue.capacity < queue.offered:
            return 0
        leave = max(machine.time, slot_of(state, queue, queue.offered - 1).room)
        machine.blocked += leave - machine.time
        if not simple and leave >= machine.break_start:
            machine.blocked -= rest_until(machine, leave, False, state.numbers)
        machine.time = leave
        _leave(state, station, machine, simple)
    while True:
        if is_parallel:
            machine = _earliest(state, station)
            if machine.phase == ENDED:
                break
        if machine.phase == IDLE:
            if not _start(state, station, machine, simple):
                return 0
            if is_parallel and station.is_final:
                continue
        _work(state, station, machine, simple)
        if not simple and machine.reworks and machine.phase == ENDED:
            _rework(state, machine)
        if machine.phase == ENDED and not is_parallel:
            break
    _end(state, station, machine, simple)
    return 1


@step
def _tally(state: RecursionState, row: np.ndarray) -> None:
    """Move all the sums of a batch to its tally."""
    line = state.line[0]
    row[DURATION], row[AVAILABLE], row[OUTPUT] = line.now - line.since, line.available, line.output
    line.since, line.available, line.output, line.ended = line.now, 0.0, 0.0, 0.0
    for m in range(len(state.machines)):
        machine = state.machines[m]
        row[machine.column + WORKING] += machine.working
        row[machine.column + STARVED] += machine.starved
        row[machine.column + BLOCKED] += machine.blocked
        row[machine.column + DOWN] += machine.down
        row[machine.column + WORN] += machine.working
        row[machine.column + FLOW] += machine.made
        row[machine.column + OCCUPIED] += machine.working + machine.blocked + machine.down
        machine.working = machine.starved = machine.blocked = machine.down = machine.made = 0.0
        if line.is_wide:
            row[machine.column + OFF] += machine.rested - machine.rested_before
            row[machine.column + OCCUPIED] += machine.rested - machine.rested_before - machine.rested_idle
            machine.rested_before, machine.rested_idle = machine.rested, 0.0
    for q in range(len(state.queues)):
        queue = state.queues[q]
        if queue.column:
            row[queue.column + AREA], row[queue.column + TIME_EMPTY] = queue.area, queue.empty
            row[queue.column + TIME_FULL] = queue.full if queue.capacity else row[DURATION] - queue.empty
            waited = queue.last_taken - slot_of(state, queue, queue.offered - 1).offered
            row[queue.column + GAIN], queue.waited = waited - queue.waited, waited
        if queue.column and line.is_wide:
            row[queue.column + ASKED], row[queue.column + MISSED] = queue.asked, queue.missed
            row[queue.column + OWED], row[queue.column + RENEWED] = queue.owed, queue.renewed
        queue.area = queue.empty = queue.full = queue.asked = queue.missed = queue.owed = queue.renewed = 0.0
    tally_streams(state.streams, row)


@leaf
def _run_replication(state: RecursionState, parts: float, fresh: bool, tallies: np.ndarray) -> int:
    """Fill the tallies (batches, columns) of one replication, and return the number of cycles."""
    for m in range(len(state.machines) * fresh):
        machine = state.machines[m]
        machine.left = machine.span = first_time_to_failure(
            state.modes, machine.first, machine.last, state.streams, state.numbers
        )
    cycles = 0
    for batch in range(len(tallies)):
        while state.line[0].ended < parts:
            for j in range(len(state.stations)):
                station = state.stations[j]
                cycles += _advance(state, station, True) if station.is_simple else _advance(state, station, False)
        _tally(state, tallies[batch])
    return cycles


def _recursion_batches(every: AllReplications, parts: float, fresh: bool, tallies: np.ndarray) -> int:
    """Fill the tallies (replications, batches, columns), with a batch for every so many parts at the final station.

    A `fresh` state has its clocks drawn first. Returns the number of cycles at all stations.
    """
    machines, stations, queues, slots, line, modes, streams, lead_times, freed, numbers = every
    cycles = 0
    for r in range(len(tallies)):
        one = RecursionState(
            machines[r], stations[r], queues[r], slots[r], line[r], modes[r], streams[r], lead_times, freed, numbers
        )
        cycles += _run_replication(one, parts, fresh, tallies[r])
    return cycles


RECURSION = Entry(_recursion_batches, "the recursion for parts", 6.0)  # About the seconds that compiling it takes.
