"""Merging the times that a part may give in several forms, such as an MTBF as a mean, a rate or a distribution.

Each time is read as a distribution. Its mean and its shape then count as two things that can change.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from fluidrel.model.buffer import Buffer
from fluidrel.model.device import FAILURE_KEYS, REPAIR_KEYS, SPEED_KEYS, Device, Reliability
from fluidrel.model.distributions import Declared, Deterministic, Exponential, Triangular, Uniform, as_drawn
from fluidrel.model.ends import PACE_KEYS, End
from fluidrel.model.parameters import rescaled
from fluidrel.model.part import Part
from fluidrel.model.systems import TimeReserve

Merge = Callable[[Any, Any, Any], Any]
"""Merges a base and two changed values field by field."""

_STOP_KEYS = (*FAILURE_KEYS, *REPAIR_KEYS, "availability")


class Conflict(Exception):
    """Two sets of changes cannot both be made."""


class _Time(NamedTuple):
    """A time's distribution, or None if the part has no such time; and the key and value that declare it, if any."""

    distribution: Declared | None
    keys: dict[str, Any]


def merged_times(base: Part, first: Part, second: Part, merge: Merge) -> dict[str, Any]:
    """The merged value of each key of this part that declares a time, with None for the forms that are not used."""
    three: tuple[Any, ...] = (base, first, second)
    found: dict[str, Any] = {}
    if isinstance(base, Reliability | Buffer):
        found |= dict.fromkeys(_STOP_KEYS) | _stops(three, merge)
    if isinstance(base, Device):
        found |= dict.fromkeys(SPEED_KEYS) | _time(three, SPEED_KEYS, merge).keys
    if isinstance(base, End):
        pace = _time(three, PACE_KEYS, merge).keys
        is_batched = "rate" in pace and any(part.lot > 1 for part in three[1:])  # Batches need an interval.
        found |= dict.fromkeys(PACE_KEYS) | ({"interval": 1 / pace["rate"]} if is_batched else pace)
    if isinstance(base, TimeReserve):
        found |= _time(three, ("reserve",), merge).keys
    return found


def _declared(part: Part, keys: tuple[str, ...]) -> dict[str, Any]:
    return {key: value for key in keys if (value := getattr(part, key, None)) is not None}


def _read(part: Part, keys: tuple[str, ...]) -> _Time:
    """The time that one of these keys declares. Of several keys, the first is a rate and the second a mean."""
    declared = _declared(part, keys)
    value: Any = next(iter(declared.values()), None)
    if not value or not isinstance(value, float):
        return _Time(value or None, declared)
    mean = 1 / value if keys[0] in declared else float(value)
    return _Time(Deterministic(mean=mean) if keys in (SPEED_KEYS, PACE_KEYS) else Exponential(mean=mean), declared)


def _close(one: float, other: float) -> bool:
    """Whether two numbers differ by no more than a change of form rounds them."""
    return math.isclose(one, other, rel_tol=1e-12)


def _changes(base: Declared | None, distribution: Declared | None) -> tuple[bool, bool]:
    """Whether the mean has changed, and whether the shape has. To gain or lose the time changes both."""
    if base is None or distribution is None or base is distribution:
        return (base is not distribution,) * 2
    same_shape = base.dist == distribution.dist and all(map(_close, base.moments(), distribution.moments()))
    return not _close(base.mean, distribution.mean), not same_shape


def _time(three: tuple[Part, ...], keys: tuple[str, ...], merge: Merge) -> _Time:
    """Merge the time that these keys declare in a base and its two changed versions."""
    return _merged_time([_read(part, keys) for part in three], keys, merge)


def _merged_time(times: list[_Time], keys: tuple[str, ...], merge: Merge) -> _Time:
    """Merge a base's time with two others. It keeps the form of the side that changed it."""
    base, *sides = times
    changes = [_changes(base.distribution, side.distribution) for side in sides]
    changed = [side for side, change in zip(sides, changes, strict=True) if any(change)]
    if len(changed) < 2:
        return changed[0] if changed else base
    if sorted(changes) == [(False, True), (True, False)]:
        mean, shape = sides if changes[0][0] else sides[::-1]
        return _with_mean(shape, keys, as_drawn(mean.distribution).mean if mean.distribution else 0.0)
    # Different numbers of one distribution may still merge, as `low` and `high` do, but not with its mean as a whole.
    if base.distribution and (
        isinstance(base.distribution, Uniform | Triangular) or all(reshaped for _, reshaped in changes)
    ):
        distribution = merge(*(time.distribution for time in times))
        return _Time(distribution, {keys[-1]: distribution})
    raise Conflict


def _with_mean(time: _Time, keys: tuple[str, ...], mean: float) -> _Time:
    """The time with its shape and form kept, and this mean."""
    if not (time.distribution and time.distribution.mean and mean):
        raise Conflict  # A distribution cannot be rescaled from or to a mean of 0.
    distribution = rescaled(time.distribution, mean)
    return _Time(
        distribution, {keys[-1]: distribution} if isinstance(time.keys.get(keys[-1]), Part) else {keys[1]: mean}
    )


def _stops(three: tuple[Any, ...], merge: Merge) -> dict[str, Any]:
    """The merged keys of failure, repair and availability."""
    base, first, second = (_declared(part, _STOP_KEYS) for part in three)
    if base in (first, second):
        return second if first == base else first
    if isinstance(three[0], Reliability) and all(part.fails for part in three):
        return _stops_by_two_of_three(three, merge)
    up, down = (_time(three, keys, merge) for keys in (FAILURE_KEYS, REPAIR_KEYS))
    return up.keys | down.keys | {"availability": merge(*(keys.get("availability") for keys in (base, first, second)))}


def _means(part: Reliability) -> tuple[float, float]:
    return part.uptime_distribution.mean, part.downtime_distribution.mean


def _stops_by_two_of_three(three: tuple[Reliability, ...], merge: Merge) -> dict[str, Any]:
    """Of MTBF, MTTR and availability, any two give the third. So up to two may be set, and the third then follows."""
    groups, before = (FAILURE_KEYS, REPAIR_KEYS), _means(three[0])
    times = []
    for keys, mean in zip(groups, before, strict=True):
        unset = _Time(Exponential(mean=mean), {keys[1]: mean})  # For a side whose time follows from its availability.
        times.append(_merged_time([_read(p, keys) if _declared(p, keys) else unset for p in three], keys, merge))
    means = [as_drawn(time.distribution).mean if time.distribution else 0.0 for time in times]
    movers = [side for side in three[1:] if not all(map(_close, before, _means(side)))]
    if len(movers) < 2:
        leader = movers[0] if movers else three[0]
        shares = [leader.availability] if leader.availability else []
        free = [k for k, keys in enumerate(groups) if not _declared(leader, keys)]
    else:
        shares = [
            s.availability for s in movers if s.availability and not _close(s.availability, before[0] / sum(before))
        ]
        free = [k for k in range(2) if _close(before[k], means[k])]
    if not shares:
        return times[0].keys | times[1].keys
    if len(shares) > 1 or not free:
        raise Conflict
    share, k = shares[0], free[0]
    if groups[k][-1] not in times[k].keys:
        return times[1 - k].keys | {"availability": share}
    odds = share / (1 - share)
    return times[1 - k].keys | _with_mean(times[k], groups[k], means[0] / odds if k else means[1] * odds).keys
