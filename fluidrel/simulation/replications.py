"""Independent replications of a line, run in slices of work between which the time limit and Ctrl-C are checked."""

import math
import time
from collections.abc import Callable
from functools import reduce

import numpy as np

from fluidrel.model.line import Line
from fluidrel.simulation.analysis.estimates import REPLICATIONS
from fluidrel.simulation.calendar import spread_offsets
from fluidrel.simulation.engines import Engine, own_arrays, run_batches, select_replications
from fluidrel.simulation.records import AllReplications
from fluidrel.simulation.sampling.times import RandomTimes
from fluidrel.support.arrays import Floats
from fluidrel.support.workers import Workers

_SLICE_SECONDS = 0.5  # The work of one slice, on one core.
_SHARED_FROM = 2e-3  # Seconds of work that are worth waking other threads for.
_LATE_SLICE = 0.01  # The share of a slice that is run past the time limit, where a figure needs one.
_NUMBERS_PER_SLICE = 4_000_000  # The most numbers in the tallies of one slice.


def dispersed_levels(line: Line, seed: int) -> Floats:
    """Starting levels (replications, buffers) that are spread evenly from empty to full; 0 in an unbounded buffer.

    A warm-up that is too short then widens the confidence intervals, where equal starts would hide a bias.
    """
    capacity = np.array([buffer.capacity if buffer.capacity < math.inf else 0.0 for buffer in line.buffers])
    shares = (np.arange(REPLICATIONS)[:, None].repeat(len(capacity), axis=1) + 0.5) / REPLICATIONS
    levels = np.random.default_rng(seed).permuted(shares, axis=0) * capacity
    for count, loop in line.binding_loops:
        levels[:, list(loop.buffers)] *= min(0.9 * count / max(capacity[list(loop.buffers)].sum(), 1e-300), 1.0)
    return levels


def merge_lead_times(lead_times: list[Floats]) -> Floats:
    """Merge several histograms of lead times into one."""
    return reduce(lambda one, other: np.array([one[0] + other[0], np.maximum(one[1], other[1])]), lead_times)


class Replications:
    """The replications of a line, and the time limit that they share."""

    def __init__(
        self,
        line: Line,
        engine: Engine,
        times: RandomTimes,
        seed: int,
        workers: Workers,
        max_seconds: float,
        tick: Callable[[], None],
    ) -> None:
        self.line, self.engine, self.seed, self.times = line, engine, seed, times
        self._workers, self._tick, self._max_seconds = workers, tick, max_seconds
        self.events, self.clock, self._started, self._is_loaded = 0, 0.0, time.monotonic(), False
        self._lead_times: list[Floats] = []

    def start(self, levels: Floats) -> None:
        """Begin afresh, from these levels (replications, buffers)."""
        levels = np.floor(levels) if self.line.material == "parts" else levels
        offsets = spread_offsets(self.line, self.seed)
        self.state: AllReplications = self.engine.build(self.line, self.times, levels, offsets, self.seed)
        self._fresh = True

    def align(self) -> None:
        """Run each replication of the discrete-event engine on to the next start of the schedules' period.

        What happens at that very time is past, so a cycle that ends with a shift counts for that shift.
        """
        line, engine, period = self.state.line[:, 0], self.engine, self.line.period
        plain = self._is_plain(REPLICATIONS * engine.seconds * period * engine.events)
        for r, rest in enumerate((-(line["epoch"] + line["offset"]) % period).tolist()):
            self._advance([slice(r, r + 1)], rest + float(line["grace"][r]), 1, plain)

    @property
    def lead_times(self) -> Floats:
        """The histogram of the lead times in the latest `run`."""
        return self._lead_times[0]

    @property
    def time_used(self) -> float:
        """The share of the time limit that has passed."""
        return (time.monotonic() - self._started) / self._max_seconds

    def _is_plain(self, seconds: float) -> bool:
        """Whether to interpret work that would take compiled code so long. Compiling does not count as time used."""
        entry, before = self.engine.entry, time.monotonic()
        if self._is_loaded:
            return False
        if entry.choose(seconds * self.engine.slowdown) is entry.interpreted:
            return True
        run_batches(self.engine.name, False, self.state, 0.0, False, (0, 0))
        self._is_loaded, self._started = True, self._started + time.monotonic() - before
        return False

    def _slice(self, duration: float, count: int, plain: bool, seconds: float) -> Floats:
        """Run `count` batches in all replications, on several cores if that pays, and return their tallies."""
        length = float(max(round(duration * self.engine.parts_per_time), 1) if self.engine.parts_per_time else duration)
        tasks = min(self._workers.width, REPLICATIONS) if seconds > _SHARED_FROM and not plain else 1
        groups = [slice(k * REPLICATIONS // tasks, (k + 1) * REPLICATIONS // tasks) for k in range(tasks)]
        found = self._advance(groups, length, count, plain)
        self._fresh, self.clock = False, self.clock + duration * count
        self._tick()
        return found[0] if tasks == 1 else np.concatenate(found)

    def _advance(self, groups: list[slice], length: float, count: int, plain: bool) -> list[Floats]:
        """Run `count` batches in these groups of replications at once, and return the tallies of each group."""
        states = [select_replications(self.state, group) for group in groups]
        shape = count, self.times.width
        done = self._workers.map_at_once(
            run_batches, [(self.engine.name, plain, state, length, self._fresh, shape) for state in states]
        )
        for before, (after, _, events) in zip(states, done, strict=True):
            for view, array in zip(own_arrays(before), after, strict=False) if after is not before else ():
                view[...] = array
            self.events += events
        self._lead_times = [merge_lead_times(self._lead_times + [after.lead_times for after, _, _ in done])]
        return [tallies for _, tallies, _ in done]

    def run(self, duration: float, count: int, columns: int | None = None) -> Floats:
        """The tallies (replications, batches, columns) of `count` batches that each last about `duration`.

        If the time limit comes first there are fewer, but at least one, and the last may be cut short.
        """
        engine, self._lead_times = self.engine, []
        seconds = REPLICATIONS * engine.seconds * (duration * engine.events + self.times.width / 20)
        seen = self.events / (REPLICATIONS * self.clock * engine.events) if self.clock * engine.events else 0.7
        plain = self._is_plain(min(seen, 1.0) * seconds * count)
        slices = seconds / _SLICE_SECONDS * (engine.slowdown if plain and engine.entry.is_never_compiled else 1)
        if self.time_used >= 1 and slices > _LATE_SLICE:
            duration, seconds, slices = duration * _LATE_SLICE / slices, 0.0, _LATE_SLICE
        pieces = math.ceil(slices)
        at_once = max(int(min(1 / slices, _NUMBERS_PER_SLICE / (REPLICATIONS * self.times.width))), 1)
        found: list[Floats] = []
        while count and not (found and self.time_used >= 1):
            batches = 1 if self.time_used >= 1 else min(at_once, count)
            tallies = self._slice(duration / pieces, batches, plain, seconds * batches)
            for _ in range(pieces - 1):
                if self.time_used >= 1:
                    break
                tallies += self._slice(duration / pieces, 1, plain, seconds)
            found.append(tallies if columns is None else tallies[..., :columns].copy())
            count -= batches
        return found[0] if len(found) == 1 else np.concatenate(found, axis=1)
