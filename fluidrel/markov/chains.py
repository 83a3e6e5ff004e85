"""Each device as a Markov chain, and identical devices as one chain that counts them."""

import math
from collections.abc import Sequence
from functools import lru_cache
from itertools import combinations_with_replacement
from typing import NamedTuple

from fluidrel.markov.phases import Phases, own_phase_count, own_phases
from fluidrel.model.device import Device, Reliability
from fluidrel.model.distributions import Distribution

ALWAYS, OPERATION, RUNNING = range(3)
"""The clocks that scale an arc's rate. ALWAYS leaves it as it is, OPERATION multiplies it by the device's actual flow
over its top rate, and RUNNING switches it off while no material moves."""

CLOCKS = {"time": ALWAYS, "operation": OPERATION, "running": RUNNING}

Arc = tuple[int, int, int]
"""A transition of a chain: its source state, its target state and its clock."""

FIT_TOLERANCES = (0.005, 0.02, math.inf)
"""The misfits (see `fits`) to allow a phase-type fit, tried in turn until the system has few enough states. The last
accepts the fit by moments, which has the fewest phases."""


class Shape(NamedTuple):
    """The states and arcs of a Markov chain, without its rates. It starts in state 0."""

    labels: tuple[str, ...]
    arcs: tuple[Arc, ...]


class Chain(NamedTuple):
    """The Markov chain of one component of a system: a device, a group of devices or a buffer."""

    shape: Shape
    tops: tuple[float, ...]  # Top rate in each state.
    up: tuple[float, ...]  # The share of the component's devices that can produce in each state.
    rates: tuple[float, ...]  # For each arc.
    misfit: float | None = None  # If distributions were fitted: Σ misfit × the share of time that its mode loses.
    lost: float = 0.0  # For one machine with failure modes: Σ the share of time that each loses.


def phases(distribution: Distribution, tolerance: float) -> Phases:
    """A distribution in phase-type form: exactly if it has one, and otherwise fitted to this tolerance."""
    if own_phase_count(distribution):
        return own_phases(distribution)
    from fluidrel.markov.fits import fit

    return fit(distribution, tolerance)


def device_chain(device: Device, tolerance: float = FIT_TOLERANCES[0]) -> Chain:
    """The Markov chain of one machine of a device, from its failure modes or its own `states`."""
    clock = CLOCKS[device.wear]
    if device.states is None:
        return failure_chain(device.modes, device.top_rate, clock, tolerance)
    index = {name: i for i, name in enumerate(device.recurrent_states)}
    tops = tuple(float(device.states[name]) for name in index)
    moves = [move for move in device.transitions if move.rate and move.source in index]
    arcs = tuple((index[m.source], index[m.target], clock if device.states[m.source] else ALWAYS) for m in moves)
    up = tuple(float(top > 0) for top in tops)
    return Chain(Shape(tuple(index), arcs), tops, up, tuple(float(move.rate) for move in moves))


def count_states(device: Device, tolerance: float) -> int:
    """The number of states in `device_chain`, found without building it."""
    if not (device.states or device.failure_modes or device.uptime or device.downtime):
        return 1 + device.fails
    return len(device.states) if device.states else count_mode_states(device.modes, tolerance)


def count_mode_states(modes: Sequence[Reliability], tolerance: float) -> int:
    """The number of states in the `failure_chain` of these modes, found without building it."""

    def count(distribution: Distribution) -> int:
        return own_phase_count(distribution) or len(phases(distribution, tolerance).initial)

    ups, downs = (
        [count(mode.uptime_distribution) for mode in modes],
        [count(mode.downtime_distribution) for mode in modes],
    )
    working = math.prod(ups)
    return working + sum(working // up * down for up, down in zip(ups, downs, strict=True))


@lru_cache(maxsize=256)
def _star(count: int, clock: int) -> Shape:
    """The shape of a chain with one up state, which is joined both ways to each of `count` down states."""
    labels = ("1", "0") if count == 1 else ("1", *(f"0{_mode_letter(k)}" for k in range(count)))
    return Shape(labels, tuple(arc for k in range(1, count + 1) for arc in ((0, k, clock), (k, 0, ALWAYS))))


def _mode_letter(mode: int) -> str:
    return chr(ord("a") + mode) if mode < 26 else f"m{mode + 1}"


def star_chain(top: float, clock: int, stops: Sequence[tuple[float, float]]) -> Chain:
    """The chain of a device that is up or in one of these stops, each given by its failure and repair rate."""
    stopped, rates = (0.0,) * len(stops), tuple(rate for stop in stops for rate in stop)
    lost = sum([failure / (failure + repair) for failure, repair in stops if failure])
    return Chain(_star(len(stops), clock), (float(top), *stopped), (1.0, *stopped), rates, None, lost)


def exponential_rates(mode: Reliability) -> tuple[float, float]:
    """The failure and repair rates of a mode that is given without distributions."""
    if mode.availability:
        return 1 / mode.uptime_distribution.mean, 1 / mode.downtime_distribution.mean
    failure = mode.failure_rate or 1 / (mode.mtbf or math.inf)
    repair = mode.repair_rate or 1 / (mode.mttr or math.inf)
    return float(failure), float(repair)


def failure_chain(modes: Sequence[Reliability], top: float, clock: int, tolerance: float) -> Chain:
    """The chain of a device with these failure modes. While one is under repair, the others do not age."""
    if not any(mode.uptime or mode.downtime for mode in modes):
        return star_chain(top, clock, [exponential_rates(mode) for mode in modes])
    ups = [phases(mode.uptime_distribution, tolerance) for mode in modes]
    downs = [phases(mode.downtime_distribution, tolerance) for mode in modes]
    misfits = [
        fitted.misfit / (1 + mode.uptime_distribution.mean / mode.downtime_distribution.mean)
        for mode, *both in zip(modes, ups, downs, strict=True)
        for fitted in both
        if fitted.misfit is not None
    ]
    states, moves = _explore(ups, downs)
    up = tuple(float(failed < 0) for failed, _ in states)
    arcs = tuple((source, target, clock if up[source] else ALWAYS) for source, target in moves)
    labels = tuple(phase_label(failed, at, len(modes)) for failed, at in states)
    return Chain(
        Shape(labels, arcs),
        tuple(top * share for share in up),
        up,
        tuple(moves.values()),
        sum(misfits) if misfits else None,
        sum(1 / (1 + mode.uptime_distribution.mean / mode.downtime_distribution.mean) for mode in modes),
    )


State = tuple[int, tuple[int, ...]]
"""The mode under repair (−1 for none), and each mode's phase: of its repair for that one, else of its uptime."""


def phase_label(failed: int, at: tuple[int, ...], modes: int) -> str:
    """The text that names a `State` in a graph, such as "1.2" for up and in the second phase."""
    label = "1" if failed < 0 else "0" + _mode_letter(failed) * (modes > 1)
    return label + "".join(f".{phase + 1}" for phase in at)


def _explore(ups: list[Phases], downs: list[Phases]) -> tuple[list[State], dict[tuple[int, int], float]]:
    """The reachable states of modes with these uptimes and downtimes, and the rate of each move between them."""
    states: list[State] = [(-1, tuple(up.initial.index(max(up.initial)) for up in ups))]
    index = {states[0]: 0}
    moves: dict[tuple[int, int], float] = {}
    for source, (failed, at) in enumerate(states):  # The list grows as states are found.
        for mode in range(len(ups)) if failed < 0 else [failed]:
            current, following, then = (ups[mode], downs[mode], mode) if failed < 0 else (downs[mode], ups[mode], -1)
            steps = [(failed, phase, rate) for start, phase, rate in current.moves if start == at[mode]]
            if ending := current.exits[at[mode]]:
                steps += [(then, phase, ending * share) for phase, share in enumerate(following.initial) if share]
            for repairing, phase, rate in steps:
                state = (repairing, (*at[:mode], phase, *at[mode + 1 :]))
                if state not in index:
                    index[state] = len(states)
                    states.append(state)
                moves[source, index[state]] = rate
    return states, moves


def count_lumped(states: int, copies: int) -> int:
    """The number of states in the lumped chain of `copies` identical devices that each have `states`."""
    return math.comb(copies + states - 1, copies)


@lru_cache(maxsize=64)
def _counting(shape: Shape, copies: int) -> tuple[Shape, list[dict[int, int]], list[tuple[int, int]]]:
    """The structure of the lumped chain of identical devices.

    Returns its shape; for each of its states, how many devices are in each of their own states; and for each of its
    arcs, the arc of one device that it stands for and the number of devices that can take it.
    """
    members = list(combinations_with_replacement(range(len(shape.labels)), copies))
    index = {member: i for i, member in enumerate(members)}
    counts = [{state: member.count(state) for state in sorted(set(member))} for member in members]
    arcs, multiples = [], []
    for i, member in enumerate(members):
        for a, (source, target, clock) in enumerate(shape.arcs):
            if source in counts[i]:
                moved = list(member)
                moved[member.index(source)] = target
                arcs.append((i, index[tuple(sorted(moved))], clock))
                multiples.append((a, counts[i][source]))
    labels = tuple("+".join(f"{n}×{shape.labels[state]}" for state, n in count.items()) for count in counts)
    return Shape(labels, tuple(arcs)), counts, multiples


def lump(chain: Chain, copies: int) -> Chain:
    """Identical parallel devices as one chain, whose state says how many are in each of their own states."""
    if copies == 1:
        return chain
    shape, counts, multiples = _counting(chain.shape, copies)
    tops = tuple(math.fsum(n * chain.tops[state] for state, n in count.items()) for count in counts)
    up = tuple(sum(n * chain.up[state] for state, n in count.items()) / copies for count in counts)
    return Chain(shape, tops, up, tuple(n * chain.rates[arc] for arc, n in multiples), chain.misfit)


def lumped_probabilities(chain: Chain, probabilities: list[float], copies: int) -> list[float]:
    """The steady state of `lump(chain, copies)`, from the `probabilities` of one device, if they are independent."""
    if copies == 1:
        return probabilities
    logs, orders = [math.log(max(each, 1e-300)) for each in probabilities], math.lgamma(copies + 1)
    counts = _counting(chain.shape, copies)[1]
    return [math.exp(orders + sum([n * logs[s] - math.lgamma(n + 1) for s, n in count.items()])) for count in counts]
