"""Reading and checking the arguments of `optimize`: costs, bounds and the fill rate."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from fluidrel.design.optimiser.problem import Problem
from fluidrel.design.sizes import least_capacities, sizes_of
from fluidrel.errors import ModelError, brief, suggest
from fluidrel.model.arguments import share, value
from fluidrel.model.line import Line
from fluidrel.support.arrays import Floats

Bounds = tuple[float | None, float | None]
Costs = float | Mapping[str, float]


def fill_rates(line: Line, given: float | None) -> Floats:
    """The argument `fill_rate` as the least fill rate of each buffer with demand; empty if it is None."""
    if given is None:
        return np.zeros(0)
    wanted = share("fill_rate", given, 0.95)
    if not line.layout.stores:
        remedy = "end the line with a buffer that has a demand, or give target_capability"
        raise ModelError("the line has no demand to fill", remedy, code="conflict", path=("fill_rate",))
    return np.full(len(line.layout.stores), wanted)


def _index(line: Line, key: str, name: Any) -> int:
    """The position of a named buffer or pallet loop among the line's sizes. `key` is the argument that names it."""
    names = [*line.layout.buffer_names, *(pallets.name for pallets in line.pallets)]
    if name not in names:
        raise ModelError(f"unknown buffer {brief(name)}", suggest(name, names), code="unknown_name", path=(key,))
    return names.index(name)


def size_costs(line: Line, key: str, given: Costs) -> Floats:
    """The argument `key` as a cost for each size. A single number holds for every buffer, and not for pallets."""
    costs = np.zeros(len(line.buffers) + len(line.pallets))
    if not isinstance(given, Mapping):
        costs[: len(line.buffers)] = value(key, given, zero=True)
        return costs
    for name, cost in given.items():
        costs[_index(line, key, name)] = value(f"{key}[{name!r}]", cost, zero=True, path=(key, name))
    return costs


def check_costs(line: Line, problem: Problem, has_margin: bool) -> None:
    """Raise if costs have nothing to be weighed against, or if a margin has nothing."""
    costs = problem.space_costs + problem.stock_costs
    if costs.any() and not (has_margin or len(problem.fill_rates)):
        remedy = "give the profit on one unit of output" + ", or a fill_rate to keep to" * bool(line.layout.stores)
        raise ModelError("space_cost and stock_cost need a margin", remedy, code="missing", path=("margin",), place="")
    if has_margin and not costs.any() and problem.limit == math.inf:
        for name, buffer, most in zip(line.layout.buffer_names, line.buffers, problem.high, strict=False):
            if most == math.inf and not buffer.failure_rate_per_capacity:
                cause = f"space in {name!r} costs nothing, so more is always better"
                remedy = "give space_cost, stock_cost or a bound"
                raise ModelError(cause, remedy, code="missing", path=("space_cost",), place="")


def size_bounds(
    line: Line, bounds: Mapping[str, Bounds], fixed: Iterable[str], chosen: np.ndarray, whole: np.ndarray, total: float
) -> tuple[Floats, Floats, np.ndarray]:
    """The lower and upper bound of each size, and which buffers stay unbounded. The bounds of those are 0.

    Sizes that are fixed, or not `chosen`, keep their present values. So do unbounded buffers that have no `bounds`.
    """
    count, present = len(line.buffers), sizes_of(line)
    least, high = np.append(least_capacities(line), np.ones(len(line.pallets))), np.full(len(present), math.inf)
    low, names = np.where(whole, np.ceil(least), least), line.layout.buffer_names
    if not isinstance(bounds, Mapping):
        remedy = "give one like {'table': (10, 50)}"
        raise ModelError(f"{brief(bounds)} does not name buffers", remedy, code="wrong_type", path=("bounds",))
    for name, pair in bounds.items():
        b, key, path = _index(line, "bounds", name), f"bounds[{name!r}]", ("bounds", name)
        if not isinstance(pair, tuple | list) or len(pair) != 2:
            remedy = "give (least, most), with None for no bound"
            raise ModelError(f"{brief(pair)} is not a pair", remedy, code="wrong_type", path=path, place=key)
        low[b] = max(0.0 if pair[0] is None else value(key, pair[0], zero=True, path=(*path, 0)), low[b])
        high[b] = math.inf if pair[1] in (None, math.inf) else value(key, pair[1], zero=True, path=(*path, 1))
        if whole[b]:
            low[b], high[b] = np.ceil(low[b]), np.floor(high[b])
        if low[b] > high[b]:
            size = "count" if b >= count else "whole capacity" if whole[b] else "capacity"
            cause = f"no {size} lies within {brief(pair)}"
            remedy = "widen the bounds" + f", since it needs at least {least[b]:g}" * bool(least[b] > high[b])
            raise ModelError(cause, remedy, code="conflict", path=path, place=key)
        if not (chosen[b] or low[b] <= present[b] <= high[b]):
            remedy = "add choose_pallets" if b >= count else "give a total, a target or a margin"
            cause = f"it stays at {present[b]:g}, outside {brief(pair)}"
            raise ModelError(cause, f"{remedy}, so that it may change", code="conflict", path=path, place=key)
    for name in fixed:
        if name in bounds:
            cause = f"{name!r} is both fixed and bounded"
            raise ModelError(cause, "keep one of the two", code="conflict", path=("bounds", name), place="")
        chosen[_index(line, "fixed", name)] = False
    has_bounds = np.array([name in bounds for name in names] + [False] * len(line.pallets))
    unbounded = np.isinf(present) & ~(chosen & has_bounds)
    low, high = (np.where(unbounded, 0.0, np.where(chosen, each, present)) for each in (low, high))
    if (needed := low[:count].sum()) > total * (1 + 1e-12):
        cause = f"{total:g} is less than the {needed:g} that bounds and fixed buffers need"
        cause += ", with what conveyors, controls and batches need" * bool((least * chosen)[:count].any())
        raise ModelError(cause, "raise it", code="infeasible", path=("total_capacity",))
    spare = max(total - needed, 0.0)
    high[:count] = np.minimum(high, low + np.where(whole, np.floor(spare + 1e-9), spare))[:count]
    return low, high, unbounded
