"""Tallies: what a replication adds up during one batch of time, as a row of numbers. Both engines fill them."""

import math
from typing import NamedTuple

import numpy as np

from fluidrel.model.line import Line
from fluidrel.simulation.records import Bits, Index, Record, Records, unsigned
from fluidrel.support.compiling import compiled_as, step

DURATION, AVAILABLE, OUTPUT, TOTALS = range(4)
"""The first columns: the time that has passed, the part of it in which the line delivered, and its good output."""

WORKING, STARVED, BLOCKED, DOWN, WORN, FLOW, OCCUPIED, OFF, QUEUED = range(9)
"""A device's columns, summed over its machines: four times, the time for which its clocks to failure ran, the material
that it moved, and the time for which it held a part. A wide tally also has its time off, and the integral of the number
of parts that wait for rework at its station."""

AREA, TIME_EMPTY, TIME_FULL, GAIN, ASKED, MISSED, OWED, RENEWED = 0, 1, 2, 5, 6, 7, 8, 9
"""A buffer's columns: the integral of its level, and its time empty and full; then DOWN and WORN, as for a device;
and its gain over the batch: in level, or for the recursion in the time that a part waits there. A wide tally also has
the material that arrived or was asked for, the part of it that was lost or late, and the integral of the backlog.
RENEWED is above 0 if the starting level lost its effect in another way than by the buffer running empty or full: all on
a conveyor was travelling, or a control switched."""

BUSY, WAITED, CALLS, CREW_WIDTH = range(4)
"""A crew's columns: the time spent repairing, the time waited for that, and the number of failures."""

DRAWS, TOTAL, EXCESS, STREAM_WIDTH = range(4)
"""The columns of a random time: the number of its draws, their sum, and the sum of their excesses over the mean."""

LEAD_TIME_BINS = 28 * 256
"""The bins of the histogram of lead times: 256 to each doubling, so that none spans over 0.4%."""


class Stream(Record):
    """The random numbers of one random time, such as a machine's repairs, and the sums of its draws in this batch."""

    counter: Bits  # The next draw is made from a hash of this.
    mean: float  # The mean of its distribution.
    draws: float  # The number of its draws.
    total: float  # The sum of its draws.
    excess: float  # The sum of max(draw − mean, 0).
    distribution: Index  # Where `numbers` has its encoded distribution.
    column: Index  # Where its columns begin in a tally, or 0 if it has none.


class Columns(NamedTuple):
    """Where in a tally the columns of the devices, buffers, crews and streams begin.

    Only a line with open ends, conveyors, schedules, rework or controls has a wide tally, which is slower to analyse.
    """

    devices: int
    buffers: int
    crews: int
    streams: int
    device_width: int
    buffer_width: int

    @classmethod
    def of(cls, line: Line) -> "Columns":
        wide = line.format > 2 and (
            line.timetables
            or any(device.rework or device.controls for device in line.devices)
            or any(buffer.end or buffer.travel_time for buffer in line.buffers)
        )
        widths = (QUEUED + 1, RENEWED + 1) if wide else (OFF, ASKED)
        buffers = TOTALS + widths[0] * len(line.devices)
        crews = buffers + widths[1] * len(line.buffers)
        return cls(TOTALS, buffers, crews, crews + CREW_WIDTH * len(line.crews), *widths)

    @property
    def is_wide(self) -> bool:
        return self.device_width > OFF

    def device(self, d: int) -> int:
        return self.devices + self.device_width * d

    def buffer(self, b: int) -> int:
        return self.buffers + self.buffer_width * b

    def of_buffers(self, column: int) -> slice:
        """The slice of a tally that has this column of every buffer."""
        return slice(self.buffers + column, self.crews, self.buffer_width)

    def of_devices(self, column: int) -> slice:
        """The slice of a tally that has this column of every device."""
        return slice(self.devices + column, self.buffers, self.device_width)


def bin_scale(line: Line) -> float:
    """The factor that scales lead times so that the first bin of their histogram begins at 1."""
    return 100 * min(device.top_rate for device in line.devices)


def _bin_from_bits(lead_time: float) -> int:
    return (np.float64(lead_time).view(np.int64) >> 44) - 1023 * 256  # type: ignore[return-value]


@compiled_as(_bin_from_bits)
def _bin_of(lead_time: float) -> int:
    """The bin of a scaled lead time, from its exponent and first eight binary digits: quicker than a logarithm."""
    fraction, exponent = math.frexp(lead_time)
    return 256 * exponent + int(512 * fraction) - 512


@step
def count_lead_time(lead_times: np.ndarray, lead_time: float, scale: float) -> None:
    """Add a lead time to the histogram. Its first row counts each bin, and its second keeps each bin's longest."""
    k = unsigned(min(_bin_of(min(max(lead_time * scale, 1.0), 1e300)), LEAD_TIME_BINS - 1))
    lead_times[0][k] += 1
    lead_times[1][k] = max(lead_times[1][k], lead_time)


@step
def tally_streams(streams: Records[Stream], row: np.ndarray) -> None:
    """Move the streams' sums to a tally."""
    for s in range(len(streams)):
        stream = streams[s]
        if stream.column:
            row[stream.column + DRAWS] += stream.draws
            row[stream.column + TOTAL] += stream.total
            row[stream.column + EXCESS] += stream.excess
        stream.draws = stream.total = stream.excess = 0.0
