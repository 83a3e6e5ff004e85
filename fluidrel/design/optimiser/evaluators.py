"""Evaluators, which find a design's figures: by method "auto", by an analytic method, or by paired simulation runs."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from fluidrel.design.linearising import linearisation
from fluidrel.design.optimiser.problem import LIMITED, MERIT, STOCK_COST, Point, Problem
from fluidrel.design.sizes import material_in_transit
from fluidrel.errors import FluidrelError, ModelError
from fluidrel.methods.choosing import answer, simulated_answer, smooth_answer
from fluidrel.methods.contract import Effort, Linearised, Method
from fluidrel.model.distance import apart
from fluidrel.model.keys import ANALYTIC, serves
from fluidrel.model.layout import Layout, Loop
from fluidrel.model.line import Line
from fluidrel.model.parameters import with_values
from fluidrel.model.quantities import RANGE
from fluidrel.model.queues import open_queues
from fluidrel.results.line import LineResult
from fluidrel.support.arrays import Floats, Ints
from fluidrel.support.workers import Workers

_FINENESS, _FORCING = (2e-3, 2e-2), 20.0  # Derivatives are as rough as 20 times the last gain, within these limits.
_TOLERANCE = 0.01  # The tolerance of the decomposition's fixed point, as a share of the derivatives' fineness.
_EXACT_STEP, _ITERATED_STEP, _WIDE_STEP = 1e-6, 0.01, 0.15  # Relative steps for finite differences.
_LEAST_SIMULATED_STEP = 5e-3  # A smaller relative change of the sizes is not worth another run.
_UNSETTLED = 0.25  # A queue whose length a paired run cannot tell to this share is taken for one that grows for ever.


class Jacobian(NamedTuple):
    """The derivatives of a design's figures and buffer levels by some of its sizes."""

    figures: Floats  # (figures, those sizes)
    levels: Floats  # (those sizes, those sizes) Of each buffer's level as a share of its capacity; 0 if not known.


class Figures:
    """Turns a line's result into the array of figures that a `Problem` reads.

    Attributes:
        paths: A row for each way through the line, with 1 for the buffers on it. It has no rows unless
            the lead time is limited.
        stock_costs: The cost of a unit of stock in each buffer, with that of the pallets that carry it.
        unknown: The figures of a design that could not be solved.
        need_result: Whether the figures take a full result, and not just the throughput and the levels.
    """

    def __init__(self, line: Line, problem: Problem) -> None:
        self._line, self._problem, self._costs, layout = line, problem, problem.stock_costs, line.layout
        paths = _paths(layout) if problem.limit < math.inf else []
        self.paths, self._devices = np.zeros((len(paths), len(line.buffers))), np.zeros((len(paths), len(line.devices)))
        self.stock_costs = self._costs[: len(line.buffers)].copy()
        for w, path in enumerate(paths):
            self.paths[w, list(path.buffers)] = 1.0
            self._devices[w, [d for j in path.stations for d in layout.stations[j].devices]] = line.material == "parts"
        for cost, loop in zip(self._costs[len(line.buffers) :], line.loops, strict=True):
            self.stock_costs[list(loop.buffers)] += cost
        self._stores = [layout.buffer_names[b] for b in layout.stores[: len(problem.fill_rates)]]
        self.unknown = np.full(2 + len(self._stores) + len(paths), np.nan)
        self.need_result = bool(paths) or self._costs[len(line.buffers) :].any()

    def flows(self, result: LineResult) -> Floats:
        """The throughput of each buffer."""
        named = {device.name: device for device in self._line.devices}
        made = {name: each.throughput for name, each in result.devices.items()}
        flows = [sum(made[n] * b.net_ratio(named[n]) for n in b.upstream or b.downstream) for b in self._line.buffers]
        return np.array(flows) + 1e-300

    def of(self, sizes: Floats, result: LineResult) -> Floats:
        """The figures of a design: its merit, the cost of its stock, and any shortages and lead times."""
        levels, line = np.array([each.mean_level for each in result.buffers.values()]), self._line
        in_use = sizes[len(levels) :] - [each.mean_free for each in result.pallets.values()]
        shortages, times = [1 - (result.buffers[name].fill_rate or 0.0) for name in self._stores], np.zeros(0)
        if len(self.paths):  # The longest is the line's lead time. The others tell the search which would be next.
            stations = [line.layout.station_of[d] for d in range(len(line.devices))]
            holding, made = np.array([(1 - each.starved, each.throughput) for each in result.devices.values()]).T
            counts = [device.count for device in line.devices]
            stays = holding * counts / (np.bincount(stations, made)[stations] + 1e-300)
            times = self.paths @ (levels / self.flows(result)) + self._devices @ stays
            times = (result.lead_time or 0.0) - (times.max() - times)
        merit, cost = self._problem.merit_of(result), self._costs @ np.append(levels, in_use)
        return np.concatenate([[merit, cost], shortages, times])


def _paths(layout: Layout) -> list[Loop]:
    """Every way from a source or from arrivals to a final station or to demand, with the buffers at its ends."""
    entries: list[tuple[int, tuple[int, ...]]] = [(j, ()) for j, each in enumerate(layout.stations) if not each.inputs]
    entries += [(j, (b,)) for b, side in enumerate(layout.downstream) if not layout.upstream[b] for j in side]
    exits: list[tuple[int, tuple[int, ...]]] = [(j, ()) for j in layout.final_stations]
    exits += [(j, (b,)) for b in layout.stores for j in layout.upstream[b]]
    return [
        Loop(path.stations, (*inlet, *path.buffers, *store))
        for first, inlet in entries
        for last, store in exits
        if (path := layout.path(first, last))
    ]


class Evaluator:
    """Evaluates designs of a line by method "auto", and remembers each.

    Args:
        line, problem: The line as it is, and what is sought.
        count: Is called with the number of new evaluations, to tell of progress.
        known: Any `results` that are at hand already.

    Attributes:
        whole: Marks the sizes that it takes only as whole numbers.
        least_step: The least relative change of a size that is worth an evaluation.
        results: The results so far, by the bytes of their sizes.
        errors: The errors of the designs that could not be solved, by the bytes of their sizes.
    """

    least_step = 0.0

    def __init__(
        self, line: Line, problem: Problem, count: Callable[[int], None], known: dict[bytes, LineResult] | None = None
    ) -> None:
        self.line, self.figures, self._problem, self._count = line, Figures(line, problem), problem, count
        self._offsets, self._in_transit = problem.offsets, np.append(material_in_transit(line), [0] * len(line.pallets))
        self.whole = np.arange(len(problem.low)) >= (line.material == "flow") * len(line.buffers)
        self.results = known or {}
        self.errors: dict[bytes, FluidrelError] = {}
        self._points: dict[bytes, Point] = {}
        self._step = _WIDE_STEP

    def _solve(self, line: Line) -> LineResult:
        return answer(line, "auto", Effort()).result

    def _measure(self, sizes: Floats) -> Floats:
        if (key := sizes.tobytes()) not in self.results:
            self.results[key] = self._solve(self._problem.line(self.line, sizes))
        return self.figures.of(sizes, self.results[key])

    def at(self, sizes: Floats) -> Point:
        """Evaluate a design. Its figures are NaN if it cannot be solved."""
        if (key := (sizes := sizes + 0.0).tobytes()) not in self._points:
            try:
                self._points[key] = Point(sizes, self._measure(sizes))
            except FluidrelError as error:
                self._points[key], self.errors[key] = Point(sizes, self.figures.unknown), error
            self._count(1)
        return self._points[key]

    def at_each(self, designs: Sequence[Floats]) -> list[Point]:
        return [self.at(sizes) for sizes in designs]

    def _changes(self, point: Point, wanted: Ints, steps: Floats) -> Floats:
        """How the figures change as each of these sizes takes its step."""
        unit = np.eye(len(point.sizes))
        moved = self.at_each([point.sizes + step * unit[k] for k, step in zip(wanted, steps, strict=True)])
        return np.transpose([each.figures - point.figures for each in moved])

    def jacobian(self, point: Point, wanted: Ints) -> Jacobian:
        """The derivatives by the `wanted` sizes, from forward differences. They are 0 where solving fails."""
        sizes = (point.sizes + self._offsets)[wanted]
        spans = (np.abs(point.sizes - self._in_transit) + self._offsets)[wanted]  # What travels fills no room.
        spans = np.minimum(spans, sizes)
        steps = np.where(self.whole[wanted], np.maximum((_WIDE_STEP * spans).round(), 1.0), self._step * spans)
        steps = np.where(sizes + steps > RANGE[1], -steps, steps)
        found = self._changes(point, wanted, steps) / (sizes * np.log1p(steps / sizes))
        return Jacobian(np.nan_to_num(found), np.zeros((len(wanted), len(wanted))))

    def unit_changes(self, point: Point, wanted: Ints, can_fall: np.ndarray) -> tuple[Floats, Floats]:
        """How the figures change with one more of each of these sizes, and with one less of those that can fall."""
        more = np.nan_to_num(self._changes(point, wanted, np.ones(len(wanted))))
        less = self._changes(point, wanted, -1.0 * can_fall)
        return more, np.where(can_fall & ~np.isnan(less), less, -more)


class AnalyticEvaluator(Evaluator):
    """Evaluates designs by an analytic method, the surrogate.

    A surrogate that can be linearised also takes fractional capacities for parts, and starts from its last solution.
    """

    def __init__(self, line: Line, problem: Problem, count: Callable[[int], None], surrogate: Method) -> None:
        super().__init__(line, problem, count)
        is_linear = problem.merit == "throughput" and not len(problem.fill_rates)  # It has no slopes of a fill rate.
        self._linearise, self._latest = linearisation(surrogate, line) if is_linear else None, list[Linearised]()
        self._is_plain = serves(ANALYTIC, line)
        self._step = _ITERATED_STEP if surrogate.linearise else _EXACT_STEP
        self._fineness, self._last_throughput = _FINENESS[1], 0.0
        if self._linearise and self._is_plain:
            self.whole = np.arange(len(problem.low)) >= len(line.buffers)

    def _solve(self, line: Line) -> LineResult:
        return smooth_answer(line).result

    def _solved(self, sizes: Floats) -> Linearised:
        assert self._linearise
        line = self._problem.line(self.line, sizes, checked=not self._is_plain)
        for solved in self._latest:
            if (solved.line.buffers, solved.line.pallets) == (line.buffers, line.pallets):
                return solved
        solved = (self._latest[0].near if self._latest else self._linearise)(line, _TOLERANCE * self._fineness)
        self._latest = [solved, *self._latest[:2]]
        return solved

    def _measure(self, sizes: Floats) -> Floats:
        if not self._linearise:
            return super()._measure(sizes)
        solved = self._solved(sizes)
        if self._is_plain and not self.figures.need_result:
            return np.array(
                [solved.capability, self.figures.stock_costs @ (solved.levels * sizes[: len(solved.levels)])]
            )
        self.results[sizes.tobytes()] = result = solved.result()
        return self.figures.of(sizes, result)

    def jacobian(self, point: Point, wanted: Ints) -> Jacobian:
        """The derivatives by the `wanted` sizes: from the linearised solution, or else by finite differences."""
        if not self._linearise or self.whole[wanted].any():
            return super().jacobian(point, wanted)
        solved, capacities = self._solved(point.sizes), point.sizes[: len(self.line.buffers)]
        more, self._step = solved.probe * (point.sizes + self._offsets)[wanted], max(solved.step, _ITERATED_STEP)
        gain, self._last_throughput = float(apart(self._last_throughput, solved.capability)), solved.capability
        self._fineness = float(np.clip(_FORCING * gain, *_FINENESS))
        larger = zip(wanted.tolist(), np.minimum(capacities[wanted] + more, RANGE[1]).tolist(), strict=True)
        variants = [(self.line.devices, with_values(solved.line.buffers, {(b, "capacity"): c})) for b, c in larger]
        gains, shares = (each / more for each in solved.changes(variants, lambda _: self._count(0), self._fineness))
        levels = capacities[:, None] * shares + np.diag(solved.levels)[:, wanted]
        found = np.zeros((len(point.figures), len(wanted)))
        found[MERIT], found[STOCK_COST] = gains, self.figures.stock_costs @ levels
        if len(self.figures.paths):  # Little's law: lead time is work in process over throughput.
            stays = self.figures.paths / self.figures.flows(self.results[point.sizes.tobytes()])
            found[LIMITED] = stays @ levels - np.outer(point.figures[LIMITED], gains / solved.capability)
        if (unknown := np.isnan(gains)).any():
            found[:, unknown] = super().jacobian(point, wanted[unknown]).figures
        return Jacobian(found, np.nan_to_num(shares[wanted]))

    def unit_changes(self, point: Point, wanted: Ints, can_fall: np.ndarray) -> tuple[Floats, Floats]:
        if not self._linearise or (self.line.material == "parts" and not self._is_plain):
            return super().unit_changes(point, wanted, can_fall)
        jacobian, sizes = self.jacobian(point, wanted).figures, (point.sizes + self._offsets)[wanted]
        more, less = jacobian.copy(), -jacobian  # The slope of throughput falls about as the square of the offset size.
        more[MERIT] *= sizes / (sizes + 1)
        less[MERIT] *= sizes / np.maximum(sizes - 1, sizes / 4)
        return more, less


class SimulationEvaluator(Evaluator):
    """Evaluates designs by simulation, with common random numbers and one run length for all."""

    least_step = _LEAST_SIMULATED_STEP

    def __init__(
        self, line: Line, problem: Problem, count: Callable[[int], None], effort: Effort, workers: Workers
    ) -> None:
        super().__init__(line, problem, count)
        self._effort, self._workers, self._jobs = effort, workers, effort.jobs

    def _solve(self, line: Line) -> LineResult:
        result = simulated_answer(line, "auto", self._effort._replace(jobs=self._jobs)).result
        for b, is_backlog in open_queues(line):
            figures, key = (
                vars(result.buffers[line.layout.buffer_names[b]]),
                "mean_backlog" if is_backlog else "mean_level",
            )
            if figures.get(f"{key}_half_width", 0.0) > _UNSETTLED * (figures[key] + self._offsets[b]):
                cause, remedy = (
                    "a queue would grow for ever, or nearly so",
                    "speed up the line, or allow larger buffers",
                )
                raise ModelError(cause, remedy, code="no_steady_state", path=("buffers", b))
        return result

    def at_each(self, designs: Sequence[Floats]) -> list[Point]:
        """Evaluate designs in parallel, each on a core of its own."""
        self._jobs = 1
        try:
            return list(self._workers.map(self.at, zip(designs)))
        finally:
            self._jobs = self._effort.jobs
