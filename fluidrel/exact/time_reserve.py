"""A cell with a time reserve: the model of Obzherin, Sidorov and Fedorenko.

In each cycle the cell works for its uptime, and then for the shorter of its reserve and its repair. With exponential
times this is their equation (7): availability = (μ + λ (1 − E exp(−μ × reserve))) / (μ + λ).
"""

from dataclasses import dataclass

from fluidrel.markov.transforms import mean_of_shorter
from fluidrel.model.systems import TimeReserve
from fluidrel.results.base import Result, Rows


@dataclass(frozen=True, kw_only=True, repr=False)
class TimeReserveResult(Result):
    """The steady state of a `TimeReserve`."""

    capability: float

    @property
    def throughput(self) -> float:
        """The steady-state output rate. It is another name for `capability`."""
        return self.capability

    def _headline(self) -> Rows:
        return [*super()._headline(), ["capability", self._per_time(self.capability)]]


def solve_time_reserve(model: TimeReserve) -> TimeReserveResult:
    """The cell's availability and throughput, for any distributions."""
    availability = 1.0
    if model.device.fails:
        up, repair = model.device.uptime_distribution.mean, model.device.downtime_distribution
        availability = min((up + mean_of_shorter(model.reserve_distribution, repair)) / (up + repair.mean), 1.0)
    return TimeReserveResult(
        method="exact",
        exact=True,
        availability=availability,
        capability=model.rate * availability,
        time_unit=model.time_unit,
    )
