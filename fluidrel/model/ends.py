"""The open ends of a line: material that arrives at a buffer, and customers who take from one."""

from typing import Self

from pydantic import StrictBool, model_validator

from fluidrel.model.device import OptionalTime, at_most_one, key_fault, refuse_zero_mean
from fluidrel.model.distributions import Distribution, as_drawn
from fluidrel.model.inputs import WithUnit, default
from fluidrel.model.part import Part
from fluidrel.model.quantities import Count, Rate

PACE_KEYS = ("rate", "interval")


class End(Part):
    """What arrivals and demand share: they come at a `rate`, or every `interval`."""

    rate: WithUnit[Rate | None] = default(None)
    interval: OptionalTime = default(None)

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if not at_most_one(self, PACE_KEYS):
            raise key_fault(["rate"], "rate is missing", "give a rate or an interval", code="missing")
        refuse_zero_mean("interval", self.interval)
        return self

    @property
    def lot(self) -> int:
        """How many parts come at a time."""
        return 1

    @property
    def interval_distribution(self) -> Distribution:
        """The distribution of the time from one lot to the next, however it was given."""
        return as_drawn(self.interval or 1 / (self.rate or 1.0))

    @property
    def mean_rate(self) -> float:
        """The material in a unit of time, on average."""
        return float(self.rate or self.lot / self.interval_distribution.mean)


class Arrivals(End):
    """The supply of a buffer that has no upstream device. What finds neither a place nor an idle machine is lost.

    Args:
        rate: How much comes in a unit of time, steadily: a number, or a text such as "300/h".
        interval: In place of `rate`: the time between two arrivals, or its distribution. A random one makes the line
            one of parts.
        batch: How many parts come together, every `interval`. More than 1 makes the line one of parts.

    Example:
        >>> import fluidrel as fr
        >>> orders = fr.Buffer(capacity="unbounded", arrivals=fr.Arrivals(interval=fr.Exponential(mean=5)))
        >>> desk = fr.Device(name="desk", cycle_time=fr.Exponential(mean=4))
        >>> print(f"{fr.solve(fr.Line.series(orders, desk)).lead_time:.4f}")
        20.0000
    """

    batch: Count = 1

    @model_validator(mode="after")
    def _batch_with_interval(self) -> Self:
        if self.batch > 1 and self.rate:
            cause = f"batch {self.batch} does not go with a steady rate"
            raise key_fault(["batch", "rate"], cause, "give the interval between two batches", code="conflict")
        return self

    @property
    def lot(self) -> int:
        return self.batch


class Demand(End):
    """The customers of a buffer that has no downstream device. The line's throughput is what they take.

    Args:
        rate: How much they ask for in a unit of time, steadily: a number, or a text such as "300/h".
        interval: In place of `rate`: the time between two orders of one part, or its distribution. A random one makes
            the line one of parts.
        backlog: Whether demand that cannot be met at once waits. By default it is lost.

    Example:
        >>> import fluidrel as fr
        >>> store = fr.Buffer(name="store", capacity=20, demand=fr.Demand(rate=0.8, backlog=True))
        >>> press = fr.Device(name="press", rate=1, mtbf=90, mttr=10)
        >>> print(f"{fr.solve(fr.Line.series(press, store)).buffers['store'].fill_rate:.1%}")
        88.9%
    """

    backlog: StrictBool = False
