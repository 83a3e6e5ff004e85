"""Models beside a base: what each gains, and how sure that gain is."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cached_property
from typing import Any, NamedTuple

from fluidrel.errors import FluidrelError
from fluidrel.methods.catalogue import CATALOGUE, PRECISION
from fluidrel.methods.choosing import SEED, Answer, noisy_answer, steady_answer
from fluidrel.methods.contract import Effort, Reading, unrelated
from fluidrel.methods.solving import apply
from fluidrel.model.base import Model
from fluidrel.model.distance import distance
from fluidrel.model.line import Line
from fluidrel.model.quantities import SECONDS

_ROUNDING = 1e-9  # The tolerance of an exact solve. A smaller gain is none.
_PILOTS = 9
_SPARE = 2.0  # Paired runs are so many times as long as their pilots, so that few of them need to go on alone.

Others = Callable[[], Iterable[Model]]


class Gain(NamedTuple):
    """The change of a figure as a share of the base's, and its 95% bound."""

    value: float
    uncertainty: float

    @property
    def resolved(self) -> bool:
        """Whether it is surely not 0."""
        return abs(self.value) > self.uncertainty


class Trial(NamedTuple):
    """A model's result, and what it gains."""

    result: Any
    gain: Gain


def main_figure(model: Model) -> tuple[str, str]:
    """The name of the figure that a model is judged by, and a plain word for it."""
    others = {"standby": ("profit_rate", "profit"), "fluid": ("mean_level", "mean level")}
    return others.get(model.kind, ("capability", "output"))


def gain_between(before: Reading, after: Reading, apart: float) -> Gain:
    """What one reading gains over another, for models whose `distance` is `apart`. It is NaN over a figure of 0."""
    if not before.value:
        return Gain(float("nan"), float("nan"))
    gain = (after.value - before.value) / abs(before.value)
    error = CATALOGUE[before.method].ratio_error if before.method == after.method else unrelated
    bound = abs(after.value / before.value) * float(error(before, after, apart)) if apart or gain else 0.0
    return Gain(gain if abs(gain) > _ROUNDING else 0.0, bound)


class Bench:
    """A base, beside which other models are solved by one method.

    Lines that must be simulated get paired runs, in a setting that is found when the first of them is tried.

    Args:
        base, method, effort: As in `apply`.
        others: Gives lines like those that will be tried. The first few are pilots, which set the runs' length.
        longer: How many times as long as usual those runs are.
    """

    def __init__(self, base: Model, method: str, effort: Effort, others: Others = tuple, longer: float = 1.0) -> None:
        self.base, self.method, self.figure, self._longer = base, method, main_figure(base)[0], longer
        self._effort = effort._replace(seed=SEED if effort.seed is None else effort.seed)
        self._others = others
        self._steady = self._steady_result(base)
        self.result = self._steady or self._paired_base
        self.reading = Reading.of(self.result, self.figure, base)

    def _steady_result(self, model: Model) -> Any:
        if not isinstance(model, Line):
            return apply(model, self.method)
        found = steady_answer(model, self.method, self._effort)
        return found and found.result

    @cached_property
    def _paired_effort(self) -> Effort:
        assert isinstance(self.base, Line)
        precision = self._effort.precision or PRECISION
        quick = self._effort._replace(precision=max(precision, PRECISION), progress=None)
        pilots: list[Answer] = [noisy_answer(self.base, self.method, quick)]
        if not (pairing := pilots[0].method.pairing):  # It cannot be simulated in time.
            return self._effort
        others = [line for line in self._others() if isinstance(line, Line) and line.time_unit == self.base.time_unit]
        for line in others[: _PILOTS - 1]:
            with suppress(FluidrelError):
                pilots += [] if self._steady_result(line) else [noisy_answer(line, self.method, quick)]
        readings = [Reading.of(pilot.result) for pilot in pilots if pilot.method.pairing]
        longer = self._longer * max(_SPARE, (PRECISION / precision) ** 2)
        return self._effort._replace(like=pairing.like(readings, [self.base, *others], longer))

    def _run(self, line: Line, jobs: int | None = None) -> Any:
        """The result of a run that is paired with the base's."""
        effort = self._paired_effort if line.time_unit == self.base.time_unit else self._effort
        return noisy_answer(line, self.method, effort._replace(jobs=jobs or effort.jobs)).result

    @cached_property
    def _paired_base(self) -> Any:
        assert isinstance(self.base, Line)
        return self._run(self.base)

    def value(self, model: Model, result: Any) -> float:
        """The figure of a result, in the base's time unit."""
        return getattr(result, self.figure) / (1.0 if self.figure == "mean_level" else self.stretch(model))

    def stretch(self, model: Model) -> float:
        """A model's unit of time, in that of the base."""
        return SECONDS[model.time_unit or "s"] / SECONDS[self.base.time_unit or "s"]

    def trial(self, model: Model, apart: float | None = None, jobs: int | None = None, insist: bool = True) -> Trial:
        """A model's result as `solve` would choose to find it, and its gain.

        If just one of the model and the base is simulated, the gain still comes from paired runs of both. Unless the
        caller does `insist`, a model that needs no run for its result gets none for its gain.
        """
        result = self._steady_result(model)
        before, after = self.reading, result
        if isinstance(model, Line) and (not result or (insist and not self._steady)):
            before, after = Reading.of(self._paired_base), self._run(model, jobs)
        new = Reading.of(after, self.figure)._replace(value=self.value(model, after))
        if apart is None:  # It only scales the bound, and two exact figures have none.
            apart = distance(self.base, model) if before.uncertainty or new.uncertainty else 0.0
        return Trial(result or after, gain_between(before, new, apart))
