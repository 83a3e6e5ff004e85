"""A line of parts with one buffer, taken apart into the structure of its Markov chain and the rates that fill it."""

import math
from typing import NamedTuple

from fluidrel.markov.chains import ALWAYS, FIT_TOLERANCES, Chain, device_chain, phases
from fluidrel.markov.phases import Phases
from fluidrel.model.line import Line

PASSED_ON, GONE = -1, -2
"""The ends of a cycle: its output is offered to the buffer, or it leaves the line as a product or as scrap."""

BUFFER_FAILS, BUFFER_REPAIRED = range(2)
"""The positions of the buffer's failure rate and repair rate in `PartsSystem.rates`."""


class Kind(NamedTuple):
    """A set of identical machines. A move gives its rate as a position in `PartsSystem.rates`."""

    copies: int
    feeds: bool  # Whether they are upstream of the buffer.
    ratio: int  # The parts that one cycle adds to the buffer, or takes from it.
    crew: int  # It is −1 if no machine of this kind ever waits for a repair.
    speeds: tuple[float, ...]  # The share of the top rate in each of a machine's own states.
    changes: tuple[tuple[tuple[int, int, bool], ...], ...]  # By own state: target, rate, and if it runs when idle.
    starts: tuple[tuple[int, float], ...]  # The phases that a cycle may start in, and their probabilities.
    steps: tuple[tuple[tuple[int, int], ...], ...]  # From each phase: the next phase or the end, and the rate.
    is_outside: bool = False  # Whether it stands for arrivals or customers, who come whatever the stock is.


class Plan(NamedTuple):
    """All that the chain's states and arcs depend on. Lines that differ only in their rates share a plan."""

    kinds: tuple[Kind, ...]
    capacity: int
    buffer_fails: bool
    crew_sizes: tuple[int, ...]
    most_feeders: float  # How many upstream machines the pallets allow to have a part at once.
    most_takers: float  # How many downstream machines they allow to have one.
    most_parts: float  # How many parts they allow in the whole line: its CONWIP limit.


class PartsSystem(NamedTuple):
    """A line of parts as a `Plan` and the rates that go with it."""

    plan: Plan
    rates: list[float]
    kind_of: list[int]  # The kind of each device.
    distributions: list[tuple[Chain, Phases]]  # Each kind's own chain and its cycle time.


def _changes(chain: Chain, rates: list[float]) -> tuple[tuple[tuple[int, int, bool], ...], ...]:
    """The moves of a machine's own chain, by their source. Their rates are added to `rates`."""
    found: list[list[tuple[int, int, bool]]] = [[] for _ in chain.tops]
    for (source, target, clock), rate in zip(chain.shape.arcs, chain.rates, strict=True):
        if rate:
            found[source].append((target, len(rates), clock == ALWAYS))
            rates.append(rate)
    return tuple(map(tuple, found))


def _steps(cycle: Phases, passed: float, rates: list[float]) -> tuple[tuple[tuple[int, int], ...], ...]:
    """The moves of a cycle that passes this share of its parts on, by their source. Their rates go to `rates`."""
    found: list[list[tuple[int, int]]] = [[] for _ in cycle.exits]
    shares = (PASSED_ON, passed), (GONE, 1 - passed)
    ends = [(phase, end, rate * share) for phase, rate in enumerate(cycle.exits) if rate for end, share in shares]
    for source, target, rate in (*cycle.moves, *ends):
        if rate:
            found[source].append((target, len(rates)))
            rates.append(rate)
    return tuple(map(tuple, found))


def _pallet_limits(line: Line) -> list[float]:
    """The fewest pallets in a loop round the upstream station, round the downstream one, and round both."""
    limits = [math.inf] * 3
    for count, loop in line.binding_loops:
        which = 2 if loop.buffers else 0 if line.layout.stations[loop.stations[0]].outputs else 1
        limits[which] = min(limits[which], count)
    return limits


def parts_system(line: Line, is_open: bool = False, backlog: int = 0) -> PartsSystem:
    """The plan and the rates of a line with one buffer. Fits stand in for distributions that are not phase-type.

    In a line that `is_open`, the last device stands for arrivals or demand. With room for a `backlog`, the stock counts
    from that many parts below an empty buffer.
    """
    buffer, short = line.buffers[0], line.short_crews if line.crews else []
    upstream, alike = set(buffer.upstream), dict[tuple[Chain, Phases, bool, int, float, int], list[int]]()
    for d, device in enumerate(line.devices):
        distributions = device_chain(device), phases(device.cycle_distribution, FIT_TOLERANCES[0])
        crew = line.crew_of[d] if line.crew_of.get(d) in short else -1
        key = *distributions, device.name in upstream, int(buffer.ratio(device.name)), device.scrap, crew
        alike.setdefault(key, []).append(d)
    kinds, kind_of = list[Kind](), [0] * len(line.devices)
    rates = [float(buffer.total_failure_rate), float(buffer.total_repair_rate)]
    for (chain, cycle, feeds, ratio, scrap, crew), members in alike.items():
        for d in members:
            kind_of[d] = len(kinds)
        copies, top = sum([line.devices[d].count for d in members]), max(chain.tops)
        speeds, changes = tuple([rate / top for rate in chain.tops]), _changes(chain, rates)
        starts = tuple([(phase, chance) for phase, chance in enumerate(cycle.initial) if chance])
        steps = _steps(cycle, (1 - scrap) * feeds, rates)
        is_outside = is_open and members == [len(line.devices) - 1]
        kinds.append(Kind(copies, feeds, ratio, crew, speeds, changes, starts, steps, is_outside))
    sizes = tuple([crew.size for crew in line.crews])
    plan = Plan(tuple(kinds), int(buffer.capacity) + backlog, rates[BUFFER_FAILS] > 0, sizes, *_pallet_limits(line))
    return PartsSystem(plan, rates, kind_of, [key[:2] for key in alike])
