"""The gain of a model over a base case, with the uncertainty of that gain."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cached_property
from typing import Any, NamedTuple

from fluidrel.errors import FluidrelError
from fluidrel.methods.catalogue import CATALOGUE, PRECISION
from fluidrel.methods.choosing import SEED, Answer, analytic_answer, simulated_answer
from fluidrel.methods.contract import Effort, Estimate, unrelated
from fluidrel.methods.solving import apply
from fluidrel.model.base import Model
from fluidrel.model.distance import distance
from fluidrel.model.line import Line
from fluidrel.model.quantities import SECONDS
from fluidrel.model.set_throughput import keeps_set_throughput

_ROUNDING = 1e-9  # The tolerance of an exact solve. A smaller gain is none.
_PILOTS = 9  # The most pilot runs, with that of the base case.
_RUN_OVER_PILOT = 2.0  # Paired runs are this many times as long as their pilots, so that few need to be extended.

PilotModels = Callable[[], Iterable[Model]]


class Gain(NamedTuple):
    """The change of a figure as a share of the base case's, and the 95% bound on the error of that share."""

    value: float
    uncertainty: float

    @property
    def resolved(self) -> bool:
        """Whether the gain is larger than its uncertainty."""
        return abs(self.value) > self.uncertainty


class Outcome(NamedTuple):
    """A model's result, and its gain over the base case."""

    result: Any
    gain: Gain


def main_figure(model: Model) -> tuple[str, str]:
    """The name of the result's attribute by which models of this kind are compared, and the word for it in a text."""
    by_kind = {"standby": ("profit_rate", "profit"), "fluid": ("mean_level", "mean level")}
    return by_kind.get(model.kind, ("capability", "output"))


def gain_between(before: Estimate, after: Estimate, apart: float) -> Gain:
    """The gain of `after` over `before`, for two models whose `distance` is `apart`. It is NaN if `before` is 0."""
    if not before.value:
        return Gain(float("nan"), float("nan"))
    gain = (after.value - before.value) / abs(before.value)
    error = CATALOGUE[before.method].ratio_error if before.method == after.method else unrelated
    bound = abs(after.value / before.value) * float(error(before, after, apart)) if apart or gain else 0.0
    return Gain(gain if abs(gain) > _ROUNDING else 0.0, bound)


class BaseCase:
    """A solved base case, with which other models are compared.

    Lines that must be simulated get paired runs: they use common random numbers, and a common setting such as the run's
    length. Pilot runs find that setting when the first such line is compared.

    Args:
        base: The model as it is.
        method, effort: As in `apply`. They hold for the base case and for every other model.
        variants: Gives lines like those that will be compared. The first few get the pilot runs.
        longer: The factor by which the paired runs are longer than usual.

    Attributes:
        model, result: The base case, and its solution.
        figure: The name of the figure that is compared, from `main_figure`.
        estimate: The base case's value of that figure, with its uncertainty.
    """

    def __init__(
        self, base: Model, method: str, effort: Effort, variants: PilotModels = tuple, longer: float = 1.0
    ) -> None:
        self.model, self.method, self.figure, self._longer = base, method, main_figure(base)[0], longer
        self._effort = effort._replace(seed=SEED if effort.seed is None else effort.seed)
        self._variants = variants
        self._analytic = self._analytic_result(base)
        self.result = self._analytic or self._paired_base
        self.estimate = Estimate.of(self.result, self.figure, base)

    def _analytic_result(self, model: Model) -> Any:
        """The model's result, or None if it must be simulated."""
        if not isinstance(model, Line):
            return apply(model, self.method)
        found = analytic_answer(model, self.method, self._effort)
        return found and found.result

    @cached_property
    def _paired_effort(self) -> Effort:
        """The effort that all paired runs share, with the setting that the pilot runs call for."""
        assert isinstance(self.model, Line)
        precision = self._effort.precision or PRECISION
        quick = self._effort._replace(precision=max(precision, PRECISION), progress=None)
        pilots: list[Answer] = [simulated_answer(self.model, self.method, quick)]
        if not (pairing := pilots[0].method.pairing):  # It cannot be simulated in time.
            return self._effort
        variants = [
            line for line in self._variants() if isinstance(line, Line) and line.time_unit == self.model.time_unit
        ]
        for line in variants[: _PILOTS - 1]:
            with suppress(FluidrelError):
                pilots += [] if self._analytic_result(line) else [simulated_answer(line, self.method, quick)]
        estimates = [Estimate.of(pilot.result) for pilot in pilots if pilot.method.pairing]
        longer = self._longer * max(_RUN_OVER_PILOT, (PRECISION / precision) ** 2)
        return self._effort._replace(setting=pairing.common_setting(estimates, [self.model, *variants], longer))

    def _run(self, line: Line, jobs: int | None = None) -> Any:
        """Simulate a line with the same random numbers as the base case."""
        effort = self._paired_effort if line.time_unit == self.model.time_unit else self._effort
        return simulated_answer(line, self.method, effort._replace(jobs=jobs or effort.jobs)).result

    @cached_property
    def _paired_base(self) -> Any:
        assert isinstance(self.model, Line)
        return self._run(self.model)

    def value(self, model: Model, result: Any) -> float:
        """The compared figure of a model's result, in the base case's time unit."""
        return getattr(result, self.figure) / (1.0 if self.figure == "mean_level" else self.time_scale(model))

    def time_scale(self, model: Model) -> float:
        """The length of a model's time unit, in the base case's time unit."""
        return SECONDS[model.time_unit or "s"] / SECONDS[self.model.time_unit or "s"]

    def evaluate(
        self, model: Model, apart: float | None = None, jobs: int | None = None, always_pair: bool = True
    ) -> Outcome:
        """Solve a model as `solve` would, and find its gain over the base case.

        If either of the two must be simulated, the gain comes from paired runs of both. It is 0 if arrivals or
        demand set the same throughput for both.

        Args:
            model: The model to compare.
            apart: Its `distance` from the base case, if the caller knows that.
            jobs: How many cores its simulation may use.
            always_pair: If False, a model with an analytic result is never simulated to pair it with the base case.
        """
        result = self._analytic_result(model)
        if isinstance(model, Line) and keeps_set_throughput(self.model, model):
            return Outcome(result or self._run(model, jobs), Gain(0.0, 0.0))
        before, after = self.estimate, result
        if isinstance(model, Line) and (not result or (always_pair and not self._analytic)):
            before, after = Estimate.of(self._paired_base), self._run(model, jobs)
        new = Estimate.of(after, self.figure)._replace(value=self.value(model, after))
        if apart is None:  # It only scales the bound, and two exact figures have none.
            apart = distance(self.model, model) if before.uncertainty or new.uncertainty else 0.0
        return Outcome(result or after, gain_between(before, new, apart))
