"""A picture of a line: where its symbols go, and the links between them."""

from itertools import accumulate
from typing import NamedTuple

import networkx as nx
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fluidrel.model.arguments import require_line
from fluidrel.model.base import Model
from fluidrel.model.line import Line
from fluidrel.report.canvas import INK, Picture
from fluidrel.report.diagram_parts import HALF_HEIGHT, HALF_WIDTH, Node, captions, draw_node
from fluidrel.report.pairing import check_pair
from fluidrel.report.wording import as_share
from fluidrel.results.line import LineResult

Point = tuple[float, float]

_COLUMNS, _MOST_COLUMNS = 12, 17  # A line longer than the second is continued in bands as wide as the first.
_LANE = 1.4
_WAY = 0.17  # The room beside a lane that each level of ways back takes.
_REWORK = "#9a4f0b"
_UPRIGHT_LANE, _UPRIGHT_STEP, _UPRIGHT_ROWS = 1.65, 0.85, 23
_INCHES = 0.72  # The length on paper of one unit of the drawing.


class _WayBack(NamedTuple):
    """The way of rework from one station to another. It runs further out than the ways that have a lower `level`."""

    source: Node
    target: Node
    words: str
    level: int


def _flow(line: Line) -> nx.DiGraph:
    graph = nx.DiGraph()
    buffers = [Node("conveyor" if buffer.travel_time else "tank", b) for b, buffer in enumerate(line.buffers)]
    for j, station in enumerate(line.layout.stations):
        graph.add_node(node := Node("station", j))
        graph.add_edges_from((buffers[b], node) for b in station.inputs)
        graph.add_edges_from((node, buffers[b]) for b in station.outputs)
    graph.add_edges_from((Node("source", b), buffers[b]) for b, each in enumerate(line.buffers) if each.arrivals)
    graph.add_edges_from((buffers[b], Node("customers", b)) for b in line.layout.stores)
    return graph


def _ways_back(line: Line) -> list[_WayBack]:
    """One way for each pair of stations between which rework goes. Ways that share a station differ in level."""
    shares: dict[tuple[int, ...], list[str]] = {}
    for d, loop in line.reworks.items():
        shares.setdefault(loop.stations, []).append(as_share(line.devices[d].rework_share))
    ways, highest = [], dict[int, int]()
    for stations in sorted(shares, key=len):
        level = 1 + max(highest.get(j, 0) for j in stations)
        highest |= dict.fromkeys(stations, level)
        words = f"{', '.join(list(dict.fromkeys(shares[stations]))[:3])} rework"
        ways.append(_WayBack(Node("station", stations[-1]), Node("station", stations[0]), words, level))
    return ways


def _grid(flow: nx.DiGraph) -> dict[Node, tuple[int, int]]:
    """Each node's column and lane. A node's longest branch stays in its lane, and the others go below."""
    sources, sinks = ([node for node, degree in degrees if not degree] for degrees in (flow.in_degree, flow.out_degree))
    root = sources[0] if len(sources) < len(sinks) else sinks[0]
    tree = nx.bfs_tree(flow.to_undirected(), root)
    depth: dict[Node, int] = {}
    for node in reversed(list(nx.topological_sort(tree))):
        depth[node] = 1 + max((depth[child] for child in tree[node]), default=0)
    places: dict[Node, tuple[int, int]] = {}
    lowest: dict[int, int] = {}  # The last lane in use in each column.
    waiting = [(root, 0, 0)]
    while waiting:
        node, column, lane = waiting.pop()
        path = [(node, column)]
        while children := sorted(tree[node], key=lambda child: -depth[child]):
            column, node = column + (1 if flow.has_edge(node, children[0]) else -1), children[0]
            if len(path) > 1 and column == path[-2][1]:  # The path turns back, and needs a new lane.
                break
            path.append((node, column))
        lane = max(lane, *(lowest.get(c, -1) + 1 for _, c in path))
        places.update({n: (c, lane) for n, c in path})
        lowest.update({c + step: max(lane, lowest.get(c + step, 0)) for _, c in path for step in (-1, 0, 1)})
        for n, c in path:
            waiting += [
                (child, c + (1 if flow.has_edge(n, child) else -1), lane) for child in tree[n] if child not in places
            ]
    return places


def _positions(flow: nx.DiGraph, above: float = 0.0) -> dict[Node, tuple[float, float, int]]:
    """Each node's x, y and band, with this much more room `above` each lane."""
    places = _grid(flow)
    first = min(column for column, _ in places.values())
    width = _COLUMNS if max(column for column, _ in places.values()) - first >= _MOST_COLUMNS else _MOST_COLUMNS
    rows = sorted({((column - first) // width, lane) for column, lane in places.values()})
    height = {row: -(_LANE + above) * k - 0.25 * row[0] for k, row in enumerate(rows)}
    bands = {node: divmod(column - first, width) for node, (column, _) in places.items()}
    return {node: (x, height[band, places[node][1]], band) for node, (band, x) in bands.items()}


def plot_line(line: Model, result: LineResult | None = None) -> Figure:
    """Draw the layout of a line, with its stations, buffers, conveyors, sources, customers and ways back for rework.

    Args:
        line: The line.
        result: Its solution or simulation. Tanks then show their mean level, and boxes how devices spend their time.

    Example:
        >>> import fluidrel as fr
        >>> a, b = (fr.Device(name=name, rate=1, mtbf=90, mttr=10) for name in "AB")
        >>> line = fr.Line.series(a, fr.Buffer(capacity=20), b)
        >>> fr.save_figure(fr.plot_line(line, fr.solve(line)), "line.svg")
    """
    line = require_line(line, "plot_line")
    if result is not None:
        check_pair(line, result)
    return draw_across(line, result)


def _canvas(left: float, right: float, bottom: float, top: float) -> tuple[Figure, Axes]:
    figure = Picture(figsize=(_INCHES * (right - left), _INCHES * (top - bottom)))
    axes = figure.add_axes((0, 0, 1, 1), xlim=(left, right), ylim=(bottom, top))
    axes.set_axis_off()
    return figure, axes


def _link(axes: Axes, path: list[Point], end: Point, colour: str = INK, dashes: str = "-") -> None:
    """Draw a line along the path, and an arrow from there to the end."""
    axes.plot(*zip(*path, strict=True), color=colour, linewidth=0.8, linestyle=dashes)
    style = {"arrowstyle": "-|>", "color": colour, "linewidth": 0.8, "shrinkA": 0, "shrinkB": 0, "mutation_scale": 8}
    axes.annotate("", end, path[-1], arrowprops=style, annotation_clip=False)


def _way_back(axes: Axes, path: list[Point], end: Point, words: str, at: Point, turned: bool) -> None:
    _link(axes, path, end, _REWORK, "--")
    ground = {"facecolor": "white", "edgecolor": "none", "pad": 0.8}
    axes.text(*at, words, ha="center", va="center", fontsize=6, color=_REWORK, rotation=90 * turned, bbox=ground)


def draw_across(line: Line, result: LineResult | None, bottleneck: str | None = None) -> Figure:
    """Draw the line with the flow from left to right."""
    flow, ways = _flow(line), _ways_back(line)
    places = _positions(flow)
    highest = max((way.level for way in ways), default=0)
    for k, way in enumerate(ways):
        if places[way.source][2] != places[way.target][2]:  # It comes from another band, over all before its target.
            ways[k] = way._replace(level=(highest := highest + 1))
    above = _WAY * highest
    positions = _positions(flow, above)
    right, bottom = max(x for x, _, _ in positions.values()) + 1.0, min(y for _, y, _ in positions.values()) - 1.0
    figure, axes = _canvas(-1.0 - above / 2, right, bottom, 0.6 + above)
    for source, target in flow.edges:
        (x, y, band), (to_x, to_y, to_band) = positions[source], positions[target]
        start, end = (x + HALF_WIDTH[source.kind], y), (to_x - HALF_WIDTH[target.kind], to_y)
        if band == to_band:
            bend = (start[0] + end[0]) / 2 - 0.04
            _link(axes, [start, (bend, y), (bend, to_y)], end)
        else:
            gap = max(height for _, height, at in positions.values() if at == to_band) + 0.6 + above
            _link(axes, [start, (right - 0.3, y), (right - 0.3, gap), (-0.85, gap), (-0.85, to_y)], end)
    for source, target, words, level in ways:
        (x, y, band), (to_x, to_y, to_band) = positions[source], positions[target]
        rise, top, aside = 0.4 + _WAY * level, HALF_HEIGHT["station"], 0.47
        turn = to_x - 0.66 if band == to_band else -0.87 - _WAY * level / 2
        path = [(x + aside, y + top), (x + aside, y + rise)]
        path += [(turn, y + rise), (turn, to_y + rise)] * (y != to_y)
        path += [(to_x - aside, to_y + rise), (to_x - aside, to_y + top + 0.12)]
        _way_back(axes, path, (to_x - aside, to_y + top), words, (x, y + rise), False)
    for node, (x, y, _) in positions.items():
        draw_node(axes, line, node, x, y, result, bottleneck, False)
    return figure


def draw_upright(line: Line, result: LineResult | None, bottleneck: str | None = None) -> Figure | None:
    """Draw the line with the flow from top to bottom, for a narrow screen; or return None if it is very long."""
    flow, ways = _flow(line), _ways_back(line)
    grid = _grid(flow)
    rows = sorted({row for row, _ in grid.values()})
    if len(rows) > _UPRIGHT_ROWS:
        return None
    said = dict.fromkeys(rows, 0)  # The most lines of captions below each row.
    for node, (row, _) in grid.items():
        said[row] = max(said[row], len(captions(line, node, result, bottleneck)))
    depths = [0.0, *accumulate(_UPRIGHT_STEP + 0.14 * said[row] for row in rows)]
    beside = _WAY * max((way.level + 0.5 for way in ways), default=0)
    places = {node: ((_UPRIGHT_LANE + beside) * lane, -depths[row - rows[0]]) for node, (row, lane) in grid.items()}
    figure, axes = _canvas(-0.62 - beside, max(x for x, _ in places.values()) + 1.6, 0.4 - depths[-1], 0.4)
    for source, target in flow.edges:
        (x, y), (to_x, to_y) = places[source], places[target]
        end = to_y + HALF_HEIGHT[target.kind]
        _link(axes, [(x, y - HALF_HEIGHT[source.kind]), (x, end + 0.16), (to_x, end + 0.16)], (to_x, end))
    for source, target, words, level in ways:
        (x, y), (to_x, to_y), half = places[source], places[target], HALF_WIDTH["station"]
        out, low, high = min(x, to_x) - half - _WAY * level, y - 0.28, to_y + 0.28
        path = [(x - half, low), (out, low), (out, high), (to_x - half - 0.12, high)]
        _way_back(axes, path, (to_x - half, high), words, (out, (low + high) / 2), True)
    for node, (x, y) in places.items():
        draw_node(axes, line, node, x, y, result, bottleneck, True)
    return figure
