"""Schedules: the times at which devices are off, such as breaks, nights and weekends."""

import math
from bisect import bisect_right
from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from fluidrel.errors import FieldError, brief
from fluidrel.model.calendars import DAY, given_calendar, read_shift
from fluidrel.model.device import given, key_fault, refuse_duplicates
from fluidrel.model.inputs import Converted, WithUnit, default
from fluidrel.model.part import Name, Part, Text
from fluidrel.model.quantities import SECONDS, Duration, NonNegativeDuration, awaits_unit
from fluidrel.support.intervals import union, without

_MOST_REPEATS = 1000  # Periods count as having no common multiple if that would be over so many of the longest.
_MOST_BREAKS = 10_000  # Nor are timetables joined into one with more breaks than this.
_ROUNDING = 1e-12


class Timetable(NamedTuple):
    """The breaks in each `period`: their `starts` and `ends`, which are sorted and do not touch."""

    period: float
    starts: tuple[float, ...]
    ends: tuple[float, ...]

    @classmethod
    def of(cls, period: float, starts: Iterable[float], ends: Iterable[float]) -> "Timetable":
        """The timetable with these breaks, which may overlap and come in any order."""
        first, last = union(np.fromiter(starts, float), np.fromiter(ends, float))
        return cls(float(period), tuple(first[last > first].tolist()), tuple(last[last > first].tolist()))

    @property
    def off_share(self) -> float:
        """The share of the time that is breaks."""
        return (math.fsum(self.ends) - math.fsum(self.starts)) / self.period

    @property
    def is_always_off(self) -> bool:
        return self.off_share > 1 - _ROUNDING

    def resumes(self, time: float) -> float:
        """The first time from this one on that is in no break."""
        for _ in range(2):  # A break that ends a period may go on in the next.
            begun = (time / self.period + _ROUNDING) // 1 * self.period
            k = bisect_right(self.starts, time - begun + _ROUNDING * self.period) - 1
            time = max(time, begun + self.ends[k]) if k >= 0 else time
        return time


def common_period(periods: Sequence[float]) -> float | None:
    """The shortest time after which all these periods start together again, or None if that takes very long."""
    longest, repeats = max(periods), 1
    for period in periods:
        ratio = Fraction(longest / period).limit_denominator(_MOST_REPEATS)
        repeats = math.lcm(repeats, ratio.denominator)
        if repeats > _MOST_REPEATS or not math.isclose(ratio, longest / period, rel_tol=_ROUNDING):
            return None
    return longest * repeats


def joined(timetables: Sequence[Timetable]) -> Timetable | None:
    """One timetable with the breaks of all these, or None if they have no common period of a handy length."""
    period = common_period([each.period for each in timetables])
    if period is None or sum(period / each.period * len(each.starts) for each in timetables) > _MOST_BREAKS:
        return None
    shifts = [(each, k * each.period) for each in timetables for k in range(round(period / each.period))]
    starts = [shift + time for each, shift in shifts for time in each.starts]
    return Timetable.of(period, starts, [min(shift + time, period) for each, shift in shifts for time in each.ends])


class Schedule(Part):
    """The times at which some devices are off. All their clocks stand then, those of a cycle and a repair too.

    Args:
        name: A name that no other part of the line has.
        devices: The names of the devices that keep to it. By default, all.
        period: The time after which it repeats, such as "8 h".
        off: The start and the end of each break, counted from the start of the period.
        hours: In place of `period` and `off`: the weekly hours of work, such as "Mon-Fri 06:00-22:00". The period then
            starts on Monday at 00:00.

    Example:
        >>> import fluidrel as fr
        >>> press = fr.Device(name="press", rate="60/h")
        >>> two_shifts = fr.Schedule(name="two shifts", hours=["Mon-Fri 06:00-22:00"])
        >>> round(7 * fr.solve(fr.Line.series(press, time_unit="d", schedules=[two_shifts])).capability)
        4800
    """

    name: Name
    devices: Converted[tuple[Name, ...] | None, Iterable[str] | None] = Field(default=default(None), min_length=1)
    period: WithUnit[Duration | None] = default(None)
    off: Converted[tuple[tuple[NonNegativeDuration, ...], ...] | None, Iterable[Iterable[float | str]] | None] = (
        default(None)
    )
    hours: Converted[tuple[Text, ...] | None, Iterable[str] | None] = Field(default=default(None), min_length=1)

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        refuse_duplicates("device", self.devices or (), lambda k: ("devices", k))
        if self.hours:
            if both := given(self, ("period", "off")):
                cause = f"hours stand for {' and '.join(both)}"
                raise key_fault(["hours", *both], cause, "keep one or the other", code="conflict")
            for k, text in enumerate(self.hours):
                read_shift(text, ("hours", k))
        elif self.period is None or self.off is None:
            key = "period" if self.period is None else "off"
            remedy = "give a period and the times off in it, or hours such as ['Mon-Fri 06:00-22:00']"
            raise key_fault([key], f"{key} is missing", remedy, code="missing")
        else:
            for k, times in enumerate(self.off):
                _check_break(k, times, self.period)
        return self

    def timetable(self, time_unit: str | None) -> Timetable:
        """Its breaks, in the time unit of its line."""
        if not self.hours:
            period, off = self.period or 0.0, self.off or ()
            return Timetable.of(period, (start for start, _ in off), (min(end, period) for _, end in off))
        # Day 1 is a Monday. A night shift of the Sunday before reaches into it.
        work = given_calendar([read_shift(text) for text in self.hours], 0.0, 7 * DAY)
        starts, ends = without((np.array([DAY]), np.array([8 * DAY])), (work.starts, work.ends))
        seconds = SECONDS[time_unit or "s"]
        return Timetable.of(7 * DAY / seconds, (starts - DAY) / seconds, (ends - DAY) / seconds)


def _check_break(k: int, times: tuple[float, ...], period: float) -> None:
    """Raise unless a schedule's `off[k]` is a start and an end within its period."""
    path = ("off", k)
    if len(times) != 2:
        cause, remedy = f"{brief(list(times))} is not a start and an end", "write a pair such as ['4 h', '4.5 h']"
        raise FieldError(cause, remedy, code="wrong_length", path=path)
    if any(map(awaits_unit, (*times, period))):
        return
    start, end = (getattr(time, "text", None) or f"{time:g}" for time in times)
    if times[0] > times[1]:
        remedy = "swap them, or split a break that runs past the end of the period in two"
        raise FieldError(f"it starts at {start} and ends before that, at {end}", remedy, code="conflict", path=path)
    if times[1] > period * (1 + _ROUNDING):
        cause, remedy = f"{end} is past the end of the period", "split the break in two, or lengthen the period"
        raise FieldError(cause, remedy, code="out_of_range", path=(*path, 1), related=[("period",)])
