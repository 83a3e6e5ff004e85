"""The G/V/W graph as DOT, as GraphML, and as its equations."""

import math
from typing import Any

import networkx as nx

from fluidrel.markov.graph import Node
from fluidrel.support.text import printable

TITLES = {"G": "G: empty", "W": "W: in between", "V": "V: full"}


def _quoted(text: str) -> str:
    return '"' + printable(text).replace("\\", "\\\\").replace('"', '\\"').replace("&", "&amp;") + '"'


def edge_label(target: Node, data: dict[str, Any]) -> str:
    """The text beside an edge in a drawing: its rate's symbol, or the level at which a control switches."""
    if data["kind"] != "limiting":
        return data["symbol"]
    return f"at {data['level']:g}" if "level" in data and target[0] == "W" else ""


def to_dot(graph: nx.DiGraph) -> str:
    """The graph in the DOT language, with subsets as clusters, and limiting and boundary arcs dotted."""
    index = {node: i for i, node in enumerate(graph)}
    lines = ["digraph markov {", "  rankdir=LR;", "  node [shape=ellipse];"]
    for subset, title in TITLES.items():
        nodes = [f"    n{index[node]} [label={_quoted(node[1])}];" for node in graph if node[0] == subset]
        lines += [f"  subgraph cluster_{subset} {{", f"    label={_quoted(title)};", *nodes, "  }"]
    for source, target, data in graph.edges(data=True):
        label = edge_label(target, data)
        style = "solid" if data["kind"] == "internal" else "dotted"
        lines.append(f"  n{index[source]} -> n{index[target]} [label={_quoted(label)}, style={style}];")
    return "\n".join([*lines, "}", ""])


def to_graphml(graph: nx.DiGraph) -> str:
    """The graph as GraphML. Nodes have names like "G:011", and nodes and edges keep their attributes."""
    named = nx.DiGraph(**{key: printable(v) if isinstance(v, str) else v for key, v in graph.graph.items()})
    names = {node: printable(":".join(node)) for node in graph}
    named.add_nodes_from(
        (names[node], {**data, "code": printable(data["code"])}) for node, data in graph.nodes(data=True)
    )
    named.add_edges_from((names[source], names[target], data) for source, target, data in graph.edges(data=True))
    return "\n".join(['<?xml version="1.0" encoding="utf-8"?>', *nx.generate_graphml(named), ""])


def _stands_at(graph: nx.DiGraph, node: Node) -> float | None:
    """The level of a node that is a point mass: empty, full, or at a control's mark. None for one with a density."""
    return {"G": 0.0, "V": graph.graph["capacity"]}.get(node[0], graph.nodes[node].get("level"))


def _level(graph: nx.DiGraph, level: float, is_top: bool = True) -> str:
    return "zM" if level == graph.graph["capacity"] and is_top else f"{level:g}"


def _unknown(graph: nx.DiGraph, node: Node, time: str, at: str = "z") -> str:
    if (level := _stands_at(graph, node)) is None:
        return f"P[{node[1]}]({at}{time})"
    return f"F[{node[1]}]({_level(graph, level, node[0] == 'V')}{time})"


def _balance(graph: nx.DiGraph, node: Node, time: str) -> str:
    """Inflow less outflow, along the edges that Rule 1 or Rule 2 counts."""
    out = [data["symbol"] for data in graph[node].values() if data["kind"] != "limiting"]
    terms, level = [f"-({' + '.join(out)}) {_unknown(graph, node, time)}"] * bool(out), _stands_at(graph, node)
    for source, data in graph.pred[node].items():
        if data["kind"] == "internal":
            terms.append(f"{data['symbol']} {_unknown(graph, source, time)}")
        elif level is not None:
            terms.append(f"{data['symbol']} {_unknown(graph, source, time, _level(graph, level, node[0] == 'V'))}")
    return " + ".join(terms) or "0"


def _entry_conditions(graph: nx.DiGraph, node: Node, time: str) -> list[str]:
    """The flux into a node with drift at the end that it moves away from, and at each mark where flux joins it."""
    own, conditions = graph.nodes[node], []
    rises, speed = own["drift"] > 0, f"{abs(own['drift']):.6g}"
    start = own.get("lowest", 0.0) if rises else own.get("highest", graph.graph["capacity"])
    entries = [(source, data) for source, data in graph.pred[node].items() if data["kind"] != "internal"]
    for level in sorted({start, *(data.get("level", start) for _, data in entries)} - {math.inf, -math.inf}):
        at = _level(graph, level, not rises)
        fluxes = [
            f"{data['symbol']} {_unknown(graph, s, time, at)}"
            for s, data in entries
            if data.get("level", start) == level
        ]
        after, before = (at, "") if level == start else (at + "+", at + "−") if rises else (at + "−", at + "+")
        fluxes += [f"{speed} {_unknown(graph, node, time, before)}"] * bool(before)
        conditions.append(f"  {speed} {_unknown(graph, node, time, after)} = {' + '.join(fluxes) or '0'}")
    return conditions


def _change(graph: nx.DiGraph, node: Node, time: str) -> str:
    """The left side of a node's equation."""
    drift = graph.nodes[node]["drift"]
    if not time:
        return f"{drift:.6g} P[{node[1]}]'(z)" if drift else "0"
    return f"{drift:.6g} ∂{_unknown(graph, node, time)}/∂z + " * bool(drift) + f"∂{_unknown(graph, node, time)}/∂t"


def to_equations(graph: nx.DiGraph, dynamic: bool = False) -> str:
    """The equations in the notation of Stepanyants and Victorova: steady-state, or transient as in their (8)."""
    inner, time = [node for node in graph if node[0] == "W"], ",t" * dynamic
    lines = [f"Components of a state code: {graph.graph['components']}", f"Rates: {graph.graph['rates'] or 'none'}"]
    lines += ["A number before a rate is the pace of a slowed device; the product is the starred rate, such as λ*."]
    titles = {"W": f"Rule 1, in W ({graph.graph.get('floor', 0):g} < z < zM = {graph.graph['capacity']:g})"}
    for subset, title in (titles | {"G": "Rule 2, in G (z = 0)", "V": "Rule 2, in V (z = zM)"}).items():
        nodes = [node for node in graph if node[0] == subset]
        lines += ["", title]
        for node in nodes:
            span = "lowest" in (own := graph.nodes[node]) and f", for {own['lowest']:g} < z < {own['highest']:g}"
            lines.append(f"  {_change(graph, node, time)} = {_balance(graph, node, time)}{span or ''}")
    lines += ["", "Boundary conditions"]
    lines += [line for node in inner if graph.nodes[node]["drift"] for line in _entry_conditions(graph, node, time)]
    marks = sorted({level for _, level in graph.nodes(data="level") if level is not None})
    masses = " + ".join(f"Σ F({at}{time})" for at in dict.fromkeys(["0", *(f"{mark:g}" for mark in marks), "zM"]))
    lines += ["", "Normalisation", f"  Σ ∫ P(z{time}) dz + {masses} = 1"]
    return "\n".join(map(printable, lines)) + "\n"
