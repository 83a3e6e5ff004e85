"""From what is asked of the optimiser to the searches that it takes: for capacities, lead time and pallets."""

import math
from dataclasses import dataclass

import numpy as np

from fluidrel.design.goals import Goals, resized
from fluidrel.design.lead_time import within_lead_time
from fluidrel.design.pallet_counts import check_lead_time, choose_counts
from fluidrel.design.scales import buffer_flows
from fluidrel.errors import ModelError
from fluidrel.methods.choosing import smooth_answer
from fluidrel.model.line import Line
from fluidrel.results.line import LineResult
from fluidrel.support.arrays import Floats
from fluidrel.support.progress import Progress
from fluidrel.support.text import number


@dataclass(frozen=True)
class Plan:
    """A goal and its constraints. Arrays list the buffers, and then the pallets."""

    low: Floats
    high: Floats
    budget: float
    target: float | None
    margin: float | None
    costs: Floats  # (space and stock, buffers and pallets)
    limit: float | None  # On lead time.
    integer: bool
    choose_pallets: bool

    @property
    def goal(self) -> str:
        """Its name."""
        return "most profit" if self.margin else "least capacity" if self.target else "most capability"

    def profit(self, line: Line, result: LineResult) -> float:
        """The profit per unit time of a solved line."""
        room = [buffer.capacity for buffer in line.buffers] + [pallets.count for pallets in line.pallets]
        stock = [b.mean_level for b in result.buffers.values()]
        stock += [pallets.count - result.pallets[pallets.name].mean_free for pallets in line.pallets]
        return (self.margin or 0.0) * result.capability - float(np.sum(self.costs * [room, stock]))

    def _sized(self, line: Line, limit: float | None, progress: Progress) -> tuple[Line, int]:
        """The line with the best capacities for its present pallets, and how many sets were tried."""
        count = len(line.buffers)
        low, high, costs = self.low[:count], self.high[:count], self.costs[:, :count]
        if (low == high).all() and self.choose_pallets:
            return resized(line, low), 0
        goals = Goals(line, low, high, self.budget, self.integer, progress)
        if self.margin is not None:
            best = goals.most_profit(self.margin, costs)
        elif self.target is not None:
            best = goals.least_capacity(self.target)
        else:
            best = goals.most_capability() if self.budget < math.inf else np.ceil(goals.ample())
        if limit is not None and goals.lead_time(best) > limit:
            best = within_lead_time(goals, limit, self.margin or 1.0, costs, best)
            if self.target is not None:
                self._check_target(resized(line, best), limit)
                best = Goals(line, low, best, math.inf, self.integer, progress).least_capacity(self.target)
        return resized(line, best), goals.evaluations

    def _check_target(self, line: Line, limit: float | None) -> None:
        if self.target is not None and (highest := smooth_answer(line).result.capability) < self.target:
            within = "" if limit is None else f" with a lead time of at most {number(limit)}"
            raise ModelError(
                f"target_capability: {number(self.target)} cannot be reached{within}; the highest capability is "
                f"{highest:.6g}, so lower the target, widen the limits or improve a device"
            )

    def best(self, line: Line, progress: Progress) -> tuple[Line, int]:
        """The best line, and how many sets of capacities were tried.

        Buffers are first sized as if the pallets to be chosen were ample. Where pallets then have to be few, for
        their cost or for the lead time, buffers are sized again.
        """
        count, profit = len(line.buffers), self.profit if self.margin else None
        bounds = {
            k: pair for k, pair in enumerate(zip(self.low[count:], self.high[count:], strict=True)) if pair[0] < pair[1]
        }
        if not (self.choose_pallets and bounds):
            return self._sized(line, self.limit, progress)
        ample = [p.replace(count=min(bounds[k][1], 1e15)) if k in bounds else p for k, p in enumerate(line.pallets)]
        line, tried = self._sized(line.replace(pallets=ample), None, progress)
        chosen = choose_counts(line, bounds, self.limit, self.target, profit)
        if self.limit is not None and self.target is not None and smooth_answer(chosen).result.capability < self.target:
            roomy = resized(
                line, np.minimum(self.high[:count], self.low[:count] + np.ceil(buffer_flows(line) * self.limit))
            )
            chosen = choose_counts(roomy, bounds, self.limit, None, None)
            self._check_target(chosen, self.limit)
        if self.limit is not None or profit:
            line, more = self._sized(chosen, self.limit, progress)
            chosen, tried = choose_counts(line, bounds, self.limit, self.target, profit), tried + more
        check_lead_time(chosen, self.limit)
        self._check_target(chosen, self.limit)
        return chosen, tried
