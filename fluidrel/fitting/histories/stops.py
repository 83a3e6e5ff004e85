"""Each device's stops, and the uptimes between them. Times are in seconds.

A device has a clock that runs only while it does: in working time, and not while it is down, excluded or in some
other state. An uptime is what that clock gains from one stop to the next, so one that a night or a wait interrupts is
counted whole.
"""

from dataclasses import dataclass

import numpy as np

from fluidrel.errors import ModelError, WarningText, listing
from fluidrel.fitting.histories.long_gaps import LongGaps, long_ends
from fluidrel.fitting.histories.periods import WorkingTime
from fluidrel.fitting.histories.working_time import find_working_time
from fluidrel.fitting.notes import Alternative, Notes
from fluidrel.fitting.options import Options
from fluidrel.fitting.reading.log import Log
from fluidrel.fitting.reading.states import DOWN, NEITHER, UP
from fluidrel.model.calendars import DAY
from fluidrel.support.arrays import Floats
from fluidrel.support.intervals import time_within, union, without

_INSTANT = 1e-3  # Times that differ by less are the same.
_TOUCHING = 1 + _INSTANT  # Some programs end a row at 06:07:59 and begin the next at 06:08:00.
_NONE = np.zeros(0)


@dataclass(frozen=True, kw_only=True)
class History:
    """The stops and uptimes of one device."""

    name: str
    downtimes: Floats
    reasons: np.ndarray  # The reason of each stop, as an index into the log's reasons, or −1.
    clock: Floats  # The uptime before each stop, since the log began. Empty if stops have no time of day.
    uptimes: Floats  # The uptimes that were observed from start to end.
    censored: Floats  # The uptimes that were cut short, as at the log's ends.
    mtbf: float | None
    failures: float  # The number of failures that the mtbf rests on.
    time_up: float
    time_down: float
    merged: int  # Rows that became part of another row's stop.
    overlapping: int = 0  # Rows that begin within another one.
    split_by_day: bool = False


def find_histories(log: Log, options: Options, notes: Notes) -> list[History]:
    """The history of each device that has a stop."""
    histories, long_gaps = [], LongGaps(options.long_gaps)
    is_pooled = "machine" not in log.form.columns and not log.form.shows_running
    keep = options.overlaps == "keep" if options.overlaps else is_pooled  # Whether stops keep their own lengths.
    if (log.kind == DOWN).any():
        order = np.lexsort((log.end, log.start, log.machine))
        calendar = find_working_time(log, order, options.shifts, notes)
        counted = (log.kind == DOWN) & _in_working_time(log, calendar)
        notes.dropped["outside the shifts"] = int(((log.kind == DOWN) & ~counted).sum())
        unnamed, *groups = np.split(order, np.searchsorted(log.machine[order], np.arange(len(log.names))))
        window = np.array([log.start.min()]), np.array([log.end.max()])
        for name, rows in zip(log.names, groups, strict=True):
            device = _Device(
                name, log, np.concatenate([rows, unnamed]), rows[counted[rows]], calendar, long_gaps, notes
            )
            if len(device.stops) and (history := device.timed(window, keep) if log.form.timed else device.untimed()):
                histories.append(history)
            elif (log.kind[rows] == UP).any():
                cause = "no stop is seen whole in the log, so there is nothing to fit"
                notes.warn(WarningText(cause, code="no_whole_stop"), name)
    long_gaps.record(notes)
    if keep and (overlapping := sum(history.overlapping for history in histories)):
        cause = f"stops that overlap another keep their own lengths, and count once against uptime ({overlapping:,})"
        notes.assume(assumption := WarningText(cause, code="overlaps_kept"))
        if not options.overlaps:
            notes.guess(assumption, Alternative("they are one stop", {"overlaps": "merge"}))
    if not histories:
        counts = "; ".join(f"{count:,}: {reason}" for reason, count in (+notes.dropped).items())
        cause = f"no stop is left to fit, as every row was dropped ({counts})"
        values = listing(dict.fromkeys(each.value for each in notes.filtered))
        remedy = f"check the filters, which left out {values}" if values else "check the columns"
        raise ModelError(cause, remedy, code="no_data")
    return histories


def _in_working_time(log: Log, calendar: WorkingTime) -> np.ndarray:
    """Which rows reach into the given shifts. If none were given, all rows count."""
    if not calendar.given:
        return np.ones(len(log.start), bool)
    ends = np.maximum(log.end, log.start + 1) if log.form.timed else log.start + DAY
    return calendar.worked(ends) > calendar.worked(log.start)


def _randomness(uptimes: Floats, counts: np.ndarray) -> float:
    """How random the failures are, from 0 for regular uptimes to 1 for exponential ones, given the stops on each day.

    In a log that was split by day, the uptime after a day's last stop is unseen. For exponential uptimes, not counting
    that stop makes up for it exactly, while regular ones need no correction. So the result is the share of that stop
    to leave out: the observed squared cv, over that of the gaps between as many random points a day.
    """
    gaps, mean, square = (
        np.sum((counts - 1) * moment) for moment in (1, 1 / (counts + 1), 2 / (counts + 1) / (counts + 2))
    )
    return float(min(uptimes.var() / uptimes.mean() ** 2 / (gaps * square / mean**2 - 1), 1)) if gaps else 1.0


@dataclass
class _Device:
    """Builds one device's history.

    `rows` indexes all rows of the log that bear on the device, and `stops` those in which it is down, in order of time.
    """

    name: str
    log: Log
    rows: np.ndarray
    stops: np.ndarray
    calendar: WorkingTime
    long_gaps: LongGaps
    notes: Notes

    def _of_kind(self, *kinds: int) -> tuple[Floats, Floats]:
        rows = self.rows[np.isin(self.log.kind[self.rows], kinds)]
        return self.log.start[rows], self.log.end[rows]

    def untimed(self) -> History | None:
        """The history from stops that have a date but no time of day, or None if no stop has a known length.

        The total uptime is that of the rows in which the device runs, or else what the stops leave of the shifts.
        """
        lengths, unknown = (self.log.end - self.log.start)[self.stops], self.log.unended[self.stops]
        self.notes.dropped["no end or duration"] += int(unknown.sum())
        time_up = float(np.diff(self._of_kind(UP), axis=0).sum())
        if self.calendar.given and not time_up:
            paused = np.diff(self._of_kind(NEITHER), axis=0).sum()
            time_up = float(np.sum(self.calendar.ends - self.calendar.starts) - lengths.sum() - paused)
            edges = np.concatenate([[-np.inf], self.log.start[self.stops], [np.inf]])
            gaps = np.diff(self.calendar.worked(edges))
            gaps[-1] -= np.diff(self.calendar.worked(edges[-2] + np.array([0, DAY])))[0]  # The last day was in use.
            time_up -= gaps[self.long_gaps.left_out(self.name, gaps, np.maximum(gaps[1:-1], DAY / 3), True)].sum()
            if time_up <= 0:
                raise ModelError(
                    f"the stops of {self.name!r} add up to more than the hours of --shift",
                    "check those, and the unit of the durations",
                    code="conflict",
                    path=("shifts",),
                    place="",
                )
        return (
            None
            if unknown.all()
            else History(
                name=self.name,
                downtimes=lengths[~unknown].round(4),
                reasons=self.log.reason[self.stops][~unknown],
                clock=_NONE,
                uptimes=_NONE,
                censored=_NONE,
                mtbf=time_up / len(lengths) if time_up and len(lengths) > 1 else None,
                failures=len(lengths),
                time_up=time_up,
                time_down=float(lengths.sum()),
                merged=0,
            )
        )

    def timed(self, window: tuple[Floats, Floats], keep: bool) -> History | None:
        """The history from rows with times of day, or None if no stop has an end. `window` is the whole log's span."""
        log, calendar = self.log, self.calendar
        start, end, unended = log.start[self.stops], log.end[self.stops], log.unended[self.stops]
        running = without(
            union(*self._of_kind(UP)) if log.form.shows_running else window, union(*self._of_kind(DOWN, NEITHER))
        )
        running = calendar.worked(running[0]), calendar.worked(running[1])
        clock, time_up = time_within(running, calendar.worked(start)), float(np.sum(running[1] - running[0]))

        # An outage is a run of rows without uptime between them. It is one stop, unless those that overlap are kept.
        reach = np.append(-np.inf, np.maximum.accumulate(end)[:-1])
        tolerance = _TOUCHING if log.form.dated and not log.form.shows_running else _INSTANT
        outage = start > reach + tolerance
        if calendar.given or log.form.shows_running:
            outage &= np.diff(clock, prepend=-np.inf) > _INSTANT
        if not log.form.shows_running:
            outage[1:] &= ~calendar.resumes(reach[1:], start[1:])
        twin = (np.diff(start, prepend=-np.inf) == 0) & (np.diff(end, prepend=-np.inf) == 0)
        overlaps = (start < reach - tolerance) & ~twin & ~unended
        apart = overlaps & keep
        added = calendar.lengths(np.maximum(start, reach), np.maximum(end, reach))
        own = np.where(apart, calendar.lengths(start, end), added)
        stop = np.cumsum(outage | apart) - 1
        whole = np.bincount(stop, unended & (start >= reach - tolerance)) == 0
        still_open = ~whole[stop] & (stop == stop[-1])
        self.notes.dropped["still open"] += int(still_open.sum())
        self.notes.dropped["no end or duration"] += int((~whole[stop] & ~still_open).sum())
        if not whole.any():
            return None

        # Nobody knows when the device ran again after a stop without an end.
        gaps = np.diff(clock[outage], prepend=0, append=time_up).round(4)
        unknown = np.append(False, ~whole[stop[outage]])
        time_open = gaps[-1] * unknown[-1]
        gaps[unknown] = 0.0
        # A day's first stop only opens it, in a log that was split by day.
        seen = ~unknown[1:-1] & ~(calendar.by_day & np.isin(start[outage][1:], calendar.starts))
        absent = self.long_gaps.left_out(self.name, gaps, gaps[1:-1][seen], judge_ends=not log.form.shows_running)
        clock -= np.cumsum(gaps * absent)[np.cumsum(outage) - 1]
        gaps[absent] = 0.0
        uptimes, censored, mtbf, failures = self._uptimes(gaps, seen & ~absent[1:-1], start[outage], end)
        downtimes = np.maximum(np.bincount(stop, own)[whole].round(4), 1e-4)
        reason = log.reason[self.stops]
        longest = np.lexsort((-own, reason < 0, stop))[outage | apart]  # A stop has the reason of its longest row.
        return History(
            name=self.name,
            downtimes=downtimes,
            reasons=reason[longest][whole],
            clock=clock[outage | apart][whole],
            uptimes=uptimes,
            censored=censored,
            mtbf=mtbf,
            failures=failures,
            time_up=float(gaps.sum()),
            time_down=float(added.sum() + time_open),
            merged=int(whole[stop].sum() - whole.sum()),
            overlapping=int(overlaps.sum()),
            split_by_day=calendar.by_day,
        )

    def _uptimes(
        self, gaps: Floats, seen: np.ndarray, starts: Floats, ends: Floats
    ) -> tuple[Floats, Floats, float | None, float]:
        """Whole and censored uptimes, their mean, and the failures that it rests on.

        `gaps` has the uptime before each outage, and that after the last; `seen` marks the inner ones that are whole.
        The mean is time over failures. A log that begins at a stop, as a list of stops does, was cut by its stops and
        not by the clock, and the time between them gives an unbiased mean by itself. Its ends are added only if one is
        longer than that mean would explain.
        """
        calendar, inner, outer = self.calendar, gaps[1:-1], gaps[[0, -1]]
        uptimes, censored = inner[seen], np.append(inner[~seen], outer)
        time, failures = inner.sum(), float(seen.sum())
        if not uptimes.any():
            return uptimes, censored[censored > 0], None, 0.0
        if calendar.by_day:
            closed = np.isin(calendar.ends[:-1], ends[~np.isin(self.log.start[self.stops], calendar.starts)]).sum()
            counts = np.bincount(np.searchsorted(calendar.starts, starts, side="right"))
            failures = max(failures - closed * _randomness(uptimes, counts[counts > 1]), 1.0)
        if (self.log.form.shows_running and outer[0]) or long_ends(outer, uptimes, time / failures).any():
            time, failures = time + outer.sum(), failures + (outer[0] > 0)
        return uptimes, censored[censored > 0], float(time / failures), failures
