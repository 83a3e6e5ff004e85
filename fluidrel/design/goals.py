"""The optimiser's three goals, each as a search over capacities."""

import math
from bisect import bisect_left

import numpy as np

from fluidrel.design.scales import buffer_flows, material_of_a_stop
from fluidrel.design.search import Measure, Slopes, Space, just_enough, least_total, maximise, polish, rounded
from fluidrel.errors import ModelError
from fluidrel.methods.catalogue import DECOMPOSITION
from fluidrel.methods.choosing import smooth_answer
from fluidrel.methods.contract import Linearised
from fluidrel.model.line import Line
from fluidrel.model.parameters import with_values
from fluidrel.model.quantities import RANGE
from fluidrel.support.arrays import Floats, Ints
from fluidrel.support.progress import Progress
from fluidrel.support.text import number

_RESOLUTION = 1e-6  # Gains below this share of capability are not pursued.
_VAST = 1e7  # A buffer of this many stops' worth of material stands for one without a limit.
_EXACT_STEP, _ITERATED_STEP = 1e-6, 0.01  # Shares of a capacity, where a slope must come from solving again.
_TOLERANCE, _ROUGH = 1e-5, 1e-3  # Of the fixed point and of its derivatives, which only guide the search.
_USUAL_EVALUATIONS = 10


def resized(line: Line, capacities: Floats) -> Line:
    """The line with these capacities."""
    return line.replace(buffers=[b.replace(capacity=c) for b, c in zip(line.buffers, capacities.tolist(), strict=True)])


def _relaxed(line: Line, capacities: Floats) -> Line:
    """The same without a check, so that the decomposition can be given parts of a place."""
    buffers = tuple(b.replace(capacity=c) for b, c in zip(line.buffers, capacities.tolist(), strict=True))
    return Line.model_construct(None, **{key: getattr(line, key) for key in Line.model_fields} | {"buffers": buffers})


class Goals:
    """A line, the bounds on its capacities and on their sum, and the best capacities for each goal."""

    def __init__(
        self,
        line: Line,
        low: Floats,
        high: Floats,
        budget: float,
        integer: bool,
        progress: Progress,
    ) -> None:
        self.line, self.budget, self.integer, self.progress = line, budget, integer, progress
        method, self.before = smooth_answer(line)
        self.stop, self.flows = material_of_a_stop(line), buffer_flows(line)
        self.unbounded = (high == math.inf) & (budget == math.inf)
        high = np.minimum(high, low + (budget - low.sum() if budget < math.inf else _VAST * self.stop))
        if integer:
            high = np.where(high > low, np.maximum(np.floor(high + 1e-9), low), high)
        self.space = Space(
            low, np.maximum(high, low), np.minimum(self.stop, np.maximum(high - low, 1e-9 * self.stop)) / 2
        )
        self.ageing = np.array([bool(buffer.failure_rate_per_capacity) for buffer in line.buffers])
        self.resolution, self.evaluations = _RESOLUTION * self.before.capability, 0
        self._latest: Linearised | None = None  # Each solution starts from the one before.
        self._guide = DECOMPOSITION if line.material == "parts" else method  # Only it takes parts of a place.
        self.capability = self.measure(1.0, np.zeros((2, len(low))))

    def _count(self, evaluations: int = 1) -> None:
        self.evaluations += evaluations
        self.progress(1 - math.exp(-self.evaluations / _USUAL_EVALUATIONS))

    def _solved(self, capacities: Floats) -> Linearised | None:
        """The guide's solution, if it is one that has derivatives."""
        if self._latest is None or capacities.tolist() != [buffer.capacity for buffer in self._latest.line.buffers]:
            line, latest = _relaxed(self.line, capacities), self._latest
            self._latest = latest.near(line, _TOLERANCE) if latest else self._guide.linearise(line, _TOLERANCE)
            self._count(self._latest is not None)
        return self._latest

    def measure(self, margin: float, costs: Floats) -> Measure:
        """margin × capability − Σ costs[0] × capacity − Σ costs[1] × mean level."""

        def value(capacities: Floats) -> float:
            if solved := self._solved(capacities):
                capability, levels = solved.capability, solved.levels * capacities
            else:
                self._count()
                result = smooth_answer(resized(self.line, capacities)).result
                capability, levels = result.capability, np.array([b.mean_level for b in result.buffers.values()])
            return margin * capability - float(costs[0] @ capacities + costs[1] @ levels)

        def slopes(capacities: Floats, wanted: Ints) -> Slopes:
            sizes, step = (capacities + self.stop)[wanted], _EXACT_STEP
            net, spent, levels = np.full(len(wanted), np.nan), costs[0, wanted], np.zeros((len(wanted), len(wanted)))
            if solved := self._solved(capacities):
                line, step, more = solved.line, max(solved.step, _ITERATED_STEP), solved.probe * sizes
                grown = capacities[wanted] + more
                larger = (
                    {(b, "capacity"): min(c, RANGE[1])} for b, c in zip(wanted.tolist(), grown.tolist(), strict=True)
                )
                variants = [(line.devices, with_values(line.buffers, values)) for values in larger]
                gains, moved = solved.changes(variants, lambda _: self._count(0), _ROUGH)
                moved = np.nan_to_num(moved) / more
                spent = spent + costs[1] * capacities @ moved + (costs[1] * solved.levels)[wanted]
                net, levels = margin * gains / more - spent, moved[wanted]
            base = value(capacities) if np.isnan(net).any() else 0.0
            for k in np.flatnonzero(np.isnan(net)):
                b, probe = wanted[k], capacities.copy()
                probe[b] = min(probe[b] + step * sizes[k], RANGE[1])
                net[k] = (value(probe) - base) / (step * sizes[k])
            return Slopes(net, spent, levels)

        return Measure(value, slopes)

    def lead_time(self, capacities: Floats) -> float:
        """That of the line with these capacities, as `solve` gives it if it can."""
        if self.line.material == "parts" and (capacities % 1).any() and (solved := self._solved(capacities)):
            return solved.result().lead_time or 0.0
        return smooth_answer(resized(self.line, capacities)).result.lead_time or 0.0

    def relaxed_best(self, margin: float, costs: Floats, starts: list[Floats]) -> Floats:
        """The capacities with the most profit, in any numbers, from the best of these starts and the usual ones."""
        measure = self.measure(margin, costs)
        start = max([*starts, *self._ladder()[1:5:2]], key=measure.value)
        return maximise(self.space, measure, start, self.budget, margin * self.resolution)

    def _best(self, measure: Measure, starts: list[Floats], resolution: float, spend_all: bool) -> Floats:
        space = self.space
        start = max(starts, key=measure.value) if len(starts) > 1 else starts[0]
        best = maximise(space, measure, start, self.budget, resolution)
        best = space.filled(best, self.budget) if spend_all else best
        if not self.integer:
            return best
        whole = rounded(space, best, self.budget if spend_all else min(best.sum() + 0.5, self.budget))
        return polish(space, measure, whole, self.budget, resolution * len(whole), spend_all)

    def _ladder(self) -> list[Floats]:
        """Starts from small buffers to large ones."""
        sizes = (
            np.clip(size * self.stop, self.space.low, self.space.high) for size in (0, 0.3, 1, 3, 10, 30, 100, 1000)
        )
        return [c if c.sum() <= self.budget else self.space.filled(c, self.budget) for c in sizes]

    def most_capability(self) -> Floats:
        spend_all = not self.ageing.any()
        starts = [self.space.filled(self.stop, self.budget)] if spend_all else self._ladder()
        return self._best(self.capability, starts, self.resolution, spend_all)

    def most_profit(self, margin: float, costs: Floats) -> Floats:
        free = self.unbounded & ~self.ageing & ~costs.any(axis=0)
        if free.any():
            name = self.line.layout.buffer_names[free.argmax()]
            raise ModelError(
                f"space in {name!r} costs nothing, so more is always better; give space_cost, stock_cost or a bound"
            )

        return self._best(self.measure(margin, costs), self._ladder(), margin * self.resolution, False)

    def ample(self) -> Floats:
        """The capacities that give the most capability of all."""
        space = self.space
        starts = [np.where(self.ageing, capacities, space.high) for capacities in self._ladder()]
        if not self.ageing.any():
            return space.high
        ageing = Space(np.where(self.ageing, space.low, space.high), space.high, self.stop / 2)
        start = max(starts, key=self.capability.value)
        return maximise(ageing, self.capability, start, math.inf, self.resolution)

    def least_capacity(self, target: float) -> Floats:
        space, ample = self.space, self.ample()
        ample = np.ceil(ample) if self.integer else ample

        def solved(capacities: Floats) -> float:
            return smooth_answer(resized(self.line, capacities)).result.capability

        if (highest := solved(ample)) < target:
            raise _unreachable(target, highest)
        best = least_total(space, self.capability, target, ample, self.resolution)
        if self.line.material == "parts" and len(self.line.buffers) == 1:  # The search was led by another method.
            counts = range(int(space.low[0]), int(ample[0]))
            return space.low + bisect_left(counts, True, key=lambda count: solved(np.array([float(count)])) >= target)
        if not self.integer:  # The answer must reach the target when it is solved afresh, too.
            roomy = space.between(best, np.maximum(best, ample), 0.01)
            return just_enough(space, solved, target, best, roomy if solved(roomy) >= target else ample)
        total = best.sum() + 1 - 1e-3
        whole, reached = rounded(space, best, total), -math.inf
        while True:
            whole = polish(space, self.capability, whole, total, self.resolution / 10, True)
            before, reached = reached, solved(whole)
            if reached >= target:
                return whole
            if reached <= before or (whole >= space.high).all():
                raise _unreachable(target, max(before, reached))
            total += 1
            whole = rounded(space, np.maximum(whole, best), total)


def _unreachable(target: float, highest: float) -> ModelError:
    return ModelError(
        f"target_capability: {number(target)} cannot be reached; the highest capability that buffers can give is "
        f"{highest:.6g}, so lower the target, widen the bounds or improve a device"
    )
