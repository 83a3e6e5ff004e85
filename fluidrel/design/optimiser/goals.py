"""The goals of `optimize`: which one the arguments ask for, and each as a `Problem` for the search."""

import math
from dataclasses import replace

import numpy as np

from fluidrel.design.optimiser.problem import Problem
from fluidrel.design.optimiser.search import Search
from fluidrel.design.wording import end_words
from fluidrel.errors import ModelError
from fluidrel.methods.choosing import Answer
from fluidrel.model.buffer import Buffer
from fluidrel.results.line import LineResult
from fluidrel.support.arrays import Floats
from fluidrel.support.text import number

_NEARLY_ALL = 0.999  # With no target or margin, the fewest pallets are chosen that give this share of throughput.
_TIE = 0.05  # Merit breaks ties between designs of least capacity or cost: all of it is worth this many places.
_SLIVER = 1e-3  # Where sizes may be fractions, this share of a size's scale stands for one place.
_ROUNDING = 1e-9  # The tolerance of an exact solve.


def goal_of(problem: Problem, has_margin: bool, setter: Buffer | None, sizes_buffers: bool) -> str:
    """The name of what is sought. `setter` is the line's `pace_setter`."""
    if has_margin:
        return "most profit"
    if problem.space_costs.any() or problem.stock_costs.any():
        return "least cost"
    if problem.target or (len(problem.fill_rates) and problem.total == math.inf):
        return "least capacity"
    if not setter or setter.has_backlog:
        return "highest fill rate" if setter else "most capability"
    return "least capacity" if sizes_buffers and problem.total == math.inf else "shortest lead time"


def judged_by(problem: Problem, goal: str, setter: Buffer | None, before: Answer | None) -> Problem:
    """The problem with the merit that suits its goal. If `setter` fixes the throughput, it has no target."""
    problem = replace(problem, target=0.0) if setter else problem
    if setter and setter.has_backlog and goal != "most profit":
        return replace(problem, merit="fill rate", usual_merit=1.0)
    if goal == "shortest lead time":
        problem = replace(problem, merit="lead time", usual_merit=problem.usual_merit / problem.offsets.sum())
    return replace(problem, usual_merit=problem.merit_of(before.result) or problem.usual_merit) if before else problem


def best_design(search: Search, problem: Problem, goal: str) -> tuple[Floats, LineResult]:
    """The best design for a goal. Unless they have a price, its pallets are then the fewest that will do."""
    is_capacity = np.arange(len(problem.low)) < problem.buffers
    if goal == "least cost":
        costs = problem.space_costs + problem.stock_costs
        worth = _TIE * _SLIVER * (costs * problem.offsets)[costs > 0].min()
        return search.best(replace(problem, margin=worth / (problem.target or problem.usual_merit)))
    sizes, result = search.best(_least_size_problem(problem, is_capacity) if goal == "least capacity" else problem)
    if goal == "most profit" or is_capacity[problem.free].all():
        return sizes, result
    low, high = np.where(is_capacity, sizes, [problem.low, problem.high])
    target = problem.target if goal == "least capacity" else _NEARLY_ALL * problem.merit_of(result)
    return search.best(_least_size_problem(replace(problem, low=low, high=high, target=target), ~is_capacity), sizes)


def _least_size_problem(problem: Problem, counted: np.ndarray) -> Problem:
    """Restate a problem as that of the least sum of the `counted` sizes that keeps to its constraints."""
    place = min(problem.offsets[counted & ~problem.unbounded].min(initial=math.inf) * _SLIVER, 1.0)
    place = 1.0 if problem.whole[counted].any() else place
    return replace(problem, margin=_TIE * place / (problem.target or problem.usual_merit), space_costs=1.0 * counted)


def check_target(target: float, setter: Buffer, result: LineResult, doubt: float) -> None:
    """Raise if the throughput that `setter` fixes misses the target by more than the share `doubt`."""
    if result.capability * (1 + doubt + _ROUNDING) < target:
        cause = f"{number(target)} cannot be reached, since the throughput is set by {end_words(setter)}"
        remedy = (
            f"it is {result.capability:.6g} whatever the buffers, so ask for a fill_rate or a max_lead_time instead"
        )
        raise ModelError(cause, remedy, code="infeasible", path=("target_capability",))
