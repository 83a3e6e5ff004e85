"""Derivatives of a figure from an analytic method: from its linearisation if it has one, else finite differences."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from fluidrel.design.figures import SERVICE_SIGNS, figure_of
from fluidrel.design.levers import is_whole, span
from fluidrel.design.linearising import linearisation
from fluidrel.design.sizes import material_of_a_stop
from fluidrel.errors import ModelError, WarningText
from fluidrel.methods.base_case import Gain, gain_between
from fluidrel.methods.catalogue import EXACT
from fluidrel.methods.choosing import Answer, answer, expected_seconds, smooth_answer
from fluidrel.methods.contract import Effort, Estimate, Linearised, Variant
from fluidrel.methods.solving import apply
from fluidrel.model.base import Model
from fluidrel.model.device import Device, without_observations
from fluidrel.model.distance import apart
from fluidrel.model.line import Line
from fluidrel.model.parameters import Parameter, with_values
from fluidrel.support.progress import Progress
from fluidrel.support.workers import Workers

# Central, forward and backward differences. Each maps a number of steps to the weight of the figure there.
_STENCILS = ({1: 0.5, -1: -0.5}, {0: -1.5, 1: 2.0, 2: -0.5}, {0: 1.5, -1: -2.0, -2: 0.5})
_WHOLE_STENCILS = ({1: 1.0, 0: -1.0}, {0: 1.0, -1: -1.0})
_CHECK_STEP, _CHECK_ERROR = 2e-4, 3e-4  # The step that checks a linearisation, and the error allowed in elasticities.
_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))
_FINE, _COARSE = 1e-7, 1e-4  # The decomposition's tolerance where it is linearised, and for a large change.
_SECONDS_WORTH_THREADS = 2e-3  # Seconds for one solve.


class Derivative(NamedTuple):
    """A derivative, and the half-width of its 95% confidence interval if it is simulated."""

    value: float
    half_width: float | None = None


def _same_but_for_name(first: Device, second: Device) -> bool:
    return vars(without_observations(first)) | {"name": ""} == vars(without_observations(second)) | {"name": ""}


def step_scale(parameter: Parameter, stops: Sequence[float]) -> float:
    """The size that a parameter's relative step is a share of.

    For a capacity it includes the buffer's `material_of_a_stop`, from `stops`, so that a capacity of 0 has a step too.
    """
    if stops and parameter.path[-1] == "capacity":
        return (parameter.value or 0.0) + stops[parameter.path[1]]
    return abs(parameter.value or 1.0)


class AnalyticDerivatives:
    """The derivatives of one figure of a model that an analytic method has solved.

    Attributes:
        base: The result of the model as it is.
        is_quick: Whether to solve variants one after another, since threads would not pay.
        warnings: Those that arose while finding the derivatives.
    """

    def __init__(self, model: Model, found: Answer, figure: str) -> None:
        self.method, self.base = found
        self._model, self._figure, self._value = model, figure, figure_of(model, self.base, figure)[0]
        self._is_service = figure in SERVICE_SIGNS
        self._estimate = Estimate.of(self.base, "capability" if self._is_service else figure, model)
        linearise = linearisation(self.method, model) if isinstance(model, Line) else None
        self._solved = linearise(model, _FINE) if linearise and isinstance(model, Line) else None
        if self._solved:  # Differences need the same precision on both sides, which is more than the result has.
            self._value, self._estimate = self._of(self._solved), self._estimate._replace(residual=0.0)
        self._estimate = self._estimate._replace(value=self._value, uncertainty=figure_of(model, self.base, figure)[1])
        self._step = self._solved.step if self._solved else self.method.step
        self._stops = material_of_a_stop(model).tolist() if isinstance(model, Line) and model.buffers else []
        # A large exact solve has threads of its own, and takes much memory.
        self.is_quick = (
            not isinstance(model, Line)
            or self.method is EXACT
            or expected_seconds(model, self.method.name) < _SECONDS_WORTH_THREADS
        )
        self.warnings: list[WarningText] = []

    def _of(self, solved: Linearised) -> float:
        return figure_of(solved.line, solved.result(), self._figure)[0] if self._is_service else solved.capability

    def _at(self, parameter: Parameter, value: float, tolerance: float | None = _COARSE) -> float:
        """Solve the model with one parameter set to this value, and return the figure."""
        changed = with_values(self._model, {parameter.path: value})
        if not isinstance(changed, Line):
            return getattr(apply(changed, "auto"), self._figure)
        if self._solved:
            is_shared = self._solved.line.short_crews or self._solved.line.binding_loops
            return self._of(self._solved.near(changed, None if is_shared else tolerance))
        found = smooth_answer(changed) if self.method is EXACT else answer(changed, self.method.name, Effort())
        return figure_of(changed, found.result, self._figure)[0]

    def gain(self, parameter: Parameter, value: float) -> Gain:
        """The gain in the figure from setting one parameter to this value."""
        errs_alike = isinstance(self._model, Line) and not self._is_service  # That is known only of throughput.
        distance = float(apart(parameter.value or 0.0, value)) if errs_alike else math.inf
        return gain_between(self._estimate, self._estimate._replace(value=self._at(parameter, value)), distance)

    def _derivative(self, parameter: Parameter) -> float:
        """A finite difference of the second order. For a whole number it is the change that one more makes.

        It is central, unless the model forbids a step to one side.
        """
        x = parameter.value or 0.0
        room = span(self._model, parameter)
        h = self._step * (room.size if room else x or step_scale(parameter, self._stops))
        h = min(h, (1 - x) / 2) if parameter.path[-1] in ("availability", "scrap", "share") else h
        h, (*others, last) = (1.0, _WHOLE_STENCILS) if is_whole(self._model, parameter) else (h, _STENCILS[not x :])

        def quotient(weights: dict[int, float]) -> float:
            return sum(w * (self._at(parameter, x + k * h, None) if k else self._value) for k, w in weights.items()) / h

        for weights in others:
            with suppress(ModelError):
                return quotient(weights)
        return quotient(last)

    def _from_linearisation(self, parameters: Mapping[str, Parameter], progress: Progress) -> dict[str, float]:
        """The derivatives that the linearised solution can give without solving again, by the parameters' names."""
        if self._is_service or not (solved := self._solved):
            return {}
        line, variants, uses = solved.line, list[Variant](), {}
        numbers: dict[tuple[Any, ...], int] = {}
        for name, parameter in parameters.items():
            key, index, *rest = parameter.path
            if (is_whole(line, parameter) and rest != ["capacity"]) or key == "schedules" or span(line, parameter):
                continue
            # Identical parallel devices share the effect of changing them all, which leaves them alike.
            twins = solved.twins(index) if key == "devices" else [index]
            if key == "devices" and not all(_same_but_for_name(line.devices[index], line.devices[d]) for d in twins):
                continue
            h = solved.probe * step_scale(parameter, self._stops)
            if (change := (key, twins[0], *rest)) not in numbers:
                numbers[change] = len(variants)
                parts = with_values(getattr(line, key), {(k, *rest): (parameter.value or 0.0) + h for k in twins})
                variants.append((parts, line.buffers) if key == "devices" else (line.devices, parts))
            uses[name] = numbers[change], h * len(twins)
        gains = solved.changes(variants, progress)[0].tolist()
        found = {name: gains[v] / h for name, (v, h) in uses.items() if not math.isnan(gains[v])}
        shared = any(len(side) > 1 for side in line.layout.upstream + line.layout.downstream)
        # Errors can cancel in one weighted sum, but hardly in two. The weights are alike for twins, and never repeat.
        checks = ({name: wave(_GOLDEN_ANGLE * uses[name][0]) for name in found} for wave in (math.cos, math.sin))
        return (
            found
            if not shared or all(self._agrees_with_differences(solved, parameters, found, each) for each in checks)
            else {}
        )

    def _agrees_with_differences(
        self,
        solved: Linearised,
        parameters: Mapping[str, Parameter],
        derivatives: Mapping[str, float],
        weights: Mapping[str, float],
    ) -> bool:
        """Whether a central difference along the direction `weights` agrees with these derivatives.

        Where stations share a buffer, the decomposition's fixed point can bend too sharply to be linearised.
        """
        moves = {
            name: weight * _CHECK_STEP * (parameters[name].value or 0.0)
            for name, weight in weights.items()
            if not is_whole(self._model, parameters[name]) and parameters[name].path[-1] != "availability"
        }
        ends = []
        for way in (1, -1) if moves else ():
            values = {parameters[name].path: (parameters[name].value or 0.0) + way * h for name, h in moves.items()}
            ends.append(solved.near(with_values(solved.line, values), _FINE).capability)
        expected = sum(derivatives[name] * move for name, move in moves.items())
        return not ends or abs((ends[0] - ends[1]) / 2 - expected) <= _CHECK_ERROR * _CHECK_STEP * solved.capability

    def derivatives(
        self, parameters: Mapping[str, Parameter], workers: Workers, progress: Progress
    ) -> dict[str, Derivative]:
        """The derivative by each parameter. For a whole number it is the change that one more makes."""
        found = self._from_linearisation(parameters, lambda done: progress(0.6 * done))
        rest = [name for name in parameters if name not in found]
        if which := rest and self._solved and self._solved.corners:
            width = f"±{self._step:.1%}"
            cause = f"output has corners near this line's {which}, so derivatives by those are means over {width}"
            self.warnings.append(WarningText(cause, code="averaged_derivative"))
        tasks = [(parameters[name],) for name in rest]
        for name, derivative in zip(rest, workers.map(self._derivative, tasks, self.is_quick), strict=True):
            found[name] = derivative
            progress(0.6 + 0.4 * len(found) / len(parameters))
        return {name: Derivative(derivative) for name, derivative in found.items()}
