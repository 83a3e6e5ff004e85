"""The errors for a goal that no design meets. Each gives the best that was found."""

import math

from fluidrel.design.optimiser.problem import Problem
from fluidrel.errors import ModelError
from fluidrel.support.text import number


def lead_time_error(limit: float, shortest: float) -> ModelError:
    """The error for a limit on lead time that is below the `shortest` found."""
    return ModelError(
        f"{number(limit)} cannot be kept",
        f"the shortest that is possible is {number(shortest)}, so raise the limit, widen the bounds or fix fewer sizes",
        code="infeasible",
        path=("max_lead_time",),
    )


def _limits(problem: Problem) -> list[str]:
    within = [f" with a lead time of at most {number(problem.limit)}"] * (problem.limit < math.inf)
    return within + [f" in a total capacity of {number(problem.total)}"] * (problem.total < math.inf)


def target_error(problem: Problem, highest: float) -> ModelError:
    """The error for a target that is above the `highest` throughput found within the other constraints."""
    within = [f" with a fill rate of {number(wanted)}" for wanted in problem.fill_rates[:1]] + _limits(problem)
    return ModelError(
        f"{number(problem.target)} cannot be reached{' and'.join(within)}",
        f"the highest capability that buffers can give is {highest:.6g}, so lower the target, widen the limits or "
        "improve a device",
        code="infeasible",
        path=("target_capability",),
    )


def fill_rate_error(problem: Problem, highest: float) -> ModelError:
    """The error for a fill rate that is above the `highest` found within the total and the limit on lead time."""
    return ModelError(
        f"{problem.fill_rates[0]:.10g} cannot be reached{' and'.join(_limits(problem))}",
        f"the highest fill rate that buffers can give is {highest:.6g}, so ask for less, widen the limits or improve a "
        "device",
        code="infeasible",
        path=("fill_rate",),
    )
