"""The figures of a line, its devices, its buffers and what they share."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

from fluidrel.model.line import Line
from fluidrel.results.base import Result, Rows
from fluidrel.results.littles_law import wip_and_lead_time
from fluidrel.support.frozen import FrozenDict
from fluidrel.support.text import number, percent, plus_minus


class _Unscheduled(float):
    """The share `off` of a device in a line without schedules. It reads as 0, and is no part of the result's data."""


UNSCHEDULED = _Unscheduled()


class _Figures:
    """Figures of which some apply only to some lines. The others keep their defaults, but are left out of the data."""

    def __post_init__(self) -> None:
        for key in [key for key, value in vars(self).items() if value is None or type(value) is _Unscheduled]:
            del vars(self)[key]


@dataclass(frozen=True)
class DeviceResult(_Figures):
    """A device's steady-state figures.

    `throughput` is the rate of all that it works on, scrap included, and `utilisation` is that over its top rate.
    `working`, `starved`, `blocked`, `down` and `off` are shares of time that sum to 1. In a line with rework,
    `reworked` is the share of its cycles that go to parts that its station has had before, and `rework_queue` is the
    mean number of parts that were sent back to it and wait.
    """

    throughput: float
    working: float
    starved: float
    blocked: float
    down: float
    utilisation: float
    _: KW_ONLY
    off: float = UNSCHEDULED
    reworked: float | None = None
    rework_queue: float | None = None


@dataclass(frozen=True)
class BufferResult(_Figures):
    """A buffer's mean content, and the shares of time that it is empty, full and under repair.

    With arrivals it has the share of them that is `lost`. With demand it has the `fill_rate`, which is the share that
    is met at once, and the `mean_backlog` of demand that waits.
    """

    mean_level: float
    empty: float
    full: float
    down: float
    _: KW_ONLY
    lost: float | None = None
    fill_rate: float | None = None
    mean_backlog: float | None = None


@dataclass(frozen=True)
class CrewResult:
    """The share of its members' time that a crew is repairing, and the mean time that a failure waits for it."""

    busy: float
    mean_wait: float


@dataclass(frozen=True)
class PalletsResult:
    """The mean number of a loop's pallets, or kanban cards, that carry nothing."""

    mean_free: float


@dataclass(frozen=True, kw_only=True, repr=False)
class LineResult(Result):
    """The steady-state figures of a line.

    Attributes:
        capability: The line's throughput: the steady-state rate of good output from its final devices, and of what
            demand takes, summed.
            `throughput` is another name for it. `to_dict` has both names, and exported tables have `capability`.
        work_in_process: The mean material in the buffers and, for parts, in the devices.
        lead_time: The mean time from entering the line to leaving it, along the slowest path.
        work_in_process_uncertainty, lead_time_uncertainty: Bounds on their relative errors, like `uncertainty`.
        devices: By name, in the model's order: `throughput`, `utilisation`, and the shares `working`, `starved`,
            `blocked`, `down` and `off`. In a line with rework, also `reworked` and `rework_queue`.
        buffers: By name: `mean_level`, and the probabilities `empty`, `full` and `down`. With arrivals, also the share
            `lost`; with demand, the `fill_rate` and the `mean_backlog`.
        crews: By name: the share of time `busy`, and the `mean_wait` of a failure.
        pallets: By name: `mean_free`, the mean number of pallets or kanban cards that carry nothing.
        method, exact, availability, uncertainty, warnings, diagnostics, time_unit: As in `Result`.

    Example:
        >>> import fluidrel as fr
        >>> a, b = (fr.Device(name=name, rate=1, mtbf=90, mttr=10) for name in "AB")
        >>> line = fr.Line.series(a, fr.Buffer(capacity=20), b)
        >>> result = fr.solve(line)
        >>> round(result.devices["B"].starved, 4), round(result.buffers["B1"].mean_level, 4)
        (0.0452, 10.0)
    """

    _MAIN = "devices"
    _JSON_PROPERTIES = ("throughput",)

    capability: float
    work_in_process: float | None = None
    lead_time: float | None = None
    work_in_process_uncertainty: float | None = None
    lead_time_uncertainty: float | None = None
    devices: Mapping[str, DeviceResult] = field(default_factory=FrozenDict)
    buffers: Mapping[str, BufferResult] = field(default_factory=FrozenDict)
    crews: Mapping[str, CrewResult] = field(default_factory=FrozenDict)
    pallets: Mapping[str, PalletsResult] = field(default_factory=FrozenDict)

    @property
    def throughput(self) -> float:
        """The steady-state rate of good output. It is another name for `capability`."""
        return self.capability

    def _headline(self) -> Rows:
        capability = ["capability", self._per_time(self.capability) + plus_minus(self.uncertainty)]
        return [*super()._headline(), capability, *self._wip_rows(), *self._end_rows()]

    def _end_rows(self) -> Rows:
        """The figures of each buffer with arrivals or demand."""
        rows = []
        for name, buffer in self.buffers.items():
            for label, key, write in (
                ("arrivals lost", "lost", percent),
                ("fill rate", "fill_rate", percent),
                ("mean backlog", "mean_backlog", number),
            ):
                if (value := getattr(buffer, key)) or (value is not None and write is percent):
                    half_width = getattr(buffer, f"{key}_half_width", None)
                    bound = (
                        f" ± {write(float(f'{half_width:.2g}'))}"
                        if half_width and write(half_width) != write(0)
                        else ""
                    )
                    rows.append([f"{label} at {name}", write(value) + bound])
        return rows

    def _wip_rows(self) -> Rows:
        if not self.work_in_process or self.lead_time is None:
            return []
        lead_time = f"{number(self.lead_time)} {self.time_unit or ''}".strip()
        return [
            ["work in process", number(self.work_in_process) + plus_minus(self.work_in_process_uncertainty or 0.0)],
            ["lead time", lead_time + plus_minus(self.lead_time_uncertainty or 0.0)],
        ]

    def _tables(self) -> list[Rows]:
        shares = ["utilisation", "working", "starved", "blocked", "down"]
        shares += [key for key in ("off", "reworked") if any(getattr(d, key) for d in self.devices.values())]
        devices = [
            [name, number(d.throughput), *(percent(getattr(d, key)) for key in shares)]
            for name, d in self.devices.items()
        ]
        buffers = [
            [name, number(b.mean_level), *map(percent, (b.empty, b.full, b.down))] for name, b in self.buffers.items()
        ]
        crews = [[name, percent(crew.busy), number(crew.mean_wait)] for name, crew in self.crews.items()]
        tables = [
            [["device", "throughput", *shares], *devices],
            [["buffer", "mean level", "empty", "full", "down"], *buffers],
            [["crew", "busy", "mean wait"], *crews],
            [["pallets", "mean free"], *([name, number(each.mean_free)] for name, each in self.pallets.items())],
        ]
        return [rows for rows in tables if len(rows) > 1]


def line_figures(
    line: Line,
    devices: Sequence[Sequence[float]],
    buffers: Sequence[BufferResult],
    crews: Sequence[CrewResult] = (),
    inside: Sequence[float] = (),
) -> dict[str, Any]:
    """The fields of a `LineResult` that follow from its parts' figures, which come in the model's order.

    Each row of `devices` has the fields of a `DeviceResult` but for `utilisation`. For a line of parts, `inside` is the
    mean number of parts in each device.
    """
    throughputs = [float(row[0]) for row in devices]
    stocks = wip_and_lead_time(line, throughputs, [buffer.mean_level for buffer in buffers], inside)
    results = {
        device.name: DeviceResult(flow, working, starved, blocked, down, flow / (device.count * device.top_rate))
        for device, (flow, working, starved, blocked, down) in zip(line.devices, devices, strict=True)
    }
    return {
        "capability": sum([throughputs[d] * (1 - line.devices[d].scrap) for d in line.layout.final_devices]),
        "work_in_process": float(stocks.work_in_process),
        "lead_time": stocks.lead_time,
        "time_unit": line.time_unit,
        "devices": FrozenDict(results),
        "buffers": FrozenDict(zip(line.layout.buffer_names, buffers, strict=True)),
        "crews": FrozenDict(zip([crew.name for crew in line.crews], crews, strict=True)),
        "pallets": FrozenDict(
            zip([p.name for p in line.pallets], map(PalletsResult, stocks.free_pallets), strict=True)
        ),
    }
