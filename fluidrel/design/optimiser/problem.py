"""What is asked of the optimiser. A design is an array of sizes: the capacities, and then the counts of pallets."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fluidrel.support.arrays import Floats

OUTPUT, STOCK_COST, LEAD_TIMES = 0, 1, slice(2, None)
"""A design's figures: its capability, the cost of its stock, and under a limit the lead time of each way through it."""

_LEAD_TIME_FIRST = 10.0  # Of two designs that both fall short, the one nearer to the limit on lead time is better.


class Point(NamedTuple):
    """A design and its figures, which are NaN if it could not be solved."""

    sizes: Floats
    figures: Floats


@dataclass(frozen=True)
class Problem:
    """Seek the most of margin × capability − space_costs · sizes − the cost of stock, within the constraints.

    Room is never quite free: making a size e times as large must gain `resolution`, so none is taken for nothing.
    """

    buffers: int  # How many of the sizes are capacities.
    low: Floats
    high: Floats
    whole: np.ndarray  # Which sizes are whole numbers.
    offsets: Floats  # Output responds to a size about as to log(size + offset).
    margin: float
    space_costs: Floats
    stock_costs: Floats
    total: float  # The most capacity; or infinite.
    target: float  # The least capability; or 0.
    limit: float  # The most lead time; or infinite.
    resolution: float = 0.0  # The least change of capability that is worth pursuing.

    @cached_property
    def free(self) -> np.ndarray:
        """The places of the sizes that have room to move."""
        return np.flatnonzero(self.high > self.low)

    @property
    def nothing(self) -> float:
        """The least change of `worth` that counts."""
        return self.margin * self.resolution

    def logs(self, sizes: Floats) -> Floats:
        """The coordinates in which the search steps."""
        return np.log1p(sizes / self.offsets)

    def from_logs(self, logs: Floats) -> Floats:
        """The sizes at these coordinates. Those next to a bound are put on it."""
        sizes = self.offsets * np.expm1(logs)
        sizes = np.where(sizes > self.high * (1 - 1e-9), self.high, sizes)
        return np.where(sizes < self.low + 1e-9 * (self.low + self.offsets), self.low, sizes)

    def worth(self, sizes: Floats, figures: Floats) -> Floats:
        """What is sought. This and the next two take one design, or a row for each of many."""
        costs = sizes @ self.space_costs + figures[..., STOCK_COST] + self.nothing * self.logs(sizes).sum(axis=-1)
        return self.margin * figures[..., OUTPUT] - costs

    def slack(self, figures: Floats) -> Floats:
        """How far the capability is above its target, and each lead time below the limit."""
        return np.concatenate([figures[..., :1] - self.target, self.limit - figures[..., LEAD_TIMES]], axis=-1)

    def shortfall(self, figures: Floats) -> Floats:
        """By what shares the target and the limit are missed, in one number."""
        late = figures[..., LEAD_TIMES].max(axis=-1, initial=0.0) / self.limit - 1
        short = 1 - figures[..., OUTPUT] / self.target if self.target else 0 * figures[..., OUTPUT]
        return np.nan_to_num(np.maximum(short, 0) + _LEAD_TIME_FIRST * np.maximum(late, 0), nan=math.inf)

    def allows(self, sizes: Floats) -> np.ndarray:
        """Whether designs keep to the bounds, to whole numbers and to the total."""
        within = (self.low <= sizes) & (sizes <= self.high) & ((sizes % 1 == 0) | ~self.whole)
        return within.all(axis=-1) & (sizes[..., : self.buffers].sum(axis=-1) <= self.total * (1 + 1e-12))

    def rank(self, point: Point) -> tuple[float, float]:
        """The less, the better: first by the shortfall, and then by the worth."""
        return float(self.shortfall(point.figures)), -float(np.nan_to_num(self.worth(*point), nan=-math.inf))

    def gains(self, new: Point, old: Point, least: float = 0.0) -> bool:
        """Whether one design is better than another; by over `least`, if both keep to the constraints."""
        (short, loss), (was_short, old_loss) = self.rank(new), self.rank(old)
        return short < was_short * (1 - 1e-6) if was_short else not short and loss < old_loss - least

    def fitted(self, sizes: Floats, whole: np.ndarray, fill: bool = False) -> Floats:
        """The nearest design within the bounds and the total, with these sizes whole. To `fill` is to use the total."""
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
