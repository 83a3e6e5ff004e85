"""Every number in a model by a dotted name, such as "filler.mttr", and copies of the model with other values."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple, TypeVar

from fluidrel.errors import KeyPath, ModelError, amended, brief, suggest, within
from fluidrel.model import distributions
from fluidrel.model.buffer import Buffer
from fluidrel.model.device import FAILURE_KEYS, REPAIR_KEYS, SPEED_KEYS, Device, Reliability, Transition, given
from fluidrel.model.distributions import Declared, Distribution, as_drawn, is_random
from fluidrel.model.ends import PACE_KEYS, End
from fluidrel.model.part import Part

_ALL_KEYS = ("availability", *REPAIR_KEYS, *FAILURE_KEYS)

P = TypeVar("P")
D = TypeVar("D", bound=Declared | Distribution)
ParameterPath = tuple[Any, ...]
"""The field names, indices and keys that lead to a number."""


class Parameter(NamedTuple):
    """A number in a model: the path to it, and its value, which is None if the model leaves it out."""

    path: ParameterPath
    value: float | None


def parameters(model: Part) -> dict[str, Parameter]:
    """All parameters, in the model's order. A name that two of them would share is left out."""
    found: dict[str, Parameter] = {}
    shared = set()
    for words, parameter in _walk(model, (), ()):
        if (name := ".".join(words)) in found:
            shared.add(name)
        found[name] = parameter
    return {name: parameter for name, parameter in found.items() if name not in shared}


def locate(known: Mapping[str, Parameter], name: Any, path: KeyPath = ()) -> Parameter:
    """The parameter of this name. `path` leads to the name among the caller's arguments, for the error."""
    if not isinstance(name, str) or name not in known:
        cause = f"unknown parameter {brief(name)}"
        raise ModelError(cause, suggest(name, known), code="unknown_name", path=path, place="")
    return known[name]


def _derived(part: Part) -> dict[str, float | None]:
    """A part's speed, failure and repair in every form, such as both `mtbf` and `failure_rate`, whichever was given."""
    if isinstance(part, Buffer):
        base, repair = 1 / part.mtbf if part.mtbf else part.failure_rate, part.total_repair_rate
        optional = {"failure_rate_per_capacity": part.failure_rate_per_capacity, "travel_time": part.travel_time}
        return _rates_and_means(base, repair) | optional
    if isinstance(part, End):
        return {"rate": part.mean_rate, "interval": part.interval_distribution.mean}
    if isinstance(part, Device) and part.states:
        return {"rate": part.top_rate}
    found: dict[str, float | None] = {}
    if isinstance(part, Reliability) and not getattr(part, "failure_modes", None):
        up, down = (part.uptime_distribution.mean, part.downtime_distribution.mean) if part.fails else (None, None)
        found = _rates_and_means(up and 1 / up, down and 1 / down) | {"availability": up and down and up / (up + down)}
    return found | ({"rate": part.top_rate, "cycle_time": 1 / part.top_rate} if isinstance(part, Device) else {})


def _rates_and_means(failure: float | None, repair: float | None) -> dict[str, float | None]:
    mtbf, mttr = (1 / rate if rate else None for rate in (failure, repair))
    return {"failure_rate": failure, "mtbf": mtbf, "repair_rate": repair or None, "mttr": mttr}


def _walk(value: Any, words: tuple[str, ...], path: ParameterPath) -> Iterator[tuple[tuple[str, ...], Parameter]]:
    """Each parameter within a value, with the words of its dotted name."""
    if isinstance(value, int | float) and not isinstance(value, bool):
        yield words, Parameter(path, float(value))
    elif isinstance(value, Transition):
        yield (*words[:-1], f"{value.source}->{value.target}"), Parameter((*path, "rate"), float(value.rate))
    elif isinstance(value, Part):
        name = getattr(value, "name", None)
        words = (*words[:-2], name) if name and path else words  # A named part stands for its list and index.
        for key, derived in _derived(value).items():
            if not isinstance(getattr(value, key), float):
                yield (*words, key), Parameter((*path, key), derived)
        if isinstance(value, Reliability) and value.observations is None:
            yield (*words, "observations"), Parameter((*path, "observations"), None)
        if isinstance(value, Buffer):
            for device in (*value.upstream, *value.downstream):
                if device not in (value.ratios or ()):
                    yield (*words, "ratios", device), Parameter((*path, "ratios", device), 1.0)
        for key in type(value).model_fields:
            if key not in ("format", "samples"):
                yield from _walk(getattr(value, key), (*words, key), (*path, key))
    elif isinstance(value, tuple | dict):
        for index, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _walk(item, (*words, str(index)), (*path, index))


def rescaled(distribution: D, mean: float) -> D:
    """The distribution rescaled so that its times have another mean. Its shape stays the same."""
    return distribution.replace(**_scaled_keys(distribution, mean))  # type: ignore[return-value]


def _scaled_keys(distribution: Declared | Distribution, mean: float) -> dict[str, Any]:
    factor = mean / as_drawn(distribution).mean
    match distribution:
        case distributions.Hyperexponential():
            return {"means": [factor * each for each in distribution.means]}
        case distributions.PhaseType():
            return {"generator": [[rate / factor for rate in row] for row in distribution.generator]}
        case (
            distributions.Uniform()
            | distributions.Triangular()
            | distributions.Normal()
            | distributions.PositiveNormal()
        ):
            return {key: factor * time for key, time in vars(distribution).items() if key != "dist"}
        case distributions.Empirical():
            return {"samples": [factor * sample for sample in distribution.samples]}
    return {"mean": mean}


def _settle_availability(part: Reliability, changes: dict[str, Any]) -> dict[str, Any]:
    """The keys to clear, as a mapping to None, so that only two of availability, failure and repair are given.

    Any two fix the third. Those that change are kept first, and then those that the part was given with.
    """
    groups = [("availability",), REPAIR_KEYS, FAILURE_KEYS]
    changed, had = ([keys for keys in groups if set(keys) & set(some)] for some in (changes, given(part, _ALL_KEYS)))
    kept = list(dict.fromkeys(changed + (had[::-1] if len(changed) == 1 and part.availability else had)))
    return {key: None for keys in kept[max(len(changed), 2) :] for key in keys}


def _in_own_speed(device: Device, changes: dict[str, Any]) -> dict[str, Any]:
    """The changes, with a new rate or cycle time carried into the device's states or its cycle time distribution."""
    changed = [key for key in SPEED_KEYS if isinstance(changes.get(key), int | float)]
    if len(changed) != 1 or not 0 < (value := changes[changed[0]]) < math.inf:
        return dict.fromkeys(SPEED_KEYS if changed else ()) | changes
    rest = {key: item for key, item in changes.items() if key not in changed}
    if device.states:
        factor = value / device.top_rate
        return rest | {"states": {name: factor * rate for name, rate in rest.get("states", device.states).items()}}
    if device.has_random_cycle:
        distribution: Any = rest.get("cycle_time", device.cycle_time)
        return rest | {"cycle_time": rescaled(distribution, 1 / value if changed == ["rate"] else value)}
    return dict.fromkeys(SPEED_KEYS) | changes


def _in_own_pace(end: End, changes: dict[str, Any]) -> dict[str, Any]:
    """The changes, with a new rate or interval carried into the form in which arrivals or demand are given."""
    changed = [key for key in PACE_KEYS if isinstance(changes.get(key), int | float)]
    lot = changes.get("batch", end.lot)
    if not changed:  # Larger batches come as often as before.
        return changes | {"rate": None, "interval": 1 / end.rate} if end.rate and lot != 1 else changes
    if len(changed) > 1 or not isinstance(lot, int | float) or not 0 < (value := changes[changed[0]]) < math.inf:
        return dict.fromkeys(PACE_KEYS) | changes
    rest = {key: item for key, item in changes.items() if key not in changed}
    mean = lot / value if changed == ["rate"] else value
    if is_random(end.interval):
        distribution: Any = rest.get("interval", end.interval)
        return rest | {"interval": rescaled(distribution, mean)}
    return dict.fromkeys(PACE_KEYS) | (changes if lot == 1 else rest | {"interval": mean})


def _availability_in_distributions(part: Reliability, changes: dict[str, Any]) -> dict[str, Any]:
    """The changes, with a new availability turned into a new mean where that has to rescale a distribution.

    The availability moves the uptime, or the repair time if the uptime is changed too.
    """
    rest, odds = dict(changes), changes["availability"] / (1 - changes["availability"])
    del rest["availability"]

    def is_set(keys: tuple[str, str, str]) -> bool:
        old, new = getattr(part, keys[2]), rest.get(keys[2])
        return keys[0] in rest or keys[1] in rest or (new is not None and not math.isclose(new.mean, old.mean))

    up, down = is_set(FAILURE_KEYS), is_set(REPAIR_KEYS)
    if (up and down) or not (part.downtime if up else part.uptime) or (part.availability and not (up or down)):
        return changes
    others = part.replace(**_in_own_form(part, rest))
    if not others.fails:
        return changes
    return rest | (
        {"mttr": others.uptime_distribution.mean / odds} if up else {"mtbf": others.downtime_distribution.mean * odds}
    )


def _other_time(part: Reliability, changes: dict[str, Any]) -> dict[str, Any]:
    """If only one of MTBF and MTTR changes, the other at its present value, so that the availability follows."""
    up, down = (any(key in changes for key in keys[:2]) for keys in (FAILURE_KEYS, REPAIR_KEYS))
    if up == down:
        return {}
    return {"mttr": part.downtime_distribution.mean} if up else {"mtbf": part.uptime_distribution.mean}


def _in_own_form(part: Part, changes: dict[str, Any]) -> dict[str, Any]:
    """The changes, with the keys that they outdate cleared, and with means carried into distributions."""
    if isinstance(part, End):
        return _in_own_pace(part, changes)
    if isinstance(part, Reliability) and 0 < changes.get("availability", 0) < 1:
        changes = _availability_in_distributions(part, changes)
    if isinstance(part, Reliability) and part.availability and part.fails and "availability" not in changes:
        changes = _other_time(part, changes) | changes
    outdated = _settle_availability(part, changes) if isinstance(part, Reliability) else {}
    for keys in (FAILURE_KEYS, REPAIR_KEYS) if isinstance(part, Reliability | Buffer) else ():
        rate_key, mean_key, distribution_key = keys
        changed = [key for key in (rate_key, mean_key) if key in changes]
        if len(changed) != 1:
            continue
        value, distribution = changes[changed[0]], changes.get(distribution_key, getattr(part, distribution_key, None))
        changes = {key: None for key in keys if getattr(part, key, None) is not None} | changes
        if distribution is not None and value > 0:
            changes[distribution_key] = rescaled(distribution, value if changed == [mean_key] else 1 / value)
            changes[rate_key] = changes[mean_key] = None
    return outdated | (_in_own_speed(part, changes) if isinstance(part, Device) else changes)


def with_values(whole: P, values: Mapping[ParameterPath, float]) -> P:
    """A validated copy of a model, or of a part of one, with the numbers at these paths changed.

    The path of an error starts at `whole`.
    """
    if () in values:
        # A cycle time may be given a new mean together with other numbers of its distribution.
        shape = {path: value for path, value in values.items() if path}
        return rescaled(with_values(whole, shape), values[()]) if shape else values[()]  # type: ignore[type-var,return-value]
    below: dict[Any, dict[ParameterPath, float]] = {}
    for path, value in values.items():
        below.setdefault(path[0], {})[path[1:]] = value
    changed: Any
    if isinstance(whole, Part):
        changes = {key: _with_values_at(key, getattr(whole, key), rest) for key, rest in below.items()}
        try:
            changes = _in_own_form(whole, changes)
        except ModelError as error:  # Its path leads into a rescaled distribution, and not into this part.
            raise amended(error, path=(next(iter(below)),), related=()) from None
        changed = whole.replace(**changes)
    elif isinstance(whole, tuple):
        changed = tuple(_with_values_at(i, item, below[i]) if i in below else item for i, item in enumerate(whole))
    else:
        entries: Any = whole or {}
        changed = {**entries, **{key: _with_values_at(key, entries.get(key), rest) for key, rest in below.items()}}
    return changed


def _with_values_at(step: str | int, item: Any, values: Mapping[ParameterPath, float]) -> Any:
    """`with_values` for the item that is one `step` further in. That step leads the path of an error."""
    try:
        return with_values(item, values)
    except ModelError as error:
        raise within("", error, (step,)) from None
