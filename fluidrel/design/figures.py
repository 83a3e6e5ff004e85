"""The figures of a line that the design tools study besides its throughput: those of its open ends, and lead time."""

from typing import Any, Literal

from fluidrel.model.base import Model
from fluidrel.model.line import Line
from fluidrel.model.set_throughput import pace_setter
from fluidrel.results.line import LineResult

END_FIGURES = ("lost", "fill_rate", "mean_backlog")

ServiceFigure = Literal["fill_rate", "lead_time"]
"""The figures by which `sensitivity` can rank changes in place of the throughput."""

SERVICE_SIGNS = {"fill_rate": 1.0, "lead_time": -1.0}
"""For each `ServiceFigure`, 1 if more is better and -1 if less is."""


def service_figure(model: Model) -> ServiceFigure | None:
    """The figure that counts in place of a throughput that arrivals or demand fix; or None if they do not."""
    setter = pace_setter(model) if isinstance(model, Line) else None
    return None if setter is None else "fill_rate" if setter.has_backlog else "lead_time"


def end_figures(line: Line, result: LineResult) -> dict[str, float]:
    """Those of `END_FIGURES` that a solved line has, for all its arrivals and all its demand together.

    Where several buffers have a figure, each one's own follows, by a name such as "store.fill_rate".
    """
    ends = [(name, buffer.end) for name, buffer in zip(line.layout.buffer_names, line.buffers, strict=True)]
    rates, found = {name: end.mean_rate for name, end in ends if end}, {}
    for key in END_FIGURES:
        own = {name: x for name in rates if (x := getattr(result.buffers[name], key)) is not None}
        if own:
            total = sum(rates[name] for name in own)
            found[key] = sum(x if key == "mean_backlog" else rates[name] / total * x for name, x in own.items())
        if len(own) > 1:
            found |= {f"{name}.{key}": x for name, x in own.items()}
    return found


def figure_of(model: Model, result: Any, name: str) -> tuple[float, float]:
    """A figure of a solved model, and the 95% bound on its relative error."""
    if name == "fill_rate" and isinstance(model, Line):
        value = end_figures(model, result)[name]
        widths = [getattr(each, "fill_rate_half_width", None) or 0.0 for each in result.buffers.values()]
        return value, max(widths) / (value or 1.0) or result.uncertainty
    return getattr(result, name), result.lead_time_uncertainty or 0.0 if name == "lead_time" else result.uncertainty
