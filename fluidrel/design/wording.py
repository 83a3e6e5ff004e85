"""The phrases of the design tools: changes of parameters in a plant's words, gains, and failures to solve."""

import math

from fluidrel.errors import FluidrelError, WarningText, about
from fluidrel.model.parameters import ParameterPath
from fluidrel.support.text import number, plus_minus

_WORDS = {  # For raising and for lowering a parameter.
    "mtbf": ("longer runs between failures", "shorter runs between failures"),
    "mttr": ("longer repairs", "shorter repairs"),
    "rate": ("more speed", "less speed"),
    "capacity": ("more capacity", "less capacity"),
    "cycle_time": ("longer cycles", "shorter cycles"),
    "cycle_time.cv": ("more spread of cycle times", "less spread of cycle times"),
    "scrap": ("more scrap", "less scrap"),
    "availability": ("less downtime", "more downtime"),
}
_THINGS = {
    ("crews", "size"): ("repairer", "in"),
    ("pallets", "count"): ("pallet", "in"),
    ("devices", "count"): ("machine", "at"),
    ("buffers", "capacity"): ("place", "in"),
}


def describe(name: str, change: float) -> str:
    """A relative change of a parameter in words, such as "10% shorter repairs on filler"."""
    owner, _, key = name.rpartition(".")
    if name.endswith(".cycle_time.cv"):
        owner, key = name.removesuffix(".cycle_time.cv"), "cycle_time.cv"
    size = f"{100 * abs(change):g}%"
    if key not in _WORDS or owner.endswith("states"):
        return f"{size} {'higher' if change > 0 else 'lower'} {name}"
    return f"{size} {_WORDS[key][change < 0]}" + (f" {'in' if key == 'capacity' else 'on'} {owner}" if owner else "")


def describe_more(name: str, path: ParameterPath, more: int) -> str:
    """A rise of a whole number in words, such as "one more repairer in fitters"."""
    owner, amount = name.rpartition(".")[0], "one" if more == 1 else f"{more:,}"
    if (path[0], path[-1]) not in _THINGS:
        return f"{name} higher by {more:,}"
    thing, word = _THINGS[path[0], path[-1]]
    return f"{amount} more {thing}{'s' * (more > 1)} {word} {owner}"


def amount(value: float) -> str:
    """A number as it is printed, or "unbounded" for an infinite capacity."""
    return "unbounded" if value == math.inf else number(value)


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
