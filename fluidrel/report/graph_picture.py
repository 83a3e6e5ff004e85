"""A picture of the G/V/W graph."""

import math

import networkx as nx
import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch, FancyBboxPatch

from fluidrel.errors import ModelError
from fluidrel.markov.graph import Node
from fluidrel.model.arguments import require_result
from fluidrel.report.canvas import ACCENT, COLOURS, INK, PALE, Picture, literal
from fluidrel.report.graph_text import TITLES, edge_label

_MOST_NODES, _MOST_LABELS = 300, 70
_EDGE_COLOURS = {"internal": INK, "limiting": ACCENT, "boundary": COLOURS["down"]}
_BEND = 0.16


def _places(graph: nx.DiGraph, radius: float) -> dict[Node, np.ndarray]:
    """Place W on a circle, with falling states toward G on the left and rising ones toward V on the right."""
    inner = sorted((node for node in graph if node[0] == "W"), key=lambda node: graph.nodes[node]["drift"])
    angles = sorted((2 * math.pi * (k + 0.25) / max(len(inner), 1) for k in range(len(inner))), key=math.cos)
    places = {node: radius * np.array([math.cos(a), math.sin(a)]) for node, a in zip(inner, angles, strict=True)}
    for subset, side in (("G", -1), ("V", 1)):
        nodes = [node for node in graph if node[0] == subset]
        for k, node in enumerate(nodes):
            height = 2 * (k + 0.5) / len(nodes) - 1
            places[node] = np.array([side * (radius + 1.9 + (0.9 if k % 2 else 0.0)), 1.15 * radius * height])
    return places


def plot_graph(graph: nx.DiGraph) -> Figure:
    """Draw the result of `markov_graph`, with its subsets side by side, and limiting and boundary arcs dotted.

    Args:
        graph: What `markov_graph` returned, with at most 300 states.

    Example:
        >>> import fluidrel as fr
        >>> a, b = (fr.Device(name=name, rate=1, mtbf=90, mttr=10) for name in "AB")
        >>> line = fr.Line.series(a, fr.Buffer(capacity=20), b)
        >>> fr.save_figure(fr.plot_graph(fr.markov_graph(line)), "graph.svg")
    """
    if "components" not in require_result("graph", graph, nx.DiGraph, "markov_graph").graph:
        raise ModelError("is not a G/V/W graph", "give what markov_graph returns", code="wrong_type", path=("graph",))
    if len(graph) > _MOST_NODES:
        raise ModelError(
            f"{len(graph):,} states are too many for a picture, which takes {_MOST_NODES}",
            "write DOT or GraphML",
            code="too_large",
            path=("graph",),
            place="",
        )
    radius = max(2.2, 0.2 * sum(node[0] == "W" for node in graph))
    places, wide, high = _places(graph, radius), radius + 3.7, 1.15 * radius + 0.9
    figure = Picture(figsize=(1.7 * wide, 1.7 * high))
    axes = figure.add_axes((0, 0, 1, 1), xlim=(-wide, wide), ylim=(-high, high))
    axes.set_axis_off()
    spans = {"G": (-wide + 0.1, 2.4), "W": (-radius - 0.8, 2 * radius + 1.6), "V": (wide - 2.5, 2.4)}
    for subset, (left, width) in spans.items():
        axes.add_patch(
            FancyBboxPatch(
                (left, -high + 0.5),
                width,
                2 * high - 0.6,
                "round,pad=0,rounding_size=0.2",
                color=PALE,
                alpha=0.6,
                zorder=0,
            )
        )
        axes.text(left + width / 2, high - 0.4, TITLES[subset], ha="center", va="center", color=INK, weight="bold")
    for source, target, data in graph.edges(data=True):
        start, end, colour = places[source], places[target], _EDGE_COLOURS[data["kind"]]
        style = "-" if data["kind"] == "internal" else ":"
        axes.add_patch(
            FancyArrowPatch(
                tuple(start),
                tuple(end),
                connectionstyle=f"arc3,rad={_BEND}",
                arrowstyle="-|>",
                mutation_scale=11,
                shrinkA=16,
                shrinkB=16,
                color=colour,
                linestyle=style,
            )
        )
        if (label := edge_label(target, data)) and graph.number_of_edges() <= _MOST_LABELS:
            along = end - start
            share = 0.4 if data["kind"] == "internal" else 0.2
            x, y = start + share * along + 2 * share * (1 - share) * _BEND * np.array([along[1], -along[0]])
            box = {"facecolor": "white", "edgecolor": "none", "pad": 0.6, "alpha": 0.85}
            axes.text(x, y, label, fontsize=7.5, ha="center", va="center", color=colour, bbox=box)
    for node, (x, y) in places.items():
        box = {"boxstyle": "round,pad=0.4", "facecolor": "white", "edgecolor": INK}
        axes.text(x, y, literal(node[1], 24), ha="center", va="center", fontsize=9, bbox=box)
    key = f"{graph.graph['components']}.   Dotted: limiting (blue) and boundary (red) transitions."
    axes.text(0, -high + 0.22, literal(key, 140), ha="center", va="center", fontsize=8, color=INK)
    return figure
