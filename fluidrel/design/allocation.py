"""`optimize`: buffer allocation, for the most throughput or profit, or for the least total capacity or cost."""

import math
import secrets
from collections.abc import Callable, Iterable, Mapping

import numpy as np

from fluidrel.design.allocation_arguments import Bounds, Costs, check_costs, fill_rates, size_bounds, size_costs
from fluidrel.design.allocation_result import Allocation, Confirmation
from fluidrel.design.optimiser.goals import best_design, check_target, goal_of, judged_by
from fluidrel.design.optimiser.problem import Problem, least_fill_rate
from fluidrel.design.optimiser.search import Search
from fluidrel.design.sizes import material_in_transit, material_of_a_stop, sizes_of
from fluidrel.design.wording import set_throughput_warning
from fluidrel.errors import ModelError, WarningText, about, within_memory
from fluidrel.methods.base_case import BaseCase, Gain, gain_between
from fluidrel.methods.catalogue import SIMULATION
from fluidrel.methods.choosing import Answer, answer
from fluidrel.methods.contract import Effort, Estimate
from fluidrel.model.arguments import duration, rate, require_line, share, texts, value, whole
from fluidrel.model.base import Model
from fluidrel.model.distance import apart
from fluidrel.model.line import Line
from fluidrel.model.set_throughput import keeps_set_throughput, pace_setter
from fluidrel.results.line import LineResult
from fluidrel.support.frozen import FrozenDict
from fluidrel.support.progress import Wait
from fluidrel.support.workers import Workers

_SERVICE_GOALS = ("highest fill rate", "shortest lead time")
_USUAL_EVALUATIONS = 10  # For the progress shown: those of an analytic search, or for each size in a simulated one.
_BARELY_STABLE = WarningText(
    "a design next to this one has no steady state, so a queue or a backlog may be very long",
    "give max_lead_time or a fill_rate to keep it short",
    code="barely_stable",
)


@within_memory
def optimize(
    line: Model,
    total_capacity: float | None = None,
    *,
    target_capability: float | str | None = None,
    fill_rate: float | None = None,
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
    """Choose the buffers' capacities for the most profit or throughput, or the least total capacity or cost.

    The goal is set by the first of these that is given: a `margin` (the most profit), costs with a `fill_rate` (the
    least cost), a target (the least capacity), a total (the most throughput), a `fill_rate` (the least capacity), or a
    limit on lead time (the most throughput). All else is a constraint, and the answer keeps to it by the figures that
    `solve` gives. With no margin, target, total or fill rate, `choose_pallets` changes the pallets alone.

    Where a backlog or an unbounded queue of arrivals fixes the throughput, the highest fill rate or the shortest lead
    time is sought in place of the most throughput.

    Args:
        line: A line with at least one buffer.
        total_capacity: The most capacity in all, fixed buffers included and unbounded ones left out.
        target_capability: The least throughput, such as 90 or "5400/h".
        fill_rate: The least share of demand to meet at once, at every buffer with demand, such as 0.95.
        margin: Seek the most of margin × throughput − Σ space_cost × capacity − Σ stock_cost × mean level.
        space_cost, stock_cost: Per unit and unit time: one number for all buffers, or a number for each by name.
            Under the name of some pallets, `space_cost` is for each pallet and `stock_cost` for each one in use.
        bounds: From the name of a buffer or of pallets to its (least, most), with None for no bound. An unbounded
            buffer gets a capacity only if it is named here.
        fixed: The names of buffers and pallets that stay as they are.
        integer: Whether capacities must be whole numbers. For parts they always are.
        max_lead_time: A limit on the mean lead time, such as 45 or "2 h".
        choose_pallets: Whether to choose the number of pallets (or kanban or CONWIP cards) too: the most profitable,
            or the fewest that will do.
        confirm: Whether to simulate the line before and after.
        precision, seed: For those simulations, as in `simulate`.
        progress: Is called now and then with the share of the work that is done.

    Example:
        >>> import fluidrel as fr
        >>> a, b = (fr.Device(name=name, rate=1, mtbf=90, mttr=10) for name in "AB")
        >>> line = fr.Line.series(a, fr.Buffer(capacity=20), b)
        >>> fr.optimize(line, target_capability=0.88, integer=True).capacities
        {'B1': 62.0}
        >>> store = fr.Buffer(name="store", capacity=20, demand=fr.Demand(rate=0.8, backlog=True))
        >>> fr.optimize(fr.Line.series(a, store), fill_rate=0.95, integer=True).capacities
        {'store': 32.0}
    """
    line = require_line(line, "optimize")
    if not line.buffers:
        raise ModelError("the line has no buffer to size", "add one", code="empty", path=("buffers",), place="")
    has_goal = any(each is not None for each in (total_capacity, target_capability, fill_rate, margin))
    if not (has_goal or choose_pallets or max_lead_time is not None):
        remedy = "give one goal: total_capacity, target_capability, fill_rate, or margin with space_cost or stock_cost"
        raise ModelError("there is nothing to optimise", remedy, code="missing")
    if choose_pallets and not line.pallets:
        raise ModelError(
            "the line has no pallets", "add some, with any count", code="conflict", path=("choose_pallets",)
        )
    if confirm:
        precision, seed = share("precision", precision, 0.001), None if seed is None else whole("seed", seed, 0)
    count, is_parts, present = len(line.buffers), line.material == "parts", sizes_of(line)
    is_capacity = np.arange(len(present)) < count
    is_whole = ~is_capacity | (integer or is_parts)
    total = math.inf if total_capacity is None else value("total_capacity", total_capacity, zero=True)
    chosen = np.where(is_capacity, has_goal or not choose_pallets, choose_pallets)
    low, high, unbounded = size_bounds(line, bounds or {}, texts("fixed", fixed), chosen, is_whole, total)
    stops = np.minimum(material_of_a_stop(line), np.maximum(high - low, 1e-100)[:count]) / 2
    problem = Problem(
        buffers=count,
        low=low,
        high=high,
        whole=is_whole & (high > low),
        offsets=np.append(np.maximum(stops, 0.7 * is_parts), np.ones(len(line.pallets))),
        margin=1.0 if margin is None else value("margin", margin),
        space_costs=size_costs(line, "space_cost", space_cost),
        stock_costs=size_costs(line, "stock_cost", stock_cost),
        total=total,
        target=0.0 if target_capability is None else rate("target_capability", target_capability, line),
        limit=math.inf if max_lead_time is None else duration("max_lead_time", max_lead_time, line),
        fill_rates=fill_rates(line, fill_rate),
        unbounded=unbounded,
        usual_merit=min(device.count * device.top_rate for device in line.devices),
    )
    check_costs(line, problem, margin is not None)
    present, roomy = problem.sizes(line), np.append(material_in_transit(line) + 4 * stops, low[count:])
    start = problem.line(line, np.where(np.isinf(present), np.clip(np.ceil(roomy), low, high), present))
    setter = pace_setter(start)
    goal = goal_of(problem, margin is not None, setter, has_goal or not choose_pallets)
    with Wait("optimising", progress) as wait, Workers() as workers:
        before, warnings = _as_it_is(line)
        if setter and before:
            check_target(problem.target, setter, before.result, 2 * before.result.uncertainty)
        usual = _USUAL_EVALUATIONS * (len(present) if not before or before.method.pairing else 1)
        search = Search(start, present, before, workers, lambda count: wait.tell(1 - math.exp(-count / usual)))
        sizes, result = best_design(search, judged_by(problem, goal, setter, before), goal)
        model = problem.line(line, sizes)
        if setter:
            check_target(problem.target, setter, result, 0.0)
        warnings += [*result.warnings, *search.warnings]
        if goal not in _SERVICE_GOALS and problem.limit == math.inf and fill_rate is None:
            remedy = "give max_lead_time or a fill_rate, since nothing else keeps the wait short"
            warnings += [set_throughput_warning(start, setter, remedy)] if setter else []
            warnings += [_BARELY_STABLE] * search.is_barely_stable(sizes)
        gain = _gain(line, before.result, model, result) if before else Gain(math.nan, math.nan)
        confirmation = _confirm(line, model, precision, seed, warnings) if confirm and before else None
        wait.tell(1.0)
    names, spare, was = line.layout.buffer_names, total - sizes[:count].sum(), before.result if before else None
    cost, old_cost = _cost(problem, model, result), _cost(problem, line, was) if was else None
    return Allocation(
        goal=goal,
        model=model,
        result=result,
        capacities=FrozenDict(zip(names, sizes_of(model).tolist(), strict=False)),
        total_capacity=float(sizes[:count].sum()),
        capability=result.capability,
        uncertainty=result.uncertainty,
        gain=gain.value,
        gain_uncertainty=gain.uncertainty,
        previous_capacities=FrozenDict(zip(names, sizes_of(line).tolist(), strict=False)),
        previous_capability=was.capability if was else math.nan,
        unspent=None if total == math.inf else float(spare) if spare > 1e-9 * total else 0.0,
        profit_rate=None if margin is None else problem.margin * result.capability - cost,
        previous_profit_rate=None if margin is None or not was else problem.margin * was.capability - (old_cost or 0),
        cost_rate=cost if goal == "least cost" else None,
        previous_cost_rate=old_cost if goal == "least cost" else None,
        pallets=FrozenDict({each.name: each.count for each in model.pallets}),
        previous_pallets=FrozenDict({each.name: each.count for each in line.pallets}),
        previous_lead_time=was.lead_time if was else None,
        lead_time=result.lead_time,
        previous_fill_rate=least_fill_rate(was) if was else None,
        fill_rate=least_fill_rate(result),
        confirmation=confirmation,
        evaluations=search.evaluations,
        warnings=tuple(warnings),
    )


def _as_it_is(line: Line) -> tuple[Answer | None, list[WarningText]]:
    """The line's answer by method "auto"; or None and a warning, if it has no steady state until it is resized."""
    try:
        return answer(line, "auto", Effort()), []
    except ModelError as error:
        if error.code != "no_steady_state":
            raise
        cause = f"the line as it is has no figures to compare with, since {error.cause}"
        return None, [WarningText(cause, code="no_base_case", path=error.path, place=error.place)]


def _cost(problem: Problem, line: Line, result: LineResult) -> float:
    """The cost per unit time of a solved line's space and stock. A pallet counts as stock while it is in use."""
    stock = [each.mean_level for each in result.buffers.values()]
    stock += [pallets.count - result.pallets[pallets.name].mean_free for pallets in line.pallets]
    sizes = np.where(problem.space_costs > 0, problem.sizes(line), 0.0)
    return float(problem.space_costs @ sizes + problem.stock_costs @ stock)


def _gain(line: Line, before: LineResult, model: Line, after: LineResult) -> Gain:
    """The gain in throughput of the resized `model` over `line`, from paired runs if either was simulated."""
    if keeps_set_throughput(line, model):
        return Gain(0.0, 0.0)
    distance = float(apart(sizes_of(line), sizes_of(model)).sum())
    if distance and SIMULATION.name in (before.method, after.method):
        return BaseCase(line, "auto", Effort(), lambda: [model]).evaluate(model, distance).gain
    return gain_between(Estimate.of(before, base=line), Estimate.of(after), distance)


def _confirm(line: Line, model: Line, precision: float, seed: int | None, warnings: list[WarningText]) -> Confirmation:
    """Simulate the line before and after with common random numbers, and add the runs' warnings to `warnings`."""
    effort = Effort(precision, seed=secrets.randbits(32) if seed is None else seed)
    base_case = BaseCase(line, SIMULATION.name, effort, lambda: [model])
    old, (new, gain) = base_case.result, base_case.evaluate(model)
    warnings += [about("simulation", warning) for warning in old.warnings + new.warnings]
    more = new.capability - old.capability if gain.value else 0.0  # Where the throughput is set, the rest is noise.
    return Confirmation(old.capability, new.capability, more, gain.uncertainty * old.capability)
