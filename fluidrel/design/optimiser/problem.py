"""The optimiser's objective and constraints. A design is an array of sizes: the capacities, then the pallet counts."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from fluidrel.design.sizes import resized, sizes_of
from fluidrel.model.line import Line
from fluidrel.results.line import LineResult
from fluidrel.support.arrays import Floats

MERIT, STOCK_COST, LIMITED = 0, 1, slice(2, None)
"""Indices into a design's figures: its merit, its cost of stock, and the figures that have an upper limit.

With a fill rate to keep, those begin with each store's shortage: the share of its demand that is not met at once. With
a limit on lead time, they end with the lead time of each path.
"""

Merit = Literal["throughput", "fill rate", "lead time"]
"""What a design is judged by. Where arrivals or demand fix the throughput, only the other two tell designs apart."""

_LEAD_TIME_FIRST = 10.0  # The weight of a missed limit on lead time in `violation`, beside that of a missed target.
_NO_TIME = 1e-9  # The material that counts as waiting where none does, so that a lead time of 0 has an inverse.


def least_fill_rate(result: LineResult) -> float | None:
    """The lowest fill rate among a line's buffers with demand, or None if it has none."""
    return min((each.fill_rate for each in result.buffers.values() if each.fill_rate is not None), default=None)


class Point(NamedTuple):
    """A design and its figures, which are NaN if it could not be solved."""

    sizes: Floats
    figures: Floats


@dataclass(frozen=True)
class Problem:
    """Maximise margin × merit − space_costs · sizes − the cost of stock, within the constraints.

    Every size also has a tiny cost, so that none grows for no gain: making it e times as large must add `resolution` to
    the merit.
    """

    buffers: int  # How many of the sizes are capacities.
    low: Floats  # The lower bound of each size.
    high: Floats  # The upper bound of each size.
    whole: np.ndarray  # Which sizes are whole numbers.
    offsets: Floats  # The scale of each size: merit is about linear in log(size + offset).
    margin: float
    space_costs: Floats
    stock_costs: Floats
    total: float  # The most capacity in all; or infinite.
    target: float  # The least merit; or 0.
    limit: float  # The most lead time; or infinite.
    fill_rates: Floats  # The least fill rate of each buffer with demand; or empty.
    unbounded: np.ndarray  # Which buffers stay unbounded. Their sizes are 0, so that they count in no total or cost.
    usual_merit: float  # The merit of a usual design, which gives merit its scale.
    merit: Merit = "throughput"
    fineness: float = 0.0  # The least change of a fill rate, or relative change of merit, that is worth pursuing.

    def line(self, line: Line, sizes: Floats, checked: bool = True) -> Line:
        """The line with a design's sizes, as from `resized`."""
        return resized(line, np.where(self.unbounded, math.inf, sizes), checked)

    def sizes(self, line: Line) -> Floats:
        """The design of a line. It has an infinite size where an unbounded buffer is to get a capacity."""
        return np.where(self.unbounded, 0.0, sizes_of(line))

    def merit_of(self, result: LineResult) -> float:
        """The merit of a solved design: its throughput, its lowest fill rate, or the inverse of its lead time."""
        if self.merit == "lead time":
            return 1 / ((result.lead_time or 0.0) + _NO_TIME / result.capability)
        return result.capability if self.merit == "throughput" else least_fill_rate(result) or 0.0

    def shortages(self, figures: Floats) -> Floats:
        """The shortage of each store, among these figures."""
        return figures[..., LIMITED][..., : len(self.fill_rates)]

    def lead_time(self, figures: Floats) -> Floats:
        """The longest lead time among these figures; 0 unless it is limited."""
        return figures[..., LIMITED][..., len(self.fill_rates) :].max(axis=-1, initial=0.0)

    @property
    def resolution(self) -> float:
        """The least change of merit that is worth pursuing."""
        return self.fineness * (self.usual_merit or 1.0)

    @cached_property
    def free(self) -> np.ndarray:
        """The indices of the sizes whose bounds let them change."""
        return np.flatnonzero(self.high > self.low)

    @property
    def tolerance(self) -> float:
        """The smallest change of the objective that counts."""
        return self.margin * self.resolution

    def logs(self, sizes: Floats) -> Floats:
        """The coordinates in which the search steps: log(1 + size / offset) for each size."""
        return np.log1p(sizes / self.offsets)

    def from_logs(self, logs: Floats) -> Floats:
        """The inverse of `logs`. A size that is within rounding of a bound is put on it."""
        sizes = self.offsets * np.expm1(logs)
        sizes = np.where(sizes > self.high * (1 - 1e-9), self.high, sizes)
        return np.where(sizes < self.low + 1e-9 * (self.low + self.offsets), self.low, sizes)

    def objective(self, sizes: Floats, figures: Floats) -> Floats:
        """The value to maximise. Like `slack` and `violation`, it takes one design, or a row for each of many."""
        costs = sizes @ self.space_costs + figures[..., STOCK_COST] + self.tolerance * self.logs(sizes).sum(axis=-1)
        return self.margin * figures[..., MERIT] - costs

    def slack(self, figures: Floats) -> Floats:
        """How far the merit is above its target, and each shortage and lead time below its limit."""
        limits = np.full(figures[..., LIMITED].shape[-1], self.limit)
        limits[: len(self.fill_rates)] = 1 - self.fill_rates
        return np.concatenate([figures[..., :1] - self.target, limits - figures[..., LIMITED]], axis=-1)

    def violation(self, figures: Floats) -> Floats:
        """A weighted sum of the shares by which the target and the limits are missed. NaN figures give infinity."""
        late, allowed = np.maximum(self.lead_time(figures) / self.limit - 1, 0), 1 - self.fill_rates
        short = np.maximum(1 - figures[..., MERIT] / self.target, 0) if self.target else 0 * figures[..., MERIT]
        unmet = (np.maximum(self.shortages(figures) - allowed, 0) / allowed).sum(axis=-1)
        return np.nan_to_num(short + unmet + _LEAD_TIME_FIRST * late, nan=math.inf)

    def allows(self, sizes: Floats) -> np.ndarray:
        """Whether designs keep to the bounds, to whole numbers and to the total."""
        within = (self.low <= sizes) & (sizes <= self.high) & ((sizes == sizes.round()) | ~self.whole)
        within &= sizes < math.inf
        return within.all(axis=-1) & (sizes[..., : self.buffers].sum(axis=-1) <= self.total * (1 + 1e-12))

    def rank(self, point: Point) -> tuple[float, float]:
        """A sort key that puts the best design first: its violation, and then minus its objective."""
        return float(self.violation(point.figures)), -float(np.nan_to_num(self.objective(*point), nan=-math.inf))

    def is_better(self, new: Point, old: Point, least: float = 0.0) -> bool:
        """Whether `new` violates the constraints less than `old`; or, if both keep to them, gains over `least`."""
        (short, loss), (was_short, old_loss) = self.rank(new), self.rank(old)
        return short < was_short * (1 - 1e-6) if was_short else not short and loss < old_loss - least

    def projected(self, sizes: Floats, whole: np.ndarray, fill: bool = False) -> Floats:
        """A nearby design within the bounds and the total capacity, in which the sizes that `whole` marks are rounded.

        With `fill`, the capacities are scaled to use all of the total.
        """
        count, sizes = self.buffers, np.clip(sizes, self.low, self.high)
        if fill or sizes[:count].sum() > self.total:
            sizes[:count] = _shared_out(sizes[:count], self.low[:count], self.high[:count], self.total)
        sizes[count:] = np.where(whole[count:], sizes[count:].round(), sizes[count:])
        if whole[:count].any():
            rounded = np.flatnonzero((whole & (self.high > self.low))[:count])
            total = min(round(amount := sizes[rounded].sum()), self.total - (sizes[:count].sum() - amount))
            sizes[rounded] = _rounded(sizes[rounded], self.high[rounded], total)
        return sizes


def _shared_out(weights: Floats, low: Floats, high: Floats, total: float) -> Floats:
    """Capacities in proportion to `weights`, as far as the bounds allow, that sum to `total` if they can."""
    weights = np.maximum(weights, 1e-12 * weights.max() + 1e-100)
    factors = np.sort(np.concatenate([low, np.minimum(high, total)]) / np.tile(weights, 2))  # The sum bends at these.
    sums = np.clip(np.outer(factors, weights), low, high).sum(axis=1)
    found = np.clip(np.interp(total * (1 - 1e-15), sums, factors) * weights, low, high)
    return np.where(found < low + 1e-9 * found.max(), low, found)


def _rounded(capacities: Floats, high: Floats, total: float) -> Floats:
    """Whole capacities near these that sum to `total`. Those with the largest fractions are rounded up."""
    whole = np.floor(capacities + 1e-9)
    rising = [b for b in np.argsort(whole - capacities, kind="stable") if whole[b] < high[b]]
    whole[rising[: max(int(total + 1e-9 - whole.sum()), 0)]] += 1
    return whole
