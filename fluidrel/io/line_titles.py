"""The roles of the columns in a table of devices: the titles of each, and the kind of number that it holds."""

from typing import NamedTuple


class TimeRoles(NamedTuple):
    """The roles of the columns that describe one time, fixed or random: a cycle, or an interval between arrivals."""

    rate: str
    mean: str
    low: str
    mode: str
    high: str
    sd: str
    cv: str
    distribution: str

    @property
    def range(self) -> tuple[str, str, str]:
        """The roles of its shortest, its most likely and its longest value."""
        return self.low, self.mode, self.high


class ControlRoles(NamedTuple):
    """The roles of the columns that describe one of a device's controls."""

    buffer: str
    at: str
    until: str
    speed: str


def _time_roles(stem: str, rate: str, mean: str) -> TimeRoles:
    return TimeRoles(rate, mean, *(f"{stem}_{key}" for key in TimeRoles._fields[2:]))


CYCLE = _time_roles("cycle", "rate", "cycle_time")
ARRIVALS = _time_roles("arrival", "arrival_rate", "arrival_interval")
DEMAND = _time_roles("demand", "demand_rate", "demand_interval")
TIMES = (CYCLE, ARRIVALS, DEMAND)
_CONTROL_STEMS = ("control", *(f"control_{k}" for k in range(2, 10)))
CONTROLS = tuple(ControlRoles(*(f"{stem}_{key}" for key in ControlRoles._fields)) for stem in _CONTROL_STEMS)

RATES = ("rate", "failure_rate", "repair_rate", ARRIVALS.rate, DEMAND.rate)
DURATIONS = (
    *(CYCLE.mean, *CYCLE.range, CYCLE.sd, "mtbf", "mttr", "buffer_mtbf", "buffer_mttr"),
    *(role for time in (ARRIVALS, DEMAND) for role in (time.mean, *time.range, time.sd)),
    *("travel_time", "input_travel_time", "period"),
)
CVS = tuple(time.cv for time in TIMES)
SPEEDS = tuple(control.speed for control in CONTROLS)
SHARES = ("availability", "scrap", "yield", "rework", *CVS, *SPEEDS)
CAPACITIES = ("buffer", "input_buffer")
LEVELS = tuple(role for control in CONTROLS for role in (control.at, control.until))

SURE_TITLES = {
    "name": "name, machine, device, station, equipment, machine name, device name, station name",
    "rate": "rate, speed, top rate, max rate, max speed, nominal rate, nominal speed, production rate",
    "cycle_time": "cycle time, cycle",
    "mtbf": "mtbf, mttf, mean time between failures, mean time to failure",
    "failure_rate": "failure rate",
    "mttr": "mttr, mean time to repair",
    "repair_rate": "repair rate",
    "buffer": "buffer, buffer capacity, buffer size, buffer after",
    "feeds": "feeds, feeds into, feeds to",
    "buffer_name": "buffer name",
    "buffer_mtbf": "buffer mtbf",
    "buffer_mttr": "buffer mttr",
    "wear": "wear",
}
"""For each role, the titles that can mean nothing else. Two for one role are an error, and so is a misspelt one."""

_CYCLES = "cycle time, cycle, ct, processing time, process time, service time, operation time"
_ARRIVAL_INTERVALS = "arrival interval, interarrival time, interarrival, time between arrivals"
_DEMAND_INTERVALS = "demand interval, order interval, time between orders, time between demands"
_MEAN = "mean, avg, average"
_SD = "sd, std, stdev, std dev, standard deviation, sigma"
_DISTRIBUTION = "distribution, dist, law"

BARE_SPREADS = {CYCLE.sd: _SD, CYCLE.cv: "cv", CYCLE.distribution: _DISTRIBUTION}
"""The titles that do not say whose spread they give. They count only next to the cycle time."""


def _either_way(names: str, words: str) -> str:
    """Every title that has one of these words before or after one of these names."""
    pairs = ((name, word) for name in names.split(", ") for word in words.split(", "))
    return ", ".join(f"{name} {word}, {word} {name}" for name, word in pairs)


def _shape_titles(time: TimeRoles, names: str) -> dict[str, str]:
    """The titles of the range and the spread of a time that goes by these names."""
    words = ("min, minimum, low", "mode, most likely, likely, modal", "max, maximum, high", _SD, "cv", _DISTRIBUTION)
    titles = {role: _either_way(names, own) for role, own in zip(time[2:], words, strict=True)}
    return titles | {role: f"{titles[role]}, {BARE_SPREADS[role]}" for role in titles if role in BARE_SPREADS}


LOOSER_TITLES = {
    "name": "operation, operation name, process, process name, process step, step, stage, id, machines",
    "rate": "rated speed, design speed, ideal rate, run rate",
    "cycle_time": f"{_CYCLES}, {_either_way(_CYCLES, f'{_MEAN}, ideal, nominal')}",
    **_shape_titles(CYCLE, _CYCLES),
    "mtbf": "time between failures, time to failure, mean uptime",
    "mttr": "repair time, mean repair time, time to repair, mean downtime",
    "availability": "availability, technical availability, avail, efficiency, uptime",
    "observations": "observations, number of observations, stops observed, observed stops",
    "count": "count, machine count, number of machines, no of machines, num machines, n machines, machines, "
    "parallel machines, machines in parallel, parallel, machine quantity, machine qty, servers, num servers",
    "scrap": "scrap, scrap rate, reject rate, rejects, defect rate",
    "yield": "yield, first pass yield, fpy, quality rate",
    "crew": "crew, repair crew, maintenance crew, crew name, repairer",
    "crew_size": "crew size, repair crew size, repairers",
    "material": "material",
    "buffer": "output buffer, buffer out, downstream buffer, buffer places, buffer cap, buffer capacity after",
}
"""For each role, the titles that count only where the table has no better one. The earlier are preferred."""

_CONTROL_WORDS = ("buffer, watches", "at, at level, level", "until, until level, restart, restart level", "speed")

FURTHER_TITLES = {
    "input_buffer": "input buffer, input buffer capacity, input buffer size, buffer before, queue, queue capacity",
    "input_buffer_name": "input buffer name, queue name",
    "input_travel_time": "input travel time, input buffer travel time",
    ARRIVALS.rate: "arrival rate, arrivals rate, supply rate",
    ARRIVALS.mean: f"{_ARRIVAL_INTERVALS}, {_either_way(_ARRIVAL_INTERVALS, _MEAN)}",
    **_shape_titles(ARRIVALS, _ARRIVAL_INTERVALS),
    ARRIVALS.cv: _either_way(f"{_ARRIVAL_INTERVALS}, arrival, arrivals", "cv"),
    ARRIVALS.distribution: _either_way(f"{_ARRIVAL_INTERVALS}, arrival, arrivals", _DISTRIBUTION),
    "arrival_batch": "arrival batch, arrival batch size, arrivals batch, parts per arrival",
    DEMAND.rate: "demand rate, order rate",
    DEMAND.mean: f"{_DEMAND_INTERVALS}, {_either_way(_DEMAND_INTERVALS, _MEAN)}",
    **_shape_titles(DEMAND, _DEMAND_INTERVALS),
    DEMAND.distribution: _either_way(f"{_DEMAND_INTERVALS}, demand", _DISTRIBUTION),
    "backlog": "backlog, demand backlog, backorders, backorder",
    "travel_time": "travel time, buffer travel time, conveyor travel time, conveyor time, transit time",
    # In a title such as "working hours", the last word is taken for a unit.
    "hours": "hours, working, work, operating, working time, shift times, shifts, shift, schedule, calendar",
    "breaks": "breaks, break, break times, off, times off",
    "period": "period, break period, schedule period, breaks every",
    "schedule": "schedule name, schedule",
    "rework_to": "rework to, rework at, send back to, sent back to",
    "rework": "rework, rework share, rework rate, reworked",
    **{
        role: ", ".join(f"control {k} {word}, control {word} {k}" for word in words.split(", "))
        + "".join(f", control {word}" for word in words.split(", ") if k == 1)
        for k, control in enumerate(CONTROLS, 1)
        for role, words in zip(control, _CONTROL_WORDS, strict=True)
    },
}
"""Titles like the looser ones, for all that surrounds the devices. They are no sign that a sheet holds a line."""

HINTS = {
    "arrivals": "for arrivals, head the column 'arrival rate'",
    "demand": "for customers, head the column 'demand rate'",
    "customerdemand": "for customers, head the column 'demand rate'",
    **dict.fromkeys(FURTHER_TITLES["rework"].replace(" ", "").split(","), "for rework, add a column 'rework to'"),
}
"""How to make a column count whose title, without its spaces, often stands over figures for the reader only."""
