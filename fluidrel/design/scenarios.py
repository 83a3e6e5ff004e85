"""`what_if`: the gain of each scenario over a base case, and whether that gain is larger than its own uncertainty."""

import secrets
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, cast

from fluidrel.design.figures import end_figures
from fluidrel.design.plans import best_plan, checked_costs
from fluidrel.design.what_if_result import BASE, Scenario, WhatIf
from fluidrel.design.wording import set_throughput_warning
from fluidrel.errors import FluidrelError, ModelError, WarningText, about, brief, listing, whole, within, within_memory
from fluidrel.methods.base_case import BaseCase, Gain, Outcome, main_figure
from fluidrel.methods.catalogue import DECOMPOSITION, SIMULATION, MethodName
from fluidrel.methods.contract import Effort
from fluidrel.methods.solving import check_method
from fluidrel.model.arguments import require_line, share, value
from fluidrel.model.base import Model
from fluidrel.model.kinds import AnyModel
from fluidrel.model.line import Line
from fluidrel.model.set_throughput import keeps_set_throughput, pace_setter
from fluidrel.support.frozen import FrozenDict
from fluidrel.support.limits import MAX_SCENARIOS
from fluidrel.support.progress import Progress, Wait
from fluidrel.support.workers import Workers

_SURE_SHARE = 0.25  # Where "auto" simulates, a gain that is known to this share of itself needs no longer run.
_MOST_LONGER, _LONGER_SECONDS = 16.0, 1.0  # The limits on a longer run: as a multiple of the usual, and in seconds.


@within_memory
def what_if(
    model: Model,
    scenarios: Mapping[str, Mapping[str, float | str] | Model],
    method: MethodName = "auto",
    *,
    costs: Mapping[str, float] | None = None,
    budget: float | None = None,
    confirm: bool = False,
    precision: float = 0.001,
    seed: int | None = None,
    max_seconds: float = 60.0,
    jobs: int | None = None,
    progress: Callable[[float], None] | None = None,
) -> WhatIf:
    """Solve each scenario, and compare its throughput with that of the model as it is.

    For a standby pair the figure is the profit rate, and for a fluid queue the mean level.

    Args:
        model: The base case, of any kind.
        scenarios: From a name to the values that differ, as in `Model.with_values`, or to another model.
        method: As in `solve`.
        costs: What each scenario costs, by name. The result then has a `plan`: those that gain most together.
        budget: The most that the plan may cost.
        confirm: Simulate the base and every scenario as well.
        precision, seed, max_seconds, jobs: For each of those simulations and for method "simulation", as in `simulate`.
            Where "auto" simulates, small gains are sought to this precision.
        progress: Is called now and then with the share of the work that is done.

    Example:
        >>> import fluidrel as fr
        >>> asked = fr.what_if(fr.example("bottling"), {"quicker repairs": {"filler.mttr": "3 min"}})
        >>> print(f"{asked.scenarios['quicker repairs'].gain:+.1%}")
        +2.9%
    """
    check_method(model, method)
    models = _models(model, scenarios, method)
    prices, budget = checked_costs(costs, budget, models)
    precision, max_seconds = share("precision", precision, 0.001), value("max_seconds", max_seconds)
    seed = secrets.randbits(32) if seed is None else whole("seed", seed, 0)
    confirm = confirm and method != SIMULATION.name
    for each in (model, *models.values()) if confirm else ():
        require_line(each, "confirm")
    usual = Effort(max_seconds=max_seconds, jobs=jobs)
    asked_for, stages = usual._replace(precision=precision, seed=seed), 1 + confirm + bool(prices)
    with Wait("trying scenarios", progress) as wait:

        def during(stage: int) -> Progress:
            return lambda done: wait.tell((stage + done) / stages)

        effort = asked_for if method == SIMULATION.name else usual
        base_case, outcomes = _evaluated(model, models, method, effort, during(0))
        if method == "auto" and (longer := _run_length_factor(model, base_case, outcomes, precision)) > 1:
            base_case, outcomes = _evaluated(model, models, method, effort, lambda done: wait.tell(1 / stages), longer)
        plan, advice = best_plan(base_case, models, outcomes, prices, budget, jobs, during(1)) if prices else (None, [])
        found = _scenarios(base_case, models, outcomes)
        results: dict[str, Any] = {method: _results(base_case, outcomes)}
        if confirm:
            check, runs = _evaluated(model, models, SIMULATION.name, asked_for, during(stages - 1))
            found = {name: _confirmed(found[name], seen) for name, seen in _scenarios(check, models, runs).items()}
            results[SIMULATION.name] = _results(check, runs)
        wait.tell(1.0)
    base, simulated = found.pop(BASE), confirm or method == SIMULATION.name
    return WhatIf(
        figure=base_case.figure,
        base=base,
        scenarios=FrozenDict(found),
        plan=plan,
        seed=seed if simulated else None,
        warnings=(*_gain_warnings(base, found, simulated), *advice, *_method_warnings(results)),
        time_unit=model.time_unit,
    )


def _models(base: Model, scenarios: Any, method: str) -> dict[str, Model]:
    """Check the argument `scenarios`, and return each scenario's model by its name."""
    form = "give some like {'faster': {'filler.rate': 120}, 'plan B': other_model}"
    if not isinstance(scenarios, Mapping) or not scenarios:
        raise ModelError(
            f"{brief(scenarios)} names none",
            form,
            code="empty" if isinstance(scenarios, Mapping) else "wrong_type",
            path=("scenarios",),
        )
    if len(scenarios) > MAX_SCENARIOS:
        cause = f"{len(scenarios):,} are past the limit of {MAX_SCENARIOS:,}"
        raise ModelError(cause, "use a sweep", code="too_large", path=("scenarios",))
    models = {}
    for name, given in scenarios.items():
        if not isinstance(name, str) or name == BASE:
            raise ModelError(
                f"{brief(name)} cannot name one",
                f"give a text other than {BASE!r}",
                code="duplicate" if isinstance(name, str) else "wrong_type",
                path=("scenarios",),
            )
        try:
            if not isinstance(given, Mapping | Model):
                raise ModelError(f"{brief(given)} is neither values nor a model", form, code="wrong_type")
            models[name] = other = given if isinstance(given, Model) else base.with_values(given)
            check_method(other, method)
            if main_figure(other) != main_figure(base):
                cause = f"kind {other.kind!r} has no figure in common with kind {base.kind!r}"
                raise ModelError(cause, "solve it alone", code="conflict", path=("kind",), place="")
            if (other.time_unit is None) != (base.time_unit is None):
                cause = "only one of it and the base has a time_unit, so rates cannot be compared"
                raise ModelError(cause, "set both", code="no_time_unit", path=("time_unit",), place="")
        except ModelError as error:
            raise _in_scenario(name, error) from None
    return models


def _in_scenario(name: str, error: FluidrelError) -> FluidrelError:
    """The error, with the scenario's name leading its text and its path."""
    return within(f"scenario {brief(name)}", error, ("scenarios", name))


def _evaluated(
    base: Model, models: Mapping[str, Model], method: str, effort: Effort, progress: Progress, longer: float = 1.0
) -> tuple[BaseCase, dict[str, Outcome]]:
    """Solve the base case and every scenario. Any simulations are `longer` times as long as usual."""
    outcomes: dict[str, Outcome] = {}
    effort = effort._replace(progress=lambda done: progress(len(outcomes) / len(models)))
    base_case = BaseCase(base, method, effort, models.values, longer)
    if not getattr(base_case.result, base_case.figure):
        cause = f"the base has a {base_case.figure} of 0, of which no gain is a share"
        raise ModelError(cause, "take a scenario as the base", code="zero", path=("model",), place="")

    def trial(name: str) -> Outcome:
        try:
            return base_case.evaluate(models[name])
        except FluidrelError as error:
            raise _in_scenario(name, error) from None

    in_turn = base_case.result.method != DECOMPOSITION.name or len(models) < 2  # Other methods use all cores anyway.
    with Workers(effort.jobs) as workers:
        for name, found in zip(models, workers.map(trial, zip(models), in_turn), strict=True):
            outcomes[name] = found
            progress(len(outcomes) / len(models))
    return base_case, outcomes


def _run_length_factor(base: Model, base_case: BaseCase, outcomes: Mapping[str, Outcome], precision: float) -> float:
    """The factor by which to lengthen the paired runs, so that they resolve gains that are now lost in the noise."""
    paired = [gain for result, gain in outcomes.values() if SIMULATION.name in (base_case.result.method, result.method)]
    short = max((gain.uncertainty / max(precision, _SURE_SHARE * abs(gain.value)) for gain in paired), default=0.0)
    if short <= 1 or not isinstance(base, Line) or base_case.result.warnings:
        return 1.0
    return min(1.5 * short**2, _MOST_LONGER, _LONGER_SECONDS / SIMULATION.seconds(base))


def _results(base_case: BaseCase, outcomes: Mapping[str, Outcome]) -> dict[str, Any]:
    return {BASE: base_case.result} | {name: trial.result for name, trial in outcomes.items()}


def _scenarios(
    base_case: BaseCase, models: Mapping[str, Model], outcomes: Mapping[str, Outcome]
) -> dict[str, Scenario]:
    base = _scenario(base_case, base_case.model, base_case.result, Gain(0.0, 0.0))
    return {BASE: base} | {name: _scenario(base_case, models[name], *trial) for name, trial in outcomes.items()}


def _scenario(base_case: BaseCase, model: Model, result: Any, gain: Gain) -> Scenario:
    new, lead_time = base_case.value(model, result), getattr(result, "lead_time", None)
    ends = end_figures(model, result) if isinstance(model, Line) else {}
    return Scenario(
        value=new,
        **({"capability": new} if base_case.figure == "capability" else {}),
        uncertainty=result.uncertainty,
        gain=gain.value,
        gain_uncertainty=gain.uncertainty,
        resolved=gain.resolved,
        availability=result.availability,
        work_in_process=getattr(result, "work_in_process", None),
        lead_time=lead_time and lead_time * base_case.time_scale(model),
        lost=ends.get("lost"),
        fill_rate=ends.get("fill_rate"),
        mean_backlog=ends.get("mean_backlog"),
        method=result.method,
        model=cast(AnyModel, model),
        result=result,
    )


def _confirmed(found: Scenario, seen: Scenario) -> Scenario:
    """A scenario with the simulated figures of `seen` added."""
    return replace(
        found,
        simulated=seen.value,
        simulated_gain=seen.gain,
        simulated_gain_half_width=seen.gain_uncertainty,
        resolved=found.resolved or seen.resolved,
    )


def _gain_warnings(base: Scenario, scenarios: Mapping[str, Scenario], simulated: bool) -> list[WarningText]:
    """The warnings about gains that are smaller than their uncertainty, or that the simulation contradicts."""
    warnings, is_flat = [], any(keeps_set_throughput(base.model, each.model) for each in scenarios.values())
    if is_flat and isinstance(base.model, Line) and (setter := pace_setter(base.model)):
        warnings.append(set_throughput_warning(base.model, setter, "judge such scenarios by fill rate and lead time"))
    if unsure := [name for name, each in scenarios.items() if each.gain_uncertainty and not each.resolved]:
        cause = (
            f"the gain of {listing(unsure)} is smaller than the {'simulation' if simulated else 'method'} can resolve"
        )
        if base.model.kind == "line" and not simulated:
            remedy = "confirm by simulation (--confirm, or confirm=True)"
            warnings.append(WarningText(cause, remedy, code="unconfirmed_gain"))
        else:
            warnings.append(WarningText(cause, "a finer precision may tell" * simulated, code="unresolved_gain"))
    if apart := [
        name
        for name, each in scenarios.items()
        if each.simulated_gain is not None
        and abs(each.simulated_gain - each.gain) > each.gain_uncertainty + 2 * (each.simulated_gain_half_width or 0.0)
    ]:
        cause = f"the simulation finds another gain for {listing(apart)}"
        warnings.append(WarningText(cause, "trust the simulated one", code="simulation_disagrees"))
    return warnings


def _method_warnings(results: Mapping[str, Mapping[str, Any]]) -> list[WarningText]:
    """Each warning of the results once, led by the names of the scenarios that gave it, unless all did.

    `results` holds the results by method, and then by scenario.
    """
    given_by: dict[WarningText, dict[str, None]] = {}
    for method, by_name in results.items():
        for name, result in by_name.items():
            for warning in result.warnings:
                given_by.setdefault(about(method, warning) if method == SIMULATION.name else warning, {})[name] = None
    return [each if len(names) == len(by_name) else about(listing(names), each) for each, names in given_by.items()]
