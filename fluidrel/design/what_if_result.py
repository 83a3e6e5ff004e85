"""What `what_if` returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from fluidrel.design.wording import END_TITLES, end_cell, signed
from fluidrel.errors import WarningText
from fluidrel.io.table_output import Table
from fluidrel.model.kinds import AnyModel
from fluidrel.results.base import HIDDEN, Printable, Rows
from fluidrel.results.records import tabulate
from fluidrel.support.text import number

BASE, PLAN = "(base)", "(plan)"


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """One model of a `WhatIf`. Its rates and times are in the base's time unit.

    Attributes:
        value: The value of the figure that is compared, which `WhatIf.figure` names.
        capability: The throughput. It is None for a standby pair and a fluid queue, which have none.
        gain: The figure's change, as a share of the base's.
        gain_uncertainty: The 95% bound on the error of the gain. It is far less than the two figures' own
            uncertainties, since their errors mostly cancel.
        resolved: Whether the gain, or else the simulated one, is larger than its uncertainty.
        simulated, simulated_gain, simulated_gain_half_width: If confirmed: the simulated throughput, its gain as a
            share, and that gain's 95% half-width.
        method, uncertainty, availability: As in `Result`.
        work_in_process, lead_time: As in `LineResult`.
        lost, fill_rate, mean_backlog: The share of all arrivals that is lost, the share of all demand that is met at
            once, and the mean demand that waits. Each is None if the line has no arrivals, or no demand.
        model, result: The model, and its solution in its own time unit.

    Example:
        >>> import fluidrel as fr
        >>> second = fr.what_if(fr.example("bottling"), {"second": {"filler.count": 2}}).scenarios["second"]
        >>> round(second.gain, 2), second.resolved
        (0.09, True)
    """

    value: float
    capability: float = None  # type: ignore[assignment]  # Lines have one, and need no test for None.
    uncertainty: float
    gain: float
    gain_uncertainty: float
    resolved: bool
    simulated: float | None = None
    simulated_gain: float | None = None
    simulated_gain_half_width: float | None = None
    availability: float
    work_in_process: float | None = None
    lead_time: float | None = None
    lost: float | None = None
    fill_rate: float | None = None
    mean_backlog: float | None = None
    method: str
    model: AnyModel = field(metadata=HIDDEN, repr=False)
    result: Any = field(metadata=HIDDEN, repr=False, compare=False)

    @property
    def throughput(self) -> float:
        """The steady-state output rate. It is another name for `capability`."""
        return self.capability


@dataclass(frozen=True, kw_only=True)
class Plan:
    """The scenarios that gain most when they are made together, within a budget.

    Attributes:
        names: The chosen scenarios, in the order given. There are none if nothing that can be afforded gains.
        cost: What they cost together.
        budget: The most that they were allowed to cost, or None if there was no limit.
        value, gain, gain_uncertainty: As in `Scenario`, for all of them together.
        model, result: The base with all their changes, and its solution.

    Example:
        >>> import fluidrel as fr
        >>> ideas = {"faster": {"filler.rate": 120}, "quicker": {"filler.mttr": 3}, "larger": {"table.capacity": 2000}}
        >>> costs = {"faster": 30, "quicker": 20, "larger": 25}
        >>> plan = fr.what_if(fr.example("bottling"), ideas, costs=costs, budget=50).plan
        >>> assert plan is not None
        >>> plan.names, plan.cost
        (('faster', 'quicker'), 50.0)
    """

    names: tuple[str, ...]
    cost: float
    budget: float | None
    value: float
    gain: float
    gain_uncertainty: float
    model: AnyModel = field(metadata=HIDDEN, repr=False)
    result: Any = field(metadata=HIDDEN, repr=False, compare=False)


@dataclass(frozen=True, kw_only=True, repr=False)
class WhatIf(Printable):
    """What `what_if` returns.

    Attributes:
        figure: The name of what is compared: "capability", or else "profit_rate" or "mean_level".
        base: The model as it is, as a `Scenario`.
        scenarios: The scenarios, by name and in the order given.
        plan: With costs, the `Plan` that gains most.
        seed: The seed of the simulations, if any were asked for.
        warnings, time_unit: As in `Result`.

    Example:
        >>> import fluidrel as fr
        >>> asked = fr.what_if(fr.example("bottling"), {"faster": {"filler.rate": 120}})
        >>> round(asked.base.capability, 2), round(asked.scenarios["faster"].capability, 2)
        (4.2, 4.46)
    """

    _MAIN, _CSV_IS_MAIN_TABLE = "scenarios", True

    figure: str
    base: Scenario
    scenarios: Mapping[str, Scenario]
    plan: Plan | None = None
    seed: int | None = None
    warnings: tuple[WarningText, ...]
    time_unit: str | None = None

    def to_dict(self) -> dict[str, Any]:
        """Plain data. A plan has its model under "model"."""
        data = super().to_dict()
        return data | {"plan": data["plan"] | {"model": self.plan.model.to_dict()}} if self.plan else data

    def _records(self) -> dict[str, Table]:
        data = super().to_dict()
        for name, row in data["scenarios"].items() if self.plan else ():
            row["in_plan"] = name in data["plan"]["names"]
        if plan := data.pop("plan", None):
            shown = {key: plan[key] for key in ("value", "gain", "gain_uncertainty", "cost")}
            data["scenarios"][PLAN] = shown
        data["scenarios"] = {BASE: data.pop("base"), **data["scenarios"]}
        for row in data["scenarios"].values():
            row.pop("capability", None)
        rows = data["scenarios"].items()
        return tabulate(data | {"scenarios": {name: {self.figure: row.pop("value"), **row} for name, row in rows}})

    def _headline(self) -> Rows:
        methods = dict.fromkeys(each.method for each in (self.base, *self.scenarios.values()))
        rows = [["method", ", ".join(methods)]] + [["simulated", f"with seed {self.seed}"]] * (self.seed is not None)
        if plan := self.plan:
            rows.append(["plan", " and ".join(plan.names) or "change nothing"])
            rows.append(["its cost", number(plan.cost) + ("" if plan.budget is None else f" of {number(plan.budget)}")])
            rows.append(["its gain", signed(plan.gain, plan.gain_uncertainty)])
        return rows

    def _tables(self) -> list[Rows]:
        per = f" per {self.time_unit}" if self.time_unit and self.figure != "mean_level" else ""
        titles = ["scenario", self.figure.replace("_", " ") + per, "gain", "simulated gain", "lead time"]
        rows = [[*titles, *END_TITLES.values(), ""]]
        for name, each in {BASE: self.base, **self.scenarios}.items():
            gains, verdict = ["", ""], ""
            if each is not self.base:
                gains[0] = signed(each.gain, each.gain_uncertainty)
                if each.simulated_gain is not None:
                    gains[1] = signed(each.simulated_gain, each.simulated_gain_half_width or 0.0)
                verdict = "" if each.resolved else "too small to tell" if each.gain_uncertainty else "no change"
                is_open = each.lost is not None or each.fill_rate is not None  # Its other figures may have changed.
                verdict += " in output" * (is_open and verdict == "no change")
            lead_time = f"{number(each.lead_time)} {self.time_unit or ''}".strip() if each.lead_time else ""
            ends = [end_cell(key, getattr(each, key)) for key in END_TITLES]
            rows.append([name, number(each.value), *gains, lead_time, *ends, verdict])
        used = [column for column in zip(*rows, strict=True) if any(column[1:])]
        return [list(map(list, zip(*used, strict=True)))]
