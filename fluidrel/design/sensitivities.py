"""How capability responds to each number in a model, and which changes would pay most."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

from fluidrel.design.slopes import Study, is_whole
from fluidrel.design.wording import as_percent, describe, describe_more
from fluidrel.errors import ModelError, listing, within_memory
from fluidrel.methods.catalogue import EXACT
from fluidrel.methods.solving import MethodName, check_method
from fluidrel.model.arguments import share, texts
from fluidrel.model.base import Model
from fluidrel.model.line import Line
from fluidrel.model.parameters import Parameter, Place, locate
from fluidrel.model.parameters import parameters as all_parameters
from fluidrel.results.base import Printable, Rows
from fluidrel.support.frozen import FrozenDict
from fluidrel.support.progress import Wait
from fluidrel.support.text import number, within
from fluidrel.support.workers import Workers

_RANKED = 20
_WORTH_THREADS = 2e-3  # Seconds for one solve.
_CLOSE = 0.9  # A device whose speed is worth this share of the bottleneck's is named beside it.
_USUAL = ("mtbf", "mttr", "rate", "fill_rate", "drain_rate", "scrap", "size")


@dataclass(frozen=True)
class Effect:
    """A parameter's value, the figure's derivative by it, and the figure's change in % for a change of 1% in it."""

    value: float
    derivative: float
    elasticity: float


@dataclass(frozen=True)
class Improvement:
    """Changing `parameter` by the share `change` raises the figure by the share `gain`, as found by solving again."""

    parameter: str
    change: float
    gain: float
    text: str


@dataclass(frozen=True, kw_only=True, repr=False)
class SensitivityResult(Printable):
    """What `sensitivity` returns.

    Attributes:
        method: The method that solved the model.
        figure: The name of what was differentiated.
        value: That figure's present value.
        uncertainty: That of the result in which it was found.
        bottleneck: The name of the device whose speed moves output most. None unless every device's `rate` was studied.
        speed_elasticities: By device, the output's change in % for 1% more speed, the largest first.
        parameters: Each parameter's `value`, `derivative` and `elasticity`, by name.
        improvements: Changes with their `parameter`, `change`, `gain` and `text`, the best first.
        warnings: Anything that makes the figures less sure than usual.

    Example:
        >>> import fluidrel as fr
        >>> a, b = (fr.Device(name=name, rate=1, mtbf=90, mttr=10) for name in "AB")
        >>> line = fr.Line.series(a, fr.Buffer(capacity=20), b)
        >>> round(fr.sensitivity(line).parameters["B1.capacity"].elasticity, 3)
        0.024
    """

    _MAIN = "parameters"

    method: str
    figure: str
    value: float
    uncertainty: float
    bottleneck: str | None
    speed_elasticities: Mapping[str, float]
    parameters: Mapping[str, Effect]
    improvements: tuple[Improvement, ...]
    warnings: tuple[str, ...]

    def _headline(self) -> Rows:
        rows = [["method", self.method], [self.figure.replace("_", " "), number(self.value) + within(self.uncertainty)]]
        return rows + ([["bottleneck", f"{self.bottleneck} ({self._why()})"]] if self.bottleneck else [])

    def _why(self) -> str:
        """What makes the bottleneck one, and whether it has rivals."""
        (_, most), *others = self.speed_elasticities.items()
        rivals = [name for name, elasticity in others if elasticity >= _CLOSE * most]
        close = f"; {listing(rivals, 3)} {'come' if rivals[1:] else 'comes'} close" if rivals else ""
        return f"1% of its speed is worth {most:.2g}% of output{close}"

    def _tables(self) -> list[Rows]:
        ranked = [["what would pay most"], *([each.text] for each in self.improvements)]
        rows = [
            [name, number(e.value), f"{e.derivative:.4g}", f"{e.elasticity:+.4f}"]
            for name, e in self.parameters.items()
        ]
        return [ranked] * bool(self.improvements) + [[["parameter", "value", "derivative", "elasticity"], *rows]]


@within_memory
def sensitivity(
    model: Model,
    method: MethodName = "auto",
    *,
    parameters: Iterable[str] | None = None,
    change: float = 0.1,
    jobs: int | None = None,
    progress: Callable[[float], None] | None = None,
) -> SensitivityResult:
    """Derivatives and elasticities of capability, and the changes that would pay most, in rank order.

    For a standby pair the figure is the profit rate, and for a fluid queue the mean level.

    Args:
        model: A model of any kind.
        method: As in `solve`, but not "simulation". Where "auto" would simulate, it takes the decomposition.
        parameters: Dotted names, as in a sweep. By default, every rate, MTBF, MTTR and capacity, and any scrap,
            spread of a cycle, crew, pallets and count above 1. The derivative by a count is the gain of one more.
        change: The share by which each improvement changes its parameter.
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
    figure, noun = main_figure(model)
    with Wait("differentiating", progress) as wait, Workers(jobs) as workers:
        study = Study(model, method, figure)
        # A large exact solve has threads of its own, and takes much memory.
        small = not isinstance(model, Line) or study.method is EXACT or study.method.seconds(model) < _WORTH_THREADS
        base = study.base
        now = getattr(base, figure)
        slopes = study.slopes_at_once(chosen, lambda done: wait.tell(0.4 * done))
        rest = [name for name in chosen if name not in slopes]
        warnings = study.warnings(rest)
        for name, slope in zip(rest, workers.map(study.slope, [(chosen[name],) for name in rest], small), strict=True):
            slopes[name] = slope
            wait.tell(0.4 + 0.3 * len(slopes) / len(chosen))
        values = {name: parameter.value or 0.0 for name, parameter in chosen.items()}
        effects = {n: Effect(x, slopes[n], slopes[n] * x / abs(now) if now else 0.0) for n, x in values.items()}

        def improvement(name: str) -> Improvement:
            x, place, signed = (
                values[name],
                chosen[name].place,
                math.copysign(change, slopes[name] * (values[name] or 1)),
            )
            if is_whole(model, chosen[name]):
                more = math.copysign(max(round(change * x), 1), signed)
                new, signed, text = x + more, more / (x or 1), describe_more(name, place, int(more))
            else:
                new = x + (1 - x) * signed if place[-1] == "availability" else x * (1 + signed)
                text = describe(name, signed)
            try:
                gain = (study.at(chosen[name], new) - now) / abs(now)
            except ModelError:  # The change would take the model past a limit, so it is not offered.
                gain = 0.0
            return Improvement(name, signed, gain, f"{text}: {as_percent(gain)} {noun}")

        def promise(name: str) -> float:
            """The gain that is expected, over `change`. Whole numbers are only raised."""
            if is_whole(model, chosen[name]):
                return slopes[name] * max(values[name], 1 / change) / abs(now or 1)
            return abs(effects[name].elasticity)

        promising = sorted((name for name in effects if promise(name) > 1e-6), key=promise, reverse=True)
        tried = []
        for each in workers.map(improvement, [(name,) for name in promising[:_RANKED]], small):
            tried.append(each)
            wait.tell(0.7 + 0.3 * len(tried) / _RANKED)
        wait.tell(1.0)
    speeds = _speeds(model, {chosen[name].place: effect.elasticity for name, effect in effects.items()})
    return SensitivityResult(
        method=base.method,
        figure=figure,
        value=now,
        uncertainty=base.uncertainty,
        bottleneck=next(iter(speeds), None),
        speed_elasticities=FrozenDict(speeds),
        parameters=FrozenDict(effects),
        improvements=tuple(sorted((each for each in tried if each.gain > 1e-6), key=lambda each: -each.gain)),
        warnings=(*base.warnings, *warnings),
    )


def _speeds(model: Model, elasticities: Mapping[Place, float]) -> dict[str, float]:
    """Those of all the devices' speeds, the largest first and in the model's order where they tie; or else none."""
    devices = model.devices if isinstance(model, Line) else ()
    found = {device.name: elasticities.get(("devices", d, "rate"), math.nan) for d, device in enumerate(devices)}
    return {} if any(map(math.isnan, found.values())) else dict(sorted(found.items(), key=lambda x: -round(x[1], 6)))


def main_figure(model: Model) -> tuple[str, str]:
    """The name of the figure that a model is judged by, and a plain word for it."""
    others = {"standby": ("profit_rate", "profit"), "fluid": ("mean_level", "mean level")}
    return others.get(model.kind, ("capability", "output"))


def usual_parameters(model: Model) -> dict[str, Parameter]:
    """Every rate, MTBF, MTTR and capacity; and any scrap, spread of a cycle, crew, pallets and count above 1."""
    return {name: parameter for name, parameter in all_parameters(model).items() if _is_usual(parameter)}


def _choose(model: Model, names: Iterable[str]) -> dict[str, Parameter]:
    known = all_parameters(model)
    chosen = {name: locate(known, name) for name in texts("parameters", names)}
    for name, parameter in chosen.items():
        if parameter.value in (None, math.inf):
            raise ModelError(f"{name}: has no finite value in this model, so it has no derivative; give it one first")
    return chosen


def _is_usual(parameter: Parameter) -> bool:
    *owners, key = parameter.place
    if key == "capacity":
        return parameter.value != math.inf
    if key == "count":
        return owners[0] == "pallets" or parameter.value != 1
    usual = (
        key in _USUAL
        or parameter.place[-2:] == ("cycle_time", "cv")
        or owners
        in (
            ["earning_rates"],
            ["transition_rewards"],
            ["states"],
        )
    )
    return bool(parameter.value) and (usual or parameter.place == ("reserve", "mean"))
