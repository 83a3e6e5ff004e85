"""What `optimize` returns."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from fluidrel.design.wording import amount, signed
from fluidrel.errors import WarningText
from fluidrel.io.table_output import Table
from fluidrel.model.line import Line
from fluidrel.results.base import HIDDEN, Printable, Rows
from fluidrel.results.line import LineResult
from fluidrel.results.records import tabulate
from fluidrel.support.frozen import FrozenDict
from fluidrel.support.text import number, percent, plus_minus


@dataclass(frozen=True)
class Confirmation:
    """The simulated throughput before and after the change, and their difference with its 95% confidence half-width."""

    before: float
    after: float
    gain: float
    gain_half_width: float


@dataclass(frozen=True, kw_only=True, repr=False)
class Allocation(Printable):
    """What `optimize` returns: the line with its new capacities, and how it compares with the line as it was.

    Attributes:
        goal: "most capability", "least capacity", "most profit" or "least cost". Where arrivals or demand fix the
            throughput, "highest fill rate" or "shortest lead time" takes the place of the first.
        model, result: The new line, and its solution.
        capacities, previous_capacities: Each buffer's capacity by name, after and before. That of an unbounded one is
            infinite, and "unbounded" in `to_dict`.
        total_capacity: The sum of the new capacities, without the unbounded ones.
        capability, previous_capability: The throughput, after and before. If the line had no steady state before, the
            latter and the gain are NaN, and its other previous figures are None.
        uncertainty: The 95% bound on the relative error of the new throughput.
        gain, gain_uncertainty: The relative change of the throughput and its 95% bound, as in `Scenario`.
        lead_time, previous_lead_time: The mean lead time, after and before.
        fill_rate, previous_fill_rate: The lowest fill rate of a buffer with demand, after and before, if there is one.
        pallets, previous_pallets: The pallet counts by name, after and before.
        unspent: The part of the argument `total_capacity` that was not used, if it was given.
        profit_rate, previous_profit_rate: The profit per unit time, after and before, if a margin was given.
        cost_rate, previous_cost_rate: The cost of space and stock per unit time, if the least of that was sought.
        confirmation: If asked for, the simulated throughput `before` and `after`, with `gain` and `gain_half_width`.
        evaluations: How many designs were evaluated.
        warnings: Anything that makes the figures less sure than usual.

    Example:
        >>> import fluidrel as fr
        >>> a, b = (fr.Device(name=name, rate=1, mtbf=90, mttr=10) for name in "AB")
        >>> line = fr.Line.series(a, fr.Buffer(capacity=20), b)
        >>> best = fr.optimize(line, total_capacity=50, integer=True)
        >>> round(best.previous_capability, 3), round(best.capability, 3)
        (0.859, 0.877)
    """

    _MAIN = "buffers"

    goal: str
    model: Line = field(metadata=HIDDEN)
    result: LineResult
    capacities: Mapping[str, float]
    total_capacity: float
    capability: float
    uncertainty: float
    gain: float
    gain_uncertainty: float
    previous_capacities: Mapping[str, float]
    previous_capability: float
    lead_time: float | None = None
    previous_lead_time: float | None = None
    fill_rate: float | None = None
    previous_fill_rate: float | None = None
    pallets: Mapping[str, int] = field(default_factory=FrozenDict)
    previous_pallets: Mapping[str, int] = field(default_factory=FrozenDict)
    unspent: float | None = None
    profit_rate: float | None = None
    previous_profit_rate: float | None = None
    cost_rate: float | None = None
    previous_cost_rate: float | None = None
    confirmation: Confirmation | None = None
    evaluations: int
    warnings: tuple[WarningText, ...]

    @property
    def throughput(self) -> float:
        """The new line's steady-state output rate. It is another name for `capability`."""
        return self.capability

    @property
    def previous_throughput(self) -> float:
        """The steady-state output rate before the change. It is another name for `previous_capability`."""
        return self.previous_capability

    def _data(self) -> dict[str, Any]:
        """Plain data without the model, in which no number is infinite or NaN."""
        data = super().to_dict()
        for key in ("capacities", "previous_capacities"):
            data[key] = {name: "unbounded" if size == math.inf else size for name, size in data[key].items()}
        return {key: None if isinstance(x, float) and not math.isfinite(x) else x for key, x in data.items()}

    def to_dict(self) -> dict[str, Any]:
        """Plain data, with the new model under "model"."""
        return {**self._data(), "model": self.model.to_dict()}

    def _records(self) -> dict[str, Table]:
        data = self._data()
        solved = data.pop("result")
        for key, field_name, figure in (("buffers", "capacities", "capacity"), ("pallets", "pallets", "count")):
            new, old = data.pop(field_name, {}), data.pop(f"previous_{field_name}", {})
            data[key] = {n: {figure: new[n], f"previous_{figure}": old[n], **solved[key][n]} for n in new}
        return tabulate(data | {key: solved.get(key) for key in ("time_unit", "devices", "crews")})

    def _headline(self) -> Rows:
        def change(old: float | None, new: str, write: Callable[[float], str] = number) -> str:
            return f"{write(old)} → {new}" if old is not None and math.isfinite(old) else new

        per_time = self.result._per_time
        rows = [["goal", self.goal], ["capability", change(self.previous_capability, per_time(self.capability))]]
        if self.uncertainty:
            rows.append(["uncertainty", plus_minus(self.uncertainty).strip()])
        if not math.isnan(self.gain):
            rows.append(["gain", signed(self.gain, self.gain_uncertainty)])
        if self.fill_rate is not None:
            rows.append(["fill rate", change(self.previous_fill_rate, percent(self.fill_rate), percent)])
        if self.lead_time is not None:
            time = f"{number(self.lead_time)} {self.result.time_unit or ''}".strip()
            rows.append(["lead time", change(self.previous_lead_time, time)])
        if self.profit_rate is not None:
            rows.append(["profit", change(self.previous_profit_rate, per_time(self.profit_rate))])
        if self.cost_rate is not None:
            rows.append(["cost", change(self.previous_cost_rate, per_time(self.cost_rate))])
        if self.unspent:
            rows.append(["unspent capacity", number(self.unspent)])
        if seen := self.confirmation:
            gained = f"{seen.gain / seen.before:+.2%} ± {seen.gain_half_width / seen.before:.2%}"
            rows.append(["simulated", f"{number(seen.before)} → {number(seen.after)} ({gained})"])
        return rows

    def _tables(self) -> list[Rows]:
        rows = [
            [
                name,
                amount(self.previous_capacities[name]),
                amount(capacity),
                number(self.result.buffers[name].mean_level),
            ]
            for name, capacity in self.capacities.items()
        ]
        counted = [was for name, was in self.previous_capacities.items() if self.capacities[name] < math.inf]
        total = ["(total)", amount(sum(counted)), number(self.total_capacity), ""]
        pallets = [[name, f"{was:,}", f"{self.pallets[name]:,}"] for name, was in self.previous_pallets.items()]
        buffers = [["buffer", "was", "capacity", "mean level"], *rows, total]
        return [buffers, [["pallets", "was", "count"], *pallets]] if pallets else [buffers]
