"""Ways to measure a design: by the default method, by equations without noise, and by paired runs."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from fluidrel.design.optimiser.problem import LEAD_TIMES, OUTPUT, STOCK_COST, Point, Problem
from fluidrel.design.scales import resized
from fluidrel.errors import FluidrelError
from fluidrel.methods.choosing import answer, noisy_answer, smooth_answer
from fluidrel.methods.contract import Effort, Linearised, Method
from fluidrel.model.distance import apart
from fluidrel.model.line import Line
from fluidrel.model.parameters import with_values
from fluidrel.model.quantities import RANGE
from fluidrel.results.line import LineResult
from fluidrel.support.arrays import Floats, Ints
from fluidrel.support.workers import Workers

_FINENESS, _FORCING = (2e-3, 2e-2), 20.0  # Derivatives are as rough as 20 times the last gain, within these limits.
_TOLERANCE = 0.01  # That of the decomposition's fixed point, as a share of the derivatives' fineness.
_EXACT_STEP, _ITERATED_STEP, _WIDE_STEP = 1e-6, 0.01, 0.15  # Shares of a size, where a slope comes from solving again.


class Slopes(NamedTuple):
    """Derivatives by some sizes."""

    figures: Floats  # (figures, those sizes)
    levels: Floats  # (those sizes, those sizes) Of each buffer's level as a share of its capacity; 0 if not known.


class Figures:
    """How a problem's figures follow from a line's result. `ways` marks the buffers from each source to each end."""

    def __init__(self, line: Line, problem: Problem) -> None:
        self._line, self._costs, layout = line, problem.stock_costs, line.layout
        sources = [j for j, station in enumerate(layout.stations) if not station.inputs] * (problem.limit < math.inf)
        paths = [path for first in sources for last in layout.final_stations if (path := layout.path(first, last))]
        self.ways, self._devices = np.zeros((len(paths), len(line.buffers))), np.zeros((len(paths), len(line.devices)))
        self.stock_costs = self._costs[: len(line.buffers)].copy()  # Of a unit in each buffer, with its pallets.
        for w, path in enumerate(paths):
            self.ways[w, list(path.buffers)] = 1.0
            self._devices[w, [d for j in path.stations for d in layout.stations[j].devices]] = line.material == "parts"
        for cost, loop in zip(self._costs[len(line.buffers) :], line.loops, strict=True):
            self.stock_costs[list(loop.buffers)] += cost
        self.unknown = np.full(2 + len(paths), np.nan)
        self.need_result = bool(paths) or self._costs[len(line.buffers) :].any()

    def flows(self, result: LineResult) -> Floats:
        """What passes each buffer."""
        named = {device.name: device for device in self._line.devices}
        made = {name: each.throughput for name, each in result.devices.items()}
        flows = [sum(made[name] * b.net_ratio(named[name]) for name in b.upstream) for b in self._line.buffers]
        return np.array(flows) + 1e-300

    def of(self, sizes: Floats, result: LineResult) -> Floats:
        levels, line = np.array([each.mean_level for each in result.buffers.values()]), self._line
        in_use = sizes[len(levels) :] - [each.mean_free for each in result.pallets.values()]
        times = np.zeros(0)
        if len(self.ways):  # The longest is the line's lead time. The others tell the search which would be next.
            stations = [line.layout.station_of[d] for d in range(len(line.devices))]
            holding, made = np.array([(1 - each.starved, each.throughput) for each in result.devices.values()]).T
            counts = [device.count for device in line.devices]
            stays = holding * counts / (np.bincount(stations, made)[stations] + 1e-300)
            times = self.ways @ (levels / self.flows(result)) + self._devices @ stays
            times = (result.lead_time or 0.0) - (times.max() - times)
        return np.concatenate([[result.capability, self._costs @ np.append(levels, in_use)], times])


class Gauge:
    """The default method's figures for designs of a line, each found once.

    Attributes:
        whole: Which sizes it takes only as whole numbers.
        results: The results so far, by the bytes of their sizes.
    """

    def __init__(
        self, line: Line, problem: Problem, count: Callable[[int], None], known: dict[bytes, LineResult] | None = None
    ) -> None:
        self.line, self.figures, self._offsets, self._count = line, Figures(line, problem), problem.offsets, count
        self.whole = np.arange(len(problem.low)) >= (line.material == "flow") * len(line.buffers)
        self.results = known or {}
        self.errors: list[FluidrelError] = []
        self._points: dict[bytes, Point] = {}
        self._step = _WIDE_STEP

    def _solve(self, line: Line) -> LineResult:
        return answer(line, "auto", Effort()).result

    def _measure(self, sizes: Floats) -> Floats:
        if (key := sizes.tobytes()) not in self.results:
            self.results[key] = self._solve(resized(self.line, sizes))
        return self.figures.of(sizes, self.results[key])

    def at(self, sizes: Floats) -> Point:
        """A design with its figures."""
        if (key := (sizes := sizes + 0.0).tobytes()) not in self._points:
            try:
                self._points[key] = Point(sizes, self._measure(sizes))
            except FluidrelError as error:
                self._points[key] = Point(sizes, self.figures.unknown)
                self.errors.append(error)
            self._count(1)
        return self._points[key]

    def at_each(self, designs: Sequence[Floats]) -> list[Point]:
        return [self.at(sizes) for sizes in designs]

    def _changes(self, point: Point, wanted: Ints, steps: Floats) -> Floats:
        """How the figures change as each of these sizes takes its step."""
        unit = np.eye(len(point.sizes))
        moved = self.at_each([point.sizes + step * unit[k] for k, step in zip(wanted, steps, strict=True)])
        return np.transpose([each.figures - point.figures for each in moved])

    def slopes(self, point: Point, wanted: Ints) -> Slopes:
        """The derivatives by these sizes, from solving again. They are 0 where that fails."""
        sizes = (point.sizes + self._offsets)[wanted]
        steps = np.where(self.whole[wanted], np.maximum((_WIDE_STEP * sizes).round(), 1.0), self._step * sizes)
        steps = np.where(sizes + steps > RANGE[1], -steps, steps)
        found = self._changes(point, wanted, steps) / (sizes * np.log1p(steps / sizes))
        return Slopes(np.nan_to_num(found), np.zeros((len(wanted), len(wanted))))

    def unit_changes(self, point: Point, wanted: Ints, can_fall: np.ndarray) -> tuple[Floats, Floats]:
        """How the figures change with one more of each of these sizes, and with one less of those that can fall."""
        more = np.nan_to_num(self._changes(point, wanted, np.ones(len(wanted))))
        return more, np.where(can_fall, self._changes(point, wanted, -1.0 * can_fall), -more)


class SmoothGauge(Gauge):
    """Figures from equations. A guide that has derivatives also takes parts of a place, and starts each solution from
    the one before."""

    def __init__(self, line: Line, problem: Problem, count: Callable[[int], None], guide: Method) -> None:
        super().__init__(line, problem, count)
        self._guide, self._latest, self._step = guide, list[Linearised](), _EXACT_STEP
        self._fineness, self._last_output = _FINENESS[1], 0.0
        if guide.linearise:
            self.whole, self._step = np.arange(len(problem.low)) >= len(line.buffers), _ITERATED_STEP

    def _solve(self, line: Line) -> LineResult:
        return smooth_answer(line).result

    def _solved(self, sizes: Floats) -> Linearised:
        assert self._guide.linearise
        line = resized(self.line, sizes, checked=False)
        for solved in self._latest:
            if (solved.line.buffers, solved.line.pallets) == (line.buffers, line.pallets):
                return solved
        solved = (self._latest[0].near if self._latest else self._guide.linearise)(line, _TOLERANCE * self._fineness)
        self._latest = [solved, *self._latest[:2]]
        return solved

    def _measure(self, sizes: Floats) -> Floats:
        if not self._guide.linearise:
            return super()._measure(sizes)
        solved = self._solved(sizes)
        if not self.figures.need_result:
            return np.array(
                [solved.capability, self.figures.stock_costs @ (solved.levels * sizes[: len(solved.levels)])]
            )
        self.results[sizes.tobytes()] = result = solved.result()
        return self.figures.of(sizes, result)

    def slopes(self, point: Point, wanted: Ints) -> Slopes:
        """The derivatives by these sizes, all from one solution as far as it has them."""
        if not self._guide.linearise or wanted.max() >= len(self.line.buffers):
            return super().slopes(point, wanted)
        solved, capacities = self._solved(point.sizes), point.sizes[: len(self.line.buffers)]
        more, self._step = solved.probe * (point.sizes + self._offsets)[wanted], max(solved.step, _ITERATED_STEP)
        gain, self._last_output = float(apart(self._last_output, solved.capability)), solved.capability
        self._fineness = float(np.clip(_FORCING * gain, *_FINENESS))
        larger = zip(wanted.tolist(), np.minimum(capacities[wanted] + more, RANGE[1]).tolist(), strict=True)
        variants = [(self.line.devices, with_values(solved.line.buffers, {(b, "capacity"): c})) for b, c in larger]
        gains, shares = (each / more for each in solved.changes(variants, lambda _: self._count(0), self._fineness))
        levels = capacities[:, None] * shares + np.diag(solved.levels)[:, wanted]
        found = np.zeros((len(point.figures), len(wanted)))
        found[OUTPUT], found[STOCK_COST] = gains, self.figures.stock_costs @ levels
        if len(self.figures.ways):  # Little's law: a lead time is stock over flow.
            stays = self.figures.ways / self.figures.flows(self.results[point.sizes.tobytes()])
            found[LEAD_TIMES] = stays @ levels - np.outer(point.figures[LEAD_TIMES], gains / solved.capability)
        if (unknown := np.isnan(gains)).any():
            found[:, unknown] = super().slopes(point, wanted[unknown]).figures
        return Slopes(found, np.nan_to_num(shares[wanted]))

    def unit_changes(self, point: Point, wanted: Ints, can_fall: np.ndarray) -> tuple[Floats, Floats]:
        if not self._guide.linearise:
            return super().unit_changes(point, wanted, can_fall)
        slopes, sizes = self.slopes(point, wanted).figures, (point.sizes + self._offsets)[wanted]
        more, less = slopes.copy(), -slopes  # The slope of output falls about as the square of the offset size.
        more[OUTPUT] *= sizes / (sizes + 1)
        less[OUTPUT] *= sizes / np.maximum(sizes - 1, sizes / 4)
        return more, less


class PairedGauge(Gauge):
    """Figures from runs that all share their luck and their length, which is set by the run of one design."""

    def __init__(
        self, line: Line, problem: Problem, count: Callable[[int], None], effort: Effort, workers: Workers
    ) -> None:
        super().__init__(line, problem, count)
        self._effort, self._workers, self._jobs = effort, workers, effort.jobs

    def _solve(self, line: Line) -> LineResult:
        return noisy_answer(line, "auto", self._effort._replace(jobs=self._jobs)).result

    def at_each(self, designs: Sequence[Floats]) -> list[Point]:
        """Each design gets a core of its own."""
        self._jobs = 1
        try:
            return list(self._workers.map(self.at, zip(designs)))
        finally:
            self._jobs = self._effort.jobs
