"""Charts of results. Each function returns a matplotlib figure."""

from collections.abc import Sequence
from itertools import product

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from fluidrel.design.sensitivity_result import SensitivityResult
from fluidrel.design.sweep_result import SweepResult
from fluidrel.errors import ModelError, suggest, whole
from fluidrel.model.arguments import require_line, require_result
from fluidrel.model.base import Model
from fluidrel.report.bars import Bar, buffer_bars, resource_bars, state_colours
from fluidrel.report.canvas import ACCENT, COLOURS, INK, NARROW, PALE, WIDE, literal, new_axes
from fluidrel.report.capacity_curve import Curve
from fluidrel.report.pairing import check_pair
from fluidrel.results.line import LineResult

_MOST_CURVES = 10


def _bars(names: Sequence[str], width: int = 40) -> tuple[Figure, Axes]:
    if not names:
        raise ModelError(
            "this result has nothing to draw",
            "solve a line with buffers, by a method other than 'triplet'",
            code="no_data",
            path=("result",),
            place="",
        )
    figure, axes = new_axes(WIDE, 0.9 + 0.26 * len(names))
    axes.set_yticks(range(len(names)), [literal(name, width) for name in names])
    axes.set_ylim(len(names) - 0.4, -0.6)
    axes.tick_params(axis="y", length=0)
    axes.xaxis.set_major_formatter(PercentFormatter(1.0))
    return figure, axes


def _gauges(bars: Sequence[Bar], label: str) -> Figure:
    figure, axes = _bars([bar.name for bar in bars])
    tracks = axes.barh(range(len(bars)), 1.0, color=["none" if bar.share is None else PALE for bar in bars])
    axes.bar_label(tracks, [bar.text for bar in bars], padding=5)
    axes.barh(range(len(bars)), [bar.share or 0.0 for bar in bars], color=ACCENT)
    axes.set(xlim=(0, 1), xlabel=label)
    return figure


def plot_devices(result: LineResult) -> Figure:
    """Draw each device's shares of time working, starved, blocked, down and off, with a mark at its utilisation.

    Args:
        result: A solved or simulated line.

    Example:
        >>> import fluidrel as fr
        >>> a, b = (fr.Device(name=name, rate=1, mtbf=90, mttr=10) for name in "AB")
        >>> line = fr.Line.series(a, fr.Buffer(capacity=20), b)
        >>> fr.save_figure(fr.plot_devices(fr.solve(line)), "devices.svg")
    """
    require_result("result", result, LineResult, "solving a line")
    figure, axes = _bars(list(result.devices))
    left = np.zeros(len(result.devices))
    for state, colour in state_colours(result).items():
        shares = [getattr(device, state) for device in result.devices.values()]
        axes.barh(range(len(shares)), shares, left=left, color=colour, label=state)
        left += shares
    used = [device.utilisation for device in result.devices.values()]
    axes.plot(used, range(len(used)), "|", color=INK, markersize=11, label="utilisation")
    axes.set_xlim(0, 1)
    figure.legend(loc="outside upper center", ncols=6, frameon=False)
    return figure


def plot_buffers(result: LineResult, line: Model) -> Figure:
    """Draw each buffer's mean level as a share of its capacity. An unbounded buffer has only its number.

    Args:
        result: The line's solution or simulation.
        line: The line, which gives the capacities.

    Example:
        >>> import fluidrel as fr
        >>> a, b = (fr.Device(name=name, rate=1, mtbf=90, mttr=10) for name in "AB")
        >>> line = fr.Line.series(a, fr.Buffer(capacity=20), b)
        >>> fr.save_figure(fr.plot_buffers(fr.solve(line), line), "buffers.svg")
    """
    line = require_line(line, "plot_buffers")
    check_pair(line, result)
    return _gauges(buffer_bars(result, line), "mean level as a share of capacity")


def plot_resources(result: LineResult, line: Model) -> Figure:
    """Draw how busy each crew is, and what share of the pallets is in use.

    Args:
        result: The line's solution or simulation.
        line: The line, which gives the numbers of pallets.

    Example:
        >>> import fluidrel as fr
        >>> looms = fr.Device(name="looms", count=6, rate=1, mtbf=60, mttr=10)
        >>> shop = fr.Line.series(looms, crews=[fr.Crew(name="fitter", size=1, devices=["looms"])])
        >>> fr.save_figure(fr.plot_resources(fr.solve(shop), shop), "crews.svg")
    """
    line = require_line(line, "plot_resources")
    check_pair(line, result)
    if not (result.crews or result.pallets):
        raise ModelError(
            "this result has no crews or pallets to draw",
            "give the line some",
            code="no_data",
            path=("result",),
            place="",
        )
    return _gauges(resource_bars(result, line), "share in use")


def plot_improvements(result: SensitivityResult, most: int = 10) -> Figure:
    """Draw the changes that would raise throughput most, as bars.

    Args:
        result: What `sensitivity` returned.
        most: How many changes to show.

    Example:
        >>> import fluidrel as fr
        >>> a, b = (fr.Device(name=name, rate=1, mtbf=90, mttr=10) for name in "AB")
        >>> line = fr.Line.series(a, fr.Buffer(capacity=20), b)
        >>> fr.save_figure(fr.plot_improvements(fr.sensitivity(line), most=5), "improvements.svg")
    """
    require_result("result", result, SensitivityResult, "sensitivity")
    best = result.improvements[: whole("most", most, 1)]
    figure, axes = _bars([each._action for each in best], 64)
    errors = [each.gain_uncertainty for each in best] if result.uncertainty else None
    bars = axes.barh(range(len(best)), [each.gain for each in best], xerr=errors, color=COLOURS["working"], ecolor=INK)
    axes.bar_label(bars, [f"{each.gain:+.2%}" for each in best], padding=4)
    axes.margins(x=0.12)
    axes.set_xlabel(f"gain in {result.figure.replace('_', ' ')}")
    return figure


def plot_curve(curve: Curve, narrow: bool) -> Figure:
    """Draw a figure against buffer capacity, with the present design marked."""
    figure, axes = new_axes(NARROW, 2.8) if narrow else new_axes(WIDE, 3.4)
    axes.plot(curve.sizes, curve.values, color=ACCENT)
    axes.plot(*curve.present, "o", color=INK)
    axes.annotate("now", curve.present, xytext=(6, -12), textcoords="offset points")
    axes.set(xlabel=curve.labels[0], ylabel=curve.labels[1])
    axes.ticklabel_format(axis="y", useOffset=False)
    if curve.figure == "fill rate":
        axes.yaxis.set_major_formatter(PercentFormatter(1.0))
    axes.grid(color=PALE)
    return figure


def plot_sweep(result: SweepResult, figure: str | None = None) -> Figure:
    """Draw a swept figure against the first parameter: a curve for each value of the others, or a heat map of two.

    Args:
        result: What `sweep` returned. Points at a value that is not finite are left out.
        figure: One of its `figures`. By default, capability or the kind's nearest to it.

    Example:
        >>> import fluidrel as fr
        >>> a, b = (fr.Device(name=name, rate=1, mtbf=90, mttr=10) for name in "AB")
        >>> line = fr.Line.series(a, fr.Buffer(capacity=20), b)
        >>> swept = fr.sweep(line, {"B1.capacity": range(0, 200, 10)})
        >>> fr.save_figure(fr.plot_sweep(swept, "mean_level"), "sweep.svg")
    """
    require_result("result", result, SweepResult, "sweep")
    name = figure or next(key for key in ("capability", "profit_rate", "mean_level") if key in result.figures)
    if not isinstance(name, str) or name not in result.figures:
        raise ModelError(
            f"unknown figure {name!r}", suggest(name, result.figures), code="unknown_name", path=("figure",)
        )
    placed = {key: np.isfinite(axis) for key, axis in result.parameters.items()}
    for key, finite in placed.items():
        if not finite.any():
            raise ModelError(
                "has no finite value to draw", "sweep it over some", code="no_data", path=("result",), place=key
            )
    (first, across), *others = ((key, axis[placed[key]]) for key, axis in result.parameters.items())
    values = result.figures[name][np.ix_(*placed.values())]
    order = np.argsort(across)
    across, values, label = across[order], values[order], literal(name.replace("_", " "))
    picture, axes = new_axes(7.5, 4.4)
    axes.set_xlabel(literal(first))
    if values[0].size <= _MOST_CURVES:
        combinations = product(*([f"{other} = {x:g}" for x in axis] for other, axis in others))
        curves = axes.plot(
            across, values.reshape(len(across), -1), marker="o" * (len(across) <= 20) or None, markersize=3
        )
        if others:
            axes.legend(curves, [literal(", ".join(words), 90) for words in combinations], frameon=False)
        axes.set_ylabel(label)
        axes.ticklabel_format(axis="y", useOffset=False)
        axes.grid(color=PALE)
    elif len(others) == 1:
        second, upward = others[0]
        rows = np.argsort(upward)
        mesh = axes.pcolormesh(across, upward[rows], values[:, rows].T, shading="nearest", rasterized=True)
        picture.colorbar(mesh, label=label)
        axes.set_ylabel(literal(second))
        if _is_geometric(upward[rows]):
            axes.set(yscale="log", ylim=(upward.min(), upward.max()))
    else:
        raise ModelError(
            f"a plot shows two parameters, or up to {_MOST_CURVES} curves",
            "sweep fewer values, or write CSV",
            code="too_large",
            path=("result",),
            place="",
        )
    if _is_geometric(across):
        axes.set(xscale="log", xlim=(across.min(), across.max()))
    return picture


def _is_geometric(axis: np.ndarray) -> bool:
    return bool(len(axis) > 2 and axis[0] > 0 and axis[-1] >= 30 * axis[0] and np.median(axis) < axis[-1] / 4)
