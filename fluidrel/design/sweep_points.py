"""Solving the points of a sweep, one by one or in batches, each with its gain over the model as it is."""

import math
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fluidrel.design.figures import end_figures
from fluidrel.errors import FluidrelError, WarningText, within_memory
from fluidrel.methods.base_case import BaseCase, Gain, Outcome, PilotModels
from fluidrel.methods.catalogue import CATALOGUE
from fluidrel.methods.contract import Effort, Estimate, Method, unrelated
from fluidrel.methods.solving import apply
from fluidrel.model.base import Model
from fluidrel.model.distance import apart
from fluidrel.model.line import Line
from fluidrel.model.parameters import ParameterPath, with_values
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
CAPACITY: ParameterPath = ("buffers", 0, "capacity")


@dataclass
class SolvedPoints:
    """The figures, errors and warnings at some points of a sweep. A point is an index into the flattened grid."""

    points: Ints
    figures: dict[str, Floats] = field(default_factory=dict)
    errors: dict[int, FluidrelError] = field(default_factory=dict)
    warnings: dict[WarningText, None] = field(default_factory=dict)


def batching(model: Model, name: str) -> Method | None:
    """The method that solves many variants of this model at once, if `name` allows one; or else None."""
    methods = CATALOGUE.values() if name == "auto" else [CATALOGUE[name]]
    return next((method for method in methods if isinstance(model, Line) and method.batch(model)), None)


class PointSolver:
    """Solves variants of a model, and finds their gains over it.

    Args:
        model: The model as it is.
        method, effort: As in `apply`.
        present: The model's own values of the parameters that are swept.
        pilots: Gives the variants for the pilot runs, in case the points are simulated.
    """

    def __init__(
        self, model: Model, method: str, effort: Effort, present: dict[ParameterPath, float | None], pilots: PilotModels
    ) -> None:
        self._model, self._method, self._effort, self._present = model, method, effort._replace(jobs=1), present
        self._base_case: BaseCase | None = None
        with suppress(FluidrelError):  # Its variants may be solved even if it cannot be. They then have no gain.
            self._base_case = BaseCase(model, method, effort, pilots)

    def _distance(self, values: dict[ParameterPath, Any]) -> Any:
        if not isinstance(self._model, Line):
            return math.inf
        return sum(apart(self._present[path] or 0.0, x) for path, x in values.items() if path in self._present)

    @within_memory
    def _trial(self, variant: Model, values: dict[ParameterPath, float]) -> Outcome:
        if self._base_case is None:
            return Outcome(apply(variant, self._method, self._effort), Gain(math.nan, math.nan))
        return self._base_case.evaluate(variant, float(self._distance(values)), jobs=1, always_pair=False)

    def one_by_one(self, points: Ints, variants: list[dict[ParameterPath, float]]) -> SolvedPoints:
        """Solve the model with each of these sets of values."""
        solved = SolvedPoints(points)
        for i, values in enumerate(variants):
            try:
                result, gain = self._trial(variant := with_values(self._model, values), values)
            except FluidrelError as error:
                solved.errors[int(points[i])] = error
                continue
            found = {name: getattr(result, name, None) for name in _FIGURES}
            found |= {"gain": gain.value, "gain_uncertainty": gain.uncertainty}
            if len(buffers := getattr(result, "buffers", {})) == 1:
                found["mean_level"] = next(iter(buffers.values())).mean_level
            found |= end_figures(variant, result) if isinstance(variant, Line) else {}
            found.update({f"rewards.{name}": mean for name, mean in getattr(result, "rewards", {}).items()})
            for name, figure in found.items():
                if figure is not None:
                    solved.figures.setdefault(name, np.full(len(points), np.nan))[i] = figure
            solved.warnings.update(dict.fromkeys(result.warnings))
        return solved

    def _gains(self, method: Method, figures: dict[str, Floats], distances: Floats) -> dict[str, Floats]:
        """The gain and its uncertainty at every point of a batch."""
        before = self._base_case.estimate if self._base_case else Estimate("", math.nan, math.nan)
        after: Any = Estimate(method.name, *(figures[name] for name in ("capability", "uncertainty")))  # type: ignore[arg-type]
        ratios, error = after.value / before.value, method.ratio_error if before.method == method.name else unrelated
        return {"gain": ratios - 1, "gain_uncertainty": ratios * error(before, after, distances)}

    def in_a_batch(
        self, points: Ints, variants: list[dict[ParameterPath, float]], capacities: Floats | None
    ) -> SolvedPoints:
        """Solve a line with one buffer with each of these sets of values, at each capacity if that is swept."""
        line: Any = self._model
        sizes = np.array([line.buffers[0].capacity]) if capacities is None else capacities
        valid = (sizes == 0) | ((sizes >= RANGE[0]) & (sizes <= RANGE[1]))
        others = [{path: value for path, value in values.items() if path != CAPACITY} for values in variants]
        solver: Any = batching(line, self._method)
        batch = solver.batch(line)(line, others, np.where(valid, sizes, 0.0))
        columns = {path: np.array([[values[path]] for values in others]) for path in others[0]}
        gains = self._gains(solver, batch.figures, self._distance(columns | {CAPACITY: sizes}))
        solved = SolvedPoints(points, batch.figures | gains, warnings=batch.warnings)
        solved.errors = {int(points[at]): error for at, error in batch.errors.items()}
        alone = np.tile(~valid, (len(variants), 1))
        alone[batch.unbuilt] = True
        if self._method == "auto":  # It simulates the points of which the batch is unsure.
            alone |= ~(batch.figures["uncertainty"] <= solver.trust(line))
            solved.errors = {}
        if alone.any():
            left = [{**others[v], CAPACITY: float(sizes[c])} for v, c in np.argwhere(alone)]
            rest = self.one_by_one(points[alone], left)
            for name in solved.figures:
                solved.figures[name][alone] = rest.figures.get(name, np.nan)
            solved.errors.update(rest.errors)
            solved.warnings = ({} if alone.all() else solved.warnings) | rest.warnings
        return solved
