"""The periods in which a plant worked, and what they do to the stops that reach across them. Times are in seconds."""

from dataclasses import dataclass

import numpy as np

from fluidrel.errors import WarningText
from fluidrel.fitting.histories.weeks import Week
from fluidrel.fitting.reading.succession import NEAR, SHIFTS_CHANGE
from fluidrel.model.calendars import Calendar
from fluidrel.support.arrays import Floats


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
        found = (starts % SHIFTS_CHANGE == 0) & (not self.by_day)
        ends, starts = ends[found], starts[found]
        unworked = self.worked(starts) - self.worked(ends) <= self.slack + NEAR
        found[found] = ((ends + NEAR) % SHIFTS_CHANGE <= 2 * NEAR) & self._spans_break(ends, starts) & unworked
        return found
