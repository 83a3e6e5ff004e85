"""What the optimiser returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from fluidrel.design.wording import signed
from fluidrel.io.table_output import Table
from fluidrel.model.line import Line
from fluidrel.results.base import HIDDEN, Printable, Rows
from fluidrel.results.line import LineResult
from fluidrel.results.records import tabulate
from fluidrel.support.frozen import FrozenDict
from fluidrel.support.text import number, within


@dataclass(frozen=True)
class Confirmation:
    """Simulated capability before and after the change, and the gain with its 95% half-width."""

    before: float
    after: float
    gain: float
    gain_half_width: float


@dataclass(frozen=True, kw_only=True, repr=False)
class Allocation(Printable):
    """What `optimize` returns: the line with its new capacities, and how it compares with the line as it was.

    Attributes:
        goal: "most capability", "least capacity" or "most profit".
        model, result: The new line, and its solution.
        capacities, previous_capacities: By buffer, after and before.
        total_capacity: The sum of the new capacities.
        capability, previous_capability: After and before.
        uncertainty: That of the new capability.
        gain, gain_uncertainty: Of capability, as in `Scenario`.
        lead_time, previous_lead_time: After and before.
        pallets, previous_pallets: Their counts by name, after and before.
        unspent: What was left of a total, if one was given.
        profit_rate, previous_profit_rate: After and before, if a margin was given.
        confirmation: If asked for, the simulated capability `before` and `after`, with `gain` and `gain_half_width`.
        evaluations: How many sets of capacities were tried.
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
    pallets: Mapping[str, int] = field(default_factory=FrozenDict)
    previous_pallets: Mapping[str, int] = field(default_factory=FrozenDict)
    unspent: float | None = None
    profit_rate: float | None = None
    previous_profit_rate: float | None = None
    confirmation: Confirmation | None = None
    evaluations: int
    warnings: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        """Plain data, with the new model under "model"."""
        return {**super().to_dict(), "model": self.model.to_dict()}

    def _records(self) -> dict[str, Table]:
        data = super().to_dict()
        solved = data.pop("result")
        for key, field_name, figure in (("buffers", "capacities", "capacity"), ("pallets", "pallets", "count")):
            new, old = data.pop(field_name, {}), data.pop(f"previous_{field_name}", {})
            data[key] = {n: {figure: new[n], f"previous_{figure}": old[n], **solved[key][n]} for n in new}
        return tabulate(data | {key: solved.get(key) for key in ("time_unit", "devices", "crews")})

    def _headline(self) -> Rows:
        rows = [
            ["goal", self.goal],
            ["capability", f"{number(self.previous_capability)} → {self.result._per_time(self.capability)}"],
        ]
        if self.uncertainty:
            rows.append(["uncertainty", within(self.uncertainty).strip()])
        rows.append(["gain", signed(self.gain, self.gain_uncertainty)])
        if self.lead_time is not None:
            times = f"{number(self.previous_lead_time or 0)} → {number(self.lead_time)} {self.result.time_unit or ''}"
            rows.append(["lead time", times.strip()])
        if self.profit_rate is not None:
            rows.append(
                ["profit", f"{number(self.previous_profit_rate or 0)} → {self.result._per_time(self.profit_rate)}"]
            )
        if self.unspent:
            rows.append(["unspent capacity", number(self.unspent)])
        if seen := self.confirmation:
            change = f"{seen.gain / seen.before:+.2%} ± {seen.gain_half_width / seen.before:.2%}"
            rows.append(["simulated", f"{number(seen.before)} → {number(seen.after)} ({change})"])
        return rows

    def _tables(self) -> list[Rows]:
        rows = [
            [
                name,
                number(self.previous_capacities[name]),
                number(capacity),
                number(self.result.buffers[name].mean_level),
            ]
            for name, capacity in self.capacities.items()
        ]
        total = ["(total)", number(sum(self.previous_capacities.values())), number(self.total_capacity), ""]
        pallets = [[name, f"{was:,}", f"{self.pallets[name]:,}"] for name, was in self.previous_pallets.items()]
        buffers = [["buffer", "was", "capacity", "mean level"], *rows, total]
        return [buffers, [["pallets", "was", "count"], *pallets]] if pallets else [buffers]
