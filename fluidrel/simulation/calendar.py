"""What goes by the calendar, in both engines: the breaks of schedules, and arrivals and demand at fixed intervals.

Each replication may start at its own *offset* into the calendar. A record that follows a timetable has the start and
the end of its present or next break, and `next_break` moves these on.
"""

from typing import Any

import numpy as np

from fluidrel.model.distributions import is_random
from fluidrel.model.ends import End
from fluidrel.model.line import Line
from fluidrel.model.schedules import Timetable, common_period
from fluidrel.simulation.analysis.estimates import REPLICATIONS
from fluidrel.simulation.sampling.times import RandomTimes
from fluidrel.support.arrays import Floats
from fluidrel.support.compiling import leaf

_GRACE = 1e-6
_PERIODS_APART = 1000  # Offsets span so many periods if the schedules never start together again.


def grace(line: Line) -> float:
    """The time within which two events of a line of parts count as simultaneous, whatever rounding makes of them.

    So a part that arrives just as a machine comes free is not lost, and a cycle that ends as a break starts is done.
    """
    if line.material != "parts":
        return 0.0
    intervals = [buffer.end.interval_distribution.mean for buffer in line.buffers if buffer.end]
    return _GRACE * min([*intervals, *(1 / device.top_rate for device in line.devices)])


def spread_offsets(line: Line, seed: int) -> Floats:
    """An offset for each replication, spread over the schedules' period, so that a run of any length is unbiased."""
    if not (periods := [timetable.period for timetable, _ in line.timetables]):
        return np.zeros(REPLICATIONS)
    shares = (np.arange(REPLICATIONS) + np.random.default_rng([seed, 1]).random(REPLICATIONS)) / REPLICATIONS
    return shares * (common_period(periods) or _PERIODS_APART * max(periods))


def head_start(end: End, offsets: Floats) -> Floats:
    """How much of the first interval of arrivals or demand has passed at these offsets. Only a fixed one keeps time."""
    return offsets * 0.0 if is_random(end.interval) else offsets % end.interval_distribution.mean


def follow(records: np.ndarray, timetable: Timetable, times: RandomTimes, offsets: Floats, early: float) -> None:
    """Make records (replications, any) follow a timetable from these offsets. Every break starts so much `early`."""
    period, starts, ends = timetable.period, np.array(timetable.starts) - early, np.array(timetable.ends)
    if len(starts) > 1 and starts[0] + period <= ends[-1]:  # The last break runs on into the first.
        starts, ends = np.append(starts[-1] - period, starts[1:-1]), ends[:-1]
    gaps = np.maximum(np.append(starts[1:], starts[0] + period) - ends, 0.0)
    records["first_break"] = first = times.store(np.column_stack([gaps, np.roll(ends - starts, -1)]).ravel().tolist())
    records["last_break"] = first + 2 * len(starts)
    phases = offsets[:, None] % period
    laps, k = np.divmod(np.searchsorted(ends, phases, "right"), len(starts))
    records["next_break"] = first + 2 * k
    records["break_start"] = np.maximum(starts[k] + laps * period - phases, 0.0)
    records["break_end"] = ends[k] + laps * period - phases


@leaf
def next_break(record: Any, numbers: np.ndarray) -> None:
    """Move a record on to its next break. For each break, `numbers` has the time to the next and that one's length."""
    record.break_start = record.break_end + numbers[record.next_break]
    record.break_end = record.break_start + numbers[record.next_break + 1]
    record.next_break += 2
    if record.next_break == record.last_break:
        record.next_break = record.first_break
