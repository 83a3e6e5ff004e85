"""Settling whole numbers, by adding, removing and moving a few units at a time.

What one more and one less of each size do is measured, and taken to add up. That predicts thousands of moves, of which
the most promising are tried. Since effects do not quite add up, so are those that only just fail to promise a gain.
"""

from functools import cache

import numpy as np

from fluidrel.design.optimiser.gauges import Gauge
from fluidrel.design.optimiser.problem import OUTPUT, Point, Problem
from fluidrel.support.arrays import Floats, Ints

_MOST_MOVES, _MOST_UNITS, _MOST_SIZES = 4000, 6, 24
_DOUBTS = (0.0, 0.03, 0.1, 0.25)  # The shares by which the effects in a move may turn out better than predicted.
_PATIENCE, _MOST_ROUNDS = 8, 30  # A round ends after so many moves in a row have failed.


@cache
def _moves(count: int) -> Floats:
    """All changes to so many sizes of at most some units in all: as many as keep their number within the limit."""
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


class _Forecast:
    """The figures of designs near one, with a parabola for the effect of each of the sizes that promise most."""

    def __init__(self, problem: Problem, gauge: Gauge, point: Point, free: Ints) -> None:
        more, less = gauge.unit_changes(point, free, (point.sizes > problem.low)[free])
        rising = np.where((point.sizes < problem.high)[free], -more[OUTPUT], np.inf).argsort()
        falling = np.where((point.sizes > problem.low)[free], -less[OUTPUT], np.inf).argsort()
        chosen = np.union1d(rising[: _MOST_SIZES // 2], falling[: _MOST_SIZES // 2])
        chosen = chosen if len(free) > _MOST_SIZES else np.arange(len(free))
        self._problem, self._centre, self._free = problem, point.sizes[free[chosen]], free[chosen]
        self._slope, self._bend = ((more + way * less)[:, chosen] / 2 for way in (-1, 1))

    def best(self, point: Point, tried: list[Floats]) -> Floats | None:
        """The design near this one that promises most and has not been tried, if there is any."""
        problem, moves, at = self._problem, _moves(len(self._free)), point.sizes[self._free] - self._centre
        designs = np.tile(point.sizes, (len(moves), 1))
        designs[:, self._free] += moves
        allowed = problem.allows(designs)
        for sizes in tried:
            allowed &= (designs != sizes).any(axis=1)
        designs, moves, slope = designs[allowed], moves[allowed], self._slope + 2 * self._bend * at
        figures = point.figures + moves @ slope.T + moves**2 @ self._bend.T
        luck = np.abs(moves) @ np.abs(slope).T * np.where(np.arange(len(slope)) == OUTPUT, 1.0, -1.0)
        was_short, was = problem.rank(point)
        for doubt in _DOUBTS if len(designs) else ():
            short, worth = problem.shortfall(figures + doubt * luck), problem.worth(designs, figures + doubt * luck)
            best = np.lexsort((-worth, short))[0]
            if short[best] < was_short if was_short else not short[best] and worth[best] > problem.nothing - was:
                return designs[best]
        return None


def settle(problem: Problem, gauge: Gauge, point: Point) -> Point:
    """The best design near this one whose sizes are whole where they must be."""
    point, free = gauge.at(problem.fitted(point.sizes, problem.whole)), problem.free[problem.whole[problem.free]]
    tried = [point.sizes]
    for _ in range(_MOST_ROUNDS * bool(len(free)) * (not np.isnan(point.figures).any())):
        forecast, first, failures = _Forecast(problem, gauge, point, free), point, 0
        while failures < _PATIENCE and (sizes := forecast.best(point, tried)) is not None:
            tried.append(sizes)
            is_better = problem.gains(trial := gauge.at(sizes), point, problem.nothing / 2)
            point, failures = (trial, 0) if is_better else (point, failures + 1)
        if not problem.gains(point, first, problem.nothing * len(free) / 2):  # Another round is not worth its time.
            break
    return point
