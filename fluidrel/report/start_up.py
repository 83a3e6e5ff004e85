"""The report's curve of a start from empty, until the model is about in its steady state."""

import math
from typing import Any

import numpy as np

from fluidrel.model.base import Model
from fluidrel.model.fluid import FluidQueue
from fluidrel.model.line import Line
from fluidrel.model.start import capacities, failing_parts
from fluidrel.over_time import TimeMethod, transient
from fluidrel.results.transient import Transient

_QUICK_NODES = 120  # A larger graph takes over a few seconds in time.
_STEPS, _TRIES, _LONGER = 120, 4, 4.0
_SETTLED = 0.1
_SECONDS = 3.0  # For each simulation.


def _first_horizon(model: Model) -> float:
    """The first length to try: a multiple of the longest mean stop, or else of the time to fill a buffer.

    It is long enough for material to pass all conveyors, and for two periods of the schedules.
    """
    if isinstance(model, FluidQueue):
        moves, times = model.transitions, []
    elif isinstance(model, Line):
        moves = tuple(move for device in model.devices for move in device.transitions)
        times = [mode.downtime_distribution.mean for device in model.devices for mode in device.modes]
        slowest = min(device.top_rate for device in model.devices)
        times += [len(model.devices) / slowest / 2] * (model.material == "parts")
        times = times or [max([1.0, *filter(math.isfinite, capacities(model).values())]) / slowest]
        times += [sum(buffer.travel_time or 0.0 for buffer in model.buffers) / 2, model.period / 4]
    else:
        moves = ()
        times = [mode.downtime_distribution.mean for part in failing_parts(model).values() for mode in part.modes]
    return 8 * max([*times, *(1 / move.rate / 4 for move in moves if move.rate)], default=1.0)


def start_up(model: Model, result: Any) -> Transient | None:
    """The transient from empty until it is near `result`, the steady state; or None if that would take long."""
    quick = result.diagnostics.get("states", 0) <= _QUICK_NODES
    if not quick and not isinstance(model, Line):
        return None
    method: TimeMethod = "auto" if quick else "simulation"
    buffers = getattr(result, "buffers", {}).values()
    stock, horizon = getattr(result, "mean_level", sum(each.mean_level for each in buffers)), _first_horizon(model)
    for _ in range(_TRIES):
        times = np.linspace(0, horizon, _STEPS + 1)
        found = transient(model, times, None, method, precision=0.01, seed=0, max_seconds=_SECONDS)
        held = sum(found.mean_level.values(), np.zeros(len(times)))
        _, early, _, late = map(np.mean, np.array_split(held, 4))  # An approximate `stock` may never be reached.
        if held[-1] >= (1 - _SETTLED) * stock or early > (1 - _SETTLED) * late:
            break
        if found.method == "simulation" and found.error > 0.011:  # It ran out of time.
            break
        horizon *= _LONGER
    return found
