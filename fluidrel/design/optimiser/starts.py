"""The designs from which the search starts, and the best that SQP finds from them."""

import math

import numpy as np

from fluidrel.design.optimiser.evaluators import Evaluator
from fluidrel.design.optimiser.problem import MERIT, Point, Problem
from fluidrel.design.optimiser.sqp import run_sqp
from fluidrel.design.sizes import material_in_transit
from fluidrel.model.line import Line
from fluidrel.model.queues import open_queues
from fluidrel.support.arrays import Floats

_START_SCALES = (0, 0.6, 2, 6, 20, 60, 200, 2000, math.inf)  # The capacities of the starting designs, in offsets.
_FIRST_SCALE, ROOMY = 2, 4  # The indices of the one that is tried first, and of one with ample room.
_AS_GOOD_AS_MET = 0.002  # A start that has no larger violation than this is ranked by its objective.
_PALLET_SHARES = (1.0, 0.6, 0.35, 0.2, 0.1, 0.03, 0.0)  # Counts to start from, as shares of their loop's places.


def uniform_design(line: Line, problem: Problem, k: int) -> Floats:
    """The design with every capacity at `_START_SCALES[k]` times its offset, and as many pallets as are allowed.

    A conveyor has that much room besides what travels on it.
    """
    sizes, count = problem.high.copy(), problem.buffers
    capacities = _START_SCALES[k] * problem.offsets[:count] + material_in_transit(line)
    sizes[:count] = np.minimum(capacities, problem.high[:count])
    return sizes


def pilot_designs(line: Line, problem: Problem) -> list[Floats]:
    """Designs from which to take the length of the runs: a usual one, and others in case it has no steady state.

    A queue without a limit takes long to settle in a tight design, so a line that has one begins with more room.
    """
    scales = (ROOMY, _FIRST_SCALE) if open_queues(line) else (_FIRST_SCALE, ROOMY)
    usual, *others = (uniform_design(line, problem, k) for k in (*scales, 0, -2))
    designs = (problem.projected(sizes, problem.whole) for sizes in (usual, problem.sizes(line), *others))
    return list({sizes.tobytes(): sizes for sizes in designs}.values())


def _starts(line: Line, problem: Problem, evaluator: Evaluator, pallets: Floats) -> list[Point]:
    """The starting designs, the best first: the present one, and uniform ones of rising or falling scale."""

    def uniform(k: int) -> Point:
        capacities = uniform_design(line, problem, k)[: problem.buffers]
        return evaluator.at(problem.projected(np.append(capacities, pallets), evaluator.whole))

    present = np.append(problem.sizes(line)[: problem.buffers], pallets)
    wants_all = problem.total < math.inf and not (problem.space_costs.any() or len(evaluator.figures.paths))
    first = len(_START_SCALES) - 2 if wants_all and problem.total < 20 * problem.offsets.sum() else _FIRST_SCALE
    found = [uniform(first), evaluator.at(problem.projected(present, evaluator.whole))]
    for way in (1, -1):
        best, k = found[0], first + way
        while 0 <= k < len(_START_SCALES):
            found.append(point := uniform(k))
            if point is not best and not problem.is_better(point, best) and not np.isnan(best.figures[MERIT]):
                break
            best, k = point, k + way
        if best is not found[0] and not np.isnan(best.figures[MERIT]):
            break
    ranks = {id(point): problem.rank(point) for point in found}
    ranks = {key: (max(short, _AS_GOOD_AS_MET), loss) for key, (short, loss) in ranks.items()}
    return sorted({id(point): point for point in found}.values(), key=lambda point: ranks[id(point)])


def _with_fewer_pallets(line: Line, problem: Problem, evaluator: Evaluator, sizes: Floats) -> list[Point]:
    """Evaluate a design's capacities with each of a range of pallet counts."""
    sized = problem.line(line, sizes, checked=False)
    places = np.array([sized.places(loop) for loop in line.loops])
    ample = problem.offsets[: problem.buffers].sum() * _START_SCALES[ROOMY] + sizes[: problem.buffers].sum()
    places = np.where(np.isinf(places), ample, places)
    designs = (np.append(sizes[: problem.buffers], np.ceil(share * places)) for share in _PALLET_SHARES)
    return evaluator.at_each([problem.projected(design, evaluator.whole) for design in designs])


def explored(line: Line, problem: Problem, evaluator: Evaluator) -> Point:
    """The best design that SQP finds from a few starts: first with all the pallets allowed, and then with fewer."""
    count, free = problem.buffers, problem.free
    starts, found = _starts(line, problem, evaluator, problem.high[count:]), list[Point]()
    for start in starts[:3]:
        found.append(run_sqp(problem, evaluator, start, free[free < count]))
        # A buffer of capacity 0 may pay only once it is large, or with another. No local step can see that.
        closed = (start.sizes == 0) & (found[0].sizes < 0.01 * problem.offsets) & (line.material == "flow")
        is_trapped = len(found) == 1 and closed[free].any()
        if not (is_trapped or problem.violation(found[-1].figures)):
            break
    if (free >= count).any():
        best = min(found, key=problem.rank).sizes
        roomier = problem.projected(3 * best + problem.offsets, evaluator.whole)
        for sizes in [best] if (roomier == best).all() else [best, roomier]:
            start = min(_with_fewer_pallets(line, problem, evaluator, sizes), key=problem.rank)
            found.append(run_sqp(problem, evaluator, start, free))
    return min(found, key=problem.rank)
