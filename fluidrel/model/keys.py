"""Which keys of a line a method serves. One that it does not list is refused by name, and so is never ignored.

The lists are written out on purpose. A key that is added to the model is served by no method until one lists it.
"""

import math
from collections.abc import Iterator
from functools import cache
from typing import Any, get_args, get_origin

from fluidrel.errors import KeyPath, ModelError, dotted
from fluidrel.model.line import Line
from fluidrel.model.part import Part

Keys = frozenset[str]
"""Keys with the name of their class, such as "Device.scrap". "Buffer.unbounded" stands for an infinite capacity."""


def _keys(**owners: str) -> Keys:
    return frozenset(f"{owner}.{key}" for owner, keys in owners.items() for key in keys.split())


_STOPS = "failure_rate mtbf uptime repair_rate mttr downtime availability observations"

PLAIN_FLOW = _keys(
    Line="format kind name time_unit devices buffers",
    Device=f"name rate cycle_time wear failure_modes states transitions {_STOPS}",
    FailureMode=f"name {_STOPS}",
    Transition="source target rate",
    Buffer="name capacity upstream downstream ratios failure_rate mtbf failure_rate_per_capacity repair_rate mttr",
    Exponential="dist mean",
    Deterministic="dist mean",
    Erlang="dist mean shape",
    Gamma="dist mean cv",
    Weibull="dist mean cv",
    Lognormal="dist mean cv",
    Uniform="dist low high",
    Triangular="dist low mode high",
    Normal="dist mean sd",
    Hyperexponential="dist means weights",
    PhaseType="dist initial generator",
    Empirical="dist samples",
)
"""The keys that every method serves: those of a flow without counts, scrap, crews or pallets."""

ANALYTIC = PLAIN_FLOW | _keys(
    Line="material crews pallets", Device="count scrap", Crew="name size devices", Pallets="name count load unload"
)
"""The keys that the decomposition serves, and the exact method in time too."""

ONE_BUFFER = ANALYTIC | _keys(
    Device="controls",
    Control="buffer at until speed",
    Buffer="arrivals demand unbounded",
    Arrivals="rate interval batch",
    Demand="rate interval backlog",
)
"""The keys that the exact method serves in steady state."""

SIMULATED = ONE_BUFFER | _keys(
    Line="schedules", Schedule="name devices period off hours", Device="rework", Rework="share to", Buffer="travel_time"
)
"""What the simulator serves, in steady state and in transient runs."""


@cache
def _sorted_keys(kind: type[Part], served: Keys) -> tuple[dict[str, Any], list[str]]:
    """The keys of a class that are not served, with their defaults; and those served that can hold further parts."""
    fields = kind.model_fields
    unserved = {key: field.default for key, field in fields.items() if f"{kind.__name__}.{key}" not in served}
    return unserved, [key for key, field in fields.items() if key not in unserved and _nests(field.annotation)]


def _nests(annotation: Any) -> bool:
    """Whether a field of this type can hold parts."""
    is_part = get_origin(annotation) is None and isinstance(annotation, type) and issubclass(annotation, Part)
    return is_part or any(map(_nests, get_args(annotation)))


def _unserved(part: Part, served: Keys, path: KeyPath) -> Iterator[KeyPath]:
    """The path of each key that is not served and has a value other than its default."""
    unserved, nesting = _sorted_keys(type(part), served)
    values = vars(part)
    for key, default in unserved.items():
        if values[key] != default:
            yield (*path, key)
    if values.get("capacity") == math.inf and "Buffer.unbounded" not in served:
        yield (*path, "capacity")
    for key in filter(values.get, nesting):
        if isinstance(value := values[key], tuple):
            for k, item in enumerate(value):
                yield from _unserved(item, served, (*path, key, k))
        elif isinstance(value, Part):
            yield from _unserved(value, served, (*path, key))


def serves(served: Keys, part: Part) -> bool:
    """Whether a line, or a part of one, uses only these keys."""
    return next(_unserved(part, served, ()), None) is None


def refuse_keys(line: Line, method: str, served: Keys) -> None:
    """Raise if the line uses a key that this method would ignore."""
    paths: dict[str, KeyPath] = {}
    for path in _unserved(line, served, ()):
        words = {"material": line.material, "capacity": "an unbounded capacity"}
        paths.setdefault(words.get(key := str(path[-1]), key), path)
    if paths:
        first, *others = paths.values()
        raise ModelError(
            f"method {method!r} does not take {' or '.join(paths)}",
            "remove that" if method == "simulation" else "use 'auto' or 'simulation'",
            code="unsupported",
            path=first,
            place=", ".join(map(dotted, paths.values())),
            related=others,
        )
