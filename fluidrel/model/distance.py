"""How far apart two models are. The nearer they are, the more a method's errors cancel in their difference."""

import math
from typing import Any

import numpy as np

from fluidrel.model.base import Model
from fluidrel.model.line import Line
from fluidrel.model.parameters import parameters
from fluidrel.model.part import Part

_REDUNDANT = ("failure_rate", "repair_rate", "availability", "cycle_time", "interval", "observations")
"""Parameters that only restate others, or that change no figure."""


def apart(first: Any, second: Any) -> Any:
    """The difference of two numbers, or of two arrays, as a share of the larger."""
    with np.errstate(invalid="ignore"):
        shares = np.abs(first - second) / np.maximum(np.abs(first), np.abs(second))
    return np.where(first == second, 0.0, np.nan_to_num(shares, nan=1.0))


def distance(first: Model, second: Model) -> float:
    """The sum, over the devices, buffers and other parts, of the largest relative difference in each one's numbers.

    It is infinite for models that differ in more than their numbers.
    """
    if not (isinstance(first, Line) and isinstance(second, Line)):
        return 0.0 if first == second else math.inf
    ours, theirs = (
        line.devices + line.buffers + line.crews + line.pallets + line.schedules for line in (first, second)
    )
    if (len(ours), first.material, first.time_unit) != (len(theirs), second.material, second.time_unit):
        return math.inf
    return sum(
        _between(one, other) for one, other in zip(ours, theirs, strict=True) if one is not other and one != other
    )


def _texts(value: Any) -> list[str]:
    """All that is text in a part, such as its links and the names of its distributions."""
    items = vars(value).values() if isinstance(value, Part) else value if isinstance(value, tuple) else ()
    return [str(value)] if isinstance(value, str | bool) else [word for item in items for word in _texts(item)]


def _between(first: Part, second: Part) -> float:
    """The largest relative difference between two parts' numbers; infinite if they differ in anything else."""
    ours, theirs = (
        {name: each.value or 0.0 for name, each in parameters(part).items() if each.path[-1] not in _REDUNDANT}
        for part in (first, second)
    )
    if ours.keys() != theirs.keys() or _texts(first) != _texts(second):
        return math.inf
    return float(apart(*np.array([(ours[name], theirs[name]) for name in ours]).T).max())
