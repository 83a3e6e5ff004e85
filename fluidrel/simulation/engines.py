"""The choice between the recursion and the discrete-event loops, what each costs, and the call that runs either."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from fluidrel.model.line import Line
from fluidrel.simulation.analysis.stops import StopKind, event_rate, event_work
from fluidrel.simulation.events.batches import FLOW_EVENTS, PARTS_EVENTS
from fluidrel.simulation.events.building import build_event_state
from fluidrel.simulation.records import AllReplications, from_plain, to_plain
from fluidrel.simulation.recursion.building import build_recursion_state, cycles_per_part, takes_recursion
from fluidrel.simulation.recursion.departures import RECURSION
from fluidrel.simulation.sampling.times import RandomTimes
from fluidrel.support.arrays import Floats
from fluidrel.support.compiling import Entry

_ENTRIES: dict[str, Entry[Any]] = {"recursion": RECURSION, "flow": FLOW_EVENTS, "parts": PARTS_EVENTS}
_MOST_STEPS_PER_PART = 10_000  # The recursion cannot stop within a part, for the time limit or for Ctrl-C.
_CYCLE_SECONDS, _EVENT_SECONDS, _STEP_SECONDS = 2e-8, 1.2e-7, 1e-8  # Rough computing times in compiled code.


class Engine(NamedTuple):
    """A way to advance a line's replications, and its cost."""

    name: str  # "recursion", or the discrete-event loop for "flow" or "parts".
    build: Callable[[Line, RandomTimes, Floats, Floats, int], AllReplications]
    parts_per_time: float  # Turns a batch's duration into parts, by which the recursion counts. Otherwise 0.
    events: float  # About the most events in a unit of simulated time.
    seconds: float  # The computing time of one event.

    @property
    def slowdown(self) -> float:
        """About how many times as long plain Python takes as compiled code."""
        return 200.0 if self.parts_per_time else 100.0

    @property
    def entry(self) -> Entry[Any]:
        return _ENTRIES[self.name]


def choose_engine(line: Line, kinds: list[StopKind], by_events: bool) -> Engine:
    """Choose the recursion if the line allows it. `by_events` rules it out, to get the line's state at given times."""
    if not by_events and takes_recursion(line):
        cycles, slowest = cycles_per_part(line)
        events, work = cycles / slowest + sum(kind.rate * kind.work for kind in kinds), event_work(line, kinds)
        if max(events * slowest, work) <= _MOST_STEPS_PER_PART:
            seconds = _CYCLE_SECONDS + _STEP_SECONDS * work / 20
            return Engine("recursion", build_recursion_state, 1 / slowest, events, seconds)
    seconds = _EVENT_SECONDS + _STEP_SECONDS * event_work(line, kinds)
    return Engine(line.material, build_event_state, 0.0, event_rate(line, kinds), seconds)


def own_arrays(state: AllReplications) -> tuple[np.ndarray, ...]:
    """The arrays of a state that have the replication as their first axis."""
    return state[: state._fields.index("lead_times")]


def select_replications(state: AllReplications, which: slice | int) -> Any:
    """A view of the state of some replications, with an empty histogram of lead times of their own."""
    own = [array[which] for array in own_arrays(state)]
    return state._make([*own, np.zeros(state.lead_times.shape), *state[len(own) + 1 :]])


def run_batches(
    name: str, plain: bool, state: AllReplications, length: float, fresh: bool, shape: tuple[int, int]
) -> tuple[AllReplications, Floats, int]:
    """Run batches of this `length` with the named engine, in `plain` Python or compiled.

    Returns the state after them, their tallies (replications, *shape), and the number of events.
    """
    tallies = np.zeros((len(state.line), *shape))
    if plain:
        lists, rows = state._make(map(to_plain, state)), to_plain(tallies)
        events = _ENTRIES[name].interpreted(lists, length, fresh, rows)
        return state._make(map(from_plain, lists, state)), from_plain(rows, tallies), events
    if not state.line.flags.writeable:  # Arrays that Dask has sent over a network are read-only.
        state = state._make(array.copy() for array in state)
    return state, tallies, _ENTRIES[name].compiled()(state, length, fresh, tallies)
