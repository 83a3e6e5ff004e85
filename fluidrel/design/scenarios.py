"""Other values and other models beside a base, and whether each difference is larger than the method's error."""

import math
import secrets
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, cast

from fluidrel.design.sensitivities import main_figure
from fluidrel.design.what_if_result import BASE, Scenario, WhatIf
from fluidrel.errors import FluidrelError, ModelError, brief, listing, whole, within_memory
from fluidrel.methods.choosing import paired
from fluidrel.methods.contract import Effort
from fluidrel.methods.solving import MethodName, apply, check_method
from fluidrel.model.arguments import require_line, share, value
from fluidrel.model.base import Model
from fluidrel.model.kinds import AnyModel
from fluidrel.model.line import Line
from fluidrel.model.quantities import SECONDS
from fluidrel.support.frozen import FrozenDict
from fluidrel.support.limits import MAX_SCENARIOS
from fluidrel.support.progress import Wait

_ROUNDING = 1e-9  # The tolerance of an exact solve. A smaller gain is none.
_PILOTS = 3  # So many lines set the length of run that all share, where "auto" simulates.


@within_memory
def what_if(
    model: Model,
    scenarios: Mapping[str, Mapping[str, float | str] | Model],
    method: MethodName = "auto",
    *,
    confirm: bool = False,
    precision: float = 0.001,
    seed: int | None = None,
    max_seconds: float = 60.0,
    jobs: int | None = None,
    progress: Callable[[float], None] | None = None,
) -> WhatIf:
    """Solve each scenario, and set it beside the model as it is.

    For a standby pair the figure is the profit rate, and for a fluid queue the mean level.

    Args:
        model: The base, of any kind.
        scenarios: From a name to the values that differ, as in `Model.with_values`, or to another model.
        method: As in `solve`.
        confirm: Simulate the base and every scenario as well.
        precision, seed, max_seconds, jobs: For each of those simulations and for method "simulation", as in `simulate`.
        progress: Is called now and then with the share of the work that is done.

    Example:
        >>> import fluidrel as fr
        >>> asked = fr.what_if(fr.example("bottling"), {"quicker repairs": {"filler.mttr": "3 min"}})
        >>> print(f"{asked.scenarios['quicker repairs'].gain:+.1%}")
        +2.9%
    """
    check_method(model, method)
    models = {BASE: model, **_models(model, scenarios, method)}
    precision, max_seconds = share("precision", precision, 0.001), value("max_seconds", max_seconds)
    seed = secrets.randbits(32) if seed is None else whole("seed", seed, 0)
    confirm = confirm and method != "simulation"
    for each in models.values() if confirm else ():
        require_line(each, "confirm")
    steps = [(name, how) for how in [method, *["simulation"] * confirm] for name in models]
    answers: dict[tuple[str, str], Any] = {}
    with Wait("trying scenarios", progress) as wait:

        def tell(done: float) -> None:
            wait.tell((len(answers) + done) / len(steps))

        shared, pilots = Effort(max_seconds=max_seconds, jobs=jobs), list(models.values())[:_PILOTS]
        if method == "auto":
            shared = paired(shared, method, [each for each in pilots if isinstance(each, Line)])
        for k, (name, how) in enumerate(steps):
            try:
                # A simulation that is asked for has a seed for each scenario, so that their errors are independent.
                own = Effort(precision, False, seed + k % len(models), max_seconds, jobs, tell)
                answers[name, how] = apply(models[name], how, own if how == "simulation" else shared)
            except FluidrelError as error:
                raise (error if name == BASE else type(error)(f"scenario {brief(name)}: {error}")) from None
            tell(0.0)

    def beside_base(how: str) -> dict[str, Scenario]:
        return {name: _scenario(model, answers[BASE, how], each, answers[name, how]) for name, each in models.items()}

    found = beside_base(method)
    for name, seen in beside_base("simulation").items() if confirm else ():
        found[name] = replace(
            found[name],
            simulated=seen.value,
            simulated_gain=seen.gain,
            simulated_gain_half_width=seen.gain_uncertainty,
            resolved=found[name].resolved or seen.resolved,
        )
    base, simulated = found.pop(BASE), confirm or method == "simulation"
    return WhatIf(
        figure=main_figure(model)[0],
        base=base,
        scenarios=FrozenDict(found),
        seed=seed if simulated else None,
        warnings=(
            *_doubts(base, found, simulated),
            *_gathered(answers, len(models)),
        ),
        time_unit=model.time_unit,
    )


def _models(base: Model, scenarios: Any, method: str) -> dict[str, Model]:
    form = "give some like {'faster': {'filler.rate': 120}, 'plan B': other_model}"
    if not isinstance(scenarios, Mapping) or not scenarios:
        raise ModelError(f"scenarios: {brief(scenarios)} names none; {form}")
    if len(scenarios) > MAX_SCENARIOS:
        raise ModelError(f"scenarios: {len(scenarios):,} are past the limit of {MAX_SCENARIOS:,}; use a sweep")
    models = {}
    for name, given in scenarios.items():
        if not isinstance(name, str) or name == BASE:
            raise ModelError(f"scenarios: {brief(name)} cannot name one; give a text other than {BASE!r}")
        if not isinstance(given, Mapping | Model):
            raise ModelError(f"scenario {brief(name)}: {brief(given)} is neither values nor a model; {form}")
        try:
            models[name] = other = given if isinstance(given, Model) else base.with_values(given)
            check_method(other, method)
            if main_figure(other) != main_figure(base):
                raise ModelError(f"kind {other.kind!r} has no figure in common with kind {base.kind!r}; solve it alone")
            if (other.time_unit is None) != (base.time_unit is None):
                raise ModelError("only one of it and the base has a time_unit, so rates cannot be compared; set both")
        except ModelError as error:
            raise ModelError(f"scenario {brief(name)}: {error}") from None
    return models


def _scenario(base: Model, before: Any, model: Model, result: Any) -> Scenario:
    """The errors of the two answers are taken as independent. Those of like lines tend to cancel, so this is wary."""
    figure = main_figure(base)[0]
    stretch = SECONDS[model.time_unit or "s"] / SECONDS[base.time_unit or "s"]
    old, new = getattr(before, figure), getattr(result, figure) / (1.0 if figure == "mean_level" else stretch)
    if not old:
        raise ModelError(f"the base has a {figure} of 0, of which no gain is a share; take a scenario as the base")
    gain = (new - old) / abs(old) if abs(new - old) > _ROUNDING * abs(old) else 0.0
    bound = 0.0 if model == base and not gain else abs(new / old) * math.hypot(before.uncertainty, result.uncertainty)
    lead_time = getattr(result, "lead_time", None)
    return Scenario(
        value=new,
        **({"capability": new} if figure == "capability" else {}),
        uncertainty=result.uncertainty,
        gain=gain,
        gain_uncertainty=bound,
        resolved=abs(gain) > bound,
        availability=result.availability,
        work_in_process=getattr(result, "work_in_process", None),
        lead_time=lead_time and lead_time * stretch,
        method=result.method,
        model=cast(AnyModel, model),
        result=result,
    )


def _doubts(base: Scenario, scenarios: Mapping[str, Scenario], simulated: bool) -> list[str]:
    doubts = []
    if unsure := [name for name, each in scenarios.items() if each.gain_uncertainty and not each.resolved]:
        remedy = "a finer precision may tell" if simulated else "confirm by simulation (--confirm, or confirm=True)"
        doubt = (
            f"the gain of {listing(unsure)} is smaller than the {'simulation' if simulated else 'method'} can resolve"
        )
        doubts.append(doubt + f"; {remedy}" * (base.model.kind == "line"))
    if apart := [
        name
        for name, each in scenarios.items()
        if each.simulated_gain is not None
        and abs(each.simulated_gain - each.gain) > each.gain_uncertainty + 2 * (each.simulated_gain_half_width or 0.0)
    ]:
        doubts.append(f"the simulation finds another gain for {listing(apart)}; trust the simulated one")
    return doubts


def _gathered(answers: Mapping[tuple[str, str], Any], count: int) -> list[str]:
    """Each warning once, with the scenarios that it is about, unless it is about all."""
    about: dict[str, dict[str, None]] = {}
    for (name, how), result in answers.items():
        for warning in result.warnings:
            about.setdefault("simulation: " * (how == "simulation") + warning, {})[name] = None
    return [text if len(names) == count else f"{listing(names)}: {text}" for text, names in about.items()]
