"""What can happen next to parts that pass one buffer.

The *stock* is the parts in the buffer together with the finished ones that blocked machines hold. A *setting* is the
rest of a state: what each machine does, the order in which machines became idle, blocked or in need of a crew, and
whether the buffer works. Identical machines in the same state are counted, not listed, so a large bank costs no more
than a small one. Parts move in batches, so neither does a large ratio.
"""

import math
from collections.abc import Iterable, Iterator

from fluidrel.markov.parts_plan import BUFFER_FAILS, BUFFER_REPAIRED, GONE, PASSED_ON, Plan

Run = tuple[int, int, int, int, int]
"""Identical machines in the same state: their kind, own state, phase of the cycle, turn, and how many they are.

The turn is 0 unless they wait for a crew. Then it is the first one's place in that queue, and the others follow it.
"""

Runs = tuple[Run, ...]

Setting = tuple[Runs, Runs, Runs, Runs, bool]
"""The machines with a part in work, sorted. Then three queues, with the longest wait in front: the idle downstream
machines, the idle upstream ones, and the blocked ones. Last, whether the buffer works."""

BUSY, IDLE_TAKERS, IDLE_FEEDERS, BLOCKED = range(4)
_NO_PHASE = -1

Event = tuple[Setting, int, float]
"""The setting after an event, the place of the event's rate among the line's rates, and the factor on that rate."""


def _joined(runs: Iterable[Run]) -> Runs:
    """Merge neighbouring runs that are alike, and drop empty ones. The machines keep their order."""
    found: list[Run] = []
    for run in runs:
        kind, own, phase, turn, count = run
        if not count:
            continue
        if found and (last := found[-1])[:3] == run[:3] and turn == (last[3] and last[3] + last[4]):
            found[-1] = kind, own, phase, last[3], last[4] + count
        else:
            found.append(run)
    return tuple(found)


def _without_one(runs: Runs, r: int) -> Runs:
    """The runs of busy machines, with one machine taken out of run r."""
    kind, own, phase, turn, count = runs[r]
    return runs[:r] + ((kind, own, phase, turn, count - 1),) * (count > 1) + runs[r + 1 :]


def _with(busy: Runs, run: Run) -> Runs:
    """The runs of busy machines, with `run` added in its sorted place."""
    for other in busy:
        if other[2] == run[2] and other[0] == run[0] and other[1] == run[1]:
            return _joined(sorted((*busy, run)))
    return tuple(sorted((*busy, run)))


def _spreads(starts: tuple[tuple[int, float], ...], count: int) -> Iterator[tuple[list[tuple[int, int]], float]]:
    """Each way in which `count` new cycles can fall among their first phases, and the logarithm of its probability."""
    (phase, chance), others = starts[0], starts[1:]
    for here in range(count + 1) if others else (count,):
        weight = math.log(math.comb(count, here)) + here * math.log(chance)
        for rest, more in _spreads(others, count - here) if here < count else (([], 0.0),):
            yield [(phase, here)] * (here > 0) + rest, weight + more


class Rules:
    """The transition rules of a line of parts with a given `Plan`."""

    def __init__(self, plan: Plan) -> None:
        self.plan, self.kinds = plan, plan.kinds
        self.has_pallets = min(plan.most_feeders, plan.most_takers, plan.most_parts) < math.inf

    def first_setting(self) -> Setting:
        """The setting of an empty line in which no machine has started yet."""
        idle: tuple[list[Run], list[Run]] = [], []
        for k, kind in enumerate(self.kinds):
            own = next(own for own, speed in enumerate(kind.speeds) if speed)
            idle[kind.feeds].append((k, own, _NO_PHASE, 0, kind.copies))
        return (), tuple(idle[False]), tuple(idle[True]), (), True

    def events(self, setting: Setting) -> tuple[list[Event], list[tuple[Event, int]]]:
        """The events that can happen in a setting, as two lists.

        Those in the first move no part. Those in the second may, so they need `settle`, and each comes with the number
        of parts that it adds to the stock.
        """
        busy, takers, feeders, blocked, good = setting
        quiet, moving, running = list[Event](), list[tuple[Event, int]](), False
        for r, (k, own, phase, turn, count) in enumerate(busy):
            if turn:
                continue
            kind, others = self.kinds[k], _without_one(busy, r)
            speed = kind.speeds[own] if good else 0.0
            for target, rate, always in kind.changes[own]:
                if always or speed:
                    new_turn, frees = self._crew_change(setting, k, own, target)
                    after = _with(others, (k, target, phase, new_turn, 1)), takers, feeders, blocked, good
                    quiet.append((self._next_repair(after, kind.crew) if frees else after, rate, count))
            for target, rate in kind.steps[phase] if speed else ():
                running, factor, done = True, count * speed, (k, own, _NO_PHASE, 0, 1)
                if target == PASSED_ON:
                    moving.append((((others, takers, feeders, (*blocked, done), good), rate, factor), kind.ratio))
                elif target == GONE:
                    idle = (takers, (*feeders, done)) if kind.feeds else ((*takers, done), feeders)
                    moving.append((((others, *idle, blocked, good), rate, factor), 0))
                else:
                    after = _with(others, (k, own, target, 0, 1)), takers, feeders, blocked, good
                    quiet.append((after, rate, factor))
        if takers or feeders or blocked:
            moving += [(event, 0) for event in self._changes_at_rest(setting)]
        if not good:
            moving.append((((busy, takers, feeders, blocked, True), BUFFER_REPAIRED, 1), 0))
        elif running and self.plan.buffer_fails:
            quiet.append(((busy, takers, feeders, blocked, False), BUFFER_FAILS, 1))
        return quiet, moving

    def _changes_at_rest(self, setting: Setting) -> Iterator[Event]:
        """The failures and repairs of idle and blocked machines, which keep their places in their queues."""
        queues = setting[:4]
        for q in IDLE_TAKERS, IDLE_FEEDERS, BLOCKED:
            for r, (k, own, phase, turn, count) in enumerate(queue := queues[q]):
                for target, rate, always in () if turn else self.kinds[k].changes[own]:
                    for ahead in range(count if always else 0):
                        new_turn, frees = self._crew_change(setting, k, own, target)
                        split = (k, own, phase, 0, ahead), (k, target, phase, new_turn, 1)
                        new = list(queues)
                        new[q] = _joined((*queue[:r], *split, (k, own, phase, 0, count - ahead - 1), *queue[r + 1 :]))
                        after = new[0], new[1], new[2], new[3], setting[4]
                        yield self._next_repair(after, self.kinds[k].crew) if frees else after, rate, 1

    def _crew_change(self, setting: Setting, k: int, own: int, target: int) -> tuple[int, bool]:
        """The turn of a machine of kind k after this move, and whether the move lets the repair of another start."""
        kinds, speeds, crew = self.kinds, self.kinds[k].speeds, self.kinds[k].crew
        if crew < 0 or bool(speeds[own]) == bool(speeds[target]):
            return 0, False
        waiting = -self.plan.crew_sizes[crew]
        for runs in setting[:4]:
            for other, state, _, _, count in runs:
                if kinds[other].crew == crew and not kinds[other].speeds[state]:
                    waiting += count
        return (max(waiting + 1, 0), False) if speeds[own] else (0, waiting > 0)

    def _next_repair(self, setting: Setting, crew: int) -> Setting:
        """The setting after the queue of this crew has moved up by one."""
        new: list[list[Run]] = [[], [], [], []]
        for runs, moved in zip(setting[:4], new, strict=True):
            for k, own, phase, turn, count in runs:
                if not turn or self.kinds[k].crew != crew:
                    moved.append((k, own, phase, turn, count))
                elif turn > 1:
                    moved.append((k, own, phase, turn - 1, count))
                else:
                    moved += (k, own, phase, 0, 1), (k, own, phase, 1, count - 1)
        return _joined(sorted(new[0])), _joined(new[1]), _joined(new[2]), _joined(new[3]), setting[4]

    def settle(self, stock: int, setting: Setting) -> tuple[int, list[tuple[Setting, float]], float, float]:
        """Make the moves that take no time: downstream machines start, blocked ones unload, and upstream ones start.

        Returns the stock after that, the settings with their probabilities, and by how much the stock could have been
        lower, and higher, for the same moves to be made.
        """
        busy, takers, feeders, blocked, good = setting
        lower = higher = math.inf
        if not good:
            return stock, [(setting, 1.0)], lower, higher
        plan, kinds, starting = self.plan, self.kinds, list[tuple[int, int, int]]()
        at_work = [0, 0]  # Downstream and upstream. Only pallets need these counts.
        for run in busy if self.has_pallets else ():
            at_work[kinds[run[0]].feeds] += run[4]
        if takers:
            left = []
            for k, own, phase, turn, count in takers:
                ratio, able = kinds[k].ratio, min(count, plan.most_takers - at_work[0]) if kinds[k].speeds[own] else 0
                if kinds[k].is_outside and not stock:  # This customer is lost, and the next is on the way.
                    starting.append((k, own, started := 1))
                    higher = 0
                elif started := int(min(able, stock // ratio)):
                    starting.append((k, own, started))
                    at_work[0] += started
                    lower = stock = stock - started * ratio
                if started < able:
                    higher = min(higher, ratio - 1 - stock)
                left.append((k, own, phase, turn, count - started))
            takers = _joined(left)
        if blocked:
            excess, staying, freed = stock - plan.capacity, list[Run](), list[Run]()
            if excess > 0 and kinds[blocked[0][0]].is_outside:  # Arrivals that find no place are lost.
                stock, excess, lower = plan.capacity, 0, 0
            for k, own, phase, turn, count in reversed(blocked):  # The parts without a place are those that came last.
                ratio = kinds[k].ratio
                if kept := min(count, max(-(-excess // ratio), 0)):
                    excess -= kept * ratio
                    lower = min(lower, excess + ratio - 1)
                    at_work[1] += kept
                    staying.append((k, own, phase, turn and turn + count - kept, kept))
                freed.append((k, own, phase, turn, count - kept))
            higher, blocked, feeders = min(higher, -excess), _joined(staying[::-1]), (*feeders, *freed[::-1])
        if feeders:
            left, free, here = [], math.inf, math.inf
            if self.has_pallets:
                free = plan.most_parts - at_work[0] - at_work[1] - min(stock, plan.capacity)
                here = plan.most_feeders - at_work[1]
            for k, own, phase, turn, count in feeders:
                able = min(count, here) if kinds[k].speeds[own] else 0
                if started := int(min(able, free)):
                    starting.append((k, own, started))
                    free, here = free - started, here - started
                    higher = min(higher, free)
                if started < able:
                    lower = 0
                left.append((k, own, phase, turn, count - started))
            feeders = _joined(left)
        outcomes = [((each, takers, feeders, blocked, True), chance) for each, chance in self._start(busy, starting)]
        return stock, outcomes, lower, higher

    def _start(self, busy: Runs, starting: list[tuple[int, int, int]]) -> list[tuple[Runs, float]]:
        """The busy machines once these, each a kind, own state and number, have drawn their first phases."""
        found = [(busy, 1.0)]
        for k, own, count in starting:
            starts = self.kinds[k].starts
            if count == 1 or len(starts) == 1:
                found = [(_with(runs, (k, own, phase, 0, count)), p * q) for runs, p in found for phase, q in starts]
                continue
            merged: dict[Runs, float] = {}
            for spread, weight in _spreads(starts, count):
                for runs, chance in found:
                    after = _joined(sorted((*runs, *((k, own, phase, 0, n) for phase, n in spread))))
                    merged[after] = merged.get(after, 0.0) + chance * math.exp(weight)
            found = list(merged.items())
        return found
