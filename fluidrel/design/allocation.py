"""Where buffer space should go: for the most output, the least space, or the most profit."""

import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from fluidrel.design.allocation_result import Allocation, Confirmation
from fluidrel.design.plans import Plan
from fluidrel.errors import ModelError, brief, suggest, within_memory
from fluidrel.methods.catalogue import DECOMPOSITION, SIMULATION
from fluidrel.methods.choosing import smooth_answer
from fluidrel.methods.contract import Effort
from fluidrel.methods.solving import apply
from fluidrel.model.arguments import duration, rate, require_line, share, texts, value, whole
from fluidrel.model.base import Model
from fluidrel.model.line import Line
from fluidrel.support.arrays import Floats
from fluidrel.support.frozen import FrozenDict
from fluidrel.support.progress import Wait

Bounds = tuple[float | None, float | None]
Costs = float | Mapping[str, float]


@within_memory
def optimize(
    line: Model,
    total_capacity: float | None = None,
    *,
    target_capability: float | str | None = None,
    margin: float | None = None,
    space_cost: Costs = 0.0,
    stock_cost: Costs = 0.0,
    bounds: Mapping[str, Bounds] | None = None,
    fixed: Iterable[str] = (),
    integer: bool = False,
    max_lead_time: float | str | None = None,
    choose_pallets: bool = False,
    confirm: bool = False,
    precision: float = 0.001,
    seed: int | None = None,
    progress: Callable[[float], None] | None = None,
) -> Allocation:
    """Choose the buffers' capacities for one of three goals: a total, a target or a margin.

    With none of them, `choose_pallets` changes the pallets alone, and `max_lead_time` alone seeks the most capability.

    Args:
        line: A line with at least one buffer.
        total_capacity: Seek the most capability from at most this much capacity, fixed buffers included.
        target_capability: Seek the least total capacity that reaches this rate, such as 90 or "5400/h".
        margin: Seek the most of margin × capability − Σ space_cost × capacity − Σ stock_cost × mean level.
            `total_capacity` may be added as a limit.
        space_cost, stock_cost: Per unit and unit time: one number for all buffers, or a number for each by name.
            A `space_cost` by the name of some pallets is that of each pallet.
        bounds: From the name of a buffer or of pallets to its (least, most), with None for no bound.
        fixed: The names of buffers and pallets that stay as they are.
        integer: Whether capacities must be whole numbers. For parts they always are.
        max_lead_time: A limit on the mean lead time, such as 45 or "2 h".
        choose_pallets: Whether to choose the number of pallets too: the most profitable, or the fewest that will do.
        confirm: Whether to simulate the line before and after.
        precision, seed: For those simulations, as in `simulate`.
        progress: Is called now and then with the share of the work that is done.

    Example:
        >>> import fluidrel as fr
        >>> a, b = (fr.Device(name=name, rate=1, mtbf=90, mttr=10) for name in "AB")
        >>> line = fr.Line.series(a, fr.Buffer(capacity=20), b)
        >>> fr.optimize(line, target_capability=0.88, integer=True).capacities
        {'B1': 62.0}
    """
    line = require_line(line, "optimize")
    if not line.buffers:
        raise ModelError("the line has no buffer to size; add one")
    goals = (target_capability is not None) + (total_capacity is not None or margin is not None)
    if goals > 1 or not (goals or choose_pallets or max_lead_time is not None):
        raise ModelError("give one goal: total_capacity, target_capability, or margin with space_cost or stock_cost")
    if choose_pallets and not line.pallets:
        raise ModelError("choose_pallets: the line has no pallets; add some, with any count")
    costs = np.array([_costs(line, "space_cost", space_cost), _costs(line, "stock_cost", stock_cost)])
    if margin is None and costs.any():
        raise ModelError("space_cost and stock_cost need a margin; give the profit on one unit of output")
    if confirm:
        precision, seed = share("precision", precision, 0.001), None if seed is None else whole("seed", seed, 0)
    budget = math.inf if total_capacity is None else value("total_capacity", total_capacity, zero=True)
    kept = [*texts("fixed", fixed), *(line.layout.buffer_names if choose_pallets and not goals else ())]
    integer = integer or line.material == "parts"
    plan = Plan(
        *_limits(line, bounds or {}, kept, integer, budget),
        budget=budget,
        target=None if target_capability is None else rate("target_capability", target_capability, line),
        margin=None if margin is None else value("margin", margin),
        costs=costs,
        limit=None if max_lead_time is None else duration("max_lead_time", max_lead_time, line),
        integer=integer,
        choose_pallets=choose_pallets,
    )
    with Wait("optimising", progress) as wait:
        before = smooth_answer(line).result
        model, evaluations = plan.best(line, wait.tell)
        result = smooth_answer(model).result
    capacities = np.array([buffer.capacity for buffer in model.buffers])
    warnings = list(result.warnings)
    names, spare = line.layout.buffer_names, budget - capacities.sum()
    return Allocation(
        goal=plan.goal,
        model=model,
        result=result,
        capacities=FrozenDict(zip(names, capacities.tolist(), strict=True)),
        total_capacity=float(capacities.sum()),
        capability=result.capability,
        uncertainty=result.uncertainty,
        previous_capacities=FrozenDict(zip(names, (buffer.capacity for buffer in line.buffers), strict=True)),
        previous_capability=before.capability,
        unspent=None if budget == math.inf else float(spare) if spare > 1e-9 * budget else 0.0,
        profit_rate=None if margin is None else plan.profit(model, result),
        previous_profit_rate=None if margin is None else plan.profit(line, before),
        pallets=FrozenDict({each.name: each.count for each in model.pallets}),
        previous_pallets=FrozenDict({each.name: each.count for each in line.pallets}),
        previous_lead_time=before.lead_time,
        lead_time=result.lead_time,
        confirmation=_confirm(line, model, precision, seed, warnings) if confirm else None,
        evaluations=evaluations,
        warnings=tuple(warnings),
    )


def _index(line: Line, key: str, name: Any) -> int:
    """Pallets come after the buffers."""
    names = [*line.layout.buffer_names, *(pallets.name for pallets in line.pallets)]
    if name not in names:
        raise ModelError(f"{key}: unknown buffer {brief(name)}; {suggest(name, names)}")
    return names.index(name)


def _costs(line: Line, key: str, given: Costs) -> Floats:
    costs = np.zeros(len(line.buffers) + len(line.pallets))
    if not isinstance(given, Mapping):
        costs[: len(line.buffers)] = value(key, given, zero=True)
        return costs
    for name, cost in given.items():
        costs[_index(line, key, name)] = value(f"{key}[{name!r}]", cost, zero=True)
    return costs


def _limits(
    line: Line, bounds: Mapping[str, Bounds], fixed: Iterable[str], integer: bool, budget: float
) -> tuple[Floats, Floats]:
    count, present = len(line.buffers), [b.capacity for b in line.buffers] + [p.count for p in line.pallets]
    least = np.array(
        [DECOMPOSITION.least_capacity(b) * 1.0 if line.material == "parts" else 0.0 for b in line.buffers]
        + [1] * len(line.pallets)
    )
    low, high = least.copy(), np.full(len(present), math.inf)
    if not isinstance(bounds, Mapping):
        raise ModelError(f"bounds: {brief(bounds)} does not name buffers; give one like {{'table': (10, 50)}}")
    for name, pair in bounds.items():
        b, key = _index(line, "bounds", name), f"bounds[{name!r}]"
        if not isinstance(pair, tuple | list) or len(pair) != 2:
            raise ModelError(f"{key}: {brief(pair)} is not a pair; give (least, most), with None for no bound")
        low[b] = max(0.0 if pair[0] is None else value(key, pair[0], zero=True), least[b])
        high[b] = math.inf if pair[1] in (None, math.inf) else value(key, pair[1], zero=True)
        if integer or b >= count:
            low[b], high[b] = np.ceil(low[b]), np.floor(high[b])
        if low[b] > high[b]:
            raise ModelError(f"{key}: no {'whole ' * integer}capacity lies within {brief(pair)}; widen the bounds")
    for name in fixed:
        b = _index(line, "fixed", name)
        if name in bounds:
            raise ModelError(f"{name!r} is both fixed and bounded; keep one of the two")
        low[b] = high[b] = present[b]
    if (needed := low[:count].sum()) > budget * (1 + 1e-12):
        raise ModelError(
            f"total_capacity: {budget:g} is less than the {needed:g} that bounds and fixed buffers need; raise it"
        )
    return low, high


def _confirm(before: Line, after: Line, precision: float, seed: int | None, warnings: list[str]) -> Confirmation:
    old = apply(before, SIMULATION.name, Effort(precision, seed=seed))
    new = apply(after, SIMULATION.name, Effort(precision, seed=old.diagnostics["seed"] + 1))
    warnings += [f"simulation: {warning}" for warning in old.warnings + new.warnings]
    error = math.hypot(old.capability_half_width, new.capability_half_width)
    return Confirmation(old.capability, new.capability, new.capability - old.capability, error)
