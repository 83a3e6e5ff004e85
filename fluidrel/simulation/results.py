"""What a simulation returns: a line's figures, each with the half-width of its 95% confidence interval."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from fluidrel.model.arguments import value
from fluidrel.results.base import HIDDEN, Rows
from fluidrel.results.line import UNSCHEDULED, BufferResult, CrewResult, DeviceResult, LineResult, PalletsResult
from fluidrel.simulation.analysis.estimates import estimate
from fluidrel.support.frozen import FrozenDict
from fluidrel.support.text import number, percent, plus_minus

PERCENTILES = (1, 5, 10, 25, 50, 75, 90, 95, 99)


@dataclass(frozen=True)
class SimulatedDevice(DeviceResult):
    """A device's figures, and their half-widths."""

    throughput_half_width: float
    working_half_width: float
    starved_half_width: float
    blocked_half_width: float
    down_half_width: float
    utilisation_half_width: float
    _: KW_ONLY
    off_half_width: float = UNSCHEDULED
    reworked_half_width: float | None = None
    rework_queue_half_width: float | None = None


@dataclass(frozen=True)
class SimulatedBuffer(BufferResult):
    """A buffer's figures, and their half-widths."""

    mean_level_half_width: float
    empty_half_width: float
    full_half_width: float
    down_half_width: float
    _: KW_ONLY
    lost_half_width: float | None = None
    fill_rate_half_width: float | None = None
    mean_backlog_half_width: float | None = None


@dataclass(frozen=True)
class SimulatedCrew(CrewResult):
    """A crew's figures, and their half-widths."""

    busy_half_width: float
    mean_wait_half_width: float


@dataclass(frozen=True)
class SimulatedPallets(PalletsResult):
    """The mean number of free pallets, and its half-width."""

    mean_free_half_width: float


@dataclass(frozen=True, kw_only=True)
class ShiftOutput:
    """The output of one shift that begins with the line as an earlier shift left it."""

    horizon: float
    shifts: int
    mean: float
    mean_half_width: float
    standard_deviation: float
    percentiles: Mapping[str, float]
    target: float | None = None
    chance: float | None = None
    chance_half_width: float | None = None
    outputs: np.ndarray = field(metadata=HIDDEN, compare=False, repr=False)

    @classmethod
    def of(cls, outputs: np.ndarray, horizon: float, target: float | None) -> "ShiftOutput":
        """Summarise the outputs of shifts, given as (replications, shifts)."""
        mean, error = map(float, estimate(outputs.mean(axis=1)))
        chance = chance_error = None
        if target is not None:
            chance, chance_error = map(float, estimate(_meets(outputs, target).mean(axis=1)))
            chance_error = max(chance_error, 3 / outputs.size)  # Never seeing a miss does not rule one out.
        flat = outputs.ravel()
        flat.flags.writeable = False
        return cls(
            horizon=horizon,
            shifts=flat.size,
            mean=mean,
            mean_half_width=error,
            standard_deviation=float(flat.std(ddof=1)),
            percentiles=FrozenDict(zip(map(str, PERCENTILES), np.percentile(flat, PERCENTILES).tolist(), strict=True)),
            target=target,
            chance=chance,
            chance_half_width=chance_error,
            outputs=flat,
        )

    def chance_of(self, target: float) -> float:
        """The probability that a shift makes at least `target`."""
        return float(_meets(self.outputs, value("target", target, zero=True)).mean())


def _meets(outputs: np.ndarray, target: float) -> np.ndarray:
    return outputs >= target * (1 - 1e-9)  # A shift without a stop must not miss its full output by rounding.


@dataclass(frozen=True, kw_only=True, repr=False)
class SimulationResult(LineResult):
    """A simulated line.

    Attributes:
        capability, work_in_process, lead_time, work_in_process_uncertainty, lead_time_uncertainty: As in `LineResult`.
        devices, buffers, crews, pallets: As in `LineResult`, and each of their figures has a `_half_width` too.
        availability_half_width, capability_half_width: The half-widths of the 95% confidence intervals.
        work_in_process_half_width, lead_time_half_width: The half-widths of the 95% confidence intervals.
        lead_time_percentiles: For parts, the percentiles of the lead time of good parts, by keys such as "95".
        shift: With a horizon, the `mean`, `standard_deviation` and `percentiles` of a shift's output, and the
            `chance` of the target.
        method, exact, uncertainty, availability, warnings, diagnostics, time_unit: As in `Result`.

    Example:
        >>> import fluidrel as fr
        >>> a, b = (fr.Device(name=name, rate=1, mtbf=90, mttr=10) for name in "AB")
        >>> line = fr.Line.series(a, fr.Buffer(capacity=20), b)
        >>> shift = fr.simulate(line, horizon=480, seed=1).shift
        >>> assert shift is not None
        >>> round(shift.mean, -1), round(shift.chance_of(400), 1)
        (410.0, 0.7)
    """

    availability_half_width: float
    capability_half_width: float
    work_in_process: float = 0.0
    work_in_process_half_width: float = 0.0
    lead_time: float = 0.0
    lead_time_half_width: float = 0.0
    lead_time_percentiles: Mapping[str, float] | None = None
    devices: Mapping[str, SimulatedDevice]
    buffers: Mapping[str, SimulatedBuffer]
    crews: Mapping[str, SimulatedCrew] = field(default_factory=FrozenDict)
    pallets: Mapping[str, SimulatedPallets] = field(default_factory=FrozenDict)
    shift: ShiftOutput | None = None
    _summary: Any = field(default=None, metadata=HIDDEN, compare=False)  # A `RunSummary`, to pair other runs with this.

    def _headline(self) -> Rows:
        rows = [
            ["method", f"{self.method} (seed {self.diagnostics['seed']}, 95% intervals)"],
            ["availability", f"{percent(self.availability)} ± {percent(self.availability_half_width)}"],
            ["capability", self._per_time(self.capability) + plus_minus(self.uncertainty)],
        ]
        rows += self._wip_rows() + self._end_rows()
        if shift := self.shift:
            rows.append(
                [f"output in {number(shift.horizon)} {self.time_unit or ''}", f"{number(shift.mean)} on average"]
            )
            if shift.target is not None:
                chance = f"{percent(shift.chance or 0)} ± {percent(shift.chance_half_width or 0)}"
                rows.append([f"chance of {number(shift.target)} or more", chance])
        return rows

    def _tables(self) -> list[Rows]:
        tables = super()._tables()
        if self.shift is not None:
            spread = [[f"{100 - int(share)}%", number(output)] for share, output in self.shift.percentiles.items()]
            tables.insert(0, [["share of shifts", "make at least"], *spread])
        if self.lead_time_percentiles is not None:
            spread = [[f"{share}%", number(time)] for share, time in self.lead_time_percentiles.items()]
            tables.append([["share of parts", "lead time at most"], *spread])
        return tables
