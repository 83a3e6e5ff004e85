"""The probability that any final station delivers.

With one final station this is known. Several are idle together when a stop before their fork reaches them all, and
are otherwise taken to be independent.
"""

import math

import networkx as nx

from fluidrel.decomposition.network import Network
from fluidrel.fluid.algebra import Floats
from fluidrel.model.layout import Layout


def line_availability(layout: Layout, network: Network, idle: Floats, stopping: Floats) -> float:
    """`idle` is the share of time that each station moves nothing; `stopping`, that each link's buffer stops it."""
    finals = [j for j, station in enumerate(layout.stations) if not station.outputs]
    if len(finals) == 1:
        return 1 - float(idle[finals[0]])
    stopped = dict(
        zip(zip(network.station.tolist(), network.buffer.tolist(), strict=True), stopping.tolist(), strict=True)
    )
    flow = nx.DiGraph()
    for j, station in enumerate(layout.stations):
        flow.add_edges_from((j, k, {"buffer": b}) for b in station.outputs for k in layout.downstream[b])
    # For each station that no other has claimed: the chance that all finals after it are idle, and the share of
    # its own idle time that reaches them all.
    open_: dict[int, tuple[float, float]] = {}
    for j in reversed(list(nx.topological_sort(flow))):
        branches = [(k, flow[j][k]["buffer"], *open_.pop(k)) for k in flow[j] if k in open_]
        if not layout.stations[j].outputs:
            open_[j] = (float(idle[j]), 1.0)
        elif branches:
            blocked = {b: stopped[j, b] for b in layout.stations[j].outputs}
            reach = [(b, min(stopped[k, b] / max(idle[j] - blocked[b], 1e-300), 1.0) * on) for k, b, _, on in branches]
            common = max(idle[j] - sum(blocked.values()), 0.0) * min(share for _, share in reach)
            for cause, time in blocked.items():  # One branch that blocks the fork starves the others.
                others = min((share for b, share in reach if b != cause), default=0.0)
                common += others * min([time, *(dark for _, b, dark, _ in branches if b == cause)])
            common = min(common, *(dark for _, _, dark, _ in branches))
            apart = math.prod((dark - common) / (1 - common) for _, _, dark, _ in branches)
            open_[j] = (common + (1 - common) * apart, common / max(idle[j], 1e-300))
    return 1 - math.prod(dark for dark, _ in open_.values())
