"""Error bounds for the work in process and the lead time of an approximate solution.

A level that keeps close to one end of its buffer is nearly certain, while one that roams can be tipped far by a small
error in the balance of its two sides. So besides the error of throughput, the bound counts each level's distance from
its nearer end. It is a weighted sum of such indicators, whose weights `python -m benchmarks.wip_calibration` finds.
"""

import math
from dataclasses import replace
from typing import TypeVar

from fluidrel.model.line import Line
from fluidrel.results.line import LineResult

R = TypeVar("R", bound=LineResult)

WEIGHTS = {"output": 0.61, "spread": 2.6, "fitted": 0.18}


def signs_of_error(line: Line, result: LineResult) -> tuple[dict[str, float], dict[str, float]]:
    """The indicators of error in work in process, and those in lead time, each by the names in WEIGHTS."""
    named, spreads, waits = {device.name: device for device in line.devices}, [], []
    for buffer, figures in zip(line.buffers, result.buffers.values(), strict=True):
        flow = sum(result.devices[name].throughput * buffer.net_ratio(named[name]) for name in buffer.upstream)
        spreads.append(min(figures.mean_level, buffer.capacity - figures.mean_level))
        waits.append(spreads[-1] / (flow + 1e-300))
    root = math.sqrt(result.uncertainty)
    is_fitted = result.method != "exact" and bool(line.material == "parts" or line.binding_loops)

    def signs(moves: list[float], whole: float | None) -> dict[str, float]:
        spread = root * math.hypot(*moves) / (whole or math.inf)  # The errors of different buffers partly cancel.
        return {"output": result.uncertainty, "spread": spread, "fitted": is_fitted * root}

    return signs(spreads, result.work_in_process), signs(waits, result.lead_time)


def with_wip_uncertainty(line: Line, result: R) -> R:
    """The result with bounds for its work in process and lead time, if it has those figures and no bounds yet."""
    if result.work_in_process is None or result.work_in_process_uncertainty is not None:
        return result
    stock = time = 0.0
    if result.uncertainty and result.work_in_process:
        stock, time = (sum(WEIGHTS[name] * x for name, x in signs.items()) for signs in signs_of_error(line, result))
    return replace(result, work_in_process_uncertainty=stock, lead_time_uncertainty=time)
