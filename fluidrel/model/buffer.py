"""Buffers: storage between devices or at an end of the line, which may be a conveyor and may itself fail."""

import math
from collections.abc import Mapping
from typing import Annotated, Literal, Self

from pydantic import model_validator

from fluidrel.errors import FieldError, suggest
from fluidrel.model.device import Device, at_most_one, key_fault, refuse_duplicates
from fluidrel.model.ends import Arrivals, Demand, End
from fluidrel.model.inputs import Converted, Many, Nested, WithUnit, default
from fluidrel.model.part import Frozen, Name, Part
from fluidrel.model.quantities import Capacity, Duration, NonNegativeDuration, NonNegativeRate, Positive, Rate


class Buffer(Part):
    """Storage from `upstream` to `downstream` devices. `Line.series` fills in those two, and a missing name.

    Args:
        name: A name that no other part of the line has.
        capacity: The most that it holds, or "unbounded"; 0 couples its devices rigidly.
        upstream, downstream: The names of the devices that fill it, and that empty it.
        arrivals, demand: In place of `upstream`, what comes to it from outside; in place of `downstream`, what
            customers take.
        travel_time: Makes it an accumulating conveyor, from which nothing leaves sooner than this after it entered.
        ratios: By device, the material that one unit of its flow puts in or takes out. The default is 1.
        failure_rate, mtbf: At most one of these, if the buffer can fail while material moves.
        failure_rate_per_capacity: This, times the capacity, is added to the failure rate.
        repair_rate, mttr: One of these, if it can fail.

    Example:
        >>> import fluidrel as fr
        >>> fr.Buffer(name="table", capacity=900, upstream=["filler"], downstream=["packer"]).upstream
        ('filler',)
    """

    name: Name | None = None
    capacity: Converted[Capacity, float | Literal["unbounded"]]
    upstream: Many[Name] = default(())
    downstream: Many[Name] = default(())
    ratios: Converted[Annotated[dict[Name, Positive], Frozen] | None, Mapping[str, float] | None] = default(None)
    failure_rate: WithUnit[NonNegativeRate | None] = default(None)
    mtbf: WithUnit[Duration | None] = default(None)
    failure_rate_per_capacity: WithUnit[NonNegativeRate | None] = default(None)
    repair_rate: WithUnit[Rate | None] = default(None)
    mttr: WithUnit[Duration | None] = default(None)
    travel_time: WithUnit[NonNegativeDuration | None] = default(None)
    arrivals: Nested[Arrivals | None] = default(None)
    demand: Nested[Demand | None] = default(None)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        failure, repair = at_most_one(self, ("failure_rate", "mtbf")), at_most_one(self, ("repair_rate", "mttr"))
        for key in ("failure_rate", "mtbf", "failure_rate_per_capacity"):
            if getattr(self, key) and not repair:
                cause = f"{key} {getattr(self, key):g} has no repair"
                raise key_fault([key], cause, "add repair_rate or mttr", code="missing")
        if repair and not failure and self.failure_rate_per_capacity is None:
            cause = f"{repair} {getattr(self, repair):g} has no failure"
            raise key_fault([repair], cause, "add failure_rate or mtbf", code="missing")
        refuse_duplicates("device", self.upstream, lambda k: ("upstream", k))
        refuse_duplicates("device", self.downstream, lambda k: ("downstream", k))
        attached = dict.fromkeys(self.upstream + self.downstream)
        for name in self.ratios if self.ratios and attached else ():
            if name not in attached:
                cause = f"ratios names {name!r}, which is not attached"
                raise FieldError(cause, suggest(name, attached), code="unknown_name", path=("ratios", name), place="")
        return self

    @model_validator(mode="after")
    def _passes_material(self) -> Self:
        for end, side, remedy in (
            ("arrivals", "upstream", "for a merge, give the arrivals a buffer and a device of their own"),
            ("demand", "downstream", "for a split, give the demand a device and a buffer of its own"),
        ):
            if getattr(self, end) and getattr(self, side):
                cause = f"{end} cannot stand beside {side} devices"
                raise key_fault([end, side], cause, f"keep one; {remedy}", code="conflict")
        if self.arrivals and self.demand:
            cause = "arrivals and demand at one buffer leave no place for a device"
            raise key_fault(["demand", "arrivals"], cause, "give each a buffer of its own", code="conflict")
        if self.travel_time and not self.capacity:
            cause, remedy = "a conveyor with capacity 0 can carry nothing", "give the most that it holds, moving or not"
            raise key_fault(["capacity", "travel_time"], cause, remedy, code="never_produces")
        if self.failure_rate_per_capacity and self.capacity == math.inf:
            cause, remedy = "an unbounded buffer would fail at once by failure_rate_per_capacity", "give an mtbf"
            raise key_fault(["failure_rate_per_capacity", "capacity"], cause, remedy, code="conflict")
        return self

    @property
    def end(self) -> End | None:
        """Its arrivals or its demand, if it is at an open end of the line."""
        return self.arrivals or self.demand

    @property
    def has_backlog(self) -> bool:
        """Whether it has customers who wait."""
        return self.demand is not None and self.demand.backlog

    @property
    def total_failure_rate(self) -> float:
        """The rate of failure while material moves, with the part that grows with capacity."""
        base = 1 / self.mtbf if self.mtbf else self.failure_rate or 0.0
        return base + self.failure_rate_per_capacity * self.capacity if self.failure_rate_per_capacity else float(base)

    @property
    def total_repair_rate(self) -> float:
        """The rate of repair, however it was given; 0 if it was not."""
        return 1 / self.mttr if self.mttr else self.repair_rate or 0.0

    def ratio(self, device: str) -> float:
        """The material that one unit of the device's flow puts in or takes out."""
        return self.ratios.get(device, 1.0) if self.ratios else 1.0

    def net_ratio(self, device: Device) -> float:
        """The device's `ratio`, less the share that it scraps or sends back before the material reaches this buffer."""
        loses = (device.scrap or device.rework) and device.name in self.upstream
        return self.ratio(device.name) * (device.passed_share if loses else 1.0)
