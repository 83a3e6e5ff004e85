"""The choice between the recursion and the event loops, and what each costs."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from fluidrel.model.line import Line
from fluidrel.simulation.batches import FLOW_EVENTS, PARTS_EVENTS
from fluidrel.simulation.building import build_world
from fluidrel.simulation.cycles import Cycle, event_rate, event_work
from fluidrel.simulation.networks import build_network, cycles_a_part, takes_recursion
from fluidrel.simulation.records import from_plain, to_plain
from fluidrel.simulation.recursion import RECURSION
from fluidrel.simulation.times import Times
from fluidrel.support.arrays import Floats
from fluidrel.support.compiling import Entry

_ENTRIES: dict[str, Entry[Any]] = {"recursion": RECURSION, "flow": FLOW_EVENTS, "parts": PARTS_EVENTS}
_MOST_STEPS_A_PART = 10_000  # The recursion cannot stop within a part, for the time limit or for Ctrl-C.
_CYCLE_SECONDS, _EVENT_SECONDS, _STEP_SECONDS = 2e-8, 1.2e-7, 1e-8  # Of compiled code, about.


class Engine(NamedTuple):
    """A way to run a line's replications. Their state is a named tuple of arrays, shared from `ages` on."""

    name: str
    build: Callable[[Line, Times, Floats, int], Any]
    pace: float  # The recursion counts the length of a batch in parts: so many stand for a unit of time. Otherwise 0.
    events: float  # About the most in a unit of time.
    seconds: float  # For one event.

    @property
    def slower(self) -> float:
        """About how many times as long plain Python takes."""
        return 200.0 if self.pace else 100.0

    @property
    def entry(self) -> Entry[Any]:
        return _ENTRIES[self.name]


def choose_engine(line: Line, kinds: list[Cycle], by_events: bool) -> Engine:
    """The recursion if the line allows it, unless the caller needs the state of the line at given times."""
    if not by_events and takes_recursion(line):
        cycles, slowest = cycles_a_part(line)
        events, work = cycles / slowest + sum(kind.rate * kind.work for kind in kinds), event_work(line, kinds)
        if max(events * slowest, work) <= _MOST_STEPS_A_PART:
            return Engine("recursion", build_network, 1 / slowest, events, _CYCLE_SECONDS + _STEP_SECONDS * work / 20)
    seconds = _EVENT_SECONDS + _STEP_SECONDS * event_work(line, kinds)
    return Engine(line.material, build_world, 0.0, event_rate(line, kinds), seconds)


def own_arrays(state: Any) -> tuple[np.ndarray, ...]:
    """Those that have the replications as their first axis."""
    return state[: state._fields.index("ages")]


def some_of(state: Any, which: slice | int) -> Any:
    """A view of some replications, with `ages` of their own."""
    own = [array[which] for array in own_arrays(state)]
    return state._make([*own, np.zeros(state.ages.shape), *state[len(own) + 1 :]])


def run_batches(
    name: str, plain: bool, state: Any, length: float, fresh: bool, shape: tuple[int, int]
) -> tuple[Any, Floats, int]:
    """The state after some batches, their tallies (replications, *shape), and the number of events."""
    tallies = np.zeros((len(state.line), *shape))
    if plain:
        lists, rows = state._make(map(to_plain, state)), to_plain(tallies)
        events = _ENTRIES[name].interpreted(lists, length, fresh, rows)
        return state._make(map(from_plain, lists, state)), from_plain(rows, tallies), events
    if not state.line.flags.writeable:  # It has come over a network.
        state = state._make(array.copy() for array in state)
    return state, tallies, _ENTRIES[name].compiled()(state, length, fresh, tallies)
