"""Whether a simulated line has a steady state: no queue grows for ever, and nothing stops for good.

A queue without a limit has one if it shrinks once it is very long. That is tested by a run of its own, which starts
with a vast queue, unless the run at hand shows the queue running empty again and again.
"""

import math

import numpy as np

from fluidrel.errors import ModelError, listing
from fluidrel.model.queues import OpenQueue, endless_growth, open_queues
from fluidrel.simulation.analysis.estimates import jackknife, keeps_returning, leave_one_out
from fluidrel.simulation.analysis.run_length import time_allowance
from fluidrel.simulation.stopping import Run
from fluidrel.simulation.tallies import AREA, ASKED, DOWN, DURATION, FLOW, MISSED, OFF
from fluidrel.support.arrays import Floats

_VAST = {"parts": 1e15, "flow": 1e60}  # Parts must still count one by one.
_ROUGH, _STATED, _FINEST = 0.02, 0.005, 0.002
"""The precision for which a test is sized at first; that of the rates in an error; and the closest that it looks."""


class _Saturated(Run):
    """A run in which one queue never ends. It lasts until it is clear whether that queue grows or shrinks."""

    def __init__(self, run: Run, queue: OpenQueue) -> None:
        seconds = run.max_seconds * max(1 - run.replications.time_used, 0.1)
        super().__init__(
            run.line, _ROUGH, run.replications.seed, run.workers, seconds, lambda done: None, by_events=True
        )
        self._to_totals[self.columns.buffer(queue.buffer) + AREA] = 0.0
        self._queue, self._is_bounded = queue, np.ones(len(run.line.buffers), bool)
        self._is_bounded[[each.buffer for each in open_queues(run.line)]] = False

    def _start_from(self, levels: Floats) -> None:
        (b, is_backlog), vast = self._queue, _VAST[self.line.material]
        super()._start_from(np.where(np.arange(levels.shape[1]) == b, vast * (not is_backlog), levels))
        if is_backlog:
            own = self.replications.state.buffers[:, b]
            own["backlog"], own["demand"] = vast, math.inf if self.line.material == "flow" else own["demand"]

    def _look_at_levels(self) -> np.ndarray:
        return super()._look_at_levels() & self._is_bounded

    def _rates(self) -> tuple[Floats, Floats]:
        """The rates at which the queue is joined and worked off, for the sums of `leave_one_out`."""
        line, (b, is_backlog), sums = self.line, self._queue, leave_one_out(self.kept.sum(axis=1))
        flows, buffer = sums[:, self.columns.of_devices(FLOW)] / sums[:, DURATION, None], line.buffers[b]
        sides = []
        for stations in (line.layout.upstream[b], line.layout.downstream[b]):
            members = [d for j in stations for d in line.layout.stations[j].devices]
            rate = flows[:, members] @ [buffer.net_ratio(line.devices[d]) for d in members]
            for d, again in line.reworks.items() if stations is line.layout.downstream[b] else ():
                if again.stations[0] in stations:  # Those cycles take nothing from the buffer.
                    ratio = buffer.ratio(line.devices[d].rework.to)  # type: ignore[union-attr]
                    rate -= flows[:, d] * line.devices[d].rework_share * ratio
            sides.append(rate if members or not buffer.end else rate + buffer.end.mean_rate)
        return (sides[1], sides[0]) if is_backlog else (sides[0], sides[1])

    def _look_at_precision(self) -> tuple[float, float]:
        coming, carried = self._rates()
        self.rates, self.duration = (float(coming[0]), float(carried[0])), float(self.kept[0, :, DURATION].sum())
        load, error = map(float, jackknife(coming / np.maximum(carried, 1e-100 * coming + 1e-300)))
        unseen = time_allowance(self.line, self.kinds, self.duration) * load
        if not self._is_random:  # Nothing averages out that all replications end at the same point of a cycle.
            unseen += self._cycle_allowance()
        self.load, self.doubt = load, math.hypot(error, unseen) / max(load, 1.0)
        wanted = max((1 - load) / 2 if load < 1 else min((load - 1) / 2, _STATED), _FINEST)
        return self.precision * self.doubt / wanted, 0.0

    def _time_for_wip(self) -> float:
        return 0.0

    def _end_error(self) -> float:
        return 0.0

    def check(self) -> None:
        """Raise unless the queue shrinks. If the time runs out before that is clear, the other run will warn."""
        self.reach_precision(lambda: None)
        if self.load > 1 + self.doubt or (self.load >= 1 - self.doubt and self.doubt <= _FINEST):
            raise endless_growth(self.line, self._queue, *self.rates, max(self.doubt, 1e-9))


def _keeps_running_empty(run: Run, queue: OpenQueue) -> bool:
    own = run.batches[..., run.columns.buffer(queue.buffer) :]
    if queue.is_backlog:
        return keeps_returning(own[..., MISSED] < own[..., ASKED] * (1 - 1e-9))
    return keeps_returning(run.touched[..., queue.buffer])


def _check_moving(run: Run) -> None:
    """Raise if nothing has moved for long in some replication, although no one part was down or off all that time."""
    line, columns = run.line, run.columns
    stoppers = [d for d, device in enumerate(line.devices) if any(not control.speed for control in device.controls)]
    if not (stoppers or len(line.timetables) > 1):
        return
    sums = run.batches[:, run.batches.shape[1] // 2 :].sum(axis=1)
    stopped = sums[:, columns.of_devices(DOWN)] + sums[:, columns.of_devices(OFF)]
    stopped = np.hstack([stopped / [device.count for device in line.devices], sums[:, columns.of_buffers(DOWN)]])
    is_excused = (stopped > (1 - 1e-9) * sums[:, DURATION, None]).any(axis=1) | (sums[:, DURATION] < run.least_warm_up)
    if (is_excused | sums[:, columns.of_devices(FLOW)].any(axis=1)).all():
        return
    if stoppers:
        names = listing(line.devices[d].name for d in stoppers)
        cause = f"the line comes to a stop for good, in which controls of {names} wait for a level that never comes"
        remedy = "let each restart before another stops, or give them a speed above 0"
        raise ModelError(cause, remedy, code="never_produces", path=("devices", stoppers[0], "controls"), place="")
    cause = "devices that can only run together are never on together"
    raise ModelError(
        cause, "let their hours overlap, or give them a buffer", code="never_produces", path=("schedules",)
    )


def reach_steady_state(run: Run) -> None:
    """Let a run reach its precision, or raise if its line has no steady state."""
    unproven = open_queues(run.line)

    def watch() -> None:
        _check_moving(run)
        for queue in [queue for queue in unproven if not _keeps_running_empty(run, queue)]:
            _Saturated(run, queue).check()
            unproven.remove(queue)

    run.reach_precision(watch)
