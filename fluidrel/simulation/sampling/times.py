"""A line's random times as tables: a `Stream` for each, and a `Mode` for every failure mode or state."""

from collections.abc import Iterator, Mapping
from functools import lru_cache
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from fluidrel.errors import ModelError, within
from fluidrel.model.buffer import Buffer
from fluidrel.model.device import Device
from fluidrel.model.distributions import Deterministic, Distribution, Exponential
from fluidrel.model.line import Line
from fluidrel.simulation.records import Index, Record
from fluidrel.simulation.sampling.draws import CHANCE, coin, encode, mean_excess
from fluidrel.simulation.sampling.streams import ZIGGURATS, first_counters
from fluidrel.simulation.tallies import STREAM_WIDTH, WORN, Columns, Stream
from fluidrel.support.limits import MAX_DEVICES

_CYCLE, _SCRAP, _FIRST_MODE = range(3)  # The numbers of a machine's streams.
_REWORK = 2**32 - 1
_MOST_SKIPPED = 0.9

FailureModes = list[tuple[Distribution, Distribution]]
"""The uptime and the repair time of each failure mode."""

Hazards = Mapping[tuple[int, int], float]
"""Failure rates by (device, failure mode): per unit made if the machine wears by output, or else per unit of time."""


class Mode(Record):
    """A failure mode of one machine or buffer, or one state of a machine that is given as a Markov chain."""

    top: float  # State: the machine's top rate in it.
    left: float  # Failure mode: the time left until it next fails, as of the machine's last failure.
    skipped: float  # Failure mode: the share of the failures drawn that thinning skips.
    up: Index  # The stream of its uptimes, or of the stays in the state.
    down: Index  # The stream of its repair times, or of the choices of the next state.
    exits: Index  # State: how many states it can lead to.
    targets: Index  # State: where `numbers` has the cumulative chances of those states, and then the states.


class Variate(NamedTuple):
    """A random time whose draws are tallied for the control variates, and what is known of it exactly."""

    column: int  # Where its columns begin in a tally.
    mean: float
    excess: float  # The mean of max(time − mean, 0), or 0 if that is not known.
    weight: float  # About the time that its station loses by one unit of it.
    worn: int = 0  # For a repair time: the column of the time for which the clock to its failure has run.
    uptime: float = 1.0  # For a repair time: the mean uptime before it.


class MachineStreams(NamedTuple):
    """Where one machine's failure modes and random streams are."""

    first: int  # Its failure modes or states are modes[first:last].
    last: int
    cycle: int = 0  # The stream of its cycle times.
    scrap: int = 0  # The stream that decides which parts it scraps.
    rework: int = 0  # The stream that decides which parts it sends back.


def failure_modes(part: Device | Buffer) -> FailureModes:
    """The distributions of uptime and repair time for each way in which a device or a buffer fails."""
    if isinstance(part, Device):
        return [(mode.uptime_distribution, mode.downtime_distribution) for mode in part.modes]
    if not (failure_rate := part.total_failure_rate):
        return []
    return [(Exponential(mean=1 / failure_rate), Exponential(mean=1 / part.total_repair_rate))]


def hazards(line: Line) -> Iterator[tuple[tuple[int, int], float]]:
    """The items of a line's `Hazards`: the failure rate of each failure mode with an exponential uptime."""
    for d, device in enumerate(line.devices):
        by_output = device.wear == "operation" or (device.wear == "running" and line.material == "parts")
        for k, mode in enumerate(device.modes):
            if isinstance(distribution := mode.uptime_distribution, Exponential):
                yield (d, k), 1 / (distribution.mean * (device.top_rate if by_output else 1.0))


@lru_cache(maxsize=4096)
def _thinned_uptime(mean: float) -> Exponential:
    """The distribution of the uptimes that are drawn before thinning. Its mean may be less than a model allows."""
    return Exponential.model_construct(mean=mean)


class RandomTimes:
    """The random streams and the failure modes of a line, from which both engines build their state.

    Lines that are compared draw their failures at the `highest` failure rate among them, and each skips those that are
    too many for it. This thinning is exact for an exponential uptime, and the lines then fail at the same parts,
    whatever their speeds.
    """

    def __init__(self, line: Line, highest: Hazards | None = None) -> None:
        own = hazards(line) if highest else ()
        self._kept = {key: min(max(x / (highest or {}).get(key, x), 1 - _MOST_SKIPPED), 1.0) for key, x in own}
        self.columns = Columns.of(line)
        self._failures = [failure_modes(part) for part in line.devices + line.buffers]
        self.variates: list[Variate] = []
        self.machines: list[list[MachineStreams]] = []  # Each device's machines, and then one for each buffer.
        self._numbers: list[float] = []
        self._streams: list[tuple[int, float, float, float, float, int, int]] = []
        self._modes: list[tuple[float, float, float, int, int, int, int]] = []
        for d, device in enumerate(line.devices):
            try:
                self.machines.append(self._add_device(d, device, line.material == "parts"))
            except ModelError as error:
                raise within(f"devices[{device.name!r}]", error, ("devices", d)) from None
        for b, failures in enumerate(self._failures[len(line.devices) :]):
            self.machines.append(self._add_modes(MAX_DEVICES + b, 1, failures, self.columns.buffer(b)))
        self.intervals: dict[int, int] = {}  # By buffer, the stream of the intervals of its arrivals or demand.
        for b, buffer in enumerate(line.buffers if line.material == "parts" else ()):
            if buffer.end:
                self.intervals[b] = self._add_times(MAX_DEVICES + b, buffer.end.interval_distribution, 1)

    @property
    def width(self) -> int:
        """The number of columns in a tally."""
        return self.columns.streams + STREAM_WIDTH * len(self.variates)

    def store(self, numbers: list[float]) -> int:
        """Add constants to the array `numbers`, and return the position of the first."""
        self._numbers += numbers
        return len(ZIGGURATS) + len(self._numbers) - len(numbers)

    def numbers(self) -> np.ndarray:
        return np.concatenate([ZIGGURATS, self._numbers])

    def modes(self) -> np.ndarray:
        return np.array(self._modes, Mode.dtype)

    def streams(self, seed: int, replications: int) -> np.ndarray:
        """The `Stream`s, as (replications, streams), at their first draws."""
        streams = np.array(self._streams, Stream.dtype)[None].repeat(replications, axis=0)
        streams["counter"] = first_counters(seed, streams["counter"][0], replications)
        return streams

    def _add_streams(self, owner: int, count: int, number: int, code: list[float], variate: Variate | None) -> range:
        """Add a stream for each of a device's `count` machines, and return their positions.

        A stream's key is made of its owner, its machine and its `number`, so it stays if the rest of the line changes.
        """
        at, mean, column = self.store(code), *((variate.mean, variate.column) if variate else (0.0, 0))
        self.variates += [variate] if variate else []
        self._streams += [(owner << 48 | k << 32 | number, mean, 0, 0, 0, at, column) for k in range(count)]
        return range(len(self._streams) - count, len(self._streams))

    def _variate(self, distribution: Distribution, count: int, worn: int = 0, uptime: float = 1.0) -> Variate:
        return Variate(self.width, distribution.mean, mean_excess(distribution), 1 / count, worn, uptime)

    def _add_machines(
        self, count: int, modes: list[tuple[float, float, range, range, int, int]]
    ) -> list[MachineStreams]:
        """Give each of `count` machines its own copy of these failure modes or states."""
        first = len(self._modes)
        for k in range(count):
            for top, skipped, ups, downs, exits, targets in modes:
                self._modes.append((top, 0.0, skipped, ups[k], downs[k], exits, targets))
        return [MachineStreams(first + k * len(modes), first + (k + 1) * len(modes)) for k in range(count)]

    def _add_modes(self, owner: int, count: int, failures: FailureModes, column: int) -> list[MachineStreams]:
        modes = []
        for k, (up, down) in enumerate(failures):
            kept = self._kept.get((owner, k), 1.0)
            drawn = up if kept == 1 else _thinned_uptime(up.mean * kept)
            ups = self._add_streams(owner, count, _FIRST_MODE + 2 * k, encode(drawn), None)
            repair = self._variate(down, count, column + WORN, up.mean)
            downs = self._add_streams(owner, count, _FIRST_MODE + 2 * k + 1, encode(down), repair)
            modes.append((0.0, 1 - kept, ups, downs, 0, 0))
        return self._add_machines(count, modes)

    def _add_states(self, d: int, device: Device, lasting: list[str]) -> list[MachineStreams]:
        index = {name: k for k, name in enumerate(lasting)}
        exits: list[dict[int, float]] = [{} for _ in lasting]
        for move in device.transitions:
            if move.rate and move.source in index:
                exits[index[move.source]][index[move.target]] = move.rate
        modes, count = [], device.count
        for k, (name, rates) in enumerate(zip(lasting, exits, strict=True)):
            sums, top = list(accumulate(rates.values())), (device.states or {})[name]
            stay = Exponential(mean=1 / sums[-1])
            variate = self._variate(stay, count)._replace(excess=0.0, weight=(0.5 - top / device.top_rate) / count)
            stays = self._add_streams(d, count, _FIRST_MODE + 2 * k, encode(stay), variate)
            choices = self._add_streams(d, count, _FIRST_MODE + 2 * k + 1, CHANCE, None)
            targets = self.store([*(each / sums[-1] for each in sums), *rates])
            modes.append((top, 0.0, stays, choices, len(rates), targets))
        return self._add_machines(count, modes)

    def _add_device(self, d: int, device: Device, is_parts: bool) -> list[MachineStreams]:
        count, lasting = device.count, device.recurrent_states
        if len(lasting) > 1:
            machines = self._add_states(d, device, lasting)
        else:
            machines = self._add_modes(d, count, self._failures[d], self.columns.device(d))
        if not is_parts:
            return machines
        # A device's machines share these streams, so that the k-th part gets the same draws whichever takes it.
        cycle, weight = self._add_times(d, device.cycle_distribution, count), device.cycle_distribution.mean / count
        scrap, rework = (
            self._add_streams(d, 1, number, coin(share), Variate(self.width, share, 0.0, weight))[0] if share else 0
            for number, share in ((_SCRAP, device.scrap), (_REWORK, device.rework_share))
        )
        return [MachineStreams(each.first, each.last, cycle, scrap, rework) for each in machines]

    def _add_times(self, owner: int, distribution: Distribution, count: int) -> int:
        """Add the stream of the cycle times of `count` machines, or of the intervals at a buffer."""
        variate = None if isinstance(distribution, Deterministic) else self._variate(distribution, count)
        return self._add_streams(owner, 1, _CYCLE, encode(distribution), variate)[0]
