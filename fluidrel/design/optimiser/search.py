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
from fluidrel.design.optimiser.starts import ROOMY, explored, pilot_designs, uniform_design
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

    def _surrogate(self, problem: Problem) -> Method | None:
        """The analytic method that is to lead the search, or None if the designs must be simulated."""
        is_long = len(problem.free) > _MOST_SIMULATED
        roomy = problem.projected(uniform_design(self._line, problem, ROOMY), problem.whole)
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
            evaluator = self._simulation_evaluator(problem, pilot_designs(self._line, problem), _RUN_LENGTHS[0])
        self._evaluators.append(evaluator)
        if start is None:
            point = explored(self._line, problem, evaluator)
        else:
            point = run_sqp(problem, evaluator, evaluator.at(start), problem.free)
        if not surrogate:
            evaluator = self._simulation_evaluator(
                problem, [point.sizes, *pilot_designs(self._line, problem)], _RUN_LENGTHS[1]
            )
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
        starts = (default.at(each) for each in pilot_designs(self._line, problem))
        goal, found = next((each for each in starts if not np.isnan(each.figures[MERIT])), None), list[Point]()
        if goal is None:
            return []
        for share in (1 / 64, 1 / 16, 1 / 4, 1.0):
            found.append(default.at(problem.projected(sizes + share * (goal.sizes - sizes), problem.whole)))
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
