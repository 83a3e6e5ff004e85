"""When the plant was working: in the shifts that were given, or else as inferred from the log. Times are in seconds."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import pdtrc

from fluidrel.errors import ModelError, WarningText, brief
from fluidrel.fitting.histories.weeks import (
    CERTAIN,
    EVERY_DAY,
    LIKELY,
    Week,
    chance_of_gap,
    clock,
    day_name,
    empty_weekdays,
    longest_gap,
    rare_weekdays,
    with_weekend,
)
from fluidrel.fitting.notes import Alternative, Notes
from fluidrel.fitting.reading.log import Log
from fluidrel.fitting.reading.states import DOWN, NEITHER, UP
from fluidrel.model.calendars import DAY, Calendar, Shift, given_calendar, read_shift
from fluidrel.support.arrays import Floats
from fluidrel.support.intervals import Intervals, union, without

_NIGHT = 4 * 3600.0  # A longer time of day without stops may be a night, even if chance could have left it.
_HANDOVER = 1.5 * 3600.0  # A shorter gap is never taken for a night.
_ENOUGH_DAYS = 5  # Regular hours are not inferred from fewer days than this.
_ENOUGH_ROWS = 60  # With this many rows, a log of states is doubted if it says that a device ran through every night.
_BUSY = 2  # With this many stops a day, more empty days than chance would leave were days off.
_FEW_A_DAY = 5  # With fewer stops a day, a log that was split by day gives a doubtful mtbf.
_SHIFTS_CHANGE = 900.0  # Shifts begin and end at multiples of this many seconds after midnight.
_REMEDY = "if that is wrong, give the calendar with --shift"


@dataclass(frozen=True, eq=False)
class WorkingTime(Calendar):
    """The calendar of a log, and how it was found."""

    assumption: WarningText | None = None  # What the result says about it.
    others: tuple[Week, ...] = ()  # Other calendars that the log leaves plausible.
    given: bool = False  # Whether the hours are known, so that time outside them is no downtime either.
    by_day: bool = False  # Whether each period reaches only from a day's first stop to its last.
    slack: float = 0.0  # How far the inferred periods may reach into a night, at its two ends together.

    def lengths(self, starts: Floats, ends: Floats) -> Floats:
        """The lengths of stops, without the nights and days off that they span."""
        worked = self.worked(ends) - self.worked(starts)
        return worked if self.given else np.where(self._spans_break(starts, ends), worked, ends - starts)

    def _spans_break(self, starts: Floats, ends: Floats) -> np.ndarray:
        breaks = (self.ends[:-1] + self.starts[1:]) / 2  # Hours read from a log may be a little too narrow.
        return np.searchsorted(breaks, ends) > np.searchsorted(breaks, starts)

    def resumes(self, ends: Floats, starts: Floats) -> np.ndarray:
        """Which rows begin as work begins, after a row that ended as work ended, and so go on with the same stop."""
        found = (starts % _SHIFTS_CHANGE == 0) & (not self.by_day)
        ends, starts = ends[found], starts[found]
        at_change = -ends % _SHIFTS_CHANGE <= 60
        found[found] = (
            at_change & self._spans_break(ends, starts) & (self.worked(starts) - self.worked(ends) <= self.slack + 60)
        )
        return found


def read_shifts(texts: Sequence[str]) -> list[Shift]:
    """The shifts in the argument `shifts` of `fit`."""
    return [read_shift(text, ("shifts", k), place="shift") for k, text in enumerate(texts)]


def find_working_time(log: Log, order: np.ndarray, shifts: Sequence[str], notes: Notes) -> WorkingTime:
    """The working time of a log that has at least one stop. Without `shifts` it is inferred from the log.

    `order` sorts the rows by device and time.
    """
    first, last, form = log.start.min(), log.end.max(), log.form
    calendar = WorkingTime(np.array([first]), np.array([last]))
    if not form.dated:
        if shifts:
            cause = "the log counts time from some start and has no dates"
            raise ModelError(cause, "leave --shift out", code="conflict", path=("shifts",), place="shift")
        assumption = WarningText("the log's clock counts only working time", code="clock_is_working_time")
        calendar = replace(calendar, assumption=assumption)
    elif shifts:
        given = given_calendar(read_shifts(shifts), *((first - DAY, last) if form.timed else (first, log.start.max())))
        said = f"working time is {'; '.join(shifts)}; time outside it is neither uptime nor downtime"
        calendar = WorkingTime(given.starts, given.ends, WarningText(said, code="given_shifts"), given=True)
    elif form.shows_running:
        calendar = _from_states(log, calendar)
    elif form.timed:  # A planned stop may well begin at night, so only failures show when the plant works.
        rows = order[log.kind[order] == DOWN]
        begins = np.append(True, (log.start[rows[1:]] > log.end[rows[:-1]] + 1) | (np.diff(log.machine[rows]) != 0))
        starts, ends = log.start[rows[begins]], np.maximum.reduceat(log.end[rows], np.flatnonzero(begins))
        calendar = _infer(starts, ends, len(starts))
        _doubt_shared_hours(log, log.machine[rows[begins]], starts, notes)
    if calendar.assumption:
        notes.assume(calendar.assumption)
        texts = dict.fromkeys(tuple(week.texts()) for week in calendar.others)
        others = [Alternative("the hours were as follows instead", {"shifts": own}) for own in texts]
        notes.guess(WarningText(calendar.assumption.cause, code="needs_shifts"), *others)
    return calendar


def _from_states(log: Log, always: WorkingTime) -> WorkingTime:
    """The working time of a log of states: all that its rows cover, unless a state was simply left on overnight."""
    said = "working time is the time that the rows give as up or down"
    always = replace(always, assumption=WarningText(said, code="states_give_hours"))
    if log.form.step or not log.form.timed:
        return always
    busy = log.kind != NEITHER
    starts, ends = log.start[busy], log.end[busy]
    calendar = _infer(starts, starts, max(int(min(np.sum(log.kind == UP), np.sum(log.kind == DOWN))), 2))
    window, covered = (always.starts, always.ends), union(starts, ends)

    def is_left_on(periods: Calendar) -> bool:
        shut = without(window, (periods.starts, periods.ends))
        return _total(without(shut, without(shut, covered))) > max(_total(shut) / 3, _total(window) / 50)

    if not calendar.by_day and busy.sum() >= _ENOUGH_ROWS and is_left_on(calendar):
        return calendar
    weeks = calendar.others if busy.sum() >= _ENOUGH_ROWS else ()
    if busy.sum() >= _ENOUGH_ROWS / 4 and is_left_on(calendar):
        weeks = (_tightest_week(starts), *weeks)
    first, last = always.starts[0], always.ends[0]
    return replace(always, others=tuple(week for week in weeks if is_left_on(week.calendar(first, last))))


def _total(intervals: Intervals) -> float:
    return float(np.sum(intervals[1] - intervals[0]))


def _doubt_shared_hours(log: Log, machine: np.ndarray, starts: Floats, notes: Notes) -> None:
    """Record a guess if a device never stops at hours, or on weekdays, in which the others have many stops."""
    if len(firsts := np.flatnonzero(np.diff(machine)) + 1) == 0:
        return
    # Hours are counted over the whole week, so that a device is compared with the plant's stops and not with the clock.
    hours = ((starts - DAY) % (7 * DAY) // 3600).astype(int)
    plant = np.bincount(hours, minlength=168).reshape(7, 24)
    for device, own_hours in zip(machine[np.append(0, firsts)], np.split(hours, firsts), strict=True):
        own = np.bincount(own_hours, minlength=168).reshape(7, 24)
        others, count = plant - own, len(own_hours)
        quiet, opening = longest_gap(own_hours % 24 * 3600.0, DAY)
        night = (int(opening // 3600) - np.arange(1, int(quiet // 3600))) % 24
        for missed in (others[:, night].sum(), others[own.sum(axis=1) == 0].sum()):
            share = missed / others.sum()
            by_clock = max(quiet / DAY, np.mean(own.sum(axis=1) == 0))  # Few other stops overstate the share.
            if share > 0.1 and chance_of_gap(min(share, by_clock), count) < 1e-3:
                name, title = log.names[device], log.form.columns["machine"].title
                cause = f"{brief(name)} was given the hours of all devices, though it never stops in some of them"
                other = Alternative("it has hours of its own", {"only": [f"{title}={name}"]})
                notes.guess(WarningText(cause, code="own_hours"), other)
                return


def _has_regular_hours(times: Floats, day: Floats, last: Floats, length: float) -> bool:
    """Whether the stops fit the same hours of work every day, of this `length`.

    `times` are the stops' starts and `last` each day's last end, both counted from the opening. Chance leaves a gap
    without stops at each end of a day, and a longer one if stops come in bursts. Days that begin and end at different
    hours leave more, and thin the stops out toward both ends. Each test allows about three standard deviations.
    """
    order = np.lexsort((times, day))
    times, (_, firsts, counts) = times[order], np.unique(day[order], return_index=True, return_counts=True)
    steps = np.delete(np.diff(times), firsts[1:] - 1)
    bursts = max(np.mean(steps**2) / np.mean(steps) ** 2 / 2, 1) if steps.any() else 1
    unseen = times[firsts].sum() + np.maximum(length - last, 0).sum()
    filled = unseen < (1.25 + 1.5 / math.sqrt(len(counts))) * bursts * np.sum(2 * length / (counts + 1))
    return filled and times.var() / (length**2 / 12) > min(1 - 2.7 * math.sqrt(bursts / len(times)), 0.8)


def _tightest_week(starts: Floats) -> Week:
    """The fewest hours and weekdays that hold all these starts, with a margin for the time around the outermost."""
    quiet, opening = longest_gap(starts, DAY)
    if quiet < _NIGHT:
        return Week(weekdays=EVERY_DAY - empty_weekdays(starts // DAY)[0])
    margin = min((DAY - quiet) / max(len(starts) - 1, 1), quiet / 2)
    days = (starts - opening + quiet / 2) // DAY
    return Week(opening - margin, max(DAY - quiet + 2 * margin, 1), EVERY_DAY - empty_weekdays(days)[0])


def _infer(starts: Floats, ends: Floats, count: int) -> WorkingTime:
    """The working time that these spans suggest: all hours, regular hours, or each day's own.

    `count` is the number of stops among them, which the evidence rests on.
    """
    quiet, opening = longest_gap(starts, DAY)
    chance, length = chance_of_gap(quiet / DAY, count), DAY - quiet
    day = (starts - opening + quiet / 2) // DAY
    hours = np.sort(starts % DAY)
    handovers = (np.diff(hours, append=hours[0] + DAY) > 0.75 * quiet).sum() > 1
    too_short = quiet < _HANDOVER or (quiet < _NIGHT and (quiet < DAY * (math.log(count) + 7) / count or handovers))
    if too_short or (chance > LIKELY and np.ptp(day)):
        week, periods, days_said, others = _working_days(Week(), starts // DAY, starts, ends, count)
        why = "stops come at all hours" if too_short else "stops are too few to show a night"
        cause = f"{why}, so work was round the clock, and {days_said}"
        assumption = WarningText(cause, _REMEDY, code="round_the_clock", related=[("shifts",)])
        others += [_tightest_week(starts)] * (not too_short)
        return WorkingTime(*periods, assumption, tuple(others), slack=2 * 7 * DAY / count * bool(week.weekend))
    days, index = np.unique(day, return_inverse=True)
    first, last = np.full(len(days), np.inf), np.full(len(days), -np.inf)
    np.minimum.at(first, index, starts)
    np.maximum.at(last, index, ends)
    if (
        len(days) >= _ENOUGH_DAYS
        and length
        and _has_regular_hours(starts - day * DAY - opening, day, last - days * DAY - opening, length)
    ):
        margin = min(length / (len(starts) - 1), quiet / 2)  # Work begins a little before the earliest stop of all.
        week, periods, days_said, others = _working_days(
            Week(opening - margin, length + 2 * margin), day, starts, ends, count
        )
        cause = f"work was from {clock(week.opening)} to {clock(week.opening + week.length)}, when stops come, and {days_said}"
        assumption = WarningText(cause, _REMEDY, code="regular_hours", related=[("shifts",)])
        others += [Week(weekdays=week.weekdays), Week()] * (chance > CERTAIN)
        return WorkingTime(*periods, assumption, tuple(others), slack=2 * margin)
    cause = "the log was split by day: work went on from each day's first stop to its last"
    remedy = "to count all working time, give the calendar with --shift"
    assumption = WarningText(cause, remedy, code="split_by_day", related=[("shifts",)])
    overnight = ends - day * DAY - opening > DAY - quiet / 4
    doubtful = len(days) > 1 and (count < _FEW_A_DAY * len(days) or overnight.any())
    others = [_tightest_week(starts)] * bool(doubtful) + [Week()] * (len(days) > 1 and chance > CERTAIN)
    return WorkingTime(*union(first, last), assumption, tuple(others), by_day=True)


def _working_days(
    week: Week, day: Floats, starts: Floats, ends: Floats, count: int
) -> tuple[Week, Intervals, str, list[Week]]:
    """On which days the hours of `week` were worked, given the `day` that each start belongs to.

    Returns the usual week, the periods of work, a phrase that describes the days, and other plausible weeks.
    """
    empty, chance = empty_weekdays(day)
    chance **= count / len(day)
    off = empty if chance < 0.05 else frozenset[int]()
    others = [week] * (bool(off) and chance > CERTAIN)
    if (fewer := empty | rare_weekdays(day)) != off:
        others += [week._replace(weekdays=EVERY_DAY - fewer)] * (bool(fewer - empty) or chance < 0.3)
    week = week._replace(weekdays=EVERY_DAY - off)
    said = f"{', '.join(map(day_name, sorted(off)))} were days off" if off else "every day was a working day"
    shorter, chance = with_weekend(week, starts, count)
    if shorter.weekend and chance < CERTAIN:
        week, (closes, opens) = shorter, (f"{day_name(time // DAY)} {clock(time)}" for time in shorter.weekend)
        said += f", but not {closes} to {opens}" if not off else f", as was all from {closes} to {opens}"
    elif chance < 0.1:
        others.append(shorter)
    usual = week.calendar(starts.min(), ends.max())
    every = np.arange(day.min(), day.max() + 1)
    beyond = np.append(every[0] - np.array([2, 1]), np.arange(every[-1] + 1, ends.max() // DAY + 2))
    periods = without((usual.starts, usual.ends), _hours_of(week, beyond))

    # A day without a stop is no evidence if it was off in any case, or if the device was down all through it.
    opens_at = every * DAY + week.opening
    worked = usual.worked(opens_at + week.length) - usual.worked(opens_at)
    down = Calendar(*union(starts[ends - starts > week.length / 2], ends[ends - starts > week.length / 2]))
    busy, quiet = np.isin(every, day), (worked > week.length / 2) & ~np.isin(every, day)
    empty_days = np.sum(quiet & (down.worked(opens_at + week.length) - down.worked(opens_at) < week.length / 2))
    days = busy.sum() + empty_days
    if empty_days and count >= _BUSY * busy.sum() and pdtrc(empty_days - 1, days * math.exp(-count / days)) < 0.01:
        said = f"days without a stop were days off ({np.sum(~busy):,})"
        return week, without(periods, _hours_of(week, every[~busy])), said, [week, *others]
    return week, periods, said, others


def _hours_of(week: Week, days: Floats) -> Intervals:
    """The week's daily hours on each of these days."""
    return union(days * DAY + week.opening - 1e-4, days * DAY + week.opening + week.length + 1e-4)
