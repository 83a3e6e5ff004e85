"""The departure times of parts by recursion, without a list of events.

A part starts when its machine is free and its inputs are there. It ends a cycle and some repairs later, and leaves when
the part that is `capacity` ahead of it has been taken from the next buffer:

    start(k) = max(leave(k − 1), end upstream(k))
    end(k) = start(k) + cycle + repairs
    leave(k) = max(end(k), start downstream(k − capacity))

Each station keeps its own time, and in every sweep makes one more part if these times are known. Among parallel
machines the one with the earliest time acts next, which is safe since nothing that the others do can come before it.
Free pallets are one more input of their first station, which their last station fills.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from fluidrel.simulation.clocks import fail, first_span, renew
from fluidrel.simulation.draws import sample, sample_inline
from fluidrel.simulation.records import place, record, signed
from fluidrel.simulation.tallies import (
    AREA,
    AVAILABLE,
    BLOCKED,
    DOWN,
    DURATION,
    FLOW,
    GAIN,
    OCCUPIED,
    OUTPUT,
    STARVED,
    TIME_EMPTY,
    TIME_FULL,
    WORKING,
    WORN,
    count_age,
    tally_streams,
)
from fluidrel.support.compiling import Entry, leaf, step

_IDLE, _BUSY, _ENDED, _HOLDING = range(4)

# A machine is in a `phase` as of its own `time`, with some `work` left on a part that was `born`. Its cycle is `fixed`,
# or else drawn from the stream `cycle`; if it `scraps`, the stream `scrap` says when. It owns the rows `first` to
# `last`, and fails when `left` of the `span` between two failures has run out. The rest is its tally, for `column`.
MACHINE = record(
    "time work born fixed left span working starved blocked down made",
    "phase scraps",
    "cycle scrap first last column",
)
# A station has the machines `first` to `last`, of which one is `acting`. It takes from the queues `first_input` to
# `last_input` and fills `output`. It frees the pallets of the queues that are listed in `freed` between two places.
# It `is_plain` if it has one machine and at most one input, moves single parts, and neither scraps nor frees pallets.
STATION = record("", "is_final is_plain", "first last acting first_input last_input output first_freed last_freed")
# A queue is a buffer, or with `column` 0 some free pallets. Parts are `put` in and `take`n out some at a time, and
# numbered: so many have been `offered` and so many `taken`. Part k has the slot `ring` + (k & `mask`). The last
# part that was taken had `last_entered` and was `last_taken` at those times. The rest is its tally.
QUEUE = record(
    "area empty full waited last_taken last_entered",
    "",
    "column",
    *((name, np.int64) for name in ("capacity", "put", "take", "offered", "taken", "ring", "mask")),
)
# When a part was `offered` to a queue, when it was `born`, and from when there was `room` for it.
SLOT = record("offered born room", "", "")
# The last cycle ended at `now`, and the batch began at `since`. Time `available` is counted up to `covered`.
LINE = record("now since covered available ended output age_scale", "", "")


class Network(NamedTuple):
    """One replication; or all, with one more axis in front, but for `ages` and those after it."""

    machines: np.ndarray
    stations: np.ndarray  # Each comes after those that feed it.
    queues: np.ndarray
    slots: np.ndarray
    line: np.ndarray  # A single record.
    rows: np.ndarray
    streams: np.ndarray
    ages: np.ndarray
    freed: np.ndarray
    numbers: np.ndarray


@step
def _slot(network: Network, queue: Any, part: int) -> Any:
    return network.slots[place(queue.ring + (part & queue.mask))]


@step
def _take(network: Network, queue: Any, start: float) -> float:
    """Take the next part out of a queue, and add up what its stay means for the buffer. Returns when it was born."""
    part = queue.taken
    slot = _slot(network, queue, part)
    _slot(network, queue, part + queue.capacity).room = start
    offered, room = slot.offered, slot.room
    entered = max(offered, room)
    queue.area += start - entered
    queue.empty += max(offered - queue.last_taken, 0.0)
    queue.full += max(room - queue.last_entered, 0.0)
    queue.taken, queue.last_taken, queue.last_entered = part + 1, start, entered
    return slot.born


@step
def _offer(network: Network, queue: Any, time: float, born: float) -> None:
    slot = _slot(network, queue, queue.offered)
    slot.offered, slot.born = time, born
    queue.offered += 1


@step
def _start(network: Network, station: Any, machine: Any, plain: bool) -> bool:
    """Give an idle machine its next part, if the times of its inputs are known."""
    start, first = machine.time, station.first_input
    inputs = int(station.last_input > first) if plain else signed(station.last_input - first)
    for k in range(inputs):
        queue = network.queues[place(first + k)]
        last = queue.taken + (0 if plain else queue.take - 1)
        if last >= queue.offered:
            return False
        start = max(start, _slot(network, queue, last).offered)
    born = start
    for k in range(inputs):
        queue = network.queues[place(first + k)]
        for _ in range(1 if plain else queue.take):
            born = min(born, _take(network, queue, start))
    machine.starved += start - machine.time
    machine.time, machine.born, machine.phase = start, born, _BUSY
    machine.work = (
        machine.fixed if machine.fixed > 0 else sample_inline(network.streams[machine.cycle], network.numbers)
    )
    return True


@leaf
def _repair(machine: Any, rows: np.ndarray, streams: np.ndarray, numbers: np.ndarray) -> None:
    mode = fail(rows, machine.first, machine.last, machine.span)
    repair = sample(streams[rows[mode].down], numbers)
    machine.down += repair
    machine.time += repair
    machine.left = machine.span = renew(rows, machine.first, machine.last, mode, streams, numbers)


@step
def _work(network: Network, station: Any, machine: Any) -> None:
    """Work up to the end of the cycle, or else up to a failure and through its repair."""
    begin, spell = machine.time, min(machine.work, machine.left)
    machine.time = end = begin + spell
    machine.working += spell
    if station.is_final:  # Its spells begin in order, so their union can be measured as they come.
        line = network.line[0]
        line.available += max(end - max(begin, line.covered), 0.0)
        line.covered = max(end, line.covered)
    if machine.work < machine.left:
        machine.left, machine.phase = machine.left - spell, _ENDED
    else:
        machine.work -= spell
        _repair(machine, network.rows, network.streams, network.numbers)


@step
def _leave(network: Network, station: Any, machine: Any, plain: bool) -> None:
    machine.phase = _IDLE
    if not plain:
        for k in range(station.first_freed, station.last_freed):
            _offer(network, network.queues[network.freed[k]], machine.time, math.inf)


@step
def _end(network: Network, station: Any, machine: Any, plain: bool) -> None:
    """The cycle is over. Its part is scrapped, leaves the line, or is offered to the next buffer."""
    machine.made += 1
    good = plain or not (machine.scraps and sample(network.streams[machine.scrap], network.numbers))
    if station.is_final:
        line = network.line[0]
        line.now, line.ended = machine.time, line.ended + 1
        if good:
            line.output += 1
            count_age(network.ages, machine.time - machine.born, line.age_scale)
    if station.is_final or not good:
        _leave(network, station, machine, plain)
        return
    queue = network.queues[station.output]
    machine.phase = _HOLDING
    for _ in range(1 if plain else queue.put):
        _offer(network, queue, machine.time, machine.born)


@step
def _earliest(network: Network, station: Any) -> Any:
    """Make the machine with the earliest time the one that is acting, and return it."""
    acting = other = station.first
    time = math.inf
    while other < station.last:
        acting = other if network.machines[other].time < time else acting
        time, other = min(time, network.machines[other].time), place(other + 1)
    station.acting = acting
    return network.machines[acting]


@step
def _advance(network: Network, station: Any, plain: bool) -> int:
    """Take a station to the end of its next cycle, if the times that this needs are known. Returns 1 if it did.

    It is compiled once for a `plain` station and once for any other, which spares the former all loops.
    """
    machine, is_bank = network.machines[station.acting], not plain and station.last > station.first + 1
    if machine.phase == _HOLDING:
        queue = network.queues[station.output]
        if queue.taken + queue.capacity < queue.offered:
            return 0
        leave = max(machine.time, _slot(network, queue, queue.offered - 1).room)
        machine.blocked += leave - machine.time
        machine.time = leave
        _leave(network, station, machine, plain)
    while True:
        if is_bank:
            machine = _earliest(network, station)
            if machine.phase == _ENDED:
                break
        if machine.phase == _IDLE:
            if not _start(network, station, machine, plain):
                return 0
            if is_bank and station.is_final:
                continue
        _work(network, station, machine)
        if machine.phase == _ENDED and not is_bank:
            break
    _end(network, station, machine, plain)
    return 1


@step
def _tally(network: Network, row: np.ndarray) -> None:
    """Move all sums to the tally."""
    line = network.line[0]
    row[DURATION], row[AVAILABLE], row[OUTPUT] = line.now - line.since, line.available, line.output
    line.since, line.available, line.output, line.ended = line.now, 0.0, 0.0, 0.0
    for m in range(len(network.machines)):
        machine = network.machines[m]
        row[machine.column + WORKING] += machine.working
        row[machine.column + STARVED] += machine.starved
        row[machine.column + BLOCKED] += machine.blocked
        row[machine.column + DOWN] += machine.down
        row[machine.column + WORN] += machine.working
        row[machine.column + FLOW] += machine.made
        row[machine.column + OCCUPIED] += machine.working + machine.blocked + machine.down
        machine.working = machine.starved = machine.blocked = machine.down = machine.made = 0.0
    for q in range(len(network.queues)):
        queue = network.queues[q]
        if queue.column:
            row[queue.column + AREA], row[queue.column + TIME_EMPTY] = queue.area, queue.empty
            row[queue.column + TIME_FULL] = queue.full if queue.capacity else row[DURATION] - queue.empty
            waited = queue.last_taken - _slot(network, queue, queue.offered - 1).offered
            row[queue.column + GAIN], queue.waited = waited - queue.waited, waited
        queue.area = queue.empty = queue.full = 0.0
    tally_streams(network.streams, row)


@leaf
def _run(network: Network, parts: float, fresh: bool, tallies: np.ndarray) -> int:
    for m in range(len(network.machines) * fresh):
        machine = network.machines[m]
        machine.left = machine.span = first_span(
            network.rows, machine.first, machine.last, network.streams, network.numbers
        )
    cycles = 0
    for batch in range(len(tallies)):
        while network.line[0].ended < parts:
            for j in range(len(network.stations)):
                station = network.stations[j]
                cycles += _advance(network, station, True) if station.is_plain else _advance(network, station, False)
        _tally(network, tallies[batch])
    return cycles


def _recur(every: Network, parts: float, fresh: bool, tallies: np.ndarray) -> int:
    """Fill the tallies (replications, batches, columns), with a batch for every so many parts at the last station.

    A `fresh` network has its clocks drawn first. Returns the number of cycles at all stations.
    """
    machines, stations, queues, slots, line, rows, streams, ages, freed, numbers = every
    cycles = 0
    for r in range(len(tallies)):
        one = Network(machines[r], stations[r], queues[r], slots[r], line[r], rows[r], streams[r], ages, freed, numbers)
        cycles += _run(one, parts, fresh, tallies[r])
    return cycles


RECURSION = Entry(_recur, "the recursion for parts", 6.0)  # About what compiling it takes.
