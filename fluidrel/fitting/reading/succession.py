"""How each device's rows follow one another in time, which shows what they are in any language.

Rows of states tile a device's time, and their state changes where they touch. Stops leave most of the time uncovered,
and touch only where one was cut in two. Alarms come in bursts. Rows of several machines overlap by chance.
"""

from functools import cached_property

import numpy as np

from fluidrel.model.calendars import DAY
from fluidrel.support.arrays import Floats

NEAR = 60.0  # Rows that are no further apart than this touch, since many logs give times to the minute.
SHIFTS_CHANGE = 900.0  # Shifts change at multiples of this many seconds after midnight.
NIGHT = 4 * 3600.0  # A longer time of day in which no row starts may be a night.
OFTEN = 0.2  # If a value changes at a larger share of the rows, and they touch there, that is no chance.
_DAY_OFF = 20 * 3600.0  # A longer gap between rows may be a day off.


class Succession:
    """The rows of a log that the mask `kept` selects, by device and in order of time. A missing end is its start.

    If no row has an `end`, each lasts until its device's next.

    Attributes:
        rows: The indices of those rows, in that order.
        start, end: Their times.
        are_intervals: Whether the rows have ends of their own.
        follows: For each row but the first, whether the row before it is of the same device.
    """

    def __init__(self, machine: np.ndarray, start: Floats, end: Floats | None, kept: np.ndarray) -> None:
        rows = np.flatnonzero(kept)
        self.rows = rows[np.lexsort((start[rows], machine[rows]))]
        self.start, self.are_intervals = start[self.rows], end is not None
        self.follows = np.diff(machine[self.rows]) == 0
        if end is None:
            self.end = np.append(np.where(self.follows, self.start[1:], self.start[:-1]), self.start[-1:])
        else:
            self.end = np.fmax(end[self.rows], self.start)

    @cached_property
    def timed(self) -> bool:
        """Whether the starts have a time of day. If not, nothing follows from rows that touch or overlap."""
        return bool((self.start % DAY).any())

    @cached_property
    def gaps(self) -> Floats:
        """For each row but the first, the time since all its device's earlier rows ended, or NaN if it has none."""
        reach = self.end.copy()
        for own in np.split(reach, np.flatnonzero(~self.follows) + 1):
            np.maximum.accumulate(own, out=own)
        return np.where(self.follows, self.start[1:] - reach[:-1], np.nan)

    @property
    def span(self) -> float:
        """The time from each device's first row to its last, added up."""
        return self.covered + float(self.gaps[self.gaps > 0].sum())

    @cached_property
    def covered(self) -> float:
        """The time that rows cover."""
        inside = np.append(0, np.nan_to_num(np.minimum(self.gaps, 0)))
        return float(np.maximum(self.end - self.start + inside, 0).sum())

    @property
    def share_touching(self) -> float:
        """The share of rows that begin about where the one before ends."""
        return float(np.sum(np.abs(self.gaps) <= NEAR) / max(self.follows.sum(), 1))

    @cached_property
    def overlaps(self) -> int:
        """How many rows begin well inside an earlier one, and are not simply that row again."""
        twins = (np.diff(self.start) == 0) & (np.diff(self.end) == 0)
        return int(np.sum((self.gaps < -1) & ~twins))

    @cached_property
    def clashes(self) -> int:
        """How many rows claim a time that an earlier row of their device has."""
        return self.overlaps if self.are_intervals else int(np.sum(self.follows & (np.diff(self.start) == 0)))

    def disorder(self, codes: np.ndarray) -> float:
        """0 if every row changes the code, or none does. It is greatest, at 0.5, if half of them do."""
        share = np.sum(self.follows & (np.diff(codes[self.rows]) != 0)) / max(self.follows.sum(), 1)
        return float(min(share, 1 - share))

    def varies_on_each_device(self, codes: np.ndarray) -> bool:
        """Whether every device has rows with different codes."""
        device = np.cumsum(~self.follows)[self.follows & (np.diff(codes[self.rows]) != 0)]
        return len(np.unique(device)) > (~self.follows).sum()

    @cached_property
    def begins(self) -> np.ndarray:
        """The indices of the rows that do not go on from the row before."""
        return self.rows[np.append(True, ~(self.gaps <= NEAR))[: len(self.rows)]]

    @cached_property
    def gaps_by_day(self) -> float:
        """The time that no row covers, apart from nights and days off."""
        if not len(self.rows):
            return 0.0
        hours = np.sort(self.start % DAY)
        quiet = np.diff(hours, append=hours[0] + DAY)
        midnight, begins = hours[quiet.argmax()] + quiet.max() * 0.9, self.start[1:]
        nights = ((begins - midnight) % DAY < self.gaps) & (quiet.max() > NIGHT)
        return float(self.gaps[(self.gaps > NEAR) & (self.gaps < _DAY_OFF) & ~nights].sum())

    def share_changing(self, codes: np.ndarray) -> float:
        """The share of rows that touch or overlap the one before with another code, other than at a shift change."""
        changes = (self.gaps <= NEAR) & (np.diff(codes[self.rows]) != 0)
        on_the_hour = self.start[1:] % SHIFTS_CHANGE == 0
        # Where all times are rounded, only the few times of day that recur are shift changes.
        hours, counts = np.unique(self.start[1:][changes & on_the_hour] % DAY, return_counts=True)
        cuts = np.isin(self.start[1:] % DAY, hours[np.argsort(-counts)[:8]] if len(hours) <= 12 else [])
        return float(np.sum(changes & ~cuts) / max(self.follows.sum(), 1))

    def share_after_gaps(self, down: np.ndarray) -> float:
        """The share of stops that follow a gap longer than the row before it. The mask `down` marks their rows."""
        own = down[self.rows]
        goes_on = own[:-1] & ((self.gaps <= NEAR) | (self.start[1:] % SHIFTS_CHANGE == 0))
        begins = own[1:] & self.follows & ~goes_on
        return float(np.sum(begins & (self.gaps > np.maximum(self.end - self.start, NEAR)[:-1])) / max(begins.sum(), 1))

    def time_by_code(self, codes: np.ndarray, count: int) -> Floats:
        """For each of `count` codes, the total length of the rows that have it."""
        return np.bincount(codes[self.rows], self.end - self.start, count).astype(float)

    def cut_short(self) -> tuple[np.ndarray, Floats]:
        """The rows that end at 13:59 or so and go on in a row from a shift change at 14:00; and those times of change.

        Nothing is returned if such short gaps are as common at other times, since they are then real uptimes.
        """
        close = (self.gaps > 0) & (self.gaps <= NEAR)
        cuts = close & (self.start[1:] % SHIFTS_CHANGE == 0)
        cuts &= (2 * cuts.sum() > close.sum()) & ((cuts.sum() > 1) | (self.start[1:] % 3600 == 0))
        return self.rows[:-1][cuts], self.start[1:][cuts]
