"""The working time that a log's stops suggest, with the other calendars that they leave plausible."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import pdtrc

from fluidrel.errors import WarningText
from fluidrel.fitting.histories.periods import WorkingTime
from fluidrel.fitting.histories.weeks import (
    CERTAIN,
    EVERY_DAY,
    LIKELY,
    WEEK,
    Week,
    chance_of_gap,
    clock,
    day_name,
    empty_weekdays,
    longest_gap,
    rare_weekdays,
    with_weekend,
)
from fluidrel.fitting.reading.succession import NIGHT
from fluidrel.model.calendars import DAY, Calendar
from fluidrel.support.arrays import Floats
from fluidrel.support.intervals import Intervals, union, without

_HANDOVER = 1.5 * 3600.0  # A shorter gap is never taken for a night.
_ENOUGH_DAYS = 5  # Regular hours are not inferred from fewer days than this.
_BUSY = 2  # With this many stops a day, more empty days than chance would leave were days off.
_FEW_A_DAY = 5  # With fewer stops a day, a log that was split by day gives a doubtful mtbf.
_REMEDY = "if that is wrong, give the calendar with --shift"


class _Evidence(NamedTuple):
    """The spans of time in which something happened, in seconds, and the number of stops among them."""

    starts: Floats
    ends: Floats
    stops: int


def infer_hours(starts: Floats, ends: Floats, stops: int) -> WorkingTime:
    """The working time that these spans suggest: all hours, regular hours, or each day's own.

    The evidence rests on the number of `stops` among the spans, since other rows follow from those.
    """
    seen, (quiet, opening) = _Evidence(starts, ends, stops), longest_gap(starts, DAY)
    chance, length = chance_of_gap(quiet / DAY, stops), DAY - quiet
    day = (starts - opening + quiet / 2) // DAY
    if (no_night := _is_no_night(quiet, seen)) or (chance > LIKELY and np.ptp(day)):
        periods, week, said, others = _working_days(Week(), starts // DAY, seen)
        why = "stops come at all hours" if no_night else "stops are too few to show a night"
        cause = f"{why}, so work was round the clock, and {said}"
        assumption = WarningText(cause, _REMEDY, code="round_the_clock", related=[("shifts",)])
        others += [] if no_night else [tightest_week(starts)]
        return WorkingTime(*periods, assumption, tuple(others), slack=2 * WEEK / stops * bool(week.weekend))

    days, index = np.unique(day, return_inverse=True)
    first, last = np.full(len(days), np.inf), np.full(len(days), -np.inf)
    np.minimum.at(first, index, starts)
    np.maximum.at(last, index, ends)
    opens = day * DAY + opening
    if (
        len(days) >= _ENOUGH_DAYS
        and length
        and _has_regular_hours(starts - opens, day, last - days * DAY - opening, length)
    ):
        margin = min(length / (len(starts) - 1), quiet / 2)  # Work begins a little before the earliest stop of all.
        hours = Week(*np.round(np.array([opening - margin, length + 2 * margin]) * 4096) / 4096)  # Sums stay exact.
        periods, week, said, others = _working_days(hours, day, seen)
        cause = f"work was from {clock(opening - margin)} to {clock(opening + length + margin)}, when stops come"
        assumption = WarningText(f"{cause}, and {said}", _REMEDY, code="regular_hours", related=[("shifts",)])
        others += [Week(weekdays=week.weekdays), Week()] if chance > CERTAIN else []
        return WorkingTime(*periods, assumption, tuple(others), slack=2 * margin)

    cause = "the log was split by day: work went on from each day's first stop to its last"
    remedy = "to count all working time, give the calendar with --shift"
    assumption = WarningText(cause, remedy, code="split_by_day", related=[("shifts",)])
    # The nights are unknown, so a stop that reaches across one is counted whole.
    is_rough = stops < _FEW_A_DAY * len(days) or (ends - opens > DAY - quiet / 4).any()
    others = [tightest_week(starts)] * bool(is_rough) + [Week()] * (chance > CERTAIN) if len(days) > 1 else []
    return WorkingTime(*union(first, last), assumption, tuple(others), by_day=True)


def tightest_week(starts: Floats) -> Week:
    """The fewest hours and weekdays that hold all these starts, with a margin for the time around the outermost."""
    quiet, opening = longest_gap(starts, DAY)
    if quiet < NIGHT:
        return Week(weekdays=EVERY_DAY - empty_weekdays(starts // DAY)[0])
    margin = min((DAY - quiet) / max(len(starts) - 1, 1), quiet / 2)
    days = (starts - opening + quiet / 2) // DAY
    return Week(opening - margin, max(DAY - quiet + 2 * margin, 1), EVERY_DAY - empty_weekdays(days)[0])


def _is_no_night(quiet: float, seen: _Evidence) -> bool:
    """Whether the longest time of day without a start is so short that it is chance, or one of several handovers."""
    if not _HANDOVER <= quiet < NIGHT:
        return quiet < _HANDOVER
    hours = np.sort(seen.starts % DAY)
    handovers = (np.diff(hours, append=hours[0] + DAY) > 0.75 * quiet).sum() > 1
    return quiet < DAY * (math.log(seen.stops) + 7) / seen.stops or bool(handovers)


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


def _usual_week(hours: Week, day: Floats, seen: _Evidence) -> tuple[Week, str, list[Week]]:
    """On which weekdays these `hours` were worked, given the `day` that each start belongs to.

    Returns that week, a phrase that describes its days, and other plausible weeks.
    """
    empty, chance = empty_weekdays(day)
    chance **= seen.stops / len(day)
    off = empty if chance < 0.05 else frozenset[int]()
    week = hours._replace(weekdays=EVERY_DAY - off)
    said = f"{', '.join(map(day_name, sorted(off)))} were days off" if off else "every day was a working day"
    shorter, chance_of_weekend = with_weekend(week, seen.starts, seen.stops)
    if shorter.weekend and chance_of_weekend < CERTAIN:
        closes, opens = (f"{day_name(time // DAY)} {clock(time)}" for time in shorter.weekend)
        return shorter, f"the time from {closes} to {opens} was off", []
    others = [shorter] if chance_of_weekend < 0.1 else []
    if (rare := rare_weekdays(day)) or (empty != off and chance < 0.3):
        others.append(hours._replace(weekdays=EVERY_DAY - empty - rare))
    return week, said, others + [hours] * (bool(off) and chance > 10 * CERTAIN)  # Days off are common.


def _working_days(hours: Week, day: Floats, seen: _Evidence) -> tuple[Intervals, Week, str, list[Week]]:
    """The periods of work, followed by what `_usual_week` returns. Holidays are left out where they show."""
    week, said, others = _usual_week(hours, day, seen)
    usual, every = week.calendar(seen.starts.min(), seen.ends.max()), np.arange(day.min(), day.max() + 1)

    def hours_on(days: Floats) -> Intervals:
        return days * DAY + week.opening, days * DAY + week.opening + week.length

    def share_of_each_day(periods: Calendar) -> Floats:
        opens, closes = hours_on(every)
        return (periods.worked(closes) - periods.worked(opens)) / week.length

    beyond = np.append(every[0] - np.array([2, 1]), np.arange(every[-1] + 1, seen.ends.max() // DAY + 2))
    periods = without((usual.starts, usual.ends), union(*hours_on(beyond)))
    # A day without a stop is no evidence if it was off in any case, or if a device was down for most of it.
    long = seen.ends - seen.starts > week.length / 2
    down, busy = Calendar(*union(seen.starts[long], seen.ends[long])), np.isin(every, day)
    empty = np.sum(~busy & (share_of_each_day(usual) > 0.5) & (share_of_each_day(down) < 0.5))
    days = busy.sum() + empty
    if empty and seen.stops >= _BUSY * busy.sum() and pdtrc(empty - 1, days * math.exp(-seen.stops / days)) < 0.01:
        said = f"days without a stop were days off ({np.sum(~busy):,})"
        return without(periods, union(*hours_on(every[~busy]))), week, said, [week, *others]
    return periods, week, said, others
