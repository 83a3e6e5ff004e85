"""The weekly hours of work that the times of stops suggest, and how strong the evidence is. Times are in seconds.

Stops come only while a plant works, so hours or weekdays without any may be time off. They may also be chance. Each
test here gives the probability that chance alone would leave them so empty.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import bdtr

from fluidrel.model.calendars import DAY, WEEKDAYS, Calendar, Shift, given_calendar, weekday
from fluidrel.support.arrays import Floats

WEEK = 7 * DAY
EVERY_DAY = frozenset(range(7))
LIKELY = 0.02  # Empty time is taken for time off if chance would leave it less often than this,
CERTAIN = 1e-4  # and no other reading is offered if less often than this.

_WEEKEND = frozenset({4, 5, 6})  # The days that are off somewhere in the world.
_QUARTER = 900.0


class Week(NamedTuple):
    """The same hours of work on some days of the week."""

    opening: float = 0.0  # In seconds after the midnight that begins a working day.
    length: float = DAY
    weekdays: frozenset[int] = EVERY_DAY
    weekend: tuple[float, float] | None = None  # Time off that cuts into those days, counted from Monday 00:00.

    def shifts(self) -> list[Shift]:
        """A shift for each working day."""
        shifts = []
        for day in sorted(self.weekdays):
            opens = day * DAY + self.opening
            pieces = [(opens, opens + self.length)]
            for off, on in np.add.outer([-WEEK, 0.0, WEEK], self.weekend) if self.weekend else ():
                pieces = [own for a, b in pieces for own in ((a, min(b, off)), (max(a, on), b)) if own[0] < own[1]]
            shifts += [Shift(frozenset({int(a // DAY) % 7}), a % DAY, a % DAY + b - a) for a, b in pieces]
        return shifts

    def calendar(self, first: float, last: float) -> Calendar:
        """The periods of work from the day before the time `first` to the time `last`."""
        return given_calendar(self.shifts(), first - DAY, last)

    def texts(self) -> list[str]:
        """The hours as they are given to --shift, widened to quarters of an hour."""
        days: dict[str, set[int]] = {}
        for shift in self.shifts():
            start, end = shift.start // _QUARTER * _QUARTER, -(-shift.end // _QUARTER) * _QUARTER
            end = min(end, start + DAY)
            days.setdefault(f"{clock(start)}-{'24:00' if end == DAY else clock(end)}", set()).update(shift.weekdays)
        texts = [f"{_day_ranges(own)} {hours}".removeprefix("Mon-Sun ") for hours, own in days.items()]
        return ["continuous"] if texts == ["00:00-24:00"] else texts


def clock(seconds: float) -> str:
    """A time of day, like 06:30."""
    return f"{int(seconds % DAY // 3600):02}:{int(seconds % 3600 // 60):02}"


def day_name(day: float) -> str:
    """The name of a day that is counted from Monday."""
    return WEEKDAYS[int(day) % 7].title()


def _day_ranges(days: set[int]) -> str:
    firsts, lasts = ([day for day in sorted(days) if day + step not in days] for step in (-1, 1))
    return ",".join(day_name(a) + f"-{day_name(b)}" * (a < b) for a, b in zip(firsts, lasts, strict=True))


def longest_gap(starts: Floats, period: float) -> tuple[float, float]:
    """The longest time without a start in a cycle of a day or a week, and when in the cycle it ends."""
    times = np.sort((starts - DAY) % period)  # Day 1 is a Monday.
    gaps = np.diff(times, append=times[0] + period)
    return float(gaps.max()), float(times[(gaps.argmax() + 1) % len(times)])


def chance_of_gap(share: float, count: int) -> float:
    """The probability, or a little more, that so many random times leave this share of a cycle empty anywhere."""
    return min(count * max(1 - share, 0) ** (count - 1), 1)


def empty_weekdays(days: Floats) -> tuple[frozenset[int], float]:
    """The weekdays within the log that have no stop, given the day of each stop; and the probability of that."""
    every = weekday(np.arange(days.min(), days.max() + 1))
    empty = frozenset(set(np.unique(every).tolist()) - set(np.unique(weekday(days)).tolist()))
    others_like_it = 1 if empty <= _WEEKEND else math.comb(7, len(empty))
    return empty, min(others_like_it * float(np.mean(~np.isin(every, list(empty)))) ** len(days), 1)


def rare_weekdays(days: Floats) -> frozenset[int]:
    """The weekdays that have far fewer stops than the others, as a day of overtime has."""
    every = np.bincount(weekday(np.arange(days.min(), days.max() + 1)), minlength=7)
    counts = np.bincount(weekday(days), minlength=7)
    shares = every * (counts > 0) / every[counts > 0].sum()
    rare = (counts > 0) & (counts < shares * len(days) / 2.5) & (bdtr(counts, len(days), shares) < 1e-3)
    return frozenset(np.flatnonzero(rare).tolist())


def with_weekend(week: Week, starts: Floats, count: int) -> tuple[Week, float]:
    """The week without its longest time that has no stop, such as Saturday 06:00 to Monday 06:00.

    Also gives the probability that `count` stops would by chance miss the working hours that this takes away. That is
    1 if it takes away next to nothing.
    """
    gap, ends = longest_gap(starts, WEEK)
    margin = len(week.weekdays) * week.length / count  # Work goes on a little after the latest stop of all.
    first, last = starts.min(), starts.max()
    if gap - 2 * margin < DAY / 2 or first == last:
        return week, 1.0
    shorter = week._replace(weekend=(ends - gap + margin, ends - margin))
    if not shorter.shifts():
        return week, 1.0
    before, after = (np.ptp(each.calendar(first, last).worked(np.array([first, last]))) for each in (week, shorter))
    if after > 0.97 * before:
        return week, 1.0
    share = 1 - after / before
    # Beside days off, the gap is sought in only one place, though at both its ends.
    beside = (1 - share) ** count * (1 + count * share)
    return shorter, chance_of_gap(share, count) if week.weekdays == EVERY_DAY else beside
