"""A line and its present state, as arrays of records.

A unit is anything that fails: each machine, and then each buffer. A device has `count` machines.
A link joins a station to a buffer.
"""

from typing import NamedTuple

import numpy as np

from fluidrel.simulation.records import record

BY_OPERATION, BY_RUNNING, BY_TIME = range(3)
EMPTY, BETWEEN, FULL = -1, 0, 1

# A unit owns the rows first to last of `rows`: its failure modes, or its states if it `is_chain`. Its `state` is
# the row that it is in, or −1 when no mode has failed. Its clock has `left` to run as of `since`, at speed `pace`,
# out of a whole `span`. Others may be `behind` it, `waiting` for its `crew`. The rest is its tally, for `column`: it
# has moved `flow`, of which the share `good` is output; has been `occupied` by a part; has been `worn` for some time;
# and has spent `time` working, starved, blocked and down.
UNIT = record(
    "rate top span left pace since flow good occupied worn",
    "station state crew waiting behind",
    "wear is_chain first last column",
    ("time", np.float64, 4),
)
# `halts` counts a station's failed buffers, `speed` is the share of its top rate at which it runs, and `cap` is the
# most that its pallets allow. Its links have the inputs first. The loops that pass through it are listed in `routes`.
# It `is_alone` if it has one machine, and no rival for its inputs.
STATION = record(
    "speed cap since",
    "halts delivering woken",
    "first last first_link first_output last_link first_loop last_loop is_final is_alone status",
)
# `weight` is the material that the station would move at its top rate; `ratios` is a place in `numbers`.
# `offer` is the speed that the station's other buffers allow, and `limit` the speed that this one does.
LINK = record("weight offer limit", "", "station buffer is_input ratios")
# A buffer's links are in `sides`: those that fill it from first to middle, and those that empty it up to last.
# Its level was `before` when the batch began.
# For parts, machines upstream have `held` some for it, a number of its machines are `running`, and its parts' births
# are a `ring` of some `length` in `births`.
BUFFER = record(
    "capacity level before net since area empty full held", "at running ring length front", "first middle last unit"
)
# The machines that have `failed` include those that wait, which are a list from `first` to `last`.
CREW = record("since busy waited calls", "members failed first last", "column")
# A loop's buffers are in `routes` from first to last. In a flow, while it is `spent`, `limit` may enter by its `link`.
LOOP = record("pallets free limit", "load unload spent", "first last link")
# For parts. A machine has a `seat` in its station, the streams of its `cycle` and, if it `scraps`, of its `scrap`, and
# `work` left to do at some `speed`.
# It came to its `phase` in some `turn`. It has `parts` to unload, by link in `held` from `holds` on, that were `born`.
MACHINE = record(
    "rate work speed since turn born parts", "phase status occupied touched scraps holds", "seat cycle scrap"
)
# Time is counted from `epoch`. `woken` and `touched` are the heights of the two stacks in `visits`.
LINE = record("since available output epoch turns age_scale", "delivering woken touched", "")


class World(NamedTuple):
    """One replication; or all, with one more axis in front, but for `ages` and those after it."""

    units: np.ndarray
    rows: np.ndarray
    stations: np.ndarray
    links: np.ndarray
    buffers: np.ndarray
    crews: np.ndarray
    loops: np.ndarray
    line: np.ndarray  # A single record.
    due: np.ndarray  # When each unit's clock runs out; then when each buffer and loop reaches an end, or each cycle.
    winners: np.ndarray  # A tournament tree over `due`.
    visits: np.ndarray  # Scratch. In a flow: stations, and the links by which they were reached.
    machines: np.ndarray  # This and the next two are empty for a flow.
    held: np.ndarray
    births: np.ndarray  # When each part in a buffer entered the line.
    streams: np.ndarray
    ages: np.ndarray  # As in `count_age`.
    members: np.ndarray  # The units of each station, one station after another.
    sides: np.ndarray
    routes: np.ndarray
    numbers: np.ndarray
