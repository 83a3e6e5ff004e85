"""A flow through one buffer with controls or a backlog, as a fluid queue with a layer between each two marks.

A control is one more component of a state. It changes only when the level reaches one of its marks, by a limiting
transition. While no control switches, the line is an ordinary G/V/W system whose devices have other top rates. A
backlog is a level below 0.
"""

import math
from functools import cache
from typing import Any, NamedTuple

import networkx as nx
import numpy as np

from fluidrel.fluid.layers import END, Layers
from fluidrel.markov.chains import ALWAYS, OPERATION
from fluidrel.markov.graph import SUBSETS, G, V, W, recurrent
from fluidrel.markov.groups import Group, buffer_chain, components
from fluidrel.markov.line import TOTALS, LineSystem, grouped_system
from fluidrel.markov.system import all_rates, check_size
from fluidrel.model.buffer import Buffer
from fluidrel.support.arrays import Floats, Ints

Acting = tuple[bool, ...]
"""Whether each control of each group is slowing it."""


class _Node(NamedTuple):
    place: int  # As in `Layers`.
    acting: Acting
    state: int  # The joint state of the groups and the buffer.


class _Regime(NamedTuple):
    """The line while some controls act. Its tables are by subset and joint state."""

    built: LineSystem
    drift: dict[int, float]
    moves: dict[tuple[int, int], list[tuple[int, float, str]]]  # The next joint state, the rate and its symbol.
    rewards: dict[tuple[int, int], Floats]
    codes: dict[int, str]


def _throttled(group: Group, speed: float) -> Group:
    """The group at this share of its top rate, at which its clocks run as if the buffer had slowed it."""
    chain = group.chain
    paces = [1.0 if clock == ALWAYS else speed if clock == OPERATION else speed > 0 for *_, clock in chain.shape.arcs]
    rates = tuple(pace * rate for pace, rate in zip(paces, chain.rates, strict=True))
    return group._replace(chain=chain._replace(tops=tuple(speed * top for top in chain.tops), rates=rates))


def _regime(groups: list[Group], buffer: Buffer, acting: Acting) -> _Regime:
    flags = iter(acting)
    active = [[control for control in group.controls if next(flags)] for group in groups]
    speeds = [min((control.speed for control in own), default=1.0) for own in active]
    system, _, rewards = built = grouped_system(list(map(_throttled, groups, speeds)), buffer, whole=True)
    flows, working, idle, _ = np.split(rewards[:, len(TOTALS) :], 4, axis=1)
    idle += working * (flows == 0)  # A stopped machine may stand beside one that works.
    working *= flows > 0
    rewards[:, TOTALS.index("availability")] = rewards[:, TOTALS.index("capability")] > 0
    stops = [[control for control in own if not control.speed] for own in active]
    blocks = [all(each.guards_full for each in own) if own else g.feeds for own, g in zip(stops, groups, strict=True)]
    e, t = system.equations, system.template
    keys = list(zip(t.subset.tolist(), t.state.tolist(), strict=True))
    moves: dict[tuple[int, int], list[tuple[int, float, str]]] = {key: [] for key in keys}
    symbols, rates = t.graph.graph["symbols"], system.rates.tolist()
    full = all_rates([*(groups[some[0]].chain for some in components(groups)), buffer_chain(buffer)]).tolist()
    for source, target, parameter, factor in zip(*(column.tolist() for column in e[4:]), strict=True):
        if rate := factor * rates[parameter]:
            pace = rate / full[parameter]
            moves[keys[source]].append((keys[target][1], rate, f"{pace:.6g}" * (pace != 1) + symbols[parameter]))
    return _Regime(
        built,
        dict(zip(t.state[e.edges :].tolist(), e.drift.tolist(), strict=True)),
        moves,
        dict(zip(keys, np.hstack([rewards, idle * blocks]), strict=True)),
        {state: code for (_, state), (_, code) in zip(keys, t.graph, strict=True)},
    )


class LayeredLine:
    """The recurrent nodes of a line whose level keeps from `floor`, which is 0 or less, to the buffer's capacity.

    Attributes:
        queue: The line as `Layers`.
        rewards: For each node, the columns of `LineSystem.rewards`, and then each group's share of blocked machines.
        state: Each node's joint state.
        built: The line's system while no control acts.
    """

    def __init__(self, groups: list[Group], buffer: Buffer, floor: float, most: int) -> None:
        self.controls = [control for group in groups for control in group.controls]
        marks = {float(mark) for control in self.controls for mark in (control.at, control.until)}
        self._planes = sorted({floor, 0.0, buffer.capacity} | marks)
        self._regime = cache(lambda acting: _regime(groups, buffer, acting))
        self.built = self._regime((False,) * len(self.controls)).built
        self._graph = self._explore(most)
        nodes = self._nodes = recurrent(self._graph, self._is_adrift, self._code, ("devices",))
        number = {node: i for i, node in enumerate(nodes)}
        landing, arcs = np.full(len(nodes), END), []
        for start, end, data in self._graph.edges(nodes, data=True):
            if data:
                arcs.append((number[start], number[end], data["rate"]))
            else:
                landing[number[start]] = number[end]
        source, target, rate = np.array(arcs).reshape(-1, 3).T
        place, drift = np.array([node.place for node in nodes]), np.array(list(map(self._drift, nodes)))
        self.queue = Layers.of(
            np.array(self._planes), place, drift, landing, (source.astype(int), target.astype(int), rate.copy())
        )
        self.rewards = np.array([self._regime(node.acting).rewards[self._subset(node), node.state] for node in nodes])
        self.state: Ints = np.array([node.state for node in nodes])

    def _subset(self, node: _Node) -> int:
        return G if not node.place else V if node.place == 2 * len(self._planes) - 2 else W

    def _drift(self, node: _Node) -> float:
        return self._regime(node.acting).drift[node.state] if node.place % 2 else 0.0

    def _is_adrift(self, node: _Node) -> bool:
        """Whether a node is in a layer but does not move, so that its level could be any."""
        return node.place % 2 == 1 and not self._drift(node)

    def _code(self, node: _Node) -> str:
        code = self._regime(node.acting).codes[node.state]
        return ("|" if "|" in code else "").join([code, *("0" if acts else "1" for acts in node.acting)])

    def _on_plane(self, place: int, acting: Acting, state: int) -> _Node:
        """The node that a state is in when it comes to a plane. Controls switch there, and it may drift off again."""
        level = self._planes[place // 2]
        acting = tuple(control.acts(level, acts) for control, acts in zip(self.controls, acting, strict=True))
        onward = place + int(np.sign(self._regime(acting).drift[state]))
        return _Node(min(max(onward, 0), 2 * len(self._planes) - 2), acting, state)

    def _explore(self, most: int) -> nx.DiGraph:
        """The nodes that an empty buffer leads to. A limiting edge has no attributes."""
        waiting = [self._on_plane(2 * self._planes.index(0.0), (False,) * len(self.controls), 0)]
        graph, sizes = nx.DiGraph(), [0] * (2 * len(self._planes))
        graph.add_nodes_from(waiting)
        for node in waiting:  # The list grows.
            place, acting, state = node
            sizes[place] += 1
            check_size(sizes[place], "use method 'simulation'", most)
            edges: list[tuple[_Node, dict[str, Any]]] = []
            for target, rate, symbol in self._regime(acting).moves[self._subset(node), state]:
                end = _Node(place, acting, target) if place % 2 else self._on_plane(place, acting, target)
                edges.append((end, {"rate": rate, "symbol": symbol}))
            if drift := self._drift(node):
                edges.append((self._on_plane(place + (1 if drift > 0 else -1), acting, state), {}))
            for end, data in edges:
                waiting += [end] * (end not in graph)
                graph.add_edge(node, end, **data)
        return graph

    def graph(self, is_topless: bool) -> nx.DiGraph:
        """The line's G/V/W graph, with one node in W for all layers in which a state occurs.

        Such a node has the `lowest` and the `highest` level at which it does. A node that stands on a mark has that
        `level`, and so has each limiting or boundary edge. A floor below 0 stands for none, as does the top if
        `is_topless`.
        """
        levels = [
            -math.inf if self._planes[0] else 0.0,
            *self._planes[1:-1],
            math.inf if is_topless else self._planes[-1],
        ]
        graph, names = nx.DiGraph(capacity=levels[-1], floor=levels[0]), {}
        for node in sorted(self._nodes, key=self._subset):
            subset, code, low, high = (
                self._subset(node),
                self._code(node),
                *(levels[(node.place + k) // 2] for k in (0, 1)),
            )
            if node.place % 2:
                known = graph.nodes.get(("W", code), {})
                span = {"lowest": min(low, known.get("lowest", low)), "highest": max(high, known.get("highest", high))}
            elif math.isinf(low):
                continue
            else:
                code, span = (f"{code}@{low:g}", {"level": low}) if subset == W else (code, {})
            names[node] = SUBSETS[subset], code
            graph.add_node(names[node], subset=SUBSETS[subset], code=code, drift=self._drift(node), **span)
        for start, end, data in self._graph.edges(names, data=True):
            if end not in names or names[start] == names[end]:
                continue
            if not data:
                drift = self._drift(start)
                data = {"kind": "limiting", "rate": abs(drift), "symbol": f"{abs(drift):.6g}"}
                data["level"] = levels[(start.place + (drift > 0)) // 2]
            elif start.place != end.place:
                data = data | {"kind": "boundary", "level": levels[start.place // 2]}
            graph.add_edge(names[start], names[end], **{"kind": "internal"} | data)
        graph.graph["rates"] = self.built.system.graph().graph["rates"]
        return graph
