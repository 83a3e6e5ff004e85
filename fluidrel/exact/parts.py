"""The exact method for parts that pass one buffer."""

import math
from dataclasses import dataclass, replace

import numpy as np

from fluidrel.exact.line import ExactResult
from fluidrel.exact.stationary import stationary
from fluidrel.fluid.solver import check_residual
from fluidrel.markov.chains import FIT_TOLERANCES, count_states
from fluidrel.markov.crews import crew_weights
from fluidrel.markov.parts import DOWN, INSIDE, WAITING, WORKING, parts_chain, too_many_states
from fluidrel.markov.parts_plan import Kind, PartsSystem, parts_system
from fluidrel.markov.parts_size import count_parts_states
from fluidrel.markov.phases import own_phase_count
from fluidrel.markov.system import fitted_warning
from fluidrel.model.line import Line
from fluidrel.results.line import BufferResult, CrewResult, line_figures
from fluidrel.support.arrays import Floats
from fluidrel.support.frozen import FrozenDict
from fluidrel.support.limits import MAX_PART_STATES
from fluidrel.support.progress import Wait


@dataclass(frozen=True, eq=False)
class _WholeLevels:
    """The distribution of a level that is a whole number, from each state's level and probability."""

    level: Floats
    probability: Floats

    def _cumulative(self) -> tuple[Floats, Floats]:
        levels, places = np.unique(self.level, return_inverse=True)
        return levels, np.minimum(np.bincount(places, self.probability).cumsum(), 1.0)

    def evaluate(self, levels: Floats) -> tuple[Floats, Floats]:
        known, cumulative = self._cumulative()
        return np.zeros(levels.shape), np.append(0.0, cumulative)[np.searchsorted(known, levels, "right")]

    def moment(self, order: int) -> float:
        with np.errstate(over="ignore"):
            return float(self.probability @ np.where(self.probability > 0, self.level, 0.0) ** order)

    def quantiles(self, shares: Floats) -> Floats:
        known, cumulative = self._cumulative()
        return np.asarray(known[np.searchsorted(cumulative[:-1], shares)])


def _least_states(line: Line) -> int:
    """A lower bound on the chain's states: those of its largest machine. Past the limit, listing even those is slow."""
    return max(
        count_states(device, FIT_TOLERANCES[0]) * (own_phase_count(device.cycle_distribution) or 1)
        for device in line.devices
    )


def parts_size(line: Line) -> float:
    """About how many states the chain of this line of parts with one buffer has, found without building it."""
    return math.inf if _least_states(line) > MAX_PART_STATES else count_parts_states(parts_system(line).plan)


def parts_misfit(line: Line) -> float:
    """The `uncertainty` that `solve_parts` would report, found without building the chain."""
    return _misfit(parts_system(line))


def _misfit(system: PartsSystem) -> float:
    """A bound on the relative error in throughput that the phase-type fits cause.

    Kinds count by their shares of their station's top rate, and their stops by their shares of a crew's time if that
    is more. A buffer feels the difference of E min(X, t) at two thresholds, and each may be off.
    """
    kinds, chains = system.plan.kinds, [chain for chain, _ in system.distributions]
    tops = [max(chain.tops) * kind.copies * kind.ratio for kind, chain in zip(kinds, chains, strict=True)]
    sides = [sum(top for top, kind in zip(tops, kinds, strict=True) if kind.feeds == feeds) for feeds in (False, True)]
    of_crew, once = dict[int, float](), 0.0
    for crew, size in enumerate(system.plan.crew_sizes):
        members = [k for k, kind in enumerate(kinds) if kind.crew == crew]
        of_crew.update(zip(members, crew_weights([(chains[k], kinds[k].copies) for k in members], size), strict=True))
    for k, (chain, cycle) in enumerate(system.distributions):
        share = tops[k] / sides[kinds[k].feeds]
        once += (cycle.misfit or 0.0) * share + (chain.misfit or 0.0) * max(share, of_crew.get(k, 0.0))
    return 2 * once


def _cycle_ends(kind: Kind, frequency: list[float]) -> float:
    """How often the machines of a kind end a cycle. `frequency` is how often the events of each rate happen."""
    return sum([frequency[rate] for steps in kind.steps for target, rate in steps if target < 0])


def _repairs(kind: Kind, frequency: list[float]) -> float:
    """How often the machines of a kind are repaired. `frequency` is how often the events of each rate happen."""
    stopped = [moves for moves, speed in zip(kind.changes, kind.speeds, strict=True) if not speed]
    return sum([frequency[rate] for moves in stopped for target, rate, _ in moves if kind.speeds[target]])


def solve_parts(line: Line, most: int = MAX_PART_STATES) -> ExactResult:
    """Solve the line's Markov chain, unless it has over `most` states or `parts_size` expects it to."""
    return solve_chain(line, most, False, 0)[0]


def solve_chain(line: Line, most: int, is_open: bool, backlog: int) -> tuple[ExactResult, tuple[float, float]]:
    """Solve the chain of `parts_system`. Also returns the probabilities of the highest stock and of the lowest.

    The device that stands for arrivals or demand holds no parts, and its throughput leaves out what is lost.
    """
    if _least_states(line) > most:
        raise too_many_states(most)
    plan, rates, kind_of, distributions = system = parts_system(line, is_open, backlog)
    with Wait("solving exactly"):
        chain = parts_chain(plan, most)
        flows = chain.factor * np.array(rates)[chain.rate]
        probability, residual = stationary(len(chain.stock), chain.source, chain.target, flows)
    check_residual(residual)
    by_setting = np.bincount(chain.setting, probability)
    counts = (by_setting @ chain.counts.reshape(len(by_setting), -1)).reshape(len(plan.kinds), -1).tolist()
    frequency = np.bincount(chain.rate, probability[chain.source] * flows, len(rates)).tolist()
    devices, inside, queues = [], [], [[0.0, 0.0, 0.0] for _ in line.crews]
    for d, (device, k) in enumerate(zip(line.devices, kind_of, strict=True)):
        kind, own, share = plan.kinds[k], counts[k], device.count / plan.kinds[k].copies
        devices.append([share * _cycle_ends(kind, frequency), *[n / kind.copies for n in own[WORKING : DOWN + 1]]])
        inside.append(share * own[INSIDE])
        if (c := line.crew_of.get(d)) is not None:
            more = own[DOWN], own[WAITING], _repairs(kind, frequency)
            queues[c] = [total + share * each for total, each in zip(queues[c], more, strict=True)]
    crews = [
        CrewResult((down - waiting) / crew.size, waiting / repairs if repairs else 0.0)
        for crew, (down, waiting, repairs) in zip(line.crews, queues, strict=True)
    ]
    stock, capacity = chain.stock - backlog, float(plan.capacity - backlog)
    level, empty, full = stock.clip(0, capacity), probability @ (stock <= 0), probability @ (stock >= max(capacity, 1))
    buffer = BufferResult(*map(float, (probability @ level, empty, full, by_setting @ chain.buffer_down)))
    delivering = chain.counts[:, :, WORKING] @ [not kind.feeds for kind in plan.kinds] > 0
    availability = float(by_setting @ delivering)
    if is_open:
        outside, own_buffer = plan.kinds[kind_of[-1]], line.buffers[0]
        flow = sum(
            row[0] * own_buffer.net_ratio(device) for row, device in zip(devices[:-1], line.devices, strict=False)
        )
        devices[-1][0], inside[-1] = flow / outside.ratio, 0.0
        availability = availability if outside.feeds else 1 - float(empty)
    if backlog:
        orders = np.isin(chain.rate, [rate for steps in outside.steps for target, rate in steps if target < 0])
        met = np.average(stock[chain.source] > 0, weights=orders * probability[chain.source] * flows)
        buffer = replace(buffer, fill_rate=float(met), mean_backlog=float(probability @ np.maximum(-stock, 0)))
    fits = [(own.misfit, cycle.misfit) != (None, None) for own, cycle in distributions]
    fitted = [device.name for device, k in zip(line.devices, kind_of, strict=True) if fits[k]]
    at_limits = float(probability @ (chain.stock >= float(plan.capacity))), float(probability @ (chain.stock == 0))
    result = ExactResult(
        method="exact",
        exact=not fitted,
        availability=min(max(availability, 0.0), 1.0),
        uncertainty=_misfit(system) if fitted else 0.0,
        warnings=fitted_warning(fitted),
        diagnostics=FrozenDict(states=len(probability), residual=residual),
        _distribution=_WholeLevels(level, probability),
        **line_figures(line, devices, [buffer], crews, inside),
    )
    return result, at_limits
