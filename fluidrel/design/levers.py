"""The parameters that `sensitivity` studies by default, and how far each can be moved."""

import math
from typing import Any, NamedTuple

from fluidrel.model.base import Model
from fluidrel.model.distributions import Triangular
from fluidrel.model.line import Line
from fluidrel.model.parameters import Parameter, ParameterPath, parameters
from fluidrel.model.rules import Control

_USUAL = ("mtbf", "mttr", "rate", "fill_rate", "drain_rate", "scrap", "size", "travel_time", "share")
_SPREADS = (("cycle_time", "cv"), ("cycle_time", "sd"), ("interval", "cv"), ("interval", "sd"))


class Span(NamedTuple):
    """For a number that marks a position: the `size` of which its changes are shares, and its least and most value."""

    size: float
    low: float
    high: float


def owner_of(model: Model, path: ParameterPath) -> Any:
    """The part, list or mapping that holds the number at this path."""
    owner: Any = model
    for step in path[:-1]:
        owner = owner[step] if isinstance(owner, tuple | dict) else getattr(owner, step)
    return owner


def is_whole(model: Model, parameter: Parameter) -> bool:
    """Whether a parameter takes only whole numbers."""
    path = parameter.path
    counted = path[-1] == "capacity" or path[-2:-1] == ("ratios",)
    return path[-1] in ("count", "size", "shape", "observations", "batch") or (
        counted and getattr(model, "material", None) == "parts"
    )


def span(model: Model, parameter: Parameter) -> Span | None:
    """The `Span` of a control's number, a break's start or end, or a corner of a triangle; None for other parameters.

    A tenth of the time at which a break ends means nothing, but a tenth of the break does. And a level that moves by a
    share of the gap to the control's other level never passes it, which would turn the control round.
    """
    path, owner = parameter.path, owner_of(model, parameter.path)
    if isinstance(owner, Triangular):
        corners, k = (0.0, owner.low, owner.mode, owner.high, math.inf), ("low", "mode", "high").index(path[-1])
        return Span(owner.high - owner.low or owner.high, corners[k], corners[k + 2])
    if isinstance(model, Line) and isinstance(owner, Control):
        capacity = model.buffers[model.layout.buffer_names.index(owner.buffer)].capacity
        return Span(1.0, 0.0, 1.0) if path[-1] == "speed" else Span(abs(owner.at - owner.until), 0.0, capacity)
    if isinstance(model, Line) and path[0] == "schedules" and path[2] == "off":
        times = (0.0, *owner, model.schedules[path[1]].period or 0.0)
        return Span(owner[1] - owner[0] or times[-1], times[path[-1]], times[path[-1] + 2])
    return None


def moved(model: Model, parameter: Parameter, share: float) -> float:
    """A parameter's value after a change by this share: of its `span`, of the time that is down, or else of itself."""
    x = parameter.value or 0.0
    if room := span(model, parameter):
        return min(max(x + share * room.size, room.low), room.high)
    return x + (1 - x) * share if parameter.path[-1] == "availability" else x * (1 + share)


def usual_parameters(model: Model) -> dict[str, Parameter]:
    """The parameters that `sensitivity` studies by default, by name. Its docstring lists them."""
    return {name: parameter for name, parameter in parameters(model).items() if _is_usual(model, parameter)}


def _is_usual(model: Model, parameter: Parameter) -> bool:
    *owners, key = parameter.path
    if key == "capacity":
        return parameter.value != math.inf
    if key in ("count", "batch"):
        return owners[0] == "pallets" or parameter.value != 1
    if isinstance(owner := owner_of(model, parameter.path), Control):
        return owner.speed < 1
    if owners[:1] == ["schedules"]:
        return key == 1 and owner[0] < owner[1]
    if isinstance(owner, Triangular):
        return parameter.path[-2:] == ("cycle_time", "high")
    is_listed = owners in (["earning_rates"], ["transition_rewards"], ["states"])
    is_nested = parameter.path[-2:] in (*_SPREADS, ("reserve", "mean"))
    return bool(parameter.value) and (key in _USUAL or is_listed or is_nested)
