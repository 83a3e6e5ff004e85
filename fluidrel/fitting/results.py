"""What a fit returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fluidrel.errors import WarningText, brief, listing
from fluidrel.fitting.applying import with_failures
from fluidrel.fitting.notes import FilteredValue, few
from fluidrel.io.table_output import Table
from fluidrel.model.base import Model
from fluidrel.model.distributions import Distribution
from fluidrel.model.line import Line
from fluidrel.results.base import HIDDEN, Printable, Rows, plain
from fluidrel.results.records import tabulate
from fluidrel.support.frozen import FrozenDict
from fluidrel.support.text import number, percent


@dataclass(frozen=True, kw_only=True)
class Estimate:
    """The figures fitted to the stops of a device, or to its stops of one reason.

    If no uptime lies between two stops, `mtbf`, `mtbf_interval` and `uptime` are None.

    Attributes:
        name: The name of the device or of the reason.
        stops: The number of stops whose length is known.
        mtbf, mttr: The mean uptime and the mean downtime.
        mtbf_interval, mttr_interval: Their 95% confidence intervals.
        downtime_cv: The observed coefficient of variation of the downtimes, if there are at least two.
        uptime, downtime: The fitted distributions.
        aic: For "uptime" and "downtime", Akaike's information criterion of each family that was tried.
        uptimes, downtimes: The times that were observed whole.
        censored: The uptimes that were cut short, as by the end of the log.
    """

    name: str
    stops: int
    mtbf: float | None
    mttr: float
    mtbf_interval: tuple[float, float] | None
    mttr_interval: tuple[float, float]
    downtime_cv: float | None
    uptime: Distribution | None
    downtime: Distribution
    aic: Mapping[str, Mapping[str, float]]
    uptimes: np.ndarray = field(metadata=HIDDEN, compare=False, repr=False)
    censored: np.ndarray = field(metadata=HIDDEN, compare=False, repr=False)
    downtimes: np.ndarray = field(metadata=HIDDEN, compare=False, repr=False)


@dataclass(frozen=True, kw_only=True)
class DeviceFit(Estimate):
    """The figures fitted to one device: those of an `Estimate`, and the following.

    Attributes:
        availability: The availability that `mtbf` and `mttr` imply.
        observed_availability: The log's total uptime, over its total uptime and downtime.
        modes: An `Estimate` for each failure mode, if the log was fitted by reason.
    """

    availability: float | None
    observed_availability: float | None
    modes: tuple[Estimate, ...] = ()


def _with_distributions(fit: Estimate, entry: dict[str, Any]) -> None:
    entry.update(mtbf=fit.mtbf, downtime_cv=fit.downtime_cv, downtime=fit.downtime.model_dump(mode="json"))
    entry.update(uptime=fit.uptime and fit.uptime.model_dump(mode="json"))


def _means(fit: Estimate) -> list[str]:
    def mean(value: float | None, bounds: tuple[float, float] | None) -> list[str]:
        if value is None or bounds is None:
            return ["-", "-"]
        return [number(value), " to ".join(number(float(f"{bound:.3g}")) for bound in bounds)]

    return [f"{fit.stops:,}", *mean(fit.mtbf, fit.mtbf_interval), *mean(fit.mttr, fit.mttr_interval)]


def _distribution_text(distribution: Distribution | None) -> str:
    if distribution is None:
        return "-"
    shaped = distribution.dist not in ("exponential", "deterministic")
    return distribution.dist + (f" (cv {(distribution.moments()[1] - 1) ** 0.5:.2f})" if shaped else "")


@dataclass(frozen=True, kw_only=True, repr=False)
class FitResult(Printable):
    """What `fit` returns. `apply_to` puts its distributions into a line.

    Attributes:
        devices: Each one's `name` and `stops`; its `mtbf` and `mttr`, with 95% confidence intervals `mtbf_interval`
            and `mttr_interval`; its distributions `uptime` and `downtime`; the `availability` that they imply, and the
            `observed_availability`; and, if fitted by reason, `modes` with the same figures but for availability.
        time_unit: The unit of all those times.
        columns: The title of the column that was read for each role.
        unused: The titles of the other columns, which changed no figure.
        counted: A phrase that says which rows were counted as stops.
        states: Whether each state of a log of states was taken as "up", "down" or "neither".
        rows: The number of rows in the log: the devices' stops, plus the rows that were merged or dropped.
        merged: How many rows overlapped or touched another stop.
        dropped: How many rows were left out, by reason.
        filtered: Each `value` that a `filter` left out, with its `column` and its number of `rows`.
        assumptions: What was taken for granted, such as the working time. Like a warning, each has a `code`.
        warnings: Anything that makes the distributions less sure than usual, such as a guess that matters.

    Example:
        >>> import fluidrel as fr
        >>> with open("stops.csv", "w") as log:
        ...     print("start (min),duration (min)", file=log)
        ...     for k in range(40):
        ...         print(100 * k, 3 + k % 5, sep=",", file=log)
        >>> fitted = fr.fit("stops.csv", name="press")
        >>> line = fitted.apply_to(fr.Line.series(fr.Device(name="press", rate=5), time_unit="min"))
        >>> fitted.rows, round(line.devices[0].downtime_distribution.mean, 2)
        (40, 5.0)
    """

    _MAIN = "devices"

    devices: tuple[DeviceFit, ...]
    time_unit: str
    columns: Mapping[str, str]
    unused: tuple[str, ...] = ()
    counted: str = ""
    states: Mapping[str, str] = field(default_factory=FrozenDict)
    rows: int
    merged: int
    dropped: Mapping[str, int]
    filtered: tuple[FilteredValue, ...] = ()
    assumptions: tuple[WarningText, ...]
    warnings: tuple[WarningText, ...]

    def to_dict(self) -> dict[str, Any]:
        """Plain data, with distributions as a model file has them."""
        data = plain(self)
        for device, entry in zip(self.devices, data["devices"], strict=True):
            for fit, own in zip((device, *device.modes), (entry, *entry["modes"]), strict=True):
                _with_distributions(fit, own)
        return data

    def _records(self) -> dict[str, Table]:
        data, modes = self.to_dict(), []
        for device in data["devices"]:
            modes += [mode | {"name": f"{device['name']}.{mode['name']}"} for mode in device.pop("modes")]
        for fit in (*data["devices"], *modes):
            del fit["aic"]
            for key in ("mtbf_interval", "mttr_interval"):
                fit[key] = dict(zip(("low", "high"), fit.get(key, ()), strict=False)) or None
        return tabulate(data | {"modes": modes})

    def _headline(self) -> Rows:
        rows = [
            ["read", ", ".join(f"{role.replace('_', ' ')} {title!r}" for role, title in self.columns.items())],
            *[["unused", listing(self.unused, 30)]] * bool(self.unused),
            ["rows", f"{self.rows:,}"],
            ["counted", self.counted],
        ]
        for kind in dict.fromkeys(self.states.values()):
            rows.append([kind, listing((name for name, own in self.states.items() if own == kind), 30)])
        rows += [["merged", f"{self.merged:,}, which overlap or touch another stop"]] * bool(self.merged)
        rows += [["dropped", f"{count:,}: {reason}"] for reason, count in self.dropped.items()] or [["dropped", "0"]]
        for option, column in dict.fromkeys((each.filter, each.column) for each in self.filtered):
            own = [each for each in self.filtered if (each.filter, each.column) == (option, column)]
            values = few([f"{brief(each.value)} ({each.rows:,})" for each in own], 12)
            rows.append(["filter", f"{option} left out {values} in column {column!r}"])
        return rows + [["assumed", assumption] for assumption in self.assumptions]

    def _tables(self) -> list[Rows]:
        means = ["stops", f"mtbf ({self.time_unit})", "95% within", f"mttr ({self.time_unit})", "95% within"]
        figures = [["device", *means]]
        distributions = [
            ["device", "availability", "observed", "downtime cv", "uptime distribution", "downtime distribution"]
        ]
        modes = [["failure mode", *means, "of downtime"]]
        for d in self.devices:
            figures.append([d.name, *_means(d)])
            shares = ("-" if share is None else percent(share) for share in (d.availability, d.observed_availability))
            cv = "-" if d.downtime_cv is None else f"{d.downtime_cv:.2f}"
            distributions.append([d.name, *shares, cv, _distribution_text(d.uptime), _distribution_text(d.downtime)])
            modes += [
                [f"{d.name}.{m.name}", *_means(m), percent(m.stops * m.mttr / (d.stops * d.mttr))] for m in d.modes
            ]
        return [figures, distributions] + [modes] * (len(modes) > 1)

    def apply_to(self, line: Model) -> Line:
        """A copy of the line in which the fitted distributions replace the failures of the devices of the same names.

        The `stops` of each device or mode become its `observations`.
        """
        failures = {
            d.name: {
                fit.name if d.modes else "": (fit.uptime, fit.downtime, fit.stops)
                for fit in d.modes or [d]
                if fit.uptime
            }
            for d in self.devices
        }
        return with_failures(line, failures, self.time_unit, renamable="machine" not in self.columns)
