"""A fluid queue in its general form: planes on which the level can stand, and layers through which it moves.

The G/V/W graph is the case of one layer, W, between two planes. Regimes add layers, and so does a start between
the ends. Every question about time is then asked of a queue that is changed in one of the few ways below.
"""

from typing import NamedTuple

import numpy as np

from fluidrel.fluid.solver import Equations
from fluidrel.support.arrays import Flags, Floats, Ints

END = -1
"""As the target of an arc or a limiting transition: the process is not followed any further."""

# A warm-up is left at this multiple of the slowest rate, so that any queue has reached its steady state by then.
_WARM_UP_EXIT = 1e-60


class Layers(NamedTuple):
    """A fluid queue's nodes and arcs. A node is a state of the model in one *place*: a plane or a layer.

    An arc stays in its place, or leads from a plane to a node that moves away from it.
    """

    planes: Floats  # Their levels, up to the capacity. The first is 0, or below that for a backlog in steady state.
    place: Ints  # For each node: 2k on plane k, and 2k + 1 in the layer above that.
    drift: Floats
    landing: Ints  # For a node with drift, where its limiting transition leads: onto a plane, or through it.
    origin: Ints  # The node that it was copied from, in the original queue.
    timed: Flags  # Whether time passes in it. It does not in a warm-up.
    start: Floats  # The chance of starting in it. A node with drift starts at the plane that it moves away from.
    source: Ints  # For each arc.
    target: Ints
    rate: Floats
    seam: float = -1.0  # The level of a plane that is there only for the start, and changes nothing that passes it.

    @classmethod
    def of(cls, planes: Floats, place: Ints, drift: Floats, landing: Ints, arcs: tuple[Ints, Ints, Floats]) -> "Layers":
        """An original queue, in which each node is its own `origin`. It has no start yet."""
        size = len(place)
        landing = np.where(drift != 0, landing, END)
        return cls(planes, place, drift, landing, np.arange(size), np.ones(size, bool), np.zeros(size), *arcs)

    @classmethod
    def of_equations(cls, equations: Equations, rates: Floats, capacity: float) -> "Layers":
        """The queue of a G/V/W graph, with its nodes in the same order."""
        e = equations
        place = np.repeat([0, 2, 1], [e.empty, e.edges - e.empty, len(e.drift)])
        drift, landing = np.append(np.zeros(e.edges), e.drift), np.append(np.full(e.edges, END), e.landing)
        arcs = e.source, e.target, e.factor * rates[e.parameter]
        return cls.of(np.array([0.0, capacity]), place, drift, landing, arcs)

    @property
    def leaving(self) -> Floats:
        """For each node, the sum of the rates of its arcs."""
        return np.bincount(self.source, self.rate, len(self.place)).astype(float)

    def _redirected(self, to: Ints) -> "Layers":
        """A copy in which every arc, landing and start that led to node i leads to node to[i] instead."""
        to = np.append(to, END)
        start = np.bincount(to[:-1] + 1, self.start, len(to))[1:].astype(float)
        return self._replace(target=to[self.target], landing=to[self.landing], start=start)

    def only(self, nodes: Ints) -> "Layers":
        """A copy with only these nodes, in this order. An arc that led to any other node leads to END."""
        number = np.full(len(self.place) + 1, END)
        number[nodes] = np.arange(len(nodes))
        kept = number[self.source] != END
        own = {name: getattr(self, name)[nodes] for name in ("place", "drift", "origin", "timed", "start")}
        arcs = {"source": number[self.source[kept]], "target": number[self.target[kept]], "rate": self.rate[kept]}
        return self._replace(landing=number[self.landing[nodes]], **own, **arcs)

    def reachable(self) -> "Layers":
        """A copy without the nodes that cannot be reached from the start."""
        source, target = np.append(self.source, np.arange(len(self.place))), np.append(self.target, self.landing)
        reached = np.append(self.start > 0, True)
        while len(found := target[reached[source] & ~reached[target]]):
            reached[found] = True
        return self.only(np.flatnonzero(reached[:-1]))

    def ending_in(self, marked: Flags) -> "Layers":
        """The queue that ends when it comes to a marked node, or starts in one."""
        return self._redirected(np.where(marked, END, np.arange(len(marked))))

    def without_instants(self) -> "Layers":
        """The queue without the nodes that take no time, which at a capacity of 0 are those between the planes."""
        if self.planes[-1] > 0:
            return self
        past = self._redirected(np.where(self.drift != 0, self.landing, np.arange(len(self.place))))
        return past.only(np.flatnonzero(self.place % 2 == 0))

    def cut(self, level: float) -> "Layers":
        """An equivalent queue with a plane at this level, which lies from 0 to the capacity."""
        if level in self.planes:
            return self._replace(seam=-1.0) if level == self.seam else self
        k, size = int(np.searchsorted(self.planes, level)), len(self.place)
        lower = np.flatnonzero(self.place == 2 * k - 1)
        still, rising, falling = (lower[np.sign(self.drift[lower]) == sign] for sign in (0, 1, -1))
        above = np.append(np.arange(size), END)  # Each node's copy in the upper part, and what it is on the plane.
        above[lower] = size + np.arange(len(lower))
        on = above.copy()
        on[still], on[falling] = size + len(lower) + np.arange(len(still)), falling
        entry = np.append(np.arange(size), END)
        entry[falling] = above[falling]
        inside, standing = np.isin(self.source, lower), np.isin(self.source, still)
        copied = np.concatenate([np.arange(size), lower, still])
        landing, start = entry[self.landing][copied], np.zeros(len(copied))
        landing[rising], landing[above[falling]], start[entry[:-1]] = above[rising], falling, self.start
        place = self.place + 2 * (self.place >= 2 * k)
        return Layers(
            np.insert(self.planes, k, level),
            np.concatenate([place, np.full(len(lower), 2 * k + 1), np.full(len(still), 2 * k)]),
            self.drift[copied],
            landing,
            self.origin[copied],
            self.timed[copied],
            start,
            np.concatenate([self.source, above[self.source[inside]], on[self.source[standing]]]),
            np.concatenate(
                [
                    np.where(inside, self.target, entry[self.target]),
                    above[self.target[inside]],
                    on[self.target[standing]],
                ]
            ),
            np.concatenate([self.rate, self.rate[inside], self.rate[standing]]),
            self.seam,
        )

    def starting(self, level: float, state: Ints, chances: Floats) -> "Layers":
        """A copy that starts at this level. Original node i is in state[i], and `chances` are those of the states."""
        queue = self.cut(level)
        plane, state = 2 * int(np.searchsorted(queue.planes, level)), state[queue.origin]
        here = queue.place == plane + np.sign(queue.drift)
        falls = state[here & (queue.drift <= 0)]  # A state rises from a plane only if it can do nothing else there.
        here &= (queue.drift <= 0) | ~np.isin(state, falls)
        return queue._replace(start=here * chances[state], seam=-1.0 if level in self.planes else level)

    def seen_at_random(self, then: "Layers", becomes: Ints, weight: Floats) -> "Layers":
        """The queue `then`, on the same planes, started from this queue's steady state.

        Node i of this queue is weighted by weight[i], and becomes node becomes[i] of `then`. This queue runs first as a
        warm-up, which takes no time, and which it leaves at a vanishing rate.
        """
        size, seen = len(self.place), np.flatnonzero(weight > 0)
        slowest = self.rate.min() if len(self.rate) else np.abs(self.drift).max() / (self.planes[-1] or 1) or 1.0
        shifted = np.append(size + np.arange(len(then.place)), END)
        return Layers(
            self.planes,
            np.append(self.place, then.place),
            np.append(self.drift, then.drift),
            np.append(self.landing, shifted[then.landing]),
            np.append(self.origin, then.origin),
            np.append(np.zeros(size, bool), then.timed),
            np.eye(1, size + len(then.place), int(np.argmin(self.place % 2)))[0],
            np.concatenate([self.source, seen, shifted[then.source]]),
            np.concatenate([self.target, shifted[becomes[seen]], shifted[then.target]]),
            np.concatenate([self.rate, _WARM_UP_EXIT * slowest * weight[seen] / weight.max(), then.rate]),
        )

    def steady(self) -> "Layers":
        """The queue that starts from its stationary distribution. All of its nodes must be recurrent."""
        return self.seen_at_random(self, np.arange(len(self.place)), np.ones(len(self.place)))
