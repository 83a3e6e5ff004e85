"""How far apart two models are. The errors of their figures cancel the better, the nearer they are."""

import math
from typing import Any

import numpy as np

from fluidrel.model.base import Model
from fluidrel.model.line import Line
from fluidrel.model.parameters import parameters
from fluidrel.model.part import Part

_REPEATED = ("failure_rate", "repair_rate", "availability", "cycle_time", "observations")  # Or they change no figure.


def apart(first: Any, second: Any) -> Any:
    """The difference of two numbers, or of two arrays, as a share of the larger."""
    with np.errstate(invalid="ignore"):
        shares = np.abs(first - second) / np.maximum(np.abs(first), np.abs(second))
    return np.where(first == second, 0.0, np.nan_to_num(shares, nan=1.0))


def distance(first: Model, second: Model) -> float:
    """How far `apart` the numbers are that differ most in each device, buffer, crew and loop, added up.

    It is infinite for models that differ in more than their numbers.
    """
    if not (isinstance(first, Line) and isinstance(second, Line)):
        return 0.0 if first == second else math.inf
    ours, theirs = (line.devices + line.buffers + line.crews + line.pallets for line in (first, second))
    if (len(ours), first.material, first.time_unit) != (len(theirs), second.material, second.time_unit):
        return math.inf
    return sum(
        _between(one, other) for one, other in zip(ours, theirs, strict=True) if one is not other and one != other
    )


def _words(value: Any) -> list[str]:
    """All that is text in a part, such as its links and the names of its distributions."""
    items = vars(value).values() if isinstance(value, Part) else value if isinstance(value, tuple) else ()
    return [value] if isinstance(value, str) else [word for item in items for word in _words(item)]


def _between(first: Part, second: Part) -> float:
    ours, theirs = (
        {name: each.value or 0.0 for name, each in parameters(part).items() if each.place[-1] not in _REPEATED}
        for part in (first, second)
    )
    if ours.keys() != theirs.keys() or _words(first) != _words(second):
        return math.inf
    return float(apart(*np.array([(ours[name], theirs[name]) for name in ours]).T).max())
