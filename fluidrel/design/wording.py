"""The phrases of the design tools: changes of parameters in a plant's words, gains, and failures to solve."""

import math

from fluidrel.design.levers import owner_of
from fluidrel.errors import FluidrelError, WarningText, about
from fluidrel.model.base import Model
from fluidrel.model.buffer import Buffer
from fluidrel.model.line import Line
from fluidrel.model.parameters import Parameter, ParameterPath
from fluidrel.model.rules import Control
from fluidrel.support.text import number, percent, plus_minus

END_TITLES = {"lost": "arrivals lost", "fill_rate": "fill rate", "mean_backlog": "mean backlog"}
"""The title of each figure of arrivals or demand in a table."""

_WORDS = {  # For raising and for lowering a parameter.
    "mtbf": ("longer runs between failures", "shorter runs between failures"),
    "mttr": ("longer repairs", "shorter repairs"),
    "rate": ("more speed", "less speed"),
    "capacity": ("more capacity", "less capacity"),
    "cycle_time": ("longer cycles", "shorter cycles"),
    "travel_time": ("longer travel", "shorter travel"),
    "scrap": ("more scrap", "less scrap"),
    "availability": ("less downtime", "more downtime"),
}
_NESTED_WORDS = {  # Each phrase ends with the word that comes before the owner's name.
    "cycle_time.cv": ("more spread of cycle times on", "less spread of cycle times on"),
    "cycle_time.sd": ("more spread of cycle times on", "less spread of cycle times on"),
    "rework.share": ("more rework from", "less rework from"),
    "arrivals.rate": ("more supply at", "less supply at"),
    "arrivals.interval": ("longer times between arrivals at", "shorter times between arrivals at"),
    "arrivals.interval.cv": ("less even arrivals at", "more even arrivals at"),
    "arrivals.interval.sd": ("less even arrivals at", "more even arrivals at"),
    "demand.rate": ("more demand at", "less demand at"),
    "demand.interval": ("longer times between orders at", "shorter times between orders at"),
    "demand.interval.cv": ("less even demand at", "more even demand at"),
    "demand.interval.sd": ("less even demand at", "more even demand at"),
}
_CORNERS = {"low": "shortest", "mode": "most likely", "high": "longest"}
_TIMES = {"cycle_time": "cycle", "uptime": "run between failures", "downtime": "repair", "interval": "interval"}
_THINGS = {
    ("crews", "size"): ("repairer", "in"),
    ("pallets", "count"): ("pallet", "in"),
    ("devices", "count"): ("machine", "at"),
    ("buffers", "capacity"): ("place", "in"),
}


def describe(name: str, change: float) -> str:
    """A relative change of a parameter in words, such as "10% shorter repairs on filler"."""
    (owner, _, key), size = name.rpartition("."), f"{100 * abs(change):g}%"
    for keys, words in _NESTED_WORDS.items():
        if name.endswith(f".{keys}"):
            return f"{size} {words[change < 0]} {name.removesuffix(f'.{keys}')}"
    if key == "period":
        return f"{size} {'shorter' if change < 0 else 'longer'} period of {owner}"
    if key not in _WORDS or owner.endswith("states"):
        return f"{size} {'higher' if change > 0 else 'lower'} {name}"
    return f"{size} {_WORDS[key][change < 0]}" + (f" {'in' if key == 'capacity' else 'on'} {owner}" if owner else "")


def describe_move(model: Model, name: str, parameter: Parameter, new: float) -> str:
    """The move of a number that has a `span` in words, such as "restart filler at 11 in table, not 10"."""
    path, old, owner = parameter.path, parameter.value or 0.0, owner_of(model, parameter.path)
    unit = f" {model.time_unit}" if model.time_unit else ""
    if isinstance(owner, Control):
        device, level = owner_of(model, path[:3]).name, f"{number(new)} in {owner.buffer}, not {number(old)}"
        if path[-1] == "speed":
            state = "high" if owner.guards_full else "low"
            return (
                f"run {device} at {100 * new:.3g}% of its speed while {owner.buffer} is {state}, not {100 * old:.3g}%"
            )
        acts, ends = ("slow", "speed up") if owner.speed else ("stop", "restart")
        return f"{acts if path[-1] == 'at' else ends} {device} at {level}"
    if path[0] == "schedules":
        which = f"the break from {number(owner[0])} to {number(owner[1])}{unit} in {name.rpartition('.off.')[0]}"
        return f"{('start', 'end')[path[-1]]} {which} at {number(new)}"
    time = f"{_CORNERS[path[-1]]} {_TIMES.get(path[-2], path[-2])}"
    holder = ".".join(name.split(".")[:-2])
    return f"a {time} of {number(new)}{unit}{f' on {holder}' if holder else ''}, not {number(old)}"


def describe_more(name: str, path: ParameterPath, more: int) -> str:
    """A rise of a whole number in words, such as "one more repairer in fitters"."""
    owner, count = name.rpartition(".")[0], "one" if more == 1 else f"{more:,}"
    if path[-1] == "batch":
        return f"{count} more part{'s' * (more > 1)} in each batch at {owner.removesuffix('.arrivals')}"
    if (path[0], path[-1]) not in _THINGS:
        return f"{name} higher by {more:,}"
    thing, word = _THINGS[path[0], path[-1]]
    return f"{count} more {thing}{'s' * (more > 1)} {word} {owner}"


def amount(value: float) -> str:
    """A number as it is printed, or "unbounded" for an infinite capacity."""
    return "unbounded" if value == math.inf else number(value)


def end_cell(key: str, value: float | None) -> str:
    """A figure of arrivals or demand in a table. It is blank where there is none, or no backlog."""
    return "" if value is None else percent(value) if key != "mean_backlog" else number(value) if value else ""


def as_percent(gain: float) -> str:
    """A gain as a signed percentage, with more decimals if it is tiny."""
    return f"{gain:+.1%}" if abs(gain) >= 0.001 else f"{100 * gain:+.1g}%"


def signed(gain: float, bound: float) -> str:
    """A gain as a signed percentage, followed by its uncertainty `bound`."""
    text = f"{gain:+.2%}" if abs(gain) >= 5e-5 else f"{100 * gain:+.1g}%" if gain else "0"
    return text + plus_minus(bound)


def failure_warning(place: str, error: FluidrelError, *, code: str) -> WarningText:
    """A warning that one of many models could not be solved. It has the error's cause, remedy and path."""
    return about(place, WarningText(error.cause, error.remedy, code=code, path=error.path, place=error.place))


def end_words(buffer: Buffer) -> str:
    """The arrivals or the demand of a buffer in words, such as "the demand at 'store'"."""
    return f"the {'arrivals' if buffer.arrivals else 'demand'} at {buffer.name!r}"


def set_throughput_warning(line: Line, setter: Buffer, remedy: str) -> WarningText:
    """The warning that this buffer, the line's `pace_setter`, fixes its throughput."""
    path = ("buffers", line.buffers.index(setter), "arrivals" if setter.arrivals else "demand")
    cause = f"throughput is set by {end_words(setter)}, so faster devices and larger buffers only shorten the wait"
    return WarningText(cause, remedy, code="throughput_is_set", path=path, place="")
