"""The report's curve of what smaller and larger buffers would give."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from fluidrel.design.sizes import least_capacities, material_of_a_stop, resized
from fluidrel.errors import FluidrelError
from fluidrel.methods.base_case import BaseCase
from fluidrel.methods.catalogue import CATALOGUE
from fluidrel.methods.contract import Effort
from fluidrel.model.base import Model
from fluidrel.model.line import Line
from fluidrel.support.arrays import Floats
from fluidrel.support.text import number

_MULTIPLES = (0, 0.05, 0.12, 0.25, 0.4, 0.6, 0.8, 1, 1.25, 1.5, 2, 2.5, 3)


class Curve(NamedTuple):
    """The `values` of a `figure` at each of the total `sizes`, the `present` point, and the labels of the two axes."""

    figure: str
    sizes: list[float]
    values: list[float]
    present: tuple[float, float]
    labels: tuple[str, str]


def capacity_curve(model: Model, method: str, notes: list[str]) -> Curve | None:
    """The curve as all finite capacities grow or shrink together, or None. What is missing from it goes in `notes`."""
    if isinstance(model, Line) and any(buffer.capacity < math.inf for buffer in model.buffers):
        present = np.array([buffer.capacity for buffer in model.buffers])
        finite = np.isfinite(present)
        rows = _scaled(model, present, method)
        variants: list[Model] = [resized(model, row) for row in rows]
        sizes, now = rows[:, finite].sum(axis=1).tolist(), present[finite].sum()
        label = "total capacity, all scaled alike" if finite.sum() > 1 else "capacity"
    elif 0 < (now := getattr(model, "capacity", 0)) < math.inf and model.kind != "fluid":
        sizes, label = [multiple * now for multiple in _MULTIPLES], "capacity"
        variants = [model.replace(capacity=size) for size in sizes]
    else:
        return None
    figure, axis, read = _figure(model)
    values, overloaded, base_case = [], [], BaseCase(model, method, Effort(), lambda: [variants[0], variants[-1]])
    for size, variant in zip(sizes, variants, strict=True):
        try:
            values.append(read(base_case.evaluate(variant, math.inf, always_pair=False).result))
        except FluidrelError as error:
            values.append(math.nan)
            if error.code == "no_steady_state":
                overloaded.append(size)
            else:
                notes.append(f"a point is missing from the capacity curve: {error}")
    if overloaded:
        notes.append(
            f"the capacity curve has no point at a capacity of {number(max(overloaded))}, where a queue or a backlog "
            "would grow for ever"
        )
    return Curve(figure, sizes, values, (now, read(base_case.result)), (label, axis))


def _scaled(line: Line, present: Floats, method: str) -> Floats:
    """The capacities at each point. None is smaller than its buffer needs to work, and unbounded ones stay so."""
    finite = np.isfinite(present)
    scale = np.where(finite, present, 0.0)
    rows = np.outer(_MULTIPLES, scale if scale.any() else material_of_a_stop(line))
    least = least_capacities(line, CATALOGUE.get(method))
    for b, buffer in enumerate(line.buffers):
        watching = [control for device in line.devices for control in device.controls if control.buffer == buffer.name]
        carried = (1.0 if line.material == "parts" else _MULTIPLES[1] * scale[b]) if buffer.travel_time else 0.0
        least[b] = max(least[b], carried, *(max(control.at, control.until) for control in watching))
    rows = np.maximum(rows.round() if line.material == "parts" else rows, np.minimum(present, least))
    return np.unique(np.where(finite, rows, math.inf), axis=0)


def _figure(model: Model) -> tuple[str, str, Callable[[Any], float]]:
    """The figure that capacity moves: its name, its axis's label, and how to read it from a result.

    Where all demand waits or all arrivals do, capability is the same at any capacity that can carry them.
    """
    unit, buffers = model.time_unit or "unit time", model.buffers if isinstance(model, Line) else ()
    if stores := [buffer.name for buffer in buffers if buffer.has_backlog]:
        axis = f"{'lowest ' * (len(stores) > 1)}fill rate"
        return "fill rate", axis, lambda result: min(result.buffers[name].fill_rate for name in stores)
    if any(buffer.arrivals and buffer.capacity == math.inf for buffer in buffers):
        return "lead time", "lead time" + f" in {unit}" * bool(model.time_unit), lambda result: result.lead_time
    return "capability", f"capability per {unit}", lambda result: result.capability
