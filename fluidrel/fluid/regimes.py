"""The stationary distribution of a queue with any number of layers.

Rule 1 gives each layer's slab, as it does for a single layer. Rule 2 is then a Markov chain of *junctions*: the nodes
on the planes, and a gate for each node that flux enters by passing through a plane. A gate leads on at rate 1, and
holds no probability.
"""

from typing import NamedTuple

import numpy as np

from fluidrel.fluid.algebra import gather, sparse_product, stationary
from fluidrel.fluid.layers import END, Layers
from fluidrel.fluid.queue import integrate, solve_interior, spread
from fluidrel.fluid.slabs import FULL_PRECISION
from fluidrel.fluid.solver import SECONDS_PER_CALL, check_residual, expected_seconds
from fluidrel.support.arrays import Flags, Floats, Ints, add_product, add_scaled, set_scaled, total
from fluidrel.support.compiling import Entry, kernel
from fluidrel.support.progress import Wait

Arcs = tuple[Ints, Ints, Floats]


class SteadyState(NamedTuple):
    """The steady state of a queue. Each array has an entry for each node."""

    queue: Layers
    probability: Floats
    entering: Floats  # The flux into it from a plane.
    hitting: Floats  # The flux of its limiting transition.
    moment: Floats  # Its part of the mean level.
    residual: float

    @property
    def mean_level(self) -> float:
        """The mean of the level, in which one below 0 counts as 0."""
        return float(self.moment[self.queue.planes[self.queue.place // 2] >= 0].sum())

    def frequency(self, inside: Flags) -> float:
        """How often the queue leaves the nodes that are marked `inside`."""
        q = self.queue
        by_events = (self.probability[q.source] * q.rate)[inside[q.source] & ~inside[q.target]].sum()
        return float(by_events + self.hitting[inside & ~inside[q.landing]].sum())


@kernel
def _rates(arcs: Arcs, row: Ints, rows: int, column: Ints, columns: int) -> Floats:
    """The matrix of the arcs whose ends have a row and a column within these bounds."""
    source, target, rate = arcs
    matrix = np.zeros((rows, columns))
    for a in range(len(source)):
        if 0 <= row[source[a]] < rows and 0 <= column[target[a]] < columns:
            matrix[row[source[a]], column[target[a]]] += rate[a]
    return matrix


def _solve_layers(planes: Floats, place: Ints, drift: Floats, landing: Ints, junction: Ints, arcs: Arcs) -> Floats:
    """Four rows with an entry for each node: its probability, its part of the mean level, and its two fluxes.

    The fluxes are `entering` and `hitting`, as in `SteadyState`.
    """
    size, count = len(place), 0
    for i in range(size):
        count = max(count, junction[i] + 1)
    on, within, rows = np.zeros(size, np.int64), np.zeros(size, np.int64), np.zeros(count, np.int64)
    for i in range(size):
        on[i] = -1 if place[i] % 2 else junction[i]
    for j in range(count):
        rows[j] = j
    chain, solved = _rates(arcs, on, count, on, count), []
    for k in range(len(planes) - 1):
        nodes, states = np.zeros(size, np.int64), 0
        for i in range(size):
            within[i] = states if place[i] == 2 * k + 1 else -1
            nodes[states] = i
            states += place[i] == 2 * k + 1
        speeds, entries = np.zeros(states), _rates(arcs, on, count, within, states)
        for j in range(states):
            speeds[j] = drift[nodes[j]]
            if junction[nodes[j]] >= 0:
                entries[junction[nodes[j]], j] = 1.0
        inner = _rates(arcs, within, states, within, states)
        interior = solve_interior(speeds, inner, planes[k + 1] - planes[k], FULL_PRECISION)
        moving = interior.order[interior.still :]
        into, out_of = np.zeros((count, len(moving))), np.zeros((count, len(moving)))
        gather(into, entries, rows, moving)
        sparse_product(out_of, into, interior.slabs[-1])
        for j in range(len(moving)):
            lands = junction[landing[nodes[moving[j]]]]
            add_scaled(chain[:, lands : lands + 1], out_of[:, j : j + 1], 1.0)
        solved.append((nodes, interior, into, out_of))
    masses, found = stationary(chain), np.zeros((4, size))
    for i in range(size):
        if on[i] >= 0:
            found[0, i], found[1, i] = masses[on[i]], masses[on[i]] * planes[place[i] // 2]
    for k in range(len(planes) - 1):
        nodes, interior, into, out_of = solved[k]
        entering, leaving, thickness = np.zeros(into.shape[1]), np.zeros(into.shape[1]), planes[k + 1] - planes[k]
        add_product(entering, masses, into)
        add_product(leaving, masses, out_of)
        integrals = spread(interior, integrate(interior, entering, thickness))
        for j in range(len(interior.order)):
            found[0, nodes[j]] = integrals[0, j]
            found[1, nodes[j]] = planes[k] * integrals[0, j] + thickness * integrals[1, j]
        for j in range(len(entering)):
            node = nodes[interior.order[interior.still + j]]
            found[2, node], found[3, node] = entering[j], leaving[j]
    set_scaled(found, found, 1 / total(found[0]))
    return found


LAYERS = Entry(_solve_layers, "the solver of fluid queues")


def solve_layers(queue: Layers, once: bool = False) -> SteadyState:
    """Solve a queue whose nodes are all recurrent. What is solved only `once` is not worth compiling for."""
    size, layers = len(queue.place), len(queue.planes) - 1
    stands = np.append(queue.place % 2 == 0, False)
    stands[queue.landing] = True
    junction = np.where(stands[:END], stands[:END].cumsum() - 1, -1)
    seconds = layers * expected_seconds(int((queue.place % 2).sum()) // layers)
    solve = LAYERS.interpreted if once or seconds > SECONDS_PER_CALL else LAYERS.choose(1e-3 * layers + 4e-4 * size)
    with Wait("solving exactly") as wait:
        wait.expect(seconds)
        found = solve(
            queue.planes, queue.place, queue.drift, queue.landing, junction, (queue.source, queue.target, queue.rate)
        )
    probability, moment, entering, hitting = found
    # Rule 2 and the integral of Rule 1 say that as much flows into each node as out of it.
    flows = np.concatenate([probability[queue.source] * queue.rate, hitting])
    into = np.bincount(np.concatenate([queue.target, queue.landing % size]), flows, size)
    out_of = np.bincount(np.concatenate([queue.source, np.arange(size)]), flows, size)
    check_residual(residual := float(np.abs(into - out_of).sum() / (flows.sum() or 1.0)))
    return SteadyState(queue, probability, entering, hitting, moment, residual)
