"""A local search over the whole-numbered sizes, which adds, removes and moves a few units at a time.

The effects of one more and one less of each size are measured, and taken to add up. That predicts thousands of moves,
of which the most promising are tried. Since effects do not quite add up, so are moves that just fail to promise a gain.
"""

from functools import cache

import numpy as np

from fluidrel.design.optimiser.evaluators import Evaluator
from fluidrel.design.optimiser.problem import MERIT, Point, Problem
from fluidrel.support.arrays import Floats, Ints

_MOST_MOVES, _MOST_UNITS, _MOST_SIZES = 4000, 6, 24  # The moves predicted, the units in one, and the sizes they change.
_OPTIMISM = (0.0, 0.03, 0.1, 0.25)  # The shares by which the effects in a move may turn out better than predicted.
_PATIENCE, _MOST_ROUNDS = 8, 30  # A round ends after this many moves in a row have failed.


@cache
def _moves(count: int) -> Floats:
    """Every move of `count` sizes by a few units in all, as rows. It takes as many units as `_MOST_MOVES` allows."""
    found = np.zeros((1, count))
    for _ in range(_MOST_UNITS):
        steps = np.vstack([np.eye(count), -np.eye(count)])
        more = np.unique(np.vstack([found, (found[:, None] + steps).reshape(-1, count)]), axis=0)
        if len(more) > _MOST_MOVES:
            break
        found = more
        if len(found) * count > 4 * _MOST_MOVES:
            break
    return found[found.any(axis=1)]


class _Prediction:
    """Predicts the figures of designs near one, with a parabola for each of the sizes that promise most."""

    def __init__(self, problem: Problem, evaluator: Evaluator, point: Point, free: Ints) -> None:
        more, less = evaluator.unit_changes(point, free, (point.sizes > problem.low)[free])
        rising = np.where((point.sizes < problem.high)[free], -more[MERIT], np.inf).argsort()
        falling = np.where((point.sizes > problem.low)[free], -less[MERIT], np.inf).argsort()
        chosen = np.union1d(rising[: _MOST_SIZES // 2], falling[: _MOST_SIZES // 2])
        chosen = chosen if len(free) > _MOST_SIZES else np.arange(len(free))
        self._problem, self._centre, self._free = problem, point.sizes[free[chosen]], free[chosen]
        self._slope, self._bend = ((more + way * less)[:, chosen] / 2 for way in (-1, 1))

    def best(self, point: Point, tried: list[Floats]) -> Floats | None:
        """The untried design near `point` that is predicted to be best, or None if none is predicted to be better."""
        problem, moves, at = self._problem, _moves(len(self._free)), point.sizes[self._free] - self._centre
        designs = np.tile(point.sizes, (len(moves), 1))
        designs[:, self._free] += moves
        allowed = problem.allows(designs)
        for sizes in tried:
            allowed &= (designs != sizes).any(axis=1)
        designs, moves, slope = designs[allowed], moves[allowed], self._slope + 2 * self._bend * at
        figures = point.figures + moves @ slope.T + moves**2 @ self._bend.T
        upside = np.abs(moves) @ np.abs(slope).T * np.where(np.arange(len(slope)) == MERIT, 1.0, -1.0)
        was_short, was = problem.rank(point)
        for optimism in _OPTIMISM if len(designs) else ():
            short, objective = (
                problem.violation(figures + optimism * upside),
                problem.objective(designs, figures + optimism * upside),
            )
            best = np.lexsort((-objective, short))[0]
            if short[best] < was_short if was_short else not short[best] and objective[best] > problem.tolerance - was:
                return designs[best]
        return None


def search_integers(problem: Problem, evaluator: Evaluator, point: Point) -> Point:
    """Round the sizes of a design that must be whole, and improve it until no nearby move gains."""
    point, free = evaluator.at(problem.projected(point.sizes, problem.whole)), problem.free[problem.whole[problem.free]]
    tried = [point.sizes]
    for _ in range(_MOST_ROUNDS * bool(len(free)) * (not np.isnan(point.figures).any())):
        prediction, first, failures = _Prediction(problem, evaluator, point, free), point, 0
        while failures < _PATIENCE and (sizes := prediction.best(point, tried)) is not None:
            tried.append(sizes)
            is_better = problem.is_better(trial := evaluator.at(sizes), point, problem.tolerance / 2)
            point, failures = (trial, 0) if is_better else (point, failures + 1)
        if not problem.is_better(point, first, problem.tolerance * len(free) / 2):
            break  # Another round is not worth its time.
    return point
