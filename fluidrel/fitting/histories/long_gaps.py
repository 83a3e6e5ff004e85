"""Times without a stop that are too long to be chance, in which a device may not have been in use."""

import numpy as np

from fluidrel.errors import WarningText, brief
from fluidrel.fitting.notes import Alternative, Notes, few
from fluidrel.support.arrays import Floats
from fluidrel.support.text import printable

_LONG = 3  # In mean uptimes, a long time at either end of a log. One exponential uptime in twenty is longer.
_DEVIATIONS = 5  # A time at either end that is so many standard deviations above the mean uptime is an absence.
_SHUTDOWN = 8 * 3600.0  # No shorter time between two stops is taken for a shutdown.


def long_ends(outer: Floats, uptimes: Floats, mean: float) -> np.ndarray:
    """Which of the times before a device's first stop and after its last are longer than its uptimes would explain."""
    return outer > max(_LONG * mean, uptimes.max())


class LongGaps:
    """Decides which long gaps are uptime, and records that for all devices together.

    `choice` is the option `long_gaps`. Without it, a device is taken to be absent only at the ends of the log.
    """

    def __init__(self, choice: str | None) -> None:
        self._choice = choice
        self._absent: list[str] = []
        self._credited: list[str] = []
        self._credited_at_ends: list[str] = []

    def left_out(self, name: str, gaps: Floats, uptimes: Floats, judge_ends: bool) -> np.ndarray:
        """Which of a device's `gaps` are no uptime. They are the time before each stop, and that after the last."""
        long, absent = np.zeros((2, len(gaps)), bool)
        if not uptimes.any():
            return long
        mean, count = uptimes.mean(), len(uptimes)
        if count >= 8:
            usual = np.partition(uptimes, cut := count - min(3, count // 8))[:cut]
            long[1:-1] = gaps[1:-1] > max(4 * usual.max(), 12 * usual.mean(), _SHUTDOWN)
        if judge_ends:
            long[[0, -1]] = long_ends(gaps[[0, -1]], uptimes, mean)
            spread = ((count * uptimes.var() / mean**2 + 4) / (count + 4)) ** 0.5  # As in `mean_interval`.
            absent[[0, -1]] = long[[0, -1]] & (gaps[[0, -1]] > mean * (1 + _DEVIATIONS * spread)) & (count > 1)
        out = {None: absent, "off": long, "up": long & False}[self._choice]
        if out.any():
            places = {"before its first stop": out[0], "between stops": out[1:-1].any(), "after its last stop": out[-1]}
            when = " and ".join(place for place, is_out in places.items() if is_out)
            self._absent.append(f"{brief(name)} for {gaps[out].sum() / 3600:,.0f} working hours {when}")
        if (long & ~out)[[0, -1]].any():
            self._credited_at_ends.append(printable(name))
        elif (long & ~out).any():
            self._credited.append(f"{printable(name)} ({gaps[long & ~out].max() / 3600:,.0f} working hours)")
        return out

    def record(self, notes: Notes) -> None:
        """Say what was left out, and record the guesses that the user did not settle."""
        if self._absent:
            cause = f"taken to be out of use, since chance would not go so long without a stop: {few(self._absent)}"
            notes.assume(warning := WarningText(cause, code="not_in_use"))
            if not self._choice:
                notes.guess(warning, Alternative("that time was uptime", {"long_gaps": "up"}))
        other = Alternative("it was out of use then", {"long_gaps": "off"})
        if self._credited_at_ends and not self._choice:
            cause = "a long time before the first stop or after the last was counted as uptime"
            notes.guess(WarningText(cause, code="mostly_censored", place=few(self._credited_at_ends)), other)
        if self._credited and not self._choice:
            cause = "a very long time between two stops was counted as uptime"
            notes.guess(WarningText(cause, code="long_gap", place=few(self._credited)), other)
