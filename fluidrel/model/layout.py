"""The shape of a line: its stations, and the tree that they form with the buffers."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

from fluidrel.errors import FieldError, KeyPath, dotted, listing, suggest
from fluidrel.model.buffer import Buffer
from fluidrel.model.device import Device

Link = tuple[str, tuple[str, ...] | None, tuple[str, ...] | None]
"""A buffer's name, and the names of its upstream and downstream devices; None on a side with arrivals or demand."""


@dataclass(frozen=True)
class Station:
    """A station: parallel devices, which have the same buffers on both sides.

    All three fields index the line's devices or buffers.
    """

    devices: tuple[int, ...]
    inputs: tuple[int, ...]
    outputs: tuple[int, ...]


class Loop(NamedTuple):
    """A segment of a line, such as pallets travel: its stations in flow order, and the buffers between them."""

    stations: tuple[int, ...]
    buffers: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Layout:
    """Stations, and for each buffer the indices of the stations that fill and empty it."""

    buffer_names: tuple[str, ...]
    stations: tuple[Station, ...]
    upstream: tuple[tuple[int, ...], ...]
    downstream: tuple[tuple[int, ...], ...]

    @cached_property
    def station_of(self) -> dict[int, int]:
        """From each device's index to the index of its station."""
        return {d: j for j, station in enumerate(self.stations) for d in station.devices}

    @property
    def final_stations(self) -> list[int]:
        """The stations without an output buffer."""
        return [j for j, station in enumerate(self.stations) if not station.outputs]

    @property
    def final_devices(self) -> list[int]:
        """The devices without an output buffer."""
        return [device for j in self.final_stations for device in self.stations[j].devices]

    @property
    def stores(self) -> list[int]:
        """The buffers that customers take from. With the final stations, they are where material leaves the line."""
        return [b for b, stations in enumerate(self.downstream) if not stations]

    @cached_property
    def flow_order(self) -> list[int]:
        """All stations, each after those that feed it."""
        feeding = [sum(len(self.upstream[b]) for b in station.inputs) for station in self.stations]
        order = [j for j, count in enumerate(feeding) if not count]
        for j in order:  # The list grows.
            for k in (k for b in self.stations[j].outputs for k in self.downstream[b]):
                feeding[k] -= 1
                order += [k] * (not feeding[k])
        return order

    def side_rates(self, b: int, buffer: Buffer, devices: Sequence[Device]) -> list[dict[int, float]]:
        """For the two sides of buffer number `b`, each device's top rate after scrap. The parts may be copies."""
        sides = ([d for j in side for d in self.stations[j].devices] for side in (self.upstream[b], self.downstream[b]))
        return [{d: devices[d].count * devices[d].top_rate * buffer.net_ratio(devices[d]) for d in s} for s in sides]

    def path(self, first: int, last: int) -> Loop | None:
        """The segment from one station downstream to another, or None if no material flows that way."""
        before, reached = dict[int, tuple[int, int]](), [first]
        for j in reached:
            for b in self.stations[j].outputs:
                before.update(dict.fromkeys(self.downstream[b], (j, b)))
                reached += self.downstream[b]
        if last not in reached:
            return None
        stations, buffers = [last], []
        while stations[-1] != first:
            j, b = before[stations[-1]]
            stations.append(j)
            buffers.append(b)
        return Loop(tuple(stations[::-1]), tuple(buffers[::-1]))

    @property
    def is_serial(self) -> bool:
        """Whether stations and buffers alternate along one path."""
        sides = [*self.upstream, *self.downstream, *(side for s in self.stations for side in (s.inputs, s.outputs))]
        return all(len(side) <= 1 for side in sides)


def unknown_device(name: str, known: Iterable[str], path: KeyPath, *position: int) -> FieldError:
    """The error for a name that no device has. `path` leads to its key, and `position` to it if that holds a list."""
    cause, remedy = f"unknown device {name!r}", suggest(name, known)
    return FieldError(cause, remedy, code="unknown_name", path=path + position, place=dotted(path))


def _shape_fault(paths: Sequence[KeyPath], cause: str, remedy: str, *, code: str) -> FieldError:
    """The error for devices and buffers that are joined wrongly. Its path leads to the first; the rest are related."""
    return FieldError(cause, remedy, code=code, path=paths[0], place="", related=paths[1:])


@lru_cache(maxsize=64)
def lay_out(devices: tuple[str, ...], links: tuple[Link, ...]) -> Layout:
    """Group devices into stations, and check that they form one tree with the buffers."""
    sides: dict[str, tuple[list[int], list[int]]] = {name: ([], []) for name in devices}
    for b, (_, upstream, downstream) in enumerate(links):
        for key, names, side in (("upstream", upstream, 1), ("downstream", downstream, 0)):
            if names == ():
                remedy = f"list at least one device, or give {'arrivals' if side else 'demand'}"
                raise FieldError("is missing", remedy, code="missing", path=("buffers", b, key))
            for k, name in enumerate(names or ()):
                if name not in sides:
                    raise unknown_device(name, devices, ("buffers", b, key), k)
                sides[name][side].append(b)
    loose = [d for d, name in enumerate(devices) if sides[name] == ([], [])]
    if loose and links:
        raise _shape_fault(
            [("devices", d) for d in loose],
            f"not connected to any buffer: {listing(devices[d] for d in loose)}",
            "name each device as some buffer's upstream or downstream (a capacity of 0 couples devices rigidly)",
            code="not_connected",
        )
    groups: dict[tuple[tuple[int, ...], tuple[int, ...]], list[int]] = {}
    for d, (inputs, outputs) in enumerate(sides.values()):
        groups.setdefault((tuple(inputs), tuple(outputs)), []).append(d)
    stations = tuple(Station(tuple(members), *key) for key, members in groups.items())
    names = tuple(link[0] for link in links)
    _check_tree(stations, devices, names)
    fill: list[list[int]] = [[] for _ in links]
    empty: list[list[int]] = [[] for _ in links]
    for s, station in enumerate(stations):
        for b in station.outputs:
            fill[b].append(s)
        for b in station.inputs:
            empty[b].append(s)
    return Layout(names, stations, tuple(map(tuple, fill)), tuple(map(tuple, empty)))


def _check_tree(stations: tuple[Station, ...], devices: tuple[str, ...], buffers: tuple[str, ...]) -> None:
    import networkx as nx

    graph = nx.MultiGraph()
    graph.add_node(devices[0])
    for station in stations:
        graph.add_edges_from((devices[station.devices[0]], buffers[b]) for b in station.inputs + station.outputs)
    if nx.is_tree(graph):
        return
    paths: dict[str, KeyPath] = {name: ("devices", d) for d, name in enumerate(devices)}
    paths |= {name: ("buffers", b) for b, name in enumerate(buffers)}
    if not nx.is_forest(graph):
        members = [edge[0] for edge in nx.find_cycle(graph)]
        last = max(set(members) & set(buffers), key=paths.__getitem__)  # The buffer that closed the loop.
        at_fault = [paths[name] for name in dict.fromkeys([last, *members])]
        cause = f"a loop runs through {listing(members, 40)}"
        raise _shape_fault(at_fault, cause, "a line must be a tree, so remove one link", code="not_a_tree")
    joined = nx.node_connected_component(graph, devices[0])
    others = [node for node in graph if node not in joined]
    cause = f"not connected to {devices[0]!r}: {listing(others)}"
    remedy = "join the parts with a buffer, or make them separate models"
    raise _shape_fault([paths[name] for name in others], cause, remedy, code="not_connected")
