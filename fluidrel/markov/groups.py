"""The machines of a line with at most one buffer, as groups that each have a chain."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from fluidrel.errors import ModelError
from fluidrel.markov.chains import (
    ALWAYS,
    FIT_TOLERANCES,
    RUNNING,
    Chain,
    Shape,
    count_lumped,
    count_states,
    device_chain,
    lump,
)
from fluidrel.markov.crews import Repairs, crew_chains, crew_weights
from fluidrel.markov.system import TooManyStates, check_size
from fluidrel.model.buffer import Buffer
from fluidrel.model.device import Device
from fluidrel.model.line import Line
from fluidrel.model.rules import Control
from fluidrel.support.frozen import FrozenDict
from fluidrel.support.limits import MAX_STATES, QUICK_STATES

_REMEDY = "use method 'decomposition' or 'simulation'"
_PERFECT_BUFFER = Chain(Shape(("1",), ()), (1.0,), (1.0,), ())
_FAILING_BUFFER = Shape(("1", "0"), ((0, 1, RUNNING), (1, 0, ALWAYS)))
UPSTREAM = 3  # In a crew's chain, which spans both sides of the buffer, this is added to an upstream machine's clock.

Crews = Mapping[str, tuple[int, int]]
"""For each device that can be kept waiting, the number and the size of its crew."""

_NO_CREWS: Crews = FrozenDict()


class Group(NamedTuple):
    """Identical machines on one side of the buffer. Groups that wait for one crew have the same states and arcs."""

    names: tuple[str, ...]
    chain: Chain
    feeds: bool  # Whether it is upstream of the buffer.
    ratio: float  # The buffer's material for each unit that it works on, net of scrap.
    machines: int = 1
    good: float = 1.0  # The share of its flow that is not scrapped.
    crew: int | None = None  # The index of its crew, if that crew can keep it waiting.
    tolerance: float = FIT_TOLERANCES[0]  # The misfit that its phase-type fits were allowed.
    repairs: Repairs | None = None
    crew_weight: float = 0.0  # The factor on its misfit, if it can be kept waiting.
    controls: tuple[Control, ...] = ()


def check_one_buffer(line: Line) -> None:
    """Raise if the line has more than one buffer."""
    if len(line.buffers) > 1:
        raise ModelError(
            f"the exact method and its graph take a line with at most one buffer, and this one has {len(line.buffers)}",
            _REMEDY,
            code="unsupported",
            path=("buffers",),
            place="",
        )


def line_groups(line: Line, most: int = MAX_STATES) -> tuple[list[Group], Buffer | None]:
    """The groups of a flow line with at most one buffer, and that buffer.

    If kanban or CONWIP pallets run out before the buffer is full, its capacity is cut to their number.
    """
    check_one_buffer(line)
    if line.material == "parts":
        cause = "the G/V/W graph is that of a flow, and this line has parts"
        raise ModelError(cause, "use solve or simulate", code="unsupported", path=("material",))
    buffer = line.buffers[0] if line.buffers else None
    if buffer and line.pallets and (room := room_for_pallets(line)) < buffer.capacity:
        failure = {"failure_rate": buffer.total_failure_rate, "mtbf": None, "failure_rate_per_capacity": None}
        buffer = buffer.replace(capacity=room, **failure if buffer.total_failure_rate else {})
    if not line.crews:
        return find_groups(line.devices, buffer, most), buffer
    crews = {line.devices[d].name: (c, line.crews[c].size) for c in line.short_crews for d in line.crew_members[c]}
    return find_groups(line.devices, buffer, most, crews), buffer


def room_for_pallets(line: Line) -> float:
    """The most material that a line's pallets let into its only buffer. Without pallets it is infinite."""
    return min((p.count for p, loop in zip(line.pallets, line.loops, strict=True) if loop.buffers), default=math.inf)


def _alike(devices: Sequence[Device], buffer: Buffer | None, tolerance: float, crews: Crews) -> list[Group]:
    """Identical devices gathered into groups, the upstream ones first. Each still has the chain of one machine."""
    feeding, alike = set(buffer.upstream if buffer else ()), dict[tuple[Any, ...], list[Device]]()
    for device in devices:
        ratio, crew = buffer.net_ratio(device) if buffer else 1.0, crews.get(device.name, (None,))[0]
        key = device_chain(device, tolerance), device.name in feeding, ratio, device.scrap, crew, device.controls
        alike.setdefault(key, []).append(device)
    groups = [
        Group(
            tuple([d.name for d in some]),
            chain,
            feeds,
            ratio,
            sum([d.count for d in some]),
            1 - scrap,
            crew,
            tolerance,
            controls=controls,
        )
        for (chain, feeds, ratio, scrap, crew, controls), some in alike.items()
    ]
    return sorted(groups, key=lambda group: not group.feeds)


def _join_crews(groups: list[Group], crews: Crews, most: int) -> float:
    """Give the groups that share a crew their common chain, in place.

    Returns the product of those chains' numbers of states, which is infinite if one has over `most`.
    """
    states = 1.0
    for crew, size in dict(crews.values()).items():
        members = [g for g, group in enumerate(groups) if group.crew == crew]
        kinds = tuple((groups[g].chain, groups[g].machines, UPSTREAM * groups[g].feeds) for g in members)
        if (found := crew_chains(kinds, size, most)) is None:
            return math.inf
        weights = crew_weights([kind[:2] for kind in kinds], size)
        for g, chain, weight in zip(members, found[0], weights, strict=True):
            groups[g] = groups[g]._replace(chain=chain, repairs=found[1], crew_weight=weight)
        states *= len(found[1].waiting)
    return states


def find_groups(
    devices: Sequence[Device], buffer: Buffer | None, most: int = MAX_STATES, crews: Crews = _NO_CREWS
) -> list[Group]:
    """The devices round one buffer, or none, as groups with their lumped chains.

    Distributions are fitted as closely as a quick solve allows. Raises `TooManyStates` past `most` joint states.
    """
    for tolerance in FIT_TOLERANCES:
        states = max(count_states(device, tolerance) for device in devices)
        limit = most if tolerance == FIT_TOLERANCES[-1] else QUICK_STATES
        if states <= limit:
            groups = _alike(devices, buffer, tolerance, crews)
            sizes = [count_lumped(len(group.chain.tops), group.machines) for group in groups if group.crew is None]
            states = math.prod(sizes) * len(buffer_chain(buffer).tops)
            if crews and (shared := _join_crews(groups, crews, limit)) < math.inf:
                states *= int(shared)
            elif crews and tolerance == FIT_TOLERANCES[-1]:
                cause = f"an exact solve with these crews would take over {limit:,} states"
                raise TooManyStates(cause, _REMEDY, code="too_many_states", path=("crews",), place="")
            elif crews:
                continue
        if states <= QUICK_STATES:
            break
    check_size(states, _REMEDY, most)
    return [g if g.machines == 1 or g.repairs else g._replace(chain=lump(g.chain, g.machines)) for g in groups]


def components(groups: Sequence[Group]) -> list[list[int]]:
    """The indices of the groups in each component of the graph: a single group, or all that wait for one crew."""
    found: dict[int, list[int]] = {}
    for g, group in enumerate(groups):
        found.setdefault(-1 - g if group.crew is None else group.crew, []).append(g)
    return list(found.values())


def buffer_chain(buffer: Buffer | None) -> Chain:
    """The Markov chain of the buffer's own failures and repairs. It has one state if the buffer never fails."""
    if buffer is None or not (failure_rate := buffer.total_failure_rate):
        return _PERFECT_BUFFER
    return Chain(_FAILING_BUFFER, (1.0, 0.0), (1.0, 0.0), (failure_rate, float(buffer.total_repair_rate)))
