"""Sequential quadratic programming (SQP) within a trust region, in the logarithms of the sizes.

Each step maximises a quadratic model under the linearised constraints, and is corrected until it keeps to the real
ones. The model's curvature has three parts:

- Each buffer has diminishing returns of its own.
- A change that shifts other buffers' levels toward empty or full wastes their capacity. On a long line this is much the
  largest part, and the derivatives of the levels give it.
- What is left is learnt from the last few steps, by the damped BFGS update of Powell (1978).
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

from fluidrel.design.optimiser.evaluators import Evaluator
from fluidrel.design.optimiser.problem import LIMITED, MERIT, STOCK_COST, Point, Problem
from fluidrel.support.arrays import Floats, Ints

_MOST_STEPS = 60
_MEMORY = 8  # How many past steps the BFGS update uses.
_CORRECTIONS = 4  # The most attempts at one step.
_RADIUS = 0.7  # The trust region's largest radius: a step at most doubles or halves a size.
# A buffer whose mean level moves by the share d loses 12 d² of its benefit in a diffusion, and less if it is small.
_LEVEL_SHIFT_LOSS = 15
_PENALTIES = (1e4, 3e2, 3e3)  # How firmly a step keeps to the total, the target and the limits, if not to all.
_PENALTY_SLACK = 1e-3  # A step may pass a constraint by this much, merely because the penalties are finite.
_NEAR = 0.1  # A constraint has a multiplier if a step of this size could reach it.
_DIP = 1e-4  # A change of merit by less than this share may come from the method's own roughness.


class _QuadraticModel(NamedTuple):
    """The problem near a design, in the logarithms of the free sizes. A step must keep rows @ step ≤ slack."""

    logs: Floats  # The design.
    slope: Floats  # The gradient of the objective.
    rows: Floats  # The gradients of the constraints: the total, the target, and each shortage and lead time.
    slack: Floats
    multipliers: Floats  # What a unit of each slack is worth: the Lagrange multipliers.
    curvature: Floats  # Minus the Hessian of the Lagrangian.
    before_bfgs: Floats  # The curvature before the BFGS update.

    def predicted_gain(self, step: Floats) -> float:
        return float(self.slope @ step - step @ self.curvature @ step / 2)


def _slack(problem: Problem, point: Point) -> Floats:
    """The slack of each constraint at a design: the total capacity, the target, and each shortage and lead time."""
    slack = np.append(problem.total - point.sizes[: problem.buffers].sum(), problem.slack(point.figures))
    slack[1] = slack[1] if problem.target else math.inf
    return slack


def _multipliers(slope: Floats, rows: Floats, slack: Floats, inside: np.ndarray) -> Floats:
    """Estimate the Lagrange multipliers by non-negative least squares, over the sizes `inside` their bounds."""
    multipliers, scales = np.zeros(len(rows)), np.abs(rows).sum(axis=1)
    near, inside = (slack < _NEAR * scales) & (scales > 0), inside if inside.any() else ~inside
    if near.any():
        multipliers[near] = optimize.nnls((rows[near] / scales[near, None]).T[inside], slope[inside])[0] / scales[near]
    return multipliers


def _quadratic_model(
    problem: Problem, evaluator: Evaluator, point: Point, free: Ints, past: list[_QuadraticModel]
) -> _QuadraticModel:
    """Build the quadratic model at a design. `past` has the models of the earlier steps, for the BFGS update."""
    sizes, logs = (point.sizes + problem.offsets)[free], problem.logs(point.sizes)[free]
    figures, level_shifts = (each * sizes for each in evaluator.jacobian(point, free))
    spent = problem.space_costs[free] * sizes + figures[STOCK_COST] + problem.tolerance
    slope, slack = problem.margin * figures[MERIT] - spent, _slack(problem, point)
    rows = np.vstack([sizes * (free < problem.buffers), -figures[MERIT], figures[LIMITED]])
    multipliers = _multipliers(slope, rows, slack, ((problem.low < point.sizes) & (point.sizes < problem.high))[free])
    gross = (problem.margin + multipliers[1]) * np.abs(figures[MERIT])
    costs = np.abs(spent) + multipliers[0] * rows[0] + multipliers[2:] @ np.abs(rows[2:])
    found = (
        np.diag(gross / 2 + costs + 1e-3 * gross.mean())
        + _LEVEL_SHIFT_LOSS * level_shifts.T * (gross + costs) / 2 @ level_shifts
    )
    before_bfgs = found + 1e-9 * np.diag(found.diagonal())
    seen_so_far = [(each.logs, each.slope - multipliers @ each.rows) for each in past[-_MEMORY:]]
    for before, after in pairwise([*seen_so_far, (logs, slope - multipliers @ rows)]):
        step, seen = after[0] - before[0], before[1] - after[1]
        expected = found @ step
        if step @ seen < 0.2 * step @ expected:
            seen = expected + (seen - expected) * 0.8 * (step @ expected) / (step @ (expected - seen))
        found += np.outer(seen, seen) / (step @ seen) - np.outer(expected, expected) / (step @ expected)
    return _QuadraticModel(logs, slope, rows, slack, multipliers, found + 1e-9 * np.diag(found.diagonal()), before_bfgs)


def _step(model: _QuadraticModel, slack: Floats, low: Floats, high: Floats) -> Floats:
    """Solve the quadratic programme for a step between these bounds. If it is infeasible, the step comes nearest.

    It is solved as bounded least squares, in which each constraint is a heavy row with a variable for its slack.
    """
    root = linalg.cholesky(model.curvature / model.curvature.max())
    aim = linalg.solve_triangular(root, model.slope / model.curvature.max(), trans="T")
    least, most = (pick(model.rows * low, model.rows * high).sum(axis=1) for pick in (np.minimum, np.maximum))
    binding = (most > slack) & (most > least)
    weights = np.repeat(_PENALTIES, [1, 1, len(slack) - 2])[binding] / np.abs(model.rows[binding]).max(axis=1)
    count = len(weights)
    table = np.block([[root, np.zeros((len(root), count))], [weights[:, None] * model.rows[binding], np.eye(count)]])
    aims = np.append(aim, weights * np.maximum(slack, least)[binding])
    bounds = np.append(low, np.zeros(count)), np.append(high, np.full(count, np.inf))
    most_turns = 20 * len(table)  # By default it gives up after one for each size, often far from the best.
    return optimize.lsq_linear(table, aims, bounds, "bvls", 1e-14, max_iter=most_turns).x[: len(root)]


def _corrected(
    problem: Problem,
    evaluator: Evaluator,
    point: Point,
    free: Ints,
    model: _QuadraticModel,
    reach: tuple[Floats, Floats],
) -> Point:
    """Take a step within the bounds `reach`. While it breaks a real constraint, tighten the linear one and retry."""
    slack, logs = model.slack, problem.logs(point.sizes)
    for attempt in range(_CORRECTIONS):
        step = _step(model, slack, *reach)
        logs[free] = model.logs + step
        sizes = point.sizes.copy()
        sizes[free] = problem.from_logs(logs)[free]
        is_full = model.rows[0] @ step > slack[0] - 1e-6 * model.rows[0].sum()
        trial = evaluator.at(problem.projected(sizes, evaluator.whole, is_full))
        over, expected = -_slack(problem, trial), model.slack - model.rows @ step
        scales = np.abs(model.rows).sum(axis=1)
        missed = (
            (over > 0) & (expected > -0.01 * np.abs(model.slack) - _PENALTY_SLACK * scales) & (np.arange(len(over)) > 0)
        )
        if not missed.any():
            break
        spare = 0.1 * 4**attempt * over + 1e-9 * scales
        slack = np.where(missed, np.minimum(model.rows @ step, slack) - over - spare, slack)
    return trial


def run_sqp(problem: Problem, evaluator: Evaluator, point: Point, free: Ints) -> Point:
    """Improve a design to a local optimum in the `free` sizes. They may be fractional, if the evaluator allows."""
    past, values, radius = list[_QuadraticModel](), [problem.rank(point)], _RADIUS
    low, high = problem.logs(problem.low)[free], problem.logs(problem.high)[free]
    is_new, may_reset = True, True
    for _ in range(_MOST_STEPS * bool(len(free)) * bool(values[0][0] < math.inf)):
        if is_new:
            past.append(_quadratic_model(problem, evaluator, point, free, past))
        model, short, is_new = past[-1], values[-1][0], False
        least = (problem.margin + model.multipliers[1]) * problem.resolution * len(free)
        least += model.multipliers[2:][: len(problem.fill_rates)].sum() * problem.fineness * len(free)
        reach = np.maximum(low - model.logs, -radius), np.minimum(high - model.logs, radius)
        step = _step(model, model.slack, *reach)
        if not short and np.abs(step).max() < evaluator.least_step:
            break
        if not short and model.predicted_gain(step) < least / 20:
            afresh = model._replace(curvature=model.before_bfgs)  # A step across a corner makes BFGS overestimate it.
            if not may_reset or afresh.predicted_gain(_step(afresh, model.slack, *reach)) < 5 * least:
                break
            past, may_reset = [afresh], False
            continue
        trial = _corrected(problem, evaluator, point, free, model, reach)
        if not problem.is_better(trial, point):
            if (radius := np.abs(step).max() / 3) < (1e-3 if short else 1e-5) or trial is point:
                break
            continue
        point, radius, is_new = trial, min(2 * radius, _RADIUS), True
        values.append(problem.rank(point))
        if len(values) > 2:
            (was_short, was), (short, now) = values[-3], values[-1]
            if was_short - short < 1e-3 * short if was_short else was - now < least:
                break
    return _trimmed(problem, evaluator, point, free, past[-1]) if past else point


def _trimmed(problem: Problem, evaluator: Evaluator, point: Point, free: Ints, model: _QuadraticModel) -> Point:
    """Shrink the sizes that add no merit. SQP leaves them large, since they cost next to nothing either.

    A size is divided by 3 at a time, and goes on past a slight loss, which may be only a dip in the method's own error.
    """
    dip = _DIP * point.figures[MERIT]
    shortages = np.abs(model.rows[2:][: len(problem.fill_rates)]).sum(axis=0)
    idle = free[(np.abs(model.rows[1]) < dip) & (shortages < _DIP)]
    groups = [idle] if len(idle) and not problem.violation(point.figures) else []
    for group in groups:  # The list grows: a group that cannot shrink as a whole is halved.
        trial = point
        while len(group := group[trial.sizes[group] > problem.low[group]]):
            last, sizes = trial, trial.sizes.copy()
            sizes[group] = np.where(sizes < problem.offsets / 4, 0.0, sizes / 3)[group]
            trial = evaluator.at(problem.projected(np.where(evaluator.whole, np.floor(sizes), sizes), evaluator.whole))
            if trial is last or not problem.is_better(trial, point, -problem.margin * dip):
                groups += np.array_split(group, 2) if len(group) > 1 and len(groups) < 16 else []
                break
            point = trial if problem.is_better(trial, point) else point
    return point
