"""Derivatives of a simulated line's figure: finite differences of short runs with common random numbers."""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from itertools import islice

import numpy as np

from fluidrel.design.derivatives import Derivative, step_scale
from fluidrel.design.figures import SERVICE_SIGNS, figure_of
from fluidrel.design.levers import is_whole, moved, span
from fluidrel.design.sizes import material_of_a_stop
from fluidrel.errors import ModelError, WarningText
from fluidrel.methods.base_case import Gain, gain_between
from fluidrel.methods.choosing import Answer
from fluidrel.methods.contract import Effort, Estimate
from fluidrel.model.distance import apart
from fluidrel.model.line import Line
from fluidrel.model.parameters import Parameter, ParameterPath, with_values
from fluidrel.support.arrays import Floats
from fluidrel.support.progress import Progress
from fluidrel.support.workers import Workers

_STEP, _SPEED_STEP = 0.1, 0.02  # Relative steps. Throughput bends sharply with speed, so that gets a small step back.
_SPEEDS = ("rate", "cycle_time", "interval", "travel_time")
_TIMES = ("mttr", "cycle_time", "interval", "travel_time", "sd", "high", 1)  # The last is the end of a break.
_LOWER_IS_BETTER = (*_TIMES, "failure_rate", "cv", "scrap", "share")
_LAST_RESORTS = (-1.0, 0.2, -0.2)  # Multiples of the usual step, for when that leaves the line no steady state.
_RUNS = 8.0  # All the runs together are as long as this many usual ones.
_SEEDS, _STUDENT = 6, 2.571  # The runs for a fill rate or a lead time, and Student's t for 95% with that many.
_SHORTEST, _LONGEST = 0.16, 2.0  # The limits on one run's length, as multiples of a usual one.


class SimulatedDerivatives:
    """The derivatives of one figure of a simulated line. It has the interface of `AnalyticDerivatives`."""

    def __init__(
        self, line: Line, found: Answer, figure: str, effort: Effort, parameters: Mapping[str, Parameter]
    ) -> None:
        assert found.method.pairing
        self._line, self.base, self._quick_run = line, found.result, found.method.pairing.quick_run
        self._method, self._figure, self._is_service = found.method, figure, figure in SERVICE_SIGNS
        self._value = figure_of(line, self.base, figure)[0]
        self._lines: dict[tuple[ParameterPath, float], Line] = {}
        self._gains: dict[tuple[ParameterPath, float], Gain] = {}
        self._stops = material_of_a_stop(line).tolist() if line.buffers else []
        self._steps = {each.path: self._steps_of(each) for each in parameters.values()}
        longer = min(max(_RUNS / max(len(self._lines), 1), _SHORTEST), _LONGEST)
        longer = max(longer / 2, _SHORTEST) if self._is_service else longer
        setting = found.method.pairing.common_setting([Estimate.of(self.base)], [line, *self._lines.values()], longer)
        self._effort = effort._replace(setting=setting, seed=self.base.diagnostics["seed"])
        self._gain_of = self._by_seeds(line) if self._is_service else self._by_replications(line)
        self.is_quick, self.warnings = False, list[WarningText]()

    def _by_replications(self, base: Line) -> Callable[[Line, float], Gain]:
        """What finds the gain in throughput of a line at some distance from `base`, from one run of each."""
        before = self._quick_run(base, self._effort)
        return lambda line, distance: gain_between(before, self._quick_run(line, self._effort), distance)

    def _by_seeds(self, base: Line) -> Callable[[Line, float], Gain]:
        """The same for any other figure. A run tells no paired error of that, so it comes from several seeds."""

        def figures(line: Line) -> Floats:
            efforts = (self._effort._replace(seed=seed, precision=math.inf, jobs=1) for seed in range(_SEEDS))
            return np.array([figure_of(line, self._method.result(line, each), self._figure)[0] for each in efforts])

        def gain(line: Line, distance: float) -> Gain:
            after, scale = figures(line), before.mean() or math.inf
            error = _STUDENT * np.std(after - after.mean() / scale * before, ddof=1) / math.sqrt(_SEEDS)
            return Gain(float((after - before).mean() / scale), float(error / scale))

        before = figures(base)
        return gain

    def _changed(self, path: ParameterPath, value: float) -> Line:
        """The line with one parameter set to another value."""
        if (path, value) not in self._lines:
            self._lines[path, value] = with_values(self._line, {path: value})
        return self._lines[path, value]

    def _stepped(self, parameter: Parameter, steps: float) -> float:
        """A parameter's value after so many usual steps in the direction that usually improves the figure."""
        x = parameter.value or 0.0
        if is_whole(self._line, parameter):
            return x + math.copysign(1.0, steps)
        if not (x or span(self._line, parameter)):
            return steps * _STEP * step_scale(parameter, self._stops)
        # A wait grows steeply with the load, so for such a figure the long step is towards less arrivals or demand.
        relieves = self._is_service and parameter.path[-2] in ("arrivals", "demand") and parameter.path[-1] in _SPEEDS
        falls = (parameter.path[-1] in _LOWER_IS_BETTER) != relieves
        return moved(self._line, parameter, steps * (-_STEP if falls else _STEP))

    def _steps_of(self, parameter: Parameter) -> list[float]:
        """The values at which to simulate a parameter.

        That is one step in the direction that usually raises throughput, or one the other way if the model forbids it.
        The speed of a device, a conveyor, arrivals or demand gets both.
        """
        x, path, found = parameter.value or 0.0, parameter.path, list[float]()
        is_speed = path[-1] in _SPEEDS and (len(path) == 3 or path[-2] in ("arrivals", "demand"))
        for value in (
            self._stepped(parameter, 1.0),
            self._stepped(parameter, -_SPEED_STEP / _STEP if is_speed else -1),
        ):
            with suppress(ModelError):
                found += [value] if value != x and (is_speed or not found) and self._changed(path, value) else []
        return found

    def gain(self, parameter: Parameter, value: float) -> Gain:
        """The relative change of the figure from setting one parameter to this value."""
        key = parameter.path, float(f"{value:.12g}")
        if key not in self._gains:
            distance = float(apart(parameter.value or 0.0, value))
            self._gains[key] = self._gain_of(self._changed(parameter.path, value), distance)
        return self._gains[key]

    def _runs(self, parameter: Parameter, value: float) -> bool:
        """Whether the line is valid with this value, and has a steady state."""
        with suppress(ModelError):
            self.gain(parameter, value)
            return value != parameter.value
        return False

    def _derivative(self, parameter: Parameter) -> Derivative | None:
        x, values = (
            parameter.value or 0.0,
            [each for each in self._steps[parameter.path] if self._runs(parameter, each)],
        )
        others = (self._stepped(parameter, steps) for steps in _LAST_RESORTS)
        if not (values := values or list(islice((each for each in others if self._runs(parameter, each)), 1))):
            return None
        derivative, errors = 0.0, list[float]()
        is_linear = self._is_service or is_whole(self._line, parameter) or span(self._line, parameter)
        for value in values:
            gain, weight = self.gain(parameter, value), self._value / (value - x)
            if x and value and gain.value > -1 and not is_linear:
                # The time for a part is about linear in a time, and in the inverse of a rate, an mtbf or a capacity.
                weight *= (1.0 if parameter.path[-1] in _LOWER_IS_BETTER else value / x) / (1 + gain.value)
            weight *= math.prod((other - x) / (other - value) for other in values if other != value)  # Lagrange's form.
            derivative, errors = derivative + weight * gain.value, [*errors, weight * gain.uncertainty]
        return Derivative(derivative, math.hypot(*errors))

    def derivatives(
        self, parameters: Mapping[str, Parameter], workers: Workers, progress: Progress
    ) -> dict[str, Derivative]:
        """The derivative by each parameter. For a whole number it is the change that one more makes.

        A parameter that can be moved neither way is left out, with a warning.
        """
        found = {}
        for name, derivative in zip(parameters, workers.map(self._derivative, zip(parameters.values())), strict=True):
            if derivative is None:
                cause = "has no derivative, since a small step either way leaves the line invalid or unstable"
                self.warnings.append(WarningText(cause, code="no_derivative", path=parameters[name].path, place=name))
                continue
            found[name] = derivative
            progress(len(found) / len(parameters))
        return found
