"""A line's figures and the half-widths of their confidence intervals, from the tallies of its replications."""

from typing import Any

import numpy as np

from fluidrel.model.buffer import Buffer
from fluidrel.model.line import Line
from fluidrel.results.littles_law import wip_and_lead_time
from fluidrel.simulation.analysis.estimates import jackknife, leave_one_out
from fluidrel.simulation.analysis.run_length import RULE_OF_THREE, Allowance
from fluidrel.simulation.results import PERCENTILES, SimulatedBuffer, SimulatedCrew, SimulatedDevice, SimulatedPallets
from fluidrel.simulation.tallies import (
    AREA,
    ASKED,
    AVAILABLE,
    BUSY,
    CALLS,
    CREW_WIDTH,
    DOWN,
    DURATION,
    FLOW,
    MISSED,
    OCCUPIED,
    OFF,
    OUTPUT,
    OWED,
    QUEUED,
    WAITED,
    Columns,
)
from fluidrel.support.arrays import Floats
from fluidrel.support.frozen import FrozenDict

_ROUNDING = 1e-9  # No half-width is a smaller share of its figure, though control variates may leave no noise at all.


def _interval(figures: Floats, allowance: Floats | float) -> tuple[Any, Any]:
    """Figures and their half-widths, which are widened by the allowance for rare stops."""
    value, error = jackknife(figures)
    return value, np.hypot(error, allowance) + _ROUNDING * value


def _rows(figures: Floats, allowance: Floats) -> list[list[float]]:
    return np.concatenate(_interval(figures, allowance), axis=-1).tolist()


def _percentiles(lead_times: Floats) -> FrozenDict | None:
    """The percentiles of a histogram of lead times; or None for a flow, or if too many lead times are unknown.

    The last bin has the parts whose entry times were not kept, in a very large buffer.
    """
    counts = lead_times[0].cumsum()
    if not len(counts) or lead_times[0, -1] >= 0.005 * counts[-1]:
        return None
    longest = lead_times[1, np.searchsorted(counts, np.array(PERCENTILES) * (counts[-1] / 100))]
    return FrozenDict(zip(map(str, PERCENTILES), longest.tolist(), strict=True))


def _keep_to_pallets(line: Line, levels: Floats, inside: Floats) -> None:
    """Scale down the contents of any loop that noise has given more than it has pallets for."""
    for count, loop in line.binding_loops:
        buffers, devices = list(loop.buffers), [d for j in loop.stations for d in line.layout.stations[j].devices]
        excess = max((levels[0, buffers].sum() + inside[0, devices].sum()) / count, 1.0)
        levels[:, buffers] /= excess
        inside[:, devices] /= excess


def _with_half_widths(figures: dict[str, Floats], margins: dict[str, float]) -> dict[str, float]:
    """Each of these figures by its name, and its half-width by that name with "_half_width"."""
    found = {}
    for name, values in figures.items():
        found[name], found[f"{name}_half_width"] = map(float, _interval(values, margins[name]))
    return found


def _end_figures(buffer: Buffer, means: Floats, allowance: Allowance) -> dict[str, float]:
    """The figures of a buffer's arrivals or demand, from the means of its columns."""
    if not buffer.end:
        return {}
    missed = np.minimum(means[:, MISSED] / np.maximum(means[:, ASKED], 1e-300), 1.0)
    figures = {"lost": missed} if buffer.arrivals else {"fill_rate": 1 - missed, "mean_backlog": means[:, OWED]}
    can_lose = buffer.capacity < np.inf or buffer.total_failure_rate > 0
    margins = {"lost": allowance.time * can_lose, "fill_rate": allowance.time}
    return _with_half_widths(figures, margins | {"mean_backlog": allowance.wip * means[0, OWED]})


def simulated_figures(line: Line, sums: Floats, lead_times: Floats, allowance: Allowance) -> dict[str, Any]:
    """The fields of a `SimulationResult`, from each replication's sums."""
    columns, sums = Columns.of(line), leave_one_out(sums)
    means = np.maximum(sums / sums[:, DURATION, None], 0.0)
    devices, buffers, crews = (
        means[:, first:last].reshape(len(means), -1, width)
        for first, last, width in zip(columns[:3], columns[1:4], (*columns[4:], CREW_WIDTH), strict=True)
    )
    counts, tops = np.array([(device.count, device.count * device.top_rate) for device in line.devices]).T
    flows, spans = devices[..., FLOW, None], devices[..., : DOWN + 1].sum(axis=2, keepdims=True) + 1e-300
    off, queued = (devices[..., OFF], list(devices[..., QUEUED].T)) if columns.is_wide else (0 * flows[..., 0], [])
    spans += off[..., None]
    ends = [_end_figures(buffer, buffers[:, b], allowance) for b, buffer in enumerate(line.buffers)]
    shares = np.concatenate([flows, devices[..., : DOWN + 1] / spans, np.minimum(flows / tops[:, None], 1.0)], axis=2)
    scales = allowance.time * np.column_stack([flows[0], np.ones((len(counts), DOWN + 2))])
    buffers = np.minimum(buffers[..., : DOWN + 1], np.reshape([(b.capacity, 1, 1, 1) for b in line.buffers], (-1, 4)))
    levels, inside = buffers[..., AREA], np.minimum(devices[..., OCCUPIED] / spans[..., 0], 1.0) * counts
    _keep_to_pallets(line, levels, inside)
    sizes = np.column_stack([allowance.wip * levels[0], np.full((len(line.buffers), DOWN), allowance.time)])
    stocks = wip_and_lead_time(line, list(flows[..., 0].T), list(levels.T), list(inside.T), queued)
    more: list[dict[str, float]] = [{} for _ in line.devices]
    for d, fields in enumerate(more if line.schedules or line.reworks else ()):
        added = {"off": off[:, d] / spans[:, d, 0]} if line.schedules else {}
        if line.reworks:
            added |= {"reworked": stocks.reworked[line.layout.station_of[d]], "rework_queue": queued[d]}
        fields |= _with_half_widths(added, dict.fromkeys(added, 0.0))
    totals = np.zeros((len(means), 4 + len(line.pallets)))
    for k, each in enumerate([np.minimum(means[:, AVAILABLE], 1.0), means[:, OUTPUT], *stocks[:2], *stocks[2]]):
        totals[:, k] = each
    margins = np.array([allowance.time, allowance.time * totals[0, 1], *(allowance.wip * totals[0, 2:])])
    values, errors = (part.tolist() for part in _interval(totals, margins))
    figures: dict[str, Any] = {}
    for name, value, error in zip(
        ("availability", "capability", "work_in_process", "lead_time"), values, errors, strict=False
    ):
        figures |= {name: value, f"{name}_half_width": error}
    teams = {}
    for c, (crew, own) in enumerate(zip(line.crews, crews.transpose(1, 2, 0), strict=True)):
        both = np.column_stack([np.minimum(own[BUSY] / crew.size, 1.0), own[WAITED] / np.maximum(own[CALLS], 1e-300)])
        calls = max(own[CALLS, 0], 1e-300)  # A few waits for a whole repair may have been missed too.
        missed = (c in line.short_crews) * RULE_OF_THREE * own[BUSY, 0] / calls / max(calls * sums[0, DURATION], 1.0)
        teams[crew.name] = SimulatedCrew(*_rows(both[:, None], allowance.time * both[0] + [0.0, missed])[0])
    names, free = [device.name for device in line.devices], map(SimulatedPallets, values[4:], errors[4:])
    of_devices = zip(names, _rows(shares, scales), more, strict=True)
    of_buffers = zip(line.layout.buffer_names, _rows(buffers, sizes), ends, strict=True)
    return figures | {
        "uncertainty": min(errors[1] / values[1], 1.0) if values[1] else 1.0,
        "work_in_process_uncertainty": values[2] and errors[2] / values[2],
        "lead_time_uncertainty": values[3] and errors[3] / values[3],
        "lead_time_percentiles": _percentiles(lead_times),
        "time_unit": line.time_unit,
        "devices": FrozenDict({name: SimulatedDevice(*row, **fields) for name, row, fields in of_devices}),
        "buffers": FrozenDict({name: SimulatedBuffer(*row, **fields) for name, row, fields in of_buffers}),
        "crews": FrozenDict(teams),
        "pallets": FrozenDict(zip([pallets.name for pallets in line.pallets], free, strict=True)),
    }
