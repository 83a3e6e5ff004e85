"""How sure the work in process and the lead time of an approximate solution are.

A method that may misjudge output by some share misjudges the balance of a buffer's two sides by about as much. A level
that is spread over s, and that stops shake by m, then moves by s² / m times that share, and by about s at most. The
bound is a weighted sum of such signs, with the weights that `python -m benchmarks.stock_calibration` finds.
"""

import math
from dataclasses import replace

from fluidrel.model.line import Line
from fluidrel.results.line import LineResult

WEIGHTS = {"output": 1.0, "balance": 1.0, "spread": 1.0, "fitted": 1.0}


def _shaking(line: Line) -> list[float]:
    """For each device, the variance of the time that it loses, per unit of time."""
    found = []
    for device in line.devices:
        stops = [(mode.uptime_law.mean, mode.downtime_law.mean) for mode in device.modes]
        leaving = dict.fromkeys(device.states or (), 0.0)
        for move in device.transitions:
            leaving[move.source] += move.rate
        stays = [1 / rate for rate in leaving.values() if rate]
        stops += [(sum(stays), min(stays))] if stays else []
        variance = sum(2 * down * down / (up + down) for up, down in stops)
        if device.has_random_cycle:
            variance += (device.cycle_law.moments()[1] - 1) / device.top_rate
        found.append(variance / device.count)
    return found


def signs_of_error(line: Line, result: LineResult) -> tuple[dict[str, float], dict[str, float]]:
    """Those of work in process and of lead time, by the names of WEIGHTS."""
    error, shaking = result.uncertainty, dict(zip(result.devices, _shaking(line), strict=True))
    is_fitted = result.method != "exact" and bool(line.material == "parts" or line.binding_loops)
    named, stock, time = {device.name: device for device in line.devices}, [0.0, 0.0], [0.0, 0.0]
    for buffer, figures in zip(line.buffers, result.buffers.values(), strict=True):
        flow = sum(result.devices[name].throughput * buffer.net_ratio(named[name]) for name in buffer.upstream) + 1e-300
        spread = max(min(figures.mean_level, buffer.capacity - figures.mean_level), 0.0)
        shaken = flow * sum(max(shaking[name] for name in side) for side in (buffer.upstream, buffer.downstream))
        moved = error * spread
        for k, material in enumerate((spread * moved / (moved + shaken + 1e-300), spread * math.sqrt(error))):
            stock[k], time[k] = stock[k] + material, time[k] + material / flow

    def signs(moves: list[float], whole: float | None) -> dict[str, float]:
        balance, spread = (move / whole if whole else 0.0 for move in moves)
        return {"output": error, "balance": balance, "spread": spread, "fitted": is_fitted * math.sqrt(error)}

    return signs(stock, result.work_in_process), signs(time, result.lead_time)


def with_stock_uncertainty(line: Line, result: LineResult) -> LineResult:
    """The result with bounds for its work in process and lead time, if it has those figures and no bounds yet."""
    if result.work_in_process is None or result.work_in_process_uncertainty is not None:
        return result
    stock = time = 0.0
    if result.uncertainty and result.work_in_process:
        stock, time = (
            sum(WEIGHTS[name] * sign for name, sign in each.items()) for each in signs_of_error(line, result)
        )
    return replace(result, work_in_process_uncertainty=stock, lead_time_uncertainty=time)
