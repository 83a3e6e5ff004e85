"""The optimiser's outer loop: it picks an evaluator and some starts, runs the searches, and verifies the answer."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from fluidrel.design.optimiser.evaluators import AnalyticEvaluator, Evaluator, SimulationEvaluator
from fluidrel.design.optimiser.integer_search import search_integers
from fluidrel.design.optimiser.problem import LIMITED, MERIT, Point, Problem, least_fill_rate
from fluidrel.design.optimiser.refusals import fill_rate_error, lead_time_error, target_error
from fluidrel.design.optimiser.sqp import run_sqp
from fluidrel.design.sizes import least_capacities, material_in_transit
from fluidrel.errors import FluidrelError, ModelError, WarningText
from fluidrel.methods.catalogue import DECOMPOSITION, SIMULATION
from fluidrel.methods.choosing import SEED, Answer, has_analytic_method, simulated_answer, smooth_answer
from fluidrel.methods.contract import Effort, Estimate, Method
from fluidrel.model.line import Line
from fluidrel.model.queues import open_queues
from fluidrel.results.line import LineResult
from fluidrel.support.arrays import Floats
from fluidrel.support.workers import Workers

_RESOLUTION, _RESOLUTION_OF_RUNS = 1e-6, 5e-5  # Shares of merit, for analytic and for simulated searches.
_FEW_SIZES = 8  # With more sizes than these the decomposition is rougher, and so is the resolution.
_UNBOUNDED, _UNBOUNDED_IN_RUNS = 2e7, 2e3  # A size of this many offsets stands for an unbounded one.
_START_SCALES = (0, 0.6, 2, 6, 20, 60, 200, 2000, math.inf)  # The capacities of the starting designs, in offsets.
_FIRST_SCALE = 2  # The index of the one that is tried first.
_AS_GOOD_AS_MET = 0.002  # A start that has no larger violation than this is ranked by its objective.
_PALLET_SHARES = (1.0, 0.6, 0.35, 0.2, 0.1, 0.03, 0.0)  # Counts to start from, as shares of their loop's places.
_MOST_SIMULATED = 30  # With more sizes to choose, a run for each costs too much, and the decomposition leads.
_RUN_LENGTHS = (1.0, 2.5)  # Of the runs for exploring and for the last steps, as multiples of a usual one.
_MOST_LONGER = 4.0  # A nearly endless queue takes a vast run. Its pilot counts as at most this many times the first.
_CHECKS = 8  # The most times that an answer is verified and refined again.
_BIAS = 1e-4  # The surrogate's least relative error that calls for refining an answer again.
_MISLED = 0.015  # Where a simulation finds the surrogate off by this share, the search begins again with paired runs.
_NEXT_DOOR = 0.2  # Designs are neighbours if no size differs by more than one unit and this share.
_LED_BY_DECOMPOSITION = WarningText(
    f"with over {_MOST_SIMULATED} sizes to choose the decomposition led the search, and a simulation only checked it",
    "fix some buffers for a search by simulation",
    code="search_by_decomposition",
)


class Search:
    """The search for a better design of a line.

    Args:
        line: The line, in which only those buffers are unbounded that are to stay so.
        present: The design of the line as it is.
        before: Its answer by method "auto", or None if it has no steady state.
        workers: Run the simulations of several designs at once.
        progress: Is called with the number of evaluations so far.

    Attributes:
        evaluations: How many designs have been evaluated.
        warnings: The warnings about the search itself, as the keys of a dict.
    """

    def __init__(
        self, line: Line, present: Floats, before: Answer | None, workers: Workers, progress: Callable[[int], None]
    ) -> None:
        self._line, self._present, self._before = line, present, before
        self._workers, self._progress, self._evaluators = workers, progress, list[Evaluator]()
        self.evaluations, self.warnings, self._is_misled = 0, dict[WarningText, None](), False
        self._first_duration = 0.0

    def _count(self, more: int) -> None:
        self.evaluations += more
        self._progress(self.evaluations)

    def _uniform_design(self, problem: Problem, k: int) -> Floats:
        """The design with every capacity at `_START_SCALES[k]` times its offset, and as many pallets as are allowed.

        A conveyor has that much room besides what travels on it.
        """
        sizes, count = problem.high.copy(), problem.buffers
        capacities = _START_SCALES[k] * problem.offsets[:count] + material_in_transit(self._line)
        sizes[:count] = np.minimum(capacities, problem.high[:count])
        return sizes

    def _surrogate(self, problem: Problem) -> Method | None:
        """The analytic method that is to lead the search, or None if the designs must be simulated."""
        is_long = len(problem.free) > _MOST_SIMULATED
        roomy = problem.projected(self._uniform_design(problem, 4), problem.whole)
        roomy[problem.buffers :] = problem.low[problem.buffers :]
        holds = has_analytic_method(self._line) and has_analytic_method(problem.line(self._line, roomy))
        if self._is_misled or not (is_long or holds):
            return None
        try:
            is_solved = self._before and not self._before.method.pairing and np.isfinite(self._present).all()
            surrogate = (self._before if self._before and is_solved else smooth_answer(self._line)).method
        except FluidrelError:
            return None
        surrogate = DECOMPOSITION if len(self._line.buffers) > 1 else surrogate
        needed = np.maximum(self._least(problem, surrogate), problem.low)[: problem.buffers].sum()
        if needed > problem.total * (1 + 1e-12):
            return None
        if not has_analytic_method(self._line):
            self.warnings[_LED_BY_DECOMPOSITION] = None
        return surrogate

    def _least(self, problem: Problem, surrogate: Method) -> Floats:
        """The least sizes that the surrogate takes."""
        least = np.append(least_capacities(self._line, surrogate), problem.low[problem.buffers :])
        return np.where(problem.unbounded, 0.0, least)

    def _simulation_evaluator(self, problem: Problem, pilots: Iterable[Floats], longer: float) -> Evaluator:
        """An evaluator whose paired runs are `longer` times as long as a run of the first pilot with a steady state."""
        effort = Effort(seed=SEED)
        for sizes in pilots:
            try:
                method, result = simulated_answer(line := problem.line(self._line, sizes), "auto", effort)
            except ModelError as error:
                failure = error
                continue
            if method.pairing:
                duration = result.diagnostics["duration"] if open_queues(line) else 1.0
                self._first_duration = self._first_duration or duration
                longer *= min(_MOST_LONGER * self._first_duration / duration, 1.0)
                setting = method.pairing.common_setting([Estimate.of(result)], [line], longer)
                effort = effort._replace(setting=setting, precision=math.inf)
            return SimulationEvaluator(self._line, problem, self._count, effort, self._workers)
        raise failure

    def _pilots(self, problem: Problem) -> list[Floats]:
        """Designs from which to take the length of the runs: a usual one, and others in case it has no steady state.

        A queue without a limit takes long to settle in a tight design, so a line that has one begins with more room.
        """
        scales = (_FIRST_SCALE + 2, _FIRST_SCALE) if open_queues(self._line) else (_FIRST_SCALE, _FIRST_SCALE + 2)
        usual, *others = (self._uniform_design(problem, k) for k in (*scales, 0, -2))
        designs = (problem.projected(sizes, problem.whole) for sizes in (usual, problem.sizes(self._line), *others))
        return list({sizes.tobytes(): sizes for sizes in designs}.values())

    def _starts(self, problem: Problem, evaluator: Evaluator, pallets: Floats) -> list[Point]:
        """The starting designs, the best first: the present one, and uniform ones of rising or falling scale."""

        def uniform(k: int) -> Point:
            capacities = self._uniform_design(problem, k)[: problem.buffers]
            return evaluator.at(problem.projected(np.append(capacities, pallets), evaluator.whole))

        present = np.append(problem.sizes(self._line)[: problem.buffers], pallets)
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

    def _with_fewer_pallets(self, problem: Problem, evaluator: Evaluator, sizes: Floats) -> list[Point]:
        """Evaluate a design's capacities with each of a range of pallet counts."""
        line = problem.line(self._line, sizes, checked=False)
        places = np.array([line.places(loop) for loop in line.loops])
        ample = problem.offsets[: problem.buffers].sum() * _START_SCALES[4] + sizes[: problem.buffers].sum()
        places = np.where(np.isinf(places), ample, places)
        designs = (np.append(sizes[: problem.buffers], np.ceil(share * places)) for share in _PALLET_SHARES)
        return evaluator.at_each([problem.projected(design, evaluator.whole) for design in designs])

    def _explored(self, problem: Problem, evaluator: Evaluator) -> Point:
        """The best design that SQP finds from a few starts: first with all the pallets allowed, and then with fewer."""
        count, free = problem.buffers, problem.free
        starts, found = self._starts(problem, evaluator, problem.high[count:]), list[Point]()
        for start in starts[:3]:
            found.append(run_sqp(problem, evaluator, start, free[free < count]))
            # A buffer of capacity 0 may pay only once it is large, or with another. No local step can see that.
            closed = (start.sizes == 0) & (found[0].sizes < 0.01 * problem.offsets) & (self._line.material == "flow")
            is_trapped = len(found) == 1 and closed[free].any()
            if not (is_trapped or problem.violation(found[-1].figures)):
                break
        if (free >= count).any():
            best = min(found, key=problem.rank).sizes
            roomier = problem.projected(3 * best + problem.offsets, evaluator.whole)
            for sizes in [best] if (roomier == best).all() else [best, roomier]:
                start = min(self._with_fewer_pallets(problem, evaluator, sizes), key=problem.rank)
                found.append(run_sqp(problem, evaluator, start, free))
        return min(found, key=problem.rank)

    def _finished(self, problem: Problem, evaluator: Evaluator, sizes: Floats, needs_sqp: bool) -> Point:
        """Refine a design: by SQP if it `needs_sqp`, then in its whole sizes, and then in any fractional ones again."""
        point, fluid = evaluator.at(sizes), problem.free[~evaluator.whole[problem.free]]
        point = search_integers(problem, evaluator, run_sqp(problem, evaluator, point, fluid) if needs_sqp else point)
        fluid = problem.free[~problem.whole[problem.free]]
        return run_sqp(problem, evaluator, point, fluid) if len(fluid) < len(problem.free) else point

    def _verified(self, problem: Problem, evaluator: Evaluator, point: Point, default: Evaluator) -> list[Point]:
        """Evaluate an answer by method "auto", and return it with any other designs that were tried in its place.

        Where "auto" disagrees with the search's evaluator, the constraints are shifted by the difference and the design
        is refined again. An analytic method is taken to be off by as much nearby. Paired runs are surer than the run of
        "auto", so with those a design must meet the constraints by both.
        """
        found, aim, is_paired = [], problem, isinstance(evaluator, SimulationEvaluator)
        for attempt in range(_CHECKS):
            found.append(seen := default.at(point.sizes))
            is_short, error = bool(problem.violation(seen.figures)), point.figures - seen.figures
            is_off = not attempt and not is_paired and (np.abs(error) > _BIAS * seen.figures).any()
            is_constrained = problem.target or len(point.figures[LIMITED])
            if not (is_short or is_off) or np.isnan(error).any() or not is_constrained:
                break
            spare = 1e-7 * 10**attempt if attempt < 4 else 2e-4 * 3 ** (attempt - 4)
            late = float(problem.lead_time(point.figures) - problem.lead_time(seen.figures))
            target = problem.target and problem.target * (1 + spare) + error[MERIT]
            limit = problem.limit * (1 - spare) + late
            # A shortage is shifted by a factor, so that it stays above 0. It takes more to spare than a throughput.
            ratios = (problem.shortages(point.figures) + _BIAS**2) / (problem.shortages(seen.figures) + _BIAS**2)
            fill_rates = 1 - (1 - problem.fill_rates) * np.maximum(ratios, 0.1) * (1 - 10 * spare)
            if is_paired or attempt > 1:
                target, limit = max(target, aim.target), min(limit, aim.limit)
                fill_rates = np.maximum(fill_rates, aim.fill_rates)
            aim, last = replace(problem, target=target, limit=max(limit, 1e-300), fill_rates=fill_rates), point
            if (point := self._finished(aim, evaluator, point.sizes, True)) is last and aim.violation(point.figures):
                break
        return found

    def best(self, problem: Problem, start: Floats | None = None) -> tuple[Floats, LineResult]:
        """The sizes and the result of the best design that keeps to all the constraints by the figures of "auto".

        It raises a `ModelError` with the code "infeasible" if there is none.
        """
        surrogate = self._surrogate(problem)
        fineness = _RESOLUTION * max(len(problem.free) / _FEW_SIZES, 1.0) if surrogate else _RESOLUTION_OF_RUNS
        asked = problem = replace(problem, fineness=fineness)
        unbounded = np.ceil(problem.low + problem.offsets * (_UNBOUNDED if surrogate else _UNBOUNDED_IN_RUNS))
        unbounded[: problem.buffers] += np.ceil(material_in_transit(self._line))
        unbounded[problem.buffers :] += unbounded[: problem.buffers].sum()
        problem = replace(problem, high=np.minimum(problem.high, unbounded))
        if surrogate:
            problem = replace(problem, low=np.clip(self._least(problem, surrogate), problem.low, problem.high))
            evaluator: Evaluator = AnalyticEvaluator(self._line, problem, self._count, surrogate)
        else:
            evaluator = self._simulation_evaluator(problem, self._pilots(problem), _RUN_LENGTHS[0])
        self._evaluators.append(evaluator)
        if start is None:
            point = self._explored(problem, evaluator)
        else:
            point = run_sqp(problem, evaluator, evaluator.at(start), problem.free)
        if not surrogate:
            evaluator = self._simulation_evaluator(problem, [point.sizes, *self._pilots(problem)], _RUN_LENGTHS[1])
        point = self._finished(problem, evaluator, point.sizes, not surrogate)
        known = {self._present.tobytes(): self._before.result} if self._before else {}
        default = Evaluator(self._line, problem, self._count, known)
        self._evaluators += [evaluator, default]
        if surrogate and len(problem.free) <= _MOST_SIMULATED and _is_far_off(point, default):
            self._is_misled = True
            return self.best(asked, start)
        found = self._verified(problem, evaluator, point, default)
        if np.isnan(found[-1].figures[MERIT]):
            found += self._steadier(problem, point.sizes, default)
        found += [default.at(sizes) for sizes in (self._present, start) if sizes is not None and asked.allows(sizes)]
        best = min(found, key=problem.rank)
        if not problem.violation(best.figures):
            return best.sizes, default.results[best.sizes.tobytes()]
        if np.isnan(best.figures[MERIT]):
            raise next(iter(default.errors.values()))
        return self.best(asked, self._feasible_design(asked, best))

    def _steadier(self, problem: Problem, sizes: Floats, default: Evaluator) -> list[Point]:
        """Designs on the way from one that "auto" cannot solve to a start that it can, up to the first it solves.

        At the very edge of having a steady state, a paired run may find one where the run of "auto" does not.
        """
        starts = (default.at(each) for each in self._pilots(problem))
        goal, found = next((each.sizes for each in starts if not np.isnan(each.figures[MERIT])), None), list[Point]()
        for share in (1 / 64, 1 / 16, 1 / 4, 1.0) if goal is not None else ():
            found.append(default.at(problem.projected(sizes + share * (goal - sizes), problem.whole)))
            if not np.isnan(found[-1].figures[MERIT]):
                break
        return found

    def _feasible_design(self, problem: Problem, nearest: Point) -> Floats:
        """A design within all the constraints, of which `nearest` misses some; or else the error for the one at fault.

        The limit on lead time is put first, then the fill rate, and then the target.
        """
        zero, has_fill_rate = 0 * problem.space_costs, bool(len(problem.fill_rates))
        if not (problem.target or has_fill_rate):
            raise lead_time_error(problem.limit, float(problem.lead_time(nearest.figures)))
        free = replace(problem, target=0.0, margin=1.0, space_costs=zero, stock_costs=zero)
        if problem.target:
            sizes, result = self.best(free)
            if (most := problem.merit_of(result)) < problem.target:
                raise target_error(problem, max(most, (not free.violation(nearest.figures)) * nearest.figures[MERIT]))
            return sizes
        sizes, result = self.best(replace(free, merit="fill rate", usual_merit=1.0, fill_rates=zero[:0]))
        if 1 - (most := least_fill_rate(result) or 0.0) > 1 - problem.fill_rates[0]:
            seen = (problem.lead_time(nearest.figures) <= problem.limit) * (
                1 - problem.shortages(nearest.figures).max()
            )
            raise fill_rate_error(problem, max(most, seen))
        return sizes

    def is_barely_stable(self, sizes: Floats) -> bool:
        """Whether a design next to this one was found to have no steady state."""
        errors = (each for evaluator in self._evaluators for each in evaluator.errors.items())
        unstable = (np.frombuffer(key) for key, error in errors if error.code == "no_steady_state")
        return any((np.abs(other - sizes) <= 1 + _NEXT_DOOR * sizes).all() for other in unstable)


def _is_far_off(point: Point, default: Evaluator) -> bool:
    """Whether "auto" simulates this design, and finds the surrogate's merit off by over `_MISLED`."""
    error = abs(point.figures[MERIT] / (default.at(point.sizes).figures[MERIT] or 1.0) - 1)
    return error > _MISLED and default.results[point.sizes.tobytes()].method == SIMULATION.name
