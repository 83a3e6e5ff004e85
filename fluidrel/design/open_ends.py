"""What arrivals and demand mean for the design tools: figures of their own, and a throughput that they may fix."""

import math

from fluidrel.errors import WarningText
from fluidrel.model.buffer import Buffer
from fluidrel.model.line import Line
from fluidrel.results.line import LineResult

END_FIGURES = ("lost", "fill_rate", "mean_backlog")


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


def _loses_nothing(buffer: Buffer) -> bool:
    """Whether all that arrives at a buffer, or all that is asked of it, gets through in the end."""
    return buffer.has_backlog or bool(buffer.arrivals and buffer.capacity == math.inf and not buffer.total_failure_rate)


def pace_setter(line: Line) -> Buffer | None:
    """A buffer whose arrivals or demand fix the line's throughput; or None if its devices and buffers have a say.

    Nothing is lost from an unbounded queue or a backlog, so in a steady state their flows are known. What enters a
    buffer also leaves it, so where all of a buffer's flows but one are known, that one is too.
    """
    if not (setters := [b for b, buffer in enumerate(line.buffers) if _loses_nothing(buffer)]):
        return None
    layout, known, count = line.layout, {("end", b) for b in setters}, 0
    balances = []
    for b, buffer in enumerate(line.buffers):
        stations = layout.upstream[b] + layout.downstream[b]
        if all(_works_alike(line, j) for j in stations):
            balances.append({("station", j) for j in stations} | ({("end", b)} if buffer.end else set()))
    while count < (count := len(known)):
        for flows in balances:
            known |= flows if len(flows - known) == 1 else set()
    outputs = {("station", j) for j in layout.final_stations} | {("end", b) for b in layout.stores}
    return max((line.buffers[b] for b in setters), key=lambda each: each.has_backlog) if outputs <= known else None


def _works_alike(line: Line, j: int) -> bool:
    """Whether a station's flows keep their proportions, however its devices share the work."""
    station = line.layout.stations[j]
    devices, buffers = [line.devices[d] for d in station.devices], station.inputs + station.outputs
    return (
        len({(each.rework, *(line.buffers[b].net_ratio(each) for b in buffers), each.scrap) for each in devices}) == 1
    )


def end_words(buffer: Buffer) -> str:
    """The arrivals or the demand of a buffer in words, such as "the demand at 'store'"."""
    return f"the {'arrivals' if buffer.arrivals else 'demand'} at {buffer.name!r}"


def set_throughput_warning(line: Line, setter: Buffer, remedy: str) -> WarningText:
    """The warning that this buffer, the line's `pace_setter`, fixes its throughput."""
    path = ("buffers", line.buffers.index(setter), "arrivals" if setter.arrivals else "demand")
    cause = f"throughput is set by {end_words(setter)}, so faster devices and larger buffers only shorten the wait"
    return WarningText(cause, remedy, code="throughput_is_set", path=path, place="")
