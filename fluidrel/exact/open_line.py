"""The exact method for one buffer with arrivals, demand, controls or no limit.

Arrivals and demand become devices. A queue without a limit gets one that is so far off that less than rounding reaches
it, and a backlog is such a queue below the level 0.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from fluidrel.errors import KeyPath, ModelError
from fluidrel.exact.line import ExactResult, exact_seconds, flow_result
from fluidrel.exact.parts import parts_size, solve_chain
from fluidrel.exact.shop import solve_shop
from fluidrel.fluid.layers import Layers
from fluidrel.fluid.levels import LevelDistribution
from fluidrel.fluid.regimes import solve_layers
from fluidrel.markov.groups import line_groups
from fluidrel.markov.layered import LayeredLine
from fluidrel.markov.line import TOTALS
from fluidrel.markov.phases import own_phase_count
from fluidrel.model.closing import closed
from fluidrel.model.line import Line
from fluidrel.model.queues import OpenQueue, endless_growth, open_queues
from fluidrel.results.line import BufferResult
from fluidrel.results.restoring import reopened
from fluidrel.results.wip_uncertainty import with_wip_uncertainty
from fluidrel.support.frozen import FrozenDict
from fluidrel.support.limits import MAX_STATES

_UNSEEN = 1e-15  # The probability that may be left at a limit which stands for none.
_WIDENING, _WIDENINGS = 64.0, 7  # The limit of a flow is moved out by this factor, up to so many times.
_FIRST_PLACES = 64  # The limit of parts starts at so many batches.


def refusal(line: Line) -> ModelError | None:
    """The error for keys that the exact method serves, but not together."""
    buffer, controlled = line.buffers[0], [d for d, device in enumerate(line.devices) if device.controls]
    path: KeyPath = ("buffers", 0, "arrivals" if buffer.arrivals else "demand")
    if controlled and (line.short_crews or line.binding_loops):
        path, other = ("devices", controlled[0], "controls"), "crews or pallets that can run short"
    elif line.material == "parts" and buffer.end and buffer.total_failure_rate:
        other = "a buffer of parts that can fail"
    elif buffer.arrivals and buffer.capacity < max(map(buffer.ratio, buffer.downstream)) - 1:
        other = "a buffer that is smaller than the batches taken from it"
    else:
        return None
    cause = f"method 'exact' does not take {path[-1]} together with {other}"
    return ModelError(cause, "use 'auto' or 'simulation'", code="unsupported", path=path)


def is_phase_type(line: Line) -> bool:
    """Whether the exact method needs no fit for any of the line's times."""
    modes = [mode for device in line.devices for mode in device.modes]
    times = [time for mode in modes for time in (mode.uptime_distribution, mode.downtime_distribution)]
    if line.material == "parts":
        times += [device.cycle_distribution for device in line.devices]
        times += [buffer.end.interval_distribution for buffer in line.buffers if buffer.end]
    return all(map(own_phase_count, times))


def _limited(line: Line, room: float) -> Line:
    """The line with a device for its open end, and with this much room above all its marks if it is unbounded."""
    buffer = line.buffers[0]
    if buffer.capacity == math.inf:
        marks = [max(control.at, control.until) for device in line.devices for control in device.controls]
        line = line.replace(buffers=[buffer.replace(capacity=max(marks, default=0.0) + room)])
    return closed(line, [0] * bool(buffer.end))


def open_seconds(line: Line) -> float:
    """About how long `solve_open` takes."""
    if refusal(line):
        return math.inf
    limited = _limited(line, 4.0 * _FIRST_PLACES * max((line.buffers[0].ratios or {"": 1}).values()))
    return 2e-3 + (6e-5 * parts_size(limited) if line.material == "parts" else 8 * exact_seconds(limited))


def layered_line(line: Line, room: float, most: int = MAX_STATES) -> tuple[Line, LayeredLine]:
    """A flow with this much room for each queue without a limit: as a closed line, and as its layers."""
    groups, buffer = line_groups(limited := _limited(line, room), most)
    assert buffer is not None
    return limited, LayeredLine(groups, buffer, -room * line.buffers[0].has_backlog, most)


def _first_room(line: Line) -> float:
    """More than the level of a flow moves in the longest of its devices' mean times."""
    modes = [mode for device in line.devices for mode in device.modes]
    times = [mode.downtime_distribution.mean for mode in modes]
    times += [1 / move.rate for device in line.devices for move in device.transitions if move.rate]
    flow = sum(device.count * device.top_rate * line.buffers[0].ratio(device.name) for device in line.devices)
    return _WIDENING * flow * max(times, default=1.0)


def _solve_flow(line: Line, most: int) -> ExactResult:
    queues, room, buffer = open_queues(line), _first_room(line), line.buffers[0]
    for _ in range(_WIDENINGS):
        limited, layered = layered_line(line, room, most)
        queue, probability, _, _, moment, residual = steady = solve_layers(layered.queue)
        ends = {False: queue.place == 2 * len(queue.planes) - 2, True: queue.place == 0}
        if not (growing := [each for each in queues if probability[ends[each.is_backlog]].sum() > _UNSEEN]):
            break
        room *= _WIDENING
    figures, zero = (probability @ layered.rewards).tolist(), 2 * int(np.searchsorted(queue.planes, 0.0))
    flows = zip(layered.built.groups, figures[len(TOTALS) :], strict=False)
    passing = sum(flow * group.ratio for group, flow in flows if group.feeds)
    if growing:
        raise endless_growth(line, growing[0], None, passing)
    if not passing:
        cause = "the line comes to a stop for good, in which its controls wait for a level that never comes"
        remedy = "let each restart before another stops, or give them a speed above 0"
        d = next(d for d, device in enumerate(line.devices) if device.controls)
        raise ModelError(cause, remedy, code="never_produces", path=("devices", d, "controls"), place="")
    short = min(float(probability[queue.place < zero].sum()), 1.0)
    empty = short + float(probability[queue.place == zero].sum()) * (buffer.capacity > 0)
    full = figures[TOTALS.index("full")] * (buffer.capacity < math.inf)
    level = BufferResult(
        min(steady.mean_level, buffer.capacity), min(empty, 1.0), min(full, 1.0), figures[TOTALS.index("down")]
    )
    if buffer.has_backlog:
        level = replace(level, fill_rate=1 - short, mean_backlog=abs(float(moment[queue.place < zero].sum())))
        figures[TOTALS.index("availability")] = 1 - short
    diagnostics = {"states": len(queue.place), "residual": residual}
    distribution = LevelDistribution(partial(Layers._make, queue))
    result = flow_result(limited, layered.built, layered.state, probability, figures, level, diagnostics, distribution)
    return with_wip_uncertainty(limited, result)


def _check_load(line: Line, queue: OpenQueue) -> None:
    """Raise if a queue of parts would grow for ever, where the rate of each side on its own tells that."""
    buffer, rates = line.buffers[0], []
    crews = [{name in buffer.upstream for name in line.crews[c].devices} for c in line.short_crews]
    if buffer.total_failure_rate or line.binding_loops or {False, True} in crews:
        return
    for side in (buffer.upstream, buffer.downstream):
        if not (devices := [device for device in line.devices if device.name in side]):
            rates.append(buffer.end.mean_rate if buffer.end else 0.0)
            continue
        own = [crew.replace(devices=names) for crew in line.crews if (names := [n for n in crew.devices if n in side])]
        alone = solve_shop(Line(devices=devices, crews=own, time_unit=line.time_unit), MAX_STATES).devices
        rates.append(sum(alone[device.name].throughput * buffer.net_ratio(device) for device in devices))
    coming, carried = rates[::-1] if queue.is_backlog else rates
    if coming >= carried * (1 - 1e-12):
        raise endless_growth(line, queue, coming, carried)


def _solve_parts(line: Line, most: int) -> ExactResult:
    buffer, queues = line.buffers[0], open_queues(line)
    for queue in queues:
        _check_load(line, queue)
    lots = [*(buffer.ratios or {}).values(), buffer.end.lot if buffer.end else 1]
    room = _FIRST_PLACES * int(max(lots))
    while True:  # It ends at the limit on states, if not before.
        limited = _limited(line, room)
        result, at_limits = solve_chain(limited, most, bool(buffer.end), room * buffer.has_backlog)
        if (left := max((at_limits[queue.is_backlog] for queue in queues), default=0.0)) <= _UNSEEN:
            break
        room = math.ceil(room * min(1.15 * math.log(_UNSEEN) / math.log(min(left, 0.5)), 4.0))  # Tails are geometric.
    if buffer.capacity == math.inf:
        buffers = {name: replace(level, full=0.0) for name, level in result.buffers.items()}
        result = replace(result, buffers=FrozenDict(buffers))
    return with_wip_uncertainty(limited, result)


def solve_open(line: Line, most: int) -> ExactResult:
    """Solve a line with one buffer, unless it has over `most` states: for a flow, in any one layer."""
    if error := refusal(line):
        raise error
    result = _solve_flow(line, most) if line.material == "flow" else _solve_parts(line, most)
    return reopened(line, [0] * bool(line.buffers[0].end), result)
