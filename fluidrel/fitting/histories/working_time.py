"""When the plant was working: in the shifts that were given, or else as the log shows. Times are in seconds."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fluidrel.errors import ModelError, WarningText, brief
from fluidrel.fitting.histories.inferred_hours import infer_hours, tightest_week
from fluidrel.fitting.histories.periods import WorkingTime
from fluidrel.fitting.histories.weeks import WEEK, chance_of_gap, longest_gap
from fluidrel.fitting.notes import Alternative, Notes
from fluidrel.fitting.reading.log import Log
from fluidrel.fitting.reading.states import DOWN, NEITHER, UP
from fluidrel.model.calendars import DAY, Calendar, Shift, given_calendar, read_shift
from fluidrel.support.arrays import Floats
from fluidrel.support.intervals import Intervals, union, without

_ENOUGH_ROWS = 60  # With this many rows, a log of states is not believed that a device ran through every night.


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
        calendar = infer_hours(starts, ends, len(starts))
        _doubt_shared_hours(log, log.machine[rows[begins]], starts, notes)
    if calendar.assumption:
        notes.assume(calendar.assumption)
        texts = dict.fromkeys(tuple(week.texts()) for week in calendar.others)
        others = [Alternative(f"work was {' and '.join(own)}", {"shifts": own}) for own in texts]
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
    calendar = infer_hours(starts, starts, max(int(min(np.sum(log.kind == UP), np.sum(log.kind == DOWN))), 2))
    window, covered = (always.starts, always.ends), union(starts, ends)

    def is_left_on(periods: Calendar) -> bool:
        shut = without(window, (periods.starts, periods.ends))
        return _total(without(shut, without(shut, covered))) > max(_total(shut) / 3, _total(window) / 50)

    if not calendar.by_day and busy.sum() >= _ENOUGH_ROWS and is_left_on(calendar):
        return calendar
    weeks = calendar.others if busy.sum() >= _ENOUGH_ROWS else ()
    if busy.sum() >= _ENOUGH_ROWS / 4 and is_left_on(calendar):
        weeks = (tightest_week(starts), *weeks)
    first, last = always.starts[0], always.ends[0]
    return replace(always, others=tuple(week for week in weeks if is_left_on(week.calendar(first, last))))


def _total(intervals: Intervals) -> float:
    return float(np.sum(intervals[1] - intervals[0]))


def _doubt_shared_hours(log: Log, machine: np.ndarray, starts: Floats, notes: Notes) -> None:
    """Record a guess if a device never stops at hours, or on weekdays, in which the others have many stops."""
    if len(firsts := np.flatnonzero(np.diff(machine)) + 1) == 0:
        return
    # Hours are counted over the whole week, so that a device is compared with the plant's stops and not with the clock.
    hours = ((starts - DAY) % WEEK // 3600).astype(int)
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
