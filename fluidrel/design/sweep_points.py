"""Solving the points of a sweep, one by one or in batches, each with its gain over the model as it is."""

import math
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fluidrel.errors import FluidrelError, within_memory
from fluidrel.methods.bench import Bench, Gain, Others, Trial
from fluidrel.methods.catalogue import CATALOGUE
from fluidrel.methods.contract import Effort, Method, Reading, unrelated
from fluidrel.methods.solving import apply
from fluidrel.model.base import Model
from fluidrel.model.distance import apart
from fluidrel.model.line import Line
from fluidrel.model.parameters import Place, with_values
from fluidrel.model.quantities import RANGE
from fluidrel.support.arrays import Floats, Ints

_FIGURES = (
    "capability",
    "availability",
    "capability_half_width",
    "mean_level",
    "profit_rate",
    "mttf",
    "discounted_profit",
    "uncertainty",
    "work_in_process",
    "lead_time",
)
CAPACITY: Place = ("buffers", 0, "capacity")


@dataclass
class Piece:
    """The outcome at some points, which are given by their place in the flattened grid."""

    points: Ints
    figures: dict[str, Floats] = field(default_factory=dict)
    errors: dict[int, FluidrelError] = field(default_factory=dict)
    warnings: dict[str, None] = field(default_factory=dict)


def batching(model: Model, name: str) -> Method | None:
    """The method, if there is one for this name that solves many variants of the model at once."""
    methods = CATALOGUE.values() if name == "auto" else [CATALOGUE[name]]
    return next((method for method in methods if isinstance(model, Line) and method.batch(model)), None)


class PointSolver:
    """A model, the `present` values of the numbers that are swept, and the method for its variants."""

    def __init__(
        self, model: Model, method: str, effort: Effort, present: dict[Place, float | None], pilots: Others
    ) -> None:
        self._model, self._method, self._effort, self._present = model, method, effort._replace(jobs=1), present
        self._bench: Bench | None = None
        with suppress(FluidrelError):  # Its variants may be solved even if it cannot be. They then have no gain.
            self._bench = Bench(model, method, effort, pilots)

    def _distance(self, values: dict[Place, Any]) -> Any:
        if not isinstance(self._model, Line):
            return math.inf
        return sum(apart(self._present[place] or 0.0, x) for place, x in values.items() if place in self._present)

    @within_memory
    def _trial(self, values: dict[Place, float]) -> Trial:
        variant = with_values(self._model, values)
        if self._bench is None:
            return Trial(apply(variant, self._method, self._effort), Gain(math.nan, math.nan))
        return self._bench.trial(variant, float(self._distance(values)), jobs=1, insist=False)

    def one_by_one(self, points: Ints, variants: list[dict[Place, float]]) -> Piece:
        """Solve the model with each of these sets of values."""
        piece = Piece(points)
        for i, values in enumerate(variants):
            try:
                result, gain = self._trial(values)
            except FluidrelError as error:
                piece.errors[int(points[i])] = error
                continue
            found = {name: getattr(result, name, None) for name in _FIGURES}
            found |= {"gain": gain.value, "gain_uncertainty": gain.uncertainty}
            if len(buffers := getattr(result, "buffers", {})) == 1:
                found["mean_level"] = next(iter(buffers.values())).mean_level
            found.update({f"rewards.{name}": mean for name, mean in getattr(result, "rewards", {}).items()})
            for name, figure in found.items():
                if figure is not None:
                    piece.figures.setdefault(name, np.full(len(points), np.nan))[i] = figure
            piece.warnings.update(dict.fromkeys(result.warnings))
        return piece

    def _gains(self, method: Method, figures: dict[str, Floats], distances: Floats) -> dict[str, Floats]:
        """Those of a whole batch."""
        before = self._bench.reading if self._bench else Reading("", math.nan, math.nan)
        after: Any = Reading(method.name, *(figures[name] for name in ("capability", "uncertainty")))  # type: ignore[arg-type]
        ratios, error = after.value / before.value, method.ratio_error if before.method == method.name else unrelated
        return {"gain": ratios - 1, "gain_uncertainty": ratios * error(before, after, distances)}

    def in_a_batch(self, points: Ints, variants: list[dict[Place, float]], capacities: Floats | None) -> Piece:
        """Solve a line with one buffer with each of these sets of values, at each capacity if that is swept."""
        line: Any = self._model
        sizes = np.array([line.buffers[0].capacity]) if capacities is None else capacities
        valid = (sizes == 0) | ((sizes >= RANGE[0]) & (sizes <= RANGE[1]))
        others = [{place: value for place, value in values.items() if place != CAPACITY} for values in variants]
        solver: Any = batching(line, self._method)
        batch = solver.batch(line)(line, others, np.where(valid, sizes, 0.0))
        columns = {place: np.array([[values[place]] for values in others]) for place in others[0]}
        gains = self._gains(solver, batch.figures, self._distance(columns | {CAPACITY: sizes}))
        piece = Piece(points, batch.figures | gains, warnings=batch.warnings)
        piece.errors = {int(points[at]): error for at, error in batch.errors.items()}
        alone = np.tile(~valid, (len(variants), 1))
        alone[batch.unbuilt] = True
        if self._method == "auto":  # It may know a surer way.
            alone |= ~(batch.figures["uncertainty"] <= solver.trust(line))
            piece.errors = {}
        if alone.any():
            left = [{**others[v], CAPACITY: float(sizes[c])} for v, c in np.argwhere(alone)]
            rest = self.one_by_one(points[alone], left)
            for name in piece.figures:
                piece.figures[name][alone] = rest.figures.get(name, np.nan)
            piece.errors.update(rest.errors)
            piece.warnings = ({} if alone.all() else piece.warnings) | rest.warnings
        return piece
