"""Devices: a top rate, and the ways in which they fail and are repaired."""

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from functools import lru_cache
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import model_validator

from fluidrel.errors import FieldError, KeyPath, brief, dotted, listing, suggest
from fluidrel.model.distributions import (
    Declared,
    Deterministic,
    Distribution,
    DurationOrDistribution,
    Exponential,
    as_drawn,
    is_random,
)
from fluidrel.model.inputs import Converted, ManyNested, Nested, WithUnit, default
from fluidrel.model.part import Frozen, Name, Part
from fluidrel.model.quantities import Count, Duration, NonNegativeRate, Rate, ShareAboveZero, ShareBelowOne
from fluidrel.model.rules import Control, Rework

R = TypeVar("R", bound="Reliability")
Wear = Literal["operation", "running", "time"]
SPEED_KEYS = ("rate", "cycle_time")
FAILURE_KEYS = ("failure_rate", "mtbf", "uptime")
REPAIR_KEYS = ("repair_rate", "mttr", "downtime")

OptionalTime = Converted[DurationOrDistribution | None, Declared | Mapping[str, Any] | float | str | None]
"""A duration or a distribution, which may be left out."""


def given(part: Part, keys: Iterable[str]) -> list[str]:
    """The keys, out of `keys`, for which the part has a value."""
    return [key for key in keys if getattr(part, key) is not None]


def key_fault(keys: Sequence[str], cause: str, remedy: str, *, code: str) -> FieldError:
    """The error for keys of one part that its cause names itself. Its path leads to the first; the rest are related."""
    return FieldError(cause, remedy, code=code, path=(keys[0],), place="", related=[(key,) for key in keys[1:]])


def at_most_one(part: Part, keys: Iterable[str]) -> str | None:
    """The one key of these alternatives that has a value, or None. Raises if several have."""
    found = given(part, keys)
    if len(found) > 1:
        raise key_fault(found, f"{' and '.join(found)} say the same thing", "keep one", code="conflict")
    return found[0] if found else None


def refuse_duplicates(what: str, names: Sequence[Any], path_of: Callable[[int], KeyPath], place: str = "") -> None:
    """Raise if a name occurs twice. `path_of` gives the path of the name at a position.

    The error's path leads to the first repetition, and all other uses of the repeated names are related.
    """
    if len(set(names)) < len(names):
        counts = Counter(names)
        twice = [name for name, count in counts.items() if count > 1]
        again = names.index(twice[0], names.index(twice[0]) + 1)
        related = [path_of(k) for k, name in enumerate(names) if counts[name] > 1 and k != again]
        cause = f"duplicate {what} {listing(twice)}"
        raise FieldError(cause, "use each once", code="duplicate", path=path_of(again), place=place, related=related)


def refuse_zero_mean(key: str, time: object) -> None:
    """Raise if the time of this key is always 0."""
    if isinstance(time, Deterministic) and not time.mean:
        raise FieldError(f"{key} has mean 0", "give a mean above 0", code="zero", path=(key, "mean"), place="")


class Reliability(Part):
    """One way to fail and be repaired. With no keys, or a `failure_rate` of 0, there is no failure.

    Args:
        failure_rate, mtbf, uptime: One of these: the failure rate, the mean operating time between failures, or the
            distribution of that time.
        repair_rate, mttr, downtime: One of these: the repair rate, the mean time to repair, or its distribution.
        availability: mtbf / (mtbf + mttr), in place of either of those two groups of keys.
        observations: How many stops the two means rest on. It changes no figure, but tells `sensitivity` how sure
            they are.

    Example:
        >>> import fluidrel as fr
        >>> fr.Reliability(failure_rate=0.02, downtime=fr.Lognormal(mean=6, cv=0.8)).uptime_distribution
        Exponential(mean=50.0)
    """

    failure_rate: WithUnit[NonNegativeRate | None] = default(None)
    mtbf: WithUnit[Duration | None] = default(None)
    uptime: Nested[Declared | None] = default(None)
    repair_rate: WithUnit[Rate | None] = default(None)
    mttr: WithUnit[Duration | None] = default(None)
    downtime: Nested[Declared | None] = default(None)
    availability: ShareAboveZero | None = None
    observations: Count | None = None

    @model_validator(mode="after")
    def _failure_with_repair(self) -> Self:
        failure, repair = at_most_one(self, FAILURE_KEYS), at_most_one(self, REPAIR_KEYS)
        if self.availability is not None:
            self._check_availability(self.availability, failure, repair)
        elif failure and self.fails and not repair:
            cause = f"{failure} {brief(getattr(self, failure))} has no repair"
            raise key_fault([failure], cause, f"add one of {', '.join(REPAIR_KEYS)}", code="missing")
        elif repair and not failure:
            cause = f"{repair} {brief(getattr(self, repair))} has no failure"
            raise key_fault([repair], cause, f"add one of {', '.join(FAILURE_KEYS)}, or remove it", code="missing")
        refuse_zero_mean("uptime", self.uptime)
        refuse_zero_mean("downtime", self.downtime)
        return self

    def _check_availability(self, share: float, failure: str | None, repair: str | None) -> None:
        """Raise unless the availability fits the `failure` and `repair` keys that are given with it."""
        if failure and repair:
            cause = f"availability {share:g} follows from {failure} and {repair}"
            raise key_fault(["availability", failure, repair], cause, "keep two", code="conflict")
        if share == 1 and failure and self.failure_rate != 0:
            cause, remedy = "availability 1 leaves no time for repairs", f"lower it, or remove {failure}"
            raise key_fault(["availability", failure], cause, remedy, code="conflict")
        if share < 1 and not (repair or self.failure_rate or self.mtbf or self.uptime):
            cause = f"availability {share:g} does not say how long stops last"
            raise key_fault(["availability"], cause, "add mttr", code="missing")

    @property
    def fails(self) -> bool:
        """Whether these keys describe a failure that happens."""
        return bool(self.failure_rate or self.mtbf or self.uptime or (self.availability or 1) < 1)

    @property
    def modes(self) -> tuple["Reliability", ...]:
        """The failure modes that happen: this one, or none if it never fails."""
        return (self,) if self.fails else ()

    @property
    def uptime_distribution(self) -> Distribution:
        """The distribution of operating time to failure, however it was given. Defined only if `fails`."""
        if (share := self.availability or 1) < 1 and not given(self, FAILURE_KEYS):
            return _exponential(self.downtime_distribution.mean * share / (1 - share), None)
        return as_drawn(self.uptime) if self.uptime else _exponential(self.mtbf, self.failure_rate)

    @property
    def downtime_distribution(self) -> Distribution:
        """The distribution of repair time, however it was given. Defined only if `fails`."""
        if (share := self.availability or 1) < 1 and not given(self, REPAIR_KEYS):
            return _exponential(self.uptime_distribution.mean * (1 - share) / share, None)
        return as_drawn(self.downtime) if self.downtime else _exponential(self.mttr, self.repair_rate)

    @property
    def uptime_law(self) -> Distribution:
        """Another name for `uptime_distribution`."""
        return self.uptime_distribution

    @property
    def downtime_law(self) -> Distribution:
        """Another name for `downtime_distribution`."""
        return self.downtime_distribution


@lru_cache(maxsize=4096)
def _exponential(mean: float | None, rate: float | None) -> Exponential:
    if not (mean or rate):
        raise AttributeError("a part that never fails has no uptime or downtime distribution")
    return Exponential(mean=float(mean) if mean else 1 / (rate or 1))


class FailureMode(Reliability):
    """One of a device's several ways to fail, with a name and its own time to failure.

    Args:
        name: A name that none of the device's other modes has.
        failure_rate, mtbf, uptime, repair_rate, mttr, downtime, availability, observations: As in `Reliability`.

    Example:
        >>> import fluidrel as fr
        >>> jam = fr.FailureMode(name="jam", mtbf=30, mttr=0.5)
        >>> fr.Device(name="filler", rate=110, failure_modes=[jam]).modes[0].mttr
        0.5
    """

    name: Name


def counted_stops(modes: Iterable[Reliability]) -> int:
    """The sum of the modes' own `observations`. A mode that never happens is left out."""
    return sum(mode.observations or 0 for mode in modes if mode.fails)


def without_observations(part: R) -> R:
    """A copy without `observations`, in the part or its modes. Parts that differ only in those behave alike."""
    changes: dict[str, Any] = {"observations": None} if part.observations else {}
    if isinstance(part, Device) and any(mode.observations for mode in part.failure_modes):
        changes["failure_modes"] = tuple(map(without_observations, part.failure_modes))
    return part.replace(**changes) if changes else part


class Transition(Part):
    """A move between two named states of a Markov chain.

    Args:
        source, target: The names of the states that it leaves and enters.
        rate: How often it happens, per unit of time in `source`.

    Example:
        >>> import fluidrel as fr
        >>> fr.Transition(source="good", target="worn", rate=0.01).rate
        0.01
    """

    source: Name
    target: Name
    rate: WithUnit[NonNegativeRate]


def check_transitions(transitions: tuple[Transition, ...], states: Collection[str], path: KeyPath) -> None:
    """Raise unless each transition joins two different known states, and no two join the same ones.

    `path` leads to the list of transitions.
    """
    place = dotted(path)
    for k, move in enumerate(transitions):
        for key, end in (("source", move.source), ("target", move.target)):
            if end not in states:
                cause = f"a transition names the unknown state {end!r}"
                raise FieldError(cause, suggest(end, states), code="unknown_name", path=(*path, k, key), place=place)
        if move.source == move.target:
            cause = f"a transition leads from {move.source!r} to itself"
            raise FieldError(cause, "remove it", code="conflict", path=(*path, k), place=place)
    refuse_duplicates("transition", [(move.source, move.target) for move in transitions], lambda k: (*path, k), place)


class Device(Reliability):
    """A machine: a `rate` or `cycle_time` with failure keys or `failure_modes`, or else `states` and `transitions`.

    Args:
        name: A name that no other part of the line has.
        rate: The top rate: a number in the model's time unit, or a text such as "300/h".
        cycle_time: In place of `rate`: the time for one unit, or its distribution.
        failure_rate, mtbf, uptime, repair_rate, mttr, downtime, availability: Its one way to fail, as in `Reliability`.
        failure_modes: Several ways to fail, in place of those keys.
        observations: How many stops its means rest on. Beside `failure_modes` these are all its stops, and the modes
            without a count of their own share what is left by their frequency.
        states: In place of all the above but `name`: from each state's name to its top rate.
        transitions: The moves between those states.
        wear: How it ages towards failure: in proportion to its flow ("operation"), in full while any material moves
            ("running"), or always ("time").
        count: How many such machines work in parallel. All other keys describe one of them.
        scrap: The share of its output that is thrown away there. Parts that it sends back are not yet output.
        rework: Which share of its parts it sends back, and to where. It makes the line one of parts.
        controls: In a flow, the buffer levels at which it slows down or stops. The least speed holds.

    Example:
        >>> import fluidrel as fr
        >>> filler = fr.Device(name="filler", rate="300/h", mtbf="1.5 h", mttr="6 min")
        >>> filler = fr.Line.series(filler, time_unit="min").devices[0]
        >>> filler.rate, filler.mtbf
        (5.0, 90.0)
    """

    name: Name
    rate: WithUnit[Rate | None] = default(None)
    cycle_time: OptionalTime = default(None)
    count: Count = 1
    scrap: ShareBelowOne = 0.0
    wear: Wear = "operation"
    failure_modes: ManyNested[FailureMode] = default(())
    states: Converted[Annotated[dict[Name, NonNegativeRate], Frozen] | None, Mapping[str, float | str] | None] = (
        default(None)
    )
    transitions: ManyNested[Transition] = default(())
    rework: Nested[Rework | None] = default(None)
    controls: ManyNested[Control] = default(())

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        own = given(self, (*FAILURE_KEYS, *REPAIR_KEYS, "availability"))
        if self.states is not None:
            others = given(self, SPEED_KEYS) + own + ["failure_modes"] * bool(self.failure_modes)
            if others:
                remedy = f"remove {', '.join(others)}"
                raise key_fault(
                    ["states", *others], "states already describe the whole device", remedy, code="conflict"
                )
            if self.observations:
                raise key_fault(
                    ["observations", "states"],
                    f"observations {self.observations} counts the stops behind an mtbf and an mttr, which states do "
                    "not have",
                    "remove it, or give a rate and failure_modes in place of states",
                    code="conflict",
                )
            self._check_chain(self.states)
        elif not at_most_one(self, SPEED_KEYS):
            remedy = "give the top rate, a cycle_time, or states and transitions"
            raise key_fault(["rate"], "rate is missing", remedy, code="missing")
        elif self.transitions:
            raise key_fault(["transitions"], "transitions need states", "give states in place of rate", code="conflict")
        elif own and self.failure_modes:
            cause = f"{', '.join(own)} cannot stand beside failure_modes"
            raise key_fault([*own, "failure_modes"], cause, "make them one more mode", code="conflict")
        refuse_zero_mean("cycle_time", self.cycle_time)
        names = [mode.name for mode in self.failure_modes]
        refuse_duplicates("failure mode name", names, lambda k: ("failure_modes", k, "name"))
        if self.observations and self.observations < (counted := counted_stops(self.failure_modes)):
            cause = f"observations {self.observations} stands for all its stops, but its failure_modes count {counted}"
            raise key_fault(["observations"], cause, f"give at least {counted}, or remove it", code="conflict")
        return self

    def _check_chain(self, states: dict[str, float]) -> None:
        if not any(states.values()):
            cause = f"no state produces in {brief(dict(states))}"
            raise key_fault(["states"], cause, "give one a rate above 0", code="never_produces")
        check_transitions(self.transitions, states, ("transitions",))
        classes = self._closed_classes()
        if len(classes) > 1:
            cause = (
                f"states {listing(classes[0])} and states {listing(classes[1])} never reach each other, so the "
                "steady state depends on the start"
            )
            raise key_fault(["states"], cause, "add transitions between them", code="no_steady_state")
        if not any(states[name] for name in classes[0]):
            cause = f"the device stays for ever in {listing(classes[0])} and makes nothing"
            raise key_fault(["transitions"], cause, "add a repair", code="never_produces")

    def _closed_classes(self) -> list[list[str]]:
        """The groups of states that the chain never leaves once it has entered them."""
        import networkx as nx

        graph = nx.DiGraph((move.source, move.target) for move in self.transitions if move.rate)
        graph.add_nodes_from(self.states or ())
        order = {name: i for i, name in enumerate(self.states or ())}
        return sorted(sorted(found, key=order.__getitem__) for found in nx.attracting_components(graph))

    @property
    def recurrent_states(self) -> list[str]:
        """For a device given by `states`, the states that it keeps returning to. Only they count in steady state."""
        return self._closed_classes()[0] if self.states else []

    @property
    def modes(self) -> tuple[Reliability, ...]:
        """The failure modes that happen, in whichever form they were given. Empty for a device given by `states`."""
        return (self,) if self.fails else tuple(mode for mode in self.failure_modes if mode.fails)

    @property
    def top_rate(self) -> float:
        """The highest rate of one machine in any state, or one over its mean cycle time."""
        if isinstance(self.cycle_time, float):
            return 1 / self.cycle_time
        return 1 / as_drawn(self.cycle_time).mean if self.cycle_time else self.rate or max((self.states or {}).values())

    @property
    def cycle_distribution(self) -> Distribution:
        """The distribution of the time that one part takes at the top rate, however it was given."""
        return as_drawn(self.cycle_time or 1 / self.top_rate)

    @property
    def cycle_law(self) -> Distribution:
        """Another name for `cycle_distribution`."""
        return self.cycle_distribution

    @property
    def has_random_cycle(self) -> bool:
        """Whether the cycle time is random, so that parts take different times."""
        return is_random(self.cycle_time)

    @property
    def rework_share(self) -> float:
        """The share of its cycles after which the part is sent back."""
        return self.rework.share if self.rework else 0.0

    @property
    def passed_share(self) -> float:
        """The share of all that it works on that goes on downstream: neither sent back nor scrapped."""
        return (1 - self.rework.share) * (1 - self.scrap) if self.rework else 1 - self.scrap


def steadiness(devices: Iterable[Device]) -> float:
    """How much more regular than exponential these devices' uptimes and repairs are, from 0 (not at all) to 2.

    For each failure mode, the amounts by which the two squared coefficients of variation fall short of 1 are added. The
    result is the mean over the modes, weighted by MTTR / MTBF.
    """
    modes, steady, whole = [mode for device in devices for mode in device.modes], 0.0, 0.0
    for mode in modes if any(mode.uptime or mode.downtime for mode in modes) else ():
        odds = mode.downtime_distribution.mean / mode.uptime_distribution.mean
        steady += odds * sum(
            max(2 - distribution.moments()[1], 0.0) for distribution in (mode.uptime, mode.downtime) if distribution
        )
        whole += odds
    return steady / (whole or 1.0)
