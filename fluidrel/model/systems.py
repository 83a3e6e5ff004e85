"""The small systems that are not lines."""

from typing import Literal, Self

from pydantic import model_validator

from fluidrel.errors import FieldError
from fluidrel.model.base import Model
from fluidrel.model.device import Reliability
from fluidrel.model.distributions import Declared, Distribution, Exponential, as_drawn
from fluidrel.model.inputs import Nested, WithUnit, default
from fluidrel.model.part import Part
from fluidrel.model.quantities import NonNegative, NonNegativeRate, Number, Rate, SignedRate


class Storage(Model):
    """A device that delivers `rate` and fills a storage while up. While it is down, the storage delivers.

    Args:
        rate: What the device delivers while up.
        fill_rate: How fast it fills the storage meanwhile.
        drain_rate: What the storage delivers while the device is down.
        capacity: The most that the storage holds.
        device: How the device fails and is repaired.
        name, time_unit, format, kind: As in `Model`.

    Example:
        >>> import fluidrel as fr
        >>> compressor = fr.Reliability(mtbf=10, mttr=4)
        >>> storage = fr.Storage(rate=1, fill_rate=0.5, drain_rate=0.8, capacity=5, device=compressor)
        >>> round(fr.solve(storage).availability, 4)
        0.9078
    """

    kind: Literal["storage"] = "storage"
    rate: WithUnit[Rate]
    fill_rate: WithUnit[NonNegativeRate]
    drain_rate: WithUnit[Rate]
    capacity: NonNegative
    device: Nested[Reliability]


class BunkerLine(Model):
    """Two devices in series, with a bunker that the first tops up at `fill_rate` and that covers for its stops.

    Args:
        rate: What the line delivers while it works.
        fill_rate: How fast the bunker fills while the first device is up.
        capacity: The most that the bunker holds.
        upstream, downstream: How the first and the second device fail and are repaired.
        name, time_unit, format, kind: As in `Model`.

    Example:
        >>> import fluidrel as fr
        >>> crusher, mill = fr.Reliability(mtbf=40, mttr=5), fr.Reliability(mtbf=80, mttr=4)
        >>> line = fr.BunkerLine(rate=100, fill_rate=30, capacity=600, upstream=crusher, downstream=mill)
        >>> round(fr.solve(line).capability, 2)
        91.64
    """

    kind: Literal["bunker_line"] = "bunker_line"
    rate: WithUnit[Rate]
    fill_rate: WithUnit[NonNegativeRate]
    capacity: NonNegative
    upstream: Nested[Reliability]
    downstream: Nested[Reliability]


class TimeReserve(Model):
    """A cell that works on after a failure for a `reserve` of time, which each repair restores in full.

    Args:
        rate: What the cell delivers while it works.
        device: How it fails and is repaired.
        reserve: The distribution of the time for which it can work on.
        name, time_unit, format, kind: As in `Model`.

    Example:
        >>> import fluidrel as fr
        >>> cell = fr.TimeReserve(rate=12, device=fr.Reliability(mtbf=5, mttr=1), reserve=fr.Deterministic(mean=0.5))
        >>> round(fr.solve(cell).availability, 4)
        0.8989
    """

    kind: Literal["time_reserve"] = "time_reserve"
    rate: WithUnit[Rate]
    device: Nested[Reliability]
    reserve: Nested[Declared]

    @property
    def reserve_distribution(self) -> Distribution:
        """The distribution of the times that the reserve lasts."""
        return as_drawn(self.reserve)


class EarningRates(Part):
    """What a standby pair earns per unit time in each state. Costs are negative."""

    both_good: WithUnit[SignedRate]
    one_failed: WithUnit[SignedRate]
    both_failed: WithUnit[SignedRate]


class TransitionRewards(Part):
    """What a standby pair earns each time that its state changes. Costs are negative."""

    first_failure: Number = 0.0
    full_recovery: Number = 0.0
    system_failure: Number = 0.0
    system_recovery: Number = 0.0


class Standby(Model):
    """Two identical units, one working and one in cold standby, with one repairer.

    Args:
        device: How a unit fails, which must be exponentially, and is repaired.
        earning_rates: What the pair earns per unit time in "both_good", "one_failed" and "both_failed".
        transition_rewards: What it earns at each "first_failure", "full_recovery", "system_failure" and
            "system_recovery".
        discount_rate: Give it to get the discounted profit too.
        name, time_unit, format, kind: As in `Model`.

    Example:
        >>> import fluidrel as fr
        >>> earnings = {"both_good": 100, "one_failed": 80, "both_failed": -50}
        >>> pumps = fr.Standby(device=fr.Reliability(mtbf=20, mttr=4), earning_rates=earnings)
        >>> round(fr.solve(pumps).mttf, 2)
        140.0
    """

    kind: Literal["standby"] = "standby"
    device: Nested[Reliability]
    earning_rates: Nested[EarningRates]
    transition_rewards: Nested[TransitionRewards | None] = default(None)
    discount_rate: WithUnit[Rate | None] = default(None)

    @model_validator(mode="after")
    def _exponential_failure(self) -> Self:
        if not self.device.fails:
            remedy = "give a failure_rate above 0 or an mtbf"
            raise FieldError("never fails, so it needs no standby", remedy, code="missing", path=("device",))
        if not isinstance(self.device.uptime_distribution, Exponential):
            dist = self.device.uptime_distribution.dist
            cause = f"a {dist} distribution is not allowed, since this model needs exponential failures"
            raise FieldError(cause, "give failure_rate or mtbf", code="unsupported", path=("device", "uptime"))
        return self
