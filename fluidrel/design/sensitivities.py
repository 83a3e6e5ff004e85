"""`sensitivity`: how throughput responds to each parameter of a model, and which changes would pay most."""

import math
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from functools import partial
from typing import Any

from fluidrel.design.data_uncertainty import data_uncertainty, sampled_means
from fluidrel.design.derivatives import AnalyticDerivatives, Derivative
from fluidrel.design.figures import SERVICE_SIGNS, ServiceFigure, figure_of, service_figure
from fluidrel.design.levers import is_whole, moved, span, usual_parameters
from fluidrel.design.sensitivity_result import Effect, Improvement, SensitivityResult
from fluidrel.design.simulated_derivatives import SimulatedDerivatives
from fluidrel.design.wording import as_percent, describe, describe_more, describe_move, set_throughput_warning
from fluidrel.errors import ModelError, WarningText, brief, suggest, within_memory
from fluidrel.methods.base_case import main_figure
from fluidrel.methods.catalogue import EXACT, MethodName
from fluidrel.methods.choosing import SEED, Answer, answer, simulated_answer
from fluidrel.methods.contract import Effort, Method
from fluidrel.methods.solving import apply, check_method
from fluidrel.model.arguments import share, texts
from fluidrel.model.base import Model
from fluidrel.model.line import Line
from fluidrel.model.parameters import Parameter, ParameterPath, locate, with_values
from fluidrel.model.parameters import parameters as all_parameters
from fluidrel.model.set_throughput import moves_set_throughput, pace_setter
from fluidrel.support.frozen import FrozenDict
from fluidrel.support.progress import Wait
from fluidrel.support.workers import Workers

_RANKED = 20  # The most improvements that are solved and offered.
_LEAST_GAIN = 1e-6  # A smaller gain is not offered.


@within_memory
def sensitivity(
    model: Model,
    method: MethodName = "auto",
    *,
    parameters: Iterable[str] | None = None,
    figure: ServiceFigure | None = None,
    change: float = 0.1,
    precision: float | None = None,
    jobs: int | None = None,
    progress: Callable[[float], None] | None = None,
) -> SensitivityResult:
    """Find the derivatives and elasticities of throughput, and rank the changes that would pay most.

    For a standby pair the figure is the profit rate, and for a fluid queue the mean level.

    Args:
        model: A model of any kind.
        method, precision: As in `solve`. A simulated line gets a short run for each parameter, with common random
            numbers, and a finer precision makes them all longer.
        parameters: Dotted names, as in a sweep. By default, every rate, MTBF, MTTR and finite capacity; any scrap,
            rework, travel time, crew size and pallet count; the spread of cycle times, arrivals and demand; the
            numbers of controls and the end of each break; and a device count or batch above 1. The derivative by a
            whole number is the change that one more makes.
        figure: For a line, "fill_rate" or "lead_time" to study that in place of the throughput. They are what counts
            where a backlog or an unbounded queue of arrivals fixes the throughput.
        change: The share by which each improvement changes its parameter. For a break it is a share of its length, and
            for a control's level a share of the gap between its two levels.
        jobs: How many local cores to use. By default, all.
        progress: Is called now and then with the share of the work that is done.

    Example:
        >>> import fluidrel as fr
        >>> a, b = (fr.Device(name=name, rate=1, mtbf=90, mttr=10) for name in "AB")
        >>> line = fr.Line.series(a, fr.Buffer(capacity=20), b)
        >>> fr.sensitivity(line, parameters=["A.mttr", "B1.capacity"]).improvements[0].text
        '10% shorter repairs on A: +0.8% output'
    """
    check_method(model, method)
    change = share("change", change, 0.1)
    chosen = usual_parameters(model) if parameters is None else _choose(model, parameters)
    effort = Effort(None if precision is None else share("precision", precision, 0.005), seed=SEED, jobs=jobs)
    studies, noun = _figure(model, figure)
    better, samples = SERVICE_SIGNS.get(studies, 1.0), sampled_means(model)
    paces = {} if studies in SERVICE_SIGNS else _paces(model, chosen)
    studied = chosen | _choose(model, [name for name in (*samples, *paces.values()) if name not in chosen])
    varied, warnings = _what_matters(model, studies, studied)
    with Wait("differentiating", progress) as wait, Workers(jobs) as workers:
        differentiator = _differentiator(model, method, studies, effort, varied)
        base, derivatives = differentiator.base, {name: Derivative(0.0) for name in studied if name not in varied}
        derivatives |= differentiator.derivatives(varied, workers, lambda done: wait.tell(0.7 * done))
        (now, bound), chosen = (
            figure_of(model, base, studies),
            {name: each for name, each in chosen.items() if name in derivatives},
        )
        effects = {name: _effect(studied[name].value or 0.0, each, now) for name, each in derivatives.items()}
        expected = {
            name: _expected_gain(model, each, better * derivatives[name].value, change) / abs(now or math.inf)
            for name, each in chosen.items()
            if abs(derivatives[name].value) > (derivatives[name].half_width or 0.0)
            and not (studies in SERVICE_SIGNS and _is_business(each.path))
        }
        promising = sorted((name for name in expected if expected[name] > _LEAST_GAIN), key=lambda n: -expected[n])
        tasks = [(name, chosen[name], better * derivatives[name].value) for name in promising[:_RANKED]]
        improvement = partial(_improvement, model, differentiator, change, better, noun)
        tried = []
        for each in workers.map(improvement, tasks, differentiator.is_quick):
            tried += [each] if each and each.gain > _LEAST_GAIN else []
            wait.tell(0.7 + 0.3 * len(tried) / _RANKED)
        wait.tell(1.0)
    speeds = _speed_effects(model, {each.path: effects[name] for name, each in chosen.items()}, better)
    limited_by, limit = _outer_limit({key: effects[name] for key, name in paces.items() if name in effects}, speeds)
    samples = {name: sample for name, sample in samples.items() if name in effects}
    from_data, shares = data_uncertainty(samples, {name: effects[name].elasticity for name in samples})
    return SensitivityResult(
        method=base.method,
        figure=studies,
        value=now,
        uncertainty=bound,
        bottleneck=None if limited_by else next(iter(speeds), None),
        limited_by=limited_by,
        speed_elasticities=FrozenDict({name: effect.elasticity for name, effect in speeds.items()}),
        parameters=FrozenDict({name: effects[name] for name in chosen}),
        improvements=tuple(sorted(tried, key=lambda each: -each.gain)),
        data_uncertainty=from_data,
        data_shares=FrozenDict(shares),
        warnings=(*base.warnings, *differentiator.warnings, *warnings),
        _speed_noise=FrozenDict({name: effect.elasticity_half_width or 0.0 for name, effect in speeds.items()}),
        _limit=limit,
    )


def _figure(model: Model, given: Any) -> tuple[str, str]:
    """Check the argument `figure`. Return the name of the figure to study, and the word for it in a text."""
    main, is_line = main_figure(model), isinstance(model, Line)
    choices = [main[0], *(["throughput", *SERVICE_SIGNS] if is_line else ())]
    if given is not None and given not in choices:
        cause = f"unknown figure {brief(given)}"
        raise ModelError(cause, suggest(given, choices), code="unknown_choice", path=("figure",))
    if given == "fill_rate" and isinstance(model, Line) and not model.layout.stores:
        remedy = "end the line with a buffer that has a demand"
        raise ModelError("the line has no demand to fill", remedy, code="conflict", path=("figure",))
    return (given, given.replace("_", " ")) if given in SERVICE_SIGNS else main


def _is_business(path: ParameterPath) -> bool:
    """Whether a parameter sets how much arrives or is asked for. Less shortens a wait, but is no improvement."""
    return ("arrivals" in path[2:3] or "demand" in path[2:3]) and path[-1] not in ("cv", "sd", "shape")


def _what_matters(
    model: Model, figure: str, parameters: dict[str, Parameter]
) -> tuple[dict[str, Parameter], list[WarningText]]:
    """The parameters that can move the figure at all, with a warning if the ranking could mislead."""
    if isinstance(model, Line) and figure == "lead_time" and not pace_setter(model):
        cause, remedy = "a change that shortens the lead time may lower the throughput", "check it with what_if"
        return parameters, [WarningText(cause, remedy, code="may_cost_throughput", path=("figure",), place="")]
    if not (isinstance(model, Line) and figure == "capability" and (setter := pace_setter(model))):
        return parameters, []
    remedy = f"rank them by the figure {service_figure(model)} (--figure, or figure=)"
    moving = {name: each for name, each in parameters.items() if moves_set_throughput(model, each.path)}
    return moving, [set_throughput_warning(model, setter, remedy)]


def _paces(model: Model, chosen: Mapping[str, Parameter]) -> dict[tuple[str, str], str]:
    """The names of the speeds that vie with the devices' for the bottleneck, by their buffer and what they are of.

    There are none unless every device's speed is `chosen`.
    """
    paths = {each.path for each in chosen.values()}
    if not isinstance(model, Line) or any(("devices", d, "rate") not in paths for d in range(len(model.devices))):
        return {}
    return {
        (model.layout.buffer_names[path[1]], path[2]): name
        for name, (path, value) in all_parameters(model).items()
        if value and path[0] == "buffers" and path[2:] in (("arrivals", "rate"), ("demand", "rate"), ("travel_time",))
    }


def _outer_limit(paces: Mapping[tuple[str, str], Effect], speeds: Mapping[str, Effect]) -> tuple[str | None, str]:
    """The buffer whose arrivals, demand or conveyor speed is worth more than any device's speed, and that in words."""
    worth = {key: each.elasticity * (-1 if key[1] == "travel_time" else 1) for key, each in paces.items()}
    most = max(worth, key=worth.__getitem__, default=None)
    if most is None or worth[most] <= max((each.elasticity for each in speeds.values()), default=math.inf):
        return None, ""
    what = "the speed of the conveyor" if most[1] == "travel_time" else f"the {most[1]} at"
    return most[0], f"{what} {most[0]} (1% more is worth {worth[most]:.2g}% of output)"


def _differentiator(
    model: Model, method: str, figure: str, effort: Effort, parameters: Mapping[str, Parameter]
) -> AnalyticDerivatives | SimulatedDerivatives:
    """Solve the model, and return what finds its derivatives for the method that was used."""
    if not isinstance(model, Line):
        return AnalyticDerivatives(model, Answer(EXACT, apply(model, method, effort)), figure)
    found = answer(model, method, effort)
    is_unsure = figure in SERVICE_SIGNS and not (found.method.pairing or found.result.exact)
    if method == "auto" and (is_unsure or not all(_follows(found.method, model, p) for p in parameters.values())):
        found = simulated_answer(model, method, effort)
    return (
        SimulatedDerivatives(model, found, figure, effort, parameters)
        if found.method.pairing
        else AnalyticDerivatives(model, found, figure)
    )


def _follows(method: Method, line: Line, parameter: Parameter) -> bool:
    """Whether a method still takes the line once this parameter moves. A travel time of 0 is no conveyor until then."""
    path, x = parameter.path, parameter.value or 0.0
    if method.pairing or not (path[0] == "schedules" or path[-1] in ("travel_time", "share", "speed")):
        return True
    for value in (moved(line, parameter, 0.01) or 0.01, moved(line, parameter, -0.01)):
        with suppress(ModelError):
            if value != x and not method.takes(with_values(line, {path: value})):
                return False
    return True


def _effect(value: float, derivative: Derivative, figure: float) -> Effect:
    scale = value / abs(figure or math.inf)
    return Effect(
        value, derivative.value, derivative.value * scale, derivative.half_width and derivative.half_width * abs(scale)
    )


def _expected_gain(model: Model, parameter: Parameter, slope: float, change: float) -> float:
    """The first-order gain from an improvement, divided by `change`. It only ranks the parameters.

    `slope` is the derivative, signed so that above 0 more is better. Whole numbers are only ever raised.
    """
    x, room = parameter.value or 0.0, span(model, parameter)
    if is_whole(model, parameter):
        return slope * max(x, 1 / change)
    return abs(slope * (room.size if room else x))


def _improvement(
    model: Model,
    differentiator: AnalyticDerivatives | SimulatedDerivatives,
    change: float,
    better: float,
    noun: str,
    name: str,
    parameter: Parameter,
    slope: float,
) -> Improvement | None:
    """Change a parameter in the direction that improves the figure, and solve again; None if that cannot be."""
    x, path = parameter.value or 0.0, parameter.path
    signed = math.copysign(change, slope * (x or 1))
    if is_whole(model, parameter):
        more = math.copysign(max(round(change * x), 1), signed)
        new, signed, text = x + more, more / (x or 1), describe_more(name, path, int(more))
    elif span(model, parameter):
        new = moved(model, parameter, signed)
        signed, text = (new - x) / (x or 1), describe_move(model, name, parameter, new)
    else:
        new, text = moved(model, parameter, signed), describe(name, signed)
    try:
        gain, bound = differentiator.gain(parameter, new)
    except ModelError:
        return None
    return Improvement(name, signed, better * gain, f"{text}: {as_percent(gain)} {noun}", bound, text)


def _speed_effects(model: Model, effects: Mapping[ParameterPath, Effect], better: float) -> dict[str, Effect]:
    """The effect of each device's speed, the best first. It is empty unless every device's speed is in `effects`."""
    paths = {device.name: ("devices", d, "rate") for d, device in enumerate(getattr(model, "devices", ()))}
    found = {name: effects[path] for name, path in paths.items()} if set(paths.values()) <= set(effects) else {}
    return dict(sorted(found.items(), key=lambda item: -round(better * item[1].elasticity, 6)))


def _choose(model: Model, names: Iterable[str]) -> dict[str, Parameter]:
    """Look up parameters by name, and raise if one has no finite value."""
    known = all_parameters(model)
    chosen = {name: locate(known, name, ("parameters",)) for name in texts("parameters", names)}
    for name, parameter in chosen.items():
        if parameter.value in (None, math.inf):
            raise ModelError(
                "has no finite value in this model, so it has no derivative",
                "give it one first",
                code="missing" if parameter.value is None else "not_finite",
                path=parameter.path,
                place=name,
            )
    return chosen
