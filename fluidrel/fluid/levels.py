"""The stationary distribution of the level: its density, distribution function, moments and quantiles.

A level below 0 is a backlog, and counts as 0.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from fluidrel.fluid.layers import Layers
from fluidrel.fluid.profile import moments, profile
from fluidrel.fluid.queue import Interior, solve_interior
from fluidrel.fluid.regimes import SteadyState, solve_layers
from fluidrel.fluid.slabs import POINTWISE
from fluidrel.support.arrays import Floats, Ints

_LEVELS_AT_ONCE = 1000
_SECTIONS = 32  # A search for a quantile cuts its interval into this many, since levels are cheap side by side.

Layer = tuple[Ints, Interior, Floats]
"""A solved layer: its nodes, its slabs, and the flux that enters them."""


def _layers(steady: SteadyState) -> Iterator[Layer]:
    queue = steady.queue
    for k, thickness in enumerate(np.diff(queue.planes)):
        inside = queue.place == 2 * k + 1
        nodes, number, own = np.flatnonzero(inside), inside.cumsum() - 1, inside[queue.source]
        inner = np.zeros((len(nodes), len(nodes)))
        inner[number[queue.source[own]], number[queue.target[own]]] = queue.rate[own]
        interior = solve_interior(queue.drift[nodes], inner, thickness, POINTWISE)
        yield nodes, interior, steady.entering[nodes[interior.order[interior.still :]]]


def _by_node(steady: SteadyState, layers: list[Layer], levels: Floats) -> tuple[Floats, Floats]:
    """The density, and the probability of at most each level, as (levels, nodes). A plane counts as below it."""
    planes, place = steady.queue.planes, steady.queue.place
    below = steady.probability * (levels[:, None] >= np.maximum(planes[(place + 1) // 2], 0.0))
    density = np.zeros_like(below)
    for k, (nodes, interior, entering) in enumerate(layers if planes[-1] else ()):
        inside = np.flatnonzero(
            (levels > planes[k] if planes[k] else levels >= 0) & (levels <= planes[k + 1]) & (planes[k] >= 0)
        )
        if len(inside):
            some = np.ix_(inside, nodes)
            density[some], below[some] = profile(
                interior, entering, planes[k + 1] - planes[k], levels[inside] - planes[k]
            )
    return density, below


@dataclass(frozen=True, eq=False)
class LevelDistribution:
    """The steady-state distribution of a buffer's level.

    It keeps only a function that builds its queue, and solves on demand, so a result stays small and cheap to make.
    """

    queue: Callable[[], Layers]

    def _solved(self) -> tuple[SteadyState, list[Layer]]:
        steady = solve_layers(self.queue(), once=True)
        return steady, list(_layers(steady))

    def evaluate(self, levels: Floats, weight: Floats | None = None) -> tuple[Floats, Floats]:
        """The density, and the probability of at most that level, in the shape of `levels`. Nodes may be weighted."""
        (steady, layers), flat = self._solved(), levels.ravel()
        density, below = np.zeros(flat.shape), np.zeros(flat.shape)
        for k in range(0, len(flat), _LEVELS_AT_ONCE):
            some = slice(k, k + _LEVELS_AT_ONCE)
            parts = _by_node(steady, layers, flat[some])
            density[some], below[some] = (part.sum(axis=1) if weight is None else part @ weight for part in parts)
        if weight is None:
            below[flat >= steady.queue.planes[-1]] = 1.0
        return density.reshape(levels.shape), np.clip(below, 0.0, 1.0).reshape(levels.shape)

    def moment(self, order: int) -> float:
        """The mean of the level to this power."""
        steady, layers = self._solved()
        planes, place = steady.queue.planes, steady.queue.place
        unit = steady.mean_level or 1.0  # In this unit, a vast capacity that is never reached does not overflow.
        standing = (place % 2 == 0) & (steady.probability > 0)
        found = steady.probability[standing] @ (np.maximum(planes[place[standing] // 2], 0.0) / unit) ** order
        for k, (nodes, interior, entering) in enumerate(layers):
            if planes[k] < 0:
                found += steady.probability[nodes].sum() * (order == 0)
            else:
                found += moments(interior, entering, planes[k], planes[k + 1], unit, order)[order]
        return float(found * np.float64(unit) ** order)

    def quantiles(self, shares: Floats) -> Floats:
        """For each share, the lowest level at which the distribution function reaches it."""
        (steady, layers), found = self._solved(), []
        planes, fractions = np.maximum(steady.queue.planes, 0.0), np.arange(1, _SECTIONS) / _SECTIONS

        def below(levels: Floats) -> Floats:
            return _by_node(steady, layers, levels)[1].sum(axis=1)

        for some in np.array_split(shares.ravel(), math.ceil(shares.size * _SECTIONS / _LEVELS_AT_ONCE) or 1):
            reached = np.searchsorted(below(planes[:-1]), some)
            low, high = planes[np.maximum(reached - 1, 0)], planes[reached]
            while (high - low > 1e-15 * high + 1e-200).any():
                grid = np.column_stack([low, low[:, None] + (high - low)[:, None] * fractions, high])
                short = (below(grid[:, 1:-1].ravel()).reshape(len(some), -1) < some[:, None]).sum(axis=1)
                low, high = (grid[np.arange(len(some)), short + k] for k in (0, 1))
            found.append(high)
        return np.concatenate(found).reshape(shares.shape)
