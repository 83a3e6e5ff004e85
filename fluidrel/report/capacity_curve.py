"""The report's curve of what smaller and larger buffers would give."""

import math
from typing import NamedTuple

import numpy as np

from fluidrel.design.figures import figure_of, service_figure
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
    """The curve as all finite capacities grow or shrink together, or None. What is missing from it goes in `notes`.

    It shows capability, unless arrivals or demand fix that: then it shows the fill rate or the lead time.
    """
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
    figure, unit = service_figure(model) or "capability", model.time_unit
    per = {"capability": f" per {unit or 'unit time'}", "lead_time": f" in {unit}" if unit else "", "fill_rate": ""}
    values, overloaded, base_case = [], [], BaseCase(model, method, Effort(), lambda: [variants[0], variants[-1]])
    for size, variant in zip(sizes, variants, strict=True):
        try:
            result = base_case.evaluate(variant, math.inf, always_pair=False).result
            values.append(figure_of(variant, result, figure)[0])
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
    noun, present_value = figure.replace("_", " "), figure_of(model, base_case.result, figure)[0]
    return Curve(noun, sizes, values, (now, present_value), (label, noun + per[figure]))


def _scaled(line: Line, present: Floats, method: str) -> Floats:
    """The capacities at each point. None is smaller than its buffer needs to work, and unbounded ones stay so."""
    finite = np.isfinite(present)
    scale = np.where(finite, present, 0.0)
    rows = np.outer(_MULTIPLES, scale if scale.any() else material_of_a_stop(line))
    least = np.minimum(present, least_capacities(line, CATALOGUE.get(method)))
    if line.material == "flow":  # A conveyor with next to no room would take minutes to simulate.
        least = np.maximum(least, _MULTIPLES[1] * scale * [bool(buffer.travel_time) for buffer in line.buffers])
    rows = np.maximum(rows.round() if line.material == "parts" else rows, least)
    return np.unique(np.where(finite, rows, math.inf), axis=0)
