"""Newton steps in the logarithms of the sizes: sequential quadratic programming within a trust region.

Each step is the best of a quadratic model that keeps to the linearised constraints, and is corrected until it keeps to
the real ones. The model's curvature has three parts:

- A buffer's own worth falls as it grows.
- A change that tips other buffers toward empty or full wastes their room. On a long line this is much the largest
  part, and the derivatives of the levels give it.
- What is left is learnt from the last few steps, by Powell's damped BFGS update.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

from fluidrel.design.optimiser.gauges import Gauge
from fluidrel.design.optimiser.problem import LEAD_TIMES, OUTPUT, STOCK_COST, Point, Problem
from fluidrel.support.arrays import Floats, Ints

_MOST_STEPS, _MEMORY, _CORRECTIONS = 60, 8, 4
_RADIUS = 0.7  # A step at most doubles or halves a size.
_TIPPING = 15  # A buffer whose mean level moves by d loses 12 d² of its worth in a diffusion, and less if it is small.
_WEIGHTS = (1e4, 3e2, 3e3)  # How firmly a step keeps to the total, the target and the limit, if it cannot keep all.
_GIVE = 1e-3  # A step that passes a constraint by less than this does so only because those weights are finite.
_NEAR = 0.1  # A constraint has a price if a step of this size could reach it.
_DIP = 1e-4  # A change of capability by less than this share may come from the method's own roughness.


class _Model(NamedTuple):
    """The problem near a design, by the logarithms of the free sizes. A step must keep rows @ step ≤ slack."""

    logs: Floats
    slope: Floats  # Of the worth.
    rows: Floats  # For the total, the target, and the limit on each way through the line.
    slack: Floats
    prices: Floats  # What a unit of each slack is worth: the Lagrange multipliers.
    curvature: Floats  # Minus the Hessian of the Lagrangian.
    unlearnt: Floats  # The same, without what the last steps taught.

    def promise(self, step: Floats) -> float:
        return float(self.slope @ step - step @ self.curvature @ step / 2)


def _slack(problem: Problem, point: Point) -> Floats:
    slack = np.append(problem.total - point.sizes[: problem.buffers].sum(), problem.slack(point.figures))
    slack[1] = slack[1] if problem.target else math.inf
    return slack


def _prices(slope: Floats, rows: Floats, slack: Floats, inside: np.ndarray) -> Floats:
    """Those that best explain the slope, among the sizes that are not at a bound."""
    prices, scales = np.zeros(len(rows)), np.abs(rows).sum(axis=1)
    near, inside = (slack < _NEAR * scales) & (scales > 0), inside if inside.any() else ~inside
    if near.any():
        prices[near] = optimize.nnls((rows[near] / scales[near, None]).T[inside], slope[inside])[0] / scales[near]
    return prices


def _model(problem: Problem, gauge: Gauge, point: Point, free: Ints, past: list[_Model]) -> _Model:
    sizes, logs = (point.sizes + problem.offsets)[free], problem.logs(point.sizes)[free]
    figures, tipping = (each * sizes for each in gauge.slopes(point, free))
    spent = problem.space_costs[free] * sizes + figures[STOCK_COST] + problem.nothing
    slope, slack = problem.margin * figures[OUTPUT] - spent, _slack(problem, point)
    rows = np.vstack([sizes * (free < problem.buffers), -figures[OUTPUT], figures[LEAD_TIMES]])
    prices = _prices(slope, rows, slack, ((problem.low < point.sizes) & (point.sizes < problem.high))[free])
    gross = (problem.margin + prices[1]) * np.abs(figures[OUTPUT])
    costs = np.abs(spent) + prices[0] * rows[0] + prices[2:] @ np.abs(rows[2:])
    found = np.diag(gross / 2 + costs + 1e-3 * gross.mean()) + _TIPPING * tipping.T * (gross + costs) / 2 @ tipping
    unlearnt = found + 1e-9 * np.diag(found.diagonal())
    seen_so_far = [(each.logs, each.slope - prices @ each.rows) for each in past[-_MEMORY:]]
    for before, after in pairwise([*seen_so_far, (logs, slope - prices @ rows)]):
        step, seen = after[0] - before[0], before[1] - after[1]
        expected = found @ step
        if step @ seen < 0.2 * step @ expected:
            seen = expected + (seen - expected) * 0.8 * (step @ expected) / (step @ (expected - seen))
        found += np.outer(seen, seen) / (step @ seen) - np.outer(expected, expected) / (step @ expected)
    return _Model(logs, slope, rows, slack, prices, found + 1e-9 * np.diag(found.diagonal()), unlearnt)


def _step(model: _Model, slack: Floats, low: Floats, high: Floats) -> Floats:
    """The best step between these bounds; or if none keeps to the constraints, the one that comes nearest.

    It is a problem of least squares with bounds, in which each constraint is a heavy row with a variable for its slack.
    """
    root = linalg.cholesky(model.curvature / model.curvature.max())
    aim = linalg.solve_triangular(root, model.slope / model.curvature.max(), trans="T")
    least, most = (pick(model.rows * low, model.rows * high).sum(axis=1) for pick in (np.minimum, np.maximum))
    binding = (most > slack) & (most > least)
    weights = np.repeat(_WEIGHTS, [1, 1, len(slack) - 2])[binding] / np.abs(model.rows[binding]).max(axis=1)
    count = len(weights)
    table = np.block([[root, np.zeros((len(root), count))], [weights[:, None] * model.rows[binding], np.eye(count)]])
    aims = np.append(aim, weights * np.maximum(slack, least)[binding])
    bounds = np.append(low, np.zeros(count)), np.append(high, np.full(count, np.inf))
    most_turns = 20 * len(table)  # By default it gives up after one for each size, often far from the best.
    return optimize.lsq_linear(table, aims, bounds, "bvls", 1e-14, max_iter=most_turns).x[: len(root)]


def _corrected(
    problem: Problem, gauge: Gauge, point: Point, free: Ints, model: _Model, reach: tuple[Floats, Floats]
) -> Point:
    """The design after a step, which is aimed again for as long as it misses a constraint that it was to keep."""
    slack, logs = model.slack, problem.logs(point.sizes)
    for attempt in range(_CORRECTIONS):
        step = _step(model, slack, *reach)
        logs[free] = model.logs + step
        sizes = point.sizes.copy()
        sizes[free] = problem.from_logs(logs)[free]
        is_full = model.rows[0] @ step > slack[0] - 1e-6 * model.rows[0].sum()
        trial = gauge.at(problem.fitted(sizes, gauge.whole, is_full))
        over, expected = -_slack(problem, trial), model.slack - model.rows @ step
        scales = np.abs(model.rows).sum(axis=1)
        missed = (over > 0) & (expected > -0.01 * np.abs(model.slack) - _GIVE * scales) & (np.arange(len(over)) > 0)
        if not missed.any():
            break
        spare = 0.1 * 4**attempt * over + 1e-9 * scales
        slack = np.where(missed, np.minimum(model.rows @ step, slack) - over - spare, slack)
    return trial


def climb(problem: Problem, gauge: Gauge, point: Point, free: Ints) -> Point:
    """The best design near this one that differs in the `free` sizes. It may have parts of a place if the gauge can."""
    past, values, radius = list[_Model](), [problem.rank(point)], _RADIUS
    low, high = problem.logs(problem.low)[free], problem.logs(problem.high)[free]
    is_new, may_forget = True, True
    for _ in range(_MOST_STEPS * bool(len(free)) * bool(values[0][0] < math.inf)):
        if is_new:
            past.append(_model(problem, gauge, point, free, past))
        model, short, is_new = past[-1], values[-1][0], False
        least = (problem.margin + model.prices[1]) * problem.resolution * len(free)
        reach = np.maximum(low - model.logs, -radius), np.minimum(high - model.logs, radius)
        step = _step(model, model.slack, *reach)
        if not short and model.promise(step) < least / 20:
            afresh = model._replace(curvature=model.unlearnt)  # A step across a corner teaches far too much curvature.
            if not may_forget or afresh.promise(_step(afresh, model.slack, *reach)) < 5 * least:
                break
            past, may_forget = [afresh], False
            continue
        trial = _corrected(problem, gauge, point, free, model, reach)
        if not problem.gains(trial, point):
            if (radius := np.abs(step).max() / 3) < (1e-3 if short else 1e-5) or trial is point:
                break
            continue
        point, radius, is_new = trial, min(2 * radius, _RADIUS), True
        values.append(problem.rank(point))
        if len(values) > 2:
            (was_short, was), (short, now) = values[-3], values[-1]
            if was_short - short < 1e-3 * short if was_short else was - now < least:
                break
    return _trimmed(problem, gauge, point, free, past[-1]) if past else point


def _trimmed(problem: Problem, gauge: Gauge, point: Point, free: Ints, model: _Model) -> Point:
    """The design without the room that gains nothing. The climb leaves it, since it loses next to nothing either.

    Sizes shrink by thirds, and go on through a slight loss, which may be only a dip in the method's own error.
    """
    dip = _DIP * point.figures[OUTPUT]
    idle = free[np.abs(model.rows[1]) < dip]
    groups = [idle] if len(idle) and not problem.shortfall(point.figures) else []
    for group in groups:  # The list grows: a group that cannot shrink as a whole is halved.
        trial = point
        while len(group := group[trial.sizes[group] > problem.low[group]]):
            last, sizes = trial, trial.sizes.copy()
            sizes[group] = np.where(sizes < problem.offsets / 4, 0.0, sizes / 3)[group]
            trial = gauge.at(problem.fitted(np.where(gauge.whole, np.floor(sizes), sizes), gauge.whole))
            if trial is last or not problem.gains(trial, point, -problem.margin * dip):
                groups += np.array_split(group, 2) if len(group) > 1 and len(groups) < 16 else []
                break
            point = trial if problem.gains(trial, point) else point
    return point
