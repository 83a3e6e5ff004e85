"""The symbols in a picture of a line: stations, tanks, conveyors, and the sources and customers at its ends."""

import math
import textwrap
from typing import Literal, NamedTuple

from matplotlib.axes import Axes
from matplotlib.patches import Circle, FancyBboxPatch, Polygon, Rectangle

from fluidrel.model.buffer import Buffer
from fluidrel.model.line import Line
from fluidrel.report.canvas import ACCENT, COLOURS, INK, PALE, literal
from fluidrel.report.wording import as_share, as_time, control_words, pace_words
from fluidrel.results.line import BufferResult, LineResult
from fluidrel.support.text import number

Kind = Literal["station", "tank", "conveyor", "source", "customers"]


class Node(NamedTuple):
    """A symbol, with the `number` of its station or of its buffer. A source or customers have that of their buffer."""

    kind: Kind
    number: int


HALF_WIDTH = {"station": 0.56, "tank": 0.15, "conveyor": 0.29, "source": 0.56, "customers": 0.56}
HALF_HEIGHT = {"station": 0.34, "tank": 0.24, "conveyor": 0.09, "source": 0.24, "customers": 0.24}
_MOST_CAPTIONS = 4


def captions(line: Line, node: Node, result: LineResult | None, bottleneck: str | None) -> list[str]:
    """The lines of words below a symbol."""
    if node.kind == "station":
        said = _station_captions(line, node.number, bottleneck)
    elif node.kind in ("source", "customers"):
        said = _end_captions(line.buffers[node.number], _figures(line, node, result))
    else:
        said = []
    if len(said) > _MOST_CAPTIONS:
        said[_MOST_CAPTIONS - 1 :] = [f"and {len(said) - _MOST_CAPTIONS + 1} more"]
    return [literal(text, 26) for text in said]


def _station_captions(line: Line, j: int, bottleneck: str | None) -> list[str]:
    members = line.layout.stations[j].devices
    devices = [line.devices[d] for d in members]
    machines, scrap = sum(device.count for device in devices), max(device.scrap for device in devices)
    names = {device.name for device in devices}
    said = ["the bottleneck"] * (bottleneck in names)
    said += [
        ", ".join([f"{machines} machines"] * (machines > len(members)) + [f"{100 * scrap:.2g}% scrap"] * (scrap > 0))
    ]
    said += dict.fromkeys(control_words(control, 10) for device in devices for control in device.controls)
    said += [f"schedule: {each.name}" for each in line.schedules if not each.devices or names & set(each.devices)]
    said += dict.fromkeys(f"crew {line.crews[line.crew_of[d]].name}" for d in members if d in line.crew_of)
    for pallets, loop in zip(line.pallets, line.loops, strict=True):
        said += [f"loads {pallets.count:,} {pallets.name}"] * (loop.stations[0] == j)
        said += [f"unloads {pallets.name}"] * (loop.stations[-1] == j)
    return [text for text in said if text]


def _end_captions(buffer: Buffer, figures: BufferResult | None) -> list[str]:
    said = []
    if figures and figures.lost is not None:
        said.append(f"{as_share(figures.lost)} lost")
    if figures and figures.fill_rate is not None:
        said.append(f"fill rate {as_share(figures.fill_rate)}")
    if buffer.has_backlog:
        said.append(f"mean backlog {figures.mean_backlog or 0:.3g}" if figures else "with a backlog")
    return said


def _figures(line: Line, node: Node, result: LineResult | None) -> BufferResult | None:
    return result.buffers.get(line.layout.buffer_names[node.number]) if result else None


def draw_node(
    axes: Axes, line: Line, node: Node, x: float, y: float, result: LineResult | None, marked: str | None, upright: bool
) -> None:
    """Draw a symbol about this point, with its words. The device that is `marked` is the bottleneck."""
    if node.kind == "station":
        names = [line.devices[d].name for d in line.layout.stations[node.number].devices]
        _station(axes, x, y, names, result, marked in names)
    elif node.kind in ("source", "customers"):
        _end(axes, x, y, line.buffers[node.number], line.time_unit, upright)
    else:
        _buffer(axes, x, y, line.buffers[node.number], _figures(line, node, result), line.time_unit, upright)
    if said := captions(line, node, result, marked):
        top, side = y - HALF_HEIGHT[node.kind] - 0.06, "left" if upright else "center"
        axes.text(x + 0.08 * upright, top, "\n".join(said), ha=side, va="top", fontsize=6, color=INK)


def _wrapped(name: str, lines: int) -> list[str]:
    parts = textwrap.wrap(name, 13) or [name]
    return [literal(part, 13) for part in (*parts[: lines - 1], " ".join(parts[lines - 1 :])) if part]


def _station(axes: Axes, x: float, y: float, names: list[str], result: LineResult | None, bottleneck: bool) -> None:
    half = HALF_WIDTH["station"]
    axes.add_patch(
        FancyBboxPatch(
            (x - half, y - 0.34),
            2 * half,
            0.68,
            "round,pad=0,rounding_size=0.06",
            facecolor="white",
            edgecolor=INK,
            linewidth=2.2 if bottleneck else 1.0,
        )
    )
    shown = names if len(names) <= 3 else [*names[:2], f"and {len(names) - 2} more"]
    lines = _wrapped(names[0], 3) if len(names) == 1 else [literal(name, 13) for name in shown]
    axes.text(x, y + 0.04, "\n".join(lines), ha="center", va="center", fontsize=7, color=INK)
    left = x - half + 0.05
    for state, colour in COLOURS.items() if result and result.devices else ():
        width = (2 * half - 0.1) * sum(getattr(result.devices[name], state) for name in names if result) / len(names)
        axes.add_patch(Rectangle((left, y - 0.3), width, 0.06, facecolor=colour))
        left += width


def _end(axes: Axes, x: float, y: float, buffer: Buffer, unit: str | None, upright: bool) -> None:
    """Draw a source or customers as a broad arrow, with how fast they come."""
    half, high, point = HALF_WIDTH["source"], HALF_HEIGHT["source"], 0.12
    corners = [(-half, high), (half - point, high), (half, 0), (half - point, -high), (-half, -high)]
    if upright:
        corners = [(-half, high), (half, high), (half, point - high), (0, -high), (-half, point - high)]
    axes.add_patch(Polygon([(x + right, y + up) for right, up in corners], facecolor=PALE))
    assert buffer.end is not None
    words = f"{'arrivals' if buffer.arrivals else 'customers'}\n{pace_words(buffer.end, unit)}"
    middle = (x, y + point / 3) if upright else (x - point / 6, y)
    axes.text(*middle, words, ha="center", va="center", fontsize=6.5, color=INK)


def _buffer(
    axes: Axes, x: float, y: float, buffer: Buffer, figures: BufferResult | None, unit: str | None, upright: bool
) -> None:
    kind = "conveyor" if buffer.travel_time else "tank"
    share = figures.mean_level / buffer.capacity if figures and buffer.capacity else 0.0
    size = "∞" if buffer.capacity == math.inf else number(float(f"{buffer.capacity:.4g}"))
    if buffer.travel_time:
        _conveyor(axes, x, y, share)
        sizes = [size, as_time(float(f"{buffer.travel_time:.3g}"), unit)]
    else:
        _tank(axes, x, y, share, is_open=buffer.capacity == math.inf)
        sizes = [size]
    words = _wrapped(buffer.name or "", 2)
    if figures and buffer.capacity == math.inf:  # It has no share to be filled to.
        words.append(f"mean {number(float(f'{figures.mean_level:.3g}'))}")
    if upright:
        said = "\n".join([*words, " · ".join(sizes)])
        axes.text(x + HALF_WIDTH[kind] + 0.07, y, said, va="center", fontsize=7, color=INK)
    else:
        axes.text(x, y + HALF_HEIGHT[kind] + 0.05, "\n".join(sizes), ha="center", va="bottom", fontsize=6.5, color=INK)
        axes.text(x, y - 0.38, "\n".join(words), ha="center", va="top", fontsize=7, color=INK)


def _tank(axes: Axes, x: float, y: float, share: float, is_open: bool) -> None:
    """Draw a tank that is filled to this share. One without a limit is open at the top."""
    half, high = HALF_WIDTH["tank"], HALF_HEIGHT["tank"]
    for filled, colour in ((1.0, PALE), (share, ACCENT)):
        axes.add_patch(Rectangle((x - half, y - high), 2 * half, 2 * high * filled, facecolor=colour))
    corners = [(x - half, y + high), (x - half, y - high), (x + half, y - high), (x + half, y + high)]
    axes.add_patch(Polygon(corners, closed=not is_open, fill=False, edgecolor=INK, linewidth=0.8))


def _conveyor(axes: Axes, x: float, y: float, share: float) -> None:
    """Draw a belt between two rollers, which is filled to this share from its far end."""
    radius = HALF_HEIGHT["conveyor"]
    reach = HALF_WIDTH["conveyor"] - radius
    for filled, colour in ((1.0, PALE), (share, ACCENT)):
        axes.add_patch(Rectangle((x + reach, y - radius), -2 * reach * filled, 2 * radius, facecolor=colour))
    belt = f"round,pad={radius}"
    axes.add_patch(FancyBboxPatch((x - reach, y), 2 * reach, 0, belt, fill=False, edgecolor=INK, linewidth=0.8))
    for side in (-1, 1):
        axes.add_patch(Circle((x + side * reach, y), radius / 2, facecolor="white", edgecolor=INK, linewidth=0.6))
